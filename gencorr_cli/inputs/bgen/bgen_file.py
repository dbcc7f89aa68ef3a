"""BGEN with its .sample file. The bgen package lists the variants, and decodes the unusual ones."""

import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.errors import InputError, import_extra
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.bgen.bgen_blocks import BgenMatrix, Block
from gencorr_cli.inputs.ploidy import (
    NAMES_OF_X,
    PloidyTally,
    genotype_copies,
    summing_to_one,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import DIPLOID, Samples, full_ids
from gencorr_cli.inputs.source import VARIANT_COLUMNS
from gencorr_cli.inputs.store import Stored, chunks_of_features, has_dosages_early
from gencorr_cli.inputs.store_writer import Plan, RecordWriter, Site, StoreWriter
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.table_file import SampleFile, read_samples
from gencorr_cli.kernels import calls as codec
from gencorr_cli.messages import mention

# Some variants' ploidies, each after whether it is on X.
Ploidies = list[tuple[bool, Ints]]
ALL_DIPLOID: Ploidies = [(False, np.array([DIPLOID]))]

# The offset of the first variant, the length of the header block, and the two counts.
HEADER_START = struct.Struct("<4I")
# The lengths, the position and the count that stand among the texts of a variant with two alleles.
SITE_NUMBER_BYTES = 20
ROWS_IN_A_FRAME = 50_000
LAYOUT_WITH_NULL_CALLS = 1  # version 1.1, whose three probabilities need not sum to 1


def _find_sample_file(file: InputFile, reading: Reading) -> Table | None:
    """The .sample file that --sample names, or else the one beside the BGEN file, if any."""
    if reading.options.sample:
        return SampleFile(reading.open(reading.options.sample), reading)
    beside = file.label.removesuffix(Path(file.label).suffix) + ".sample"
    if not file.piped and Path(beside).exists():
        return SampleFile(reading.open(beside), reading)
    return None


def _require_same_order(
    inside: list[str] | None, samples: Samples, file: InputFile, table: Table
) -> None:
    """A .sample file may rename the samples, but a sorted one would swap their genotypes."""
    with_families = [key.replace("\t", "_") for key in full_ids(samples)]
    for names in (samples.iid or [], with_families):
        if inside and inside != names and sorted(inside) == sorted(names):
            raise InputError(
                f"{table.label} lists the samples of {file.label} in another order.",
                f"Give the .sample file that was written with it, with {mention('sample')}.",
            )


def _listed_samples(inside: Samples, file: InputFile, table: Table) -> Samples:
    """The samples of the .sample file, checked against those inside the BGEN file."""
    samples = read_samples(table)
    _require_same_order(inside.iid, samples, file, table)
    if samples.count != inside.count:
        raise InputError(
            f"{file.label} holds {inside.count} samples, but {table.label} lists {samples.count}.",
            f"Give the .sample file that was written with it, with {mention('sample')}.",
        )
    return samples


def _alt_copies(variant: Any, alleles: int, ploidies: Ints, layout: int) -> Floats:
    """Expected copies of each allele after the first, as if every sample were diploid."""
    if layout == LAYOUT_WITH_NULL_CALLS:
        probabilities = summing_to_one(variant.probabilities.astype(np.float64))
        return (probabilities @ genotype_copies(alleles, DIPLOID)).T[1:]
    if alleles == 2 and not variant.is_phased and (ploidies == DIPLOID).all():
        return np.asarray(variant.alt_dosage, np.float64)[None]
    probabilities = variant.probabilities.astype(np.float64)
    copies = np.full((alleles, len(ploidies)), np.nan)
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        if variant.is_phased:
            counts = np.tile(np.eye(alleles), (ploidy, 1))
        else:
            counts = genotype_copies(alleles, ploidy)
        of_this_ploidy = ploidies == ploidy
        expected = probabilities[of_this_ploidy, : len(counts)] @ counts
        copies[:, of_this_ploidy] = expected.T * (DIPLOID / ploidy)
    return copies[1:]


def _site(variant: Any) -> Site:
    name = variant.rsid
    if name in ("", "."):
        name = variant.varid
    return name or ".", variant.chrom, variant.pos


def _add_variant(variant: Any, layout: int, writer: RecordWriter, tally: PloidyTally) -> None:
    """Write a feature for each allele after the first."""
    site = _site(variant)
    alleles = variant.alleles
    ploidies = variant.ploidy
    if len(alleles) == 1:
        writer.add(site, [*alleles, "."], [np.zeros(len(ploidies))])
        return
    copies = _alt_copies(variant, len(alleles), ploidies, layout)
    writer.add(site, alleles, copies)
    tally.see(variant.chrom, ploidies * ~np.isnan(copies[0]))


class _Variants:
    """The library's reader, with errors that name the variant."""

    def __init__(self, file: InputFile) -> None:
        self._bgen = import_extra("bgen", "bgen", f"Reading {file.label}")
        self._file = file
        self._read = 0
        start = file.start(HEADER_START.size).ljust(HEADER_START.size, b"\0")
        _, _, self._count, samples = HEADER_START.unpack(start)
        limits.check(file.label, samples, limits.SAMPLES, "samples")

    def _place(self) -> str:
        return f", variant {self._read + 1}," if self._read else ""

    @contextmanager
    def opened(self) -> Iterator[Any]:
        self._read = 0
        with (
            library_errors(self._file, "BGEN", self._place),
            closing(self._bgen.BgenReader(str(self._file.path), delay_parsing=True)) as reader,
        ):
            yield reader

    def of(self, reader: Any) -> Iterator[Any]:
        for variant in reader:
            yield variant
            self._read += 1
        if self._read != self._count:
            raise ValueError(f"it ends after {self._read} of {self._count} variants")


def _index(variants: _Variants) -> tuple[pl.DataFrame, Ints] | None:
    """The variants, and where their probabilities lie; None unless all have two alleles."""
    frames = []
    rows: list[tuple[object, ...]] = []
    schema = VARIANT_COLUMNS | {"start": pl.Int64, "stop": pl.Int64}
    with variants.opened() as reader:
        for variant in variants.of(reader):
            alleles = variant.alleles
            if len(alleles) != 2:
                return None
            texts = "".join([variant.varid, variant.rsid, variant.chrom, *alleles])
            start = variant.fileoffset + SITE_NUMBER_BYTES + len(texts.encode())
            rows.append((*_site(variant), *alleles[::-1], start, variant.next_variant_offset))
            if len(rows) == ROWS_IN_A_FRAME:
                frames.append(pl.DataFrame(rows, schema=schema, orient="row"))
                rows = []
    index = pl.concat([*frames, pl.DataFrame(rows, schema=schema, orient="row")])
    return index.drop("start", "stop"), index.select("start", "stop").to_numpy(order="c")


@dataclass(frozen=True)
class _Chunks:
    """Decodes variants of two alleles a chunk at a time, on any thread."""

    matrix: BgenMatrix
    on_x: Mask
    native: bool

    def ploidies(self, indices: Ints) -> Ploidies:
        plain = self.matrix.are_all_diploid(indices) & ~self.on_x[indices]
        others = indices[~plain]
        found = self.matrix.map(others, lambda _, block: block.called_ploidies)
        return [*zip(self.on_x[others], found, strict=True), *ALL_DIPLOID * bool(plain.any())]

    def read(self, indices: Ints) -> tuple[np.ndarray, Ploidies]:
        """Packed calls if the native packer is sure of them all, and otherwise dosages."""
        samples = self.matrix.samples
        calls = np.empty((len(indices), codec.row_bytes(samples)), np.uint8)
        ploidies: Ploidies = []

        def decode(row: int, block: Block) -> np.ndarray | None:
            on_x = self.on_x[indices[row]]
            if self.native and not on_x and block.pack_into(calls[row]):
                return None
            ploidies.append((on_x, block.called_ploidies))
            return block.dosages()

        dosages = self.matrix.map(indices, decode)
        if not ploidies:
            return calls, ALL_DIPLOID
        values = codec.unpack_copies(calls, samples)
        for row, own in zip(values, dosages, strict=True):
            if own is not None:
                row[:] = own
        return values, ploidies + ALL_DIPLOID * (len(ploidies) < len(indices))


def _tally_ploidies(ploidies: Ploidies, tally: PloidyTally) -> None:
    for on_x, own in ploidies:
        tally.see(NAMES_OF_X[0] if on_x else "", own)


def _take_biallelic(
    matrix: BgenMatrix, on_x: Mask, tally: PloidyTally, reading: Reading, out: StoreWriter
) -> None:
    """Dosages stay where they are if one pass will do. A copy of hard calls is small and quick."""
    chunks = _Chunks(matrix, on_x, reading.is_native)
    parts = chunks_of_features(0, len(on_x), matrix.samples)
    if reading.one_pass and has_dosages_early(matrix, len(on_x), matrix.samples):
        for ploidies in reading.each(chunks.ploidies, parts):
            _tally_ploidies(ploidies, tally)
        out.leave_in_place(matrix.spans, dosages=True)
        return
    for rows, ploidies in reading.each(chunks.read, parts):
        _tally_ploidies(ploidies, tally)
        if rows.dtype == np.uint8:
            out.add_calls(rows)
        else:
            out.add_values(rows)


def _read_in_place(file: InputFile, stored: Stored) -> BgenMatrix:
    assert stored.index is not None
    with _Variants(file).opened() as reader:
        return BgenMatrix(file, stored.samples.count, reader.header.compression, stored.index)


def _convert_bgen(file: InputFile, reading: Reading, out: StoreWriter) -> None:
    """The dosages of a BGEN file, copied into the store unless one pass will do."""
    variants = _Variants(file)
    table = _find_sample_file(file, reading)
    with variants.opened() as reader:
        header = reader.header
        samples = Samples(header.nsamples, list(reader.samples) if header.has_sample_ids else None)
    if table:
        samples = _listed_samples(samples, file, table)
    tally = PloidyTally(samples.count)
    can_index = header.layout != LAYOUT_WITH_NULL_CALLS and samples.count
    index = _index(variants) if can_index else None
    if index:
        described, spans = index
        matrix = BgenMatrix(file, samples.count, header.compression, spans)
        on_x = described["CHROM"].str.to_lowercase().is_in(NAMES_OF_X).to_numpy()
        _take_biallelic(matrix, on_x, tally, reading, out)
    else:
        writer = RecordWriter(out, samples.count)
        with variants.opened() as reader:
            for variant in variants.of(reader):
                _add_variant(variant, header.layout, writer, tally)
        described = writer.finish()
    reading.decided(file.label, f"BGEN layout {header.layout}, counting the second allele")
    if table:
        reading.decided(file.label, f"sample IDs from {table.label}")
    tally.report(file.label, reading)
    out.finish(tally.with_sexes(samples), described)


def plan_bgen(file: InputFile, reading: Reading) -> Plan:
    table = _find_sample_file(file, reading)
    own_table = (lambda: table) if table else None
    return Plan(
        "bgen", partial(_convert_bgen, file), own_table, in_place=partial(_read_in_place, file)
    )
