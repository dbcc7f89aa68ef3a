"""--dominance: its calibration on every design and in sparse cells, and its power."""

from functools import cache, partial

import designs
import numpy as np
import polars as pl
from draws import seeded
from figures import INFLATION_TARGET, TAIL_TARGET, Target, judged_count, tail_rate
from mice import HS_TRAITS, folder, standardized
from pages import fill, markdown
from validate_causes import RELATED_MICE, SCANNED_CHROMOSOMES, rows_at
from validate_grid import Column, inflation_of, null_runs, tails_of, tests_in
from workers import each_draw, scaled, scratch_folder, worker_pool

import gencorr_cli as gencorr
from gencorr_cli.options.analysis import MIN_CELL

WITH_HETEROZYGOTES = ("people", "mice", "listeria", "hyper", "mixture")
FOUR_TRAITS = Column(traits=4, has_gaps=False, null_draws=12, planted_draws=0)

ALL_MICE, RAREST_MAF, RARE_LEVEL, SPARSE_DRAWS = 1814, 0.1, 1e-4, 40
SPARSE_TRAITS = {
    "Normal": lambda rng, real: rng.normal(size=len(real)),
    "Triglycerides as given, shuffled": lambda rng, real: rng.permutation(real),
    "Binary, 20% cases": lambda rng, real: rng.random(len(real)) < 0.2,
    "Binary, 2% cases": lambda rng, real: rng.random(len(real)) < 0.02,
}

PAIR_SHARE, POWER_DRAWS, POWER_TARGET = 0.1, 20, Target(lowest=0.9)
PATTERNS = {
    "Additive by additive": (False, False),
    "Additive by dominance": (False, True),
    "Dominance by dominance": (True, True),
}


def designs_table(page: str) -> None:
    rows = []
    with worker_pool() as pool:
        for name in WITH_HETEROZYGOTES:
            measure = partial(null_runs, name, FOUR_TRAITS, dominance=True)
            both = zip(*each_draw(pool, measure, scaled(FOUR_TRAITS.null_draws)), strict=True)
            for kind, runs in zip(("variants", "pairs"), both, strict=True):
                inflation = inflation_of(runs).judged(INFLATION_TARGET)
                rows.append([f"`{name}`", kind, tests_in(runs), inflation, *tails_of(runs)])
    header = ["Design", "Of", "Tests", "Inflation", "P < 0.001", "P_OMNIBUS < 0.001"]
    fill(page, "dominance-designs", markdown(header, rows))


@cache
def _triglycerides() -> np.ndarray:
    table = pl.read_csv(folder("hs_mice") / "pheno.csv", null_values="NA", columns=HS_TRAITS)
    return table["Biochem.Triglycerides"].to_numpy()


def sparse_p_values(trait: str, draw: int) -> np.ndarray:
    """Of the pairs that have a test. Those above the level count as 1."""
    design = designs.mice(ALL_MICE, stride=1)
    y = SPARSE_TRAITS[trait](seeded(31, draw), _triglycerides()).astype(float)[:, None]
    is_rare = design.minor_frequencies < RAREST_MAF
    options = {"dominance": True, "binary": "auto", "threads": 1}
    found = gencorr.interact(design.calls[:, is_rare], y, cutoff=RARE_LEVEL, **options)
    has_trait = ~np.isnan(y[:, 0])
    tested = _testable_pairs(design.calls[has_trait][:, is_rare], MIN_CELL)
    return np.append(found.table["P"], np.ones(tested - found.table.height))


def _testable_pairs(calls: np.ndarray, min_cell: int) -> int:
    """Those that the guards let through, and that have four filled cells in two rows."""
    calls = calls[:, np.abs(calls.mean(axis=0) - 1) <= 0.9]
    classes = [(calls == copies).astype(np.float32) for copies in range(3)]
    filled = np.array([[one.T @ other >= min_cell for other in classes] for one in classes])
    shared = [(filled[row] & filled[row - 1]).sum(axis=0) for row in range(3)]
    has_test = (np.max(shared, axis=0) > 1) & (np.corrcoef(calls.T) ** 2 <= 0.2)
    return int(np.triu(has_test, 1).sum())


def sparse_table(page: str) -> None:
    rows = []
    with worker_pool() as pool:
        for trait in SPARSE_TRAITS:
            draws = each_draw(pool, partial(sparse_p_values, trait), scaled(SPARSE_DRAWS))
            rate = tail_rate(draws, RARE_LEVEL).judged(TAIL_TARGET)
            rows.append([trait, f"{sum(map(len, draws)):,}", rate])
    fill(page, "dominance-sparse", markdown(["Trait", "Tests", "P < 0.0001"], rows))


def is_found(pattern: str, draw: int) -> tuple[bool, bool]:
    """With --dominance and without, at Bonferroni's level for the pairs of the whole genome."""
    design, rng = designs.mice(RELATED_MICE), seeded(32, draw)
    chromosomes = design.chromosomes.astype(int)
    scanned = chromosomes > chromosomes.max() - SCANNED_CHROMOSOMES
    pair = design.on_different_chromosomes(rng, 2, scanned)
    own = [design.z[:, pair], standardized(design.calls[:, pair] == 1)]
    first, second = (own[is_dominance][:, at] for at, is_dominance in enumerate(PATTERNS[pattern]))
    mains = np.column_stack([np.ones(design.samples), *own])
    product = first * second
    effect = standardized(product - mains @ np.linalg.lstsq(mains, product)[0])
    background = design.polygenic(rng, np.ones_like(scanned), 1)
    y = PAIR_SHARE**0.5 * effect[:, None] + (1 - PAIR_SHARE) ** 0.5 * background
    every_variant = len(designs.mice(RELATED_MICE, stride=1).names)
    level = 0.05 / (every_variant * (every_variant - 1) / 2)
    options = {"extract": design.names[scanned].tolist(), "top": 1, "check": False, "threads": 1}
    found = []
    with scratch_folder() as scratch:
        inputs = design.write(scratch, y, design.typed(y[:, 0])) | options
        for dominance in (True, False):
            table = gencorr.interact(**inputs, recommended=True, dominance=dominance).table
            found.append(rows_at(table.filter(pl.col("P") <= level), design, pair).height > 0)
    return found[0], found[1]


def power_table(page: str) -> None:
    rows, draws = [], scaled(POWER_DRAWS)
    with worker_pool() as pool:
        for pattern in PATTERNS:
            found, by_additive = np.sum(each_draw(pool, partial(is_found, pattern), draws), axis=0)
            rows.append(
                [pattern, judged_count(found, draws, POWER_TARGET), f"{by_additive} of {draws}"]
            )
    fill(page, "dominance-power", markdown(["Planted", "With `--dominance`", "Without"], rows))


PARTS = {
    "dominance-designs": designs_table,
    "dominance-sparse": sparse_table,
    "dominance-power": power_table,
}
