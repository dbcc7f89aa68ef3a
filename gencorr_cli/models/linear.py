"""The linear model: unrelated samples, and complete numeric traits regressed on the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.linear_sums import LinearSums
from gencorr_cli.models.linear_test import linear_tests
from gencorr_cli.models.protocol import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.omnibus import first_axes

CORRELATION_DECIMALS = 6
# A member, and what the exact test makes of it.
HELD_COPIES = 4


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
