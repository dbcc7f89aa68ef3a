"""What a scan's findings suggest that the user should do about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.causes import NO_CAUSE
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.messages import counted, listed, mention, tuple_word
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.review import heavy_tails
from gencorr_cli.options.analysis import Method, TraitOptions
from gencorr_cli.options.data import FULL, NONE, POOLED, SAMPLES_A_COVARIANCE
from gencorr_cli.options.recommended import LARGEST_TESTED_ORDER
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.columns import BETWEEN_FLAGS, NO_FLAGS
from gencorr_cli.results.remedies import cause_text, causes_in, remedy
from gencorr_cli.search.inflation import (
    Inflation,
    background_factor,
    is_inflated,
    judge_inflation,
    usual_in_a_cross,
)
from gencorr_cli.search.significance import is_significant, rows_that_pass
from gencorr_cli.stats.normalizing import without_covariates
from gencorr_cli.summary import Counts, KinshipRecord, ScanFindings

BEST_ROWS, NAMED_ROWS = 10, 5
JUDGED_ROWS, SUPPORTING_P = 100, 0.05


@dataclass(frozen=True)
class _Situation:
    """What advice on a scan's inflation must fit."""

    cohort: Cohort
    settings: Settings
    kinship: KinshipRecord | None
    are_pairs: bool

    @property
    def is_cross(self) -> bool:
        return self.cohort.is_cross

    @property
    def is_plain_table(self) -> bool:
        return not self.cohort.reader.coding.genotypes

    @property
    def keeps_linked_in(self) -> bool:
        """Whether single variants are tested with a kinship that holds them, by the options."""
        options = self.settings.kinship
        leaves_out = options.loco or options.leave_linked_out
        return options.wanted and not (leaves_out or self.are_pairs or self.is_plain_table)

    @property
    def solver_keeps_linked_in(self) -> bool:
        kinship = self.kinship
        has_kept = bool(kinship and kinship.get("left_out") == "nothing")
        return has_kept and bool(kinship and kinship["solver"] == "iterative")


def _may_add_kinship(settings: Settings) -> bool:
    """Not where the run has one, would refuse one, or has had it ruled out by the data."""
    was_tried = "kinship" in (settings.recommendation.recommended_options or ())
    is_imputed = settings.adjustment.missing_traits == "impute"
    return not (settings.kinship.wanted or was_tried or is_imputed)


def _without_kinship(settings: Settings) -> str:
    cause = "Population structure or relatedness may be the cause, or many true effects."
    if not _may_add_kinship(settings):
        more = "more components" if settings.adjustment.pcs else mention("pcs")
        return f"{cause} Adjust for structure with {more}, and keep one sample of each family."
    if settings.adjustment.pcs:
        return f"{cause} Components do not model kinship, as {mention('kinship', 'auto')} does."
    return (
        f"{cause} Adjust for both with {mention('kinship', 'auto')}, or for structure alone with "
        f"{mention('pcs')}."
    )


def _with_kinship(kinship: KinshipRecord, situation: _Situation) -> str:
    if situation.are_pairs and kinship["solver"] == "iterative":
        return (
            "The iterative solver calibrates the pairs on the kinship's variants, and these exceed "
            f"that. A covariate may be missing. Among close relatives, "
            f"{mention('kinship_solver', 'exact')} models what their pairs share."
        )
    if kinship["loco"]:
        return (
            f"With {mention('loco')}, the effects of a whole chromosome leak into each of its "
            f"tests. Among close relatives, use {mention('leave_linked_out')} in its place. In a "
            "large cohort of distant ones, many true effects raise the factor too."
        )
    return (
        "Strong true effects can do that, where many of the tested variants are linked to them. "
        "Otherwise check that the kinship is made from the whole genome, or add a missing "
        "covariate."
    )


def _when_too_high(situation: _Situation) -> str:
    if situation.is_plain_table:
        advice = (
            "Many true effects can do that, and so can a batch: adjust for one with "
            f"{mention('covariates')}."
        )
    elif situation.kinship:
        advice = _with_kinship(situation.kinship, situation)
    else:
        advice = _without_kinship(situation.settings)
    if situation.are_pairs and not situation.settings.signals.finds_conditions:
        advice += f" Main effects also raise it, and {mention('condition', 'auto')} takes them out."
    return advice


def _to_leave_linked_out(situation: _Situation) -> str:
    if situation.solver_keeps_linked_in:
        return f"Use {mention('kinship_solver', 'exact')}, which can leave linked variants out."
    if situation.settings.kinship.automatic:
        return f"Add {mention('leave_linked_out')}."
    return (
        f"In place of the matrix, use {mention('kinship', 'auto')} {mention('leave_linked_out')}."
    )


def _for_many_traits(kinship: KinshipRecord, situation: _Situation) -> str:
    cohort = situation.cohort
    traits = len(cohort.trait_names)
    are_many = traits > 1 and cohort.samples < SAMPLES_A_COVARIANCE * traits**2
    if not are_many or kinship.get("model") == POOLED:
        return ""
    cause = f"A full model of {traits:,} traits in {cohort.samples:,} samples fits their noise."
    can_pool = kinship["solver"] == "exact" and (~cohort.tested.binary).sum() > 1
    if can_pool and situation.settings.kinship.genetic_covariance == FULL:
        return f"{cause} Use {mention('genetic_covariance', POOLED)}."
    return f"{cause} Test fewer traits at a time."


def _for_absorbed_effects(kinship: KinshipRecord, situation: _Situation) -> str:
    if situation.keeps_linked_in:
        cause = "A kinship that holds the tested variant explains it away."
        return f"{cause} {_to_leave_linked_out(situation)}"
    if situation.are_pairs and kinship["epistatic_share"]:
        return (
            "In few samples the kinship of products can absorb true pairs. Unless the samples are "
            f"from several families, compare a run with {mention('kinship', NONE)}."
        )
    if not situation.are_pairs and kinship.get("left_out") == "nothing":
        cause = (
            "No linked variant could be left out of the kinship, which may explain a locus away."
        )
        if kinship["solver"] == "iterative":
            return f"{cause} {mention('kinship_solver', 'exact')} can leave them out."
        return f"{cause} Make it from all chromosomes, with their map."
    return ""


def _when_too_low(situation: _Situation) -> str:
    advice = []
    if kinship := situation.kinship:
        advice += [_for_many_traits(kinship, situation), _for_absorbed_effects(kinship, situation)]
    if situation.settings.adjustment.pcs:
        advice.append(f"Components can absorb true effects, so try fewer with {mention('pcs')}.")
    return " ".join(filter(None, advice)) or (
        "Look for very rare values among the features or the traits, and for a covariate that "
        "holds the effects that you seek."
    )


def _warn_of_inflation(findings: ScanFindings, situation: _Situation, notify: Notify) -> None:
    """The report gives the first sentence in its own words, and the rest as it is."""
    are_pairs = situation.are_pairs
    name = "The genomic inflation factor" + " of the pairs" * are_pairs
    under = " under the whole kinship" * ("inflation_whole_kinship" in findings)
    opening = f"{name}{under} is {background_factor(findings):.2f}."
    match judge_inflation(findings, situation.is_cross, situation.kinship):
        case Inflation.TOO_LOW:
            notify(
                Code.DEFLATED_PAIRS if are_pairs else Code.DEFLATED_VARIANTS,
                f"{name} is {findings['inflation_factor']:.2f}, so far below 1 that true effects "
                f"may be missed. {_when_too_low(situation)}",
            )
        case Inflation.USUAL_IN_A_CROSS:
            advice = usual_in_a_cross(_may_add_kinship(situation.settings))
            notify(Code.INFLATED_IN_A_CROSS, f"{opening} {advice}")
        case Inflation.TOO_HIGH:
            code = Code.INFLATED_PAIRS if are_pairs else Code.INFLATED_VARIANTS
            notify(code, f"{opening} {_when_too_high(situation)}")


def review_inflation(
    findings: ScanFindings,
    kinship: KinshipRecord | None,
    cohort: Cohort,
    settings: Settings,
    notify: Notify,
) -> None:
    """Warns where the tests find too much, or are blind."""
    situation = _Situation(cohort, settings, kinship, are_pairs="tuples" in findings)
    _warn_of_inflation(findings, situation, notify)
    if situation.is_cross and (situation.keeps_linked_in or situation.solver_keeps_linked_in):
        notify(
            Code.ABSORBED_LOCI,
            "In a cross, a kinship of the whole genome absorbs the loci's own effects, so true "
            f"loci are missed. {_to_leave_linked_out(situation)}",
        )


def review_checks(
    table: pl.DataFrame, level: float, cohort: Cohort, settings: Settings, notify: Notify
) -> ScanFindings:
    """Warns of each cause that explains a significant row of a checked table."""
    significant = table.filter(rows_that_pass(table, level))
    checked = significant.drop_nulls("EXPLAINED_BY").select(r"^ID(_\d)?$", "EXPLAINED_BY")
    by_cause: dict[str, list[list[str]]] = {}
    for *ids, cell in checked.iter_rows():
        for cause in causes_in(cell) or [NO_CAUSE]:
            by_cause.setdefault(cause, []).append(ids)

    options, are_genotypes = settings.described(), cohort.reader.coding.genotypes
    for cause, rows in by_cause.items():
        if cause == NO_CAUSE:
            continue
        share = f"{len(rows):,} of the {significant.height:,} significant rows"
        if significant.height == 1:
            share = "The one significant row"
        names = listed(map(" x ".join, rows), NAMED_ROWS)
        notify(
            Code.EXPLAINED_ROWS,
            f"{share} ({names}) can be explained by {cause_text(cause)}. "
            f"{remedy(cause, options, are_genotypes)}",
        )
    return {"checked_rows": {cause: rows[:NAMED_ROWS] for cause, rows in by_cause.items()}}


def flag_findings(table: pl.DataFrame, tests: int, notify: Notify) -> ScanFindings:
    """Warns where many of the best tuples are flagged, or any significant one is."""
    if "EXPLAINED_BY" in table.columns:
        return {}  # the checks have tested what the flags only suspect
    flagged = table["FLAGS"] != NO_FLAGS
    rows = table.head(BEST_ROWS).height
    count = int(flagged.head(BEST_ROWS).sum())
    significant = is_significant(table, tests)
    if not (flagged & significant).any() and 2 * count < max(rows, BEST_ROWS):
        return {}
    judged, which = table.head(BEST_ROWS), f"best {counted(rows, 'row')}"
    if (flagged & significant).any():
        judged = table.filter(significant)
        which = counted(judged.height, "significant row")
    flags = judged.filter(pl.col("FLAGS") != NO_FLAGS)["FLAGS"]
    kinds = listed(flags.str.split(BETWEEN_FLAGS).explode().unique(maintain_order=True))
    share = f"{len(flags):,} of the {which}"
    if judged.height == 1:
        share = "the one significant row"
    notify(
        Code.FLAGGED_SIGNIFICANT_ROWS if (flagged & significant).any() else Code.FLAGGED_BEST_ROWS,
        f"Flagged as possible artefacts: {share} ({kinds}).",
    )
    return {"flagged": {"rows": len(flags), "of": judged.height}}


def _are_genotypes(findings: ScanFindings) -> bool:
    details = findings.get("loci") or findings.get("signals")
    return bool(details and details["are_genotypes"])


def advise_recommended(
    stages: Sequence[ScanFindings],
    heavy_tailed: bool,
    is_cross: bool,
    settings: Settings,
    notify: Notify,
) -> None:
    """One line for a run without --recommended that shows what it is for."""
    is_structured = any(is_inflated(x) and _are_genotypes(x) for x in stages) and not is_cross
    symptoms = {
        "inflation": is_structured and _may_add_kinship(settings),
        "flagged pairs": any("flagged" in x for x in stages)
        and not settings.signals.finds_conditions,
        "heavy tails": heavy_tailed and not settings.traits.joint_normalize,
        "suspect missing calls": any("missing_calls" in x for x in stages),
    }
    shown = [name for name, is_shown in symptoms.items() if is_shown]
    if shown and not settings.recommendation.recommended:
        notify(
            Code.TRY_RECOMMENDED,
            f"This run shows {' and '.join(shown)}. Add {mention('recommended')}, which allows for "
            "that.",
        )


def warn_of_partial_components(settings: Settings, are_genotypes: bool, notify: Notify) -> None:
    filters = settings.filters
    choices = {
        mention("chr"): filters.chr,
        mention("extract"): filters.extract,
        mention("exclude"): filters.exclude,
    }
    narrowing = " and ".join(flag for flag, value in choices.items() if value is not None)
    if not narrowing:
        return
    things, whole = ("variants", "genome") if are_genotypes else ("features", "table")
    other_way = f", or use {mention('kinship', 'auto')}"
    notify(
        Code.PARTIAL_COMPONENTS,
        f"{mention('pcs')} takes its components from the {things} that {narrowing} leave, so they "
        f"may miss the {whole}'s structure and absorb a true effect. Write those of the whole "
        f"{whole} with {mention('pcs_out')} and give them to {mention('covar')}"
        f"{other_way * (are_genotypes and _may_add_kinship(settings))}.",
    )


def warn_of_heavy_tails(cohort: Cohort, advice: str, notify: Notify) -> bool:
    numeric = ~cohort.tested.binary
    traits = cohort.tested.values[:, numeric]
    residuals = without_covariates(
        traits / np.nanmax(np.abs(traits), axis=0), cohort.analysed.covariates
    )
    if problem := heavy_tails(residuals, list(compress(cohort.trait_names, numeric))):
        notify(Code.HEAVY_TAILS, problem + advice)
    return bool(problem)


def _notify_of_two_values(cohort: Cohort, notify: Notify) -> None:
    traits = cohort.tested.as_given
    at_an_end = (traits == np.nanmin(traits, axis=0)) | (traits == np.nanmax(traits, axis=0))
    two_valued = (at_an_end | np.isnan(traits)).all(axis=0) & ~cohort.tested.binary
    if names := list(compress(cohort.trait_names, two_valued)):
        notify(
            Code.TWO_VALUES,
            f"Trait {listed(names)} has two values, and is analysed as a number. For cases and "
            f"controls add {mention('binary', 'auto')}, since with few cases the small P are "
            "otherwise too small.",
        )


def review_traits(cohort: Cohort, options: TraitOptions, notify: Notify) -> bool:
    """Says what a scan should say about its traits, and returns whether their tails are heavy."""
    if options.binary != (NONE,):
        _notify_of_two_values(cohort, notify)
    advice = "" if options.joint_normalize else f" Consider {mention('joint_normalize')}."
    return warn_of_heavy_tails(cohort, advice, notify)


def warn_if_unsupported(p: Floats, order: int, notify: Notify) -> None:
    """For a list that GenCorr ranked: says so if the joint test sees nothing in most of it."""
    best = p[:JUDGED_ROWS]
    unsupported = int(np.count_nonzero(~(best <= SUPPORTING_P)))
    advice = f"Rank by that test with {mention('method', 'joint')}."
    if order > LARGEST_TESTED_ORDER:
        advice = "Go by their P, and not by their rank."
    if 2 * unsupported > len(best):
        notify(
            Code.UNSUPPORTED_ROWS,
            f"{unsupported} of the best {len(best)} {tuple_word(order)}s have no support in the "
            "joint test (P > 0.05): their scores reflect main effects, linkage or rare variants. "
            + advice,
        )


def warn_if_sirs_is_blind(method: Method, scores: Floats, notify: Notify) -> None:
    if method is Method.SIRS and not np.nanmax(scores):
        notify(
            Code.BLIND_SIRS,
            "No sample is below another in every trait, so every SIRS score is 0 and the order "
            f"means nothing. Use fewer traits or another {mention('method')}.",
        )


def warn_of_untested(features: Counts, notify: Notify) -> None:
    if count := features["dropped"].get("too_few_calls"):
        notify(
            Code.TOO_FEW_CALLS,
            f"{counted(count, 'variant')} had too few typed samples for a test of these traits, so "
            f"a locus there would be missed. Test fewer traits at once, or drop such variants with "
            f"{mention('geno')}.",
        )
