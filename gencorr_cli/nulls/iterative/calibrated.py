"""The null model of a large cohort: calibrated tests for all rows, and solved ones for a few."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.iterative.solved import KinshipFit, LeadingRows, RowTests, in_own_traits
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.per_trait_model import (
    LEAST_VARIANCE_AMONG_RELATIVES,
    PerTraitModel,
)
from gencorr_cli.nulls.per_trait.trait import NumericTrait
from gencorr_cli.stats.design import Design, standardize
from gencorr_cli.stats.solving import split_covariance
from gencorr_cli.stats.tails import first_axes
from gencorr_cli.stats.variance_components import with_intercept

TINY = 1e-9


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


# A variant that is itself in the kinship is partly absorbed by it, the more so the more neighbours
# it is linked with. Its factor follows from its own block, once one number has been learnt.


def _as_if_unrelated(fit: KinshipFit, factors: Floats, own: Floats) -> PerTraitModel:
    traits = tuple(
        each.trait.beside_relatives(each.own_values, factor)
        for each, factor in zip(fit.traits, factors.tolist(), strict=True)
    )
    model = PerTraitModel.of(traits, fit.unrelated.covariates, Covariances(own))
    return replace(model, tested=fit.tested)


def _strengths(fit: KinshipFit) -> Floats:
    return np.array([each.covariance.strength for each in fit.traits])


def try_out(tests: RowTests, members: Ints) -> tuple[Floats, Floats]:
    """Rows x traits, each row's true factor; and the traits' covariance that suits the rows."""
    solved = tests.of_fitted_traits(members)
    count = len(tests.fits[0].traits)
    factors, overlaps = [], []
    for row, exact in zip(members, solved, strict=True):
        model = _as_if_unrelated(tests.fit_of(row), np.ones(count), np.ones((count, count)))
        plain = model.tests_of_terms(tests.terms(row[None]), Detail.NONE)
        factors.append(np.square(plain.errors[0] / exact.errors[0]))
        overlaps.append(plain.correlations[0])
    correlations = np.nansum([each.correlations[0] for each in solved], axis=0)
    sizes, axes = np.linalg.eigh(correlations / np.maximum(np.nansum(overlaps, axis=0), TINY))
    own = (axes * np.maximum(sizes, LEAST_VARIANCE_AMONG_RELATIVES)) @ axes.T
    return np.array(factors), np.asarray(own / np.sqrt(np.outer(np.diag(own), np.diag(own))))


def _mean(values: Floats) -> Floats:
    """Of each column's known values; 1 if it has none."""
    known = np.isfinite(values)
    return np.asarray((np.where(known, values, 0).sum(axis=0) + TINY) / (known.sum(axis=0) + TINY))


def _absorbed_factors(solver: Solver, tried: Ints, factors: Floats, strength: float) -> Floats:
    """Of all the kinship's variants, for one trait. Those `tried` had these `factors`."""
    from scipy.optimize import brentq

    genotypes = solver.genotypes
    per_variant = strength * genotypes.samples / len(genotypes.indices)

    def factors_if(left_by_other_blocks: float, variants: Ints) -> Floats:
        unabsorbed = solver.blocks.unabsorbed(variants, left_by_other_blocks * per_variant)
        return left_by_other_blocks * unabsorbed

    def excess(left: float) -> float:
        return float(_mean(factors_if(left, tried) / factors) - 1)

    left = brentq(excess, TINY, 1) if excess(1) > 0 else 1.0
    return factors_if(left, np.arange(len(genotypes.indices)))


@dataclass(frozen=True)
class Calibration:
    factors: list[Floats]  # for each kinship, one for each trait
    variant_factors: Floats | None  # all variants x traits
    covariance: Floats
    ratios: tuple[float, float]  # of a trial's solved statistic to its calibrated one


def calibrate(
    tests: RowTests, members: Ints, found: Sequence[Floats], kinship_places: Ints | None
) -> Calibration:
    """`found` is what `try_out` gave for these rows.

    `kinship_places` has each variant's place in the kinship or -1, if any is tested under itself.
    """
    tried, covariance = found
    strengths = np.array([_strengths(tests.fit_of(row)) for row in members])
    places = np.full(len(members), -1) if kinship_places is None else kinship_places[members[:, 0]]
    is_inside = places >= 0
    usual = ~is_inside if not is_inside.all() else is_inside
    # A factor is taken to be 1 / (1 + slope x strength), since each kinship has its own strength.
    slopes = np.maximum(1 / _mean(tried[usual]) - 1, 0) / np.maximum(strengths.mean(axis=0), TINY)
    expected = 1 / (1 + slopes * strengths)
    factors = [1 / (1 + slopes * _strengths(fit)) for fit in tests.fits]
    variant_factors = None
    if kinship_places is not None and is_inside.any():
        by_trait = zip(tried[is_inside].T, strengths[0].tolist(), strict=True)
        absorbed = np.column_stack(
            [_absorbed_factors(tests.solver, places[is_inside], *each) for each in by_trait]
        )
        variant_factors = np.where(
            kinship_places[:, None] < 0, factors[0], absorbed[kinship_places]
        )
        expected = variant_factors[members[:, 0]]
    ratios = expected / tried
    bounds = float(np.nanmin(ratios, initial=1)), float(np.nanmax(ratios, initial=1))
    if tests.fits[0].loadings is not None:
        covariance = np.eye(len(covariance))
    return Calibration(factors, variant_factors, covariance, bounds)


def calibrated_model(fit: KinshipFit, factors: Floats, calibration: Calibration) -> CalibratedModel:
    inner = _as_if_unrelated(fit, factors, calibration.covariance)
    design = working_design(inner, fit.loadings, fit.unrelated.independent_traits)
    residuals = replace(design, traits=standardize(design.traits))
    return CalibratedModel(inner, fit.loadings, residuals, {}, calibration.variant_factors)


def stand_in(unrelated: NullModel) -> PerTraitModel:
    """Its tests take the time and the memory of a calibrated model's, and it needs no fit."""
    if not isinstance(unrelated, PerTraitModel):
        design = unrelated.residuals
        fixed = np.ascontiguousarray(with_intercept(design.covariates).T)
        weights = np.ones(design.samples)
        traits = tuple(NumericTrait(x, weights, fixed, None, 1.0) for x in design.traits.T.copy())
        unrelated = PerTraitModel.of(traits, design.covariates)
    return unrelated.calibrated(np.ones(len(unrelated.traits)))
