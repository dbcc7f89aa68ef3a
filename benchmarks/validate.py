"""Calibration, artefacts and power on real genotypes. Usage: validate.py PAGE [PART...]"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import polars as pl
import validate_causes
import validate_dominance
import validate_grid
import validate_kinship
import validate_large
import validate_signals
import validate_traits
from draws import TRAITS, correlated, seeded, with_errors
from mice import common, folder, heterogeneous_stock, nmri, standardized
from pages import fill, markdown
from scipy import stats

import gencorr_cli as gencorr

LEVELS = (0.05, 1e-3, 1e-5)
SAME_LOCUS_R2 = 0.5
NULLS = {
    "normal": (1000, False),
    "t with 3 df": (3, False),
    "t with 3 df, `--rank-normalize`": (3, True),
}


def r2_at(level: float, samples: int, traits: int = TRAITS) -> float:
    """The R2 of a pair at this P."""
    return stats.beta.isf(level, traits / 2, (samples - 3 - traits) / 2)


def guarded_pairs(x: np.ndarray) -> int:
    return np.triu(np.corrcoef(x[:, common(x)].T) ** 2 <= 0.2 + 1e-12, 1).sum()


def calibration(null: str, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws x shares of P below each level: of variants; of pairs, ending with P_ROBUST < 0.05."""
    x, _ = nmri()
    freedom, normalize = NULLS[null]
    options, pairs = {"method": "joint", "rank_normalize": normalize}, guarded_pairs(x)
    of_variants, of_pairs = [], []
    for draw in range(draws):
        rng = seeded(1, draw)
        y = correlated(rng, len(x), 0.5)
        y /= np.sqrt(rng.chisquare(freedom, (len(x), 1)) / freedom) if freedom < 1000 else 1
        p = gencorr.screen(x, y, **options).table["P"]
        of_variants.append([(p < level).mean() for level in LEVELS])
        some = gencorr.interact(
            x[:, rng.choice(x.shape[1], 50, replace=False)], y, top=9999, **options
        ).table
        far = gencorr.interact(x, y, cutoff=f"score:{r2_at(LEVELS[1], len(x))}", **options).table
        tails = [(far["P"] < level).sum() / pairs for level in LEVELS[1:]]
        of_pairs.append([(some["P"] < 0.05).mean(), *tails, (some["P_ROBUST"] < 0.05).mean()])
    return np.array(of_variants), np.array(of_pairs)


def family_wise_error(analysis: Callable, method: str, draws: int) -> np.ndarray:
    x = nmri()[0][:, ::4]
    options = {"method": method, "cutoff": "fwer:0.05", "permutations": 19, "top": 1}
    return np.array(
        [
            analysis(x, correlated(seeded(2, draw), len(x), 0.5), seed=draw, **options).table.height
            for draw in range(draws)
        ]
    )


def inflation(draw: int) -> list[float]:
    """Without and with components, for two populations at Fst 0.05 whose traits differ."""
    rng, population = seeded(3, draw), np.arange(600) % 2
    ancestral = rng.uniform(0.1, 0.9, 20_000)
    x = rng.binomial(2, rng.beta(19 * ancestral, 19 * (1 - ancestral), (2, 20_000))[population])
    y = correlated(rng, 600, 0.5) + 0.5 * population[:, None]
    return [gencorr.screen(x, y, pcs=pcs, top=1).summary["inflation_factor"] for pcs in (0, 2)]


def artefacts(draw: int, max_r2: float) -> list[int]:
    """Significant pairs on a hidden cause's chromosome; those flagged; those robustly so."""
    x, names, chromosomes = heterogeneous_stock()
    rng = seeded(4, draw)
    cause = rng.choice(np.flatnonzero(np.abs(x.mean(axis=0) - 1) < 0.6))
    near = np.flatnonzero((chromosomes == chromosomes[cause]) & common(x))
    z = standardized(x[:, cause])
    visible = near[(z @ standardized(x[:, near]) / (len(z) - 1)) ** 2 < 0.8]
    y = rng.normal(size=(len(z), 1)) + 0.5 * z[:, None]
    level = 0.05 / (len(visible) * (len(visible) - 1) / 2)
    found = gencorr.interact(
        folder("hs_mice") / "mice.bed",
        y,
        extract=names[visible],
        method="joint",
        max_r2=max_r2,
        cutoff=f"score:{r2_at(level, len(z), 1)}",
    ).table
    return [found.height, (found["FLAGS"] != "none").sum(), (found["P_ROBUST"] < level).sum()]


def best_ten(x: np.ndarray, y: np.ndarray, order: int, **options: object) -> pl.DataFrame:
    return (gencorr.screen if order == 1 else gencorr.interact)(x, y, top=10, **options).table


def best_ten_by_trait(x: np.ndarray, y: np.ndarray, order: int) -> pl.DataFrame:
    """PLINK's tests, which the joint test of one trait equals, by the best P over the traits."""
    options = {"max_r2": 1} if order == 2 else {}
    tables = [best_ten(x, trait, order, method="joint", **options) for trait in y.T]
    ranked = pl.concat(table.select(r"^ID.*$", "P") for table in tables).sort(
        "P", maintain_order=True
    )
    return ranked.drop("P").unique(maintain_order=True).head(10)


RANKINGS = {
    "GenCorr-F": best_ten,
    "GenCorr-T": lambda *data: best_ten(*data, norm="T"),
    "`joint`": lambda *data: best_ten(*data, method="joint"),
    "`omnibus`": lambda *data: best_ten(*data, method="omnibus"),
    "PLINK's best P": best_ten_by_trait,
}
# The traits' correlation, the effect's direction, and its squared Mahalanobis size for a variant.
SETTINGS = {
    "Correlated traits (0.6), all move together": (0.6, np.ones(TRAITS), 0.04),
    "Correlated traits (0.6), two move apart": (0.6, np.eye(TRAITS)[0] - np.eye(TRAITS)[1], 0.06),
    "Independent traits, all move": (0, np.ones(TRAITS), 0.06),
    "Independent traits, one moves": (0, np.eye(TRAITS)[0], 0.05),
}
PAIR_EFFECT_FACTOR = 2.2
NMRI_SETTING = "The real NMRI traits, a random direction, effect 0.3"


def found_in_top_ten(setting: str, order: int, draw: int, rankings: dict = RANKINGS) -> list[bool]:
    (x, real), rng = nmri(), seeded(5, order, draw)
    z = standardized(x)
    linkage = (z.T @ z / (len(z) - 1)) ** 2
    planted = rng.choice(np.flatnonzero(common(x)), order)
    while order == 2 and linkage[planted[0], planted[1]] > 0.2:
        planted = rng.choice(np.flatnonzero(common(x)), order)
    if setting == NMRI_SETTING:
        y, size = standardized(real), 0.3
        covariance = np.cov(y.T)
        direction = np.linalg.cholesky(covariance) @ rng.normal(size=TRAITS)
    else:
        correlation, direction, size = SETTINGS[setting]
        y, size = correlated(rng, len(x), correlation), size * PAIR_EFFECT_FACTOR ** (order - 1)
        covariance = correlation + (1 - correlation) * np.eye(TRAITS)
    slopes = direction * (size / (direction @ np.linalg.solve(covariance, direction))) ** 0.5
    y = y + np.outer(standardized(z[:, planted].prod(axis=1)), slopes)

    def has_locus(table: pl.DataFrame) -> bool:
        rows = table.select(pl.col(r"^ID.*$").str.strip_prefix("V").cast(int) - 1).to_numpy()
        return any(
            (linkage[rows, turn] >= SAME_LOCUS_R2).all(axis=1).any()
            for turn in (planted, planted[::-1])
        )

    return [has_locus(rank(x, y, order)) for rank in rankings.values()]


def linear(page: str) -> None:
    rows = []
    for null in NULLS:
        of_variants, of_pairs = calibration(null, 200)
        rows += [
            [null, "variants", *with_errors(of_variants), ""],
            [null, "pairs", *with_errors(of_pairs)],
        ]
    header = ["Traits", "Of", "P < 0.05", "P < 0.001", "P < 1e-5", "P_ROBUST < 0.05"]
    fill(page, "calibration", markdown(header, rows))

    rows = [
        [
            f"`{scan.__name__}`",
            *(
                with_errors(family_wise_error(scan, x, draws)[:, None])[0]
                for x in ("gencorr", "joint")
            ),
        ]
        for scan, draws in ((gencorr.screen, 2000), (gencorr.interact, 400))
    ]
    fill(page, "fwer", markdown(["Scan", "GenCorr-F", "`joint`"], rows))

    factors = np.array([inflation(draw) for draw in range(5)])
    rows = [[f"{x.min():.3f} to {x.max():.3f}" for x in factors.T]]
    fill(page, "inflation", markdown(["Without components", "With `--pcs 2`"], rows))

    rows = []
    for title, max_r2 in (("default", 0.2), ("`--max-r2 1`", 1)):
        counts = np.array([artefacts(draw, max_r2) for draw in range(20)])
        total, flagged, robust = counts.sum(axis=0)
        shares = (f"{count / max(total, 1):.0%}" for count in (flagged, robust))
        rows.append(
            [title, f"{np.count_nonzero(counts[:, 0])} of 20", f"{total / 20:,.0f}", *shares]
        )
    header = ["Guards", "Draws with any", "Pairs a draw", "Flagged", "Significant by P_ROBUST too"]
    fill(page, "artefacts", markdown(header, rows))


def power(page: str) -> None:
    rows = []
    for order, settings in ((1, SETTINGS), (2, [*SETTINGS, NMRI_SETTING])):
        for setting in settings:
            found = np.mean([found_in_top_ten(setting, order, draw) for draw in range(100)], axis=0)
            rows.append([("variant", "pair")[order - 1], setting, *(f"{x:.0%}" for x in found)])
    fill(page, "power", markdown(["Planted", "Setting", *RANKINGS], rows))


def main(page: str, wanted: list[str]) -> None:
    warnings.simplefilter("ignore", gencorr.GenCorrWarning)
    parts = {"linear": linear, "power": power, **validate_kinship.PARTS}
    parts |= validate_traits.PARTS | validate_signals.PARTS | validate_large.PARTS
    parts |= validate_grid.PARTS | validate_causes.PARTS | validate_dominance.PARTS
    for name, part in parts.items():
        if not wanted or name.startswith(tuple(wanted)) or name.removeprefix("grid-") in wanted:
            part(page)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
