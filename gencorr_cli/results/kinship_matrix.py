"""Writes a kinship matrix: as a labelled square table, or as GCTA's three files."""

from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.files import Staging
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.messages import printable
from gencorr_cli.results.table_files import write_table

GCTA_ENDINGS = (".grm.bin", ".grm.N.bin", ".grm.id")
DECIMALS = 10
ID_TITLE = "IID"


def kinship_paths(output: str) -> list[Path]:
    if not output.endswith(GCTA_ENDINGS[0]):
        return [Path(output)]
    return [Path(output.removesuffix(GCTA_ENDINGS[0]) + ending) for ending in GCTA_ENDINGS]


def _write_labelled(matrix: Floats, samples: Samples, path: Path, staging: Staging) -> None:
    names = samples.iid or []
    if len(set(names)) < len(names):
        names = list(map("_".join, zip(samples.fid or [], names, strict=True)))
    names = list(map(printable, names))
    title = "#" + ID_TITLE if ID_TITLE in names else ID_TITLE
    numbers = pl.DataFrame(matrix.round(DECIMALS, out=matrix), schema=names, orient="col")
    write_table(numbers.insert_column(0, pl.Series(title, names)), path, staging)


def _write_gcta(
    matrix: Floats, samples: Samples, variants: int, paths: list[Path], staging: Staging
) -> None:
    values_path, counts_path, ids_path = paths
    names = samples.iid or []
    pairs = list(zip(samples.fid or names, names, strict=True))
    if spaced := [name for pair in pairs for name in pair if len(name.split()) != 1]:
        raise InputError(
            f'{ids_path} cannot hold the ID "{spaced[0]}", since spaces separate its fields.',
            "Write a table instead, such as kinship.tsv.",
        )
    with staging.open(values_path) as values, staging.open(counts_path) as counts:
        for row, entries in enumerate(matrix):
            values.write(entries[: row + 1].astype("<f4").tobytes())
            counts.write(np.full(row + 1, variants, "<f4").tobytes())
    staging.write_text(ids_path, "".join(f"{family}\t{name}\n" for family, name in pairs))


def write_kinship(matrix: Floats, samples: Samples, variants: int, paths: list[Path]) -> None:
    """`paths` are those of `kinship_paths`, and `variants` is how many the matrix rests on."""
    with Staging() as staging:
        if len(paths) == 1:
            _write_labelled(matrix, samples, paths[0], staging)
        else:
            _write_gcta(matrix, samples, variants, paths, staging)
