"""Changes of a precision operator P by a few vectors B, from their products B'PB."""

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats import tolerances

TINY = 1e-300


def whitening(products: Floats, whole: Floats) -> Floats:
    """Rows that combine the vectors into orthonormal ones, as many as are independent.

    Making the vectors covariates takes the squares of these from P. `whole` are squared lengths
    beside which what is left of each may be only rounding.
    """
    from scipy.linalg.lapack import dpstrf, dtrtri

    scales = 1 / np.sqrt(np.maximum(whole, TINY))
    scaled = products * scales[:, None] * scales
    if np.diag(scaled).max(initial=0) <= tolerances.SPAN:
        return np.empty((0, len(products)))
    factor, pivots, rank, _ = dpstrf(scaled, tol=tolerances.SPAN, lower=True)
    inverse, _ = dtrtri(factor[:rank, :rank], lower=True)
    rows = np.zeros((rank, len(products)))
    rows[:, pivots[:rank] - 1] = np.tril(inverse)
    return rows * scales


def restoring(products: Floats, genetic: float) -> Floats:
    """R with R'R = (I / genetic - B'PB)^-1.

    Taking BB' from the kinship, which `genetic` multiplies, adds P B R'R B' P to P.
    """
    unit = np.eye(len(products))
    return whitening(unit / genetic - products, np.diag(unit) / genetic)


def symmetric_power(covariance: Floats, power: float) -> Floats:
    """Directions without variance are left out."""
    sizes, axes = np.linalg.eigh(covariance)
    kept = sizes > tolerances.SPAN * sizes[-1]
    return np.asarray((axes[:, kept] * sizes[kept] ** power) @ axes[:, kept].T)
