"""Any text file, from bytes to lines: its compression, encoding, line ends and size.

Also the apostrophe that keeps a name in a saved table from running as a formula.
"""

import codecs
import gzip
import math
import re
import sys
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.foreign_formats import BINARY, refuse_foreign
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.observer import Advance, ignore_progress

CHUNK_BYTES = 1 << 20
FIRST_BYTES = 1 << 15  # a look at the head then costs little
GZIP = b"\x1f\x8b"
ZSTD = b"\x28\xb5\x2f\xfd"
PARQUET_MAGIC = b"PAR1"
ZIP_MAGIC = b"PK\x03\x04"  # and so of an .xlsx
XLS_MAGIC = b"\xd0\xcf\x11\xe0"
BCF_MAGIC = b"BCF\x02"
NOT_TEXT = (PARQUET_MAGIC, ZIP_MAGIC, XLS_MAGIC, BCF_MAGIC)
OTHER_COMPRESSION = {b"\xfd7zXZ": "xz", b"BZh9": "bzip2"}
LONGEST_MAGIC_BYTES = 6
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SNIFFED_BYTES = 200
STRAY_BYTES = re.compile("[\udc80-\udcff]+")  # as "surrogateescape" decodes them
DOS_END_OF_FILE = "\x1a"

Line = tuple[int, str]  # its number, from 1, and its text

# For `text_size`.
SAMPLED_BYTES, FEWEST_LINES = 1 << 20, 3
DELIMITERS = (b"\t", b",", b";", b" ")
# Later lines may be shorter than the first, or compress better.
MARGIN = 1.1

# Apostrophes in front count too, so that the protection can always be undone.
_MAY_RUN = r"'*\s*[=+\-@]"
# A sign before one word or number, or among alleles as in -/A, calculates nothing.
_HARMLESS = r"^[+\-]+([\w.]*|[\d.]+[eE][+\-]\d+|/[\w+\-/]*)$"
_PROTECTED = re.compile(f"^'(?={_MAY_RUN})")


def is_zstd(file: InputFile) -> bool:
    return file.start(len(ZSTD)) == ZSTD


def import_zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def _decompressed(raw: BinaryIO, start: bytes) -> tuple[Any, tuple[type[Exception], ...]]:
    """A stream of the content, and the errors by which it tells of damage."""
    if start.startswith(GZIP):
        return gzip.GzipFile(fileobj=raw), (EOFError, zlib.error, gzip.BadGzipFile)
    if not start.startswith(ZSTD):
        return raw, ()
    zstd = import_zstd()
    return zstd.ZstdFile(raw), (EOFError, zstd.ZstdError)


def check_growth(file: InputFile, compressed: int, decompressed: int, verb: str) -> None:
    """Refuses a file that would fill the disk or the memory. `verb` is what the user can do."""
    if decompressed > max(limits.GROWTH_FREE_BYTES, limits.GROWTH * compressed):
        raise InputError(
            f"{file.label} grows over {limits.GROWTH} times on decompression, "
            "which is gencorr's limit.",
            f"If it is sound, {verb} it first.",
        )


def byte_chunks(file: InputFile, advance: Advance = ignore_progress) -> Iterator[bytes]:
    """The file's content in pieces, decompressed if it is gzip or zstd.

    `advance` is told of the bytes that have been read from the disk.
    """
    start = file.start(LONGEST_MAGIC_BYTES)
    for magic, name in OTHER_COMPRESSION.items():
        if start.startswith(magic):
            raise InputError(
                f"{file.label} is compressed with {name}.", "Decompress it first, or use gzip."
            )
    with file.path.open("rb") as raw:
        stream, damage = _decompressed(raw, start)
        total = read = 0
        size = min(CHUNK_BYTES, FIRST_BYTES)
        try:
            while chunk := stream.read(size):
                total += len(chunk)
                advance(raw.tell() - read, False)
                read = raw.tell()
                check_growth(file, read, total, "decompress")
                yield chunk
                size = CHUNK_BYTES
        except damage as error:
            name = "gzip" if start.startswith(GZIP) else "zstd"
            raise InputError(
                f"{file.label} is a truncated or damaged {name} file ({error}).",
                "Copy or compress it again.",
            ) from error


def _mostly_zeros(content: bytes) -> bool:
    return content.count(0) > len(content) / 2


def _encoding(start: bytes) -> str:
    """Tell the encoding from a byte order mark, or from where UTF-16 puts its zeros."""
    for mark, name in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    even = start[:SNIFFED_BYTES:2]
    odd = start[1:SNIFFED_BYTES:2]
    if _mostly_zeros(odd) and 0 not in even:
        return "utf-16-le"
    if _mostly_zeros(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def _from_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252")


def _not_text(file: InputFile, reason: str) -> InputError:
    return InputError(
        f"{file.label} cannot be read as text: {reason}.",
        f"Save it as UTF-8 text or xlsx, or name its format with {mention('format')}.",
    )


def _text_chunks(file: InputFile, notify: Notify, advance: Advance) -> Iterator[str]:
    """The file's content in decoded pieces, which may end anywhere in a line."""
    chunks = byte_chunks(file, advance)
    chunk = next(chunks, b"")
    refuse_foreign(file.label, chunk, BINARY)
    encoding = _encoding(chunk)
    # Bytes that are not UTF-8 are taken one by one, as an edited file may mix the two.
    lenient = encoding.startswith("utf-8")
    errors = "surrogateescape" if lenient else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    notified = False
    while chunk:
        following = next(chunks, b"")
        strays = 0
        try:
            text = decoder.decode(chunk, final=not following)
            if not text.isascii():
                text, strays = STRAY_BYTES.subn(_from_cp1252, text)
        except UnicodeError as error:
            reason = "neither UTF-8, UTF-16 nor cp1252" if lenient else f"not valid {encoding}"
            raise _not_text(file, f"it is {reason}") from error
        if strays and not notified:
            notify(Code.FILE_LAYOUT, f"{file.label} is not UTF-8, and was read as Windows cp1252.")
            notified = True
        if "\0" in text:
            raise _not_text(file, "it holds NUL bytes")
        yield text if following else text.removesuffix(DOS_END_OF_FILE)
        chunk = following


def line_batches(
    file: InputFile, notify: Notify, advance: Advance = ignore_progress
) -> Iterator[list[Line]]:
    """The lines that are not blank, with their numbers, about a megabyte at a time."""
    number = 1
    unfinished: list[str] = []
    after_return = False
    for text in _text_chunks(file, notify, advance):
        if after_return:  # a CRLF may straddle two chunks
            text = text.removeprefix("\n")
        after_return = text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = text.split("\n")
        if lines:
            lines[0] = "".join([*unfinished, lines[0]])
            unfinished = []
            batch = [(at, line) for at, line in enumerate(lines, number) if line.strip()]
            if batch:
                yield batch
            number += len(lines)
        unfinished.append(rest)
        length = sum(map(len, unfinished))
        limits.check(f"{file.label}, line {number},", length, limits.LINE_CHARACTERS, "characters")
    last = "".join(unfinished)
    if last.strip():
        yield [(number, last)]


def lines(file: InputFile, notify: Notify) -> Iterator[Line]:
    """The lines that are not blank, with their numbers, one at a time."""
    for batch in line_batches(file, notify):
        yield from batch


def text_size(file: InputFile) -> tuple[int, int] | None:
    """About how many rows and columns, from a look at the start; None if it is not text."""
    read: list[int] = []
    sampled = bytearray()
    for chunk in byte_chunks(file, lambda size, _: read.append(size)):
        sampled += chunk
        rows = sampled.count(b"\n") - sampled.count(b"\n##")
        is_enough = len(sampled) >= SAMPLED_BYTES and rows >= FEWEST_LINES
        if is_enough or len(sampled) > limits.LINE_CHARACTERS:
            break
    if not sampled or sampled.startswith(NOT_TEXT):
        return None
    lines = sampled.splitlines()
    whole_line = lines[-2] if len(lines) > 1 else lines[0]
    columns = 1 + max(whole_line.count(delimiter) for delimiter in DELIMITERS)
    unread = (file.path.stat().st_size / sum(read) - 1) * len(sampled)
    # The header may be longer than the rows, so only the later half tells their length.
    later = lines[len(lines) // 2 : -1] or lines
    line_bytes = sum(map(len, later)) / len(later) + 1
    return len(lines) + math.ceil(MARGIN * unread / line_bytes), columns


def protected(names: pl.Series) -> pl.Series:
    """With an apostrophe before each name that a spreadsheet would run as a formula."""
    may_run = names.str.contains(f"^{_MAY_RUN}")
    if not may_run.any():
        return names
    stays = ~may_run | names.str.contains(_HARMLESS)
    return names.zip_with(stays.fill_null(True), "'" + names).alias(names.name)


def unprotected(name: str) -> str:
    return _PROTECTED.sub("", name) if name.startswith("'") else name
