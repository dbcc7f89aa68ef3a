"""PLINK 2 file sets: the .pvar, and the .pgen through pgenlib."""

import os
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.errors import InputError, import_extra
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.plink.bed import bim_variants, companion
from gencorr_cli.inputs.reading import Each, Reading
from gencorr_cli.inputs.source import FURTHER_ALLELE, HARD_CALLS, Coding, variant_frame
from gencorr_cli.inputs.store import chunks_of_features, has_dosages_early
from gencorr_cli.inputs.store_writer import Plan, StoreWriter
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.table import Cells, CellTable
from gencorr_cli.inputs.tables.table_file import open_fam, read_samples
from gencorr_cli.inputs.tables.text import Line
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.inputs.variant_columns import parse_positions
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels import choose_kernel
from gencorr_cli.messages import counted

PVAR_COLUMNS = ("CHROM", "POS", "ID", "REF", "ALT")


# After two magic bytes: the storage mode, the variants, the samples and a byte of flags.
HEADER = struct.Struct("<2xBIIB")
BED_MODE = 0x01
FIXED_WIDTH_DOSAGE_MODES = (0x03, 0x04)
VARIABLE_WIDTH_MODE = 0x10  # the usual mode, and the first of those whose records vary in width
MODES_WITH_INDEX_APART = (0x20, 0x21)
RECORD_LAYOUT_MASK = 0x0F
LAYOUTS_WITH_DOSAGE_BITS = range(4, 8)  # those that give a record's type a whole byte

BLOCK_RECORDS = 1 << 16
COUNTS_AT_ONCE = 1 << 19


class _LeadingColumns(CellTable):
    """A .pvar as far as the last of PVAR_COLUMNS. What follows may be long, and hold spaces."""

    def __init__(self, file: InputFile, header: Line, reading: Reading) -> None:
        self.label = file.label
        self.head = []
        self._file = file
        self._notify = reading.notify
        self._header_line, titles = header
        self.names = titles.split()
        self.wanted = self.expand(PVAR_COLUMNS, "column")
        self.names = self.names[: max(self.wanted) + 1]

    def _fields(self, number: int, line: str) -> list[str]:
        width = len(self.names)
        fields = line.split(None, width)[:width]
        if len(fields) < width:
            raise InputError(
                f"{self.place(number)}: found {counted(len(fields), 'field')}, not {width}.",
                "Give every variant one field per column. If this is the last line, the file may "
                "be truncated.",
            )
        return fields

    def batches(self) -> Iterator[Cells]:
        for batch in text.line_batches(self._file, self._notify):
            rows = [(number, line) for number, line in batch if number > self._header_line]
            cells = [field for number, line in rows for field in self._fields(number, line)]
            lines = np.array([number for number, _ in rows], np.int64)
            yield Cells(pl.Series(cells, dtype=pl.String), lines)


def _find_header(file: InputFile, reading: Reading) -> Line | None:
    for number, line in text.lines(file, reading.notify):
        if line.startswith("#CHROM"):
            return number, line
        if not line.startswith("#"):
            break
    return None


def _read_pvar(file: InputFile, reading: Reading) -> pl.DataFrame:
    """A row for each record, with all of its ALT alleles in A1. Without a header it is a .bim."""
    header = _find_header(file, reading)
    if header is None:
        return bim_variants(TextTable(file, reading, fixed=True))
    table = _LeadingColumns(file, header, reading)
    columns = table.select(table.wanted)
    chrom, position_cells, ids, ref, alt = columns.series
    positions = parse_positions(position_cells, columns.lines, table)
    return variant_frame(ids, CHROM=chrom, POS=positions, A1=alt, A2=ref)


def _read_header(file: InputFile) -> tuple[int, ...]:
    return HEADER.unpack(file.start(HEADER.size).ljust(HEADER.size, b"\0"))


def _header_file(file: InputFile, reading: Reading) -> InputFile:
    """The file with the counts and the index: the .pgen itself, or the .pgen.pgi beside it."""
    mode, *_ = _read_header(file)
    return reading.open(file.label + ".pgi") if mode in MODES_WITH_INDEX_APART else file


def _check_counts(file: InputFile, variants: int, samples: int) -> None:
    """Refuse a .pgen whose header disagrees with its .pvar and .psam."""
    mode, stated_variants, stated_samples, _ = _read_header(file)
    if mode == BED_MODE:  # a .bed under another name, which states no counts
        return
    if stated_variants != variants or stated_samples != samples:
        raise InputError(
            f"{file.label} holds {stated_variants} variants and {stated_samples} samples, but its "
            f".pvar and .psam list {variants} and {samples}.",
            "One of the three files is truncated, edited or from another set: copy them again.",
        )


def _may_hold_dosages(file: InputFile) -> bool:
    mode, _, _, flags = _read_header(file)
    if mode < VARIABLE_WIDTH_MODE:
        return mode in FIXED_WIDTH_DOSAGE_MODES
    return (flags & RECORD_LAYOUT_MASK) in LAYOUTS_WITH_DOSAGE_BITS


@dataclass(frozen=True)
class PgenMatrix:
    """With `allele_offsets`, it can still read the records that have two alleles."""

    file: InputFile
    samples: int
    records: int
    allele_offsets: np.ndarray | None = None
    _own: threading.local = field(init=False, default_factory=threading.local)

    def __reduce__(self) -> tuple[object, ...]:
        return PgenMatrix, (self.file, self.samples, self.records, self.allele_offsets)

    @property
    def path(self) -> Path:
        return self.file.path

    @cached_property
    def _block_bounds(self) -> Ints | None:
        """Where each block of records starts, which follows the header, and where they end."""
        blocks = -(-self.records // BLOCK_RECORDS)
        start = self.file.start(HEADER.size + 8 * blocks)
        if start[2] != VARIABLE_WIDTH_MODE:
            return None
        offsets = np.frombuffer(start, "<i8", offset=HEADER.size)
        return np.append(offsets, self.path.stat().st_size)

    def extents(self, indices: Ints) -> Ints | None:
        """The index, and whole blocks: a record may be stored as its difference from another."""
        bounds = self._block_bounds
        if bounds is None:
            return None
        blocks = np.unique(indices // BLOCK_RECORDS)
        return np.vstack([[0, bounds[0]], np.column_stack([bounds[blocks], bounds[blocks + 1]])])

    @property
    def reader(self) -> Any:
        """This thread's own, since pgenlib's keeps a place in the file."""
        if not hasattr(self._own, "reader"):
            pgenlib = import_extra("pgenlib", "pgen", f"Reading {self.file.label}")
            with library_errors(self.file, "a .pgen"):
                self._own.reader = pgenlib.PgenReader(
                    os.fsencode(self.path),
                    raw_sample_ct=self.samples,
                    variant_ct=self.records,
                    allele_idx_offsets=self.allele_offsets,
                )
        return self._own.reader

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        with library_errors(self.file, "a .pgen"):
            for record, row in zip(indices.tolist(), values, strict=True):
                self.reader.read_dosages(record, row)
                row[row < 0] = np.nan
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        calls = np.empty((len(indices), codec.row_bytes(self.samples)), np.uint8)
        kernel = choose_kernel()
        step = max(1, COUNTS_AT_ONCE // self.samples)
        for start in range(0, len(indices), step):
            records = indices[start : start + step].astype(np.uint32)
            counts = np.empty((len(records), self.samples), np.int8)
            with library_errors(self.file, "a .pgen"):
                self.reader.read_list(records, counts)
            calls[start : start + step] = kernel.pack_counts(counts)
        return calls


def _split_alleles(reader: Any, record: int, alts: int, samples: int) -> Floats:
    """The copies of each ALT allele of a record that has several."""
    alleles = np.empty(2 * samples, np.int32)
    reader.read_alleles(record, alleles)
    pairs = alleles.reshape(samples, 2)
    alt_codes = np.arange(1, alts + 1)[:, None, None]
    copies = (pairs == alt_codes).sum(axis=2)
    absent = (pairs < 0).any(axis=1)
    return np.where(absent, np.nan, copies)


def _copy_records(
    matrix: PgenMatrix, alts: Ints, dosages: bool, each: Each, out: StoreWriter
) -> None:
    """Copy runs of biallelic records in chunks, and the records between them one by one."""
    multiallelic = np.flatnonzero(alts > 1).tolist()
    run_start = 0
    for run_stop in [*multiallelic, len(alts)]:
        chunks = chunks_of_features(run_start, run_stop, matrix.samples)
        if dosages:
            for values in each(matrix.read_values, chunks):
                out.add_values(values)
        else:
            for calls in each(partial(matrix.read_calls, coding=HARD_CALLS), chunks):
                out.add_calls(calls)
        if run_stop < len(alts):
            count = int(alts[run_stop])
            out.add_values(_split_alleles(matrix.reader, run_stop, count, matrix.samples))
        run_start = run_stop + 1


def _can_stay(matrix: PgenMatrix, dosages: bool) -> bool:
    """Whether each record is one feature, and it is clear whether all are hard calls."""
    if matrix.allele_offsets is not None or not matrix.records:
        return False
    return not dosages or has_dosages_early(matrix, matrix.records, matrix.samples)


def _allele_offsets(alts: Ints) -> np.ndarray | None:
    """Where each record's alleles start. Without this, pgenlib would merge its ALT alleles."""
    if not (alts > 1).any():
        return None
    ends = np.cumsum(alts + 1)
    return np.concatenate([[0], ends]).astype(np.uintp)


def _a_row_per_allele(records: pl.DataFrame) -> pl.DataFrame:
    rows = records.with_row_index("record").with_columns(pl.col("A1").str.split(",")).explode("A1")
    further = ~pl.col("record").is_first_distinct()
    return rows.with_columns(further.alias(FURTHER_ALLELE)).drop("record")


def _convert_pgen(file: InputFile, reading: Reading, out: StoreWriter) -> None:
    """A feature for each ALT allele, copied into the store unless one pass will do."""
    import_extra("pgenlib", "pgen", f"Reading {file.label}")
    psam = companion(file, ".psam", reading)
    samples = read_samples(open_fam(psam, reading))
    pvar = companion(file, ".pvar", reading)
    records = _read_pvar(pvar, reading)
    header = _header_file(file, reading)
    _check_counts(header, records.height, samples.count)
    dosages = _may_hold_dosages(header)
    reading.decided(file.label, "PLINK pgen, counting ALT")
    reading.decided(file.label, "dosages where it has them" if dosages else "calls")
    commas = records["A1"].str.count_matches(",")
    alts = commas.to_numpy().astype(np.int64) + 1
    matrix = PgenMatrix(file, samples.count, records.height, _allele_offsets(alts))
    with library_errors(file, "a .pgen"):
        if reading.one_pass and _can_stay(matrix, dosages):
            out.leave_in_place(np.empty(0, np.int64), dosages)
        else:
            _copy_records(matrix, alts, dosages, reading.each, out)
    out.finish(samples, _a_row_per_allele(records))


def plan_pgen(file: InputFile, reading: Reading) -> Plan:
    """Every file is opened at once, so that a work folder knows them all before it keeps a copy."""
    companion(file, ".pvar", reading)
    psam = companion(file, ".psam", reading)
    _header_file(file, reading)
    return Plan(
        "pgen",
        partial(_convert_pgen, file),
        lambda: open_fam(psam, reading),
        in_place=lambda stored: PgenMatrix(file, stored.samples.count, stored.variants.height),
    )
