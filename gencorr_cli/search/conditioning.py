"""--condition: the variants that become covariates, from a list or by forward selection.

Two weak tags of a variant with an additive effect predict it better together than their sum does,
which looks like an interaction. With its better tags as covariates, nothing is left to predict.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import chromosome_keys, chromosome_kinds
from gencorr_cli.cohort.cohort import Cohort, NamedColumns
from gencorr_cli.cohort.feature_filter import FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.relatedness import NOT_INHERITED_ALIKE, KinshipPool
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.id_lists import IdList, listed_variants
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.tester import Tester, joint_log10p, strength
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.forward_selection import Step
from gencorr_cli.search.refine import Refit
from gencorr_cli.search.significance import bonferroni_level, least_strength
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.stats.design import extend_basis
from gencorr_cli.summary import ConditionRecord, ScanFindings

# On a chromosome where one has entered, further tags of the same cause are to be expected.
BESIDE_ANOTHER = 0.001
MOST_VARIANTS, SAMPLES_FOR_EACH = 200, 10
# The model must still be able to test a pair after the next one has entered.
COLUMNS_TO_SPARE = 4


@dataclass(frozen=True)
class Conditioning:
    conditions: NamedColumns | None = None
    records: list[ConditionRecord] | None = None  # None where none were asked for
    chromosomes: tuple[str, ...] = ()

    @classmethod
    def on(
        cls, variants: pl.DataFrame, values: Floats, p_values: Floats, is_dominance: Mask
    ) -> "Conditioning":
        """`values` is samples x variants: their counts, or else their heterozygotes."""
        described = variants.select("ID", "CHROM", "POS", pl.Series(p_values).fill_nan(None))
        records = [
            ConditionRecord(id=name, chrom=chrom, pos=pos, p=p)
            for name, chrom, pos, p in described.iter_rows()
        ]
        names = variants["ID"].to_list()
        for place in np.flatnonzero(is_dominance):
            records[place]["term"] = "dominance"
            names[place] += " (dominance)"
        return cls(
            NamedColumns(names, values) if names else None,
            records,
            tuple(chromosome_keys(variants["CHROM"]).drop_nulls()),
        )

    def only(self, places: Sequence[int]) -> "Conditioning":
        """The chromosomes stay, since a term that is left out still has its effect there."""
        assert self.conditions and self.records
        names = [self.conditions.names[place] for place in places]
        conditions = NamedColumns(names, self.conditions.values[:, places]) if names else None
        records = [self.records[place] for place in places]
        return Conditioning(conditions, records, self.chromosomes)

    @property
    def findings(self) -> ScanFindings:
        return {} if self.records is None else {"conditioned_on": self.records}


def listed_conditions(given: IdList, cohort: Cohort, reading: Reading) -> Conditioning:
    """In the order of the genotypes, so that the order of the list does not matter."""
    indices = np.flatnonzero(listed_variants(given, cohort.variants, reading, all_needed=True))
    values = cohort.reader.standardized(indices).T
    covariates, _ = extend_basis(np.empty((cohort.samples, 0)), cohort.analysed.covariates)
    _, needed = extend_basis(covariates, values)
    if redundant := cohort.variants["ID"].gather(np.delete(indices, needed)).to_list():
        reading.notify(
            Code.REDUNDANT_COVARIATES,
            f"Dropped from {mention('condition')}, as adding nothing to the others: "
            f"{listed(redundant, 10)}.",
        )
    no_p = np.full(len(needed), np.nan)
    no_dominance = np.zeros(len(needed), bool)
    return Conditioning.on(cohort.variants[indices[needed]], values[:, needed], no_p, no_dominance)


def most_conditions(samples: int) -> int:
    return min(samples // SAMPLES_FOR_EACH, MOST_VARIANTS)


def _candidates(pool: KinshipPool, threads: Threads) -> tuple[Ints, Ints]:
    """The kinship's variants, with those on X, Y and MT; or every feature of a plain table.

    Each has a number for its chromosome, which is -1 where features have no neighbours.
    """
    coding = pool.reader.coding
    if not (coding.genotypes or coding.packed):
        indices = pool.passing(pool.listed, FeatureFilter(), threads)
        return indices, np.full(len(indices), -1)
    kinds = chromosome_kinds(pool.variants["CHROM"], pool.chr_set)
    wanted = np.union1d(pool.listed, np.flatnonzero(np.isin(kinds, NOT_INHERITED_ALIKE)))
    indices = pool.passing(wanted, pool.keep, threads)
    # Variants without a chromosome count as lying on one.
    keys = chromosome_keys(pool.variants["CHROM"]).gather(indices).fill_null("")
    return indices, keys.rank("dense").to_numpy().astype(np.int64)


class _Chooser:
    """Of one kind of term. It scans all the candidates again for each term that enters."""

    def __init__(
        self,
        reader: FeatureReader,
        indices: Ints,
        chromosomes: Ints,
        keep: FeatureFilter,
        threads: Threads,
    ) -> None:
        self.reader = reader
        self._indices = indices
        self._chromosomes = chromosomes
        self._keep = keep
        self._threads = threads
        self._anywhere = bonferroni_level(len(indices))
        self._levels = np.full(len(indices), self._anywhere)
        self._is_open = np.ones(len(indices), bool)

    def _best_within(self, rows: Rows, level: float, tester: Tester) -> Rows:
        """The best row by the tester if its P is below the level, and otherwise none."""
        keep = Keep(1, least_strength(level, tester))
        ranked = rows[~np.isnan(rows.score)]
        ranked = ranked.ranked() if len(ranked) else ranked
        if tester.is_in_kernels or not len(ranked):
            return ranked[ranked.score >= keep.floor][:1]
        strengths = partial(tester.picked, pick=strength, threads=self._threads)
        return Refit(ranked, len(ranked) + 1, -np.inf, strengths, lambda depth: None).best(keep)

    def _best(self, rows: Rows, tester: Tester) -> Rows:
        each_level = [
            self._best_within(rows[self._is_open & (self._levels == level)], level, tester)
            for level in np.unique(self._levels)
        ]
        found = Rows.join(each_level)
        return found.ranked()[:1] if len(found) else found

    def expect(self, places: Mask) -> None:
        """Lets these candidates enter more easily."""
        self._levels[places] = max(self._anywhere, BESIDE_ANOTHER)

    def next(self, tester: Tester) -> Step | None:
        if not (len(self._indices) and tester.can_test(COLUMNS_TO_SPARE)):
            return None
        job = VariantJob(tester.filter, self._indices, Method.JOINT, filter=self._keep)
        rows = scan_quietly(job, self._threads)
        while len(best := self._best(rows, tester)):
            place = np.searchsorted(self._indices, best.members[0, 0])
            self._is_open[place] = False
            tester.solve(best.members)
            (log10p,) = tester.picked(best.members, joint_log10p, None)
            if log10p >= -np.log10(self._levels[place]):
                chromosome = self._chromosomes[place]
                self.expect((self._chromosomes == chromosome) & (chromosome >= 0))
                return Step(best.members[0], float(log10p))
        return None


def _entering(pool: KinshipPool, tester: Tester, threads: Threads) -> Iterator[tuple[Step, bool]]:
    """Each term, and whether it is a variant's heterozygotes.

    Those are tried once no count enters, since for a rare allele they are nearly its count.
    """
    reader = pool.reader_in_order()
    indices, chromosomes = _candidates(pool, threads)
    counts = _Chooser(reader, indices, chromosomes, FeatureFilter(), threads)
    dominance = _Chooser(reader.heterozygotes, indices, chromosomes, pool.keep, threads)
    while True:
        for chooser in (counts, dominance) if reader.coding.genotypes else (counts,):
            tester = tester.reading(chooser.reader)
            if step := chooser.next(tester):
                break
        if not step:
            return
        yield step, chooser is dominance
        dominance.expect(indices == step.row[0])
        tester = tester.given(step.row)


def without_separating(
    chosen: Conditioning, can_be_fitted: Callable[[NamedColumns | None], bool], notify: Notify
) -> Conditioning:
    """A Mendelian locus settles who is a case, and would leave nothing of that trait to test."""
    if not chosen.conditions or can_be_fitted(chosen.conditions):
        return chosen
    kept: list[int] = []
    left_out = []
    for place, name in enumerate(chosen.conditions.names):
        if can_be_fitted(chosen.only([*kept, place]).conditions):
            kept.append(place)
        else:
            left_out.append(name)
    notify(
        Code.CONDITIONING_CUT_SHORT,
        f"{mention('condition', 'auto')} left out {listed(left_out)}, which would settle a trait "
        "entirely. Pairs on such a variant's chromosome may only reflect its own effect.",
    )
    return chosen.only(kept)


def chosen_conditions(
    pool: KinshipPool, tester: Tester, has_kinship: bool, runtime: Runtime
) -> Conditioning:
    """--condition auto, in the order in which they enter. `tester` is that of single variants."""
    most = most_conditions(tester.residuals.samples)

    def choose() -> tuple[Ints, Floats, Mask]:
        terms = list(islice(_entering(pool, tester, runtime.threads), most))
        variants = np.array([step.row[0] for step, _ in terms], np.int64)
        p_values = 10 ** -np.array([step.log10p for step, _ in terms])
        return variants, p_values, np.array([is_dominance for _, is_dominance in terms], bool)

    with runtime.log.timed("condition"):
        indices, p_values, *kinds = runtime.workspace.shared("conditions", choose)
    # An older work folder has counts alone.
    is_dominance = kinds[0] if kinds else np.zeros(len(indices), bool)
    if len(indices) and len(indices) == most:
        remedy = f" Add {mention('kinship', 'auto')}, which takes up small effects."
        runtime.log.notify(
            Code.CONDITIONING_CUT_SHORT,
            f"{mention('condition', 'auto')} stopped at its limit of {len(indices)} variants, so "
            "additive effects may remain and pass for "
            f"interactions.{'' if has_kinship else remedy}",
        )
    reader = pool.reader_in_order()
    values = reader.standardized(indices)
    values[is_dominance] = reader.heterozygotes.standardized(indices[is_dominance])
    return Conditioning.on(pool.variants[indices], values.T, p_values, is_dominance)
