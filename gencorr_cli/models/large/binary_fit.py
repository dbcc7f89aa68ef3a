"""A binary trait by penalized quasi-likelihood: variance and log odds are fitted in turn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.models.by_chromosome import WHOLE_GENOME
from gencorr_cli.models.large.fits import RESIDUAL_TOLERANCE, OwnFit, TraitFit, noise_of
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.large.variances import Likelihood, genetic_variance
from gencorr_cli.models.per_trait.binary import BinaryTrait
from gencorr_cli.models.per_trait.variances import LARGEST_MOVE, LOGISTIC_VARIANCE, SETTLED
from gencorr_cli.stats.variance_components import Heritabilities, Spectrum

MOST_ROUNDS = 100
# Of the root mean square change in the log odds.
SETTLED_MOVE = 1e-3


def _moved(
    solver: Solver,
    name: str,
    traits: Sequence[BinaryTrait],
    genetic: float,
    left_out: Sequence[int],
) -> tuple[list[TraitFit], float]:
    """One Newton step of each trait's log odds, and the size of the largest."""
    fits = [TraitFit(x, genetic, at, np.empty(0)) for x, at in zip(traits, left_out, strict=True)]
    systems = [(each.covariance, each.trait.working[None]) for each in fits]
    moved, largest = [], 0.0
    for trait, fit, (spread,) in zip(
        traits, fits, solver.spreads(systems, RESIDUAL_TOLERANCE, name), strict=True
    ):
        values = genetic * spread * trait.present
        own = (trait.working - values)[None]
        fixed = (own - trait.without_covariates(own))[0] * trait.present
        move = fixed + values - trait.genetic_values
        share = min(1, LARGEST_MOVE / max(float(np.abs(move).max()), SETTLED))
        new_values = trait.genetic_values + share * (values - trait.genetic_values)
        refitted = trait.reweighted(trait.log_odds + share * move, new_values)
        moved.append(replace(fit, trait=refitted, spread=spread))
        largest = max(largest, float(np.sqrt(np.square(move[trait.present]).mean())))
    return moved, largest


def _as_binary(fit: TraitFit) -> BinaryTrait:
    assert isinstance(fit.trait, BinaryTrait)
    return fit.trait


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


def _fit_whole_genome(
    solver: Solver, name: str, trait: BinaryTrait, label: str
) -> tuple[TraitFit, Heritabilities]:
    genetic, caution, last_change = 0.0, 1.0, 0.0
    for number in range(MOST_ROUNDS):
        noise = noise_of(trait)
        working = noise.whitened(trait.working[None])
        likelihood = Likelihood(
            solver, f"{name}-{number}", noise, [working], genetic_variance, _relative
        )
        (fitted,) = likelihood.fit()
        change = min(fitted.estimates[0], 2 * genetic + 1) - genetic
        # With few cases the steps can swing about the answer.
        if change * last_change < 0 and 2 * abs(change) > abs(last_change):
            caution /= 2
        genetic, last_change = genetic + caution * change, change
        (fit,), move = _moved(solver, f"{name}-{number}-odds", [trait], genetic, [WHOLE_GENOME])
        trait = _as_binary(fit)
        if caution * abs(change) < SETTLED * (1 + genetic) and move < SETTLED_MOVE:
            return fit, _heritability(genetic, fitted.spectrum)
    raise _not_converged(label)


def _without_each(
    solver: Solver, name: str, whole: TraitFit, chromosomes: int, label: str
) -> list[TraitFit]:
    """The genetic variance stays that of the whole genome."""
    fits = [whole] * chromosomes
    for number in range(MOST_ROUNDS):
        traits, left_out = [_as_binary(each) for each in fits], range(1, chromosomes + 1)
        fits, move = _moved(solver, f"{name}-loco-{number}", traits, whole.genetic, left_out)
        if move < SETTLED_MOVE:
            return fits
    raise _not_converged(label)


def fit_binary(
    solver: Solver, name: str, trait: BinaryTrait, chromosomes: int, label: str
) -> OwnFit:
    whole, heritability = _fit_whole_genome(solver, name, trait, label)
    others = _without_each(solver, name, whole, chromosomes, label) if chromosomes else []
    return OwnFit([whole, *others], heritability)
