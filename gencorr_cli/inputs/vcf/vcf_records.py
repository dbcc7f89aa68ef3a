"""A VCF or BCF file's records through htslib, from GT or a dosage to copies of each ALT.

Text is checked first, and what htslib would misread or refuse is mended in a copy.
"""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import comb
from typing import Any

import numpy as np

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.errors import InputError, import_extra
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.ploidy import genotype_copies, summing_to_one
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import DIPLOID, HAPLOID, Samples, require_distinct
from gencorr_cli.inputs.source import MOST_COPIES
from gencorr_cli.inputs.store_writer import Site
from gencorr_cli.inputs.tables import text
from gencorr_cli.messages import counted
from gencorr_cli.notices import Notice, collect_in, keep_quiet

# How htslib marks a missing allele, and the end of a call with fewer alleles than the longest.
MISSING = -1
END = -2
END_OF_NUMBERS = {"f": 0x7F800002, "i": 0x80000001}  # the bits of that mark, by NumPy's kind
LOWEST_REAL_VALUE = -1e9  # below it lie htslib's marks among integers

# How far from 1 rounding can take a sum of probabilities. Phred values are often whole numbers.
PLAIN_SLACK, PHRED_SLACK = 0.1, 0.3
PHRED_PER_DECADE = 10

SILENT_LOG_LEVEL = 0
DECLARED_CHROMOSOME = re.compile(r"^##contig=<ID=([^,>]+)", re.MULTILINE)
KIND = "VCF or BCF"
DOSAGE_FIELDS = ("DS", "GP", "HDS")  # the preferred one first

# From version 4.4, the first allele of a call may have a phase mark too.
LEADING_PHASE = re.compile(r"\t[/|](?=[\d.])")
BEFORE_LEADING_PHASE = re.compile(rb"##fileformat=VCFv4\.[0-3]\s")
FIXED_FIELDS = 9  # before the samples
FIRST_LINE_BYTES = 100  # a longer one suggests line ends that htslib does not know


@dataclass(frozen=True)
class Readable:
    """A file that htslib can take. Of a text file, the records have been counted."""

    path: str
    records: int | None = None
    chromosomes: Collection[str] = ()


def _check_text(
    file: InputFile, reading: Reading, may_lead_with_phase: bool
) -> tuple[Readable, bool]:
    """What the text holds, and whether htslib can take the file as it is.

    htslib ignores surplus fields, and a blank or short line can crash the process.
    """
    notices: list[Notice] = []
    records = 0
    chromosomes = set()
    header_tabs = 0
    tidy = True
    for expected_number, (number, line) in enumerate(text.lines(file, collect_in(notices)), 1):
        follows_blank_line = number != expected_number
        if follows_blank_line or line[-1].isspace():
            tidy = False
        if line.startswith("#") and not header_tabs:
            if line.startswith("#CHROM"):
                columns = line.rstrip().split("\t")
                header_tabs = len(columns) - 1
                names = columns[FIXED_FIELDS:]
                require_distinct(names, file.label, lambda row: f"sample {row + 1}")
            continue
        if not header_tabs:
            raise InputError(
                f"{file.label}, line {number}: no tab-separated #CHROM line comes before it.",
                "Restore the VCF header, or export the file again.",
            )
        tabs = line.rstrip().count("\t")
        # Without samples there is nothing to read, and that is what the message should say.
        if header_tabs >= FIXED_FIELDS and tabs != header_tabs:
            raise InputError(
                f"{file.label}, line {number}: found {counted(tabs + 1, 'field')} where the "
                f"#CHROM line has {header_tabs + 1:,}.",
                "Give every record one tab-separated field per column. If this is the last line, "
                "the file may be truncated.",
            )
        if tidy and may_lead_with_phase and LEADING_PHASE.search(line):
            tidy = False
        records += 1
        chromosomes.add(line[: line.find("\t")])
    for notice in notices:
        reading.notify(notice.code, notice.message)
    return Readable(str(file.path), records, chromosomes), tidy and not notices


def _tidied_copy(file: InputFile, reading: Reading) -> str:
    """Write the file as UTF-8, with a format line and no blank line, padding or leading phase."""
    copy = reading.scratch() / "plain.vcf"
    with copy.open("w", encoding="utf-8") as out:
        for index, (_, line) in enumerate(text.lines(file, keep_quiet)):
            if index == 0 and not line.startswith("##fileformat"):
                out.write("##fileformat=VCFv4.2\n")
            out.write(LEADING_PHASE.sub("\t", line.rstrip()) + "\n")
    return str(copy)


def make_readable(file: InputFile, reading: Reading) -> Readable:
    """The file itself, or a tidied copy if need be."""
    start = next(text.byte_chunks(file), b"")
    if start.startswith(b"BCF"):
        return Readable(str(file.path))
    found, tidy = _check_text(file, reading, not BEFORE_LEADING_PHASE.match(start))
    declares_format = start.startswith(b"##fileformat") and b"\n" in start[:FIRST_LINE_BYTES]
    if tidy and declares_format and not text.is_zstd(file):
        return found
    return replace(found, path=_tidied_copy(file, reading))


class DosageTooHigh(ValueError):
    """A DS exceeds the ploidy, as far as that is known."""


@dataclass(frozen=True)
class Calls:
    """A record's GT. A column per sample makes the sums over a call's few alleles quick."""

    alleles: np.ndarray
    lengths: Ints
    absent: Mask

    @classmethod
    def of(cls, record: Any) -> "Calls | None":
        if "GT" not in record.FORMAT:
            return None
        alleles = record.genotype.array().T[:-1].copy()  # the last row is the phase
        if alleles.max() > len(record.ALT):
            raise ValueError(f"a call names allele {alleles.max()}, which ALT does not list")
        lengths = (alleles != END).sum(axis=0)
        return cls(alleles, lengths, (alleles == MISSING).any(axis=0) | (lengths == 0))

    @property
    def ploidies(self) -> Ints:
        """0 where there is no call."""
        return self.lengths * ~self.absent

    def copies(self, alts: int) -> Floats:
        alt_codes = np.arange(1, alts + 1)[:, None, None]
        copies = (self.alleles == alt_codes).sum(axis=1)
        return np.asarray(DIPLOID * copies / np.where(self.absent, np.nan, self.lengths))

    def dosage_ploidies(self) -> Ints:
        """Each sample's ploidy, also without a call: "." and "./." may stand for any."""
        called = self.lengths[~self.absent]
        if len(called) and called.min() > DIPLOID:
            return np.where(self.lengths <= DIPLOID, called.max(), self.lengths)
        one_allele = self.lengths == HAPLOID
        uncalled = self.alleles[0] == MISSING
        # A lone "." is haploid only where the record tells ploidies apart.
        tells_ploidies_apart = (one_allele != uncalled).any()
        haploid = one_allele & tells_ploidies_apart
        return np.where(haploid, HAPLOID, np.maximum(self.lengths, DIPLOID))


def _alt_count(record: Any) -> int:
    """A record without any ALT still gives one variant."""
    return max(len(record.ALT), 1)


def _field(record: Any, name: str) -> np.ndarray:
    field: np.ndarray = record.format(name)
    if field.dtype.kind not in END_OF_NUMBERS:
        raise ValueError(f"the header does not declare {name} as a number")
    return field


def _numbers(field: np.ndarray) -> Floats:
    with np.errstate(invalid="ignore"):  # htslib's marks among floats are signalling NaNs
        return np.where(field < LOWEST_REAL_VALUE, np.nan, field).astype(np.float64)


def _lengths(field: np.ndarray) -> Ints:
    """How many values each sample has."""
    return np.asarray((field.view(np.uint32) != END_OF_NUMBERS[field.dtype.kind]).sum(axis=1))


def _ploidy_of(genotypes: int, alleles: int) -> int:
    """The ploidy at which these alleles make that many genotypes."""
    for ploidy in range(1, limits.PLOIDY + 1):
        if comb(alleles + ploidy - 1, ploidy) == genotypes:
            return ploidy
    raise ValueError(f"GP has {genotypes} values, which suits no ploidy with {alleles} alleles")


def _probabilities(values: Floats) -> Floats:
    """Before version 4.3 GP was meant to be phred-scaled, though most programs never did that."""
    if (values < 0).any():
        raise ValueError("a value of GP is negative")
    if (values > 1 + PLAIN_SLACK).any():
        no_call = (values == 0).all(axis=1, keepdims=True)
        values = np.where(no_call, np.nan, 10 ** (-values / PHRED_PER_DECADE))
        unfit = np.abs(values.sum(axis=1) - 1) > PHRED_SLACK
    else:
        unfit = values.sum(axis=1) > 1 + PLAIN_SLACK
    if unfit.any():
        raise ValueError("GP does not sum to 1, as probabilities or on the phred scale")
    return summing_to_one(values)


def _probability_ploidies(record: Any) -> Ints:
    """Each sample's ploidy, from the length of its GP; 0 where that does not tell."""
    field = _field(record, "GP")
    lengths = _lengths(field) * ~np.isnan(_numbers(field[:, 0]))
    ploidies = np.zeros(len(field), np.int64)
    if record.ALT:
        for length in np.unique(lengths[lengths > 0]).tolist():
            ploidies[lengths == length] = _ploidy_of(length, len(record.ALT) + 1)
    return ploidies


def _from_probabilities(record: Any) -> tuple[Floats, Ints]:
    """The expected copies under GP, and each sample's ploidy, 0 where it has no GP."""
    values = _numbers(_field(record, "GP"))
    ploidies = _probability_ploidies(record)
    copies = np.full((_alt_count(record), len(values)), np.nan)
    if not record.ALT:
        copies[:, ~np.isnan(values[:, 0])] = 0
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        chosen = ploidies == ploidy
        genotypes = genotype_copies(len(record.ALT) + 1, ploidy)
        expected = _probabilities(values[chosen, : len(genotypes)]) @ genotypes
        copies[:, chosen] = expected.T[1:] * (DIPLOID / ploidy)
    return copies, ploidies * ~np.isnan(copies[0])


def _from_haplotypes(record: Any) -> tuple[Floats, Ints]:
    """The copies under HDS, which has a dosage for each haplotype, and the ploidies likewise."""
    field = _field(record, "HDS")
    values, ploidies = _numbers(field), _lengths(field)
    is_whole = (~np.isnan(values)).sum(axis=1) == np.maximum(ploidies, 1)
    if len(record.ALT) > 1 and is_whole.any():
        raise ValueError("HDS does not say which of several ALT alleles it counts")
    if ((values < 0) | (DIPLOID * values > MOST_COPIES)).any():
        raise ValueError("a value of HDS is not between 0 and 1")
    copies = DIPLOID * np.nansum(values, axis=1) / np.where(is_whole, ploidies, np.nan)
    return np.tile(copies, (_alt_count(record), 1)), ploidies * is_whole


def _written_dosages(record: Any) -> Floats:
    """DS as it stands."""
    alts = _alt_count(record)
    values = _numbers(_field(record, "DS"))
    if values.shape[1] != alts:
        if not np.isnan(values).all():
            raise ValueError(f"DS has {values.shape[1]} values for {alts} ALT alleles")
        return np.full((alts, len(values)), np.nan)
    if (values < 0).any():
        raise ValueError("a dosage is negative")
    return values.T


def _shows_doubling(dosages: Floats, calls: Calls | None, ploidies: Ints) -> bool | None:
    """Whether a record's haploid DS is already doubled; None if the record does not show."""
    haploid = ploidies == HAPLOID
    if (dosages[:, haploid] > 1).any():
        return True
    carries_alt = calls is not None and (calls.alleles[0, haploid] > 0).any()
    return False if carries_alt else None


def _scaled_dosages(
    dosages: Floats, calls: Calls | None, ploidies: Ints, doubled_elsewhere: Callable[[], bool]
) -> Floats:
    """DS over the ploidy. Some programs put haploids on a scale of 0 to 2."""
    haploid = ploidies == HAPLOID
    if (dosages[:, haploid] > 0).any():
        doubled = _shows_doubling(dosages, calls, ploidies)
        if doubled or (doubled is None and doubled_elsewhere()):
            ploidies = np.where(haploid, DIPLOID, ploidies)
    scaled = dosages * (DIPLOID / ploidies)
    if (scaled > MOST_COPIES).any():
        sample = np.nanargmax(scaled) % len(ploidies)
        highest = np.nanmax(dosages[:, sample])
        raise DosageTooHigh(f"a dosage of {highest:g} exceeds the ploidy, {ploidies[sample]}")
    return scaled


class Records:
    """A file's records, which can be gone through more than once."""

    def __init__(self, file: InputFile, readable: Readable, ploidy: int | None) -> None:
        self._cyvcf2 = import_extra("cyvcf2", "vcf", f"Reading {file.label}")
        self._cyvcf2.cyvcf2.set_htslib_log_level(SILENT_LOG_LEVEL)
        self._file = file
        self._readable = readable
        self._ploidy = ploidy
        self._number = 0
        with library_errors(file, KIND), closing(self._open()) as reader:
            self.samples = Samples(len(reader.samples), list(reader.samples))

    def _open(self) -> Any:
        reader = self._cyvcf2.VCF(self._readable.path, gts012=True, strict_gt=True)
        for name in DOSAGE_FIELDS:  # htslib takes an undeclared field for text
            if f"##FORMAT=<ID={name}," not in reader.raw_header:
                declaration = {"ID": name, "Number": ".", "Type": "Float", "Description": name}
                reader.add_format_to_header(declaration)
        # On an undeclared chromosome, cyvcf2 overlooks a record's errors and can then crash.
        declared = set(DECLARED_CHROMOSOME.findall(reader.raw_header))
        for name in sorted(set(self._readable.chromosomes) - declared):
            reader.add_to_header(f"##contig=<ID={name}>")
        return reader

    def __iter__(self) -> Iterator[Any]:
        self._number = 1
        with library_errors(self._file, KIND, self.place), closing(self._open()) as reader:
            # The count stops it short of blank lines at the end.
            records = islice(reader, self._readable.records)
            for number, record in enumerate(records, 1):
                self._number = number
                yield record
                self._number = number + 1

    def place(self) -> str:
        return f", record {self._number},"

    def dosage_ploidies(self, record: Any, calls: Calls | None) -> Ints:
        """What each sample's DS runs up to: by --ploidy, GT or GP, and otherwise 2."""
        if self._ploidy:
            return np.full(self.samples.count, self._ploidy)
        if calls:
            return calls.dosage_ploidies()
        if "GP" in record.FORMAT:
            ploidies = _probability_ploidies(record)
            return np.where(ploidies > 0, ploidies, ploidies.max() or DIPLOID)
        return np.full(self.samples.count, DIPLOID)

    @cached_property
    def haploids_run_to_two(self) -> bool:
        """What the first record to show the scale of haploid dosages says of it."""
        interrupted_at = self._number
        doubled = None
        for record in self:
            if "DS" in record.FORMAT:
                calls = Calls.of(record)
                ploidies = self.dosage_ploidies(record, calls)
                dosages = _written_dosages(record)
                doubled = _shows_doubling(dosages, calls, ploidies)
            if doubled is not None:
                break
        self._number = interrupted_at
        return bool(doubled)


def _dosages(record: Any, field: str, calls: Calls | None, records: Records) -> tuple[Floats, Ints]:
    """The copies that DS, GP or HDS gives, and each sample's ploidy, 0 where it gives none."""
    if field == "GP":
        return _from_probabilities(record)
    if field == "HDS":
        return _from_haplotypes(record)
    ploidies = records.dosage_ploidies(record, calls)
    dosages = _scaled_dosages(
        _written_dosages(record), calls, ploidies, lambda: records.haploids_run_to_two
    )
    return dosages, ploidies * ~np.isnan(dosages[0])


def copies_of(
    record: Any, field: str | None, calls: Calls | None, records: Records
) -> tuple[Floats, Ints]:
    """The copies of each ALT, from 0 to 2 at any ploidy; and the ploidies, 0 without a call."""
    alts = _alt_count(record)
    if calls:
        copies, ploidies = calls.copies(alts), calls.ploidies
    else:
        copies = np.full((alts, records.samples.count), np.nan)
        ploidies = np.zeros(records.samples.count, np.int64)
    if field not in DOSAGE_FIELDS:
        return copies, ploidies
    dosages, dosage_ploidies = _dosages(record, field, calls, records)
    # PLINK 2 leaves out a dosage that equals the call.
    copies = np.where(np.isnan(dosages), copies, dosages)
    return copies, np.where(ploidies > 0, ploidies, dosage_ploidies)


def site_of(record: Any) -> tuple[Site, list[str]]:
    """With its alleles, REF first."""
    position = record.start + 1  # the library cuts POS, but not start, to 32 bits
    return (record.ID or ".", record.CHROM, position), [record.REF, *(record.ALT or ["."])]
