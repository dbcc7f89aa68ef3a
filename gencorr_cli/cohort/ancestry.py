"""The genome's leading components without a row's own chromosomes, from a sample of its variants.

Components that held those chromosomes would stand for the row's members, and explain a true pair.
"""

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import chromosome_kinds
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.cohort.neighbourhoods import LINKED_R2
from gencorr_cli.cohort.relatedness import NOT_INHERITED_ALIKE, KinshipPool
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.threads import Threads
from gencorr_cli.stats.design import standardize

COMPONENTS, SPARE_COMPONENTS, SAMPLES_A_COMPONENT = 4, 4, 50
MOST_VARIANTS, FEWEST_SAMPLED, HELD_CELLS = 2000, 128, 16_000_000
FEWEST_VARIANTS = 20
# Components that stand out, as those of ancestry do, settle in so many steps.
FIRST_STEPS, STEPS = 20, 6


def sample_size(samples: int) -> int:
    return min(max(HELD_CELLS // samples, FEWEST_SAMPLED), MOST_VARIANTS)


def ancestry_need(samples: int, variants: int) -> Need:
    count = min(sample_size(samples), variants)
    return Need(4 * count * (samples + count))


class Ancestry:
    def __init__(self, pool: KinshipPool, rng: "np.random.Generator", threads: Threads) -> None:
        reader = pool.reader_in_order()
        samples = len(reader.samples)
        kinds = chromosome_kinds(pool.variants["CHROM"], pool.chr_set)[pool.listed]
        autosomal = pool.listed[~np.isin(kinds, NOT_INHERITED_ALIKE)]
        drawn = rng.choice(autosomal, min(sample_size(samples), len(autosomal)), replace=False)
        variants = pool.passing(np.sort(drawn), pool.keep, threads)
        self._chromosomes = pool.chromosomes(variants)
        self._values = np.empty((len(variants), samples), np.float32)
        for places in chunked(np.arange(len(variants)), reader.dense_step):
            self._values[places] = reader.standardized(variants[places])
        self._products = self._values @ self._values.T
        self._count = int(np.clip(samples // SAMPLES_A_COMPONENT, 1, COMPONENTS))
        start = rng.standard_normal((len(variants), COMPONENTS + SPARE_COMPONENTS))
        self._start = self._leading(start, np.ones(len(variants), bool), FIRST_STEPS)

    def _leading(self, loadings: Floats, used: Mask, steps: int) -> Floats:
        """Variants x components, by subspace iteration."""
        for _ in range(steps if used.any() else 0):
            image = self._products @ (loadings * used[:, None]).astype(np.float32)
            loadings = np.linalg.svd(image * used[:, None], full_matrices=False).U.astype(
                np.float64
            )
        return loadings

    def elsewhere(self, chromosomes: list[str | None], members: Floats) -> Ints:
        """The sampled variants that are on none of these chromosomes, and linked to no member."""
        known = [name for name in chromosomes if name is not None]
        is_apart = ~self._chromosomes.is_in(known).fill_null(False).to_numpy()
        if len(known) < len(chromosomes) or self._chromosomes.has_nulls():
            correlations = self._values @ members.T.astype(np.float32) / members.shape[1]
            is_apart &= (np.square(correlations) < LINKED_R2).all(axis=1)
        return np.flatnonzero(is_apart)

    def components(self, variants: Ints) -> Floats | None:
        """Samples x components of those from `elsewhere`, standardized. None for too few."""
        if len(variants) < FEWEST_VARIANTS:
            return None
        used = np.isin(np.arange(len(self._values)), variants)
        loadings = self._leading(self._start, used, STEPS)[:, : self._count]
        return standardize((loadings.T.astype(np.float32) @ self._values).T.astype(np.float64))
