"""A screen of single features: its plan, and what it finds."""

from dataclasses import replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_filter import FeatureFilter, count_dropped
from gencorr_cli.execution.estimate import probe_seconds
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.cutoffs import Threshold
from gencorr_cli.search.plan import ALWAYS_SOLVED, Found, ScanPlan, ScanRequest, Seconds
from gencorr_cli.search.variant_job import STATUS, STRENGTH, WHOLE_STRENGTH, VariantJob, best_first
from gencorr_cli.stats.tails import inflation_factor
from gencorr_cli.summary import ScanFindings

# What a scanned row takes while the rows are joined and ranked.
SCANNED_ROW_BYTES, SCANNED_VALUE_BYTES = 100, 16
WRITTEN_ROW_BYTES, WRITTEN_TRAIT_BYTES, WRITTEN_EFFECT_BYTES = 220, 10, 50
# What --dry-run allows for making and writing one cell of the table.
CELL_SECONDS = 1e-7
COLUMNS_BESIDE_TRAITS = 12
# A screen of so few variants, as --extract gives, is solved whole.
FEW_VARIANTS = 100


class FoundVariants(Found):
    """`scanned` has a row for each of the job's features, with NaN for a dropped one's score."""

    def __init__(
        self, job: VariantJob, scanned: Rows, threshold: Threshold, threads: Threads
    ) -> None:
        self.job = job
        self.scanned = scanned
        self.tester = job.tester
        self.threshold = threshold
        self.tests = int(np.count_nonzero(~np.isnan(scanned.score)))
        self._threads = threads
        self._places = np.empty(job.indices.max(initial=0) + 1, np.int64)
        self._places[scanned.members[:, 0]] = np.arange(len(scanned))

    @property
    def dropped(self) -> dict[str, int]:
        return count_dropped(self.scanned.values[:, STATUS].astype(np.int64))

    @property
    def whole_kinship_findings(self) -> ScanFindings:
        """That factor shows how well relatives are allowed for. Linked effects raise the other."""
        strengths = self.scanned.values[:, WHOLE_STRENGTH]
        if not self.tester.whole_kinship or np.isnan(strengths).all():
            return {}
        (median_p,), _ = self.tester.p_values(np.array([np.nanmedian(strengths)]))
        return {"inflation_whole_kinship": inflation_factor(median_p)}

    def inflation_elsewhere(self, chromosomes: pl.Series, level: float) -> ScanFindings:
        """Of the chromosomes with no significant variant. A cross has most markers at its loci."""
        rows = self.scanned[~np.isnan(self.scanned.score)]
        names = chromosomes.gather(rows.members[:, 0])
        with_loci = names.filter(self.log10p(rows) >= -np.log10(level))
        others = rows.values[~names.is_in(with_loci.implode()).fill_null(False).to_numpy()]
        strengths = others[:, WHOLE_STRENGTH if self.tester.whole_kinship else STRENGTH]
        if np.isnan(strengths).all():
            return {}
        (median_p,), _ = self.tester.p_values(np.array([np.nanmedian(strengths)]))
        return {"inflation_without_loci": inflation_factor(median_p)}

    def places_of(self, rows: Rows) -> Ints:
        """Among those scanned."""
        return np.asarray(self._places[rows.members[:, 0]])

    def _copy(self, places: Ints | Mask) -> Rows:
        """Without the details, which can be large."""
        return replace(self.scanned, values=self.scanned.values[:, : STRENGTH + 1])[places]

    @property
    def rows(self) -> Rows:
        """Those that are analysed, in the input's order."""
        return self._copy(~np.isnan(self.scanned.score))

    def ranked(self) -> Rows:
        return self._copy(best_first(self.scanned))

    def log10p(self, rows: Rows) -> Floats:
        return self.job.log10p(rows)

    @property
    def holds_every_row(self) -> bool:
        return True

    def always_solved(self, rows: Rows) -> Ints:
        count = len(rows) if len(rows) <= FEW_VARIANTS else ALWAYS_SOLVED
        return np.argsort(-rows.score, kind="stable")[:count]

    def rescore(self, rows: Rows, solved: Ints, log10p: Floats) -> None:
        solved = solved[np.argsort(rows.members[solved, 0])]
        if whole := self.tester.whole_kinship:
            whole.solve(rows.members[solved])
        fresh = scan_quietly(replace(self.job, indices=rows.members[solved, 0]), self._threads)
        is_usable = ~np.isnan(fresh.score)
        fresh, solved = fresh[is_usable], solved[is_usable]
        for changed, places in ((rows, solved), (self.scanned, self.places_of(fresh))):
            changed.score[places] = fresh.score
            changed.values[places] = fresh.values[:, : changed.values.shape[1]]


class ScreenPlan(ScanPlan):
    """`traits` are those to which the tester's model was fitted."""

    def __init__(
        self,
        request: ScanRequest,
        tester: Tester,
        features: Ints,
        keep: FeatureFilter,
        traits: Floats,
        runtime: Runtime,
    ) -> None:
        ranking = request.ranking
        is_selective = request.top or request.cutoff.cutoff or request.regroups or request.splits
        # Standardizing keeps the order, except that it can round extreme values into ties.
        is_unadjusted = tester.is_in_kernels and not tester.residuals.covariates.size
        self.job = VariantJob(
            tester,
            features,
            ranking.method,
            ranking.power,
            keep,
            details=not is_selective,  # when every row is written, the scan keeps them as it goes
            rival_traits=traits if ranking.method is Method.SIRS and is_unadjusted else None,
            effects=request.effects,
        )
        super().__init__("screen", request, tester, self.job, runtime)

    @property
    def need(self) -> Need:
        job = self.job
        scanned = len(job.indices)
        written = scanned if job.details else min(self.request.top or 0, scanned)
        need = job.memory()
        need = need.plus(scanned * (SCANNED_ROW_BYTES + SCANNED_VALUE_BYTES * job.value_count))
        trait_bytes = WRITTEN_TRAIT_BYTES + WRITTEN_EFFECT_BYTES * job.effects
        return need.plus(written * (WRITTEN_ROW_BYTES + trait_bytes * job.design.traits.shape[1]))

    def reserve(self) -> None:
        job, budget = self.job, self.runtime.budget
        self.cutoff.check(budget)
        if job.method.is_rival:
            what = (
                f"{mention('method', job.method)}, which compares all pairs of "
                f"{job.design.samples:,} samples,"
            )
            budget.reserve(self.need, what, f"use {mention('method', 'gencorr')} or joint")
        else:
            fewer = f"fewer rows with {mention('top')}" if job.details else ""
            budget.reserve(self.need, "This screen", fewer)

    def seconds(self) -> Seconds:
        job, threads = self.job, self.runtime.threads
        seconds = (2 if self.request.splits else 1) * probe_seconds(job, threads)
        if null_jobs := list(self.null_jobs.values()):
            seconds += len(null_jobs) * probe_seconds(null_jobs[0], threads)
        if job.details:
            cells = len(job.indices) * (COLUMNS_BESIDE_TRAITS + job.design.traits.shape[1])
            seconds += cells * CELL_SECONDS
        return Seconds(seconds)

    def run(self) -> FoundVariants:
        """A shard finds only its own share."""
        self.begin()
        rows = self.runtime.scanner.scan(self.name, "Screening", self.job, Keep()).in_input_order()
        return FoundVariants(
            self.job, rows, self.cutoff.threshold(self.nulls), self.runtime.threads
        )
