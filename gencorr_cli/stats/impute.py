"""Chained equations with predictive mean matching, as R's mice does by default."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.design import standardize

ROUNDS, DONORS, RIDGE = 5, 5, 1e-5


def _pick_donors(observed: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted prediction, one of the nearest observed ones; ties fall at random."""
    shuffled = rng.permutation(len(observed))
    order = shuffled[np.argsort(observed[shuffled], kind="stable")]
    ordered = observed[order]
    width, donors = min(2 * DONORS, len(order)), min(DONORS, len(order))
    starts = np.clip(np.searchsorted(ordered, wanted) - DONORS, 0, len(order) - width)
    window = starts[:, None] + np.arange(width)
    nearest = np.argsort(np.abs(ordered[window] - wanted[:, None]), axis=1, kind="stable")
    rows = np.arange(len(wanted))
    value = ordered[window[rows, nearest[rows, rng.integers(donors, size=len(rows))]]]
    first, last = np.searchsorted(ordered, value), np.searchsorted(ordered, value, "right")
    return np.asarray(order[rng.integers(first, last)])


def _draw(known: Floats, outcome: Floats, unknown: Floats, rng: np.random.Generator) -> Ints:
    gram = known.T @ known
    covariance = np.linalg.inv(gram + np.diag(RIDGE * np.maximum(np.diag(gram), 1e-3)))
    slopes = covariance @ (known.T @ outcome)
    freedom = max(len(outcome) - known.shape[1], 1)
    sigma = np.sqrt(np.square(outcome - known @ slopes).sum() / rng.chisquare(freedom))
    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    drawn = slopes + sigma * root @ rng.standard_normal(len(slopes))
    return _pick_donors(known @ slopes, unknown @ drawn, rng)


def impute(traits: Floats, covariates: Floats, rng: np.random.Generator) -> Floats:
    """One completed table, in which every filled cell is a value observed for that trait."""
    absent = np.isnan(traits)
    filled = traits.copy()
    gappy = np.flatnonzero(absent.any(axis=0))
    for column in gappy:
        gaps = absent[:, column]
        filled[gaps, column] = rng.choice(traits[~gaps, column], gaps.sum())
    scaled = np.column_stack([standardize(np.hstack([filled, covariates])), np.ones(len(traits))])
    for _ in range(ROUNDS):
        for column in gappy:
            gaps, others = absent[:, column], np.delete(scaled, column, axis=1)
            donors = _draw(others[~gaps], scaled[~gaps, column], others[gaps], rng)
            for table in (filled, scaled):
                table[gaps, column] = table[~gaps, column][donors]
    return filled
