"""A summary in plain words. The terminal and a notebook each spell out the options mentioned."""

from itertools import combinations

from gencorr_cli.causes import NO_CAUSE
from gencorr_cli.messages import (
    counted,
    dropped_reasons,
    duration,
    listed,
    megabytes,
    mention,
    tuple_word,
)
from gencorr_cli.options.recommended import mention_of_spelled
from gencorr_cli.results.remedies import cause_text
from gencorr_cli.summary import (
    ChecksRecord,
    ConditionRecord,
    Counts,
    CrossRecord,
    FitRecord,
    GuardsRecord,
    KinshipRecord,
    RefitRecord,
    ScanFindings,
    SignificanceRecord,
    SolvedRecord,
    Summary,
)

LEFT_OUT = {
    "linked variants": ", leaving out those that are linked to the one tested",
    "chromosome": ", leaving out the chromosome that is tested",
    "nothing": ", of which none could be left out",
}

CROSS_NAMES = {
    "bc": "a backcross",
    "f2": "an intercross (F2)",
    "dh": "doubled haploids",
    "riself": "lines inbred by selfing",
    "risib": "lines inbred by sib mating",
}
CROSS_BASES = {
    "option": "as was asked",
    "file": "as the file says",
    "calls": f"as its calls show (if not, give {mention('cross')})",
}


def count_line(title: str, counts: Counts, verb: str = "analysed") -> str:
    line = f"{title}: {counts['analysed']:,} {verb} of {counts['read']:,} read"
    reasons = dropped_reasons(counts)
    return f"{line} (dropped: {reasons})" if reasons else line


def _guard_line(guards: GuardsRecord, word: str) -> str:
    if not guards["on"]:
        return f"Guards: off ({guards['reason']})"
    parts = []
    if guards["maf"]:
        parts.append(
            f"MAF >= {guards['maf']:g} removed {counted(guards['removed_by_maf'], 'variant')}"
        )
    if guards["max_r2"] < 1:
        about = "" if guards["linked_share_is_exact"] else "about "
        share = f"{about}{100 * guards['linked_share']:.2g}% of pairs"
        holders = "" if word == "pair" else f" and every {word} that holds one"
        parts.append(f"r2 <= {guards['max_r2']:g} removed {share}{holders}")
    return "Guards: on; " + "; ".join(parts)


def _refit_line(refit: RefitRecord) -> str:
    if refit.get("proved"):
        return f"Refit: {refit['candidates']:,} candidates were tested exactly; no other can enter"
    if refit["margin"] is None:
        return f"Refit: all {refit['candidates']:,} candidates were tested exactly"
    return f"Refit: {refit['candidates']:,} candidates were tested exactly; no other should enter"


def _solved_line(solved: SolvedRecord, heading: str = "Solved") -> str:
    line = f"{heading}: {counted(solved['rows'], 'leading row')} tested exactly"
    if solved["best_unsolved_log10p"] is None:
        return line
    return (
        f"{line}; the rest (LOG10P up to {solved['best_unsolved_log10p']:.1f}) are approximate; "
        f"exact statistics were {solved['lowest_ratio']:.2f} to {solved['highest_ratio']:.2f} "
        "times the approximate ones"
    )


def kinship_lines(kinship: KinshipRecord) -> list[str]:
    source = kinship["source"]
    if kinship["variants"]:
        source = counted(kinship["variants"], "variant")
    line = f"Kinship: from {source}"
    if kinship.get("solver") == "iterative":
        line += ", by the iterative solver"
    if kinship["loco"]:
        line += LEFT_OUT["chromosome"]
    elif "left_out" in kinship:
        line += LEFT_OUT[kinship["left_out"]]
    if kinship.get("model") == "pooled":
        line += "; the joint test pools the traits' heritabilities"
    if (divisor := kinship.get("pair_inflation") or 1) > 1:
        line += f"; the pairs' statistics were divided by up to {divisor:.2f}"
    if kinship["epistatic_share"] is not None:
        line += f"; the epistatic kinship has a weight of {kinship['epistatic_share']:g}"
    if "stages" in kinship:
        line += "; the screen and the pair scan use it, and the elastic net does not"
    errors = kinship["heritability_se"]
    estimates = [
        f"{name} NA" if value is None else f"{name} {value:.2f} (SE {errors[name]:.2f})"
        for name, value in kinship["heritability"].items()
    ]
    lines = [line, f"Heritability: {listed(estimates, 12)}"]
    names, matrix = list(errors), kinship["genetic_correlations"]
    pairs = [
        (f"{names[a]} and {names[b]}", correlation)
        for a, b in combinations(range(len(names)), 2)
        if (correlation := matrix[a][b]) is not None
    ]
    pairs.sort(key=lambda pair: -abs(pair[1]))
    if pairs:
        worded = (f"{traits} {correlation:.2f}" for traits, correlation in pairs)
        lines.append(f"Genetic correlations: {listed(worded, 6)}")
    return lines


def condition_name(condition: ConditionRecord) -> str:
    return f"{condition['id']} ({condition['term']})" if "term" in condition else condition["id"]


def _inflation_lines(summary: ScanFindings) -> list[str]:
    sampled = summary.get("inflation_pairs")
    among = f", in a sample of {sampled:,} pairs" if sampled else ""
    lines = [f"Genomic inflation factor: {summary['inflation_factor']:.3f}{among}"]
    if whole := summary.get("inflation_whole_kinship"):
        lines.append(
            f"  {whole:.3f} under the whole kinship, by which to judge the model: linkage to real "
            "effects raises the first, and is no error"
        )
    return lines


def _significance_lines(significance: SignificanceRecord) -> list[str]:
    written, column = significance["rows"], significance["column"]
    passing = significance.get("passing", written)
    if passing is None:
        return ["Significance: no test was made, since the samples are too few; P is NA"]
    is_bound = significance.get("passing_is_lower_bound", False)
    in_the_scan = "at least " * (is_bound and passing > 0) + counted(passing, "row")
    level = (
        f"with {column} at most {significance['level']:.3g}, Bonferroni's level for "
        f"{counted(significance['tests'], 'test')}"
    )
    if column == "P_GIVEN":
        lines = [f"Significant: {counted(written, 'row')} {level}"]
        lines += [f"  each tested alone, {in_the_scan} of the whole scan"] * (passing > 0)
    else:
        lines = [f"Significant: {in_the_scan} {level}"]
        lines += [f"  the table holds {written:,} of them"] * (written < passing)
    if is_bound and not passing:
        lines.append("  only the rows that the scan kept were tested")
    return lines


def _check_lines(checks: ChecksRecord, first_rows: dict[str, list[list[str]]]) -> list[str]:
    def share(cause: str, count: int) -> str:
        names = [" x ".join(ids) for ids in first_rows.get(cause, [])]
        rest = f" and {count - len(names):,} more" * (count > len(names))
        which = f" ({listed(names)}{rest})" * bool(names)
        return f"{count:,} of {counted(checks['significant'], 'significant row')}{which}"

    if not checks["rows"]:
        return ["Checked: no row, since the table has none with a test"]
    against = ", ".join(checks["made"]) or "no cause, since none could be tested"
    lines = [f"Checked: {counted(checks['rows'], 'row')}, against {against}"]
    if checks["significant"]:
        lines.append(f"  standing: {share(NO_CAUSE, checks['standing'])}")
    for cause, count in checks["explained"].items():
        if count:
            lines.append(f"  explained by {cause_text(cause)}: {share(cause, count)}")
    return lines + [f"  not checked for {x}: {why}" for x, why in checks["not_made"].items()]


def scan_lines(summary: ScanFindings) -> list[str]:
    """What one stage adds to the account of samples and traits."""
    lines = [count_line("Features", summary["features"])] if "features" in summary else []
    if "conditioned_on" in summary:
        names = map(condition_name, summary["conditioned_on"])
        none = "no variant, since none stood out under the pairs' null model"
        lines.append(f"Conditioned on: {listed(names, 12) or none}")
    if "tuples" in summary:
        word = tuple_word(summary["tuples"]["order"])
        lines.append(_guard_line(summary["guards"], word))
        lines.append(f"{word.capitalize()}s: {summary['tuples']['count']:,}")
    if summary.get("inflation_factor") is not None:
        lines += _inflation_lines(summary)
    if refit := summary.get("refit"):
        lines.append(_refit_line(refit))
    if solved := summary.get("solved"):
        lines.append(_solved_line(solved))
    if stages := summary.get("iteration"):
        lines.append(
            f"Iteration: d = {stages['d']}, of which p1 = {stages['p1']} from the first pass"
        )
        if "solved" in stages:
            lines.append(_solved_line(stages["solved"], "Solved in the second pass"))
    if cutoff := summary.get("cutoff"):
        threshold = "" if cutoff["score"] is None else f", at SCORE {cutoff['score']:.8g}"
        lines.append(f"Cutoff {cutoff['rule']}: {cutoff['how']}{threshold}")
    if "rows" in summary:
        best = summary["best"]
        text = f"; best {' x '.join(best['ids'])}, SCORE {best['score']:.7g}" if best else ""
        lines.append(f"Rows: {summary['rows']:,}{text}")
    if significance := summary.get("significance"):
        lines += _significance_lines(significance)
    if checks := summary.get("checks"):
        lines += _check_lines(checks, summary.get("checked_rows", {}))
    if ssf := summary.get("ssf"):
        lines.append(f"GWAS-SSF: {counted(len(ssf['files']), 'file')} in {ssf['folder']}")
    return lines


def _unfinished_lines(summary: Summary) -> list[str]:
    """Of a dry run or a shard, which have no rows."""
    lines = []
    if estimate := summary.get("estimate"):
        lines.append(f"Memory: at most {megabytes(estimate['memory_bytes'])}")
        threads = counted(estimate["threads"], "thread")
        lines.append(f"Time: about {duration(estimate['seconds'])} on {threads}")
        if fitting := estimate.get("fit_seconds"):
            lines.append(
                f"  of which {duration(fitting)} fits the mixed model, once for all shards"
            )
        if estimate["shards"]:
            lines.append(f"Shards: {estimate['shards']:,} to fit {summary['options']['walltime']}")
    if shard := summary.get("shard"):
        lines.append(
            f"Shard {shard['number']} of {shard['of']} is done; join them with gencorr merge"
        )
    return lines


def fit_lines(fit: FitRecord) -> list[str]:
    best = fit["best"]
    lines = [
        f"Fit: {fit['marginal']:,} + {fit['interactions']:,} features; the best model (alpha "
        f"{best['alpha']:g}) keeps {best['marginal']:,} + {best['interactions']:,}"
    ]
    lines += [f"  {remark}" for remark in fit.get("remarks", [])]
    held_out = {
        "R2 on held-out samples": fit.get("holdout_r2"),
        "  of the covariates alone": fit.get("holdout_r2_covariates"),
        "  added by the genotypes": fit.get("holdout_r2_added"),
    }
    for title, by_trait in held_out.items():
        if by_trait:
            shares = (f"{k} {'NA' if r2 is None else f'{r2:.3f}'}" for k, r2 in by_trait.items())
            lines.append(f"{title}: {listed(shares, 12)}")
    return lines


def reading_lines(decisions: dict[str, list[str]]) -> list[str]:
    """How each file was read, a line each."""
    return [f"Read {label}: {'; '.join(decided)}" for label, decided in decisions.items()]


def _sample_line(summary: Summary) -> str:
    line = count_line("Samples", summary["samples"])
    has_no_option = summary["command"] == "fit"
    if summary.get("samples_with_some_traits") and not has_no_option:
        line += (
            f"; {mention('missing_traits', 'keep')} would add "
            f"{summary['samples_with_some_traits']:,}"
        )
    return line


def _trait_lines(summary: Summary) -> list[str]:
    names = summary["traits"]
    counts = summary.get("trait_samples", {})
    if any(count < summary["samples"]["analysed"] for count in counts.values()):
        names = [f"{name} ({counts[name]:,})" for name in names]
    lines = [f"Traits: {listed(names, 12)}"]
    for name, each in summary.get("binary", {}).items():
        lines.append(
            f"Binary: {name} has {counted(each['cases'], 'case')} ({each['case']}) and "
            f"{counted(each['controls'], 'control')} ({each['control']})"
        )
    if components := summary.get("joint_test_components"):
        lines.append(
            f"Joint test: of the traits' leading {counted(components, 'component')}, since the "
            "samples are too few for all the traits"
        )
    if units := summary.get("effect_units"):
        lines.append(f"Effects: in {' and '.join(dict.fromkeys(units.values()))}")
    return lines


def _cross_line(cross: CrossRecord) -> str:
    kind = f"{CROSS_NAMES[cross['kind']]}, {CROSS_BASES[cross['basis']]}"
    steps = f", and at {counted(cross['steps'], 'position')} between them" * bool(cross["steps"])
    line = f"Cross: {kind}; genotypes inferred at the markers{steps}"
    if impossible := cross["impossible_calls"]:
        line += f"; {counted(impossible, 'call')} that it cannot have taken as missing"
    return line


def summary_lines(summary: Summary) -> list[str]:
    lines = reading_lines(summary.get("read_as", {}))
    if recommended := summary.get("recommended"):
        added = " ".join(map(mention_of_spelled, recommended["options"]))
        lines.append(f"Recommended: {added or 'nothing to add'}")
        lines += [
            f"  without {mention_of_spelled(typed)}, since {why}"
            for typed, why in recommended["left_out"].items()
        ]
    lines += [_sample_line(summary), *_trait_lines(summary)]
    if summary["covariates"]:
        lines.append(f"Covariates: {listed(summary['covariates'], 12)}")
    if on_x := summary.get("covariates_on_x"):
        lines.append(f"Covariates on X: {listed(on_x)}")
    if "cross" in summary:
        lines.append(_cross_line(summary["cross"]))
    if unit := summary.get("position_unit"):
        lines.append(f"Positions: in {unit}")
    if summary.get("imputed_cells"):
        lines.append(f"Imputed: {counted(summary['imputed_cells'], 'missing trait value')}")
    if "kinship" in summary:
        lines += kinship_lines(summary["kinship"])
    if summary["command"] == "run":
        for title, stage in (("Screen", summary["screen"]), ("Interact", summary["interact"])):
            lines += [f"{title}:", *(f"  {line}" for line in scan_lines(stage))]
    else:
        lines += scan_lines(summary) + _unfinished_lines(summary)
    return lines + (fit_lines(summary["fit"]) if "fit" in summary else [])
