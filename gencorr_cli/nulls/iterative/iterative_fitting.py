"""Fits a large cohort's mixed models with the iterative solver, and calibrates their tests."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_filter import USABLE
from gencorr_cli.cohort.kinship import COMMON
from gencorr_cli.cohort.relatedness import Relatedness, chromosome_numbers
from gencorr_cli.execution.memory import LEFT_BEHIND, Need
from gencorr_cli.execution.resources import return_freed_memory
from gencorr_cli.hypotheses import Hypothesis
from gencorr_cli.messages import mention
from gencorr_cli.nulls.fitting import Fitted, Subject
from gencorr_cli.nulls.heritability import kinship_record
from gencorr_cli.nulls.iterative.calibrated import (
    CalibratedTester,
    calibrate,
    calibrated_model,
    try_out,
    unfitted_model,
)
from gencorr_cli.nulls.iterative.kinship_fits import LargeFit, fit_large
from gencorr_cli.nulls.iterative.kinship_products import Genotypes, KinshipVariants
from gencorr_cli.nulls.iterative.solved import RowSolver
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.iterative.variances import probe_count
from gencorr_cli.nulls.iterative.workload import Workload, seconds_a_vector_pass
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.summary import KinshipRecord

# The rows that are solved to calibrate the others, and the variants that they are sought among.
TRIAL_VARIANTS, TRIALS_OUTSIDE_KINSHIP, TRIAL_TUPLES, SOUGHT_AMONG = 32, 10, 14, 128
# The held genotypes leave this share of the spare memory alone.
UNHELD_SHARE = 0.2


class IterativeFitting:
    def __init__(self, relatedness: Relatedness) -> None:
        relatedness.review_pool()
        self._cohort = cohort = relatedness.cohort
        self._runtime = runtime = relatedness.runtime
        self._loco = relatedness.options.loco
        self._owners = relatedness.owners
        pool, indices, left_out = relatedness.pool, relatedness.variants, relatedness.left_out
        chromosomes = chromosome_numbers(pool.variants["CHROM"], left_out, others=-1)[indices]
        self._variants = KinshipVariants(pool.reader_in_order(), indices, chromosomes)
        self._tests_itself = pool.reader is cohort.reader and not self._loco
        self._genotypes = Genotypes(self._variants, runtime.threads)
        self._solver = Solver(self._genotypes, runtime.workspace, runtime.random, runtime.log)
        self._workload = Workload(
            variants=len(indices),
            kinships=1 + len(left_out),
            traits=len(cohort.trait_names),
            covariates=len(cohort.covariate_names),
            own_models=cohort.tested.each_needs_a_model,
            binary=int(cohort.tested.binary.sum()),
        )
        self._fits: dict[tuple[str, ...], tuple[LargeFit, int]] = {}
        self._trials: dict[tuple[tuple[str, ...], Hypothesis], list[Floats]] = {}
        self._has_room = False

    def release(self) -> None:
        """It holds genotypes only while it solves."""

    def _reserve(self, need: Need) -> None:
        what = f"{mention('kinship')}, which solves for {self._cohort.samples:,} samples at once,"
        self._runtime.budget.reserve(
            need, what, f"use {mention('kinship', 'none')} with {mention('pcs')}"
        )

    @contextmanager
    def _room(self, need: Need | None = None) -> Iterator[None]:
        """The memory that the solver can spare holds genotypes meanwhile."""
        if self._has_room:
            yield
            return
        need = need or self._workload.solver_need(self._variants.reader)
        threads = self._runtime.threads
        threads_before = threads.count
        self._reserve(need)
        self._genotypes.hold((1 - UNHELD_SHARE) * self._runtime.budget.spare_beside(need))
        self._has_room = True
        yield
        self._has_room = False
        self._genotypes.hold(0)
        return_freed_memory()
        threads.resize(threads_before)

    def _fit(self, subject: Subject) -> tuple[LargeFit, int]:
        """With the most steps that one of its solves took."""
        if subject.key not in self._fits:
            name, labels = f"large-{subject.name}", self._cohort.trait_names
            chromosomes = self._workload.kinships - 1
            self._solver.steps.clear()
            fit = fit_large(
                self._solver, name, subject.traits, subject.unrelated, labels, chromosomes
            )
            self._fits[subject.key] = fit, max(self._solver.steps.values(), default=0)
        return self._fits[subject.key]

    def _record(self, subject: Subject) -> KinshipRecord:
        fit, steps = self._fit(subject)
        record = kinship_record(
            fit.heritabilities, self._cohort.trait_names, self._runtime.log.notify
        )
        return record | {
            "solver": "iterative",
            "variants": self._workload.variants,
            "loco": self._loco,
            "probes": probe_count(self._cohort.samples),
            "iterations": steps,
        }

    def _trial_variants(self, among: Ints, count: int, number: int) -> Ints:
        """At random, and common ones first."""
        rng = self._runtime.random.stream("trials", number)
        drawn = rng.choice(among, min(SOUGHT_AMONG, len(among)), replace=False)
        moments = self._cohort.reader.features(drawn).moments
        is_rare = COMMON.status(drawn, moments, self._cohort.samples) != USABLE
        return np.asarray(drawn[np.lexsort((is_rare, moments.spread == 0))][:count])

    def _trial_rows(self, order: int) -> Ints:
        tested = self._cohort.candidates.indices
        if order > 1:
            variants = self._trial_variants(tested, order * TRIAL_TUPLES, 0)
            rows = np.resize(variants, (max(len(variants) // order, 1), order))
            return np.sort(rows, axis=1)
        if not self._tests_itself:
            return self._trial_variants(tested, TRIAL_VARIANTS, 0)[:, None]
        inside = self._trial_variants(self._variants.indices, TRIAL_VARIANTS, 0)
        others = np.setdiff1d(tested, self._variants.indices)
        outside = self._trial_variants(others, TRIALS_OUTSIDE_KINSHIP, 1) if len(others) else others
        return np.concatenate([inside, outside])[:, None]

    def _kinship_places(self, order: int) -> Ints | None:
        if order > 1 or not self._tests_itself:
            return None
        places = np.full(self._cohort.variants.height, -1)
        places[self._variants.indices] = np.arange(len(self._variants.indices))
        return places

    def _tried(
        self, subject: Subject, hypothesis: Hypothesis, solver: RowSolver, rows: Ints
    ) -> list[Floats]:
        key = subject.key, hypothesis
        if key not in self._trials:
            self._trials[key] = self._runtime.workspace.shared(
                f"large-{subject.name}-trials-{hypothesis.order}",
                lambda: try_out(solver, hypothesis, self._cohort.reader, rows),
            )
        return self._trials[key]

    def fit(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        rows = self._trial_rows(hypothesis.order)
        with self._room(self._workload.need(self._variants.reader)):
            record = self._record(subject.described_by(hypothesis))
            fit, _ = self._fit(subject)
            solver = RowSolver(self._solver, fit.kinships, self._owners, self._room)
            tried = self._tried(subject, hypothesis, solver, rows)
        calibration = calibrate(solver, rows, tried, self._kinship_places(hypothesis.order))
        record["calibration"] = {"rows": len(rows), "ratios": list(calibration.ratios)}
        each = zip(fit.kinships, calibration.factors, strict=True)
        tester = CalibratedTester(
            self._cohort.reader,
            hypothesis,
            owners=self._owners,
            models=tuple(calibrated_model(*kinship, calibration) for kinship in each),
            solver=solver,
            trial_ratios=calibration.ratios,
            is_absorbing=hypothesis.order == 1 and not self._loco,
        )
        return Fitted(tester, record)

    def stand_in(self, subject: Subject, hypothesis: Hypothesis) -> Tester:
        """Its tests take the time and the memory of a calibrated one's, and it needs no fit."""
        return Tester(self._cohort.reader, hypothesis, (unfitted_model(subject.unrelated),))

    def estimate(self, fits: int, hypothesis: Hypothesis) -> tuple[float, float]:
        """For --dry-run: the seconds of so many fits, and of solving the leading rows."""
        workload, samples = self._workload, self._cohort.samples
        self._reserve(workload.need(self._variants.reader))
        pace = seconds_a_vector_pass(self._variants, self._runtime.threads)
        self._runtime.budget.presumed = LEFT_BEHIND + fits * workload.kept_bytes(samples)
        columns = len(hypothesis.columns)
        trial_rows = TRIAL_VARIANTS if hypothesis.order == 1 else TRIAL_TUPLES
        fitting = fits * workload.vector_passes(samples, trial_rows * columns)
        return pace * fitting, pace * workload.row_passes(columns)
