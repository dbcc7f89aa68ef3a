"""Which rows get a solved test in place of an approximate one.

The best few always do. How many more depends on how far the two tests have been seen to differ.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Rows
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.tester import Tester, deciding_log10p
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.plan import ALWAYS_SOLVED, Found
from gencorr_cli.search.variant_scan import FEW_VARIANTS
from gencorr_cli.summary import SolvedRecord

MOST_SOLVED, SOLVED_AT_ONCE = 1000, 256
# Rows that have no P yet must first be tested approximately, and only so many are.
MOST_TESTED = 5000
# A row that may be among so many best is solved, if its -log10 P may be off by more than this.
BEST_ROWS, TOLERATED_ERROR = 100, 0.1
# Below this -log10 P, the ratio of two says little about the ratio of their statistics.
TELLING = 3.0
# Among many rows, some differ by more than any of the few trials did.
BEYOND_THE_TRIALS = 1.1


def lenient_level(level: float, tester: Tester) -> float:
    """A row whose approximate P is above this will not reach `level` once it is solved."""
    if not tester.is_approximate:
        return level
    _, highest = tester.ratios
    return float(level ** (1 / (highest * BEYOND_THE_TRIALS)))


@dataclass
class Confirmation:
    """`level` is the P at which a row is significant, by the test of this `method`."""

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
