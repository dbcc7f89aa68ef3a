"""Compressed blocks that state their size, as in BGZF and BGEN, so threads can inflate them."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.tables.text import import_zstd
from gencorr_cli.observer import Advance

HAS_LIBDEFLATE = find_spec("deflate") is not None
GZIP_WINDOW = 16 + zlib.MAX_WBITS

# BGZF, the blocked gzip of VCF and BCF files.
START = b"\x1f\x8b\x08\x04"
TAG = b"BC"
END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
HEADER = struct.Struct("<4s8x2s2xH")  # START, TAG, and the block's size less one
FOOTER = struct.Struct("<I")  # the size of its content
LARGEST_CONTENT = 1 << 16
READ_BYTES = 1 << 20


def _decompressor(method: str) -> Any:
    """The method is gzip, zlib or zstd."""
    if method == "zstd":
        return import_zstd().ZstdDecompressor()
    return zlib.decompressobj(GZIP_WINDOW if method == "gzip" else zlib.MAX_WBITS)


def inflate_start(data: memoryview, method: str, size: int) -> bytes:
    """At most the first `size` bytes."""
    return bytes(_decompressor(method).decompress(data, size))


def _inflate_plainly(data: memoryview, method: str, size: int) -> bytes:
    decompressor = _decompressor(method)
    content: bytes = decompressor.decompress(data, size + 1)
    if not decompressor.eof:
        raise ValueError("a compressed block does not end where it should")
    return content


def inflate(data: memoryview, method: str, size: int) -> bytes | bytearray:
    content: bytes | bytearray
    if HAS_LIBDEFLATE and size and method != "zstd":
        import deflate

        decompress = deflate.gzip_decompress if method == "gzip" else deflate.zlib_decompress
        content = decompress(data, size)
    else:
        content = _inflate_plainly(data, method, size)
    if len(content) != size:
        raise ValueError(f"a block holds {len(content)} bytes where it states {size}")
    return content


def is_bgzf(file: InputFile) -> bool:
    start, tag, _ = HEADER.unpack(file.start(HEADER.size).ljust(HEADER.size))
    return bool(start == START and tag == TAG)


def require_whole_bgzf(file: InputFile) -> None:
    """htslib only warns when a block-compressed file stops between two blocks."""
    if not is_bgzf(file):
        return
    with file.path.open("rb") as stream:
        stream.seek(max(0, file.path.stat().st_size - len(END)))
        ending = stream.read()
    if ending != END:
        raise InputError(
            f"{file.label} is truncated: it lacks its end-of-file block.", "Copy it again."
        )


@dataclass(frozen=True)
class _Piece:
    """Some consecutive blocks, each with the size of its content."""

    blocks: list[tuple[memoryview, int]]
    skipped: int  # bytes at the start of the content that are not wanted

    def __call__(self) -> bytes:
        content = b"".join([inflate(block, "gzip", size) for block, size in self.blocks])
        return content[self.skipped :]


def _bgzf_blocks(file: InputFile) -> Iterator[tuple[memoryview, int]]:
    with file.path.open("rb", READ_BYTES) as stream:
        while header := stream.read(HEADER.size):
            start, tag, last_byte = HEADER.unpack(header)
            if start != START or tag != TAG or last_byte + 1 < len(END):
                raise ValueError("a block is not BGZF")
            block = header + stream.read(last_byte + 1 - HEADER.size)
            (size,) = FOOTER.unpack(block[-FOOTER.size :])
            if size > LARGEST_CONTENT:
                raise ValueError("a block is too large")
            yield memoryview(block), size


def bgzf_pieces(
    file: InputFile, skipped: int, piece_bytes: int, advance: Advance
) -> Iterator[_Piece]:
    """The content after its first `skipped` bytes, in pieces that are inflated when called."""
    gathered = []
    held = 0
    for block, size in _bgzf_blocks(file):
        gathered.append((block, size))
        held += size
        advance(len(block), False)
        if held >= skipped + piece_bytes:
            yield _Piece(gathered, skipped)
            gathered = []
            held = skipped = 0
    yield _Piece(gathered, skipped)
