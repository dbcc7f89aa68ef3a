"""PLINK's 2-bit genotype codes: four samples to a byte, the first in the lowest bits."""

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints

TWO, MISSING, ONE, ZERO = range(4)
COPIES = np.array([2.0, np.nan, 1.0, 0.0])
CODES_OF_BYTE = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8)
_CODE_WORDS = CODES_OF_BYTE.view("<u4").ravel()
_COPIES_OF_BYTE = COPIES[CODES_OF_BYTE]


def row_bytes(samples: int) -> int:
    return (samples + 3) // 4


def unpack_codes(calls: Bytes, samples: int) -> Bytes:
    codes: Bytes = _CODE_WORDS.take(calls).view(np.uint8)
    return codes[:, :samples]


def pack_codes(codes: Bytes) -> Bytes:
    count, samples = codes.shape
    padded = np.full((count, row_bytes(samples) * 4), ZERO, np.uint8)
    padded[:, :samples] = codes
    return np.asarray(padded.view("<u4") * np.uint32(0x01041040) >> 24, np.uint8)


def unpack_copies(calls: Bytes, samples: int) -> Floats:
    return _COPIES_OF_BYTE.take(calls, axis=0).reshape(len(calls), calls.shape[1] * 4)[:, :samples]


def expand_calls(calls: Bytes, levels: Floats, samples: int) -> Floats:
    """Each call's value, where each row has a level for each code."""
    offsets = np.arange(0, levels.size, 4)[:, None]
    return levels.take(unpack_codes(calls, samples) + offsets)


def pack_copies(copies: Floats) -> Bytes:
    """Anything but 0, 1 or 2 becomes missing."""
    codes = np.full(copies.shape, MISSING, np.uint8)
    codes += (copies == 0).view(np.uint8) * np.uint8(ZERO - MISSING)
    codes += copies == 1
    codes -= copies == 2
    return pack_codes(codes)


def sample_mask(samples: Ints, total: int) -> Bytes:
    """One row with both bits set for each of `samples`."""
    codes = np.zeros((1, row_bytes(total) * 4), np.uint8)
    codes[0, samples] = 3
    return pack_codes(codes).ravel()


def _missing_bits(calls: Bytes) -> Bytes:
    """The low bit of each missing call."""
    return np.asarray(calls & ~(calls >> 1) & np.uint8(0x55), np.uint8)


def without_missing(calls: Bytes) -> Bytes:
    """Each missing call as no copies."""
    return np.asarray(calls | _missing_bits(calls) << 1, np.uint8)


def missing_as_one(calls: Bytes) -> Bytes:
    """One copy for each missing call, and none for any other."""
    return ~_missing_bits(calls)


def heterozygotes(calls: Bytes) -> Bytes:
    """Two copies as none."""
    twos = ~calls & ~(calls >> 1) & np.uint8(0x55)
    return np.asarray(calls | twos | twos << 1, np.uint8)
