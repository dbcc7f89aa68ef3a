"""Forward selection: of the variants to condition on, and of one row for each signal."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.exact_tests import deciding_log10p, exact_scores, joint_r2
from gencorr_cli.search.refine import Refit
from gencorr_cli.search.significance import bonferroni_level, least_r2
from gencorr_cli.search.variant_job import VariantJob, best_first

# On a chromosome where one has entered, further tags of the same cause are to be expected.
BESIDE_ANOTHER = 0.001
MOST_VARIANTS, SAMPLES_FOR_EACH = 200, 10
# The model must still be able to test a pair after the next one has entered.
TERMS_TO_SPARE = 5

DEFAULT_SIGNALS = 20
# Each step tests so many cells again, at the least; a kinship makes a cell so much dearer.
CELLS_A_STEP, KINSHIP_COST, FEWEST_ROWS = 2_000_000, 8, 32
# A covariate that explains much raises all other scores. This quantile of the rises allows for it.
USUAL_RISE = 0.75
# The chosen rows and the covariates may use up this share of the samples.
MOST_TERMS_A_SAMPLE = 0.5
SOLVED_TERMS = 4  # of the best row's rivals, since a pass takes several for the price of one
UNKNOWN = 1e300  # a score that puts its row first in line to be tested


# Two weak tags of one such variant predict it better together than their sum does, which looks like
# an interaction. With its better tags as covariates, there is nothing left for them to predict.


@dataclass(frozen=True)
class Pool:
    """The variants to choose from, read in the order of the model's samples."""

    reader: FeatureReader
    indices: Ints
    chromosomes: Ints  # a number for each; -1 where features have no neighbours


def _best(rows: Rows, level: float, pool: Pool, model: NullModel, threads: Threads) -> Rows:
    """The best row by the exact test if its P is below the level, and otherwise none."""
    keep = Keep(1, least_r2(level, model, pool.reader.kernel))
    ranked = rows[~np.isnan(rows.score)]
    ranked = ranked.ranked() if len(ranked) else ranked
    if model.is_linear or not len(ranked):
        return ranked[ranked.score >= keep.floor][:1]

    def exact(members: Ints) -> Floats:
        return exact_scores(members, pool.reader, model, joint_r2, threads)

    return Refit(ranked, len(ranked) + 1, -np.inf, exact, lambda depth: None).best(keep)


def most_conditions(samples: int) -> int:
    return min(samples // SAMPLES_FOR_EACH, MOST_VARIANTS)


def choose_conditions(pool: Pool, model: NullModel, threads: Threads) -> tuple[Ints, Floats]:
    """The variants in the order in which they entered, and each one's P when it did."""
    anywhere = bonferroni_level(len(pool.indices))
    levels = np.full(len(pool.indices), anywhere)
    most = most_conditions(model.residuals.samples)
    is_open: Mask = np.ones(len(pool.indices), bool)
    variants: list[int] = []
    p_values: list[float] = []
    while len(variants) < most and len(pool.indices) and model.can_test(TERMS_TO_SPARE):
        rows = scan_quietly(VariantJob(pool.reader, pool.indices, model.filter, "joint"), threads)
        groups = [(rows[is_open & (levels == level)], level) for level in np.unique(levels)]
        found = Rows.join([_best(own, level, pool, model, threads) for own, level in groups])
        if not len(found):
            break
        best = found.ranked()[:1]
        place = np.searchsorted(pool.indices, best.members[0, 0])
        values = pool.reader.standardized(best.members[0])
        (p,), _ = model.joint_p(best.score, pool.reader.kernel)
        if model.solver:  # its test was only calibrated
            (p,) = model.solver.test_of(values[0]).p
            is_open[place] = False
            if not p <= levels[place]:
                continue
        variants.append(int(best.members[0, 0]))
        p_values.append(float(p))
        chromosome = pool.chromosomes[place]
        levels[(pool.chromosomes == chromosome) & (chromosome >= 0)] = max(anywhere, BESIDE_ANOTHER)
        model = model.conditioned_on(values.T)
    return np.array(variants, np.int64), np.array(p_values)


# The best row becomes a covariate, with its lower-order terms, and the others are tested again.
# They are taken in the order of their last scores, until the next could not beat the best so far.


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
            self.method if self.method in (Method.JOINT, Method.OMNIBUS) else "joint",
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
                    self.log.notify(
                        Code.FEWER_ROWS,
                        f"{mention('independent')} stopped at {signals}: more need more samples.",
                    )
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
