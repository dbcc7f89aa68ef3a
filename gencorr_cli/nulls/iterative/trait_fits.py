"""Fits traits that are tested one by one: the user's own, or independent combinations of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.messages import mention
from gencorr_cli.nulls.iterative.gradients import Covariance, Noise
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.iterative.variances import (
    Fitted,
    Likelihood,
    Observed,
    both_covariances,
    genetic_variance,
    joint_components,
)
from gencorr_cli.nulls.per_trait.binary import BinaryTrait
from gencorr_cli.nulls.per_trait.kinship_fitting import LARGEST_MOVE, LOGISTIC_VARIANCE, SETTLED
from gencorr_cli.nulls.per_trait.trait import NumericTrait, Trait
from gencorr_cli.nulls.tester import WHOLE_GENOME
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.variance_components import (
    Components,
    Heritabilities,
    Spectrum,
    heritabilities,
    with_intercept,
)

# Of v'P v. A score then has an error of about a thousandth of its standard deviation.
RESIDUAL_TOLERANCE = 1e-7

MOST_ROUNDS, STEPS_AFTER_CONDITIONING = 100, 3
# Of the root mean square change in the log odds.
SETTLED_MOVE = 1e-3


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


@dataclass
class _Search:
    """Of the trait's model under one kinship."""

    trait: BinaryTrait
    genetic: float
    left_out: int
    spread: Floats = field(default_factory=lambda: np.empty(0))
    is_settled: bool = False
    _caution: float = 1.0
    _last_change: float = 0.0

    @property
    def fit(self) -> TraitFit:
        return TraitFit(self.trait, self.genetic, self.left_out, self.spread)

    @property
    def observed(self) -> Observed:
        noise = noise_of(self.trait)
        return Observed(noise, [noise.whitened(self.trait.working[None])])

    def move_variance(self, likeliest: float) -> None:
        change = min(likeliest, 2 * self.genetic + 1) - self.genetic
        # With few cases the steps can swing about the answer.
        if change * self._last_change < 0 and 2 * abs(change) > abs(self._last_change):
            self._caution /= 2
        self.genetic += self._caution * change
        self._last_change = change

    def move_log_odds(self, spread: Floats) -> None:
        """By one Newton step."""
        trait = self.trait
        values = self.genetic * spread * trait.present
        own = (trait.working - values)[None]
        fixed = (own - trait.without_covariates(own))[0] * trait.present
        move = fixed + values - trait.genetic_values
        share = min(1, LARGEST_MOVE / max(float(np.abs(move).max()), SETTLED))
        new_values = trait.genetic_values + share * (values - trait.genetic_values)
        self.trait = trait.reweighted(trait.log_odds + share * move, new_values)
        self.spread = spread
        is_still = np.sqrt(np.square(move[trait.present]).mean()) < SETTLED_MOVE
        is_known = self._caution * abs(self._last_change) < SETTLED * (1 + self.genetic)
        self.is_settled = bool(is_still and is_known)


def _move(
    solver: Solver, name: str, searches: Sequence[_Search], fitted: Sequence[Fitted[float]]
) -> None:
    for search, each in zip(searches, fitted, strict=True):
        search.move_variance(each.estimates[0])
    solved = with_spreads(solver, [each.fit for each in searches], f"{name}-odds")
    for search, fit in zip(searches, solved, strict=True):
        search.move_log_odds(fit.spread)


def with_new_log_odds(solver: Solver, solved: TraitFit) -> TraitFit:
    """After covariates were added. A rare one may separate the cases, so the steps are few."""
    assert isinstance(solved.trait, BinaryTrait)
    search = _Search(solved.trait, solved.genetic, solved.left_out)
    search.move_log_odds(solved.spread)
    for _ in range(STEPS_AFTER_CONDITIONING):
        if not search.is_settled:
            search.move_log_odds(with_spreads(solver, [search.fit])[0].spread)
    return search.fit


def _not_converged(label: str) -> InputError:
    return InputError(
        f"The mixed model of trait {label} did not converge.",
        f"Leave that trait out, or leave out {mention('kinship')}.",
    )


def _heritability(genetic: float, spectrum: Spectrum) -> Heritabilities:
    """On the scale of the log odds."""
    information = spectrum.counts @ np.square(
        spectrum.eigenvalues / (genetic * spectrum.eigenvalues + 1)
    )
    error = np.sqrt(2 / information) * LOGISTIC_VARIANCE / (genetic + LOGISTIC_VARIANCE) ** 2
    return Heritabilities(np.array([[genetic]]), np.array([[LOGISTIC_VARIANCE]]), np.array([error]))


def _relative(genetic: float) -> Floats:
    return np.log1p([genetic])


def _fit_whole_genome(solver: Solver, name: str, search: _Search, label: str) -> Likelihood[float]:
    for number in range(MOST_ROUNDS):
        own_name = f"{name}-{number}"
        likelihood = Likelihood(solver, own_name, search.observed, genetic_variance, _relative)
        _move(solver, own_name, [search], [likelihood.whole])
        if search.is_settled:
            return likelihood
    raise _not_converged(label)


def _fit_without_each(
    whole: Likelihood[float], name: str, searches: Sequence[_Search], label: str
) -> None:
    for number in range(MOST_ROUNDS):
        searches = [each for each in searches if not each.is_settled]
        if not searches:
            return
        own_name = f"{name}-loco-{number}"
        fitted = whole.without(own_name, {each.left_out: each.observed for each in searches})
        _move(whole.solver, own_name, searches, fitted)
    raise _not_converged(label)


def fit_binary(
    solver: Solver, name: str, trait: BinaryTrait, chromosomes: int, label: str
) -> OwnFit:
    whole = _Search(trait, 0.0, WHOLE_GENOME)
    likelihood = _fit_whole_genome(solver, name, whole, label)
    others = [_Search(whole.trait, whole.genetic, at + 1) for at in range(chromosomes)]
    _fit_without_each(likelihood, name, others, label)
    heritability = _heritability(whole.genetic, likelihood.whole.spectrum)
    return OwnFit([each.fit for each in (whole, *others)], heritability)
