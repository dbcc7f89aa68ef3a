"""Tells apart the genotype formats that are tables or text, and plans how to read each."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.crosses.cross_file import plan_cross, plan_cross_in_sheet
from gencorr_cli.inputs.matrices import vcftools
from gencorr_cli.inputs.matrices.call_columns import holds_letters
from gencorr_cli.inputs.matrices.hapmap import convert_hapmap
from gencorr_cli.inputs.matrices.letter_calls import CallSpellings
from gencorr_cli.inputs.matrices.letter_coding import is_letter_call
from gencorr_cli.inputs.matrices.orientation import find_orientation
from gencorr_cli.inputs.matrices.samples_in_rows import RAW_START, convert_feature_table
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
    fixed_roles,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.store_writer import Plan, TableUse
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.grid_table import GridTable
from gencorr_cli.inputs.tables.id_columns import is_id_name
from gencorr_cli.inputs.tables.layout import JUDGED_CELLS, is_number, is_text
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.inputs.tables.text_table import MixedTable
from gencorr_cli.messages import listed, mention

ALLELE = r"(?:[ACGTXYBDIN0*.-]+|<[A-Z0-9:_]+>)"
# These would pass for tables of numbers, and mean something else.
IMPORTED_BY_PLINK2 = {".ped": "--pedmap", ".tped": "--tfile", ".gen": "--data", ".haps": "--haps"}
OWN_LAYOUTS = {
    "raw": "PLINK's .raw, which counts the allele in each column's name",
    "traw": "PLINK's .traw, which counts the allele in COUNTED",
    "bimbam": "BIMBAM's mean genotypes, which count the first allele",
}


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


def _table_format(table: Table) -> str:
    names = [name.upper() for name in table.names[:6]]
    if names == RAW_START:
        return "raw"
    if names == ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT"]:
        return "traw"
    named_as_hapmap = names[:1] in (["RS"], ["RS#"]) or names[4:5] == ["STRAND"]
    if named_as_hapmap and names[1:2] == ["ALLELES"]:
        return "hapmap"
    if names[:5] == ["#CHROM", "POS", "ID", "REF", "ALT"] and "QUAL" in names:
        return "vcf"
    rows = table.head if not table.has_header and len(table.names) > 3 else []
    alleles = {cell.upper() for row in rows for cell in row[1:3]}
    bases = all(re.fullmatch(ALLELE, allele or ".") for allele in alleles)
    cells = [cell for row in rows for cell in row[3:20]]
    dosages = sum(map(is_number, cells)) > sum(map(is_letter_call, cells))
    return "bimbam" if bases and any(map(is_text, alleles)) and dosages else "table"


def _mixes_delimiters(file: InputFile) -> bool:
    """Whether this is BIMBAM with commas on one side of the alleles and spaces on the other."""
    start = next(text.byte_chunks(file), b"").decode("latin-1").upper()
    named, number = rf"[^\s,]+(?:@{ALLELE}){{2}}[, \t]+", r"(?:[\d.]+|NA)"
    commas, spaces = ", *", r"[ \t]+"
    return any(
        re.match(named.replace("@", left) + rf"(?:{number}{right}){{2}}{number}", start)
        for left, right in ((commas, spaces), (spaces, commas))
    )


def _open_text(file: InputFile, kind: str | None, reading: Reading) -> Table:
    if kind in (None, "bimbam") and _mixes_delimiters(file):
        return MixedTable(file, reading, fixed=True)
    table = open_table(file, reading)
    suffix = Path(file.label.lower().removesuffix(".gz")).suffix
    foreign = kind is None and suffix in IMPORTED_BY_PLINK2 and not table.has_header
    if foreign and (suffix == ".tped" or _table_format(table) == "table"):
        raise InputError(
            f"{file.label} is named as a {suffix} file, a format that gencorr does not read.",
            f"Convert it with plink2 {IMPORTED_BY_PLINK2[suffix]} and --make-pgen. If it is a "
            f"plain table of features, add {mention('format', 'table')}.",
        )
    return table


def plan_table(table: Table, kind: str | None, use: TableUse, reading: Reading) -> Plan:
    kind = kind or _table_format(table)
    if kind == "hapmap":
        return Plan(kind, partial(convert_hapmap, table))
    if kind == "table":
        return plain_table_plan(table, use, reading)
    reading.decided(table.label, OWN_LAYOUTS[kind])
    if kind == "raw":
        return Plan(
            kind,
            lambda via, out: convert_feature_table(table, via, use, out, raw=True),
            lambda: table,
            features_in_rows=False,
        )
    roles = fixed_roles(table, kind)
    return Plan(kind, lambda via, out: convert_variant_table(table, roles, via, None, out))


def plan_text(file: InputFile, kind: str | None, use: TableUse, reading: Reading) -> Plan | None:
    """None for a VCF that lacks its first lines."""
    if kind == "012" or (kind is None and vcftools.is_012(file)):
        return Plan("012", vcftools.Matrix012(file, use, reading).convert, features_in_rows=False)
    if cross := plan_cross(file, kind, reading):
        return cross
    table = _open_text(file, kind, reading)
    if cross := plan_cross_in_sheet(table, reading):
        return cross
    kind = kind or _table_format(table)
    return None if kind == "vcf" else plan_table(table, kind, use, reading)
