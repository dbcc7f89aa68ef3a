"""Recognizes each genotype file's format and opens it. A reader is imported only when needed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.execution.contents import Cover
from gencorr_cli.files.inputs import InputFile
from gencorr_cli.formats import bed, converted
from gencorr_cli.formats.in_parts import checked_as_read
from gencorr_cli.formats.plans import Convert, OwnTable, Plan, TableUse
from gencorr_cli.formats.store import Stored, load_store
from gencorr_cli.formats.store_writer import StoreWriter
from gencorr_cli.tables import text
from gencorr_cli.tables.fam_file import open_fam
from gencorr_cli.tables.reading import Reading
from gencorr_cli.tables.table import Table
from gencorr_cli.tables.text_size import text_size

MAIN_FILE = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
BESIDE_012 = (".012.indv", ".012.pos")
SYNONYMS = {"bcf": "vcf", **dict.fromkeys(("csv", "tsv", "parquet", "xlsx"), "table")}
READ_BY_LIBRARY = ("pgen", "vcf", "bgen")
CROSSES = ("rqtl", "rqtl2")
IN_LINES = ("table", "raw", "012", "hapmap", "traw", "bimbam", "vcf")
TAKE_CALLS = ("table", "raw", "012", *CROSSES)
TAKE_MISSING_CALLS = (*TAKE_CALLS, "hapmap", "traw", "bimbam")


def main_file(name: str) -> str:
    """The .bed or .pgen that a prefix, or another file of its set, stands for."""
    if name.endswith(BESIDE_012):
        return name.rpartition(".")[0]
    plain = name.removesuffix(".zst")
    if (suffix := Path(plain).suffix) in MAIN_FILE:
        return plain.removesuffix(suffix) + MAIN_FILE[suffix]
    if not Path(name).is_file():
        for ending in (".bed", ".pgen", ".bgen"):
            if Path(name + ending).is_file():
                return name + ending
    return name


def _binary_format(file: InputFile) -> str | None:
    suffix, start = Path(file.label).suffix.lower(), file.start(20)
    if start[:2] == bed.MAGIC:
        return "pgen" if suffix == ".pgen" or start[2:3] > b"\x01" else "bed"
    if start[16:] == b"bgen" or suffix in (".bed", ".pgen", ".bgen"):
        return suffix[1:] if suffix in (".bed", ".pgen") else "bgen"
    content = next(text.byte_chunks(file), b"")[:100].replace(b"\0", b"")
    if content.startswith(bed.MAGIC):
        return "bed"
    return "vcf" if content.startswith(b"BCF\x02") or b"##fileformat=VCF" in content else None


def _pgen_plan(file: InputFile, reading: Reading) -> Plan:
    from gencorr_cli.formats.pgen import convert_pgen, header_file
    from gencorr_cli.formats.pgen_matrix import PgenMatrix

    bed.companion(file, ".pvar", reading)
    psam = bed.companion(file, ".psam", reading)
    header_file(file, reading)
    return Plan(
        "pgen",
        partial(convert_pgen, file),
        lambda: open_fam(psam, reading),
        in_place=lambda stored: PgenMatrix(file, stored.samples.count, stored.variants.height),
    )


def _bgen_plan(file: InputFile, reading: Reading) -> Plan:
    from gencorr_cli.formats.bgen import convert_bgen, find_sample_file, read_in_place

    table = find_sample_file(file, reading)
    own_table = (lambda: table) if table else None
    return Plan(
        "bgen", partial(convert_bgen, file), own_table, in_place=partial(read_in_place, file)
    )


def _library_plan(file: InputFile, kind: str, reading: Reading) -> Plan:
    if kind == "vcf":
        from gencorr_cli.formats.vcf import convert_vcf

        return Plan(kind, partial(convert_vcf, file))
    return _pgen_plan(file, reading) if kind == "pgen" else _bgen_plan(file, reading)


def store(convert: Convert, genotype_format: bool, reading: Reading, name: str) -> Stored:
    def build(folder: Path) -> None:
        with reading.progress("Copying the variants", 0) as advance:
            out = StoreWriter(folder, genotype_format, advance)
            convert(replace(reading, notify=out.notices.append, decided=out.decided), out)

    return load_store(reading.once(name, build), reading)


def store_plan(plan: Plan, reading: Reading, name: str) -> tuple[Stored, OwnTable]:
    stored = store(plan.convert, plan.kind != "table", reading, name)
    if plan.in_place and stored.index is not None:
        stored = replace(stored, matrix=checked_as_read(plan.in_place(stored), reading))
    return replace(stored, is_cross=plan.kind in CROSSES), plan.own_table


def _check_options(file: InputFile, kind: str, reading: Reading) -> None:
    if reading.options.dosage and kind in ("bed", "hapmap"):
        raise InputError(f"{file.label} holds hard calls only.", "Leave out --dosage.")
    unused = []
    if reading.options.calls is not None and kind not in TAKE_CALLS:
        unused.append("--calls")
    if reading.options.missing_calls is not None and kind not in TAKE_MISSING_CALLS:
        unused.append("--missing-calls")
    if unused:
        options = " and ".join(unused)
        reading.notify(f"{file.label} has its format's own codes, so {options} had no effect.")


def _plan(file: InputFile, kind: str | None, use: TableUse, reading: Reading) -> Plan:
    if kind is not None and kind in READ_BY_LIBRARY:
        return _library_plan(file, kind, reading)
    from gencorr_cli.formats.text_formats import plan_text

    return plan_text(file, kind, use, reading) or _library_plan(file, "vcf", reading)


def _convert_within_memory(file: InputFile, plan: Plan, reading: Reading, out: StoreWriter) -> None:
    if size := text_size(file):
        rows, columns = size
        samples, variants = (columns, rows) if plan.features_in_rows else (rows, columns)
        reading.reserve_copy(file.label, samples, variants)
    plan.convert(reading, out)


def _covered_table(own_table: Callable[[], Table], cover: Cover) -> Table:
    cover(None)
    return own_table()


def open_file(
    file: InputFile, use: TableUse, reading: Reading, name: str
) -> tuple[Stored, OwnTable]:
    """`name` is what a work folder calls the converted copy."""
    if described := converted.description(file):
        stored = store(
            lambda _, out: converted.load(file, described, out),
            described["genotypes"],
            reading,
            name,
        )
        reading.take_over(file.path)  # only the copy is read from here on
        return stored, None
    given = reading.options.format
    kind = SYNONYMS.get(given, given) if given else _binary_format(file)
    if kind == "bed":
        _check_options(file, kind, reading)
        stored = bed.read_bed(file, reading, name)
        return stored, lambda: open_fam(bed.companion(file, ".fam", reading), reading)
    plan = _plan(file, kind, use, reading)
    _check_options(file, plan.kind, reading)
    if plan.kind in IN_LINES:
        plan = replace(plan, convert=partial(_convert_within_memory, file, plan))
    stored, own_table = store_plan(plan, reading, name)
    # A copy stands for its file, unless the traits come from that file too.
    cover = reading.take_over(file.path)
    if cover and own_table and plan.kind not in READ_BY_LIBRARY:
        own_table = partial(_covered_table, own_table, cover)
    return stored, own_table
