"""Delimited text as a table."""

import io
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice, takewhile

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, incomplete_file
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables import layout as layouts
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.grid_table import HEAD_LINES, GridTable, NumberedRow
from gencorr_cli.inputs.tables.layout import SAMPLE_ID, SPACES, Layout, Row, split_cells
from gencorr_cli.inputs.tables.table import Cells, CellTable, Columns
from gencorr_cli.inputs.tables.text import Line

# The longer its lines are, the fewer of them make the head by which a table is judged.
LONG_HEAD_CHARACTERS = 1 << 20
LONG_HEAD_LINES = 6
HUGE_HEAD_CHARACTERS = 16 << 20
HUGE_HEAD_LINES = 2
MOST_SEARCHED_RECORDS = 100_000  # for a first row, below comments and empty rows
WIDE_LINE_CHARACTERS = 100_000
JUDGED_FIELDS = 1000

LINES_IN_A_CELL = 100
METADATA = ("##", "#%")  # of which VCF and Axiom have hundreds of lines
PLINK_HEADERS = ("#CHROM", "#FID", "#IID")

# Polars reads a table in one go if it is this narrow, this small and of these characters.
TIDY_COLUMNS = 200
TIDY_BYTES = 16 << 20
VISIBLE_ASCII = bytes(range(ord("!"), ord("~") + 1))
TIDY_CHARACTERS = VISIBLE_ASCII.replace(b'"', b"") + b"\n"


class TextTable(GridTable):
    """Delimited text, whose delimiter and header are found from its first lines.

    With `fixed`, a file of whitespace-separated fields that has no quotes and no title.
    """

    def __init__(self, file: InputFile, reading: Reading, fixed: bool = False) -> None:
        self.label = file.label
        self._file = file
        self._notify = reading.notify
        self._progress = reading.progress
        self._quotes = not fixed
        self.delimiter = SPACES
        head = self._read_head()
        if not fixed:
            lines = [_closed_up(line) for _, line in head]
            self.delimiter = layouts.choose_delimiter(_shortened(lines))
        last_head_line, _ = head[-1]
        rows = self._first_rows(last_head_line)
        cells = [row for _, row in rows]
        if fixed:
            layout = _fixed_layout(cells)
        else:
            layout = layouts.find_layout(cells, self.delimiter == SPACES)
        self._adopt(rows, layout, reading)

    def _read_head(self) -> list[Line]:
        """Enough of the first lines to judge the table by, without its metadata."""
        head: list[Line] = []
        characters = 0
        for number, line in text.lines(self._file, self._notify):
            if line.startswith(METADATA):
                continue
            self._check_width(number, line)
            head.append((number, line))
            characters += len(line)
            if len(head) >= _head_lines_wanted(characters):
                break
        if not head:
            raise incomplete_file(self.label, "is empty")
        return head

    def _first_rows(self, last_line: int) -> list[NumberedRow]:
        """The rows down to `last_line`, or on to the first that holds anything."""
        records = chain.from_iterable(self._records())
        rows: list[NumberedRow] = []
        for number, line in islice(records, MOST_SEARCHED_RECORDS):
            if number > last_line and rows:
                break
            row = self._split(_closed_up(line))
            if any(row) and not line.startswith(METADATA):
                rows.append((number, row))
        if not rows:
            raise incomplete_file(self.label, "is empty")
        return rows

    def _check_width(self, number: int, line: str) -> None:
        if len(line) > limits.COLUMNS:
            fields = max(line.count(delimiter) for delimiter in layouts.DELIMITERS)
            limits.check(self.place(number) + ",", fields, limits.COLUMNS, "columns")

    def _split(self, line: str) -> Row:
        return split_cells(line, self.delimiter) if self._quotes else line.split()

    def _line_batches(self) -> Iterator[list[Line]]:
        with self._progress(f"Reading {self.label}", self._file.path.stat().st_size) as advance:
            yield from text.line_batches(self._file, self._notify, advance)

    def _records(self) -> Iterator[list[Line]]:
        """Batches of lines, joined where a quoted cell holds a line break."""
        unfinished: Line | None = None
        for batch in self._line_batches():
            records = []
            for number, line in batch:
                self._check_width(number, line)
                if unfinished:
                    opening_number, opening_text = unfinished
                    if number - opening_number > LINES_IN_A_CELL:
                        raise self._open_quote(opening_number)
                    number = opening_number
                    line = f"{opening_text}\n{line}"
                    unfinished = None
                if '"' in line and line[0] != "#" and layouts.has_open_quote(line, self.delimiter):
                    unfinished = number, line
                else:
                    records.append((number, line))
            yield records
        if unfinished:
            raise self._open_quote(unfinished[0])

    def _open_quote(self, number: int) -> InputError:
        return InputError(
            f"{self.place(number)}: a quote opens and never closes.", "Close it or remove it."
        )

    def _regular(self, line: str) -> str | None:
        """The line as bare cells between single delimiters, if it is that simple."""
        bare = layouts.unquote_simply(line, self.delimiter) if '"' in line else line
        if bare is None or (bare != line and not self._quotes):
            return None
        if self.delimiter == SPACES:
            bare = SPACES.join(bare.split())
        if bare.count(self.delimiter) != len(self.names) - 1:
            return None
        has_content = bare.strip(self.delimiter + " \t\xa0")
        return bare if has_content else None

    @cached_property
    def _tidy(self) -> pl.DataFrame | None:
        """The whole table at once, if it is small, narrow and as programs write them."""
        width = len(self.names)
        if not 1 < width <= TIDY_COLUMNS or self._file.path.stat().st_size > TIDY_BYTES:
            return None
        lines_above = self._first_line - 1
        *above, body = self._file.path.read_bytes().split(b"\n", lines_above)
        delimiter = self.delimiter.encode()
        if self.delimiter == SPACES and b"\t" in body:
            delimiter = b"\t"
        odd_characters = b"".join([*above, body]).translate(None, TIDY_CHARACTERS + delimiter)
        if odd_characters or len(above) < lines_above:
            return None
        rows = body.count(b"\n")
        if not body.endswith(b"\n"):
            rows += 1
        if not _is_rectangular(body, delimiter, rows, width):
            return None
        try:
            frame = pl.read_csv(
                io.BytesIO(body),
                has_header=False,
                separator=delimiter.decode(),
                quote_char=None,
                infer_schema=False,
            )
        except (pl.exceptions.PolarsError, OSError):  # text may start as zlib data does
            return None
        # With an empty cell, a row may be blank, or two spaces one delimiter.
        suspect = frame if self.delimiter == SPACES else frame[:, :1]
        if frame.shape != (rows, width) or any(column.has_nulls() for column in suspect):
            return None
        return frame.fill_null("")

    def select(self, indices: Sequence[int]) -> Columns:
        if self._tidy is None:
            return super().select(indices)
        lines = self._first_line + np.arange(self._tidy.height)
        return Columns([self._tidy.to_series(index) for index in indices], lines)

    def batches(self) -> Iterator[Cells]:
        for batch in self._records():
            records = [record for record in batch if record[0] >= self._first_line]
            regular = [self._regular(line) for _, line in records]
            if None in regular:
                cells = self._split_one_by_one(records)
            else:
                numbers = np.array([number for number, _ in records])
                cells = Cells(self._split_at_once(regular), numbers)
            if len(cells.lines):
                yield cells

    def _split_at_once(self, regular: list[str | None]) -> pl.Series:
        """The quick way to the cells, for lines that are all regular."""
        joined = self.delimiter.join(line for line in regular if line)
        cells: pl.Series = pl.Series([joined]).str.split(self.delimiter)[0]
        padding = [space for space in " \t" if space != self.delimiter]
        if not joined.isascii() or any(space in joined for space in padding):
            return cells.str.strip_chars()
        return cells

    def _split_one_by_one(self, records: list[Line]) -> Cells:
        """The general way, which copes with quotes, comments and rows of the wrong width."""
        rows = [(number, self._split(line)) for number, line in records]
        data = [(number, row) for number, row in rows if any(row) and not self._is_comment(row)]
        return self._as_cells(data)

    def _is_comment(self, row: Row) -> bool:
        """Below the header, # opens a comment only on a line that is not a whole row."""
        return self._quotes and row[0].startswith("#") and len(row) != len(self.names)


class MixedTable(TextTable):
    """Fields between any run of commas and spaces."""

    def _records(self) -> Iterator[list[Line]]:
        for batch in super()._records():
            yield [(number, line.replace(",", SPACES)) for number, line in batch]

    def select(self, indices: Sequence[int]) -> Columns:
        return CellTable.select(self, indices)


def _fixed_layout(rows: list[Row]) -> Layout:
    """In PLINK's files, any lines that start with # come first, and the header is the last."""
    commented = list(takewhile(lambda row: row[0].startswith("#"), rows))
    for place, row in reversed(list(enumerate(commented))):
        if row[0].startswith(PLINK_HEADERS):
            return Layout(place, True, len(row))
    start = len(commented) if len(commented) < len(rows) else 0
    # An ID may start with # as well.
    while start and len(rows[start - 1]) == len(rows[start]) and rows[start - 1][0] != "#":
        start -= 1
    return Layout(start, False, len(rows[start]))


def _head_lines_wanted(characters: int) -> int:
    if characters >= HUGE_HEAD_CHARACTERS:
        return HUGE_HEAD_LINES
    if characters > LONG_HEAD_CHARACTERS:
        return LONG_HEAD_LINES
    return HEAD_LINES


def _closed_up(line: str) -> str:
    """A header written as `# id A B`, as NumPy does, in the form `#id A B`."""
    start = re.match(r"# +(\w+)", line)
    if start and SAMPLE_ID.fullmatch(start[1]):
        return "#" + line[start.start(1) :]
    return line


def _shortened(lines: list[str]) -> list[str]:
    """Wide lines cut after the same number of fields, which is enough to judge them."""
    if max(map(len, lines)) < WIDE_LINE_CHARACTERS:
        return lines
    last = lines[-1]
    marks = [mark for mark in layouts.DELIMITERS if mark != SPACES]
    delimiter = max(marks, key=last.count)
    if delimiter not in last:
        return [SPACES.join(line.split(None, JUDGED_FIELDS)[:JUDGED_FIELDS]) for line in lines]
    return [delimiter.join(line.split(delimiter, JUDGED_FIELDS)[:JUDGED_FIELDS]) for line in lines]


def _is_rectangular(body: bytes, delimiter: bytes, rows: int, width: int) -> bool:
    """Polars cannot tell: it fills up a short row, and drops a delimiter that ends the file."""
    cell_characters = TIDY_CHARACTERS.translate(None, delimiter + b"\n")
    skeleton = body.translate(None, cell_characters)
    empty_row = delimiter * (width - 1) + b"\n"
    return skeleton.removesuffix(b"\n") + b"\n" == empty_row * rows
