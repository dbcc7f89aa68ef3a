"""The iterative solver: against the exact one, under the null, and on 30,000 siblings."""

from collections.abc import Callable

import numpy as np
import polars as pl
from draws import kinship_root, polygenic, seeded, with_errors, with_gaps
from mice import common, hs_traits, relatives, standardized
from pages import fill, markdown
from scipy import stats
from timing import FOLDER, siblings
from validate_kinship import LEVELS, MICE, real_scan

import gencorr_cli as gencorr

ITERATIVE = {"kinship": "auto", "kinship_solver": "iterative"}
EVERY_VARIANT = 20_000


def of_siblings(
    scan: Callable, samples: int, epistasis: float = 0, **options: object
) -> gencorr.Result:
    name = FOLDER / siblings(samples, epistasis)
    return scan(name, pheno=f"{name}.pheno.tsv", **options)


def agreement(scan: Callable[..., gencorr.Result], options: dict) -> list[object]:
    exact, iterative = (
        scan(kinship="auto", kinship_solver=solver, top=EVERY_VARIANT, **options)
        for solver in ("exact", "iterative")
    )
    both = exact.table.join(iterative.table, on="ID").sort("LOG10P", descending=True)
    correlation = both.select(pl.corr("LOG10P", "LOG10P_right")).item()
    difference = (both["LOG10P"] - both["LOG10P_right"]).head(100).abs().max()
    return [f"{correlation:.3f}", f"{difference:.2f}", iterative.summary["solved"]["rows"]]


def solvers_table(page: str) -> None:
    cohorts = {
        "3,000 siblings": lambda **options: of_siblings(gencorr.screen, 3000, **options),
        "The mice": lambda **options: real_scan(gencorr.screen, **options),
    }
    choices = {"": {}, ", `--loco`": {"loco": True}}
    rows = [
        [cohort + choice, *agreement(scan, options)]
        for cohort, scan in cohorts.items()
        for choice, options in choices.items()
    ]
    rows.append(
        ["The mice, with gaps", *agreement(cohorts["The mice"], {"missing_traits": "keep"})]
    )
    header = ["Cohort", "Correlation", "Largest difference in the best 100", "Rows solved"]
    fill(page, "large-solvers", markdown(header, rows))


def inflation_of(p: pl.Series, traits: int) -> float:
    return stats.chi2.isf(p.median(), traits) / stats.chi2.median(traits)


def siblings_table(page: str) -> None:
    found = of_siblings(gencorr.screen, 30_000, kinship="auto", loco=True)
    null = found.table.filter(pl.col("CHROM").cast(int) > 10)["P"]
    shares = found.summary["kinship"]["heritability"].values()
    rows = [
        ["Heritabilities, of which the truth is 0.5", ", ".join(f"{x:.3f}" for x in shares)],
        ["Inflation of the variants on chromosomes with no cause", f"{inflation_of(null, 3):.2f}"],
    ]
    some = [f"snp{number}" for number in np.linspace(1, 19_000, 2000).round().astype(int)]
    for epistasis, title in ((0, ""), (0.2, ", when interactions explain 20% of each trait")):
        options = {"kinship": "auto", "method": "joint", "extract": some, "top": 10}
        summary = of_siblings(gencorr.interact, 30_000, epistasis, **options).summary
        has_warned = any("inflation" in line for line in summary["warnings"])
        figure = f"{summary['inflation_factor']:.2f}" + ", with a warning" * has_warned
        rows.append([f"Inflation of the pairs among 2,000 variants{title}", figure])
    fill(page, "large-siblings", markdown(["What", "Found"], rows))


def real_pairs_table(page: str) -> None:
    rows = []
    for solver in ("exact", "iterative"):
        options = {"kinship": "auto", "kinship_solver": solver, "method": "joint", "top": 10}
        summary = real_scan(gencorr.interact, **options).summary
        rows.append([solver, f"{summary['inflation_factor']:.2f}"])
    fill(page, "large-real-pairs", markdown(["Solver", "Inflation of the pairs"], rows))


def of_variants(x: np.ndarray, y: np.ndarray, options: dict) -> list[float]:
    found = gencorr.screen(x, y, method="joint", **options)
    rates = [(found.table["P"] < level).mean() / level for level in LEVELS]
    return [inflation_of(found.table["P"], y.shape[1]), *rates]


def of_pairs(x: np.ndarray, y: np.ndarray, options: dict) -> list[float]:
    """Among every fifth variant."""
    some = [f"V{number + 1}" for number in range(0, x.shape[1], 5)]
    found = gencorr.interact(x, y, method="joint", extract=some, cutoff=f"p:{LEVELS[0]}", **options)
    tested = found.summary["tuples"]["count"] * (1 - found.summary["guards"]["linked_share"])
    rates = [(found.table["P"] < level).sum() / tested / level for level in LEVELS]
    return [found.summary["inflation_factor"], *rates]


def gappy_and_binary(rng: np.random.Generator, root: np.ndarray) -> np.ndarray:
    y = polygenic(rng, root, 2)
    y[:, 1] = y[:, 1] > np.quantile(y[:, 1], 0.8)
    return with_gaps(rng, y, 0.15)


NULLS = {
    "4 polygenic traits": (lambda rng, root: polygenic(rng, root, 4), {}),
    "The 4 real traits, rank-normalized and shuffled": (
        lambda rng, root: rng.permutation(hs_traits())[: len(root)],
        {},
    ),
    "A numeric and a binary trait, with gaps": (
        gappy_and_binary,
        {"missing_traits": "keep", "binary": "auto"},
    ),
}
# For each: the function, the variants of the kinship, and its draws.
SCANS = {"variants": (of_variants, 3000, 60), "pairs": (of_pairs, 3000, 20)}


def drawn_panel(
    rng: np.random.Generator, mice: int, variants: int
) -> tuple[np.ndarray, np.ndarray]:
    """Some of the variants, and the root of their kinship."""
    x, _ = relatives(mice)
    x = x[:, np.sort(rng.choice(np.flatnonzero(common(x)), variants, replace=False))]
    z = standardized(x)
    return x, kinship_root(z @ z.T / variants)


def calibration(null: str, scanned: str) -> list[str]:
    (traits, options), (measure, variants, draws) = NULLS[null], SCANS[scanned]
    found = []
    for draw in range(draws):
        rng = seeded(18, draw)
        x, root = drawn_panel(rng, MICE, variants)
        found.append(measure(x, traits(rng, root), ITERATIVE | options | {"seed": draw}))
    return [null, scanned, *with_errors(np.array(found))]


def calibration_table(page: str) -> None:
    rows = [calibration(null, scanned) for null in NULLS for scanned in SCANS]
    header = ["Traits", "Of", "Inflation factor", "P < 0.001", "P < 1e-5"]
    fill(page, "large-calibration", markdown(header, rows))


def family_wise_error(scan: Callable, method: str, scanned: int, draws: int = 300) -> str:
    options = {"method": method, "cutoff": "fwer:0.05", "permutations": 19, "top": 1}
    options["extract"] = [f"V{number + 1}" for number in range(0, 400, 400 // scanned)]
    passed = []
    for draw in range(draws):
        rng = seeded(19, draw)
        x, root = drawn_panel(rng, 200, 400)
        passed.append(
            [scan(x, polygenic(rng, root, 2), seed=draw, **options, **ITERATIVE).table.height]
        )
    return with_errors(np.array(passed))[0]


def error_rate_table(page: str) -> None:
    rows = [
        [f"`{scan.__name__}`", *(family_wise_error(scan, x, size) for x in ("gencorr", "joint"))]
        for scan, size in ((gencorr.screen, 400), (gencorr.interact, 25))
    ]
    fill(page, "large-fwer", markdown(["Scan", "GenCorr-F", "`joint`"], rows))


PARTS = {
    "large-solvers": solvers_table,
    "large-siblings": siblings_table,
    "large-real-pairs": real_pairs_table,
    "large-calibration": calibration_table,
    "large-fwer": error_rate_table,
}
