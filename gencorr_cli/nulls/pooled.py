"""The pooled model: many numeric traits that share a heritability, with any binary ones beside it.

The joint test is MANOVA of the weighted traits, whose gaps are filled from the other traits. Each
trait's own test comes from its own mixed model, in the samples that have it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.joint_tails import PillaiTail, Tail
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.mixed import HELD_COPIES, mixed_by
from gencorr_cli.nulls.null_model import FEWEST_LEFT_WHEN_TYPED, Cost, Detail, Estimates, Scores
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import error_factors
from gencorr_cli.nulls.rotated import Columns, RotatedTraits
from gencorr_cli.nulls.score_test import as_one_statistic, is_independent, known, slopes_and_errors
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis, residualize, standardize
from gencorr_cli.stats.low_rank import symmetric_power
from gencorr_cli.stats.rowwise import row_squares


@dataclass(frozen=True)
class PooledTraits:
    """How the numeric traits relate to what is tested. None of it depends on a feature."""

    is_binary: Mask  # of each of the user's
    units: Floats  # of each own model's values, in its trait's units
    loadings: Floats  # the joint test's combinations x the numeric traits, standardized
    remainder: Floats  # samples x numeric traits: what the combinations leave of them
    independent: tuple[int, ...]

    @property
    def places(self) -> Ints:
        """Of each of the user's, among the numeric ones, their first axis and the binary ones."""
        numeric = np.cumsum(~self.is_binary)
        return np.where(self.is_binary, numeric[-1] + np.cumsum(self.is_binary), numeric - 1)


@dataclass(frozen=True)
class PooledModel:
    joint: RotatedTraits
    own: RotatedTraits  # each numeric trait and last their first axis
    binary: PerTraitModel | None
    traits: PooledTraits
    residuals: Design
    # Without a kinship, or in some of the samples, each trait's variance is estimated in its test.
    is_rescaled: bool

    @classmethod
    def of(
        cls,
        joint: RotatedTraits,
        own: RotatedTraits,
        binary: PerTraitModel | None,
        traits: PooledTraits,
        covariates: Floats,
    ) -> "PooledModel":
        design = _design(joint, binary, traits, covariates)
        residuals = replace(design, traits=standardize(design.traits))
        is_unrelated = joint.is_unrelated and own.is_unrelated
        return cls(joint, own, binary, traits, residuals, is_rescaled=is_unrelated)

    @property
    def directions(self) -> Floats:
        return LinearModel(self.residuals).directions

    @property
    def tail(self) -> Tail:
        binary = self.binary.tail.traits if self.binary else 0
        return PillaiTail(self.joint.count + binary, self.joint.freedom)

    @property
    def classes(self) -> dict[int, Floats]:
        own = self.binary.classes.values() if self.binary else ()
        return dict(zip(np.flatnonzero(self.traits.is_binary).tolist(), own, strict=True))

    @property
    def sum_test(self) -> None:
        return None

    @property
    def paths(self) -> list[Path]:
        return self.joint.rotation.paths + (self.binary.paths if self.binary else [])

    @property
    def cost(self) -> Cost:
        binary = self.binary.cost if self.binary else Cost(0)
        return Cost(HELD_COPIES + binary.copies, 1 + binary.matrices)

    @cached_property
    def _whitening(self) -> Floats:
        return symmetric_power(self.joint.covariance, -0.5)

    @cached_property
    def _with_binary(self) -> Floats:
        """The correlations of the whitened combinations' scores with the binary traits'."""
        assert self.binary
        traits = (self.binary.traits[at] for at in self.binary.tested)
        theirs = np.column_stack([each.residuals * each.deviations for each in traits])
        ours = self._whitening @ self.joint.noise
        ours /= np.linalg.norm(ours, axis=1, keepdims=True)
        return np.asarray(ours @ theirs / np.linalg.norm(theirs, axis=0))

    def _own_estimates(self, columns: Columns) -> Estimates:
        """The first axis counts as a trait here."""
        own, adjusted = self.own, columns.adjusted
        all_z, all_units = own.scores(columns)
        if not self.is_rescaled:
            all_z, all_units = own.beside_uncovered(all_z, all_units)
        z, units = all_z[:, :, adjusted:], all_units[:, :, adjusted:, adjusted:]
        effects, errors = slopes_and_errors(z, units)
        testable = is_independent(units)
        factors, freedom = np.ones(z.shape[:2]), np.full(z.shape[:2], np.inf)
        if self.is_rescaled:
            variances, left = own.variances, own.freedoms
            deviations = np.sqrt(known(variances * (variances > tolerances.SPAN)))[:, None]
            freedom = known(left - is_independent(all_units).sum(axis=2))
            squares_left = known(left - row_squares(all_z[:, :, :adjusted] / deviations))
            explained = row_squares(z / deviations)
            factors = error_factors(explained, squares_left, freedom) * deviations[:, 0]
        statistics = as_one_statistic(z, testable) / factors
        ranks = testable.sum(axis=2)
        errors = errors * factors[:, :, None]
        estimates = Estimates(effects, errors, np.empty(0), statistics, freedom, ranks)
        return estimates.in_units(self.traits.units[:, None])

    def _estimates(self, columns: Columns, binary: Estimates | None) -> Estimates:
        parts = [self._own_estimates(columns), *([binary] if binary else [])]
        places, axis = self.traits.places.tolist(), self.own.count - 1

        def joined(name: str, wanted: list[int]) -> Floats:
            shapes = (each.effects.shape[:2] for each in parts)
            values = (getattr(each, name) for each in parts)
            both = [
                x[:, : shape[1]] if np.ndim(x) else np.full(shape, x)
                for x, shape in zip(values, shapes, strict=True)
            ]
            return np.asarray(np.concatenate(both, axis=1).take(wanted, axis=1))

        correlations = self._correlations
        return Estimates(
            joined("effects", places),
            joined("errors", places),
            np.broadcast_to(correlations, (len(columns.values), *correlations.shape)),
            joined("statistics", [*places, axis]),
            joined("freedom", [*places, axis]),
            joined("ranks", [*places, axis]).astype(np.int64),
        )

    @cached_property
    def _correlations(self) -> Floats:
        return self.residuals.correlations

    def _beside(self, numeric: Scores, binary: Scores) -> Scores:
        count, combinations, width = numeric.z.shape
        assert binary.covariance is not None
        first, size = combinations * width, combinations * width + binary.covariance.shape[1]
        covariance = np.tile(np.eye(size), (count, 1, 1))
        covariance[:, first:, first:] = binary.covariance
        covariance[:, :first, first:] = np.kron(self._with_binary, np.eye(width))
        covariance[:, first:, :first] = covariance[:, :first, first:].transpose(0, 2, 1)
        testable = np.concatenate([numeric.testable, binary.testable], axis=1)
        is_there = testable.reshape(count, size)
        terms = [each.by_sample for each in (numeric, binary) if each.by_sample is not None]
        return Scores(
            np.concatenate([numeric.z, binary.z], axis=1),
            testable,
            numeric.estimates,
            covariance * is_there[:, :, None] * is_there[:, None, :],
            by_sample=np.concatenate(terms, axis=1) if terms else None,
        )

    def scores(self, block: Block, detail: Detail) -> Scores:
        """Of the combinations once they are uncorrelated, and then of the binary traits."""
        joint, adjusted = self.joint, block.adjusted
        columns = Columns.of(block, joint.rotation)
        z, units = joint.scores(columns)
        terms = None
        if Detail.DIAGNOSIS in detail:
            terms = mixed_by(self._whitening, joint.by_sample(columns, z, units))
            terms = terms.reshape(len(z), joint.count * block.width, terms.shape[3])
        binary = self.binary.scores(block, detail) if self.binary else None
        numeric = Scores(
            mixed_by(self._whitening, z[:, :, adjusted:]),
            is_independent(units[:, :, adjusted:, adjusted:]),
            self._estimates(columns, binary.estimates if binary else None),
            by_sample=terms,
        )
        return self._beside(numeric, binary) if binary else numeric

    def among(self, typed: Mask) -> "PooledModel | None":
        joint = self.joint.among(typed)
        if joint.freedom < self.tail.traits + FEWEST_LEFT_WHEN_TYPED:
            return None
        binary = self.binary.among(typed) if self.binary else None
        own = self.own.among(typed)
        return replace(self, joint=joint, own=own, binary=binary, is_rescaled=True)

    def without(self, linked: Floats) -> "PooledModel":
        rotated = self.joint.rotation.forward(linked)
        binary = self.binary.without(linked) if self.binary else None
        joint, own = self.joint.without(rotated), self.own.without(rotated)
        return replace(self, joint=joint, own=own, binary=binary)

    def null_draw(self, rng: "np.random.Generator") -> "PooledModel":
        """Shuffles the samples once they are uncorrelated, which keeps the traits' tails."""
        order = rng.permutation(self.residuals.samples)
        joint, own = (each.with_noise(each.shuffled(order)) for each in (self.joint, self.own))
        binary = self.binary.null_draw(rng) if self.binary else None
        return PooledModel.of(joint, own, binary, self.traits, self.residuals.covariates)

    def conditioned_on(self, features: Floats) -> "PooledModel":
        before = self.residuals
        added, _ = extend_basis(before.covariates, features)
        rotated = self.joint.rotation.forward(added.T)
        joint, own = self.joint.given(rotated), self.own.given(rotated)
        binary = self.binary.conditioned_on(features) if self.binary else None
        design = _design(joint, binary, self.traits, np.hstack([before.covariates, added]))
        # As in the linear model, the residuals keep the scale that they had.
        then = _design(self.joint, self.binary, self.traits, before.covariates).traits
        scale = before.traits.std(axis=0) / np.maximum(then.std(axis=0), tolerances.SPAN)
        residuals = replace(design, traits=design.traits * scale)
        return replace(self, joint=joint, own=own, binary=binary, residuals=residuals)


def _design(
    joint: RotatedTraits, binary: PerTraitModel | None, traits: PooledTraits, covariates: Floats
) -> Design:
    """The working residuals, not yet standardized."""
    scores = joint.rotation.back(joint.residuals).T
    # Each combination's scores, over their mean information, are in the units of its effects.
    combinations = scores / joint.weights.mean(axis=1)
    residuals = np.empty((len(scores), len(traits.is_binary)))
    residuals[:, ~traits.is_binary] = combinations @ traits.loadings + traits.remainder
    if binary:
        residuals[:, traits.is_binary] = binary.residuals.traits
        scores = np.hstack([scores, binary.residuals.traits[:, list(binary.tested)]])
    basis, _ = np.linalg.qr(residualize(scores - scores.mean(axis=0), covariates))
    residuals = residualize(residuals - residuals.mean(axis=0), covariates)
    return Design(residuals, covariates, np.ascontiguousarray(basis), traits.independent)
