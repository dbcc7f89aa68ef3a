"""--intervals: each locus's LOD, its support interval, and the variance that it explains."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import genome_places
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Members
from gencorr_cli.nulls.null_model import Tests
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.stats.design import extend_basis, residualize, standardize
from gencorr_cli.stats.wilks import log_lambda_at

LOD_DROP = 1.5
MOST_NEIGHBOURS = 2000  # on each side


def lod_at(log10p: Floats, rank: Ints | int, samples: Floats, tester: Tester) -> Floats:
    """-(n / 2) log10 of the Wilks' lambda that has this P in so many samples."""
    left = samples - 1 - tester.residuals.covariates.shape[1] - rank
    log_lambda = log_lambda_at(log10p, tester.joint_traits, rank, left)
    return np.asarray(0.0 - samples / 2 * log_lambda / np.log(10))


def lods(variants: Ints, tester: Tester, threads: Threads | None) -> Floats:
    """Of each variant's joint test. NaN where it has none."""

    def pick(tests: Tests) -> Floats:
        return np.column_stack([tests.log10p, tests.ranks(tester.joint_traits)])

    log10p, ranks = tester.picked(variants[:, None], pick, threads).reshape(-1, 2).T
    samples = np.full(len(variants), float(tester.residuals.samples))
    if tester.retesting:
        samples = tester.reader.features(variants).moments.present.astype(np.float64)
    return lod_at(log10p, ranks.astype(np.int64), samples, tester)


def support(profile: Floats, own: int) -> tuple[int, int]:
    """As R/qtl's lodint: one place beyond the outermost that is within the drop of the peak."""
    inside = np.append(np.flatnonzero(profile > np.nanmax(profile) - LOD_DROP), own)
    return max(int(inside.min()) - 1, 0), min(int(inside.max()) + 1, len(profile) - 1)


def variance_shares(rows: Ints, tester: Tester, cohort: Cohort) -> Floats:
    """Rows x traits: what each explains beside the others, of what the covariates leave."""
    block = tester.hypothesis.block(Members(tester.reader, rows))
    adjusted, tested = np.split(block.values, [block.adjusted], axis=1)
    fixed = np.vstack([tester.residuals.covariates.T, *adjusted]).T
    shares = np.empty((len(rows), len(cohort.trait_names)))
    for place, has in enumerate(cohort.tested.present.T):
        covariates, _ = extend_basis(np.empty((has.sum(), 0)), fixed[has])
        trait = residualize(standardize(cohort.tested.values[has, place]), covariates)
        for row, own in enumerate(tested):
            others = np.delete(tested, row, axis=0).reshape(-1, len(has))
            before = np.hstack([covariates, extend_basis(covariates, others.T[has])[0]])
            added, _ = extend_basis(before, own.T[has])
            shares[row, place] = np.square(trait @ added).sum() / max(
                trait @ trait, np.finfo(float).tiny
            )
    return shares


@dataclass(frozen=True)
class Intervals:
    """`scanned` are the analysed variants, and `significant` the table's first."""

    scanned: Ints
    significant: Ints
    tester: Tester
    cohort: Cohort
    threads: Threads

    def _of_locus(
        self, variant: int, places: tuple[Ints, Ints]
    ) -> tuple[float, int | None, int | None]:
        """Its LOD and the variants at its interval's ends, given its chromosome's other loci."""
        chromosomes, positions = places
        is_beside = (chromosomes == chromosomes[variant]) & (chromosomes >= 0)
        tester = self.tester
        for other in self.significant[is_beside[self.significant] & (self.significant != variant)]:
            tester = tester.given(np.array([other]))
        if not (is_beside[variant] and positions[variant] >= 0):
            return float(lods(np.array([variant]), tester, None)[0]), None, None
        near = self.scanned[(is_beside & (positions >= 0))[self.scanned]]
        near = near[np.argsort(positions[near], kind="stable")]
        own = int(np.argmax(near == variant))
        first = max(own - MOST_NEIGHBOURS, 0)
        near, own = near[first : own + MOST_NEIGHBOURS + 1], own - first
        profile = np.nan_to_num(lods(near, tester, self.threads))
        low, high = support(profile, own)
        return float(profile[own]), int(near[low]), int(near[high])

    def added_to(self, table: pl.DataFrame) -> pl.DataFrame:
        """The rows that are not significant get no values."""
        cohort, count = self.cohort, len(self.significant)
        places = genome_places(cohort.variants)
        found = [self._of_locus(variant, places) for variant in self.significant.tolist()]
        schema = {"LOD": pl.Float64, "LOW": pl.Int64, "HIGH": pl.Int64}
        columns = pl.DataFrame(found, schema, orient="row")
        ends = (cohort.variants["POS"].gather(columns[end]).alias(end) for end in ("LOW", "HIGH"))
        shares = np.empty((0, len(cohort.trait_names)))
        if count:
            shares = variance_shares(self.significant[:, None], self.tester, cohort)
        named = zip(cohort.trait_names, shares.T, strict=True)
        columns = columns.with_columns(
            *ends, *(pl.Series(f"VARIANCE_{x}", own) for x, own in named)
        )
        return table.hstack(columns.vstack(columns.clear(table.height - count)))
