"""The Python API's keywords, for editors and type checkers. Made by `make docs`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

Path = str | os.PathLike[str]
Names = str | Sequence[str]
Ids = Path | Iterable[Path]


class ScreenOptions(TypedDict, total=False):
    recommended: bool
    pheno: Any
    covar: Any
    covariates: Names | None
    categorical: Names | None
    pcs: int
    rank_normalize: bool
    missing_traits: Literal["drop", "keep", "impute"]
    binary: Names | None
    case: Any
    joint_normalize: bool
    kinship: Any
    kinship_genotypes: Any
    kinship_variants: Ids | None
    genetic_covariance: Literal["auto", "full", "pooled"]
    kinship_solver: Literal["auto", "exact", "iterative"]
    loco: bool
    leave_linked_out: bool
    condition: Ids | None
    method: Literal["gencorr", "joint", "omnibus", "sirs", "dcsis"]
    norm: str | float
    dominance: bool
    min_cell: int | None
    iterate: bool
    splits: int
    independent: bool
    check: bool
    top: int | None
    cutoff: str | float | None
    permutations: int | None
    clump: bool
    clump_r2: float
    clump_kb: float
    clump_cm: float
    effects: bool
    match_errors: bool
    ssf: Path | None
    intervals: bool
    maf: float | None
    mac: float | None
    geno: float | None
    mind: float | None
    keep: Ids | None
    remove: Ids | None
    extract: Ids | None
    exclude: Ids | None
    chr: Names | None
    chr_set: int | None
    fill_calls: Literal["mean", "none", "flanking"]
    cross: Literal["bc", "f2", "dh", "riself", "risib"] | None
    step_cm: float | None
    format: str | None
    transposed: bool
    id_column: str | None
    sheet: str | None
    decimal: Literal["point", "comma"] | None
    missing_values: Names | None
    missing_calls: Names | None
    calls: str | Mapping[Any, float] | None
    dosage: bool
    ploidy: int | None
    sample: Path | None
    map: Path | None
    position_unit: Literal["bp", "kb", "mbp", "cm"] | None
    threads: int | None
    memory: str | None
    kernel: str
    seed: int
    work_dir: Path | None
    shard: str | None
    scheduler: str | None
    dry_run: bool
    walltime: str | None


class InteractOptions(TypedDict, total=False):
    recommended: bool
    pheno: Any
    covar: Any
    covariates: Names | None
    categorical: Names | None
    pcs: int
    rank_normalize: bool
    missing_traits: Literal["drop", "keep", "impute"]
    binary: Names | None
    case: Any
    joint_normalize: bool
    kinship: Any
    kinship_genotypes: Any
    kinship_variants: Ids | None
    genetic_covariance: Literal["auto", "full", "pooled"]
    kinship_solver: Literal["auto", "exact", "iterative"]
    condition: Ids | None
    method: Literal["gencorr", "joint", "omnibus", "sirs", "dcsis"]
    norm: str | float
    dominance: bool
    min_cell: int | None
    order: int
    with_: Ids | None
    max_r2: float | None
    no_guards: bool
    independent: bool
    check: bool
    top: int | None
    cutoff: str | float | None
    permutations: int | None
    clump: bool
    clump_r2: float
    clump_kb: float
    clump_cm: float
    effects: bool
    match_errors: bool
    maf: float | None
    mac: float | None
    geno: float | None
    mind: float | None
    keep: Ids | None
    remove: Ids | None
    extract: Ids | None
    exclude: Ids | None
    chr: Names | None
    chr_set: int | None
    fill_calls: Literal["mean", "none", "flanking"]
    cross: Literal["bc", "f2", "dh", "riself", "risib"] | None
    step_cm: float | None
    format: str | None
    transposed: bool
    id_column: str | None
    sheet: str | None
    decimal: Literal["point", "comma"] | None
    missing_values: Names | None
    missing_calls: Names | None
    calls: str | Mapping[Any, float] | None
    dosage: bool
    ploidy: int | None
    sample: Path | None
    map: Path | None
    position_unit: Literal["bp", "kb", "mbp", "cm"] | None
    threads: int | None
    memory: str | None
    kernel: str
    seed: int
    work_dir: Path | None
    shard: str | None
    scheduler: str | None
    dry_run: bool
    walltime: str | None


class FitOptions(TypedDict, total=False):
    pheno: Any
    covar: Any
    covariates: Names | None
    categorical: Names | None
    pcs: int
    rank_normalize: bool
    missing_traits: Literal["drop", "keep", "impute"]
    folds: int
    raw_traits: bool
    top: int | None
    maf: float | None
    mac: float | None
    geno: float | None
    mind: float | None
    keep: Ids | None
    remove: Ids | None
    extract: Ids | None
    exclude: Ids | None
    chr: Names | None
    chr_set: int | None
    format: str | None
    transposed: bool
    id_column: str | None
    sheet: str | None
    decimal: Literal["point", "comma"] | None
    missing_values: Names | None
    missing_calls: Names | None
    calls: str | Mapping[Any, float] | None
    dosage: bool
    ploidy: int | None
    sample: Path | None
    map: Path | None
    position_unit: Literal["bp", "kb", "mbp", "cm"] | None
    threads: int | None
    memory: str | None
    kernel: str
    seed: int


class RunOptions(TypedDict, total=False):
    recommended: bool
    pheno: Any
    covar: Any
    covariates: Names | None
    categorical: Names | None
    pcs: int
    rank_normalize: bool
    missing_traits: Literal["drop", "keep", "impute"]
    binary: Names | None
    case: Any
    joint_normalize: bool
    kinship: Any
    kinship_genotypes: Any
    kinship_variants: Ids | None
    genetic_covariance: Literal["auto", "full", "pooled"]
    kinship_solver: Literal["auto", "exact", "iterative"]
    leave_linked_out: bool
    condition: Ids | None
    method: Literal["gencorr", "joint", "omnibus", "sirs", "dcsis"]
    norm: str | float
    splits: int
    max_r2: float | None
    no_guards: bool
    independent: bool
    check: bool
    clump: bool
    clump_r2: float
    clump_kb: float
    clump_cm: float
    top: int | None
    folds: int
    raw_traits: bool
    holdout: float
    effects: bool
    match_errors: bool
    maf: float | None
    mac: float | None
    geno: float | None
    mind: float | None
    keep: Ids | None
    remove: Ids | None
    extract: Ids | None
    exclude: Ids | None
    chr: Names | None
    chr_set: int | None
    fill_calls: Literal["mean", "none", "flanking"]
    cross: Literal["bc", "f2", "dh", "riself", "risib"] | None
    format: str | None
    transposed: bool
    id_column: str | None
    sheet: str | None
    decimal: Literal["point", "comma"] | None
    missing_values: Names | None
    missing_calls: Names | None
    calls: str | Mapping[Any, float] | None
    dosage: bool
    ploidy: int | None
    sample: Path | None
    map: Path | None
    position_unit: Literal["bp", "kb", "mbp", "cm"] | None
    threads: int | None
    memory: str | None
    kernel: str
    seed: int
    work_dir: Path | None
    scheduler: str | None
