"""A BGEN file of layout 2, all of whose variants have two alleles, read where it lies."""

import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.files.inputs import InputFile, library_errors
from gencorr_cli.formats import bgen_blocks
from gencorr_cli.formats.bgen_blocks import Block
from gencorr_cli.formats.inflating import inflate, inflate_start
from gencorr_cli.formats.source import Coding
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels import choose_kernel

Value = TypeVar("Value")
SIZE = struct.Struct("<I")
# Enough of a block for its first bytes to be inflated.
START_BYTES = {None: 64, "zlib": 1 << 10, "zstd": 1 << 18}


@dataclass(frozen=True)
class BgenMatrix:
    file: InputFile
    samples: int
    compression: str | None
    spans: Ints  # each variant's probabilities: where they start and stop in the file

    @property
    def path(self) -> Path:
        return self.file.path

    def extents(self, indices: Ints) -> Ints:
        """With the first bytes of the file, which say how the rest is compressed."""
        return np.vstack([[0, self.spans[0, 0]], self.spans[indices]])

    def _each(
        self,
        indices: Ints,
        decode: Callable[[int, memoryview], Value],
        most_bytes: int | None = None,
    ) -> list[Value]:
        """`decode` gets a place in `indices`, and what the file holds of that variant."""
        found: list[Value] = []

        def place() -> str:
            return f", variant {indices[len(found)] + 1},"

        with self.path.open("rb", buffering=0) as stream, library_errors(self.file, "BGEN", place):
            for row, (start, stop) in enumerate(self.spans[indices].tolist()):
                stored = os.pread(stream.fileno(), min(stop - start, most_bytes or stop), start)
                if SIZE.unpack_from(stored)[0] != stop - start - SIZE.size:
                    raise ValueError("its probabilities are not where its header says")
                found.append(decode(row, memoryview(stored)[SIZE.size :]))
        return found

    def _block(self, stored: memoryview) -> Block:
        if not self.compression:
            return Block.of(stored, self.samples)
        (size,) = SIZE.unpack_from(stored)
        if size > bgen_blocks.largest_size(self.samples):
            raise ValueError(f"it states {size} bytes of probabilities")
        return Block.of(
            memoryview(inflate(stored[SIZE.size :], self.compression, size)), self.samples
        )

    def map(self, indices: Ints, function: Callable[[int, Block], Value]) -> list[Value]:
        """`function` of each place in `indices`, and that variant's block."""
        return self._each(indices, lambda row, stored: function(row, self._block(stored)))

    def are_all_diploid(self, indices: Ints) -> list[bool]:
        """By each block's own word, which takes little inflating."""

        def peek(row: int, stored: memoryview) -> bool:
            if not self.compression:
                return bgen_blocks.is_all_diploid(bytes(stored))
            start = inflate_start(stored[SIZE.size :], self.compression, bgen_blocks.START.size)
            return len(start) == bgen_blocks.START.size and bgen_blocks.is_all_diploid(start)

        return self._each(indices, peek, START_BYTES[self.compression])

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        is_native = choose_kernel().name != "numpy"

        def decode(row: int, block: Block) -> None:
            if not (is_native and block.expect_into(values[row])):
                values[row] = block.dosages()

        self.map(indices, decode)
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        return codec.pack_copies(self.read_values(indices))
