"""One trait's null model as a weighted regression, and its score for a product."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.rotation import Rotation
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import extend_weighted, standardize
from gencorr_cli.stats.logistic import combined, times
from gencorr_cli.stats.scores import row_dots, row_products, stacked_products
from gencorr_cli.stats.tails import unexplained_share


class Spreading(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def paths(self) -> list[Path]: ...

    def spread(self, rows: Floats) -> Floats:
        """K P times each row."""


@dataclass(frozen=True)
class Relatives:
    """Holds K P, where P is the inverse of the trait's covariance after its covariates.

    `variance` times K P v is the genetic part that the model sees in v, for every sample. What is
    left of v can be treated as if the samples were unrelated.
    """

    matrix: Rotation  # K P over `scale`, so that products with it are exact
    scale: float
    variance: float  # genetic, in the units of the trait's working values
    # Later covariates take `first' second` from K P.
    correction: tuple[Floats, Floats] | None = None

    @property
    def paths(self) -> list[Path]:
        return self.matrix.paths

    def spread(self, rows: Floats) -> Floats:
        products = self.matrix.forward(rows)
        products *= self.scale
        if self.correction:
            first, second = self.correction
            products -= row_products(row_products(rows, second.T), first)
        return products

    def corrected(self, first: Floats, second: Floats) -> "Relatives":
        if self.correction:
            first = np.vstack([self.correction[0], first])
            second = np.vstack([self.correction[1], second])
        return replace(self, correction=(first, second))


# Every vector runs over all the analysed samples. One that lacks the trait has a weight of 0.


@dataclass(frozen=True)
class Terms:
    values: Floats  # tuples x terms x samples, with the tested product last
    distinct: tuple[Floats, Ints] | None  # as `distinct_terms` gives them, where there is a kinship


@dataclass(frozen=True)
class Score:
    """A row for each tuple. One that cannot be tested has zeros, and NaN for its estimates."""

    score: Floats
    information: Floats  # the score's variance
    own: Floats  # tuples x samples: the weight in the score of each sample's standardized noise
    # Under a kinship: the score's weights u on the working values, and K u.
    genetic: tuple[Floats, Floats] | None
    effects: Floats
    errors: Floats
    statistics: Floats
    freedom: Floats  # of the statistics; infinite where they are normal
    noise: Floats | None  # for a diagnosis: what the lower-order terms leave, standardized


@dataclass(frozen=True)
class Projection:
    """The product after the covariates and its lower-order terms, in one trait's covariance."""

    independent: Mask  # tuples x terms: whether each adds something to those before it
    left: Floats  # tuples x samples: the product, also without what relatives predict of it
    genetic: tuple[Floats, Floats] | None
    score: Floats
    information: Floats
    explained: Floats  # the chi-square of the lower-order terms
    residuals: Floats | None  # the working residuals after those terms, for a diagnosis

    @property
    def testable(self) -> Mask:
        return self.independent[:, -1]


def _independent_terms(gram: Floats, sizes: Floats) -> Mask:
    left = gram.copy()
    independent = np.empty(sizes.shape, bool)
    for term in range(gram.shape[1]):
        independent[:, term] = left[:, term, term] > tolerances.SPAN * sizes[:, term]
        pivot = np.where(independent[:, term], left[:, term, term], np.inf)
        left -= (left[:, :, term] / pivot[:, None])[:, :, None] * left[:, None, term, :]
    return independent


def _on_lower_terms(gram: Floats, independent: Mask, sums: Floats) -> Floats:
    """Slopes on the lower-order terms, for these sums against them; 0 for the others."""
    used = independent.copy()
    used[:, -1] = False
    system = np.where(used[:, :, None] & used[:, None, :], gram, np.eye(gram.shape[1]))
    return np.asarray(np.linalg.solve(system, (sums * used)[:, :, None])[:, :, 0], np.float64)


def _turned(matrices: Floats) -> Floats:
    return matrices.transpose(0, 2, 1)


@dataclass(frozen=True)
class Trait:
    working: Floats  # the values that are regressed, with 0 in the gaps
    weights: Floats  # one over the variance of each sample's own noise
    basis: Floats  # the intercept and the covariates in rows, orthonormal in the weights
    relatives: Spreading | None
    # In place of relatives: the share of a term's information that they would leave, for all
    # terms or for each. The working values are then without what the relatives predict.
    calibration: Floats | float | None = field(default=None, kw_only=True)

    @property
    def factor(self) -> Floats | float:
        return 1.0 if self.calibration is None else self.calibration

    @property
    def is_unrelated(self) -> bool:
        return not self.relatives and self.calibration is None

    def beside_relatives(self, own_values: Floats, factor: float) -> Self:
        return replace(self, working=own_values, calibration=factor)

    @cached_property
    def present(self) -> Mask:
        return self.weights > 0

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def deviations(self) -> Floats:
        """Of each sample's own noise, with 0 in the gaps."""
        return np.asarray(self.present / np.where(self.present, self.roots, 1))

    @cached_property
    def weighted_basis(self) -> Floats:
        """Samples x covariates."""
        if np.array_equal(self.weights, self.present):  # the basis is 0 in the gaps already
            return self.basis.T
        return np.asarray((self.basis * self.weights).T)

    @property
    def freedom(self) -> int:
        return int(self.present.sum()) - len(self.basis)

    def without_covariates(self, rows: Floats) -> Floats:
        return rows - row_products(row_products(rows, self.weighted_basis), self.basis)

    def inverse_times(self, rows: Floats) -> Floats:
        """P times each row, where P is the inverse of the covariance after the covariates."""
        if self.relatives:
            rows = rows - self.relatives.variance * self.relatives.spread(rows)
        return self.weights * self.without_covariates(rows)

    @cached_property
    def residuals(self) -> Floats:
        """A feature's score is its sum against these."""
        return np.asarray(self.inverse_times(self.working[None])[0])

    def standardized_noise(self, residuals: Floats) -> Floats:
        """Under a kinship, predicting the genetic values has shrunk it, and that is undone."""
        noise = residuals * self.deviations
        if self.is_unrelated:
            return noise
        squares = np.square(noise).sum(axis=-1, keepdims=True)
        return np.asarray(noise * np.sqrt(self.freedom / np.where(squares > 0, squares, 1)))

    def _gram(self, weighted: Floats, loadings: Floats, terms: Floats, theirs: Floats) -> Floats:
        return stacked_products(weighted, _turned(terms)) - loadings @ _turned(theirs)

    def project(self, terms: Terms, detail: Detail) -> Projection:
        values = own = terms.values
        weighted = values * self.weights
        loadings = own_loadings = stacked_products(values, self.weighted_basis)
        gram = self._gram(weighted, loadings, values, loadings)
        sizes = np.diagonal(gram, axis1=1, axis2=2) + np.square(loadings).sum(axis=2)
        independent = _independent_terms(gram, sizes + tolerances.SPAN * self.weights.sum())
        spread = None
        if self.relatives and terms.distinct:
            distinct, places = terms.distinct
            spread = self.relatives.spread(distinct)[places]
            own = values - self.relatives.variance * spread
            own_loadings = stacked_products(own, self.weighted_basis)
            gram = self._gram(weighted, loadings, own, own_loadings)

        def leave(coefficients: Floats) -> Floats:
            on_covariates = combined(coefficients, own_loadings)
            return combined(coefficients, own) - row_products(on_covariates, self.basis)

        coefficients = -_on_lower_terms(gram, independent, gram[:, :, -1])
        coefficients[:, -1] = 1
        information = row_dots(coefficients, times(gram, coefficients))
        independent[:, -1] &= information > 0
        coefficients *= independent[:, -1:]
        sums = stacked_products(values, self.residuals[:, None])[:, :, 0]
        slopes = _on_lower_terms(gram, independent, sums)
        left = leave(coefficients)
        return Projection(
            independent,
            left,
            None if spread is None else (left * self.weights, combined(coefficients, spread)),
            row_dots(coefficients, sums),
            information * independent[:, -1],
            row_dots(slopes, sums),
            self.residuals - self.weights * leave(slopes) if Detail.DIAGNOSIS in detail else None,
        )

    def score(self, terms: Terms, detail: Detail) -> Score:
        raise NotImplementedError

    def refitted(self) -> Self:
        """The fit to the working values and covariates as they now are, with the same K P."""
        raise NotImplementedError

    def redrawn(self, noise: Floats, genetic: Floats) -> Self:
        """With new values, from standardized noise and from new genetic values."""
        raise NotImplementedError

    def normal_noise(self, rng: "np.random.Generator") -> Floats:
        """What `redrawn` takes, as this trait really had it, with NaN in the gaps."""
        raise NotImplementedError

    def conditioned_on(self, features: Floats) -> Self:
        """`features` are in rows. The genetic variance stays as it was."""
        added = extend_weighted(self.basis, features, self.weights)[len(self.basis) :]
        added = added[added.any(axis=1)]
        relatives = self.relatives
        if isinstance(relatives, Relatives) and len(added):
            inverse = self.inverse_times(added)
            second = np.linalg.solve(inverse @ added.T, inverse)
            relatives = relatives.corrected(relatives.spread(added), np.asarray(second, np.float64))
        return replace(self, basis=np.vstack([self.basis, added]), relatives=relatives).refitted()


def weighted_basis(covariates: Floats, weights: Floats) -> Floats:
    """The intercept and those of these rows that add to it, orthonormal in the weights."""
    rows = np.vstack([np.ones(len(weights)), covariates])
    basis = extend_weighted(rows[:0], rows, weights)
    return np.asarray(basis[basis.any(axis=1)])


def known(information: Floats) -> Floats:
    """NaN where there is none, so that what is divided by it is NaN too."""
    return np.where(information > 0, information, np.nan)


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
