"""PLINK 1 binary file sets."""

import io
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import COPIES, Survey, variant_frame
from gencorr_cli.inputs.store import (
    CHUNK_CELLS,
    MATRIX_FILE,
    Segment,
    Stored,
    StoredMatrix,
    checked_as_read,
)
from gencorr_cli.inputs.tables.table import Table, require_fields
from gencorr_cli.inputs.tables.table_file import open_fam, read_samples
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.inputs.variant_columns import LONGEST_CHROMOSOME, parse_positions
from gencorr_cli.kernels import calls as codec

MAGIC = b"\x6c\x1b"
HEADER_BYTES = 3
SAMPLE_MAJOR = b"\x00"
VARIANT_MAJOR = b"\x01"
CALLS_PER_BYTE = 4
STRIP_BYTES = 4 * CHUNK_CELLS  # of a sample-major file, transposed at a time
STAND_INS = {".pvar": ".bim", ".psam": ".fam"}  # as plink2 --make-bpgen writes

BIM_SCHEMA = {
    "CHROM": pl.String,
    "ID": pl.String,
    "CM": pl.String,
    "POS": pl.Int64,
    "A1": pl.String,
    "A2": pl.String,
}
FEWEST_BIM_FIELDS = 5  # CM may be left out
UNTIDY_BIM_MARKS = (b" ", b"\r", b"\0", b"##", b"#CHROM")


def companion(file: InputFile, suffix: str, reading: Reading) -> InputFile:
    """The file of the same prefix with another suffix, compressed or not."""
    if file.piped:
        raise InputError(
            f"{file.label} is a pipe, but this format needs its {suffix} file beside it.",
            "Give the file's path.",
        )
    prefix = file.label.removesuffix(Path(file.label).suffix)
    for kind in (suffix, STAND_INS.get(suffix, suffix)):
        for ending in (kind, kind.upper(), kind + ".gz", kind + ".zst"):
            if Path(prefix + ending).exists():
                return reading.open(prefix + ending)
    return reading.open(prefix + suffix)  # so that the error names the usual file


def bim_positions(base_pairs: pl.Series, centimorgan_cells: pl.Series) -> pl.Series:
    """A .bim's base pairs, or its cM if it has only those, as `convert` writes a genetic map."""
    if base_pairs.ne(0).any():
        return base_pairs
    centimorgans = centimorgan_cells.cast(pl.Float64, strict=False).fill_nan(None)
    usable = centimorgans.gt(0).any() and centimorgans.abs().le(LONGEST_CHROMOSOME).all()
    return centimorgans.alias(base_pairs.name) if usable else base_pairs


def _read_tidy_bim(file: InputFile) -> pl.DataFrame | None:
    """The quick way, for the tabs and plain ASCII that PLINK writes."""
    content = file.path.read_bytes()
    if not content.isascii() or any(mark in content for mark in UNTIDY_BIM_MARKS):
        return None
    try:
        frame = pl.read_csv(
            io.BytesIO(content),
            separator="\t",
            has_header=False,
            quote_char=None,
            schema=BIM_SCHEMA,
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    if not frame.height or any(column.has_nulls() for column in frame):
        return None
    positions = bim_positions(frame["POS"], frame["CM"])
    return frame.select("ID", "CHROM", positions, "A1", "A2")


def bim_variants(table: Table) -> pl.DataFrame:
    """The variants of a .bim in any spacing, with or without its CM column."""
    require_fields(table, FEWEST_BIM_FIELDS, "CHROM ID CM POS A1 A2")
    has_cm = len(table.names) > FEWEST_BIM_FIELDS
    fields = [name for name in BIM_SCHEMA if has_cm or name != "CM"]
    columns = table.select([fields.index(name) for name in ("CHROM", "ID", "POS", "A1", "A2")])
    chrom, ids, position_cells, a1, a2 = columns.series
    positions = parse_positions(position_cells, columns.lines, table)
    if has_cm and not positions.ne(0).any():
        positions = bim_positions(positions, table.select([fields.index("CM")]).series[0])
    return variant_frame(ids, CHROM=chrom, A1=a1, A2=a2).with_columns(POS=positions)


def _read_bim(file: InputFile, reading: Reading) -> pl.DataFrame:
    variants = _read_tidy_bim(file)
    if variants is None:
        return bim_variants(TextTable(file, reading, fixed=True))
    return variants


def _transpose(file: InputFile, samples: int, variants: int, folder: Path) -> None:
    """Copy a sample-major .bed into `folder` by variant, a strip of variants at a time."""
    sample_bytes = codec.row_bytes(variants)
    step = max(1, STRIP_BYTES // samples)
    with file.path.open("rb", buffering=0) as source, (folder / MATRIX_FILE).open("wb") as out:
        for first_byte in range(0, sample_bytes, step):
            strip = np.empty((samples, min(step, sample_bytes - first_byte)), np.uint8)
            for sample in range(samples):
                source.seek(HEADER_BYTES + sample * sample_bytes + first_byte)
                source.readinto(strip[sample].data)
            variants_left = variants - CALLS_PER_BYTE * first_byte
            codes = codec.unpack_codes(strip, variants_left)
            out.write(codec.pack_codes(codes.T).data)


def _read_order(file: InputFile) -> bytes:
    """SAMPLE_MAJOR or VARIANT_MAJOR, from the header of a .bed."""
    header = file.start(HEADER_BYTES)
    order = header[len(MAGIC) :]
    if not header.startswith(MAGIC) or order not in (SAMPLE_MAJOR, VARIANT_MAJOR):
        found = header.hex(" ") or "nothing"
        raise InputError(
            f"{file.label} does not start as a PLINK .bed does: found {found}, not 6c 1b 01.",
            "Decompress it if it is compressed, or write it again with plink --make-bed.",
        )
    return order


def _expected_bytes(order: bytes, samples: int, variants: int) -> int:
    if order == SAMPLE_MAJOR:
        return HEADER_BYTES + samples * codec.row_bytes(variants)
    return HEADER_BYTES + variants * codec.row_bytes(samples)


def read_bed(file: InputFile, reading: Reading, name: str) -> Stored:
    """Open a .bed where it is. Only a sample-major one is copied, under `name`."""
    bim = companion(file, ".bim", reading)
    fam = companion(file, ".fam", reading)
    order = _read_order(file)
    samples = read_samples(open_fam(fam, reading))
    variants = _read_bim(bim, reading)
    expected = _expected_bytes(order, samples.count, variants.height)
    size = file.path.stat().st_size
    if size != expected:
        raise InputError(
            f"{file.label} has {size} bytes, but {variants.height} variants ({bim.label}) and "
            f"{samples.count} samples ({fam.label}) need {expected}.",
            "One of the three files is truncated, edited or from another set: copy them again.",
        )
    reading.decided(file.label, "PLINK bed, counting the allele in column 5 of the .bim")
    if order == SAMPLE_MAJOR:
        folder = reading.once(name, lambda to: _transpose(file, samples.count, variants.height, to))
        reading.take_over(file.path)  # only the copy is read from here on
        path = folder / MATRIX_FILE
        offset = 0
    else:
        path = file.path
        offset = HEADER_BYTES
    segment = Segment(first=0, offset=offset, encoding=COPIES)
    matrix = checked_as_read(StoredMatrix(path, samples.count, (segment,)), reading)
    return Stored(samples, variants, Survey.start(genotype_format=True), matrix)
