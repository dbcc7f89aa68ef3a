"""The inflation factor: a seeded sample of the pairs, and how a factor is judged."""

import math
from dataclasses import replace
from enum import Enum, auto
from itertools import chain

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import batches
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import product_of
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester, strength
from gencorr_cli.search.cell_job import CellJob
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.stats.tails import inflation_factor
from gencorr_cli.summary import KinshipRecord, ScanFindings

INFLATED = 1.1
FEWEST_TO_JUDGE_INFLATION = 100
# A sample of pairs must be inflated by so many standard errors.
SURE_ERRORS = 3
# The factor's standard error is this over the root of the number of independent tests.
MEDIAN_ERROR = 2.33
# A cross has about so many independent markers, however many were typed.
MARKERS_OF_A_CROSS, ERRORS_IN_A_CROSS = 40, 2
# Chance takes the factor of a cross, or of few tests, much further down.
FAR_TOO_LOW, FAR_TOO_LOW_IN_FEW = 0.5, 0.25
FEW_TESTS, FEWEST_TO_JUDGE_DEFLATION = 1000, 30

# All pairs within each of a few groups of features, since the kernels score those quickly.
GROUP_SIZE, MOST_GROUPS, FEWEST_GROUPS = 32, 16, 2
# Beyond this many multiply-adds, fewer groups are taken.
SAMPLE_WORK, KINSHIP_WORK = 4 * 10**8, 3 * 10**10
FEATURES_TAKEN_WHOLE, TESTED_FOR_A_RATIO = 128, 256
MOST_WIDE_PAIRS = 2000


class Inflation(Enum):
    UNKNOWN = auto()
    TOO_LOW = auto()
    SOUND = auto()
    USUAL_IN_A_CROSS = auto()
    TOO_HIGH = auto()


def _judged_tests(findings: ScanFindings) -> int:
    if "tuples" in findings:
        return findings.get("inflation_pairs", 0)
    return findings["features"]["analysed"] if "features" in findings else 0


def background_factor(findings: ScanFindings) -> float:
    """That of the whole kinship, if there is one beside P: linkage to real effects raises P's."""
    return findings.get("inflation_whole_kinship") or findings.get("inflation_factor") or 0


def is_inflated(findings: ScanFindings) -> bool:
    limit, tests = INFLATED, _judged_tests(findings)
    if "tuples" in findings:
        limit = max(limit, 1 + SURE_ERRORS * MEDIAN_ERROR / math.sqrt(max(tests, 1)))
    return background_factor(findings) > limit and tests >= FEWEST_TO_JUDGE_INFLATION


def _is_deflated(findings: ScanFindings, is_cross: bool) -> bool:
    factor, tests = findings.get("inflation_factor"), _judged_tests(findings)
    limit = FAR_TOO_LOW_IN_FEW if is_cross or tests < FEW_TESTS else FAR_TOO_LOW
    # Few pairs are those of very few features, and far from independent.
    fewest = FEWEST_TO_JUDGE_INFLATION if "tuples" in findings else FEWEST_TO_JUDGE_DEFLATION
    return factor is not None and factor < limit and tests >= fewest


def _of_an_inflated_cross(findings: ScanFindings, kinship: KinshipRecord | None) -> Inflation:
    if not kinship or kinship["loco"]:
        return Inflation.USUAL_IN_A_CROSS
    independent = math.comb(MARKERS_OF_A_CROSS, 2 if "tuples" in findings else 1)
    by_chance = 1 + ERRORS_IN_A_CROSS * MEDIAN_ERROR / math.sqrt(independent)
    factor = min(background_factor(findings), findings.get("inflation_without_loci", math.inf))
    return Inflation.TOO_HIGH if factor > by_chance else Inflation.SOUND


def judge_inflation(
    findings: ScanFindings, is_cross: bool, kinship: KinshipRecord | None
) -> Inflation:
    if _is_deflated(findings, is_cross):
        return Inflation.TOO_LOW
    if is_inflated(findings):
        return _of_an_inflated_cross(findings, kinship) if is_cross else Inflation.TOO_HIGH
    has_tests = _judged_tests(findings) >= FEWEST_TO_JUDGE_INFLATION
    is_known = has_tests and findings.get("inflation_factor") is not None
    return Inflation.SOUND if is_known else Inflation.UNKNOWN


def usual_in_a_cross(may_add_kinship: bool) -> str:
    usual = "That is usual in a cross, where a locus is linked to many markers."
    if not may_add_kinship:
        return usual
    return (
        f"{usual} If the samples come from several families or generations, add "
        f"{mention('kinship', 'auto')}."
    )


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
    affordable = KINSHIP_WORK // (max(tester.cost.matrices, 1) * tester.residuals.samples**2)
    return max(affordable, FEWEST_GROUPS * math.comb(GROUP_SIZE, 2))


def inflation_pairs(tester: Tester) -> int:
    """About how many pairs the inflation factor rests on."""
    return min(_affordable(tester), MOST_GROUPS * math.comb(GROUP_SIZE, 2))


def _before_many_retests(members: Ints, tester: Tester) -> int:
    """How many of these pairs may be tested, where each that lacks many calls needs a model."""
    if not tester.retesting:
        return len(members)
    variants, places = np.unique(members, return_inverse=True)
    samples = tester.residuals.samples
    lacking = (samples - tester.reader.features(variants).moments.present)[places].reshape(-1, 2)
    is_retested = lacking.mean(axis=1) > tester.retesting.few * samples
    return int(np.count_nonzero(is_retested.cumsum() <= FEWEST_GROUPS * math.comb(GROUP_SIZE, 2)))


def _as_many_as_affordable(pairs: Rows, tester: Tester, rng: "np.random.Generator") -> Rows:
    """At random, since the kernels return the best pairs of a group first."""
    is_wide = tester.hypothesis.width > 1
    if not len(pairs) or not (tester.cost.matrices or tester.retesting or is_wide):
        return pairs
    distinct = pairs.in_input_order()
    shuffled = distinct[rng.permutation(len(distinct))]
    most = _affordable(tester) if tester.cost.matrices else len(pairs)
    most = min(most, MOST_WIDE_PAIRS) if is_wide else most
    count = min(most, _before_many_retests(shuffled.members, tester))
    return pairs if count >= len(shuffled) else shuffled[:count]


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


def _factor_of(strengths: Floats, tester: Tester) -> ScanFindings:
    strengths = strengths[~np.isnan(strengths)]
    if not len(strengths):
        return {"inflation_factor": None}
    (median_p,), _ = tester.p_values(np.array([np.median(strengths)]))
    return {"inflation_factor": inflation_factor(median_p), "inflation_pairs": len(strengths)}


def sampled_inflation(
    job: TupleJob, tester: Tester, rng: "np.random.Generator", threads: Threads
) -> ScanFindings:
    """Of the joint test of pairs, also in a scan of larger tuples."""
    if job.order > 2:
        tester = tester.asking(product_of(2))
    if not tester.can_test():
        return {"inflation_factor": None}
    # A likelihood ratio changes only the small P, and the median is none.
    if isinstance(job, CellJob) and (tester.is_in_cells or tester.is_of_counts):
        return _factor_of(sample_pairs(replace(job, classes={}), rng, threads).score, tester)
    job = job.of_products
    # An approximate test has no kinship of products, so its pairs need the closer look.
    pairs = sample_pairs(job, rng, threads, MOST_GROUPS if tester.is_approximate else FEWEST_GROUPS)
    pairs = _as_many_as_affordable(pairs, tester, rng)
    return _factor_of(_strengths(pairs, tester, threads), tester)
