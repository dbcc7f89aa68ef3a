"""The Parquet file that `gencorr convert` writes.

It has a row per feature, with its values in one array, and the samples in the file's metadata.
"""

import json
from typing import Any

import numpy as np
import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import VARIANT_COLUMNS
from gencorr_cli.inputs.store import CHUNK_CELLS
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.frames import is_parquet

FORMAT_VERSION = 1
KEY = "gencorr.genotypes"  # in the metadata
VALUES = "VALUES"  # the column


def describe(samples: Samples, genotypes: bool) -> dict[str, str]:
    """The metadata by which a converted file is recognized and read."""
    described = {
        "format_version": FORMAT_VERSION,
        "genotypes": genotypes,
        "samples": {"count": samples.count, "iid": samples.iid, "fid": samples.fid},
        "sex": samples.sex,  # apart, so that any reader of this version can open the file
    }
    return {KEY: json.dumps(described)}


def read_metadata(file: InputFile) -> dict[str, Any] | None:
    """What `describe` put in the file, or None for any other file."""
    if not is_parquet(file):
        return None
    with library_errors(file, "Parquet"), file.path.open("rb") as stream:
        metadata = pl.read_parquet_metadata(stream)
        described: dict[str, Any] | None = json.loads(metadata.get(KEY, "null"))
        if described and described["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{file.label} was written by a later gencorr.", "Upgrade gencorr to read it."
            )
    return described


def copy_values(file: InputFile, described: dict[str, Any], out: StoreWriter) -> None:
    """Copy a converted file into a store."""
    with library_errors(file, "Parquet"):
        samples = Samples(**described["samples"], sex=described.get("sex"))
        rows = pl.scan_parquet(file.path, glob=False)
        variants = rows.select(list(VARIANT_COLUMNS)).collect()
        step = max(1, CHUNK_CELLS // samples.count)
        for start in range(0, variants.height, step):
            chunk = rows.slice(start, step).select(VALUES).collect()
            values = np.asarray(chunk.to_series().to_numpy(), np.float64)
            out.add_values(values.reshape(-1, samples.count))
    out.finish(samples, variants)
