"""What one trait's mixed model predicts of any vector from the samples' relatives."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.rotation import Rotation
from gencorr_cli.stats.scores import row_products


class Spreading(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def paths(self) -> list[Path]: ...

    def spread(self, rows: Floats) -> Floats:
        """K P times each row."""


@dataclass(frozen=True)
class Relatives:
    """Holds K P, where P is the inverse of the trait's covariance after its covariates.

    `variance` times K P v is the genetic part that the model sees in v, for every sample. What is
    left of v can be treated as if the samples were unrelated.
    """

    matrix: Rotation  # K P over `scale`, so that products with it are exact
    scale: float
    variance: float  # genetic, in the units of the trait's working values
    # Later covariates take `first' second` from K P.
    correction: tuple[Floats, Floats] | None = None

    @property
    def paths(self) -> list[Path]:
        return self.matrix.paths

    def spread(self, rows: Floats) -> Floats:
        products = self.matrix.forward(rows)
        products *= self.scale
        if self.correction:
            first, second = self.correction
            products -= row_products(row_products(rows, second.T), first)
        return products

    def corrected(self, first: Floats, second: Floats) -> "Relatives":
        if self.correction:
            first = np.vstack([self.correction[0], first])
            second = np.vstack([self.correction[1], second])
        return replace(self, correction=(first, second))
