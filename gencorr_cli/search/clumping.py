"""Which variants share a locus, and one row for each locus or tuple of loci."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import STEPS_PER_CENTIMORGAN, genome_places
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Columns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.source import BASE_PAIRS, CENTIMORGANS, in_centimorgans
from gencorr_cli.kernels.products import SampleVectors
from gencorr_cli.messages import mention
from gencorr_cli.options.analysis import ClumpOptions
from gencorr_cli.stats import tolerances

# Longer than any chromosome, so that chromosome and position make one sortable key.
CHROMOSOME_STRIDE = 1 << 42
BASES_PER_KB = 1000

LEADS_AT_ONCE = 64
ROWS_LOOKED_AHEAD = 4096
# A spreadsheet cell holds 32,767 characters.
MOST_IDS = 500

# On one chromosome, variants with this r2 share a locus however far apart they are.
SAME_LOCUS_R2 = 0.2
SHOULDER_R2 = 0.02
# Within this share of the reach they do so too, however unlinked.
SAME_PLACE = 0.1


def require_fitting_window(options: ClumpOptions, unit: str | None) -> None:
    """Refuse a window in a unit that the positions do not have, since it would do nothing."""
    defaults = ClumpOptions()
    if unit == CENTIMORGANS and options.clump_kb != defaults.clump_kb:
        raise InputError(
            f"{mention('clump_kb')} needs positions in base pairs, and these are in cM.",
            f"Use {mention('clump_cm')}. If the positions are megabases, add "
            f"{mention('position_unit', 'mbp')}.",
        )
    if unit == BASE_PAIRS and options.clump_cm != defaults.clump_cm:
        raise InputError(
            f"{mention('clump_cm')} needs positions in cM, and these are in base pairs.",
            f"Use {mention('clump_kb')}. If the map has positions in cM, add "
            f"{mention('position_unit', 'cm')}.",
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


@dataclass(frozen=True)
class Clumps:
    leads: Ints  # rows of the ranked list
    others: list[Ints]  # the rows that each stands for, best first

    def columns(self, members: Ints, ids: pl.Series) -> Columns:
        sizes = [len(rows) + 1 for rows in self.others]
        names = [_listing(members[rows], ids) for rows in self.others]
        return {
            "CLUMP_SIZE": pl.Series(sizes, dtype=pl.Int64),
            "CLUMP_IDS": pl.Series(names, dtype=pl.String),
        }


def _listing(members: Ints, ids: pl.Series) -> str | None:
    shown = zip(*(ids.gather(column) for column in members[:MOST_IDS].T), strict=True)
    names = ["*".join(row) for row in shown]
    if len(members) > MOST_IDS:
        names.append("...")
    return ",".join(names) or None


class _RankedRows:
    """The rows of a ranked list, looked up by the variants in them."""

    def __init__(self, members: Ints) -> None:
        self.variants, numbered = np.unique(members.ravel(), return_inverse=True)
        self.members = numbered.reshape(members.shape)  # as places in `variants`
        self._cells = np.argsort(numbered, kind="stable")
        self._starts = np.searchsorted(numbered[self._cells], np.arange(len(self.variants) + 1))

    def within(self, loci: list[Ints]) -> Ints:
        """The rows that have one member in each locus, ascending."""
        order = len(loci)
        if order == 1:
            return np.sort(self._cells[loci[0]])
        starts = self._starts
        rarest = min(loci, key=lambda locus: (starts[locus + 1] - starts[locus]).sum())
        cells = np.concatenate([self._cells[starts[each] : starts[each + 1]] for each in rarest])
        rows = np.unique(cells // order)
        inside = np.array([np.isin(self.members[rows], locus) for locus in loci])
        matches = [inside[range(order), :, turn].all(axis=0) for turn in permutations(range(order))]
        return np.asarray(rows[np.any(matches, axis=0)])


@dataclass(frozen=True)
class Clumper:
    options: ClumpOptions
    variants: pl.DataFrame
    reader: FeatureReader
    threads: Threads
    log: RunLog

    def clump(self, members: Ints, most: int | None) -> Clumps:
        """`members` is the ranked rows x their variants. Stops at `most` clumps."""
        count, order = members.shape
        rows = _RankedRows(members)
        places = genome_places(self.variants[rows.variants])
        reach = window_reach(self.options, self.variants["POS"])
        least_r2 = self.options.clump_r2
        linkage = Linkage(rows.variants, places, reach, least_r2, self.reader, self.threads)
        at_once = max(order, min(LEADS_AT_ONCE, 4 * self.reader.dense_step))
        free_rows = np.ones(count, bool)
        free_variants = np.ones(len(rows.variants), bool)
        loci: dict[int, Ints] = {}
        leads: list[int] = []
        others = []
        with self.log.timed("clump"), self.log.progress("Clumping", count) as advance:
            for row in range(count):
                if len(leads) == most:
                    break
                if not free_rows[row]:
                    continue
                own = rows.members[row].tolist()
                if not loci.keys() >= set(own):
                    ahead = slice(row, row + ROWS_LOOKED_AHEAD)
                    coming = rows.members[ahead][free_rows[ahead]].ravel().tolist()
                    unknown = [each for each in dict.fromkeys(coming) if each not in loci]
                    loci |= linkage.loci(np.array(unknown[:at_once]), free_variants)
                near = rows.within([loci[variant] for variant in own])
                if order == 1:
                    # A variant is in one row, so it cannot be wanted again. A tuple's member can.
                    free_variants[loci.pop(own[0])] = False
                near = near[free_rows[near]]
                free_rows[near] = False
                leads.append(row)
                others.append(near[near != row])
                advance(len(near), False)
        return Clumps(np.array(leads, np.int64), others)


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
        """Those that are closely linked to the lead, or are not significant beside it."""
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
        # A strong locus has significant shoulders, which in a cross lie far beyond what is near.
        is_shoulder = (r2 >= SHOULDER_R2) & (log10p[rest] >= self.level)
        is_shoulder &= (position[rest] >= 0) & (position[lead] >= 0)
        is_explained = (is_near[rest] | is_shoulder) & (beside_lead < self.level * (1 - r2))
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
