"""The findings, in sentences."""

from collections.abc import Iterator

import numpy as np

from gencorr_cli.messages import counted, quoted
from gencorr_cli.options.analysis import Method
from gencorr_cli.results.remedies import cause_text
from gencorr_cli.results.report.elements import Block, Item, Items, Paragraph
from gencorr_cli.results.report.findings import Locus, Scan, Signal, TupleScan, VariantScan
from gencorr_cli.results.report.phrasing import (
    is_chromosome,
    is_or_are,
    joined,
    number_text,
    p_text,
    place_text,
)
from gencorr_cli.search.inflation import Inflation
from gencorr_cli.search.significance import bonferroni_level
from gencorr_cli.summary import BestModel, FitRecord

LISTED, NAMED_TRAITS = 6, 4
# One of the four products names a pattern if it explains this share of the interaction.
CLEAR_PATTERN = 0.75
LEVELS = {
    "bonferroni": "Bonferroni's level",
    "given": "the level that the run was given",
    "permutations": "the level from permutations",
}


def level_text(scan: Scan) -> str:
    return f"P\u00a0\u2264\u00a0{p_text(scan.level.log10p)}, {LEVELS[scan.level.basis]}"


def _scope(scan: Scan, noun: str, has_hits: bool) -> str:
    by = " by the omnibus test" * (scan.test_name == "omnibus test")
    samples = counted(scan.summary["samples"]["analysed"], "sample")
    scope = ""
    if scan.inflation is Inflation.TOO_HIGH and has_hits:
        scope = "But the tests look inflated, so some may be false. "
    elif scan.inflation is Inflation.TOO_LOW:
        scope = "But the tests are far too cautious, so true effects may have been missed. "
    scope += f"The run scanned {counted(scan.tests, noun)} in {samples}{by}, at {level_text(scan)}."
    if scan.level.basis == "given" and scan.level.p > bonferroni_level(scan.tests):
        by_chance = number_text(scan.level.p * scan.tests, 2)
        scope += f" At that level, chance alone lets through about {by_chance}."
    return scope


def _cutoff_sentence(scan: Scan) -> str:
    if scan.cutoff_score is None:
        return ""
    cutoff = scan.stage["cutoff"]
    kept = counted(cutoff["kept"], scan.word)
    return f" The run's cutoff on the score kept {kept}: {cutoff['how']}."


def verdict_sentence(scan: Scan, finding: Locus | Signal) -> str:
    if finding.causes:
        return f" It can be explained by {joined(map(cause_text, finding.causes))}."
    if scan.is_checked and finding.causes is None:
        return " It was not checked against simpler causes."
    return ""


def marks_sentence(scan: Scan) -> str:
    """For the caption of a table of loci or signals."""
    if any(finding.causes for finding in scan.significant):
        return "The significant ones are marked, unless a simpler cause explains them."
    return "The significant ones are marked." if scan.significant else "None is significant."


def _explained_blocks(scan: Scan, items: list[Item]) -> Iterator[Block]:
    """Apart from the findings, and without their numbers."""
    if not items:
        return
    are_many = len(items) > 1
    verb, each = ("pass", "each") if are_many else ("passes", "it")
    count = f"{len(items):,}" + " more" * (len(items) < len(scan.significant))
    yield Paragraph(
        f"{count} {verb} the level, but a simpler cause explains {each}, so "
        f"{'they are' if are_many else 'it is'} not counted.{_more(len(items))}"
    )
    yield Items(tuple(items[:LISTED]))


def _untested(scan: Scan) -> Paragraph:
    return Paragraph(
        f"The samples were too few to test the {scan.word}s, which were only ranked.",
        "No test was made.",
    )


def directions(scan: VariantScan, locus: Locus) -> str:
    """Such as "higher HDL and LDL, and lower glucose"."""
    binary = scan.summary.get("binary", ())
    moved = {f"odds of {x}" if x in binary else x: z for x, z in scan.moved_by(locus).items()}
    parts = []
    for word, sign in (("higher", 1), ("lower", -1)):
        if traits := [trait for trait, z in moved.items() if sign * z > 0]:
            parts.append(f"{word} {joined(traits, NAMED_TRAITS, 'other traits')}")
    return ", and ".join(parts)


def _off_midway(scan: VariantScan, locus: Locus) -> str:
    """Such as "above the homozygotes' midpoint in HDL"."""
    moved, parts = scan.telling(np.array(locus.dominance or [], float)), []
    for word, sign in (("above", 1), ("below", -1)):
        if traits := [trait for trait, z in moved.items() if sign * z > 0]:
            named = joined(traits, NAMED_TRAITS, "other traits")
            parts.append(f"{word} the homozygotes' midpoint in {named}")
    return ", and ".join(parts)


def _locus_item(scan: VariantScan, locus: Locus) -> Item:
    place = place_text(locus.chrom, locus.pos, scan.unit)
    text = f"{locus.id}{f', on {place}' * bool(place)} (P\u00a0=\u00a0{p_text(locus.log10p)})."
    if locus.causes:
        return Item(text + verdict_sentence(scan, locus))
    if moved := directions(scan, locus):
        more = f"Its {locus.a1} allele goes" if locus.a1 else "Higher values go"
        text += f" {more} with {moved}."
    if off_midway := _off_midway(scan, locus):
        text += f" Its heterozygotes lie {off_midway}."
    if locus.effects and not (moved or off_midway):
        text += " No trait stands out alone."
    return Item(text + verdict_sentence(scan, locus))


def _where(scan: VariantScan) -> str:
    found = {locus.chrom for locus in scan.standing if is_chromosome(locus.chrom)}
    in_order = dict.fromkeys(x for x in scan.stage["points"]["chrom"] if x in found)
    if not in_order:
        return ""
    return f", on chromosome{'s' * (len(in_order) > 1)} {joined(in_order, 12)}"


def _traits_sentence(scan: VariantScan) -> str:
    moved = {trait for locus in scan.standing for trait in scan.moved_by(locus)}
    others = [trait for trait in scan.traits if trait not in moved]
    if not (moved and others):
        return ""
    return f" No significant {scan.noun} clearly moves {joined(others, NAMED_TRAITS, last='or')}."


def _more(count: int) -> str:
    return f" The first {LISTED} follow, and the others are in the table below." * (count > LISTED)


def variant_headlines(scan: VariantScan) -> Iterator[Block]:
    if not scan.loci:
        yield _untested(scan)
        return
    yield from _standing_loci(scan)
    yield from _explained_blocks(scan, [_locus_item(scan, x) for x in scan.significant if x.causes])


def _standing_loci(scan: VariantScan) -> Iterator[Block]:
    count, may_be_more = scan.count
    about = _scope(scan, scan.noun, count > 0) + _cutoff_sentence(scan)
    if scan.significant and not count:
        thing = "locus" if scan.are_genotypes else "feature"
        yield Paragraph(about, f"No significant {thing} stands after the checks.")
        return
    if not count:
        best = scan.loci[0]
        about += f" The best, {best.id}, has P\u00a0=\u00a0{p_text(best.log10p)}."
        yield Paragraph(about, f"No {scan.noun} is significantly associated with the traits.")
        return
    things = counted(count, "feature")
    if scan.are_genotypes:
        things = f"{count:,} {'locus' if count == 1 else 'loci'}"
    lead = f"{'At least ' * may_be_more}{things} {is_or_are(count)} significant{_where(scan)}."
    significance = scan.stage.get("significance")
    if significance and significance["column"] == "P_GIVEN":
        signals = counted(significance["rows"], "independent signal")
        about += f" Tested one after another, the {scan.noun}s hold {signals}."
        checks = scan.stage.get("checks")
        if checks and (explained := checks["significant"] - checks["standing"]):
            about += f" A simpler cause explains {explained:,} of those."
    yield Paragraph(about + _traits_sentence(scan) + _more(count), lead)
    yield Items(tuple(_locus_item(scan, x) for x in scan.standing[:LISTED]), are_numbered=True)


def members_text(scan: TupleScan, signal: Signal) -> str:
    places = [(name, place_text(chrom, at, scan.unit)) for name, chrom, at in signal.members]
    return joined(f"{name} ({place})" if place else name for name, place in places)


def pattern_sentence(signal: Signal) -> str:
    """Under --dominance."""
    if not (pattern := signal.pattern):
        return ""
    opening = f" In {pattern['trait']} the pattern is"
    if pattern["share"] < CLEAR_PATTERN:
        return f"{opening} a mixture of additive and dominance terms."
    (first, *_), (second, *_) = signal.members
    of_first, of_second = pattern["is_dominance"]
    kind = " by ".join("dominance" if each else "additive" for each in (of_first, of_second))
    subject = f"being heterozygous at {first}" if of_first else f"a copy of {first}'s allele"
    cause = f"whether {second} is heterozygous" if of_second else f"the copies of {second}'s allele"
    return f"{opening} {kind}: the effect of {subject} depends on {cause}."


def _signal_item(scan: TupleScan, signal: Signal) -> Item:
    text = f"{members_text(scan, signal)}, with P\u00a0=\u00a0{p_text(signal.log10p)}."
    if signal.causes:
        return Item(text + verdict_sentence(scan, signal))
    if moved := scan.moved_by(signal):
        text += f" It affects {joined(moved, NAMED_TRAITS, 'other traits')}."
    elif signal.trait_statistics:
        text += " No trait stands out alone."
    text += pattern_sentence(signal)
    if signal.flags and not scan.is_checked:
        text += f" It is flagged {joined(map(quoted, signal.flags))}."
    return Item(text + verdict_sentence(scan, signal))


def tuple_headlines(scan: TupleScan) -> Iterator[Block]:
    if scan.is_untested:
        yield _untested(scan)
        return
    yield from _standing_tuples(scan)
    explained = [_signal_item(scan, x) for x in scan.significant if x.causes]
    yield from _explained_blocks(scan, explained)


def _standing_tuples(scan: TupleScan) -> Iterator[Block]:
    word, count = scan.word, len(scan.standing)
    about = _scope(scan, f"possible {word}", count > 0) + _cutoff_sentence(scan)
    is_by_score = scan.method == Method.GENCORR and (scan.is_full or scan.cutoff_score is not None)
    if is_by_score:
        about += (
            f" It kept the best by score, so a {word} that it did not keep may have a smaller P."
        )
    if scan.significant and not count:
        yield Paragraph(about, f"No significant {word} of {scan.noun}s stands after the checks.")
        return
    if not count:
        if scan.signals:
            best = scan.signals[0]
            about += (
                f" The best, {members_text(scan, best)}, has P\u00a0=\u00a0{p_text(best.log10p)}."
            )
        kept = " that the run kept" * is_by_score
        yield Paragraph(about, f"No {word} of {scan.noun}s{kept} interacts significantly.")
        return
    is_grouped = bool(scan.details) and scan.are_genotypes
    things = f"{counted(count, word)} of {'loci' if is_grouped else f'{scan.noun}s'}"
    lead = f"{'At least ' * scan.may_have_more}{things} interact{'s' * (count == 1)} significantly."
    explained = sum(x.significant_rows or 1 for x in scan.significant if x.causes)
    if is_grouped and (held := scan.significant_rows - explained) > count:
        about += f" These loci hold {held:,} significant {word}s of variants."
    if scan.is_conditional:
        about += f" Each {word} was tested with those before it as covariates."
    yield Paragraph(about + _more(count), lead)
    yield Items(tuple(_signal_item(scan, x) for x in scan.standing[:LISTED]), are_numbered=True)


def terms_text(counts: BestModel | FitRecord) -> str:
    singles = counted(counts["marginal"], "single feature")
    return f"{singles} and {counted(counts['interactions'], 'interaction')}"


def model_headlines(fit: FitRecord) -> Iterator[Block]:
    best = fit["best"]
    kept = terms_text(best)
    about = f"An elastic net chose them from {terms_text(fit)}."
    shares = fit.get("holdout_r2_added") or fit.get("holdout_r2") or {}
    if known := [share for share in shares.values() if share is not None]:
        reach = " to ".join(
            dict.fromkeys(number_text(round(x, 2)) for x in (min(known), max(known)))
        )
        beyond = " beyond the covariates" * ("holdout_r2_added" in fit)
        about += f" In held-out samples, it predicts the traits with an R\u00b2 of {reach}{beyond}."
        if sum(known) <= 0:
            about += " That is no prediction at all, so most of what it keeps is likely noise."
    else:
        about += " No samples were held out, so nothing here shows how well it predicts."
    yield Paragraph(about, f"The best model for prediction keeps {kept}.")
