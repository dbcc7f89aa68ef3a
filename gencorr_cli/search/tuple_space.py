"""Which tuples a scan takes: the features that the filters and the guards leave."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import USABLE, FeatureFilter, count_dropped
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.errors import InputError
from gencorr_cli.execution.blocks import TuplePlan
from gencorr_cli.execution.estimate import probe_seconds
from gencorr_cli.execution.log import RunLog, Summary
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.scanner import RowCheck, scan_here
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.workspace import Workspace
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels.target import Target
from gencorr_cli.messages import HOUR, duration, megabytes, mention, tuple_word
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.analysis import GuardOptions, Method, RankingOptions
from gencorr_cli.search.exact_tests import exact_test_bytes
from gencorr_cli.search.tuple_job import TupleJob, joint_weight
from gencorr_cli.search.variant_job import PRESENT, STATUS, VariantJob
from gencorr_cli.stats import tolerances
from gencorr_cli.summary import Counts

DEFAULT_MAF, DEFAULT_MAX_R2 = 0.05, 0.2
SAMPLED_FEATURES, SAMPLED_CELLS = 600, 1_500_000

DEFAULT_TOP = 1000
MOST_TUPLES = 10**15
LONG_SECONDS = HOUR
# Below this many multiply-adds no kernel takes an hour, so no probe is needed.
SURELY_SHORT = 3 * 10**13
SCANNED_ROW_BYTES = 200
WRITTEN_ROW_BYTES, WRITTEN_MEMBER_BYTES, WRITTEN_TRAIT_BYTES = 400, 120, 32
# A coarse filter pays when at most this share of the tuples is wanted, and while its
# tables stay in the cache.
COARSE_SHARE, COARSE_SAMPLES = 5e-5, 4000
# Both main effects and their product.
TERMS_OF_A_PAIR = 3
NARROWING = (
    f"Narrow it with {mention('extract')}, {mention('exclude')}, {mention('with_')} or "
    f"{mention('maf')}"
)


@dataclass(frozen=True)
class UsableFeatures:
    indices: Ints
    counts: Counts
    complete_calls: bool  # all are hard calls, with none missing


def survey_features(
    cohort: Cohort,
    model: NullModel,
    keep: FeatureFilter,
    threads: Threads,
    workspace: Workspace,
    log: RunLog,
) -> UsableFeatures:
    candidates = cohort.candidates.indices
    job = VariantJob(cohort.reader, candidates, model.filter, filter=keep)

    def survey() -> list[np.ndarray]:
        values = scan_here(job, "Filtering", threads, log).values
        return [values[:, STATUS].astype(np.int8), values[:, PRESENT] == cohort.samples]

    with log.timed("read"):
        status, fully_called = workspace.shared("filters", survey)
    usable = status == USABLE
    return UsableFeatures(
        candidates[usable],
        cohort.candidates.counts(count_dropped(status)),
        cohort.reader.coding.packed and bool(fully_called[usable].all()),
    )


@dataclass(frozen=True)
class Guards:
    maf: float | None
    max_r2: float
    reason_if_off: str

    def findings(self, counts: Counts, job: TupleJob, random: RandomStreams) -> Summary:
        """What the guards removed. `counts` are the features', by the reason for dropping them."""
        if not self.maf and self.max_r2 >= 1:
            return {"on": False, "reason": self.reason_if_off}
        share, exact = self._linked_share(job, random) if self.max_r2 < 1 else (0.0, True)
        return {
            "on": True,
            "maf": self.maf,
            "max_r2": self.max_r2,
            "removed_by_maf": counts["dropped"]["maf"],
            "linked_share": share,
            "linked_share_is_exact": exact,
        }

    def _linked_share(self, job: TupleJob, random: RandomStreams) -> tuple[float, bool]:
        """The scan only checks the linkage of pairs that could make the list, so the share of
        all pairs comes from a sample of the features, or all of them if they are few."""
        samples = job.design.samples
        size = min(len(job.indices), SAMPLED_FEATURES, max(SAMPLED_CELLS // samples, 2))
        chosen = np.sort(random.stream("linkage").choice(job.indices, size, replace=False))
        values = job.reader.standardized(chosen)
        r2 = np.square(values @ values.T / (samples - 1))
        linked_with_others = (r2 > self.max_r2 + tolerances.GUARD).sum() - size
        return linked_with_others / (size * (size - 1)), size == len(job.indices)


def choose_guards(options: GuardOptions, maf: float | None, coding: Coding) -> Guards:
    """A limit that was asked for, `maf` among them, holds even beside --no-guards."""
    by_default = coding.genotypes and not options.no_guards
    if maf is None and by_default:
        maf = DEFAULT_MAF
    max_r2 = options.max_r2
    if max_r2 is None:
        max_r2 = DEFAULT_MAX_R2 if by_default else 1.0
    return Guards(maf, max_r2, "as asked" if coding.genotypes else "the features are not genotypes")


@dataclass(frozen=True)
class TupleSpace:
    """The tuples to be scanned: all of `order` features, with one from `first_last` on."""

    features: UsableFeatures
    indices: Ints
    order: int
    first_last: int

    @property
    def count(self) -> int:
        return TuplePlan(len(self.indices), self.order, 1, self.first_last).tuples


def require_tuple_method(method: str) -> None:
    if method not in ("gencorr", *(Method.JOINT, Method.OMNIBUS)):
        raise InputError(
            f"{mention('method', method)} only ranks single features.",
            "Use gencorr, joint or omnibus.",
        )


def tuple_space(features: UsableFeatures, order: int, required: Mask | None) -> TupleSpace:
    """`required` marks the variants of --with, among all that were read."""
    space = TupleSpace(features, features.indices, order, 0)
    if required is not None:
        listed = required[features.indices]
        if not listed.any():
            raise InputError(
                f"None of the variants of {mention('with_')} is among those analysed.",
                "Check its IDs, and whether the filters or the guards remove them.",
            )
        listed_last = features.indices[np.argsort(listed, kind="stable")]
        space = TupleSpace(features, listed_last, order, int((~listed).sum()))
    if space.count > MOST_TUPLES:
        raise InputError(
            f"{len(space.indices):,} features make {space.count:.2g} tuples of {order}, and the "
            f"limit is {MOST_TUPLES:.0e}.",
            NARROWING + ".",
        )
    return space


def plan_tuple_job(
    space: TupleSpace,
    reader: FeatureReader,
    model: NullModel,
    ranking: RankingOptions,
    max_r2: float,
    depth: int | None,
) -> TupleJob:
    """`depth` is how many rows the scan will keep, if that is known."""
    samples = model.residuals.samples
    if ranking.by_test and not model.can_test(TERMS_OF_A_PAIR):
        raise InputError(
            f"{samples} samples are too few for a joint test of pairs.",
            f"Use fewer traits or covariates, or {mention('method')} gencorr.",
        )
    selective = (depth or 1) <= COARSE_SHARE * space.count
    complete = space.features.complete_calls
    coarse = complete and selective and samples <= COARSE_SAMPLES
    target = Target(
        model.residuals, ranking.power, ranking.by_test, max_r2, coarse, complete_calls=complete
    )
    if ranking.omnibus:
        weight = joint_weight(model.residuals, (depth or 1) / space.count)
        target = replace(target, directions=model.directions, joint_weight=weight)
    return TupleJob(reader, space.indices, target, space.order, space.first_last)


def _written_row_bytes(job: TupleJob) -> int:
    traits: int = job.design.traits.shape[1]
    return WRITTEN_ROW_BYTES + WRITTEN_MEMBER_BYTES * job.order + WRITTEN_TRAIT_BYTES * traits


def tuple_need(job: TupleJob, model: NullModel, depth: int | None, top: int | None) -> Need:
    """Room for the scan, for `depth` scanned rows and for `top` written ones."""
    need = job.memory()
    need = Need(need.fixed, need.per_thread + exact_test_bytes(model))
    need = need.plus(min(depth or 0, job.plan.tuples) * SCANNED_ROW_BYTES)
    return need.plus(min(top or 0, job.plan.tuples) * _written_row_bytes(job))


def row_limit(job: TupleJob, need: Need, cutoff: str | None, budget: MemoryBudget) -> RowCheck:
    """For a scan that only a cutoff limits: stops it before its rows outgrow the memory."""
    row_bytes = SCANNED_ROW_BYTES + _written_row_bytes(job)
    most_rows = int(max(budget.spare_beside(need) // row_bytes, DEFAULT_TOP))

    def check(rows: int) -> None:
        if rows > most_rows:
            raise InputError(
                f"{mention('cutoff', cutoff)} keeps more rows than the {most_rows:,} that fit in "
                f"{megabytes(budget.cap)} of memory.",
                f"Use a stricter cutoff, limit the rows with {mention('top')}, or raise "
                f"{mention('memory')}.",
            )

    return check


def announce_if_long(job: TupleJob, passes: float, threads: Threads, notify: Notify) -> None:
    """`passes` is how many times this process will run the job; a shard runs a fraction."""
    if passes * job.plan.tuples * job.tuple_cost < SURELY_SHORT:
        return
    seconds = passes * probe_seconds(job, threads)
    if seconds > LONG_SECONDS:
        notify(
            Code.LONG_SCAN,
            f"This scan of {job.plan.tuples:,} {tuple_word(job.order)}s takes about "
            f"{duration(seconds)} from its start. {NARROWING}, or split it with "
            f"{mention('shard', 'K/N')} and {mention('work_dir')}; {mention('dry_run')} "
            f"{mention('walltime')} says into how many.",
        )
