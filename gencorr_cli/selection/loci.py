"""Gathers the variants of one signal into a locus, led by the one with the smallest P."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.places import genome_places
from gencorr_cli.kernels.products import SampleVectors

# On one chromosome, variants with this r2 share a locus however far apart they are.
SAME_LOCUS_R2 = 0.2
# Within this share of the reach they do so too, however unlinked.
SAME_PLACE = 0.1


def linkage_with(lead: int, others: Ints, reader: FeatureReader) -> Floats:
    """The r2 of each of `others`."""
    vector = SampleVectors(reader.standardized(np.array([lead])).T, reader.kernel)
    parts = chunked(others, reader.totals_step)
    sums = [vector.products(reader.features(part))[:, 0] for part in parts]
    correlations = np.concatenate([np.empty(0), *sums]) / (len(reader.samples) - 1)
    return np.asarray(np.minimum(np.square(correlations), 1))


@dataclass
class LocusFinder:
    """Among `candidates`, which come best first. `level` is on the scale of their `log10p`."""

    candidates: Ints
    log10p: Floats
    level: float
    variants: pl.DataFrame
    reader: FeatureReader
    reach: int  # within which two variants are near, in the steps of `genome_places`

    def __post_init__(self) -> None:
        self._chrom, self._position = genome_places(self.variants[self.candidates])

    def _followers(self, lead: int, free: Mask) -> Ints:
        """Those that are linked to the lead, or are near it and not significant beside it."""
        chrom, position, log10p = self._chrom, self._position, self.log10p
        may_be_linked = free & ((chrom == chrom[lead]) | (chrom < 0) | (chrom[lead] < 0))
        is_near = may_be_linked & (position >= 0) & (position[lead] >= 0)
        distances = np.abs(position - position[lead])
        is_near &= distances <= self.reach
        follows = is_near & ((log10p < self.level) | (distances < SAME_PLACE * self.reach))
        rest = np.flatnonzero(may_be_linked & ~follows)
        rest = rest[np.argsort(self.candidates[rest])]
        r2 = linkage_with(int(self.candidates[lead]), self.candidates[rest], self.reader)
        # Far out, -log10 P grows as the square of z, and linkage passes on r times the lead's z.
        beside_lead = np.square(np.sqrt(log10p[rest]) - np.sqrt(r2 * log10p[lead]))
        is_explained = is_near[rest] & (beside_lead < self.level * (1 - r2))
        follows[rest] = (r2 >= SAME_LOCUS_R2) | is_explained
        return np.flatnonzero(follows)

    def loci(self, fewest: int, most: int) -> list[Ints]:
        """As places among the candidates, each with its lead first. Only `fewest` may be weak."""
        free = np.ones(len(self.candidates), bool)
        found: list[Ints] = []
        while free.any() and len(found) < most:
            lead = int(free.argmax())
            if self.log10p[lead] < self.level and len(found) >= fewest:
                break
            free[lead] = False
            followers = self._followers(lead, free)
            free[followers] = False
            found.append(np.concatenate([[lead], followers]))
        return found
