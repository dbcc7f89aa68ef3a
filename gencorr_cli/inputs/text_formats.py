"""Tells apart the genotype formats that are tables or text, and plans how to read each."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.crosses.rqtl import plan_rqtl, plan_rqtl_in_sheet
from gencorr_cli.inputs.crosses.rqtl2 import plan_rqtl2
from gencorr_cli.inputs.foreign_formats import BINARY, EIGENSTRAT, TEXT, refuse_foreign
from gencorr_cli.inputs.matrices.dart import DartReport
from gencorr_cli.inputs.matrices.hapmap import convert_hapmap
from gencorr_cli.inputs.matrices.letter_coding import is_letter_call
from gencorr_cli.inputs.matrices.plain_table import (
    FEWEST_MATCHES,
    plan_plain_table,
)
from gencorr_cli.inputs.matrices.samples_in_rows import RAW_START, convert_feature_table
from gencorr_cli.inputs.matrices.variants_in_rows import (
    convert_variant_table,
    fixed_roles,
)
from gencorr_cli.inputs.matrices.vcftools import Matrix012, is_012
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.store_writer import Plan, TableUse
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.layout import JUDGED_CELLS, is_number, is_text
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.inputs.tables.text_table import MixedTable
from gencorr_cli.messages import mention

ALLELE = r"(?:[ACGTXYBDIN0*.-]+|<[A-Z0-9:_]+>)"
# These would pass for tables of numbers, and mean something else.
IMPORTED_BY_PLINK2 = {
    ".ped": "--pedmap",
    ".tped": "--tfile",
    ".gen": "--data",
    ".impute2": "--gen",
    ".haps": "--haps",
    ".hap": "--haps",
}
ALLELE_HEADERS = (["A1", "A2"], ["ALLELE1", "ALLELE2"])
LONG_PLINK_SUFFIX = ".lgen"
AXIOM_MISSING = ("-1", "-2")  # no call, and an off-target variant
AXIOM_CODES = {"0", "1", "2", *AXIOM_MISSING}
OWN_LAYOUTS = {
    "raw": "PLINK's .raw, which counts the allele in each column's name",
    "traw": "PLINK's .traw, which counts the allele in COUNTED",
    "bimbam": "BIMBAM's mean genotypes, which count the first allele",
}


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


def _refuse_other_formats(file: InputFile, reading: Reading) -> None:
    start = next(text.byte_chunks(file), b"")
    refuse_foreign(file.label, start, BINARY + TEXT)
    path = Path(file.label.removesuffix(".gz"))
    if path.suffix == LONG_PLINK_SUFFIX:
        raise InputError(
            f"{file.label} is PLINK's long format, which gencorr does not read.",
            "Convert it with PLINK 1.9's --lfile and --make-bed.",
        )
    # It would pass for unspaced calls with samples in rows.
    may_be_eigenstrat = path.suffix.endswith("geno") and not reading.options.transposed
    if may_be_eigenstrat and path.with_suffix(".ind").exists():
        refuse_foreign(file.label, start, (EIGENSTRAT,))


def _refuse_several_columns_each(table: Table, known: Collection[str]) -> None:
    """Each of a sample's probabilities would pass for the dosage of a sample of its own."""
    if [name.upper() for name in table.names[1:3]] not in ALLELE_HEADERS:
        return
    names = table.names[3:]
    firsts, seconds = names[::2], names[1::2]
    are_triples = names[::3] == names[1::3] == names[2::3]
    in_first, in_second = (sum(name in known for name in part) for part in (firsts, seconds))
    are_fid_and_iid = not in_first and in_second >= FEWEST_MATCHES
    are_pairs = len(firsts) == len(seconds) > 1 and (firsts == seconds or are_fid_and_iid)
    if names and (are_triples or are_pairs):
        raise InputError(
            f"{table.label} has {'three' if are_triples else 'two'} columns for each sample, as "
            "PLINK 1's dosage files have for probabilities, which gencorr does not read.",
            "Convert it with plink2 --import-dosage. If it is a plain table of features, add "
            f"{mention('format', 'table')}.",
        )


def _holds_axiom_calls(table: Table) -> bool:
    """Affymetrix's tables of expression start with the same name."""
    if table.names[0].lower() != "probeset_id":
        return False
    cells = [cell for row in table.head for cell in row[1:JUDGED_CELLS]]
    return 2 * sum(cell in AXIOM_CODES for cell in cells) > len(cells)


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


def _plan_table(table: Table, kind: str, use: TableUse, reading: Reading) -> Plan:
    if kind == "hapmap":
        return Plan(kind, partial(convert_hapmap, table))
    if kind == "table":
        return plan_plain_table(table, use, reading)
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
    if kind is None:
        _refuse_other_formats(file, reading)
    if kind == "012" or (kind is None and is_012(file)):
        return Plan("012", Matrix012(file, use, reading).convert, features_in_rows=False)
    if kind in (None, "rqtl", "rqtl2"):
        cross = plan_rqtl2(file, kind == "rqtl2", reading)
        cross = cross or plan_rqtl(file, kind == "rqtl", reading)
        if cross:
            return cross
    table = _open_text(file, kind, reading)
    if cross := plan_rqtl_in_sheet(table, reading):
        return cross
    if kind is None and (report := DartReport.find(table)):
        return Plan("dart", report.convert)
    if kind is None:
        _refuse_several_columns_each(table, use.known_ids())
    if _holds_axiom_calls(table):
        table.own_missing = AXIOM_MISSING
        reading.decided(table.label, "Axiom's calls")
    kind = kind or _table_format(table)
    return None if kind == "vcf" else _plan_table(table, kind, use, reading)
