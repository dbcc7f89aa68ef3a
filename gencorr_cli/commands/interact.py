"""`interact`: ranks pairs, or larger tuples."""

from dataclasses import dataclass, replace

import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.ledger import require_features
from gencorr_cli.commands.advice import flag_findings, warn_if_inflated
from gencorr_cli.commands.conditions import find_conditions
from gencorr_cli.commands.confirming import Confirming
from gencorr_cli.commands.preparing import Study, prepare_study
from gencorr_cli.commands.services import Services
from gencorr_cli.commands.stage import (
    Stage,
    best_row,
    dry_run_findings,
    searcher_of,
    shard_findings,
)
from gencorr_cli.commands.tuple_selection import Chosen, TupleSelection
from gencorr_cli.execution.estimate import probe_seconds
from gencorr_cli.execution.log import RunLog, Summary
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.messages import mention, tuple_word
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.observer import Observer
from gencorr_cli.options.analysis import ClumpOptions, Method, RankingOptions, TupleOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.result import Result
from gencorr_cli.results.tuple_summary import tuple_findings
from gencorr_cli.results.tuple_table import (
    FlagRules,
    gather_evidence,
    signals,
    tuple_table,
    warn_if_unsupported,
)
from gencorr_cli.search import tuple_space
from gencorr_cli.search.clumping import SAME_LOCUS_R2, Clumper
from gencorr_cli.search.confirmation import ALWAYS_SOLVED
from gencorr_cli.search.cutoffs import (
    Cutoff,
    PCutoff,
    ScoreScale,
    Threshold,
    choose_cutoff,
    cutoff_findings,
    least_score,
    level_of,
)
from gencorr_cli.search.exact_tests import exact_scores, joint_log10p
from gencorr_cli.search.forward_selection import DEFAULT_SIGNALS
from gencorr_cli.search.inflation import sample_pairs, sampled_inflation
from gencorr_cli.search.list_time import list_seconds
from gencorr_cli.search.null_scans import NullScans
from gencorr_cli.search.refine import Search, scanned_depth
from gencorr_cli.search.significance import bonferroni_level, significance_findings
from gencorr_cli.search.tuple_clumps import DeeperScans, scan_depth
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.search.tuple_space import Guards, choose_guards, survey_features

WHOLE_CHROMOSOMES = ClumpOptions(clump_r2=SAME_LOCUS_R2, clump_kb=1e9, clump_cm=1e6)


@dataclass(frozen=True)
class _TupleScan:
    """A scan that is ready to run."""

    job: TupleJob
    scale: ScoreScale
    cutoff: Cutoff
    nulls: NullScans
    search: Search
    refitted: bool
    top: int | None  # the rows to write
    depth: int | None  # the rows to scan for
    need: Need

    @property
    def passes(self) -> int:
        return 1 + len(self.cutoff.null_jobs(self.nulls))


def interact(asked: Settings, services: Services) -> Result:
    tuple_space.require_tuple_method(asked.ranking.method)
    study = prepare_study(asked, services, guarded=True)
    settings = study.settings
    usual_top = None if settings.cutoff.cutoff else tuple_space.DEFAULT_TOP
    top = settings.ranking.top or (DEFAULT_SIGNALS if settings.signals.independent else usual_top)
    stage, model = interact_stage(study, services, top)
    summary = study.summary(model.findings | stage.findings, [stage], stage.resolved, services)
    return Result(stage.table, summary, study.cohort.tables)


def interact_stage(study: Study, services: Services, top: int | None) -> tuple[Stage, NullModel]:
    cohort, settings, models = study.cohort, study.settings, study.models
    guards = choose_guards(settings.guards, settings.filters.maf, cohort.reader.coding)
    # A variant that is conditioned on can still be a member, so the survey does without those.
    space = _find_tuples(cohort, models.unrelated, guards, settings.tuples, services)
    conditioning = find_conditions(cohort, models, settings, services)
    model = models.of_tuples(space.order, conditioning.conditions)
    as_given = None
    if settings.traits.joint_normalize and not (settings.job.dry_run or services.scanner.shard):
        as_given = models.as_given(conditioning.conditions)
    models.release()

    planned = _plan(space, cohort, model, guards, settings, services, top)
    findings = conditioning.summary | {
        "features": space.features.counts,
        "guards": guards.findings(space.features.counts, planned.job, services.random),
        "tuples": {"order": space.order, "count": space.count},
    }
    if settings.job.dry_run:
        return Stage(findings | _estimate(planned, model, settings.job.walltime, services)), model

    ranking = settings.ranking
    confirming = Confirming.of(
        planned.job, model, ranking.method, planned.cutoff, space.count, services
    )
    rows, threshold, keep = _scan(planned, model, confirming, settings, services)
    if services.scanner.shard:
        return Stage(findings | shard_findings(services.scanner.shard)), model

    if confirming and planned.job.ranks_by_test:
        rows = confirming.ranked_tuples(planned.job, rows, threshold)
    rows, threshold, cut = _cut_off(planned, rows, threshold, settings, services)
    chosen = _select(planned, rows, keep, cohort, model, settings, services)
    if confirming:
        log10p = confirming.tuples(planned.job, chosen.rows, ranking.by_test)
        keeps_order = settings.signals.independent
        chosen = chosen[confirming.still_kept(chosen.rows.score, log10p, threshold, keeps_order)]
        findings |= confirming.findings
    columns = chosen.columns | threshold.columns(chosen.rows.score, planned.scale)
    columns |= _further_p_values(chosen.rows, cohort, as_given, settings.ranking, services)
    hubs_expected = settings.tuples.with_ is not None
    rules = FlagRules(bonferroni_level(space.count), hubs_expected, conditioning.chromosomes)
    table = _table(chosen.rows, columns, rules, cohort, model, settings, services)
    findings |= cut | planned.search.findings | best_row(table)
    findings |= significance_findings(table, space.count)
    findings |= flag_findings(table, space.count, services.log.notify)
    findings |= _inflation(planned.job, model, services)
    warn_if_inflated(findings, cohort, settings, services.log.notify)
    level = level_of(planned.cutoff, threshold, planned.job, model, space.count)
    with services.log.timed("describe"):
        clumper = _signal_clumper(cohort, services.threads)
        findings |= tuple_findings(table, chosen.rows.members, level, cohort, model, clumper)
    resolved = {"top": top, "maf": guards.maf, "max_r2": guards.max_r2}
    resolved["permutations"] = planned.cutoff.draws or None
    return Stage(findings, table, chosen.rows.members, resolved), model


def _find_tuples(
    cohort: Cohort, model: NullModel, guards: Guards, options: TupleOptions, services: Services
) -> tuple_space.TupleSpace:
    keep = cohort.filter.guarded(guards.maf)
    features = survey_features(
        cohort, model, keep, services.threads, services.workspace, services.log
    )
    require_features(features.counts, options.order, cohort.label)
    required = None
    if options.with_ is not None:
        required = listed_variants(options.with_, cohort.variants, services.reading)
    return tuple_space.tuple_space(features, options.order, required)


def _plan(
    space: tuple_space.TupleSpace,
    cohort: Cohort,
    model: NullModel,
    guards: Guards,
    settings: Settings,
    services: Services,
    top: int | None,
) -> _TupleScan:
    ranking = scanned_by = settings.ranking
    rule = settings.cutoff.rule
    if rule and rule.is_on_p and not ranking.by_test:
        scanned_by = replace(ranking, method=Method.JOINT)
    refitted = scanned_by.omnibus or (scanned_by.by_test and not model.is_linear)
    depth = scan_depth(top, settings.clumping.clump or settings.signals.independent, refitted)
    if depth and refitted and model.solver:
        depth += ALWAYS_SOLVED  # solving may lift some from below
    if scanned_by is not ranking:
        depth = None  # every row that passes is needed, to be ranked afresh
    job = tuple_space.plan_tuple_job(space, cohort.reader, model, scanned_by, guards.max_r2, depth)
    scale = ScoreScale.of(ranking, model)
    cutoff = choose_cutoff(settings.cutoff, job, scale, services.budget)
    scanned = scanned_depth(job, model, depth)
    if refitted:
        job = replace(job, target=replace(job.target, coarse=False))
    need = tuple_space.tuple_need(job, model, scanned, top)
    services.budget.reserve(need, "This scan", f"keep fewer rows with {mention('top')}")
    searcher = searcher_of(services)
    nulls = NullScans("tuples", job, model, searcher, services.random)
    search = Search("tuples", job, model, searcher)
    return _TupleScan(job, scale, cutoff, nulls, search, refitted, top, depth, need)


def _estimate(
    planned: _TupleScan, model: NullModel, walltime: str | None, services: Services
) -> Summary:
    scanning = planned.passes * probe_seconds(planned.job, services.threads)
    listing = list_seconds(planned.job, model, planned.depth, planned.top, services.threads)
    return dry_run_findings(scanning, walltime, services, listing)


def _scan(
    planned: _TupleScan,
    model: NullModel,
    confirming: Confirming | None,
    settings: Settings,
    services: Services,
) -> tuple[Rows, Threshold, Keep]:
    job, scanner = planned.job, services.scanner
    scanner.begin({"tuples": job, **planned.cutoff.null_jobs(planned.nulls)})
    if not (scanner.merging or settings.job.scheduler):
        own_passes = planned.passes / (scanner.shard.count if scanner.shard else 1)
        tuple_space.announce_if_long(job, own_passes, services.threads, services.log.notify)
    threshold = planned.cutoff.threshold(planned.nulls)
    keep = planned.cutoff.keep(threshold, planned.depth)
    if isinstance(planned.cutoff, PCutoff):
        level = planned.cutoff.level(job.plan.tuples)
        level = confirming.confirmation.lenient_level if confirming else level
        keep = Keep(keep.top, least_score(level, job, model))
    check = None
    if not keep.top:
        check = tuple_space.row_limit(job, planned.need, settings.cutoff.cutoff, services.budget)
    sampled = _sampled_scores(job, services) if planned.refitted else None
    with scanner.progress(f"Scanning {tuple_word(job.order)}s", job) as advance:
        rows = planned.search.first(keep, advance, check, sampled)
    job.release_panels()
    return rows, threshold, keep


def _sampled_scores(job: TupleJob, services: Services) -> Floats:
    rng = services.random.stream("inflation")
    (scores,) = services.workspace.shared(
        "sampled-pairs", lambda: [sample_pairs(job, rng, services.threads).score]
    )
    return scores


def _cut_off(
    planned: _TupleScan, rows: Rows, threshold: Threshold, settings: Settings, services: Services
) -> tuple[Rows, Threshold, Summary]:
    """The rows that --cutoff leaves, ranked as --method says."""
    cutoff, job = planned.cutoff, planned.job
    if isinstance(cutoff, PCutoff):
        kept, threshold = len(rows), cutoff.described(job.plan.tuples)
    else:
        kept, threshold = cutoff.apply(rows, threshold)
    rows = rows[:kept]
    if job.method != settings.ranking.method and kept:
        found = signals(rows.members, job.reader, job.design, job.target.norm, services.threads)
        rows = replace(rows, score=found).ranked()
    findings = cutoff_findings(settings.cutoff.cutoff, cutoff.draws, threshold, kept, planned.scale)
    return rows, threshold, findings


def _select(
    planned: _TupleScan,
    rows: Rows,
    keep: Keep,
    cohort: Cohort,
    model: NullModel,
    settings: Settings,
    services: Services,
) -> Chosen:
    """Applies --clump, --independent and --top. `keep` is what the scan was asked for."""
    deeper = None
    if keep.top and keep.top == planned.depth:  # otherwise the cutoff has said how deep to look
        deeper = DeeperScans(planned.search, keep, planned.refitted, services.log.notify)
    selection = TupleSelection(cohort, model, settings.ranking, deeper, services)
    if not (settings.signals.independent and planned.top):
        return selection.clumped(rows, settings.clumping, planned.top, deeper)
    level = planned.cutoff.level(planned.job.plan.tuples) if settings.cutoff.cutoff else None
    return selection.independent(rows, settings.clumping, planned.top, level)


def _further_p_values(
    rows: Rows,
    cohort: Cohort,
    as_given: NullModel | None,
    ranking: RankingOptions,
    services: Services,
) -> Summary:
    columns = {"P_OMNIBUS": 10**-rows.score} if ranking.omnibus else {}
    if as_given:
        with services.log.timed("describe"):
            log10p = exact_scores(
                rows.members, cohort.reader, as_given, joint_log10p, services.threads
            )
        columns["P_AS_GIVEN"] = 10**-log10p
    return columns


def _table(
    rows: Rows,
    columns: Summary,
    rules: FlagRules,
    cohort: Cohort,
    model: NullModel,
    settings: Settings,
    services: Services,
) -> pl.DataFrame:
    ranking, order = settings.ranking, settings.tuples.order
    present = cohort.tested.present if settings.effects.effects else None
    with services.log.timed("describe"):
        evidence = gather_evidence(
            rows.members, cohort.reader, model, ranking, present, services.threads, services.log
        )
        if not ranking.by_test and model.can_test(2**order + 1):
            warn_if_unsupported(evidence["P"], order, services.log.notify)
        return tuple_table(rows, evidence | columns, cohort, ranking, rules)


def _inflation(job: TupleJob, model: NullModel, services: Services) -> Summary:
    rng = services.random.stream("inflation")
    with services.log.timed("describe"):
        return sampled_inflation(job, model, rng, services.threads)


def _signal_clumper(cohort: Cohort, threads: Threads) -> Clumper | None:
    """For the report, which counts the tuples of the same loci as one signal."""
    if not cohort.reader.coding.genotypes:
        return None
    return Clumper(WHOLE_CHROMOSOMES, cohort.variants, cohort.reader, threads, RunLog(Observer()))
