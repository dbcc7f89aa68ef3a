"""Turns a table with a row per sample into rows of features, without holding it in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.inputs.store import CHUNK_CELLS, read_rows
from gencorr_cli.inputs.store_writer import narrowed

TILE_CELLS = 2 * CHUNK_CELLS
MISSING_BYTE = -128


@dataclass(frozen=True)
class _Tile:
    """Every feature of some consecutive samples, a row per feature, in the scratch file."""

    offset: int
    samples: int
    dtype: np.dtype[Any]


class Transposer:
    """Takes rows of samples with `add`, then gives rows of features with `chunks`."""

    def __init__(self, path: Path, features: int) -> None:
        self.samples = 0
        self._path = path
        self._features = features
        self._waiting: list[Floats] = []
        self._tiles: list[_Tile] = []
        self._bytes_written = 0

    def add(self, rows: Floats) -> None:
        self._waiting.append(rows)
        self.samples += len(rows)
        if sum(part.size for part in self._waiting) >= TILE_CELLS:
            self._write_tile()

    def _write_tile(self) -> None:
        rows = np.vstack(self._waiting)
        self._waiting = []
        by_feature = np.ascontiguousarray(_compacted(rows).T)
        with self._path.open("ab") as stream:
            stream.write(by_feature.data)
        self._tiles.append(_Tile(self._bytes_written, len(rows), by_feature.dtype))
        self._bytes_written += by_feature.nbytes

    def chunks(self) -> Iterator[tuple[int, Floats]]:
        """The first feature of each chunk, and the chunk. The scratch file is then removed."""
        if self._waiting:
            self._write_tile()
        step = max(1, TILE_CELLS // self.samples)
        for start in range(0, self._features, step):
            stop = min(start + step, self._features)
            yield start, self._read_features(np.arange(start, stop))
        self._path.unlink()

    def _read_features(self, indices: Ints) -> Floats:
        chunk = np.empty((len(indices), self.samples))
        filled = 0
        for tile in self._tiles:
            stored = np.empty((len(indices), tile.samples), tile.dtype)
            read_rows(self._path, tile.offset, indices, stored)
            part = chunk[:, filled : filled + tile.samples]
            part[:] = stored
            if tile.dtype == np.int8:
                part[stored == MISSING_BYTE] = np.nan
            filled += tile.samples
        return chunk


def _compacted(values: Floats) -> NDArray[Any]:
    small = _small_integers(values)
    return narrowed(values) if small is None else small


def _small_integers(values: Floats) -> NDArray[np.int8] | None:
    """`values` as bytes with MISSING_BYTE for missing, if that loses nothing."""
    absent = np.isnan(values)
    with np.errstate(invalid="ignore"):
        small = values.astype(np.int8)
    exact = (small == values) & (small != MISSING_BYTE)
    if not (exact | absent).all():
        return None
    small[absent] = MISSING_BYTE
    return small
