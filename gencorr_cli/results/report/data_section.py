"""The report's sections on the traits, and on what was read and dropped."""

from collections.abc import Iterator, Sequence

import numpy as np

from gencorr_cli.messages import counted, dropped_reasons, in_flags
from gencorr_cli.results.account import condition_name
from gencorr_cli.results.report.drawing import Plot, heat_map
from gencorr_cli.results.report.elements import Block, Cell, Figures, Item, Items, Table
from gencorr_cli.results.report.findings import Scan, TupleScan
from gencorr_cli.results.report.phrasing import joined
from gencorr_cli.results.summary_file import input_paths
from gencorr_cli.summary import Counts, Summary

MOST_NAMED = 24
MOST_TRAITS = 100


def _traits_table(summary: Summary) -> Table:
    traits = summary["traits"][:MOST_TRAITS]
    counts, binary = summary.get("trait_samples", {}), summary.get("binary", {})
    columns = {
        "Trait": list(map(Cell, traits)),
        "Samples": [Cell.whole(counts.get(x)) for x in traits],
        "Cases": [Cell.whole(binary[x]["cases"] if x in binary else None) for x in traits],
    }
    if kinship := summary.get("kinship"):
        columns["Heritability"] = [Cell.share(kinship["heritability"].get(x)) for x in traits]
        columns["Standard error"] = [Cell.share(kinship["heritability_se"].get(x)) for x in traits]
    caption = "The traits that were analysed."
    if len(summary["traits"]) > MOST_TRAITS:
        caption = f"The first {MOST_TRAITS} of the {len(summary['traits']):,} traits."
    return Table.of(caption, columns)


def _correlations(
    name: str, caption: str, values: Sequence[Sequence[float | None]], traits: list[str]
) -> Plot:
    figure = heat_map(np.array(values, float), traits, traits, 1, "Correlation")
    return Plot(name, caption, figure)


def _correlation_plots(summary: Summary) -> Iterator[Plot]:
    traits = summary["traits"]
    taken_out = ["the covariates"] * bool(summary["covariates"])
    taken_out += ["what relatives share"] * ("kinship" in summary)
    after = f", after taking out {' and '.join(taken_out)}" * bool(taken_out)
    yield _correlations(
        "traits", f"The traits' correlations{after}.", summary["trait_correlations"], traits
    )
    if "kinship" in summary and summary["kinship"].get("model") != "pooled":
        caption = (
            "The traits' genetic correlations. They are uncertain where a heritability is low."
        )
        genetic = summary["kinship"]["genetic_correlations"]
        yield _correlations("genetic-correlations", caption, genetic, traits)


def trait_blocks(summaries: Sequence[Summary]) -> Iterator[Block]:
    """Once for each set of traits in the same samples, by preference from a run with a kinship."""
    chosen: dict[tuple[object, ...], Summary] = {}
    for summary in sorted(summaries, key=lambda each: "kinship" not in each):
        chosen.setdefault((*summary["traits"], summary["samples"]["analysed"]), summary)
    for summary in chosen.values():
        table = _traits_table(summary)
        if len(table.titles) > 1:
            yield table
        if len(summary["traits"]) > 1:
            yield Figures(tuple(_correlation_plots(summary)))


def _count_row(title: str, counts: Counts) -> tuple[Cell, ...]:
    numbers = Cell.whole(counts["read"]), Cell.whole(counts["analysed"])
    return Cell(title), *numbers, Cell(in_flags(dropped_reasons(counts)) or "none")


def _count_rows(scans: Sequence[Scan], summaries: Sequence[Summary]) -> Iterator[tuple[Cell, ...]]:
    for summary in summaries:
        yield _count_row("Samples", summary["samples"])
    for scan in scans:
        use = f"in {scan.word}s" if isinstance(scan, TupleScan) else "one at a time"
        yield _count_row(f"{scan.noun.capitalize()}s, {use}", scan.stage["features"])
    for summary in summaries:
        if summary["command"] == "fit":
            yield _count_row("Features of the model", summary["features"])


def _about_inputs(summary: Summary) -> Iterator[str]:
    if summary.get("imputed_cells"):
        yield f"Imputation filled in {counted(summary['imputed_cells'], 'missing trait value')}."
    for name, trait in summary.get("binary", {}).items():
        yield f"In {name}, the cases are the samples with the value {trait['case']}."


def _about_scan(scan: Scan) -> Iterator[str]:
    if names := list(map(condition_name, scan.stage.get("conditioned_on", ()))):
        yield f"The tests of {scan.word}s were adjusted for {joined(names, MOST_NAMED)}."
    guards = scan.stage.get("guards")
    if guards and guards["on"] and guards["max_r2"] < 1:
        share = f"About {100 * guards['linked_share']:.2g}% of the pairs"
        yield f"{share} were skipped, since their members' r\u00b2 is above {guards['max_r2']:g}."
    solved = scan.stage.get("solved")
    if solved and solved["best_unsolved_log10p"] is not None:
        rows = counted(solved["rows"], "row")
        iteration = scan.stage.get("iteration")
        if iteration and (second := iteration.get("solved")):
            rows += f" of the first pass and {second['rows']:,} of the second"
        yield (
            f"In so large a cohort, only the leading {rows} were tested exactly. "
            "The others have an approximate P."
        )


def data_blocks(scans: Sequence[Scan], summaries: Sequence[Summary]) -> Iterator[Block]:
    rows = tuple(dict.fromkeys(_count_rows(scans, summaries)))
    yield Table(
        "What was read, and what was left out.", ("Data", "Read", "Analysed", "Dropped"), rows
    )
    files = dict.fromkeys(path.name for summary in summaries for path in input_paths(summary))
    sentences = [f"The run read {joined(files, MOST_NAMED)}."] * bool(files)
    sentences += [sentence for summary in summaries for sentence in _about_inputs(summary)]
    sentences += [sentence for scan in scans for sentence in _about_scan(scan)]
    if items := tuple(Item(sentence) for sentence in dict.fromkeys(sentences)):
        yield Items(items)
