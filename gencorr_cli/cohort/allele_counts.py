"""Counts calls and alleles as PLINK 2 does, where one diploid value for each sample misleads:
on X, Y and MT, in haploids, and in records with several ALT alleles."""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import Kind
from gencorr_cli.cohort.feature_filter import AlleleCounts
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.inheritance import Inheritance
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.samples import DIPLOID


def irregular_variants(inheritance: Inheritance, candidates: Ints) -> Ints:
    """The candidates that need counting here, with the other alleles of their records."""
    kinds = [kind for kind in Kind if (inheritance.ploidies(kind) != DIPLOID).any()]
    irregular = np.isin(inheritance.kinds, kinds) | inheritance.further_alleles
    irregular[:-1] |= inheritance.further_alleles[1:]
    variants = np.flatnonzero(irregular)
    records = inheritance.records
    return variants[np.isin(records[variants], records[candidates], kind="table")]


def _totals(reader: FeatureReader, variants: Ints, threads: Threads) -> Floats:
    """Two rows: each variant's calls, and its copies of A1."""
    return np.hstack(threads.map(reader.totals, chunked(variants, reader.totals_step)))


def _count_kind(
    kind: Kind, variants: Ints, inheritance: Inheritance, reader: FeatureReader, threads: Threads
) -> Floats:
    """Three rows: the share of missing calls, the alleles that were seen, and those that are A1."""
    ploidies = inheritance.ploidies(kind)[reader.samples]
    calls, alleles, a1_alleles = np.zeros((3, len(variants)))
    for ploidy in np.unique(ploidies[ploidies > 0]).tolist():
        carriers = replace(reader, samples=reader.samples[ploidies == ploidy])
        present, copies = _totals(carriers, variants, threads)
        calls += present
        alleles += ploidy * present
        a1_alleles += ploidy * copies / DIPLOID
    expected = inheritance.should_have_calls(kind)[reader.samples].sum()
    missing_share = 1 - calls / expected if expected else np.zeros(len(variants))
    return np.array([missing_share, alleles, a1_alleles])


def _minor_alleles(records: Ints, alleles: Floats, a1_alleles: Floats) -> Floats:
    """For each variant, the alleles of its record that are not the commonest one."""
    _, starts, record_of = np.unique(records, return_index=True, return_inverse=True)
    all_alts = np.add.reduceat(a1_alleles, starts)[record_of]
    commonest_alt = np.maximum.reduceat(a1_alleles, starts)[record_of]
    return np.minimum(all_alts, alleles - commonest_alt)


def count_alleles(
    variants: Ints, inheritance: Inheritance, reader: FeatureReader, threads: Threads
) -> AlleleCounts:
    """Counts the irregular `variants` in the reader's samples."""
    kinds = inheritance.kinds[variants]
    counted = np.empty((3, len(variants)))
    for kind in map(Kind, np.unique(kinds).tolist()):
        chosen = kinds == kind
        counted[:, chosen] = _count_kind(kind, variants[chosen], inheritance, reader, threads)
    missing_share, alleles, a1_alleles = counted
    minor = _minor_alleles(inheritance.records[variants], alleles, a1_alleles)
    return AlleleCounts(variants, missing_share, alleles, minor)
