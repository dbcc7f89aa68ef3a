"""Changes of a precision operator P by a few vectors B, from their products B'PB."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.rowwise import row_squares

# Of a vector's squared length: above its rounding, and far below what counts as independent.
RIDGE = 1e-12
TINY = 1e-200
# A locus is major if its chi-square is beyond this share of the samples.
MAJOR_SHARE = 0.25


def whitening(products: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """Rows that combine the vectors into orthonormal ones, and how many those are.

    One that adds nothing becomes nearly 0. Making the vectors covariates takes the squares of these
    from P. `whole` are their squared lengths before anything was taken out. Both may be stacks.
    """
    ridges, least = RIDGE * whole + TINY, tolerances.SPAN * whole + 2 * TINY
    try:
        factor = np.linalg.cholesky(products + ridges[..., None] * np.eye(products.shape[-1]))
    except np.linalg.LinAlgError:  # rounding has left less than nothing of one
        left, axes = np.linalg.eigh(products)
        is_independent = left > least.max(axis=-1, keepdims=True)
        rows = np.swapaxes(axes, -1, -2) / np.sqrt(np.where(is_independent, left, 1))[..., None]
    else:
        is_independent = np.square(np.diagonal(factor, axis1=-2, axis2=-1)) > least
        rows = _inverse_of_lower(factor)
    return rows * is_independent[..., None], is_independent.sum(axis=-1)


def _inverse_of_lower(factors: np.ndarray) -> Floats:
    from scipy.linalg.lapack import dtrtri

    inverses = np.empty_like(factors)
    for place in np.ndindex(factors.shape[:-2] if factors.size else (0,)):
        inverses[place] = dtrtri(factors[place].T)[0].T
    return inverses


def restoring(products: Floats, genetic: Floats | float) -> Floats:
    """R with R'R = (I / genetic - B'PB)^-1.

    Taking BB' from the kinship, which `genetic` multiplies, adds P B R'R B' P to P.
    """
    factor = np.linalg.cholesky(np.eye(products.shape[-1]) - genetic * products)
    return np.asarray(np.sqrt(genetic) * _inverse_of_lower(factor))


@dataclass(frozen=True)
class Uncovered:
    """What variants that have left the kinship had taken up of some traits.

    The variances stay as they were fitted, so they lack it. For a variant that does not account for
    it, that is noise: beside a major locus, an unlinked one would get a small P by chance.
    """

    total: Floats  # y'Py as it was fitted
    gain: Floats  # in y'Py
    growth: Floats  # relative, in the variance of an unlinked variant's score

    @classmethod
    def of(
        cls, traits: Floats, residuals: Floats, restored: Floats, scales: Floats | float = 1
    ) -> "Uncovered":
        """`residuals` are P times the traits, before restored' restored is added to P.

        `scales` give each sample's residual the same variance.
        """
        along = traits @ np.swapaxes(restored, -1, -2)
        now = row_squares((residuals + along @ restored) * scales)
        by_chance = row_squares(restored * scales).sum(axis=-1, keepdims=True)
        growth = now / (row_squares(residuals * scales) + by_chance) - 1
        total = (traits * residuals).sum(axis=-1)
        return cls(total.ravel(), row_squares(along).ravel(), np.maximum(growth, 0).ravel())

    @classmethod
    def joined(cls, parts: Sequence["Uncovered"]) -> "Uncovered":
        return cls(*(np.hstack([getattr(x, each.name) for x in parts]) for each in fields(cls)))

    def _of_a_major_locus(self, explained: Floats) -> Floats:
        """The variant that does account for it is tested against the variance after its own fit.

        Such a statistic outgrows a chi-square, so its excess counts as a likelihood ratio's does.
        """
        total = np.maximum(self.total, 1)
        excess = np.maximum(explained - MAJOR_SHARE * total, 0)
        tempered = MAJOR_SHARE * total + total * np.log1p(excess / total)
        return np.asarray(explained / tempered)

    def factors(self, explained: Floats) -> Floats:
        """Of the scores' variances, for rows x traits that have these chi-squares."""
        as_noise = 1 + np.maximum(1 - explained / (self.gain + TINY), 0) * self.growth
        return np.maximum(as_noise, self._of_a_major_locus(explained))


def symmetric_power(covariance: Floats, power: float) -> Floats:
    """Directions without variance are left out."""
    sizes, axes = np.linalg.eigh(covariance)
    kept = sizes > tolerances.SPAN * sizes[-1]
    return np.asarray((axes[:, kept] * sizes[kept] ** power) @ axes[:, kept].T)
