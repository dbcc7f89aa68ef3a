"""The steps from a screen's rows to those that are written."""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.confirming import Confirming
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.options.analysis import ClumpOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.variant_table import ChosenVariants
from gencorr_cli.search import iteration
from gencorr_cli.search.clumping import Clumper
from gencorr_cli.search.cutoffs import Cutoff, PCutoff, ScoreScale, Threshold, cutoff_findings
from gencorr_cli.search.forward_selection import (
    DEFAULT_SIGNALS,
    Candidates,
    ForwardSelection,
    Signals,
    least_given,
)
from gencorr_cli.search.null_scans import NullScans
from gencorr_cli.search.variant_job import VariantJob, best_first
from gencorr_cli.stats.prediction_error import model_size


@dataclass(frozen=True)
class PlannedScreen:
    """A screen that is ready to run."""

    job: VariantJob
    scale: ScoreScale
    cutoff: Cutoff
    nulls: NullScans
    confirming: Confirming | None = None


def _cut_off(
    planned: PlannedScreen, rows: Rows, places: Ints, threshold: Threshold
) -> tuple[Ints, Threshold]:
    cutoff, ranked = planned.cutoff, rows[places]
    if isinstance(cutoff, PCutoff):
        passing = planned.job.log10p(ranked) >= -np.log10(cutoff.level(len(places)))
        return places[passing], cutoff.described(len(places))
    kept, threshold = cutoff.apply(ranked, threshold)
    return places[:kept], threshold


def choose_variants(
    planned: PlannedScreen,
    rows: Rows,
    threshold: Threshold,
    cohort: Cohort,
    settings: Settings,
    services: Services,
) -> tuple[list[ChosenVariants], Summary]:
    """Applies --cutoff, --clump, --independent and --top, in that order."""
    places = best_first(rows)
    top, level = settings.ranking.top, None
    findings: Summary = {}
    if rule := settings.cutoff.cutoff:
        level = planned.cutoff.level(len(places))
        places, threshold = _cut_off(planned, rows, places, threshold)
        findings = cutoff_findings(
            rule, planned.cutoff.draws, threshold, len(places), planned.scale
        )
    if settings.signals.independent:
        places, columns = _leads(rows, places, None, cohort, settings.clumping, services)
        signals = _signals(planned.job, rows[places], top or DEFAULT_SIGNALS, level, services)
        places = places[signals.places]
        columns = {name: x[signals.places] for name, x in columns.items()} | signals.columns
    else:
        places, columns = _leads(rows, places, top, cohort, settings.clumping, services)
    if planned.confirming and (settings.clumping.clump or settings.signals.independent):
        log10p = planned.confirming.variants(planned.job, rows, places)
        keeps_order = settings.signals.independent
        kept = planned.confirming.still_kept(rows.score[places], log10p, threshold, keeps_order)
        places, columns = places[kept], {name: x[kept] for name, x in columns.items()}
    columns |= threshold.columns(rows.score[places], planned.scale)
    return [ChosenVariants(planned.job, rows, places, columns)], findings


def _leads(
    rows: Rows,
    places: Ints,
    most: int | None,
    cohort: Cohort,
    options: ClumpOptions,
    services: Services,
) -> tuple[Ints, Summary]:
    """The first of the ranked `places`, or with --clump of their leads; and the clumps' columns."""
    if not options.clump:
        return places[:most], {}
    clumper = Clumper(options, cohort.variants, cohort.reader, services.threads, services.log)
    clumps = clumper.clump(rows.members[places], most)
    return places[clumps.leads], dict(clumps.columns(rows.members[places], cohort.variants["ID"]))


def _signals(
    job: VariantJob, ranked: Rows, most: int, level: float | None, services: Services
) -> Signals:
    selection = ForwardSelection(job.reader, job.method, services.threads, services.log)
    candidates = Candidates(ranked.members, job.log10p(ranked))
    return selection.select(candidates, job.model, most, least_given(candidates, level))


def iterate_variants(
    planned: PlannedScreen, rows: Rows, cohort: Cohort, settings: Settings, services: Services
) -> tuple[list[ChosenVariants], Summary]:
    """Keeps d features: the best p1 of these rows, and the rest from a second pass.

    In `run --clump`, each pass ranks its clumps.
    """
    job, splits = planned.job, settings.iteration.splits
    ranking = best_first(rows)
    d = settings.ranking.top or model_size(job.design.samples, len(ranking))
    leads, columns = _leads(rows, ranking, d, cohort, settings.clumping, services)
    d = len(leads)
    iteration.reserve_iteration_memory(d, job.design.samples, services.budget)
    with services.log.timed("iterate"):
        errors = iteration.error_curve(
            job,
            rows.members[leads, 0],
            splits,
            services.random,
            services.threads,
            services.workspace,
        )
    sizes = np.arange(iteration.FEWEST_FIRST, d)
    p1 = int(sizes[errors.argmin()])

    first = rows.members[leads[:p1], 0]
    others = np.setdiff1d(rows.members[ranking, 0], first)
    second_job = iteration.second_pass_job(job, first, others, services.budget)
    second_rows = services.scanner.scan("second-pass", "Second pass", second_job, Keep())
    second_rows = second_rows.in_input_order()
    solved: Summary = {}
    if planned.confirming:
        confirming = planned.confirming.of_conditioned(second_job.model)
        confirming.variants(second_job, second_rows, np.flatnonzero(~np.isnan(second_rows.score)))
        solved = confirming.findings
    second = _leads(
        second_rows, best_first(second_rows), d - p1, cohort, settings.clumping, services
    )
    passes = [
        (job, rows, leads[:p1], {name: column[:p1] for name, column in columns.items()}),
        (second_job, second_rows, *second),
    ]
    chosen = []
    for stage, (its_job, its_rows, places, its_columns) in enumerate(passes, 1):
        scores = planned.scale.to_score(its_rows.score[places])
        its_columns |= {"SCORE": scores, "STAGE": np.full(len(places), stage)}
        chosen.append(ChosenVariants(its_job, its_rows, places, its_columns))
    findings = {
        "d": d,
        "p1": p1,
        "splits": splits,
        "error_curve": {"p1": sizes, "error": errors},
        "explained_by_first_stage": np.count_nonzero(np.isnan(second_rows.score)),
    }
    return chosen, {"iteration": findings | solved}
