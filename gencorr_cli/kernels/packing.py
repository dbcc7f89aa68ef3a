"""Decodes the plainest calls of VCF and BGEN in C. The readers' general paths are the twins."""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.kernels.calls import row_bytes

# Nine fixed fields, and a letter and a tab for each sample.
SHORTEST_SITE_BYTES, SHORTEST_CALL_BYTES = 16, 2
LINE_FIELDS, DOUBT_FIELDS = 3, 4  # of the C's VcfLine


@dataclass(frozen=True)
class VcfLines:
    starts: Ints  # and the end of the last
    site_ends: Ints  # where ALT ends
    packed: Mask
    calls: Bytes  # a row for each line, which means nothing unless it is packed
    # In all the packed lines: half calls, calls without reads, failed calls and failed records.
    doubts: Ints


def pack_vcf_lines(text: memoryview, samples: int) -> VcfLines | None:
    """`text` holds whole records. None if they are not ASCII, with a field for each sample."""
    from gencorr_cli.kernels import _native

    room = len(text) // (SHORTEST_SITE_BYTES + SHORTEST_CALL_BYTES * samples)
    calls = np.empty((room, row_bytes(samples)), np.uint8)
    described = np.empty((room, LINE_FIELDS + DOUBT_FIELDS), np.int64)
    count = _native.pack_vcf_lines(
        text=text, length=len(text), samples=samples, room=room, calls=calls, lines=described
    )
    if count < 0:
        return None
    lengths, site_lengths, packed = described[:count, :LINE_FIELDS].T
    doubts = described[:count, LINE_FIELDS:][packed > 0].sum(axis=0)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return VcfLines(starts, starts[:-1] + site_lengths, packed > 0, calls[:count], doubts)


def pack_probabilities(ploidies: memoryview, pairs: memoryview, width: int, out: Bytes) -> bool:
    """Whether BGEN's unphased probabilities, of `width` bytes each, are diploid hard calls."""
    from gencorr_cli.kernels import _native

    certain = _native.pack_probabilities(
        ploidies=ploidies, pairs=pairs, samples=len(ploidies), width=width, out=out
    )
    return bool(certain)


def expect_copies(ploidies: memoryview, pairs: memoryview, width: int, out: Floats) -> bool:
    """Whether those probabilities are diploid and possible, so that `out` holds their dosages."""
    from gencorr_cli.kernels import _native

    sure = _native.expect_copies(
        ploidies=ploidies, pairs=pairs, samples=len(ploidies), width=width, out=out
    )
    return bool(sure)
