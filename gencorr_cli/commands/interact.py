"""`interact`: ranks pairs, or larger tuples."""

import polars as pl

from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.advice import (
    flag_findings,
    review_checks,
    review_inflation,
    warn_if_unsupported,
)
from gencorr_cli.pipeline.missing_calls import review_missing_calls
from gencorr_cli.pipeline.preparing import Stage, Study, prepare_study
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.columns import table_findings
from gencorr_cli.results.result import Result
from gencorr_cli.results.tuple_summary import tuple_findings
from gencorr_cli.results.tuple_table import FlagRules, may_tag_a_hidden_variant, tuple_table
from gencorr_cli.search.checks import Listed
from gencorr_cli.search.inflation import sampled_inflation
from gencorr_cli.search.passing import passing_tuples
from gencorr_cli.search.plan import ScanRequest
from gencorr_cli.search.selection import Selection
from gencorr_cli.search.significance import bonferroni_level, significance_findings
from gencorr_cli.search.tuple_scan import TupleScanPlan, require_tuple_method
from gencorr_cli.search.tuple_space import (
    Guards,
    TupleSpace,
    choose_guards,
    guards_record,
    require_within_limit,
    usable_tuples,
    with_a_member_among,
)
from gencorr_cli.summary import ScanFindings


def interact(settings: Settings, services: Services) -> Result:
    require_tuple_method(settings.ranking.method)
    study = prepare_study(settings, services, guarded=True)
    assert study.plan.tuples
    return study.result(interact_stage(study, study.plan.tuples))


def interact_stage(study: Study, request: ScanRequest) -> Stage:
    cohort, settings, services = study.cohort, study.settings, study.services
    guards = choose_guards(settings.guards, settings.filters.maf, cohort.reader.coding)
    space, findings = _find_tuples(study, guards, request.hypothesis.order)

    conditioning = study.conditioning(request.signals)
    fitted = study.fitting.fit(request.hypothesis, conditioning.conditions)
    as_given = None
    if request.as_given and not (settings.job.dry_run or services.scanner.shard):
        as_given = study.fitting.fit(
            request.hypothesis, conditioning.conditions, as_given=True
        ).tester
    study.fitting.release()

    tester = fitted.tester.of_complete_calls() if space.complete_calls else fitted.tester
    plan = TupleScanPlan(request, tester, space, services)
    findings = conditioning.findings | findings
    if settings.job.dry_run:
        return Stage(fitted, findings | study.dry_run(plan))
    plan.reserve()
    found = plan.run()
    if shard := services.scanner.shard:
        return Stage(fitted, findings | {"shard": shard.record})

    selection = Selection(found, plan, cohort.variants)
    chosen = selection.chosen()
    findings |= selection.findings | found.search.findings

    hubs_expected = settings.tuples.with_ is not None
    rules = FlagRules(bonferroni_level(found.tests), hubs_expected, conditioning.chromosomes)
    with services.log.timed("describe"):
        table = tuple_table(chosen, plan, as_given, cohort, rules)
    if request.signals.check:
        listed, hidden = [Listed(tester, chosen.rows.members)], may_tag_a_hidden_variant(table)
        table, findings["checks"] = study.checker.checked(table, listed, selection.level.p, hidden)
        findings |= review_checks(table, selection.level.p, cohort, settings, services.log.notify)
    with services.log.timed("describe"):
        findings |= _review(table, plan, study)
        findings |= significance_findings(table, found.tests, passing_tuples(found, plan, table))
        findings |= review_missing_calls(study, tester, space.indices, chosen.rows.members)
        review_inflation(findings, fitted.kinship, cohort, settings, services.log.notify)
        findings |= tuple_findings(
            table, chosen.rows.members, selection.level, cohort, tester, services.threads
        )
    resolved = {
        "top": request.top,
        "maf": guards.maf,
        "max_r2": guards.max_r2,
        "permutations": plan.cutoff.draws or None,
    }
    return Stage(fitted, findings, table, chosen.rows.members, resolved)


def _find_tuples(study: Study, guards: Guards, order: int) -> tuple[TupleSpace, ScanFindings]:
    cohort, services = study.cohort, study.services
    # A variant that is conditioned on can still be a member, so the survey does without those.
    space, counts = usable_tuples(cohort, study.fitting.unrelated, guards, order, services)
    if (required := study.settings.tuples.with_) is not None:
        space = with_a_member_among(
            space, listed_variants(required, cohort.variants, services.reading)
        )
    require_within_limit(space)
    return space, {
        "features": counts,
        "guards": guards_record(guards, counts, space, cohort.reader, services.random),
        "tuples": {"order": order, "count": space.count},
    }


def _review(table: pl.DataFrame, plan: TupleScanPlan, study: Study) -> ScanFindings:
    """Judges the table, warns of what it sees, and measures the scan's inflation."""
    services, tester, tests = study.services, plan.tester, plan.job.plan.tuples
    notify = services.log.notify
    if not plan.request.ranking.by_test and tester.can_test(spare=2):
        warn_if_unsupported(table["P"].to_numpy(), plan.job.order, notify)
    findings = table_findings(table)
    findings |= flag_findings(table, tests, notify)
    rng = services.random.stream("inflation")
    findings |= sampled_inflation(plan.job, tester, rng, services.threads)
    return findings
