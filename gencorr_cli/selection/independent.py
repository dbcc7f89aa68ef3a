"""--independent: one row for each signal, by forward selection among a scan's candidates.

The best row becomes a covariate, with its lower-order terms, and the others are tested again. They
are taken in the order of their last scores, until the next could not beat the best so far.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.errors import counted
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.options.analysis import TESTS
from gencorr_cli.scans.exact_tests import deciding_log10p, exact_scores
from gencorr_cli.scans.variant_job import VariantJob
from gencorr_cli.scans.variant_scan import best_first

DEFAULT_SIGNALS = 20
# Each step tests so many cells again, at the least; a kinship makes a cell so much dearer.
CELLS_A_STEP, KINSHIP_COST, FEWEST_ROWS = 2_000_000, 8, 32
# A covariate that explains much raises all other scores. This quantile of the rises allows for it.
USUAL_RISE = 0.75
# The chosen rows and the covariates may use up this share of the samples.
MOST_TERMS_A_SAMPLE = 0.5
SOLVED_TERMS = 4  # of the best row's rivals, since a pass takes several for the price of one
UNKNOWN = 1e300  # a score that puts its row first in line to be tested


@dataclass(frozen=True)
class Candidates:
    members: Ints
    log10p: Floats  # of each alone
    beyond: float = -math.inf  # no row outside them has a higher one


@dataclass(frozen=True)
class Signals:
    places: Ints  # among the candidates as they last were
    log10p: Floats  # of each, given those before it

    @property
    def columns(self) -> dict[str, Floats]:
        return {"P_GIVEN": 10**-self.log10p}


def _terms(values: Floats) -> Floats:
    """Samples x the members and all their products."""
    sizes = range(1, len(values) + 1)
    subsets = [list(part) for size in sizes for part in combinations(range(len(values)), size)]
    return np.column_stack([values[subset].prod(axis=0) for subset in subsets])


def _places_in(members: Ints, among: Ints) -> Ints:
    """Each row's place among the others, or -1."""
    places = {tuple(row): place for place, row in enumerate(among.tolist())}
    return np.array([places.get(tuple(row), -1) for row in members.tolist()], np.int64)


@dataclass(frozen=True)
class ForwardSelection:
    reader: FeatureReader
    method: str
    threads: Threads
    log: RunLog

    def scores(self, members: Ints, model: NullModel) -> Floats:
        found = exact_scores(
            members, self.reader, model, deciding_log10p(self.method), self.threads
        )
        return np.nan_to_num(found, nan=-np.inf)

    def _batch(self, model: NullModel, order: int) -> int:
        cost = model.residuals.samples * (2**order - 1) * (KINSHIP_COST if model.paths else 1)
        return max(int(CELLS_A_STEP // cost), FEWEST_ROWS)

    def _unmasked(self, variants: Ints, open_to_choice: Mask, model: NullModel) -> Ints:
        """Places among the variants, best first by a fast scan of the model's residuals.

        A variant's effect can be hidden by a linked one, and appear only once that is a covariate.
        """
        places = np.flatnonzero(open_to_choice)
        places = places[np.argsort(variants[places])]
        job = VariantJob(
            self.reader,
            variants[places],
            model.filter,
            self.method if self.method in TESTS else "joint",
        )
        return np.asarray(places[best_first(scan_quietly(job, self.threads))])

    def _refresh(self, members: Ints, scores: Floats, model: NullModel) -> tuple[int, float]:
        """Brings the leading `scores` up to date, in place. Gives the best's place and score."""
        step = self._batch(model, members.shape[1])
        if members.shape[1] == 1 and np.isfinite(scores).sum() > step:
            scores[self._unmasked(members[:, 0], np.isfinite(scores), model)[:step]] = UNKNOWN
        waiting = np.argsort(-scores, kind="stable")[: np.isfinite(scores).sum()]
        best, best_score, rise = -1, -math.inf, 1.0
        for start in range(0, len(waiting), step):
            rows = waiting[start : start + step]
            if best_score >= rise * scores[rows[0]]:
                break
            fresh = self.scores(members[rows], model)
            ratios = np.maximum(fresh, 0) / np.maximum(scores[rows], 1)
            rise = max(rise, float(np.quantile(ratios, USUAL_RISE)))
            scores[rows] = fresh
            if fresh.max() > best_score:
                best, best_score = int(rows[fresh == fresh.max()].min()), float(fresh.max())
        return best, best_score

    def _best(self, members: Ints, scores: Floats, model: NullModel) -> tuple[int, float]:
        """As `_refresh`. Where tests are calibrated, rows are solved until a solved one leads."""
        best, score = self._refresh(members, scores, model)
        solver = model.solver
        while solver and best >= 0 and not solver.known(members[[best]]):
            leading = np.argsort(-scores, kind="stable")[: np.isfinite(scores).sum()]
            rivals = leading[: max(SOLVED_TERMS // (2 ** members.shape[1] - 1), 1)]
            rows = np.union1d(rivals, [best])
            solver.solve(members[np.delete(rows, list(solver.known(members[rows])))])
            scores[rows] = self.scores(members[rows], model)
            best, score = self._refresh(members, scores, model)
        return best, score

    def _has_room(self, model: NullModel, order: int) -> bool:
        design, terms = model.residuals, 2**order - 1
        in_use = design.covariates.shape[1] + terms
        return model.can_test(terms) and in_use <= MOST_TERMS_A_SAMPLE * design.samples

    def select(
        self,
        candidates: Candidates,
        model: NullModel,
        most: int,
        least_log10p: float,
        more: Callable[[], Candidates | None] = lambda: None,
    ) -> Signals:
        """`more` gives a longer list of candidates, when a row beyond them might be next."""
        order = candidates.members.shape[1]
        scores = np.nan_to_num(candidates.log10p, nan=-np.inf)
        chosen = candidates.members[:0]
        log10p: list[float] = []
        room = model.solver.room() if model.solver else nullcontext()
        with self.log.timed("independent"), self.log.progress("Signals", most) as advance, room:
            while len(chosen) < most:
                if len(chosen) and not self._has_room(model, order):
                    signals = counted(len(chosen), "row")
                    self.log.notify(f"--independent stopped at {signals}: more need more samples.")
                    break
                best, score = self._best(candidates.members, scores, model)
                if max(score, least_log10p) < candidates.beyond and (longer := more()):
                    known = _places_in(longer.members, candidates.members)
                    alone = np.nan_to_num(longer.log10p, nan=-np.inf)
                    candidates, scores = longer, np.where(known >= 0, scores[known], alone)
                    continue
                if best < 0 or score < least_log10p:
                    break
                chosen = np.vstack([chosen, candidates.members[best]])
                log10p.append(score)
                scores[best] = -np.inf
                model = model.conditioned_on(_terms(self.reader.standardized(chosen[-1])))
                advance(1, False)
        places = _places_in(chosen, candidates.members)
        return Signals(places[places >= 0], np.array(log10p)[places >= 0])


def least_given(candidates: Candidates, level: float | None) -> float:
    """The -log10 P that a row must keep, given those above it, under a cutoff of this level.

    A cutoff that has no level of its own lets through whatever is as good as its weakest row.
    """
    if level is None:
        return -math.inf
    return min(-math.log10(level), float(np.nanmin(candidates.log10p, initial=math.inf)))
