"""A plain table of features: whether it has a header, and samples or features in its rows."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.map_file import map_names
from gencorr_cli.inputs.matrices.call_columns import holds_letters
from gencorr_cli.inputs.matrices.letter_calls import CallSpellings
from gencorr_cli.inputs.matrices.letter_coding import is_letter_call, is_no_call
from gencorr_cli.inputs.matrices.samples_in_rows import convert_feature_table
from gencorr_cli.inputs.matrices.table_views import (
    DataAsHeader,
    HeaderAsData,
    MappedTable,
    UnpackedTable,
    is_packed_cell,
    map_row_labels,
    packed_column,
)
from gencorr_cli.inputs.matrices.variants_in_rows import (
    TurnedTable,
    convert_variant_table,
    find_roles,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import loosely
from gencorr_cli.inputs.store_writer import Plan, TableUse
from gencorr_cli.inputs.tables.grid_table import GridTable
from gencorr_cli.inputs.tables.id_columns import (
    FEWEST_COUNTED_ROWS,
    NO_IDS,
    counts_rows,
    is_id_name,
    row_number_columns,
    whole_numbers,
)
from gencorr_cli.inputs.tables.layout import JUDGED_CELLS, is_number, is_text
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.variant_columns import (
    ANNOTATED,
    names_a_chromosome,
    names_a_place,
)
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code

JUDGED_NAMES = 2000  # of a header, in their rewritten forms
FEWEST_MATCHES = 3
LONGEST_COLUMN_NUMBER = 7  # digits
_MARKER_COLUMN = re.compile(r"#?(rs|snp|marker|variant)s?([ ._-]?(id|name))?#?", re.IGNORECASE)


def _header_is_calls(table: Table, reading: Reading) -> bool:
    """Whether the supposed header is written like the calls below it."""
    if not (isinstance(table, GridTable) and table.has_header) or is_id_name(table.names[0]):
        return False
    if (packed := packed_column(table)) is not None:
        return is_packed_cell(table.names[packed])
    names = table.names[-JUDGED_CELLS:]
    spellings = CallSpellings(reading)
    below = {cell for row in table.head for cell in row[-JUDGED_CELLS:]}
    calls = [name for name in names if name in below and spellings.is_call(name)]
    others = [
        name for name in names[1:] if not (spellings.is_call(name) or spellings.is_missing(name))
    ]
    if len(calls) <= len(others):
        return False
    return holds_letters(table, range(len(table.names)), reading)


def _first_row_is_names(table: Table, reading: Reading) -> bool:
    """Whether a supposed row of data has distinct numbers where the rows below have letters."""
    if table.has_header or len(table.head) < 2:
        return False
    cells = table.head[0][-JUDGED_CELLS:]
    if len(set(cells)) < len(cells) or any(map(CallSpellings(reading).is_call, cells)):
        return False
    has_numbers = 2 * sum(map(is_number, cells)) > len(cells)
    return has_numbers and holds_letters(DataAsHeader(table), range(len(table.names)), reading)


def _heed_known_ids(table: Table, known: Collection[str]) -> None:
    """A first row that starts with a sample's ID, as the rows below do, is no header."""
    first_column = [row[0] for row in table.head]
    if is_text(table.names[0]) and any(cell in known for cell in filter(is_text, first_column)):
        table.heed_ids(0, known)


def _with_a_call_in_each_cell(table: Table, known: Collection[str], reading: Reading) -> Table:
    _heed_known_ids(table, known)
    if _header_is_calls(table, reading):
        table = HeaderAsData(table)
    elif _first_row_is_names(table, reading):
        table = DataAsHeader(table)
    reading.decided(
        table.label, "a table with a header" if table.has_header else "a table without a header"
    )
    packed = packed_column(table)
    if packed is None:
        return table
    reading.decided(table.label, f"each character in column {packed + 1} is a call")
    return UnpackedTable(table, packed)


@dataclass(frozen=True)
class _Orientation:
    features_in_rows: bool
    reason: str = ""

    @property
    def wording(self) -> str:
        rows = "features" if self.features_in_rows else "samples"
        return f"{rows} in rows, {self.reason}" if self.reason else f"{rows} in rows"


def _loosely(name: str) -> str:
    return loosely(name).casefold()


class _KnownIds:
    """The sample IDs of the traits, as evidence."""

    def __init__(self, known: Collection[str]) -> None:
        self._exact = set(known) - {""}
        self._loose = set(map(_loosely, self._exact)) - {""}

    def _meets_loosely(self, name: str) -> bool:
        joined_iid = name.partition("_")[2]
        return _loosely(name) in self._loose or joined_iid in self._exact

    def are_among(self, cells: list[str]) -> bool:
        """Whether most of these cells are IDs, or most of the IDs are among them."""
        matches = len(self._exact.intersection(cells))
        matches = max(matches, sum(map(self._meets_loosely, set(cells[:JUDGED_NAMES]))))
        if matches < min(FEWEST_MATCHES, len(cells)):
            return False
        return 2 * matches > min(len(cells), len(self._exact))

    def some_among(self, cells: Iterable[str]) -> bool:
        """Whether some cells are IDs that are words, which do not meet by chance."""
        return sum(map(is_text, self._exact.intersection(cells))) >= FEWEST_MATCHES


def _edge_columns(table: Table) -> list[list[str]]:
    """The first rows of those columns at either end whose cells mostly differ, as IDs do."""
    places = range(len(table.names))
    columns = [
        [row[at] for row in table.head] for at in {*places[:ANNOTATED], *places[-ANNOTATED:]}
    ]
    return [cells for cells in columns if 2 * len(set(cells)) > len(cells) >= FEWEST_MATCHES]


def _only_numbers_its_columns(table: Table) -> bool:
    """Whether the header ends as pandas and R number columns, which meets numeric IDs by chance."""
    last = [name.lstrip("VX") for name in table.names[-FEWEST_MATCHES:]]
    if not all(name.isdecimal() and len(name) <= LONGEST_COLUMN_NUMBER for name in last):
        return False
    numbers = list(map(int, last))
    counts_up = numbers == list(range(numbers[0], numbers[-1] + 1)[: len(numbers)])
    return counts_up and numbers[-1] <= len(table.names)


def _describes_markers(table: Table) -> bool:
    leading = table.names[:ANNOTATED] + table.names[-ANNOTATED:]
    return any(map(names_a_chromosome, leading)) and any(map(names_a_place, leading))


def _names_markers(table: Table) -> bool:
    numbering = row_number_columns(table, None)
    names = (name for at, name in enumerate(table.names) if at not in numbering)
    return bool(_MARKER_COLUMN.fullmatch(next(names, "")))


def _counts_rows(cells: list[str]) -> bool:
    numbers = whole_numbers(cells)
    return bool(numbers and counts_rows(numbers))


def _by_ids(table: Table, known: Collection[str]) -> _Orientation | None:
    ids = _KnownIds(known)
    columns = _edge_columns(table)
    in_header = ids.are_among(table.names) or ids.some_among(table.names)
    if in_header and not _only_numbers_its_columns(table):
        # Row numbers meet numbered IDs by chance.
        columns = [cells for cells in columns if not _counts_rows(cells)]
    elif in_header and _names_markers(table):
        return _Orientation(True, "as the header has the traits' sample IDs")
    in_column = any(ids.are_among(cells) or ids.some_among(cells) for cells in columns)
    if in_header and not in_column:
        has_names = any(all(map(is_text, cells)) for cells in columns)
        if has_names or not _only_numbers_its_columns(table):
            return _Orientation(True, "as the header has the traits' sample IDs")
    if in_column and not in_header and not (_describes_markers(table) or _names_markers(table)):
        return _Orientation(False, "as a column has the traits' sample IDs")
    return None


def _are_names(cells: list[str]) -> bool:
    """Whether a column holds names or numbered IDs, and not calls."""
    if any(is_text(cell) and not (is_letter_call(cell) or is_no_call(cell)) for cell in cells):
        return True
    return len(whole_numbers(cells) or ()) >= FEWEST_COUNTED_ROWS


def _by_map(table: Table, reading: Reading) -> _Orientation | None:
    """A table without a header names the map's features, or has as many as the map has rows."""
    names = map_names(reading)
    if names is None:
        return None
    first_column = [row[0] for row in table.head]
    if _are_names(first_column):
        are_features = set(first_column).issubset(names) and any(map(is_text, first_column))
        reason = f"as its first column has the names of {reading.options.map}"
        return _Orientation(True, reason) if are_features else None
    rows_fit = len(table.select([0]).lines) == len(names)
    columns_fit = len(table.names) == len(names)
    settled = reading.options.transposed or reading.options.id_column == NO_IDS
    if rows_fit and columns_fit and not settled:
        raise InputError(
            f"{table.label} has no names, and as many rows as columns, so either may be the "
            f"features of {reading.options.map}.",
            f"Add {mention('transposed')} if features are in rows, or "
            f"{mention('id_column', 'none')} if samples are.",
        )
    if rows_fit == columns_fit:
        return None
    return _Orientation(rows_fit, f"as the size of {reading.options.map} shows")


def _by_evidence(table: Table, known: Collection[str], reading: Reading) -> _Orientation | None:
    if not table.has_header:
        return _by_map(table, reading)
    if known and (proved := _by_ids(table, known)):
        return proved
    chosen = reading.options.id_column
    if chosen and table.find(chosen) is not None:
        return None
    if _describes_markers(table) or _names_markers(table):
        return _Orientation(True, "as its columns describe markers")
    return None


def _find_orientation(table: Table, known: Collection[str], reading: Reading) -> _Orientation:
    """`known` are the traits' sample IDs. Without evidence, --transposed decides."""
    transposed = reading.options.transposed
    proved = _by_evidence(table, known, reading)
    if proved is None or (transposed and proved.features_in_rows):
        return _Orientation(transposed, f"by {mention('transposed')}" if transposed else "")
    if transposed:
        reading.notify(
            Code.UNUSED_OPTION,
            f"In spite of {mention('transposed')}, {table.label} was read with {proved.wording}.",
        )
    return proved


def plan_plain_table(table: Table, use: TableUse, reading: Reading) -> Plan:
    table = _with_a_call_in_each_cell(table, use.known_ids(), reading)
    orientation = _find_orientation(table, use.known_ids(), reading)
    reading.decided(table.label, orientation.wording)
    if orientation.features_in_rows:
        roles = find_roles(table, reading)
        return Plan(
            "table",
            lambda via, out: convert_variant_table(table, roles, via, use, out),
            lambda: TurnedTable(table, roles),
        )
    if labels := map_row_labels(table):
        reading.decided(table.label, f"the rows {listed(labels)} are a map, and no samples")
        table = MappedTable(table, labels)
    return Plan(
        "table",
        lambda via, out: convert_feature_table(table, via, use, out),
        lambda: table,
        features_in_rows=False,
    )
