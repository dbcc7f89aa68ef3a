"""The scan of pairs with dominance: what it is asked, what it finds, and its NumPy twin.

Every column of that test is a function of the pair's genotypes. So the counts of the nine cells,
and the sums of the traits and covariates in them, give Wilks' lambda.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.kernels.calls import unpack_copies
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design

# The columns of a hit. From SINGLES on it has 1 - R2 of each direction, after the main effects.
LEFT, RIGHT, RANK, ADJUSTED, LAMBDA, SINGLES = range(6)
MAIN_EFFECTS, CONTRASTS = 4, 4
# A sparse cell's mean gets this variance, which takes it out of every contrast that counts.
UNKNOWN_VARIANCE, MOST_VARIANCE = 65536.0, 256.0
LEAST_LEFT = 1e-15
CELLS_AT_ONCE = 1 << 19
# Each of the four contrasts of the cells' means, against the first row and the first column.
_AGAINST_THE_FIRST = np.array([[-1.0, 1, 0], [-1, 0, 1]])
_CONTRASTS = np.kron(_AGAINST_THE_FIRST, _AGAINST_THE_FIRST)


@dataclass(frozen=True)
class CellTarget:
    design: Design
    max_r2: float
    min_cell: int
    directions: Floats  # rows of length 1 on the trait basis, for the omnibus test; or none
    counted: Floats  # samples x marks of 0 and 1, whose counts in the nine cells a hit carries

    @property
    def traits(self) -> int:
        return int(self.design.trait_basis.shape[1])

    @cached_property
    def columns(self) -> Floats:
        """Samples x orthonormal columns: the traits, and then the covariates."""
        return np.hstack([self.design.trait_basis, self.design.covariates])

    @property
    def first_count(self) -> int:
        """Among a hit's columns."""
        return SINGLES + len(self.directions)

    @property
    def hit_width(self) -> int:
        return self.first_count + 9 * int(self.counted.shape[1])


@dataclass(frozen=True)
class CellRequest:
    """Join each left variant to the right ones from `first_right` on.

    A pair is a hit if its lambda, or any direction's, is at most the limit for its rank.
    """

    first_right: Ints
    limits: Floats  # (lambda, a direction) x the ranks from 1 to CONTRASTS


def _classes(calls: Bytes, samples: int) -> Floats:
    """Variants x copies x samples. A missing call is in no class."""
    return np.asarray(unpack_copies(calls, samples)[:, None] == np.arange(3)[:, None], np.float64)


def _main_effects(counts: Floats) -> Floats:
    """Variants x 2 x copies: the count and the heterozygotes, orthonormal, or else 0."""
    codes = np.tile(np.array([[1.0, 1, 1], [0, 1, 2], [0, 1, 0]]), (len(counts), 1, 1))
    for place in range(3):
        code, later = codes[:, place, None], codes[:, place + 1 :]
        length = (counts[:, None] * code * code).sum(axis=2, keepdims=True)
        code /= np.sqrt(np.where(length > tolerances.SPAN, length, np.inf))
        later -= code * (counts[:, None] * code * later).sum(axis=2, keepdims=True)
    return codes[:, 1:]


def _eliminated(products: Floats, least: Floats) -> tuple[Floats, Floats]:
    """The pivots of the first eight columns, or inf where too small; and each one's row then."""
    left, pivots = products.copy(), np.empty(least.shape)
    for place in range(MAIN_EFFECTS + CONTRASTS):
        pivot = left[:, place, place]
        pivots[:, place] = np.where(pivot > least[:, place], pivot, np.inf)
        slopes = left[:, place + 1 :, place] / pivots[:, place, None]
        left[:, place + 1 :] -= slopes[:, :, None] * left[:, place, None]
    return pivots, left


def _tested(target: CellTarget, products: Floats, sums: Floats) -> Floats:
    """Hits' columns from RANK on. `sums` is pairs x the eight columns x the target's."""
    on_traits, on_covariates = np.split(sums, [target.traits], axis=2)
    products = products - on_covariates @ on_covariates.transpose(0, 2, 1)
    sizes = np.repeat([1, 1 / target.design.samples], [MAIN_EFFECTS, CONTRASTS])
    least = np.tile(tolerances.SPAN * sizes, (len(products), 1))
    before, rows = _eliminated(np.concatenate([products, on_traits], axis=2), least)
    counts = np.isfinite(before)
    beside_traits = products - on_traits @ on_traits.transpose(0, 2, 1)
    after, _ = _eliminated(beside_traits, LEAST_LEFT * before)
    shares = np.where(np.isfinite(after), after, 0) / before
    wilks = np.where(counts, shares, 1)[:, MAIN_EFFECTS:].prod(axis=1)

    scores = rows[:, :, MAIN_EFFECTS + CONTRASTS :] @ target.directions.T
    explained = np.square(scores) / before[:, :, None]
    by_main, by_tested = (x.sum(axis=1) for x in np.split(explained, [MAIN_EFFECTS], axis=1))
    singles = 1 - by_tested / np.maximum(1 - by_main, LEAST_LEFT)
    rank = (before[:, MAIN_EFFECTS:] < MOST_VARIANCE).sum(axis=1)
    return np.column_stack([rank, counts[:, :MAIN_EFFECTS].sum(axis=1), wilks, singles])


def _of_pairs(target: CellTarget, left: Floats, right: Floats) -> Floats:
    """The rank and the rest of one left variant's pairs. Both are `_classes`."""
    summed = np.column_stack([np.ones(left.shape[1]), target.columns, target.counted])
    cells = np.einsum("lsc,vrs->vlrc", left[:, :, None] * summed, right, optimize=True)
    counts, others = cells[..., 0], cells[..., 1:].reshape(len(right), 9, -1)
    totals, counted = np.split(others, [target.columns.shape[1]], axis=2)
    (own,), theirs = _main_effects(left.sum(axis=1)[None]), _main_effects(right.sum(axis=2))

    products = np.zeros((len(right), MAIN_EFFECTS + CONTRASTS, MAIN_EFFECTS + CONTRASTS))
    products[:, :2, :2] = np.diag(own.any(axis=1))
    products[:, 2:4, 2:4] = theirs.any(axis=2, keepdims=True) * np.eye(2)
    products[:, :2, 2:4] = own @ counts @ theirs.transpose(0, 2, 1)
    products[:, 2:4, :2] = products[:, :2, 2:4].transpose(0, 2, 1)
    counts = counts.reshape(-1, 1, 9)
    inverses = (counts >= target.min_cell) / np.maximum(counts, 1)
    variances = np.where(inverses > 0, inverses, UNKNOWN_VARIANCE)
    products[:, 4:, 4:] = (_CONTRASTS * variances) @ _CONTRASTS.T

    of_left = np.tile(own @ (left @ target.columns), (len(right), 1, 1))
    sums = [of_left, theirs @ (right @ target.columns), (_CONTRASTS * inverses) @ totals]
    found = _tested(target, products, np.concatenate(sums, axis=1))
    found[np.square(products[:, 0, 2]) > target.max_r2 + tolerances.GUARD, 0] = 0
    return np.hstack([found, counted.transpose(0, 2, 1).reshape(len(found), -1)])


def scan_cells(target: CellTarget, left: Bytes, right: Bytes, request: CellRequest) -> Floats:
    samples = target.design.samples
    step = max(1, CELLS_AT_ONCE // max(samples, 4 * target.columns.shape[1], 64))
    hits = [np.empty((0, target.hit_width))]
    for start in range(int(request.first_right.min(initial=len(right))), len(right), step):
        classes = _classes(right[start : start + step], samples)
        for row in np.flatnonzero(request.first_right < start + len(classes)):
            places = np.arange(max(start, request.first_right[row]), start + len(classes))
            (own,) = _classes(left[[row]], samples)
            found = _of_pairs(target, own, classes[places[0] - start :])
            pairs = np.column_stack([np.full(len(places), row), places, found])
            hits.append(_passing(pairs, target, request))
    return np.vstack(hits)


def _passing(pairs: Floats, target: CellTarget, request: CellRequest) -> Floats:
    pairs = pairs[pairs[:, RANK] > 0]
    joint, single = request.limits[:, pairs[:, RANK].astype(np.int64) - 1]
    best_single = pairs[:, SINGLES : target.first_count].min(axis=1, initial=np.inf)
    return np.asarray(pairs[(pairs[:, LAMBDA] <= joint) | (best_single <= single)])
