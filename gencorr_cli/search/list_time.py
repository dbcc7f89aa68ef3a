"""For --dry-run: what a tuple scan's list costs, beside the filter that sees every tuple."""

import time
from dataclasses import replace

import numpy as np

from gencorr_cli.execution.blocks import work_in
from gencorr_cli.execution.rows import Keep
from gencorr_cli.execution.runner import batches
from gencorr_cli.execution.threads import Threads
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.search.exact_tests import exact_scores, joint_r2, tuples_at_once
from gencorr_cli.search.inflation import inflation_pairs
from gencorr_cli.search.refine import expected_refits, scanned_depth
from gencorr_cli.search.tuple_job import TupleJob

# As measured on real mice: exact scores for each row that the kernels keep, and for each that is
# clumped or chosen among, what that costs in the same unit.
SCORED_FOR_EACH, SELECTED_FOR_EACH = 5, 3
PROBED_SCORES = 20_000


def _seconds_a_score(job: TupleJob, threads: Threads) -> float:
    features = max(job.order, int((2 * PROBED_SCORES) ** (1 / job.order)))
    part = replace(job, indices=job.indices[:features], first_last=0)
    span = next(batches(part, [(0, part.plan.blocks)], 1))
    began = time.perf_counter()
    part.run(span, Keep(), threads.stop)
    return (time.perf_counter() - began) / max(work_in(part.plan, span), 1) / threads.count


def _seconds_a_test(job: TupleJob, model: NullModel, threads: Threads) -> float:
    count = min(threads.count * tuples_at_once(model, job.order), job.plan.tuples)
    places = np.linspace(0, len(job.indices) - 1, count * job.order).astype(np.int64)
    members = job.indices[places].reshape(job.order, count).T
    exact_scores(members[:1], job.reader, model, joint_r2, None)  # loads what the tests need
    began = time.perf_counter()
    exact_scores(members, job.reader, model, joint_r2, threads)
    return (time.perf_counter() - began) / count


def list_seconds(
    job: TupleJob, model: NullModel, depth: int | None, top: int | None, threads: Threads
) -> float:
    """For a search of `depth` rows, of which `top` are written."""
    tuples = job.plan.tuples
    kept = min(scanned_depth(job, model, depth) or 0, tuples)
    scores = min(SCORED_FOR_EACH * kept, tuples) + SELECTED_FOR_EACH * kept * (depth != top)
    tests = min(top or 0, tuples) + min(expected_refits(job, model, depth), tuples)
    if not model.is_linear:
        tests += min(inflation_pairs(model), tuples)
    return scores * _seconds_a_score(job, threads) + tests * _seconds_a_test(job, model, threads)
