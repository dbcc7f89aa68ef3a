"""The null model of a large cohort: calibrated tests for all rows, and solved ones for a few."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.large.leading_rows import LeadingRows
from gencorr_cli.models.large.solved import in_own_traits
from gencorr_cli.models.linear import LinearModel
from gencorr_cli.models.per_trait.model import PerTraitModel
from gencorr_cli.models.protocol import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.omnibus import first_axes
from gencorr_cli.stats.solving import split_covariance


def _with_solved(tests: ExactTests, solved: dict[int, ExactTests]) -> ExactTests:
    """`solved` are by place. The diagnosis stays that of the calibrated test."""
    if not solved:
        return tests
    changed = {}
    for name in ("r2", "p", "log10p", "effects", "errors", "correlations", "statistics"):
        changed[name] = values = np.array(getattr(tests, name))
        values[list(solved)] = [getattr(each, name)[0] for each in solved.values()]
    return replace(tests, **changed)


@dataclass(frozen=True)
class _Sums:
    inner: SumTest
    loadings: Floats | None
    solved: dict[int, ExactTests]

    @property
    def columns(self) -> Floats:
        return self.inner.columns

    @property
    def weights(self) -> Floats:
        return self.inner.weights

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
        tests, again = self.inner.tests(sums, squares, kernel)
        if self.loadings is not None:  # independent combinations have no covariance of their own
            again = np.isnan(tests.r2)
        return _with_solved(in_own_traits(tests, self.loadings), self.solved), again


def _units(inner: PerTraitModel) -> Floats:
    return np.array([getattr(each, "unit", 1.0) for each in inner.traits])


def _scores(inner: PerTraitModel) -> Floats:
    """Samples x traits: what a feature's scores are its sums against."""
    scores = np.column_stack([each.residuals for each in inner.traits])
    return np.asarray(scores - scores.mean(axis=0))


def working_design(
    inner: PerTraitModel,
    loadings: Floats | None,
    independent: tuple[int, ...],
    scales: Floats | float = 1.0,
) -> Design:
    """The user's traits less the covariates' fit and the genetic values, not yet standardized."""
    design, traits = inner.residuals, _scores(inner) * scales
    if loadings is None:
        return replace(design, traits=traits)
    traits = (traits * _units(inner)) @ loadings
    return Design(traits, design.covariates, design.trait_basis, independent)


@dataclass(frozen=True)
class CalibratedModel:
    """`inner` tests as if the samples were unrelated, but for each trait's factor."""

    inner: PerTraitModel
    loadings: Floats | None  # from its traits to the user's, if they are combinations
    residuals: Design
    about_kinship: Summary = field(default_factory=dict)
    variant_factors: Floats | None = None  # all variants x traits, where they differ
    solver: LeadingRows | None = None
    is_absorbing: bool = False  # whether the kinship has the tested variants, or their neighbours
    solved: dict[int, ExactTests] = field(default_factory=dict)  # by place, after `for_rows`

    def __getstate__(self) -> dict[str, Any]:
        """Workers only scan."""
        return vars(self) | {"solver": None}

    def for_rows(self, members: Ints) -> "CalibratedModel":
        inner = self.inner
        if self.variant_factors is not None and members.shape[1] == 1:
            inner = inner.calibrated(self.variant_factors[members[:, 0]].T)
        return replace(self, inner=inner, solved=self.solver.known(members) if self.solver else {})

    @property
    def directions(self) -> Floats:
        if self.loadings is None:
            return self.inner.directions
        units = _units(self.inner)
        variances = np.square(units) / self._usual_factors
        errors, correlations = split_covariance((self.loadings.T * variances) @ self.loadings)
        singles = (_scores(self.inner) * units / self._usual_factors) @ (self.loadings / errors)
        axis = singles @ first_axes(correlations)
        return self.residuals.directions(np.column_stack([singles, axis]))

    @property
    def _usual_factors(self) -> Floats:
        return np.array([np.mean(each.factor) for each in self.inner.traits])

    @property
    def filter(self) -> NullModel:
        return LinearModel(self.residuals)

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def sum_test(self) -> SumTest | None:
        inner = self.inner.sum_test
        return _Sums(inner, self.loadings, self.solved) if inner else None

    @property
    def paths(self) -> list[Path]:
        return []

    @property
    def findings(self) -> Summary:
        degrees = {"joint_test_degrees_of_freedom": len(self.inner.tested)}
        return self.filter.findings | degrees | {"kinship": self.about_kinship}

    @property
    def held_copies(self) -> int:
        return self.inner.held_copies

    def split(self, variants: Ints) -> list[tuple[Ints, NullModel]]:
        return [(np.arange(len(variants)), self)]

    def can_test(self, terms: int = 1) -> bool:
        return self.inner.can_test(terms)

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        return self.inner.joint_p(r2, kernel, terms)

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        tests = in_own_traits(self.inner.exact_tests(members, detail), self.loadings)
        return _with_solved(tests, self.solved)

    def _design_of(self, inner: PerTraitModel, scales: Floats | float = 1.0) -> Design:
        """In the units that the residuals have here."""
        independent = self.residuals.independent_traits
        spreads = working_design(self.inner, self.loadings, independent).traits.std(axis=0)
        units = self.residuals.traits.std(axis=0) / np.where(spreads > 0, spreads, 1)
        design = working_design(inner, self.loadings, independent, scales)
        return replace(design, traits=design.traits * units)

    def null_draw(self, rng: "np.random.Generator") -> "CalibratedModel":
        """Shuffles what the relatives leave of the traits, since solving each draw is too dear.

        GenCorr's scores get the variance of the variants that the kinship absorbs least.
        """
        drawn = self.inner.calibrated(np.ones(len(self.inner.traits))).null_draw(rng)
        factors = self._usual_factors
        if self.variant_factors is not None:
            factors = self.variant_factors.max(axis=0)
        return CalibratedModel(drawn, self.loadings, self._design_of(drawn, np.sqrt(factors)))

    def conditioned_on(self, features: Floats) -> "CalibratedModel":
        solver = self.solver.conditioned_on(features) if self.solver else None
        inner = self.inner
        if solver and self.is_absorbing:
            fits = zip(solver.whole_genome().traits, self._usual_factors.tolist(), strict=True)
            traits = tuple(x.trait.beside_relatives(x.own_values, factor) for x, factor in fits)
            inner = replace(inner, traits=traits)
        inner = inner.conditioned_on(features)
        return replace(
            self, inner=inner, residuals=self._design_of(inner), solver=solver, solved={}
        )
