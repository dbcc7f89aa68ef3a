"""What `screen`, `interact` and `run` all do first, and the summary that they all end with."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.relatedness import Relatedness
from gencorr_cli.errors import InputError
from gencorr_cli.execution.estimate import estimate
from gencorr_cli.execution.log import RunLog
from gencorr_cli.hypotheses import product_of
from gencorr_cli.nulls.fitting import (
    COLUMNS_OF_A_PAIR,
    Fitted,
    Fitting,
    is_pooled,
    unrelated_tester,
)
from gencorr_cli.nulls.review import has_samples_for_kinship
from gencorr_cli.options import recommended
from gencorr_cli.options.analysis import SignalOptions
from gencorr_cli.options.data import FLANKING, KinshipOptions
from gencorr_cli.options.settings import OPTIONS, Settings, stored_name
from gencorr_cli.pipeline.advice import advise_recommended, review_traits
from gencorr_cli.pipeline.genotype_facts import genotype_facts
from gencorr_cli.pipeline.loading import load_cohort
from gencorr_cli.pipeline.run_plan import RunPlan, plan_run
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.columns import clashing_traits, require_own_columns
from gencorr_cli.results.result import Result, result_of
from gencorr_cli.search.checks import Checker
from gencorr_cli.search.conditioning import (
    Conditioning,
    chosen_conditions,
    listed_conditions,
    without_separating,
)
from gencorr_cli.search.plan import ScanPlan
from gencorr_cli.summary import Findings, RecommendedRecord, ScanFindings, StoredOptions, Summary


@dataclass(frozen=True)
class Recommendation:
    """--recommended, without the parts that the data rule out."""

    settings: Settings  # as the run is to use them
    record: RecommendedRecord | None = None
    resolved: StoredOptions = field(default_factory=dict)  # the options that were taken back


def _why_no_kinship(
    cohort: Cohort, left: int, options: KinshipOptions, relatedness: Relatedness, log: RunLog
) -> str:
    if (
        options.loco
        or options.kinship_genotypes is not None
        or options.kinship_variants is not None
    ):
        return ""  # those ask for a kinship, whose own errors are then the ones to give
    coding = cohort.reader.coding
    if not coding.may_be_genotypes:
        return "the features are not genotypes"
    if not coding.genotypes:
        return "a few features of 0 and 1 without a map need not be genotypes; if they are, add it"
    if not (
        has_samples_for_kinship(len(cohort.trait_names), left) or is_pooled(cohort, options, True)
    ):
        return "the samples are too few for a mixed model of so many traits"
    try:
        with log.step("Choosing the kinship's variants"):
            _ = relatedness.variants
    except InputError:
        return "no common variant lies outside X, Y and MT"
    return ""


def _ruled_out_by_data(
    cohort: Cohort, settings: Settings, relatedness: Relatedness, services: Services
) -> dict[str, str]:
    chosen = settings.recommendation.recommended_options or ()
    left = cohort.samples - 1 - len(cohort.covariate_names) - len(cohort.trait_names)
    reasons = {}
    if "kinship" in chosen:
        reasons["kinship"] = _why_no_kinship(
            cohort, left, settings.kinship, relatedness, services.log
        )
    if reasons.get("kinship"):
        reasons["leave_linked_out"] = "there is no kinship"
    if left < COLUMNS_OF_A_PAIR and not is_pooled(cohort, settings.kinship, needs_p=True):
        too_few = "the samples are too few for a joint test of so many traits"
        reasons |= dict.fromkeys(("method", "condition", "independent", "check"), too_few)
    further = plan_run(services.command, settings).further_columns
    if clashes := clashing_traits(cohort.trait_names, further):
        reasons["effects"] = f"P_{clashes[0]} is a column of gencorr's own"
    if np.all(cohort.tested.binary):
        reasons["joint_normalize"] = "every trait is binary"
    return {name: reason for name, reason in reasons.items() if reason and name in chosen}


def _recommendation(command: str, settings: Settings, taken_back: dict[str, str]) -> Recommendation:
    """`taken_back` are options, each with the reason."""
    defaults = {name: OPTIONS[name].default for name in taken_back}
    described = settings.described()
    never_set = {
        name: reason
        for name, reason in recommended.ruled_out(described).items()
        if described[name] == OPTIONS[name].default and name in recommended.of_command(command)
    }
    chosen = settings.recommendation.recommended_options or ()
    infers = settings.calls.infers
    record: RecommendedRecord = {
        "options": [recommended.spelled(x, infers) for x in chosen if x not in taken_back],
        "left_out": {recommended.spelled(x): why for x, why in (never_set | taken_back).items()},
    }
    used = settings.changed(**defaults)
    stored = used.described()
    resolved = map(stored_name, [*defaults, "fill_calls"])
    return Recommendation(used, record, {name: stored[name] for name in resolved})


@dataclass(frozen=True)
class Stage:
    """One scan's outcome. A shard or a dry run has findings alone."""

    fitted: Fitted
    findings: ScanFindings
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    members: Ints = field(default_factory=lambda: np.empty((0, 1), np.int64))  # of each row
    resolved: StoredOptions = field(default_factory=dict)  # options whose default the data decided


@dataclass(frozen=True)
class Study:
    """A cohort that is ready to be scanned."""

    cohort: Cohort
    plan: RunPlan
    fitting: Fitting
    recommendation: Recommendation
    heavy_tailed: bool
    services: Services

    @property
    def settings(self) -> Settings:
        return self.recommendation.settings

    def conditioning(self, options: SignalOptions) -> Conditioning:
        """The variants of --condition."""
        fitting = self.fitting
        if not options.is_conditioned or (options.finds_conditions and fitting.is_put_off):
            return Conditioning()
        if not options.finds_conditions:
            return listed_conditions(options.condition, self.cohort, self.services.reading)
        pool = fitting.relatedness.pool
        tester = fitting.fit(product_of(1)).tester
        chosen = chosen_conditions(pool, tester, fitting.options.wanted, self.services)
        return without_separating(chosen, fitting.can_adjust_for, self.services.log.notify)

    @property
    def checker(self) -> Checker:
        relatedness, method = self.fitting.relatedness, self.settings.ranking.method
        return Checker(self.cohort, method, lambda: relatedness.pool, self.services)

    def dry_run(self, plan: ScanPlan) -> ScanFindings:
        """What the plan would take."""
        services, request = self.services, plan.request
        fitting, solving = self.fitting.put_off_seconds(request.fits, request.hypothesis)
        plan.reserve()
        seconds, timings = plan.seconds(), services.log.timings
        reading = timings["read"] + timings.get("kinship", 0) + timings.get("condition", 0)
        record = estimate(
            seconds.scanning,
            reading,
            seconds.listing + fitting + solving,
            self.settings.job.walltime,
            services.threads.count,
            services.budget.planned,
        )
        if fitting:
            record["fit_seconds"] = fitting
        return {"estimate": record}

    def summary(
        self, findings: Findings, stages: Sequence[Stage], resolved: StoredOptions
    ) -> Summary:
        """`resolved` are options whose default the data decided."""
        advise_recommended(
            [stage.findings for stage in stages],
            self.heavy_tailed,
            self.cohort.is_cross,
            self.settings,
            self.services.log.notify,
        )
        record = self.recommendation.record
        everything: Findings = {"recommended": record} if record else {}
        everything |= self.cohort.findings | findings
        options = self.recommendation.resolved | resolved
        return self.services.summary(everything, traits=self.cohort.trait_names, **options)

    def result(self, stage: Stage) -> Result:
        """Of a command that is one scan."""
        findings: Findings = {**stage.fitted.findings, **stage.findings}
        summary = self.summary(findings, [stage], stage.resolved)
        return result_of(stage.table, summary, self.cohort.tables)


def prepare_study(asked: Settings, services: Services, guarded: bool = False) -> Study:
    """When `guarded`, the guards' MAF limit holds for the components too."""
    log = services.log
    cohort = load_cohort(asked, services, guarded)
    if cohort.reader.inference:
        asked = asked.changed(fill_calls=FLANKING)
    relatedness = Relatedness(
        cohort,
        asked.kinship,
        asked.filters.chr_set,
        services.reading,
        services,
        asked.calls.typed_only,
    )

    recommendation = Recommendation(asked)
    if asked.recommendation.recommended:
        recommendation = _recommendation(
            services.command, asked, _ruled_out_by_data(cohort, asked, relatedness, services)
        )
    settings = recommendation.settings
    plan = plan_run(services.command, settings, genotype_facts(cohort, settings, log.notify))
    rule = settings.cutoff.rule
    needs_p = settings.ranking.by_test or bool(rule and rule.is_on_p)
    unrelated = unrelated_tester(cohort, settings.kinship, needs_p, log)
    if settings.effects.effects:
        require_own_columns(cohort.trait_names, plan.further_columns)
    heavy_tailed = review_traits(cohort, settings.traits, log.notify)
    fitting = Fitting(
        cohort,
        unrelated,
        settings.kinship,
        relatedness,
        services,
        settings.job.dry_run,
        is_pooled(cohort, settings.kinship, needs_p),
        settings.calls.typed_only,
        settings.effects.match_errors,
    )
    return Study(cohort, plan, fitting, recommendation, heavy_tailed, services)
