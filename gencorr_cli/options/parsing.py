"""Options whose text has a grammar of its own: sizes, times, shards, norms and cutoffs."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum, auto

from gencorr_cli.errors import InputError
from gencorr_cli.messages import DAY, HOUR, MINUTE, mention
from gencorr_cli.summary import ShardRecord

CUTOFFS = "p:X, bonferroni, noise, fp:F, ratio, dcov, nlogn, score:C or fwer:A"
NAMED_NORMS = {"F": 2.0, "T": 1.0}
SIZE_UNITS = {"K": 1 << 10, "M": 1 << 20, "G": 1 << 30, "T": 1 << 40}
TIME_UNITS = {"s": 1, "m": MINUTE, "": MINUTE, "h": HOUR, "d": DAY}
MOST_SHARDS = 1_000_000
MOST_FALSE_POSITIVES = 1e9


def invalid(name: str, value: object, expected: str) -> InputError:
    return InputError(f"{mention(name)} cannot be {value}.", f"Give {expected}.")


def number_or_nan(text: object) -> float:
    try:
        return float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return math.nan


def parse_norm(value: object) -> float:
    norm = NAMED_NORMS.get(str(value).upper(), number_or_nan(value))
    if not 1 <= norm < math.inf:
        raise invalid("norm", value, "F, T or a finite number of at least 1")
    return norm


def parse_memory(value: object) -> int:
    """Bytes. A bare number is megabytes, as in PLINK and SLURM."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([KMGT])(?:I?B)?)?", str(value).strip().upper())
    if not match or not float(match[1]):
        raise invalid("memory", value, "a size such as 500M or 8G")
    return int(float(match[1]) * SIZE_UNITS[match[2] or "M"])


def _slurm_seconds(days: str | None, clock: str) -> float:
    parts = [int(part) for part in clock.split(":")]
    starts_with_hours = days or len(parts) == 3
    units = (HOUR, MINUTE, 1) if starts_with_hours else (MINUTE, 1)
    return int(days or 0) * DAY + sum(part * unit for part, unit in zip(parts, units, strict=False))


def parse_walltime(value: object) -> float:
    """Seconds, from 90m, 4h or any of SLURM's forms."""
    text = str(value).strip().lower()
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text):
        seconds = float(match[1]) * TIME_UNITS[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        seconds = _slurm_seconds(match[1], match[2])
    if not seconds:
        raise invalid("walltime", value, "a time such as 90m, 4h or 1-12:00:00")
    return seconds


@dataclass(frozen=True)
class Shard:
    number: int  # from 1
    count: int

    @property
    def record(self) -> ShardRecord:
        return {"number": self.number, "of": self.count}


def parse_shard(value: object) -> Shard:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(value).strip())
    if match and int(match[1]) == 0:
        raise InputError(
            f"{mention('shard')} cannot be {value}: shards count from 1.",
            f"Add 1 to the task number, as in {mention('shard', '$')}((SLURM_ARRAY_TASK_ID + "
            "1))/N, or start the array at 1.",
        )
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= MOST_SHARDS:
        raise invalid("shard", value, "K/N with K from 1 to N, such as 3/16")
    return Shard(int(match[1]), int(match[2]))


class Rule(StrEnum):
    P = auto()
    BONFERRONI = auto()
    NOISE = auto()
    FP = auto()
    FWER = auto()
    SCORE = auto()
    RATIO = auto()
    DCOV = auto()
    NLOGN = auto()


@dataclass(frozen=True)
class CutoffRule:
    name: Rule
    value: float = math.nan

    @property
    def is_on_p(self) -> bool:
        return self.name in (Rule.P, Rule.BONFERRONI)

    @property
    def takes_draws(self) -> bool:
        return self.name in (Rule.FP, Rule.FWER)


def parse_cutoff(text: object) -> CutoffRule:
    name, colon, rest = str(text).lower().partition(":")
    if math.isfinite(number_or_nan(text)):
        name, rest = Rule.P, name
    value = number_or_nan(rest)
    if name == Rule.FP:
        valid = 0 < value < MOST_FALSE_POSITIVES
    elif name == Rule.SCORE:
        valid = math.isfinite(value)
    elif name in (Rule.FWER, Rule.P):
        valid = 0 < value < 1
    else:
        valid = name in tuple(Rule) and not colon
    if not valid:
        raise invalid("cutoff", text, f"{CUTOFFS}, with F above 0 and A and X between 0 and 1")
    return CutoffRule(Rule(name), value)
