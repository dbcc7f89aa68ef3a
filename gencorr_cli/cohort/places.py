"""Variants' places as whole numbers, so that distances are exact in either unit."""

import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.chromosomes import UNKNOWN_CHROMOSOMES
from gencorr_cli.inputs.source import in_centimorgans, known_position

STEPS_PER_CENTIMORGAN = 1_000_000


def genome_places(variants: pl.DataFrame) -> tuple[Ints, Ints]:
    """A number for each variant's chromosome, and its position; -1 where unknown.

    Positions in cM are counted in steps from the lowest of them, which may be negative.
    """
    chrom = pl.when(~pl.col("CHROM").is_in(UNKNOWN_CHROMOSOMES)).then("CHROM")
    steps = pl.col("POS")
    if in_centimorgans(variants["POS"]):
        steps = (steps * STEPS_PER_CENTIMORGAN).round().cast(pl.Int64)
        steps = steps - steps.min()
    position = pl.when(chrom.is_not_null() & known_position(variants["POS"])).then(steps)
    places = variants.select(chrom.rank("dense").cast(pl.Int64), position).fill_null(-1)
    return places["CHROM"].to_numpy(), places["POS"].to_numpy()
