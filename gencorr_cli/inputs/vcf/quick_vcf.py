"""The fast way to a VCF's GT. htslib reads every record that the packer is not sure of."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.files import InputFile
from gencorr_cli.inputs import compression
from gencorr_cli.inputs.ploidy import NAMES_OF_X, PloidyTally
from gencorr_cli.inputs.reading import Each, Reading
from gencorr_cli.inputs.samples import DIPLOID
from gencorr_cli.inputs.source import FURTHER_ALLELE
from gencorr_cli.inputs.store_writer import COLUMNS, StoreWriter
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.vcf.doubtful_calls import DoubtfulCalls
from gencorr_cli.inputs.vcf.vcf_records import (
    FIXED_FIELDS,
    Calls,
    Readable,
    Records,
    copies_of,
    site_of,
)
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels.packing import pack_vcf_lines
from gencorr_cli.observer import Advance

PIECE_BYTES = 1 << 21
# A record beyond this is left to the general path, which has the limits.
LONGEST_SITE_BYTES, LONGEST_CALL_BYTES = 1 << 20, 200

LONGEST_HEADER = 1 << 26
# Printable lines without padding. The first record must have GT, and have it first.
TIDY_HEADER = re.compile(
    rb"(##fileformat=VCFv4\.\d\n(?:##[\t -~\x80-\xff]*[!-~]\n)*#CHROM\t[\t -~]*[!-~]\n)"
    rb"(?:[^\t\n]+\t){8}GT[\t:]"
)
FIRST_RECORD = re.compile(rb"\n[^#]")
SITE_FIELDS = ("CHROM", "POS", "ID", "A2", "A1")
STARTS_OF_X = tuple(f"{name}\t".encode() for name in NAMES_OF_X)


class _Untidy(ValueError):
    """Only the general path can mend the text, or say what is wrong with it."""


@dataclass(frozen=True)
class _Lines:
    """Consecutive records."""

    packed: Mask
    calls: Bytes  # of those that are packed
    sites: list[bytes]  # theirs too: the first five fields
    others: list[bytes]  # the whole lines of the rest
    doubts: Ints  # among those that are packed

    @classmethod
    def of(cls, content: bytes, start: int, stop: int, samples: int) -> "_Lines":
        found = pack_vcf_lines(memoryview(content)[start:stop], samples)
        if found is None:
            raise _Untidy

        def slices(ends: np.ndarray, wanted: Mask) -> list[bytes]:
            spans = start + np.column_stack([found.starts[:-1], ends])[wanted]
            return [content[first:end] for first, end in spans.tolist()]

        sites = slices(found.site_ends, found.packed)
        others = slices(found.starts[1:], ~found.packed)
        return cls(found.packed, found.calls[found.packed], sites, others, found.doubts)

    def followed_by(self, more: "_Lines") -> "_Lines":
        packed = np.concatenate([self.packed, more.packed])
        calls = np.concatenate([self.calls, more.calls])
        sites, others = self.sites + more.sites, self.others + more.others
        return _Lines(packed, calls, sites, others, self.doubts + more.doubts)


def _pieces(file: InputFile, skipped: int, advance: Advance) -> Iterator[Callable[[], bytes]]:
    if compression.is_bgzf(file):
        yield from compression.bgzf_pieces(file, skipped, PIECE_BYTES, advance)
        return
    for chunk in text.byte_chunks(file, advance):
        yield partial(bytes, chunk[skipped:])
        skipped = max(skipped - len(chunk), 0)


def _split(piece: Callable[[], bytes], samples: int) -> tuple[bytes, _Lines | None, bytes]:
    """The end of an earlier line, the whole lines if any line ends here, and the start of one."""
    content = piece()
    start, stop = content.find(b"\n") + 1, content.rfind(b"\n") + 1
    if not start:
        return b"", None, content
    return content[:start], _Lines.of(content, start, stop, samples), content[stop:]


def _record_batches(
    file: InputFile, header_bytes: int, samples: int, each: Each, advance: Advance
) -> Iterator[_Lines]:
    begun = b""
    pieces = _pieces(file, header_bytes, advance)
    for ending, lines, start in each(partial(_split, samples=samples), pieces):
        if lines:
            joined = begun + ending
            yield _Lines.of(joined, 0, len(joined), samples).followed_by(lines)
            begun = b""
        begun += start
        if len(begun) > LONGEST_SITE_BYTES + LONGEST_CALL_BYTES * samples:
            raise _Untidy
    if begun:
        yield _Lines.of(begun + b"\n", 0, len(begun) + 1, samples)


def _header(file: InputFile) -> bytes:
    start = b""
    for chunk in text.byte_chunks(file):
        # The chunk after the header's end completes the first record's site.
        is_complete = FIRST_RECORD.search(start) or len(start) > LONGEST_HEADER
        start += chunk
        if is_complete:
            break
    found = TIDY_HEADER.match(start)
    if not found:
        raise _Untidy
    names = found[1].decode().splitlines()[-1].split("\t")[FIXED_FIELDS:]
    if not names or len(set(names)) < len(names):
        raise _Untidy
    return found[1]


class QuickCalls:
    """Raises if anything is amiss with the file, which the general path must then read."""

    def __init__(self, file: InputFile, reading: Reading, out: StoreWriter) -> None:
        self._file = file
        self._reading = reading
        self._out = out
        self._header = _header(file)
        self._excerpt: Path = reading.scratch() / "excerpt.vcf"
        self.samples = self._by_htslib([]).samples
        self.tally = PloidyTally(self.samples.count)
        self.doubts = DoubtfulCalls()
        self.used: Counter[str | None] = Counter()
        self._sites: list[bytes] = []
        self._further: list[Ints] = []

    def _by_htslib(self, lines: list[bytes]) -> Records:
        self._excerpt.write_bytes(b"".join([self._header, *lines]))
        chromosomes = {line[: line.index(b"\t")].decode() for line in lines}
        return Records(self._file, Readable(str(self._excerpt), len(lines), chromosomes), None)

    def _tally_packed(self, calls: Bytes, sites: list[bytes]) -> None:
        if not self.tally.has_seen(DIPLOID):
            self._tally_calls("", calls)
        on_x = [site[: len("chr23\t")].lower().startswith(STARTS_OF_X) for site in sites]
        if any(on_x):
            self._tally_calls(NAMES_OF_X[0], calls[on_x])

    def _tally_calls(self, chrom: str, calls: Bytes) -> None:
        called = (codec.unpack_codes(calls, self.samples.count) != codec.MISSING).any(axis=0)
        self.tally.see(chrom, DIPLOID * called)

    def _read_others(self, lines: list[bytes]) -> tuple[list[Floats], list[bytes]]:
        """Each record's copies, a row for each ALT allele, and the sites of all those rows."""
        records = self._by_htslib(lines)
        rows = []
        sites = []
        for record in records:
            field = "GT" if "GT" in record.FORMAT else None
            calls = Calls.of(record)
            copies, ploidies = copies_of(record, field, calls, records)
            self.doubts.see(record, calls)
            (name, chrom, position), (first, *alts) = site_of(record)
            rows.append(copies)
            sites += [f"{chrom}\t{position}\t{name}\t{first}\t{alt}".encode() for alt in alts]
            self.used[field] += 1
            self.tally.see(record.CHROM, ploidies)
        if len(rows) != len(lines):
            raise _Untidy
        return rows, sites

    def _add_mixed(self, lines: _Lines) -> None:
        rows, other_sites = self._read_others(lines.others)
        heights = np.ones(len(lines.packed), np.int64)
        heights[~lines.packed] = list(map(len, rows))
        owners = np.repeat(np.arange(len(heights)), heights)
        order = np.argsort(np.argsort(~lines.packed[owners], kind="stable"))
        values = np.concatenate(rows)
        if (np.isin(values, (0, 1, 2)) | np.isnan(values)).all():
            self._out.add_calls(np.concatenate([lines.calls, codec.pack_copies(values)])[order])
        else:
            packed = codec.unpack_copies(lines.calls, self.samples.count)
            self._out.add_values(np.concatenate([packed, values])[order])
        sites = lines.sites + other_sites
        self._add_sites([sites[place] for place in order], np.diff(owners, prepend=-1) == 0)

    def _add_sites(self, sites: list[bytes], further: np.ndarray) -> None:
        self._sites.append(b"\n".join(sites))
        self._further.append(further)

    def convert(self, advance: Advance) -> pl.DataFrame:
        """Adds every record's calls to the store, and returns the variants."""
        shape = len(self._header), self.samples.count
        for lines in _record_batches(self._file, *shape, self._reading.each, advance):
            self.used["GT"] += len(lines.sites)
            self._tally_packed(lines.calls, lines.sites)
            self.doubts.add(lines.doubts)
            if lines.others:
                self._add_mixed(lines)
            else:
                self._out.add_calls(lines.calls)
                self._add_sites(lines.sites, np.zeros(len(lines.sites), bool))
        sites = pl.read_csv(
            b"\n".join(self._sites),
            has_header=False,
            separator="\t",
            quote_char=None,
            schema={name: COLUMNS[name] for name in SITE_FIELDS},
        )
        if sites.null_count().sum_horizontal().item():
            raise _Untidy
        further = pl.Series(FURTHER_ALLELE, np.concatenate(self._further))
        return sites.with_columns(further).select(list(COLUMNS))
