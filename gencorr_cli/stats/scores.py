"""The scores that rank without a test: GenCorr's SIGNAL and SCORE, and its rivals."""

from collections.abc import Iterable

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats.rowwise import row_products, row_squares


def signal(effects: Floats, norm: float) -> Floats:
    """The k-norm of each row."""
    if norm == 2:
        return np.sqrt(row_squares(effects))
    sizes = np.abs(effects, order="C")
    if norm == 1:
        return np.asarray(sizes.sum(axis=-1))
    largest = np.maximum(sizes.max(axis=-1), np.finfo(float).tiny)
    return np.asarray(largest * ((sizes / largest[..., None]) ** norm).sum(axis=-1) ** (1 / norm))


def baseline(correlations: Floats, norm: float) -> float:
    """SCORE at a SIGNAL of zero."""
    return float(signal(np.append(correlations.ravel(), 1.0), norm))


def score_from_signal(signals: Floats, correlations: Floats, norm: float) -> Floats:
    base = baseline(correlations, norm)
    largest = np.maximum(signals, base)
    total = (base / largest) ** norm + 2 * (signals / largest) ** norm
    return np.asarray(largest * total ** (1 / norm))


def signal_from_score(score: float, correlations: Floats, norm: float) -> float:
    """The SIGNAL that gives `score`, or -1 if every SCORE is above it."""
    base = baseline(correlations, norm)
    return float(score * ((1 - (base / score) ** norm) / 2) ** (1 / norm)) if score >= base else -1


def dominance(traits: Floats) -> Floats:
    """Entry i, k is 1 where sample i is below sample k in every trait."""
    below = np.ones((len(traits), len(traits)), bool)
    for trait in traits.T:
        below &= trait[:, None] < trait
    return below.astype(np.float64)


def sirs(features: Floats, below: Floats) -> Floats:
    return np.asarray(row_squares(row_products(features, below)) / len(below) ** 3)


def _add_squared_distances(total: Floats, column: Floats) -> None:
    for start in range(0, len(column), 256):
        total[start : start + 256] += np.square(column[start : start + 256, None] - column)


def centred_distances(traits: Floats) -> Floats:
    """The samples' Euclidean distances, double-centred."""
    distances = np.zeros((len(traits), len(traits)))
    for trait in (traits / np.abs(traits).max()).T:
        _add_squared_distances(distances, trait)
    np.sqrt(distances, out=distances)
    distances -= distances.mean(axis=0)
    distances -= distances.mean(axis=1, keepdims=True)
    return distances


def _distance_variance(ordered: Floats) -> Floats:
    """n squared times each sorted, centred row's distance variance."""
    samples = ordered.shape[1]
    row_sums = ordered * (2 * np.arange(samples) + 2 - samples) - 2 * np.cumsum(ordered, axis=1)
    squares = 2 * samples * row_squares(ordered)
    return np.asarray(
        squares - 2 * row_squares(row_sums) / samples + (row_sums.sum(axis=1) / samples) ** 2
    )


def _covariance_by_levels(features: Floats, ordered: Floats, centred: Floats) -> Floats:
    """A distance is the sum of the gaps between levels that it spans."""
    total, rows = np.zeros(len(features)), np.arange(len(features))
    gaps = np.diff(ordered, axis=1)
    while gaps.any():
        place = (gaps > 0).argmax(axis=1)
        above = (features > ordered[rows, place, None]).astype(np.float64)
        total -= 2 * gaps[rows, place] * (row_products(above, centred) * above).sum(axis=1)
        gaps[rows, place] = 0
    return total


def _covariance_by_pairs(features: Floats, centred: Floats) -> Floats:
    total = np.zeros(len(features))
    for sample in range(1, features.shape[1]):
        distances = features[:, :sample] - features[:, sample, None]
        np.abs(distances, out=distances)
        total += 2 * np.einsum("fs,s->f", distances, centred[sample, :sample])
    return total


def dcsis(features: Floats, centred: Floats) -> Floats:
    """Each standardized row's squared distance correlation with the traits."""
    ordered = np.sort(features, axis=1)
    few_levels = np.count_nonzero(np.diff(ordered, axis=1), axis=1) <= 3
    covariance = np.empty(len(features))
    covariance[few_levels] = _covariance_by_levels(
        features[few_levels], ordered[few_levels], centred
    )
    if not few_levels.all():
        covariance[~few_levels] = _covariance_by_pairs(features[~few_levels], centred)
    variances = _distance_variance(ordered) * np.vdot(centred, centred)
    return np.asarray(
        np.maximum(covariance, 0) / np.sqrt(np.where(variances > 0, variances, np.inf))
    )


def rising_distance_covariance(features: Iterable[Floats], traits: Floats) -> int:
    """How many features can be taken, in order, before the set's distance covariance falls."""
    centred = centred_distances(traits)
    squared = np.zeros_like(centred)
    taken, previous = 0, -np.inf
    for feature in features:
        _add_squared_distances(squared, feature)
        covariance = float(np.vdot(np.sqrt(squared), centred))
        if covariance < previous:
            break
        taken, previous = taken + 1, covariance
    return taken
