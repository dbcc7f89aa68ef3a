"""The filters that need a feature's values: missing calls, frequency and variance."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.inputs.samples import DIPLOID
from gencorr_cli.kernels.features import Moments
from gencorr_cli.stats import tolerances

# A feature's status is USABLE, or its reason's place here plus one. Work folders store it.
DROP_REASONS = ("geno", "no_calls", "constant", "maf", "mac", "explained_by_covariates")
USABLE, OVER_GENO, EXPLAINED = 0, 1, 6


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
        return np.select(failures, range(1, len(DROP_REASONS) + 1), USABLE)


def count_dropped(status: Ints) -> dict[str, int]:
    counts = np.bincount(status, minlength=len(DROP_REASONS) + 1)
    return dict(zip(DROP_REASONS, counts[1:].tolist(), strict=True))
