"""Standardized features, oriented so that copies and mirror images are equal bit for bit."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.kernels.calls import MISSING, ZERO, expand_calls
from gencorr_cli.stats.rowwise import row_squares

Expand = Callable[[Bytes, Floats, int], Floats]
# Short of 1022, so that a unit and its inverse are both normal numbers.
LARGEST_EXPONENT = 1000


@dataclass(frozen=True)
class Moments:
    """Per feature, as it was read."""

    present: Ints
    mean: Floats
    spread: Floats  # the standard deviation after filling; 0 for a constant
    sign: Floats  # -1 where the oriented feature is the mirror image


@dataclass(frozen=True)
class Features:
    samples: int
    moments: Moments
    values: Floats  # a value per 2-bit code if there are calls, else per sample
    calls: Bytes | None = None
    expand: Expand = expand_calls

    def __len__(self) -> int:
        return len(self.values)

    def dense(self, rows: Ints | slice = slice(None)) -> Floats:
        if self.calls is None:
            return self.values[rows]
        return self.expand(self.calls[rows], self.values[rows], self.samples)

    @property
    def mean_copies(self) -> Floats:
        """Of hard calls, as they are oriented."""
        return -self.values[:, ZERO] * self.moments.spread

    @cached_property
    def keys(self) -> Ints:
        rows = self.values if self.calls is None else self.calls
        return np.array([zlib.crc32(row.data) for row in rows], np.int64)


def call_moments(counts: Ints, flipped: Bytes, samples: int) -> tuple[Moments, Floats]:
    """From the missing, one-copy and two-copy counts of oriented calls; also their means."""
    missing, ones, twos = counts.T
    present = samples - missing
    copies = ones + 2 * twos
    divisor = np.maximum(present, 1)
    squares = ((ones + 4 * twos) * present - copies**2) / divisor
    mean = np.where(flipped, 2 * present - copies, copies) / np.where(present, present, np.nan)
    moments = Moments(present, mean, np.sqrt(squares / (samples - 1)), 1 - 2.0 * flipped)
    return moments, copies / divisor


def features_from_calls(
    calls: Bytes, counts: Ints, flipped: Bytes, samples: int, expand: Expand = expand_calls
) -> Features:
    moments, means = call_moments(counts, flipped, samples)
    spread = np.where(moments.spread > 0, moments.spread, np.inf)
    levels = (np.array([2.0, 0.0, 1.0, 0.0]) - means[:, None]) / spread[:, None]
    levels[:, MISSING] = 0
    return Features(samples, moments, levels, calls, expand)


def features_from_values(values: Floats) -> Features:
    """`values` is features x samples with NaN for missing, and is overwritten."""
    values = np.ascontiguousarray(values)
    count, samples = values.shape
    rows = np.arange(count)
    absent = np.isnan(values)
    present = samples - absent.sum(axis=1)
    origin = values[rows, absent.argmin(axis=1)]
    # A power of two rescales exactly, and keeps the squares of extreme values finite.
    np.copyto(values, np.nan_to_num(origin)[:, None], where=absent)
    _, exponent = np.frexp(np.maximum(values.max(axis=1), -values.min(axis=1)))
    unit = np.ldexp(1.0, np.clip(exponent, -LARGEST_EXPONENT, LARGEST_EXPONENT))
    values /= unit[:, None]
    values -= np.nan_to_num(origin / unit)[:, None]
    sign = np.where(values[rows, (values != 0).argmax(axis=1)] < 0, -1.0, 1.0)
    values *= sign[:, None]
    shift = values.sum(axis=1) / np.maximum(present, 1)
    values -= shift[:, None]
    np.copyto(values, 0, where=absent)
    spread = np.sqrt(row_squares(values) / (samples - 1))
    values /= np.where(spread > 0, spread, 1)[:, None]
    values += 0.0  # turns -0 into 0, so that equal values have equal bytes
    moments = Moments(present, origin + sign * shift * unit, spread * unit, sign)
    return Features(samples, moments, values)
