"""The one score test, for a block of any width under any null model, and the steps of its scores.

Each row is computed on its own, so that its result does not depend on the rows beside it. That
needs arrays in which the rows are the outermost axis in memory too.
"""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.joint_tails import Joint
from gencorr_cli.nulls.null_model import Detail, Estimates, Scores, Scoring, Tests
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.rowwise import (
    combined,
    row_dots,
    row_squares,
    solve_symmetric,
    split_covariance,
    stacked_products,
    times,
    turned,
)
from gencorr_cli.stats.tails import chi_square_p, first_axes

# Under a kinship, a smaller variance of a combination of the scores is beyond the estimates.
LEAST_VARIANCE_AMONG_RELATIVES = 0.01


def known(values: Floats) -> Floats:
    """NaN where there is nothing, so that what is divided by it is NaN too."""
    return np.where(values > 0, values, np.nan)


def least_lengths(whole: Floats, samples: float) -> Floats:
    """What must be left of columns with these squared lengths, for them to count."""
    return tolerances.SPAN * np.maximum(whole, tolerances.SPAN * samples)


def orthonormal(products: Floats, least: Floats | float) -> Floats:
    """Takes out of each column those before it, given the columns' products X'PX.

    Row j of each matrix combines the columns into what is left of column j, with a length of 1. It
    is zeros where no more than `least` is left of the column's squared length.
    """
    size = products.shape[-1]
    least = np.broadcast_to(least, products.shape[:-1])
    left = np.array(products, order="C")
    units = np.array(np.broadcast_to(np.eye(size), products.shape), order="C")
    for column in range(size):
        length = left[..., column, column]
        length = np.where(length > least[..., column], length, np.inf)[..., None]
        later = slice(column + 1, size)
        slopes = left[..., column, later] / length
        left[..., later, later] -= left[..., later, column, None] * slopes[..., None, :]
        units[..., later, :] -= slopes[..., None] * units[..., column, None, :]
        units[..., column, :] /= np.sqrt(length)
    return units


def is_independent(units: Floats) -> Mask:
    """For each column of `orthonormal`, whether it adds something to those before it."""
    return np.asarray(np.diagonal(units, axis1=-2, axis2=-1) > 0)


def orthonormal_as(products: Floats, independent: Mask) -> Floats:
    """Under a kinship, where the columns that count have been decided without it."""
    return orthonormal(products, np.where(independent, 0, np.inf))


def slopes_and_errors(z: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Of the tested columns, from their scores and their corner of `orthonormal`."""
    errors = known(np.sqrt(np.square(units).sum(axis=-2)))
    slopes = (z[..., None] * units).sum(axis=-2)
    return np.where(np.isnan(errors), np.nan, slopes), errors


def as_one_statistic(z: Floats, testable: Mask) -> Floats:
    """Of independent scores along the last axis: the only one itself, or else their length."""
    statistic = z[..., 0] if z.shape[-1] == 1 else np.sqrt(row_squares(z))
    return np.where(testable.any(axis=-1), statistic, np.nan)


def along_the_first_axis(z: Floats, covariance: Floats) -> tuple[Floats, Floats, Ints]:
    """The traits' correlations, and the statistic and the rank of their first axis.

    `z` is rows x traits x tested columns, and `covariance` has each of the last two axes twice.
    """
    deviations, correlations = split_covariance(np.trace(covariance, axis1=2, axis2=4))
    axes = (first_axes(correlations) / deviations)[:, None, None, None, :]
    by_columns = np.ascontiguousarray(covariance.transpose(0, 2, 4, 1, 3))
    variances = (axes @ by_columns @ turned(axes))[..., 0, 0]
    units = orthonormal(variances, tolerances.SPAN)
    along = times(units, (axes[:, 0, 0] @ z)[:, 0])
    testable = is_independent(units)
    return correlations, as_one_statistic(along, testable), testable.sum(axis=1)


def _between_effects(units: Floats, loadings: Floats, covariance: Floats | None) -> Floats:
    """Rows x tested columns x tested columns x traits x traits."""
    if covariance is None:
        each = (turned(units) @ units).transpose(0, 2, 3, 1)
        return np.asarray((loadings.T * each[..., None, :]) @ loadings)
    pairs = np.einsum("rkab,rlac->rbckl", units, units) * covariance
    return np.asarray(loadings.T @ pairs @ loadings)


def of_combinations(
    z: Floats, units: Floats, loadings: Floats, of_scores: Floats | None = None
) -> Estimates:
    """For the user's traits, from the scores of combinations of them.

    `units` is the tested columns' corner of `orthonormal`, for each row and combination.
    `loadings` is combinations x traits. `of_scores` is their covariance, if not the identity.
    """
    width = z.shape[2]
    effects = loadings.T @ (z[..., None] * units).sum(axis=2)
    between = _between_effects(units, loadings, of_scores)
    within = np.diagonal(between, axis1=3, axis2=4).transpose(0, 3, 1, 2)
    variances = np.diagonal(within, axis1=2, axis2=3)
    whitening = orthonormal(within, tolerances.SPAN * variances)
    own_z = (whitening * effects[:, :, None, :]).sum(axis=3)
    covariance = np.zeros((*own_z.shape, *own_z.shape[1:]))
    for first, second in np.ndindex(width, width):
        left, right = whitening[..., first], whitening[..., second]
        middle = between[:, first, second, :, None, :, None]
        covariance += left[..., None, None] * middle * right[:, None, None]

    correlations, axis, axis_rank = along_the_first_axis(own_z, covariance)
    testable = is_independent(whitening)
    return Estimates(
        np.where(testable, effects, np.nan),
        np.sqrt(known(variances)),
        correlations,
        np.column_stack([as_one_statistic(own_z, testable), axis]),
        ranks=np.column_stack([testable.sum(axis=2), axis_rank]),
    )


def _solved(scores: Scores) -> tuple[Floats, Ints]:
    """The inverse covariance times the scores, and its rank."""
    count, traits, width = scores.z.shape
    z = scores.z.reshape(count, traits * width)
    testable = scores.testable.reshape(z.shape)
    if scores.covariance is None:
        return z, testable.sum(axis=1)
    covariance = scores.covariance + ~testable[:, :, None] * np.eye(traits * width)
    floor = 0 if scores.from_relatives is None else LEAST_VARIANCE_AMONG_RELATIVES
    slopes, rank = solve_symmetric(covariance, z, floor)
    return slopes, rank - (~testable).sum(axis=1)


def _diagnosis(scores: Scores, by_sample: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The P with sandwich errors, and each sample's part of the statistic."""
    z = scores.z.reshape(slopes.shape)
    sandwich = stacked_products(by_sample, turned(by_sample))
    if scores.from_relatives is not None:
        sandwich += scores.from_relatives
    robust_slopes, degrees = solve_symmetric(sandwich, z)
    shares = combined(slopes, by_sample)
    # What the relatives and the saddlepoint add belongs to no sample in particular.
    shares += (row_dots(slopes, z) - shares.sum(axis=1))[:, None] / shares.shape[1]
    return chi_square_p(row_dots(robust_slopes, z), degrees), shares


def score_test(model: Scoring, block: Block, detail: Detail = Detail.NONE) -> Tests:
    """Of all the tested columns in all the traits together, after the adjusted columns."""
    scores, tail = model.scores(block, detail), model.tail
    slopes, degrees = _solved(scores)
    shares = turned(scores.z) @ slopes.reshape(scores.z.shape) / tail.freedom
    rank = scores.testable.sum(axis=2).max(axis=1, initial=0)
    joint = Joint(shares, degrees, rank, scores.adjusted)
    p, log10p = tail.of_rows(joint)
    strength = tail.comparable_r2(joint, p) if block.width == 1 else log10p
    tests = Tests(strength, p, log10p, degrees, scores.estimates)
    if scores.by_sample is None:
        return tests
    robust_p, sample_shares = _diagnosis(scores, scores.by_sample, slopes)
    robust_p[np.isnan(p)] = np.nan
    return replace(tests, robust_p=robust_p, sample_shares=sample_shares)
