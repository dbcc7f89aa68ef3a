"""What scans and selection know of a null model.

A null model is fitted to the traits once, without any feature. It offers working residuals, which
the kernels scan as if they were the traits, and an exact test of any feature or product.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from enum import Flag, auto
from pathlib import Path
from typing import Protocol

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.tails import omnibus_log10p, two_sided_log10p


class Detail(Flag):
    """What an exact test is to give beyond its P values, since each costs time."""

    NONE = 0
    EFFECTS = auto()  # effects that are fit to be written, which for a binary trait takes a refit
    DIAGNOSIS = auto()  # the robust P, and each sample's share
    EVERYTHING = EFFECTS | DIAGNOSIS


@dataclass(frozen=True)
class ExactTests:
    """A row for each tested term. One that its lower-order terms explain entirely has NaN."""

    r2: Floats  # the joint test's statistic, as a share: it orders the terms as P does
    p: Floats  # of the joint test
    log10p: Floats  # -log10 P, finite where P underflows
    effects: Floats  # terms x traits, in their units, for the product of standardized members
    errors: Floats  # terms x traits
    correlations: Floats  # terms x traits x traits, of the effects
    statistics: Floats  # terms x (traits + 1): each trait's own t or z, and their first axis's
    freedom: Floats | float  # of those statistics; infinite where they are normal
    robust_p: Floats | None = None  # the joint test with sandwich errors
    sample_shares: Floats | None = None  # terms x samples: their parts of the joint statistic

    @property
    def covariance(self) -> Floats:
        return self.correlations * self.errors[:, :, None] * self.errors[:, None, :]

    def trait_log10p(self) -> Floats:
        return two_sided_log10p(self.statistics, self.freedom)[:, :-1]

    def omnibus(self) -> Floats:
        """-log10 P of the omnibus test."""
        singles = two_sided_log10p(self.statistics, self.freedom)
        return omnibus_log10p(self.log10p, singles[:, -1], singles[:, :-1])


class SumTest(Protocol):
    """Tests single features from a few sums, which the kernels take from the packed calls."""

    @property
    def columns(self) -> Floats:
        """Samples x what a standardized feature is summed against. It need not be centred."""

    @property
    def weights(self) -> Floats:
        """Samples x what the same feature's square is summed against. There may be none."""

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
        """The tests, and which of them `exact_tests` must do again."""


class RowSolver(Protocol):
    """Of a model whose `exact_tests` are only calibrated, since a truly exact one is so dear."""

    @property
    def ratios(self) -> tuple[float, float]:
        """The least and the most by which solving changed a statistic, among some random rows."""

    @property
    def count(self) -> int:
        """Of the rows that have been solved."""

    @property
    def room(self) -> Callable[[], AbstractContextManager[None]]:
        """Sets aside the memory that solving takes."""

    def solve(self, members: Ints) -> None:
        """From now on the model gives these rows their solved tests, through `for_rows`."""

    def known(self, members: Ints) -> dict[int, ExactTests]:
        """Of those rows that have been solved, by their places."""

    def test_of(self, feature: Floats) -> ExactTests:
        """Of one standardized feature from anywhere, under the whole genome's kinship."""


class NullModel(Protocol):
    """It pickles, so that Dask workers can have it."""

    @property
    def residuals(self) -> Design:
        """The working residuals, with the covariates that a feature is adjusted for."""

    @property
    def directions(self) -> Floats:
        """For the kernels: each trait's own test and the first axis's, on the residuals' basis."""

    @property
    def filter(self) -> "NullModel":
        """The linear model of the working residuals, whose test the kernels compute."""

    @property
    def is_linear(self) -> bool:
        """Whether the filter's test is the exact one, so that nothing needs a refit."""

    @property
    def sum_test(self) -> SumTest | None:
        """A faster way to test single features, if the model has one."""

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""

    @property
    def findings(self) -> Summary:
        """What the summary says of the fit."""

    @property
    def held_copies(self) -> int:
        """How many vectors over the samples an exact test holds for each term, at most."""

    @property
    def solver(self) -> RowSolver | None: ...

    def for_rows(self, members: Ints) -> "NullModel":
        """The model to test just these rows with, in this order: as a rule itself."""

    def split(self, variants: Ints) -> list[tuple[Ints, "NullModel"]]:
        """Places in `variants`, and the model that tests those: as a rule all, and itself."""

    def can_test(self, terms: int = 1) -> bool:
        """Whether there are samples enough for a joint test beside this many fitted terms."""

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        """P and -log10 P from the exact test's R2, for the last of so many fitted terms."""

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        """Tests each product after all its lower-order terms.

        `members` is terms x order x samples, standardized. An order of 1 tests single features.
        """

    def null_draw(self, rng: "np.random.Generator") -> "NullModel":
        """The same model with traits on which no feature has an effect."""

    def conditioned_on(self, features: Floats) -> "NullModel":
        """The model in which features are also adjusted for these, given as samples x features."""
