"""Finds a scan's best rows: straight from the kernels, or from a filter and a refit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import RowCheck, scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.null_model import Tests
from gencorr_cli.nulls.tester import Tester, strength
from gencorr_cli.observer import Advance, ignore_progress
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.cell_job import CellJob
from gencorr_cli.search.tuple_job import OmnibusBound, TupleJob
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.summary import RefitRecord, ScanFindings

# The guess aims at so many times the rows that are wanted, and rests on so many of its own.
SPARE, PILOT_ROWS = 1.4, 1000
SHORTEST_STRIDE = 4
# For a smaller share of the pairs, exact scores take little of the scan's time.
LEAST_SHARE = 2e-4

# What the first scan allows for: the largest ratio over the usual one, and room beyond that.
EXPECTED_SPREAD, SPARE_DEPTH = 1.5, 1.5
FEWEST_CANDIDATES, MOST_FIRST_CANDIDATES = 2000, 2_000_000
DEEPER = 8
PROVED_RATIO = 1 + 1e-6  # but for rounding
# The ratio is trusted once so many rows have shown it, for each row wanted and in all.
SEEN_FOR_EACH, FEWEST_SEEN, FEWEST_SEEN_FOR_ONE = 4, 1000, 128
FLOOR_SPARE, LARGEST_FLOORED_SHARE, SAMPLED_TAIL = 2, 0.05, 0.1
SMALLEST_STEP, STEPS_TO_DOUBLE = 128, 4

ScanJob = VariantJob | TupleJob
KEPT_FOR_EACH_REFIT = 4
DEFAULT_TOP = 1000
SCANNED_ROW_BYTES = 200


def guessed_floor(job: TupleJob, top: int, threads: Threads) -> float:
    """Where a long list of pairs will end, by a scan of every few features.

    A scan that starts from there is spared the exact scores of rows that it would keep only for a
    while. The guess changes no result: if too few rows reach it, the scan is run again without it.
    """
    stride = math.isqrt(int(SPARE * top / PILOT_ROWS))
    all_pairs = job.order == 2 and not job.first_last
    if not all_pairs or stride < SHORTEST_STRIDE or top < LEAST_SHARE * job.plan.tuples:
        return -math.inf
    pilot = replace(job, indices=job.indices[::stride])
    wanted = math.ceil(SPARE * top * pilot.plan.tuples / job.plan.tuples)
    if not 0 < wanted < pilot.plan.tuples:
        return -math.inf
    rows = scan_quietly(pilot, threads, Keep(wanted))
    return float(rows.score.min()) if len(rows) == wanted else -math.inf


def candidate_depth(wanted: int, scanned: int, degrees: int, spread: float, tests: int = 1) -> int:
    """How many of `scanned` rows the filter should keep, if there are no true effects.

    A row may be found by any of so many `tests`.
    """
    from scipy.special import chdtrc, chdtri

    level = chdtri(degrees, min(wanted / max(scanned, 1), 1))
    expected = SPARE_DEPTH * tests * scanned * float(chdtrc(degrees, level / spread))
    depth = min(math.ceil(expected), MOST_FIRST_CANDIDATES)
    return max(depth, FEWEST_CANDIDATES, SEEN_FOR_EACH * wanted)


def candidate_floor(
    sampled: Floats, depth: int, scanned: int, degrees: int, tests: int = 1
) -> float:
    """A filtered score that more than `depth` rows should reach, judged by a sample of joint R2.

    A scan that starts with it is spared most of the rows that it would keep only for a while.
    With several `tests`, the score is the best of so many, each of one degree of freedom.
    """
    from scipy.special import chdtri

    share = FLOOR_SPARE * depth / max(scanned, 1)
    if share > LARGEST_FLOORED_SHARE or len(sampled) < FEWEST_SEEN:
        return -math.inf
    upper = float(np.quantile(sampled, 1 - SAMPLED_TAIL))
    level = chdtri(degrees if tests == 1 else 1, share / tests)
    return upper * float(level / chdtri(degrees, SAMPLED_TAIL))


@dataclass
class Refit:
    """One scan's candidates, and the exact scores of as many as have been needed.

    They are refitted from the top until the next one, raised by the largest ratio of exact to
    filtered score that has been seen, could not enter the list. That is a measured margin, not a
    proof, except where the filter is known to bound the exact score.
    """

    candidates: Rows  # ranked by the filter
    depth: int  # how many the scan was asked for
    floor: float  # and the score below which it kept none
    exact_scores: Callable[[Ints], Floats]
    scan_again: Callable[[int], Rows | None]  # for more; None if they do not fit in memory
    on_filter_scale: Callable[[Floats], Floats] = np.asarray  # of exact scores
    is_bound: bool = False  # whether no exact score can exceed the filter's
    is_close: bool = False  # whether the filter is so close that few beyond the list are tested

    def __post_init__(self) -> None:
        self._advance: Advance = ignore_progress
        self._exact = np.empty(0)
        self._largest_ratio = PROVED_RATIO if self.is_bound else 0.0
        self._margin = math.inf
        self.reached = True

    def _level(self, keep: Keep) -> float:
        """The exact score that a row must reach to enter the list as it stands."""
        scores = self._exact[self._exact >= keep.floor]
        if keep.top and len(scores) >= keep.top:
            return float(np.partition(scores, -keep.top)[-keep.top])
        return keep.floor

    def _refit_down_to(self, count: int) -> None:
        fresh = self.candidates[len(self._exact) : count]
        exact = self.exact_scores(fresh.members)
        comparable = (fresh.score > 0) & ~np.isnan(exact)
        ratios = self.on_filter_scale(exact[comparable]) / fresh.score[comparable]
        self._largest_ratio = max(self._largest_ratio, float(ratios.max(initial=0)))
        self._exact = np.concatenate([self._exact, exact])
        self._advance(len(exact), False)

    def _is_settled(self, keep: Keep) -> bool:
        done = len(self._exact)
        if done == len(self.candidates) < self.depth:
            next_score = self.floor
        else:
            next_score = float(self.candidates.score[min(done, len(self.candidates) - 1)])
        if next_score == -math.inf:
            self._margin = math.inf  # there are no other rows
            return True
        level = float(self.on_filter_scale(np.array([self._level(keep)]))[0])
        self._margin = level / max(next_score, np.finfo(float).tiny)
        return self._margin > self._largest_ratio

    def _deepen(self) -> bool:
        more = self.scan_again(DEEPER * self.depth)
        if more is not None:
            self.candidates = more
            self.depth *= DEEPER
            self.floor = -math.inf
        return more is not None

    def best(self, keep: Keep, advance: Advance = ignore_progress) -> Rows:
        """Ranked by the exact test, which gives them their score."""
        self._advance = advance
        wanted = keep.top or 0
        fewest = FEWEST_SEEN_FOR_ONE if wanted == 1 else max(SEEN_FOR_EACH * wanted, FEWEST_SEEN)
        fewest = min(fewest, max(wanted, FEWEST_SEEN)) if self.is_close else fewest
        self._refit_down_to(min(fewest, wanted + FEWEST_CANDIDATES * SEEN_FOR_EACH))
        while not self._is_settled(keep):
            done = len(self._exact)
            if done == len(self.candidates) and not self._deepen():
                self.reached = False
                break
            self._refit_down_to(done + max(SMALLEST_STEP, done // STEPS_TO_DOUBLE))
        refitted = self.candidates[: len(self._exact)]
        rows = Rows(refitted.members, self._exact, refitted.values)
        return rows[rows.score >= keep.floor].ranked()[: keep.top]

    @property
    def record(self) -> RefitRecord:
        """The margin is the factor by which the next candidate would have to rise to enter."""
        return {
            "candidates": len(self._exact),
            "margin": self._margin if math.isfinite(self._margin) else None,
            "largest_ratio": self._largest_ratio,
            "reached": self.reached,
            "proved": self.is_bound,
        }


def needs_refit(job: ScanJob, tester: Tester) -> bool:
    if isinstance(job, VariantJob) and not job.tester.is_in_kernels:
        return False  # it makes the test itself
    return job.ranks_by_test and (not tester.is_in_kernels or _bounds_omnibus(job))


def _bounds_omnibus(job: ScanJob) -> bool:
    is_of_products = isinstance(job, TupleJob) and not isinstance(job, CellJob)
    return is_of_products and job.method is Method.OMNIBUS


def _test_count(job: ScanJob) -> int:
    """Of which the kernels keep the best: the joint test, and the first axis's and each trait's."""
    return int(job.design.traits.shape[1]) + 2 if _bounds_omnibus(job) else 1


def _scanned(job: ScanJob) -> int:
    return job.plan.work_before(job.plan.blocks)


def scanned_depth(job: ScanJob, tester: Tester, top: int | None) -> int | None:
    """How many rows the kernels must keep, for the best `top` to be found."""
    if not needs_refit(job, tester):
        return top
    degrees, _ = tester.residuals.degrees_of_freedom
    degrees *= tester.hypothesis.width
    is_exact = tester.is_in_kernels or tester.is_in_cells or tester.is_of_counts
    wanted, spread = top or DEFAULT_TOP, 1 if is_exact else EXPECTED_SPREAD
    if _bounds_omnibus(job):
        return candidate_depth(wanted, _scanned(job), 1, spread, _test_count(job))
    return candidate_depth(wanted, _scanned(job), degrees, spread)


def expected_refits(job: ScanJob, tester: Tester, top: int | None) -> int:
    """A guess: the true number depends on how closely the filter follows the exact test."""
    if not needs_refit(job, tester):
        return 0
    return (scanned_depth(job, tester, top) or 0) // max(_test_count(job), KEPT_FOR_EACH_REFIT)


class Search:
    """`job` scans the working residuals of `tester`. A work folder knows it by `name`."""

    def __init__(self, name: str, job: ScanJob, tester: Tester, runtime: Runtime) -> None:
        self._name = name
        self._job = job
        self._tester = tester
        self._runtime = runtime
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
        scanner, job = self._runtime.scanner, self._job
        if not needs_refit(job, self._tester):
            return self._scan(advance, self._name, keep, check)
        depth = scanned_depth(job, self._tester, keep.top) or 0
        floor = -math.inf
        if sampled is not None:
            degrees, _ = self._tester.residuals.degrees_of_freedom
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
                self._refit, on_filter_scale=bound.least_score, is_bound=self._tester.is_in_kernels
            )
        elif self._tester.is_in_cells or self._tester.is_of_counts:
            self._refit = replace(self._refit, is_bound=self._tester.is_in_cells, is_close=True)
        rows = self._refitted(self._refit, keep)
        if check:
            check(len(rows))
        return rows

    def _scan(self, advance: Advance, name: str, keep: Keep, check: RowCheck | None) -> Rows:
        scanner, job = self._runtime.scanner, self._job
        # Saved parts must hold all that a merge can need, so they cannot rest on a guess.
        if keep.top and isinstance(job, TupleJob) and not scanner.saves:
            with self._runtime.log.timed("scan"):
                guess = guessed_floor(job, keep.top, self._runtime.threads)
            if guess > keep.floor:
                rows = scanner.scan_within(advance, name, job, Keep(keep.top, guess), check)
                if len(rows) < keep.top:
                    rows = scanner.scan(name, "Scanning deeper", job, keep, check)
                return rows.ranked()
        return scanner.scan_within(advance, name, job, keep, check).ranked()

    def _exact_scores(self, members: Ints) -> Floats:
        pick = Tests.omnibus if self._job.method is Method.OMNIBUS else strength
        tester = self._tester.searching(_scanned(self._job))
        return tester.picked(members, pick, self._runtime.threads)

    def deeper(self, keep: Keep) -> Rows | None:
        """More ranked rows than before, or None if there is no room for them."""
        return self._refitted(self._refit, keep) if self._refit else self._scan_deeper(keep)

    def _scan_deeper(self, keep: Keep) -> Rows | None:
        if self._runtime.budget.spare() < (keep.top or 0) * SCANNED_ROW_BYTES:
            return None
        if self._runtime.scanner.merging:
            self._runtime.log.notify(
                Code.SHARDS, "The shards kept too few rows, so the merge scans again, deeper."
            )
        with self._runtime.scanner.progress("Scanning deeper", self._job) as advance:
            return self._scan(advance, f"{self._name}-{keep.top}", keep, None)

    def _refitted(self, refit: Refit, keep: Keep) -> Rows:
        with (
            self._runtime.log.timed("refit"),
            self._runtime.log.step("Refitting candidates") as advance,
        ):
            rows = refit.best(keep, advance)
        if not refit.reached:
            raise InputError(
                f"The exact test may rank rows highly that are beyond the filter's best "
                f"{refit.depth:,}, and more do not fit in memory.",
                f"Keep fewer rows with {mention('top')} or a stricter {mention('cutoff')}, or "
                f"raise {mention('memory')}.",
            )
        return rows

    @property
    def findings(self) -> ScanFindings:
        return {"refit": self._refit.record} if self._refit else {}
