"""What a summary keeps of the whole genome, so that plots need no full table."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.kernels import Kernel
from gencorr_cli.output.summary import Summary
from gencorr_cli.stats.tails import inflation_factor

COLUMNS, ROWS, ALWAYS_KEPT = 400, 30, 300
PEAK_STRETCHES, MOST_CHROMOSOMES = 60, 2000


def chromosome_extents(variants: pl.DataFrame) -> list[Summary]:
    """Each chromosome's known positions, in input order. Empty where there is no usable map."""
    placed = variants.filter(pl.col("CHROM").is_not_null() & (pl.col("POS") > 0))
    extents = placed.group_by(name="CHROM", maintain_order=True).agg(
        start=pl.col("POS").min(), end=pl.col("POS").max()
    )
    usable = 2 * placed.height > variants.height and extents.height <= MOST_CHROMOSOMES
    return extents.to_dicts() if usable else []


def _thin(r2: Floats, ordered: Floats) -> Ints:
    """One point for each cell of a grid over the plot, and all of the best."""
    if len(r2) <= COLUMNS * ROWS // 2:
        return np.arange(len(r2))
    height = r2 / max(ordered[-ALWAYS_KEPT], 1e-300)
    column = np.arange(len(r2)) * COLUMNS // len(r2)
    grid = np.full(COLUMNS * (ROWS + 1), -1)
    grid[column * (ROWS + 1) + (np.minimum(height, 1) * ROWS).astype(np.int64)] = np.arange(len(r2))
    best = np.flatnonzero(height >= 1)
    best = best[np.argsort(-r2[best], kind="stable")[:ALWAYS_KEPT]]
    return np.union1d(grid[grid >= 0], best)


def genome_findings(
    variants: pl.DataFrame, indices: Ints, r2: Floats, freedom: tuple[int, int], kernel: Kernel
) -> Summary:
    """`indices` are the analysed variants, ascending, and `r2` their joint test's R2."""
    if freedom[1] < 1:
        return {"inflation_factor": None}
    ordered = np.sort(r2)
    median_p = kernel.joint_p(
        (ordered[[(len(r2) - 1) // 2]] + ordered[len(r2) // 2]) / 2, *freedom
    )[0][0]
    thinned = _thin(r2, ordered)
    heights = kernel.joint_p(r2[thinned], *freedom)[1].round(3)
    ranks = np.unique(np.geomspace(1, len(r2), 600).round().astype(np.int64))
    # The best of each stretch of the input, best first: the candidates for a label.
    by_height = np.argsort(-r2[thinned], kind="stable")
    _, firsts = np.unique(thinned[by_height] * PEAK_STRETCHES // len(r2), return_index=True)
    peaks = by_height[np.sort(firsts)]

    def located(which: Ints | slice) -> Summary:
        columns = indices[thinned[which]]
        places = variants[columns]
        return {
            "column": columns + 1,
            "chrom": places["CHROM"].to_list(),
            "pos": places["POS"].to_list(),
            "log10p": heights[which],
        }

    return {
        "inflation_factor": inflation_factor(median_p),
        "chromosomes": chromosome_extents(variants),
        "points": located(slice(None)),
        "peaks": {"id": variants["ID"].gather(indices[thinned[peaks]]).to_list()} | located(peaks),
        "quantiles": {
            "rank": ranks,
            "log10p": kernel.joint_p(ordered[-ranks], *freedom)[1].round(3),
        },
    }
