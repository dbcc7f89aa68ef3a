"""How much memory the steps of a whole run will take, so that a refusal names one cap for them all.

It makes the run's own plans, with a tester that has the run's sizes and no data. It errs on the
high side, and refuses nothing: each step reserves its own memory. Only a refusal asks for it, so it
imports the fits late.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gencorr_cli.cohort.components import components_need
from gencorr_cli.cohort.feature_filter import FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.memory import LEFT_BEHIND, Need
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.files import InputFile
from gencorr_cli.hypotheses import Hypothesis
from gencorr_cli.inputs.source import Coding
from gencorr_cli.inputs.tables.text import text_size
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.data import InputOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.covariate_memory import MANY_COLUMNS, most_covariate_bytes
from gencorr_cli.pipeline.run_plan import plan_run
from gencorr_cli.search.conditioning import most_conditions
from gencorr_cli.search.iteration import iteration_needs, kept_in_all
from gencorr_cli.search.null_scans import NoiseMatrix
from gencorr_cli.search.plan import ScanRequest
from gencorr_cli.search.tuple_scan import TupleScanPlan
from gencorr_cli.search.tuple_space import TupleSpace
from gencorr_cli.search.variant_scan import ScreenPlan
from gencorr_cli.stats.design import Design

if TYPE_CHECKING:
    from gencorr_cli.nulls.iterative.iterative_fitting import Workload

# Copying a text file takes buffers, up to so much, and room for each sample's and variant's name.
COPY_BUFFERS, COPY_BYTES_A_CELL, COPY_BYTES_A_NAME = 70 * MEGABYTE, 100, 400
# The number of traits or covariates, where that cannot be told before the files are matched.
GUESSED_COLUMNS = 24
GUESSED_CHROMOSOMES = 30
# What earlier steps still know of each variant.
LEFT_A_VARIANT = 200
# How often a model for each trait holds its covariates, with a kinship or in its sums.
COVARIATE_COPIES = 4


@dataclass(frozen=True)
class StudySize:
    samples: int
    variants: int
    traits: int
    covariates: int
    packed: bool


def _copy_bytes(samples: int, variants: int) -> int:
    buffers = min(COPY_BUFFERS, COPY_BYTES_A_CELL * samples * variants)
    return buffers + COPY_BYTES_A_NAME * (samples + variants)


def _most_traits(inputs: InputOptions) -> int:
    if inputs.traits and not any(".." in name for name in inputs.traits):
        return len(inputs.traits)
    is_file = isinstance(inputs.pheno, str) and Path(inputs.pheno).is_file()
    size = text_size(InputFile(inputs.pheno, Path(inputs.pheno))) if is_file else None
    return size[1] if size else GUESSED_COLUMNS


class _Rehearsal:
    """The needs of a run of this size."""

    def __init__(self, forecast: "MemoryForecast", size: StudySize) -> None:
        self._settings = settings = forecast.settings
        self._runtime = forecast.runtime
        self._plan = plan_run(forecast.command, settings)
        self._size = size
        self._writes_kinship = forecast.command == "kinship"
        self._is_iterative = (
            settings.kinship.is_iterative(size.samples) and not self._writes_kinship
        )
        self._is_per_trait = (
            settings.traits.has_binary or settings.adjustment.missing_traits == "keep"
        )
        # The plans make arrays of the covariates' size, so many are allowed for by a formula.
        self._further_covariates = max(size.covariates - MANY_COLUMNS, 0)
        self._covariates = size.covariates - self._further_covariates + settings.adjustment.pcs
        if settings.signals.is_conditioned:
            self._covariates += most_conditions(size.samples)
        never_read = NoiseMatrix(self._runtime.random, size.samples)
        coding = Coding(packed=size.packed, genotypes=False)
        everyone = np.arange(size.samples)
        self._reader = FeatureReader(never_read, coding, size.samples, everyone, forecast.kernel)

    def _tester(self, hypothesis: Hypothesis) -> Tester:
        from gencorr_cli.nulls.per_trait.per_trait_model import per_trait_cost

        size, has_kinship = self._size, self._settings.kinship.wanted
        traits = np.zeros((size.samples, size.traits))
        covariates = np.zeros((size.samples, self._covariates))
        model = LinearModel(Design(traits, covariates, traits, tuple(range(size.traits))))
        if has_kinship or self._is_per_trait:  # the dearest of the models that it may be
            holds_matrices = has_kinship and not self._is_iterative
            model = replace(model, cost=per_trait_cost(size.traits, holds_matrices))
        return Tester(self._reader, hypothesis, (model,))

    def _workload(self) -> "Workload":
        from gencorr_cli.nulls.iterative.iterative_fitting import Workload

        size, settings = self._size, self._settings
        kinships = 1 + GUESSED_CHROMOSOMES * settings.kinship.loco
        binary = size.traits * settings.traits.has_binary
        return Workload(
            size.variants, kinships, size.traits, self._covariates, self._is_per_trait, binary
        )

    def _of_preparing(self) -> Iterator[Need]:
        from gencorr_cli.nulls.exact_fitting import kinship_need

        if count := self._settings.adjustment.pcs:
            yield components_need(count, self._reader)
        if self._is_iterative:
            yield self._workload().need(self._reader)
        elif self._settings.kinship.wanted:
            yield kinship_need(self._reader, self._size.traits * self._is_per_trait)

    def _of_screen(self, request: ScanRequest, d: int) -> list[Need]:
        tester, features = self._tester(request.hypothesis), np.arange(self._size.variants)
        traits = tester.residuals.traits
        plan = ScreenPlan(request, tester, features, FeatureFilter(), traits, self._runtime)
        return plan.needs() + (iteration_needs(plan.job, d) if request.splits else [])

    def _of_tuples(self, request: ScanRequest) -> list[Need]:
        """Whether any call is missing is not known yet, so each step takes the more."""
        tester, features = self._tester(request.hypothesis), np.arange(self._size.variants)
        spaces = (
            TupleSpace(features, request.hypothesis.order, complete_calls=complete)
            for complete in (False, self._size.packed)
        )
        each = (TupleScanPlan(request, tester, space, self._runtime).needs() for space in spaces)
        return [max(both, key=_on_one_thread) for both in zip(*each, strict=True)]

    def needs(self) -> list[Need]:
        from gencorr_cli.prediction.elastic_nets import fit_need

        plan, size = self._plan, self._size
        d = kept_in_all(self._settings.ranking.top, size.samples, size.variants)
        scans = self._of_screen(plan.screen, d) if plan.screen else []
        if plan.tuples:
            scans += self._of_tuples(plan.tuples_after(d) if plan.screen else plan.tuples)
        if self._is_per_trait or self._is_iterative:
            cells = size.samples * size.traits * (self._covariates + 2)
            scans = [need.plus(COVARIATE_COPIES * 8 * cells) for need in scans]
        needs = [*self._of_preparing(), *scans]
        if plan.folds:
            needs.append(fit_need(2 * d + self._covariates, size.samples, plan.folds))
        return needs

    def of_further_covariates(self) -> float:
        size = self._size
        own_models = size.traits * (self._is_per_trait or self._is_iterative)
        has_tuples = self._plan.tuples is not None
        return most_covariate_bytes(size.samples, self._further_covariates, own_models, has_tuples)

    def kept_by_fits(self) -> int:
        samples, scans = self._size.samples, self._plan.scans
        if self._is_iterative:
            return sum(request.fits for request in scans) * self._workload().kept_bytes(samples)
        # The matrix is kept from one scan's fit to the next one's.
        return 8 * samples**2 if len(scans) > 1 and self._settings.kinship.wanted else 0


def _on_one_thread(need: Need) -> float:
    return need.fixed + need.per_thread


@dataclass(frozen=True)
class MemoryForecast:
    """Tells the budget what the rest of a run will take, as far as that is known yet."""

    command: str
    settings: Settings
    kernel: str
    runtime: Runtime

    def _most_needed(self, size: StudySize, is_copying: bool) -> float:
        """Bytes beyond what is held now, on one thread. 0 if the run has only the one step."""
        rehearsal = _Rehearsal(self, size)
        needs = rehearsal.needs()
        further_covariates = rehearsal.of_further_covariates()
        if len(needs) + is_copying < 2 and not further_covariates:
            return 0
        # What a copy leaves of the variants is counted with the copy.
        left_behind = LEFT_BEHIND + (0 if is_copying else LEFT_A_VARIANT * size.variants)
        kept = left_behind + rehearsal.kept_by_fits() + further_covariates
        return kept + max(map(_on_one_thread, needs))

    def expect(self, size: StudySize) -> None:
        self.runtime.budget.forecast = lambda: self._most_needed(size, is_copying=False)

    def _after_copying(self, samples: int, variants: int) -> float:
        """The other files may be as large, and the values may or may not be hard calls."""
        inputs = self.settings.inputs
        variants *= len(inputs.genotypes)
        covariates = GUESSED_COLUMNS if inputs.covar or inputs.covariates else 0
        shape = max(samples, 2), max(variants, 2), _most_traits(inputs), covariates
        needs = [self._most_needed(StudySize(*shape, packed), True) for packed in (True, False)]
        return _copy_bytes(samples, variants) + max(needs)

    def reserve_copy(self, label: str, samples: int, variants: int) -> None:
        self.runtime.budget.forecast = lambda: self._after_copying(samples, variants)
        self.runtime.budget.reserve(Need(_copy_bytes(samples, variants)), f"Copying {label}")
