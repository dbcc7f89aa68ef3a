"""A scan's significance level, and how many rows of its table pass it."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.summary import LevelBasis, LevelRecord, ScanFindings

FAMILY_WISE_RATE = 0.05
# A chi-square that is kept as a share of the samples can exceed 1.
MOST_STRENGTH = 1e4
GRID_POINTS, GRID_ROUNDS = 128, 10
SMALLEST_P = 1e-300


def bonferroni_level(tests: int) -> float:
    return FAMILY_WISE_RATE / max(tests, 1)


def least_strength(level: float, tester: Tester) -> float:
    """The strength from which on the joint test has at most this P."""
    low, high = 0.0, MOST_STRENGTH
    for _ in range(GRID_ROUNDS):
        grid = np.linspace(low, high, GRID_POINTS)
        _, log10p = tester.p_values(grid)
        first = int(np.clip(np.count_nonzero(log10p < -math.log10(level)), 1, GRID_POINTS - 1))
        low, high = float(grid[first - 1]), float(grid[first])
    return high


@dataclass(frozen=True)
class Level:
    """The P at which a run takes a row for significant."""

    p: float
    basis: LevelBasis

    @property
    def log10p(self) -> float:
        return -math.log10(self.p)

    @property
    def record(self) -> LevelRecord:
        return {"p": self.p, "basis": self.basis}


def rows_that_pass(table: pl.DataFrame, level: float) -> Mask:
    """Independent signals count up to the first that fails, since those below it rest on noise."""
    column = deciding_column(table)
    passes = (table[column] <= level).fill_null(False)
    return (passes.cum_min() if column == "P_GIVEN" else passes).to_numpy()


def is_significant(table: pl.DataFrame, tests: int) -> pl.Series:
    return pl.Series(rows_that_pass(table, bonferroni_level(tests)), dtype=pl.Boolean)


def deciding_column(table: pl.DataFrame) -> str:
    return next(name for name in ("P_GIVEN", "P_OMNIBUS", "P") if name in table.columns)


def deciding_heights(table: pl.DataFrame) -> Floats:
    """-log10 of that column, and 0 for a row that has no test."""
    column = deciding_column(table)
    if column == "P_GIVEN":
        heights = -table[column].clip(SMALLEST_P).log10()
    else:
        heights = table["LOG10P" if column == "P" else "SCORE"]
    return heights.fill_null(0).to_numpy()


@dataclass(frozen=True)
class Passing:
    """The significant rows of a whole scan."""

    count: int | None  # None if no test was made
    is_lower_bound: bool = False


def significance_findings(table: pl.DataFrame, tests: int, passing: Passing) -> ScanFindings:
    return {
        "significance": {
            "level": bonferroni_level(tests),
            "tests": tests,
            "column": deciding_column(table),
            "rows": int(is_significant(table, tests).sum()),
            "passing": passing.count,
            "passing_is_lower_bound": passing.is_lower_bound,
        }
    }
