"""Everything that is reported about a tuple once it has made the list."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_products, stacked_products


@dataclass(frozen=True)
class TupleStatistics:
    effects: Floats  # the K_ columns
    linkage: Floats  # the largest r2 between two members
    r2: Floats
    tested: Ints
    residual: Ints
    largest_share: Floats
    robust_chi_square: Floats
    robust_degrees: Ints


def _dot(a: Floats, b: Floats) -> Floats:
    return stacked_products(a[:, None, :], b[:, :, None])[:, 0, 0]


def _residual(vectors: Floats, design: Design, earlier: list[Floats]) -> tuple[Floats, Floats]:
    """What the intercept, the covariates and `earlier` leave, and its squared length (or 0)."""
    floor = tolerances.SPAN * np.maximum(_dot(vectors, vectors), tolerances.SPAN * design.samples)
    left = vectors - vectors.mean(axis=1, keepdims=True)
    if design.covariates.size:
        left -= row_products(row_products(left, design.covariates), design.covariates.T)
    for unit in earlier:
        left -= _dot(left, unit)[:, None] * unit
    length = _dot(left, left)
    left[length <= floor] = 0
    return left, np.where(length > floor, length, 0)


def _solve(matrices: Floats, vectors: Floats, scale: Floats) -> tuple[Floats, Ints]:
    """Pseudo-inverse solutions and ranks of symmetric matrices of about this size."""
    values, axes = np.linalg.eigh(matrices)
    kept = values > tolerances.SPAN * scale[:, None]
    along = (vectors[:, None, :] @ axes)[:, 0, :] * kept / np.where(kept, values, 1)
    return (axes @ along[:, :, None])[:, :, 0], kept.sum(axis=1)


def _lower_order_basis(members: Floats, design: Design) -> list[Floats]:
    order = members.shape[1]
    units: list[Floats] = []
    for size in range(1, order):
        for subset in combinations(range(order), size):
            left, length = _residual(members[:, subset].prod(axis=1), design, units)
            units.append(left / np.sqrt(np.where(length > 0, length, 1))[:, None])
    return units


def describe_tuples(members: Floats, design: Design, norm: float, joint: bool) -> TupleStatistics:
    """`members` is tuples x order x samples, standardized."""
    count, order, samples = members.shape
    product = members.prod(axis=1)
    effects = row_products(product, design.trait_rows.T) / samples
    linkage = np.max(
        [_dot(members[:, a], members[:, b]) ** 2 for a, b in combinations(range(order), 2)], axis=0
    )

    units = _lower_order_basis(members, design)
    lower = np.stack(units, axis=1)
    left, length = _residual(product, design, units)
    basis = design.trait_basis_rows
    overlap = stacked_products(lower, basis.T)
    toward = row_products(left, basis.T)
    gram = np.eye(overlap.shape[2]) - overlap.transpose(0, 2, 1) @ overlap
    slopes, tested = _solve(gram, toward, np.ones(count))
    r2 = np.clip(_dot(slopes, toward) / np.where(length > 0, length, np.nan), 0, 1)
    spent = 1 + design.covariates.shape[1] + lower.any(axis=2).sum(axis=1) + tested

    # A sample's term of the joint test's sums is `mixing` times its column of `parts`.
    traits = len(basis)
    parts = np.empty((count, traits + len(units), samples))
    np.multiply(basis, left[:, None, :], out=parts[:, :traits])
    np.multiply(lower, left[:, None, :], out=parts[:, traits:])
    identity = np.broadcast_to(np.eye(traits), (count, traits, traits))
    mixing = np.concatenate([identity, -overlap.transpose(0, 2, 1)], axis=2)
    sandwich = (
        mixing @ stacked_products(parts, parts.transpose(0, 2, 1)) @ mixing.transpose(0, 2, 1)
    )
    robust, robust_degrees = _solve(sandwich, toward, length / samples)

    if joint:
        shares = (slopes[:, None, :] @ mixing @ parts)[:, 0, :]
    else:
        largest = np.maximum(np.abs(effects).max(axis=1, keepdims=True), np.finfo(float).tiny)
        direction = np.sign(effects) * np.abs(effects / largest) ** (norm - 1)
        shares = product * row_products(direction, design.trait_rows)
    total = shares.sum(axis=1)
    return TupleStatistics(
        effects=effects,
        linkage=np.minimum(linkage / (samples - 1) ** 2, 1),
        r2=r2,
        tested=tested,
        residual=samples - spent,
        largest_share=shares.max(axis=1) / np.where(total > 0, total, np.nan),
        robust_chi_square=np.where(length > 0, _dot(robust, toward), np.nan),
        robust_degrees=robust_degrees,
    )
