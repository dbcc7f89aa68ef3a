"""Figures of a screen: first those of the whole scan, then those of one locus."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gencorr_cli.inputs.source import CENTIMORGANS
from gencorr_cli.results.report.drawing import (
    BLUE,
    BORDER_GREY,
    GREY,
    INTERVAL_Z,
    MOST_LABELS,
    NARROW,
    P_LABEL,
    RED,
    SEQUENTIAL,
    SKY,
    WIDE,
    GenomeAxis,
    Place,
    Plot,
    canvas,
    heat_map,
    height_axis,
    short,
    threshold_line,
)
from gencorr_cli.results.report.findings import Locus, Scan, VariantScan
from gencorr_cli.results.report.headlines import level_text
from gencorr_cli.results.report.phrasing import MEGABASE, interval_text, is_chromosome, is_position
from gencorr_cli.summary import IterationRecord, LodCurves

HEAT_MAP_ROWS, FEW_POINTS = 20, 400
LABELS_AN_INCH, TICKS_AN_INCH = 1.1, 5.5
# Of a label: a character's width in inches, and a line's height as a share of the axes.
CHARACTER, LINE = 0.066, 0.062


def _place(locus: Locus) -> Place:
    return locus.chrom, locus.pos, locus.column


def _label_loci(axes: Axes, loci: Sequence[Locus], genome: GenomeAxis, width: float) -> None:
    """Each name stands above its peak, and higher where another is in the way."""
    places, _ = genome.locate(list(map(_place, loci)))
    taken: list[tuple[float, float, float]] = []
    for locus, place in zip(loci, places.tolist(), strict=True):
        name = short(locus.id, 18)
        half = (len(name) + 1) * CHARACTER / (width - 0.6) / 2
        across = min(max(place / genome.length, half), 1 - half)
        up = (axes.transScale + axes.transLimits).transform((place, locus.log10p))[1] + LINE / 2
        while any(abs(across - x) < half + its and abs(up - y) < LINE for x, y, its in taken):
            up += LINE / 2
        taken.append((across, up, half))
        axes.annotate(
            name,
            (place, locus.log10p),
            (across, up),
            textcoords="axes fraction",
            ha="center",
            va="bottom",
            size=8,
            arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.4, "relpos": (0.5, 0)},
        )


def _genome_figure(
    scan: VariantScan, genome: GenomeAxis, points: list[Place], width: float
) -> Figure:
    heights, significant = scan.stage["points"]["log10p"], scan.significant
    places, numbers = genome.locate(points)
    figure, axes = canvas(width, 3.2)
    colours = np.where(numbers % 2, SKY, BLUE).tolist()
    is_sparse = len(points) < FEW_POINTS
    for border in genome.borders if is_sparse else ():
        axes.axvline(border, color=BORDER_GREY, linewidth=0.6, zorder=0)
    axes.scatter(
        places, heights, s=16 if is_sparse else 7, c=colours, linewidths=0, rasterized=True
    )
    leads, _ = genome.locate(list(map(_place, significant)))
    axes.scatter(leads, [x.log10p for x in significant], s=24, color=RED, linewidths=0)
    threshold_line(axes, scan.level.log10p)
    genome.label(axes.xaxis, round(TICKS_AN_INCH * width))
    height_axis(axes, max(scan.level.log10p, *heights))
    axes.set_xlim(-0.01 * genome.length, 1.01 * genome.length)
    _label_loci(axes, significant[: round(LABELS_AN_INCH * width)], genome, width)
    return figure


def manhattan(scan: VariantScan) -> Plot:
    stored = scan.stage["points"]
    points = list(zip(stored["chrom"], stored["pos"], stored["column"], strict=True))
    genome = GenomeAxis(scan.stage, scan.unit, [*points, *map(_place, scan.loci)])
    caption = (
        f"The {scan.test_name} of each {scan.noun}: the higher a point, the smaller its P. The "
        f"dashed line is {level_text(scan)}."
    )
    if scan.significant:
        what = "leads of the significant loci" if scan.are_genotypes else "significant features"
        caption += f" The {what} are orange, and the best are named."
    caption += " Crowded points are thinned." * (len(points) < scan.features) + genome.remark
    wide, narrow = (_genome_figure(scan, genome, points, width) for width in (WIDE, NARROW))
    return Plot("manhattan", caption, wide, narrow)


def _lod_figure(curves: LodCurves, genome: GenomeAxis, points: list[Place], width: float) -> Figure:
    (places, numbers), lod = genome.locate(points), np.array(curves["lod"])
    figure, axes = canvas(width, 3.0)
    for border in genome.borders:
        axes.axvline(border, color=BORDER_GREY, linewidth=0.6, zorder=0)
    for number in np.unique(numbers):
        own = numbers == number
        axes.plot(
            places[own], lod[own], color=BLUE, linewidth=1.2, marker="." * int(own.sum() == 1)
        )
    highest = max(lod.max(), curves["level"] or 0, 1)
    markers = places[curves["is_marker"]]
    axes.vlines(markers, -0.04 * highest, -0.01 * highest, GREY, linewidth=0.4, rasterized=True)
    if curves["level"]:
        threshold_line(axes, curves["level"])
    genome.label(axes.xaxis, round(TICKS_AN_INCH * width))
    axes.set(xlim=(-0.01 * genome.length, 1.01 * genome.length), ylabel="LOD")
    axes.set_ylim(-0.05 * highest, 1.08 * highest)
    return figure


def lod_curves(scan: VariantScan) -> Plot:
    curves = scan.stage["lod_curves"]
    points = list(zip(curves["chrom"], curves["pos"], curves["column"], strict=True))
    genome = GenomeAxis(scan.stage, scan.unit, points)
    caption = (
        f"The LOD along each chromosome{', of all traits together' * (len(scan.traits) > 1)}. The "
        f"ticks below it are the markers, and the dashed line is the LOD at {level_text(scan)}."
    )
    wide, narrow = (_lod_figure(curves, genome, points, width) for width in (WIDE, NARROW))
    return Plot("lod", caption, wide, narrow)


def genotype_means(scan: VariantScan, locus: Locus, is_first: bool) -> Plot:
    assert locus.genotypes
    counts, traits = locus.genotypes["counts"], list(locus.genotypes["means"])
    copies = [count for count, samples in enumerate(counts) if samples]
    across, down = min(len(traits), 2), -(-len(traits) // 2)
    figure = Figure((NARROW, 0.9 + 1.5 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel().tolist()
    for axes, trait in zip(panels, traits, strict=False):
        both = locus.genotypes["means"][trait], locus.genotypes["errors"][trait]
        means, errors = np.array(both, float)[:, copies]
        axes.errorbar(copies, means, INTERVAL_Z * errors, fmt="-o", c=BLUE, ms=4, lw=1.1)
        axes.set_xticks(copies, [f"{count}\nn = {counts[count]:,}" for count in copies], size=8)
        axes.set(
            title=short(trait), xlim=(min(copies, default=0) - 0.4, max(copies, default=2) + 0.4)
        )
    for axes in panels[len(traits) :]:
        axes.set_visible(False)
    figure.supxlabel(f"Copies of {short(locus.a1 or 'the allele', 10)}", size=9)
    figure.supylabel("Mean", size=9)
    caption = f"The traits' means by the genotype of {short(locus.id, 40)}."
    if is_first:
        caption += " They are in the traits' own units and adjusted for nothing, with rough 95% "
        caption += "intervals. A genotype of under five samples has no mean."
    if len(traits) < len(scan.traits):
        caption += f" These are the {len(traits)} strongest of {len(scan.traits)} traits."
    return Plot(f"locus-{locus.number}-means", caption, figure)


def quantiles(scan: VariantScan) -> Plot:
    stored = scan.stage["quantiles"]
    expected = -np.log10((np.array(stored["rank"]) - 0.5) / scan.features)
    figure, axes = canvas(NARROW, 3.2)
    axes.plot([0, expected.max()], [0, expected.max()], color=GREY, linewidth=0.8)
    axes.scatter(expected, stored["log10p"], s=9, color=BLUE, linewidths=0, rasterized=True)
    axes.set_xlabel(f"{P_LABEL} expected by chance")
    height_axis(axes, max(expected.max(), *stored["log10p"]))
    caption = (
        f"The {'joint test' if len(scan.traits) > 1 else 'test'}'s P values against those of "
        "chance. A few true effects lift only the last points off the line. If the points leave "
        "it early, the tests may be inflated."
    )
    return Plot("qq", caption, figure)


def effects_overview(scan: VariantScan, loci: Sequence[Locus]) -> Plot:
    best = loci[:HEAT_MAP_ROWS]
    values = np.array([locus.statistics for locus in best])
    limit = max(float(np.nanmax(np.abs(values), initial=0)), 3)
    label = "Effect over its standard error"
    figure = heat_map(values, [x.id for x in best], scan.traits, limit, label)
    caption = (
        f"Which traits the best {scan.noun}s move, as each effect over its standard error. Red is "
        "higher and blue lower."
    )
    return Plot("effects", caption, figure)


def correlations_overview(scan: VariantScan) -> Plot:
    """For a result that has no effects stored."""
    best = scan.table.head(HEAT_MAP_ROWS)
    values = best.select(best[f"R_{trait}"] for trait in scan.traits).to_numpy()
    limit = max(float(np.abs(values).max()), 1e-6)
    figure = heat_map(values, best["ID"].to_list(), scan.traits, limit, "Correlation")
    return Plot("effects", "How the run's first rows correlate with each trait.", figure)


def scores_against_cutoff(scan: Scan, name: str) -> Plot:
    """Also for a scan of tuples."""
    assert scan.cutoff_score is not None
    figure, axes = canvas(NARROW, 3.2)
    axes.scatter(scan.table["RANK"], scan.table["SCORE"], s=12, color=BLUE, rasterized=True)
    threshold_line(axes, scan.cutoff_score)
    axes.set(xlabel="Rank", ylabel="Score")
    axes.locator_params("x", integer=True)
    how = scan.stage["cutoff"]["how"]
    return Plot(
        name, f"The scores that the run kept. The dashed line is its cutoff: {how}.", figure
    )


def error_curve(iteration: IterationRecord) -> Plot:
    curve = iteration["error_curve"]
    figure, axes = canvas(NARROW, 3.2)
    axes.plot(curve["p1"], curve["error"], color=BLUE)
    axes.plot(iteration["p1"], min(curve["error"]), "o", color=RED)
    axes.set(xlabel="Rows kept from the first pass", ylabel="Prediction error")
    axes.locator_params("x", integer=True)
    caption = (
        f"The best {iteration['p1']} rows predict the traits with the least error. The screen kept "
        f"those, and added {iteration['d'] - iteration['p1']} from a second pass given them."
    )
    return Plot("iteration", caption, figure)


def regional(scan: VariantScan, locus: Locus, is_first: bool) -> Plot:
    """Only the first one's caption says how to read it."""
    region = locus.region
    assert region
    on = f" on chromosome {short(locus.chrom, 12)}" * is_chromosome(locus.chrom)
    if is_chromosome(locus.chrom) and is_position(locus.pos, scan.unit):
        unit, scale = ("cM", 1) if scan.unit == CENTIMORGANS else ("Mb", MEGABASE)
        places, title = np.array(region["pos"]) / scale, f"Position{on}, in {unit}"
    else:
        places, title = np.array(region["column"]), f"Column of the input{on} (no position known)"
    heights, r2 = np.array(region["log10p"]), np.array(region["r2"])
    order = np.argsort(r2, kind="stable")
    figure, axes = canvas(NARROW, 2.7)
    dots = axes.scatter(
        places[order], heights[order], 18, r2[order], cmap=SEQUENTIAL, vmin=0, vmax=1
    )
    dots.set(edgecolor=GREY, linewidth=0.3, rasterized=True)
    lead = places[region["column"].index(locus.column)]
    axes.plot(lead, locus.log10p, "D", color=RED, markersize=6)
    threshold_line(axes, scan.level.log10p)
    axes.set_xlabel(title)
    height_axis(axes, max(heights.max(), scan.level.log10p))
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.locator_params("x", nbins=6)
    figure.colorbar(dots, label="r\u00b2 with the lead")
    caption = f"The region around {short(locus.id, 40)}."
    if is_first:
        caption += " The diamond is the lead. The darker a variant, the higher its r\u00b2 with it."
    if len(places) < region["variants"]:
        caption += f" Of {region['variants']:,} variants, the best and a sample are drawn."
    return Plot(f"locus-{locus.number}", caption, figure)


def _unit_remark(units: list[str]) -> str:
    remark = ""
    if "the trait's units" in units:
        remark = " The numbers on the right are in each trait's own units."
    return remark + " A case-control trait is in log odds." * ("log odds" in units)


def trait_effects(scan: VariantScan, locus: Locus, is_first: bool) -> Plot:
    assert scan.details
    units = scan.details["trait_units"]
    strongest = np.argsort(-np.nan_to_num(np.abs(locus.statistics)), kind="stable")
    shown = np.sort(strongest[:MOST_LABELS])
    effects, errors = np.array([locus.effects, locus.errors], float)[:, shown]
    deviations = np.array(scan.details["trait_deviations"], float)[shown]
    moved = scan.moved_by(locus)
    figure, axes = canvas(
        NARROW, max(0.9 + 0.19 * len(shown), 2.7 if locus.region and len(shown) > 2 else 1.4)
    )
    axes.axvline(0, color=GREY, linewidth=0.8)
    for row, trait in enumerate(shown.tolist()):
        colour = BLUE if scan.traits[trait] in moved else "#999999"
        middle, reach = effects[row] / deviations[row], INTERVAL_Z * errors[row] / deviations[row]
        axes.plot([middle - reach, middle + reach], [row, row], color=colour, linewidth=1.5)
        axes.plot(middle, row, "o", color=colour, markersize=5)
    names = [short(scan.traits[trait], 24) for trait in shown]
    sizes = list(map(interval_text, effects.tolist(), (INTERVAL_Z * errors).tolist()))
    per = f"copy of {short(locus.a1 or 'the allele', 10)}" if scan.are_genotypes else "unit"
    scale = " or ".join(sorted({x if x == "log odds" else "SD" for x in units}))
    axes.set(ylim=(len(shown) - 0.4, -0.6), xlabel=f"Effect per {per}, in {scale}")
    axes.locator_params("x", nbins=4)
    right = axes.secondary_yaxis("right")
    for side, labels in ((axes, names), (right, sizes)):
        side.set_yticks(range(len(shown)), labels)
        side.tick_params(axis="y", length=0, labelsize=8)
    axes.spines["left"].set_visible(False)
    right.spines["right"].set_visible(False)
    caption = f"The effect of {short(locus.id, 40)} on each trait."
    if is_first:
        caption += " Each line is a 95% interval, in that trait's SD, and is blue if its P is "
        caption += "below 0.05 over the number of traits." + _unit_remark(units)
    if len(shown) < len(scan.traits):
        caption += f" These are the {len(shown)} strongest of {len(scan.traits)} traits."
    return Plot(f"locus-{locus.number}-effects", caption, figure)
