"""Chooses how many features the first pass of iterative screening keeps."""

import numpy as np

from gencorr_cli.analysis.cohort import Cohort
from gencorr_cli.analysis.session import Session
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.output.summary import Summary
from gencorr_cli.stats.design import residualize
from gencorr_cli.stats.iteration import prediction_errors


def choose_first_stage(best: Ints, cohort: Cohort, session: Session) -> tuple[int, Summary]:
    """p1 and the error curve, from the best d features in rank order."""
    design, d = cohort.design, len(best)
    if d < 3:
        raise InputError(
            f"Iterative screening needs d of at least 3, and d is {d}.",
            "Give more features, or a larger --top.",
        )
    size = 8 * d * (design.samples + d)
    session.reserve_memory(
        3 * size, 2 * size, f"Iterating with d = {d:,}", ", or lower d with --top"
    )
    features = residualize(cohort.reader.standardized(best[:-1]).T, design.covariates)

    def one_split(number: int) -> Floats:
        shuffled = session.random("splits", number).permutation(design.samples)
        return prediction_errors(features, design.traits, shuffled)[1:]

    def mean_errors() -> list[Floats]:
        return [np.mean(session.map(one_split, range(session.settings.splits)), axis=0)]

    with session.timed("iterate"):
        (errors,) = session.shared("error-curve", mean_errors)
    return int(errors.argmin()) + 2, {"p1": np.arange(2, d), "error": errors}
