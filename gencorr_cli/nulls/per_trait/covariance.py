"""How the traits' own noise and their genetic values go together, from the separate fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.nulls.per_trait.trait import NumericTrait, Relatives, Trait
from gencorr_cli.stats.gaps import IncompleteTable
from gencorr_cli.stats.low_rank import symmetric_power
from gencorr_cli.stats.rowwise import split_covariance

CELLS_AT_ONCE = 1 << 20
# Two equations that agree so closely, as when the kinship is near the identity, count as one.
SAME_EQUATION = 1e-6
PROBING_ERROR = 0.5  # at the most, as a share of a variance
MOST_ROUNDS, SETTLED = 1000, 1e-4  # in standard errors


@dataclass(frozen=True)
class Covariances:
    """Traits x traits, and both positive semidefinite."""

    own: Floats  # of the standardized noise
    genetic: Floats | None = None  # of the working values


def _noise(traits: Sequence[Trait]) -> Floats:
    return np.column_stack(
        [np.where(each.present, each.residuals * each.deviations, np.nan) for each in traits]
    )


def noise_correlations(traits: Sequence[Trait]) -> Floats:
    noise = _noise(traits)
    noise = noise[np.isfinite(noise).any(axis=1)]
    noise /= np.sqrt(np.maximum(np.nanmean(np.square(noise), axis=0), np.finfo(float).tiny))
    return split_covariance(IncompleteTable(noise).covariance())[1]


def moved(covariances: Covariances, before: Floats, now: Floats) -> Covariances:
    """By the linear change of the traits that takes their noise's correlations to those `now`."""
    change = symmetric_power(now, 0.5) @ symmetric_power(before, -0.5)

    def of_part(part: Floats) -> Floats:
        deviations, correlations = split_covariance(part)
        return with_variances(change @ correlations @ change.T, np.square(deviations))

    genetic = covariances.genetic
    return Covariances(of_part(covariances.own), None if genetic is None else of_part(genetic))


def of_unrelated(traits: Sequence[Trait]) -> Covariances:
    covariance = IncompleteTable(_noise(traits)).covariance()
    # A binary trait's variance is known, and a numeric one has lost some to its covariates.
    factors = np.sqrt(
        [
            each.present.sum() / max(each.freedom, 1)
            if isinstance(each, NumericTrait)
            else 1 / max(variance, np.finfo(float).tiny)
            for each, variance in zip(traits, np.diag(covariance), strict=True)
        ]
    )
    return Covariances(covariance * np.outer(factors, factors))


def _flat_products(left: Floats, right: Floats) -> Floats:
    return np.asarray(left.reshape(len(left), -1) @ right.reshape(len(right), -1).T)


def moment_traces(traits: Sequence[Trait]) -> Floats:
    """Traits x traits x 2 x 2: the traces of P A P B, for A and B each the kinship or the noise.

    They say what the products of two traits' residuals are expected to be.
    """
    samples = len(traits[0].weights)
    deviations = np.array([each.deviations for each in traits])
    both, mixed, own = np.zeros((3, len(traits), len(traits)))
    step = max(1, CELLS_AT_ONCE // (samples * len(traits)))
    for start in range(0, samples, step):
        block = slice(start, min(start + step, samples))
        units = np.eye(block.stop - start, samples, start)
        rows, columns, inverses = np.empty((3, len(traits), *units.shape))
        for place, trait in enumerate(traits):
            assert isinstance(trait.relatives, Relatives)
            matrix, scale = trait.relatives.matrix.vectors, trait.relatives.scale
            rows[place] = scale * matrix[block]
            columns[place] = scale * matrix[:, block].T
            left = units - trait.relatives.variance * columns[place]
            inverses[place] = trait.weights * (left - left @ trait.weighted_basis @ trait.basis)
        both += _flat_products(rows, columns)
        inverses *= deviations[:, block, None]
        mixed += _flat_products(inverses, columns * deviations[:, block, None])
        inverses *= deviations[:, None, :]
        own += _flat_products(inverses, inverses)
    mixed = (mixed + mixed.T) / 2
    return np.moveaxis(np.array([[(both + both.T) / 2, mixed], [mixed, own]]), (0, 1), (2, 3))


def kinship_products(traits: Sequence[Trait]) -> Floats:
    """Traits x traits: the residuals' products through the kinship."""
    residuals = np.array([each.residuals for each in traits])
    spread = [each.relatives.spread(each.working[None])[0] for each in traits if each.relatives]
    products = residuals @ np.transpose(spread)
    return np.asarray((products + products.T) / 2)


def _solve_moments(traces: Floats, observed: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(np.diagonal(traces, axis1=2, axis2=3), np.finfo(float).tiny))
    # Traits that share no sample have no equation for their noise.
    sizes = np.where(np.diagonal(traces, axis1=2, axis2=3) > 0, sizes, np.inf)
    inverse = np.linalg.pinv(traces / sizes[..., :, None] / sizes[..., None, :], SAME_EQUATION)
    return np.asarray((inverse @ (observed / sizes)[..., None])[..., 0] / sizes)


def _semidefinite(matrices: Floats) -> Floats:
    values, axes = np.linalg.eigh(matrices)
    return np.asarray((axes * np.maximum(values, 0)[:, None, :]) @ axes.transpose(0, 2, 1))


def _nearest_valid(parts: Floats, traces: Floats) -> Floats:
    """The semidefinite matrices nearest to `parts`, as the information in `traces` measures it.

    That is close to the likeliest valid pair. It is found by accelerated projected gradients.
    """
    information = np.moveaxis(traces, (2, 3), (0, 1))
    sizes = np.maximum(
        [np.diag(information[0, 0]), np.diag(information[1, 1])], np.finfo(float).eps
    )
    scales = np.sqrt(np.sqrt(sizes[:, :, None] * sizes[:, None, :]))
    curvature = information / scales[:, None] / scales[None, :]
    step = 1 / np.abs(curvature).sum(axis=1).max()
    wanted = parts * scales
    valid = ahead = _semidefinite(wanted)
    for number in range(MOST_ROUNDS):
        before = valid
        valid = _semidefinite(ahead - step * (curvature * (ahead - wanted)).sum(axis=1))
        if np.abs(valid - before).max() < SETTLED:
            break
        ahead = valid + number / (number + 3) * (valid - before)
    return np.asarray(valid / scales)


def with_variances(covariance: Floats, variances: Floats) -> Floats:
    """The same correlations."""
    factors = np.sqrt(variances / np.maximum(np.diag(covariance), 1e-300))
    return np.asarray(covariance * np.outer(factors, factors))


def _without_shared_error(part: Floats, variances: Floats, is_numeric: Mask) -> Floats:
    """Probed traces err alike for all traits, so the error shows on the diagonal.

    Not so for a binary trait, whose noise is not fitted and need not meet its equation.
    """
    estimated = np.diag(part)
    is_close = is_numeric & (np.abs(estimated - variances) < PROBING_ERROR * variances)
    factors = np.sqrt(np.divide(variances, estimated, out=np.ones(len(part)), where=is_close))
    return np.asarray(part * np.outer(factors, factors))


def of_relatives(traits: Sequence[Trait], traces: Floats, are_probed: bool = False) -> Covariances:
    """By the method of moments, with each trait's own variances as they were fitted."""
    noise = np.array([each.residuals * each.deviations for each in traits])
    observed = np.stack([kinship_products(traits), noise @ noise.T], axis=-1)
    parts = np.moveaxis(_solve_moments(traces, observed), -1, 0)
    fitted = [each.relatives.variance for each in traits if each.relatives], np.ones(len(traits))
    is_numeric = np.array([isinstance(each, NumericTrait) for each in traits])
    for part, variances in zip(parts, np.array(fitted), strict=True):
        if are_probed:
            part[:] = _without_shared_error(part, variances, is_numeric)
        np.fill_diagonal(part, variances)
    genetic, own = _nearest_valid(parts, traces)
    return Covariances(own, genetic)
