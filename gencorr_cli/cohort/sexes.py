"""Each sample's sex and the direction of its cross, on which the genotypes of X depend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.tables.table import Table

# Two, and a few ways to leave it open. A column of more is something else.
MOST_LABELS = 5
SAME_LABELS = {"female": "f", "male": "m"} | dict.fromkeys(("-", "?", "na", "unknown"), "")
SAME_NAMES = {"gender": "sex"}


def _groups_in(table: Table, rows: Ints, name: str) -> Ints | None:
    names = [own.casefold() for own in table.names]
    if name.casefold() not in names:
        names = [SAME_NAMES.get(own, own) for own in names]
    places = [at for at, own in enumerate(names) if own == name.casefold()]
    if not places:
        return None
    (cells,) = table.select(places[:1]).series
    written = cells.cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
    labels = written.replace(SAME_LABELS).to_numpy()
    distinct, groups = np.unique(np.where(rows >= 0, labels[rows], ""), return_inverse=True)
    return np.asarray(groups, np.int64) if len(distinct) <= MOST_LABELS else None


@dataclass(frozen=True)
class Sexes:
    """Under its name, each genotyped sample's group. Which group is which does not matter."""

    groups: dict[str, Ints]

    @classmethod
    def read(cls, tables: Sequence[tuple[Table, Ints]], samples: Samples) -> "Sexes":
        """From the first table that has each. A table comes with each sample's row in it, or -1."""
        groups = {}
        for role in range(2):
            named = ((table.sex_and_direction[role], table, rows) for table, rows in tables)
            found = ((name, _groups_in(table, rows, name)) for name, table, rows in named)
            name, own = next(((name, x) for name, x in found if x is not None), ("sex", None))
            if own is None and role == 0 and any(samples.sex or ()):
                own = np.array(samples.sex)
            if own is not None:
                groups[name] = own
        return cls(groups)

    def combined(self, count: int) -> Ints:
        """One number for each combination."""
        both = np.column_stack([np.zeros(count, np.int64), *self.groups.values()])
        return np.asarray(np.unique(both, axis=0, return_inverse=True)[1], np.int64).ravel()

    def indicators(self, samples: Ints) -> tuple[list[str], Floats]:
        """Of these samples. Every group has a column, under the name of what it is a group of."""
        names, columns = [], []
        each = dict(self.groups)
        if len(each) > 1:  # the direction changes X only in females
            each[" by ".join(each)] = self.combined(len(next(iter(each.values()))))
        for name, groups in each.items():
            for group in np.unique(groups[samples]):
                names.append(name)
                columns.append(groups[samples] == group)
        return names, np.array(columns, np.float64).reshape(-1, len(samples)).T
