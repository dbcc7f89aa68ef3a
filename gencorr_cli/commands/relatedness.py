"""The steps from the kinship options to the genotypes or the matrix that they name."""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.kinship import KinshipPool
from gencorr_cli.cohort.kinship_samples import places_of_analysed
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.genotypes import open_genotypes
from gencorr_cli.inputs.kinship_files import KinshipFile, checked_block
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import name_variants
from gencorr_cli.inputs.store_writer import TableUse
from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.messages import mention
from gencorr_cli.notices import keep_quiet
from gencorr_cli.options.data import KinshipOptions, ReadOptions


def _plain_reading(reading: Reading) -> Reading:
    """Options such as --dosage and --map describe the tested genotypes, and not these."""
    return replace(reading, options=ReadOptions(decimal=reading.options.decimal))


def _other_genotypes(given: object, cohort: Cohort, services: Services) -> KinshipPool:
    reading = _plain_reading(services.reading)
    use = TableUse(lambda table: (), lambda: set(cohort.everyone.iid or ()))
    source = open_genotypes([given], use, reading)
    places = places_of_analysed(cohort, source.samples, source.label, reading)
    ascending = np.sort(places)
    variants = name_variants(source.variants, keep_quiet)
    return KinshipPool(
        source.label,
        FeatureReader.of(source, ascending, services.kernel),
        variants,
        np.arange(variants.height),
        np.searchsorted(ascending, places),
    )


def kinship_pool(
    cohort: Cohort, options: KinshipOptions, chr_set: int | None, services: Services
) -> KinshipPool:
    """--extract, --exclude and --chr choose what is tested, and have no say here."""
    if options.kinship_genotypes is None:
        everything = np.arange(cohort.variants.height)
        in_order = np.arange(cohort.samples)
        pool = KinshipPool(cohort.label, cohort.reader, cohort.variants, everything, in_order)
    else:
        pool = _other_genotypes(options.kinship_genotypes, cohort, services)
    listed = pool.listed
    if options.kinship_variants is not None:
        chosen = listed_variants(options.kinship_variants, pool.variants, services.reading)
        listed = np.flatnonzero(chosen)
    return replace(pool, listed=listed, chr_set=chr_set)


def require_genotypes(pool: KinshipPool) -> None:
    if not (pool.reader.coding.genotypes or pool.reader.coding.packed):
        raise InputError(
            f"A kinship is made from genotypes, and {pool.label} holds other values.",
            f"Give genotypes with {mention('kinship_genotypes')}, or a matrix with "
            f"{mention('kinship', 'FILE')}.",
        )


class GivenKinship:
    """A matrix that the user brought. Its samples are checked at once, and it is read on demand."""

    def __init__(self, file: KinshipFile, cohort: Cohort, reading: Reading) -> None:
        self.label = file.label
        self._file = file
        reading.decided(file.label, file.layout)
        self._places = places_of_analysed(cohort, file.samples, file.label, reading)

    def matrix(self) -> Floats:
        return checked_block(self._file, self._places)
