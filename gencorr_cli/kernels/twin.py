"""The plain NumPy kernel. It defines what the C kernels must compute."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels.cells import CellRequest, CellTarget, scan_cells
from gencorr_cli.kernels.features import Features, features_from_values
from gencorr_cli.kernels.single import FLOAT_LANES, Singles, SingleVectors, in_lanes
from gencorr_cli.kernels.target import Hits, Request, Target
from gencorr_cli.stats import tails, tolerances
from gencorr_cli.stats.rowwise import row_products
from gencorr_cli.stats.scores import signal

CELLS = 1 << 19
# Matrix products round differently from the deciding sums, by far less than this: about
# 1e-16, which a residual as small as tolerances.SPAN magnifies to 1e-7.
MARGIN = 1e-6

CHUNK_CELLS = 1 << 19
WHOLE_LANES = 32
SINGLE_ROWS = 128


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


def _chunks(count: int, width: int) -> list[slice]:
    step = max(1, CHUNK_CELLS // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


class Kernel:
    name = "numpy"

    def select_samples(self, calls: Bytes, samples: Ints) -> Bytes:
        out = np.empty((len(calls), codec.row_bytes(len(samples))), np.uint8)
        width = calls.shape[1] * 4
        for rows in _chunks(len(calls), width):
            out[rows] = codec.pack_codes(codec.unpack_codes(calls[rows], width)[:, samples])
        return out

    def orient_calls(self, calls: Bytes, mask: Bytes) -> tuple[Ints, Bytes]:
        """Make each row count its minor allele, in place, and zero the samples outside `mask`.

        Returns the missing, one-copy and two-copy counts, and which rows were flipped.
        """
        width = calls.shape[1] * 4
        inside = codec.unpack_codes(mask[None], width) > 0
        counts, flipped = np.empty((len(calls), 3), np.int64), np.empty(len(calls), np.uint8)
        for rows in _chunks(len(calls), width):
            codes = codec.unpack_codes(calls[rows], width)
            twos, missing, ones, zeros = ((codes == code) & inside for code in range(4))
            two_count, zero_count = twos.sum(axis=1), zeros.sum(axis=1)
            starts_with_two = twos[np.arange(len(codes)), (twos | zeros).argmax(axis=1)]
            flip = np.where(two_count == zero_count, starts_with_two, two_count > zero_count)
            codes ^= ((twos | zeros) & flip[:, None]).view(np.uint8) * np.uint8(3)
            calls[rows] = codec.pack_codes(codes) | ~mask
            minor = np.minimum(two_count, zero_count)
            counts[rows] = np.column_stack([missing.sum(axis=1), ones.sum(axis=1), minor])
            flipped[rows] = flip
        return counts, flipped

    def arrange_columns(self, columns: Floats, samples: Ints, total: int) -> Floats:
        """Spread samples x columns over all of a file's samples, for `sum_calls`."""
        arranged = self._zero_columns(codec.row_bytes(total) * 4, columns.shape[1])
        arranged[samples, : columns.shape[1]] = columns
        return arranged

    def _zero_columns(self, rows: int, columns: int) -> Floats:
        return np.zeros((rows, columns))

    def sum_calls(self, calls: Bytes, columns: Floats, fill: Floats, power: int = 1) -> Floats:
        """Copies to this power x arranged columns. Spoils `calls`.

        A missing call counts as its row's fill.
        """
        sums = np.empty((len(calls), columns.shape[1]))
        for rows in _chunks(len(calls), len(columns)):
            copies = codec.unpack_copies(calls[rows], len(columns))
            copies[copies == 2] = 2**power
            np.copyto(copies, fill[rows, None], where=np.isnan(copies))
            sums[rows] = row_products(copies, columns)
        return sums

    def expand_calls(self, calls: Bytes, levels: Floats, samples: int) -> Floats:
        return codec.expand_calls(calls, levels, samples)

    def sample_sums(self, features: Features, weights: Floats) -> Floats:
        """Samples x columns: the features' values, summed with each column of weights."""
        sums = np.zeros((features.samples, weights.shape[1]))
        for rows in _chunks(len(features), features.samples):
            sums += features.dense(rows).T @ weights[rows]
        return sums

    def single_feature_sums(self, features: Features, vectors: SingleVectors) -> Floats:
        """Features x vectors, to single precision."""
        columns = vectors.columns[: features.samples, : len(vectors.totals)]
        sums = np.empty((len(features), columns.shape[1]))
        for start in range(0, len(features), SINGLE_ROWS):
            rows = slice(start, start + SINGLE_ROWS)
            sums[rows] = features.dense(rows).astype(np.float32) @ columns
        return sums

    def single_sample_sums(self, features: Features, weights: Floats) -> Singles:
        """As `sample_sums` to single precision, and as groups x samples x FLOAT_LANES."""
        padded = in_lanes(weights)
        sums = np.zeros((features.samples, padded.shape[1]), np.float32)
        for start in range(0, len(features), SINGLE_ROWS):
            rows = slice(start, start + SINGLE_ROWS)
            sums += features.dense(rows).astype(np.float32).T @ padded[rows]
        return sums.reshape(features.samples, -1, FLOAT_LANES).transpose(1, 0, 2)

    def standardize(self, values: Floats) -> Features:
        """`values` is features x samples with NaN for missing, and is overwritten."""
        return features_from_values(values)

    def whole_sums(self, calls: Bytes, tiles: NDArray[np.int16]) -> NDArray[np.int32]:
        """Tiles x rows x lanes: the copies, none where missing, times each tile's columns.

        A tile has four rows for each byte of calls, and WHOLE_LANES columns. Twice the sum of a
        column's sizes must fit 32 bits.
        """
        copies = codec.unpack_copies(codec.without_missing(calls), tiles.shape[1])
        return np.array([copies @ tile for tile in tiles], np.int32)

    def pack_counts(self, counts: NDArray[np.int8]) -> Bytes:
        """Allele counts, which are negative where a call is missing."""
        return codec.pack_copies(counts.astype(np.float64))

    def panel_bytes(self, target: Target, packed: bool) -> int:
        """What `prepare_panel` adds for each feature, at most."""
        return 0

    def scan_bytes(self, target: Target, order: int) -> int:
        """What one call of `scan_tuples` takes, at most."""
        return 48 << 20

    def prepare_target(self, target: Target, order: int = 2) -> object:
        return target

    def prepare_panel(self, prepared_target: object, features: Features) -> object:
        return features

    def scan_tuples(
        self, prepared_target: object, left: Features, panel: object, request: Request
    ) -> Hits:
        assert isinstance(prepared_target, Target) and isinstance(panel, Features)
        return scan_tuples(prepared_target, left, panel, request)

    def prepare_cells(self, target: CellTarget, calls: Bytes) -> object:
        return calls

    def scan_cells(
        self, target: CellTarget, left: Bytes, panel: object, request: CellRequest
    ) -> Floats:
        """A row for each hit, with the columns of kernels/cells.py."""
        assert isinstance(panel, np.ndarray)
        return scan_cells(target, left, panel, request)

    def joint_p(self, r2: Floats, tested: int, residual: int) -> tuple[Floats, Floats]:
        return tails.joint_p(r2, tested, residual)

    def descend(
        self,
        gram: Floats,
        gradient: Floats,
        beta: Floats,
        penalties: tuple[float, float],
        tolerance: float,
        max_sweeps: int,
    ) -> int:
        """Elastic net descent on traits x features arrays, in place. Returns the sweeps used."""
        lasso, ridge = penalties
        diagonal = np.diag(gram)
        for sweep in range(1, max_sweeps + 1):
            largest = 0.0
            moving = beta.any(axis=0) | (np.linalg.norm(gradient, axis=0) > lasso)
            for j in np.flatnonzero(moving & (diagonal > 0)):
                pull = gradient[:, j] + diagonal[j] * beta[:, j]
                size = float(pull @ pull) ** 0.5
                shrink = (1 - lasso / size) / (diagonal[j] + ridge) if size > lasso else 0.0
                change = shrink * pull - beta[:, j]
                beta[:, j] = shrink * pull
                gradient -= change[:, None] * gram[j]
                largest = max(largest, diagonal[j] * (change @ change))
            if largest <= tolerance:
                return sweep
        return max_sweeps
