"""Opens a file as a cross, if it is one of R/qtl's or R/qtl2's."""

from collections.abc import Callable
from pathlib import Path

from gencorr_cli.files import InputFile
from gencorr_cli.inputs.crosses.rqtl import BLANKS, MOST_TITLE_LINES, CrossFile, find_layout
from gencorr_cli.inputs.crosses.rqtl2 import is_archive, open_bundle, open_zipped_bundle
from gencorr_cli.inputs.crosses.rqtl2_control import is_control_file
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.store_writer import Plan
from gencorr_cli.inputs.tables.frames import is_parquet
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.workbook import SheetTable, is_workbook


def has_blank_corner(sheet: SheetTable) -> bool:
    """Whether the sheet has a blank where any of the layouts has one."""
    return any(cell in BLANKS for _, row in sheet.rows[:MOST_TITLE_LINES] for cell in row[:2])


def _as_field(cell: str) -> str:
    return " ".join(cell.split()).replace('"', "'")


def sheet_as_text(sheet: SheetTable, scratch: Callable[[], Path]) -> InputFile:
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
    layout = find_layout(file, demanded)
    if layout is None:
        return None
    cross = CrossFile(file, layout, reading)
    return Plan("rqtl", cross.convert, cross.traits if cross.has_traits else None)


def plan_cross(file: InputFile, kind: str | None, reading: Reading) -> Plan | None:
    """`kind` is the format, where that is already known."""
    if kind not in (None, "rqtl", "rqtl2"):
        return None
    zipped = is_archive(file)
    if zipped or kind == "rqtl2" or is_control_file(file):
        bundle = open_zipped_bundle(file, reading) if zipped else open_bundle(file, reading)
        traits = (lambda: bundle.traits(reading)) if bundle.has_traits else None
        return Plan("rqtl2", bundle.convert, traits)
    if kind == "rqtl" and is_workbook(file):
        file = sheet_as_text(SheetTable(file, reading), reading.scratch)
    elif kind is None and (is_parquet(file) or is_workbook(file)):
        return None
    return _plan_text(file, kind == "rqtl", reading)


def plan_cross_in_sheet(table: Table, reading: Reading) -> Plan | None:
    """For a table that is already open, since a workbook is too slow to open twice."""
    if reading.options.format not in (None, "xlsx") or not isinstance(table, SheetTable):
        return None
    if not has_blank_corner(table):
        return None
    return _plan_text(sheet_as_text(table, reading.scratch), False, reading)
