"""Feature-major binary files: a .bed, or the scratch copy of any slower format."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.contents import Cover
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import CODINGS, COPIES, Coding, CrossFacts, Matrix, Survey, by_owner
from gencorr_cli.kernels import calls as codec
from gencorr_cli.notices import Code

CHUNK_CELLS = 1 << 21  # values that a conversion holds at a time
PROBED_FEATURES = 32

# The files in a store's folder.
MATRIX_FILE = "matrix.bin"
VARIANTS_FILE = "variants.arrow"
DESCRIPTION_FILE = "store.json"
INDEX_FILE = "index.npy"  # only where the features were left in the input
CROSS_FILE = "cross.npz"


class MatrixInFile(Matrix, Protocol):
    @property
    def path(self) -> Path: ...

    def extents(self, indices: Ints) -> Ints | None:
        """Rows of a first byte and the byte after the last; None if it could be any of the file."""


@dataclass(frozen=True)
class _CoveredMatrix:
    """Has each stretch checked before it is read. It does not pickle, and so is not for Dask."""

    matrix: MatrixInFile
    cover: Cover

    @property
    def path(self) -> Path:
        return self.matrix.path

    def read_values(self, indices: Ints) -> Floats:
        self.cover(self.matrix.extents(indices))
        return self.matrix.read_values(indices)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        self.cover(self.matrix.extents(indices))
        return self.matrix.read_calls(indices, coding)


def checked_as_read(matrix: MatrixInFile, reading: Reading) -> Matrix:
    cover = reading.take_over(matrix.path)
    return _CoveredMatrix(matrix, cover) if cover else matrix


def chunks_of_features(start: int, stop: int, samples: int) -> Iterator[Ints]:
    step = max(1, CHUNK_CELLS // samples)
    return (np.arange(first, min(first + step, stop)) for first in range(start, stop, step))


def has_dosages_early(matrix: Matrix, features: int, samples: int) -> bool:
    """Whether the first few features prove that a file does not hold only hard calls."""
    survey = Survey.start(genotype_format=True)
    count = min(features, PROBED_FEATURES, max(1, CHUNK_CELLS // samples))
    return not survey.see(matrix.read_values(np.arange(count)))


def _runs(indices: Ints) -> list[tuple[int, int]]:
    """Start and stop, within `indices`, of each stretch of consecutive values."""
    if not len(indices):
        return []
    breaks = np.flatnonzero(np.diff(indices) != 1) + 1
    return list(pairwise([0, *breaks.tolist(), len(indices)]))


def read_rows(path: Path, offset: int, indices: Ints, out: NDArray[Any]) -> None:
    """Fill `out` with those rows of the array that starts at `offset`."""
    row_bytes = out.strides[0]
    with path.open("rb", buffering=0) as stream:
        for start, stop in _runs(indices):
            unfilled = out[start:stop].reshape(-1).view(np.uint8).data
            position = offset + int(indices[start]) * row_bytes
            while len(unfilled):
                received = os.preadv(stream.fileno(), [unfilled], position)
                if not received:
                    raise InputError(
                        f"{path} became shorter while it was being read.",
                        "Run again once nothing else writes to it.",
                    )
                unfilled = unfilled[received:]
                position += received


@dataclass(frozen=True)
class Segment:
    """A stretch of features in one encoding, which lasts until the next segment."""

    first: int  # feature
    offset: int  # in bytes, from the start of the file
    encoding: str  # a key of CODINGS, or a NumPy type


@dataclass(frozen=True)
class StoredMatrix:
    """A `Matrix` on disk, of which only the rows asked for are read."""

    path: Path
    samples: int
    segments: tuple[Segment, ...]

    def _pieces(self, indices: Ints) -> Iterator[tuple[Ints, str, NDArray[Any]]]:
        """For each segment: the places in `indices` that it holds, its encoding, and the rows."""
        starts = [segment.first for segment in self.segments]
        for owner, places in by_owner(starts, indices):
            segment = self.segments[owner]
            if segment.encoding in CODINGS:
                rows = np.empty((len(places), codec.row_bytes(self.samples)), np.uint8)
            else:
                rows = np.empty((len(places), self.samples), segment.encoding)
            read_rows(self.path, segment.offset, indices[places] - segment.first, rows)
            yield places, segment.encoding, rows

    def _row_bytes(self, encoding: str) -> int:
        if encoding in CODINGS:
            return codec.row_bytes(self.samples)
        return self.samples * np.dtype(encoding).itemsize

    def extents(self, indices: Ints) -> Ints:
        found = np.empty((len(indices), 2), np.int64)
        for owner, places in by_owner([segment.first for segment in self.segments], indices):
            segment = self.segments[owner]
            rows = indices[places, None] - segment.first + [0, 1]
            found[places] = segment.offset + rows * self._row_bytes(segment.encoding)
        return found

    def _values(self, encoding: str, rows: NDArray[Any]) -> Floats:
        if encoding not in CODINGS:
            return rows
        offset, scale = CODINGS[encoding]
        copies = codec.unpack_copies(rows, self.samples)
        return copies if encoding == COPIES else offset + scale * copies

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        for places, encoding, rows in self._pieces(indices):
            values[places] = self._values(encoding, rows)
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        calls = np.empty((len(indices), codec.row_bytes(self.samples)), np.uint8)
        for places, encoding, rows in self._pieces(indices):
            if CODINGS[encoding] != (coding.offset, coding.scale):
                copies = (self._values(encoding, rows) - coding.offset) / coding.scale
                rows = codec.pack_copies(copies)
            if len(places) == len(indices):  # all in one segment, so a copy is spared
                return rows
            calls[places] = rows
        return calls


@dataclass(frozen=True)
class Stored:
    """One input file, ready to be read by feature."""

    samples: Samples
    variants: pl.DataFrame
    survey: Survey
    matrix: Matrix
    is_cross: bool = False  # from R/qtl or R/qtl2
    index: Ints | None = None  # if the features were left in the input, what its reader needs
    cross: CrossFacts | None = None


def _load_cross(path: Path) -> CrossFacts | None:
    if not path.exists():
        return None
    with np.load(path) as saved:
        return CrossFacts(str(saved["kind"]), saved["partial_calls"], saved.get("centimorgans"))


def load_store(folder: Path, reading: Reading) -> Stored:
    """Open what a `StoreWriter` wrote, and repeat what its conversion had to say."""
    described = json.loads((folder / DESCRIPTION_FILE).read_text())
    samples = Samples(**described["samples"])
    segments = tuple(Segment(**segment) for segment in described["segments"])
    matrix = StoredMatrix(folder / MATRIX_FILE, samples.count, segments)
    variants = pl.read_ipc((folder / VARIANTS_FILE).read_bytes())
    survey = Survey(**described["survey"])
    without_codes = [(Code.SAVED_WITHOUT_CODE.label, text) for text in described["notices"]]
    for label, message in described.get("coded_notices", without_codes):
        reading.notify(Code.labelled(label), message)
    for label, decision in described.get("decisions", ()):
        reading.decided(label, decision)
    index = np.load(folder / INDEX_FILE) if (folder / INDEX_FILE).exists() else None
    checked, cross = checked_as_read(matrix, reading), _load_cross(folder / CROSS_FILE)
    return Stored(samples, variants, survey, checked, index=index, cross=cross)
