"""Traits and covariates in the forms that the scores and the joint test need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.indicators import add_groups, leading_groups

# Columns that are made orthonormal together. So many indicators in a row count as many groups.
BLOCK = 64


def standardize(columns: Floats) -> Floats:
    """Centre each column and divide by its standard deviation; a constant one becomes zeros."""
    # A power of two rescales exactly, and keeps the squares of extreme values finite.
    _, exponent = np.frexp(np.abs(columns).max(axis=0, initial=0))
    scaled = np.ldexp(columns, -exponent)
    centred = scaled - scaled[0]
    centred -= centred.mean(axis=0)
    spread = np.sqrt(np.square(centred).sum(axis=0) / (len(columns) - 1))
    return np.asarray(centred / np.where(spread > 0, spread, 1))


def residualize(columns: Floats, basis: Floats) -> Floats:
    """Take out an orthonormal basis, twice over for accuracy."""
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def _add_block(rows: Floats, size: int, columns: Floats, by_blocks: bool) -> list[int]:
    """Writes the vectors that a few columns add after the first `size` rows, and says which did."""
    whole = standardize(columns)
    # One product of matrices with the earlier rows is far quicker than one for each column.
    block, first = (residualize(whole, rows[:size].T), size) if by_blocks else (whole, 0)
    added: list[int] = []
    for index, (column, original) in enumerate(zip(block.T, whole.T, strict=True)):
        end = size + len(added)
        left = residualize(column, rows[first:end].T)
        if left @ left > tolerances.SPAN * (original @ original):
            rows[end] = left / np.linalg.norm(left)
            added.append(index)
    return added


def _up_to_many_groups(columns: Floats) -> int:
    """How many of the first columns to take as one block."""
    for count in range(1, min(BLOCK, columns.shape[1])):
        if leading_groups(columns[:, count : count + BLOCK])[1] == BLOCK:
            return count
    return min(BLOCK, columns.shape[1])


def _extended_rows(basis: Floats, columns: Floats) -> tuple[Floats, list[int]]:
    rows = np.empty((basis.shape[1] + columns.shape[1], len(columns)))
    rows[: basis.shape[1]] = basis.T
    by_blocks = columns.shape[1] > BLOCK
    added: list[int] = []
    start = 0
    while start < columns.shape[1]:
        size, rest = basis.shape[1] + len(added), columns[:, start:]
        groups, count = leading_groups(rest) if by_blocks else (np.empty(0, np.int64), 0)
        new, done = add_groups(rows, size, groups, count) if count >= BLOCK else ([], 0)
        if not done:
            done = _up_to_many_groups(rest) if by_blocks and count < BLOCK else BLOCK
            new = _add_block(rows, size, rest[:, :done], by_blocks)
        added += [start + index for index in new]
        start += done
    return rows[basis.shape[1] : basis.shape[1] + len(added)], added


def extend_basis(basis: Floats, columns: Floats) -> tuple[Floats, list[int]]:
    """Orthonormal vectors that `columns` add to a centred `basis`, and which columns added one."""
    rows, added = _extended_rows(basis, columns)
    return np.ascontiguousarray(rows.T), added


def independent_columns(columns: Floats) -> list[int]:
    """Those that add something to the intercept and the columns before them."""
    return _extended_rows(np.empty((len(columns), 0)), columns)[1]


def extend_weighted(basis: Floats, rows: Floats, weights: Floats) -> Floats:
    """`basis`, whose rows are orthonormal in these weights, and a row for each of `rows`.

    That row is zeros where it would add nothing.
    """
    extended = np.zeros((len(basis) + len(rows), len(weights)))
    extended[: len(basis)] = basis
    for start in range(0, len(rows), BLOCK):
        whole = rows[start : start + BLOCK]
        block = whole * (weights > 0)
        size = len(basis) + start
        first = size if start else 0  # later blocks lose the earlier rows in one product
        for _ in range(2 if first else 0):
            block -= (block * weights) @ extended[:first].T @ extended[:first]
        for place, (row, left) in enumerate(zip(whole, block, strict=True), size):
            for _ in range(2):
                left = left - extended[first:place].T @ (extended[first:place] @ (weights * left))
            length = left @ (weights * left)
            if length > tolerances.SPAN * (row @ (weights * row)):
                extended[place] = left / np.sqrt(length)
    return extended


@dataclass(frozen=True)
class Design:
    """All arrays have a row per sample, and all columns sum to zero."""

    traits: Floats  # residuals on the covariates, standardized
    covariates: Floats  # an orthonormal basis
    trait_basis: Floats  # an orthonormal basis of what the traits add to the covariates
    independent_traits: tuple[int, ...]

    @classmethod
    def build(cls, traits: Floats, covariates: Floats | None = None) -> "Design":
        basis = np.empty((len(traits), 0))
        if covariates is not None:
            basis, _ = extend_basis(basis, covariates)
        return cls._around(standardize(residualize(standardize(traits), basis)), basis)

    @classmethod
    def _around(cls, traits: Floats, covariates: Floats) -> "Design":
        trait_basis, independent = extend_basis(covariates, traits)
        return cls(traits, covariates, trait_basis, tuple(independent))

    def permuted(self, rng: np.random.Generator) -> "Design":
        """Shuffle whole rows of the residuals, and take the covariates out again."""
        shuffled = self.traits[rng.permutation(self.samples)]
        return self._around(standardize(residualize(shuffled, self.covariates)), self.covariates)

    def conditioned_on(self, features: Floats) -> "Design":
        """Features will be residuals on these too, while the traits stay as they are."""
        added, _ = extend_basis(self.covariates, features)
        return self._around(self.traits, np.hstack([self.covariates, added]))

    @classmethod
    def of_residuals(cls, residuals: Floats, covariates: Floats, spreads: Floats) -> "Design":
        """For working residuals that are to be divided by `spreads`, and a ready basis."""
        return cls._around((residuals - residuals.mean(axis=0)) / spreads, covariates)

    def directions(self, combinations: Floats) -> Floats:
        """Columns with a value for each sample, as rows of length 1 on the trait basis."""
        on_basis = combinations.T @ self.trait_basis
        lengths = np.linalg.norm(on_basis, axis=1, keepdims=True)
        return np.asarray(on_basis / np.where(lengths > 0, lengths, 1))

    @property
    def samples(self) -> int:
        return len(self.traits)

    @property
    def traits_beside_covariates(self) -> Floats:
        """The traits as a feature's residual on the covariates meets them."""
        return self.traits - self.covariates @ (self.covariates.T @ self.traits)

    @cached_property
    def trait_rows(self) -> Floats:
        return np.ascontiguousarray(self.traits.T)

    @cached_property
    def trait_basis_rows(self) -> Floats:
        return np.ascontiguousarray(self.trait_basis.T)

    @property
    def correlations(self) -> Floats:
        matrix = np.clip(self.traits.T @ self.traits / (self.samples - 1), -1, 1)
        np.fill_diagonal(matrix, 1)
        return matrix

    @property
    def degrees_of_freedom(self) -> tuple[int, int]:
        """Of the joint test of one feature."""
        tested = self.trait_basis.shape[1]
        return tested, self.samples - 1 - self.covariates.shape[1] - tested
