"""The kinship of the analysed samples, made from genotypes."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import Kind, chromosome_keys, chromosome_kinds
from gencorr_cli.cohort.feature_filter import USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader, Reordered, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.features import Features
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code, Notify

LOWEST_MAF = 0.01
COMMON = FeatureFilter(maf=LOWEST_MAF)
NOT_INHERITED_ALIKE = (Kind.X, Kind.Y, Kind.MT)
VARIANTS_AT_ONCE = 512
# Fewer variants than the first are too few; fewer than the second, unless they span a genome.
FEWEST_VARIANTS, FEW_VARIANTS, GENOME_CHROMOSOMES = 50, 200, 10
BAND_ROWS = 192


@dataclass(frozen=True)
class KinshipPool:
    """The genotypes that a kinship may be made from."""

    label: str
    reader: FeatureReader
    variants: pl.DataFrame
    listed: Ints  # those that --kinship-variants leaves, on any chromosome
    order: Ints  # each analysed sample's place among the reader's samples
    chr_set: int | None = None
    keep: FeatureFilter = COMMON

    def reader_in_order(self) -> FeatureReader:
        """With the samples in the order of the analysed ones."""
        reader, count = self.reader, len(self.order)
        if np.array_equal(self.order, np.arange(count)):
            return reader
        matrix = Reordered(reader.matrix, reader.samples[self.order], reader.kernel)
        return replace(reader, matrix=matrix, total=count, samples=np.arange(count))

    def passing(self, indices: Ints, keep: FeatureFilter, threads: Threads) -> Ints:
        def of_chunk(chunk: Ints) -> Ints:
            features = self.reader.features(chunk)
            status = keep.status(chunk, features.moments, features.samples)
            return np.asarray(chunk[status == USABLE])

        passed = threads.map(of_chunk, chunked(indices, VARIANTS_AT_ONCE))
        return np.concatenate([indices[:0], *passed])

    def usable(self, threads: Threads) -> Ints:
        """The variants of the kinship."""
        kinds = chromosome_kinds(self.variants["CHROM"], self.chr_set)[self.listed]
        variants = self.passing(
            self.listed[~np.isin(kinds, NOT_INHERITED_ALIKE)], self.keep, threads
        )
        if not len(variants):
            raise InputError(
                f"{self.label} has no variant for a kinship: none outside X, Y and MT has a minor "
                f"allele frequency of {LOWEST_MAF} or more.",
                f"Give the whole genome with {mention('kinship_genotypes')}, or a matrix with "
                f"{mention('kinship', 'FILE')}.",
            )
        return variants

    def chromosomes(self, indices: Ints) -> pl.Series:
        """In one spelling, and null where there is none."""
        return chromosome_keys(self.variants["CHROM"]).gather(indices)


def products_need(reader: FeatureReader, matrices: float, matrices_per_thread: float = 0) -> Need:
    """For so many matrices of samples x samples, and the variants on their way into one."""
    matrix_bytes = 8 * len(reader.samples) ** 2
    chunk_bytes = VARIANTS_AT_ONCE * (8 * len(reader.samples) + reader.feature_bytes)
    per_thread = matrices_per_thread * matrix_bytes + 3 * chunk_bytes
    return Need(matrices * matrix_bytes + chunk_bytes, per_thread)


def _without_copies(features: Features) -> Floats:
    """Linked variants are often exact copies, of which one can stand for all, scaled up."""
    if features.calls is None:
        return features.dense()
    rows = features.calls.view(f"V{features.calls.shape[1]}").ravel()
    _, firsts, copies = np.unique(rows, return_index=True, return_counts=True)
    return np.asarray(features.dense(firsts) * np.sqrt(copies)[:, None])


def summed_products(pool: KinshipPool, variants: Ints, threads: Threads, log: RunLog) -> Floats:
    """Z Z' over these variants. Each is standardized, and a missing call counts as its mean."""
    samples = len(pool.order)
    in_order = np.array_equal(pool.order, np.arange(samples))
    total = np.zeros((samples, samples))
    # The threads share out bands of the lower triangle, the widest first.
    bands = [slice(start, start + BAND_ROWS) for start in reversed(range(0, samples, BAND_ROWS))]

    def standardized(chunk: Ints) -> tuple[Floats, int]:
        values = _without_copies(pool.reader.features(chunk))
        return np.ascontiguousarray(values if in_order else values[:, pool.order]), len(chunk)

    def add_band(values: Floats, rows: slice) -> None:
        band = values[:, rows]
        total[rows, : rows.start] += band.T @ values[:, : rows.start]
        total[rows, rows] += band.T @ band

    with log.progress("Kinship", len(variants)) as advance:
        for values, count in threads.each(standardized, chunked(variants, VARIANTS_AT_ONCE)):
            threads.map(partial(add_band, values), bands)
            advance(count, False)
    for rows in bands:
        total[rows, rows.stop :] = total[rows.stop :, rows].T
    return total


def warn_unless_whole_genome(chromosomes: pl.Series, label: str, notify: Notify) -> None:
    """`chromosomes` are those of the kinship's variants."""
    count = len(chromosomes)
    spanned = chromosomes.drop_nulls().n_unique()
    on_one = spanned == 1 and not chromosomes.has_nulls()
    too_few = count < (FEWEST_VARIANTS if spanned >= GENOME_CHROMOSOMES else FEW_VARIANTS)
    if on_one or too_few:
        where = f", all on chromosome {chromosomes[0]}" if on_one else ""
        notify(
            Code.PARTIAL_KINSHIP,
            f"The kinship rests on {counted(count, 'variant')} of {label}{where}, but it needs the "
            "whole genome. Make it once from all chromosomes with gencorr kinship, and give that "
            f"file to {mention('kinship')}.",
        )


def require_genotypes(pool: KinshipPool) -> None:
    if not (pool.reader.coding.genotypes or pool.reader.coding.packed):
        raise InputError(
            f"A kinship is made from genotypes, and {pool.label} holds other values.",
            f"Give genotypes with {mention('kinship_genotypes')}, or a matrix with "
            f"{mention('kinship', 'FILE')}.",
        )
