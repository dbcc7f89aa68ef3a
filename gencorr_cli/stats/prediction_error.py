"""The arithmetic of iterative screening."""

import math

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats import tolerances

LARGEST_D, TRAINING_SHARE = 1000, 0.75


def model_size(samples: int, available: int) -> int:
    """The paper's d."""
    return min(2 * round(samples / math.log(samples)), LARGEST_D, available)


def prediction_errors(features: Floats, traits: Floats, shuffled: Ints) -> Floats:
    """The test error of least squares on the first 1, 2, ... columns, for one split.

    One Gram-Schmidt pass over the training rows gives every size. A column that the earlier
    ones explain there, such as a copy, changes nothing.
    """
    training, test = np.split(
        shuffled, [min(round(TRAINING_SHARE * len(shuffled)), len(shuffled) - 1)]
    )
    size = features.shape[1]
    known, unknown = features[training], features[test]
    centre = known.mean(axis=0)
    known -= centre
    gram, unknown = known.T @ known, (unknown - centre).T
    toward, residual = known.T @ traits[training], traits[test] - traits[training].mean(axis=0)
    # Row j of `factor` is every column's overlap with the j-th orthonormal vector.
    factor, units = np.zeros((size, size)), np.zeros_like(unknown, order="C")
    slopes, errors, rank = np.zeros_like(toward), np.empty(size), 0
    for column in range(size):
        earlier = factor[:column, column]
        left = gram[column, column] - earlier @ earlier
        if left > tolerances.SPAN * 100 * len(training) and rank < len(training) - 1:
            length, rank = math.sqrt(left), rank + 1
            factor[column] = (gram[column] - earlier @ factor[:column]) / length
            units[column] = (unknown[column] - earlier @ units[:column]) / length
            slopes[column] = (toward[column] - earlier @ slopes[:column]) / length
            residual = residual - np.outer(units[column], slopes[column])
        errors[column] = np.square(residual).mean()
    return errors
