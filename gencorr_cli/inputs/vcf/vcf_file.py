"""VCF and BCF: which fields are read, and by which path."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError, import_extra
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs import compression
from gencorr_cli.inputs.ploidy import PloidyTally
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.store_writer import RecordWriter, StoreWriter
from gencorr_cli.inputs.vcf.doubtful_calls import DoubtfulCalls
from gencorr_cli.inputs.vcf.quick_vcf import QuickCalls
from gencorr_cli.inputs.vcf.vcf_records import (
    DOSAGE_FIELDS,
    KIND,
    Calls,
    DosageTooHigh,
    Records,
    copies_of,
    make_readable,
    site_of,
)
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code


@dataclass(frozen=True)
class _Converted:
    samples: Samples
    variants: pl.DataFrame
    used: Counter[str | None]  # the records read from each field
    tally: PloidyTally
    doubts: DoubtfulCalls
    dosage: bool = False  # whether dosages were looked for


def _report(used: Counter[str | None], dosage: bool, file: InputFile, reading: Reading) -> None:
    """Say which fields were read, and refuse a file in which no record has one that will do."""
    fields = [field for field in used if field]
    if used and not fields:
        raise InputError(
            f"{file.label} has no GT, DS or GP field in any record, and no HDS.",
            "Call the genotypes first, for instance with bcftools call.",
        )
    if reading.options.dosage and fields == ["GT"]:
        raise InputError(
            f"{file.label} has no DS field in any record, and no GP or HDS.",
            f"Leave out {mention('dosage')} to use GT.",
        )
    reading.decided(file.label, f"VCF from {' and '.join(fields)}, counting ALT")
    if dosage and used["GT"]:
        records = counted(used["GT"], "record")
        reading.notify(
            Code.CALL_CODING, f"{file.label}: no DS field, so GT was used, in {records}."
        )
    if reading.options.ploidy and not used["DS"]:
        reading.notify(
            Code.UNUSED_OPTION,
            f"{file.label}: {mention('ploidy')} scales only DS, which was not read.",
        )
    if used[None]:
        lacking = "GT, DS or GP" if dosage else "GT"
        records = counted(used[None], "record")
        reading.notify(
            Code.CALL_CODING, f"{file.label}: no {lacking} field, so no calls, in {records}."
        )


def _convert_quickly(file: InputFile, reading: Reading, out: StoreWriter) -> _Converted | None:
    """None if anything is amiss: the general path then mends it, or names it and its place."""
    with suppress(InputError), library_errors(file, KIND):
        calls = QuickCalls(file, reading, out)
        limits.check(file.label, calls.samples.count, limits.SAMPLES, "samples")
        with reading.progress(f"Reading {file.label}", file.path.stat().st_size) as advance:
            variants = calls.convert(advance)
        return _Converted(calls.samples, variants, calls.used, calls.tally, calls.doubts)
    out.discard()
    return None


def _convert_generally(file: InputFile, reading: Reading, out: StoreWriter) -> _Converted:
    records = Records(file, make_readable(file, reading), reading.options.ploidy)
    samples = records.samples
    if not samples.count:
        raise InputError(f"{file.label} has no samples.", "Give a file with genotype columns.")
    limits.check(file.label, samples.count, limits.SAMPLES, "samples")
    dosage = reading.options.dosage or not any("GT" in record.FORMAT for record in records)
    wanted = (*DOSAGE_FIELDS, "GT") if dosage else ("GT",)
    writer = RecordWriter(out, samples.count)
    used: Counter[str | None] = Counter()
    tally = PloidyTally(samples.count)
    doubts = DoubtfulCalls()
    with library_errors(file, KIND, records.place):
        for record in records:
            field = next((name for name in wanted if name in record.FORMAT), None)
            calls = Calls.of(record)
            try:
                copies, ploidies = copies_of(record, field, calls, records)
            except DosageTooHigh as error:
                raise InputError(
                    f"{file.label}{records.place()} cannot be scaled: {error}.",
                    f"If the samples are polyploid, give their ploidy with {mention('ploidy')}.",
                ) from error
            writer.add(*site_of(record), copies)
            used[field] += 1
            tally.see(record.CHROM, ploidies)
            doubts.see(record, calls if field == "GT" else None)
    return _Converted(samples, writer.finish(), used, tally, doubts, dosage)


def convert_vcf(file: InputFile, reading: Reading, out: StoreWriter) -> None:
    """Copy the calls of a VCF or BCF file into a store; with --dosage or no calls, its dosages."""
    import_extra("cyvcf2", "vcf", f"Reading {file.label}")
    compression.require_whole_bgzf(file)
    converted = None
    if reading.is_native and not reading.options.dosage:
        converted = _convert_quickly(file, reading, out)
    converted = converted or _convert_generally(file, reading, out)
    tally = converted.tally
    _report(converted.used, converted.dosage, file, reading)
    if converted.used["DS"] and tally.all_diploid_on_x:
        reading.decided(file.label, "every DS on X runs to 2, since no call there is haploid")
    tally.report(file.label, reading)
    converted.doubts.report(file.label, reading)
    out.finish(tally.with_sexes(converted.samples), converted.variants)
