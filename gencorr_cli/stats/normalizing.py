"""Transforms that make traits normal: each alone, or all together. A gap stays a gap."""

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import extend_basis, residualize
from gencorr_cli.stats.gaps import PRIOR_SAMPLES, IncompleteTable

JOINT_ROUNDS = 3
LARGE_TIE, MOST_IN_A_SMALL_TIE = 0.1, 3
# With gaps, a direction counts if its variance is so many times what EM's prior gives it.
ABOVE_PRIOR = 3
# Equal rows must tie, however their distances were rounded.
DISTANCE_DECIMALS = 9
FAR_TAIL = 1e-300


def average_ranks(values: Floats) -> Floats:
    """From 1, with ties sharing their average."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[level])


def has_large_tie(columns: Floats) -> Mask:
    """For each column, whether over a tenth of its values are one and the same."""
    found = []
    for column in columns.T:
        _, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        found.append(counts.max(initial=0) > max(LARGE_TIE * counts.sum(), MOST_IN_A_SMALL_TIE))
    return np.array(found, bool)


def rank_normalize(columns: Floats) -> Floats:
    """Blom's inverse normal transform of each column."""
    from scipy.special import ndtri

    normal = np.full(columns.shape, np.nan)
    for index, column in enumerate(columns.T):
        present = ~np.isnan(column)
        ranks = average_ranks(column[present])
        normal[present, index] = ndtri((ranks - 0.375) / (len(ranks) + 0.25))
    return normal


def without_covariates(columns: Floats, covariates: Floats) -> Floats:
    """Each column's residuals, in the samples that have it."""
    if not np.isnan(columns).any():
        basis, _ = extend_basis(np.empty((len(columns), 0)), covariates)
        return residualize(columns - columns.mean(axis=0), basis)
    left = columns.copy()
    for column in left.T:
        present = ~np.isnan(column)
        basis, _ = extend_basis(np.empty((present.sum(), 0)), covariates[present])
        column[present] = residualize(column[present] - column[present].mean(), basis)
    return left


def _squared_distances(centred: Floats) -> tuple[Floats, int]:
    """Mahalanobis's, over the values that each row has; and the rank of the covariance."""
    spreads = np.nanstd(centred, axis=0)
    standardized = centred / np.where(spreads > 0, spreads, 1)
    table = IncompleteTable(standardized)
    covariance = table.covariance()
    sizes, axes = np.linalg.eigh(covariance)
    least = ABOVE_PRIOR * PRIOR_SAMPLES / len(centred) * np.isnan(centred).any()
    kept = sizes > max(least, tolerances.SPAN)
    whitened = table.filled(covariance) @ (axes[:, kept] / np.sqrt(sizes[kept]))
    return np.square(whitened).sum(axis=1), int(kept.sum())


def _pull_in(centred: Floats) -> Floats:
    """Scales each row so that its distance becomes the chi-square quantile of its rank."""
    from scipy.special import chdtrc, chdtri

    distances, rank = _squared_distances(centred)
    degrees = np.minimum(np.isfinite(centred).sum(axis=1), rank)
    tails = np.maximum(chdtrc(degrees, distances), FAR_TAIL)
    ranks = average_ranks(np.log(tails).round(DISTANCE_DECIMALS))
    wanted = chdtri(degrees, (ranks - 0.5) / len(ranks))
    at_centre = distances <= tolerances.SPAN
    scaled = centred * np.sqrt(wanted / np.where(at_centre, wanted, distances))[:, None]
    return np.asarray(scaled - np.nanmean(scaled, axis=0))


def joint_normalize(normal: Floats, covariates: Floats) -> Floats:
    """Pulls in the samples that are extreme in these rank-normalized traits taken together."""
    traits = without_covariates(normal, covariates)
    has_any = np.isfinite(traits).any(axis=1)
    for _ in range(JOINT_ROUNDS):
        traits[has_any] = _pull_in(traits[has_any])
    return traits


def joint_kurtosis(residuals: Floats) -> tuple[float, float]:
    """Mardia's kurtosis over what normal traits would have, and that ratio's standard error."""
    rows = residuals[np.isfinite(residuals).any(axis=1)]
    if not rows.size:
        return 1.0, np.inf
    distances, rank = _squared_distances(rows - np.nanmean(rows, axis=0))
    degrees = np.minimum(np.isfinite(rows).sum(axis=1), rank)
    expected = float((degrees * (degrees + 2)).sum())
    return float(np.square(distances).sum()) / expected, (8 / expected) ** 0.5
