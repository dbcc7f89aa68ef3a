"""A file as pieces of one size, each with a hash that is about as fast as reading."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Ints

# Work folders hold hashes by piece, so this size and the hash are part of their format.
PIECE_BYTES = 1 << 20


def piece_count(size: int) -> int:
    return -(-size // PIECE_BYTES)


def pieces_of(extents: Ints) -> set[int]:
    """The pieces that hold these stretches, each a row of its first byte and the one after it."""
    ends = np.unique((extents - [0, 1]) // PIECE_BYTES, axis=0)
    return {piece for first, last in ends.tolist() for piece in range(first, last + 1)}


def piece_hashes(path: Path, pieces: Iterable[int]) -> Iterator[tuple[int, str]]:
    from xxhash import xxh3_64_hexdigest

    buffer = memoryview(bytearray(PIECE_BYTES))
    with path.open("rb") as stream:
        for piece in pieces:
            stream.seek(piece * PIECE_BYTES, os.SEEK_SET)
            yield piece, xxh3_64_hexdigest(buffer[: stream.readinto(buffer)])


def all_hashes(path: Path) -> list[str]:
    pieces = range(piece_count(path.stat().st_size))
    return [digest for _, digest in piece_hashes(path, pieces)]
