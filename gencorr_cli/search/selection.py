"""From what a scan has found to the rows that are written, for variants and tuples alike.

The steps are: cut, clump, independent, and confirm.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Columns, Rows
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester, deciding_log10p
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.clumping import Clumper
from gencorr_cli.search.cutoffs import PCutoff, cutoff_record
from gencorr_cli.search.forward_selection import Candidates, IndependentSignals
from gencorr_cli.search.plan import ALWAYS_SOLVED, Found, ScanPlan
from gencorr_cli.search.significance import Level
from gencorr_cli.search.variant_scan import FEW_VARIANTS
from gencorr_cli.summary import ScanFindings, SolvedRecord

MOST_SOLVED, SOLVED_AT_ONCE = 1000, 256
# Rows that have no P yet must first be tested approximately, and only so many are.
MOST_TESTED = 5000
# A row that may be among so many best is solved, if its -log10 P may be off by more than this.
BEST_ROWS, TOLERATED_ERROR = 100, 0.1
# Below this -log10 P, the ratio of two says little about the ratio of their statistics.
TELLING = 3.0
# Among many rows, some differ by more than any of the few trials did.
BEYOND_THE_TRIALS = 1.1

DEFAULT_SIGNALS = 20
# Rows that have no P yet must each be tested before they can be candidates for --independent.
FEWEST_TESTED, TESTED_FOR_EACH = 2000, 20


def lenient_level(level: float, tester: Tester) -> float:
    """A row whose approximate P is above this will not reach `level` once it is solved."""
    if not tester.is_approximate:
        return level
    _, highest = tester.ratios
    return float(level ** (1 / (highest * BEYOND_THE_TRIALS)))


@dataclass
class Confirmation:
    """Decides which rows get a solved test in place of the calibrated one.

    The best few always do, and more the further the two tests have been seen to differ.
    `level` is the P at which a row is significant, by the test of this `method`.
    """

    found: Found
    method: Method
    level: float
    threads: Threads
    log: RunLog

    def __post_init__(self) -> None:
        self._tester = self.found.tester
        self._lowest, self._highest = self._tester.ratios
        self._in_doubt = 0
        self._best_unsolved: float | None = None

    def _wanted(self, log10p: Floats, is_solved: Mask, in_any_case: Ints) -> Ints:
        """Best first."""
        order = np.argsort(-log10p, kind="stable")
        ranked = log10p[order]
        last_of_the_best = ranked[:BEST_ROWS][-1]
        most, least = ranked * self._highest, ranked * self._lowest
        is_vague = np.maximum(most - ranked, ranked - least) > TOLERATED_ERROR
        significant = -np.log10(self.level)
        is_wanted = (most >= last_of_the_best) & is_vague
        is_wanted |= (least < significant) & (most >= significant)
        is_wanted[:ALWAYS_SOLVED] = True
        is_wanted |= np.isin(order, in_any_case)
        return np.asarray(order[is_wanted & ~is_solved[order] & (ranked > 0)])

    def _solve(self, members: Ints, approximate: Floats) -> Floats:
        self._tester.solve(members)
        pick = deciding_log10p(self.method)
        solved = np.nan_to_num(self._tester.picked(members, pick, self.threads))
        ratios = (solved / approximate)[(approximate > TELLING) & (solved > 0)]
        self._lowest = float(ratios.min(initial=self._lowest))
        self._highest = float(ratios.max(initial=self._highest))
        return np.asarray(solved)

    def _solve_wanted(self, members: Ints, log10p: Floats, in_any_case: Ints) -> Ints:
        """Brings `log10p` up to date, and gives the places of the rows that it has solved now."""
        is_solved = self._tester.is_final(members)
        before = is_solved.copy()
        with self.log.timed("solve"), self._tester.room_to_solve():
            while len(wanted := self._wanted(log10p, is_solved, in_any_case)):
                room = min(MOST_SOLVED - int((is_solved & ~before).sum()), SOLVED_AT_ONCE)
                if not room:
                    break
                places = wanted[:room]
                log10p[places] = self._solve(members[places], log10p[places])
                is_solved[places] = True
        self._in_doubt = max(self._in_doubt, len(wanted))
        if not is_solved.all():
            self._best_unsolved = max(self._best_unsolved or 0, float(log10p[~is_solved].max()))
        if len(wanted):
            self.log.notify(
                Code.UNSOLVED_ROWS,
                f"Only {MOST_SOLVED:,} rows were tested exactly, and {len(wanted):,} more may be "
                "near the top or the significance level. Their -log10 P may be "
                f"{self._lowest:.2f} to {self._highest:.2f} times what is written. To test up to "
                f"{FEW_VARIANTS} variants exactly, run again with {mention('extract')}.",
            )
        return np.flatnonzero(is_solved & ~before)

    def confirm(self, rows: Rows) -> Floats:
        """Changes the scores of `rows` in place. Gives their -log10 P, infinite if unknown."""
        log10p = np.full(len(rows), np.inf)
        tested = rows if self.found.has_p else rows[:MOST_TESTED]
        if len(tested):
            own = log10p[: len(tested)]
            own[:] = np.nan_to_num(self.found.log10p(tested))
            solved = self._solve_wanted(tested.members, own, self.found.always_solved(tested))
            if len(solved):
                self.found.rescore(rows, solved, log10p)
        return log10p

    @property
    def record(self) -> SolvedRecord:
        return {
            "rows": self._tester.solved_count,
            "best_unsolved_log10p": self._best_unsolved,
            "lowest_ratio": self._lowest,
            "highest_ratio": self._highest,
            "left_in_doubt": self._in_doubt,
        }


@dataclass(frozen=True)
class Chosen:
    """Rows in the order in which they are to be written, and the columns that their choice adds."""

    rows: Rows
    columns: Columns = field(default_factory=dict)

    def __getitem__(self, places: Ints | slice) -> "Chosen":
        return Chosen(self.rows[places], {name: x[places] for name, x in self.columns.items()})

    def with_columns(self, columns: Columns) -> "Chosen":
        return Chosen(self.rows, self.columns | columns)


class Selection:
    """Where tests are approximate, it first has the leading rows of `found` solved."""

    def __init__(self, found: Found, plan: ScanPlan, variants: pl.DataFrame) -> None:
        self._found = found
        self._plan = plan
        self._request = plan.request
        self._threshold = found.threshold
        self._findings: ScanFindings = {}
        self._threads, self._log = plan.runtime.threads, plan.runtime.log
        self._clumper = Clumper(
            plan.request.clumping, variants, found.tester.reader, self._threads, self._log
        )
        self._level = plan.cutoff.level(found.tests)
        self._confirmation = Confirmation(
            found, plan.request.ranking.method, self._level, self._threads, self._log
        )
        if found.tester.is_approximate and found.has_p:
            self._confirmation.confirm(found.rows)

    @property
    def level(self) -> Level:
        return self._plan.level(self._found.threshold, self._found.tests)

    @property
    def findings(self) -> ScanFindings:
        if self._found.tester.is_approximate:
            return self._findings | {"solved": self._confirmation.record}
        return self._findings

    def chosen(self) -> Chosen:
        request = self._request
        rows = self._cut(self._found.ranked())
        if request.signals.independent and request.top:
            chosen = self._independent(rows, request.top)
        else:
            chosen = self.leads(rows, request.top)
        chosen = self._confirmed(self._in_typed_samples(chosen))
        return chosen.with_columns(self._threshold.columns(chosen.rows.score, self._plan.scale))

    def _cut(self, ranked: Rows) -> Rows:
        found, cutoff, rule = self._found, self._plan.cutoff, self._request.cutoff.cutoff
        if not rule:
            return ranked
        if isinstance(cutoff, PCutoff):
            kept = ranked[cutoff.passing(found.log10p(ranked), found.tests)]
            self._threshold = cutoff.described(found.tests)
        else:
            count, self._threshold = cutoff.apply(ranked, self._threshold)
            kept = ranked[:count]
        self._findings["cutoff"] = cutoff_record(
            rule, cutoff.draws, self._threshold, len(kept), self._plan.scale
        )
        return found.as_asked(kept)

    def leads(self, ranked: Rows, most: int | None) -> Chosen:
        """The first rows, or with --clump the first that lead a clump, however deep those lie."""
        if not self._request.clumping.clump:
            return Chosen(ranked[:most])
        clumps = self._clumper.clump(ranked.members, most)
        while (
            most and len(clumps.leads) < most and (more := self._found.deeper(ranked)) is not None
        ):
            ranked = more
            clumps = self._clumper.clump(ranked.members, most)
        columns = clumps.columns(ranked.members, self._clumper.variants["ID"])
        return Chosen(ranked[clumps.leads], columns)

    def _independent(self, ranked: Rows, most: int) -> Chosen:
        """With --clump, the candidates are the clumps."""
        found = self._found
        if not found.has_p:
            ranked = ranked[: max(FEWEST_TESTED, TESTED_FOR_EACH * most)]
        leads = Chosen(ranked)

        def candidates(rows: Rows) -> Candidates:
            nonlocal ranked, leads
            ranked, leads = rows, self.leads(rows, None)
            alone = np.nan_to_num(found.log10p(leads.rows), nan=-np.inf)
            if not (found.can_go_deeper and found.has_p and len(rows)):
                return Candidates(leads.rows.members, alone)
            return Candidates(leads.rows.members, alone, float(found.log10p(rows[-1:])[0]))

        def more() -> Candidates | None:
            longer = found.deeper(ranked)
            return None if longer is None else candidates(longer)

        method = self._request.ranking.method
        signals = IndependentSignals(
            candidates(ranked), more, method, found.tests, self._threads, self._log
        )
        level = self._level if self._request.cutoff.cutoff else None
        places, log10p = signals.select(found.tester, most, level)
        return leads[places].with_columns({"P_GIVEN": 10**-log10p})

    def _in_typed_samples(self, chosen: Chosen) -> Chosen:
        """A search lets the filled calls' test stand for tuples that are far from significant."""
        found, rows = self._found, chosen.rows
        if found.tester.searching(found.tests) is found.tester or not found.has_p:
            return chosen
        pick = deciding_log10p(self._request.ranking.method)
        log10p = np.nan_to_num(found.tester.picked(rows.members, pick, self._threads))
        found.rescore(rows, np.arange(len(rows)), log10p)
        return self._still_passing(chosen, log10p)

    def _still_passing(self, chosen: Chosen, log10p: Floats) -> Chosen:
        """In the order of their new scores."""
        scores, tests = chosen.rows.score, self._found.tests
        passes = self._plan.cutoff.still_passing(scores, log10p, self._threshold, tests)
        order = np.arange(len(scores))
        if not self._request.signals.independent:
            order = np.argsort(-scores, kind="stable")
        return chosen[order[passes[order]]]

    def _confirmed(self, chosen: Chosen) -> Chosen:
        """Solves the rows that have come to lead, and keeps those that still pass the cutoff."""
        found, request = self._found, self._request
        are_the_same_leaders = found.holds_every_row and not request.regroups
        if not found.tester.is_approximate or are_the_same_leaders:
            return chosen
        return self._still_passing(chosen, self._confirmation.confirm(chosen.rows))
