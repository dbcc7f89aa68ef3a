"""A text file as a grid of cells, seen with samples in rows whichever way it was written."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.files.inputs import InputFile
from gencorr_cli.tables.reading import Reading
from gencorr_cli.tables.table import Cells, Table
from gencorr_cli.tables.text_table import TextTable

ALL = slice(None)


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


def _within(numbers: Ints, wanted: slice) -> np.ndarray:
    stop = np.inf if wanted.stop is None else wanted.stop
    return np.asarray((numbers >= (wanted.start or 0)) & (numbers < stop))
