"""`kinship`: writes the matrix that --kinship auto would make."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gencorr_cli.cohort import relatedness as matrices
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.filters import (
    FEWEST_SAMPLES,
    filter_of_features,
    filter_samples,
    find_inheritance,
    named_samples,
    select_variants,
)
from gencorr_cli.cohort.phenotypes import open_source
from gencorr_cli.cohort.relatedness import require_genotypes
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.kinship_matrix import write_kinship
from gencorr_cli.stats.variance_components import normalized
from gencorr_cli.summary import Counts

MATRICES_HELD = 2.2  # the sums, and the table that is written


def kinship(settings: Settings, services: Services, paths: list[Path]) -> tuple[Counts, Counts]:
    """The accounts of the samples and of the features."""
    filters, log = settings.filters, services.log
    with log.step("Reading"):
        source = open_source(settings.inputs, services.reading)
    variants, candidates = select_variants(source, filters, services.reading)
    if (wanted := settings.kinship.kinship_variants) is not None:
        candidates.drop("not_extracted", ~listed_variants(wanted, variants, services.reading))
    chosen = candidates.indices
    inheritance = find_inheritance(source, variants, chosen, filters, log.notify)
    ledger = filter_samples(
        source, chosen, inheritance, filters, services.reading, services.kernel, services
    )
    source.require_in_every_file(ledger.kept)
    count = len(ledger.indices)
    if count < FEWEST_SAMPLES:
        raise InputError(
            f"The filters leave {count} samples of {source.label}.",
            f"A kinship needs at least {FEWEST_SAMPLES}.",
        )
    reader = FeatureReader.of(source, ledger.indices, services.kernel)
    need = matrices.products_need(reader, MATRICES_HELD)
    services.budget.reserve(need, f"A kinship of {count:,} samples")

    keep = filter_of_features(reader, chosen, inheritance, filters, services)
    if filters.maf is None:
        keep = keep.guarded(matrices.LOWEST_MAF)
    pool = matrices.KinshipPool(source.label, reader, variants, chosen, np.arange(count))
    pool = replace(pool, chr_set=filters.chr_set, keep=keep)
    require_genotypes(pool)
    with log.step("Filtering"):
        used = pool.usable(services.threads)
    matrices.warn_unless_whole_genome(pool, used, log.notify)
    matrix = normalized(matrices.summed_products(pool, used, services.threads, log))

    services.inputs.require_unchanged()
    with log.step("Writing"):
        write_kinship(matrix, named_samples(source, ledger.indices, log.notify), len(used), paths)
    features = candidates.counts({"rare_or_not_autosomal": len(chosen) - len(used)})
    return ledger.counts(), features
