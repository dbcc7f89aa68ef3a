"""`convert`: saves any input in a format that is quick to read."""

from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import require_features
from gencorr_cli.cohort.feature_filter import OVER_GENO, USABLE, FeatureFilter, count_dropped
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.filters import (
    filter_of_features,
    filter_samples,
    find_inheritance,
    named_samples,
    select_variants,
)
from gencorr_cli.cohort.phenotypes import open_source
from gencorr_cli.errors import InputError
from gencorr_cli.execution.threads import Threads
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.genotype_files import DENSE_STEPS_IN_A_PIECE, save_features
from gencorr_cli.summary import Counts


def convert(
    settings: Settings, services: Services, prefix: str
) -> tuple[Counts, Counts, list[Path]]:
    """The accounts of the samples and of the features, and the files that it wrote."""
    with services.log.step("Reading"):
        source = open_source(settings.inputs, services.reading)
    variants, candidates = select_variants(source, settings.filters, services.reading)
    filters, chosen = settings.filters, candidates.indices
    inheritance = find_inheritance(source, variants, chosen, filters, services.log.notify)
    ledger = filter_samples(
        source, chosen, inheritance, filters, services.reading, services.kernel, services
    )
    source.require_in_every_file(ledger.kept)
    if not ledger.kept.any():
        raise InputError(f"The filters leave no sample of {source.label}.", "Loosen them.")
    reader = FeatureReader.of(source, ledger.indices, services.kernel)

    keep = filter_of_features(reader, chosen, inheritance, filters, services)
    status = _judge(reader, chosen, keep, services.threads)
    counts = candidates.counts(count_dropped(status))
    require_features(counts, 1, source.label)
    indices = chosen[status == USABLE]

    samples = named_samples(source, ledger.indices, services.log.notify)
    kept = variants.drop("GIVEN")[indices]
    scratch, last_check = services.workspace.scratch, services.inputs.require_unchanged
    with services.log.step("Writing"):
        written = save_features(prefix, reader, samples, kept, indices, scratch, last_check)
    return ledger.counts(), counts, written


def _judge(reader: FeatureReader, indices: Ints, keep: FeatureFilter, threads: Threads) -> Ints:
    """Constant variants stay: another choice of samples is the analysis's business."""
    if keep == FeatureFilter():
        return np.full(len(indices), USABLE)

    def judge(part: Ints) -> Ints:
        moments = reader.features(part).moments
        return keep.status(part, moments, len(reader.samples), keep_constant=True)

    pieces = chunked(indices, DENSE_STEPS_IN_A_PIECE * reader.dense_step)
    status = np.concatenate(threads.map(judge, pieces))
    if not (keep.maf or keep.mac):
        status[status != OVER_GENO] = USABLE
    return status
