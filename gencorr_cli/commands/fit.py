"""`fit`: three cross-validated elastic nets on what the screens kept."""

import polars as pl

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.errors import InputError
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.messages import mention
from gencorr_cli.nulls.fitting import Fitted, unrelated_tester
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import FitOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.advice import warn_of_heavy_tails
from gencorr_cli.pipeline.loading import load_cohort
from gencorr_cli.pipeline.services import Services
from gencorr_cli.prediction import elastic_nets
from gencorr_cli.prediction.terms import Term, distinct_terms, read_terms
from gencorr_cli.results.fit_tables import fit_record, fit_tables
from gencorr_cli.results.result import Result, result_of
from gencorr_cli.summary import Counts, FitRecord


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
    tester = unrelated_tester(cohort, settings.kinship, needs_p=False, log=services.log)
    warn_of_heavy_tails(
        cohort,
        "" if cohort.tested.transformed else f" Consider {mention('rank_normalize')}.",
        services.log.notify,
    )
    elastic_nets.require_enough_samples(cohort.samples, options.folds)
    wanted = read_terms(options.features, settings.ranking.top, cohort, services.reading)
    tables, features, record = fit_stage(wanted, cohort, tester, options, services)
    findings = cohort.findings | Fitted(tester).findings | {"features": features, "fit": record}
    summary = services.summary(findings, traits=cohort.trait_names)
    return result_of(tables["models"], summary, tables | cohort.tables)


def fit_stage(
    wanted: list[Term], cohort: Cohort, tester: Tester, options: FitOptions, runtime: Runtime
) -> tuple[dict[str, pl.DataFrame], Counts, FitRecord]:
    """The tables, the account of the features, and what the summary says of the fit."""
    threads, log = runtime.threads, runtime.log
    elastic_nets.reserve_fit_memory(len(wanted), cohort.samples, options.folds, runtime.budget)
    terms = distinct_terms(wanted, cohort, tester, threads, log)
    nets = elastic_nets.fit_elastic_nets(
        terms, cohort.analysed, options, runtime.random, threads, log
    )
    best = elastic_nets.best_net(nets, log.notify)
    tables = fit_tables(nets, best, terms, cohort)
    listed = len(terms.centres) + sum(terms.dropped.values())
    dropped = {"not_listed": len(cohort.candidates.indices) - listed} | terms.dropped
    record = fit_record(nets, best, wanted, terms, tables.get("holdout"))
    return tables, cohort.candidates.counts(dropped), record
