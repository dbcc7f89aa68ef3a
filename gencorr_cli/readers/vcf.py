"""VCF and BCF, through cyvcf2."""

from typing import Any

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError, counted, import_extra
from gencorr_cli.readers import limits, text
from gencorr_cli.readers.files import InputFile, Reading, library_errors
from gencorr_cli.readers.records import RecordWriter
from gencorr_cli.readers.source import Samples
from gencorr_cli.readers.store import StoreWriter

# How htslib marks a missing allele, and the end of a call with fewer alleles than the longest.
MISSING, END = -1, -2
BGZF_START = b"\x1f\x8b\x08\x04"
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def _check_whole(file: InputFile) -> None:
    """htslib only warns when a block-compressed file stops between two blocks."""
    start = file.start(14)
    if start.startswith(BGZF_START) and start[12:] == b"BC":
        with file.path.open("rb") as stream:
            stream.seek(max(0, file.path.stat().st_size - len(BGZF_END)))
            if stream.read() != BGZF_END:
                raise InputError(
                    f"{file.label} is truncated: it lacks its end-of-file block.", "Copy it again."
                )


def _readable_path(file: InputFile, reading: Reading) -> str:
    """Text is copied where htslib could not take it as it is, and held to the limits."""
    start = next(text.byte_chunks(file), b"")
    if start.startswith(b"BCF"):
        return str(file.path)
    if start.startswith(b"##fileformat") and b"\n" in start[:100]:
        for _ in text.line_batches(file, reading.notify):
            pass
        return str(file.path)
    copy = reading.scratch() / "plain.vcf"
    with copy.open("w", encoding="utf-8") as out:
        out.writelines(line + "\n" for _, line in text.lines(file, reading.notify))
    return str(copy)


def _alleles(record: Any) -> np.ndarray | None:
    return record.genotype.array()[:, :-1] if "GT" in record.FORMAT else None


def _from_calls(alleles: np.ndarray, alts: int) -> Floats:
    ploidy = (alleles != END).sum(axis=1)
    copies = (alleles == np.arange(1, alts + 1)[:, None, None]).sum(axis=2)
    absent = (alleles == MISSING).any(axis=1) | (ploidy == 0)
    return np.asarray(2 * copies / np.where(absent, np.nan, ploidy))


def _from_dosages(record: Any, alleles: np.ndarray | None, alts: int) -> Floats:
    field = record.format("DS")
    if field.dtype.kind not in "fi":
        raise ValueError("the header does not declare DS as a number")
    if field.shape[1] != alts and not np.isnan(field).all():
        raise ValueError(f"DS has {field.shape[1]} values for {alts} ALT alleles")
    dosages = np.broadcast_to(np.where(field < -1e9, np.nan, field), (len(field), alts)).T
    if alleles is not None:
        ploidy = (alleles != END).sum(axis=1)
        # A lone "." says nothing of ploidy, and some programs put haploids on a scale of 0 to 2.
        haploid = (ploidy == 1) & (alleles[:, 0] != MISSING)
        scale = 1 if (dosages[:, haploid] > 1).any() else 2
        dosages = dosages * np.where(haploid, scale, 2 / np.maximum(ploidy, 2))
    if ((dosages < 0) | (dosages > 2.001)).any():
        raise ValueError("a dosage lies outside 0 to 2")
    return np.asarray(dosages, np.float64)


def convert_vcf(file: InputFile, reading: Reading, out: StoreWriter) -> None:
    cyvcf2 = import_extra("cyvcf2", "vcf", f"Reading {file.label}")
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    _check_whole(file)
    field = "DS" if reading.options.dosage else "GT"
    done = lacking = polyploid = 0
    with library_errors(file, "VCF or BCF"):
        reader = cyvcf2.VCF(_readable_path(file, reading), gts012=True, strict_gt=True)
        samples = Samples(len(reader.samples), list(reader.samples))
    if not samples.count:
        raise InputError(f"{file.label} has no samples.", "Give a file with genotype columns.")
    limits.check(file.label, samples.count, limits.SAMPLES, "samples")
    writer = RecordWriter(out, samples)
    with library_errors(file, "VCF or BCF", lambda: f", record {done + 1},"):
        for record in reader:
            alts, alleles = record.ALT or ["."], _alleles(record)
            if alleles is not None and alleles.max() > len(record.ALT):
                raise ValueError(f"a call names allele {alleles.max()}, which ALT does not list")
            polyploid += alleles is not None and alleles.shape[1] > 2
            if field not in record.FORMAT:
                lacking += 1
                copies = np.full((len(alts), samples.count), np.nan)
            elif alleles is not None and field == "GT":
                copies = _from_calls(alleles, len(alts))
            else:
                copies = _from_dosages(record, alleles, len(alts))
            for alt, row in zip(alts, copies, strict=True):
                writer.add((record.ID or ".", record.CHROM, record.POS, alt, record.REF), row)
            done += 1
    reader.close()
    if done and lacking == done:
        remedy = "Leave out --dosage to use GT." if field == "DS" else "Use --dosage if it has DS."
        raise InputError(f"{file.label} has no {field} field in any record.", remedy)
    if lacking:
        reading.notify(
            f"{file.label}: no {field} field, so no calls, in {counted(lacking, 'record')}."
        )
    if polyploid:
        reading.notify(
            f"{file.label}: calls of more than two alleles, in {counted(polyploid, 'record')}, "
            "were scaled to between 0 and 2."
        )
    writer.finish()
