"""How a scan divides into numbered blocks. Saved work refers to these numbers, so a change
here is a change of the work folder's format."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import comb
from typing import Protocol

import numpy as np

from gencorr_cli.arrays import Ints

BLOCK = 8  # variants, or prefixes against one panel
PANEL_BYTES, WIDEST_PANEL, PANEL_MULTIPLE = 96 << 20, 8192, 64
DRAWN_STRETCH = 32_768

Span = tuple[int, int]


class Plan(Protocol):
    @property
    def blocks(self) -> int: ...

    def work_before(self, block: int) -> int:
        """The variants or tuples in all earlier blocks."""

    def stretch_end(self, block: int) -> int:
        """The end of the blocks that can run in one call with this one."""


def work_in(plan: Plan, span: Span) -> int:
    return plan.work_before(span[1]) - plan.work_before(span[0])


def block_at(plan: Plan, work: int) -> int:
    """The first block with at least this much work before it."""
    return bisect_left(range(plan.blocks), work, key=plan.work_before)


def shard_span(plan: Plan, shard: int, shards: int) -> Span:
    total = plan.work_before(plan.blocks)
    stop = plan.blocks if shard == shards else block_at(plan, total * shard // shards)
    return block_at(plan, total * (shard - 1) // shards), stop


def subtract(span: Span, done: list[Span]) -> list[Span]:
    left, (start, stop) = [], span
    for first, last in sorted(done):
        if start < min(first, stop):
            left.append((start, min(first, stop)))
        start = max(start, last)
    return left + [(start, stop)] * (start < stop)


@dataclass(frozen=True)
class DrawPlan:
    """A block is one group of draws against one stretch of the variants."""

    variants: int
    groups: int

    @property
    def _stretches(self) -> int:
        return -(-self.variants // DRAWN_STRETCH)

    @property
    def blocks(self) -> int:
        return self.groups * self._stretches

    def parts_of(self, block: int) -> tuple[int, slice]:
        group, stretch = divmod(block, self._stretches)
        return group, slice(stretch * DRAWN_STRETCH, (stretch + 1) * DRAWN_STRETCH)

    def work_before(self, block: int) -> int:
        group, stretch = self.parts_of(block)
        return int(group * self.variants + stretch.start)

    def stretch_end(self, block: int) -> int:
        return block + 1


@dataclass(frozen=True)
class VariantPlan:
    variants: int

    @property
    def blocks(self) -> int:
        return -(-self.variants // BLOCK)

    def work_before(self, block: int) -> int:
        return min(block * BLOCK, self.variants)

    def stretch_end(self, block: int) -> int:
        return self.blocks


def panel_width(samples: int, packed: bool) -> int:
    feature_bytes = samples * (5 if packed else 38) // 4
    fitting = PANEL_BYTES // feature_bytes // PANEL_MULTIPLE * PANEL_MULTIPLE
    return min(max(fitting, PANEL_MULTIPLE), WIDEST_PANEL)


@dataclass(frozen=True)
class TuplePlan:
    """A tuple is a prefix, then a last member from a panel of consecutive features.

    Prefixes are numbered in colexicographic order, so those that can precede a panel's members
    are simply the first so many. Last members start at `first_last`.
    """

    features: int
    order: int
    width: int
    first_last: int = 0

    def panel(self, number: int) -> Span:
        start = self.first_last + number * self.width
        return start, min(start + self.width, self.features)

    def _prefix_count(self, panel: int) -> int:
        return comb(self.panel(panel)[1] - 1, self.order - 1)

    @cached_property
    def _first_blocks(self) -> list[int]:
        panels = -(-(self.features - self.first_last) // self.width)
        return [0, *accumulate(-(-self._prefix_count(panel) // BLOCK) for panel in range(panels))]

    @property
    def panels(self) -> int:
        return len(self._first_blocks) - 1

    @property
    def blocks(self) -> int:
        return self._first_blocks[-1]

    @property
    def tuples(self) -> int:
        return comb(self.features, self.order) - comb(self.first_last, self.order)

    def panel_of(self, block: int) -> int:
        return bisect_right(self._first_blocks, block) - 1

    def stretch_end(self, block: int) -> int:
        return self._first_blocks[self.panel_of(block) + 1]

    def work_before(self, block: int) -> int:
        if block >= self.blocks:
            return self.tuples
        panel, size = self.panel_of(block), self.order - 1
        start, stop = self.panel(panel)
        count = (block - self._first_blocks[panel]) * BLOCK
        work = comb(start, self.order) - comb(self.first_last, self.order) + count * (stop - start)
        if count <= comb(start, size):
            return work
        # A prefix that ends inside the panel meets only the members after its own end.
        end = bisect_right(range(stop), count, key=lambda last: comb(last, size)) - 1
        lost = size * (comb(end + 1, self.order) - comb(start + 1, self.order))
        lost -= start * (comb(end, size) - comb(start, size))
        return work - lost - (count - comb(end, size)) * (end + 1 - start)

    @cached_property
    def _binomials(self) -> list[Ints]:
        tables = [np.arange(self.features)]
        for _ in range(self.order - 2):
            tables.append(np.concatenate([[0], np.cumsum(tables[-1])[:-1]]))
        return tables

    def prefixes(self, span: Span) -> Ints:
        """Prefixes x ascending members, for blocks of one panel."""
        panel = self.panel_of(span[0])
        start, stop = ((block - self._first_blocks[panel]) * BLOCK for block in span)
        ranks = np.arange(start, min(stop, self._prefix_count(panel)))
        members = []
        for table in reversed(self._binomials):
            members.append(np.searchsorted(table, ranks, "right") - 1)
            ranks = ranks - table[members[-1]]
        return np.column_stack(members[::-1])
