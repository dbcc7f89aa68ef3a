"""Filter, then refit: the best rows by a model's exact test, from a fast scan of its residuals.

Candidates are refitted from the top until the next one, raised by the largest ratio of exact to
filtered score that has been seen, could not enter the list. That is a measured margin, not a proof,
except where the filter is known to bound the exact score.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.observer import Advance, ignore_progress

# What the first scan allows for: the largest ratio over the usual one, and room beyond that.
EXPECTED_SPREAD, SPARE_DEPTH = 1.5, 1.5
FEWEST_CANDIDATES, MOST_FIRST_CANDIDATES = 2000, 2_000_000
DEEPER = 8
PROVED_RATIO = 1 + 1e-6  # but for rounding
# The ratio is trusted once so many rows have shown it, for each row wanted and in all.
SEEN_FOR_EACH, FEWEST_SEEN, FEWEST_SEEN_FOR_ONE = 4, 1000, 128
FLOOR_SPARE, LARGEST_FLOORED_SHARE, SAMPLED_TAIL = 2, 0.05, 0.1
SMALLEST_STEP, STEPS_TO_DOUBLE = 128, 4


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
    """One scan's candidates, and the exact scores of as many as have been needed."""

    candidates: Rows  # ranked by the filter
    depth: int  # how many the scan was asked for
    floor: float  # and the score below which it kept none
    exact_scores: Callable[[Ints], Floats]
    scan_again: Callable[[int], Rows | None]  # for more; None if they do not fit in memory
    on_filter_scale: Callable[[Floats], Floats] = np.asarray  # of exact scores
    is_bound: bool = False  # whether no exact score can exceed the filter's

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
    def findings(self) -> Summary:
        """The margin is the factor by which the next candidate would have to rise to enter."""
        return {
            "candidates": len(self._exact),
            "margin": self._margin if math.isfinite(self._margin) else None,
            "largest_ratio": self._largest_ratio,
            "reached": self.reached,
            "proved": self.is_bound,
        }
