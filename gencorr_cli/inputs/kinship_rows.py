"""What the readers of a kinship share: the form that they give, and its numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.tables.layout import MINUS_SIGNS, Row, is_text
from gencorr_cli.messages import quoted

Lines = Callable[[], Iterator[tuple[int, Row]]]

KING_DIAGONAL = 0.5  # which KING and PLINK 2 leave out


@dataclass(frozen=True)
class KinshipFile:
    label: str
    layout: str  # in words
    samples: Samples
    # The rows at these ascending places. Those of a triangle end at the diagonal.
    rows: Callable[[Ints], Iterator[Floats]]
    # If it lists only those who have relatives, the diagonal of anyone else.
    unlisted_diagonal: float | None = None


def parse_numbers(cells: Row, label: str, line_of: Callable[[int], int]) -> Floats:
    written = pl.Series(cells, dtype=pl.String).str.replace(",", ".", literal=True)
    written = written.str.replace_all(f"[{MINUS_SIGNS}]", "-")
    values = written.cast(pl.Float64, strict=False).to_numpy()
    for place in np.flatnonzero(np.isnan(values)).tolist():
        if is_text(cells[place]) and "nan" not in cells[place].lower():
            raise InputError(
                f"{label}, line {line_of(place)}: {quoted(cells[place])} is not a number.",
                "Correct it, or check that this is the kinship matrix.",
            )
    return values
