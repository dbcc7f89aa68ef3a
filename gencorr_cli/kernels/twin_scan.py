"""The tuple scan in NumPy: filter with float64 matrix products, then score row by row."""

from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.kernels.features import Features
from gencorr_cli.kernels.target import Hits, Request, Target
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.rowwise import row_products
from gencorr_cli.stats.scores import signal

CELLS = 1 << 19
# Matrix products round differently from the deciding sums, by far less than this: about
# 1e-16, which a residual as small as tolerances.SPAN magnifies to 1e-7.
MARGIN = 1e-6


def _joint_r2(
    target: Target, j: Floats, k: Floats, w: Floats, moments: tuple[Floats, ...]
) -> Floats:
    """From the basis loadings of the members j, k and their product w (last axis), and the
    covariances j.k, j.w, k.w and w.w."""
    r, jw, kw, length = moments
    samples = target.design.samples

    def inner(a: Floats, b: Floats, part: slice) -> Floats:
        return np.asarray((a[..., part] * b[..., part]).sum(axis=-1))

    def residual(taken_out: list[Floats]) -> Floats:
        jj, jk, kk, with_j, with_k, ww = taken_out
        jj, jk, kk = 1 - jj, r - jk, 1 - kk
        with_j, with_k = jw - with_j, kw - with_k
        jj = np.where(jj > tolerances.SPAN, jj, np.inf)
        kk, with_k = kk - jk * jk / jj, with_k - jk * with_j / jj
        kk = np.where(kk > tolerances.SPAN, kk, np.inf)
        centred = length - r * r * (samples - 1) / samples
        return np.asarray(centred - ww - with_j**2 / jj - with_k**2 / kk)

    def products(j: Floats, k: Floats, w: Floats, part: slice) -> list[Floats]:
        return [inner(a, b, part) for a, b in ((j, j), (j, k), (k, k), (j, w), (k, w), (w, w))]

    on_covariates = products(j, k, w, slice(target.traits, None))
    before = residual(on_covariates)
    testable = before > tolerances.SPAN * np.maximum(length, tolerances.SPAN)
    before = np.where(testable, before, np.nan)
    score = np.clip(1 - residual(products(j, k, w, slice(None))) / before, 0, 1)
    if target.directions is None:
        return np.asarray(score)
    score *= target.joint_weight
    for direction in target.directions:
        on_j, on_k, on_w = (inner(x, direction, slice(target.traits))[..., None] for x in (j, k, w))
        own = products(on_j, on_k, on_w, slice(None))
        both = [a + b for a, b in zip(on_covariates, own, strict=True)]
        score = np.maximum(score, np.minimum(1 - residual(both) / before, 1))
    return np.asarray(score)


def _linked(target: Target, members: Floats) -> Mask:
    linked = np.zeros(len(members), bool)
    for a, b in combinations(range(members.shape[1] if target.max_r2 < 1 else 0), 2):
        r = (members[:, a] * members[:, b]).sum(axis=1) / (target.design.samples - 1)
        linked |= r * r > target.max_r2 + tolerances.GUARD
    return linked


def _decide(target: Target, members: Floats, keys: Ints) -> Floats:
    """Scores of tuples x order x samples; NaN where guarded or without a joint test."""
    samples = target.design.samples
    members = members[np.arange(len(members))[:, None], keys.argsort(axis=1)]
    w = members.prod(axis=1)
    if target.joint:
        j, k = members[:, 0], members[:, 1]
        on_j, on_k, on_w = (row_products(x, target.basis) / (samples - 1) for x in (j, k, w))
        moments = tuple(x.sum(axis=1) / (samples - 1) for x in (w, j * w, k * w, w * w))
        scores = _joint_r2(target, on_j, on_k, on_w, moments)
    else:
        scores = signal(row_products(w, target.basis), target.norm) / samples
    return np.where(_linked(target, members), np.nan, scores)


def _approximate(target: Target, left: Floats, right: Floats) -> Floats:
    samples, columns = target.basis.shape
    rows = (left[:, None, :] * target.basis.T).reshape(-1, samples)
    sums = (rows @ right.T).reshape(len(left), columns, len(right)).transpose(0, 2, 1)
    if not target.joint:
        if target.norm == 2:
            return np.asarray(np.sqrt(np.einsum("jkm,jkm->jk", sums, sums)) / samples)
        return np.asarray(signal(sums, target.norm) / samples)
    on_j, on_k = (x @ target.basis / (samples - 1) for x in (left, right))
    moments = tuple(a @ b.T / (samples - 1) for b in (right, right**2) for a in (left, left**2))
    return _joint_r2(target, on_j[:, None], on_k[None], sums / (samples - 1), moments)


class _Best:
    def __init__(self, request: Request) -> None:
        self.top, self.floor = request.top, request.floor
        self.parts = [np.empty((0, 3))]
        self.rescored = 0

    def add(self, prefix: Ints, last: Ints, score: Floats) -> None:
        self.rescored += len(score)
        self.parts.append(np.column_stack([prefix, last, score])[score >= self.floor])
        if self.top and sum(map(len, self.parts)) >= self.top:
            rows = np.vstack(self.parts)
            self.floor = np.partition(rows[:, 2], -self.top)[-self.top]
            self.parts = [rows[rows[:, 2] >= self.floor]]

    def hits(self) -> Hits:
        prefix, last, score = np.vstack(self.parts).T
        return Hits(prefix.astype(np.int64), last.astype(np.int64), score, self.rescored)


def scan_tuples(target: Target, left: Features, right: Features, request: Request) -> Hits:
    samples, columns = target.basis.shape
    order = request.prefixes.shape[1] + 1
    width = int(np.clip(4 * CELLS // samples, 8, 512))
    height = max(1, min(CELLS // (columns * width), 2 * CELLS // (max(columns, order) * samples)))
    step = max(1, min(1024, CELLS // (order * samples)))
    best = _Best(request)
    for start in range(0, len(right), width):
        lasts = np.arange(start, min(start + width, len(right)))
        right_values = right.dense(lasts)
        joining = np.flatnonzero(request.first_last <= lasts[-1])
        for first in range(0, len(joining), height):
            prefixes = joining[first : first + height]
            indices = request.prefixes[prefixes]
            members = left.dense(indices.ravel()).reshape(len(prefixes), order - 1, samples)
            bounds = _approximate(target, members.prod(axis=1), right_values) + MARGIN
            wanted = (bounds >= best.floor) & (lasts >= request.first_last[prefixes, None])
            rows, places = np.nonzero(wanted)
            ranking = np.argsort(-bounds[rows, places])
            for at in range(0, len(ranking), step):
                row, place = rows[ranking[at : at + step]], places[ranking[at : at + step]]
                if request.stop[0] or bounds[row[0], place[0]] < best.floor:
                    break
                tuples = np.concatenate([members[row], right_values[place, None]], axis=1)
                keys = np.column_stack([left.keys[indices[row]], right.keys[lasts[place]]])
                best.add(prefixes[row], lasts[place], _decide(target, tuples, keys))
            if request.stop[0]:
                return best.hits()
    return best.hits()
