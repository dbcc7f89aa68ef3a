"""Splits a VCF's text among the threads, and packs its plainest records there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gencorr_cli.arrays import Bytes, Mask
from gencorr_cli.files.inputs import InputFile
from gencorr_cli.formats import bgzf
from gencorr_cli.kernels.packing import pack_vcf_lines
from gencorr_cli.observer import Advance
from gencorr_cli.tables import text
from gencorr_cli.tables.reading import Each

PIECE_BYTES = 1 << 21
# A record beyond this is left to the general path, which has the limits.
LONGEST_SITE_BYTES, LONGEST_CALL_BYTES = 1 << 20, 200


class Untidy(ValueError):
    """Only the general path can mend the text, or say what is wrong with it."""


@dataclass(frozen=True)
class Lines:
    """Consecutive records."""

    packed: Mask
    calls: Bytes  # of those that are packed
    sites: list[bytes]  # theirs too: the first five fields
    others: list[bytes]  # the whole lines of the rest

    @classmethod
    def of(cls, content: bytes, start: int, stop: int, samples: int) -> "Lines":
        found = pack_vcf_lines(memoryview(content)[start:stop], samples)
        if found is None:
            raise Untidy

        def slices(ends: np.ndarray, wanted: Mask) -> list[bytes]:
            spans = start + np.column_stack([found.starts[:-1], ends])[wanted]
            return [content[first:end] for first, end in spans.tolist()]

        sites, others = (
            slices(found.site_ends, found.packed),
            slices(found.starts[1:], ~found.packed),
        )
        return cls(found.packed, found.calls[found.packed], sites, others)

    def followed_by(self, more: "Lines") -> "Lines":
        packed = np.concatenate([self.packed, more.packed])
        calls = np.concatenate([self.calls, more.calls])
        return Lines(packed, calls, self.sites + more.sites, self.others + more.others)


def _pieces(file: InputFile, skipped: int, advance: Advance) -> Iterator[Callable[[], bytes]]:
    if bgzf.is_bgzf(file):
        yield from bgzf.pieces(file, skipped, PIECE_BYTES, advance)
        return
    for chunk in text.byte_chunks(file, advance):
        yield partial(bytes, chunk[skipped:])
        skipped = max(skipped - len(chunk), 0)


def _split(piece: Callable[[], bytes], samples: int) -> tuple[bytes, Lines | None, bytes]:
    """The end of an earlier line, the whole lines if any line ends here, and the start of one."""
    content = piece()
    start, stop = content.find(b"\n") + 1, content.rfind(b"\n") + 1
    if not start:
        return b"", None, content
    return content[:start], Lines.of(content, start, stop, samples), content[stop:]


def records(
    file: InputFile, header_bytes: int, samples: int, each: Each, advance: Advance
) -> Iterator[Lines]:
    begun = b""
    pieces = _pieces(file, header_bytes, advance)
    for ending, lines, start in each(partial(_split, samples=samples), pieces):
        if lines:
            joined = begun + ending
            yield Lines.of(joined, 0, len(joined), samples).followed_by(lines)
            begun = b""
        begun += start
        if len(begun) > LONGEST_SITE_BYTES + LONGEST_CALL_BYTES * samples:
            raise Untidy
    if begun:
        yield Lines.of(begun + b"\n", 0, len(begun) + 1, samples)
