"""Which rows of a large cohort's scan get a solved test in place of the calibrated one.

The best few always do. How many more depends on how far the two tests have been seen to differ.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.log import RunLog, Summary
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.null_model import NullModel, RowSolver
from gencorr_cli.search.exact_tests import deciding_log10p, exact_scores

ALWAYS_SOLVED, MOST_SOLVED, SOLVED_AT_ONCE = 32, 1000, 256
# A screen of so few variants, as --extract gives, is solved whole.
FEW_VARIANTS = 100
# A row that may be among so many best is solved, if its -log10 P may be off by more than this.
BEST_ROWS, TOLERATED_ERROR = 100, 0.1
# Below this -log10 P, the ratio of two says little about the ratio of their statistics.
TELLING = 3.0
# Among many rows, some differ by more than any of the few trials did.
BEYOND_THE_TRIALS = 1.1


@dataclass
class Confirmation:
    """`level` is the P at which a row is significant."""

    model: NullModel
    solver: RowSolver
    reader: FeatureReader
    method: str
    level: float
    threads: Threads
    log: RunLog

    def __post_init__(self) -> None:
        self._lowest, self._highest = self.solver.ratios
        self._in_doubt = 0
        self._best_unsolved: float | None = None

    @property
    def lenient_level(self) -> float:
        """A row whose calibrated P is above this will not be significant once it is solved."""
        return float(self.level ** (1 / (self._highest * BEYOND_THE_TRIALS)))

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

    def _solve(self, members: Ints, calibrated: Floats) -> Floats:
        self.solver.solve(members)
        pick = deciding_log10p(self.method)
        solved = np.nan_to_num(exact_scores(members, self.reader, self.model, pick, self.threads))
        ratios = (solved / calibrated)[(calibrated > TELLING) & (solved > 0)]
        self._lowest = float(ratios.min(initial=self._lowest))
        self._highest = float(ratios.max(initial=self._highest))
        return np.asarray(solved)

    def confirm(self, members: Ints, log10p: Floats, in_any_case: Ints) -> tuple[Ints, Floats]:
        """The places of the rows that it has solved now, and every row's -log10 P.

        The rows at the places `in_any_case` are solved whatever their P.
        """
        log10p = np.nan_to_num(log10p)
        if not len(members):
            return np.empty(0, np.int64), log10p
        is_solved = np.zeros(len(members), bool)
        is_solved[list(self.solver.known(members))] = True
        before = is_solved.copy()
        with self.log.timed("solve"), self.solver.room():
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
                f"near the top or the significance level. Their -log10 P may be {self._lowest:.2f} "
                f"to {self._highest:.2f} times what is written. To test up to {FEW_VARIANTS} "
                f"variants exactly, run again with {mention('extract')}.",
            )
        return np.flatnonzero(is_solved & ~before), log10p

    @property
    def findings(self) -> Summary:
        solved = {
            "rows": self.solver.count,
            "best_unsolved_log10p": self._best_unsolved,
            "lowest_ratio": self._lowest,
            "highest_ratio": self._highest,
            "left_in_doubt": self._in_doubt,
        }
        return {"solved": solved}
