"""--recommended on every design, with few and many traits: calibration and power."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np
import polars as pl
from designs import DESIGNS, HERITABILITY, TRAIT_CORRELATION, Design
from draws import correlated, seeded, with_gaps
from figures import INFLATION_TARGET, TAIL_TARGET, Figure, Target, inflation, pooled, tail_rate
from pages import fill, markdown
from reference_test import ReferenceTest
from scipy import optimize
from workers import each_draw, scaled, scratch_folder, worker_pool

import gencorr_cli as gencorr

GAP_SHARE = 0.1
TAIL_LEVEL = 1e-3
PAIRED_VARIANTS = 45
REFERENCE_LOG10P = 9
EFFECT_SIZES = np.geomspace(0.02, 20, 30)
POWER_TARGET = Target(lowest=0.75)
EVERY_ROW = 10**6
P_COLUMNS = ("P", "P_OMNIBUS")


@dataclass(frozen=True)
class Column:
    traits: int
    has_gaps: bool
    null_draws: int
    planted_draws: int

    def __str__(self) -> str:
        return f"{self.traits}, with gaps" if self.has_gaps else str(self.traits)

    def gaps(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        """NaN in the gaps and 0 elsewhere, to add to the traits."""
        return with_gaps(rng, np.zeros((samples, self.traits)), GAP_SHARE * self.has_gaps)


COLUMNS = (
    Column(traits=1, has_gaps=False, null_draws=30, planted_draws=10),
    Column(traits=1, has_gaps=True, null_draws=20, planted_draws=10),
    Column(traits=4, has_gaps=False, null_draws=20, planted_draws=8),
    Column(traits=4, has_gaps=True, null_draws=14, planted_draws=8),
    Column(traits=40, has_gaps=False, null_draws=8, planted_draws=6),
    Column(traits=40, has_gaps=True, null_draws=6, planted_draws=4),
)


@dataclass(frozen=True)
class Run:
    """The rows of a scan that a measure is about, and the codes of its doubts."""

    rows: pl.DataFrame
    doubts: list[str]

    def values(self, column: str) -> np.ndarray:
        return self.rows[column].drop_nulls().drop_nans().to_numpy()


def recommended(
    scan: Callable[..., gencorr.Result],
    design: Design,
    y: np.ndarray,
    typed: np.ndarray,
    **options: object,
) -> gencorr.Result:
    with scratch_folder() as scratch:
        return scan(**design.write(scratch, y, typed) | options, recommended=True, threads=1)


def _run_of(result: gencorr.Result, rows: pl.DataFrame) -> Run:
    notices = result.summary["notices"]
    doubts = [notice["code"] for notice in notices if notice["severity"] == "doubt"]
    doubts = [code for code in doubts if code != "flagged-significant-rows"]  # for want of --check
    return Run(rows.select(*P_COLUMNS, "LOG10P"), doubts)


def variants_among(
    design: Design, y: np.ndarray, typed: np.ndarray, kept: np.ndarray, **options: object
) -> Run:
    """Those rows of a scan of the whole genome."""
    result = recommended(gencorr.screen, design, y, typed, check=False, top=EVERY_ROW, **options)
    return _run_of(result, result.table.filter(pl.col("ID").is_in(design.names[kept].tolist())))


def pairs_among(
    design: Design, y: np.ndarray, typed: np.ndarray, variants: Sequence[int], **options: object
) -> Run:
    options |= {"independent": False, "check": False, "top": EVERY_ROW}
    names = design.names[variants].tolist()
    result = recommended(gencorr.interact, design, y, typed, extract=names, **options)
    return _run_of(result, result.table)


def some_pairs(
    rng: np.random.Generator,
    design: Design,
    y: np.ndarray,
    typed: np.ndarray,
    count: int = PAIRED_VARIANTS,
    **options: object,
) -> Run:
    return pairs_among(design, y, typed, rng.choice(len(design.names), count, False), **options)


def _seeded_for(name: str, column: Column, members: int, draw: int) -> np.random.Generator:
    return seeded(23, list(DESIGNS).index(name), column.traits, column.has_gaps, members, draw)


def null_runs(name: str, column: Column, draw: int, **options: object) -> tuple[Run, Run]:
    """Of the variants that are linked to no cause, and of pairs."""
    design = DESIGNS[name]()
    rng = _seeded_for(name, column, 0, draw)
    is_cause, is_null = design.causes_and_nulls(rng)
    complete = design.polygenic(rng, is_cause, column.traits)
    typed = design.typed(complete[:, 0])
    y = complete + column.gaps(rng, design.samples)
    variants = variants_among(design, y, typed, is_null, **options)
    return variants, some_pairs(rng, design, y, typed, **options)


def planted_study(
    rng: np.random.Generator, design: Design, column: Column, members: list[int]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The traits, the typed calls, and the reference's log10 P, by which the effect is sized."""
    is_cause = ~np.any([design.linked_to(member) for member in members], axis=0)
    background = design.polygenic(rng, is_cause, column.traits)
    direction = correlated(rng, 1, TRAIT_CORRELATION, column.traits)[0]
    tested = design.product(members)
    effect = np.outer(tested, direction / np.linalg.norm(direction))
    gaps = column.gaps(rng, design.samples)
    covariance = HERITABILITY * design.kinship(is_cause)
    covariance += (1 - HERITABILITY) * np.eye(design.samples)
    adjusted = design.true_covariates
    if len(members) > 1:
        adjusted = np.column_stack([adjusted, design.z[:, members]])

    @cache
    def reference_in(samples: tuple[int, ...]) -> ReferenceTest:
        rows = list(samples)
        return ReferenceTest(covariance[np.ix_(rows, rows)], adjusted[rows], tested[rows])

    def study_of(size: float) -> tuple[np.ndarray, np.ndarray, float]:
        complete = background + size * effect
        typed = design.typed(complete[:, 0])
        y = complete + gaps
        used = np.flatnonzero(typed[:, members].all(axis=1) & ~np.isnan(y).all(axis=1))
        return y, typed, reference_in(tuple(used)).log10p(y[used])

    def shortfall(size: float) -> float:
        return REFERENCE_LOG10P - study_of(size)[2]

    # From below, since a far larger effect leaves whole genotypes out of the typed extremes.
    for too_small, size in pairwise(EFFECT_SIZES):
        if shortfall(size) <= 0:
            return study_of(optimize.brentq(shortfall, too_small, size, xtol=1e-3))
    return study_of(min(EFFECT_SIZES, key=shortfall))


def planted_run(name: str, column: Column, order: int, draw: int) -> Run:
    """Its one row has the planted row's LOG10P, which is 0 if untested, and the reference's."""
    design = DESIGNS[name]()
    rng = _seeded_for(name, column, order, draw)
    members = design.on_different_chromosomes(rng, order)
    y, typed, reference = planted_study(rng, design, column, members)
    if order == 1:
        run = variants_among(design, y, typed, members, extract=design.names[members].tolist())
    else:
        run = pairs_among(design, y, typed, members)
    found = run.values("LOG10P").max(initial=0.0)
    return Run(pl.DataFrame({"LOG10P": [found], "REFERENCE": [reference]}), run.doubts)


def power_share(runs: Sequence[Run]) -> Figure:
    def of_medians(both: np.ndarray) -> float:
        found, reference = np.median(both, axis=0)
        return found / reference

    return pooled(of_medians, [run.rows.to_numpy() for run in runs])


def inflation_of(runs: Sequence[Run]) -> Figure:
    return inflation([run.values("P") for run in runs])


def tails_of(runs: Sequence[Run]) -> list[str]:
    rates = (tail_rate([run.values(name) for run in runs], TAIL_LEVEL) for name in P_COLUMNS)
    return [rate.judged(TAIL_TARGET) for rate in rates]


def tests_in(runs: Sequence[Run]) -> str:
    return f"{sum(len(run.values('P')) for run in runs):,}"


def _doubted(runs: Sequence[Run]) -> str:
    return f"{np.mean([bool(run.doubts) for run in runs]):.0%}"


@dataclass(frozen=True)
class Cell:
    column: Column
    variants: Sequence[Run]
    pairs: Sequence[Run]
    planted_loci: Sequence[Run]
    planted_pairs: Sequence[Run]

    @property
    def measures(self) -> list[Sequence[Run]]:
        return [self.variants, self.pairs, self.planted_loci, self.planted_pairs]

    def row(self) -> list[str]:
        return [
            str(self.column),
            f"{len(self.variants)}, {len(self.planted_loci)}",
            inflation_of(self.variants).judged(INFLATION_TARGET),
            inflation_of(self.pairs).judged(INFLATION_TARGET),
            power_share(self.planted_loci).judged(POWER_TARGET),
            power_share(self.planted_pairs).judged(POWER_TARGET),
            ", ".join(map(_doubted, self.measures)),
        ]

    def details(self) -> str:
        doubts = Counter(code for runs in self.measures for run in runs for code in run.doubts)
        return f"tails {tails_of(self.variants)} and {tails_of(self.pairs)}; doubts {dict(doubts)}"


CELL_HEADER = [
    "Traits",
    "Draws",
    "Inflation of variants",
    "Inflation of pairs",
    "Power for a locus",
    "Power for a pair",
    "Runs with a doubt",
]
TAIL_HEADER = ["All cells", "Tests", "P < 0.001", "P_OMNIBUS < 0.001"]


def design_tables(name: str, page: str) -> None:
    cells = []
    with worker_pool() as pool:
        for column in COLUMNS:
            started = time.perf_counter()
            null_draws = scaled(column.null_draws)
            nulls = each_draw(pool, partial(null_runs, name, column), null_draws)
            variants, pairs = zip(*nulls, strict=True)
            planted_draws = scaled(column.planted_draws)
            loci = each_draw(pool, partial(planted_run, name, column, 1), planted_draws)
            true_pairs = each_draw(pool, partial(planted_run, name, column, 2), planted_draws)
            cell = Cell(column, variants, pairs, loci, true_pairs)
            seconds = time.perf_counter() - started
            print(name, *cell.row(), cell.details(), f"{seconds:.0f} s", sep=" | ", flush=True)
            cells.append(cell)
    every_null = {
        "Variants": [run for cell in cells for run in cell.variants],
        "Pairs": [run for cell in cells for run in cell.pairs],
    }
    tails = [[title, tests_in(runs), *tails_of(runs)] for title, runs in every_null.items()]
    tables = [markdown(CELL_HEADER, [cell.row() for cell in cells]), markdown(TAIL_HEADER, tails)]
    fill(page, f"grid-{name}", "\n".join(tables))


PARTS = {f"grid-{name}": partial(design_tables, name) for name in DESIGNS}
