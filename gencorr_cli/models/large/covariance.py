"""One trait's covariance under a kinship, as the iterative methods take it."""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats


@dataclass(frozen=True)
class Noise:
    """The samples' own noise, and the fixed effects that are taken out."""

    weights: Floats  # one over each sample's variance, and 0 in the gaps
    basis: Floats  # the intercept and the covariates in rows, orthonormal in the weights

    @property
    def freedom(self) -> int:
        return int(np.count_nonzero(self.weights)) - len(self.basis)

    def weighted(self, rows: Floats) -> Floats:
        """What P would make of each row, if there were no kinship."""
        loadings = (rows * self.weights) @ self.basis.T
        return np.asarray(self.weights * (rows - loadings @ self.basis))

    def whitened(self, rows: Floats) -> Floats:
        """Without the fixed effects, and with noise of variance 1."""
        roots = np.sqrt(self.weights)
        return np.asarray(self.weighted(rows) / np.where(roots > 0, roots, 1))


@dataclass(frozen=True)
class Covariance:
    noise: Noise
    genetic: float  # the variance that multiplies the kinship
    left_out: int  # the chromosome that the kinship lacks

    @property
    def strength(self) -> float:
        """The genetic variance over that of the noise, on average."""
        return self.genetic * float(self.noise.weights.mean())
