"""Scores pairs and larger tuples, a block at a time."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gencorr_cli.analysis.feature_reader import FeatureReader
from gencorr_cli.arrays import Ints
from gencorr_cli.execution.cache import SharedCache
from gencorr_cli.execution.plan import BLOCK, Span, TuplePlan, panel_width
from gencorr_cli.execution.rows import Best, Keep, Rows
from gencorr_cli.kernels.target import Request, Target
from gencorr_cli.stats.design import Design

# Multiply-adds in one call: about a tenth of a second, and enough to hide the call's cost.
MOST_WORK, LEAST_WORK = 24 * 10**9, 3 * 10**8
LEFT_BYTES, MOST_TUPLES = 8 << 20, 16 * 10**6
PANELS_HELD = 2


@dataclass(frozen=True)
class TupleJob:
    reader: FeatureReader
    indices: Ints  # the features, those that every tuple must touch coming last
    target: Target
    plan: TuplePlan
    _prepared: SharedCache[object] = field(init=False, default_factory=lambda: SharedCache(1))
    _panels: SharedCache[object] = field(
        init=False, default_factory=lambda: SharedCache(PANELS_HELD)
    )

    @classmethod
    def create(
        cls,
        reader: FeatureReader,
        indices: Ints,
        target: Target,
        order: int = 2,
        first_last: int = 0,
    ) -> "TupleJob":
        width = panel_width(len(reader.samples), reader.coding.packed)
        return cls(reader, indices, target, TuplePlan(len(indices), order, width, first_last))

    def __reduce__(self) -> tuple[object, ...]:
        return TupleJob, (self.reader, self.indices, self.target, self.plan)

    @property
    def paths(self) -> list[Path]:
        return self.reader.paths

    @property
    def design(self) -> Design:
        return self.target.design

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, self.plan.order), np.int64), np.empty(0), np.empty((0, 0)))

    def with_design(self, design: Design) -> "TupleJob":
        return replace(self, target=replace(self.target, design=design))

    def with_noise(self, noise: FeatureReader, count: int) -> "TupleJob":
        target = replace(self.target, max_r2=1.0, coarse=False)
        return self.create(noise, np.arange(count), target, self.plan.order, self.plan.first_last)

    @property
    def tuple_cost(self) -> int:
        """Multiply-adds for one tuple."""
        samples, columns = self.target.basis.shape
        return int(max(samples, 64) * (columns + 2 * self.target.joint))

    def memory(self) -> tuple[int, int]:
        """Bytes needed once, and for each thread."""
        (samples, columns), reader = self.target.basis.shape, self.reader
        packed = reader.coding.packed
        feature = (samples // 4 if packed else 8 * samples) + 8 * columns + 150
        feature += reader.kernel.panel_bytes(self.target, packed)
        panels = min(PANELS_HELD * self.plan.width, len(self.indices) + 64) * feature
        left = max(LEFT_BYTES, BLOCK * self.plan.order * reader.feature_bytes)
        scanning = reader.kernel.scan_bytes(self.target, self.plan.order)
        return panels + 32 * samples * (columns + 3), left + scanning

    def batch_limits(self, workers: int) -> tuple[int, int]:
        even_share = self.plan.tuples * self.tuple_cost // (8 * workers)
        tuples = min(max(even_share, LEAST_WORK), MOST_WORK) // self.tuple_cost
        prefixes = LEFT_BYTES // (self.reader.feature_bytes * (self.plan.order - 1))
        return min(tuples, MOST_TUPLES), prefixes // BLOCK

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        kernel, number = self.reader.kernel, self.plan.panel_of(span[0])
        start, end = self.plan.panel(number)
        prefixes = self.plan.prefixes(span)
        needed, places = np.unique(prefixes.ravel(), return_inverse=True)
        left = self.reader.features(self.indices[needed])
        first_last = np.maximum(prefixes[:, -1] + 1 - start, 0)
        request = Request(places.reshape(prefixes.shape), first_last, keep.top, keep.floor, stop)
        with (
            self._prepared.borrow(0, lambda: kernel.prepare_target(self.target)) as target,
            self._panels.borrow(
                number,
                lambda: kernel.prepare_panel(target, self.reader.features(self.indices[start:end])),
            ) as panel,
        ):
            hits = kernel.scan_tuples(target, left, panel, request)
        members = self.indices[np.column_stack([prefixes[hits.prefix], start + hits.last])]
        best = Best(keep, self.no_rows())
        best.add(Rows(np.sort(members, axis=1), hits.score, np.empty((len(members), 0))))
        return best.rows()
