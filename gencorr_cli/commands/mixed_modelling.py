"""The steps that fit a cohort's mixed models, once for all the shards of a scan."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort import kinship
from gencorr_cli.cohort.chromosomes import chromosome_keys
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.commands.relatedness import GivenKinship, require_genotypes
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError, counted
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.memory import Need
from gencorr_cli.formats.kinship_files import open_kinship
from gencorr_cli.limits import LARGE_MATRIX
from gencorr_cli.models import mixed_fitting
from gencorr_cli.models.by_chromosome import WHOLE_GENOME, ByChromosome
from gencorr_cli.models.mixed_fitting import Fitter, Shares
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.options.settings import Settings
from gencorr_cli.stats.kinship import centre, mixture

FIT, SCALE = "fit", "scale.npy"
SHARE_DECIMALS = 10
# A centred matrix whose diagonal is this small, beside its entries before, is constant.
FLAT = 1e-12

OpenPool = Callable[[], kinship.KinshipPool]


@dataclass
class MadeKinship:
    """A matrix that is made from genotypes, on demand."""

    pool: kinship.KinshipPool
    services: Services

    @property
    def label(self) -> str:
        return self.pool.label

    @cached_property
    def variants(self) -> Ints:
        def usable() -> list[Ints]:
            return [self.pool.usable(self.services.threads)]

        return self.services.workspace.shared("kinship-variants", usable)[0]

    def matrix(self, variants: Ints | None = None) -> Floats:
        chosen = self.variants if variants is None else variants
        return kinship.summed_products(self.pool, chosen, self.services.threads, self.services.log)


def kinship_need(reader: FeatureReader, own_models: int) -> Need:
    """`own_models` is the number of traits, if each has a model of its own."""
    matrices, per_thread = 2.0, mixed_fitting.SMALL_FIT_MATRICES
    if len(reader.samples) >= LARGE_MATRIX:
        matrices, per_thread = 1 + mixed_fitting.LARGE_FIT_MATRICES, 0
    if own_models:
        matrices += 1 + own_models
    return kinship.products_need(reader, matrices, per_thread)


def open_relatedness(
    cohort: Cohort, open_pool: OpenPool, settings: Settings, services: Services
) -> MadeKinship | GivenKinship:
    """Refuses what does not fit in memory before it does any work."""
    options = settings.kinship
    need = kinship_need(cohort.reader, len(cohort.trait_names) * cohort.tested.each_needs_a_model)
    what = f"--kinship, which holds matrices of {cohort.samples:,} x {cohort.samples:,} samples,"
    services.budget.reserve(need, what, "use --kinship none with --pcs")
    if not options.automatic:
        file = open_kinship(options.kinship, services.reading)
        return GivenKinship(file, cohort, services.reading)
    pool = open_pool()
    require_genotypes(pool)
    if options.loco:
        _require_chromosomes(cohort, pool, pool.listed)
    made = MadeKinship(pool, services)
    if options.loco:
        _require_chromosomes(cohort, pool, made.variants)
    kinship.warn_unless_whole_genome(
        pool.chromosomes(made.variants), pool.label, services.log.notify
    )
    return made


def _require_chromosomes(cohort: Cohort, pool: kinship.KinshipPool, variants: Ints) -> None:
    if chromosome_keys(cohort.variants["CHROM"]).is_null().all():
        raise InputError(
            f"--loco needs chromosomes, and {cohort.label} has none.",
            "Give them with --map, or leave --loco out.",
        )
    count = pool.chromosomes(variants).drop_nulls().n_unique()
    if count < 2:
        raise InputError(
            f"--loco makes each chromosome's kinship from the others, and {pool.label} has "
            f"{counted(count, 'chromosome')} to make one from.",
            "Give the whole genome, as the genotypes or with --kinship-genotypes.",
        )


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


def _left_out(cohort: Cohort, made: MadeKinship) -> list[str]:
    """The tested chromosomes that have variants in the kinship."""
    tested = chromosome_keys(cohort.variants["CHROM"]).gather(cohort.candidates.indices)
    in_kinship = set(made.pool.chromosomes(made.variants).drop_nulls())
    return [name for name in tested.unique(maintain_order=True) if name in in_kinship]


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
    places = {name: place for place, name in enumerate(chromosomes, WHOLE_GENOME + 1)}
    keys = chromosome_keys(cohort.variants["CHROM"])
    owners = keys.replace_strict(places, default=WHOLE_GENOME).to_numpy().astype(np.int64)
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
        left_out = _left_out(self._cohort, made) if made and self._loco else []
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
