"""Logistic regressions of one trait on many small designs at once.

A design is fits x terms x samples, with zeros for the samples that lack the trait. Each fit stops
on its own, so that its result does not depend on those beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats.rowwise import combined, row_dots, stacked_products, times

MOST_STEPS = 100
# A fit ends when a further step would gain less than this, in twice the log likelihood.
SETTLED = 1e-10
LARGEST_LOG_ODDS = 300.0
RIDGE = 1e-12


def probabilities(log_odds: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-np.maximum(log_odds, -LARGEST_LOG_ODDS))))


def variances(chances: Floats) -> Floats:
    return chances * (1 - chances)


def _inverse_information(designs: Floats, weights: Floats) -> Floats:
    """The ridge lets a term be all zeros, and keeps a separated one finite."""
    information = stacked_products(designs * weights[:, None, :], designs.transpose(0, 2, 1))
    sizes = np.maximum(np.trace(information, axis1=1, axis2=2), 1)
    information += RIDGE * sizes[:, None, None] * np.eye(designs.shape[1])
    return np.asarray(np.linalg.inv(information), np.float64)


@dataclass(frozen=True)
class Fits:
    coefficients: Floats  # fits x terms, from the start
    log_odds: Floats  # fits x samples
    covariance: Floats  # fits x terms x terms
    last_step: Floats  # fits x terms: far from 0 only where a term separates the classes


# From the designs, the outcome and its chances: the residuals to fit, and the inverse information.
Linearize = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def _likelihood(designs: Floats, outcome: Floats, chances: Floats) -> tuple[Floats, Floats]:
    return outcome - chances, _inverse_information(designs, variances(chances))


def _firth(designs: Floats, outcome: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Firth's penalty adds to each sample half its leverage as a case, and half as a control."""
    weights = variances(chances)
    leverage = weights * (designs * (_inverse_information(designs, weights) @ designs)).sum(axis=1)
    residuals = outcome - chances + leverage * (0.5 - chances)
    return residuals, _inverse_information(designs, weights * (1 + leverage))


def _newton(
    designs: Floats, outcome: Floats, start: Floats, linearize: Linearize, settled: float
) -> Fits:
    count, terms, samples = designs.shape
    coefficients, last_step = np.zeros((2, count, terms))
    log_odds = np.array(np.broadcast_to(start, (count, samples)))
    covariance = np.empty((count, terms, terms))
    active = np.arange(count)
    for steps_left in reversed(range(MOST_STEPS)):
        residuals, covariance[active] = linearize(designs, outcome, probabilities(log_odds[active]))
        slope = times(designs, residuals)
        step = last_step[active] = times(covariance[active], slope)
        moving = (row_dots(step, slope) > settled) & (steps_left > 0)
        if not moving.any():
            break
        if not moving.all():
            active, designs, step = active[moving], designs[moving], step[moving]
        change = combined(step, designs)
        # A step that is shortened so much cannot overshoot a logistic likelihood.
        largest = np.abs(change).max(axis=1, keepdims=True)
        share = np.log1p(largest) / largest
        coefficients[active] += share * step
        log_odds[active] += share * change
    return Fits(coefficients, log_odds, covariance, last_step)


def fit_logistic(designs: Floats, outcome: Floats, start: Floats, settled: float = SETTLED) -> Fits:
    """Maximum likelihood. `start` is each sample's log odds before the terms are added."""
    return _newton(designs, outcome, start, _likelihood, settled)


def fit_firth(designs: Floats, outcome: Floats, start: Floats) -> Fits:
    """With Firth's penalty, which keeps the estimates finite and nearly unbiased."""
    fits = _newton(designs, outcome, start, _firth, SETTLED)
    weights = variances(probabilities(fits.log_odds))
    return replace(fits, covariance=_inverse_information(designs, weights))
