"""A methods paragraph that an author can adapt, made from the run's options."""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

from gencorr_cli.inputs.source import CENTIMORGANS
from gencorr_cli.messages import counted
from gencorr_cli.options.analysis import Method
from gencorr_cli.options.data import NONE
from gencorr_cli.options.offered import python_keywords
from gencorr_cli.results.account import CROSS_NAMES
from gencorr_cli.results.report.elements import Block, Code, Heading, Paragraph
from gencorr_cli.results.report.findings import Scan, TupleScan
from gencorr_cli.results.report.headlines import terms_text
from gencorr_cli.results.report.phrasing import joined, p_text
from gencorr_cli.stats.inheritance_chain import ERROR_RATE
from gencorr_cli.summary import ChecksRecord, KinshipRecord, Summary

RANKINGS: dict[str, str] = {
    Method.GENCORR: "the GenCorr score (Reese)",
    Method.SIRS: "SIRS",
    Method.DCSIS: "DC-SIS",
}
FILTERS = {
    "maf": "a minor allele frequency below {:g}",
    "mac": "a minor allele count below {:g}",
    "geno": "a missing rate above {:g}",
}
MOST_NAMED = 12
UNADJUSTED = "It had no covariates and no kinship."
MEAN_FOR_MISSING = "A missing genotype or feature value took its column's mean."
TYPED_ONLY = "Each test used only the samples that had all its genotypes or feature values."
WITH_DOMINANCE = (
    "Where a variant had all three genotypes, its heterozygotes were tested beside its count, and "
    "a pair by the four products of those."
)
LEFT_OUT = {
    "linked variants": "Each single variant was tested with a kinship that lacked the variants "
    "linked to it on its chromosome.",
    "chromosome": "Each single variant was tested with a kinship that lacked its chromosome.",
}


def _of_traits(summary: Summary) -> Iterator[str]:
    options, traits = summary["options"], summary["traits"]
    samples = counted(summary["samples"]["analysed"], "sample")
    yield (
        f"We analysed {counted(len(traits), 'trait')} ({joined(traits, MOST_NAMED)}) in {samples} "
        f"with gencorr {summary['versions']['gencorr']}."
    )
    if options["mind"] is not None:
        yield f"Samples with a missing rate above {options['mind']:g} were excluded."
    if options["missing_traits"] == "keep":
        yield "Each trait was analysed in all the samples that had it."
    elif summary.get("imputed_cells"):
        yield "Missing trait values were imputed."
    elif summary["samples"]["dropped"].get("missing_trait"):
        yield "Samples that lacked any trait were excluded."
    if binary := summary.get("binary"):
        yield f"A logistic model was used for {joined(binary, MOST_NAMED)}."
    if options.get("joint_normalize"):
        yield "Numeric traits were rank-normalized, and multivariate outliers were shrunk."
    elif options["rank_normalize"]:
        yield "Numeric traits were rank-normalized."


def _of_model(summary: Summary) -> Iterator[str]:
    components = [f"PC{number + 1}" for number in range(summary["options"]["pcs"])]
    # A covariate of groups has a column for each, such as sex=M.
    columns = (name for name in summary["covariates"] if name not in components)
    named = list(dict.fromkeys(name.partition("=")[0] for name in columns))
    named += [counted(len(components), "principal component")] * bool(components)
    if named:
        yield f"We adjusted for {joined(named, MOST_NAMED)}."
    if on_x := summary.get("covariates_on_x"):
        yield f"Tests on X were also adjusted for {joined(on_x, MOST_NAMED)}."
    if summary["options"].get("dominance"):
        yield WITH_DOMINANCE
    if "kinship" in summary:
        yield from _of_kinship(summary["kinship"])
    if count := summary.get("joint_test_components"):
        leading = counted(count, "leading principal component")
        yield f"Since the samples were few, the joint test was of the traits' {leading}."


def _of_missing_calls(summary: Summary) -> str:
    if not (cross := summary.get("cross")):
        return TYPED_ONLY if summary["options"].get("fill_calls") == NONE else MEAN_FOR_MISSING
    step = summary["options"].get("step_cm")
    where = f"at the markers and every {step:g} cM" if step else "at the markers"
    return (
        f"Genotypes were inferred {where} by a hidden Markov model for "
        f"{CROSS_NAMES[cross['kind']]}, with Haldane's map function and an error rate of "
        f"{ERROR_RATE:g}. Each test weighted the residuals by how well the genotypes were known."
    )


def _of_kinship(kinship: KinshipRecord) -> Iterator[str]:
    source = "a given kinship matrix"
    if kinship["variants"]:
        source = f"a kinship matrix from {counted(kinship['variants'], 'variant')}"
    how = ", leaving out the tested chromosome" * kinship["loco"]
    yield f"Relatedness was allowed for by a mixed model with {source}{how}."
    if sentence := LEFT_OUT.get(kinship.get("left_out", "")):
        yield sentence
    if kinship.get("model") == "pooled":
        yield (
            "The joint test used a pooled model, in which the traits share a heritability, and "
            "each trait's own estimates came from a model of that trait alone."
        )
    if kinship["solver"] == "iterative":
        yield "It was solved iteratively. The leading rows' tests were exact, the rest calibrated."
    if kinship["epistatic_share"]:
        yield "An epistatic kinship matrix was added for the interactions."
    if (divisor := kinship.get("pair_inflation") or 1) > 1:
        yield (
            f"The statistics of pairs were divided by up to {divisor:.2f}, their inflation in a "
            "sample of unlinked pairs."
        )


def _of_filters(scan: Scan) -> Iterator[str]:
    options = scan.summary["options"]
    guards = scan.stage.get("guards")
    guarded_maf = guards.get("maf") if guards else None
    limits = options | {"maf": guarded_maf or options["maf"]}
    used = [text.format(limits[name]) for name, text in FILTERS.items() if limits[name]]
    if used:
        purpose = f" from the {scan.word}s" if isinstance(scan, TupleScan) else ""
        yield f"Variants with {' or '.join(used)} were excluded{purpose}."
    if guards and guards["on"] and guards["max_r2"] < 1:
        yield f"Pairs with r\u00b2 above {guards['max_r2']:g} were skipped, but counted as tests."


def _of_significance(scan: Scan) -> str:
    level = f"P \u2264 {p_text(scan.level.log10p)}"
    if scan.level.basis == "permutations":
        level += f", from {scan.stage['cutoff']['permutations']:,} permutations"
    return level + " (Bonferroni)" * (scan.level.basis == "bonferroni")


def _of_conditions(scan: Scan) -> str:
    terms = Counter(x.get("term", "additive") for x in scan.stage["conditioned_on"])
    return " and ".join(f"the {x} effects of {counted(n, scan.noun)}" for x, n in terms.items())


def _of_checks(checks: ChecksRecord) -> Iterator[str]:
    if checks["made"]:
        yield (
            f"The leading {counted(checks['rows'], 'row')} had further tests against simpler "
            f"causes ({joined(checks['made'], MOST_NAMED)}), and a row that one of them explained "
            "was not counted as a finding."
        )
    if checks["not_made"]:
        yield f"No check could be made for {joined(checks['not_made'], MOST_NAMED, last='or')}."


def _of_scan(scan: Scan) -> Iterator[str]:
    options = scan.summary["options"]
    yield from _of_filters(scan)
    test = "a joint test of all traits" if len(scan.traits) > 1 else "regression"
    if scan.method == Method.OMNIBUS:
        test = "an omnibus test, which combines the joint test with tests of the traits' first "
        test += "principal axis and of each trait"
    what, kind = f"{scan.features:,} {scan.noun}s for association", "single"
    if isinstance(scan, TupleScan):
        what = f"the {scan.tests:,} {scan.word}s of {scan.features:,} {scan.noun}s for interaction"
        kind = scan.word
    if scan.stage.get("conditioned_on"):
        what += f", given {_of_conditions(scan)},"
    if scan.method in RANKINGS:
        yield f"We screened {what} with {RANKINGS[scan.method]}."
        if scan.is_untested:
            yield "The samples were too few for a test of significance."
        else:
            yield f"Their significance was assessed by {test}, at {_of_significance(scan)}."
    else:
        yield f"We tested {what} by {test}, at {_of_significance(scan)}."
    if scan.cutoff_score is not None:
        yield f"The cutoff {options['cutoff']} kept {counted(scan.stage['cutoff']['kept'], 'row')}."
    if "iteration" in scan.stage:
        yield f"Iterative screening kept {scan.stage['iteration']['d']:,} {scan.noun}s."
    if "CLUMP_SIZE" in scan.table:
        window = f"{options['clump_kb']:,g} kb"
        if scan.unit == CENTIMORGANS:
            window = f"{options['clump_cm']:g} cM"
        yield f"Rows were clumped at r\u00b2 \u2265 {options['clump_r2']:g} within {window}."
    if "P_GIVEN" in scan.table:
        yield f"Independent {kind} signals were found by forward selection."
    if scan.is_checked:
        yield from _of_checks(scan.stage["checks"])


def _of_fit(summary: Summary) -> Iterator[str]:
    fit, options = summary["fit"], summary["options"]
    alphas = joined(f"{curve['alpha']:g}" for curve in fit["curves"])
    yield (
        f"Multi-response elastic nets with alpha {alphas} were fitted to {terms_text(fit)}, "
        f"with lambda chosen by {options['folds']}-fold cross-validation, and compared by SAICC."
    )
    if options["holdout"]:
        yield f"Prediction was assessed in a held-out {options['holdout']:.0%} of the samples."


def _command(summary: Summary) -> str:
    """From Python, it has the options that differ from their defaults."""
    if summary["command_line"]:
        return shlex.join(summary["command_line"])
    options = summary["options"]
    arguments = [repr(options["genotypes"]), repr(options["traits"])]
    if options.get("features"):
        arguments.append(f"features={options['features']!r}")
    for name, option in python_keywords(summary["command"]).items():
        value = options.get(name.rstrip("_"))
        if option.changes_result and value not in (None, [], option.default):
            arguments.append(f"{name}={value!r}")
    return f"gencorr_cli.{summary['command']}({', '.join(arguments)})"


def _software(summary: Summary) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    return f"The software was {versions}, and the random seed was {summary['seed']}."


def method_blocks(scans: Sequence[Scan], summaries: Sequence[Summary]) -> Iterator[Block]:
    """A paragraph for each analysis, without what an earlier one has said of the same data."""
    last_traits: list[str] = []
    last_model: list[str] = []
    last_filling = ""
    for summary in summaries:
        traits, model = list(_of_traits(summary)), list(_of_model(summary))
        sentences = traits + model if traits != last_traits else []
        if traits == last_traits and model != last_model:
            sentences = ["The next analysis used another model.", *(model or [UNADJUSTED])]
        sentences += [x for scan in scans if scan.summary is summary for x in _of_scan(scan)]
        sentences += _of_fit(summary) if "fit" in summary else ()
        filling = _of_missing_calls(summary)
        sentences += [filling] * (filling != last_filling)
        last_traits, last_model, last_filling = traits, model, filling
        yield Paragraph(" ".join(dict.fromkeys(sentences)))
    yield Heading("To repeat the analysis")
    yield Code(tuple(dict.fromkeys(map(_command, summaries))))
    yield Paragraph(_software(max(summaries, key=lambda each: len(each["versions"]))))
