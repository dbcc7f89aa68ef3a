"""The null model of traits that have gaps or are binary: one regression for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.nulls.per_trait import covariance
from gencorr_cli.nulls.per_trait.binary import SADDLEPOINT_BEYOND
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.trait import (
    NumericTrait,
    Score,
    Terms,
    Trait,
    error_factors,
    known,
)
from gencorr_cli.nulls.rotation import Rotation
from gencorr_cli.nulls.terms import all_terms, distinct_terms
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis
from gencorr_cli.stats.gaps import IncompleteTable
from gencorr_cli.stats.scores import row_dots, row_products, row_squares, stacked_products
from gencorr_cli.stats.solving import solve_symmetric, split_covariance
from gencorr_cli.stats.tails import (
    UNDERFLOWING,
    along_first_axis,
    chi_square_p,
    chi_square_tail,
    joint_p,
)

# Under a kinship, a smaller variance of a combination of the scores is beyond the estimates.
LEAST_VARIANCE_AMONG_RELATIVES = 0.01

# A feature gets its own covariance below this P. The fewer the samples, the more that covariance
# varies and the less it costs, so the limit rises until all have it at so many samples.
OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES = 0.01, 500

# What a test holds for each term, and again for each trait without and with a kinship.
HELD_COPIES, COPIES_A_TRAIT, COPIES_A_RELATED_TRAIT = 10, 2, 5


@dataclass(frozen=True)
class JointTail:
    """From the joint statistic to P. The statistic is kept as a share of `rows`."""

    degrees: int
    rows: int
    # Numeric traits of unrelated samples: the variances were estimated, as in the F test.
    is_f_test: bool

    def p(self, r2: Floats, degrees: Ints | None = None) -> tuple[Floats, Floats]:
        tested = self.degrees if degrees is None else degrees
        if self.is_f_test:
            return joint_p(r2, tested, self.rows - tested)
        return chi_square_tail(r2 * self.rows, tested)

    def comparable(self, r2: Floats, p: Floats, degrees: Ints) -> Floats:
        """Where some trait had no test, the share that would give the same P with all of them."""
        from scipy.special import betaincinv, chdtri

        fewer = (degrees < self.degrees) & (p > UNDERFLOWING)
        shares = np.where(np.isnan(p), np.nan, r2)
        if self.is_f_test:
            left = (self.rows - self.degrees) / 2
            shares[fewer] = 1 - betaincinv(left, self.degrees / 2, p[fewer])
        else:
            shares[fewer] = chdtri(self.degrees, p[fewer]) / self.rows
        return shares


def _products(left: Sequence[Floats], right: Sequence[Floats] | None = None) -> Floats:
    """Tuples x traits x traits, from an array of tuples x samples for each trait."""
    first = np.stack(left, axis=1)
    second = first if right is None else np.stack(right, axis=1)
    return stacked_products(first, second.transpose(0, 2, 1))


class StandardizedScores:
    """Tuples x traits, each over its own standard error. One with no test counts as 0."""

    def __init__(self, scores: Sequence[Score], covariances: Covariances) -> None:
        self._scores = scores
        information = np.column_stack([each.information for each in scores])
        self.testable = information > 0
        self._scales = self.testable / np.sqrt(np.where(self.testable, information, 1))
        self.z = np.column_stack([each.score for each in scores]) * self._scales
        self._from_relatives: Floats | float = 0.0
        self.floor = 0.0
        if covariances.genetic is not None:
            weights, spread = zip(*(each.genetic for each in scores if each.genetic), strict=True)
            genetic = _products(weights, spread)
            self._from_relatives = covariances.genetic * (genetic + genetic.transpose(0, 2, 1)) / 2
            self.floor = LEAST_VARIANCE_AMONG_RELATIVES
        self.covariance = self._with_relatives(
            covariances.own * _products([each.own for each in scores])
        )

    def _with_relatives(self, own: Floats) -> Floats:
        total = own + self._from_relatives
        return np.asarray(total * self._scales[:, :, None] * self._scales[:, None, :])

    def solve(self, tested: Sequence[int]) -> tuple[Floats, Ints]:
        """The inverse covariance of the `tested` traits times their z, and its rank."""
        places = list(tested)
        covariance = self.covariance[:, places][:, :, places]
        covariance += ~self.testable[:, places, None] * np.eye(len(places))
        values, axes = np.linalg.eigh(covariance)
        values = np.maximum(values, self.floor)
        kept = values > tolerances.SPAN
        along = (self.z[:, None, places] @ axes)[:, 0, :] * kept / np.where(kept, values, 1)
        slopes = np.zeros_like(self.z)
        slopes[:, places] = (axes @ along[:, :, None])[:, :, 0]
        return slopes, kept.sum(axis=1) - (~self.testable[:, places]).sum(axis=1)

    def sample_influence(self, slopes: Floats, tested: Sequence[int]) -> tuple[Floats, Floats]:
        """The P with sandwich errors, and each sample's part of the statistic."""
        parts = [each.own * each.noise for each in self._scores if each.noise is not None]
        places = list(tested)
        sandwich = self._with_relatives(_products(parts))[:, places][:, :, places]
        z = self.z[:, places]
        robust_slopes, degrees = solve_symmetric(sandwich, z, np.ones(len(z)))
        shares = ((slopes * self._scales)[:, None, :] @ np.stack(parts, axis=1))[:, 0, :]
        # What the relatives and the saddlepoint add belongs to no sample in particular.
        shares += (row_dots(slopes, self.z) - shares.sum(axis=1))[:, None] / shares.shape[1]
        return chi_square_p(row_dots(robust_slopes, z), degrees), shares


# Each trait's own test is exact here, but for the saddlepoint. The joint test takes the scores'
# usual covariance, and leaves the features for which that could matter to the exact test.


@dataclass(frozen=True)
class PerTraitSums:
    traits: tuple[Trait, ...]
    noise_covariance: Floats
    tested: tuple[int, ...]
    tail: JointTail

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
        return np.asarray(self.noise_covariance * (roots.T @ roots))

    def _information(self, sums: Floats, squares: Floats) -> Floats:
        ends = np.cumsum([len(self.traits), *(len(each.basis) for each in self.traits)])
        explained = [row_squares(part) for part in np.split(sums, ends, axis=1)[1:-1]]
        information = squares - np.column_stack(explained)
        factors = np.column_stack([each.factor for each in self.traits])
        return known(information * (information > tolerances.SPAN * squares) * factors)

    def _joint_r2(self, z: Floats) -> Floats:
        places = list(self.tested)
        inverse = np.linalg.pinv(self._usual_covariance[np.ix_(places, places)], tolerances.SPAN)
        tested = np.ascontiguousarray(z[:, places])
        return (
            row_dots(row_products(tested, np.asarray(inverse, np.float64)), tested) / self.tail.rows
        )

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
        information = self._information(sums, squares)
        scores = sums[:, : len(self.traits)]
        effects, errors = scores / information, 1 / np.sqrt(information)
        z = scores * errors
        r2 = self._joint_r2(z)
        p, log10p = self.tail.p(r2)
        limit = max(OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES / len(self.weights))
        again = ~(p > limit) | np.isnan(z).any(axis=1)

        units = np.ones(len(self.traits))
        freedom = np.full(len(self.traits) + 1, np.inf)
        for place, trait in enumerate(self.traits):
            if isinstance(trait, NumericTrait) and not trait.is_unrelated:
                units[place] = trait.unit
            elif isinstance(trait, NumericTrait):
                units[place], freedom[place] = trait.unit, trait.freedom - 1
                squares_left = np.array(float(trait.freedom))
                errors[:, place] *= error_factors(z[:, place], squares_left, freedom[place])
            else:
                again |= np.abs(z[:, place]) > SADDLEPOINT_BEYOND
        deviations, correlations = split_covariance(self._usual_covariance)
        statistics = np.column_stack(
            [effects / errors, along_first_axis(z / deviations, correlations)]
        )
        each_correlations = np.broadcast_to(correlations, (len(z), *correlations.shape))
        estimates = effects * units, errors * units, each_correlations
        return ExactTests(r2, p, log10p, *estimates, statistics, freedom[None]), again


@dataclass(frozen=True)
class Kinship:
    """What the traits' mixed models share."""

    root: Rotation  # its product with standard normal values has the kinship's covariance
    root_scale: float
    traces: Floats
    about: Summary = field(default_factory=dict)


def copies_held(traits: int, related: bool) -> int:
    return HELD_COPIES + traits * (COPIES_A_RELATED_TRAIT if related else COPIES_A_TRAIT)


def _residuals(traits: tuple[Trait, ...]) -> Floats:
    return np.column_stack([each.residuals for each in traits])


def _spreads(traits: tuple[Trait, ...]) -> Floats:
    spreads = _residuals(traits).std(axis=0, ddof=1)
    return np.where(spreads > 0, spreads, 1)


@dataclass(frozen=True)
class PerTraitModel:
    traits: tuple[Trait, ...]
    covariances: Covariances
    residuals: Design  # with 0 in the gaps
    tested: tuple[int, ...]  # the traits that are not combinations of those before them
    kinship: Kinship | None = None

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
        return PerTraitModel(traits, covariances, design, self.tested, kinship)

    @cached_property
    def _tail(self) -> JointTail:
        design = self.residuals
        rows = design.samples - 1 - design.covariates.shape[1]
        numeric = all(isinstance(each, NumericTrait) for each in self.traits)
        return JointTail(len(self.tested), rows, numeric and self._is_unrelated)

    @property
    def filter(self) -> NullModel:
        return LinearModel(self.residuals)

    @property
    def directions(self) -> Floats:
        return self.filter.directions

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def sum_test(self) -> SumTest | None:
        if self.kinship:
            return None
        return PerTraitSums(self.traits, self.covariances.own, self.tested, self._tail)

    @property
    def paths(self) -> list[Path]:
        return [path for x in self.traits if x.relatives for path in x.relatives.paths]

    @property
    def findings(self) -> Summary:
        found = self.filter.findings | {"joint_test_degrees_of_freedom": len(self.tested)}
        return found | ({"kinship": self.kinship.about} if self.kinship else {})

    @property
    def held_copies(self) -> int:
        return copies_held(len(self.traits), bool(self.kinship))

    @property
    def solver(self) -> None:
        return None

    def for_rows(self, members: Ints) -> NullModel:
        return self

    def split(self, variants: Ints) -> list[tuple[Ints, NullModel]]:
        return [(np.arange(len(variants)), self)]

    def can_test(self, terms: int = 1) -> bool:
        return self.filter.can_test(terms)

    def joint_p(self, r2: Floats, kernel: Kernel, terms: int = 1) -> tuple[Floats, Floats]:
        return self._tail.p(r2)

    def exact_tests(self, members: Floats, detail: Detail = Detail.NONE) -> ExactTests:
        return self.tests_of_terms(all_terms(members), detail)

    def tests_of_terms(self, values: Floats, detail: Detail) -> ExactTests:
        """`values` is tests x terms x samples. The last term is tested after the others."""
        has_relatives = self.covariances.genetic is not None
        terms = Terms(values, distinct_terms(values) if has_relatives else None)
        scores = [trait.score(terms, detail) for trait in self.traits]
        joined = StandardizedScores(scores, self.covariances)
        slopes, degrees = joined.solve(self.tested)
        r2 = row_dots(slopes, joined.z) / self._tail.rows
        p, log10p = self._tail.p(r2, degrees)
        deviations, correlations = split_covariance(joined.covariance)
        axis = along_first_axis(joined.z / deviations, correlations)
        tests = ExactTests(
            self._tail.comparable(r2, p, degrees),
            p,
            log10p,
            np.column_stack([each.effects for each in scores]),
            np.column_stack([each.errors for each in scores]),
            correlations,
            np.column_stack([*(each.statistics for each in scores), axis]),
            np.column_stack([*(each.freedom for each in scores), np.full(len(p), np.inf)]),
        )
        if Detail.DIAGNOSIS not in detail:
            return tests
        robust_p, shares = joined.sample_influence(slopes, self.tested)
        return replace(tests, robust_p=robust_p, sample_shares=shares)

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
        return PerTraitModel(traits, covariances, design, self.tested, self.kinship)


def _with_sizes_of(real: tuple[Trait, ...], drawn: tuple[Trait, ...]) -> tuple[Trait, ...]:
    """Fitting its variances gave each real trait's scores their mean size, so a draw needs it."""
    wanted, found = (np.diag(covariance.kinship_products(each)) for each in (real, drawn))
    factors = np.sqrt(wanted / np.maximum(found, np.finfo(float).tiny))
    return tuple(
        replace(each, working=each.working * factor) if isinstance(each, NumericTrait) else each
        for each, factor in zip(drawn, factors, strict=True)
    )
