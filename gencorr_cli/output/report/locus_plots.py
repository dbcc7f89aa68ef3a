"""Figures of one locus: its region, and its effect on each trait."""

import numpy as np

from gencorr_cli.inputs.source import CENTIMORGANS
from gencorr_cli.output.report.drawing import (
    BLUE,
    GREY,
    MOST_LABELS,
    NARROW,
    RED,
    SEQUENTIAL,
    Plot,
    canvas,
    height_axis,
    short,
    threshold_line,
)
from gencorr_cli.output.report.phrasing import MEGABASE, interval_text, is_chromosome, is_position
from gencorr_cli.output.report.scans import Locus, VariantScan

INTERVAL_Z = 1.96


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


def _unit_remark(scan: VariantScan) -> str:
    units = set(scan.details["trait_units"])
    remark = ""
    if "the trait's units" in units:
        remark = " The numbers on the right are in each trait's own units."
    return remark + " A case-control trait is in log odds." * ("log odds" in units)


def trait_effects(scan: VariantScan, locus: Locus, is_first: bool) -> Plot:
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
    scale = " or ".join(
        sorted({x if x == "log odds" else "SD" for x in scan.details["trait_units"]})
    )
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
        caption += "below 0.05 over the number of traits." + _unit_remark(scan)
    if len(shown) < len(scan.traits):
        caption += f" These are the {len(shown)} strongest of {len(scan.traits)} traits."
    return Plot(f"locus-{locus.number}-effects", caption, figure)
