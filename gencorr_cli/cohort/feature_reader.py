"""Reads a source's features for the analysed samples."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.inputs.source import HARD_CALLS, Coding, Inference, Matrix, Source
from gencorr_cli.kernels import Kernel, available_kernels, choose_kernel
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels.features import (
    Features,
    Moments,
    features_from_calls,
)

DENSE_CELLS, FEATURES_AT_ONCE = 1 << 19, 64
# Packed calls take 32 times less room than floats.
CALLS_PER_FLOAT = 32
# What is kept of a feature beside its values: its moments, its levels and its key.
FEATURE_OVERHEAD_BYTES = 100


def chunked(indices: Ints, step: int) -> Iterator[Ints]:
    """One at a time if `step` is 0, as it is where a single row is over a batch's size."""
    size = max(step, 1)
    return (indices[start : start + size] for start in range(0, len(indices), size))


@dataclass(frozen=True)
class Reordered:
    """Some of a matrix's samples, in any order."""

    matrix: Matrix
    samples: Ints
    kernel: Kernel

    def read_values(self, indices: Ints) -> Floats:
        return self.matrix.read_values(indices).take(self.samples, axis=1)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        return self.kernel.select_samples(self.matrix.read_calls(indices, coding), self.samples)


@dataclass(frozen=True)
class Heterozygotes:
    """A matrix of genotypes with one copy for a heterozygote, and none for a homozygote."""

    matrix: Matrix
    coding: Coding

    def read_values(self, indices: Ints) -> Floats:
        offset, scale = self.coding.offset, self.coding.scale
        copies = (self.matrix.read_values(indices) - offset) / scale
        return np.asarray(offset + scale * (1 - np.abs(copies - 1)))

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        return codec.heterozygotes(self.matrix.read_calls(indices, coding))


def class_chances(copies: Floats, heterozygous: Floats) -> Floats:
    """Of 0, 1 and 2 copies, along a new axis before the samples'."""
    two = (copies - heterozygous) / 2
    return np.stack([1 - heterozygous - two, heterozygous, two], axis=-2)


@dataclass(frozen=True)
class LikeliestCalls:
    """Inferred genotypes as hard calls."""

    copies: Matrix
    heterozygotes: Matrix

    def read_values(self, indices: Ints) -> Floats:
        both = self.copies.read_values(indices), self.heterozygotes.read_values(indices)
        return np.asarray(class_chances(*both).argmax(axis=1), np.float64)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        parts = chunked(indices, FEATURES_AT_ONCE)
        return np.vstack([codec.pack_copies(self.read_values(part)) for part in parts])


@dataclass(frozen=True)
class FeatureReader:
    matrix: Matrix
    coding: Coding
    total: int  # samples in the source
    samples: Ints  # those analysed, ascending
    kernel_name: str
    inference: Inference | None = None

    @classmethod
    def of(cls, source: Source, samples: Ints, kernel: Kernel) -> "FeatureReader":
        total = source.samples.count
        return cls(source.matrix, source.coding, total, samples, kernel.name, source.inference)

    @property
    def kernel(self) -> Kernel:
        """A Dask worker may lack the client's instruction set, and then takes its own best."""
        return choose_kernel(
            self.kernel_name if self.kernel_name in available_kernels() else "auto"
        )

    @property
    def paths(self) -> list[Path]:
        parts = getattr(self.matrix, "parts", [self.matrix])
        if self.inference:
            parts = [*parts, self.inference.heterozygotes, self.inference.weights]
        return [part.path for part in parts if hasattr(part, "path")]

    @property
    def heterozygotes(self) -> "FeatureReader":
        if self.inference:
            return replace(self, matrix=self.inference.heterozygotes)
        return replace(self, matrix=Heterozygotes(self.matrix, self.coding))

    @property
    def likeliest(self) -> "FeatureReader":
        """Of hard calls, if these are inferred ones."""
        if not self.inference:
            return self
        matrix = LikeliestCalls(self.matrix, self.inference.heterozygotes)
        return replace(self, matrix=matrix, coding=HARD_CALLS, inference=None)

    def call_weights(self, indices: Ints) -> Floats:
        """Features x samples: how well each call is known, from 0 for a missing one to 1."""
        if self.inference:
            return replace(self, matrix=self.inference.weights).values(indices)
        return np.asarray(np.isfinite(self.values(indices)), np.float64)

    @property
    def dense_step(self) -> int:
        """How many features to expand to floats at once."""
        return max(1, DENSE_CELLS // self.total)

    @property
    def feature_bytes(self) -> int:
        """The memory that reading one feature takes."""
        values = self.total // 4 if self.coding.packed else 8 * self.total
        return values + FEATURE_OVERHEAD_BYTES

    @cached_property
    def _analysed_in_source(self) -> Bytes:
        return codec.sample_mask(self.samples, self.total)

    @cached_property
    def _all_analysed(self) -> Bytes:
        count = len(self.samples)
        return codec.sample_mask(np.arange(count), count)

    def oriented_calls(self, indices: Ints) -> tuple[Bytes, Ints, Bytes]:
        """Calls of all the source's samples, those not analysed set to zero; counts; flips."""
        calls = self.matrix.read_calls(indices, self.coding)
        return calls, *self.kernel.orient_calls(calls, self._analysed_in_source)

    def values(self, indices: Ints) -> Floats:
        """As they were read, features x samples."""
        values = self.matrix.read_values(indices)
        return values if len(self.samples) == self.total else values.take(self.samples, axis=1)

    @property
    def totals_step(self) -> int:
        return self.dense_step * (CALLS_PER_FLOAT if self.coding.packed else 1)

    def totals(self, indices: Ints) -> Floats:
        """Two rows: each variant's number of calls, and their sum of copies."""
        if not self.coding.packed:
            values = self.values(indices)
            return np.array([np.isfinite(values).sum(axis=1), np.nansum(values, axis=1)])
        _, counts, flipped = self.oriented_calls(indices)
        missing, ones, twos = counts.T
        present = len(self.samples) - missing
        copies = ones + 2 * twos
        return np.array([present, np.where(flipped, 2 * present - copies, copies)], np.float64)

    def features(self, indices: Ints) -> Features:
        """Standardized in the analysed samples, and still packed if they are hard calls."""
        return self._from_calls(indices) if self.coding.packed else self._from_values(indices)

    def _from_calls(self, indices: Ints) -> Features:
        count = len(self.samples)
        if count == self.total:
            return features_from_calls(
                *self.oriented_calls(indices), count, self.kernel.expand_calls
            )
        calls = np.empty((len(indices), codec.row_bytes(count)), np.uint8)
        for rows in chunked(np.arange(len(indices)), CALLS_PER_FLOAT * self.dense_step):
            whole = self.matrix.read_calls(indices[rows], self.coding)
            calls[rows] = self.kernel.select_samples(whole, self.samples)
        counts, flipped = self.kernel.orient_calls(calls, self._all_analysed)
        return features_from_calls(calls, counts, flipped, count, self.kernel.expand_calls)

    def _from_values(self, indices: Ints) -> Features:
        if 0 < len(indices) <= 2 * self.dense_step:  # few enough to spare a copy
            return self.kernel.standardize(self.values(indices))
        values = np.empty((len(indices), len(self.samples)))
        moments = np.empty((len(fields(Moments)), len(indices)))
        for rows in chunked(np.arange(len(indices)), self.dense_step):
            part = self.kernel.standardize(self.values(indices[rows]))
            values[rows] = part.values
            moments[:, rows] = list(vars(part.moments).values())
        present, *others = moments
        return Features(len(self.samples), Moments(present.astype(np.int64), *others), values)

    def standardized(self, indices: Ints) -> Floats:
        """Oriented, so that copies and mirror images are equal."""
        values = np.empty((len(indices), len(self.samples)))
        for rows in chunked(np.arange(len(indices)), self.dense_step):
            values[rows] = self.features(indices[rows]).dense()
        return values
