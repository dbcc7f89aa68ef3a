"""The linear model: unrelated samples, and complete numeric traits regressed on the covariates.

Its precision operator only takes the covariates out, and is the same for every trait.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.joint_tails import Tail, WilksTail
from gencorr_cli.nulls.null_model import (
    FEWEST_LEFT_WHEN_TYPED,
    Cost,
    Detail,
    Estimates,
    Scores,
    SumTest,
    Tests,
)
from gencorr_cli.nulls.score_test import (
    as_one_statistic,
    is_independent,
    known,
    least_lengths,
    orthonormal,
    slopes_and_errors,
)
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis, residualize
from gencorr_cli.stats.rowwise import (
    row_products,
    row_squares,
    split_covariance,
    stacked_products,
    turned,
)
from gencorr_cli.stats.tails import first_axes, unexplained_share

# A column, and what the test makes of it.
IN_KERNELS = Cost(copies=4, in_kernels=True)


@dataclass(frozen=True)
class LinearModel:
    residuals: Design
    units: Floats | float = 1.0  # each residual's standard deviation, in its trait's units
    cost: Cost = IN_KERNELS

    @classmethod
    def fit(cls, traits: Floats, covariates: Floats | None = None) -> "LinearModel":
        design = Design.build(traits, covariates)
        centred = traits - traits.mean(axis=0)
        units = (centred / (design.samples - 1) * design.traits).sum(axis=0)
        return cls(design, units)

    @cached_property
    def _singles(self) -> Floats:
        """The trait basis x (each trait, and their first axis), standardized."""
        design = self.residuals
        traits = design.trait_basis_rows @ design.traits
        return np.column_stack([traits, traits @ first_axes(design.correlations)])

    @property
    def directions(self) -> Floats:
        return self.residuals.directions(self.residuals.trait_basis @ self._singles)

    @property
    def tail(self) -> Tail:
        traits, left = self.residuals.degrees_of_freedom
        return WilksTail(traits, traits + left)

    @property
    def classes(self) -> dict[int, Floats]:
        return {}

    @property
    def sum_test(self) -> SumTest:
        return LinearSums(self.residuals, self._singles, self.units)

    @property
    def paths(self) -> list[Path]:
        return []

    def _without_covariates(self, values: Floats) -> Floats:
        covariates = self.residuals.covariates
        left: Floats = values - values.mean(axis=2, keepdims=True)
        if covariates.size:
            left -= stacked_products(left, covariates) @ covariates.T
        return left

    def _estimates(self, toward: Floats, left: Floats, units: Floats, width: int) -> Estimates:
        """By least squares. `left` is the traits' products after the adjusted columns."""
        singles = self._singles
        independent = is_independent(units)
        freedom = known(self.tail.freedom - independent.sum(axis=1, dtype=float))
        unexplained = singles.T @ (left - toward @ turned(toward)) @ singles
        deviations, correlations = split_covariance(unexplained / freedom[:, None, None])
        own = singles.T @ toward
        effects, errors = slopes_and_errors(own, units[:, None, -width:, -width:])
        testable = independent[:, None, -width:]
        estimates = Estimates(
            effects[:, :-1],
            (errors * deviations[:, :, None])[:, :-1],
            correlations[:, :-1, :-1],
            as_one_statistic(own, testable) / deviations,
            freedom[:, None],
            testable.sum(axis=2),
        )
        return estimates.in_units(np.reshape(self.units, (-1, 1)))

    def _by_sample(self, columns: Floats, slopes: Floats, tested: Floats) -> Floats:
        """What the traits' `slopes` on the columns leave of them, times each tested column."""
        count, width, samples = tested.shape
        # In place, since this is the largest array of a test.
        terms: Floats = np.repeat(-slopes, width, axis=1) @ columns
        by_trait = terms.reshape(count, slopes.shape[1], width, samples)
        by_trait += self.residuals.trait_basis_rows[:, None]
        by_trait *= tested[:, None]
        return terms

    def scores(self, block: Block, detail: Detail) -> Scores:
        """Of the orthonormal basis of the traits."""
        design, adjusted, width = self.residuals, block.adjusted, block.width
        columns = self._without_covariates(block.values)
        whole = stacked_products(block.values, turned(block.values))
        least = least_lengths(np.diagonal(whole, axis1=1, axis2=2), design.samples)
        units = orthonormal(stacked_products(columns, turned(columns)), least)
        independent = is_independent(units)
        sums = turned(units @ stacked_products(columns, design.trait_basis_rows.T))
        on_adjusted, toward = sums[:, :, :adjusted], sums[:, :, adjusted:]
        count, traits, _ = toward.shape
        left = np.eye(traits) - on_adjusted @ turned(on_adjusted)
        within = independent[:, adjusted:, None] * np.eye(width)
        covariance = left[:, :, None, :, None] * within[:, None, :, None, :]

        scale = np.sqrt(self.tail.freedom)
        by_sample = None
        if Detail.DIAGNOSIS in detail:
            slopes = on_adjusted @ units[:, :adjusted]
            by_sample = self._by_sample(columns, slopes, scale * units[:, adjusted:] @ columns)
        return Scores(
            scale * toward,
            np.broadcast_to(independent[:, None, adjusted:], toward.shape),
            self._estimates(toward, left, units, width),
            covariance.reshape(count, traits * width, traits * width),
            adjusted=independent[:, :adjusted].sum(axis=1),
            by_sample=by_sample,
        )

    def null_draw(self, rng: "np.random.Generator") -> "LinearModel":
        return replace(self, residuals=self.residuals.permuted(rng))

    def conditioned_on(self, features: Floats) -> "LinearModel":
        return replace(self, residuals=self.residuals.conditioned_on(features))

    def among(self, typed: Mask) -> "SubsetModel | None":
        design, count = self.residuals, int(typed.sum())
        if count <= FEWEST_LEFT_WHEN_TYPED:
            return None
        covariates, _ = extend_basis(np.empty((count, 0)), design.covariates[typed])
        traits = design.traits[typed]
        traits = residualize(traits - traits.mean(axis=0), covariates)
        spreads = traits.std(axis=0, ddof=1)
        varies = np.square(spreads) > tolerances.SPAN
        subset = Design.of_residuals(traits, covariates, np.where(varies, spreads, np.inf))
        if not varies.any() or subset.degrees_of_freedom[1] < 1:
            return None
        return SubsetModel(
            LinearModel(subset, self.units * np.where(varies, spreads, np.nan)), typed
        )

    def without(self, linked: Floats) -> "LinearModel":
        return self


@dataclass(frozen=True)
class SubsetModel:
    """A linear model of some samples, which takes the columns of all."""

    model: LinearModel
    samples: Mask

    @property
    def tail(self) -> Tail:
        return self.model.tail

    def scores(self, block: Block, detail: Detail) -> Scores:
        subset = Block(block.values.compress(self.samples, axis=2), block.width)
        scores = self.model.scores(subset, detail)
        if scores.by_sample is None:
            return scores
        by_sample = np.zeros((*scores.by_sample.shape[:2], len(self.samples)))
        by_sample[:, :, self.samples] = scores.by_sample
        return replace(scores, by_sample=by_sample)


@dataclass(frozen=True)
class LinearSums:
    """Its tests of single features, from their sums against its columns."""

    design: Design
    singles: Floats  # the trait basis x (each trait, and their first axis)
    units: Floats | float

    @cached_property
    def columns(self) -> Floats:
        return np.hstack([self.design.trait_basis, self.design.covariates])

    @property
    def weights(self) -> Floats:
        return np.empty((self.design.samples, 0))

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[Tests, Mask]:
        samples = self.design.samples
        tested, left = self.design.degrees_of_freedom
        toward = sums[:, :tested]
        length = samples - 1 - row_squares(sums[:, tested:])
        length = np.where(length > tolerances.SPAN * samples, length, np.nan)[:, None]
        r2 = np.minimum(row_squares(toward) / length[:, 0], 1)

        freedom = tested + left - 1 or np.nan
        sizes = np.linalg.norm(self.singles, axis=0)
        slopes = row_products(toward, self.singles) / length
        unexplained = unexplained_share(np.square(slopes / sizes) * length)
        errors = sizes * np.sqrt(unexplained / (length * freedom))
        shape = (len(sums), *self.design.correlations.shape)
        estimates = Estimates(
            (slopes[:, :-1] * self.units)[:, :, None],
            (errors[:, :-1] * self.units)[:, :, None],
            np.broadcast_to(self.design.correlations, shape),
            slopes / errors,
            freedom,
        )
        tests = Tests(r2, *kernel.joint_p(r2, tested, left), np.full(len(r2), tested), estimates)
        return tests, np.zeros(len(sums), bool)
