"""One row per locus, or per tuple of loci. Greedy, best first, as PLINK's --clump."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import polars as pl

from gencorr_cli.analysis.cohort import Cohort
from gencorr_cli.analysis.feature_reader import chunked
from gencorr_cli.analysis.session import Session
from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.stats import tolerances

LEADS_AT_ONCE = 64
# A spreadsheet cell holds 32,767 characters.
MOST_IDS = 500


def genome_places(variants: pl.DataFrame) -> tuple[Ints, Ints]:
    """A number for each variant's chromosome, and its position; -1 where unknown."""
    chrom = pl.when(~pl.col("CHROM").is_in(["0", ".", "", "NA"])).then("CHROM")
    position = pl.when(chrom.is_not_null() & (pl.col("POS") > 0)).then("POS")
    places = variants.select(chrom.rank("dense").cast(pl.Int64), position).fill_null(-1)
    return places["CHROM"].to_numpy(), places["POS"].to_numpy()


class _Linkage:
    """Finds which of some variants share a locus with a lead."""

    def __init__(self, variants: Ints, cohort: Cohort, session: Session) -> None:
        self._variants, self._reader, self._session = variants, cohort.reader, session
        self._chrom, self._position = genome_places(cohort.variants[variants])
        # One sorted key per placed variant, so that a window is a slice.
        self._key = self._chrom * (1 << 42) + self._position
        placed = np.flatnonzero(self._position >= 0)
        self._by_place = placed[np.argsort(self._key[placed], kind="stable")]
        self._sorted_keys = self._key[self._by_place]
        self._unplaced = np.flatnonzero(self._position < 0)

    def _nearby(self, lead: int) -> Ints:
        others, chrom = self._unplaced, self._chrom[lead]
        if self._position[lead] < 0:
            others = np.arange(len(self._variants))
        if chrom >= 0:
            others = others[(self._chrom[others] == chrom) | (self._chrom[others] < 0)]
        if self._position[lead] < 0:
            return others
        reach = int(self._session.settings.clump_kb * 1000)
        start, stop = np.searchsorted(
            self._sorted_keys, self._key[lead] + np.array([-reach, reach + 1])
        )
        return np.concatenate([self._by_place[start:stop], others])

    def neighbours(self, leads: Ints, free: Mask) -> dict[int, Ints]:
        """For each lead, itself and the free variants in linkage with it."""
        reader, limit = self._reader, self._session.settings.clump_r2 - tolerances.GUARD
        windows = [near[free[near]] for near in map(self._nearby, leads.tolist())]
        needed = np.unique(np.concatenate([leads, *windows]))
        values = reader.standardized(self._variants[leads]) / (len(reader.samples) - 1)

        def linked_to_leads(part: Ints) -> Mask:
            return np.square(values @ reader.standardized(self._variants[part]).T) >= limit

        linked = np.hstack(self._session.map(linked_to_leads, chunked(needed, reader.dense_step)))
        return {
            lead: np.union1d([lead], window[row[np.searchsorted(needed, window)]])
            for lead, window, row in zip(leads.tolist(), windows, linked, strict=True)
        }


@dataclass(frozen=True)
class Clumps:
    leads: Ints  # rows of the ranked list
    others: list[Ints]  # the rows that each stands for, best first

    def columns(self, members: Ints, ids: pl.Series) -> dict[str, pl.Series]:
        names = []
        for rows in self.others:
            shown = zip(*(ids.gather(column) for column in members[rows[:MOST_IDS]].T), strict=True)
            text = ",".join("*".join(member) for member in shown)
            names.append(text + ",..." * (len(rows) > MOST_IDS) if len(rows) else None)
        return {
            "CLUMP_SIZE": pl.Series([len(rows) + 1 for rows in self.others], dtype=pl.Int64),
            "CLUMP_IDS": pl.Series(names, dtype=pl.String),
        }


def clump(members: Ints, most: int | None, cohort: Cohort, session: Session) -> Clumps:
    """`members` is the ranked rows x their variants. Stops at `most` clumps."""
    count, order = members.shape
    variants, local = np.unique(members.ravel(), return_inverse=True)
    local = local.reshape(members.shape)
    linkage = _Linkage(variants, cohort, session)
    by_variant = np.argsort(local.ravel(), kind="stable")
    starts = np.searchsorted(local.ravel()[by_variant], np.arange(len(variants) + 1))
    free_rows, free_variants = np.ones(count, bool), np.ones(len(variants), bool)
    at_once = max(order, min(LEADS_AT_ONCE, 4 * cohort.reader.dense_step))
    known: dict[int, Ints] = {}
    leads: list[int] = []
    others = []
    with session.timed("clump"), session.observer.progress("Clumping", count) as advance:
        for row in range(count):
            if len(leads) == most:
                break
            if not free_rows[row]:
                continue
            if not known.keys() >= set(local[row].tolist()):
                coming = local[row : row + 4096][free_rows[row : row + 4096]].ravel().tolist()
                fresh = [variant for variant in dict.fromkeys(coming) if variant not in known]
                known |= linkage.neighbours(np.array(fresh[:at_once]), free_variants)
            loci = [known[variant] for variant in local[row].tolist()]
            if order == 1:
                near = np.sort(by_variant[loci[0]])
                free_variants[known.pop(int(local[row, 0]))] = False
            else:
                smallest = min(loci, key=lambda locus: (starts[locus + 1] - starts[locus]).sum())
                near = np.unique(
                    np.concatenate([by_variant[starts[v] : starts[v + 1]] for v in smallest])
                    // order
                )
                inside = np.array([np.isin(local[near], locus) for locus in loci])
                matches = [
                    inside[range(order), :, turn].all(axis=0) for turn in permutations(range(order))
                ]
                near = near[np.any(matches, axis=0)]
            near = near[free_rows[near]]
            free_rows[near] = False
            leads.append(row)
            others.append(near[near != row])
            advance(len(near), False)
    return Clumps(np.array(leads, np.int64), others)
