"""About how much time and memory a large cohort's mixed model takes, before it is fitted."""

import time
from dataclasses import dataclass

import numpy as np

from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.threads import Threads
from gencorr_cli.nulls.iterative.kinship_products import (
    BLOCK,
    Genotypes,
    KinshipVariants,
    chunk_size,
)
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS
from gencorr_cli.nulls.iterative.variances import probe_count, probes_without_a_chromosome
from gencorr_cli.nulls.tester import WHOLE_GENOME

# How often a pass holds each vector: over the samples, over the variants, and in each thread.
SAMPLE_COPIES, VARIANT_COPIES, THREAD_COPIES = 10, 5, 1
# How many vectors over the samples a fit keeps for each trait, and a binary one for each covariate.
KEPT_A_TRAIT, KEPT_A_COVARIATE = 14, 5
# The steps that were usual among simulated siblings, and the rows that are solved.
VARIANCE_STEPS, RESIDUAL_STEPS, TEST_STEPS, BINARY_ROUNDS, USUAL_ROWS = 16, 10, 6, 6, 100
PROBED_VECTORS = 32


@dataclass(frozen=True)
class Workload:
    variants: int  # of the kinship
    kinships: int
    traits: int
    covariates: int
    own_models: bool  # whether each trait is fitted by itself
    binary: int

    def solver_need(self, reader: FeatureReader) -> Need:
        """Without any genotypes that are held."""
        samples = len(reader.samples)
        vectors = 8 * VECTORS_IN_A_PASS * (SAMPLE_COPIES * samples + VARIANT_COPIES * self.variants)
        chunk = chunk_size(reader) * reader.feature_bytes
        dense_block = 12 * BLOCK * samples
        partial_sums = 8 * VECTORS_IN_A_PASS * THREAD_COPIES * samples
        return Need(vectors, 2 * chunk + max(dense_block, partial_sums))

    def kept_bytes(self, samples: int) -> int:
        vectors = KEPT_A_TRAIT * self.traits + KEPT_A_COVARIATE * self.binary * (
            self.covariates + 1
        )
        return 8 * samples * self.kinships * vectors + 2 * 4 * BLOCK * self.variants

    def need(self, reader: FeatureReader) -> Need:
        return self.solver_need(reader).plus(self.kept_bytes(len(reader.samples)))

    def vector_passes(self, samples: int, trial_columns: int) -> int:
        """Of the fit. `trial_columns` are those that are solved for the calibration."""
        groups = self.traits if self.own_models else 1
        probes = probe_count(samples)
        whole = (self.traits + groups * probes) + self.binary * BINARY_ROUNDS * (1 + probes)
        without_one = self.traits + groups * probes_without_a_chromosome(samples)
        variances = VARIANCE_STEPS * (whole + (self.kinships - 1) * without_one)
        residuals = RESIDUAL_STEPS * self.kinships * (self.traits + self.binary * BINARY_ROUNDS)
        trials = TEST_STEPS * self.traits * (trial_columns + 2 * probes * self.own_models)
        return variances + residuals + trials + 2 * BLOCK

    def row_passes(self, columns: int) -> int:
        """Of solving the leading rows, each of so many columns."""
        return TEST_STEPS * self.traits * USUAL_ROWS * columns


def seconds_a_vector_pass(variants: KinshipVariants, threads: Threads) -> float:
    """From a pass over the first variants."""
    count = min(2 * threads.count * chunk_size(variants.reader), len(variants.indices))
    first = KinshipVariants(variants.reader, variants.indices[:count], variants.chromosomes[:count])
    vectors = np.ones((PROBED_VECTORS, len(variants.reader.samples)))
    began = time.perf_counter()
    Genotypes(first, threads).times(vectors, np.full(PROBED_VECTORS, WHOLE_GENOME))
    return (time.perf_counter() - began) / PROBED_VECTORS * len(variants.indices) / count
