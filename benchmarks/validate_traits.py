"""Traits with gaps, binary traits and heavy tails: calibration and power on real genotypes."""

from collections.abc import Callable

import numpy as np
from draws import TRAITS, correlated, kinship_root, polygenic, seeded, with_errors, with_gaps
from mice import common, heterogeneous_stock, nmri, relatives, standardized
from pages import fill, markdown
from scipy import optimize, special, stats

import gencorr_cli as gencorr
from gencorr_cli.cohort.cohort import NamedColumns
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.per_trait.unrelated_fitting import fit_per_trait
from gencorr_cli.nulls.score_test import score_test

LEVELS = (1e-3, 1e-4)
MISSING_SHARE, CASE_SHARE = 0.15, 0.02
MICE, NULL_TRAITS = 600, 3
GENOME_WIDE = 1e-8
COMPLETE_POWER = 0.82


def null_traits(rng: np.random.Generator, root: np.ndarray, related: bool, correlation: float):
    if related:
        return polygenic(rng, root, NULL_TRAITS, correlation)
    return correlated(rng, len(root), correlation, NULL_TRAITS)


def at_random(rng: np.random.Generator, y: np.ndarray, ancestry: np.ndarray) -> tuple:
    return with_gaps(rng, y, MISSING_SHARE), {"missing_traits": "keep"}


def following_ancestry(rng: np.random.Generator, y: np.ndarray, ancestry: np.ndarray) -> tuple:
    """The first component moves the traits, and each trait is missing at one of its ends."""
    ends = np.outer(ancestry, (-1) ** np.arange(y.shape[1]))
    gappy = with_gaps(rng, y + 0.5 * ancestry[:, None], special.expit(2 * ends - 2))
    return gappy, {"missing_traits": "keep", "covar": ancestry[:, None]}


def few_cases(rng: np.random.Generator, y: np.ndarray, ancestry: np.ndarray) -> tuple:
    """Two of the traits become binary, with the highest values as their cases."""
    cases = y[:, :2] > np.quantile(y[:, :2], 1 - CASE_SHARE, axis=0)
    return np.column_stack([cases, y[:, 2:]]), {"binary": "auto"}


NULLS = {
    "15% of cells missing at random": at_random,
    "Gaps that follow ancestry": following_ancestry,
    "Two traits with 2% cases": few_cases,
}


def variant_rates(spoil: Callable, related: bool, draws: int) -> list[str]:
    """Each draw scans a quarter of the SNPs."""
    x, kinship = relatives(MICE)
    x, root = x[:, common(x)], kinship_root(kinship)
    found = []
    for draw in range(draws):
        rng = seeded(8, draw)
        y, options = spoil(rng, null_traits(rng, root, related, 0.5), standardized(root[:, -1]))
        kinship_option = {"kinship": kinship} if related else {}
        scan = gencorr.screen(x[:, draw % 4 :: 4], y, method="omnibus", **options, **kinship_option)
        found.append(
            [(scan.table[p] < level).mean() / level for p in ("P", "P_OMNIBUS") for level in LEVELS]
        )
    return with_errors(np.array(found))


def pair_rates(x: np.ndarray, y: np.ndarray, levels: tuple, **options: object) -> list[float]:
    found = gencorr.interact(x, y, method="joint", cutoff=max(levels), **options)
    tested = found.summary["tuples"]["count"] * (1 - found.summary["guards"]["linked_share"])
    return [(found.table["P"] < level).sum() / tested / level for level in levels]


def rare_pair_rates(related: bool, spoil: Callable, correlation: float, draws: int) -> list[str]:
    x, kinship = relatives(MICE)
    root = kinship_root(kinship)
    rarest = np.flatnonzero(common(x))
    rarest = rarest[np.argsort(-np.abs(x[:, rarest].mean(axis=0) - 1))[:600]]
    found = []
    for draw in range(draws):
        rng = seeded(9, draw)
        y, options = spoil(rng, null_traits(rng, root, related, correlation), root[:, -1])
        some = np.sort(rng.choice(rarest, 200, replace=False))
        found.append(
            pair_rates(x[:, some], y, LEVELS, kinship=kinship if related else None, **options)
        )
    return with_errors(np.array(found))


def additive_loci_rates(draws: int) -> list[str]:
    """Each draw has one test, of the two loci themselves, so the model is called directly."""
    x = heterogeneous_stock()[0]
    x = x[:, np.abs(x.mean(axis=0) - 1) < 0.6]
    z, rng = standardized(x), seeded(10)
    no_covariates = NamedColumns([], x[:, :0])
    p = []
    while len(p) < draws:
        pair = rng.choice(x.shape[1], 2, replace=False)
        if np.corrcoef(z[:, pair].T)[0, 1] ** 2 > 0.2:
            continue
        copies = x[:, pair].sum(axis=1)
        cases = rng.random(len(x)) < special.expit(np.log(2) * (copies - copies.mean()) - 2.4)
        trait = NamedColumns(["cases"], cases[:, None].astype(float))
        model = fit_per_trait(trait, np.array([True]), no_covariates, print)
        columns = np.column_stack([z[:, pair], z[:, pair].prod(axis=1)])
        p.append(score_test(model, Block(columns.T[None], 1)).p[0])
    return with_errors((np.array(p)[:, None] < LEVELS) / np.array(LEVELS))


def t_distributed(rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
    return y / np.sqrt(rng.chisquare(3, (len(y), 1)) / 3)


def heavy_tailed(kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict]:
    x, real = nmri()
    if kind == "paper":
        return x, rng.permutation(real), {}
    if kind == "gaps":
        return (
            x[:, ::3],
            with_gaps(rng, rng.permutation(real), MISSING_SHARE),
            {"missing_traits": "keep"},
        )
    if kind == "t":
        return x, t_distributed(rng, correlated(rng, len(x), 0.5)), {}
    if kind == "skewed":
        return x[:160], np.exp(correlated(rng, 160, 0.6, 24)), {}
    x, kinship = relatives(400)
    genetic = kinship_root(kinship) @ correlated(rng, len(x), 0.5, 4)
    y = genetic + t_distributed(rng, correlated(rng, len(x), 0.5, 4))
    return x[:, rng.choice(x.shape[1], 700, replace=False)], y, {"kinship": kinship}


# For each: its kind, its draws, and the transforms that it is tried with.
TRANSFORMS = ({}, {"rank_normalize": True}, {"joint_normalize": True})
HEAVY_TAILS = {
    "The paper's seven traits, shuffled": ("paper", 60, TRANSFORMS),
    "t with 3 df": ("t", 60, TRANSFORMS),
    "24 skewed, correlated traits in 160 mice": ("skewed", 60, TRANSFORMS),
    "The paper's traits, with 15% of cells missing": ("gaps", 40, TRANSFORMS[2:]),
    "t with 3 df and a polygenic part, `--kinship`": ("kinship", 40, TRANSFORMS[2:]),
}


def tail_rate(kind: str, draws: int, transform: dict) -> str:
    found = []
    for draw in range(draws):
        x, y, options = heavy_tailed(kind, seeded(11, draw))
        found.append(pair_rates(x, y, (1e-5,), **options, **transform))
    return with_errors(np.array(found))[0]


def power_with_gaps(correlation: float, direction: np.ndarray | None, draws: int) -> list[str]:
    """The effect is of the size at which the F test of complete traits has the usual power."""
    x = relatives(1000)[0]
    z = standardized(x[:, common(x)])
    degrees = TRAITS, len(z) - 1 - TRAITS
    critical = stats.f.isf(GENOME_WIDE, *degrees)
    size = optimize.brentq(lambda s: stats.ncf.sf(critical, *degrees, s) - COMPLETE_POWER, 1, 500)
    covariance = correlation + (1 - correlation) * np.eye(TRAITS)
    found = []
    for draw in range(draws):
        rng = seeded(12, draw)
        toward = (
            np.linalg.cholesky(covariance) @ rng.normal(size=TRAITS)
            if direction is None
            else direction
        )
        slopes = toward * (size / len(z) / (toward @ np.linalg.solve(covariance, toward))) ** 0.5
        variant = z[:, [rng.integers(z.shape[1])]]
        y = correlated(rng, len(z), correlation) + variant * slopes
        gappy, names = with_gaps(rng, y, MISSING_SHARE), [f"PHENO{m + 1}" for m in range(TRAITS)]
        scans = (
            gencorr.screen(variant, y),
            gencorr.screen(variant, names, pheno=gappy),
            gencorr.screen(variant, gappy, missing_traits="keep"),
        )
        found.append([scan.table["P"][0] < GENOME_WIDE for scan in scans])
    return [f"{share:.0%}" for share in np.mean(found, axis=0)]


def family_wise_error(related: bool, draws: int) -> str:
    x, kinship = relatives(200)
    root = kinship_root(kinship)
    options = {"missing_traits": "keep", "binary": "auto", "kinship": kinship if related else None}
    options |= {"method": "joint", "cutoff": "fwer:0.05", "permutations": 19, "top": 1}
    passed = []
    for draw in range(draws):
        rng = seeded(13, draw)
        y = null_traits(rng, root, related, 0.5)
        y[:, 0] = y[:, 0] > 1
        some = np.sort(rng.choice(np.flatnonzero(common(x)), 100, replace=False))
        found = gencorr.screen(x[:, some], with_gaps(rng, y, MISSING_SHARE), seed=draw, **options)
        passed.append([found.table.height])
    return with_errors(np.array(passed))[0]


SAMPLES = {False: "unrelated", True: "related, `--kinship`"}


def variants_table(page: str) -> None:
    rows = [
        [title, SAMPLES[related], *variant_rates(spoil, related, 250)]
        for related in SAMPLES
        for title, spoil in NULLS.items()
    ]
    levels = [f"{p} < {level}" for p in ("P", "P_OMNIBUS") for level in ("0.001", "1e-4")]
    fill(page, "traits-variants", markdown(["Traits", "Samples", *levels], rows))


def pairs_table(page: str) -> None:
    settings = {
        "Gaps, traits correlated at 0.9": (at_random, 0.9, 40),
        "Two traits with 2% cases": (few_cases, 0.5, 8),
    }
    rows = [
        [f"{title}; the rarest variants", SAMPLES[related], *rare_pair_rates(related, *setting)]
        for title, setting in settings.items()
        for related in SAMPLES
    ]
    rows.append(["Two loci of odds ratio 2; 10% cases", "unrelated", *additive_loci_rates(60_000)])
    fill(page, "traits-pairs", markdown(["Traits", "Samples", "P < 0.001", "P < 1e-4"], rows))


def tails_table(page: str) -> None:
    rows = [
        [title, *(tail_rate(kind, draws, x) if x in tried else "" for x in TRANSFORMS)]
        for title, (kind, draws, tried) in HEAVY_TAILS.items()
    ]
    header = ["Traits", "As given", "`--rank-normalize`", "`--joint-normalize`"]
    fill(page, "traits-tails", markdown(header, rows))


def power_table(page: str) -> None:
    settings = {
        "Correlated (0.5), a random direction": (0.5, None),
        "Correlated (0.5), all move together": (0.5, np.ones(TRAITS)),
        "Correlated (0.9), a random direction": (0.9, None),
        "Independent, a random direction": (0, None),
    }
    rows = [[title, *power_with_gaps(*setting, 400)] for title, setting in settings.items()]
    fill(page, "traits-power", markdown(["Traits", "No gaps", "`drop`", "`keep`"], rows))


def error_rate_table(page: str) -> None:
    rows = [[family_wise_error(related, 400) for related in SAMPLES]]
    fill(page, "traits-fwer", markdown(["Unrelated", "Related, `--kinship`"], rows))


PARTS = {
    "traits-variants": variants_table,
    "traits-pairs": pairs_table,
    "traits-tails": tails_table,
    "traits-power": power_table,
    "traits-fwer": error_rate_table,
}
