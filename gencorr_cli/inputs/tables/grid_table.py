"""What text and workbooks share: a header to find, rows to check, and samples in columns."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import loosely
from gencorr_cli.inputs.tables.layout import JUDGED_CELLS, SAMPLE_ID, Layout, Row, extent, is_text
from gencorr_cli.inputs.tables.table import Cells, CellTable, Table, as_text, numbered_names
from gencorr_cli.messages import CONTROL_CHARACTERS, counted, listed, printable
from gencorr_cli.notices import Code

HEAD_LINES = 200  # by which a table's layout is judged

NumberedRow = tuple[int, Row]

# Fewer matches than this may be chance, where the IDs are small numbers.
FEWEST_MATCHES = 5
ID_COLUMNS_TRIED = 3


def _column_names(first_row: Row, layout: Layout) -> list[str]:
    if not layout.has_header:
        return numbered_names(layout.width)
    header = ["", *first_row] if layout.row_names else first_row
    names = header[: layout.width]
    # One search is far quicker than cleaning each of a million names.
    if re.search(CONTROL_CHARACTERS, "".join(names)):
        return [printable(name) for name in names]
    return names


def _padded(row: Row, width: int) -> Row:
    padding = [""] * (width - len(row))
    return (row + padding)[:width]


class GridTable(CellTable):
    """A table of bare cells, in which nothing says where the header and the data begin."""

    _first_line: int  # of the data
    _last_head_line = 0

    def _adopt(self, rows: list[NumberedRow], layout: Layout, reading: Reading) -> None:
        """Take the names and the head from the first rows, as `layout` reads them."""
        self._lay_out(rows, layout)
        self._announce_guesses(rows, layout, reading)
        if any(name.upper().lstrip("#") in ("FID", "IID") for name in self.names[:JUDGED_CELLS]):
            self.minus_nine = "plink"

    def _lay_out(self, rows: list[NumberedRow], layout: Layout) -> None:
        number, first_row = rows[layout.start]
        header_rows = 1 if layout.has_header else 0
        self.has_header = layout.has_header
        self._first_line = number + header_rows
        self.names = _column_names(first_row, layout)
        self._above_data = rows[: layout.start + header_rows]
        self._last_head_line = max(self._last_head_line, rows[-1][0])
        data = rows[layout.start + header_rows :]
        self.head = [_padded(row, layout.width) for _, row in data]

    def heed_ids(self, column: int, known: Collection[str]) -> None:
        below = {row[column] for row in self.head}
        for place, (_, row) in enumerate(self._above_data):
            name = row[column] if column < len(row) else ""
            if name in known and name not in below and not SAMPLE_ID.fullmatch(name):
                self._start_data_at(place)
                return

    def _start_data_at(self, place: int) -> None:
        width = len(self.names)
        taken_back = [self._fitted(*numbered) for numbered in self._above_data[place:]]
        head = taken_back + self.head
        self._lay_out(self._above_data, Layout(place, False, width))
        self.head = head
        for cached in ("_columns_by_name", "_tidy"):
            self.__dict__.pop(cached, None)

    def _announce_guesses(self, rows: list[NumberedRow], layout: Layout, reading: Reading) -> None:
        titles = [line for line, row in rows[: layout.start] if not row[0].startswith("#")]
        if titles:
            where = f"{self.line_word} {listed(titles)}"
            reading.notify(
                Code.FILE_LAYOUT, f"{self.label}: {where}, above the table, was taken as a title."
            )
        if layout.row_names:
            reading.notify(
                Code.FILE_LAYOUT,
                f"{self.label}: the header is one name short, so the first column was taken as "
                "row names, as R writes them.",
            )

    def _as_cells(self, rows: list[NumberedRow]) -> Cells:
        cells = [cell for number, row in rows for cell in self._fitted(number, row)]
        numbers = [number for number, _ in rows]
        return Cells(pl.Series(cells, dtype=pl.String), np.array(numbers))

    def _fitted(self, number: int, row: Row) -> Row:
        """The row at the table's width. Only empty cells may be cut off."""
        width = len(self.names)
        if extent(row) <= width <= len(row):
            return row[:width]
        found = len(row) if len(row) < width else extent(row)
        may_be_cut = found < width and number >= self._last_head_line
        raise InputError(
            f"{self.place(number)}: found {counted(found, 'field')} where the table has {width:,}.",
            "Give every row one field per column, with NA for a missing value."
            + " If this is the last line, the file may be truncated." * may_be_cut,
        )


def _head_rows(table: Table) -> list[Row]:
    return [table.names, *table.head] if table.has_header else table.head


def possible_id_rows(table: Table) -> dict[int, Row]:
    """The first row, and any that is labelled as IDs, by their places."""
    rows = _head_rows(table)
    return {at: row for at, row in enumerate(rows) if at == 0 or SAMPLE_ID.fullmatch(row[0])}


def _matches(cells: Iterable[str], loose_ids: Collection[str]) -> int:
    return sum(loosely(cell) in loose_ids for cell in set(cells))


def id_row(table: Table, sample_ids: Collection[str]) -> int | None:
    """The place of a row that holds the samples' IDs, if it does so better than any column."""
    width = len(table.names)
    if width <= FEWEST_MATCHES or not table.may_have_ids:
        return None
    exact = set(sample_ids)
    leading = range(ID_COLUMNS_TRIED)
    in_columns = max(len({row[at] for row in table.head} & exact) for at in leading)
    if in_columns >= FEWEST_MATCHES and 2 * in_columns > len(table.head):
        return None
    loose_ids = set(map(loosely, exact))
    rows = possible_id_rows(table)
    in_rows = {at: _matches(row, loose_ids) for at, row in rows.items()}
    best = max(in_rows, key=in_rows.__getitem__, default=None)
    if best is None or in_rows[best] < FEWEST_MATCHES or in_rows[best] <= in_columns:
        return None
    is_convincing = 2 * in_rows[best] > min(width - 1, len(exact))
    return best if is_convincing or is_text(rows[best][-1]) else None


class FlippedTable(GridTable):
    """Held in memory: each column of the original is a row, and its row of IDs is IID."""

    line_word = "column"

    def __init__(self, table: Table, ids_at: int, known: Collection[str], reading: Reading) -> None:
        self.label = table.label
        self.delimiter = table.delimiter
        columns = table.select(range(len(table.names)))
        limits.check(table.label, len(columns.lines), limits.COLUMNS, "rows of traits")
        rows = [as_text(column).to_list() for column in columns.series]
        if table.has_header:
            rows = [[name, *row] for name, row in zip(table.names, rows, strict=True)]
        has_names = rows[0][ids_at] not in known
        self._rows = list(enumerate(rows, 1))
        self._adopt(self._rows[:HEAD_LINES], Layout(0, has_names, len(rows[0])), reading)
        self.rename(ids_at, "IID")
        self.minus_nine = "number" if table.minus_nine == "number" else "table"
        self.own_missing = table.own_missing
        self.in_memory = table.in_memory
        self.format_name = "a table with its samples in columns"

    def batches(self) -> Iterator[Cells]:
        yield self._as_cells([row for row in self._rows if row[0] >= self._first_line])
