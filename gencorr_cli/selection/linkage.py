"""Which variants share a locus: they are near each other, and their r2 is high."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.places import STEPS_PER_CENTIMORGAN
from gencorr_cli.errors import InputError
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.source import BASE_PAIRS, CENTIMORGANS, in_centimorgans
from gencorr_cli.options.analysis import ClumpOptions
from gencorr_cli.stats import tolerances

# Longer than any chromosome, so that chromosome and position make one sortable key.
CHROMOSOME_STRIDE = 1 << 42
BASES_PER_KB = 1000


def require_fitting_window(options: ClumpOptions, unit: str | None) -> None:
    """Refuse a window in a unit that the positions do not have, since it would do nothing."""
    defaults = ClumpOptions()
    if unit == CENTIMORGANS and options.clump_kb != defaults.clump_kb:
        raise InputError(
            "--clump-kb needs positions in base pairs, and these are in cM.",
            "Use --clump-cm. If the positions are megabases, add --position-unit mbp.",
        )
    if unit == BASE_PAIRS and options.clump_cm != defaults.clump_cm:
        raise InputError(
            "--clump-cm needs positions in cM, and these are in base pairs.",
            "Use --clump-kb. If the map has positions in cM, add --position-unit cm.",
        )


def window_reach(options: ClumpOptions, positions: pl.Series) -> int:
    """How far apart two nearby variants may be, in the steps of `genome_places`."""
    if in_centimorgans(positions):
        return round(options.clump_cm * STEPS_PER_CENTIMORGAN)
    return int(options.clump_kb * BASES_PER_KB)


class Linkage:
    """Among some variants, which are numbered here by their places in `variants`."""

    def __init__(
        self,
        variants: Ints,
        places: tuple[Ints, Ints],
        reach: int,
        least_r2: float,
        reader: FeatureReader,
        threads: Threads,
    ) -> None:
        """`places` are those variants' chromosomes and positions, -1 where unknown."""
        self._variants = variants
        self._chrom, self._position = places
        self._reader = reader
        self._threads = threads
        self._reach = reach
        self._least_r2 = least_r2 - tolerances.GUARD
        self._key = self._chrom * CHROMOSOME_STRIDE + self._position
        placed = np.flatnonzero(self._position >= 0)
        self._by_place = placed[np.argsort(self._key[placed], kind="stable")]
        self._sorted_keys = self._key[self._by_place]
        self._unplaced = np.flatnonzero(self._position < 0)

    def _nearby(self, lead: int) -> Ints:
        """A variant without a position may be anywhere on its chromosome, if it has one."""
        chrom = self._chrom[lead]
        lead_is_placed = self._position[lead] >= 0
        anywhere = self._unplaced if lead_is_placed else np.arange(len(self._variants))
        if chrom >= 0:
            anywhere = anywhere[(self._chrom[anywhere] == chrom) | (self._chrom[anywhere] < 0)]
        if not lead_is_placed:
            return anywhere
        window = self._key[lead] + np.array([-self._reach, self._reach + 1])
        start, stop = np.searchsorted(self._sorted_keys, window)
        return np.concatenate([self._by_place[start:stop], anywhere])

    def loci(self, leads: Ints, free: Mask) -> dict[int, Ints]:
        """For each lead, itself and the free variants in linkage with it."""
        reader = self._reader
        windows = [near[free[near]] for near in map(self._nearby, leads.tolist())]
        needed = np.unique(np.concatenate([leads, *windows]))
        lead_values = reader.standardized(self._variants[leads]) / (len(reader.samples) - 1)

        def linked_to_leads(part: Ints) -> Mask:
            correlations = lead_values @ reader.standardized(self._variants[part]).T
            return np.square(correlations) >= self._least_r2

        linked = np.hstack(self._threads.map(linked_to_leads, chunked(needed, reader.dense_step)))
        return {
            lead: np.union1d([lead], window[row[np.searchsorted(needed, window)]])
            for lead, window, row in zip(leads.tolist(), windows, linked, strict=True)
        }
