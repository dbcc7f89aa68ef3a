"""The steps that fit a large cohort's mixed models, once for all the shards of a scan."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import USABLE
from gencorr_cli.cohort.kinship import COMMON
from gencorr_cli.commands.made_kinship import MadeKinship, chromosome_numbers, left_out_in_turn
from gencorr_cli.commands.memory_forecast import LEFT_BEHIND
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.resources import return_freed_memory
from gencorr_cli.messages import mention
from gencorr_cli.nulls import heritability
from gencorr_cli.nulls.by_chromosome import ByChromosome
from gencorr_cli.nulls.iterative import calibrated
from gencorr_cli.nulls.iterative.kinship_fits import LargeFit, fit_large
from gencorr_cli.nulls.iterative.kinship_products import Genotypes, KinshipVariants
from gencorr_cli.nulls.iterative.solved import LeadingRows, RowTests
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.iterative.variances import probe_count
from gencorr_cli.nulls.iterative.workload import Workload, seconds_a_vector_pass
from gencorr_cli.nulls.null_model import NullModel

# The rows that are solved to calibrate the others, and the variants that they are sought among.
TRIAL_VARIANTS, TRIALS_OUTSIDE_KINSHIP, TRIAL_TUPLES, SOUGHT_AMONG = 32, 10, 14, 128
# The held genotypes leave this share of the spare memory alone.
UNHELD_SHARE = 0.2


class LargeModels:
    """Fits on demand. Each fit has a name, under which the shards of a scan share it."""

    def __init__(self, cohort: Cohort, made: MadeKinship, loco: bool, services: Services) -> None:
        self._cohort = cohort
        self._services = services
        self._loco = loco
        left_out = left_out_in_turn(cohort, made) if loco else []
        pool, indices = made.pool, made.variants
        self._owners = chromosome_numbers(cohort.variants["CHROM"], left_out, others=0)
        chromosomes = chromosome_numbers(pool.variants["CHROM"], left_out, others=-1)[indices]
        self._variants = KinshipVariants(pool.reader_in_order(), indices, chromosomes)
        self._tests_itself = pool.reader is cohort.reader and not loco
        self._genotypes = Genotypes(self._variants, services.threads)
        self._solver = Solver(self._genotypes, services.workspace, services.random, services.log)
        self._workload = Workload(
            variants=len(indices),
            kinships=1 + len(left_out),
            traits=len(cohort.trait_names),
            covariates=len(cohort.covariate_names),
            own_models=cohort.tested.each_needs_a_model,
            binary=int(cohort.tested.binary.sum()),
        )
        self._fits: dict[str, LargeFit] = {}
        self._trials: dict[str, list[Floats]] = {}
        self._about: Summary = {}
        self._has_room = False

    def _reserve(self, need: Need) -> None:
        what = f"{mention('kinship')}, which solves for {self._cohort.samples:,} samples at once,"
        self._services.budget.reserve(
            need, what, f"use {mention('kinship', 'none')} with {mention('pcs')}"
        )

    @contextmanager
    def _room(self, need: Need | None = None) -> Iterator[None]:
        """The memory that the solver can spare holds genotypes meanwhile."""
        if self._has_room:
            yield
            return
        need = need or self._workload.solver_need(self._variants.reader)
        threads = self._services.threads
        threads_before = threads.count
        self._reserve(need)
        self._genotypes.hold((1 - UNHELD_SHARE) * self._services.budget.spare_beside(need))
        self._has_room = True
        yield
        self._has_room = False
        self._genotypes.hold(0)
        return_freed_memory()
        threads.resize(threads_before)

    def _fit(self, traits: Floats, unrelated: NullModel, name: str) -> LargeFit:
        if name not in self._fits:
            chromosomes, labels = self._workload.kinships - 1, self._cohort.trait_names
            fit = fit_large(self._solver, f"large-{name}", traits, unrelated, labels, chromosomes)
            self._fits[name] = fit
            self._about = self._about or self._describe(fit)
        return self._fits[name]

    def describe_first(self, traits: Floats, unrelated: NullModel, name: str) -> None:
        """The first to be fitted is the one whose heritabilities are reported."""
        with self._room(self._workload.need(self._variants.reader)):
            self._fit(traits, unrelated, name)

    def _describe(self, fit: LargeFit) -> Summary:
        names, notify = self._cohort.trait_names, self._services.log.notify
        return {
            "source": "genotypes",
            "solver": "iterative",
            "variants": self._workload.variants,
            "matrix_scale": None,
            "loco": self._loco,
            **heritability.describe_estimates(fit.heritabilities, names, notify),
            "epistatic_share": None,
            "probes": probe_count(self._cohort.samples),
            "iterations": self._solver.most_steps,
        }

    def _trial_variants(self, among: Ints, count: int, number: int) -> Ints:
        """At random, and common ones first."""
        rng = self._services.random.stream("trials", number)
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

    def model(self, traits: Floats, unrelated: NullModel, name: str, order: int) -> NullModel:
        """For tuples of this order; 1 is for variants."""
        members, trial = self._trial_rows(order), f"large-{name}-trials-{order}"
        with self._room(self._workload.need(self._variants.reader)):
            fit = self._fit(traits, unrelated, name)
            tests = RowTests(self._solver, self._cohort.reader, fit.kinships, self._owners)
            if trial not in self._trials:
                self._trials[trial] = self._services.workspace.shared(
                    trial, lambda: calibrated.try_out(tests, members)
                )
        places = self._kinship_places(order)
        found = calibrated.calibrate(tests, members, self._trials[trial], places)
        leading = LeadingRows(tests, found.ratios, self._room)
        about = self._about | {"calibration": {"rows": len(members), "ratios": found.ratios}}
        models = tuple(
            replace(
                calibrated.calibrated_model(*each, found),
                about_kinship=about,
                solver=leading,
                is_absorbing=order == 1 and not self._loco,
            )
            for each in zip(fit.kinships, found.factors, strict=True)
        )
        return ByChromosome(models, self._owners) if len(models) > 1 else models[0]

    def estimate(self, fits: int, order: int) -> tuple[float, float]:
        """For --dry-run: the seconds of so many fits, and of solving the leading rows."""
        self._reserve(self._workload.need(self._variants.reader))
        pace = seconds_a_vector_pass(self._variants, self._services.threads)
        kept = self._workload.kept_bytes(self._cohort.samples)
        self._services.budget.presumed = LEFT_BEHIND + fits * kept
        trial_terms = TRIAL_VARIANTS if order == 1 else TRIAL_TUPLES * (2**order - 1)
        fitting = fits * self._workload.vector_passes(self._cohort.samples, trial_terms)
        return pace * fitting, pace * self._workload.row_passes(order)
