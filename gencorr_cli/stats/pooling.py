"""One heritability for many traits, but for the combinations of them that really differ.

Traits are columns over the kinship's eigenvectors.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats.variance_components import ROUNDING, variances_at

FIRST_SHARES = np.linspace(0, 1, 11)
SETTLED = 1e-7
# A combination differs if it is beyond those of so many random matrices: a test at about 5%.
RANDOM_MATRICES = 19


@dataclass(frozen=True)
class Share:
    """The genetic share that some traits have in common."""

    value: float
    log_likelihood: float  # restricted, and up to a constant


def _log_likelihood(share: float, eigenvalues: Floats, traits: Floats, fixed: Floats) -> float:
    variances = variances_at(share, eigenvalues)
    both = np.vstack([fixed, traits.T]) / np.sqrt(variances)
    logs = 2 * np.log(np.diag(np.linalg.cholesky(both @ both.T)))
    of_samples = np.log(variances).sum() + logs[: len(fixed)].sum()
    of_traits = (len(traits) - len(fixed)) * logs[len(fixed) :].sum()
    return -float(traits.shape[1] * of_samples + of_traits) / 2


def shared_share(eigenvalues: Floats, traits: Floats, fixed: Floats | None = None) -> Share:
    """By REML. The traits, and any further covariates in the rows of `fixed`, are independent."""
    from scipy.optimize import minimize_scalar

    rows = np.empty((0, len(traits))) if fixed is None else fixed

    def at(share: float) -> Share:
        return Share(share, _log_likelihood(share, eigenvalues, traits, rows))

    if np.ptp(eigenvalues) <= ROUNDING:
        return at(0.0)
    tried = [at(share) for share in FIRST_SHARES.tolist()]
    best = max(tried, key=lambda each: each.log_likelihood)
    bounds = max(best.value - FIRST_SHARES[1], 0), min(best.value + FIRST_SHARES[1], 1)
    found = minimize_scalar(
        lambda share: -at(share).log_likelihood, bounds=bounds, options={"xatol": SETTLED}
    )
    return max(best, at(float(found.x)), key=lambda each: each.log_likelihood)


def _extremes(orthonormal: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The smallest and largest eigenvalue of E' D E, and their eigenvectors in columns."""
    sizes, axes = np.linalg.eigh(orthonormal.T @ (slopes[:, None] * orthonormal))
    return sizes[[0, -1]], axes[:, [0, -1]]


def _differing(orthonormal: Floats, slopes: Floats, random_matrices: list[Floats]) -> Floats | None:
    """The combination of the columns whose heritability differs most, if that is beyond chance."""
    count = orthonormal.shape[1]
    sizes, axes = _extremes(orthonormal, slopes)
    by_chance = np.array([_extremes(each[:, :count], slopes)[0] for each in random_matrices])
    beyond = np.array([by_chance[:, 0].min() - sizes[0], sizes[1] - by_chance[:, 1].max()])
    return np.asarray(axes[:, beyond.argmax()]) if beyond.max() > 0 else None


def peeled(
    eigenvalues: Floats, traits: Floats, rng: "np.random.Generator"
) -> tuple[Floats, Floats]:
    """Combinations that span the traits, each of variance 1, and the genetic share of each."""
    from scipy.linalg import null_space

    draws = (rng.standard_normal(traits.shape) for _ in range(RANDOM_MATRICES))
    random_matrices = [np.asarray(np.linalg.qr(draw).Q) for draw in draws]
    apart: list[Floats] = []
    shares: list[float] = []
    while True:
        share = shared_share(eigenvalues, traits).value
        variances = variances_at(share, eigenvalues)
        orthonormal = np.linalg.qr(traits / np.sqrt(variances)[:, None]).Q
        traits = orthonormal * np.sqrt(len(traits) * variances)[:, None]
        if traits.shape[1] == 1 or np.ptp(eigenvalues) <= ROUNDING:
            break
        slopes = eigenvalues / variances
        axis = _differing(orthonormal, (slopes - slopes.mean()) / slopes.std(), random_matrices)
        if axis is None:
            break
        own = traits @ axis[:, None]
        shares.append(shared_share(eigenvalues, own).value)
        spread = np.sqrt(np.mean(np.square(own[:, 0]) / variances_at(shares[-1], eigenvalues)))
        apart.append(own / spread)
        traits = traits @ null_space(axis[None])
    return np.hstack([*apart, traits]), np.array(shares + [share] * traits.shape[1])
