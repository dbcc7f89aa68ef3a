"""Scores pairs by the test with dominance, a block at a time."""

import math
from dataclasses import dataclass, field, fields, replace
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
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.tuple_job import FEWEST_COSTED_SAMPLES, PANELS_HELD, PREFIX_BYTES, TupleJob
from gencorr_cli.stats.likelihood_ratio import ratios_in_tables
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
    classes: dict[int, Floats] = field(default_factory=dict)  # as the tester has them
    singles: Floats | None = None  # the tester's directions, if a binary trait is one of several

    @classmethod
    def of(cls, products: TupleJob, tester: Tester, min_cell: int) -> "CellJob":
        """The scan of the same pairs, whose target has the tester's residuals."""
        is_one_of_several = tester.classes and tester.residuals.traits.shape[1] > 1
        singles = tester.directions if is_one_of_several else None
        pairs = products.reader, products.indices, products.target, 2, products.first_last
        return cls(*pairs, min_cell, tester.classes, singles)

    def __reduce__(self) -> tuple[object, ...]:
        return CellJob, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def with_residuals_of(self, tester: Tester) -> "CellJob":
        return CellJob.of(self.of_products.with_residuals_of(tester), tester, self.min_cell)

    @property
    def of_products(self) -> TupleJob:
        return TupleJob(self.reader, self.indices, self.target, self.order, self.first_last)

    def with_noise(self, noise: FeatureReader) -> "CellJob":
        target = replace(self.target, max_r2=1.0)
        return replace(self, reader=noise, indices=np.arange(len(self.indices)), target=target)

    @cached_property
    def _cells(self) -> CellTarget:
        """Of each binary trait, it counts the samples that have it and then the cases."""
        target = self.target
        choices = target.directions, self.singles, np.empty((0, target.traits))
        directions = next(each for each in choices if each is not None)
        marks = [mark for each in self.classes.values() for mark in (each >= 0, each > 0)]
        counted = np.array(marks, np.float64).reshape(-1, self.design.samples).T
        return CellTarget(target.design, target.max_r2, self.min_cell, directions, counted)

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
        limits = np.full((2, len(RANKS)), np.inf)
        if floor > 0:
            wanted = np.full(len(RANKS), floor)
            logs = [log_lambda_at(wanted, count, RANKS, left) for count in (traits, 1)]
            limits = np.exp(np.nan_to_num(logs) / ROUNDING_ALLOWANCE)
        if self.method is not Method.OMNIBUS:
            limits[1] = -np.inf
        return limits

    def _by_likelihood(self, logs: Floats, counts: Floats) -> Floats:
        """The logarithms of lambda, with each binary trait's part shrunk as its own test will be.

        Otherwise the best pairs of rare cases would be those whose small cells overstate them.
        """
        tables = np.ascontiguousarray(counts.T).reshape(len(self.classes), 2, 3, 3, len(counts))
        shrunk = logs.copy()
        for (place, classes), (trials, cases) in zip(self.classes.items(), tables, strict=True):
            is_filled = trials >= self.min_cell
            share = float(np.nanmean(classes))
            ratios = ratios_in_tables(trials * is_filled, cases * is_filled, share)
            if self.singles is None:
                return np.asarray(logs * ratios[:, None])
            shrunk[:, 1 + place] *= ratios
            shrunk[:, 0] -= logs[:, 1 + place] * (1 - ratios)
        shrunk[:, 0] = np.minimum(shrunk[:, 0], shrunk[:, 1:-1].min(axis=1))
        shrunk[:, -1] *= shrunk[:, 0] / np.minimum(logs[:, 0], -cells.LEAST_LEFT)
        return shrunk

    def _scores(self, hits: Floats) -> Floats:
        rank = hits[:, [cells.RANK]].astype(np.int64)
        left = sum(self.design.degrees_of_freedom) - hits[:, [cells.ADJUSTED]] - rank
        lambdas, counts = np.split(hits, [cells.LAMBDA, self._cells.first_count], axis=1)[1:]
        logs = ROUNDING_ALLOWANCE * np.log(lambdas.clip(cells.LEAST_LEFT, 1))
        if self.classes:
            logs = self._by_likelihood(logs, counts)
        _, joint = wilks_p(logs[:, :1], self._cells.traits, rank, left)
        if self.method is not Method.OMNIBUS:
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
