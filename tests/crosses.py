"""Simulated crosses, in which a locus is linked to most of its chromosome."""

from pathlib import Path

import numpy as np
from helpers import write_bed


def intercross(rng, samples, chromosomes, markers, recombination=0.08):
    """An F2's calls, one chromosome after another."""
    shape = (2, samples, chromosomes, markers)
    crossovers = rng.random(shape) < recombination
    crossovers[..., 0] = rng.random(shape[:-1]) < 0.5
    return (crossovers.cumsum(axis=3) % 2).sum(axis=0).reshape(samples, -1).astype(float)


def write_cross(x, markers, prefix="g"):
    return write_bed(prefix, x, chrom=[str(1 + at // markers) for at in range(x.shape[1])])


def write_rqtl(x, traits, markers, names=None):
    """In R/qtl's csv layout, with markers M0, M1, ... every 10 cM."""
    count, blanks = x.shape[1], [""] * len(traits)
    names = names or range(1, count)
    calls = np.array(["A", "H", "B", "-"])[np.nan_to_num(x, nan=3).astype(int)]
    rows = [
        [*traits, *(f"M{at}" for at in range(count))],
        [*blanks, *(names[at // markers] for at in range(count))],
        [*blanks, *(10 * (at % markers) for at in range(count))],
        *([*own, *row] for *own, row in zip(*traits.values(), calls, strict=True)),
    ]
    Path("cross.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return "cross.csv"
