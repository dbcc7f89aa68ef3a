"""Every option of an analysis, checked once. The command line and the Python API both make one."""

import math
import operator
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from gencorr_cli.errors import InputError, nearest

METHODS = ("gencorr", "joint", "sirs", "dcsis")
FORMATS = (
    "bed",
    "pgen",
    "vcf",
    "bcf",
    "bgen",
    "bimbam",
    "hapmap",
    "raw",
    "traw",
    "table",
    "csv",
    "tsv",
    "parquet",
    "xlsx",
)
CUTOFFS = "noise, fp:F, ratio, dcov, nlogn, score:C or fwer:A"
MAX_ORDER = 6

CHOICES = {
    "method": METHODS,
    "format": FORMATS,
    "decimal": ("point", "comma"),
    "missing_traits": ("drop", "impute"),
}
WHOLE_RANGES = {
    "top": (1, 10**15),
    "splits": (1, 10_000),
    "order": (2, MAX_ORDER),
    "pcs": (0, 200),
    "permutations": (1, 1_000_000),
    "folds": (2, 100_000),
    "replicates": (1, 1_000_000),
    "threads": (1, 4096),
    "seed": (0, 2**63 - 1),
}
RANGES = {
    "maf": (0, 0.5),
    "mac": (0, math.inf),
    "geno": (0, 1),
    "mind": (0, 1),
    "max_r2": (0, 1),
    "clump_r2": (0, 1),
    "clump_kb": (0, 1e9),
    "holdout": (0, 0.9),
}
LISTS = ("traits", "covariates", "missing_values", "chr")
PATHS = (
    "genotypes",
    "features",
    "pheno",
    "covar",
    "map",
    "sample",
    "keep",
    "remove",
    "extract",
    "exclude",
    "with_",
    "work_dir",
)
# These change how a result is reached, never the result.
RUNTIME = ("threads", "memory", "kernel", "work_dir", "shard", "scheduler", "dry_run", "walltime")


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def _invalid(name: str, value: object, expected: str) -> InputError:
    return InputError(f"{flag(name)} cannot be {value}.", f"Give {expected}.")


def _number(text: object) -> float:
    try:
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan


def parse_norm(value: object) -> float:
    norm = {"F": 2.0, "T": 1.0}.get(str(value).upper(), _number(value))
    if not 1 <= norm < math.inf:
        raise _invalid("norm", value, "F, T or a finite number of at least 1")
    return norm


def parse_memory(value: object) -> int:
    """A bare number is megabytes, as in PLINK and SLURM."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])(?:I?B)?)?", str(value).strip().upper())
    if not match or not float(match[1]):
        raise _invalid("memory", value, "a size such as 500M or 8G")
    return int(float(match[1]) * (1 << 10 * (1 + "KMGT".index(match[2] or "M"))))


def parse_walltime(value: object) -> float:
    """Seconds, from 90m, 4h or any of SLURM's forms."""
    text, seconds = str(value).strip().lower(), 0.0
    if match := re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text):
        seconds = float(match[1]) * {"s": 1, "m": 60, "": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        seconds = int(match[1] or 0) * 86400 + sum(map(operator.mul, parts, units))
    if not seconds:
        raise _invalid("walltime", value, "a time such as 90m, 4h or 1-12:00:00")
    return seconds


def parse_shard(value: object) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(value).strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= 1_000_000:
        raise _invalid("shard", value, "K/N with K from 1 to N, such as 3/16")
    return int(match[1]), int(match[2])


@dataclass(frozen=True)
class Cutoff:
    rule: str
    value: float = math.nan

    @classmethod
    def parse(cls, text: str) -> "Cutoff":
        rule, colon, rest = str(text).lower().partition(":")
        value = _number(rest)
        valid = {
            "fp": 0 < value < 1e9,
            "score": math.isfinite(value),
            "fwer": 0 < value < 1,
        }.get(rule, rule in ("noise", "ratio", "dcov", "nlogn") and not colon)
        if not valid:
            raise _invalid("cutoff", text, f"{CUTOFFS}, with F above 0 and A between 0 and 1")
        return cls(rule, value)


def _split(value: object) -> tuple[str, ...]:
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(","))
    return tuple(map(str, value)) if isinstance(value, Iterable) else (str(value),)


def checked_value(name: str, value: Any) -> Any:
    if name in LISTS:
        items = _split(value)
        if name != "missing_values" and not (items := tuple(filter(None, items))):
            raise _invalid(name, "empty", "names separated by commas")
        return items
    if name in CHOICES:
        if str(value).lower() not in CHOICES[name]:
            raise _invalid(name, value, "one of " + ", ".join(CHOICES[name]))
        return str(value).lower()
    if name in WHOLE_RANGES:
        low, high = WHOLE_RANGES[name]
        if not (hasattr(value, "__index__") and low <= value <= high):
            raise _invalid(name, value, f"a whole number from {low} to {high:,}")
        return int(value)
    if name in RANGES:
        if not RANGES[name][0] <= _number(value) <= RANGES[name][1]:
            raise _invalid(name, value, "a number from {:g} to {:g}".format(*RANGES[name]))
        return float(value)
    parsers = {"norm": parse_norm, "memory": parse_memory, "walltime": parse_walltime}
    if parse := (parsers | {"shard": parse_shard, "cutoff": Cutoff.parse}).get(name):
        parse(value)
        return str(value)
    if name in ("genotypes", "features"):
        return tuple(os.fspath(x) if isinstance(x, os.PathLike) else x for x in value)
    if name in ("keep", "remove", "extract", "exclude", "with_"):
        return os.fspath(value) if isinstance(value, str | os.PathLike) else list(map(str, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@dataclass(frozen=True)
class Settings:
    """Inputs are paths, or data in memory. docs/commands.md describes each option."""

    genotypes: tuple[Any, ...] = ()
    pheno: Any = None
    traits: tuple[str, ...] | None = None
    format: str | None = None
    transposed: bool = False
    id_column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing_values: tuple[str, ...] | None = None
    dosage: bool = False
    sample: str | None = None
    map: str | None = None

    maf: float | None = None
    mac: float | None = None
    geno: float | None = None
    mind: float | None = None
    keep: Any = None
    remove: Any = None
    extract: Any = None
    exclude: Any = None
    chr: tuple[str, ...] | None = None

    covar: Any = None
    covariates: tuple[str, ...] | None = None
    pcs: int = 0
    rank_normalize: bool = False
    missing_traits: str = "drop"

    method: str = "gencorr"
    norm: str = "F"
    top: int | None = None
    cutoff: str | None = None
    permutations: int | None = None
    clump: bool = False
    clump_r2: float = 0.5
    clump_kb: float = 5000.0
    iterate: bool = False
    splits: int = 20
    order: int = 2
    with_: Any = None
    max_r2: float | None = None
    no_guards: bool = False

    features: tuple[Any, ...] = ()
    folds: int = 10
    raw_traits: bool = False
    holdout: float = 0.0

    seed: int = 0
    threads: int | None = None
    memory: str | None = None
    kernel: str = "auto"
    work_dir: str | None = None
    shard: str | None = None
    scheduler: str | None = None
    dry_run: bool = False
    walltime: str | None = None

    @classmethod
    def create(cls, **given: Any) -> "Settings":
        names = [field.name for field in fields(cls)]
        for name in given.keys() - names:
            raise InputError(f"There is no option {name}.", nearest(name, names))
        settings = cls(
            **{k: checked_value(k, value) for k, value in given.items() if value is not None}
        )
        settings._check_combinations()
        return settings

    def _check_combinations(self) -> None:
        rule = self.cutoff_rule.rule if self.cutoff_rule else None
        conflicts = [
            (not self.genotypes, "No genotypes were given.", "Name at least one file."),
            (
                self.shard and not self.work_dir,
                "--shard needs --work-dir.",
                "Give all shards one folder.",
            ),
            (
                self.walltime and not self.dry_run,
                "--walltime only advises --dry-run.",
                "Add --dry-run.",
            ),
            (
                self.shard and self.iterate,
                "--iterate cannot be sharded: its second pass needs all of the first.",
                "Run it as one job, with --work-dir to resume or --scheduler to spread it.",
            ),
            (
                self.iterate and (self.clump or rule not in (None, "nlogn")),
                "--iterate keeps d features of its own choosing, so it takes no --cutoff or "
                "--clump.",
                "Set d with --top.",
            ),
            (
                self.permutations and rule not in ("fp", "fwer"),
                "--permutations only serves --cutoff fwer:A and --cutoff fp:F.",
                "Add one of those, or leave it out.",
            ),
            (
                self.method == "joint" and self.order > 2,
                "--method joint ranks variants and pairs, not larger tuples.",
                "Use --method gencorr; each tuple written still gets the joint test's P.",
            ),
            (
                not self.clump
                and (self.clump_r2, self.clump_kb) != (Settings.clump_r2, Settings.clump_kb),
                "--clump-r2 and --clump-kb only serve --clump.",
                "Add --clump.",
            ),
        ]
        for found, problem, remedy in conflicts:
            if found:
                raise InputError(problem, remedy)

    @property
    def norm_value(self) -> float:
        return parse_norm(self.norm)

    @property
    def cutoff_rule(self) -> Cutoff | None:
        return Cutoff.parse(self.cutoff) if self.cutoff else None

    def described(self) -> dict[str, Any]:
        """Every option as JSON holds it."""

        def plain(value: object) -> object:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            simple = value is None or isinstance(value, str | int | float)
            return value if simple else f"<{type(value).__name__} in memory>"

        return {field.name.rstrip("_"): plain(getattr(self, field.name)) for field in fields(self)}

    def with_absolute_paths(self) -> "Settings":
        def absolute(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(absolute, value))
            return os.path.abspath(value) if isinstance(value, str) and value != "-" else value

        return replace(self, **{name: absolute(getattr(self, name)) for name in PATHS})
