"""Numeric traits on the kinship's eigenvectors, where each is a weighted regression.

A further covariate, an untyped sample and variants that leave the kinship each change the precision
operator by a few vectors, so none of them needs new eigenvectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.rotation import Rotation, distinct_columns
from gencorr_cli.nulls.score_test import least_lengths, orthonormal
from gencorr_cli.stats.low_rank import restoring, whitening
from gencorr_cli.stats.rowwise import row_squares, stacked_products, turned


@dataclass(frozen=True)
class Regression:
    """Traits that share the precision operator P = weights - taken' taken + restored' restored.

    Every vector is a row, over the eigenvectors.
    """

    traits: Floats  # less their fit to the features that were taken out
    weights: Floats
    genetic: float  # the variance that multiplies the kinship
    taken: Floats
    restored: Floats

    @classmethod
    def of(cls, traits: Floats, variances: Floats, genetic: float) -> "Regression":
        nothing = np.empty((0, len(variances)))
        return cls(np.ascontiguousarray(traits), 1 / variances, genetic, nothing, nothing)

    @property
    def freedom(self) -> int:
        return len(self.weights) - len(self.taken)

    def _corrections(self) -> Iterator[tuple[int, Floats]]:
        both = (-1, self.taken), (1, self.restored)
        return ((sign, vectors) for sign, vectors in both if len(vectors))

    def precision_times(self, rows: Floats) -> Floats:
        product = rows * self.weights
        for sign, vectors in self._corrections():
            product += sign * (rows @ vectors.T) @ vectors
        return product

    @cached_property
    def residuals(self) -> Floats:
        """A column's scores are its sums against these."""
        return self.precision_times(self.traits)

    @property
    def variances(self) -> Floats:
        """What the traits now have, as a multiple of what was fitted."""
        return np.asarray((self.traits * self.residuals).sum(axis=1) / self.freedom)

    def scaled(self, factors: Floats) -> "Regression":
        return replace(self, traits=self.traits * factors[:, None])

    def given(self, features: Floats) -> "Regression":
        """With these among the covariates."""
        image = self.precision_times(features)
        to_units = whitening(image @ features.T, row_squares(features) * self.weights.max())
        taken = to_units @ image
        traits = self.traits - (self.traits @ taken.T) @ to_units @ features
        return replace(self, traits=traits, taken=np.vstack([self.taken, taken]))

    def without(self, linked: Floats) -> "Regression":
        """Under the kinship less linked' linked."""
        if not self.genetic:
            return self
        image = self.precision_times(linked)
        restored = restoring(image @ linked.T, self.genetic) @ image
        return replace(self, restored=np.vstack([self.restored, restored]))

    def units(self, columns: Floats, least: Floats) -> Floats:
        """`orthonormal` of rows x columns x eigenvectors."""
        products = stacked_products(columns * self.weights, turned(columns))
        for sign, vectors in self._corrections():
            along = stacked_products(columns, vectors.T)
            products += sign * along @ turned(along)
        return orthonormal(products, least * self._usual_weight)

    @cached_property
    def _usual_weight(self) -> float:
        return float(np.median(self.weights))


@dataclass(frozen=True)
class Columns:
    """A block on the eigenvectors."""

    values: Floats  # rows x columns x eigenvectors
    least: Floats  # rows x columns: the squared length that must be left of each
    adjusted: int

    @classmethod
    def of(cls, block: Block, rotation: Rotation) -> "Columns":
        distinct, places = distinct_columns(block.values)
        least = least_lengths(row_squares(distinct)[places], block.values.shape[2])
        distinct -= distinct.mean(axis=1, keepdims=True)
        return cls(rotation.forward(distinct)[places], least, block.adjusted)


@dataclass(frozen=True)
class RotatedTraits:
    """The traits of several regressions, one group after another."""

    rotation: Rotation
    groups: tuple[Regression, ...]

    @property
    def count(self) -> int:
        return sum(len(group.traits) for group in self.groups)

    @property
    def freedom(self) -> int:
        return min(group.freedom for group in self.groups)

    def each(self, values: list[float] | list[int]) -> Floats:
        """From a value for each group, one for each trait."""
        return np.repeat(values, [len(group.traits) for group in self.groups]).astype(np.float64)

    @property
    def residuals(self) -> Floats:
        return np.vstack([group.residuals for group in self.groups])

    def given(self, rotated: Floats) -> "RotatedTraits":
        return replace(self, groups=tuple(group.given(rotated) for group in self.groups))

    def without(self, rotated: Floats) -> "RotatedTraits":
        return replace(self, groups=tuple(group.without(rotated) for group in self.groups))

    def among(self, typed: Mask) -> "RotatedTraits":
        """Each other sample gets a covariate of its own."""
        return self.given(self.rotation.indicators(~typed))

    @property
    def _uncorrelated(self) -> Floats:
        return np.vstack([group.residuals / np.sqrt(group.weights) for group in self.groups])

    @property
    def noise(self) -> Floats:
        """Traits x samples, after the symmetric root of the covariance has made those uncorrelated.

        That root leaves each value closest to its own sample.
        """
        return self.rotation.back(self._uncorrelated)

    @cached_property
    def covariance(self) -> Floats:
        """Of the traits' scores, as the residuals show it. Within a group it is Y'PY exactly."""
        weighted = np.vstack([group.traits * np.sqrt(group.weights) for group in self.groups])
        products = self._uncorrelated @ weighted.T
        return np.asarray((products + products.T) / (2 * self.freedom))

    def scores(self, columns: Columns) -> tuple[Floats, Floats]:
        """Rows x traits x columns, each after those before it; and each trait's `orthonormal`."""
        all_z, all_units = [], []
        for group in self.groups:
            units = group.units(columns.values, columns.least)
            z = turned(units @ stacked_products(columns.values, group.residuals.T))
            all_z.append(z)
            all_units.append(np.broadcast_to(units[:, None], (*z.shape, z.shape[2])))
        return np.concatenate(all_z, axis=1), np.concatenate(all_units, axis=1)

    def by_sample(self, columns: Columns, z: Floats, units: Floats) -> Floats:
        """Rows x traits x tested columns x samples: each sample's term of each of `scores`."""
        adjusted, noise = columns.adjusted, self.noise
        terms: list[Floats] = []
        for group in self.groups:
            orthogonal = units[:, len(terms)] @ columns.values
            left = group.precision_times(orthogonal) / np.sqrt(group.weights)
            left = self.rotation.back(left.reshape(-1, left.shape[2]))
            left = left.reshape(*orthogonal.shape[:2], noise.shape[1])
            for place in range(len(terms), len(terms) + len(group.traits)):
                own_noise = noise[place] - z[:, place, None, :adjusted] @ left[:, :adjusted]
                terms.append(left[:, adjusted:] * own_noise)
        return np.stack(terms, axis=1)

    def shuffled(self, order: np.ndarray) -> Floats:
        """Traits x eigenvectors: the noise with its samples reordered, which keeps its tails."""
        return self.rotation.forward(self.noise[:, order])

    def with_noise(self, noise: Floats) -> "RotatedTraits":
        """With traits that have this uncorrelated noise, on the eigenvectors."""
        ends = np.cumsum([len(group.traits) for group in self.groups])
        groups = (
            replace(group, traits=own / np.sqrt(group.weights))
            for group, own in zip(self.groups, np.split(noise, ends[:-1]), strict=True)
        )
        return replace(self, groups=tuple(groups))
