"""One trait's null model as a weighted regression, and its scores.

Every vector runs over all the analysed samples. One that lacks the trait has a weight of 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.rotation import Distinct, Rotation
from gencorr_cli.nulls.score_test import (
    as_one_statistic,
    is_independent,
    known,
    least_lengths,
    orthonormal,
    orthonormal_as,
    slopes_and_errors,
)
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import extend_weighted, standardize
from gencorr_cli.stats.low_rank import Uncovered, restoring, whitening
from gencorr_cli.stats.rowwise import row_products, row_squares, stacked_products, times, turned
from gencorr_cli.stats.tails import unexplained_share


class Spreading(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def paths(self) -> list[Path]: ...

    def spread(self, rows: Floats) -> Floats:
        """K P times each row."""

    def for_scaled(self, row: Floats, factor: float) -> "Spreading":
        """One that can also spread this row times the factor."""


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

    def for_scaled(self, row: Floats, factor: float) -> "Relatives":
        return self

    def corrected(self, first: Floats, second: Floats) -> "Relatives":
        if self.correction:
            first = np.vstack([self.correction[0], first])
            second = np.vstack([self.correction[1], second])
        return replace(self, correction=(first, second))


@dataclass(frozen=True)
class Score:
    """One trait's scores of the tested columns. A column that cannot be tested has zeros."""

    z: Floats  # rows x tested columns, independent and each of variance 1
    units: Floats  # their corner of `orthonormal`, in the trait's own units
    own: Floats  # rows x tested columns x samples: the weight in z of each sample's own noise
    # Under a kinship: the weights u on the working values, and K u, shaped like `own`.
    genetic: tuple[Floats, Floats] | None
    effects: Floats
    errors: Floats
    statistics: Floats
    freedom: Floats  # of the statistics; infinite where they are normal
    noise: Floats | None  # for a diagnosis: what the adjusted columns leave, standardized


def no_score(block: Block, has_relatives: bool, detail: Detail) -> Score:
    """Of a trait that cannot be tested."""
    count, _, samples = block.values.shape
    own, unknown = np.zeros((count, block.width, samples)), np.full((count, block.width), np.nan)
    return Score(
        z=np.zeros((count, block.width)),
        units=np.zeros((count, block.width, block.width)),
        own=own,
        genetic=(own, own) if has_relatives else None,
        effects=unknown,
        errors=unknown,
        statistics=unknown[:, 0],
        freedom=np.full(count, np.inf),
        noise=own[:, 0] if Detail.DIAGNOSIS in detail else None,
    )


@dataclass(frozen=True)
class Projection:
    """The tested columns after the covariates and the adjusted ones, orthonormal in P."""

    independent: Mask  # rows x all columns: whether each adds something to those before it
    units: Floats  # the tested columns' corner of `orthonormal`
    left: Floats  # rows x tested columns x samples, also without what relatives predict of them
    genetic: tuple[Floats, Floats] | None
    z: Floats
    explained: Floats  # the chi-square of the adjusted columns
    residuals: Floats | None  # the working residuals after those, for a diagnosis


@dataclass(frozen=True)
class Trait:
    working: Floats  # the values that are regressed, with 0 in the gaps
    weights: Floats  # one over the variance of each sample's own noise
    basis: Floats  # the intercept and the covariates in rows, orthonormal in the weights
    relatives: Spreading | None
    # In place of relatives: the share of a column's information that they would leave, for all
    # rows or for each. The working values are then without what the relatives predict.
    calibration: Floats | float | None = field(default=None, kw_only=True)
    uncovered: Uncovered | None = field(default=None, kw_only=True)

    @property
    def factor(self) -> Floats | float:
        return 1.0 if self.calibration is None else self.calibration

    def shrinking(self, found: Projection) -> Floats:
        """Of the scores' errors, with an axis for the rows."""
        factors = np.reshape(self.factor, (-1, 1))
        if self.uncovered:
            factors = factors * self.uncovered.factors(row_squares(found.z)[:, None])
        return np.asarray(np.sqrt(factors))

    def widening(self, found: Projection) -> Floats:
        """Of `orthonormal`. A calibration changes the information, and so the effects too."""
        return np.asarray((self.shrinking(found) / np.reshape(self.factor, (-1, 1)))[:, :, None])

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

    def _inverse_times(self, rows: Floats, spread: Floats) -> Floats:
        variance = self.relatives.variance if self.relatives else 0
        return self.weights * self.without_covariates(rows - variance * spread)

    def inverse_times(self, rows: Floats) -> Floats:
        """P times each row, where P is the inverse of the covariance after the covariates."""
        return self._inverse_times(rows, self.relatives.spread(rows) if self.relatives else rows)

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

    def project(self, block: Block, distinct: Distinct | None, detail: Detail) -> Projection:
        """`distinct` are the block's columns, where there is a kinship."""
        values = own = block.values
        adjusted = block.adjusted
        weighted = values * self.weights
        loadings = own_loadings = stacked_products(values, self.weighted_basis)
        products = stacked_products(weighted, turned(values))
        least = least_lengths(np.diagonal(products, axis1=1, axis2=2), self.weights.sum())
        units = orthonormal(products - loadings @ turned(loadings), least)
        spread = None
        if self.relatives and distinct:
            columns, places = distinct
            spread = self.relatives.spread(columns)[places]
            own = values - self.relatives.variance * spread
            own_loadings = stacked_products(own, self.weighted_basis)
            products = stacked_products(weighted, turned(own)) - loadings @ turned(own_loadings)
            units = orthonormal_as(products, is_independent(units))

        def leave(coefficients: Floats) -> Floats:
            return np.asarray(coefficients @ own - coefficients @ own_loadings @ self.basis)

        z = times(units, stacked_products(values, self.residuals[:, None])[:, :, 0])
        tested = units[:, adjusted:]
        left = leave(tested)
        residuals = None
        if Detail.DIAGNOSIS in detail:
            fitted = leave(z[:, None, :adjusted] @ units[:, :adjusted])[:, 0]
            residuals = self.residuals - self.weights * fitted
        return Projection(
            is_independent(units),
            tested[:, :, adjusted:],
            left,
            None if spread is None else (left * self.weights, tested @ spread),
            z[:, adjusted:],
            row_squares(z[:, :adjusted]),
            residuals,
        )

    def score(self, block: Block, found: Projection, detail: Detail) -> Score:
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

    def among(self, typed: Mask) -> Self:
        """With a gap in each other sample, and not yet refitted."""
        lost, relatives = self.present & ~typed, self.relatives
        if isinstance(relatives, Relatives) and lost.any():
            indicators = (np.flatnonzero(lost)[:, None] == np.arange(len(lost))).astype(np.float64)
            spread = relatives.spread(indicators)
            image = self._inverse_times(indicators, spread)
            to_units, _ = whitening(image[:, lost], self.weights[lost])
            relatives = relatives.corrected(to_units @ spread, to_units @ image)
        weights = self.weights * typed
        basis = weighted_basis(self.basis, weights)
        return replace(self, weights=weights, basis=basis, relatives=relatives)

    def without(self, linked: Floats) -> Self:
        """Under the kinship less linked' linked."""
        relatives = self.relatives
        if not (isinstance(relatives, Relatives) and relatives.variance):
            return self
        spread = relatives.spread(linked)
        image = self._inverse_times(linked, spread)
        root = restoring(image @ linked.T, relatives.variance)
        first = root @ (linked / relatives.variance - spread)
        restored = root @ image
        uncovered = Uncovered.of(
            self.working[None], self.residuals[None], restored, self.deviations
        )
        return replace(self, relatives=relatives.corrected(first, restored), uncovered=uncovered)

    def refitted_from(self, whole: Self) -> Self | None:
        """After `among`: fitted to the samples that are left. None if they do not vary."""
        raise NotImplementedError


def weighted_basis(covariates: Floats, weights: Floats) -> Floats:
    """The intercept and those of these rows that add to it, orthonormal in the weights."""
    rows = np.vstack([np.ones(len(weights)), covariates])
    basis = extend_weighted(rows[:0], rows, weights)
    return np.asarray(basis[basis.any(axis=1)])


def error_factors(explained: Floats, squares_left: Floats, freedom: Floats) -> Floats:
    """What turns a score test's error into that of least squares, which also fits the columns.

    `squares_left` are the weighted squares that the columns may explain.
    """
    return np.asarray(np.sqrt(squares_left * unexplained_share(explained / squares_left) / freedom))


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

    @property
    def _mean_square(self) -> float:
        return float(self.working @ self.residuals) / max(self.freedom, 1)

    def refitted_from(self, whole: Self) -> Self | None:
        # Beside a calibration, the working values lack what the relatives predict.
        variance = self._mean_square / (1 if self.calibration is None else whole._mean_square)
        if variance <= tolerances.SPAN:
            return None
        deviation = float(np.sqrt(variance))
        relatives = self.relatives and self.relatives.for_scaled(self.working, 1 / deviation)
        working, unit = self.working * (1 / deviation), self.unit * deviation
        return replace(self, working=working, unit=unit, relatives=relatives, uncovered=None)

    def redrawn(self, noise: Floats, genetic: Floats) -> Self:
        return replace(self, working=noise * self.deviations + genetic * self.present).refitted()

    def normal_noise(self, rng: "np.random.Generator") -> Floats:
        return np.where(self.present, self.standardized_noise(self.residuals), np.nan)

    def score(self, block: Block, found: Projection, detail: Detail) -> Score:
        z = found.z / self.shrinking(found)
        units = found.units * self.widening(found)
        effects, errors = slopes_and_errors(z, units)
        factors, freedom = np.ones(len(z)), np.full(len(z), np.inf)
        if self.is_unrelated:
            freedom = known(self.freedom - found.independent.sum(axis=1, dtype=float))
            factors = error_factors(row_squares(z), known(self.freedom - found.explained), freedom)
        return Score(
            z,
            units * self.unit,
            found.left * self.roots,
            found.genetic,
            effects * self.unit,
            errors * factors[:, None] * self.unit,
            as_one_statistic(z, is_independent(units)) / factors,
            freedom,
            None if found.residuals is None else self.standardized_noise(found.residuals),
        )
