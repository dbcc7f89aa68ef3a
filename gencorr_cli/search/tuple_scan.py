"""A scan of pairs or larger tuples: its plan, and what it finds."""

import math
import time
from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.blocks import work_in
from gencorr_cli.execution.estimate import probe_seconds
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import batches
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import RowCheck
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Members
from gencorr_cli.kernels.target import Target
from gencorr_cli.messages import HOUR, duration, megabytes, mention, tuple_word
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester, joint_log10p, strength
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.cell_job import CellJob
from gencorr_cli.search.cutoffs import PCutoff, Threshold
from gencorr_cli.search.inflation import inflation_pairs, sample_pairs
from gencorr_cli.search.plan import ALWAYS_SOLVED, Found, ScanPlan, ScanRequest, Seconds
from gencorr_cli.search.refine import (
    DEFAULT_TOP,
    SCANNED_ROW_BYTES,
    Search,
    expected_refits,
    scanned_depth,
)
from gencorr_cli.search.selection import lenient_level
from gencorr_cli.search.significance import least_strength
from gencorr_cli.search.tuple_job import TupleJob, joint_weight
from gencorr_cli.search.tuple_space import NARROWING, TupleSpace
from gencorr_cli.stats.rowwise import row_products
from gencorr_cli.stats.scores import signal

LONG_SECONDS = HOUR
# Below this many multiply-adds no kernel takes an hour, so no probe is needed.
SURELY_SHORT = 3 * 10**13
WRITTEN_ROW_BYTES, WRITTEN_MEMBER_BYTES, WRITTEN_TRAIT_BYTES = 400, 120, 32
# A coarse filter pays when at most this share of the tuples is wanted, and while its
# tables stay in the cache.
COARSE_SHARE, COARSE_SAMPLES = 5e-5, 4000
# Rows scanned for each clump wanted, at the least, and how much deeper each retry goes.
CLUMP_DEPTH, LEAST_CLUMP_DEPTH, DEEPER = 100, 20_000, 8
# Rows that must each be refitted are asked for more sparingly, since more need no new scan.
REFITTED_CLUMP_DEPTH, LEAST_REFITTED_DEPTH, REFITTED_DEEPER = 8, 250, 2
# As measured on real mice: exact scores for each row that the kernels keep, and for each that is
# clumped or chosen among, what that costs in the same unit.
SCORED_FOR_EACH, SELECTED_FOR_EACH = 5, 3
PROBED_SCORES = 20_000
SIGNAL_CELLS = 1 << 19


def require_tuple_method(method: Method) -> None:
    if method.is_rival:
        raise InputError(
            f"{mention('method', method)} only ranks single features.",
            "Use gencorr, joint or omnibus.",
        )


def _signals(rows: Ints, job: TupleJob, threads: Threads) -> Floats:
    """GenCorr's SIGNAL of tuples that a scan by another score has found."""
    design = job.design

    def of_chunk(chunk: Ints) -> Floats:
        product = Members(job.reader, chunk).in_scan_order.prod(axis=1)
        return signal(row_products(product, design.trait_rows.T) / design.samples, job.target.norm)

    parts = threads.map(of_chunk, chunked(rows, SIGNAL_CELLS // design.samples + 1))
    return np.concatenate([np.empty(0), *parts])


def _seconds_a_score(job: TupleJob, threads: Threads) -> float:
    features = max(job.order, int((2 * PROBED_SCORES) ** (1 / job.order)))
    part = replace(job, indices=job.indices[:features], first_last=0)
    span = next(batches(part, [(0, part.plan.blocks)], 1))
    began = time.perf_counter()
    part.run(span, Keep(), threads.stop)
    return (time.perf_counter() - began) / max(work_in(part.plan, span), 1) / threads.count


def _seconds_a_test(job: TupleJob, tester: Tester, threads: Threads) -> float:
    count = min(threads.count * tester.rows_at_once, job.plan.tuples)
    places = np.linspace(0, len(job.indices) - 1, count * job.order).astype(np.int64)
    rows = job.indices[places].reshape(job.order, count).T
    tester.picked(rows[:1], strength, None)  # loads what the tests need
    began = time.perf_counter()
    tester.picked(rows, strength, threads)
    return (time.perf_counter() - began) / count


class TupleScanPlan(ScanPlan):
    def __init__(
        self, request: ScanRequest, tester: Tester, space: TupleSpace, runtime: Runtime
    ) -> None:
        method, rule = request.ranking.method, request.cutoff.rule
        ranks_afresh = bool(rule and rule.is_on_p) and not method.is_test
        method = Method.JOINT if ranks_afresh else method
        self.is_refitted = method is Method.OMNIBUS or (method.is_test and not tester.is_in_kernels)
        # How many rows the search gives. To be ranked afresh, every row that passes is needed.
        self.depth = None if ranks_afresh else self._depth(request, tester)

        is_selective = (self.depth or 1) <= COARSE_SHARE * space.count
        is_small = tester.residuals.samples <= COARSE_SAMPLES
        target = Target(
            tester.residuals,
            request.ranking.power,
            method.is_test,
            space.max_r2,
            coarse=space.complete_calls and is_selective and is_small and not self.is_refitted,
            complete_calls=space.complete_calls,
        )
        if method is Method.OMNIBUS:
            weight = joint_weight(tester.residuals, (self.depth or 1) / max(space.count, 1))
            target = replace(target, directions=tester.directions, joint_weight=weight)
        self.job = TupleJob(tester.reader, space.indices, target, space.order, space.first_last)
        if min_cell := tester.hypothesis.min_cell:
            self.job = CellJob.of(self.job, tester, min_cell)
        super().__init__("tuples", request, tester, self.job, runtime)

    def _depth(self, request: ScanRequest, tester: Tester) -> int | None:
        depth = request.top
        if depth and request.regroups and self.is_refitted:
            depth = max(REFITTED_CLUMP_DEPTH * depth, LEAST_REFITTED_DEPTH)
        elif depth and request.regroups:
            depth = max(CLUMP_DEPTH * depth, LEAST_CLUMP_DEPTH)
        if depth and self.is_refitted and tester.is_approximate:
            depth += ALWAYS_SOLVED  # solving may lift some from below
        return depth

    @property
    def _kept_by_kernels(self) -> int:
        return min(scanned_depth(self.job, self.tester, self.depth) or 0, self.job.plan.tuples)

    @property
    def _written(self) -> int:
        return min(self.request.top or 0, self.job.plan.tuples)

    @property
    def _written_row_bytes(self) -> int:
        traits: int = self.job.design.traits.shape[1]
        members = WRITTEN_MEMBER_BYTES * self.job.order
        return WRITTEN_ROW_BYTES + members + WRITTEN_TRAIT_BYTES * traits

    @property
    def need(self) -> Need:
        need = self.job.memory()
        rows = self._kept_by_kernels * SCANNED_ROW_BYTES + self._written * self._written_row_bytes
        return Need(need.fixed + rows, need.per_thread + self.tester.thread_bytes)

    def reserve(self) -> None:
        if self.job.ranks_by_test and not self.tester.can_test():
            raise InputError(
                f"{self.job.design.samples} samples are too few for a joint test of pairs.",
                f"Use fewer traits or covariates, or {mention('method', 'gencorr')}.",
            )
        self.cutoff.check(self.runtime.budget)
        self.runtime.budget.reserve(
            self.need, "This scan", f"keep fewer rows with {mention('top')}"
        )

    @property
    def _passes(self) -> int:
        return 1 + len(self.null_jobs)

    def _listing_seconds(self) -> float:
        """What the list costs, beside the filter that sees every tuple."""
        job, tester, threads = self.job, self.tester, self.runtime.threads
        tuples, kept = job.plan.tuples, self._kept_by_kernels
        scores = min(SCORED_FOR_EACH * kept, tuples)
        if self.depth != self.request.top:
            scores += SELECTED_FOR_EACH * kept
        tests = self._written + min(expected_refits(job, tester, self.depth), tuples)
        if not tester.is_in_kernels:
            tests += min(inflation_pairs(tester), tuples)
        return scores * _seconds_a_score(job, threads) + tests * _seconds_a_test(
            job, tester, threads
        )

    def seconds(self) -> Seconds:
        scanning = self._passes * probe_seconds(self.job, self.runtime.threads)
        return Seconds(scanning, self._listing_seconds())

    def _announce_if_long(self) -> None:
        job, shard = self.job, self.runtime.scanner.shard
        passes = self._passes / (shard.count if shard else 1)
        if passes * job.plan.tuples * job.tuple_cost < SURELY_SHORT:
            return
        seconds = passes * probe_seconds(job, self.runtime.threads)
        if seconds > LONG_SECONDS:
            self.runtime.log.notify(
                Code.LONG_SCAN,
                f"This scan of {job.plan.tuples:,} {tuple_word(job.order)}s takes about "
                f"{duration(seconds)} from its start. {NARROWING}, or split it with "
                f"{mention('shard', 'K/N')} and {mention('work_dir')}; {mention('dry_run')} "
                f"{mention('walltime')} says into how many.",
            )

    def _row_limit(self) -> RowCheck:
        """For a scan that only a cutoff limits: stops it before its rows outgrow the memory."""
        budget = self.runtime.budget
        row_bytes = SCANNED_ROW_BYTES + self._written_row_bytes
        most_rows = int(max(budget.spare_beside(self.need) // row_bytes, DEFAULT_TOP))

        def check(rows: int) -> None:
            if rows > most_rows:
                raise InputError(
                    f"{mention('cutoff', self.request.cutoff.cutoff)} keeps more rows than the "
                    f"{most_rows:,} that fit in {megabytes(budget.cap)} of memory.",
                    f"Use a stricter cutoff, limit the rows with {mention('top')}, or raise "
                    f"{mention('memory')}.",
                )

        return check

    def _keep(self, threshold: Threshold) -> Keep:
        keep = self.cutoff.keep(threshold, self.depth)
        if not isinstance(self.cutoff, PCutoff):
            return keep
        level = lenient_level(self.cutoff.level(self.job.plan.tuples), self.tester)
        if self.job.method is Method.OMNIBUS:
            return Keep(keep.top, -math.log10(level))
        return Keep(keep.top, least_strength(level, self.tester))

    def _sampled_scores(self) -> Floats:
        runtime = self.runtime
        rng = runtime.random.stream("inflation")
        (scores,) = runtime.workspace.shared(
            "sampled-pairs", lambda: [sample_pairs(self.job, rng, runtime.threads).score]
        )
        return scores

    def run(self) -> "FoundTuples":
        """A shard finds only its own share."""
        job, scanner = self.job, self.runtime.scanner
        self.begin()
        if scanner.scans_here:
            self._announce_if_long()
        threshold = self.cutoff.threshold(self.nulls)
        keep = self._keep(threshold)
        check = None if keep.top else self._row_limit()
        has_r2 = self.is_refitted and not isinstance(job, CellJob)
        sampled = self._sampled_scores() if has_r2 else None
        search = Search(self.name, job, self.tester, self.runtime)
        with scanner.progress(f"Scanning {tuple_word(job.order)}s", job) as advance:
            rows = search.first(keep, advance, check, sampled)
        job.release_panels()
        return FoundTuples(self, search, rows, keep, threshold)


class FoundTuples(Found):
    """`keep` is what the search was asked for."""

    def __init__(
        self, plan: TupleScanPlan, search: Search, rows: Rows, keep: Keep, threshold: Threshold
    ) -> None:
        self.search = search
        self.tester = plan.tester
        self.threshold = threshold
        self.tests = plan.job.plan.tuples
        self._plan = plan
        self._rows = rows
        self._keep = keep
        self._method = plan.job.method  # of the rows' scores
        self._threads = plan.runtime.threads
        # Otherwise the cutoff has said how deep to look.
        self._is_extendable = bool(keep.top and keep.top == plan.depth)

    @property
    def rows(self) -> Rows:
        return self._rows

    def ranked(self) -> Rows:
        return self._rows[np.argsort(-self._rows.score, kind="stable")]

    @property
    def has_p(self) -> bool:
        return self._method.is_test

    def log10p(self, rows: Rows) -> Floats:
        if self._method is Method.OMNIBUS:
            return rows.score
        if self._method is Method.JOINT:
            return self.tester.p_values(rows.score)[1]
        return self.tester.picked(rows.members, joint_log10p, self._threads)

    def rescore(self, rows: Rows, solved: Ints, log10p: Floats) -> None:
        if self._method is Method.OMNIBUS:
            rows.score[solved] = log10p[solved]
        elif self._method is Method.JOINT:
            strengths = self.tester.picked(rows.members[solved], strength, self._threads)
            rows.score[solved] = np.nan_to_num(strengths)

    def as_asked(self, rows: Rows) -> Rows:
        scanned_by, self._method = self._method, self._plan.request.ranking.method
        if scanned_by is self._method or not len(rows):
            return rows
        return replace(rows, score=_signals(rows.members, self._plan.job, self._threads)).ranked()

    @property
    def can_go_deeper(self) -> bool:
        return self._is_extendable

    def deeper(self, rows: Rows) -> Rows | None:
        depth = self._keep.top
        if not (self._is_extendable and depth) or len(rows) < depth:
            return None
        factor = REFITTED_DEEPER if self._plan.is_refitted else DEEPER
        self._keep = Keep(factor * depth, self._keep.floor)
        more = self.search.deeper(self._keep)
        if more is None:
            self._plan.runtime.log.notify(
                Code.FEWER_ROWS,
                f"The best {len(rows):,} rows hold too few distinct loci, and more do not fit in "
                f"{mention('memory')}.",
            )
        return more
