"""What a summary keeps of the whole genome, so that plots need no full table."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.source import in_centimorgans, known_position
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.stats.tails import inflation_factor

# The grid over a Manhattan plot, of which each cell keeps one point.
COLUMNS, ROWS = 400, 30
ALWAYS_KEPT = 300
PEAK_STRETCHES = 60
QUANTILES = 600
MOST_CHROMOSOMES = 2000
DECIMALS = 3
TINY = 1e-300


def chromosome_extents(variants: pl.DataFrame) -> list[Summary]:
    """Each chromosome's known positions, in the plots' order. Empty without a usable map."""
    placed = variants.filter(pl.col("CHROM").is_not_null() & known_position(variants["POS"]))
    extents = placed.group_by(name="CHROM", maintain_order=True).agg(
        start=pl.col("POS").min(), end=pl.col("POS").max()
    )
    if in_centimorgans(variants["POS"]):
        # A cross's markers are often in the order of their names, with D10 before D2.
        number = pl.col("name").str.extract(r"^\D*(\d+)$").cast(pl.Int64, strict=False)
        extents = extents.sort(number, nulls_last=True, maintain_order=True)
    usable = 2 * placed.height > variants.height and extents.height <= MOST_CHROMOSOMES
    return extents.to_dicts() if usable else []


def _thin(r2: Floats, ascending: Floats) -> Ints:
    """One point for each cell of the grid, and all of the best."""
    everything = np.arange(len(r2))
    if len(r2) <= COLUMNS * ROWS // 2:
        return everything
    height = r2 / max(ascending[-ALWAYS_KEPT], TINY)
    column = everything * COLUMNS // len(r2)
    row = (np.minimum(height, 1) * ROWS).astype(np.int64)
    grid = np.full(COLUMNS * (ROWS + 1), -1)
    grid[column * (ROWS + 1) + row] = everything
    best = np.flatnonzero(height >= 1)
    best = best[np.argsort(-r2[best], kind="stable")[:ALWAYS_KEPT]]
    return np.union1d(grid[grid >= 0], best)


def _peaks(points: Ints, r2: Floats) -> Ints:
    """The best of `points` in each stretch of the input, best first: candidates for a label."""
    by_height = points[np.argsort(-r2[points], kind="stable")]
    _, firsts = np.unique(by_height * PEAK_STRETCHES // len(r2), return_index=True)
    return np.asarray(by_height[np.sort(firsts)])


def genome_findings(
    variants: pl.DataFrame,
    indices: Ints,
    r2: Floats,
    omnibus: Floats | None,
    model: NullModel,
    kernel: Kernel,
) -> Summary:
    """`indices` are the analysed variants, ascending, and `r2` their joint test's R2.

    The points and the peaks are those of the `omnibus` test's -log10 P, if that ranks.
    """
    if not model.can_test():
        return {"inflation_factor": None}

    def joint_heights(values: Floats) -> Floats:
        _, log10p = model.joint_p(values, kernel)
        return log10p.round(DECIMALS)

    def located(which: Ints) -> Summary:
        places = variants[indices[which]]
        heights = joint_heights(r2[which]) if omnibus is None else omnibus[which].round(DECIMALS)
        return {
            "column": indices[which] + 1,
            "chrom": places["CHROM"].to_list(),
            "pos": places["POS"].to_list(),
            "log10p": heights,
        }

    ascending = np.sort(r2)
    median = (ascending[(len(r2) - 1) // 2] + ascending[len(r2) // 2]) / 2
    (median_p,), _ = model.joint_p(np.array([median]), kernel)
    points = _thin(r2, ascending) if omnibus is None else _thin(omnibus, np.sort(omnibus))
    peaks = _peaks(points, r2 if omnibus is None else omnibus)
    ranks = np.unique(np.geomspace(1, len(r2), QUANTILES).round().astype(np.int64))
    return {
        "inflation_factor": inflation_factor(median_p),
        "chromosomes": chromosome_extents(variants),
        "points": located(points),
        "peaks": {"id": variants["ID"].gather(indices[peaks]).to_list()} | located(peaks),
        "quantiles": {"rank": ranks, "log10p": joint_heights(ascending[-ranks])},
    }
