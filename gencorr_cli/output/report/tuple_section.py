"""The report's section on pairs, or larger tuples."""

from collections.abc import Iterator

from gencorr_cli.errors import counted
from gencorr_cli.output.report import tuple_plots, variant_plots
from gencorr_cli.output.report.blocks import (
    FLAGS,
    Allowance,
    Block,
    Cell,
    Figures,
    Heading,
    Paragraph,
    Table,
)
from gencorr_cli.output.report.drawing import Plot
from gencorr_cli.output.report.further_columns import further_columns
from gencorr_cli.output.report.phrasing import place_text
from gencorr_cli.output.report.scans import Signal, TupleScan

ORDINALS = ("First", "Second", "Third", "Fourth", "Fifth")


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
    if any(x.number != x.row["RANK"] for x in signals):
        columns["Rank in the run"] = list(map(Cell.whole, rows["RANK"]))
    order = "in the order in which they were chosen" if scan.is_conditional else "by P"
    caption = f"The best {counted(len(signals), scan.word)}, {order}. "
    if scan.is_conditional:
        caption += "Significance is decided by the P given those above. "
    if scan.details and scan.are_genotypes and not scan.is_conditional:
        caption += f"Each stands for all {scan.word}s of the same loci. "
    caption += "The significant ones are marked." if scan.significant else "None is significant."
    return Table.of(caption, columns, [x.is_significant for x in signals])


def _drawn(scan: TupleScan, allowance: Allowance) -> list[Signal]:
    return [signal for signal in scan.significant if signal.cells][: allowance.drawn]


def spare_tuple_plots(scan: TupleScan, allowance: Allowance) -> list[Plot]:
    """Those that only --plots gets."""
    others = [x for x in scan.signals if x.cells and x not in _drawn(scan, allowance)]
    return [tuple_plots.trait_means(scan, signal, True) for signal in others]


def tuple_blocks(scan: TupleScan, allowance: Allowance) -> Iterator[Block]:
    if not scan.table.height:
        yield Paragraph(f"In the run's table of {scan.word}s, no row was kept.")
        return
    plots = [tuple_plots.pair_map(scan), tuple_plots.against_level(scan)]
    if scan.cutoff_score is not None:
        plots.append(variant_plots.scores_against_cutoff(scan, "pair-cutoff"))
    yield Figures(tuple(plots))
    yield _signals_table(scan, allowance.rows)
    if drawn := _drawn(scan, allowance):
        yield Heading("The leading pairs")
        yield Figures(tuple(tuple_plots.trait_means(scan, x, x is drawn[0]) for x in drawn))
