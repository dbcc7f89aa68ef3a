"""What a summary keeps of a screen, so that the report needs no genotypes and no full table."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import genome_places
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.execution.rows import Rows
from gencorr_cli.inputs.source import in_centimorgans, known_position
from gencorr_cli.nulls.null_model import Detail, Tests
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import ClumpOptions, Method
from gencorr_cli.results.genotype_means import locus_means
from gencorr_cli.results.summary_file import rounded
from gencorr_cli.search.clumping import LocusFinder, linkage_with, window_reach
from gencorr_cli.search.intervals import lod_at, lods
from gencorr_cli.search.significance import Level, least_strength
from gencorr_cli.search.variant_job import STRENGTH, VariantJob
from gencorr_cli.stats.tails import inflation_factor
from gencorr_cli.summary import (
    ChromosomeExtent,
    LocusRecord,
    LodCurves,
    Points,
    RegionRecord,
    ScanFindings,
)

# The grid over a Manhattan plot, of which each cell keeps one point.
COLUMNS, ROWS = 400, 30
ALWAYS_KEPT = 300
PEAK_STRETCHES = 60
QUANTILES = 600
MOST_CHROMOSOMES = 2000
DECIMALS = 3
TINY = 1e-300

FEWEST_LOCI, MOST_LOCI, DRAWN_LOCI = 10, 100, 6
# Loci are sought among so many significant variants at most, and so many of the next best.
MOST_SIGNIFICANT, NEXT_BEST = 2000, 200
# A regional plot has the best of its variants, and an even sample of the others.
REGION_BEST, REGION_OTHERS = 80, 120
UNPLACED_NEIGHBOURS = 100
LOCI_WITH_MEANS, TRAITS_WITH_MEANS = 12, 4
CURVE_POINTS = 2000


def chromosome_extents(variants: pl.DataFrame) -> list[ChromosomeExtent]:
    """Each chromosome's known positions, in the plots' order. Empty without a usable map."""
    placed = variants.filter(pl.col("CHROM").is_not_null() & known_position(variants["POS"]))
    extents = placed.group_by(name="CHROM", maintain_order=True).agg(
        start=pl.col("POS").min(), end=pl.col("POS").max()
    )
    if in_centimorgans(variants["POS"]):
        # A cross's markers are often in the order of their names, with D10 before D2.
        number = pl.col("name").str.extract(r"^\D*(\d+)$").cast(pl.Int64, strict=False)
        extents = extents.sort(number, nulls_last=True, maintain_order=True)
    usable = 2 * placed.height > variants.height and extents.height <= MOST_CHROMOSOMES
    rows = extents.iter_rows() if usable else ()
    return [{"name": name, "start": start, "end": end} for name, start, end in rows]


def _thin(strengths: Floats, ascending: Floats) -> Ints:
    """One point for each cell of the grid, and all of the best."""
    everything = np.arange(len(strengths))
    if len(strengths) <= COLUMNS * ROWS // 2:
        return everything
    height = strengths / max(ascending[-ALWAYS_KEPT], TINY)
    column = everything * COLUMNS // len(strengths)
    row = (np.minimum(height, 1) * ROWS).astype(np.int64)
    grid = np.full(COLUMNS * (ROWS + 1), -1)
    grid[column * (ROWS + 1) + row] = everything
    best = np.flatnonzero(height >= 1)
    best = best[np.argsort(-strengths[best], kind="stable")[:ALWAYS_KEPT]]
    return np.union1d(grid[grid >= 0], best)


def _peaks(points: Ints, strengths: Floats) -> Ints:
    """The best of `points` in each stretch of the input, best first: candidates for a label."""
    by_height = points[np.argsort(-strengths[points], kind="stable")]
    _, firsts = np.unique(by_height * PEAK_STRETCHES // len(strengths), return_index=True)
    return np.asarray(by_height[np.sort(firsts)])


def _genome_findings(
    variants: pl.DataFrame,
    indices: Ints,
    strengths: Floats,
    omnibus: Floats | None,
    tester: Tester,
) -> ScanFindings:
    """`indices` are the analysed variants, ascending, and `strengths` those of their joint test.

    The points and the peaks are those of the `omnibus` test's -log10 P, if that ranks.
    """
    if not tester.can_test():
        return {"inflation_factor": None}

    def joint_heights(values: Floats) -> Floats:
        _, log10p = tester.p_values(values)
        return log10p.round(DECIMALS)

    def located(which: Ints) -> Points:
        places = variants[indices[which]]
        heights = (
            joint_heights(strengths[which]) if omnibus is None else omnibus[which].round(DECIMALS)
        )
        return {
            "column": (indices[which] + 1).tolist(),
            "chrom": places["CHROM"].to_list(),
            "pos": places["POS"].to_list(),
            "log10p": heights.tolist(),
        }

    ascending = np.sort(strengths)
    median = (ascending[(len(strengths) - 1) // 2] + ascending[len(strengths) // 2]) / 2
    (median_p,), _ = tester.p_values(np.array([median]))
    points = _thin(strengths, ascending) if omnibus is None else _thin(omnibus, np.sort(omnibus))
    peaks = _peaks(points, strengths if omnibus is None else omnibus)
    ranks = np.unique(np.geomspace(1, len(strengths), QUANTILES).round().astype(np.int64))
    return {
        "inflation_factor": inflation_factor(median_p),
        "chromosomes": chromosome_extents(variants),
        "points": located(points),
        "peaks": {"id": variants["ID"].gather(indices[peaks]).to_list(), **located(peaks)},
        "quantiles": {"rank": ranks.tolist(), "log10p": joint_heights(ascending[-ranks]).tolist()},
    }


def _effects_and_errors(tests: Tests) -> Floats:
    """Of the count; and then the last tested column's effects over their errors."""
    effects, errors = tests.estimates.effects, tests.estimates.errors
    last = effects[:, :, -1] / np.where(errors[:, :, -1] > 0, errors[:, :, -1], np.nan)
    return np.hstack([effects[:, :, 0], errors[:, :, 0], last])


def _deviations(traits: Floats) -> Floats:
    sizes = np.nanmax(np.abs(traits), axis=0)  # so that no square overflows
    return np.asarray(sizes * np.nanstd(traits / sizes, axis=0))


def _best(values: Floats, count: int) -> Ints:
    """Best first, and ties in their order."""
    least = np.partition(values, -count)[-count] if count < len(values) else -np.inf
    places = np.flatnonzero(values >= least)
    return np.asarray(places[np.argsort(-values[places], kind="stable")][:count])


@dataclass
class _LocusSummary:
    """`rows` are the analysed variants', in the input's order."""

    job: VariantJob
    rows: Rows
    level: Level
    cohort: Cohort
    reach: int

    def __post_init__(self) -> None:
        self._variants = self.rows.members[:, 0]
        if self.job.method is Method.OMNIBUS:
            self._strengths, self._least = self.rows.score, self.level.log10p
        else:
            self._strengths = np.ascontiguousarray(self.rows.values[:, STRENGTH])
            self._least = least_strength(self.level.p, self.job.tester)

    def _log10p(self, places: Ints) -> Floats:
        return self.job.log10p(self.rows[places])

    def _estimates(self, variants: Ints) -> list[Floats]:
        """Each variant's mean; and variants x traits, the parts of `_effects_and_errors`."""
        reader = self.job.reader
        found = np.empty((len(variants), 3 * len(self.cohort.trait_names)))
        for places, tester in self.job.tester.split(variants):
            for part in chunked(places, reader.totals_step):
                found[part] = tester.screened(variants[part], _effects_and_errors, Detail.EFFECTS)
        means = [
            reader.features(part).moments.mean for part in chunked(variants, reader.totals_step)
        ]
        return [np.concatenate(means), *np.split(found, 3, axis=1)]

    def _neighbours(self, locus: Ints) -> Ints:
        """Places among the rows. Without a position, neighbours in the input stand in."""
        lead = self._variants[locus[0]]
        table = self.cohort.variants.select("CHROM", "POS")
        same = table["CHROM"].eq_missing(table["CHROM"][int(lead)]).to_numpy()
        places = np.flatnonzero(same[self._variants])
        _, position = genome_places(table[self._variants[places]])
        at = int(np.searchsorted(places, locus[0]))
        if position[at] < 0:
            return places[max(at - UNPLACED_NEIGHBOURS, 0) : at + UNPLACED_NEIGHBOURS + 1]
        reached = position[np.searchsorted(places, locus[same[self._variants[locus]]])]
        reached = reached[reached >= 0]
        low = max(min(reached.min(), position[at] - self.reach), 0)
        high = max(reached.max(), position[at] + self.reach)
        return np.asarray(places[(position >= low) & (position <= high)])

    def _region(self, locus: Ints) -> RegionRecord:
        near = self._neighbours(locus)
        best = near[_best(self._strengths[near], REGION_BEST)]
        shown = np.unique([locus[0], *best, *near[:: -(-len(near) // REGION_OTHERS)]])
        variants = self._variants[shown]
        return {
            "column": (variants + 1).tolist(),
            "pos": self.cohort.variants["POS"].gather(variants).to_list(),
            "log10p": self._log10p(shown).round(3).tolist(),
            "r2": linkage_with(int(self._variants[locus[0]]), variants, self.job.reader)
            .round(2)
            .tolist(),
            "variants": len(near),
        }

    def _described(self, loci: list[Ints], are_grouped: bool) -> list[LocusRecord]:
        leads = np.array([locus[0] for locus in loci])
        variants = self._variants[leads]
        means, effects, errors, last = self._estimates(variants)
        named = self.cohort.variants[variants].iter_rows(named=True)
        described = []
        for at, (locus, row, log10p) in enumerate(
            zip(loci, named, self._log10p(leads), strict=True)
        ):
            significant = locus[self._strengths[locus] >= self._least]
            entry: LocusRecord = {
                "id": row["ID"],
                "chrom": row["CHROM"],
                "pos": row["POS"],
                "a1": row["A1"],
                "a1_freq": rounded(means[at] / 2) if self.job.reader.coding.genotypes else None,
                "column": int(variants[at]) + 1,
                "log10p": round(float(log10p), 8),
                "significant_variants": len(significant),
                "effects": rounded(effects[at]),
                "errors": rounded(errors[at]),
            }
            if are_grouped and len(significant) and at < DRAWN_LOCI:
                entry["region"] = self._region(significant)
            if self.job.has_dominance:
                entry["dominance"] = rounded(last[at])
            if are_grouped and len(significant) and at < LOCI_WITH_MEANS:
                sizes = np.fmax(
                    np.abs(effects[at] / np.maximum(errors[at], TINY)), np.abs(last[at])
                )
                shown = np.sort(
                    np.argsort(-np.nan_to_num(sizes), kind="stable")[:TRAITS_WITH_MEANS]
                )
                entry["genotypes"] = locus_means(int(variants[at]), self.cohort, shown)
            described.append(entry)
        return described

    def findings(self) -> ScanFindings:
        significant = int(np.count_nonzero(self._strengths >= self._least))
        places = _best(self._strengths, min(significant, MOST_SIGNIFICANT) + NEXT_BEST)
        are_grouped = self.job.reader.coding.genotypes
        if are_grouped:
            finder = LocusFinder(
                self._variants[places],
                self._log10p(places),
                self.level.log10p,
                self.cohort.variants,
                self.job.reader,
                self.reach,
            )
            loci = [places[locus] for locus in finder.loci(FEWEST_LOCI, MOST_LOCI)]
        else:
            loci = list(places[:MOST_LOCI, None])
        leading = self._described(loci, are_grouped)
        tested = self.cohort.tested
        return {
            "loci": {
                "level": self.level.record,
                "are_genotypes": are_grouped,
                "significant_variants": significant,
                "trait_units": tested.units,
                "trait_deviations": rounded(np.where(tested.binary, 1, _deviations(tested.values))),
                "leading": leading,
            }
        }


def _lod_curves(rows: Rows, tester: Tester, level: Level, cohort: Cohort) -> LodCurves:
    """A dense map is drawn by the best of each few neighbours."""
    variants = rows.members[:, 0]
    chromosomes, positions = genome_places(cohort.variants[variants])
    placed = np.flatnonzero(positions >= 0)
    placed = placed[np.lexsort((positions[placed], chromosomes[placed]))]
    stretches = chunked(placed, -(-len(placed) // CURVE_POINTS))
    best = [each[rows.values[each, STRENGTH].argmax()] for each in stretches]
    shown = variants[np.array(best, np.int64)]
    named, inference = cohort.variants[shown], cohort.reader.inference
    samples = np.array([float(cohort.samples)])
    (at_level,) = lod_at(np.array([level.log10p]), tester.hypothesis.width, samples, tester)
    return {
        "column": (shown + 1).tolist(),
        "chrom": named["CHROM"].to_list(),
        "pos": named["POS"].to_list(),
        "lod": np.nan_to_num(lods(shown, tester, None)).round(DECIMALS).tolist(),
        "is_marker": inference.is_marker[shown].tolist() if inference else [True] * len(shown),
        "level": rounded(at_level),
    }


def variant_findings(
    job: VariantJob, rows: Rows, level: Level, cohort: Cohort, clumping: ClumpOptions
) -> ScanFindings:
    """`rows` are the analysed variants', in the input's order."""
    omnibus = rows.score if job.method is Method.OMNIBUS else None
    strengths = np.ascontiguousarray(rows.values[:, STRENGTH])
    findings = _genome_findings(cohort.variants, rows.members[:, 0], strengths, omnibus, job.tester)
    if job.tester.can_test():
        reach = window_reach(clumping, cohort.variants["POS"])
        findings |= _LocusSummary(job, rows, level, cohort, reach).findings()
        if cohort.is_cross and cohort.reader.coding.genotypes and findings["chromosomes"]:
            findings["lod_curves"] = _lod_curves(rows, job.tester, level, cohort)
    return findings
