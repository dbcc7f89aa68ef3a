"""Iterative screening: how many features the first pass keeps, and the second pass's job."""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.workspace import Workspace
from gencorr_cli.messages import mention
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.stats.design import residualize
from gencorr_cli.stats.prediction_error import prediction_errors

# The first pass keeps at least two features, and leaves at least one place for the second.
FEWEST_FIRST = 2
SMALLEST_D = FEWEST_FIRST + 1
SMALLER_D = f"lower d with {mention('top')}"


def iteration_need(d: int, samples: int) -> Need:
    features_and_gram = 8 * d * (samples + d)
    return Need(fixed=3 * features_and_gram, per_thread=2 * features_and_gram)


def reserve_iteration_memory(d: int, samples: int, budget: MemoryBudget) -> None:
    if d < SMALLEST_D:
        raise InputError(
            f"Iterative screening needs d of at least {SMALLEST_D}, and d is {d}.",
            f"Give more features, or a larger {mention('top')}.",
        )
    budget.reserve(iteration_need(d, samples), f"Iterating with d = {d:,}", SMALLER_D)


def error_curve(
    job: VariantJob,
    best: Ints,
    splits: int,
    random: RandomStreams,
    threads: Threads,
    workspace: Workspace,
) -> Floats:
    """The prediction error of the first 2, 3, ... of the `best` d features, up to d - 1."""
    design = job.design
    features = residualize(job.reader.standardized(best[:-1]).T, design.covariates)

    def one_split(number: int) -> Floats:
        shuffled = random.stream("splits", number).permutation(design.samples)
        return prediction_errors(features, design.traits, shuffled)[FEWEST_FIRST - 1 :]

    def mean_errors() -> list[Floats]:
        return [np.mean(threads.map(one_split, range(splits)), axis=0)]

    (errors,) = workspace.shared("error-curve", mean_errors)
    return errors


def second_pass_job(job: VariantJob, first: Ints, others: Ints, budget: MemoryBudget) -> VariantJob:
    """A screen of the `others`, each with the `first` features taken out of it."""
    model = job.model.conditioned_on(job.reader.standardized(first).T)
    second = replace(job, indices=np.sort(others), model=model)
    budget.reserve(second.memory(), "The second pass", SMALLER_D)
    return second
