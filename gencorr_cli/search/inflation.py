"""The inflation factor: a seeded sample of the pairs, and whether a factor is too high."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import batches
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import product_of
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester, strength
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.stats.tails import inflation_factor
from gencorr_cli.summary import ScanFindings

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


def is_inflated(findings: ScanFindings) -> bool:
    limit, tests = INFLATED, findings["features"]["analysed"] if "features" in findings else 0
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


def _affordable(tester: Tester) -> int:
    """How many pairs may be tested, where each is multiplied by matrices of the samples."""
    if tester.retesting:  # each may need a model of its own
        return FEWEST_GROUPS * math.comb(GROUP_SIZE, 2)
    affordable = KINSHIP_WORK // (max(tester.cost.matrices, 1) * tester.residuals.samples**2)
    return max(affordable, FEWEST_GROUPS * math.comb(GROUP_SIZE, 2))


def inflation_pairs(tester: Tester) -> int:
    """About how many pairs the inflation factor rests on."""
    return min(_affordable(tester), MOST_GROUPS * math.comb(GROUP_SIZE, 2))


def _strengths(pairs: Rows, tester: Tester, threads: Threads) -> Floats:
    """From the kernels' R2 of the pairs."""
    if tester.is_in_kernels:
        return pairs.score
    if tester.is_approximate and tester.hypothesis.is_product and len(pairs) > TESTED_FOR_A_RATIO:
        # Each kernel returns them in an order of its own.
        some = pairs.in_input_order()[:: len(pairs) // TESTED_FOR_A_RATIO]
        tested = tester.picked(some.members, strength, threads)
        return np.asarray(pairs.score * np.nanmean(tested) / some.score[~np.isnan(tested)].mean())
    return tester.picked(pairs.members, strength, threads)


def sampled_inflation(
    job: TupleJob, tester: Tester, rng: "np.random.Generator", threads: Threads
) -> ScanFindings:
    """Of the joint test of pairs, also in a scan of larger tuples."""
    if job.order > 2:
        tester = tester.asking(product_of(2))
    if not tester.can_test():
        return {"inflation_factor": None}
    # An approximate test has no kinship of products, so its pairs need the closer look.
    pairs = sample_pairs(job, rng, threads, MOST_GROUPS if tester.is_approximate else FEWEST_GROUPS)
    if tester.cost.matrices or tester.retesting:
        pairs = pairs[: _affordable(tester)]
    strengths = _strengths(pairs, tester, threads)
    strengths = strengths[~np.isnan(strengths)]
    if not len(strengths):
        return {"inflation_factor": None}
    (median_p,), _ = tester.p_values(np.array([np.median(strengths)]))
    return {"inflation_factor": inflation_factor(median_p), "inflation_pairs": len(strengths)}
