"""`screen`: ranks single features."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gencorr_cli.cohort.cohort import require_features
from gencorr_cli.options.data import FilterOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.advice import (
    review_checks,
    review_inflation,
    warn_if_sirs_is_blind,
    warn_of_untested,
)
from gencorr_cli.pipeline.missing_calls import review_missing_calls
from gencorr_cli.pipeline.preparing import Stage, Study, prepare_study
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.columns import table_findings
from gencorr_cli.results.result import Result
from gencorr_cli.results.table_files import is_workbook_name, require_sheet_size
from gencorr_cli.results.variant_summary import variant_findings
from gencorr_cli.results.variant_table import variant_table
from gencorr_cli.search.checks import Listed
from gencorr_cli.search.intervals import Intervals
from gencorr_cli.search.iteration import iterate
from gencorr_cli.search.passing import passing_variants
from gencorr_cli.search.selection import Selection
from gencorr_cli.search.significance import rows_that_pass, significance_findings
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.search.variant_scan import ScreenPlan

if TYPE_CHECKING:
    from gencorr_cli.results.ssf import StatisticsFiles


def screen(settings: Settings, services: Services) -> Result:
    study = prepare_study(settings, services)
    files = None
    if folder := settings.effects.ssf:
        from gencorr_cli.results.ssf import StatisticsFiles

        files = StatisticsFiles.plan(
            folder, study.cohort, settings.filters.chr_set, services.inputs
        )
    return study.result(screen_stage(study, files))


def screen_stage(study: Study, files: "StatisticsFiles | None" = None) -> Stage:
    cohort, settings, services = study.cohort, study.settings, study.services
    request = study.plan.screen
    assert request
    conditioning = study.conditioning(request.signals)
    linked_out = request.linked_out
    fitted = study.fitting.fit(request.hypothesis, conditioning.conditions, linked_out=linked_out)
    if not study.plan.tuples:
        study.fitting.release()

    features, traits = cohort.candidates.indices, cohort.tested.values
    plan = ScreenPlan(request, fitted.tester, features, cohort.filter, traits, services)
    _require_room_in_a_sheet(plan.job, settings.filters, services.outputs)
    findings = conditioning.findings
    if settings.job.dry_run:
        findings["features"] = cohort.candidates.counts()
        return Stage(fitted, findings | study.dry_run(plan))
    plan.reserve()
    found = plan.run()
    if shard := services.scanner.shard:
        return Stage(fitted, findings | {"shard": shard.record})

    findings["features"] = cohort.candidates.counts(found.dropped)
    require_features(findings["features"], 1, cohort.label)
    warn_of_untested(findings["features"], services.log.notify)
    selection = Selection(found, plan, cohort.variants)
    for_the_report = services.threads.submit(
        partial(variant_findings, plan.job, found.rows, selection.level, cohort, request.clumping)
    )
    if fitted.tester.is_approximate:
        for_the_report.result()  # it must not see the tests that are solved next
    if request.splits:
        passes, findings["iteration"] = iterate(found, selection, plan, cohort.variants)
    else:
        passes = [(found, selection.chosen())]

    table = variant_table(passes, cohort, request, services.threads, services.log)
    findings |= found.whole_kinship_findings
    if cohort.is_cross and fitted.kinship and found.tester.can_test():
        findings |= found.inflation_elsewhere(cohort.variants["CHROM"], selection.level.p)
    if request.signals.check:
        listed = [Listed(each.tester, chosen.rows.members) for each, chosen in passes]
        table, findings["checks"] = study.checker.checked(table, listed, selection.level.p)
        findings |= review_checks(table, selection.level.p, cohort, settings, services.log.notify)
    members = np.concatenate([chosen.rows.members for _, chosen in passes])
    if settings.loci.intervals:
        significant = members[:, 0]
        if "P_FWER" not in table.columns:  # otherwise they have all passed its level
            significant = significant[rows_that_pass(table, selection.level.p)]
        scanned = found.rows.members[:, 0]
        table = Intervals(scanned, significant, found.tester, cohort, services.threads).added_to(
            table
        )
    findings |= selection.findings | table_findings(table) | for_the_report.result()
    findings |= significance_findings(table, found.tests, passing_variants(found, table, members))
    if files:
        findings["ssf"] = files.write(found, services)
    findings |= review_missing_calls(study, fitted.tester, found.rows.members[:, 0], members)
    review_inflation(findings, fitted.kinship, cohort, settings, services.log.notify)
    warn_if_sirs_is_blind(request.ranking.method, found.scanned.score, services.log.notify)
    return Stage(fitted, findings, table, members, {"permutations": plan.cutoff.draws or None})


def _require_room_in_a_sheet(
    job: VariantJob, filters: FilterOptions, outputs: Sequence[Path]
) -> None:
    """Before the scan, where it is plain that every variant will be a row."""
    if job.details and not (filters.maf or filters.mac or filters.geno is not None):
        for path in filter(is_workbook_name, outputs):
            require_sheet_size(path, len(job.indices))
