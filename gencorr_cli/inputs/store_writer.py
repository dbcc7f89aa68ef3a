"""How a format that is too slow to read by feature is copied into a store.

Its reader gives a `Plan`, whose `convert` fills a `StoreWriter`: directly, through a `RecordWriter`
if it has a variant at a time, or through a `Transposer` if it has a sample at a time.
"""

import io
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import (
    CODINGS,
    COPIES,
    FURTHER_ALLELE,
    VARIANT_COLUMNS,
    CrossFacts,
    Survey,
)
from gencorr_cli.inputs.store import (
    CHUNK_CELLS,
    CROSS_FILE,
    DESCRIPTION_FILE,
    INDEX_FILE,
    MATRIX_FILE,
    VARIANTS_FILE,
    MatrixInFile,
    Segment,
    Stored,
    StoredMatrix,
    read_rows,
)
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.kernels import calls as codec
from gencorr_cli.messages import in_flags
from gencorr_cli.notices import Notice
from gencorr_cli.observer import Advance

Site = tuple[str, str | None, int | None]  # ID, CHROM and POS
Convert = Callable[[Reading, "StoreWriter"], None]
OwnTable = Callable[[], Table] | None  # opens the file's own traits and covariates
COLUMNS = VARIANT_COLUMNS | {FURTHER_ALLELE: pl.Boolean}
VARIANT_CELLS = 100  # a record's own memory, counted in values

TILE_CELLS = 2 * CHUNK_CELLS
MISSING_BYTE = -128


@dataclass(frozen=True)
class TableUse:
    """What the rest of the analysis tells a feature table's reader."""

    reserved: Callable[[Table], Collection[int]]  # the columns that are traits or covariates
    known_ids: Callable[[], Collection[str]]  # what the phenotypes may call the samples


@dataclass(frozen=True)
class Plan:
    """How to copy a file into a store."""

    kind: str  # the format, as --format spells it
    convert: Convert
    own_table: OwnTable = None
    features_in_rows: bool = True
    # For features that `convert` did not copy.
    in_place: Callable[[Stored], MatrixInFile] | None = None


def _narrowed(values: Floats) -> NDArray[Any]:
    """`values` in the smallest floating-point type that holds them exactly."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    changed = (single != values) & ~np.isnan(values)
    return values if changed.any() else single


class StoreWriter:
    """Appends features to a folder, each stretch in the smallest encoding that loses nothing."""

    def __init__(self, folder: Path, genotype_format: bool, advance: Advance) -> None:
        self.folder = folder
        self._advance = advance
        self.notices: list[Notice] = []
        self.decisions: list[tuple[str, str]] = []  # each with the label of its file
        self._path = folder / MATRIX_FILE
        self._start_empty(genotype_format)

    def _start_empty(self, genotype_format: bool) -> None:
        self.survey = Survey.start(genotype_format)
        self._path.touch()
        self._segments: list[Segment] = []
        self._features_written = 0
        self._bytes_written = 0

    def decided(self, label: str, decision: str) -> None:
        self.decisions.append((label, in_flags(decision)))

    def _append(self, rows: NDArray[Any], encoding: str) -> None:
        if not self._segments or self._segments[-1].encoding != encoding:
            self._segments.append(Segment(self._features_written, self._bytes_written, encoding))
        with self._path.open("ab") as stream:
            stream.write(np.ascontiguousarray(rows).data)
        self._features_written += len(rows)
        self._bytes_written += rows.nbytes
        self._advance(len(rows), False)

    def add_calls(self, calls: Bytes) -> None:
        """Append features that are already 2-bit calls."""
        self._append(calls, COPIES)

    def add_values(self, values: Floats) -> None:
        """Append features, a row each, with NaN for missing."""
        if not values.size:
            return
        coding = self.survey.see(values)
        if coding:
            offset, scale = CODINGS[coding]
            copies = values if coding == COPIES else (values - offset) / scale
            self._append(codec.pack_copies(copies), coding)
        else:
            rows = _narrowed(values)
            self._append(rows, rows.dtype.str)

    def leave_in_place(self, index: Ints, dosages: bool) -> None:
        """Keep no features, but only what a reader of the input needs to find them."""
        np.save(self.folder / INDEX_FILE, index)
        if dosages:
            self.survey.codings = []

    def keep_cross(self, facts: CrossFacts) -> None:
        known = {name: value for name, value in vars(facts).items() if value is not None}
        np.savez(self.folder / CROSS_FILE, **known)

    def discard(self) -> None:
        self._path.unlink()
        self._start_empty(self.survey.genotype_format)

    def add_placeholders(self, rows: Bytes) -> None:
        """Append features whose meaning is not known yet, and which must be taken back."""
        self._append(rows, rows.dtype.str)

    def take_back(self, samples: int) -> Iterator[tuple[int, Floats]]:
        """Empty the store, and give what it held, as the first feature and rows of each chunk."""
        aside = self._path.rename(self._path.with_suffix(".first"))
        matrix = StoredMatrix(aside, samples, tuple(self._segments))
        features = self._features_written
        self._start_empty(self.survey.genotype_format)
        step = max(1, CHUNK_CELLS // samples)
        for start in range(0, features, step):
            yield start, matrix.read_values(np.arange(start, min(start + step, features)))
        aside.unlink()

    def finish(self, samples: Samples, variants: pl.DataFrame) -> None:
        """Describe what was appended, so that `load_store` can open it."""
        # Through a buffer, so that a full disk raises Python's own error.
        buffer = io.BytesIO()
        variants.write_ipc(buffer)
        (self.folder / VARIANTS_FILE).write_bytes(buffer.getbuffer())
        described = {
            "samples": vars(samples),
            "survey": asdict(self.survey),
            "segments": [asdict(segment) for segment in self._segments],
            "notices": [in_flags(notice.message) for notice in self.notices],
            "coded_notices": [(notice.code.label, notice.message) for notice in self.notices],
            "decisions": self.decisions,
        }
        (self.folder / DESCRIPTION_FILE).write_text(json.dumps(described))


class RecordWriter:
    """Takes one record at a time, and hands them to the store in chunks."""

    def __init__(self, out: StoreWriter, samples: int) -> None:
        self._out = out
        self._samples = samples
        self._rows: list[Floats] = []
        self._variants: list[tuple[object, ...]] = []
        self._frames: list[pl.DataFrame] = []

    def add(self, site: Site, alleles: Sequence[str], copies: Iterable[Floats]) -> None:
        """Add a variant for each allele after the first, with that allele's row of `copies`."""
        first, *others = alleles
        for place, (allele, row) in enumerate(zip(others, copies, strict=True)):
            self._variants.append((*site, allele, first, place > 0))
            self._rows.append(row)
        cells_held = len(self._rows) * (self._samples + VARIANT_CELLS)
        if cells_held >= CHUNK_CELLS:
            self._flush()

    def _flush(self) -> None:
        self._out.add_values(np.array(self._rows, np.float64))
        self._frames.append(pl.DataFrame(self._variants, schema=COLUMNS, orient="row"))
        self._rows = []
        self._variants = []

    def finish(self) -> pl.DataFrame:
        """Returns the variants."""
        self._flush()
        return pl.concat(self._frames)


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


@dataclass(frozen=True)
class _Tile:
    """Every feature of some consecutive samples, a row per feature, in the scratch file."""

    offset: int
    samples: int
    dtype: np.dtype[Any]


class Transposer:
    """Takes rows of samples with `add`, keeps them on disk, and gives features with `chunks`."""

    def __init__(self, folder: Path, features: int) -> None:
        self.samples = 0
        self._path = folder / "rows.bin"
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
        small = _small_integers(rows)
        compact = _narrowed(rows) if small is None else small
        by_feature = np.ascontiguousarray(compact.T)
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
