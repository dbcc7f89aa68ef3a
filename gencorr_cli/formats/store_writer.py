"""Writes the scratch copy of a format that is too slow to read by feature."""

import io
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.formats.store import (
    CHUNK_CELLS,
    DESCRIPTION_FILE,
    INDEX_FILE,
    MATRIX_FILE,
    VARIANTS_FILE,
    Segment,
    StoredMatrix,
)
from gencorr_cli.formats.survey import CODINGS, COPIES, Survey
from gencorr_cli.kernels import calls as codec
from gencorr_cli.observer import Advance
from gencorr_cli.tables.samples import Samples


class StoreWriter:
    """Appends features to a folder, each stretch in the smallest encoding that loses nothing."""

    def __init__(self, folder: Path, genotype_format: bool, advance: Advance) -> None:
        self.folder = folder
        self._advance = advance
        self.notices: list[str] = []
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
        self.decisions.append((label, decision))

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
            rows = narrowed(values)
            self._append(rows, rows.dtype.str)

    def leave_in_place(self, index: Ints, dosages: bool) -> None:
        """Keep no features, but only what a reader of the input needs to find them."""
        np.save(self.folder / INDEX_FILE, index)
        if dosages:
            self.survey.codings = []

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
            "notices": self.notices,
            "decisions": self.decisions,
        }
        (self.folder / DESCRIPTION_FILE).write_text(json.dumps(described))


def narrowed(values: Floats) -> NDArray[Any]:
    """`values` in the smallest floating-point type that holds them exactly."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    changed = (single != values) & ~np.isnan(values)
    return values if changed.any() else single
