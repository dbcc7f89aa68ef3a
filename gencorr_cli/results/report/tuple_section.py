"""The report's section on pairs, or larger tuples, with its figures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gencorr_cli.messages import counted
from gencorr_cli.results.genotype_means import CLASSES, FEWEST_FOR_A_MEAN
from gencorr_cli.results.report import variant_plots
from gencorr_cli.results.report.drawing import (
    BLUE,
    BORDER_GREY,
    GREEN,
    GREY,
    INTERVAL_Z,
    NARROW,
    ORANGE,
    RED,
    GenomeAxis,
    Plot,
    canvas,
    height_axis,
    short,
    threshold_line,
)
from gencorr_cli.results.report.elements import (
    FLAGS,
    Allowance,
    Block,
    Cell,
    Figures,
    Heading,
    Paragraph,
    Table,
    further_columns,
)
from gencorr_cli.results.report.findings import Signal, TupleScan
from gencorr_cli.results.report.headlines import (
    level_text,
    marks_sentence,
    members_text,
    pattern_sentence,
    verdict_sentence,
)
from gencorr_cli.results.report.phrasing import p_text, place_text
from gencorr_cli.summary import CellsRecord

NUMBERED = 6  # of the significant pairs on the map
NOT_SIGNIFICANT = "#9fb6c6"
LINES = (BLUE, "o"), (ORANGE, "s"), (GREEN, "^")  # for each genotype of the second member
ORDINALS = ("First", "Second", "Third", "Fourth", "Fifth")


def _dots(axes: Axes, scan: TupleScan, across: np.ndarray, up: np.ndarray) -> None:
    """A dot for each row of the table."""
    for rows, colour, size in ((~scan.passes, NOT_SIGNIFICANT, 9), (scan.passes, RED, 18)):
        axes.scatter(across[rows], up[rows], size, color=colour, linewidths=0, rasterized=True)


def _pair_map(scan: TupleScan) -> Plot:
    table = scan.table
    columns = np.array(scan.stage["member_columns"])[table["RANK"].cast(int) - 1].T.tolist()
    first, second = (
        list(zip(table[f"CHROM_{n}"], table[f"POS_{n}"], columns[n - 1], strict=True))
        for n in (1, 2)
    )
    genome = GenomeAxis(scan.stage, scan.unit, [*first, *second])
    figure, axes = canvas(NARROW, 4.3)
    for border in genome.borders:
        axes.axhline(border, color=BORDER_GREY, linewidth=0.5, zorder=0)
        axes.axvline(border, color=BORDER_GREY, linewidth=0.5, zorder=0)
    axes.plot([0, genome.length], [0, genome.length], color="#bbbbbb", linewidth=0.6, zorder=0)
    (across, _), (up, _) = genome.locate(first), genome.locate(second)
    _dots(axes, scan, across, up)
    for signal in scan.significant[:NUMBERED]:
        spot = across[signal.place], up[signal.place]
        axes.annotate(str(signal.number), spot, (4, 3), textcoords="offset points", weight="bold")
    genome.label(axes.xaxis, 24, ", first member")
    genome.label(axes.yaxis, 26, ", second member")
    reach = (-0.015 * genome.length, 1.015 * genome.length)
    axes.set(xlim=reach, ylim=reach)
    caption = f"The places of the run's best {counted(table.height, scan.word)}"
    caption += "." if scan.order == 2 else ", by their first two members."
    if scan.significant:
        caption += " The significant ones are orange, numbered as in the table."
    caption += f" A stripe is one {scan.noun} with many partners.{genome.remark}"
    return Plot("pair-map", caption, figure)


def _against_level(scan: TupleScan) -> Plot:
    places = np.arange(1, scan.table.height + 1)
    if not scan.is_conditional:
        places[np.argsort(-scan.heights, kind="stable")] = places.copy()
    figure, axes = canvas(NARROW, 4.3)
    _dots(axes, scan, places, scan.heights)
    threshold_line(axes, scan.level.log10p)
    order = "the order in which they were chosen" if scan.is_conditional else "the order of P"
    axes.set_xlabel(f"{scan.word.capitalize()}s, in {order}")
    height_axis(axes, max(scan.heights.max(), scan.level.log10p))
    if len(places) > 50:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
    else:
        axes.locator_params("x", integer=True)
    given = ", given those before it" * scan.is_conditional
    caption = f"The {scan.test_name} of each{given}. The dashed line is {level_text(scan)}."
    return Plot("pair-tests", caption, figure)


def _member_cell(signal: Signal, member: int, unit: str) -> Cell:
    name, chrom, position = signal.members[member]
    return Cell(name, note=place_text(chrom, position, unit).replace("chromosome", "chr.", 1))


def _signals_table(scan: TupleScan, most: int) -> Table:
    signals = scan.signals[:most]
    rows = scan.table[[x.place for x in signals]]
    columns = {scan.word.capitalize(): [Cell.whole(x.number) for x in signals]}
    for member in range(scan.order):
        title = ORDINALS[member] if member < len(ORDINALS) else f"Member {member + 1}"
        columns[title] = [_member_cell(x, member, scan.unit) for x in signals]
    columns["P"] = list(map(Cell.of_p, rows[scan.height_column]))
    columns |= further_columns(rows)
    if any((x.significant_rows or 0) > 1 for x in signals):
        columns[f"Significant {scan.word}s"] = [Cell.whole(x.significant_rows) for x in signals]
    columns[FLAGS] = [Cell(", ".join(x.flags)) for x in signals]
    if any(x.number != x.rank for x in signals):
        columns["Rank in the run"] = list(map(Cell.whole, rows["RANK"]))
    order = "in the order in which they were chosen" if scan.is_conditional else "by P"
    caption = f"The best {counted(len(signals), scan.word)}, {order}. "
    if scan.is_conditional:
        caption += "Significance is decided by the P given those above. "
    if scan.details and scan.are_genotypes and not scan.is_conditional:
        caption += f"Each stands for all {scan.word}s of the same loci. "
    if scan.is_untested:
        caption = f"The best {counted(len(signals), scan.word)}, by their score."
    else:
        caption += marks_sentence(scan)
    return Table.of(caption, columns, [x.is_significant and not x.causes for x in signals])


def _member_titles(cells: CellsRecord) -> list[str]:
    titles = []
    for name, allele in zip(cells["ids"], cells["alleles"], strict=True):
        copies = f"copies of {short(allele, 6)}" if allele else "copies"
        titles.append(f"{short(name, 26)}, {'third' if cells['classes'] == 'thirds' else copies}")
    return titles


def _draw_means(axes: Axes, cells: CellsRecord, trait: str, levels: list[str]) -> None:
    means = np.array(cells["means"][trait], float)
    errors = np.array(cells["errors"][trait], float) if "errors" in cells else 0 * means
    axes.axhline(0, color=GREY, linewidth=0.4)
    for second, (colour, marker) in enumerate(LINES):
        places = np.arange(CLASSES) + 0.06 * (second - 1)
        reach = INTERVAL_Z * errors[:, second]
        axes.errorbar(
            places,
            means[:, second],
            reach,
            fmt=f"-{marker}",
            c=colour,
            ms=4,
            lw=1.1,
            label=levels[second],
        )
    axes.set_xticks(range(CLASSES), levels)
    axes.set(title=short(trait), xlim=(-0.3, 2.3))


def _means_caption(scan: TupleScan, signal: Signal, traits: int, is_first: bool) -> str:
    assert signal.cells
    caption = f"Pair {signal.number}: {members_text(scan, signal)}, P = {p_text(signal.log10p)}."
    caption += verdict_sentence(scan, signal) + pattern_sentence(signal)
    if is_first:
        caption += " The points are trait means in SD, after any adjustment"
        caption += ", with rough 95% intervals." if "errors" in signal.cells else "."
        caption += " Without an interaction, the lines would be parallel."
    if traits < len(scan.traits):
        caption += f" Of {len(scan.traits)} traits, the {traits} that it moves most are drawn."
    if any(0 < count < FEWEST_FOR_A_MEAN for count in np.ravel(signal.cells["counts"])):
        caption += " Groups of fewer than five samples are left out."
    return caption


def _trait_means(scan: TupleScan, signal: Signal, is_first: bool) -> Plot:
    """Only the first one's caption says how to read it."""
    cells = signal.cells
    assert cells
    traits = [trait for trait in scan.traits if trait in cells["means"]]
    across, down = min(len(traits), 2), -(-len(traits) // 2)
    figure = Figure((NARROW, 1.1 + 1.6 * down), layout="constrained")
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel().tolist()
    levels = ["low", "middle", "high"] if cells["classes"] == "thirds" else ["0", "1", "2"]
    for axes, trait in zip(panels, traits, strict=False):
        _draw_means(axes, cells, trait, levels)
    for axes in panels[len(traits) :]:
        axes.set_visible(False)
    first, second = _member_titles(cells)
    figure.supxlabel(first, size=9)
    figure.supylabel("Mean, in SD", size=9)
    handles, names = panels[0].get_legend_handles_labels()
    figure.legend(handles, names, title=second, loc="outside upper center", ncols=CLASSES)
    return Plot(
        f"pair-{signal.number}", _means_caption(scan, signal, len(traits), is_first), figure
    )


def _drawn(scan: TupleScan, allowance: Allowance) -> list[Signal]:
    return [signal for signal in scan.standing if signal.cells][: allowance.drawn]


def tuple_blocks(scan: TupleScan, allowance: Allowance) -> Iterator[Block]:
    if not scan.table.height:
        yield Paragraph(f"In the run's table of {scan.word}s, no row was kept.")
        return
    plots = [_pair_map(scan)]
    if not scan.is_untested:
        plots.append(_against_level(scan))
    if scan.cutoff_score is not None:
        plots.append(variant_plots.scores_against_cutoff(scan, "pair-cutoff"))
    yield Figures(tuple(plots))
    yield _signals_table(scan, allowance.rows)
    if drawn := _drawn(scan, allowance):
        yield Heading("The leading pairs")
        yield Figures(tuple(_trait_means(scan, x, x is drawn[0]) for x in drawn))


def spare_tuple_plots(scan: TupleScan, allowance: Allowance) -> list[Plot]:
    """Those that only --plots gets."""
    drawn = _drawn(scan, allowance)
    others = [x for x in scan.signals if x.cells and x not in drawn]
    return [_trait_means(scan, signal, True) for signal in others]
