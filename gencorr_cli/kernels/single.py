"""Many vectors in single precision, laid out for their products with standardized features."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Floats

Singles = NDArray[np.float32]
FLOAT_LANES, WORD_SAMPLES, LINE_BYTES = 16, 32, 64


def single_zeros(*shape: int) -> Singles:
    """They start on a cache line, so that a group of lanes fills one."""
    size = 4 * int(np.prod(shape))
    spare = np.zeros(size + LINE_BYTES, np.uint8)
    start = -spare.ctypes.data % LINE_BYTES
    return spare[start : start + size].view(np.float32).reshape(shape)


def in_lanes(columns: Floats, row_multiple: int = 1) -> Singles:
    """With zeros up to whole groups of lanes."""
    rows, count = columns.shape
    padded = single_zeros(rows + -rows % row_multiple, count + -count % FLOAT_LANES)
    padded[:rows, :count] = columns
    return padded


@dataclass(frozen=True)
class SingleVectors:
    columns: Singles  # samples x vectors, padded
    totals: Floats

    @classmethod
    def of(cls, rows: Floats) -> "SingleVectors":
        return cls(in_lanes(rows.T, WORD_SAMPLES), rows.sum(axis=1))
