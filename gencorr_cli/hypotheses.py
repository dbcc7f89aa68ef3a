"""What is tested: the columns that a test adjusts for, and the columns that it tests.

A hypothesis knows no null model, and a null model sees only the `Block` of values that a
hypothesis makes. docs/architecture.md shows how to add one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, class_chances
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels.features import Features, Moments
from gencorr_cli.stats.cell_contrasts import PRODUCTS, interactions, is_filled


def per_standard_unit(moments: Moments, coding: Coding) -> Floats:
    """What turns an effect on each oriented, standardized feature into one per copy of A1.

    For a table of 0 and 1, or features that are not genotypes, it is per unit of their own values.
    """
    spread = moments.spread * (1 if coding.counts_copies else coding.scale)
    return np.asarray(moments.sign / np.where(spread > 0, spread, np.nan))


@dataclass(frozen=True)
class Members:
    """The variants of some rows. Each array is rows x order x samples, and is read when needed."""

    reader: FeatureReader
    variants: Ints  # rows x order
    _interactions: dict[int, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def features(self) -> Features:
        return self.reader.features(self.variants.ravel())

    @property
    def _shape(self) -> tuple[int, ...]:
        return *self.variants.shape, len(self.reader.samples)

    @cached_property
    def standardized(self) -> Floats:
        """With a mean of 0 and a variance of 1, and 0 for a missing call. Either allele counts."""
        return self.features.dense().reshape(self._shape)

    @cached_property
    def in_scan_order(self) -> Floats:
        """The same in the order that the kernels multiply them, so that copies of a tuple tie."""
        count, order = self.variants.shape
        if order == 1:
            return self.standardized
        keys = self.features.keys.reshape(count, order)
        rows = keys.argsort(axis=1) + order * np.arange(count)[:, None]
        return self.features.dense(rows.ravel()).reshape(self._shape)

    @cached_property
    def copies(self) -> Floats:
        """Of A1, from 0 to 2, with NaN for a missing call."""
        coding = self.reader.coding
        values = self.reader.values(self.variants.ravel())
        return ((values - coding.offset) / coding.scale).reshape(self._shape)

    @cached_property
    def typed(self) -> Mask:
        """Rows x samples: those that have a call of every member."""
        return np.asarray(~np.isnan(self.copies).any(axis=1))

    @cached_property
    def weights(self) -> Floats:
        """Rows x samples: how well the calls of all the members are known, from 0 to 1."""
        return np.asarray(
            self.reader.call_weights(self.variants.ravel()).reshape(self._shape).prod(axis=1)
        )

    @cached_property
    def classes(self) -> Floats:
        """Rows x order x 3 x samples: the chances of 0, 1 and 2 copies. A missing call has none."""
        if not self.reader.inference:
            return np.asarray(self.copies[:, :, None] == np.arange(3)[:, None], np.float64)
        heterozygous = self.reader.heterozygotes.values(self.variants.ravel())
        return class_chances(self.copies, heterozygous.reshape(self._shape))

    def interactions(self, min_cell: int) -> Floats:
        """Of pairs, rows x 4 x samples: their products, in cells of at least so many samples."""
        if min_cell not in self._interactions:
            first, second = self.classes[:, 0], self.classes[:, 1]
            cells = (first[:, :, None] * second[:, None]).reshape(len(first), 9, first.shape[2])
            self._interactions[min_cell] = interactions(cells.sum(axis=2), min_cell) @ cells
        return self._interactions[min_cell]


class Factor:
    """A value for each sample. Columns are products of these. A subclass is a frozen dataclass."""

    def values(self, members: Members) -> Floats:
        """Rows x samples, or just samples, with no NaN.

        They should be of about the size of counts, so standardize a measurement. A column whose
        spread is tiny, in itself or beside its mean, is taken for constant and is not tested.
        """
        raise NotImplementedError

    def unit(self, members: Members) -> Floats | float:
        """For each row, what turns an effect on `values` into the effect that is written."""
        return 1.0


@dataclass(frozen=True)
class Count(Factor):
    """The allele count of one member of the row, or the value of a feature that is no genotype."""

    member: int

    def values(self, members: Members) -> Floats:
        return members.standardized[:, self.member]

    def unit(self, members: Members) -> Floats:
        units = per_standard_unit(members.features.moments, members.reader.coding)
        return units.reshape(members.variants.shape)[:, self.member]


@dataclass(frozen=True, eq=False)
class Measured(Factor):
    """The same in every row, such as a covariate."""

    standardized: Floats

    def values(self, members: Members) -> Floats:
        return self.standardized


@dataclass(frozen=True)
class Heterozygous(Factor):
    """1 for a heterozygote, less its mean. It is 0 for a variant that has too rare a genotype."""

    member: int
    min_cell: int = 1

    def values(self, members: Members) -> Floats:
        classes = members.classes[:, self.member]
        counts = classes.sum(axis=2)
        is_sparse = (is_filled(counts, 1) & ~is_filled(counts, self.min_cell)).any(axis=1)
        share = counts[:, [1]] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        return np.asarray((classes[:, 1] - share * classes.sum(axis=1)) * ~is_sparse[:, None])


@dataclass(frozen=True)
class Interaction(Factor):
    """One of a pair's products a1 a2, a1 d2, d1 a2 and d1 d2, after the members' own effects.

    It is 0 in a sample that lacks a call, or that shares its cell with too few others.
    """

    product: int
    min_cell: int

    def values(self, members: Members) -> Floats:
        return members.interactions(self.min_cell)[:, self.product]


@dataclass(frozen=True, eq=False)
class OnX(Factor):
    """A covariate, but only in the rows that have a member on X."""

    standardized: Floats
    is_on_x: Mask  # of each variant

    def values(self, members: Members) -> Floats:
        return np.outer(self.is_on_x[members.variants].any(axis=1), self.standardized)


Column = tuple[Factor, ...]  # their product


@dataclass(frozen=True)
class Block:
    """A hypothesis's columns for some rows: first those adjusted for, and then those tested."""

    values: Floats  # rows x columns x samples
    width: int  # how many are tested

    @property
    def adjusted(self) -> int:
        return int(self.values.shape[1]) - self.width

    def __getitem__(self, rows: Ints) -> "Block":
        return Block(self.values[rows], self.width)


@dataclass(frozen=True)
class Hypothesis:
    """That the `tested` columns move no trait, given the covariates and the `adjusted` ones."""

    order: int  # how many variants make a row
    adjusted: tuple[Column, ...]
    tested: tuple[Column, ...]  # --effects writes the first one's, given the others
    name: str = "P"  # of the table's column that holds its P
    beside: tuple["Hypothesis", ...] = ()  # whose P is added to each row that is written
    # A row with a small P is tested by this one too, and keeps the larger P. It is as wide.
    guarded: "Hypothesis | None" = None

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.adjusted + self.tested

    @property
    def width(self) -> int:
        return len(self.tested)

    def degrees_of_freedom(self, traits: int) -> int:
        """Of the joint test. A row has fewer if one of its tested columns adds nothing."""
        return self.width * traits

    @cached_property
    def is_product(self) -> bool:
        """Whether it is the one that the kernels score."""
        return self.columns == product_of(self.order).columns and self.width == 1

    @property
    def min_cell(self) -> int | None:
        """Of the test of pairs with dominance, for which the kernels have a scan of its own."""
        (first, *_), *_ = self.tested
        return first.min_cell if isinstance(first, Interaction) else None

    @property
    def has_columns_for_x(self) -> bool:
        return any(isinstance(factor, OnX) for column in self.adjusted for factor in column)

    def also_adjusted_for(self, columns: Sequence[Column]) -> "Hypothesis":
        guarded = self.guarded and self.guarded.also_adjusted_for(columns)
        return replace(self, adjusted=(*self.adjusted, *columns), guarded=guarded)

    def _factors(self, members: Members) -> dict[Factor, Floats]:
        if self.is_product:
            return {Count(at): members.in_scan_order[:, at] for at in range(self.order)}
        distinct = {factor for column in self.columns for factor in column}
        return {factor: factor.values(members) for factor in distinct}

    def block(self, members: Members) -> Block:
        factors = self._factors(members)
        values = np.empty((len(members.variants), len(self.columns), len(members.reader.samples)))
        for place, (first, *others) in enumerate(self.columns):
            values[:, place] = factors[first]
            for factor in others:
                values[:, place] *= factors[factor]
        return Block(values, self.width)

    def units(self, members: Members) -> Floats:
        """Rows x tested columns: what turns each one's effect into the effect that is written."""
        units = np.ones((len(members.variants), self.width))
        for place, column in enumerate(self.tested):
            for factor in column:
                units[:, place] *= factor.unit(members)
        return units


def product_of(order: int) -> Hypothesis:
    """The product of so many variants, after all their smaller products. 1 is a variant alone."""
    counts = [Count(member) for member in range(order)]
    smaller = (part for size in range(1, order) for part in combinations(counts, size))
    return Hypothesis(order, adjusted=tuple(smaller), tested=(tuple(counts),))


def with_dominance(order: int, min_cell: int) -> Hypothesis:
    """Of a variant or a pair, whose genotypes are three classes."""
    if order == 1:
        guarded = Hypothesis(1, (), ((Count(0),), (Heterozygous(0, min_cell),)))
        tested = (Count(0),), (Heterozygous(0),)
        return Hypothesis(1, (), tested, guarded=guarded if min_cell > 1 else None)
    own = tuple((kind(member),) for member in range(2) for kind in (Count, Heterozygous))
    return Hypothesis(2, own, tuple((Interaction(at, min_cell),) for at in range(len(PRODUCTS))))
