"""The mixed model: complete numeric traits in samples whose kinship makes them alike.

Rotated by the kinship's eigenvectors, each independent combination of the traits is a weighted
regression. So the precision operator is one rotation, which all traits share, and their weights.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.joint_tails import ChiSquareTail, Tail
from gencorr_cli.nulls.null_model import Cost, Detail, Scores
from gencorr_cli.nulls.rotation import Rotation, distinct_columns
from gencorr_cli.nulls.score_test import (
    is_independent,
    least_lengths,
    of_combinations,
    orthonormal,
    orthonormal_as,
)
from gencorr_cli.stats.design import Design, extend_basis, extend_weighted, residualize, standardize
from gencorr_cli.stats.rowwise import combined, row_squares, split_covariance, turned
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
    # Features that were made covariates after the fit: weightings x features x rotated rows. Each
    # combination has them orthonormal in its weights, and last they come unweighted.
    conditions: Floats | None = None

    @property
    def given(self) -> Floats:
        rows, combinations = self.traits.shape
        return np.empty((combinations + 1, 0, rows)) if self.conditions is None else self.conditions

    def conditioned_on(self, rotated: Floats) -> "Fit":
        """`rotated` is independent features x rotated rows."""
        weightings = np.column_stack([self.weights, np.ones(len(self.traits))]).T
        given = np.array(
            [
                extend_weighted(basis, rotated, weights)
                for basis, weights in zip(self.given, weightings, strict=True)
            ]
        )
        traits = [
            trait - basis.T @ (basis @ (weights * trait))
            for trait, basis, weights in zip(self.traits.T, given, weightings, strict=False)
        ]
        return replace(self, traits=np.column_stack(traits), conditions=given)

    @property
    def weights(self) -> Floats:
        return 1 / self.components.variances(self.eigenvalues)

    def working_residuals(self) -> Floats:
        """Samples x combinations: the traits less the covariates' fit and the genetic values."""
        shrunk = self.traits * self.weights * self.components.residual_shares
        return self.rotation.back(shrunk.T).T


def _design(fit: Fit, covariates: Floats, independent: tuple[int, ...]) -> Design:
    combinations = fit.working_residuals()
    combinations = residualize(combinations - combinations.mean(axis=0), covariates)
    basis, _ = np.linalg.qr(combinations)
    traits = standardize(combinations @ fit.loadings)
    return Design(traits, covariates, np.ascontiguousarray(basis), independent)


def _weighted_products(columns: Floats, fit: Fit) -> Floats:
    """Rows x weightings x columns x columns. The last weighting is all ones."""
    count, width, rotated_rows = columns.shape
    weightings = np.column_stack([fit.weights, np.ones(rotated_rows)])
    products = np.empty((count, weightings.shape[1], width, width))
    for place in range(width):
        with_later = turned((columns[:, place:] * columns[:, place, None]) @ weightings)
        products[:, :, place, place:] = products[:, :, place:, place] = with_later
    if fit.given.size:
        for place, (basis, weighting) in enumerate(zip(fit.given, weightings.T, strict=True)):
            shared = columns @ (basis * weighting).T
            products[:, place] -= shared @ turned(shared)
    return products


def _by_sample(columns: Floats, units: Floats, z: Floats, adjusted: int, fit: Fit) -> Floats:
    """Each sample's term of each score.

    They are taken after the symmetric square root of the covariance has made the samples
    uncorrelated, since that root leaves each value closest to its own sample.
    """
    terms = []
    for place, (weight, trait) in enumerate(zip(fit.weights.T, fit.traits.T, strict=True)):
        root, given = np.sqrt(weight), fit.given[place]
        left = units[:, place] @ (columns - columns @ (given * weight).T @ given) * root
        noise = fit.rotation.back(
            trait * root - combined(z[:, place, :adjusted], left[:, :adjusted])
        )
        for column in range(adjusted, columns.shape[1]):
            terms.append(fit.rotation.back(left[:, column]) * noise)
    return np.stack(terms, axis=1)


@dataclass(frozen=True)
class MixedModel:
    fit: Fit
    residuals: Design

    @classmethod
    def of(cls, fit: Fit, linear: Design) -> "MixedModel":
        """`linear` is the design of the same traits and covariates without the kinship."""
        return cls(fit, _design(fit, linear.covariates, linear.independent_traits))

    @property
    def directions(self) -> Floats:
        fit = self.fit
        weighted = fit.traits * fit.weights
        information = fit.eigenvalues @ fit.weights + fit.weights.sum(axis=0)
        covariance = (fit.loadings.T / information) @ fit.loadings
        errors, correlations = split_covariance(covariance)
        singles = (weighted / information) @ (fit.loadings / errors)
        singles = np.column_stack([singles, singles @ first_axes(correlations)])
        return self.residuals.directions(fit.rotation.back(singles.T).T)

    @property
    def tail(self) -> Tail:
        rotated_rows, combinations = self.fit.traits.shape
        return ChiSquareTail(combinations, rotated_rows)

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
        fit, adjusted = self.fit, block.adjusted
        distinct, places = distinct_columns(block.values)
        least = least_lengths(row_squares(distinct)[places], len(fit.traits))
        distinct -= distinct.mean(axis=1, keepdims=True)
        columns = fit.rotation.forward(distinct)[places]

        products = _weighted_products(columns, fit)
        independent = is_independent(orthonormal(products[:, -1], least))
        units = orthonormal_as(products[:, :-1], independent[:, None])
        sums = turned(columns @ (fit.weights * fit.traits))
        z = (units * sums[:, :, None, :]).sum(axis=3)
        tested_z, tested_units = z[:, :, adjusted:], units[:, :, adjusted:, adjusted:]
        diagnoses = Detail.DIAGNOSIS in detail
        return Scores(
            tested_z,
            is_independent(tested_units),
            of_combinations(tested_z, tested_units, fit.loadings),
            by_sample=_by_sample(columns, units, z, adjusted, fit) if diagnoses else None,
        )

    def null_draw(self, rng: "np.random.Generator") -> "MixedModel":
        """Shuffles the samples once they are uncorrelated, which keeps the traits' tails."""
        fit = self.fit
        root = np.sqrt(fit.weights)
        uncorrelated = fit.rotation.back((fit.traits * root).T)
        shuffled = uncorrelated[:, rng.permutation(uncorrelated.shape[1])]
        drawn = fit.rotation.forward(shuffled).T
        # Fitting leaves the real traits with a covariance of exactly 1, so a draw must have it.
        left, _, right = np.linalg.svd(drawn, full_matrices=False)
        traits = np.sqrt(len(drawn)) * (left @ right) / root
        return MixedModel.of(replace(fit, traits=traits), self.residuals)

    def conditioned_on(self, features: Floats) -> "MixedModel":
        fit, before = self.fit, self.residuals
        added, _ = extend_basis(before.covariates, features)
        given = fit.conditioned_on(fit.rotation.forward(added.T))
        design = _design(given, np.hstack([before.covariates, added]), before.independent_traits)
        # As in the linear model, the residuals keep the scale that they had.
        spreads = [(each.working_residuals() @ fit.loadings).std(axis=0) for each in (given, fit)]
        scale = before.traits.std(axis=0, ddof=1) * spreads[0] / spreads[1]
        return MixedModel(given, replace(design, traits=design.traits * scale))
