"""Finds a scan's best rows: straight from the kernels, or from a filter and a refit."""

import math
from dataclasses import dataclass, replace

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog, Summary
from gencorr_cli.execution.memory import MemoryBudget
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.scanner import RowCheck, Scanner
from gencorr_cli.execution.threads import Threads
from gencorr_cli.models.protocol import ExactTests, NullModel
from gencorr_cli.observer import Advance
from gencorr_cli.scans.exact_tests import exact_scores, joint_r2
from gencorr_cli.scans.omnibus_filter import OmnibusBound
from gencorr_cli.scans.pilot import guessed_floor
from gencorr_cli.scans.tuple_job import TupleJob
from gencorr_cli.scans.tuple_scan import DEFAULT_TOP, SCANNED_ROW_BYTES
from gencorr_cli.scans.variant_job import VariantJob
from gencorr_cli.selection.refit import EXPECTED_SPREAD, Refit, candidate_depth, candidate_floor

ScanJob = VariantJob | TupleJob
KEPT_FOR_EACH_REFIT = 4


@dataclass(frozen=True)
class Searcher:
    """What every search runs on."""

    scanner: Scanner
    budget: MemoryBudget
    threads: Threads
    log: RunLog


def needs_refit(job: ScanJob, model: NullModel) -> bool:
    return job.ranks_by_test and (not model.is_linear or _bounds_omnibus(job))


def _bounds_omnibus(job: ScanJob) -> bool:
    return isinstance(job, TupleJob) and job.method == "omnibus"


def _test_count(job: ScanJob) -> int:
    """Of which the kernels keep the best: the joint test, and the first axis's and each trait's."""
    return int(job.design.traits.shape[1]) + 2 if _bounds_omnibus(job) else 1


def _scanned(job: ScanJob) -> int:
    return job.plan.work_before(job.plan.blocks)


def scanned_depth(job: ScanJob, model: NullModel, top: int | None) -> int | None:
    """How many rows the kernels must keep, for the best `top` to be found."""
    if not needs_refit(job, model):
        return top
    degrees, _ = model.residuals.degrees_of_freedom
    wanted, spread = top or DEFAULT_TOP, 1 if model.is_linear else EXPECTED_SPREAD
    if _bounds_omnibus(job):
        return candidate_depth(wanted, _scanned(job), 1, spread, _test_count(job))
    return candidate_depth(wanted, _scanned(job), degrees, spread)


def expected_refits(job: ScanJob, model: NullModel, top: int | None) -> int:
    """A guess: the true number depends on how closely the filter follows the exact test."""
    if not needs_refit(job, model):
        return 0
    return (scanned_depth(job, model, top) or 0) // max(_test_count(job), KEPT_FOR_EACH_REFIT)


class Search:
    """`job` scans the working residuals of `model`. A work folder knows it by `name`."""

    def __init__(self, name: str, job: ScanJob, model: NullModel, searcher: Searcher) -> None:
        self._name = name
        self._job = job
        self._model = model
        self._on = searcher
        self._refit: Refit | None = None

    def first(
        self,
        keep: Keep,
        advance: Advance,
        check: RowCheck | None = None,
        sampled: Floats | None = None,
    ) -> Rows:
        """Ranked. A shard cannot refit, since it sees a part of the candidates; it gets no rows.

        `sampled` are the filter's joint R2 of some random rows, which speed up a long list.
        """
        scanner, job = self._on.scanner, self._job
        if not needs_refit(job, self._model):
            return self._scan(advance, self._name, keep, check)
        depth = scanned_depth(job, self._model, keep.top) or 0
        floor = -math.inf
        if sampled is not None:
            degrees, _ = self._model.residuals.degrees_of_freedom
            floor = candidate_floor(sampled, depth, _scanned(job), degrees, _test_count(job))
        candidates = scanner.scan_within(advance, self._name, job, Keep(depth, floor)).ranked()
        if scanner.shard:
            return job.no_rows()
        self._refit = Refit(
            candidates, depth, floor, self._exact_scores, lambda more: self._scan_deeper(Keep(more))
        )
        if isinstance(job, TupleJob) and _bounds_omnibus(job):
            bound = OmnibusBound(job.design, job.target.joint_weight)
            self._refit = replace(
                self._refit, on_filter_scale=bound.least_score, is_bound=self._model.is_linear
            )
        rows = self._refitted(self._refit, keep)
        if check:
            check(len(rows))
        return rows

    def _scan(self, advance: Advance, name: str, keep: Keep, check: RowCheck | None) -> Rows:
        scanner, job = self._on.scanner, self._job
        # Saved parts must hold all that a merge can need, so they cannot rest on a guess.
        if keep.top and isinstance(job, TupleJob) and not scanner.saves:
            with self._on.log.timed("scan"):
                guess = guessed_floor(job, keep.top, self._on.threads)
            if guess > keep.floor:
                rows = scanner.scan_within(advance, name, job, Keep(keep.top, guess), check)
                if len(rows) < keep.top:
                    rows = scanner.scan(name, "Scanning deeper", job, keep, check)
                return rows.ranked()
        return scanner.scan_within(advance, name, job, keep, check).ranked()

    def _exact_scores(self, members: Ints) -> Floats:
        pick = ExactTests.omnibus if self._job.method == "omnibus" else joint_r2
        return exact_scores(members, self._job.reader, self._model, pick, self._on.threads)

    def deeper(self, keep: Keep) -> Rows | None:
        """More ranked rows than before, or None if there is no room for them."""
        return self._refitted(self._refit, keep) if self._refit else self._scan_deeper(keep)

    def _scan_deeper(self, keep: Keep) -> Rows | None:
        if self._on.budget.spare() < (keep.top or 0) * SCANNED_ROW_BYTES:
            return None
        if self._on.scanner.merging:
            self._on.log.notify("The shards kept too few rows, so the merge scans again, deeper.")
        with self._on.scanner.progress("Scanning deeper", self._job) as advance:
            return self._scan(advance, f"{self._name}-{keep.top}", keep, None)

    def _refitted(self, refit: Refit, keep: Keep) -> Rows:
        with self._on.log.timed("refit"), self._on.log.step("Refitting candidates") as advance:
            rows = refit.best(keep, advance)
        if not refit.reached:
            raise InputError(
                f"The exact test may rank rows highly that are beyond the filter's best "
                f"{refit.depth:,}, and more do not fit in memory.",
                "Keep fewer rows with --top or a stricter --cutoff, or raise --memory.",
            )
        return rows

    @property
    def findings(self) -> Summary:
        return {"refit": self._refit.findings} if self._refit else {}
