"""The keyword options of the Python API. Each is the command-line option of the same name."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict

Path = str | os.PathLike[str]
Names = str | Sequence[str]
Ids = Path | Iterable[str]


class CohortOptions(TypedDict, total=False):
    pheno: Any
    covar: Any
    covariates: Names | None
    pcs: int
    rank_normalize: bool
    missing_traits: Literal["drop", "impute"]
    maf: float | None
    mac: float | None
    geno: float | None
    mind: float | None
    keep: Ids | None
    remove: Ids | None
    extract: Ids | None
    exclude: Ids | None
    chr: Names | None
    format: str | None
    transposed: bool
    id_column: str | None
    missing_values: Names | None
    decimal: Literal["point", "comma"] | None
    sheet: str | None
    dosage: bool
    sample: Path | None
    map: Path | None
    top: int | None
    seed: int
    threads: int | None
    memory: str | None
    kernel: str


class RankingOptions(CohortOptions, total=False):
    method: Literal["gencorr", "joint", "sirs", "dcsis"]
    norm: str | float
    work_dir: Path | None
    scheduler: str | None


class ScanOptions(RankingOptions, total=False):
    cutoff: str | None
    permutations: int | None
    clump: bool
    clump_r2: float
    clump_kb: float
    shard: str | None
    dry_run: bool
    walltime: str | None


class GuardOptions(TypedDict, total=False):
    max_r2: float | None
    no_guards: bool


class ScreenOptions(ScanOptions, total=False):
    iterate: bool
    splits: int


class InteractOptions(ScanOptions, GuardOptions, total=False):
    order: int
    with_: Ids | None


class FitOptions(CohortOptions, total=False):
    folds: int
    raw_traits: bool


class RunOptions(RankingOptions, FitOptions, GuardOptions, total=False):
    splits: int
    holdout: float
