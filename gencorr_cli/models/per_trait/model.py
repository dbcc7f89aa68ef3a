"""The null model of traits that have gaps or are binary: one regression for each."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.log import Summary
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.linear import LinearModel
from gencorr_cli.models.per_trait import covariance
from gencorr_cli.models.per_trait.covariance import Covariances
from gencorr_cli.models.per_trait.joint import JointTail, StandardizedScores
from gencorr_cli.models.per_trait.numeric import NumericTrait
from gencorr_cli.models.per_trait.sums import PerTraitSums
from gencorr_cli.models.per_trait.trait import Terms, Trait
from gencorr_cli.models.protocol import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.models.rotation import Rotation
from gencorr_cli.models.terms import all_terms, distinct_terms
from gencorr_cli.stats.design import Design, extend_basis
from gencorr_cli.stats.incomplete import IncompleteTable
from gencorr_cli.stats.omnibus import along_first_axis
from gencorr_cli.stats.scores import row_dots
from gencorr_cli.stats.solving import split_covariance

# What a test holds for each term, and again for each trait without and with a kinship.
HELD_COPIES, COPIES_A_TRAIT, COPIES_A_RELATED_TRAIT = 10, 2, 5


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
