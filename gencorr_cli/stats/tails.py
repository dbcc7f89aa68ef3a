"""P values, with logarithms that stay finite where P underflows, and the omnibus of several."""

from statistics import NormalDist

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.rowwise import row_dots

UNDERFLOWING = 1e-280
FRACTION_TERMS = 200

PARTS = 3


def unexplained_share(r2: Floats) -> Floats:
    """Kept above zero, so that a perfect fit has a finite logarithm."""
    return np.asarray(np.clip(1 - r2, np.finfo(float).eps, 1))


def joint_p(r2: Floats, tested: Ints | int, residual: Floats | Ints | int) -> tuple[Floats, Floats]:
    """P and -log10 P of the F test with these degrees of freedom; NaN where there is no test."""
    from scipy.special import betainc

    valid = (np.asarray(tested) > 0) & (np.asarray(residual) > 0)
    a, b = np.maximum(residual, 1) / 2, np.maximum(tested, 1) / 2
    unexplained = np.where(valid, unexplained_share(r2), np.nan)
    p = betainc(a, b, unexplained)
    tiny = p < UNDERFLOWING
    log10p = 0.0 - np.log10(np.where(tiny, 1, p))
    if tiny.any():
        a, b = np.broadcast_to(a, p.shape)[tiny], np.broadcast_to(b, p.shape)[tiny]
        log10p[tiny] = -_log_far_tail(a, b, unexplained[tiny]) / np.log(10)
        p[tiny] = 10 ** -log10p[tiny]
    return p, log10p


def _log_far_tail(a: Floats, b: Floats, x: Floats) -> Floats:
    """ln I_x(a, b) by its continued fraction, which converges quickly this far out."""
    from scipy.special import betaln

    fraction = np.ones_like(x)
    for m in range(FRACTION_TERMS, -1, -1):
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = 1 + odd / (1 + even / fraction)
    return np.asarray(a * np.log(x) + b * np.log1p(-x) - np.log(a * fraction) - betaln(a, b))


def chi_square_p(statistic: Floats, degrees: Ints) -> Floats:
    from scipy.special import chdtrc

    return np.where(degrees > 0, chdtrc(np.maximum(degrees, 1), statistic), np.nan)


def chi_square_tail(statistic: Floats, degrees: Ints | int) -> tuple[Floats, Floats]:
    """P and -log10 P."""
    from scipy.special import gammaln

    each_degrees = np.broadcast_to(degrees, statistic.shape)
    p = chi_square_p(statistic, each_degrees)
    tiny = p < UNDERFLOWING
    log10p = 0.0 - np.log10(np.where(tiny, 1, p))
    if tiny.any():
        # Legendre's continued fraction for the incomplete gamma function.
        a, x = each_degrees[tiny] / 2, statistic[tiny] / 2
        fraction = x + 2 * FRACTION_TERMS + 1 - a
        for k in range(FRACTION_TERMS, 0, -1):
            fraction = x + 2 * k - 1 - a - k * (k - a) / fraction
        log10p[tiny] = (x - a * np.log(x) + gammaln(a) + np.log(fraction)) / np.log(10)
        p[tiny] = 10 ** -log10p[tiny]
    return p, log10p


def wald_log10p(statistics: Floats, ranks: Ints | int, freedom: Floats | float) -> Floats:
    """-log10 P of the roots of Wald's statistics, which for a rank of 1 are t or z.

    `freedom` is that of the errors, and is infinite where those are known.
    """
    from scipy.special import log_ndtr

    each_rank, each_freedom = (np.broadcast_to(x, statistics.shape) for x in (ranks, freedom))
    log10p = np.full(statistics.shape, np.nan)
    normal, student = np.isinf(each_freedom) & (each_rank == 1), np.isfinite(each_freedom)
    log10p[normal] = 0.0 - (log_ndtr(-np.abs(statistics[normal])) + np.log(2)) / np.log(10)
    wide = np.isinf(each_freedom) & (each_rank > 1)
    _, log10p[wide] = chi_square_tail(np.square(statistics[wide]), each_rank[wide])
    squares = np.square(statistics[student])
    r2 = squares / (squares + each_freedom[student])
    _, log10p[student] = joint_p(r2, each_rank[student], each_freedom[student])
    return log10p


def inflation_factor(median_p: float) -> float:
    """The median P as a chi-square of one degree of freedom, over what the null expects."""
    quantile = NormalDist().inv_cdf
    return (quantile(max(median_p, 1e-300) / 2) / quantile(0.25)) ** 2


def first_axes(correlations: Floats) -> Floats:
    """The first principal component of a correlation matrix, or of each in a stack."""
    return np.asarray(np.linalg.eigh(correlations)[1][..., -1])


def along_first_axis(z: Floats, correlations: Floats) -> Floats:
    """Each row of normal deviates, combined into one. NaN stands for a trait with no test."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(correlations))
    first = np.broadcast_to(axes[..., -1], z.shape)
    spread = np.sqrt(np.where(sizes[..., -1] > 0, sizes[..., -1], np.nan))
    return np.asarray(row_dots(first, np.nan_to_num(z)) / spread)


def omnibus_log10p(joint: Floats, axis: Floats, traits: Floats) -> Floats:
    """All are -log10 P, and `traits` has a column for each. One with no test is left out."""
    tested = np.maximum(np.isfinite(traits).sum(axis=1, keepdims=True), 1)
    each = np.nan_to_num(traits - np.log10(tested), nan=-np.inf)
    parts = np.column_stack([joint, axis, each])
    largest = parts.max(axis=1)
    total = np.power(10, parts - largest[:, None]).sum(axis=1)
    return np.asarray(np.maximum(largest + np.log10(total / PARTS), 0))
