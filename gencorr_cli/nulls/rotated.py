"""Numeric traits on the kinship's eigenvectors, where each is a weighted regression.

A further covariate, an untyped sample and variants that leave the kinship each change the precision
operator by a few vectors, so none of them needs new eigenvectors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.rotation import Rotation, distinct_columns
from gencorr_cli.nulls.score_test import least_lengths, orthonormal
from gencorr_cli.stats.low_rank import Uncovered, restoring, whitening
from gencorr_cli.stats.rowwise import row_squares, turned
from gencorr_cli.stats.variance_components import variances_at


@dataclass(frozen=True)
class Regressions:
    """Each has some traits, and the precision P = weights - taken' taken + restored' restored.

    The first axis of every array is the regression, and the last the eigenvectors.
    """

    traits: Floats  # less their fit to the features that were taken out
    weights: Floats  # with a middle axis of length 1
    genetic: Floats  # the variances that multiply the kinship
    freedom: Floats
    taken: Floats
    restored: Floats

    @classmethod
    def of(cls, traits: Floats, shares: Floats, eigenvalues: Floats) -> "Regressions":
        """The traits of each have this genetic share, and a variance of 1."""
        count, size = len(shares), len(eigenvalues)
        weights = 1 / variances_at(shares[:, None, None], eigenvalues)
        nothing, freedom = np.empty((count, 0, size)), np.full(count, float(size))
        return cls(np.ascontiguousarray(traits), weights, shares, freedom, nothing, nothing)

    def __getitem__(self, which: slice) -> "Regressions":
        return Regressions(*(getattr(self, each.name)[which] for each in fields(self)))

    def _corrections(self) -> Iterator[tuple[int, Floats]]:
        both = (-1, self.taken), (1, self.restored)
        return ((sign, vectors) for sign, vectors in both if vectors.size)

    def precision_times(self, rows: Floats) -> Floats:
        product = rows * self.weights
        for sign, vectors in self._corrections():
            product += sign * (rows @ turned(vectors)) @ vectors
        return product

    @cached_property
    def residuals(self) -> Floats:
        """A column's scores are its sums against these."""
        return self.precision_times(self.traits)

    def given(self, features: Floats) -> "Regressions":
        """With these among the covariates: the same rows for all, or some for each."""
        image = self.precision_times(features)
        whole = (np.square(features) * self.weights).sum(axis=2)
        to_units, rank = whitening(image @ turned(features), whole)
        taken = to_units @ image
        traits = self.traits - self.traits @ turned(taken) @ to_units @ features
        taken = np.concatenate([self.taken, taken], axis=1)
        return replace(self, traits=traits, freedom=self.freedom - rank, taken=taken)

    def without(self, linked: Floats) -> "Regressions":
        """Under the kinship less linked' linked."""
        image = self.precision_times(linked)
        restored = restoring(image @ linked.T, self.genetic[:, None, None]) @ image
        return replace(self, restored=np.concatenate([self.restored, restored], axis=1))

    def units(self, columns: "Columns") -> Floats:
        """Rows x regressions x `orthonormal` of the columns."""
        values, weights = columns.values, self.weights[:, 0].T
        count, width, _ = values.shape
        products = np.empty((count, len(self.weights), width, width))
        for place in range(width):
            with_later = turned((values[:, place:] * values[:, place, None]) @ weights)
            products[:, :, place, place:] = products[:, :, place:, place] = with_later
        for sign, vectors in self._corrections():
            along = values @ turned(vectors)[:, None]
            products += sign * (along @ turned(along)).swapaxes(0, 1)
        return orthonormal(products, columns.least[:, None] * weights.mean(axis=0)[:, None])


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
    """The traits of some regressions, one after another. A batch's have equally many."""

    rotation: Rotation
    batches: tuple[Regressions, ...]
    uncovered: Uncovered | None = None

    def _of_traits(self, pick: Callable[[Regressions], Floats]) -> Floats:
        """Traits x eigenvectors, from what has the shape of a batch's traits or its weights."""
        each = (np.broadcast_to(pick(batch), batch.traits.shape) for batch in self.batches)
        return np.concatenate([values.reshape(-1, values.shape[2]) for values in each])

    @cached_property
    def traits(self) -> Floats:
        return self._of_traits(lambda batch: batch.traits)

    @cached_property
    def residuals(self) -> Floats:
        return self._of_traits(lambda batch: batch.residuals)

    @cached_property
    def weights(self) -> Floats:
        return self._of_traits(lambda batch: batch.weights)

    @property
    def count(self) -> int:
        return len(self.traits)

    @cached_property
    def freedoms(self) -> Floats:
        """Of each trait."""
        return np.hstack([batch.freedom.repeat(batch.traits.shape[1]) for batch in self.batches])

    @property
    def freedom(self) -> int:
        return int(self.freedoms.min())

    @property
    def variances(self) -> Floats:
        """What each trait now has, as a multiple of what was fitted."""
        return np.asarray((self.traits * self.residuals).sum(axis=1) / np.maximum(self.freedoms, 1))

    @property
    def is_unrelated(self) -> bool:
        return not any(batch.genetic.any() for batch in self.batches)

    def with_traits(self, traits: Floats) -> "RotatedTraits":
        ends = np.cumsum([batch.traits[:, :, 0].size for batch in self.batches])
        each = zip(self.batches, np.split(traits, ends[:-1]), strict=True)
        batches = (replace(batch, traits=own.reshape(batch.traits.shape)) for batch, own in each)
        return replace(self, batches=tuple(batches))

    def given(self, rotated: Floats) -> "RotatedTraits":
        return replace(self, batches=tuple(batch.given(rotated) for batch in self.batches))

    def without(self, rotated: Floats) -> "RotatedTraits":
        """Once only."""
        batches = tuple(batch.without(rotated) for batch in self.batches)
        both = zip(self.batches, batches, strict=True)
        each = [Uncovered.of(old.traits, old.residuals, new.restored) for old, new in both]
        return RotatedTraits(self.rotation, batches, Uncovered.joined(each))

    def beside_uncovered(self, z: Floats, units: Floats) -> tuple[Floats, Floats]:
        """`scores` for tests that take the variances as they were fitted."""
        if self.uncovered is None:
            return z, units
        deviations = np.sqrt(self.uncovered.factors(row_squares(z)))[:, :, None]
        return z / deviations, units * deviations[..., None]

    def among(self, typed: Mask) -> "RotatedTraits":
        """Each other sample gets a covariate of its own."""
        return self.given(self.rotation.indicators(~typed))

    @property
    def _uncorrelated(self) -> Floats:
        return self.residuals / np.sqrt(self.weights)

    @cached_property
    def noise(self) -> Floats:
        """Traits x samples, after the symmetric root of the covariance has made those uncorrelated.

        That root leaves each value closest to its own sample.
        """
        return self.rotation.back(self._uncorrelated)

    @cached_property
    def covariance(self) -> Floats:
        """Of the traits' scores, as the residuals show it. Within a regression it is Y'PY."""
        products = self._uncorrelated @ (self.traits * np.sqrt(self.weights)).T
        return np.asarray((products + products.T) / (2 * self.freedom))

    def scores(self, columns: Columns) -> tuple[Floats, Floats]:
        """Rows x traits x columns, each after those before it; and each trait's `orthonormal`."""
        each = [batch.units(columns).repeat(batch.traits.shape[1], 1) for batch in self.batches]
        units = np.concatenate(each, axis=1)
        sums = turned(columns.values @ self.residuals.T)
        return (units * sums[:, :, None, :]).sum(axis=3), units

    def by_sample(self, columns: Columns, z: Floats, units: Floats) -> Floats:
        """Rows x traits x tested columns x samples: each sample's term of each of `scores`."""
        adjusted, noise = columns.adjusted, self.noise
        terms: list[Floats] = []
        for own in (x[at : at + 1] for x in self.batches for at in range(len(x.weights))):
            orthogonal = units[:, len(terms)] @ columns.values
            left = own.precision_times(orthogonal) / np.sqrt(own.weights)
            left = self.rotation.back(left.reshape(-1, left.shape[2]))
            left = left.reshape(*orthogonal.shape[:2], noise.shape[1])
            for place in range(len(terms), len(terms) + own.traits.shape[1]):
                own_noise = noise[place] - z[:, place, None, :adjusted] @ left[:, :adjusted]
                terms.append(left[:, adjusted:] * own_noise)
        return np.stack(terms, axis=1)

    def shuffled(self, order: Ints) -> Floats:
        """Traits x eigenvectors: the noise with its samples reordered, which keeps its tails."""
        return self.rotation.forward(self.noise[:, order])

    def with_noise(self, noise: Floats) -> "RotatedTraits":
        """With traits that have this uncorrelated noise, on the eigenvectors."""
        return self.with_traits(noise / np.sqrt(self.weights))
