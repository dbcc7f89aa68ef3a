"""Standardized features times columns of numbers, without expanding hard calls to floats."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Floats
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels.features import Features
from gencorr_cli.kernels.twin import WHOLE_LANES, Kernel
from gencorr_cli.stats.scores import signal

LARGEST_SUM, LARGEST_ENTRY = 2**31 - 1, 2**15 - 1
# How far float64 can move a sum, for each sample: some 90 roundings of a term of size 1.
DOUBLE_ERROR = 1e-14


class SampleVectors:
    def __init__(self, vectors: Floats, kernel: Kernel) -> None:
        """`vectors` is samples x columns."""
        samples = len(vectors)
        self._vectors = vectors
        self._kernel = kernel
        self._arranged = kernel.arrange_columns(vectors, np.arange(samples), samples)
        self._totals = vectors.sum(axis=0)

    def products(self, features: Features) -> Floats:
        """Features x columns."""
        if features.calls is None:
            return features.values @ self._vectors
        moments = features.moments
        means = features.mean_copies
        fill = means * (moments.present < features.samples)
        sums = self._kernel.sum_calls(features.calls.copy(), self._arranged, fill)
        centred = sums[:, : len(self._totals)] - np.outer(means, self._totals)
        return np.asarray(centred / np.where(moments.spread > 0, moments.spread, np.inf)[:, None])


class ManyColumns:
    def __init__(self, sets: Floats, kernel: Kernel) -> None:
        """`sets` is sets x samples x columns, and each column sums to zero."""
        self._sets = sets
        self._kernel = kernel

    @cached_property
    def _step(self) -> float:
        """So that each entry fits, and so do two copies of every sample after rounding."""
        samples = self._sets.shape[1]
        longest = np.sqrt(np.einsum("dsc,dsc->d", self._sets, self._sets).max())
        for_sums = 2 * max(longest, 1) * samples**0.5 / (LARGEST_SUM - 2 * samples)
        for_entries = max(self._sets.max(), -self._sets.min()) / LARGEST_ENTRY
        return float(max(for_sums, for_entries))

    @cached_property
    def _tiles(self) -> NDArray[np.int16]:
        """Each has one column of WHOLE_LANES sets."""
        count, samples, columns = self._sets.shape
        shape = (-(-count // WHOLE_LANES), columns, 4 * codec.row_bytes(samples), WHOLE_LANES)
        tiles = np.zeros(shape, np.int16)
        for group, first in zip(tiles, range(0, count, WHOLE_LANES), strict=True):
            sets = self._sets[first : first + WHOLE_LANES]
            for column, tile in enumerate(group):
                tile[:samples, : len(sets)] = np.rint(sets[:, :, column].T / self._step)
        return tiles.reshape(-1, *shape[2:])

    def _copy_sums(self, features: Features) -> NDArray[np.float32]:
        """Groups of sets x columns x features x lanes, in steps. A missing call is the mean."""
        assert features.calls is not None
        sums = self._kernel.whole_sums(features.calls, self._tiles).astype(np.float32)
        if (features.moments.present < features.samples).any():
            gaps = self._kernel.whole_sums(codec.missing_as_one(features.calls), self._tiles)
            means = features.mean_copies.astype(np.float32)
            sums += gaps.astype(np.float32) * means[:, None]
        return sums.reshape(-1, self._sets.shape[2], *sums.shape[1:])

    def norms(self, features: Features, norm: float) -> tuple[Floats, Floats]:
        """Features x sets: the norm of a standardized feature's sums; and each feature's error."""
        count, samples, columns = self._sets.shape
        if features.calls is None:
            norms = signal(features.values @ self._sets, norm).T
            return norms, np.full(len(features), DOUBLE_ERROR * samples * columns)
        sums = self._copy_sums(features)
        if norm == 2:
            norms = np.sqrt(np.einsum("gcfl,gcfl->gfl", sums, sums))
        else:
            norms = signal(np.moveaxis(sums, 1, -1).astype(np.float64), norm)
        spread = features.moments.spread
        units = self._step / np.where(spread > 0, spread, np.inf)
        norms = np.hstack(list(norms))[:, :count] * units[:, None].astype(np.float32)
        # Half a step for each copy, and float32's rounding of the largest sum.
        copies = features.mean_copies * samples
        steps = copies / 2 + LARGEST_SUM * np.finfo(np.float32).eps
        return norms, units * steps * columns ** (1 / norm)
