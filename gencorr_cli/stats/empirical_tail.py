"""The tails of a weighted sum of residuals, by a saddlepoint on the residuals' own distribution.

A rare variant's score is the sum of a few residuals. Where many samples share one value of a trait,
that sum is skewed, and the normal approximation gives P that are too small.
"""

import numpy as np

from gencorr_cli.arrays import Floats

WEIGHT_CLASSES, RESIDUAL_CLASSES = 16, 48
# Of the sum's variance. A normal part keeps the formula valid up to the end of the sum's range.
LEAST_NORMAL_SHARE = 0.02
HALVINGS, LARGEST_TILT = 30, 1e4
# Closer to the mean the normal approximation is good, and the formula is not.
NEAR_THE_MEAN = 2.0


def _classes(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Rows x classes of equal width: how many values each has, and their mean."""
    low, width = values.min(axis=1, keepdims=True), np.ptp(values, axis=1, keepdims=True)
    places = np.minimum((values - low) / width * count, count - 1).astype(np.int64)
    places = (places + count * np.arange(len(values))[:, None]).ravel()
    sizes = np.bincount(places, minlength=count * len(values))
    sums = np.bincount(places, values.ravel(), count * len(values))
    means = sums / np.maximum(sizes, 1)
    return sizes.reshape(-1, count).astype(np.float64), means.reshape(-1, count)


def _log_upper_tail(counts: Floats, terms: Floats, chances: Floats, sizes: Floats) -> Floats:
    """A sum has `counts` terms from each class of weights, and each takes a value by `chances`."""
    from scipy.special import log_ndtr

    variance = (counts * (chances * np.square(terms)).sum(axis=2)).sum(axis=1)
    normal = np.maximum(1 - variance, LEAST_NORMAL_SHARE)
    terms = terms * np.sqrt((1 - normal) / variance)[:, None, None]
    possible = np.where(chances > 0, terms, -np.inf)
    largest = possible.max(axis=2)
    below_largest = np.where(chances > 0, terms - largest[:, :, None], 0)

    def cumulants(tilt: Floats) -> tuple[Floats, Floats, Floats]:
        tilted = chances * np.exp(tilt[:, None, None] * below_largest)
        total = tilted.sum(axis=2)
        mean = (tilted * terms).sum(axis=2) / total
        spread = (tilted * np.square(terms)).sum(axis=2) / total - np.square(mean)
        logs = np.log(total) + tilt[:, None] * largest
        return (
            (counts * logs).sum(axis=1) + normal * np.square(tilt) / 2,
            (counts * mean).sum(axis=1) + normal * tilt,
            (counts * spread).sum(axis=1) + normal,
        )

    low, high = np.full(len(sizes), 1 / LARGEST_TILT), np.full(len(sizes), LARGEST_TILT)
    for _ in range(HALVINGS):
        tilt = np.sqrt(low * high)
        is_short = cumulants(tilt)[1] < sizes
        low, high = np.where(is_short, tilt, low), np.where(is_short, high, tilt)
    cumulant, _, curvature = cumulants(low)
    root = np.sqrt(2 * np.maximum(low * sizes - cumulant, 1 / LARGEST_TILT))
    return np.asarray(log_ndtr(-root - np.log(low * np.sqrt(curvature) / root) / root))


def _unit_length(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))


def shrinking(weights: Floats, residuals: Floats) -> Floats:
    """What turns each sum's z into the normal deviate that has its two-sided P; at most 1.

    Both arguments are sums x samples, and no row may be constant.
    """
    from scipy.special import ndtri_exp

    samples = weights.shape[1]
    weights, residuals = _unit_length(weights), np.sqrt(samples) * _unit_length(residuals)
    sizes = np.abs((weights * residuals).sum(axis=1))
    factors, far = np.ones(len(sizes)), sizes > NEAR_THE_MEAN
    if not far.any():
        return factors
    counts, weight_means = _classes(weights[far], WEIGHT_CLASSES)
    frequencies, values = _classes(residuals[far], RESIDUAL_CLASSES)
    terms, chances = weight_means[:, :, None] * values[:, None], frequencies[:, None] / samples
    upper, lower = (_log_upper_tail(counts, side, chances, sizes[far]) for side in (terms, -terms))
    deviates = -ndtri_exp(np.minimum(np.logaddexp(upper, lower), 0) - np.log(2))
    factors[far] = np.minimum(deviates / sizes[far], 1)
    return factors
