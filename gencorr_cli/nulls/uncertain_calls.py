"""--fill-calls flanking: a sample counts in a row's variance as far as its calls are known.

The slope comes mostly from the samples that were typed. If those are the extreme ones, the variance
of all samples would make it look far surer than it is.

Whatever the null model, a row's effect is sized so that plain MANOVA of the working residuals gives
the model's P. It is then tested against the weighted residuals, in the effective number of samples.
"""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.null_model import FEWEST_LEFT_WHEN_TYPED, Estimates, Tests
from gencorr_cli.nulls.score_test import is_independent, known, least_lengths, orthonormal
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_squares, stacked_products, turned
from gencorr_cli.stats.tails import first_axes
from gencorr_cli.stats.wilks import log_lambda_at, wilks_p

CELLS_AT_ONCE = 1 << 19
NEWTON_STEPS = 12
TINY = 1e-200


@dataclass(frozen=True)
class _Residuals:
    """What a row's columns leave. Each array has the rows first."""

    products: Floats  # of the joint test's traits
    squares: Floats  # of each of the user's traits, and of their first axis
    freedom: Floats


def _orthonormal_columns(block: Block, design: Design) -> tuple[Floats, Ints]:
    """After the covariates and those before each; and how many add something."""
    columns = block.values - block.values.mean(axis=2, keepdims=True)
    columns -= stacked_products(columns, design.covariates) @ design.covariates.T
    least = least_lengths(row_squares(block.values), design.samples)
    units = orthonormal(stacked_products(columns, turned(columns)), least)
    return units @ columns, is_independent(units).sum(axis=1)


def _left_by(columns: Floats, weights: Floats, traits: Floats, joint: int) -> tuple[Floats, Floats]:
    """The products of the first `joint` traits, and the squares of the others."""
    products = np.empty((len(columns), joint, joint))
    squares = np.empty((len(columns), traits.shape[1] - joint))
    for rows in chunked(np.arange(len(columns)), CELLS_AT_ONCE // traits.size):
        left = traits.T - turned(stacked_products(columns[rows], traits)) @ columns[rows]
        left *= np.sqrt(weights[rows, None])
        products[rows] = stacked_products(left[:, :joint], turned(left[:, :joint]))
        squares[rows] = row_squares(left[:, joint:])
    return products, squares


def _roots(sums: Floats, residuals: _Residuals) -> Floats:
    """Of the tested columns' products over the residuals'. `sums` is rows x columns x traits."""
    ridge = tolerances.SPAN * np.eye(sums.shape[2])
    over = sums @ np.linalg.solve(residuals.products + ridge, turned(sums))
    return np.asarray(np.maximum(np.linalg.eigvalsh((over + turned(over)) / 2), 0))


def _size_at(roots: Floats, log_lambda: Floats) -> Floats:
    """What the roots must be multiplied by, to have this lambda. Newton's method, on its log."""
    roots = roots + TINY
    wanted = np.maximum(-log_lambda, TINY)[:, None]
    logs = np.log(wanted / roots.sum(axis=1, keepdims=True))
    for _ in range(NEWTON_STEPS):
        sized = np.exp(np.minimum(logs + np.log(roots), -np.log(TINY)))
        excess = np.log1p(sized).sum(axis=1, keepdims=True) - wanted
        logs -= excess / np.maximum((sized / (1 + sized)).sum(axis=1, keepdims=True), TINY)
    return np.asarray(np.exp(np.minimum(logs, -np.log(TINY))))


def _of_each_trait(estimates: Estimates, plain: _Residuals, weighted: _Residuals) -> Estimates:
    freedom, effective = plain.freedom[:, None], weighted.freedom[:, None]
    ratios = known(weighted.squares / effective) / known(plain.squares / freedom)
    log_lambda = log_lambda_at(estimates.log10p(), 1, estimates.ranks, freedom)
    sizes = np.sqrt(freedom * np.expm1(np.minimum(-log_lambda, -np.log(TINY))) / ratios)
    return replace(
        estimates,
        errors=estimates.errors * np.sqrt(ratios[:, :-1, None]),
        statistics=np.copysign(sizes, estimates.statistics),
        freedom=np.broadcast_to(effective, sizes.shape),
    )


def weighed(tests: Tests, block: Block, weights: Floats, design: Design) -> Tests:
    """`weights` is rows x samples. Each strength becomes the row's -log10 P."""
    joint, own = design.trait_basis.shape[1], design.traits_beside_covariates
    traits = np.column_stack([design.trait_basis, own, own @ first_axes(design.correlations)])
    columns, used = _orthonormal_columns(block, design)
    fitted = 1 + design.covariates.shape[1] + used
    totals = weights.sum(axis=1)
    effective = np.square(totals) / np.maximum(row_squares(weights), TINY)
    scaled = weights * (effective / np.maximum(totals, TINY))[:, None]
    are_enough = effective - fitted >= joint + FEWEST_LEFT_WHEN_TYPED
    everyone = np.ones_like(weights)
    plain = _Residuals(*_left_by(columns, everyone, traits, joint), design.samples - fitted)
    freedom = np.where(are_enough, effective - fitted, np.nan)
    weighted = _Residuals(*_left_by(columns, scaled, traits, joint), freedom)

    sums = stacked_products(columns[:, block.adjusted :], design.trait_basis)
    rank = tests.ranks(joint)
    log_lambda = log_lambda_at(tests.log10p, joint, rank, plain.freedom)
    roots = _size_at(_roots(sums, plain), log_lambda) * _roots(sums, weighted)
    p, log10p = wilks_p(-np.log1p(roots).sum(axis=1), joint, rank, freedom)
    estimates = _of_each_trait(tests.estimates, plain, weighted)
    return replace(tests, strength=log10p, p=p, log10p=log10p, estimates=estimates)
