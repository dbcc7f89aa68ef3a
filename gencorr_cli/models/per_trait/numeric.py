"""A numeric trait: linear regression in the samples that have it, with or without a kinship."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.per_trait.trait import Score, Terms, Trait, known, weighted_basis
from gencorr_cli.models.protocol import Detail
from gencorr_cli.stats.design import standardize
from gencorr_cli.stats.tails import unexplained_share


def error_factors(z: Floats, squares_left: Floats, freedom: Floats) -> Floats:
    """What turns a score test's error into that of least squares, which also fits the term.

    `squares_left` are the weighted squares that the term may explain.
    """
    unexplained = squares_left * unexplained_share(np.square(z) / squares_left)
    return np.asarray(np.sqrt(unexplained / freedom))


@dataclass(frozen=True)
class NumericTrait(Trait):
    unit: float  # the trait's own units in one of the working values

    @classmethod
    def of(cls, values: Floats, covariates: Floats) -> "NumericTrait":
        """Not yet fitted. `covariates` are in rows, and `values` has NaN in its gaps."""
        present = ~np.isnan(values)
        working = np.zeros(len(values))
        working[present] = standardize(values[present])
        centred = values[present] - values[present].mean()
        unit = float((centred / (present.sum() - 1)) @ working[present])
        weights = present.astype(np.float64)
        return cls(working, weights, weighted_basis(covariates, weights), None, unit)

    def with_noise_variance(self, variance: float) -> Self:
        factor = 1 / (variance * self.weights.max())
        return replace(self, weights=self.weights * factor, basis=self.basis / np.sqrt(factor))

    @property
    def unexplained_variance(self) -> float:
        """Without a kinship."""
        return float(np.square(self.residuals / self.weights.max()).sum() / max(self.freedom, 1))

    def refitted(self) -> Self:
        if not self.is_unrelated:
            return self
        return self.with_noise_variance(max(self.unexplained_variance, np.finfo(float).eps ** 2))

    def redrawn(self, noise: Floats, genetic: Floats) -> Self:
        return replace(self, working=noise * self.deviations + genetic * self.present).refitted()

    def normal_noise(self, rng: "np.random.Generator") -> Floats:
        return np.where(self.present, self.standardized_noise(self.residuals), np.nan)

    def score(self, terms: Terms, detail: Detail) -> Score:
        found = self.project(terms, detail)
        information = known(found.information * self.factor)
        errors = 1 / np.sqrt(information)
        freedom = np.full(len(errors), np.inf)
        if self.is_unrelated:
            freedom = known(self.freedom - found.independent.sum(axis=1).astype(np.float64))
            squares_left = known(self.freedom - found.explained)
            errors *= error_factors(found.score * errors, squares_left, freedom)
        effects = found.score / information
        return Score(
            found.score,
            found.information * self.factor,
            found.left * self.roots * np.sqrt(self.factor).reshape(-1, 1),
            found.genetic,
            effects * self.unit,
            errors * self.unit,
            effects / errors,
            freedom,
            None if found.residuals is None else self.standardized_noise(found.residuals),
        )
