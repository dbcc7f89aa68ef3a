"""The factor by which a kinship shrinks a term's information, learnt from a few solved terms.

A variant that is itself in the kinship is partly absorbed by it, the more so the more neighbours it
is linked with. Its factor follows from its own block, once one number has been learnt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.models.large.leading_rows import RowTests
from gencorr_cli.models.large.model import CalibratedModel, working_design
from gencorr_cli.models.large.solved import KinshipFit
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.per_trait.covariance import Covariances
from gencorr_cli.models.per_trait.joint import LEAST_VARIANCE_AMONG_RELATIVES
from gencorr_cli.models.per_trait.model import PerTraitModel
from gencorr_cli.models.per_trait.numeric import NumericTrait
from gencorr_cli.models.protocol import Detail, NullModel
from gencorr_cli.stats.design import standardize
from gencorr_cli.stats.kinship import with_intercept

TINY = 1e-9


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
