"""A .pgen whose variants all have two alleles, read where it lies."""

import os
import threading
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.errors import import_extra
from gencorr_cli.files.inputs import InputFile, library_errors
from gencorr_cli.formats.source import Coding
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels import choose_kernel

COUNTS_AT_ONCE = 1 << 19
# In the usual storage mode, the header is followed by the offset of each block of records.
VARIABLE_WIDTH_MODE, HEADER_BYTES, BLOCK_RECORDS = 0x10, 12, 1 << 16


@dataclass(frozen=True)
class PgenMatrix:
    """With `allele_offsets`, it can still read the records that have two alleles."""

    file: InputFile
    samples: int
    records: int
    allele_offsets: np.ndarray | None = None
    _own: threading.local = field(init=False, default_factory=threading.local)

    def __reduce__(self) -> tuple[object, ...]:
        return PgenMatrix, (self.file, self.samples, self.records, self.allele_offsets)

    @property
    def path(self) -> Path:
        return self.file.path

    @cached_property
    def _block_bounds(self) -> Ints | None:
        """Where each block of records starts in the file, and where the last one ends."""
        blocks = -(-self.records // BLOCK_RECORDS)
        start = self.file.start(HEADER_BYTES + 8 * blocks)
        if start[2] != VARIABLE_WIDTH_MODE:
            return None
        offsets = np.frombuffer(start, "<i8", offset=HEADER_BYTES)
        return np.append(offsets, self.path.stat().st_size)

    def extents(self, indices: Ints) -> Ints | None:
        """The index, and whole blocks: a record may be stored as its difference from another."""
        bounds = self._block_bounds
        if bounds is None:
            return None
        blocks = np.unique(indices // BLOCK_RECORDS)
        return np.vstack([[0, bounds[0]], np.column_stack([bounds[blocks], bounds[blocks + 1]])])

    @property
    def reader(self) -> Any:
        """This thread's own, since pgenlib's keeps a place in the file."""
        if not hasattr(self._own, "reader"):
            pgenlib = import_extra("pgenlib", "pgen", f"Reading {self.file.label}")
            with library_errors(self.file, "a .pgen"):
                self._own.reader = pgenlib.PgenReader(
                    os.fsencode(self.path),
                    raw_sample_ct=self.samples,
                    variant_ct=self.records,
                    allele_idx_offsets=self.allele_offsets,
                )
        return self._own.reader

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        with library_errors(self.file, "a .pgen"):
            for record, row in zip(indices.tolist(), values, strict=True):
                self.reader.read_dosages(record, row)
                row[row < 0] = np.nan
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        calls = np.empty((len(indices), codec.row_bytes(self.samples)), np.uint8)
        kernel = choose_kernel()
        step = max(1, COUNTS_AT_ONCE // self.samples)
        for start in range(0, len(indices), step):
            records = indices[start : start + step].astype(np.uint32)
            counts = np.empty((len(records), self.samples), np.int8)
            with library_errors(self.file, "a .pgen"):
                self.reader.read_list(records, counts)
            calls[start : start + step] = kernel.pack_counts(counts)
        return calls
