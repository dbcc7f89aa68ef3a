"""The rules that decide how many rows to keep, for variants and tuples alike.

Scores here are those that rank: GenCorr's SIGNAL, or another method's SCORE.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.rows import Columns, Keep, Rows
from gencorr_cli.execution.runner import Job
from gencorr_cli.messages import counted, mention
from gencorr_cli.options.analysis import CutoffOptions, Method, RankingOptions
from gencorr_cli.options.parsing import Rule
from gencorr_cli.search.null_scans import NullScans
from gencorr_cli.search.refine import ScanJob
from gencorr_cli.search.significance import FAMILY_WISE_RATE, bonferroni_level
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.stats import scores
from gencorr_cli.stats.design import Design, standardize
from gencorr_cli.stats.prediction_error import model_size
from gencorr_cli.stats.scores import rising_distance_covariance
from gencorr_cli.summary import CutoffRecord

FWER_DRAWS_FOR_VARIANTS, FWER_DRAWS_FOR_TUPLES = 1000, 100
# Enough draws that about ten null rows pass in all, within these bounds.
FP_NULL_ROWS, FEWEST_FP_DRAWS, MOST_FP_DRAWS = 10, 20, 10_000
DCOV_DEPTH = 10_000
DCOV_BYTES_PER_SAMPLE_PAIR = 26
# So that a product such as 0.05 x 20 is not rounded to just under a whole number.
ROUNDING = 1e-9
SMALLEST_DIVISOR = 1e-150


@dataclass(frozen=True)
class ScoreScale:
    """GenCorr's scans rank by SIGNAL, of which SCORE is a function. The others rank by SCORE."""

    ranks_by_signal: bool
    norm: float
    trait_correlations: Floats

    @classmethod
    def of(cls, ranking: RankingOptions, residuals: Design) -> "ScoreScale":
        return cls(ranking.method is Method.GENCORR, ranking.power, residuals.correlations)

    def to_score(self, ranking: Floats) -> Floats:
        if not self.ranks_by_signal:
            return ranking
        return scores.score_from_signal(ranking, self.trait_correlations, self.norm)

    def from_score(self, score: float) -> float:
        if not self.ranks_by_signal:
            return score
        return scores.signal_from_score(score, self.trait_correlations, self.norm)


@dataclass(frozen=True)
class Threshold:
    """The level that a row must beat, and how it came about."""

    level: float = -math.inf
    how: str = ""
    given_score: float | None = None
    null_maxima: Floats | None = None  # each draw's best score, ascending

    def columns(self, ranking: Floats, scale: ScoreScale) -> Columns:
        """What the table says of rows with these scores."""
        found: Columns = {"SCORE": scale.to_score(ranking)}
        if self.null_maxima is not None:
            draws = len(self.null_maxima)
            as_good = draws - np.searchsorted(self.null_maxima, ranking)
            found["P_FWER"] = (1 + as_good) / (1 + draws)
        return found


class Cutoff:
    """Keeps every row. Each rule says how it differs from that."""

    draws = 0  # from the null model
    null_top = 1  # the best scores that it needs of each
    depth: int | None = None  # the best rows that it must see, whatever --top says

    def null_jobs(self, nulls: NullScans) -> dict[str, Job]:
        """The scans that it runs before the real one, by name."""
        return nulls.of_draws(self.draws, self.null_top)

    def need(self, nulls: NullScans) -> Need | None:
        """The memory that it takes in a step of its own."""
        return nulls.need_of_draws(self.draws, self.null_top)

    def check(self, budget: MemoryBudget) -> None:
        """Refuses before the scan what it could not do after it."""

    def threshold(self, nulls: NullScans) -> Threshold:
        """A shard sees only its share of the null scans, so its level is never too high."""
        return Threshold()

    def keep(self, threshold: Threshold, top: int | None) -> Keep:
        """What the real scan must return, given the most rows wanted."""
        floor = math.nextafter(threshold.level, math.inf) if threshold.how else -math.inf
        return Keep(self.depth or top, floor)

    def level(self, tests: int) -> float:
        """The P at which it takes a row for significant."""
        return bonferroni_level(tests)

    def apply(self, ranked: Rows, threshold: Threshold) -> tuple[int, Threshold]:
        """How many of the rows are kept, and the threshold as it then stands."""
        return int(np.count_nonzero(ranked.score > threshold.level)), threshold

    def still_passing(
        self, scores: Floats, log10p: Floats, threshold: Threshold, tests: int
    ) -> Mask:
        """Of rows that it has kept, and whose tests have since been solved."""
        return (scores > threshold.level) | bool(self.depth)


@dataclass
class ScoreCutoff(Cutoff):
    score: float
    scale: ScoreScale

    def threshold(self, nulls: NullScans) -> Threshold:
        return Threshold(self.scale.from_score(self.score), "the SCORE given", self.score)


class PCutoff(Cutoff):
    """It judges a row by its P, which need not be what orders the rows."""

    def __init__(self, level: float | None) -> None:
        self._level = level  # None for Bonferroni's

    def level(self, tests: int) -> float:
        return self._level or bonferroni_level(tests)

    def described(self, tests: int) -> Threshold:
        how = f"a P of at most {self.level(tests):.3g}"
        if self._level is None:
            how += f", which is {FAMILY_WISE_RATE} over {counted(tests, 'test')}"
        return Threshold(how=how)

    def passing(self, log10p: Floats, tests: int) -> Mask:
        return np.asarray(log10p >= -math.log10(self.level(tests)))

    def still_passing(
        self, scores: Floats, log10p: Floats, threshold: Threshold, tests: int
    ) -> Mask:
        return self.passing(log10p, tests)


class NoiseCutoff(Cutoff):
    def null_jobs(self, nulls: NullScans) -> dict[str, Job]:
        return nulls.of_noise()

    def need(self, nulls: NullScans) -> Need:
        return nulls.need_of_noise()

    def threshold(self, nulls: NullScans) -> Threshold:
        how = f"above the best from {len(nulls.job.indices):,} features of pure noise"
        return Threshold(nulls.best_of_noise(), how)


class FalsePositiveCutoff(Cutoff):
    def __init__(self, expected: float, draws: int | None) -> None:
        self._expected = expected
        enough = math.ceil(FP_NULL_ROWS / expected)
        self.draws = draws or min(max(FEWEST_FP_DRAWS, enough), MOST_FP_DRAWS)
        self.null_top = math.floor(expected * self.draws + ROUNDING) + 1

    def threshold(self, nulls: NullScans) -> Threshold:
        place = self.null_top
        pooled = np.empty(0)
        for best in nulls.best_of_draws(self.draws, place):
            pooled = np.sort(np.append(pooled, best))[-place:]
        return Threshold(
            pooled[0] if len(pooled) == place else -math.inf,
            f"above the level that {self._expected:g} pass on average in {self.draws:,} "
            "permutations",
        )


class FamilyWiseCutoff(Cutoff):
    def __init__(self, rate: float, draws: int | None, usual_draws: int) -> None:
        self._rate = rate
        self._fewest = math.ceil(1 / rate - 1 - ROUNDING)
        self.draws = draws or max(usual_draws, self._fewest)

    def check(self, budget: MemoryBudget) -> None:
        if self.draws < self._fewest:
            raise InputError(
                f"{counted(self.draws, 'permutation')} cannot show a level of {self._rate:g}.",
                f"Give at least {mention('permutations', self._fewest)}.",
            )

    def threshold(self, nulls: NullScans) -> Threshold:
        best = nulls.best_of_draws(self.draws, self.null_top)
        maxima = np.sort([scores.max(initial=-math.inf) for scores in best])
        place_from_top = math.floor(self._rate * (self.draws + 1) + ROUNDING)
        how = f"above the {1 - self._rate:g} quantile of the best in {self.draws:,} permutations"
        return Threshold(maxima[-place_from_top], how, null_maxima=maxima)


def _at_row(ranked: Rows, kept: int, how: str) -> tuple[int, Threshold]:
    return kept, Threshold(ranked.score[kept - 1] if kept else -math.inf, how)


class SizeCutoff(Cutoff):
    def __init__(self, size: int) -> None:
        self._size = self.depth = size

    def apply(self, ranked: Rows, threshold: Threshold) -> tuple[int, Threshold]:
        return _at_row(ranked, min(self._size, len(ranked)), f"the best d = {self._size}")


class RatioCutoff(Cutoff):
    def __init__(self, size: int) -> None:
        self._size = size
        self.depth = size + 1

    def apply(self, ranked: Rows, threshold: Threshold) -> tuple[int, Threshold]:
        best = ranked.score[: self.depth]
        ratios = best[:-1] / np.maximum(best[1:], SMALLEST_DIVISOR)
        kept = int(ratios.argmax()) + 1 if len(ratios) else len(best)
        how = f"the largest ratio of successive scores among the best {self._size}"
        return _at_row(ranked, kept, how)


class DistanceCovarianceCutoff(Cutoff):
    depth = DCOV_DEPTH

    def __init__(self, job: ScanJob) -> None:
        self._reader = job.reader
        self._design = job.design
        self._need = Need(DCOV_BYTES_PER_SAMPLE_PAIR * job.design.samples**2)

    def need(self, nulls: NullScans) -> Need:
        return self._need

    def check(self, budget: MemoryBudget) -> None:
        what = f"{mention('cutoff', Rule.DCOV)}, which compares all pairs of samples,"
        budget.reserve(self._need, what)

    def _features(self, rows: Rows) -> Iterator[Floats]:
        basis = self._design.covariates
        for members in rows.members:
            product = self._reader.standardized(members).prod(axis=0)
            yield standardize(product - basis @ (basis.T @ product))

    def apply(self, ranked: Rows, threshold: Threshold) -> tuple[int, Threshold]:
        candidates = ranked[:DCOV_DEPTH]
        kept = rising_distance_covariance(self._features(candidates), self._design.traits)
        if kept == len(candidates):
            how = f"the distance covariance did not fall within {kept:,} rows"
        else:
            how = "until the distance covariance with the traits fell"
        return _at_row(ranked, kept, how)


def choose_cutoff(options: CutoffOptions, job: ScanJob, scale: ScoreScale) -> Cutoff:
    rule = options.rule
    if rule is None:
        return Cutoff()
    size = model_size(job.design.samples, job.plan.work_before(job.plan.blocks))
    match rule.name:
        case Rule.SCORE:
            return ScoreCutoff(rule.value, scale)
        case Rule.P:
            return PCutoff(rule.value)
        case Rule.BONFERRONI:
            return PCutoff(None)
        case Rule.NOISE:
            return NoiseCutoff()
        case Rule.FP:
            return FalsePositiveCutoff(rule.value, options.permutations)
        case Rule.FWER:
            usual = FWER_DRAWS_FOR_TUPLES if isinstance(job, TupleJob) else FWER_DRAWS_FOR_VARIANTS
            return FamilyWiseCutoff(rule.value, options.permutations, usual)
        case Rule.NLOGN:
            return SizeCutoff(size)
        case Rule.RATIO:
            return RatioCutoff(size)
        case Rule.DCOV:
            return DistanceCovarianceCutoff(job)


def cutoff_record(
    rule: str, draws: int, threshold: Threshold, kept: int, scale: ScoreScale
) -> CutoffRecord:
    """`rule` is the text of --cutoff."""
    level = threshold.level if threshold.level >= 0 else math.nan
    score = threshold.given_score
    return {
        "rule": rule,
        "how": threshold.how,
        "score": scale.to_score(np.array([level]))[0] if score is None else score,
        "signal": level if scale.ranks_by_signal else None,
        "permutations": draws,
        "kept": kept,
    }
