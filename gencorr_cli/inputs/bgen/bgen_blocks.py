"""A BGEN file of layout 2, all of whose variants have two alleles, read where it lies."""

import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.execution.threads import Value
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.compression import inflate, inflate_start
from gencorr_cli.inputs.samples import DIPLOID
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels import choose_kernel
from gencorr_cli.kernels.packing import expect_copies, pack_probabilities

START = struct.Struct("<IHBB")  # the samples, the alleles, and the lowest and highest ploidy
ALLELES = 2
FLAG_BYTES = 2  # whether it is phased, and the bits of a probability
MOST_BITS = 32
PLOIDY_MASK, UNCALLED = 0x3F, 0x80
# Probabilities that were rounded one by one can sum to a step more than 1.
ROUNDING_STEPS = 1

SIZE = struct.Struct("<I")
# Enough of a block for its first bytes to be inflated.
START_BYTES = {None: 64, "zlib": 1 << 10, "zstd": 1 << 18}


def _largest_size(samples: int) -> int:
    return START.size + FLAG_BYTES + samples * (1 + PLOIDY_MASK * MOST_BITS // 8)


def _is_all_diploid(start: bytes) -> bool:
    _, _, lowest, highest = START.unpack_from(start)
    return bool(lowest == highest == DIPLOID)


@dataclass(frozen=True)
class Block:
    """One variant's probabilities, inflated."""

    marks: memoryview  # each sample's ploidy, and whether it is missing
    phased: bool
    bits: int
    data: memoryview

    @classmethod
    def of(cls, content: memoryview, samples: int) -> "Block":
        stated_samples, alleles, _, _ = START.unpack_from(content)
        flags = START.size + samples
        if (stated_samples, alleles) != (samples, ALLELES) or len(content) < flags + FLAG_BYTES:
            raise ValueError("its probabilities are not of the file's samples and its alleles")
        phased, bits = content[flags : flags + FLAG_BYTES]
        if phased > 1 or not 1 <= bits <= MOST_BITS:
            raise ValueError(f"it states a phase flag of {phased} and {bits} bits")
        return cls(content[START.size : flags], bool(phased), bits, content[flags + FLAG_BYTES :])

    @property
    def _is_usual(self) -> bool:
        """Whether it has the shape that the native decoders take."""
        is_diploid = len(self.data) == DIPLOID * self.bits // 8 * len(self.marks)
        return self.bits in (8, 16) and is_diploid and not self.phased

    def pack_into(self, calls: Bytes) -> bool:
        """Whether the native packer finds diploid hard calls here."""
        return self._is_usual and pack_probabilities(self.marks, self.data, self.bits // 8, calls)

    def expect_into(self, dosages: Floats) -> bool:
        """Whether the native decoder is sure of the dosages."""
        return self._is_usual and expect_copies(self.marks, self.data, self.bits // 8, dosages)

    @property
    def called_ploidies(self) -> Ints:
        """0 where there is no call."""
        marks = np.frombuffer(self.marks, np.uint8)
        return np.where(marks & UNCALLED, 0, marks & PLOIDY_MASK)

    def _numbers(self, count: int) -> NDArray[np.integer]:
        if len(self.data) != -(-count * self.bits // 8):
            raise ValueError("its probabilities do not fill their block")
        if self.bits in (8, 16, 32):
            return np.frombuffer(self.data, f"<u{self.bits // 8}")
        bits = np.unpackbits(np.frombuffer(self.data, np.uint8), bitorder="little")
        return bits[: count * self.bits].reshape(count, self.bits) @ (1 << np.arange(self.bits))

    def _copies(self, numbers: NDArray[np.integer]) -> NDArray[np.floating]:
        """From samples x numbers, of which each sample has as many as its ploidy."""
        ploidy, certain = numbers.shape[1], 2**self.bits - 1
        first, *others = numbers.T.astype(np.int32 if self.bits <= 16 else np.int64, order="C")
        total = sum(others, first)
        if self.phased:
            copies = ploidy * certain - total
        elif total.max() > certain + ROUNDING_STEPS:
            raise ValueError("a sample's probabilities sum to more than 1")
        else:
            copies = ploidy * np.maximum(certain - total, 0)
            for count, chance in enumerate(others, 1):
                copies += count * chance
        return np.asarray(copies / (certain * ploidy / DIPLOID))

    def dosages(self) -> NDArray[np.float32]:
        """Expected copies of the second allele, as if every sample were diploid."""
        marks = np.frombuffer(self.marks, np.uint8)
        ploidies = marks & np.uint8(PLOIDY_MASK)
        if ploidies.min() == ploidies.max() > 0:
            numbers = self._numbers(len(marks) * int(ploidies[0]))
            copies = self._copies(numbers.reshape(len(marks), -1)).astype(np.float32)
        else:
            ends = np.cumsum(ploidies, dtype=np.int64)
            numbers = self._numbers(int(ends[-1]))
            copies = np.full(len(marks), np.nan, np.float32)
            for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
                places = ends[ploidies == ploidy, None] - np.arange(ploidy, 0, -1)
                copies[ploidies == ploidy] = self._copies(numbers[places])
        copies[marks >= UNCALLED] = np.nan
        return copies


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
        if size > _largest_size(self.samples):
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
                return _is_all_diploid(bytes(stored))
            start = inflate_start(stored[SIZE.size :], self.compression, START.size)
            return len(start) == START.size and _is_all_diploid(start)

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
