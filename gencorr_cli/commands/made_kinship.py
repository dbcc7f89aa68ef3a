"""The variants that --kinship auto rests on, whichever solver uses them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort import kinship
from gencorr_cli.cohort.chromosomes import chromosome_keys
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.relatedness import require_genotypes
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.messages import counted, mention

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


def _require_chromosomes(cohort: Cohort, pool: kinship.KinshipPool, variants: Ints) -> None:
    if chromosome_keys(cohort.variants["CHROM"]).is_null().all():
        raise InputError(
            f"{mention('loco')} needs chromosomes, and {cohort.label} has none.",
            f"Give them with {mention('map')}, or leave {mention('loco')} out.",
        )
    count = pool.chromosomes(variants).drop_nulls().n_unique()
    if count < 2:
        raise InputError(
            f"{mention('loco')} makes each chromosome's kinship from the others, and {pool.label} "
            f"has {counted(count, 'chromosome')} to make one from.",
            f"Give the whole genome, as the genotypes or with {mention('kinship_genotypes')}.",
        )


def made_kinship(
    cohort: Cohort, open_pool: OpenPool, loco: bool, services: Services
) -> MadeKinship:
    pool = open_pool()
    require_genotypes(pool)
    if loco:
        _require_chromosomes(cohort, pool, pool.listed)
    made = MadeKinship(pool, services)
    if loco:
        _require_chromosomes(cohort, pool, made.variants)
    kinship.warn_unless_whole_genome(
        pool.chromosomes(made.variants), pool.label, services.log.notify
    )
    return made


def left_out_in_turn(cohort: Cohort, made: MadeKinship) -> list[str]:
    """The tested chromosomes that have variants in the kinship."""
    tested = chromosome_keys(cohort.variants["CHROM"]).gather(cohort.candidates.indices)
    in_kinship = set(made.pool.chromosomes(made.variants).drop_nulls())
    return [name for name in tested.unique(maintain_order=True) if name in in_kinship]


def chromosome_numbers(names: pl.Series, left_out: list[str], others: int) -> Ints:
    """Each variant's chromosome as its place, from 1, among those that are left out in turn."""
    if not left_out:
        return np.full(len(names), others)
    places = {name: place for place, name in enumerate(left_out, 1)}
    numbers = chromosome_keys(names).replace_strict(places, default=others).fill_null(others)
    return numbers.to_numpy().astype(np.int64)
