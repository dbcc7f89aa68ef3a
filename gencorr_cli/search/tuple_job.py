"""Scores pairs and larger tuples, a block at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.blocks import BLOCK, PANEL_MULTIPLE, Span, TuplePlan, panel_width
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.resources import return_freed_memory
from gencorr_cli.execution.rows import Best, Keep, Rows
from gencorr_cli.execution.threads import SharedCache
from gencorr_cli.kernels.target import Request, Target
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.tails import joint_p, omnibus_log10p

LARGEST_SHARE = 0.01
SCORES = np.geomspace(1e-12, 1, 12_000)

# Multiply-adds in one call: about a tenth of a second, and enough to hide the call's cost.
MOST_WORK, LEAST_WORK = 24 * 10**9, 3 * 10**8
MOST_TUPLES_IN_A_CALL = 16 * 10**6
CALLS_PER_WORKER = 8
PREFIX_BYTES = 8 * MEGABYTE
PANELS_HELD = 2
# The kernels pad fewer samples than this, so fewer cost no less.
FEWEST_COSTED_SAMPLES = 64
FEATURE_OVERHEAD_BYTES = 150
# The prepared target holds each column in several layouts, and three columns of its own.
TARGET_CELL_BYTES, TARGET_OWN_COLUMNS = 32, 3


def joint_weight(design: Design, share: float) -> float:
    """Makes the joint test and a single one equally strict where this share of pairs passes.

    Any weight gives the same result, and this one gives few candidates.
    """
    from scipy.special import betaincinv

    tested, left = design.degrees_of_freedom
    level = min(share, LARGEST_SHARE)
    joint = 1 - betaincinv(left / 2, tested / 2, level)
    single = 1 - betaincinv((left + tested - 1) / 2, 1 / 2, level)
    return float(single / joint)


class OmnibusBound:
    """What the kernels' score of a pair says about its omnibus test.

    They keep the largest of three things: any one trait's R2, the first axis's R2, and the joint R2
    times a weight. So a score bounds every P that the omnibus P is made of.
    """

    def __init__(self, design: Design, weight: float) -> None:
        # A pair whose members are covariates has as many degrees of freedom as a single feature.
        tested, left = design.degrees_of_freedom
        _, joint = joint_p(np.minimum(SCORES / weight, 1), tested, left)
        _, single = joint_p(SCORES, 1, left + tested - 1)
        self._best = np.maximum.accumulate(omnibus_log10p(joint, single, single[:, None]))

    def least_score(self, omnibus: Floats) -> Floats:
        """A pair with a lower score from the kernels cannot reach this -log10 P."""
        places = np.searchsorted(self._best, np.nan_to_num(omnibus)) - 1
        return np.where(places >= 0, SCORES[places], 0)


@dataclass(frozen=True)
class TupleJob:
    """Its target holds a null model's working residuals, and nothing else of the model."""

    reader: FeatureReader
    indices: Ints  # the features, those that every tuple must touch coming last
    target: Target
    order: int = 2
    first_last: int = 0  # the place in `indices` from which a tuple's last member is taken
    _prepared: SharedCache[object] = field(init=False, default_factory=lambda: SharedCache(1))
    _panels: SharedCache[object] = field(
        init=False, default_factory=lambda: SharedCache(PANELS_HELD)
    )

    def __reduce__(self) -> tuple[object, ...]:
        return TupleJob, (self.reader, self.indices, self.target, self.order, self.first_last)

    @cached_property
    def plan(self) -> TuplePlan:
        width = panel_width(len(self.reader.samples), self.reader.coding.packed)
        return TuplePlan(len(self.indices), self.order, width, self.first_last)

    @property
    def paths(self) -> list[Path]:
        return self.reader.paths

    @property
    def design(self) -> Design:
        return self.target.design

    @property
    def ranks_by_test(self) -> bool:
        return self.target.joint

    @property
    def method(self) -> Method:
        if self.target.directions is not None:
            return Method.OMNIBUS
        return Method.JOINT if self.target.joint else Method.GENCORR

    @property
    def of_products(self) -> "TupleJob":
        """The scan of the same tuples by the product of their counts."""
        return self

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, self.order), np.int64), np.empty(0), np.empty((0, 0)))

    def with_residuals_of(self, tester: Tester) -> "TupleJob":
        directions = None if self.target.directions is None else tester.directions
        target = replace(self.target, design=tester.residuals, directions=directions)
        return replace(self, target=target)

    def with_noise(self, noise: FeatureReader) -> "TupleJob":
        """The same scan of as many features, read from `noise`."""
        target = replace(self.target, max_r2=1.0, coarse=False)
        return replace(self, reader=noise, indices=np.arange(len(self.indices)), target=target)

    def release_panels(self) -> None:
        self._panels.clear()
        self._prepared.clear()

    @property
    def tuple_cost(self) -> int:
        """Multiply-adds for one tuple."""
        samples, columns = self.target.basis.shape
        if self.target.joint:
            columns += 2  # the sums that take the main effects out
        return int(max(samples, FEWEST_COSTED_SAMPLES) * columns)

    def memory(self) -> Need:
        samples, columns = self.target.basis.shape
        kernel = self.reader.kernel
        packed = self.reader.coding.packed
        feature_bytes = samples // 4 if packed else 8 * samples
        feature_bytes += 8 * columns + FEATURE_OVERHEAD_BYTES
        feature_bytes += kernel.panel_bytes(self.target, packed)
        features_held = min(PANELS_HELD * self.plan.width, len(self.indices) + PANEL_MULTIPLE)
        target_bytes = TARGET_CELL_BYTES * samples * (columns + TARGET_OWN_COLUMNS)
        prefix_bytes = max(PREFIX_BYTES, BLOCK * self.order * self.reader.feature_bytes)
        return Need(
            fixed=features_held * feature_bytes + target_bytes,
            per_thread=prefix_bytes + kernel.scan_bytes(self.target, self.order),
        )

    def batch_limits(self, workers: int) -> tuple[int, int]:
        even_share = self.plan.tuples * self.tuple_cost // (CALLS_PER_WORKER * workers)
        tuples = min(max(even_share, LEAST_WORK), MOST_WORK) // self.tuple_cost
        prefixes = PREFIX_BYTES // (self.reader.feature_bytes * (self.order - 1))
        return min(tuples, MOST_TUPLES_IN_A_CALL), prefixes // BLOCK

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        kernel = self.reader.kernel
        panel_number = self.plan.panel_of(span[0])
        start, end = self.plan.panel(panel_number)
        prefixes = self.plan.prefixes(span)
        needed, places = np.unique(prefixes.ravel(), return_inverse=True)
        left = self.reader.features(self.indices[needed])
        first_last = np.maximum(prefixes[:, -1] + 1 - start, 0)
        request = Request(places.reshape(prefixes.shape), first_last, keep.top, keep.floor, stop)

        def make_panel() -> object:
            if panel_number:
                return_freed_memory()
            return kernel.prepare_panel(target, self.reader.features(self.indices[start:end]))

        with (
            self._prepared.borrow(
                0, lambda: kernel.prepare_target(self.target, self.order)
            ) as target,
            self._panels.borrow(panel_number, make_panel) as panel,
        ):
            hits = kernel.scan_tuples(target, left, panel, request)
        members = self.indices[np.column_stack([prefixes[hits.prefix], start + hits.last])]
        best = Best(keep, self.no_rows())
        best.add(Rows(np.sort(members, axis=1), hits.score, np.empty((len(members), 0))))
        return best.rows()
