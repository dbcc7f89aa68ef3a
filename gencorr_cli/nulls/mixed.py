"""The mixed model: complete numeric traits in samples whose kinship makes them alike.

Rotated by the kinship's eigenvectors, each independent combination of the traits is a weighted
regression. So the precision operator is one rotation, which all traits share, and their weights.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.joint_tails import ChiSquareTail, PillaiTail, Tail
from gencorr_cli.nulls.null_model import FEWEST_LEFT_WHEN_TYPED, Cost, Detail, Scores
from gencorr_cli.nulls.rotated import Columns, Regressions, RotatedTraits
from gencorr_cli.nulls.rotation import Rotation
from gencorr_cli.nulls.score_test import is_independent, of_combinations
from gencorr_cli.stats.design import Design, extend_basis, residualize, standardize
from gencorr_cli.stats.low_rank import symmetric_power
from gencorr_cli.stats.rowwise import split_covariance
from gencorr_cli.stats.tails import first_axes
from gencorr_cli.stats.variance_components import Components

HELD_COPIES = 6


@dataclass(frozen=True)
class Fit:
    """The traits and their covariance, in the coordinates that make both simple."""

    rotation: Rotation
    eigenvalues: Floats
    components: Components
    traits: Floats  # rotated rows x independent combinations
    loadings: Floats  # combinations x the user's traits, in their units

    @property
    def combinations(self) -> RotatedTraits:
        each = Regressions.of(self.traits.T[:, None], self.components.shares, self.eigenvalues)
        return RotatedTraits(self.rotation, (each,))

    def working_residuals(self, combinations: RotatedTraits) -> Floats:
        """Samples x combinations: the traits less the covariates' fit and the genetic values."""
        return self.rotation.back(combinations.residuals).T * self.components.residual_shares


def _design(
    fit: Fit, combinations: RotatedTraits, covariates: Floats, independent: tuple[int, ...]
) -> Design:
    residuals = fit.working_residuals(combinations)
    residuals = residualize(residuals - residuals.mean(axis=0), covariates)
    basis, _ = np.linalg.qr(residuals)
    traits = standardize(residuals @ fit.loadings)
    return Design(traits, covariates, np.ascontiguousarray(basis), independent)


def mixed_by(matrix: Floats, by_trait: Floats) -> Floats:
    """Combines the traits, which are the second axis of `by_trait`, by each row of `matrix`."""
    flat = by_trait.reshape(*by_trait.shape[:2], math.prod(by_trait.shape[2:]))
    return np.reshape(matrix @ flat, by_trait.shape)


@dataclass(frozen=True)
class MixedModel:
    fit: Fit
    combinations: RotatedTraits
    residuals: Design
    # In some of the samples, the combinations need not have the covariance that was fitted.
    is_rescaled: bool = False

    @classmethod
    def of(cls, fit: Fit, linear: Design) -> "MixedModel":
        """`linear` is the design of the same traits and covariates without the kinship."""
        combinations = fit.combinations
        design = _design(fit, combinations, linear.covariates, linear.independent_traits)
        return cls(fit, combinations, design)

    @property
    def directions(self) -> Floats:
        fit = self.fit
        weights = 1 / fit.components.variances(fit.eigenvalues)
        information = fit.eigenvalues @ weights + weights.sum(axis=0)
        covariance = (fit.loadings.T / information) @ fit.loadings
        errors, correlations = split_covariance(covariance)
        singles = (self.combinations.residuals.T / information) @ (fit.loadings / errors)
        singles = np.column_stack([singles, singles @ first_axes(correlations)])
        return self.residuals.directions(fit.rotation.back(singles.T).T)

    @property
    def tail(self) -> Tail:
        rotated_rows, count = self.fit.traits.shape
        if self.is_rescaled:
            return PillaiTail(count, self.combinations.freedom)
        return ChiSquareTail(count, rotated_rows)

    @property
    def classes(self) -> dict[int, Floats]:
        return {}

    @property
    def sum_test(self) -> None:
        return None

    @property
    def paths(self) -> list[Path]:
        return self.fit.rotation.paths

    @property
    def cost(self) -> Cost:
        return Cost(HELD_COPIES, matrices=1)

    def scores(self, block: Block, detail: Detail) -> Scores:
        """Of the independent combinations."""
        combinations, adjusted = self.combinations, block.adjusted
        columns = Columns.of(block, self.fit.rotation)
        z, units = combinations.scores(columns)
        if not self.is_rescaled:
            z, units = combinations.beside_uncovered(z, units)
        tested_z, tested_units = z[:, :, adjusted:], units[:, :, adjusted:, adjusted:]
        terms = combinations.by_sample(columns, z, units) if Detail.DIAGNOSIS in detail else None
        covariance = combinations.covariance if self.is_rescaled else None
        estimates = of_combinations(tested_z, tested_units, self.fit.loadings, covariance)
        if covariance is not None:
            whitening = symmetric_power(covariance, -0.5)
            tested_z = mixed_by(whitening, tested_z)
            terms = None if terms is None else mixed_by(whitening, terms)
        if terms is not None:
            terms = terms.reshape(len(z), z.shape[1] * block.width, terms.shape[3])
        return Scores(tested_z, is_independent(tested_units), estimates, by_sample=terms)

    def among(self, typed: Mask) -> "MixedModel | None":
        combinations = self.combinations.among(typed)
        if combinations.freedom < combinations.count + FEWEST_LEFT_WHEN_TYPED:
            return None
        return replace(self, combinations=combinations, is_rescaled=True)

    def without(self, linked: Floats) -> "MixedModel":
        rotated = self.fit.rotation.forward(linked)
        return replace(self, combinations=self.combinations.without(rotated))

    def null_draw(self, rng: "np.random.Generator") -> "MixedModel":
        """Shuffles the samples once they are uncorrelated, which keeps the traits' tails."""
        before = self.residuals
        drawn = self.combinations.shuffled(rng.permutation(before.samples))
        # Fitting leaves the real traits with a covariance of exactly 1, so a draw must have it.
        left, _, right = np.linalg.svd(drawn, full_matrices=False)
        combinations = self.combinations.with_noise(np.sqrt(drawn.shape[1]) * (left @ right))
        design = _design(self.fit, combinations, before.covariates, before.independent_traits)
        return MixedModel(self.fit, combinations, design)

    def conditioned_on(self, features: Floats) -> "MixedModel":
        fit, before = self.fit, self.residuals
        added, _ = extend_basis(before.covariates, features)
        given = self.combinations.given(fit.rotation.forward(added.T))
        covariates = np.hstack([before.covariates, added])
        design = _design(fit, given, covariates, before.independent_traits)
        # As in the linear model, the residuals keep the scale that they had.
        now, then = (fit.working_residuals(x) @ fit.loadings for x in (given, self.combinations))
        scale = before.traits.std(axis=0, ddof=1) * now.std(axis=0) / then.std(axis=0)
        return MixedModel(fit, given, replace(design, traits=design.traits * scale))
