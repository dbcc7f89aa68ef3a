"""What a null model offers, and what a test under it gives.

A null model is fitted to the traits once, without any feature. It has residuals, which the kernels
scan as if they were the traits, and a precision operator P: the inverse of the traits' covariance,
after the covariates. For any columns X, that gives the scores X'Py and their variance X'PX.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.joint_tails import Tail
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.tails import omnibus_log10p, wald_log10p

# The degrees of freedom that a row's typed samples must leave, beside one for each trait.
FEWEST_LEFT_WHEN_TYPED = 4


def _with_rows(whole: Any, shape: tuple[int, ...], places: Ints, part: Any) -> Any:
    """`whole` may be anything that broadcasts to this shape."""
    changed = np.array(np.broadcast_to(whole, shape))
    changed[places] = part
    return changed


class Detail(Flag):
    """What a test is to give beyond its P values, since each costs time."""

    NONE = 0
    EFFECTS = auto()  # effects that are fit to be written, which for a binary trait takes a refit
    DIAGNOSIS = auto()  # the robust P, and each sample's share
    EVERYTHING = EFFECTS | DIAGNOSIS


@dataclass(frozen=True)
class Estimates:
    """What the tested columns do to each of the user's traits. What has no test is NaN."""

    effects: Floats  # rows x traits x tested columns, each given the others
    errors: Floats
    correlations: Floats  # rows x traits x traits, of the effects
    # Rows x (traits + 1): each trait's own t or z, and their first axis's. For several columns it
    # is the root of Wald's statistic, with `ranks` degrees of freedom.
    statistics: Floats
    freedom: Floats | float = np.inf  # of the errors; infinite where the statistics are normal
    ranks: Ints | int = 1

    def log10p(self) -> Floats:
        """Of the statistics."""
        return wald_log10p(self.statistics, self.ranks, self.freedom)

    def in_units(self, units: Floats) -> "Estimates":
        """`units` multiply the effects, with which they broadcast."""
        return replace(self, effects=self.effects * units, errors=self.errors * np.abs(units))

    def with_rows(self, places: Ints, other: "Estimates") -> "Estimates":
        """With the rows of `other` at these places."""
        shape, correlations = self.statistics.shape, self.correlations
        # Those that all rows share are not copied for each, since the traits may be thousands.
        if correlations.strides[0]:
            correlations = _with_rows(correlations, correlations.shape, places, other.correlations)
        return Estimates(
            _with_rows(self.effects, self.effects.shape, places, other.effects),
            _with_rows(self.errors, self.errors.shape, places, other.errors),
            correlations,
            _with_rows(self.statistics, shape, places, other.statistics),
            _with_rows(self.freedom, shape, places, other.freedom),
            _with_rows(self.ranks, shape, places, other.ranks),
        )

    def __getitem__(self, rows: Ints) -> "Estimates":
        shape = self.statistics.shape
        freedom, ranks = (np.broadcast_to(x, shape)[rows] for x in (self.freedom, self.ranks))
        parts = self.effects, self.errors, self.correlations, self.statistics
        effects, errors, correlations, statistics = (part[rows] for part in parts)
        return Estimates(effects, errors, correlations, statistics, freedom, ranks)

    def with_matched_errors(self) -> "Estimates":
        """Of one tested column: the errors over which the effects give the statistics."""
        sizes = np.abs(self.statistics[:, :-1, None])
        can_match = (sizes > 0) & (self.effects != 0)
        matched = np.abs(self.effects) / np.where(can_match, sizes, 1)
        return replace(self, errors=np.where(can_match, matched, self.errors))


@dataclass(frozen=True)
class Tests:
    """An entry for each row. One whose adjusted columns explain the tested ones has NaN."""

    # Orders the rows as P does. For one tested column it is the joint test's statistic as a share,
    # R2. Wider rows differ in their degrees of freedom, so for them it is -log10 P.
    strength: Floats
    p: Floats  # of the joint test
    log10p: Floats  # -log10 P, finite where P underflows
    degrees: Ints  # of freedom
    estimates: Estimates
    robust_p: Floats | None = None  # the joint test with sandwich errors
    sample_shares: Floats | None = None  # rows x samples: their parts of the joint statistic

    def ranks(self, traits: int) -> Ints:
        """How many of each row's tested columns count, in a joint test of so many traits."""
        return -(-self.degrees // traits)

    def omnibus(self) -> Floats:
        """-log10 P of the omnibus test."""
        singles = self.estimates.log10p()
        return omnibus_log10p(self.log10p, singles[:, -1], singles[:, :-1])

    def __getitem__(self, rows: Ints) -> "Tests":
        parts: dict[str, Any] = {
            name: x if x is None else x[rows] for name, x in vars(self).items()
        }
        return replace(self, **parts)

    def with_rows(self, places: Ints, other: "Tests") -> "Tests":
        """With the rows of `other` at these places. If it has no diagnosis, this one's stays."""
        changed: dict[str, Any] = {"estimates": self.estimates.with_rows(places, other.estimates)}
        for name in ("strength", "p", "log10p", "degrees", "robust_p", "sample_shares"):
            own, new = getattr(self, name), getattr(other, name)
            if own is not None and new is not None:
                changed[name] = _with_rows(own, own.shape, places, new)
        return replace(self, **changed)

    @classmethod
    def none_made(cls) -> "Tests":
        """For `with_rows`, where a row cannot be tested."""
        nothing = np.array(np.nan)
        estimates = Estimates(nothing, nothing, np.array(0.0), nothing)
        return cls(nothing, nothing, nothing, np.array(0), estimates, nothing, nothing)


# Takes what a caller wants from the tests, with the rows first.
Pick = Callable[[Tests], Floats]


@dataclass(frozen=True)
class Scores:
    """The tested columns' scores after the adjusted ones, each over its own standard error.

    The traits are those of the joint test, and may be combinations of the user's.
    """

    z: Floats  # rows x traits x tested columns
    testable: Mask  # of each z; one that is not is 0
    estimates: Estimates
    covariance: Floats | None = None  # rows x all z x all z; None if they are independent
    from_relatives: Floats | None = None  # its genetic part, which no sample's noise shows
    adjusted: Ints | int = 0  # the rank of the adjusted columns
    by_sample: Floats | None = None  # for a diagnosis, rows x all z x samples: the terms of each z


@dataclass(frozen=True)
class Cost:
    """What a model's tests take, which is all that a plan needs to know of it."""

    copies: int  # vectors over the samples that are held for each column, at most
    matrices: int = 0  # of samples x samples, by which each column is multiplied
    in_kernels: bool = False  # whether the kernels' R2 of a product is the test's own


class SumTest(Protocol):
    """Tests single features from a few sums, which the kernels take from the packed calls."""

    @property
    def columns(self) -> Floats:
        """Samples x what a standardized feature is summed against. It need not be centred."""

    @property
    def weights(self) -> Floats:
        """Samples x what the same feature's square is summed against. There may be none."""

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[Tests, Mask]:
        """The tests, and which of them the score test must do again."""


class Scoring(Protocol):
    """What the score test needs of a null model."""

    def scores(self, block: Block, detail: Detail) -> Scores:
        """Applies the precision operator to the block's columns."""

    @property
    def tail(self) -> Tail:
        """The distribution of the joint statistic."""


class NullModel(Scoring, Protocol):
    """It pickles, so that Dask workers can have it."""

    @property
    def residuals(self) -> Design:
        """The working residuals, with the covariates that a feature is adjusted for."""

    @property
    def directions(self) -> Floats:
        """For the kernels: each trait's own test and the first axis's, on the residuals' basis."""

    @property
    def classes(self) -> dict[int, Floats]:
        """Of each binary trait by its place: 1 for a case, 0 for a control, NaN in a gap."""

    @property
    def sum_test(self) -> SumTest | None:
        """A faster way to test single features, if the model has one."""

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""

    @property
    def cost(self) -> Cost: ...

    def null_draw(self, rng: "np.random.Generator") -> "NullModel":
        """The same model with traits on which no feature has an effect."""

    def conditioned_on(self, features: Floats) -> "NullModel":
        """The model in which features are also adjusted for these, given as samples x features."""

    def among(self, typed: Mask) -> Scoring | None:
        """In these samples, and with the traits' covariance in them. None if they are too few."""

    def without(self, linked: Floats) -> "NullModel":
        """To test under the kinship less linked' linked. The variances and `residuals` stay."""
