"""The steps that fit a cohort's mixed models, once for all the shards of a scan."""

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort import kinship
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.commands.made_kinship import (
    MadeKinship,
    OpenPool,
    chromosome_numbers,
    left_out_in_turn,
    made_kinship,
)
from gencorr_cli.commands.relatedness import GivenKinship
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.memory import Need
from gencorr_cli.inputs.kinship_files import open_kinship
from gencorr_cli.limits import LARGE_MATRIX
from gencorr_cli.messages import mention
from gencorr_cli.nulls import mixed_fitting
from gencorr_cli.nulls.by_chromosome import WHOLE_GENOME, ByChromosome
from gencorr_cli.nulls.mixed_fitting import Fitter, Shares
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.data import KinshipOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.stats.variance_components import centre, mixture

FIT, SCALE = "fit", "scale.npy"
SHARE_DECIMALS = 10
# A centred matrix whose diagonal is this small, beside its entries before, is constant.
FLAT = 1e-12


def kinship_need(reader: FeatureReader, own_models: int) -> Need:
    """`own_models` is the number of traits, if each has a model of its own."""
    matrices, per_thread = 2.0, mixed_fitting.SMALL_FIT_MATRICES
    if len(reader.samples) >= LARGE_MATRIX:
        matrices, per_thread = 1 + mixed_fitting.LARGE_FIT_MATRICES, 0
    if own_models:
        matrices += 1 + own_models
    return kinship.products_need(reader, matrices, per_thread)


def _alternative(options: KinshipOptions) -> str:
    if options.automatic:
        return f"use {mention('kinship_solver', 'iterative')}, which holds none"
    return f"use {mention('kinship', 'auto')}, which needs none for many samples"


def open_relatedness(
    cohort: Cohort, open_pool: OpenPool, settings: Settings, services: Services
) -> MadeKinship | GivenKinship:
    """Refuses what does not fit in memory before it does any work."""
    options = settings.kinship
    need = kinship_need(cohort.reader, len(cohort.trait_names) * cohort.tested.each_needs_a_model)
    what = (
        f"{mention('kinship')}, which holds matrices of {cohort.samples:,} x {cohort.samples:,} "
        "samples,"
    )
    services.budget.reserve(need, what, _alternative(options))
    if not options.automatic:
        file = open_kinship(options.kinship, services.reading)
        return GivenKinship(file, cohort, services.reading)
    return made_kinship(cohort, open_pool, options.loco, services)


def _normalize(matrix: Floats, label: str) -> float:
    """Centres and scales it in place, and returns the mean diagonal that it had once centred."""
    largest = float(np.abs(np.diag(matrix)).max())
    scale = centre(matrix)
    if scale <= FLAT * largest:
        raise InputError(
            f"{label} is no kinship matrix: its samples are no more like themselves than like "
            "each other.",
            "Give similarities, and not distances.",
        )
    matrix /= scale
    return scale


def _without_each(chromosomes: list[str], made: MadeKinship, whole: Floats) -> Iterator[Floats]:
    """For each chromosome, the kinship of the others. `whole` is not yet normalized."""
    of_variants = made.pool.chromosomes(made.variants)
    for chromosome in chromosomes:
        matrix = made.matrix(made.variants[(of_variants == chromosome).fill_null(False).to_numpy()])
        np.subtract(whole, matrix, out=matrix)
        _normalize(matrix, made.label)
        yield matrix
        del matrix


def _by_chromosome(models: list[NullModel], chromosomes: list[str], cohort: Cohort) -> ByChromosome:
    """The whole genome's model comes first."""
    owners = chromosome_numbers(cohort.variants["CHROM"], chromosomes, others=WHOLE_GENOME)
    return ByChromosome(tuple(models), owners)


class MixedModels:
    """Fits on demand. Each fit has a name, under which the shards of a scan share it."""

    def __init__(
        self, cohort: Cohort, open_pool: OpenPool, settings: Settings, services: Services
    ) -> None:
        self._cohort = cohort
        self._services = services
        self._source = open_relatedness(cohort, open_pool, settings, services)
        self._made = self._source if isinstance(self._source, MadeKinship) else None
        self._loco = settings.kinship.loco
        self._matrix: Floats | None = None
        self._scale = 1.0
        self._about: Summary = {}
        self._additive: dict[str, Path] = {}

    def release(self) -> None:
        self._matrix = None

    def _kinship(self, before_scaling: Callable[[Floats], None] = lambda matrix: None) -> Floats:
        if self._matrix is None:
            self._matrix = self._source.matrix()
            # Loading the optimizer takes as long as a small matrix, which needs only one thread.
            self._services.threads.submit(lambda: import_module("scipy.optimize"))
            before_scaling(self._matrix)
            self._scale = _normalize(self._matrix, self._source.label)
        return self._matrix

    def _describe(self, fitter: Fitter, folder: Path) -> Summary:
        made = self._made
        return {
            "source": "genotypes" if made else self._source.label,
            "solver": "exact",
            "variants": len(made.variants) if made else None,
            "matrix_scale": None if made else float(np.load(folder / SCALE)),
            "loco": self._loco,
            **fitter.describe(folder / FIT, self._services.log.notify),
            "epistatic_share": None,
        }

    def of_variants(self, fitter: Fitter, name: str) -> NullModel:
        """The first to be fitted is the one whose heritabilities are reported."""
        made = self._made
        left_out = left_out_in_turn(self._cohort, made) if made and self._loco else []
        parts = [f"without-{number}" for number in range(len(left_out))]

        def build(folder: Path) -> None:
            def leave_out(whole: Floats) -> None:
                if made and left_out:
                    paths = (folder / part for part in parts)
                    kinships = _without_each(left_out, made, whole)
                    fitter.save_additive(zip(paths, kinships, strict=True))

            if left_out:
                self.release()
            fitter.save_additive([(folder / FIT, self._kinship(leave_out).copy())])
            np.save(folder / SCALE, self._scale)

        folder = self._services.workspace.once(f"mixed-{name}", build)
        self._additive[name] = folder / FIT
        self._about = self._about or self._describe(fitter, folder)
        models = [fitter.model(folder / part, self._about) for part in (FIT, *parts)]
        return _by_chromosome(models, left_out, self._cohort) if left_out else models[0]

    def of_tuples(self, fitter: Fitter, name: str, order: int) -> tuple[NullModel, Shares]:
        def build(folder: Path) -> None:
            fitter.save_epistatic(self._kinship(), order, self._additive.get(name), folder / FIT)

        path = self._services.workspace.once(f"mixed-{name}-order-{order}", build) / FIT
        shares = fitter.shares(path)
        about = self._about | {"epistatic_share": round(1 - shares[1], SHARE_DECIMALS)}
        return fitter.model(path, about), shares

    def with_shares(self, fitter: Fitter, name: str, shares: Shares) -> NullModel:
        def build(folder: Path) -> None:
            fitter.save(mixture(self._kinship(), shares), shares, folder / FIT)

        return fitter.model(self._services.workspace.once(f"mixed-{name}", build) / FIT, {})
