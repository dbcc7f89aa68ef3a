"""R/qtl's csv, csvr, csvs and csvsr, in which a row of chromosomes is blank under the traits.

A plain table whose first sample lacks its traits starts the same way. So the row must also look
like chromosomes, and unlike the calls below it.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice, pairwise
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, incomplete_file
from gencorr_cli.inputs.crosses.cross_calls import MISSING, CallRegion, CallWriter, choose_coding
from gencorr_cli.inputs.crosses.cross_grid import ALL, BareTable, Block, CrossTraits, Grid
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import CrossFacts, variant_frame
from gencorr_cli.inputs.store_writer import Plan, StoreWriter
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import is_parquet
from gencorr_cli.inputs.tables.id_columns import NO_IDS
from gencorr_cli.inputs.tables.layout import SAMPLE_ID, Row, extent, is_number, is_text, split_cells
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.text import Line
from gencorr_cli.inputs.tables.workbook import SheetTable, is_workbook
from gencorr_cli.inputs.variant_columns import CM, parse_chromosomes, read_map_positions
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import keep_quiet
from gencorr_cli.options.parsing import number_or_nan

DELIMITERS = (",", "\t", ";")
BLANKS = ("", "NA", "-")  # R/qtl wants the first, and R's write.csv makes the second
CHROMOSOME = re.compile(r"(?:chr|lg)?[ _.]?(?:\d{1,2}[a-z]?|[ivx]+|[yzw]|mt?|un)", re.IGNORECASE)
MOST_TITLE_LINES = 10
PEEKED_CHARACTERS = 1000  # of a line, enough for its first two cells
# The corner of a file by which it is judged.
JUDGED_ROWS = 30
JUDGED_MARKERS = 500
JUDGED_CHARACTERS = 4 << 20
FEWEST_JUDGED_ROWS = 5
MOST_CODES = 12
MOST_SEARCHED_LINES = 2 * limits.CROSS_TRAITS  # for the first marker, below the traits

NAME_ROW, CHROMOSOME_ROW, POSITION_ROW = range(3)


@dataclass(frozen=True)
class _CrossLayout:
    """Rows and columns are those of a file with samples in rows."""

    delimiter: str
    first_line: int
    fields: int  # in each line
    turned: bool
    trait_columns: int  # any ID among them
    has_positions: bool

    @property
    def header_rows(self) -> int:
        return 3 if self.has_positions else 2


@dataclass(frozen=True)
class _Corner:
    """The start of a file, with samples in rows, split into traits and markers."""

    traits: list[Row]
    markers: list[Row]
    fields: int

    def is_blank_under_traits(self, row: int, blanks: tuple[str, ...] = BLANKS) -> bool:
        return row < len(self.traits) and all(cell in blanks for cell in self.traits[row])

    def calls_from(self, first_row: int) -> set[str]:
        return {cell for row in self.markers[first_row:] for cell in _filled(row)}


def _filled(row: Row) -> Row:
    return [cell for cell in row if cell.lower() not in MISSING]


def _start(line: str, delimiter: str) -> Row:
    return split_cells(line[:PEEKED_CHARACTERS], delimiter)


def _upright_corner(lines: Iterator[Line], delimiter: str) -> _Corner:
    rows: list[Row] = []
    characters = 0
    for _, line in islice(lines, JUDGED_ROWS):
        rows.append(split_cells(line, delimiter))
        characters += len(line)
        if characters > JUDGED_CHARACTERS and len(rows) >= FEWEST_JUDGED_ROWS:
            break
    traits = next((at for at, cell in enumerate(rows[1]) if cell not in BLANKS), len(rows[1]))
    fields = extent(rows[0])
    stop = min(traits + JUDGED_MARKERS, fields)
    return _Corner([row[:traits] for row in rows], [row[traits:stop] for row in rows], fields)


def _turned(rows: list[Row]) -> list[Row]:
    return [list(column) for column in zip(*rows, strict=False)]


def _turned_corner(lines: Iterator[Line], delimiter: str) -> _Corner:
    traits: list[Row] = []
    markers: list[Row] = []
    fields = 0
    for _, line in lines:
        row = split_cells(line, delimiter)
        if extent(row) < 1:
            continue
        fields = max(fields, extent(row))
        is_trait = not markers and len(row) > 1 and row[1] in BLANKS
        (traits if is_trait else markers).append(row[:JUDGED_ROWS])
        if len(markers) == JUDGED_MARKERS or len(traits) > MOST_SEARCHED_LINES:
            break
    return _Corner(_turned(traits), _turned(markers), fields)


def _ascends_within_chromosomes(chromosomes: Row, positions: Row) -> bool:
    places = zip(chromosomes, map(number_or_nan, positions), strict=False)
    return not any(a[0] == b[0] and a[1] > b[1] for a, b in pairwise(places))


def _has_positions(corner: _Corner) -> bool:
    """Whether the third row holds positions, and is not a sample without traits."""
    if not corner.is_blank_under_traits(2) or len(corner.markers) < 3:
        return False
    _, chromosomes, third, *_ = corner.markers
    cells = _filled(third)
    if 2 * sum(map(is_number, cells)) < len(cells):
        return False
    calls = corner.calls_from(3)
    if not calls.issuperset(cells):
        return True
    return _ascends_within_chromosomes(chromosomes, third)


def _could_be_calls(codes: set[str]) -> bool:
    return len(codes) <= MOST_CODES or all(0 <= number_or_nan(code) <= 2 for code in codes)


def _has_chromosomes(corner: _Corner, has_positions: bool) -> bool | None:
    """Whether the second row holds chromosomes; None if it could as well be a sample's calls."""
    chromosomes = _filled(corner.markers[1])
    calls = corner.calls_from(2 + has_positions)
    stretches = len(list(groupby(chromosomes)))
    grouped = stretches == len(set(chromosomes))
    named = all(map(CHROMOSOME.fullmatch, chromosomes))
    plausible = named or (grouped and stretches < len(chromosomes))
    if not (chromosomes and calls and plausible and _could_be_calls(calls)):
        return False
    positions = _filled(corner.markers[2]) if has_positions else []
    not_calls = [cell for cell in chromosomes + positions if cell not in calls]
    if 2 * len(not_calls) > len(chromosomes + positions):
        return True
    if not grouped or "0" in chromosomes or not named:
        return False
    if not_calls or any(map(SAMPLE_ID.fullmatch, corner.traits[0])):
        return True
    return None if corner.is_blank_under_traits(1, ("",)) else False


def _candidates(first: list[Line]) -> Iterator[tuple[int, str, bool]]:
    """Each first line, delimiter and orientation with a blank where R/qtl has one."""
    for delimiter in DELIMITERS:
        starts = [(number, _start(line, delimiter)) for number, line in first]
        rows = [(number, row) for number, row in starts if extent(row) > 1]
        if len(rows) < 2:
            continue
        (first_line, top), (_, below) = rows[:2]
        if below[0] in BLANKS:
            yield first_line, delimiter, False
        if top[0] and top[1] in BLANKS:
            yield first_line, delimiter, True


def _lines_from(file: InputFile, first_line: int) -> Iterator[Line]:
    # The reader that follows gives the notices.
    return (line for line in text.lines(file, keep_quiet) if line[0] >= first_line)


def _first_lines(file: InputFile) -> list[Line]:
    """Any titles and comments, and two lines below them."""
    first: list[Line] = []
    for number, line in _lines_from(file, 1):
        if not line.startswith(("# ", "##")):
            first.append((number, line))
        if len(first) == MOST_TITLE_LINES or (len(first) > 2 and len(line) > PEEKED_CHARACTERS):
            break
    return first


def _find_layout(file: InputFile, demanded: bool) -> _CrossLayout | None:
    """The file's layout if it is one of R/qtl's."""
    for first_line, delimiter, turned in _candidates(_first_lines(file)):
        read_corner = _turned_corner if turned else _upright_corner
        corner = read_corner(_lines_from(file, first_line), delimiter)
        if len(corner.markers) < 3 or not corner.markers[0] or not corner.traits[0]:
            continue
        has_positions = _has_positions(corner)
        verdict = demanded or _has_chromosomes(corner, has_positions)
        if verdict is None:
            what = "column" if turned else "row"
            raise InputError(
                f"{file.label}: the second {what} has blanks where R/qtl's layout has them. It "
                "may hold chromosomes, or it may be data.",
                f"Settle it with {mention('format', 'rqtl')} or {mention('format', 'table')}.",
            )
        if verdict:
            limits.check(file.label, corner.fields, limits.COLUMNS, "columns")
            traits = len(corner.traits[0])
            return _CrossLayout(delimiter, first_line, corner.fields, turned, traits, has_positions)
    if demanded:
        raise InputError(
            f"{file.label} is in none of R/qtl's layouts.",
            "Its second row (or column) must be blank under the traits or the ID, and give each "
            f"marker's chromosome. For a plain table, use {mention('format', 'table')}.",
        )
    return None


def _are_distinct(cells: pl.Series) -> bool:
    return cells.n_unique() == len(cells) and not cells.str.to_lowercase().is_in(MISSING).any()


def _id_column(columns: list[pl.Series], chosen: str | None) -> int | None:
    """R/qtl's IDs are in the column named id, or in the only one before the markers."""
    names = [column.name.casefold() for column in columns]
    for name in (chosen, "id"):
        if name and name.casefold() in names and (name == chosen or chosen != NO_IDS):
            return names.index(name.casefold())
    if chosen == NO_IDS:
        return None
    distinct = [at for at, column in enumerate(columns) if _are_distinct(column)]
    named = [at for at in distinct if SAMPLE_ID.fullmatch(names[at])]
    words = [at for at in distinct if all(map(is_text, columns[at]))]
    alone = [
        at for at in distinct if len(columns) == 1 and not columns[at].str.contains("[.,]").any()
    ]
    return next(iter(named + words + alone), None)


class _CrossFile:
    def __init__(self, file: InputFile, layout: _CrossLayout, reading: Reading) -> None:
        table = BareTable(file, reading, layout.delimiter, layout.first_line, layout.fields)
        self._grid = Grid(table, layout.turned)
        self._layout = layout
        self._chosen_id = reading.options.id_column
        self._samples = slice(layout.header_rows, None)
        self._markers = slice(layout.trait_columns, None)

    @cached_property
    def _trait_block(self) -> Block:
        label = self._grid.label
        limits.check(label, self._layout.trait_columns, limits.CROSS_TRAITS, "traits")
        return self._grid.block(ALL, slice(self._layout.trait_columns))

    @cached_property
    def _columns(self) -> list[pl.Series]:
        """Those before the markers."""
        block = self._trait_block
        names = block.text(NAME_ROW, ALL)
        return [block.text(self._samples, at).alias(name) for at, name in enumerate(names)]

    @cached_property
    def _id(self) -> int | None:
        return _id_column(self._columns, self._chosen_id)

    def traits(self) -> Table:
        label = self._grid.label
        lines = self._trait_block.lines[self._samples, 0]
        if self._layout.turned:
            lines = np.arange(len(lines)) + self._layout.header_rows + 1
        table = CrossTraits(label, self._columns, lines, ["-"])
        if self._id is not None:
            table.bookkeeping = (table.names[self._id].upper(),)
        table.delimiter = self._layout.delimiter
        table.line_word = "column" if self._layout.turned else "line"
        return table

    @property
    def has_traits(self) -> bool:
        return self._layout.trait_columns > 1 or self._id is None

    def _read_samples(self, reading: Reading) -> Samples:
        label = self._grid.label
        count = len(self._columns[0])
        if not count:
            raise incomplete_file(label, "has no samples")
        limits.check(label, count, limits.SAMPLES, "samples")
        if self._id is None:
            reading.decided(label, "no sample IDs")
            return Samples(count)
        ids = self._columns[self._id]
        reading.decided(label, f"sample IDs in {ids.name or 'the first column'}")
        return Samples(count, ids.to_list())

    def _read_markers(self, reading: Reading) -> pl.DataFrame:
        block = self._grid.block(slice(self._layout.header_rows), self._markers)
        chromosomes = parse_chromosomes(block.text(CHROMOSOME_ROW, ALL)).replace("-", None)
        markers = variant_frame(block.text(NAME_ROW, ALL), CHROM=chromosomes)
        if not self._layout.has_positions:
            reading.decided(self._grid.label, "no positions")
            return markers
        cells = block.text(POSITION_ROW, ALL).replace("-", "")
        lines = block.lines[POSITION_ROW]
        positions = read_map_positions(cells, lines, self._grid.table, reading, CM)
        return markers.with_columns(POS=positions)

    def _describe(self, reading: Reading) -> None:
        layout = self._layout
        name = "csv" + ("" if self.has_traits else "s") + ("r" if layout.turned else "")
        reading.decided(self._grid.label, f"R/qtl's {name} layout")
        if skipped := layout.first_line - 1:
            reading.decided(self._grid.label, f"{counted(skipped, 'line')} above the table")

    def convert(self, reading: Reading, out: StoreWriter) -> None:
        self._describe(reading)
        samples = self._read_samples(reading)
        markers = self._read_markers(reading)
        calls = CallRegion(self._grid, self._samples, self._markers)
        counts = calls.count_codes()
        coding = choose_coding(counts, reading.options, self._grid.label, calls.place_of)
        coding.record(counts, self._grid.label, reading)
        writer = CallWriter(out)
        for chunk in calls.by_marker(coding, markers.height, out.folder):
            writer.add(chunk)
        out.keep_cross(CrossFacts("", writer.partial_calls))
        out.finish(samples, coding.with_alleles(markers))


def _has_blank_corner(sheet: SheetTable) -> bool:
    """Whether the sheet has a blank where any of the layouts has one."""
    return any(cell in BLANKS for _, row in sheet.rows[:MOST_TITLE_LINES] for cell in row[:2])


def _as_field(cell: str) -> str:
    return " ".join(cell.split()).replace('"', "'")


def _sheet_as_text(sheet: SheetTable, scratch: Callable[[], Path]) -> InputFile:
    """Each row stands on the line of its own number, for the sake of messages."""
    path = scratch() / "sheet.tsv"
    written = 1
    with path.open("w", encoding="utf-8") as stream:
        for number, row in sheet.rows:
            stream.write("\n" * (number - written))
            stream.write("\t".join(map(_as_field, row)))
            written = number
    return InputFile(sheet.label, path)


def _plan_text(file: InputFile, demanded: bool, reading: Reading) -> Plan | None:
    layout = _find_layout(file, demanded)
    if layout is None:
        return None
    cross = _CrossFile(file, layout, reading)
    return Plan("rqtl", cross.convert, cross.traits if cross.has_traits else None)


def plan_rqtl(file: InputFile, demanded: bool, reading: Reading) -> Plan | None:
    """None if the file is no cross. When `demanded`, the user has said that it is one."""
    if demanded and is_workbook(file):
        file = _sheet_as_text(SheetTable(file, reading), reading.scratch)
    elif not demanded and (is_parquet(file) or is_workbook(file)):
        return None
    return _plan_text(file, demanded, reading)


def plan_rqtl_in_sheet(table: Table, reading: Reading) -> Plan | None:
    """For a table that is already open, since a workbook is too slow to open twice."""
    if reading.options.format not in (None, "xlsx") or not isinstance(table, SheetTable):
        return None
    if not _has_blank_corner(table):
        return None
    return _plan_text(_sheet_as_text(table, reading.scratch), False, reading)
