"""The interaction of two genotypes, as values for the nine cells of their table."""

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats import tolerances

COUNT, HETEROZYGOUS, ANY = np.array([[-1.0, 0, 1], [0, 1, 0], [1, 1, 1]])
CODES = COUNT, HETEROZYGOUS
MAIN_EFFECTS = np.array(
    [
        np.outer(ANY, ANY),
        *(np.outer(code, ANY) for code in CODES),
        *(np.outer(ANY, code) for code in CODES),
    ]
).reshape(-1, 9)
# a1 a2, a1 d2, d1 a2 and d1 d2.
PRODUCTS = np.array([np.outer(first, second).ravel() for first in CODES for second in CODES])


def is_filled(counts: Floats, fewest: int) -> np.ndarray:
    """Counts of inferred genotypes are not whole, and are rounded."""
    return counts >= fewest - 0.5


def interactions(counts: Floats, fewest: int) -> Floats:
    """Pairs x products x cells: what the main effects leave of each product.

    `counts` is pairs x cells. A cell of under `fewest` samples has no say, and gets 0.
    """
    weights = (counts * is_filled(counts, fewest))[:, None]
    both = np.vstack([MAIN_EFFECTS, PRODUCTS])
    left: Floats = both * (weights > 0)
    least = tolerances.SPAN * weights.sum(axis=2, keepdims=True)
    for place in range(len(MAIN_EFFECTS)):
        effect, later = left[:, place, None], left[:, place + 1 :]
        length = (weights * effect * effect).sum(axis=2, keepdims=True)
        sums = (weights * effect * later).sum(axis=2, keepdims=True)
        later -= effect * sums / np.where(length > least, length, np.inf)
    return np.ascontiguousarray(left[:, len(MAIN_EFFECTS) :])
