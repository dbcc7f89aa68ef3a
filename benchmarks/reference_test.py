"""The joint test under a known covariance of the samples, in plain NumPy."""

import numpy as np
from scipy import linalg, stats


def _with_gaps_filled(y: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Each gap takes its expected value, given the samples that have the trait."""
    filled = y.copy()
    for trait in filled.T:
        gaps = np.isnan(trait)
        pull = projection[np.ix_(gaps, ~gaps)] @ trait[~gaps]
        trait[gaps] = -np.linalg.solve(projection[np.ix_(gaps, gaps)], pull)
    return filled


class ReferenceTest:
    """MANOVA of one column after generalized least squares, with its exact Beta tail."""

    def __init__(self, covariance: np.ndarray, adjusted: np.ndarray, tested: np.ndarray) -> None:
        inverse = linalg.inv(covariance)
        weighted = inverse @ adjusted
        self.projection = inverse - weighted @ np.linalg.solve(adjusted.T @ weighted, weighted.T)
        self.freedom = len(adjusted) - adjusted.shape[1]
        self.tested = tested

    def log10p(self, y: np.ndarray) -> float:
        filled = _with_gaps_filled(y, self.projection)
        residuals = self.projection @ filled
        scores = self.tested @ residuals
        explained = scores @ np.linalg.solve(filled.T @ residuals, scores)
        r2 = explained / (self.tested @ self.projection @ self.tested)
        traits = y.shape[1]
        p = stats.beta.sf(r2, traits / 2, (self.freedom - traits) / 2)
        return -np.log10(max(p, np.finfo(float).tiny))
