"""Forward selection: the best row becomes a covariate, and the others are tested again.

--independent uses it to keep one row for each signal. It tests the candidates in the order of their
last scores, until the next could not beat the best so far.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester, deciding_log10p
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.variant_job import VariantJob, best_first

# Each step tests so many cells again, at the least; a kinship makes a cell so much dearer.
CELLS_A_STEP, KINSHIP_COST, FEWEST_ROWS = 2_000_000, 8, 32
# A covariate that explains much raises all other scores. This quantile of the rises allows for it.
USUAL_RISE = 0.75
# The chosen rows and the covariates may use up this share of the samples.
MOST_COLUMNS_A_SAMPLE = 0.5
SOLVED_COLUMNS = 4  # of the best row's rivals, since a pass takes several for the price of one
UNKNOWN = 1e300  # a score that puts its row first in line to be tested


@dataclass(frozen=True)
class Step:
    row: Ints
    log10p: float  # given the rows before it


def forward_steps(
    tester: Tester, most: int, choose: Callable[[Tester, int], Step | None]
) -> Iterator[Step]:
    """`choose` is told how many rows the tester is given. It returns the next, or None to stop."""
    step = None
    for chosen in range(most):
        tester = tester.given(step.row) if step else tester
        step = choose(tester, chosen)
        if step is None:
            return
        yield step


@dataclass(frozen=True)
class Candidates:
    members: Ints
    log10p: Floats  # of each alone; -inf where it has no test
    beyond: float = -math.inf  # no row outside them has a higher one


def _places_in(members: Ints, among: Ints) -> Ints:
    """Each row's place among the others, or -1."""
    places = {tuple(row): place for place, row in enumerate(among.tolist())}
    return np.array([places.get(tuple(row), -1) for row in members.tolist()], np.int64)


def _batch(tester: Tester) -> int:
    cells = tester.residuals.samples * len(tester.hypothesis.columns)
    cost = cells * (KINSHIP_COST if tester.cost.matrices else 1)
    return max(CELLS_A_STEP // cost, FEWEST_ROWS)


def _has_room(tester: Tester) -> bool:
    design = tester.residuals
    in_use = design.covariates.shape[1] + len(tester.hypothesis.columns)
    return tester.can_test() and in_use <= MOST_COLUMNS_A_SAMPLE * design.samples


class IndependentSignals:
    """`more` gives a longer list of candidates, when a row beyond them might be next."""

    def __init__(
        self,
        candidates: Candidates,
        more: Callable[[], Candidates | None],
        method: Method,
        tests: int,
        threads: Threads,
        log: RunLog,
    ) -> None:
        self._candidates = candidates
        self._scores = candidates.log10p.copy()  # as they last were; -inf for a row that is out
        self._more = more
        self._method = method
        self._tests = tests  # of the scan
        self._threads = threads
        self._log = log

    def _test(self, places: Ints, tester: Tester) -> Floats:
        rows, pick = self._candidates.members[places], deciding_log10p(self._method)
        return np.nan_to_num(tester.picked(rows, pick, self._threads), nan=-np.inf)

    def _waiting(self) -> Ints:
        """Best first."""
        return np.argsort(-self._scores, kind="stable")[: np.isfinite(self._scores).sum()]

    def _unmasked(self, tester: Tester) -> Ints:
        """Places among the waiting variants, best first by a fast scan of the residuals.

        A variant's effect can be hidden by a linked one, and appear only once that is a covariate.
        """
        variants = self._candidates.members[:, 0]
        places = np.flatnonzero(np.isfinite(self._scores))
        places = places[np.argsort(variants[places])]
        method = self._method if self._method.is_test else Method.JOINT
        job = VariantJob(tester.filter, variants[places], method)
        return np.asarray(places[best_first(scan_quietly(job, self._threads))])

    def _refresh(self, tester: Tester) -> tuple[int, float]:
        """Brings the leading scores up to date. Gives the best's place and its score."""
        scores, step = self._scores, _batch(tester)
        if tester.hypothesis.order == 1 and np.isfinite(scores).sum() > step:
            scores[self._unmasked(tester)[:step]] = UNKNOWN
        best, best_score, rise = -1, -math.inf, 1.0
        for places in chunked(self._waiting(), step):
            if best_score >= rise * scores[places[0]]:
                break
            fresh = self._test(places, tester)
            ratios = np.maximum(fresh, 0) / np.maximum(scores[places], 1)
            rise = max(rise, float(np.quantile(ratios, USUAL_RISE)))
            scores[places] = fresh
            if fresh.max() > best_score:
                best, best_score = int(places[fresh == fresh.max()].min()), float(fresh.max())
        return best, best_score

    def _best(self, tester: Tester) -> tuple[int, float]:
        """As `_refresh`, with rows solved until one whose test is final leads."""
        members = self._candidates.members
        best, score = self._refresh(tester)
        while best >= 0 and not tester.is_final(members[[best]])[0]:
            rivals = self._waiting()[: max(SOLVED_COLUMNS // len(tester.hypothesis.columns), 1)]
            places = np.union1d(rivals, [best])
            tester.solve(members[places])
            self._scores[places] = self._test(places, tester)
            best, score = self._refresh(tester)
        return best, score

    def _lengthen(self) -> bool:
        longer = self._more()
        if longer:
            before = _places_in(longer.members, self._candidates.members)
            self._scores = np.where(before >= 0, self._scores[before], longer.log10p)
            self._candidates = longer
        return longer is not None

    def _next(self, least: float, tester: Tester, chosen: int) -> Step | None:
        if chosen and not _has_room(tester):
            self._log.notify(
                Code.FEWER_ROWS,
                f"{mention('independent')} stopped at {counted(chosen, 'row')}: more need more "
                "samples.",
            )
            return None
        searching = tester.searching(self._tests)
        best, score = self._best(searching)
        while max(score, least) < self._candidates.beyond and self._lengthen():
            best, score = self._best(searching)
        if best >= 0 and searching is not tester:
            score = max(float(self._test(np.array([best]), tester)[0]), 0)
        if best < 0 or score < least:
            return None
        self._scores[best] = -np.inf
        return Step(self._candidates.members[best], score)

    def _least(self, level: float | None) -> float:
        """The -log10 P that a row must keep, given those above it.

        A cutoff that has no level of its own lets through whatever is as good as its weakest row.
        """
        if level is None:
            return -math.inf
        return min(-math.log10(level), float(self._candidates.log10p.min(initial=math.inf)))

    def select(self, tester: Tester, most: int, level: float | None) -> tuple[Ints, Floats]:
        """Places among the last candidates, and their -log10 P. `level` is the cutoff's, if any."""
        steps, log = [], self._log
        with (
            log.timed("independent"),
            log.progress("Signals", most) as advance,
            tester.room_to_solve(),
        ):
            for step in forward_steps(tester, most, partial(self._next, self._least(level))):
                steps.append(step)
                advance(1, False)
        chosen = np.reshape([step.row for step in steps], (-1, tester.hypothesis.order))
        places = _places_in(chosen, self._candidates.members)
        return places[places >= 0], np.array([step.log10p for step in steps])[places >= 0]
