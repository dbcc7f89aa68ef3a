"""Works out how a plain table of genotypes or features is laid out, and so how to convert it."""

from collections.abc import Collection

from gencorr_cli.errors import listed
from gencorr_cli.formats.call_columns import holds_letters
from gencorr_cli.formats.feature_table import convert_feature_table
from gencorr_cli.formats.letter_calls import CallSpellings
from gencorr_cli.formats.map_rows import MappedTable, map_row_labels
from gencorr_cli.formats.orientation import find_orientation
from gencorr_cli.formats.packed_rows import UnpackedTable, is_packed_cell, packed_column
from gencorr_cli.formats.plans import Plan, TableUse
from gencorr_cli.formats.table_views import DataAsHeader, HeaderAsData
from gencorr_cli.formats.variant_table import TurnedTable, convert_variant_table, find_roles
from gencorr_cli.tables.grid_table import GridTable
from gencorr_cli.tables.id_columns import is_id_name
from gencorr_cli.tables.layout import JUDGED_CELLS, is_number, is_text
from gencorr_cli.tables.reading import Reading
from gencorr_cli.tables.table import Table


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


def plain_table_plan(table: Table, use: TableUse, reading: Reading) -> Plan:
    table = _with_a_call_in_each_cell(table, use.known_ids(), reading)
    orientation = find_orientation(table, use.known_ids(), reading)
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
