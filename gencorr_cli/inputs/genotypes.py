"""Recognizes and opens the genotype inputs, and joins several into one `Source`.

A format's reader is imported only when that format is met.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.execution.contents import Cover
from gencorr_cli.files import InputFile, incomplete_file
from gencorr_cli.inputs.joining import join_files
from gencorr_cli.inputs.matrices import converted
from gencorr_cli.inputs.plink import bed
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import (
    FURTHER_ALLELE,
    CrossFacts,
    Source,
    join_variants,
    settle_coding,
)
from gencorr_cli.inputs.store import Stored, checked_as_read, load_store
from gencorr_cli.inputs.store_writer import Convert, OwnTable, Plan, StoreWriter, TableUse
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import is_frame, memory_table
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.table_file import open_fam
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code, collect_in

MAIN_FILE = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
BESIDE_012 = (".012.indv", ".012.pos")
SYNONYMS = {"bcf": "vcf", **dict.fromkeys(("csv", "tsv", "parquet", "xlsx"), "table")}
# Formats, as --format spells them.
READ_BY_LIBRARY = ("pgen", "vcf", "bgen")
CROSSES = ("rqtl", "rqtl2")
# These are copied a line at a time.
IN_LINES = ("table", "raw", "012", "hapmap", "traw", "bimbam", "vcf", "dart")
TAKE_CALLS = ("table", "raw", "012", "dart", *CROSSES)  # those in which --calls has an effect
TAKE_MISSING_CALLS = (*TAKE_CALLS, "hapmap", "traw", "bimbam")


def _main_file(name: str) -> str:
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
    return "vcf" if content.startswith(text.BCF_MAGIC) or b"##fileformat=VCF" in content else None


def _store(convert: Convert, genotype_format: bool, reading: Reading, name: str) -> Stored:
    """Runs `convert`, unless a work folder has its copy, and opens that."""

    def build(folder: Path) -> None:
        with reading.progress("Copying the variants", 0) as advance:
            out = StoreWriter(folder, genotype_format, advance)
            convert(replace(reading, notify=collect_in(out.notices), decided=out.decided), out)

    return load_store(reading.once(name, build), reading)


def _store_plan(plan: Plan, reading: Reading, name: str) -> tuple[Stored, OwnTable]:
    stored = _store(plan.convert, plan.kind != "table", reading, name)
    if plan.in_place and stored.index is not None:
        stored = replace(stored, matrix=checked_as_read(plan.in_place(stored), reading))
    return replace(stored, is_cross=plan.kind in CROSSES), plan.own_table


def _check_options(file: InputFile, kind: str, reading: Reading) -> None:
    if reading.options.dosage and kind in ("bed", "hapmap"):
        raise InputError(f"{file.label} holds hard calls only.", f"Leave out {mention('dosage')}.")
    unused = []
    if reading.options.calls is not None and kind not in TAKE_CALLS:
        unused.append(mention("calls"))
    if reading.options.missing_calls is not None and kind not in TAKE_MISSING_CALLS:
        unused.append(mention("missing_calls"))
    if unused:
        options = " and ".join(unused)
        reading.notify(
            Code.UNUSED_OPTION,
            f"{file.label} has its format's own codes, so {options} had no effect.",
        )


def _plan(file: InputFile, kind: str | None, use: TableUse, reading: Reading) -> Plan:
    if kind == "pgen":
        from gencorr_cli.inputs.plink.pgen import plan_pgen

        return plan_pgen(file, reading)
    if kind == "bgen":
        from gencorr_cli.inputs.bgen.bgen_file import plan_bgen

        return plan_bgen(file, reading)
    if kind != "vcf":
        from gencorr_cli.inputs.text_formats import plan_text

        if plan := plan_text(file, kind, use, reading):
            return plan
    from gencorr_cli.inputs.vcf.vcf_file import convert_vcf

    return Plan("vcf", partial(convert_vcf, file))


def _convert_within_memory(file: InputFile, plan: Plan, reading: Reading, out: StoreWriter) -> None:
    if size := text.text_size(file):
        rows, columns = size
        samples, variants = (columns, rows) if plan.features_in_rows else (rows, columns)
        reading.reserve_copy(file.label, samples, variants)
    plan.convert(reading, out)


def _covered_table(own_table: Callable[[], Table], cover: Cover) -> Table:
    cover(None)
    return own_table()


def _open_file(
    file: InputFile, use: TableUse, reading: Reading, name: str
) -> tuple[Stored, OwnTable]:
    """`name` is what a work folder calls the converted copy."""
    if described := converted.read_metadata(file):
        stored = _store(
            lambda _, out: converted.copy_values(file, described, out),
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
    stored, own_table = _store_plan(plan, reading, name)
    # A copy stands for its file, unless the traits come from that file too.
    cover = reading.take_over(file.path)
    if cover and own_table and plan.kind not in READ_BY_LIBRARY:
        own_table = partial(_covered_table, own_table, cover)
    return stored, own_table


@dataclass(frozen=True)
class _Input:
    """One of the genotype inputs, opened."""

    label: str
    stored: Stored
    own_table: OwnTable


def _open_in_memory(given: object, name: str, use: TableUse, reading: Reading) -> _Input:
    from gencorr_cli.inputs.matrices import in_memory
    from gencorr_cli.inputs.matrices.plain_table import plan_plain_table

    if is_frame(given):
        table = memory_table(given, "the genotype frame", "V")
        stored, own_table = _store_plan(plan_plain_table(table, use, reading), reading, name)
        return _Input(table.label, stored, own_table)
    label = "the genotype array"
    stored = _store(
        lambda via, out: in_memory.convert_array(given, label, via, out),
        in_memory.is_plink_array(given),
        reading,
        name,
    )
    return _Input(label, stored, own_table=None)


def _open_one(given: object, number: int, use: TableUse, reading: Reading) -> _Input:
    """Open a path, a data frame or an array."""
    name = f"genotypes-{number}"
    if isinstance(given, str | os.PathLike):
        file = reading.open(_main_file(os.fspath(given)))
        stored, own_table = _open_file(file, use, reading, name)
        return _Input(file.label, stored, own_table)
    return _open_in_memory(given, name, use, reading)


def _require_different_files(inputs: Sequence[object]) -> None:
    names = [os.fspath(given) for given in inputs if isinstance(given, str | os.PathLike)]
    files = {os.path.realpath(_main_file(name)) for name in names}
    if len(files) < len(names):
        typed = listed(given for given in inputs if isinstance(given, str))
        raise InputError(
            f"The genotypes {typed} name one file twice.",
            "Name each file once, and a PLINK set by its prefix or its .bed alone.",
        )


def _with_allele_marks(variants: pl.DataFrame) -> pl.DataFrame:
    if FURTHER_ALLELE in variants.columns:
        return variants
    return variants.with_columns(pl.lit(False).alias(FURTHER_ALLELE))


def _cross_facts(parts: Sequence[Stored]) -> CrossFacts | None:
    """Of several files only the kind, since their samples and markers have been joined."""
    facts = parts[0].cross
    return (
        facts if len(parts) == 1 or not facts else CrossFacts(facts.kind, facts.partial_calls[:0])
    )


def open_genotypes(inputs: Sequence[object], use: TableUse, reading: Reading) -> Source:
    """Open the inputs as one source, with the first one's label and order of samples."""
    _require_different_files(inputs)
    opened = [_open_one(given, number, use, reading) for number, given in enumerate(inputs, 1)]
    first = opened[0]
    labels = [each.label for each in opened]
    parts = [each.stored for each in opened]
    variants = join_variants(labels, [_with_allele_marks(part.variants) for part in parts])
    if not variants.height:
        raise incomplete_file(first.label, "has no variants")
    limits.check(first.label, variants.height, limits.VARIANTS, "variants")
    if reading.options.map is not None or reading.options.position_unit is not None:
        from gencorr_cli.inputs.map_file import named_by_map, place_variants

        variants = place_variants(named_by_map(variants, first.label, reading), reading)
    joined = join_files(labels, parts)
    for label, absent in joined.absent:
        if absent.any():
            reading.decided(label, f"lacks {counted(int(absent.sum()), 'sample')} of another file")
    coding, decision = settle_coding([part.survey for part in parts], variants)
    if decision:
        reading.decided(first.label, f"0 and 1 {decision}")
    return Source(
        first.label,
        joined.samples,
        variants.drop(FURTHER_ALLELE),
        coding,
        joined.matrix,
        first.own_table,
        variants[FURTHER_ALLELE].arg_true().to_list(),
        first.stored.is_cross,
        joined.absent,
        _cross_facts(parts),
    )
