"""--iterate: keeps d features, the best p1 of a screen and the rest from a second pass."""

from dataclasses import replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.rows import Keep
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.messages import mention
from gencorr_cli.search.selection import Chosen, Selection
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.search.variant_scan import FoundVariants, ScreenPlan
from gencorr_cli.stats.design import residualize
from gencorr_cli.stats.prediction_error import model_size, prediction_errors
from gencorr_cli.summary import IterationRecord

# The first pass keeps at least two features, and leaves at least one place for the second.
FEWEST_FIRST = 2
SMALLEST_D = FEWEST_FIRST + 1
SMALLER_D = f"lower d with {mention('top')}"
# Each feature of the first pass is held as a covariate: as it is, for the kernels and for tests.
COVARIATE_CELL_BYTES = 48


def kept_in_all(top: int | None, samples: int, features: int) -> int:
    """The paper's d."""
    return min(top or model_size(samples, features), features)


def _curve_need(d: int, samples: int) -> Need:
    features_and_gram = 8 * d * (samples + d)
    return Need(fixed=3 * features_and_gram, per_thread=2 * features_and_gram)


def iteration_needs(job: VariantJob, d: int) -> list[Need]:
    """Of choosing p1, and at the most of the second pass."""
    second_pass = job.memory().plus(COVARIATE_CELL_BYTES * d * job.reader.total)
    return [_curve_need(d, job.design.samples), second_pass]


def _reserve(d: int, samples: int, budget: MemoryBudget) -> None:
    if d < SMALLEST_D:
        raise InputError(
            f"Iterative screening needs d of at least {SMALLEST_D}, and d is {d}.",
            f"Give more features, or a larger {mention('top')}.",
        )
    budget.reserve(_curve_need(d, samples), f"Iterating with d = {d:,}", SMALLER_D)


def _error_curve(job: VariantJob, best: Ints, splits: int, runtime: Runtime) -> Floats:
    """The prediction error of the first 2, 3, ... of the `best` d features, up to d - 1."""
    design = job.design
    features = residualize(job.reader.standardized(best[:-1]).T, design.covariates)

    def one_split(number: int) -> Floats:
        shuffled = runtime.random.stream("splits", number).permutation(design.samples)
        return prediction_errors(features, design.traits, shuffled)[FEWEST_FIRST - 1 :]

    def mean_errors() -> list[Floats]:
        return [np.mean(runtime.threads.map(one_split, range(splits)), axis=0)]

    (errors,) = runtime.workspace.shared("error-curve", mean_errors)
    return errors


def _second_pass(found: FoundVariants, first: Ints, runtime: Runtime) -> FoundVariants:
    """A screen of the others, each with the `first` features taken out of it."""
    tester = found.tester.conditioned_on(found.job.reader.standardized(first).T)
    job = replace(found.job, tester=tester, indices=np.setdiff1d(found.rows.members[:, 0], first))
    runtime.budget.reserve(job.memory(), "The second pass", SMALLER_D)
    rows = runtime.scanner.scan("second-pass", "Second pass", job, Keep()).in_input_order()
    second = FoundVariants(job, rows, found.threshold, runtime.threads)
    second.tests = found.tests  # both passes have one level of significance
    return second


def iterate(
    found: FoundVariants, selection: Selection, plan: ScreenPlan, variants: pl.DataFrame
) -> tuple[list[tuple[FoundVariants, Chosen]], IterationRecord]:
    """The rows of each pass. In `run --clump`, each ranks its clumps."""
    request, runtime, samples = plan.request, plan.runtime, found.job.design.samples
    leads = selection.leads(found.ranked(), kept_in_all(request.top, samples, found.tests))
    d, best = len(leads.rows), leads.rows.members[:, 0]
    _reserve(d, samples, runtime.budget)
    with runtime.log.timed("iterate"):
        errors = _error_curve(found.job, best, request.splits, runtime)
    sizes = np.arange(FEWEST_FIRST, d)
    p1 = int(sizes[errors.argmin()])

    second = _second_pass(found, best[:p1], runtime)
    second_selection = Selection(second, plan, variants)
    passes = [(found, leads[:p1]), (second, second_selection.leads(second.ranked(), d - p1))]
    for stage, (_, chosen) in enumerate(passes, 1):
        chosen.columns["SCORE"] = plan.scale.to_score(chosen.rows.score)
        chosen.columns["STAGE"] = np.full(len(chosen.rows), stage)
    record: IterationRecord = {
        "d": d,
        "p1": p1,
        "splits": request.splits,
        "error_curve": {"p1": sizes.tolist(), "error": errors.tolist()},
        "explained_by_first_stage": int(np.isnan(second.scanned.score).sum()),
    }
    if solved := second_selection.findings.get("solved"):
        record["solved"] = solved
    return passes, record
