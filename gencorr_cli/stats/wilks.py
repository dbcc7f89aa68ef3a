"""Wilks' lambda and its P, by Rao's F, which is exact for up to two traits or two columns.

`rank` counts the tested columns, and `left` the degrees of freedom of the residuals after them.
"""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.tails import UNDERFLOWING, joint_p

Counts = Ints | int
Freedom = Floats | Ints | int


def _rao(traits: Counts, rank: Counts, left: Freedom) -> tuple[Floats, Floats]:
    """The root of lambda that has a Beta distribution, and the F's second degrees of freedom."""
    degrees = traits * rank
    squares = np.square(traits) + np.square(rank)
    root = np.sqrt(np.where(squares > 5, np.abs(degrees**2 - 4), 1))
    root /= np.sqrt(np.maximum(squares - 5, 1))
    denominator = (left - (traits - rank + 1) / 2) * root - degrees / 2 + 1
    return root, np.where(left >= traits, denominator, 0)


def wilks_p(
    log_lambda: Floats, traits: Counts, rank: Counts, left: Freedom
) -> tuple[Floats, Floats]:
    """P and -log10 P; NaN where there is no test."""
    root, denominator = _rao(traits, rank, left)
    return joint_p(-np.expm1(log_lambda / np.where(root > 0, root, 1)), traits * rank, denominator)


def log_lambda_at(log10p: Floats, traits: Counts, rank: Counts, left: Freedom) -> Floats:
    """The natural logarithm of the lambda that has this -log10 P."""
    from scipy.special import betaincinv

    root, denominator = _rao(traits, rank, left)
    half = np.where(denominator > 0, denominator, np.nan) / 2
    reachable = np.clip(log10p, 0, -np.log10(UNDERFLOWING))
    unexplained = betaincinv(half, np.maximum(traits * rank, 1) / 2, 10**-reachable)
    # So far out, P falls as that power of lambda's root.
    beyond = np.maximum(log10p - reachable, 0) * np.log(10) / half
    return np.asarray(root * (np.log(np.maximum(unexplained, UNDERFLOWING)) - beyond))
