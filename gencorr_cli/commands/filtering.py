"""The steps that apply the filters of samples and prepare those of variants."""

from dataclasses import astuple, replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.feature_filter import (
    AlleleCounts,
    FeatureFilter,
    Inheritance,
    count_alleles,
    irregular_variants,
)
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.filters import drop_poorly_called, missing_shares, select_samples
from gencorr_cli.cohort.ledger import Ledger
from gencorr_cli.commands.services import Services
from gencorr_cli.inputs.source import Source
from gencorr_cli.notices import Notify
from gencorr_cli.options.data import FilterOptions


def find_inheritance(
    source: Source, variants: pl.DataFrame, candidates: Ints, filters: FilterOptions, notify: Notify
) -> Inheritance:
    inheritance = Inheritance.of(source, variants["CHROM"], filters.chr_set)
    if filters.geno is not None or filters.mind is not None:
        inheritance.notify_of_unknown_males(candidates, source.label, notify)
    return inheritance


def filter_samples(
    source: Source,
    candidates: Ints,
    inheritance: Inheritance,
    filters: FilterOptions,
    services: Services,
) -> Ledger:
    """Applies --keep, --remove and --mind."""
    ledger = select_samples(source.samples, filters, services.reading)
    if filters.mind is not None:
        everyone = FeatureReader.of(source, np.arange(source.samples.count), services.kernel)

        def count() -> list[np.ndarray]:
            shares = missing_shares(everyone, candidates, inheritance, services.threads)
            return [shares * len(candidates)]  # the scale on which work folders hold them

        (missing,) = services.workspace.shared("missing-calls", count)
        drop_poorly_called(ledger, missing / len(candidates), filters.mind)
    return ledger


def feature_filter(
    reader: FeatureReader,
    candidates: Ints,
    inheritance: Inheritance,
    filters: FilterOptions,
    services: Services,
) -> FeatureFilter:
    """--geno, --maf and --mac, for the reader's samples."""
    keep = FeatureFilter(filters.maf, filters.mac, filters.geno)
    if not (filters.maf or filters.mac) and filters.geno is None:
        return keep
    variants = irregular_variants(inheritance, candidates)
    if not len(variants):
        return keep

    def count() -> tuple[np.ndarray, ...]:
        return astuple(count_alleles(variants, inheritance, reader, services.threads))

    counts = AlleleCounts(*services.workspace.shared("allele-counts", count))
    return replace(keep, irregular=counts)
