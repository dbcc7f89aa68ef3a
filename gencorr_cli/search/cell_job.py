"""Scores pairs by the test with dominance, a block at a time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.blocks import BLOCK, PANEL_MULTIPLE, Span
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Best, Keep, Rows
from gencorr_cli.kernels import cells
from gencorr_cli.kernels.cells import CellRequest, CellTarget
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.search.tuple_job import FEWEST_COSTED_SAMPLES, PANELS_HELD, PREFIX_BYTES, TupleJob
from gencorr_cli.stats.tails import omnibus_log10p
from gencorr_cli.stats.wilks import log_lambda_at, wilks_p

# The native kernel rounds the traits. Raising its statistics by this keeps them above the exact.
ROUNDING_ALLOWANCE = 1.001
# Each call of the kernel takes twice the left variants of the last, and a floor that has risen.
MOST_LEFT, MOST_LEFT_CELLS = 256, 1 << 20
# A panel holds up to two bytes for each call, and for each column a variant's margins and loadings.
PANEL_CALL_BYTES, PANEL_COLUMN_BYTES, SCAN_COLUMN_BYTES = 2, 64, 20_000
WORKING_BYTES = 64 * MEGABYTE
RANKS = np.arange(1, cells.CONTRASTS + 1)


@dataclass(frozen=True)
class CellJob(TupleJob):
    """A row's score is its -log10 P against the working residuals, or just above that."""

    min_cell: int = 1

    def __reduce__(self) -> tuple[object, ...]:
        _, arguments = super().__reduce__()
        assert isinstance(arguments, tuple)
        return CellJob, (*arguments, self.min_cell)

    @property
    def of_products(self) -> TupleJob:
        return TupleJob(self.reader, self.indices, self.target, self.order, self.first_last)

    def with_noise(self, noise: FeatureReader) -> "CellJob":
        target = replace(self.target, max_r2=1.0)
        return replace(self, reader=noise, indices=np.arange(len(self.indices)), target=target)

    @cached_property
    def _cells(self) -> CellTarget:
        target, directions = self.target, self.target.directions
        if directions is None:
            directions = np.empty((0, target.traits))
        return CellTarget(target.design, target.max_r2, self.min_cell, directions)

    @property
    def tuple_cost(self) -> int:
        samples, columns = self._cells.columns.shape
        return int(max(samples, FEWEST_COSTED_SAMPLES) * max(columns, cells.CONTRASTS))

    def memory(self) -> Need:
        samples, columns = self._cells.columns.shape
        feature_bytes = PANEL_CALL_BYTES * samples + PANEL_COLUMN_BYTES * (columns + 2)
        features_held = min(PANELS_HELD * self.plan.width, len(self.indices) + PANEL_MULTIPLE)
        return Need(
            fixed=features_held * feature_bytes + PANELS_HELD * 32 * samples * (columns + 2),
            per_thread=PREFIX_BYTES + WORKING_BYTES + SCAN_COLUMN_BYTES * columns,
        )

    def _calls(self, places: Ints) -> Bytes:
        calls = self.reader.likeliest.features(self.indices[places]).calls
        assert calls is not None
        return calls

    def _limits(self, floor: float) -> Floats:
        """With no main effect adjusted for, which gives a lambda its smallest P."""
        traits, left = self._cells.traits, sum(self.design.degrees_of_freedom) - RANKS
        wanted = np.full(len(RANKS), floor)
        logs = [log_lambda_at(wanted, count, RANKS, left) for count in (traits, 1)]
        return (
            np.exp(np.nan_to_num(logs) / ROUNDING_ALLOWANCE) if floor > 0 else np.full((2, 4), 2.0)
        )

    def _scores(self, hits: Floats) -> Floats:
        rank = hits[:, [cells.RANK]].astype(np.int64)
        left = sum(self.design.degrees_of_freedom) - hits[:, [cells.ADJUSTED]] - rank
        logs = ROUNDING_ALLOWANCE * np.log(hits[:, cells.LAMBDA :].clip(cells.LEAST_LEFT, 1))
        _, joint = wilks_p(logs[:, :1], self._cells.traits, rank, left)
        if self.target.directions is None:
            return joint[:, 0]
        _, singles = wilks_p(logs[:, 1:], 1, rank, left)
        return omnibus_log10p(joint[:, 0], singles[:, -1], singles[:, :-1])

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        kernel = self.reader.kernel
        panel_number = self.plan.panel_of(span[0])
        start, end = self.plan.panel(panel_number)
        (lefts,) = self.plan.prefixes(span).T
        most = max(min(MOST_LEFT, MOST_LEFT_CELLS // self.design.samples), 1)
        count = most if keep.floor > -math.inf else min(BLOCK, most)
        best = Best(keep, self.no_rows())

        def make_panel() -> object:
            return kernel.prepare_cells(self._cells, self._calls(np.arange(start, end)))

        with self._panels.borrow(panel_number, make_panel) as panel:
            while len(lefts) and not stop[0]:
                some, lefts = lefts[:count], lefts[count:]
                request = CellRequest(
                    np.maximum(some + 1 - start, 0), self._limits(best.keep.floor)
                )
                hits = kernel.scan_cells(self._cells, self._calls(some), panel, request)
                left, right = hits[:, [cells.LEFT, cells.RIGHT]].astype(np.int64).T
                members = np.sort(
                    self.indices[np.column_stack([some[left], start + right])], axis=1
                )
                rows = Rows(members, self._scores(hits), np.empty((len(hits), 0)))
                best.add(rows[~np.isnan(rows.score)])
                count = min(2 * count, most)
        return best.rows()
