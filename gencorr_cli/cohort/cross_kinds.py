"""Which kind of cross the genotypes are, and whether their calls follow its map."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.options.data import CrossKind
from gencorr_cli.stats.inheritance_chain import Chain

STATED_KINDS = {kind.value: kind for kind in CrossKind} | {"haploid": CrossKind.DOUBLED_HAPLOIDS}
INBRED = CrossKind.DOUBLED_HAPLOIDS, CrossKind.BY_SELFING, CrossKind.BY_SIB_MATING
# A chain's gain and saturation, by Haldane and Waddington: on an autosome, and on X.
INBREEDING = {
    CrossKind.BY_SELFING: ((2, 2), (2, 2)),
    CrossKind.BY_SIB_MATING: ((4, 6), (8 / 3, 4)),
}
# A genotype with a smaller share of the calls is an error, or in lines what inbreeding has left.
STRAY_SHARE, STRAY_HETEROZYGOTES = 0.02, 0.15
INTERCROSS_HETEROZYGOTES = 0.35, 0.65
# The usual marker's frequency lies this close to that of all, beside what chance allows.
USUAL_DISTORTION = 0.06
# For judging a map, which in real files also places markers wrongly.
STRAY_CROSSOVERS, MOST_EXCESS, MOST_STRAY_CROSSOVERS = 0.005, 2, 0.05

Basis = Literal["option", "file", "calls"]


@dataclass(frozen=True)
class Markers:
    """Some autosomal markers, one chromosome after another and in the order of the map."""

    copies: Floats  # markers x samples, with NaN for a missing call
    distances: Floats  # in cM from each to the next; NaN between chromosomes

    @property
    def shares(self) -> Floats:
        """Of 0, 1 and 2 copies."""
        counts = np.array([np.count_nonzero(self.copies == copies) for copies in range(3)])
        return np.asarray(counts / max(counts.sum(), 1))

    def crossovers(self, chain: Chain) -> tuple[Floats, Floats, Floats]:
        """For each interval: how many strands were seen, those that cross over, and the chance."""
        usable = np.where(np.isin(self.copies, chain.copies), self.copies, np.nan)
        steps = np.abs(np.diff(usable, axis=0))[~np.isnan(self.distances)] / np.ptp(chain.copies)
        chances = chain.recombination(self.distances[~np.isnan(self.distances)])
        return np.isfinite(steps).sum(axis=1), np.nansum(steps, axis=1), chances

    def have_two_parents(self) -> bool:
        """Then every marker has about the same frequency."""
        called = np.isfinite(self.copies).sum(axis=1)
        if not called.any():
            return False
        frequencies = np.nanmean(self.copies[called > 0], axis=1) / 2
        middle = np.median(frequencies)
        by_chance = 0.5 / np.sqrt(np.median(called[called > 0]))
        is_balanced = min(abs(middle - x) for x in (0.25, 0.5, 0.75)) < 2 * USUAL_DISTORTION
        return bool(
            is_balanced and np.median(np.abs(frequencies - middle)) < USUAL_DISTORTION + by_chance
        )


def two_commonest(shares: Floats) -> tuple[int, ...]:
    return tuple(sorted(np.argsort(-shares, kind="stable")[:2].tolist()))


@dataclass(frozen=True)
class Cross:
    kind: CrossKind
    basis: Basis
    copies: tuple[int, ...]  # of its genotypes on an autosome

    @classmethod
    def of(cls, kind: CrossKind, basis: Basis, markers: Markers) -> "Cross":
        is_intercross = kind is CrossKind.INTERCROSS
        return cls(kind, basis, (0, 1, 2) if is_intercross else two_commonest(markers.shares))

    def _chain(self, copies: tuple[int, ...], is_x: bool) -> Chain:
        return (
            Chain(copies, *INBREEDING[self.kind][is_x])
            if self.kind in INBREEDING
            else Chain(copies)
        )

    @property
    def chain(self) -> Chain:
        return self._chain(self.copies, is_x=False)

    def chain_on_x(self, seen: Ints) -> Chain:
        """For one sex and direction, which has two genotypes however a file writes them."""
        counts = np.bincount(seen.ravel(), minlength=3)[:3]
        shares = counts / max(int(counts.sum()), 1)
        if self.kind in INBRED or np.count_nonzero(shares) < 2:
            return self._chain(self.copies, is_x=True)
        is_mixed = shares.min() > STRAY_SHARE  # no file tells the sexes apart
        return self._chain((0, 1, 2) if is_mixed else two_commonest(shares), is_x=True)

    def allows(self, markers: Markers) -> bool:
        """Whether all but stray calls are genotypes that it has."""
        return bool(np.delete(markers.shares, self.copies).sum() <= STRAY_HETEROZYGOTES)

    def log_likelihood(self, markers: Markers) -> float:
        seen, crossed, chances = markers.crossovers(self.chain)
        chances = chances * (1 - 2 * STRAY_CROSSOVERS) + STRAY_CROSSOVERS
        return float(crossed @ np.log(chances) + (seen - crossed) @ np.log1p(-chances))

    def misfit(self, markers: Markers) -> str:
        """Why the calls do not follow the map, if they do not."""
        seen, crossed, chances = markers.crossovers(self.chain)
        found, expected = crossed.sum() / max(seen.sum(), 1), seen @ chances / max(seen.sum(), 1)
        if found <= MOST_EXCESS * expected + MOST_STRAY_CROSSOVERS:
            return ""
        return (
            f"neighbouring markers differ in {found:.0%} of the calls, and the map expects "
            f"{expected:.0%}"
        )


def inferred_cross(markers: Markers) -> Cross | None:
    """Inbred lines are told apart by how often they cross over. None if no kind fits."""
    if not markers.have_two_parents():
        return None
    none, one, two = markers.shares
    if min(none, two) < max(STRAY_SHARE, min(one, max(none, two)) * STRAY_HETEROZYGOTES):
        return Cross.of(CrossKind.BACKCROSS, "calls", markers)
    if one < STRAY_HETEROZYGOTES:
        lines = (Cross.of(kind, "calls", markers) for kind in INBRED)
        return max(lines, key=lambda cross: cross.log_likelihood(markers))
    lowest, highest = INTERCROSS_HETEROZYGOTES
    return Cross.of(CrossKind.INTERCROSS, "calls", markers) if lowest < one < highest else None
