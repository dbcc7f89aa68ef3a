"""The report's section on the traits: their heritabilities, and how they go together."""

from collections.abc import Iterator, Sequence

import numpy as np

from gencorr_cli.execution.log import Summary
from gencorr_cli.output.report.blocks import Block, Cell, Figures, Table
from gencorr_cli.output.report.drawing import Plot, heat_map

MOST_ROWS = 100


def _table(summary: Summary) -> Table:
    traits, kinship = summary["traits"][:MOST_ROWS], summary.get("kinship", {})
    counts, binary = summary.get("trait_samples", {}), summary.get("binary", {})
    columns = {
        "Trait": list(map(Cell, traits)),
        "Samples": [Cell.whole(counts.get(x)) for x in traits],
        "Cases": [Cell.whole(binary.get(x, {}).get("cases")) for x in traits],
    }
    for key, title in (("heritability", "Heritability"), ("heritability_se", "Standard error")):
        values = [kinship.get(key, {}).get(trait) for trait in traits]
        columns[title] = list(map(Cell.share, values))
    caption = "The traits that were analysed."
    if len(summary["traits"]) > MOST_ROWS:
        caption = f"The first {MOST_ROWS} of the {len(summary['traits']):,} traits."
    return Table.of(caption, columns)


def _correlations(name: str, caption: str, values: list[list[float]], traits: list[str]) -> Plot:
    figure, _ = heat_map(np.array(values, float), traits, traits, 1, "Correlation")
    return Plot(name, caption, figure)


def _plots(summary: Summary) -> Iterator[Plot]:
    traits = summary["traits"]
    taken_out = ["the covariates"] * bool(summary["covariates"])
    taken_out += ["what relatives share"] * ("kinship" in summary)
    after = f", after taking out {' and '.join(taken_out)}" * bool(taken_out)
    yield _correlations(
        "traits", f"The traits' correlations{after}.", summary["trait_correlations"], traits
    )
    if "kinship" in summary:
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
        table = _table(summary)
        if len(table.titles) > 1:
            yield table
        if len(summary["traits"]) > 1:
            yield Figures(tuple(_plots(summary)))
