"""The plain NumPy kernel. It defines what the C kernels must compute."""

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels.features import Features, features_from_values
from gencorr_cli.kernels.single import FLOAT_LANES, Singles, SingleVectors, in_lanes
from gencorr_cli.kernels.target import Hits, Request, Target
from gencorr_cli.kernels.twin_scan import scan_tuples
from gencorr_cli.stats import tails
from gencorr_cli.stats.rowwise import row_products

CHUNK_CELLS = 1 << 19
WHOLE_LANES = 32
SINGLE_ROWS = 128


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
