"""The kinship's eigenvectors, and products with them that have no rounding error.

A matrix product rounds a row differently according to the rows beside it, which would break the
ties between copies of a variant and make results depend on the shards. So both sides are vectors
of length 1 on a grid of 2^-26. Every partial sum is then a multiple of 2^-52 below 2, and exact.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.stats.rowwise import row_products, row_squares

GRID = 2.0**26
HELD_BYTES = 1 << 20

Distinct = tuple[Floats, Ints]


def snap_to_grid(values: Floats) -> Floats:
    """Rounds in place."""
    values *= GRID
    np.rint(values, out=values)
    values /= GRID
    return values


def _exact_product(rows: Floats, matrix: Floats) -> Floats:
    lengths = np.sqrt(row_squares(rows))[:, None]
    units = snap_to_grid(rows / np.where(lengths > 0, lengths, 1))
    product: Floats = np.asarray(units @ matrix)
    product *= lengths
    return product


@dataclass(frozen=True)
class Rotation:
    """Eigenvectors in rows, on the grid. Those in a file are mapped only while they are in use."""

    stored: Floats | Path

    @property
    def vectors(self) -> Floats:
        if not isinstance(self.stored, Path):
            return self.stored
        small = self._small
        return np.asarray(np.load(self.stored, mmap_mode="r")) if small is None else small

    @cached_property
    def _small(self) -> Floats | None:
        """Mapping so few vectors takes longer than a product with them."""
        is_small = isinstance(self.stored, Path) and self.stored.stat().st_size <= HELD_BYTES
        return np.load(self.paths[0]) if is_small else None

    def __reduce__(self) -> tuple[object, ...]:
        return Rotation, (self.stored,)

    @property
    def paths(self) -> list[Path]:
        return [self.stored] if isinstance(self.stored, Path) else []

    def forward(self, rows: Floats) -> Floats:
        """Each row, a value per sample, as its coordinates on the eigenvectors."""
        return _exact_product(rows, self.vectors.T)

    def back(self, rows: Floats) -> Floats:
        return _exact_product(rows, self.vectors)

    def indicators(self, samples: Mask) -> Floats:
        """`forward` of a row for each of these samples, which is 1 in it and 0 in the others."""
        return np.ascontiguousarray(self.vectors.T[samples])


def distinct_columns(values: Floats) -> Distinct:
    """A block's distinct columns in rows, and rows x columns of places among them.

    The best tuples share members and have copies, and a product with the kinship is costly.
    """
    count, width, samples = values.shape
    rows = values.reshape(-1, samples)
    fingerprints = row_products(rows, np.cos(np.square(np.arange(samples, dtype=float)))[:, None])
    _, firsts, places = np.unique(fingerprints[:, 0], return_index=True, return_inverse=True)
    return rows[firsts], places.reshape(count, width)
