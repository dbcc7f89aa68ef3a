"""A cross's file as a grid of cells with samples in rows, and the traits that it holds."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.table import COVARIATE, CROSS_COLUMNS, Cells, Columns, Table
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.messages import printable

ALL = slice(None)

HEAD_ROWS = 50


class BareTable(TextTable):
    """Text whose format gives its layout, so nothing is guessed. The header is a row like any."""

    def __init__(
        self, file: InputFile, reading: Reading, delimiter: str, first_line: int, width: int
    ) -> None:
        self.label = file.label
        self.delimiter = delimiter
        self.names = [""] * width
        self.head = []
        self._file = file
        self._notify = reading.notify
        self._progress = reading.progress
        self._quotes = True
        self._first_line = first_line


@dataclass(frozen=True)
class Block:
    """Some rows and columns of a grid, in memory."""

    cells: pl.Series
    places: Ints  # rows x columns: where each cell is in `cells`
    lines: Ints  # rows x columns: where each cell is in the file

    def text(self, row: int | slice, column: int | slice) -> pl.Series:
        return self.cells.gather(self.places[row, column].ravel())


def _within(numbers: Ints, wanted: slice) -> np.ndarray:
    stop = np.inf if wanted.stop is None else wanted.stop
    return np.asarray((numbers >= (wanted.start or 0)) & (numbers < stop))


@dataclass(frozen=True)
class Grid:
    table: Table
    turned: bool  # the file has a column for each sample

    @property
    def label(self) -> str:
        return self.table.label

    def batches(self, rows: slice, columns: slice) -> Iterator[Cells]:
        """Those rows and columns as the file has them, some lines at a time."""
        wanted_lines, wanted_fields = (columns, rows) if self.turned else (rows, columns)
        width = len(self.table.names)
        fields = np.arange(width)[wanted_fields]
        seen = 0
        for batch in self.table.batches():
            numbers = seen + np.arange(len(batch.lines))
            seen += len(numbers)
            kept = np.flatnonzero(_within(numbers, wanted_lines))
            if len(kept):
                places = kept[:, None] * width + fields
                yield Cells(batch.text.gather(places.ravel()), batch.lines[kept])
            if wanted_lines.stop is not None and seen >= wanted_lines.stop:
                return

    def block(self, rows: slice, columns: slice) -> Block:
        parts = [pl.Series([], dtype=pl.String)]
        line_parts = [np.empty(0, np.int64)]
        for batch in self.batches(rows, columns):
            parts.append(batch.text + "")  # a copy, so that the rest of the batch can be freed
            line_parts.append(batch.lines)
        cells = pl.concat(parts, rechunk=True)
        line_numbers = np.concatenate(line_parts)
        fields = len(range(len(self.table.names))[rows if self.turned else columns])
        places = np.arange(len(cells)).reshape(len(line_numbers), fields)
        lines = np.broadcast_to(line_numbers[:, None], places.shape)
        return Block(cells, places.T, lines.T) if self.turned else Block(cells, places, lines)


class CrossTraits(Table):
    """Columns of text, with a row for each genotyped sample."""

    format_name = "the cross's own traits"

    def __init__(
        self,
        label: str,
        columns: Sequence[pl.Series],
        lines: Ints,
        missing: Sequence[str],
        not_traits: Collection[str] = (),
    ) -> None:
        """`not_traits` are names of columns that are used only where an option names them."""
        self.label = label
        self.names = [printable(column.name) for column in columns]
        self.own_missing = tuple(code.lower() for code in missing)
        self.roles = {
            index: COVARIATE
            for index, column in enumerate(columns)
            if column.name in not_traits or column.name.upper() in CROSS_COLUMNS
        }
        heads = [column.head(HEAD_ROWS).to_list() for column in columns]
        self.head = [list(row) for row in zip(*heads, strict=True)]
        self._columns = columns
        self._lines = lines

    def select(self, indices: Sequence[int]) -> Columns:
        return Columns([self._columns[index] for index in indices], self._lines)

    def batches(self) -> Iterator[Cells]:
        row_order = np.arange(len(self.names) * len(self._lines)).reshape(len(self.names), -1).T
        yield Cells(pl.concat(self._columns).gather(row_order.ravel()), self._lines)
