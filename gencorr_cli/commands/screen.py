"""`screen`: ranks single features."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import count_dropped
from gencorr_cli.cohort.ledger import require_features
from gencorr_cli.commands.advice import warn_if_inflated
from gencorr_cli.commands.conditions import find_conditions
from gencorr_cli.commands.confirming import Confirming
from gencorr_cli.commands.preparing import prepare_study
from gencorr_cli.commands.services import Services
from gencorr_cli.commands.stage import (
    Stage,
    best_row,
    dry_run_findings,
    searcher_of,
    shard_findings,
)
from gencorr_cli.commands.variant_selection import PlannedScreen, choose_variants, iterate_variants
from gencorr_cli.execution.estimate import probe_seconds
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.analysis import ClumpOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.result import Result
from gencorr_cli.results.table_files import is_workbook_name, require_sheet_size
from gencorr_cli.results.variant_summary import LocusSummary, genome_findings
from gencorr_cli.results.variant_table import ChosenVariants, variant_table
from gencorr_cli.search.clumping import window_reach
from gencorr_cli.search.cutoffs import ScoreScale, Threshold, choose_cutoff, level_of
from gencorr_cli.search.null_scans import NullScans
from gencorr_cli.search.significance import Level, significance_findings
from gencorr_cli.search.variant_job import (
    R2,
    STATUS,
    VariantJob,
    plan_variant_job,
    reserve_variant_memory,
)
from gencorr_cli.summary import Counts

if TYPE_CHECKING:
    from gencorr_cli.commands.statistics_files import StatisticsFiles

# What --dry-run allows for making and writing one cell of the table.
CELL_SECONDS = 1e-7
COLUMNS_BESIDE_TRAITS = 12


def screen(asked: Settings, services: Services) -> Result:
    study = prepare_study(asked, services)
    cohort, settings = study.cohort, study.settings
    files = None
    if folder := settings.effects.ssf:
        from gencorr_cli.commands.statistics_files import StatisticsFiles

        files = StatisticsFiles.plan(folder, cohort, settings.filters.chr_set, services)
    conditioning = find_conditions(cohort, study.models, settings, services)
    model = study.models.of_variants(conditioning.conditions)
    study.models.release()
    stage = screen_stage(cohort, model, settings, services, settings.iteration.iterate, files)
    findings = model.findings | conditioning.summary | stage.findings
    summary = study.summary(findings, [stage], stage.resolved, services)
    return Result(stage.table, summary, cohort.tables)


def screen_stage(
    cohort: Cohort,
    model: NullModel,
    settings: Settings,
    services: Services,
    iterate: bool,
    files: "StatisticsFiles | None" = None,
) -> Stage:
    planned = _plan(cohort, model, settings, services, iterate)
    if settings.job.dry_run:
        return _dry_run(planned, cohort, iterate, settings.job.walltime, services)

    rows, threshold = _scan(planned, services)
    if services.scanner.shard:
        return Stage(shard_findings(services.scanner.shard))

    counts = _count_features(rows, cohort)
    confirming = Confirming.of(
        planned.job, model, planned.job.method, planned.cutoff, counts["analysed"], services
    )
    if confirming:
        confirming.variants(planned.job, rows, np.flatnonzero(~np.isnan(rows.score)))
        planned = replace(planned, confirming=confirming)
    level = level_of(planned.cutoff, threshold, planned.job, model, counts["analysed"])
    # A copy, since choosing the rows may change them while the other thread is at work.
    usable = replace(rows, values=rows.values[:, : R2 + 1])[~np.isnan(rows.score)]
    genome = services.threads.submit(
        lambda: _for_the_report(planned.job, usable, level, cohort, settings.clumping)
    )
    if confirming:
        genome.result()  # it must not see the tests that are solved next
    if iterate:
        chosen, selection = iterate_variants(planned, rows, cohort, settings, services)
    else:
        chosen, selection = choose_variants(planned, rows, threshold, cohort, settings, services)
    table = _table(chosen, cohort, services)

    findings = {"features": counts} | selection | best_row(table) | genome.result()
    findings |= significance_findings(table, counts["analysed"])
    findings |= confirming.findings if confirming else {}
    if files:
        findings["ssf"] = files.write(planned.job, rows, services)
    warn_if_inflated(findings, cohort, settings, services.log.notify)
    _warn_if_sirs_is_blind(planned.job, rows, services.log.notify)
    members = np.concatenate([each.variants for each in chosen])[:, None]
    return Stage(findings, table, members, {"permutations": planned.cutoff.draws or None})


def _plan(
    cohort: Cohort, model: NullModel, settings: Settings, services: Services, iterate: bool
) -> PlannedScreen:
    ranking = settings.ranking
    selective = ranking.top or settings.cutoff.cutoff or settings.clumping.clump or iterate
    selective = selective or settings.signals.independent
    job = plan_variant_job(cohort, model, ranking, not selective, settings.effects.effects)
    _require_room_in_a_sheet(job, settings, services.outputs)
    scale = ScoreScale.of(ranking, model)
    cutoff = choose_cutoff(settings.cutoff, job, scale, services.budget)
    reserve_variant_memory(job, ranking.top, services.budget)
    nulls = NullScans("screen", job, model, searcher_of(services), services.random)
    return PlannedScreen(job, scale, cutoff, nulls)


def _dry_run(
    planned: PlannedScreen, cohort: Cohort, iterate: bool, walltime: str | None, services: Services
) -> Stage:
    job = planned.job
    seconds = (2 if iterate else 1) * probe_seconds(job, services.threads)
    if null_jobs := list(planned.cutoff.null_jobs(planned.nulls).values()):
        seconds += len(null_jobs) * probe_seconds(null_jobs[0], services.threads)
    if job.details:
        cells = len(job.indices) * (COLUMNS_BESIDE_TRAITS + len(cohort.trait_names))
        seconds += cells * CELL_SECONDS
    counts = cohort.candidates.counts()
    return Stage({"features": counts} | dry_run_findings(seconds, walltime, services))


def _scan(planned: PlannedScreen, services: Services) -> tuple[Rows, Threshold]:
    services.scanner.begin({"screen": planned.job, **planned.cutoff.null_jobs(planned.nulls)})
    rows = services.scanner.scan("screen", "Screening", planned.job, Keep()).in_input_order()
    return rows, planned.cutoff.threshold(planned.nulls)


def _count_features(rows: Rows, cohort: Cohort) -> Counts:
    counts = cohort.candidates.counts(count_dropped(rows.values[:, STATUS].astype(np.int64)))
    require_features(counts, 1, cohort.label)
    return counts


def _for_the_report(
    job: VariantJob, usable: Rows, level: Level, cohort: Cohort, clumping: ClumpOptions
) -> Summary:
    omnibus = usable.score if job.method == "omnibus" else None
    variants, r2 = usable.members[:, 0], np.ascontiguousarray(usable.values[:, R2])
    findings = genome_findings(cohort.variants, variants, r2, omnibus, job.model, job.reader.kernel)
    if job.model.can_test():
        reach = window_reach(clumping, cohort.variants["POS"])
        findings |= LocusSummary(job, usable, level, cohort, reach).findings()
    return findings


def _require_room_in_a_sheet(job: VariantJob, settings: Settings, outputs: Sequence[Path]) -> None:
    """Before the scan, where it is plain that every variant will be a row."""
    filters = settings.filters
    if job.details and not (filters.maf or filters.mac or filters.geno is not None):
        for path in filter(is_workbook_name, outputs):
            require_sheet_size(path, len(job.indices))


def _table(chosen: list[ChosenVariants], cohort: Cohort, services: Services) -> pl.DataFrame:
    tables = [variant_table(each, cohort, services.threads, services.log) for each in chosen]
    if len(tables) == 1:
        return tables[0]
    return pl.concat(tables).with_columns(RANK=pl.int_range(1, pl.len() + 1))


def _warn_if_sirs_is_blind(job: VariantJob, rows: Rows, notify: Notify) -> None:
    if job.method == "sirs" and not np.nanmax(rows.score):
        notify(
            Code.BLIND_SIRS,
            "No sample is below another in every trait, so every SIRS score is 0 and the order "
            f"means nothing. Use fewer traits or another {mention('method')}.",
        )
