"""Fits a large cohort's mixed models with the iterative solver, and says what that will take."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_filter import USABLE
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.relatedness import COMMON, Relatedness, chromosome_numbers
from gencorr_cli.execution.memory import LEFT_BEHIND, Need
from gencorr_cli.execution.resources import return_freed_memory
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Hypothesis
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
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
from gencorr_cli.nulls.iterative.kinship_products import (
    BLOCK,
    Genotypes,
    KinshipVariants,
    chunk_size,
)
from gencorr_cli.nulls.iterative.solved import KinshipFit, RowSolver
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.nulls.iterative.unlinked_pairs import are_chromosomes_independent, pair_inflation
from gencorr_cli.nulls.iterative.variances import probe_count, probes_without_a_chromosome
from gencorr_cli.nulls.tester import WHOLE_GENOME, Tester
from gencorr_cli.summary import CalibrationRecord, KinshipRecord

# How often a pass holds each vector: over the samples, over the variants, and in each thread.
SAMPLE_COPIES, VARIANT_COPIES, THREAD_COPIES = 10, 5, 1
# How many vectors over the samples a fit keeps for each trait, and a binary one for each covariate.
KEPT_A_TRAIT, KEPT_A_COVARIATE = 14, 5
# The steps that were usual among simulated siblings, and the rows that are solved.
VARIANCE_STEPS, RESIDUAL_STEPS, TEST_STEPS, BINARY_ROUNDS, USUAL_ROWS = 16, 10, 6, 6, 100
PROBED_VECTORS = 32

# The rows that are solved to calibrate the others, and the variants that they are sought among.
TRIAL_VARIANTS, TRIALS_OUTSIDE_KINSHIP, TRIAL_TUPLES, SOUGHT_AMONG = 32, 10, 14, 128
# The held genotypes leave this share of the spare memory alone.
UNHELD_SHARE = 0.2


@dataclass(frozen=True)
class Workload:
    variants: int  # of the kinship
    kinships: int
    traits: int
    covariates: int
    own_models: bool  # whether each trait is fitted by itself
    binary: int

    def solver_need(self, reader: FeatureReader) -> Need:
        """Without any genotypes that are held."""
        samples = len(reader.samples)
        # The traits and the probes go through the fit of the variances together, however many.
        width = max(VECTORS_IN_A_PASS, self.traits + probe_count(samples))
        vectors = 8 * width * (SAMPLE_COPIES * samples + VARIANT_COPIES * self.variants)
        chunk = chunk_size(reader) * reader.feature_bytes
        dense_block = 12 * BLOCK * samples
        partial_sums = 8 * width * THREAD_COPIES * samples
        return Need(vectors, 2 * chunk + max(dense_block, partial_sums))

    def kept_bytes(self, samples: int) -> int:
        vectors = KEPT_A_TRAIT * self.traits + KEPT_A_COVARIATE * self.binary * (
            self.covariates + 1
        )
        return 8 * samples * self.kinships * vectors + 2 * 4 * BLOCK * self.variants

    def need(self, reader: FeatureReader) -> Need:
        return self.solver_need(reader).plus(self.kept_bytes(len(reader.samples)))

    def vector_passes(self, samples: int, trial_columns: int) -> int:
        """Of the fit. `trial_columns` are those that are solved for the calibration."""
        groups = self.traits if self.own_models else 1
        probes = probe_count(samples)
        whole = (self.traits + groups * probes) + self.binary * BINARY_ROUNDS * (1 + probes)
        without_one = self.traits + groups * probes_without_a_chromosome(samples)
        variances = VARIANCE_STEPS * (whole + (self.kinships - 1) * without_one)
        residuals = RESIDUAL_STEPS * self.kinships * (self.traits + self.binary * BINARY_ROUNDS)
        trials = TEST_STEPS * self.traits * (trial_columns + 2 * probes * self.own_models)
        return variances + residuals + trials + 2 * BLOCK

    def row_passes(self, columns: int) -> int:
        """Of solving the leading rows, each of so many columns."""
        return TEST_STEPS * self.traits * USUAL_ROWS * columns


def seconds_a_vector_pass(variants: KinshipVariants, threads: Threads) -> float:
    """From a pass over the first variants."""
    count = min(2 * threads.count * chunk_size(variants.reader), len(variants.indices))
    first = KinshipVariants(variants.reader, variants.indices[:count], variants.chromosomes[:count])
    vectors = np.ones((PROBED_VECTORS, len(variants.reader.samples)))
    began = time.perf_counter()
    Genotypes(first, threads).times(vectors, np.full(PROBED_VECTORS, WHOLE_GENOME))
    return (time.perf_counter() - began) / PROBED_VECTORS * len(variants.indices) / count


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
        self._has_own_variants = pool.reader is cohort.reader and not self._loco
        self._left_out = left_out
        self._chromosomes = pool.chromosomes(indices).rank("dense").fill_null(0).to_numpy()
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

    def _fit(self, subject: Subject, by_chromosome: bool) -> tuple[LargeFit, int]:
        """With the most steps that one of its solves took."""
        name = self._name(subject, by_chromosome)
        key = name, *subject.conditions
        if key not in self._fits:
            labels, chromosomes = self._cohort.trait_names, len(self._left_out) * by_chromosome
            self._solver.steps.clear()
            fit = fit_large(
                self._solver, name, subject.traits, subject.unrelated, labels, chromosomes
            )
            self._fits[key] = fit, max(self._solver.steps.values(), default=0)
        return self._fits[key]

    def _name(self, subject: Subject, by_chromosome: bool) -> str:
        """In a work folder."""
        return f"large-{subject.name}" + "-chromosomes" * (by_chromosome and not self._loco)

    def _record(self, subject: Subject, by_chromosome: bool) -> KinshipRecord:
        fit, steps = self._fit(subject, by_chromosome)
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

    def _trial_rows(self, order: int, tests_itself: bool) -> Ints:
        tested = self._cohort.candidates.indices
        if order > 1:
            variants = self._trial_variants(tested, order * TRIAL_TUPLES, 0)
            rows = np.resize(variants, (max(len(variants) // order, 1), order))
            return np.sort(rows, axis=1)
        if not tests_itself:
            return self._trial_variants(tested, TRIAL_VARIANTS, 0)[:, None]
        inside = self._trial_variants(self._variants.indices, TRIAL_VARIANTS, 0)
        others = np.setdiff1d(tested, self._variants.indices)
        outside = self._trial_variants(others, TRIALS_OUTSIDE_KINSHIP, 1) if len(others) else others
        return np.concatenate([inside, outside])[:, None]

    @property
    def _kinship_places(self) -> Ints:
        places = np.full(self._cohort.variants.height, -1)
        places[self._variants.indices] = np.arange(len(self._variants.indices))
        return places

    def _tried(
        self, name: str, subject: Subject, hypothesis: Hypothesis, solver: RowSolver, rows: Ints
    ) -> list[Floats]:
        key = (name, *subject.conditions), hypothesis
        if key not in self._trials:
            self._trials[key] = self._runtime.workspace.shared(
                f"{name}-trials-{hypothesis.order}",
                lambda: try_out(solver, hypothesis, self._cohort.reader, rows),
            )
        return self._trials[key]

    def _tester(
        self,
        name: str,
        subject: Subject,
        hypothesis: Hypothesis,
        kinships: Sequence[KinshipFit],
        owners: Ints | None,
    ) -> tuple[CalibratedTester, CalibrationRecord]:
        """`name` is that of its trials in a work folder."""
        tests_itself = self._has_own_variants and owners is None and hypothesis.order == 1
        rows = self._trial_rows(hypothesis.order, tests_itself)
        solver = RowSolver(self._solver, kinships, owners, self._room)
        tried = self._tried(name, subject, hypothesis, solver, rows)
        calibration = calibrate(solver, rows, tried, self._kinship_places if tests_itself else None)
        each = zip(kinships, calibration.factors, strict=True)
        tester = CalibratedTester(
            self._cohort.reader,
            hypothesis,
            owners=owners,
            models=tuple(calibrated_model(*kinship, calibration) for kinship in each),
            solver=solver,
            trial_ratios=calibration.ratios,
            is_absorbing=hypothesis.order == 1 and owners is None and not self._loco,
        )
        return tester, {"rows": len(rows), "ratios": list(calibration.ratios)}

    def _deflated(self, tester: CalibratedTester) -> CalibratedTester:
        """For tuples, among relatives."""
        (model,) = tester.models
        rng, variants = self._runtime.random.stream("unlinked"), self._variants
        inflation = pair_inflation(model.inner, variants.reader, variants.indices, rng)
        if (inflation == 1).all():
            return tester
        return replace(tester, models=(model.deflated(inflation),), inflation=inflation)

    def fit(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        loco, owners = self._loco, self._owners if self._loco else None
        with self._room(self._workload.need(self._variants.reader)):
            record = self._record(subject.described_by(hypothesis), loco)
            fit, _ = self._fit(subject, loco)
            name = self._name(subject, loco)
            tester, record["calibration"] = self._tester(
                name, subject, hypothesis, fit.kinships, owners
            )
        if hypothesis.order > 1:
            tester = self._deflated(tester)
            record["pair_inflation"] = (
                1.0 if tester.inflation is None else float(tester.inflation.max())
            )
        return Fitted(tester, record)

    def _why_whole_kinship(self, subject: Subject) -> str:
        variants, covariates = self._variants, subject.unrelated.residuals.covariates
        if not self._left_out:
            return "the kinship does not span several chromosomes"
        rng = self._runtime.random.stream("unlinked")
        if not are_chromosomes_independent(
            variants.reader, variants.indices, self._chromosomes, covariates, rng
        ):
            return "among these relatives or populations that would inflate the tests"
        return ""

    def fit_without_linked(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        """It has no eigenvectors to update, so it leaves out the whole chromosome or nothing."""
        if reason := self._why_whole_kinship(subject):
            self._runtime.log.notify(
                Code.WHOLE_KINSHIP_KEPT,
                f"For {mention('leave_linked_out')} the iterative solver can only leave out whole "
                f"chromosomes, and {reason}. So it kept the whole kinship, which is safe and "
                "weakens true loci somewhat.",
            )
            fitted = self.fit(subject, hypothesis)
            assert fitted.kinship
            return Fitted(fitted.tester, fitted.kinship | {"left_out": "nothing"})
        with self._room(self._workload.need(self._variants.reader)):
            record = self._record(subject, by_chromosome=True)
            fit, _ = self._fit(subject, by_chromosome=True)
            name = self._name(subject, by_chromosome=True)
            whole, _ = self._tester(f"{name}-whole", subject, hypothesis, fit.kinships[:1], None)
            tester, record["calibration"] = self._tester(
                name, subject, hypothesis, fit.kinships, self._owners
            )
        return Fitted(replace(tester, whole=whole), record | {"left_out": "chromosome"})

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
