"""Simulated crosses, in which a locus is linked to most of its chromosome."""

from helpers import write_bed


def intercross(rng, samples, chromosomes, markers, recombination=0.08):
    """An F2's calls, one chromosome after another."""
    shape = (2, samples, chromosomes, markers)
    crossovers = rng.random(shape) < recombination
    crossovers[..., 0] = rng.random(shape[:-1]) < 0.5
    return (crossovers.cumsum(axis=3) % 2).sum(axis=0).reshape(samples, -1).astype(float)


def write_cross(x, markers, prefix="g"):
    return write_bed(prefix, x, chrom=[str(1 + at // markers) for at in range(x.shape[1])])
