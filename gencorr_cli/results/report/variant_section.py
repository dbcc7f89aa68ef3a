"""The report's section on single variants."""

import math
from collections.abc import Iterator

from gencorr_cli.inputs.source import CENTIMORGANS
from gencorr_cli.options.analysis import Method
from gencorr_cli.results.remedies import causes_in
from gencorr_cli.results.report import variant_plots
from gencorr_cli.results.report.drawing import Plot
from gencorr_cli.results.report.elements import (
    EXPLAINED_BY,
    Allowance,
    Block,
    Cell,
    Figures,
    Heading,
    Paragraph,
    Table,
    causes_cell,
    further_columns,
)
from gencorr_cli.results.report.findings import VariantScan
from gencorr_cli.results.report.headlines import directions, marks_sentence
from gencorr_cli.results.report.phrasing import UNKNOWN, is_chromosome, is_position

TRAITS_WITH_SHARES = 4


def _overview(scan: VariantScan) -> Plot | None:
    if scan.details:
        return variant_plots.effects_overview(scan, scan.significant or scan.loci)
    return variant_plots.correlations_overview(scan) if scan.table.height else None


def _shows_overview(scan: VariantScan, allowance: Allowance) -> bool:
    """Not where each locus has a figure of its own."""
    has_more = len(scan.significant) > allowance.drawn or (scan.significant and not scan.details)
    return bool(has_more) and len(scan.traits) > 1


def _general_plots(scan: VariantScan, allowance: Allowance) -> Iterator[Plot]:
    if "points" in scan.stage:
        yield variant_plots.manhattan(scan)
        if scan.stage.get("lod_curves", {}).get("lod"):
            yield variant_plots.lod_curves(scan)
        yield variant_plots.quantiles(scan)
    if _shows_overview(scan, allowance) and (overview := _overview(scan)):
        yield overview
    if scan.cutoff_score is not None and scan.table.height:
        yield variant_plots.scores_against_cutoff(scan, "cutoff")
    if "iteration" in scan.stage:
        yield variant_plots.error_curve(scan.stage["iteration"])


def _position_cells(positions: list[float | None], unit: str) -> list[Cell]:
    decimals = 2 * (unit == CENTIMORGANS)
    return [
        Cell(f"{x:,.{decimals}f}", x) if is_position(x, unit) else Cell(UNKNOWN) for x in positions
    ]


def _place_columns(
    chromosomes: list[str | None], positions: list[float | None], unit: str
) -> dict[str, list[Cell]]:
    return {
        "Chromosome": [Cell(x if x and is_chromosome(x) else UNKNOWN) for x in chromosomes],
        f"Position ({unit})": _position_cells(positions, unit),
    }


def _needs_ranking(scan: VariantScan) -> bool:
    """Whether the run's own table says more than the table of loci."""
    has_more = scan.are_genotypes or not scan.details or bool(further_columns(scan.table.head(1)))
    return has_more and scan.table.height > 0


def _loci_table(scan: VariantScan, most: int) -> Table:
    loci = scan.loci[:most]
    columns = {
        "Locus" if scan.are_genotypes else "No.": [Cell.whole(x.number) for x in loci],
        "Lead variant" if scan.are_genotypes else "Feature": [Cell(x.id) for x in loci],
        "P": [Cell.of_p(x.log10p) for x in loci],
        **_place_columns([x.chrom for x in loci], [x.pos for x in loci], scan.unit),
        "Allele": [Cell(x.a1 or "") for x in loci],
        "Allele frequency": [
            Cell.share(x.a1_freq) if (x.a1_freq or 0) >= 0.1 else Cell.of(x.a1_freq, 2)
            for x in loci
        ],
    }
    if scan.are_genotypes and scan.significant:
        columns["Significant variants"] = [Cell.whole(x.significant_variants) for x in loci]
    columns["Goes with"] = [Cell(directions(scan, x) * x.is_significant) for x in loci]
    columns[EXPLAINED_BY] = [causes_cell(x.causes) for x in loci]
    if not _needs_ranking(scan):
        ranks = dict(scan.table.select("ID", "RANK").rows())
        columns["Rank in the run"] = [Cell.whole(ranks.get(x.id)) for x in loci]
    things = "loci" if scan.are_genotypes else "features"
    caption = f"The best {len(loci)} {things}, by P. {marks_sentence(scan)}"
    return Table.of(caption, columns, [x.is_significant and not x.causes for x in loci])


def _intervals_table(scan: VariantScan) -> Table:
    rows = scan.table.drop_nulls("LOD")
    shares = {x: rows[f"VARIANCE_{x}"] for x in scan.traits if f"VARIANCE_{x}" in rows}
    shown = sorted(shares, key=lambda trait: -shares[trait].sum())[:TRAITS_WITH_SHARES]
    columns = {
        "Peak": list(map(Cell, rows["ID"])),
        **_place_columns(rows["CHROM"].to_list(), rows["POS"].to_list(), scan.unit),
        "LOD": [Cell(f"{x:.2f}", x) for x in rows["LOD"]],
        "From": _position_cells(rows["LOW"].to_list(), scan.unit),
        "To": _position_cells(rows["HIGH"].to_list(), scan.unit),
        **{f"Share of {x}": [Cell(f"{y:.1%}", y) for y in shares[x]] for x in shown},
    }
    caption = (
        "The independent loci, with their 1.5-LOD support intervals, and the share of each trait's "
        "variance that they explain beside one another."
    )
    return Table.of(caption, columns)


def _ranking_table(scan: VariantScan, most: int) -> Table:
    rows = scan.table.head(most)
    heights = rows[scan.height_column].to_list()
    columns = {
        "Rank": list(map(Cell.whole, rows["RANK"])),
        scan.noun.capitalize(): list(map(Cell, rows["ID"])),
        "P": list(map(Cell.of_p, heights)),
        **_place_columns(rows["CHROM"].to_list(), rows["POS"].to_list(), scan.unit),
    }
    if scan.method not in (Method.JOINT, Method.OMNIBUS):
        columns["Score"] = [Cell.of(x, 6) for x in rows["SCORE"]]
    caption = f"The {scan.noun}s in the order in which the run wrote them"
    if rows.height < scan.stage["rows"]:
        caption += f": the first {rows.height} of {scan.stage['rows']:,}"
    if "STAGE" in rows:
        caption += (
            ". The loci above come from the first pass, so a P of stage 2 differs from theirs"
        )
    marked = [(x or -math.inf) >= scan.level.log10p for x in heights]
    if "EXPLAINED_BY" in rows:
        causes = map(causes_in, rows["EXPLAINED_BY"])
        marked = [passes and not found for passes, found in zip(marked, causes, strict=True)]
    return Table.of(caption + ".", columns | further_columns(rows), marked)


def _leading(scan: VariantScan, most: int) -> Iterator[Block]:
    drawn = scan.standing[:most]
    if drawn and not scan.details:
        yield Paragraph(
            "An earlier gencorr wrote this result. Run it again to see each locus drawn."
        )
    elif drawn and not scan.are_genotypes:
        yield Heading("The leading features")
        yield Figures(tuple(variant_plots.trait_effects(scan, x, x is drawn[0]) for x in drawn))
    elif drawn:
        for locus in drawn:
            yield Heading(f"Locus {locus.number}: {locus.id}")
            draws = [variant_plots.regional, variant_plots.trait_effects]
            draws += [variant_plots.genotype_means] * bool(locus.genotypes)
            yield Figures(tuple(draw(scan, locus, locus is drawn[0]) for draw in draws))


def variant_blocks(scan: VariantScan, allowance: Allowance) -> Iterator[Block]:
    yield Figures(tuple(_general_plots(scan, allowance)))
    if scan.loci:
        yield _loci_table(scan, allowance.rows)
    if "LOD" in scan.table.columns and scan.table["LOD"].is_not_null().any():
        yield _intervals_table(scan)
    yield from _leading(scan, allowance.drawn)
    if _needs_ranking(scan) or (scan.table.height and not scan.loci):
        yield Heading("The run's own ranking")
        yield _ranking_table(scan, allowance.rows)
    elif not scan.table.height:
        yield Paragraph(f"In the run's own table of {scan.noun}s, no row was kept.")


def spare_variant_plots(scan: VariantScan, allowance: Allowance) -> list[Plot]:
    """Those that only --plots gets."""
    overview = None if _shows_overview(scan, allowance) else _overview(scan)
    return [overview] if overview else []
