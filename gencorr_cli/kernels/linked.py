"""Prepares the scan of linked variants, and says when it pays. The sizes are those of c/links.h."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.kernels.target import Target

if TYPE_CHECKING:
    from gencorr_cli.kernels import _native

TILE, LANES, MOMENT_LANES, MOST_LEVELS = 64, 8, 4, 63
MOST_COLUMNS = 252
LARGEST_SUM = 2**31 - 1
# Finer levels place a missing call better, and leave fewer bits for the traits. The two errors
# are least together where the cube of the levels, times the samples, is about this.
LEVELS_BALANCE = 7e7
# A strip's sums share the first-level cache with the changes that stream through it.
STRIP_BYTES, NARROWEST_STRIP = 24 << 10, 128

# Beyond this share of changed calls, a panel would outgrow the memory that was planned for it.
MOST_CHANGED = 0.25
# Measured in cycles: for each vector of a pair's sums, and for each sample's list in a strip.
CHANGE_CYCLES, PAIR_CYCLES, LIST_CYCLES = 1.6, 6, 25
# Where rounding can move a score by more than this share of a good one, too much is scored again.
MOST_SLACK = 0.25
GOOD_SCORE = 6  # standard errors
USUAL_SPAN = 3  # of a standardized variant


@dataclass(frozen=True)
class Rounded:
    """A target's columns as integers, so fine that the longest sum just fits 32 bits."""

    levels: int
    lanes: int
    strip: int
    step: float
    errors: tuple[float, float]  # the longest in a sample's traits, and in its covariates
    columns: np.ndarray
    sizes: Floats

    @property
    def arguments(self) -> "_native.RoundedGroup":
        return {
            "levels": self.levels,
            "lanes": self.lanes,
            "strip": self.strip,
            "step": self.step,
            "trait_error": self.errors[0],
            "covariate_error": self.errors[1],
            "columns": self.columns,
            "sizes": self.sizes,
        }


def lanes_of(target: Target) -> int:
    needed = target.basis.shape[1] + MOMENT_LANES * target.joint
    return int(-(-needed // LANES) * LANES)


def strip_of(target: Target) -> int:
    return max(STRIP_BYTES // (4 * lanes_of(target)) // TILE * TILE, NARROWEST_STRIP)


def _lengths(columns: Floats, traits: int) -> list[Floats]:
    """Of each sample's traits, and of its covariates."""
    return [np.linalg.norm(group, axis=1) for group in np.hsplit(columns, [traits])]


def round_target(target: Target) -> Rounded:
    basis = target.basis
    samples, count = basis.shape
    levels = 1
    if not target.complete_calls:
        levels = int(np.clip((LEVELS_BALANCE / samples) ** (1 / 3), 1, MOST_LEVELS))
    # Rounding adds at most a half for each sample.
    room = LARGEST_SUM // levels**2 - samples
    step = max(float(np.abs(basis).sum(axis=0).max()), 1) / room
    columns = np.zeros((samples, lanes_of(target)), np.int32)
    columns[:, :count] = np.rint(basis / step)
    if target.joint:
        columns[:, -MOMENT_LANES:] = 1
    of_traits, of_covariates = _lengths(columns[:, :count] * step - basis, target.traits)
    errors = float(of_traits.max()), float(of_covariates.max())
    sizes = np.maximum(np.maximum(*_lengths(basis, target.traits)), 1)
    return Rounded(levels, lanes_of(target), strip_of(target), step, errors, columns, sizes)


def pays(rounded: Rounded, changed: float, missing: float, dense_cycles: float) -> bool:
    """For a panel with these shares of changed and of missing calls, against the cost of a pair."""
    samples = len(rounded.sizes)
    gaps = missing * rounded.sizes.sum() * USUAL_SPAN / rounded.levels
    slack = (gaps + samples * rounded.errors[0]) / (GOOD_SCORE * samples**0.5)
    cycles = rounded.lanes / LANES * (CHANGE_CYCLES * samples * changed**2 + PAIR_CYCLES)
    cycles += LIST_CYCLES * samples * changed / rounded.strip
    return bool(changed <= MOST_CHANGED and slack <= MOST_SLACK and cycles < dense_cycles)
