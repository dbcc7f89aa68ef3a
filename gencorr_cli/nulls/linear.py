"""The linear model: unrelated samples, and complete numeric traits regressed on the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_dots, row_products, row_squares, stacked_products
from gencorr_cli.stats.solving import solve_symmetric, split_covariance
from gencorr_cli.stats.tails import chi_square_p, first_axes, joint_p, unexplained_share

CORRELATION_DECIMALS = 6
# A member, and what the exact test makes of it.
HELD_COPIES = 4


# Every array here has a row for each tested term, and each row is computed on its own.


def _residual(vectors: Floats, design: Design, earlier: list[Floats]) -> tuple[Floats, Floats]:
    """What the intercept, the covariates and `earlier` leave, and its squared length (or 0)."""
    whole_length = np.maximum(row_dots(vectors, vectors), tolerances.SPAN * design.samples)
    left = vectors - vectors.mean(axis=1, keepdims=True)
    if design.covariates.size:
        left -= row_products(row_products(left, design.covariates), design.covariates.T)
    for unit in earlier:
        left -= row_dots(left, unit)[:, None] * unit
    length = row_dots(left, left)
    explained = length <= tolerances.SPAN * whole_length
    left[explained] = 0
    return left, np.where(explained, 0, length)


def _lower_order_basis(members: Floats, design: Design) -> list[Floats]:
    """Orthonormal vectors for the members and their smaller products; zero for a repeat."""
    order = members.shape[1]
    units: list[Floats] = []
    for size in range(1, order):
        for subset in combinations(range(order), size):
            left, length = _residual(members[:, subset].prod(axis=1), design, units)
            units.append(left / np.sqrt(np.where(length > 0, length, 1))[:, None])
    return units


def _turned(matrices: Floats) -> Floats:
    return matrices.transpose(0, 2, 1)


def _slopes(
    toward: Floats, gram: Floats, length: Floats, freedom: Floats, singles: Floats
) -> tuple[Floats, Floats]:
    """Least-squares slopes and their covariance, carried from the trait basis to `singles`."""
    slopes = toward / length[:, None]
    unexplained = gram - slopes[:, :, None] * toward[:, None, :]
    covariance = singles.T @ unexplained @ singles / (length * freedom)[:, None, None]
    return row_products(slopes, singles), covariance


def linear_tests(members: Floats, design: Design, singles: Floats, diagnose: bool) -> ExactTests:
    """`members` is terms x order x samples, standardized.

    `singles` is the trait basis x (each trait, and their first axis).
    """
    count, _, samples = members.shape
    basis = design.trait_basis_rows
    traits = len(basis)
    units = _lower_order_basis(members, design)
    lower = np.stack(units, axis=1) if units else np.empty((count, 0, samples))
    left, length = _residual(members.prod(axis=1), design, units)
    testable_length = np.where(length > 0, length, np.nan)

    overlap = stacked_products(lower, basis.T)
    toward = row_products(left, basis.T)
    gram = np.eye(traits) - _turned(overlap) @ overlap
    slopes, tested = solve_symmetric(gram, toward, np.ones(count))
    r2 = np.clip(row_dots(slopes, toward) / testable_length, 0, 1)
    freedom = samples - 1 - design.covariates.shape[1] - lower.any(axis=2).sum(axis=1)
    p, log10p = joint_p(r2, tested, freedom - tested)
    own_freedom = np.where(freedom > 1, freedom - 1, np.nan)
    effects, covariance = _slopes(toward, gram, testable_length, own_freedom, singles)
    errors, correlations = split_covariance(covariance)
    tests = ExactTests(
        r2,
        p,
        log10p,
        effects[:, :-1],
        errors[:, :-1],
        correlations[:, :-1, :-1],
        effects / errors,
        own_freedom[:, None],
    )
    if not diagnose:
        return tests

    # A sample's term of the joint test's sums is `mixing` times its column of `parts`.
    parts = np.empty((count, traits + len(units), samples))
    np.multiply(basis, left[:, None, :], out=parts[:, :traits])
    np.multiply(lower, left[:, None, :], out=parts[:, traits:])
    identity = np.broadcast_to(np.eye(traits), (count, traits, traits))
    mixing = np.concatenate([identity, -_turned(overlap)], axis=2)
    sandwich = mixing @ stacked_products(parts, _turned(parts)) @ _turned(mixing)
    robust_slopes, robust_degrees = solve_symmetric(sandwich, toward, length / samples)
    robust_p = chi_square_p(row_dots(robust_slopes, toward), robust_degrees)
    return replace(
        tests,
        robust_p=np.where(np.isnan(p), np.nan, robust_p),
        sample_shares=(slopes[:, None, :] @ mixing @ parts)[:, 0, :],
    )


@dataclass(frozen=True)
class LinearSums:
    design: Design
    singles: Floats  # the trait basis x (each trait, and their first axis)
    units: Floats | float

    @cached_property
    def columns(self) -> Floats:
        return np.hstack([self.design.trait_basis, self.design.covariates])

    @property
    def weights(self) -> Floats:
        return np.empty((self.design.samples, 0))

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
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
        tests = ExactTests(
            r2,
            *kernel.joint_p(r2, tested, left),
            slopes[:, :-1] * self.units,
            errors[:, :-1] * self.units,
            np.broadcast_to(self.design.correlations, shape),
            slopes / errors,
            freedom,
        )
        return tests, np.zeros(len(sums), bool)


@dataclass(frozen=True)
class LinearModel:
    residuals: Design
    units: Floats | float = 1.0  # each residual's standard deviation, in its trait's units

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
    def sum_test(self) -> SumTest:
        return LinearSums(self.residuals, self._singles, self.units)

    @property
    def held_copies(self) -> int:
        return HELD_COPIES

    @property
    def filter(self) -> NullModel:
        return self

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def paths(self) -> list[Path]:
        return []

    @property
    def findings(self) -> Summary:
        tested, _ = self.residuals.degrees_of_freedom
        return {
            "joint_test_degrees_of_freedom": tested,
            "trait_correlations": self.residuals.correlations.round(CORRELATION_DECIMALS),
        }

    @property
    def solver(self) -> None:
        return None

    def for_rows(self, members: Ints) -> NullModel:
        return self

    def split(self, variants: Ints) -> list[tuple[Ints, NullModel]]:
        return [(np.arange(len(variants)), self)]

    def can_test(self, terms: int = 1) -> bool:
        _, left_by_one_term = self.residuals.degrees_of_freedom
        return left_by_one_term >= terms

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        tested, left_by_one_term = self.residuals.degrees_of_freedom
        return kernel.joint_p(r2, tested, left_by_one_term - (terms - 1))

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        tests = linear_tests(members, self.residuals, self._singles, Detail.DIAGNOSIS in detail)
        return replace(tests, effects=tests.effects * self.units, errors=tests.errors * self.units)

    def null_draw(self, rng: "np.random.Generator") -> "LinearModel":
        return LinearModel(self.residuals.permuted(rng), self.units)

    def conditioned_on(self, features: Floats) -> "LinearModel":
        return LinearModel(self.residuals.conditioned_on(features), self.units)
