"""The inflation factor: a seeded sample of the pairs, and whether a factor is too high."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import batches
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.search.exact_tests import exact_scores, joint_r2
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.search.tuple_space import TERMS_OF_A_PAIR
from gencorr_cli.stats.tails import inflation_factor

INFLATED = 1.1
FEWEST_TO_JUDGE_INFLATION = 100
# A sample of pairs must be inflated by so many standard errors.
SURE_ERRORS = 3
# The factor's standard error is this over the root of the number of independent tests.
MEDIAN_ERROR = 2.33
USUAL_IN_A_CROSS = (
    "That is usual in a cross, where a locus is linked to many markers. If the samples come from "
    f"several families or generations, add {mention('kinship', 'auto')}."
)

# All pairs within each of a few groups of features, since the kernels score those quickly.
GROUP_SIZE, MOST_GROUPS, FEWEST_GROUPS = 32, 16, 2
# Beyond this many multiply-adds, fewer groups are taken.
SAMPLE_WORK, KINSHIP_WORK = 4 * 10**8, 3 * 10**10
FEATURES_TAKEN_WHOLE, TESTED_FOR_A_RATIO = 128, 256


def is_inflated(findings: Summary) -> bool:
    """`findings` are one scan's."""
    limit, tests = INFLATED, findings.get("features", {}).get("analysed", 0)
    if "tuples" in findings:
        tests = findings.get("inflation_pairs", 0)
        limit = max(limit, 1 + SURE_ERRORS * MEDIAN_ERROR / math.sqrt(max(tests, 1)))
    return (findings.get("inflation_factor") or 0) > limit and tests >= FEWEST_TO_JUDGE_INFLATION


def _groups(job: TupleJob, rng: "np.random.Generator", fewest: int) -> list[Ints]:
    if len(job.indices) <= FEATURES_TAKEN_WHOLE:
        return [job.indices]
    affordable = SAMPLE_WORK // (math.comb(GROUP_SIZE, 2) * job.tuple_cost)
    count = min(max(affordable, fewest), MOST_GROUPS)
    return [np.sort(rng.choice(job.indices, GROUP_SIZE, replace=False)) for _ in range(count)]


def sample_pairs(
    job: TupleJob, rng: "np.random.Generator", threads: Threads, fewest_groups: int = FEWEST_GROUPS
) -> Rows:
    """Pairs that the guards let through, with the joint R2 of the working residuals."""
    target = replace(job.target, joint=True, coarse=False, directions=None)
    pairs = replace(job, target=target, order=2, first_last=0)

    def within(group: Ints) -> list[Rows]:
        part = replace(pairs, indices=group)
        spans = batches(part, [(0, part.plan.blocks)], 1)
        return [part.run(span, Keep(), threads.stop) for span in spans]

    found = threads.map(within, _groups(pairs, rng, fewest_groups))
    rows = Rows.join([pairs.no_rows(), *chain.from_iterable(found)])
    return rows[~np.isnan(rows.score)]


def _affordable_under_kinship(model: NullModel) -> int:
    affordable = KINSHIP_WORK // (max(len(model.paths), 1) * model.residuals.samples**2)
    return max(affordable, FEWEST_GROUPS * math.comb(GROUP_SIZE, 2))


def inflation_pairs(model: NullModel) -> int:
    """About how many pairs the inflation factor rests on."""
    return min(_affordable_under_kinship(model), MOST_GROUPS * math.comb(GROUP_SIZE, 2))


def sampled_inflation(
    job: TupleJob, model: NullModel, rng: "np.random.Generator", threads: Threads
) -> Summary:
    """Of the exact joint test."""
    if not model.can_test(TERMS_OF_A_PAIR):
        return {"inflation_factor": None}
    # A large cohort's model has no kinship of products, so its pairs need the closer look.
    pairs = sample_pairs(job, rng, threads, MOST_GROUPS if model.solver else FEWEST_GROUPS)
    if model.paths:
        pairs = pairs[: _affordable_under_kinship(model)]
    r2 = pairs.score
    if model.solver and len(pairs) > TESTED_FOR_A_RATIO:
        some = pairs[:: len(pairs) // TESTED_FOR_A_RATIO]
        tested = exact_scores(some.members, job.reader, model, joint_r2, threads)
        r2 = r2 * np.nanmean(tested) / some.score[~np.isnan(tested)].mean()
    elif not model.is_linear:
        r2 = exact_scores(pairs.members, job.reader, model, joint_r2, threads)
    r2 = r2[~np.isnan(r2)]
    if not len(r2):
        return {"inflation_factor": None}
    (median_p,), _ = model.joint_p(np.array([np.median(r2)]), job.reader.kernel, TERMS_OF_A_PAIR)
    return {"inflation_factor": inflation_factor(median_p), "inflation_pairs": len(r2)}
