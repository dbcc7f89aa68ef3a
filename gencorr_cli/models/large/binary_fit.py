"""A binary trait by penalized quasi-likelihood: variance and log odds are fitted in turn."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.models.by_chromosome import WHOLE_GENOME
from gencorr_cli.models.large.fits import OwnFit, TraitFit, noise_of, with_spreads
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.large.variances import Fitted, Likelihood, Observed, genetic_variance
from gencorr_cli.models.per_trait.binary import BinaryTrait
from gencorr_cli.models.per_trait.variances import LARGEST_MOVE, LOGISTIC_VARIANCE, SETTLED
from gencorr_cli.stats.variance_components import Heritabilities, Spectrum

MOST_ROUNDS, STEPS_AFTER_CONDITIONING = 100, 3
# Of the root mean square change in the log odds.
SETTLED_MOVE = 1e-3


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
        "Leave that trait out, or leave out --kinship.",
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
