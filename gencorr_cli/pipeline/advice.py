"""What a scan's findings suggest that the user should do about them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.messages import counted, listed, mention, tuple_word
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.review import heavy_tails
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method, TraitOptions
from gencorr_cli.options.data import NONE, FilterOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.columns import BETWEEN_FLAGS, NO_FLAGS
from gencorr_cli.search.inflation import USUAL_IN_A_CROSS, is_inflated
from gencorr_cli.search.significance import is_significant
from gencorr_cli.stats.normalizing import without_covariates
from gencorr_cli.summary import ScanFindings

BEST_ROWS = 10
JUDGED_ROWS, SUPPORTING_P = 100, 0.05


def _inflation_advice(tester: Tester, is_cross: bool, settings: Settings) -> str:
    if tester.is_approximate and tester.hypothesis.order > 1:
        return (
            "Relatives share products of genotypes, which the iterative solver does not model, so "
            "every pair's P may be too small. Keep one sample of each family with "
            f"{mention('keep')}, or use {mention('kinship_solver', 'exact')}."
        )
    if is_cross and not settings.kinship.wanted:
        return USUAL_IN_A_CROSS
    if settings.kinship.loco:
        return (
            f"With {mention('loco')}, the effects of a whole chromosome leak into each of its "
            f"tests. Among close relatives, leave {mention('loco')} out. In a large cohort of "
            "distant ones, many true effects raise the factor too."
        )
    if settings.kinship.wanted:
        return "Check that the kinship is made from the whole genome, or add a missing covariate."
    cause = "Population structure or relatedness may be the cause, or many true effects."
    if settings.adjustment.pcs:
        return f"{cause} Components do not model kinship, as {mention('kinship', 'auto')} does."
    return (
        f"{cause} Adjust for both with {mention('kinship', 'auto')}, or for structure alone with "
        f"{mention('pcs')}."
    )


def warn_if_inflated(
    findings: ScanFindings, tester: Tester, cohort: Cohort, settings: Settings, notify: Notify
) -> None:
    if not is_inflated(findings):
        return
    are_pairs = tester.hypothesis.order > 1
    advice = _inflation_advice(tester, in_centimorgans(cohort.variants["POS"]), settings)
    code = Code.INFLATED_PAIRS if are_pairs else Code.INFLATED_VARIANTS
    # The report gives the first sentence in its own words, and the rest as it is.
    of_what, factor = " of the pairs" if are_pairs else "", findings["inflation_factor"]
    notify(
        Code.INFLATED_IN_A_CROSS if advice == USUAL_IN_A_CROSS else code,
        f"The genomic inflation factor{of_what} is {factor:.2f}. {advice}",
    )


def flag_findings(table: pl.DataFrame, tests: int, notify: Notify) -> ScanFindings:
    """Warns where many of the best tuples are flagged, or any significant one is."""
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


def advise_recommended(
    stages: Sequence[ScanFindings],
    heavy_tailed: bool,
    is_cross: bool,
    settings: Settings,
    notify: Notify,
) -> None:
    """One line for a run without --recommended that shows what it is for."""
    symptoms = {
        "inflation": any(map(is_inflated, stages)) and not (settings.kinship.wanted or is_cross),
        "flagged pairs": any("flagged" in x for x in stages)
        and not settings.signals.finds_conditions,
        "heavy tails": heavy_tailed and not settings.traits.joint_normalize,
    }
    shown = [name for name, is_shown in symptoms.items() if is_shown]
    if shown and not settings.recommendation.recommended:
        notify(
            Code.TRY_RECOMMENDED,
            f"This run shows {' and '.join(shown)}. Add {mention('recommended')}, which allows for "
            "that.",
        )


def warn_of_partial_components(filters: FilterOptions, notify: Notify) -> None:
    choices = {
        mention("chr"): filters.chr,
        mention("extract"): filters.extract,
        mention("exclude"): filters.exclude,
    }
    if narrowing := [flag for flag, value in choices.items() if value is not None]:
        notify(
            Code.PARTIAL_COMPONENTS,
            f"{mention('pcs')} takes its components from the variants that "
            f"{' and '.join(narrowing)} leave, so they may miss the genome's structure and absorb "
            f"a true effect. Write those of the whole genome with {mention('pcs_out')} and give "
            f"them to {mention('covar')}, or use {mention('kinship', 'auto')}.",
        )


def warn_of_heavy_tails(cohort: Cohort, remedy: str, notify: Notify) -> bool:
    numeric = ~cohort.tested.binary
    traits = cohort.tested.values[:, numeric]
    residuals = without_covariates(
        traits / np.nanmax(np.abs(traits), axis=0), cohort.analysed.covariates
    )
    if problem := heavy_tails(residuals, list(compress(cohort.trait_names, numeric))):
        notify(Code.HEAVY_TAILS, problem + remedy)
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
    remedy = "" if options.joint_normalize else f" Consider {mention('joint_normalize')}."
    return warn_of_heavy_tails(cohort, remedy, notify)


def warn_if_unsupported(p: Floats, order: int, notify: Notify) -> None:
    """For a list that GenCorr ranked: says so if the joint test sees nothing in most of it."""
    best = p[:JUDGED_ROWS]
    unsupported = int(np.count_nonzero(~(best <= SUPPORTING_P)))
    if 2 * unsupported > len(best):
        notify(
            Code.UNSUPPORTED_ROWS,
            f"{unsupported} of the best {len(best)} {tuple_word(order)}s have no support in the "
            "joint test (P > 0.05): their scores reflect main effects, linkage or rare variants. "
            f"For pairs of real variants, use {mention('method', 'joint')}.",
        )


def warn_if_sirs_is_blind(method: Method, scores: Floats, notify: Notify) -> None:
    if method is Method.SIRS and not np.nanmax(scores):
        notify(
            Code.BLIND_SIRS,
            "No sample is below another in every trait, so every SIRS score is 0 and the order "
            f"means nothing. Use fewer traits or another {mention('method')}.",
        )
