"""Fits traits that are tested one by one: the user's own, or independent combinations of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.covariance import Covariance, Noise
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.large.variances import (
    Fitted,
    Likelihood,
    Observed,
    both_covariances,
    joint_components,
)
from gencorr_cli.models.per_trait.numeric import NumericTrait
from gencorr_cli.models.per_trait.trait import Trait
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.kinship import with_intercept
from gencorr_cli.stats.variance_components import (
    Components,
    Heritabilities,
    Spectrum,
    heritabilities,
)

# Of v'P v. A score then has an error of about a thousandth of its standard deviation.
RESIDUAL_TOLERANCE = 1e-7


def noise_of(trait: Trait) -> Noise:
    return Noise(trait.weights, trait.basis)


@dataclass(frozen=True)
class TraitFit:
    trait: Trait  # with its weights and working values, but no relatives
    genetic: float
    left_out: int
    spread: Floats  # K P times the working values

    @property
    def covariance(self) -> Covariance:
        return Covariance(noise_of(self.trait), self.genetic, self.left_out)

    @property
    def own_values(self) -> Floats:
        """The working values without what the relatives predict of them."""
        return (self.trait.working - self.genetic * self.spread) * self.trait.present


def _scaled(
    trait: NumericTrait, values: Floats, noise_variance: float, unit: float
) -> NumericTrait:
    """Its noise gets a variance of 1, so that all fits can share the weights and the basis."""
    deviation = float(np.sqrt(noise_variance))
    return replace(trait, working=values / deviation, unit=unit * deviation)


def with_spreads(
    solver: Solver, unsolved: Sequence[TraitFit], name: str | None = None
) -> list[TraitFit]:
    systems = [(each.covariance, each.trait.working[None]) for each in unsolved]
    spreads = solver.spreads(systems, RESIDUAL_TOLERANCE, name)
    return [replace(each, spread=x[0]) for each, x in zip(unsolved, spreads, strict=True)]


def _fit_variances(
    solver: Solver, name: str, observed: Observed, chromosomes: int
) -> list[Fitted[Components]]:
    """For the whole genome, and then without each of so many chromosomes."""
    likelihood = Likelihood(solver, name, observed, joint_components, both_covariances)
    unchanged = dict.fromkeys(range(1, chromosomes + 1), observed)
    return [likelihood.whole, *likelihood.without(f"{name}-loco", unchanged)]


def _combinations(
    template: NumericTrait, rows: Floats, components: Components, left_out: int, unit: float
) -> list[TraitFit]:
    values = components.to_independent.T @ rows
    parts = zip(
        values, components.shares.tolist(), components.residual_shares.tolist(), strict=True
    )
    return [
        TraitFit(_scaled(template, own, noise, unit), share / noise, left_out, np.empty(0))
        for own, share, noise in parts
    ]


@dataclass(frozen=True)
class JointFit:
    """Each list has the whole genome first, and then each chromosome that is left out."""

    combinations: list[list[TraitFit]]
    loadings: list[Floats]  # combinations x the user's traits, in their units
    heritabilities: Heritabilities


def fit_jointly(
    solver: Solver, name: str, traits: Floats, linear: Design, chromosomes: int
) -> JointFit:
    """For complete numeric traits. `linear` is their design without the kinship."""
    fixed = np.ascontiguousarray(with_intercept(linear.covariates).T)
    template = NumericTrait(np.empty(0), np.ones(linear.samples), fixed, None, 1.0)
    scale = np.sqrt(template.freedom)
    rows = scale * linear.trait_basis.T
    fitted = _fit_variances(solver, name, Observed(noise_of(template), [rows]), chromosomes)
    components = [each.estimates[0] for each in fitted]
    on_basis = linear.trait_basis.T @ (traits - traits.mean(axis=0)) / scale
    loadings = [np.linalg.solve(each.to_independent, on_basis) for each in components]
    unsolved = [
        fit
        for left_out, each in enumerate(components)
        for fit in _combinations(template, rows, each, left_out, 1.0)
    ]
    solved = with_spreads(solver, unsolved, f"{name}-residuals")
    return JointFit(
        [solved[start : start + len(rows)] for start in range(0, len(solved), len(rows))],
        [np.asarray(each, np.float64) for each in loadings],
        _heritabilities(components[0], fitted[0].spectrum, loadings[0]),
    )


@dataclass(frozen=True)
class OwnFit:
    """Of one trait by itself."""

    fits: list[TraitFit]  # for the whole genome, and then without each chromosome
    heritability: Heritabilities


def _with_unit_weights(trait: NumericTrait) -> NumericTrait:
    plain = trait.with_noise_variance(1.0)
    return replace(plain, weights=plain.present.astype(np.float64))


def fit_numeric(
    solver: Solver, name: str, traits: Sequence[NumericTrait], chromosomes: int
) -> list[OwnFit]:
    """For traits that have the same gaps."""
    template = _with_unit_weights(traits[0])
    rows = noise_of(template).whitened(np.array([each.working for each in traits]))
    sizes = np.sqrt(np.square(rows).sum(axis=1) / template.freedom)
    sets = list((rows / sizes[:, None])[:, None, :])
    fitted = _fit_variances(solver, name, Observed(noise_of(template), sets), chromosomes)
    unsolved, estimates = [], []
    for place, trait in enumerate(traits):
        units = [trait.unit * sizes[place] / x.estimates[place].to_independent for x in fitted]
        for left_out, (each, unit) in enumerate(zip(fitted, units, strict=True)):
            components = each.estimates[place]
            unsolved += _combinations(template, sets[place], components, left_out, unit.item())
        estimates.append(_heritabilities(fitted[0].estimates[place], fitted[0].spectrum, units[0]))
    solved = with_spreads(solver, unsolved, f"{name}-residuals")
    count = len(fitted)
    return [OwnFit(solved[at * count : (at + 1) * count], x) for at, x in enumerate(estimates)]


def _heritabilities(components: Components, spectrum: Spectrum, loadings: Floats) -> Heritabilities:
    return heritabilities(components, spectrum.eigenvalues, loadings, spectrum.counts)
