"""Three cross-validated elastic nets on what the screens kept, and the choice among them."""

import math
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Group
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.analysis import FitOptions
from gencorr_cli.prediction.terms import Terms
from gencorr_cli.stats.design import extend_basis, residualize
from gencorr_cli.stats.elastic_net import (
    ALPHAS,
    WHOLE_GRAM_FEATURES,
    CrossValidation,
    Fit,
    Model,
    shifted_aicc,
)

# A fold's working set grows to about this many features for each sample, and is held thrice.
WORKING_FEATURES_PER_SAMPLE, COPIES_HELD = 4, 3


@dataclass(frozen=True)
class ElasticNet:
    fit: Fit
    model: Model  # in the traits' own units
    kept: Ints  # the terms that have a slope
    saicc: float
    saicc_rss: float

    @property
    def error(self) -> float:
        return float(self.fit.errors[self.fit.chosen])


def require_enough_samples(samples: int, folds: int) -> None:
    if samples < folds:
        raise InputError(
            f"{samples} samples are fewer than the {folds} folds of the cross-validation.",
            f"Give {mention('folds', samples)} or fewer.",
        )


def fit_need(terms: int, samples: int, folds: int) -> Need:
    matrix = 8 * samples * terms
    whole_gram = terms <= max(WHOLE_GRAM_FEATURES, samples)
    per_fold = 8 * terms**2 if whole_gram else matrix
    working_gram = 8 * min(terms, WORKING_FEATURES_PER_SAMPLE * samples) ** 2
    return Need(matrix + (folds + 1) * per_fold, COPIES_HELD * (matrix + working_gram))


def reserve_fit_memory(terms: int, samples: int, folds: int, budget: MemoryBudget) -> None:
    need = fit_need(terms, samples, folds)
    budget.reserve(
        need, f"Fitting {terms:,} features", f"take fewer rows of each table with {mention('top')}"
    )


def _covariate_residuals(traits: Floats, covariates: Floats) -> Floats:
    basis, _ = extend_basis(np.empty((len(traits), 0)), covariates)
    return residualize(traits - traits.mean(axis=0), basis)


def fit_elastic_nets(
    terms: Terms,
    group: Group,
    options: FitOptions,
    random: RandomStreams,
    threads: Threads,
    log: RunLog,
) -> list[ElasticNet]:
    samples, trait_count = group.traits.shape
    units = np.ones(trait_count) if options.raw_traits else group.traits.std(axis=0)
    features = terms.matrix(group)
    traits = group.traits / units
    folds = random.stream("folds").permutation(samples) % options.folds
    fits = []
    with log.timed("fit"), log.progress("Fitting", len(ALPHAS)) as advance:
        data = features, traits, group.covariates
        validation = CrossValidation(data, folds, group.reader.kernel.descend, threads.map)
        for alpha in ALPHAS:
            fits.append(validation.fit(alpha))
            advance(1, False)

    null_residuals = _covariate_residuals(traits, group.covariates)
    nets = []
    for fit in fits:
        kept = np.flatnonzero(fit.model.slopes.any(axis=1))
        residuals = traits - fit.model.predict(features, group.covariates)
        criteria = shifted_aicc(null_residuals, residuals, len(kept) + group.covariates.shape[1])
        in_own_units = Model(*(part * units for part in vars(fit.model).values()))
        nets.append(ElasticNet(fit, in_own_units, kept, *criteria))
    return nets


def best_net(nets: list[ElasticNet], notify: Notify) -> ElasticNet:
    if comparable := [net for net in nets if math.isfinite(net.saicc)]:
        return min(comparable, key=lambda net: net.saicc)
    notify(
        Code.BEST_BY_ERROR, "Every model keeps too many features for SAICC, so BEST goes by CV_MSE."
    )
    return min(nets, key=lambda net: net.error)
