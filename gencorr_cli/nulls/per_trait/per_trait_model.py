"""The null model of traits that have gaps or are binary: one regression for each.

Each trait has a precision operator of its own, so the covariance of the scores differs by row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.joint_tails import ChiSquareTail, PillaiTail, Tail
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import (
    FEWEST_LEFT_WHEN_TYPED,
    Cost,
    Detail,
    Estimates,
    Scores,
    SumTest,
    Tests,
)
from gencorr_cli.nulls.per_trait import covariance
from gencorr_cli.nulls.per_trait.binary import SADDLEPOINT_BEYOND, BinaryTrait
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.trait import NumericTrait, Score, Trait, error_factors, no_score
from gencorr_cli.nulls.rotation import Rotation, distinct_columns
from gencorr_cli.nulls.score_test import (
    along_the_first_axis,
    is_independent,
    known,
    of_combinations,
)
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis
from gencorr_cli.stats.gaps import IncompleteTable
from gencorr_cli.stats.rowwise import (
    row_dots,
    row_products,
    row_squares,
    split_covariance,
    stacked_products,
    turned,
)
from gencorr_cli.stats.tails import along_first_axis

# What a test holds for each column, and again for each trait without and with a kinship.
HELD_COPIES, COPIES_A_TRAIT, COPIES_A_RELATED_TRAIT = 10, 2, 5
# A feature gets its own covariance below this P. The fewer the samples, the more that covariance
# varies and the less it costs, so the limit rises until all have it at so many samples.
OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES = 0.01, 500
# Without so small a share of the samples, the traits' correlations are taken to be the same.
HARDLY_ANY = 0.04


@dataclass(frozen=True)
class Kinship:
    """What the traits' mixed models share."""

    root: Rotation  # its product with standard normal values has the kinship's covariance
    root_scale: float
    traces: Floats


def per_trait_cost(traits: int, related: bool) -> Cost:
    if related:
        return Cost(HELD_COPIES + traits * COPIES_A_RELATED_TRAIT, matrices=traits)
    return Cost(HELD_COPIES + traits * COPIES_A_TRAIT)


def _residuals(traits: tuple[Trait, ...]) -> Floats:
    return np.column_stack([each.residuals for each in traits])


def _spreads(traits: tuple[Trait, ...]) -> Floats:
    spreads = _residuals(traits).std(axis=0, ddof=1)
    return np.where(spreads > 0, spreads, 1)


def _with_sizes_of(real: tuple[Trait, ...], drawn: tuple[Trait, ...]) -> tuple[Trait, ...]:
    """Fitting its variances gave each real trait's scores their mean size, so a draw needs it."""
    wanted, found = (np.diag(covariance.kinship_products(each)) for each in (real, drawn))
    factors = np.sqrt(wanted / np.maximum(found, np.finfo(float).tiny))
    return tuple(
        replace(each, working=each.working * factor) if isinstance(each, NumericTrait) else each
        for each, factor in zip(drawn, factors, strict=True)
    )


def _products(left: Sequence[Floats], right: Sequence[Floats] | None = None) -> Floats:
    """Rows x all scores x all scores, from each trait's rows x tested columns x samples."""
    first = np.concatenate(left, axis=1)
    second = first if right is None else np.concatenate(right, axis=1)
    return stacked_products(first, turned(second))


@dataclass(frozen=True)
class PerTraitModel:
    traits: tuple[Trait, ...]
    covariances: Covariances
    residuals: Design  # with 0 in the gaps
    tested: tuple[int, ...]  # the traits that are not combinations of those before them
    kinship: Kinship | None = None
    # To the user's traits, if these are independent combinations of them.
    loadings: Floats | None = None
    untyped: int = 0  # samples that are in `residuals`, and in no test
    untestable: frozenset[int] = frozenset()  # the traits that the other samples leave no test of

    @classmethod
    def of(
        cls, traits: tuple[Trait, ...], covariates: Floats, covariances: Covariances | None = None
    ) -> "PerTraitModel":
        """Of unrelated samples. `covariates` is an orthonormal basis in all of them."""
        design = Design.of_residuals(_residuals(traits), covariates, _spreads(traits))
        covariances = covariances or covariance.of_unrelated(traits)
        return cls(traits, covariances, design, design.independent_traits)

    @property
    def _is_unrelated(self) -> bool:
        return all(each.is_unrelated for each in self.traits)

    def calibrated(self, factors: Floats) -> "PerTraitModel":
        """With another calibration for each trait."""
        pairs = zip(self.traits, factors, strict=True)
        return replace(self, traits=tuple(replace(x, calibration=own) for x, own in pairs))

    def with_traits(self, traits: tuple[Trait, ...], kinship: Kinship | None) -> "PerTraitModel":
        """The same samples and covariates, with these fits."""
        if kinship:
            covariances = covariance.of_relatives(traits, kinship.traces)
        else:
            covariances = covariance.of_unrelated(traits)
        design = Design.of_residuals(
            _residuals(traits), self.residuals.covariates, _spreads(traits)
        )
        return replace(
            self, traits=traits, covariances=covariances, residuals=design, kinship=kinship
        )

    @cached_property
    def tail(self) -> Tail:
        design = self.residuals
        freedom = max(design.samples - self.untyped - 1 - design.covariates.shape[1], 1)
        variances_are_estimated = self._is_unrelated or self.untyped
        if variances_are_estimated and all(isinstance(x, NumericTrait) for x in self.traits):
            return PillaiTail(len(self.tested), freedom)
        return ChiSquareTail(len(self.tested), freedom)

    @property
    def directions(self) -> Floats:
        return LinearModel(self.residuals).directions

    @property
    def classes(self) -> dict[int, Floats]:
        return {
            place: np.where(each.present, each.cases, np.nan)
            for place, each in enumerate(self.traits)
            if isinstance(each, BinaryTrait)
        }

    @property
    def sum_test(self) -> SumTest | None:
        return None if self.kinship else PerTraitSums(self)

    @property
    def paths(self) -> list[Path]:
        return [path for x in self.traits if x.relatives for path in x.relatives.paths]

    @property
    def cost(self) -> Cost:
        return per_trait_cost(len(self.traits), bool(self.kinship))

    def _covariance(self, scores: Sequence[Score], width: int) -> tuple[Floats, Floats | None]:
        """Of all the scores, and the part of it that is genetic."""
        each_column = np.ones((width, width))
        own = np.kron(self.covariances.own, each_column) * _products([x.own for x in scores])
        if self.covariances.genetic is None:
            return own, None
        weights, spread = zip(*(each.genetic for each in scores if each.genetic), strict=True)
        products = _products(weights, spread)
        genetic = np.kron(self.covariances.genetic, each_column) * (products + turned(products)) / 2
        return own + genetic, genetic

    def _estimates(
        self, scores: Sequence[Score], z: Floats, units: Floats, between: Floats
    ) -> Estimates:
        if self.loadings is not None:
            of_scores = self.covariances.own if self.untyped else None
            return of_combinations(z, units, self.loadings, of_scores)
        correlations, axis, axis_rank = along_the_first_axis(
            z, between.reshape(*z.shape, *z.shape[1:])
        )
        return Estimates(
            np.stack([each.effects for each in scores], axis=1),
            np.stack([each.errors for each in scores], axis=1),
            correlations,
            np.column_stack([*(each.statistics for each in scores), axis]),
            np.column_stack([*(each.freedom for each in scores), np.full(len(z), np.inf)]),
            np.column_stack([is_independent(units).sum(axis=2), axis_rank]),
        )

    def scores(self, block: Block, detail: Detail) -> Scores:
        has_relatives = self.covariances.genetic is not None
        distinct = distinct_columns(block.values) if has_relatives else None
        scores = [
            no_score(block, has_relatives, detail)
            if place in self.untestable
            else trait.score(block, trait.project(block, distinct, detail), detail)
            for place, trait in enumerate(self.traits)
        ]
        z = np.stack([each.z for each in scores], axis=1)
        units = np.stack([each.units for each in scores], axis=1)
        between, genetic = self._covariance(scores, block.width)

        # Unlike an index, `take` keeps the layout, on which the rounding of a product depends.
        tested = list(self.tested)
        places = np.arange(between.shape[1]).reshape(-1, block.width)[tested].ravel()
        terms = [
            x.own * x.noise[:, None] for x in (scores[at] for at in tested) if x.noise is not None
        ]
        return Scores(
            z.take(tested, axis=1),
            is_independent(units).take(tested, axis=1),
            self._estimates(scores, z, units, between),
            between.take(places, axis=1).take(places, axis=2),
            None if genetic is None else genetic.take(places, axis=1).take(places, axis=2),
            by_sample=np.concatenate(terms, axis=1) if terms else None,
        )

    def _genetic_draw(self, rng: "np.random.Generator") -> Floats:
        """Traits x samples."""
        shape = len(self.traits), self.residuals.samples
        if not self.kinship or self.covariances.genetic is None:
            return np.zeros(shape)
        sizes, axes = np.linalg.eigh(self.covariances.genetic)
        each_alone = self.kinship.root_scale * self.kinship.root.forward(rng.standard_normal(shape))
        return np.asarray((axes * np.sqrt(np.maximum(sizes, 0))) @ each_alone)

    def null_draw(self, rng: "np.random.Generator") -> "PerTraitModel":
        """Shuffles the samples' noise, which keeps its tails. The gaps stay where they are."""
        noise = IncompleteTable(np.column_stack([each.normal_noise(rng) for each in self.traits]))
        shuffled = rng.permutation(noise.drawn(noise.covariance(), rng))
        parts = zip(self.traits, shuffled.T, self._genetic_draw(rng), strict=True)
        drawn = tuple(trait.redrawn(own, genetic) for trait, own, genetic in parts)
        if self.kinship:
            drawn = _with_sizes_of(self.traits, drawn)
        return self.with_traits(drawn, self.kinship)

    def conditioned_on(self, features: Floats) -> "PerTraitModel":
        before = self.residuals
        added, _ = extend_basis(before.covariates, features)
        traits = tuple(each.conditioned_on(added.T) for each in self.traits)
        # As in the linear model, the residuals keep the scale that they had.
        noise_scales = [
            new.weights.max() / old.weights.max() if isinstance(new, NumericTrait) else 1
            for new, old in zip(traits, self.traits, strict=True)
        ]
        spreads = _spreads(self.traits) * noise_scales / before.traits.std(axis=0, ddof=1)
        covariates = np.hstack([before.covariates, added])
        design = Design.of_residuals(_residuals(traits), covariates, spreads)
        covariances = covariance.of_unrelated(traits) if self._is_unrelated else self.covariances
        return replace(self, traits=traits, covariances=covariances, residuals=design)

    @cached_property
    def _noise_correlations(self) -> Floats:
        return covariance.noise_correlations(self.traits)

    def with_typed(self, traits: Sequence[Trait], typed: Mask) -> "PerTraitModel":
        """`traits` are its own `among` the typed samples. One too rare there has no test."""
        refitted = [
            new.refitted_from(old) if new.freedom >= FEWEST_LEFT_WHEN_TYPED else None
            for new, old in zip(traits, self.traits, strict=True)
        ]
        untestable = frozenset(place for place, each in enumerate(refitted) if each is None)
        fitted = tuple(new or old for new, old in zip(refitted, self.traits, strict=True))
        covariances = self.covariances
        are_enough = not untestable and min(each.freedom for each in fitted) > 2 * len(fitted)
        if are_enough and len(fitted) > 1 and (~typed).mean() > HARDLY_ANY:
            now = covariance.noise_correlations(fitted)
            covariances = covariance.moved(covariances, self._noise_correlations, now)
        untyped = int((~typed).sum())
        return replace(
            self, traits=fitted, covariances=covariances, untyped=untyped, untestable=untestable
        )

    def among(self, typed: Mask) -> "PerTraitModel":
        return self.with_typed([each.among(typed) for each in self.traits], typed)

    def without(self, linked: Floats) -> "PerTraitModel":
        return replace(self, traits=tuple(each.without(linked) for each in self.traits))


@dataclass(frozen=True)
class PerTraitSums:
    """Tests of single features without a kinship, from their sums against a few columns.

    Each trait's own test is exact here, but for the saddlepoint. The joint test takes the scores'
    usual covariance, and leaves the features for which that could matter to the score test.
    """

    model: PerTraitModel

    @property
    def traits(self) -> tuple[Trait, ...]:
        return self.model.traits

    @cached_property
    def columns(self) -> Floats:
        residuals = [each.residuals for each in self.traits]
        return np.column_stack([*residuals, *(each.weighted_basis for each in self.traits)])

    @cached_property
    def weights(self) -> Floats:
        return np.column_stack([each.weights for each in self.traits])

    @cached_property
    def _usual_covariance(self) -> Floats:
        roots = np.sqrt(self.weights / self.weights.sum(axis=0))
        return np.asarray(self.model.covariances.own * (roots.T @ roots))

    def _information(self, sums: Floats, squares: Floats) -> Floats:
        ends = np.cumsum([len(self.traits), *(len(each.basis) for each in self.traits)])
        explained = [row_squares(part) for part in np.split(sums, ends, axis=1)[1:-1]]
        information = squares - np.column_stack(explained)
        factors = np.column_stack([each.factor for each in self.traits])
        return known(information * (information > tolerances.SPAN * squares) * factors)

    def _joint_r2(self, z: Floats) -> Floats:
        places = list(self.model.tested)
        inverse = np.linalg.pinv(self._usual_covariance[np.ix_(places, places)], tolerances.SPAN)
        tested = np.ascontiguousarray(z[:, places])
        return (
            row_dots(row_products(tested, np.asarray(inverse, np.float64)), tested)
            / self.model.tail.freedom
        )

    def _estimates(self, z: Floats, errors: Floats) -> Estimates:
        """`errors` are those of the score test, in the units of the working values."""
        units = np.array([getattr(each, "unit", 1.0) for each in self.traits])
        errors = errors * units
        if self.model.loadings is not None:
            known_z, known_errors = np.nan_to_num(z), np.nan_to_num(errors)
            return of_combinations(
                known_z[:, :, None], known_errors[:, :, None, None], self.model.loadings
            )
        factors = np.ones_like(z)
        freedom = np.full(len(self.traits) + 1, np.inf)
        for place, trait in enumerate(self.traits):
            if isinstance(trait, NumericTrait) and trait.is_unrelated:
                freedom[place] = trait.freedom - 1
                squares_left = np.array(float(trait.freedom))
                explained = np.square(z[:, place])
                factors[:, place] = error_factors(explained, squares_left, freedom[place])
        deviations, correlations = split_covariance(self._usual_covariance)
        return Estimates(
            (z * errors)[:, :, None],
            (errors * factors)[:, :, None],
            np.broadcast_to(correlations, (len(z), *correlations.shape)),
            np.column_stack([z / factors, along_first_axis(z / deviations, correlations)]),
            freedom[None],
        )

    def _needs_the_score_test(self, z: Floats, p: Floats) -> Mask:
        if self.model.loadings is not None:  # independent combinations have no covariance
            return np.isnan(p)
        limit = max(OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES / len(self.weights))
        is_binary = np.array([not isinstance(each, NumericTrait) for each in self.traits])
        is_far = is_binary & (np.abs(z) > SADDLEPOINT_BEYOND)
        return np.asarray(~(p > limit) | (np.isnan(z) | is_far).any(axis=1))

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[Tests, Mask]:
        tail = self.model.tail
        errors = 1 / np.sqrt(self._information(sums, squares))
        z = sums[:, : len(self.traits)] * errors
        r2 = self._joint_r2(z)
        p, log10p = tail.of_one_column(r2, 0, kernel)
        tests = Tests(r2, p, log10p, np.full(len(z), tail.traits), self._estimates(z, errors))
        return tests, self._needs_the_score_test(z, p)
