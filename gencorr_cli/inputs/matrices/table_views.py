"""Tables that hold more than calls, or several in a cell, shown as plain tables of calls."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import variant_frame
from gencorr_cli.inputs.tables.id_columns import is_id_name
from gencorr_cli.inputs.tables.layout import Row
from gencorr_cli.inputs.tables.table import Cells, CellTable, FrameTable, Table, numbered_names
from gencorr_cli.inputs.variant_columns import (
    choose_position,
    names_a_chromosome,
    names_a_place,
    parse_chromosomes,
    read_map_positions,
)
from gencorr_cli.messages import counted, printable

# Rows of a map above the samples.
LABEL_COLUMNS = 3  # at either end, where the samples have their IDs
MOST_MAP_ROWS = 3

# Calls that are packed into one cell, a character each.
MOST_ID_COLUMNS = 2
SHORTEST_WITH_LEADING_ZERO = 3
SHORTEST = 10  # longer than a date, which may also be all 0, 1 and 2
LONGEST_NUMBER = 19  # digits
MOST_COLUMNS = 50
MOST_CODES = 4  # three calls, and a missing one
PACKED_SHARE = 0.9  # of the first rows
CALL_SHARE = 0.6  # of the characters; any number has about half that share of 0, 1 and 2
_PACKED = re.compile(r"[0-59]+|[ABH-]+")


class _TableView(CellTable):
    """Starts out as the table within, of which a subclass changes what it must."""

    def __init__(self, within: Table) -> None:
        self._within = within
        self.label = within.label
        self.names = within.names
        self.head = within.head
        self.has_header = within.has_header
        self.may_have_ids = within.may_have_ids
        self.line_word = within.line_word
        self.delimiter = within.delimiter
        self.minus_nine = within.minus_nine
        self.in_memory = within.in_memory


class HeaderAsData(_TableView):
    """A table whose first row was taken for a header, since its calls are not numbers."""

    def __init__(self, within: Table) -> None:
        super().__init__(within)
        self.names = numbered_names(len(within.names))
        self.head = [within.names, *within.head]
        self.has_header = False

    def batches(self) -> Iterator[Cells]:
        below = self._within.batches()
        first = next(below, None)
        line = first.lines[0] - 1 if first else 1
        yield Cells(pl.Series(self._within.names, dtype=pl.String), np.array([line]))
        if first:
            yield first
            yield from below


class DataAsHeader(_TableView):
    """A table whose header was taken for data, since it holds numbers and the calls do not."""

    def __init__(self, within: Table) -> None:
        super().__init__(within)
        header, *self.head = within.head
        self.names = [printable(name) for name in header]
        self.has_header = True

    def batches(self) -> Iterator[Cells]:
        for number, batch in enumerate(self._within.batches()):
            if number:
                yield batch
            elif len(batch.lines) > 1:
                yield Cells(batch.text.slice(len(self.names)), batch.lines[1:])


def _is_map_label(cell: str) -> bool:
    return names_a_chromosome(cell) or names_a_place(cell)


def _edge_cells(row: Row) -> Row:
    return row[:LABEL_COLUMNS] + row[-LABEL_COLUMNS:]


def map_row_labels(table: Table) -> list[str]:
    """The labels of the rows at the top that are part of a map."""
    if not table.has_header or (isinstance(table, FrameTable) and pl.String not in table.dtypes):
        return []
    labels: list[str] = []
    for row in table.head[:MOST_MAP_ROWS]:
        label = next(filter(_is_map_label, _edge_cells(row)), None)
        if label is None:
            break
        labels.append(label)
    # A "pos" that comes again is a sample's test result, and a lone "MB" its initials.
    below = {cell for row in table.head[1:] for cell in _edge_cells(row)}
    if not labels or labels[0] in below:
        return []
    is_sure = any(map(names_a_chromosome, labels)) or labels[0].lower().startswith("pos")
    return labels if is_sure else []


class MappedTable(_TableView):
    """The table without the rows of its map."""

    def __init__(self, within: Table, labels: list[str]) -> None:
        super().__init__(within)
        self._labels = labels
        self._lines: list[int] = []
        self.head = within.head[len(labels) :]

    def batches(self) -> Iterator[Cells]:
        self._lines = []
        for batch in self._within.batches():
            skipped = batch.lines[: len(self._labels) - len(self._lines)].tolist()
            self._lines += skipped
            if len(skipped) < len(batch.lines):
                cells = batch.text.slice(len(skipped) * len(self.names))
                yield Cells(cells, batch.lines[len(skipped) :])

    def variants(self, features: list[int], reading: Reading) -> pl.DataFrame:
        """These columns with their places. The rows must have been read."""
        map_rows = self._within.head[: len(self._labels)]
        cells = [pl.Series(row, dtype=pl.String).gather(features) for row in map_rows]
        variants = variant_frame([self.names[index] for index in features])
        for label, row in zip(self._labels, cells, strict=True):
            if names_a_chromosome(label):
                variants = variants.with_columns(CHROM=parse_chromosomes(row))
        if chosen := choose_position(self._labels, reading.options.position_unit):
            index, unit = chosen
            lines = np.full(len(features), self._lines[index])
            positions = read_map_positions(cells[index], lines, self, reading, unit)
            variants = variants.with_columns(POS=positions)
        return variants


def is_packed_cell(cell: str) -> bool:
    return len(cell) >= SHORTEST_WITH_LEADING_ZERO and _PACKED.fullmatch(cell) is not None


def _holds_packed_calls(table: Table, index: int) -> bool:
    if is_id_name(table.names[index]):
        return False
    if isinstance(table, FrameTable) and table.dtypes[index] != pl.String:
        return False
    cells = [row[index] for row in table.head]
    packed = list(filter(is_packed_cell, cells))
    if len(packed) <= PACKED_SHARE * len(cells):
        return False
    characters = sum(map(len, packed))
    calls = sum(cell.count(call) for cell in packed for call in "012ABH")
    if calls < CALL_SHARE * characters:
        return False
    if index == 0 and len(table.names) > 1 and not table.has_header:
        return False  # where the IDs stand
    if characters > LONGEST_NUMBER * len(packed):
        return True
    # So short a string could be an ID or a date, unless it stands where the calls must be.
    stands_alone = index == len(table.names) - 1 <= MOST_ID_COLUMNS
    has_leading_zero = any(cell.startswith("0") for cell in packed)
    is_long = characters >= SHORTEST * len(packed)
    if stands_alone:
        return is_long or has_leading_zero
    digits = {character for cell in packed for character in cell}
    return is_long and has_leading_zero and len(digits) <= MOST_CODES


def packed_column(table: Table) -> int | None:
    """The column that holds strings of calls, which would pass for large numbers."""
    if len(table.names) > MOST_COLUMNS:
        return None
    last_first = reversed(range(len(table.names)))
    return next((index for index in last_first if _holds_packed_calls(table, index)), None)


class UnpackedTable(_TableView):
    """The table with a column for each character of the packed one, after the others."""

    def __init__(self, within: Table, packed: int) -> None:
        super().__init__(within)
        self._packed = packed
        self._others = [index for index in range(len(within.names)) if index != packed]
        self._calls = len(within.head[0][packed])
        limits.check(self.label, self._calls, limits.COLUMNS, "columns")
        self.has_header = within.has_header and bool(self._others)
        self.may_have_ids = bool(self._others)
        self.names = [*self._other_names(), *numbered_names(self._calls)]
        whole = [row for row in within.head if len(row[packed]) == self._calls]
        self.head = [[*(row[at] for at in self._others), *row[packed]] for row in whole]

    def _other_names(self) -> list[str]:
        if self._within.has_header:
            return [self._within.names[index] for index in self._others]
        if len(self._others) > MOST_ID_COLUMNS:
            raise InputError(
                f"{self.label} has unspaced calls in column {self._packed + 1}, and no header to "
                "say what the other columns are.",
                "Add a header, or keep only the IDs beside the calls.",
            )
        return ["FID", "IID"][MOST_ID_COLUMNS - len(self._others) :]

    def batches(self) -> Iterator[Cells]:
        width = len(self._within.names)
        for batch in self._within.batches():
            others = [pl.lit(batch.text.gather_every(width, at)) for at in self._others]
            packed = batch.text.gather_every(width, self._packed)
            self._require_even(packed, batch)
            rows = pl.select(pl.concat_list([*others, pl.lit(packed.str.split(""))]))
            yield Cells(rows.to_series().explode(), batch.lines)

    def _require_even(self, packed: pl.Series, batch: Cells) -> None:
        lengths = packed.str.len_chars().to_numpy()
        for row in np.flatnonzero(lengths != self._calls)[:1]:
            raise InputError(
                f"{self.place(batch.lines[row])}: the string of unspaced calls has "
                f"{counted(int(lengths[row]), 'character')}, and the first has {self._calls:,}.",
                "Give every row one character per marker. A spreadsheet drops leading zeros, so "
                "export the digits again as text, or separate them.",
            )
