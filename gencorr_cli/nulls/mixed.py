"""The mixed model: complete numeric traits in samples whose kinship makes them alike."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel
from gencorr_cli.nulls.rotation import Rotation
from gencorr_cli.nulls.terms import all_terms, distinct_terms
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis, extend_weighted, residualize, standardize
from gencorr_cli.stats.scores import row_dots, row_products, row_squares
from gencorr_cli.stats.solving import solve_symmetric, split_covariance
from gencorr_cli.stats.tails import along_first_axis, chi_square_p, chi_square_tail, first_axes
from gencorr_cli.stats.variance_components import Components

HELD_COPIES = 6


# Rotated by the kinship's eigenvectors, each independent combination of the traits is a weighted
# regression. Every array here has a row for each tested term, and each row is computed on its own.


def rotated_terms(members: Floats, rotation: Rotation) -> tuple[Floats, Floats]:
    """All terms of each tuple, rotated; and their squared lengths as they were."""
    distinct, places = distinct_terms(all_terms(members))
    lengths = row_squares(distinct)
    distinct -= distinct.mean(axis=1, keepdims=True)
    return rotation.forward(distinct)[places], lengths[places]


@dataclass(frozen=True)
class Scores:
    """Tuples x combinations of traits. A product that cannot be tested has NaN."""

    sums: Floats
    information: Floats  # the variance of each sum under the null


def _eliminate(gram: Floats, lengths: Floats, samples: int) -> Floats:
    """Takes each lower-order term out of those after it, in place. Returns the pivots.

    `gram` is tuples x terms x (terms + 1) x weightings, upper triangle only, and its last column
    has the traits. The last weighting is all ones, and decides which terms are redundant.
    """
    term_count = gram.shape[1]
    pivots = np.empty((len(gram), term_count, gram.shape[3]))
    for term in range(term_count):
        whole = np.maximum(lengths[:, term], tolerances.SPAN * samples)
        adds_something = gram[:, term, term, -1] > tolerances.SPAN * whole
        pivots[:, term] = np.where(adds_something[:, None], gram[:, term, term], np.inf)
        for later in range(term + 1, term_count):
            slope = gram[:, term, later] / pivots[:, term]
            gram[:, later, later:] -= slope[:, None] * gram[:, term, later:]
    return pivots


def weighted_scores(
    terms: Floats, lengths: Floats, weights: Floats, traits: Floats, given: Floats
) -> Scores:
    """`weights` and `traits` are rotated rows x combinations. `given` is as in `Fit`."""
    count, term_count, rows = terms.shape
    weightings = np.column_stack([weights, np.ones(rows)])
    gram = np.zeros((count, term_count, term_count + 1, weightings.shape[1]))
    for term in range(term_count):
        gram[:, term, term:-1] = (terms[:, term:] * terms[:, term, None]) @ weightings
    gram[:, :, -1, :-1] = terms @ (weights * traits)
    if given.size:
        for place, (basis, weighting) in enumerate(zip(given, weightings.T, strict=True)):
            shared = terms @ (basis * weighting).T
            gram[:, :, :-1, place] -= shared @ shared.transpose(0, 2, 1)
    information = _eliminate(gram, lengths, rows)[:, -1, :-1]
    testable = np.isfinite(information) & (information > 0)
    sums = gram[:, -1, -1, :-1]
    return Scores(np.where(testable, sums, np.nan), np.where(testable, information, np.nan))


def _without_lower_terms(terms: Floats, lengths: Floats, trait: Floats) -> tuple[Floats, Floats]:
    """What the lower-order terms leave of the product, and of the trait. Spoils `terms`."""
    left = np.tile(trait, (len(terms), 1))
    for term in range(terms.shape[1] - 1):
        vector = terms[:, term]
        size = row_squares(vector)
        size[size <= tolerances.SPAN * lengths[:, term]] = np.inf
        left -= (row_dots(left, vector) / size)[:, None] * vector
        for later in range(term + 1, terms.shape[1]):
            terms[:, later] -= (row_dots(terms[:, later], vector) / size)[:, None] * vector
    return terms[:, -1], left


def sample_influence(
    terms: Floats,
    lengths: Floats,
    scores: Scores,
    weights: Floats,
    traits: Floats,
    given: Floats,
    rotation: Rotation,
) -> tuple[Floats, Floats]:
    """The P with sandwich errors, and each sample's part of the statistic.

    Both are taken after the symmetric square root of the covariance has made the samples
    uncorrelated, since that root leaves each value closest to its own sample.
    """
    parts = []
    for weight, trait, basis in zip(weights.T, traits.T, given[:-1], strict=True):
        root = np.sqrt(weight)
        adjusted = (terms - terms @ (basis * weight).T @ basis) * root
        product, left = _without_lower_terms(adjusted, lengths * weight.min(), trait * root)
        parts.append(rotation.back(product) * rotation.back(left))
    testable = ~np.isnan(scores.sums).any(axis=1)
    spread = np.sqrt(np.nan_to_num(scores.information, nan=1))
    z = np.nan_to_num(scores.sums) / spread
    by_sample = np.stack(parts, axis=1) / spread[:, :, None]
    sandwich = by_sample @ by_sample.transpose(0, 2, 1)
    slopes, degrees = solve_symmetric(sandwich, z, np.ones(len(z)))
    robust_p = np.where(testable, chi_square_p(row_dots(slopes, z), degrees), np.nan)
    return robust_p, (z[:, None, :] @ by_sample)[:, 0, :]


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


@dataclass(frozen=True)
class MixedModel:
    fit: Fit
    residuals: Design
    about_kinship: Summary = field(default_factory=dict)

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
    def sum_test(self) -> None:
        return None

    @property
    def held_copies(self) -> int:
        return HELD_COPIES

    @property
    def filter(self) -> NullModel:
        return LinearModel(self.residuals)

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def paths(self) -> list[Path]:
        return self.fit.rotation.paths

    @property
    def findings(self) -> Summary:
        return self.filter.findings | {"kinship": self.about_kinship}

    @property
    def solver(self) -> None:
        return None

    def for_rows(self, members: Ints) -> NullModel:
        return self

    def split(self, variants: Ints) -> list[tuple[Ints, NullModel]]:
        return [(np.arange(len(variants)), self)]

    def can_test(self, terms: int = 1) -> bool:
        return self.filter.can_test(terms)

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        rows, degrees = self.fit.traits.shape
        return chi_square_tail(r2 * rows, degrees)

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        fit = self.fit
        rows, degrees = fit.traits.shape
        weights = fit.weights
        terms, lengths = rotated_terms(members, fit.rotation)
        scores = weighted_scores(terms, lengths, weights, fit.traits, fit.given)
        slopes = scores.sums / scores.information
        statistic = (slopes * scores.sums).sum(axis=1)
        p, log10p = chi_square_tail(statistic, degrees)
        covariance = (fit.loadings.T / scores.information[:, None, :]) @ fit.loadings
        effects = row_products(slopes, fit.loadings)
        errors, correlations = split_covariance(covariance)
        z = effects / errors
        singles = np.column_stack([z, along_first_axis(z, correlations)])
        tests = ExactTests(
            statistic / rows, p, log10p, effects, errors, correlations, singles, np.inf
        )
        if Detail.DIAGNOSIS not in detail:
            return tests
        robust_p, shares = sample_influence(
            terms, lengths, scores, weights, fit.traits, fit.given, fit.rotation
        )
        return replace(tests, robust_p=robust_p, sample_shares=shares)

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
