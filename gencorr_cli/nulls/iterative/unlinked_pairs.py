"""What relatives do to a large cohort's tests, as random pairs of the kinship's variants show it.

The pairs come from the whole kinship, whatever is scanned, so that nearly all have no effect.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_filter import USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.neighbourhoods import LINKED_R2
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel

GROUPS, GROUP_SIZE, DRAWN_FOR_EACH = 32, 32, 2
COMMON = FeatureFilter(maf=0.05)
# So that a true interaction among them weighs little. No pair reaches it by chance.
LARGEST_STATISTIC = 25
# A mean within so many standard errors of 1 changes nothing.
SURE_ERRORS = 2
# Of n r2 between chromosomes, over the 1 of unrelated samples. Pairs of siblings give 0.25.
MOST_EXCESS = 0.1


def _groups(
    reader: FeatureReader, variants: Ints, rng: "np.random.Generator"
) -> Iterator[tuple[Ints, Floats]]:
    """The places of some common variants among `variants`, and their standardized values."""
    for _ in range(GROUPS):
        size = min(DRAWN_FOR_EACH * GROUP_SIZE, len(variants))
        places = rng.choice(len(variants), size, replace=False)
        features = reader.features(variants[places])
        is_common = COMMON.status(variants[places], features.moments, features.samples) == USABLE
        rows = np.flatnonzero(is_common)[:GROUP_SIZE]
        yield places[rows], features.dense(rows)


def _each_once(pairs: Mask) -> Mask:
    return np.triu(pairs, 1)


def _statistics(values: Floats, model: PerTraitModel) -> Floats:
    """Traits x the unlinked pairs: the calibrated chi-square of their product."""
    correlations = values @ values.T / values.shape[1]
    unlinked = _each_once(np.square(correlations) < LINKED_R2)
    squares, found = np.square(values), []
    for trait in model.traits:
        scores = (values * trait.residuals) @ values.T
        sums = (values * trait.weights) @ values.T
        information = (squares * trait.weights) @ squares.T - np.square(sums) / trait.weights.sum()
        information = np.maximum(information[unlinked] * trait.factor, np.finfo(float).tiny)
        found.append(np.square(scores[unlinked]) / information)
    return np.array(found)


def pair_inflation(
    model: PerTraitModel, reader: FeatureReader, variants: Ints, rng: "np.random.Generator"
) -> Floats:
    """For each trait, what its statistics are to be divided by.

    Relatives share products of genotypes, for which the iterative solver has no kinship.
    """
    groups = _groups(reader, variants, rng)
    statistics = np.hstack([_statistics(values, model) for _, values in groups])
    distinct = min(statistics.shape[1], comb(len(variants), 2))
    if not distinct:
        return np.ones(len(model.traits))
    means = np.minimum(statistics, LARGEST_STATISTIC).mean(axis=1)
    return np.where(means > 1 + SURE_ERRORS * np.sqrt(2 / distinct), means, 1.0)


def are_chromosomes_independent(
    reader: FeatureReader,
    variants: Ints,
    chromosomes: Ints,
    covariates: Floats,
    rng: "np.random.Generator",
) -> bool:
    """Among relatives they are not, and one that leaves the kinship takes on the others' effects.

    `chromosomes` has a number for each variant, and `covariates` is an orthonormal basis.
    """
    freedom, found = len(covariates) - 1 - covariates.shape[1], []
    for places, values in _groups(reader, variants, rng):
        values -= values @ covariates @ covariates.T
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1)
        apart = _each_once(chromosomes[places, None] != chromosomes[places])
        found.append(freedom * np.square(values @ values.T)[apart])
    statistics = np.concatenate(found)
    return bool(len(statistics) and statistics.mean() < 1 + MOST_EXCESS)
