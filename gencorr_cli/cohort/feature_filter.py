"""The filters that need a feature's values, with calls and alleles counted as PLINK 2 does."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import Kind, chromosome_kinds
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.samples import DIPLOID, HAPLOID, MALE
from gencorr_cli.inputs.source import Source
from gencorr_cli.kernels.features import Moments
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.stats import tolerances

# A feature's status is USABLE, or its reason's place here plus one. Work folders store it.
DROP_REASONS = (
    *("geno", "no_calls", "constant", "maf", "mac", "explained_by_covariates"),
    "too_few_calls",
)
USABLE, OVER_GENO, EXPLAINED, TOO_FEW_CALLS = 0, 1, 6, 7


@dataclass(frozen=True)
class AlleleCounts:
    """What --geno, --maf and --mac judge some variants by."""

    variants: Ints
    missing_share: Floats
    alleles: Floats
    minor_alleles: Floats

    @classmethod
    def as_coded(cls, variants: Ints, moments: Moments, samples: int) -> "AlleleCounts":
        """Taking every value for a diploid call with two possible alleles."""
        minor_copies = np.minimum(moments.mean, DIPLOID - moments.mean)
        calls = moments.present.astype(np.float64)
        return cls(variants, 1 - calls / samples, DIPLOID * calls, minor_copies * calls)

    def corrected_by(self, other: "AlleleCounts") -> "AlleleCounts":
        """With the counts of `other`, whose variants ascend, wherever it has them."""
        places = np.searchsorted(other.variants, self.variants).clip(max=len(other.variants) - 1)
        found = other.variants[places] == self.variants
        return AlleleCounts(
            self.variants,
            np.where(found, other.missing_share[places], self.missing_share),
            np.where(found, other.alleles[places], self.alleles),
            np.where(found, other.minor_alleles[places], self.minor_alleles),
        )

    def rarer_than(self, frequency: float | None) -> Mask:
        if not frequency:
            return np.zeros(len(self.variants), bool)
        return self.minor_alleles < (frequency - tolerances.GUARD) * self.alleles

    def fewer_than(self, count: float | None) -> Mask:
        if not count:
            return np.zeros(len(self.variants), bool)
        return self.minor_alleles < count * (1 - tolerances.GUARD)


@dataclass(frozen=True)
class FeatureFilter:
    maf: float | None = None
    mac: float | None = None
    geno: float | None = None
    irregular: AlleleCounts | None = None  # the variants whose moments would mislead
    coded_maf: float | None = None

    def guarded(self, maf: float | None) -> "FeatureFilter":
        """A tuple scan's guard is against rare values as they are scored, whatever they mean."""
        return replace(self, coded_maf=maf)

    def status(
        self,
        variants: Ints,
        moments: Moments,
        samples: int,
        explained: Mask | bool = False,
        keep_constant: bool = False,
    ) -> Ints:
        """`explained` marks the features that lie in the span of the covariates."""
        coded = AlleleCounts.as_coded(variants, moments, samples)
        counts = coded.corrected_by(self.irregular) if self.irregular else coded
        too_rare = counts.rarer_than(self.maf) | coded.rarer_than(self.coded_maf)
        too_few = counts.fewer_than(self.mac)
        constant = moments.spread == 0
        if keep_constant:
            constant &= too_rare | too_few
        failures = [
            counts.missing_share > (1 if self.geno is None else self.geno) + tolerances.GUARD,
            moments.present == 0,
            constant,
            too_rare,
            too_few,
            explained,
        ]
        return np.select(failures, range(1, len(failures) + 1), USABLE)


def count_dropped(status: Ints) -> dict[str, int]:
    counts = np.bincount(status, minlength=len(DROP_REASONS) + 1)
    return dict(zip(DROP_REASONS, counts[1:].tolist(), strict=True))


@dataclass(frozen=True)
class Inheritance:
    """Of all of a source's variants and samples."""

    kinds: Ints  # of each variant's chromosome
    further_alleles: Mask  # the variants that share a record with the one before
    males: Mask
    autosome_ploidy: int

    @classmethod
    def of(cls, source: Source, chromosomes: pl.Series, chr_set: int | None) -> "Inheritance":
        kinds = chromosome_kinds(chromosomes, chr_set)
        if not source.coding.genotypes:
            kinds[:] = Kind.UNPLACED
        further_alleles = np.zeros(len(kinds), bool)
        further_alleles[list(source.further_alleles)] = True
        males = np.zeros(source.samples.count, bool)
        if source.samples.sex:
            males = np.array(source.samples.sex) == MALE
        haploid = chr_set is not None and chr_set < 0
        return cls(kinds, further_alleles, males, HAPLOID if haploid else DIPLOID)

    @property
    def records(self) -> Ints:
        """A number for each variant, which the alleles of one record share."""
        return np.cumsum(~self.further_alleles)

    def ploidies(self, kind: Kind) -> Ints:
        """How many alleles each sample's call adds to a frequency."""
        if kind == Kind.X and self.autosome_ploidy == DIPLOID:
            return np.where(self.males, HAPLOID, DIPLOID)
        if kind == Kind.Y and self.males.any():
            return np.where(self.males, HAPLOID, 0)
        ploidy = HAPLOID if kind in (Kind.Y, Kind.MT) else self.autosome_ploidy
        return np.full(len(self.males), ploidy)

    def should_have_calls(self, kind: Kind) -> Mask:
        """The samples for which no call is a missing call."""
        return self.males if kind == Kind.Y else np.ones(len(self.males), bool)

    def notify_of_unknown_males(self, variants: Ints, label: str, notify: Notify) -> None:
        if not self.males.any() and (self.kinds[variants] == Kind.Y).any():
            notify(
                Code.CHROMOSOMES,
                f"{label} names no sample as male, so {mention('geno')} and {mention('mind')} "
                "count no missing call on Y.",
            )


def irregular_variants(inheritance: Inheritance, candidates: Ints) -> Ints:
    """The candidates that need counting here, with the other alleles of their records."""
    kinds = [kind for kind in Kind if (inheritance.ploidies(kind) != DIPLOID).any()]
    irregular = np.isin(inheritance.kinds, kinds) | inheritance.further_alleles
    irregular[:-1] |= inheritance.further_alleles[1:]
    variants = np.flatnonzero(irregular)
    records = inheritance.records
    return variants[np.isin(records[variants], records[candidates], kind="table")]


def _totals(reader: FeatureReader, variants: Ints, threads: Threads) -> Floats:
    """Two rows: each variant's calls, and its copies of A1."""
    return np.hstack(threads.map(reader.totals, chunked(variants, reader.totals_step)))


def _count_kind(
    kind: Kind, variants: Ints, inheritance: Inheritance, reader: FeatureReader, threads: Threads
) -> Floats:
    """Three rows: the share of missing calls, the alleles that were seen, and those that are A1."""
    ploidies = inheritance.ploidies(kind)[reader.samples]
    calls, alleles, a1_alleles = np.zeros((3, len(variants)))
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        carriers = replace(reader, samples=reader.samples[ploidies == ploidy])
        present, copies = _totals(carriers, variants, threads)
        calls += present
        alleles += ploidy * present
        a1_alleles += ploidy * copies / DIPLOID
    expected = inheritance.should_have_calls(kind)[reader.samples].sum()
    missing_share = 1 - calls / expected if expected else np.zeros(len(variants))
    return np.array([missing_share, alleles, a1_alleles])


def _minor_alleles(records: Ints, alleles: Floats, a1_alleles: Floats) -> Floats:
    """For each variant, the alleles of its record that are not the commonest one."""
    _, starts, record_of = np.unique(records, return_index=True, return_inverse=True)
    all_alts = np.add.reduceat(a1_alleles, starts)[record_of]
    commonest_alt = np.maximum.reduceat(a1_alleles, starts)[record_of]
    return np.minimum(all_alts, alleles - commonest_alt)


def count_alleles(
    variants: Ints, inheritance: Inheritance, reader: FeatureReader, threads: Threads
) -> AlleleCounts:
    """Counts the irregular `variants` in the reader's samples."""
    kinds = inheritance.kinds[variants]
    counted = np.empty((3, len(variants)))
    for kind in map(Kind, np.unique(kinds).tolist()):
        chosen = kinds == kind
        counted[:, chosen] = _count_kind(kind, variants[chosen], inheritance, reader, threads)
    missing_share, alleles, a1_alleles = counted
    minor = _minor_alleles(inheritance.records[variants], alleles, a1_alleles)
    return AlleleCounts(variants, missing_share, alleles, minor)
