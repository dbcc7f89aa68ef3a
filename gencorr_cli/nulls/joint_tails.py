"""From the joint statistic of all traits and tested columns to its P, in three ways."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.kernels import Kernel
from gencorr_cli.stats.tails import UNDERFLOWING, chi_square_tail, joint_p
from gencorr_cli.stats.wilks import wilks_p

# A chi-square that is kept as a share of the samples can exceed 1.
LARGEST_R2, HALVINGS = 256.0, 50
# Of the 1 - R2 that chance leaves.
TRUSTED_SHARE = 0.3


@dataclass(frozen=True)
class Joint:
    """An entry for each row."""

    shares: Floats  # rows x tested columns x tested columns; the trace is the statistic's share
    degrees: Ints  # of freedom, which is 0 where nothing can be tested
    rank: Ints  # of the tested columns
    adjusted: Ints | int  # the rank of the adjusted ones

    @property
    def r2(self) -> Floats:
        return np.where(self.degrees > 0, np.trace(self.shares, axis1=1, axis2=2), np.nan)

    @property
    def traits(self) -> Ints:
        """How many have a test."""
        return -(-self.degrees // np.maximum(self.rank, 1))


@dataclass(frozen=True)
class Tail(ABC):
    """A statistic is kept as a share of `freedom`, which makes it an R2. P comes with -log10 P."""

    traits: int  # in the joint test
    freedom: int  # the samples, less the intercept and the covariates

    @abstractmethod
    def of_rows(self, joint: Joint) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def of_one_column(self, r2: Floats, adjusted: int, kernel: Kernel) -> tuple[Floats, Floats]:
        """For rows in which every trait has a test, and all the `adjusted` columns count."""

    def comparable_r2(self, joint: Joint, p: Floats) -> Floats:
        """Of one column. Where a trait had no test, the R2 that would give its P with all."""
        r2, lacking = joint.r2, (joint.degrees < self.traits) & (p > UNDERFLOWING)
        r2[lacking] = self._r2_at(p[lacking], 0)
        return r2

    @abstractmethod
    def _r2_at(self, p: Floats, adjusted: int) -> Floats:
        """For a P that does not underflow."""

    def r2_at(self, log10p: Floats, adjusted: int, kernel: Kernel) -> Floats:
        """The R2 to which `of_one_column` gives each -log10 P."""
        r2 = self._r2_at(np.maximum(10**-log10p, UNDERFLOWING), adjusted)
        far = log10p > -np.log10(UNDERFLOWING)
        low, high = r2[far], np.full(far.sum(), LARGEST_R2)
        for _ in range(HALVINGS if far.any() else 0):
            middle = (low + high) / 2
            is_short = self.of_one_column(middle, adjusted, kernel)[1] < log10p[far]
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        r2[far] = low
        return r2


class WilksTail(Tail):
    """MANOVA: the traits' covariance is estimated again after the adjusted columns.

    For one column, the test of Wilks' lambda is the F test of R2.
    """

    def of_rows(self, joint: Joint) -> tuple[Floats, Floats]:
        explained = np.linalg.eigvalsh(joint.shares).clip(0, 1 - np.finfo(float).eps)
        left = self.freedom - joint.adjusted - joint.rank
        return wilks_p(np.log1p(-explained).sum(axis=1), joint.traits, joint.rank, left)

    def of_one_column(self, r2: Floats, adjusted: int, kernel: Kernel) -> tuple[Floats, Floats]:
        return kernel.joint_p(r2, self.traits, self.freedom - adjusted - self.traits)

    def _r2_at(self, p: Floats, adjusted: int) -> Floats:
        from scipy.special import betaincinv

        left = self.freedom - adjusted - self.traits
        return np.asarray(1 - betaincinv(left / 2, self.traits / 2, p))

    def comparable_r2(self, joint: Joint, p: Floats) -> Floats:
        """As the kernels have it."""
        return joint.r2.clip(0, 1)


class PillaiTail(Tail):
    """For numeric traits whose variances were estimated once.

    Traits that have their own gaps or weights have only an approximate R2. Near 1 a small error of
    it would take P to 0, so from some point on the logarithm of 1 - R2 follows its tangent.
    """

    @property
    def _trusted_left(self) -> float:
        """The least 1 - R2 that is taken as it is."""
        return TRUSTED_SHARE * max(1 - self.traits / self.freedom, TRUSTED_SHARE)

    def _tempered(self, r2: Floats) -> Floats:
        if self.traits == 1:
            return r2
        least = self._trusted_left
        beyond = np.maximum(r2 - (1 - least), 0)
        return np.where(beyond > 0, 1 - least * np.exp(-beyond / least), r2)

    def _untempered(self, left: Floats) -> Floats:
        """The R2 that leaves so much once it is tempered."""
        least = self._trusted_left
        on_tangent = 1 - least - least * np.log(np.maximum(left, UNDERFLOWING) / least)
        return np.where((left < least) & (self.traits > 1), on_tangent, 1 - left)

    def of_rows(self, joint: Joint) -> tuple[Floats, Floats]:
        fewer = np.maximum(np.minimum(joint.traits, joint.rank), 1)
        r2 = self._tempered(joint.r2 / fewer)
        return joint_p(r2, joint.degrees, fewer * self.freedom - joint.degrees)

    def of_one_column(self, r2: Floats, adjusted: int, kernel: Kernel) -> tuple[Floats, Floats]:
        return joint_p(self._tempered(r2), self.traits, self.freedom - self.traits)

    def _r2_at(self, p: Floats, adjusted: int) -> Floats:
        from scipy.special import betaincinv

        return self._untempered(betaincinv((self.freedom - self.traits) / 2, self.traits / 2, p))


class ChiSquareTail(Tail):
    """The variances are taken as known."""

    def of_rows(self, joint: Joint) -> tuple[Floats, Floats]:
        return chi_square_tail(joint.r2 * self.freedom, joint.degrees)

    def of_one_column(self, r2: Floats, adjusted: int, kernel: Kernel) -> tuple[Floats, Floats]:
        return chi_square_tail(r2 * self.freedom, self.traits)

    def _r2_at(self, p: Floats, adjusted: int) -> Floats:
        from scipy.special import chdtri

        return np.asarray(chdtri(self.traits, p) / self.freedom)
