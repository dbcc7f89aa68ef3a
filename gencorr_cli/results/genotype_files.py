"""Writes genotypes as a PLINK .bed, or as Parquet if they are more than hard calls."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.cohort.feature_reader import CALLS_PER_FLOAT, FeatureReader, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.files import Staging
from gencorr_cli.inputs.matrices.converted import VALUES, describe
from gencorr_cli.inputs.samples import UNKNOWN_SEX, Samples
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.messages import quoted

BED_HEADER = b"\x6c\x1b\x01"

ENDINGS = (".bed", ".bim", ".fam", ".parquet")
DENSE_STEPS_IN_A_PIECE = 8


def _write_fields(fields: pl.DataFrame, path: Path, staging: Staging) -> None:
    for column in fields.select(pl.col(pl.String)):
        if len(unfit := column.filter(column.str.contains(r"\s|^$"))):
            raise InputError(
                f"{path} cannot hold the name {quoted(unfit[0])}: PLINK's files allow no spaces.",
                "Rename it in the input, or analyse the input as it is.",
            )
    staging.write_text(
        path, fields.write_csv(include_header=False, separator="\t", quote_style="never")
    )


def write_bed(
    prefix: str, samples: Samples, variants: pl.DataFrame, calls: Iterable[Bytes], staging: Staging
) -> list[Path]:
    paths = [Path(prefix + ending) for ending in (".bed", ".bim", ".fam")]
    position = pl.col("POS").fill_null(0)
    genetic = in_centimorgans(variants["POS"])
    bim = variants.select(
        pl.col("CHROM").fill_null("0"),
        "ID",
        (position if genetic else pl.lit(0)).alias("CM"),
        (pl.lit(0) if genetic else position).alias("POS"),
        pl.col("A1", "A2").fill_null("."),
    )
    _write_fields(bim, paths[1], staging)
    fam = pl.DataFrame({"FID": samples.fid or samples.iid, "IID": samples.iid})
    sex = pl.Series(samples.sex) if samples.sex else UNKNOWN_SEX
    _write_fields(fam.with_columns(PAT=0, MAT=0, SEX=sex, PHENO=-9), paths[2], staging)
    with staging.open(paths[0]) as stream:
        stream.write(BED_HEADER)
        for rows in calls:
            # The format wants the bits after the last sample to be zero.
            rows[:, -1] &= 0xFF >> 2 * (-samples.count % 4)
            stream.write(rows.data)
    return paths


def write_parquet(
    path: Path,
    samples: Samples,
    variants: pl.DataFrame,
    values: Iterable[Floats],
    genotypes: bool,
    staging: Staging,
    scratch: Path,
) -> None:
    """A row per feature, which can be written and read a piece at a time."""
    done = 0
    pieces: list[Path] = []
    for rows in values:
        pieces.append(scratch / f"{len(pieces)}.parquet")
        calls = pl.Series(VALUES, np.ascontiguousarray(rows))
        variants.slice(done, len(rows)).with_columns(calls).write_parquet(pieces[-1])
        done += len(rows)
    whole = scratch / "whole.parquet"
    pl.scan_parquet(pieces, glob=False).sink_parquet(
        whole,
        row_group_size=max(1, (1 << 21) // samples.count),
        metadata=describe(samples, genotypes),
    )
    with whole.open("rb") as finished, staging.open(path) as stream:
        shutil.copyfileobj(finished, stream)


def save_features(
    prefix: str,
    reader: FeatureReader,
    samples: Samples,
    variants: pl.DataFrame,
    indices: Ints,
    scratch: Callable[[], Path],
    last_check: Callable[[], None],
) -> list[Path]:
    """`samples` and `variants` describe just the reader's samples and these `indices`."""
    coding = reader.coding
    with Staging(last_check=last_check) as staging:
        if coding.packed and coding.counts_copies:
            calls = (
                reader.kernel.select_samples(reader.matrix.read_calls(part, coding), reader.samples)
                for part in chunked(indices, CALLS_PER_FLOAT * reader.dense_step)
            )
            return write_bed(prefix, samples, variants, calls, staging)
        path = Path(prefix + ".parquet")
        values = map(reader.values, chunked(indices, DENSE_STEPS_IN_A_PIECE * reader.dense_step))
        write_parquet(path, samples, variants, values, coding.counts_copies, staging, scratch())
        return [path]
