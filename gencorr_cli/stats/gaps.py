"""Tables with gaps: their covariance, and two ways to fill them.

`IncompleteTable` rests on a normal model. `impute` uses chained equations with predictive mean
matching, as R's mice does by default.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.stats.design import standardize

# The normal model.
MOST_STEPS, SETTLED = 200, 1e-5
# So much of an uncorrelated sample is added, since with few complete rows EM can collapse.
PRIOR_SAMPLES = 0.1
CELLS_AT_ONCE = 1 << 20

# Chained equations.
ROUNDS, DONORS, RIDGE = 5, 5, 1e-5


def _inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), np.float64)


@dataclass(frozen=True)
class _Gaps:
    """Some rows that each lack the same number of values."""

    rows: Ints
    patterns: Ints  # the distinct sets of columns that they lack
    pattern_of_row: Ints

    @property
    def cells(self) -> tuple[Ints, Ints]:
        return self.rows[:, None], self.patterns[self.pattern_of_row]

    @property
    def blocks(self) -> tuple[Ints, Ints]:
        return self.patterns[:, :, None], self.patterns[:, None, :]

    def covariances(self, precision: Floats) -> Floats:
        """For each pattern, of the missing values given the others."""
        return _inverse(precision[self.blocks])


def _find_gaps(absent: Mask) -> Iterator[_Gaps]:
    lacking = absent.sum(axis=1)
    for count in np.unique(lacking[lacking > 0]).tolist():
        alike = np.flatnonzero(lacking == count)
        parts = min(len(alike), len(alike) * count**2 // CELLS_AT_ONCE + 1)
        for rows in np.array_split(alike, parts):
            columns = np.ascontiguousarray(np.nonzero(absent[rows])[1].reshape(len(rows), count))
            keys = columns.view(f"V{columns.itemsize * count}").ravel()
            _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
            yield _Gaps(rows, columns[firsts], places)


class IncompleteTable:
    """Samples x columns with NaN in the gaps. The columns should have variances near 1."""

    def __init__(self, values: Floats) -> None:
        self._zero_filled = np.nan_to_num(values)
        self._gaps = list(_find_gaps(np.isnan(values)))

    def _expectations(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The table with each gap at its mean, and the summed covariance about those means."""
        filled = self._zero_filled.copy()
        doubt = np.zeros_like(covariance)
        if not self._gaps:
            return filled, doubt
        precision = _inverse(covariance)
        pulls = self._zero_filled @ precision
        for gaps in self._gaps:
            given = gaps.covariances(precision)
            cells = gaps.cells
            filled[cells] = -np.einsum("rij,rj->ri", given[gaps.pattern_of_row], pulls[cells])
            np.add.at(doubt, gaps.blocks, given * np.bincount(gaps.pattern_of_row)[:, None, None])
        return filled, doubt

    def covariance(self) -> Floats:
        """By EM, since estimates from each pair of columns need not be positive definite."""
        samples, columns = self._zero_filled.shape
        prior = PRIOR_SAMPLES * np.eye(columns) * bool(self._gaps)
        covariance = np.eye(columns)
        for _ in range(MOST_STEPS):
            before = covariance
            filled, doubt = self._expectations(covariance)
            covariance = (filled.T @ filled + doubt + prior) / samples
            if np.abs(covariance - before).max() < SETTLED:
                break
        return covariance

    def filled(self, covariance: Floats) -> Floats:
        """Each gap at its mean, given the rest of its row."""
        return self._expectations(covariance)[0]

    def drawn(self, covariance: Floats, rng: "np.random.Generator") -> Floats:
        """Each gap drawn at random, given the rest of its row."""
        table = self.filled(covariance)
        for gaps in self._gaps:
            roots = np.linalg.cholesky(gaps.covariances(_inverse(covariance)))
            noise = rng.standard_normal(gaps.cells[1].shape)
            table[gaps.cells] += np.einsum("rij,rj->ri", roots[gaps.pattern_of_row], noise)
        return table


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


def _draw_donors(known: Floats, outcome: Floats, unknown: Floats, rng: np.random.Generator) -> Ints:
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
            donors = _draw_donors(others[~gaps], scaled[~gaps, column], others[gaps], rng)
            for table in (filled, scaled):
                table[gaps, column] = table[~gaps, column][donors]
    return filled
