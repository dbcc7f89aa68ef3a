"""`convert`: saves any input in a format that is quick to read."""

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.feature_filter import OVER_GENO, USABLE, FeatureFilter, count_dropped
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.filters import select_variants
from gencorr_cli.cohort.ledger import require_features
from gencorr_cli.cohort.phenotypes import open_source
from gencorr_cli.commands import filtering
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import Source
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.genotype_files import DENSE_STEPS_IN_A_PIECE, save_features


def convert(settings: Settings, services: Services, prefix: str) -> Summary:
    with services.log.step("Reading"):
        source = open_source(settings.inputs, services.reading)
    variants, candidates = select_variants(source, settings.filters, services.reading)
    filters, chosen = settings.filters, candidates.indices
    inheritance = filtering.find_inheritance(source, variants, chosen, filters, services.log.notify)
    ledger = filtering.filter_samples(source, chosen, inheritance, filters, services)
    if not ledger.kept.any():
        raise InputError(f"The filters leave no sample of {source.label}.", "Loosen them.")
    reader = FeatureReader.of(source, ledger.indices, services.kernel)

    keep = filtering.feature_filter(reader, chosen, inheritance, filters, services)
    status = _judge(reader, chosen, keep, services.threads)
    counts = candidates.counts(count_dropped(status))
    require_features(counts, 1, source.label)
    indices = chosen[status == USABLE]

    samples = named_samples(source, ledger.indices, services.log.notify)
    kept = variants.drop("GIVEN")[indices]
    with services.log.step("Writing"):
        written = save_features(prefix, reader, samples, kept, indices, services.workspace.scratch)
    return {"samples": ledger.counts(), "features": counts, "written": [str(x) for x in written]}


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


def named_samples(source: Source, chosen: Ints, notify: Notify) -> Samples:
    iid, fid, sex = source.samples.iid, source.samples.fid, source.samples.sex
    if not iid:
        notify(
            Code.NAMES_MADE_UP,
            f"{source.label} has no sample IDs, so the samples are numbered from 1.",
        )
        return Samples(len(chosen), [str(sample + 1) for sample in chosen])
    families = [fid[sample] for sample in chosen] if fid else None
    sexes = [sex[sample] for sample in chosen] if sex else None
    return Samples(len(chosen), [iid[sample] for sample in chosen], families, sexes)
