"""Saves a source's features as a PLINK .bed, or as Parquet if they are more than hard calls."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.feature_reader import CALLS_PER_FLOAT, FeatureReader, chunked
from gencorr_cli.files.outputs import Staging
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.output.genotype_files import write_bed, write_parquet

ENDINGS = (".bed", ".bim", ".fam", ".parquet")
DENSE_STEPS_IN_A_PIECE = 8


def save_features(
    prefix: str,
    reader: FeatureReader,
    samples: Samples,
    variants: pl.DataFrame,
    indices: Ints,
    scratch: Callable[[], Path],
) -> list[Path]:
    """`samples` and `variants` describe just the reader's samples and these `indices`."""
    coding = reader.coding
    with Staging() as staging:
        if coding.packed and coding.genotypes:
            calls = (
                reader.kernel.select_samples(reader.matrix.read_calls(part, coding), reader.samples)
                for part in chunked(indices, CALLS_PER_FLOAT * reader.dense_step)
            )
            return write_bed(prefix, samples, variants, calls, staging)
        path = Path(prefix + ".parquet")
        values = map(reader.values, chunked(indices, DENSE_STEPS_IN_A_PIECE * reader.dense_step))
        write_parquet(path, samples, variants, values, coding.genotypes, staging, scratch())
        return [path]
