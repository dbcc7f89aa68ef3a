"""`fit`: three cross-validated elastic nets on what the screens kept."""

import polars as pl

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.advice import warn_of_heavy_tails
from gencorr_cli.commands.loading import load_cohort
from gencorr_cli.commands.modelling import NullModels
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import Summary
from gencorr_cli.messages import mention
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.analysis import FitOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.prediction import elastic_nets
from gencorr_cli.prediction.terms import Term, distinct_terms, read_terms
from gencorr_cli.results.fit_tables import fit_findings, fit_tables
from gencorr_cli.results.result import Result


def fit(settings: Settings, services: Services) -> Result:
    options = settings.fitting
    if not options.features:
        raise InputError(
            f"fit needs {mention('features')}.",
            "Give tables from gencorr screen or gencorr interact.",
        )
    if settings.adjustment.missing_traits == "keep":
        raise InputError(
            "The elastic net needs complete traits, so fit takes no "
            f"{mention('missing_traits', 'keep')}.",
            f"Use {mention('missing_traits', 'impute')}, or drop.",
        )
    cohort = load_cohort(settings, services)
    model = NullModels(cohort, settings, services).unrelated
    warn_of_heavy_tails(
        cohort,
        "" if cohort.tested.transformed else f" Consider {mention('rank_normalize')}.",
        services.log.notify,
    )
    elastic_nets.require_enough_samples(cohort.samples, options.folds)
    wanted = read_terms(options.features, settings.ranking.top, cohort, services.reading)
    tables, fitted = fit_stage(wanted, cohort, model, options, services)
    findings = cohort.findings | model.findings | fitted
    summary = services.record.summary(findings, traits=cohort.trait_names)
    return Result(tables["models"], summary, tables | cohort.tables)


def fit_stage(
    wanted: list[Term], cohort: Cohort, model: NullModel, options: FitOptions, services: Services
) -> tuple[dict[str, pl.DataFrame], Summary]:
    threads, log = services.threads, services.log
    elastic_nets.reserve_fit_memory(len(wanted), cohort.samples, options.folds, services.budget)
    terms = distinct_terms(wanted, cohort, model, threads, log)
    nets = elastic_nets.fit_elastic_nets(
        terms, cohort.analysed, options, services.random, threads, log
    )
    best = elastic_nets.best_net(nets, log.notify)
    tables = fit_tables(nets, best, terms, cohort)
    listed = len(terms.centres) + sum(terms.dropped.values())
    dropped = {"not_listed": len(cohort.candidates.indices) - listed} | terms.dropped
    return tables, {
        "features": cohort.candidates.counts(dropped),
        "fit": fit_findings(nets, best, wanted, terms, tables.get("holdout")),
    }
