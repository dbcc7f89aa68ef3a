"""Tables of any kind behind one interface: text, workbooks, Parquet and frames."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.tables.layout import Row
from gencorr_cli.messages import listed, nearest, printable

# How much of a frame is looked at as its head, and turned into text at a time.
FRAME_HEAD_CELLS = 200_000
FEWEST_FRAME_HEAD_ROWS = 5
MOST_FRAME_HEAD_ROWS = 200
FRAME_BATCH_CELLS = 2_000_000

# What a format may declare a column to be. Neither is a trait unless it is named as one.
COVARIATE = "covariate"
GROUPS = "groups"
# No traits in a cross. The second is the paternal grandmother: the cross's direction.
CROSS_COLUMNS = ("SEX", "PGM")


@dataclass(frozen=True)
class Columns:
    """Whole columns of a table, and where each row stands in the file."""

    series: list[pl.Series]
    lines: Ints


@dataclass(frozen=True)
class Cells:
    """Whole rows of a table as one run of text."""

    text: pl.Series
    lines: Ints


def _folded(name: str) -> str:
    return name.lstrip("#").casefold()


def numbered_names(count: int) -> list[str]:
    return [f"V{number}" for number in range(1, count + 1)]


class Table(ABC):
    """Named columns, to be read a few columns or a few rows at a time."""

    label: str
    names: list[str]
    head: list[Row]  # the first rows, as text
    has_header = True
    may_have_ids = True
    line_word = "line"
    delimiter = ""
    bookkeeping: tuple[str, ...] = ()  # columns of the format itself, in capitals
    own_missing: tuple[str, ...] = ()  # the format's own missing codes, in small letters
    minus_nine: str = "table"  # "fam", "plink", "table" or "number": see numbers.py
    format_name = "a table"
    is_pedigree = False  # a .fam or a .psam, in which PLINK gives 0 a meaning
    in_memory = False
    sex_and_direction = "sex", "pgm"  # the names under which it may have those of a cross
    roles: Mapping[int, str] = MappingProxyType({})  # COVARIATE or GROUPS, by column
    # What the format says that a column holds, where that makes it no covariate unless named.
    no_covariates: Mapping[int, str] = MappingProxyType({})
    row_labels: Ints | None = None  # a pandas index of whole numbers that has no name

    @abstractmethod
    def select(self, indices: Sequence[int]) -> Columns:
        """Read these columns whole."""

    @abstractmethod
    def batches(self) -> Iterator[Cells]:
        """Read every row, as text, in batches that fit in memory."""

    def heed_ids(self, column: int, known: Collection[str]) -> None:  # noqa: B027
        """Take a row for data if it holds a known sample's ID, whatever it looked like."""

    def place(self, line: int) -> str:
        """Where a row is, in the words of a message."""
        return f"{self.label}, {self.line_word} {line}"

    @cached_property
    def _columns_by_name(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            places.setdefault(_folded(name), []).append(index)
        return places

    def rename(self, index: int, name: str) -> None:
        self.names[index] = name
        self.__dict__.pop("_columns_by_name", None)

    def find(self, name: str) -> int | None:
        """The column of this name, in any case unless only case tells two apart."""
        alike = self._columns_by_name.get(_folded(printable(name)), [])
        exact = [index for index in alike if self.names[index] == name]
        found = exact or alike
        if len(found) > 1:
            raise InputError(
                f"{self.label}: columns {listed(index + 1 for index in found)} are all named "
                f"{name}.",
                "Give them different names.",
            )
        return found[0] if found else None

    def expand(self, wanted: Sequence[str], what: str) -> list[int]:
        """The columns for names and ranges such as A..D, each once."""
        indices: list[int] = []
        for item in wanted:
            ends = [item] if self.find(item) is not None else item.split("..", 1)
            found = [self.find(end.strip()) for end in ends]
            for end, index in zip(ends, found, strict=True):
                if index is None:
                    raise InputError(
                        f"{self.label} has no {what} named {end}.", nearest(end, self.names)
                    )
            places = [index for index in found if index is not None]
            indices += range(min(places), max(places) + 1)
        return list(dict.fromkeys(indices))


class CellTable(Table):
    """A table that is read row by row, as text."""

    def select(self, indices: Sequence[int]) -> Columns:
        width = len(self.names)
        parts = [pl.Series([], dtype=pl.String)]
        lines = [np.empty(0, np.int64)]
        for batch in self.batches():
            row_starts = np.arange(len(batch.lines)) * width
            places = row_starts[:, None] + np.asarray(indices, np.int64)
            # Joining copies the text, so that the rest of the batch can be freed.
            parts.append(batch.text.gather(places.ravel()) + "")
            lines.append(batch.lines)
        picked = pl.concat(parts, rechunk=True)
        series = [picked.gather_every(len(indices), at) for at in range(len(indices))]
        return Columns(series, np.concatenate(lines))


def _cell_text(cell: object) -> str:
    return "" if cell is None else str(cell)


def as_text(column: pl.Series) -> pl.Series:
    """A typed column as it would be written, whole numbers without a decimal point."""
    if column.name.startswith("^"):  # polars would take the name for a pattern
        return as_text(column.alias("")).alias(column.name)
    if column.dtype.is_float():
        return column.cast(pl.String).str.strip_suffix(".0").fill_null("")
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series(column.name, [_cell_text(cell) for cell in column])
    return column.cast(pl.String).fill_null("").str.strip_chars()


class FrameTable(Table):
    """Typed columns, from Parquet or from memory."""

    line_word = "row"

    def __init__(self, label: str, frame: pl.LazyFrame) -> None:
        self.label = label
        self._frame = frame
        schema = frame.collect_schema()
        self.dtypes = schema.dtypes()
        self.names = [printable(name.strip()) for name in schema.names()]
        self.height: int = frame.select(pl.len()).collect().item()

    def _collect(self, frame: pl.LazyFrame) -> pl.DataFrame:
        return frame.collect()

    @cached_property
    def head(self) -> list[Row]:  # type: ignore[override]
        rows_that_fit = FRAME_HEAD_CELLS // max(1, len(self.names))
        count = max(FEWEST_FRAME_HEAD_ROWS, min(MOST_FRAME_HEAD_ROWS, rows_that_fit))
        rows = self._collect(self._frame.head(count)).rows()
        return [list(map(_cell_text, row)) for row in rows]

    def frame(self, indices: Sequence[int]) -> pl.DataFrame:
        """Read these columns, which must be distinct, with their types."""
        return self._collect(self._frame.select(pl.nth(indices)))

    def select(self, indices: Sequence[int]) -> Columns:
        distinct = list(dict.fromkeys(indices))
        columns: dict[int, pl.Series] = {}
        if distinct:
            columns = dict(zip(distinct, self.frame(distinct), strict=True))
        return Columns([columns[index] for index in indices], np.arange(1, self.height + 1))

    def batches(self) -> Iterator[Cells]:
        width = len(self.names)
        step = max(1, FRAME_BATCH_CELLS // width)
        for start in range(0, self.height, step):
            rows = self._collect(self._frame.slice(start, step))
            by_column = pl.concat([as_text(column).alias("") for column in rows], rechunk=True)
            row_order = np.arange(rows.height * width).reshape(width, -1).T.ravel()
            lines = np.arange(rows.height) + start + 1
            yield Cells(by_column.gather(row_order), lines)


def require_fields(table: Table, fewest: int, description: str) -> None:
    """Refuse a table that is too narrow to hold the fields of `description`."""
    if len(table.names) < fewest:
        raise InputError(
            f"{table.label}, first line: found {len(table.names)} fields, not {description}.",
            "Check that the file is complete, or export it again.",
        )
