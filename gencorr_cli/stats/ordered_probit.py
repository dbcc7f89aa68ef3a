"""What a trait with ties looks like, if it is a monotone function of one with additive effects."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.normalizing import average_ranks

MOST_CLASSES = 20
LEAST_CHANCE, RIDGE = 1e-12, 1e-6
WIDEST_STEP = 3.0  # in its logarithm, between two thresholds


def _classes(values: Floats) -> Ints:
    """Stretches of the ranks, numbered from 0. A tie is never split."""
    stretches = np.floor((average_ranks(values) - 0.5) / len(values) * MOST_CLASSES)
    return np.unique(stretches, return_inverse=True)[1]


def _thresholds(steps: Floats) -> Floats:
    """From the first, and the logarithms of the distances to the next."""
    inner = np.cumsum(np.concatenate([steps[:1], np.exp(steps[1:])]))
    return np.concatenate([[-np.inf], inner, [np.inf]])


def _cost(parameters: Floats, predictors: Floats, classes: Ints) -> tuple[float, Floats]:
    """Minus the mean log likelihood, and its gradient."""
    from scipy.special import ndtr

    slopes, steps = np.split(parameters, [predictors.shape[1]])
    thresholds, latent = _thresholds(steps), predictors @ slopes
    lower, upper = thresholds[classes] - latent, thresholds[classes + 1] - latent
    chances = np.maximum(ndtr(upper) - ndtr(lower), LEAST_CHANCE)
    at_lower, at_upper = np.exp(-np.square([lower, upper]) / 2) / np.sqrt(2 * np.pi) / chances
    count = len(thresholds)
    by_threshold = np.bincount(classes, at_lower, count) - np.bincount(classes + 1, at_upper, count)
    by_step = np.cumsum(by_threshold[-2:0:-1])[::-1] * np.concatenate([[1], np.exp(steps[1:])])
    gradient = np.concatenate([(at_upper - at_lower) @ predictors, by_step]) / len(classes)
    gradient[: len(slopes)] += RIDGE * slopes
    return float(RIDGE * slopes @ slopes / 2 - np.log(chances).mean()), gradient


def expected_values(values: Floats, predictors: Floats) -> Floats:
    """Each sample's mean under an ordered probit. The predictors are standardized columns."""
    from scipy.optimize import minimize
    from scipy.special import ndtr, ndtri

    classes, count = _classes(values), predictors.shape[1]
    sizes = np.bincount(classes)
    if len(sizes) < 2:
        return np.full(len(values), values.mean())
    first = ndtri(np.cumsum(sizes)[:-1] / len(values))
    start = np.concatenate([np.zeros(count), first[:1], np.log(np.diff(first))])
    bounds = [(None, None)] * (count + 1) + [(None, WIDEST_STEP)] * (len(first) - 1)
    found = minimize(_cost, start, (predictors, classes), "L-BFGS-B", jac=True, bounds=bounds)
    slopes, steps = np.split(found.x, [count])
    chances = np.diff(ndtr(_thresholds(steps) - (predictors @ slopes)[:, None]), axis=1)
    return np.asarray(chances @ (np.bincount(classes, values) / sizes))
