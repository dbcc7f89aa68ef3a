"""The tests of a large cohort: calibrated ones for all rows, and solved ones for a few.

A calibrated test takes the samples for unrelated, but for a factor by which the kinship shrinks a
column's information. That factor is learnt from a few solved rows.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.hypotheses import Block, Hypothesis
from gencorr_cli.nulls.iterative.solved import KinshipFit, RowSolver
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.joint_tails import Tail
from gencorr_cli.nulls.null_model import Cost, Detail, NullModel, Scores, SumTest, Tests
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import NumericTrait
from gencorr_cli.nulls.score_test import LEAST_VARIANCE_AMONG_RELATIVES, score_test
from gencorr_cli.nulls.tester import WHOLE_GENOME, Tester
from gencorr_cli.stats.design import Design, standardize
from gencorr_cli.stats.rowwise import split_covariance
from gencorr_cli.stats.tails import first_axes
from gencorr_cli.stats.variance_components import with_intercept

TINY = 1e-9


def _units(inner: PerTraitModel) -> Floats:
    return np.array([getattr(each, "unit", 1.0) for each in inner.traits])


def _scores(inner: PerTraitModel) -> Floats:
    """Samples x traits: what a feature's scores are its sums against."""
    scores = np.column_stack([each.residuals for each in inner.traits])
    return np.asarray(scores - scores.mean(axis=0))


def _working_design(
    inner: PerTraitModel, independent: tuple[int, ...], scales: Floats | float = 1.0
) -> Design:
    """The user's traits less the covariates' fit and the genetic values, not yet standardized."""
    design, traits = inner.residuals, _scores(inner) * scales
    if inner.loadings is None:
        return replace(design, traits=traits)
    traits = (traits * _units(inner)) @ inner.loadings
    return Design(traits, design.covariates, design.trait_basis, independent)


@dataclass(frozen=True)
class CalibratedModel:
    """`inner` tests as if the samples were unrelated, but for each trait's factor."""

    inner: PerTraitModel
    residuals: Design
    variant_factors: Floats | None = None  # all variants x traits, where they differ

    def for_variants(self, variants: Ints) -> "CalibratedModel":
        """To test just these, in this order."""
        if self.variant_factors is None:
            return self
        return replace(self, inner=self.inner.calibrated(self.variant_factors[variants].T))

    def deflated(self, inflation: Floats) -> "CalibratedModel":
        """With each trait's statistics divided by its own factor."""
        return replace(self, inner=self.inner.calibrated(self._usual_factors * inflation))

    @property
    def directions(self) -> Floats:
        loadings = self.inner.loadings
        if loadings is None:
            return self.inner.directions
        units = _units(self.inner)
        variances = np.square(units) / self._usual_factors
        errors, correlations = split_covariance((loadings.T * variances) @ loadings)
        singles = (_scores(self.inner) * units / self._usual_factors) @ (loadings / errors)
        axis = singles @ first_axes(correlations)
        return self.residuals.directions(np.column_stack([singles, axis]))

    @property
    def _usual_factors(self) -> Floats:
        return np.array([np.mean(each.factor) for each in self.inner.traits])

    @property
    def paths(self) -> list[Path]:
        return []

    @property
    def tail(self) -> Tail:
        return self.inner.tail

    @property
    def classes(self) -> dict[int, Floats]:
        return self.inner.classes

    @property
    def sum_test(self) -> SumTest | None:
        return self.inner.sum_test

    @property
    def cost(self) -> Cost:
        return self.inner.cost

    def scores(self, block: Block, detail: Detail) -> Scores:
        return self.inner.scores(block, detail)

    def among(self, typed: Mask) -> PerTraitModel:
        return self.inner.among(typed)

    def without(self, linked: Floats) -> "CalibratedModel":
        """It has no kinship to take them from, and leaves out whole chromosomes instead."""
        return self

    def _design_of(self, inner: PerTraitModel, scales: Floats | float = 1.0) -> Design:
        """In the units that the residuals have here."""
        independent = self.residuals.independent_traits
        spreads = _working_design(self.inner, independent).traits.std(axis=0)
        units = self.residuals.traits.std(axis=0) / np.where(spreads > 0, spreads, 1)
        design = _working_design(inner, independent, scales)
        return replace(design, traits=design.traits * units)

    def null_draw(self, rng: "np.random.Generator") -> "CalibratedModel":
        """Shuffles what the relatives leave of the traits, since solving each draw is too dear.

        GenCorr's scores get the variance of the variants that the kinship absorbs least.
        """
        drawn = self.inner.calibrated(np.ones(len(self.inner.traits))).null_draw(rng)
        factors = self._usual_factors
        if self.variant_factors is not None:
            factors = self.variant_factors.max(axis=0)
        return CalibratedModel(drawn, self._design_of(drawn, np.sqrt(factors)))

    def conditioned_on(self, features: Floats, fit: KinshipFit | None = None) -> "CalibratedModel":
        """`fit` has the relatives' predictions made again beside these features, if they change."""
        inner = self.inner
        if fit:
            each = zip(fit.traits, self._usual_factors.tolist(), strict=True)
            traits = tuple(x.trait.beside_relatives(x.own_values, factor) for x, factor in each)
            inner = replace(inner, traits=traits)
        inner = inner.conditioned_on(features)
        return replace(self, inner=inner, residuals=self._design_of(inner))


@dataclass(frozen=True, kw_only=True)
class CalibratedTester(Tester):
    models: tuple[CalibratedModel, ...]
    solver: RowSolver
    trial_ratios: tuple[float, float]
    is_absorbing: bool  # whether the kinship has the tested variants, or their neighbours
    solved: dict[tuple[int, ...], Tests] = field(default_factory=dict)
    inflation: Floats | None = None  # what each trait's statistics are divided by
    whole: "CalibratedTester | None" = None  # without the conditions, for --leave-linked-out

    def __getstate__(self) -> dict[str, object]:
        """Workers only scan."""
        return super().__getstate__() | {"solver": None, "solved": {}, "whole": self.whole_kinship}

    @cached_property
    def whole_kinship(self) -> "CalibratedTester | None":
        if self.whole is None:
            return None
        whole = replace(self.whole, retesting=self.retesting, ties=self.ties)
        whole = replace(whole, weighs_calls=self.weighs_calls)
        conditions = self.solver.conditions if self.solver else None
        return whole if conditions is None else whole.conditioned_on(conditions)

    def _anew(self, **changes: Any) -> Self:
        return replace(self, solved={}, **changes)

    def conditioned_on(self, features: Floats) -> Self:
        solver = self.solver.conditioned_on(features)
        fit = solver.fit_at(WHOLE_GENOME) if self.is_absorbing else None
        models = tuple(model.conditioned_on(features, fit) for model in self.models)
        return self._anew(models=models, solver=solver)

    def _model_for(self, variants: Ints) -> NullModel:
        model = self.models[WHOLE_GENOME]
        return model.for_variants(variants[:, 0]) if self.hypothesis.order == 1 else model

    def _solved_among(self, rows: Ints) -> dict[int, Tests]:
        keys = map(tuple, rows.tolist() if self.solved else ())
        return {place: self.solved[key] for place, key in enumerate(keys) if key in self.solved}

    def _with_solved(self, tests: Tests, variants: Ints) -> Tests:
        """The diagnosis stays that of the calibrated test."""
        for place, solved in self._solved_among(variants).items():
            tests = tests.with_rows(np.array([place]), solved)
        return tests

    @property
    def is_approximate(self) -> bool:
        return True

    @property
    def ratios(self) -> tuple[float, float]:
        return self.trial_ratios

    @property
    def solved_count(self) -> int:
        return len(self.solved)

    def is_final(self, rows: Ints) -> Mask:
        final = np.zeros(len(rows), bool)
        final[list(self._solved_among(rows))] = True
        return final

    def solve(self, rows: Ints) -> None:
        rows = rows[~self.is_final(rows)]
        solved = self.solver.solved(self.hypothesis, self.reader, rows, bool(self.retesting))
        for row, (fit, model, block) in zip(rows.tolist(), solved, strict=True):
            self.solved[tuple(row)] = self._exact(fit, model, block)

    def _exact(self, fit: KinshipFit, model: PerTraitModel, block: Block) -> Tests:
        if self.inflation is not None:
            model = model.calibrated(self.inflation)
        tests = score_test(replace(model, loadings=fit.loadings), block)
        return self._comparable(tests) if model.untyped else tests

    def room_to_solve(self) -> AbstractContextManager[None]:
        return self.solver.room()


def _as_if_unrelated(fit: KinshipFit, factors: Floats, own: Floats) -> PerTraitModel:
    traits = tuple(
        each.trait.beside_relatives(each.own_values, factor)
        for each, factor in zip(fit.traits, factors.tolist(), strict=True)
    )
    model = PerTraitModel.of(traits, fit.unrelated.covariates, Covariances(own))
    return replace(model, tested=fit.tested)


def _strengths(fit: KinshipFit) -> Floats:
    return np.array([each.covariance.strength for each in fit.traits])


def try_out(
    solver: RowSolver, hypothesis: Hypothesis, reader: FeatureReader, rows: Ints
) -> tuple[Floats, Floats]:
    """Rows x traits, each row's true factor; and the traits' covariance that suits the rows."""
    count = len(solver.fits[0].traits)
    factors, overlaps, correlations = [], [], []
    for fit, model, block in solver.solved(hypothesis, reader, rows):
        unrelated = _as_if_unrelated(fit, np.ones(count), np.ones((count, count)))
        plain, exact = (each.scores(block, Detail.NONE).estimates for each in (unrelated, model))
        factors.append(np.square(plain.errors[0, :, 0] / exact.errors[0, :, 0]))
        overlaps.append(plain.correlations[0])
        correlations.append(exact.correlations[0])
    overlap = np.maximum(np.nansum(overlaps, axis=0), TINY)
    sizes, axes = np.linalg.eigh(np.nansum(correlations, axis=0) / overlap)
    own = (axes * np.maximum(sizes, LEAST_VARIANCE_AMONG_RELATIVES)) @ axes.T
    return np.array(factors), np.asarray(own / np.sqrt(np.outer(np.diag(own), np.diag(own))))


def _mean(values: Floats) -> Floats:
    """Of each column's known values; 1 if it has none."""
    known = np.isfinite(values)
    return np.asarray((np.where(known, values, 0).sum(axis=0) + TINY) / (known.sum(axis=0) + TINY))


def _absorbed_factors(solver: Solver, tried: Ints, factors: Floats, strength: float) -> Floats:
    """Of all the kinship's variants, for one trait. Those `tried` had these `factors`.

    A variant that is itself in the kinship is partly absorbed by it, the more so the more
    neighbours it is linked with. Its factor follows from its own block, once one number is learnt.
    """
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
    solver: RowSolver, members: Ints, found: Sequence[Floats], kinship_places: Ints | None
) -> Calibration:
    """`found` is what `try_out` gave for these rows.

    `kinship_places` has each variant's place in the kinship or -1, if any is tested under itself.
    """
    tried, covariance = found
    strengths = np.array([_strengths(solver.fit_of(row)) for row in members])
    places = np.full(len(members), -1) if kinship_places is None else kinship_places[members[:, 0]]
    is_inside = places >= 0
    usual = ~is_inside if not is_inside.all() else is_inside
    # A factor is taken to be 1 / (1 + slope x strength), since each kinship has its own strength.
    slopes = np.maximum(1 / _mean(tried[usual]) - 1, 0) / np.maximum(strengths.mean(axis=0), TINY)
    expected = 1 / (1 + slopes * strengths)
    factors = [1 / (1 + slopes * _strengths(fit)) for fit in solver.fits]
    variant_factors = None
    if kinship_places is not None and is_inside.any():
        by_trait = zip(tried[is_inside].T, strengths[0].tolist(), strict=True)
        absorbed = np.column_stack(
            [_absorbed_factors(solver.solver, places[is_inside], *each) for each in by_trait]
        )
        variant_factors = np.where(
            kinship_places[:, None] < 0, factors[0], absorbed[kinship_places]
        )
        expected = variant_factors[members[:, 0]]
    ratios = expected / tried
    bounds = float(np.nanmin(ratios, initial=1)), float(np.nanmax(ratios, initial=1))
    if solver.fits[0].loadings is not None:
        covariance = np.eye(len(covariance))
    return Calibration(factors, variant_factors, covariance, bounds)


def calibrated_model(fit: KinshipFit, factors: Floats, calibration: Calibration) -> CalibratedModel:
    inner = replace(_as_if_unrelated(fit, factors, calibration.covariance), loadings=fit.loadings)
    design = _working_design(inner, fit.unrelated.independent_traits)
    residuals = replace(design, traits=standardize(design.traits))
    return CalibratedModel(inner, residuals, calibration.variant_factors)


def unfitted_model(unrelated: NullModel) -> PerTraitModel:
    """One whose factors are all 1."""
    if not isinstance(unrelated, PerTraitModel):
        design = unrelated.residuals
        fixed = np.ascontiguousarray(with_intercept(design.covariates).T)
        weights = np.ones(design.samples)
        traits = tuple(NumericTrait(x, weights, fixed, None, 1.0) for x in design.traits.T.copy())
        unrelated = PerTraitModel.of(traits, design.covariates)
    return unrelated.calibrated(np.ones(len(unrelated.traits)))
