"""Linear algebra on many rows at once, in which no row's result depends on those beside it."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats import tolerances

LONG_ROW = 4000
LEAST_VARIANCE = 1e-200


def stacked_products(left: Floats, right: Floats) -> Floats:
    """`left @ right` for a stack of matrices, and one matrix or a stack of them."""
    if left.shape[-1] < LONG_ROW or not len(left):
        return np.asarray(left @ right)
    # For a small result matmul keeps Python's lock however long it works; dot lets it go.
    rights = right if right.ndim == 3 else [right] * len(left)
    return np.array([np.dot(a, b) for a, b in zip(left, rights, strict=True)])


def row_products(rows: Floats, columns: Floats) -> Floats:
    """`rows @ columns`, one row at a time.

    A matrix product rounds a row differently near the matrix's edge, which would break exact
    ties and make results depend on how the work was divided.
    """
    return stacked_products(np.ascontiguousarray(rows)[:, None, :], columns)[:, 0, :]


def row_squares(rows: Floats) -> Floats:
    squares: Floats = np.square(rows, order="C").sum(axis=-1)
    return squares


def row_dots(left: Floats, right: Floats) -> Floats:
    """The dot product of each row of `left` with the same row of `right`."""
    return stacked_products(left[:, None, :], right[:, :, None])[:, 0, 0]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own vector."""
    return stacked_products(matrices, vectors[:, :, None])[:, :, 0]


def combined(coefficients: Floats, designs: Floats) -> Floats:
    """Each design's terms, summed with its own coefficients."""
    return np.asarray((coefficients[:, None, :] @ designs)[:, 0, :])


def turned(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def solve_symmetric(matrices: Floats, vectors: Floats, floor: float = 0) -> tuple[Floats, Ints]:
    """Pseudo-inverse solutions and ranks of matrices with entries near 1.

    An eigenvalue below `floor` is raised to it.
    """
    values, axes = np.linalg.eigh(matrices)
    values = np.maximum(values, floor)
    kept = values > tolerances.SPAN
    along = (vectors[:, None, :] @ axes)[:, 0, :] * kept / np.where(kept, values, 1)
    return (axes @ along[:, :, None])[:, :, 0], kept.sum(axis=1)


def split_covariance(matrices: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and correlations. A variance of 0 is raised to just above it."""
    variances = np.diagonal(matrices, axis1=-2, axis2=-1)
    deviations = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    return deviations, matrices / deviations[..., :, None] / deviations[..., None, :]
