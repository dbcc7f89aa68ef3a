"""Bytes to lines: compression, encodings and line ends, for every text file."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Iterator

from gencorr_cli.errors import InputError
from gencorr_cli.readers import limits
from gencorr_cli.readers.files import InputFile

CHUNK_BYTES = 1 << 20
FIRST_BYTES = 1 << 15  # a look at the head then costs little
GZIP = b"\x1f\x8b"
OTHER_COMPRESSION = {b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ": "xz", b"BZh9": "bzip2"}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Line = tuple[int, str]


def byte_chunks(file: InputFile) -> Iterator[bytes]:
    start = file.start(6)
    for magic, name in OTHER_COMPRESSION.items():
        if start.startswith(magic):
            raise InputError(
                f"{file.label} is compressed with {name}.", "Decompress it first, or use gzip."
            )
    with file.path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if start.startswith(GZIP) else raw
        total = 0
        try:
            while chunk := stream.read(CHUNK_BYTES if total else min(CHUNK_BYTES, FIRST_BYTES)):
                total += len(chunk)
                if total > max(limits.GROWTH_FREE_BYTES, limits.GROWTH * raw.tell()):
                    raise InputError(
                        f"{file.label} grows over {limits.GROWTH} times on decompression, "
                        "which is gencorr's limit.",
                        "If it is sound, decompress it first.",
                    )
                yield chunk
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{file.label} is a truncated or damaged gzip file ({error}).",
                "Copy or compress it again.",
            ) from error


def _encoding(start: bytes) -> str:
    for mark, name in MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and 0 not in odd else "utf-8"


def _text_chunks(file: InputFile, notify: Callable[[str], None]) -> Iterator[str]:
    chunks = byte_chunks(file)
    chunk = next(chunks, b"")
    encoding = _encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)()
    plain_so_far = True
    while chunk:
        following = next(chunks, b"")
        held = decoder.getstate()[0]
        try:
            text = decoder.decode(chunk, final=not following)
        except UnicodeDecodeError as error:
            if encoding != "utf-8" or not plain_so_far:
                raise _not_text(file, f"it is not valid {encoding} throughout") from error
            encoding, chunk = "cp1252", held + chunk
            decoder = codecs.getincrementaldecoder(encoding)()
            try:
                text = decoder.decode(chunk)
            except UnicodeDecodeError:
                raise _not_text(file, "it is neither UTF-8, UTF-16 nor cp1252") from error
            notify(f"{file.label} is not UTF-8, and was read as Windows cp1252.")
        if "\0" in text:
            raise _not_text(file, "it holds NUL bytes")
        plain_so_far &= text.isascii()
        yield text if following else text.removesuffix("\x1a")
        chunk = following


def _not_text(file: InputFile, reason: str) -> InputError:
    return InputError(
        f"{file.label} cannot be read as text: {reason}.",
        "Save it as UTF-8 text or xlsx, or name its format with --format.",
    )


def line_batches(file: InputFile, notify: Callable[[str], None]) -> Iterator[list[Line]]:
    """The lines that are not blank, with their numbers, about a megabyte at a time."""
    number = 1
    unfinished: list[str] = []
    after_return = False
    for text in _text_chunks(file, notify):
        if after_return:
            text = text.removeprefix("\n")
        after_return = text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = text.split("\n")
        if lines:
            lines[0] = "".join([*unfinished, lines[0]])
            unfinished = []
            if batch := [pair for pair in enumerate(lines, number) if pair[1].strip()]:
                yield batch
            number += len(lines)
        unfinished.append(rest)
        length = sum(map(len, unfinished))
        limits.check(f"{file.label}, line {number},", length, limits.LINE_CHARACTERS, "characters")
    if (last := "".join(unfinished)).strip():
        yield [(number, last)]


def lines(file: InputFile, notify: Callable[[str], None]) -> Iterator[Line]:
    for batch in line_batches(file, notify):
        yield from batch
