"""Which tuples a scan takes: those of the features that the filters and the guards leave."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.cohort.cohort import Cohort, require_features
from gencorr_cli.cohort.feature_filter import USABLE, count_dropped
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.errors import InputError
from gencorr_cli.execution.blocks import TuplePlan
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import scan_here
from gencorr_cli.inputs.source import Coding
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import GuardOptions
from gencorr_cli.search.variant_job import PRESENT, STATUS, VariantJob
from gencorr_cli.stats import tolerances
from gencorr_cli.summary import Counts, GuardsRecord

DEFAULT_MAF, DEFAULT_MAX_R2 = 0.05, 0.2
SAMPLED_FEATURES, SAMPLED_CELLS = 600, 1_500_000
MOST_TUPLES = 10**15
NARROWING = (
    f"Narrow it with {mention('extract')}, {mention('exclude')}, {mention('with_')} or "
    f"{mention('maf')}"
)


@dataclass(frozen=True)
class Guards:
    """Against rare and linked variants."""

    maf: float | None
    max_r2: float
    reason_if_off: str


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

    indices: Ints
    order: int
    first_last: int = 0
    max_r2: float = 1.0
    complete_calls: bool = False  # all features are hard calls, with none missing

    @property
    def count(self) -> int:
        return TuplePlan(len(self.indices), self.order, 1, self.first_last).tuples


def _survey(job: VariantJob, runtime: Runtime) -> list[np.ndarray]:
    """Each feature's status, and whether it has every call."""

    def survey() -> list[np.ndarray]:
        values = scan_here(job, "Filtering", runtime.threads, runtime.log).values
        return [values[:, STATUS].astype(np.int8), values[:, PRESENT] == job.design.samples]

    with runtime.log.timed("read"):
        return runtime.workspace.shared("filters", survey)


def usable_tuples(
    cohort: Cohort, unrelated: Tester, guards: Guards, order: int, runtime: Runtime
) -> tuple[TupleSpace, Counts]:
    """With the account of the features, which takes one pass over them."""
    candidates, keep = cohort.candidates.indices, cohort.filter.guarded(guards.maf)
    status, fully_called = _survey(VariantJob(unrelated.filter, candidates, filter=keep), runtime)
    counts = cohort.candidates.counts(count_dropped(status))
    require_features(counts, order, cohort.label)
    usable = status == USABLE
    complete = cohort.reader.coding.packed and bool(fully_called[usable].all())
    return TupleSpace(candidates[usable], order, 0, guards.max_r2, complete), counts


def with_a_member_among(space: TupleSpace, required: Mask) -> TupleSpace:
    """`required` marks the variants of --with, among all that were read."""
    listed = required[space.indices]
    if not listed.any():
        raise InputError(
            f"None of the variants of {mention('with_')} is among those analysed.",
            "Check its IDs, and whether the filters or the guards remove them.",
        )
    listed_last = space.indices[np.argsort(listed, kind="stable")]
    return replace(space, indices=listed_last, first_last=int((~listed).sum()))


def require_within_limit(space: TupleSpace) -> None:
    if space.count > MOST_TUPLES:
        raise InputError(
            f"{len(space.indices):,} features make {space.count:.2g} tuples of {space.order}, and "
            f"the limit is {MOST_TUPLES:.0e}.",
            NARROWING + ".",
        )


def _linked_share(
    space: TupleSpace, reader: FeatureReader, random: RandomStreams
) -> tuple[float, bool]:
    """Of all pairs, and whether that is exact.

    The scan only checks the linkage of pairs that could make the list, so the share comes from a
    sample of the features, or from all of them if they are few.
    """
    samples = len(reader.samples)
    size = min(len(space.indices), SAMPLED_FEATURES, max(SAMPLED_CELLS // samples, 2))
    chosen = np.sort(random.stream("linkage").choice(space.indices, size, replace=False))
    values = reader.standardized(chosen)
    r2 = np.square(values @ values.T / (samples - 1))
    linked_with_others = (r2 > space.max_r2 + tolerances.GUARD).sum() - size
    return linked_with_others / (size * (size - 1)), size == len(space.indices)


def guards_record(
    guards: Guards, counts: Counts, space: TupleSpace, reader: FeatureReader, random: RandomStreams
) -> GuardsRecord:
    """What the guards removed. `counts` are the features'."""
    if not guards.maf and guards.max_r2 >= 1:
        return {"on": False, "reason": guards.reason_if_off}
    share, exact = _linked_share(space, reader, random) if guards.max_r2 < 1 else (0.0, True)
    return {
        "on": True,
        "maf": guards.maf,
        "max_r2": guards.max_r2,
        "removed_by_maf": counts["dropped"]["maf"],
        "linked_share": share,
        "linked_share_is_exact": exact,
    }
