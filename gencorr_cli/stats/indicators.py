"""The orthonormal vectors that the indicators of many groups add to a basis, in linear time.

They are those of Gram and Schmidt. But indicators of different groups are orthogonal already, so
all that links them is the basis before them, and the groups' sums in that basis say everything.
"""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats import tolerances

NO_GROUP = -1
# If less than this share of an indicator is left, the sums are too inexact to give its vector.
LEAST_SHARE_LEFT = 1e-4
# With less than this left it surely adds nothing.
NOTHING_LEFT = tolerances.SPAN / 10
ROWS_AT_ONCE = 64


def leading_groups(columns: Floats) -> tuple[Ints, int]:
    """Each sample's place among the first columns that mark separate groups, and their number."""
    groups = np.full(len(columns), NO_GROUP)
    for place, column in enumerate(columns.T):
        members = np.flatnonzero(column)
        if (column[members] != 1).any() or (groups[members] != NO_GROUP).any():
            return groups, place
        groups[members] = place
    return groups, columns.shape[1]


def _weights(sums: Floats, sizes: Floats, samples: int) -> tuple[Floats, Floats]:
    """For each group, the weights of the fixed rows in its projection, and its squared remainder.

    That is 0 for a group that adds nothing. Both stop short of a group that is too close to call.
    """
    weights, left = np.zeros_like(sums), np.zeros(len(sums))
    # The inverse of the fixed rows' products, once the groups so far are taken out of them.
    inverse = np.eye(sums.shape[1])
    for group, (own, size) in enumerate(zip(sums, sizes, strict=True)):
        weights[group] = inverse @ own
        remainder = size - own @ weights[group]
        if size in (0, samples) or abs(remainder) <= NOTHING_LEFT * size * (1 - size / samples):
            continue
        if remainder < LEAST_SHARE_LEFT * size:
            return weights[:group], left[:group]
        left[group] = remainder
        inverse += np.outer(weights[group], weights[group] / remainder)
    return weights, left


def add_groups(rows: Floats, size: int, groups: Ints, count: int) -> tuple[list[int], int]:
    """Writes the groups' vectors after the first `size` rows, which are orthonormal and centred.

    Returns the groups that added one, and how many of the `count` groups have been dealt with.
    """
    samples = len(groups)
    fixed = np.vstack([np.full(samples, samples**-0.5), rows[:size]])
    bins = groups - NO_GROUP
    sizes = np.bincount(bins, minlength=count + 1)[1:].astype(np.float64)
    sums = np.column_stack([np.bincount(bins, row, count + 1)[1:] for row in fixed]).astype(
        np.float64
    )
    weights, left = _weights(sums, sizes, samples)
    added = np.flatnonzero(left)
    means = np.zeros_like(sums)
    means[added] = sums[added] / sizes[added, None]

    for start in range(0, len(added), ROWS_AT_ONCE):
        some = added[start : start + ROWS_AT_ONCE]
        # Each vector is its indicator less the fixed rows, which are centred in the earlier groups.
        by_bin = np.zeros((len(some), count + 1))
        by_bin[:, 1:] = weights[some] @ means.T * (np.arange(count) < some[:, None])
        by_bin[np.arange(len(some)), some + 1] = 1
        vectors = by_bin.take(bins, axis=1) - weights[some] @ fixed
        rows[size + start : size + start + len(some)] = vectors / np.sqrt(left[some])[:, None]
    return added.tolist(), len(left)
