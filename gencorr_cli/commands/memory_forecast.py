"""How much the steps of a whole run will take, so that a refusal can name one cap for them all.

It errs on the high side, and never refuses anything: each step reserves its own memory.
"""

from dataclasses import replace

import numpy as np

from gencorr_cli.cohort.components import components_need
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.commands.memory_plan import StudySize
from gencorr_cli.commands.mixed_modelling import kinship_need
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels.target import Target
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.nulls.iterative.workload import Workload
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.per_trait.per_trait_model import copies_held
from gencorr_cli.options.settings import Settings
from gencorr_cli.prediction.elastic_nets import fit_need
from gencorr_cli.search import exact_tests, null_scans, tuple_space
from gencorr_cli.search.cutoffs import FWER_DRAWS_FOR_VARIANTS, dcov_need
from gencorr_cli.search.forward_selection import DEFAULT_SIGNALS, most_conditions
from gencorr_cli.search.iteration import iteration_need
from gencorr_cli.search.null_scans import NoiseMatrix
from gencorr_cli.search.refine import EXPECTED_SPREAD, candidate_depth
from gencorr_cli.search.tuple_clumps import scan_depth
from gencorr_cli.search.tuple_job import TupleJob
from gencorr_cli.search.variant_job import VariantJob, variant_need
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.prediction_error import model_size

# What earlier steps leave in memory: SciPy, their buffers, and what they know of each variant.
LEFT_BEHIND, LEFT_A_VARIANT = 60 * MEGABYTE, 200
# A scan of tuples may fit a plain model, a conditioned one and one of the traits as given.
GUESSED_CHROMOSOMES, MOST_FITS = 30, 3
VALUES = Coding(packed=False, genotypes=False)


class _Steps:
    """Each step's need, from jobs that have the run's sizes and no data."""

    def __init__(self, command: str, size: StudySize, settings: Settings, kernel: str) -> None:
        self._command = command
        self._size = size
        self._settings = settings
        coding = replace(VALUES, packed=size.packed)
        everyone = np.arange(size.samples)
        never_read = NoiseMatrix(RandomStreams(0), size.samples)
        self._reader = FeatureReader(never_read, coding, size.samples, everyone, kernel)
        self._per_trait = settings.traits.has_binary or settings.adjustment.missing_traits == "keep"
        self._covariates = size.covariates + settings.adjustment.pcs
        if settings.signals.is_conditioned:
            self._covariates += most_conditions(size.samples)

    @property
    def workload(self) -> Workload:
        size, settings = self._size, self._settings
        kinships = 1 + GUESSED_CHROMOSOMES * settings.kinship.loco
        binary = size.traits * settings.traits.has_binary
        return Workload(
            size.variants, kinships, size.traits, self._covariates, self._per_trait, binary
        )

    def _model(self, more_covariates: int = 0) -> LinearModel:
        size = self._size
        traits = np.zeros((size.samples, size.traits))
        covariates = np.zeros((size.samples, self._covariates + more_covariates))
        return LinearModel(Design(traits, covariates, traits, tuple(range(size.traits))))

    def _with_exact_tests(self, need: Need) -> Need:
        """The stand-in is a linear model, whose tests take nothing."""
        kinship, size = self._settings.kinship, self._size
        if not (kinship.wanted or self._per_trait):
            return need
        is_large = kinship.is_iterative(size.samples)
        related = kinship.wanted and not is_large
        copies = copies_held(size.traits, related)
        mapped = 8 * size.samples**2 * related
        columns = 8 * size.samples * size.traits * (self._covariates + 2)
        columns *= self._per_trait or is_large
        tests = exact_tests.chunk_bytes(copies, size.samples, related) + mapped
        return Need(need.fixed + 4 * columns, need.per_thread + tests)

    def _screen(self, more_covariates: int = 0) -> VariantJob:
        ranking, indices = self._settings.ranking, np.arange(self._size.variants)
        model = self._model(more_covariates)
        effects = self._settings.effects.effects or self._per_trait
        details = self._command == "screen" and not ranking.top
        return VariantJob(
            self._reader, indices, model, ranking.method, details=details, effects=effects
        )

    def _tuples(self) -> TupleJob:
        settings = self._settings
        joint = settings.ranking.by_test or bool(settings.cutoff.rule)
        target = Target(self._model().residuals, joint=joint, coarse=True)
        return TupleJob(self._reader, np.arange(self._size.variants), target, settings.tuples.order)

    def _tuple_need(self, top: int) -> Need:
        settings, job = self._settings, self._tuples()
        selects = settings.clumping.clump or settings.signals.independent
        is_linear = not (settings.kinship.wanted or self._per_trait)
        refitted = settings.ranking.omnibus or (settings.ranking.by_test and not is_linear)
        depth = scan_depth(top, selects, refitted) or top
        if refitted:
            tests = self._size.traits + 2 if settings.ranking.omnibus else 1
            depth = candidate_depth(depth, job.plan.tuples, 1, EXPECTED_SPREAD, tests)
        return self._with_exact_tests(tuple_space.tuple_need(job, self._model(), depth, top))

    def _of_cutoff(self) -> list[Need]:
        rule, is_screen = self._settings.cutoff.rule, self._command == "screen"
        if rule and rule.name == "dcov":
            return [dcov_need(self._size.samples)]
        if rule and rule.name == "noise":
            job = self._screen() if is_screen else self._tuples()
            return [job.with_noise(replace(self._reader, coding=VALUES)).memory()]
        if rule and rule.name in ("fp", "fwer") and is_screen and null_scans.suits(self._screen()):
            draws = null_scans.DrawsJob(
                self._screen(), RandomStreams(0), FWER_DRAWS_FOR_VARIANTS, 1
            )
            return [draws.memory()]
        return []

    def needs(self) -> list[Need]:
        command, settings, size = self._command, self._settings, self._size
        top = settings.ranking.top
        d = min(top or model_size(size.samples, size.variants), size.variants)
        needs = self._of_cutoff()
        if settings.adjustment.pcs:
            needs.append(components_need(settings.adjustment.pcs, self._reader))
        if settings.kinship.is_iterative(size.samples) and command != "kinship":
            needs.append(self.workload.need(self._reader))
        elif settings.kinship.wanted or command == "kinship":
            needs.append(kinship_need(self._reader, size.traits * self._per_trait))
        if command in ("screen", "run"):
            needs.append(self._with_exact_tests(variant_need(self._screen(), top)))
        if command == "run" or settings.iteration.iterate:
            needs.append(iteration_need(d, size.samples))
            needs.append(
                self._with_exact_tests(self._screen(d).memory().plus(16 * d * size.samples))
            )
        if command == "interact":
            usual = DEFAULT_SIGNALS if settings.signals.independent else tuple_space.DEFAULT_TOP
            needs.append(self._tuple_need(top or usual))
        if command == "run":
            needs.append(self._tuple_need(d))
            needs.append(fit_need(2 * d + self._covariates, size.samples, settings.fitting.folds))
        return needs


def most_needed(
    command: str, size: StudySize, settings: Settings, kernel: str, is_copying: bool = False
) -> float:
    """Bytes beyond what is held now, on one thread. 0 if the run has only the one step."""
    steps = _Steps(command, size, settings, kernel)
    needs = steps.needs()
    if len(needs) + is_copying < 2:
        return 0
    # What a copy leaves of the variants is counted with the copy.
    left_behind = LEFT_BEHIND + (0 if is_copying else LEFT_A_VARIANT * size.variants)
    if settings.kinship.is_iterative(size.samples):
        fits = 1 if command == "screen" else MOST_FITS
        left_behind += fits * steps.workload.kept_bytes(size.samples)
    elif command == "run" and settings.kinship.wanted:
        left_behind += 8 * size.samples**2
    return left_behind + max((need.fixed + need.per_thread for need in needs), default=0)
