"""The plan of one scan, which execution, --dry-run and the memory forecast all read.

A request is what the options ask for. With a tester and the features it becomes a plan, which has
done no work yet: it knows its jobs, its memory and its time, and it can be run.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Rows
from gencorr_cli.execution.runner import Job
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.hypotheses import Hypothesis
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import (
    ClumpOptions,
    CutoffOptions,
    Method,
    RankingOptions,
    SignalOptions,
)
from gencorr_cli.search.cutoffs import FamilyWiseCutoff, ScoreScale, Threshold, choose_cutoff
from gencorr_cli.search.null_scans import NullScans
from gencorr_cli.search.refine import ScanJob
from gencorr_cli.search.significance import SMALLEST_P, Level, bonferroni_level

# Where tests are approximate, so many of the best rows are always solved.
ALWAYS_SOLVED = 32


@dataclass(frozen=True)
class ScanRequest:
    hypothesis: Hypothesis
    ranking: RankingOptions
    top: int | None  # the rows to write; None for all that the cutoff keeps
    cutoff: CutoffOptions
    clumping: ClumpOptions
    signals: SignalOptions
    effects: bool
    splits: int = 0  # of the samples, if the scan is iterated
    as_given: bool = False  # whether its rows are also tested on the traits before any transform
    linked_out: bool = False  # whether each variant's kinship lacks those linked to it
    dominance: bool = False  # whether its table has those columns, even if no variant needs them

    @property
    def regroups(self) -> bool:
        """Whether a row may stand for others, so that rows from far down can be written."""
        return self.clumping.clump or self.signals.independent

    @property
    def fits(self) -> int:
        """How many null models it takes. Conditioned tuples have the plain one fitted as well."""
        return 1 + self.as_given + (self.hypothesis.order > 1 and self.signals.is_conditioned)


@dataclass(frozen=True)
class Seconds:
    scanning: float  # which shards share out
    listing: float = 0  # which is left for the merge


class ScanPlan(ABC):
    """`name` is where a work folder keeps the job's parts."""

    def __init__(
        self, name: str, request: ScanRequest, tester: Tester, job: ScanJob, runtime: Runtime
    ) -> None:
        self.name = name
        self.request = request
        self.tester = tester
        self.runtime = runtime
        self.scale = ScoreScale.of(request.ranking, tester.residuals)
        self.cutoff = choose_cutoff(request.cutoff, job, self.scale)
        self.nulls = NullScans(name, job, tester, runtime)
        self._job = job

    @property
    def null_jobs(self) -> dict[str, Job]:
        return self.cutoff.null_jobs(self.nulls)

    def begin(self) -> None:
        self.runtime.scanner.begin({self.name: self._job, **self.null_jobs})

    @property
    @abstractmethod
    def need(self) -> Need:
        """The memory of the scan, and of its rows."""

    def needs(self) -> list[Need]:
        """Of each of its steps."""
        of_cutoff = self.cutoff.need(self.nulls)
        return [self.need, of_cutoff] if of_cutoff else [self.need]

    @abstractmethod
    def reserve(self) -> None:
        """Refuses a scan that cannot be made, or does not fit in memory."""

    @abstractmethod
    def seconds(self) -> Seconds:
        """From a short probe of its jobs."""

    def level(self, threshold: Threshold, tests: int) -> Level:
        """Of significance. A level from permutations is a P only where a test ranks the rows."""
        method = self._job.method
        if isinstance(self.cutoff, FamilyWiseCutoff) and method.is_test and threshold.level > 0:
            if method is Method.OMNIBUS:
                return Level(10**-threshold.level, "permutations")
            (p,), _ = self.tester.p_values(np.array([threshold.level]))
            return Level(max(float(p), SMALLEST_P), "permutations")
        p = self.cutoff.level(tests)
        return Level(p, "bonferroni" if p == bonferroni_level(tests) else "given")


class Found(ABC):
    """What a finished scan has found, in the one form that the selection takes."""

    tester: Tester
    threshold: Threshold
    tests: int  # how many rows the scan tested

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """In any order."""

    @abstractmethod
    def ranked(self) -> Rows: ...

    @abstractmethod
    def log10p(self, rows: Rows) -> Floats:
        """Of the test that decides whether these rows are significant."""

    @abstractmethod
    def rescore(self, rows: Rows, solved: Ints, log10p: Floats) -> None:
        """Gives the rows at the places `solved`, and its own copies of them, their new scores."""

    @property
    def has_p(self) -> bool:
        """Whether `log10p` follows from what the scan gave, and takes no test of each row."""
        return True

    @property
    def holds_every_row(self) -> bool:
        return False

    def always_solved(self, rows: Rows) -> Ints:
        """The places of those whose P is final in any case."""
        return np.arange(ALWAYS_SOLVED)

    def as_asked(self, rows: Rows) -> Rows:
        """Ranked as --method says, where the cutoff had the scan rank them by their P."""
        return rows

    def deeper(self, rows: Rows) -> Rows | None:
        """More ranked rows than these, or None if there are no more or no room for them."""
        return None

    @property
    def can_go_deeper(self) -> bool:
        return False
