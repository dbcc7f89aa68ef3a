"""A row's test, stated again after a change of its traits, its errors or its samples.

These are the checks that add no column. Each measures its change by least squares on the null
model's working residuals, and applies it to the scores that the model gave. So it needs no new fit,
whatever the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.traits import TestedTraits
from gencorr_cli.hypotheses import Hypothesis, Measured, Members
from gencorr_cli.nulls.null_model import Tests
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import extend_basis, residualize, standardize
from gencorr_cli.stats.low_rank import symmetric_power
from gencorr_cli.stats.normalizing import without_covariates
from gencorr_cli.stats.ordered_probit import expected_values
from gencorr_cli.stats.tails import chi_square_tail, first_axes, omnibus_log10p, wald_log10p

LEFT_OUT_SAMPLES = 2
# With less of its information left, a row has no test.
LEAST_INFORMATION = 0.05
# Of a standardized trait's variance. A combination with less is taken for an exact relation.
NO_VARIANCE = 1e-6
TINY = 1e-300


def _squared_length(vector: Floats) -> float:
    """Never 0, so that it can divide."""
    return max(float(vector @ vector), TINY)


def own_results(tests: Tests) -> Floats:
    """What a `Row` needs of the tests."""
    own = tests.estimates
    freedom = np.broadcast_to(own.freedom, own.statistics.shape)[:, :-1]
    return np.column_stack([tests.strength, own.statistics[:, :-1], own.errors[:, :, 0], freedom])


def leading_combination(tester: Tester, variants: Ints) -> Hypothesis:
    """The row's hypothesis, but of only that combination of columns which moves most."""
    hypothesis, design = tester.hypothesis, tester.residuals
    block = hypothesis.block(Members(tester.reader, variants[None]))
    adjusted, tested = np.split(block.values[0].T, [block.adjusted], axis=1)
    basis = np.hstack([design.covariates, extend_basis(design.covariates, adjusted)[0]])
    added, _ = extend_basis(basis, tested)
    axes, _, _ = np.linalg.svd(added.T @ design.trait_basis)
    # Of the columns themselves, so that an untyped sample still has no value of its own.
    slopes = np.linalg.lstsq(residualize(tested - tested.mean(axis=0), basis), added @ axes[:, :1])[
        0
    ]
    combination = Measured(standardize(tested @ slopes).sum(axis=1))
    return Hypothesis(hypothesis.order, hypothesis.adjusted, ((combination,),))


@dataclass(frozen=True)
class OtherScale:
    """Each array is samples x traits, after the covariates and with 0 in the gaps."""

    tested: Floats
    other: Floats
    least_variance: float  # of a combination of the other traits that the joint test takes


@dataclass(frozen=True)
class Restating:
    """What the rows of one tester share."""

    tester: Tester
    traits: TestedTraits
    method: Method

    @cached_property
    def freedom(self) -> int:
        return sum(self.tester.residuals.degrees_of_freedom)

    @cached_property
    def correlations(self) -> Floats:
        return self.tester.residuals.correlations

    @cached_property
    def numeric_basis(self) -> Floats:
        design, numeric = self.tester.residuals, ~self.traits.binary
        if numeric.all():
            return design.trait_basis
        return extend_basis(design.covariates, design.traits[:, numeric])[0]

    @cached_property
    def _first_axis(self) -> Floats:
        axis = first_axes(self.correlations)
        return np.asarray(axis / np.sqrt(axis @ self.correlations @ axis))

    def joint_log10p(self, statistic: float) -> float:
        _, (log10p,) = self.tester.p_values(np.array([statistic / self.freedom]))
        return float(log10p)

    def deciding_log10p(self, joint: float, z: Floats, freedom: Floats) -> float:
        """From the joint test's -log10 P, and each trait's statistic."""
        if self.method is not Method.OMNIBUS:
            return joint
        own = wald_log10p(z, 1, freedom)
        axis = wald_log10p(np.array([self._first_axis @ np.nan_to_num(z)]), 1, np.inf)
        return float(omnibus_log10p(np.array([joint]), axis, own[None])[0])

    def _after_covariates(self, traits: Floats) -> Floats:
        scaled = traits / np.nanmax(np.abs(traits), axis=0)
        left = without_covariates(scaled, self.tester.residuals.covariates)
        return standardize(np.nan_to_num(left))

    def other_scale(self, values: Floats, least_variance: float = NO_VARIANCE) -> OtherScale:
        """Its joint test leaves out the combinations of the traits that have less variance."""
        tested, other = map(self._after_covariates, (self.traits.values, values))
        return OtherScale(tested, other, least_variance)


class Row:
    """Each check gives the -log10 P of the test that decides significance."""

    def __init__(self, shared: Restating, variants: Ints, results: Floats) -> None:
        """`results` are the row's `own_results`."""
        tester = shared.tester
        members = Members(tester.reader, variants[None])
        self._shared = shared
        self._statistic = float(results[0]) * shared.freedom
        self._z, errors, self._freedom = np.split(results[1:], 3)
        self._errors = errors / np.abs(tester.hypothesis.units(members)[0, 0])
        self._used = members.typed[0]
        self._known = members.weights[0]
        (self._columns,) = tester.hypothesis.block(members).values
        self._basis = self._orthonormal(self._columns)

    def _orthonormal(self, columns: Floats) -> Floats:
        """Samples x what each column adds, with the tested one last and 0 in unused samples."""
        covariates, used = self._shared.tester.residuals.covariates, self._used[:, None]
        centred = (columns.T - columns[:, self._used].mean(axis=1)) * used
        left = residualize(centred, covariates) * used
        adjusted, _ = extend_basis(left[:, :0], left[:, :-1] * _is_left(left, centred)[:-1])
        tested = residualize(left[:, -1], adjusted)
        return np.column_stack([adjusted, tested / _squared_length(tested) ** 0.5])

    @property
    def _weights(self) -> Floats:
        return self._basis[:, -1]

    def _noise(self, residuals: Floats, has_effect: bool = True) -> Floats:
        """Samples x these, after the adjusted columns and in the used samples, of variance 1."""
        used = self._used[:, None]
        centred = (residuals - residuals[self._used].mean(axis=0)) * used
        left = residualize(centred, self._basis[:, :-1] if has_effect else self._basis)
        return np.asarray(
            left / np.sqrt(np.maximum(np.square(left).sum(axis=0) / used.sum(), TINY))
        )

    @cached_property
    def _trait_noise(self) -> Floats:
        return self._noise(self._shared.tester.residuals.traits)

    @cached_property
    def _joint_noise(self) -> Floats:
        """Uncorrelated."""
        noise = self._noise(self._shared.tester.residuals.trait_basis)
        return np.asarray(noise @ symmetric_power(self._covariance(noise, noise), -0.5))

    def _covariance(self, left: Floats, right: Floats) -> Floats:
        return np.asarray(left.T @ right / self._used.sum())

    @cached_property
    def _to_traits(self) -> Floats:
        """From the joint test's scores to each trait's."""
        return self._covariance(self._trait_noise, self._joint_noise)

    @cached_property
    def _joint_scores(self) -> Floats:
        """In the direction that least squares finds, and of the length that the model gave."""
        scores = self._weights @ self._joint_noise
        return np.asarray(scores * np.sqrt(self._statistic / _squared_length(scores)))

    def _restated(self, statistic: float, z: Floats) -> float:
        joint = self._shared.joint_log10p(statistic)
        return self._shared.deciding_log10p(joint, z, self._freedom)

    def without_heaviest_samples(self) -> float:
        weights, scores = self._weights, self._joint_scores
        parts = weights * (self._joint_noise @ scores)
        heaviest = np.argsort(-parts, kind="stable")[:LEFT_OUT_SAMPLES]
        information = 1 - float(weights[heaviest] @ weights[heaviest])
        if information < LEAST_INFORMATION:
            return 0.0
        z = self._own_scores - weights[heaviest] @ self._trait_noise[heaviest]
        scores = scores - weights[heaviest] @ self._joint_noise[heaviest]
        return self._restated(_squared_length(scores) / information, z / np.sqrt(information))

    def _variance_ratios(self, residuals: Floats, present: Mask) -> Floats:
        """Of each column's sandwich variance to its usual one, and at least 1."""
        present = present & self._used[:, None]
        squares = np.square(self._noise(residuals, has_effect=False)) * present
        weights = np.square(self._weights)
        known = self._known
        usual = (weights @ present) * (known @ squares) / np.maximum(known @ present, 1)
        return np.asarray(np.maximum(weights @ squares / np.maximum(usual, TINY), 1))

    def with_sandwich_errors(self) -> float:
        """For each numeric trait, and for the combination of them that the row moves most."""
        shared, design = self._shared, self._shared.tester.residuals
        ratios = self._variance_ratios(design.traits, shared.traits.present)
        ratios[shared.traits.binary] = 1
        toward = self._weights @ shared.numeric_basis
        axis = shared.numeric_basis @ toward[:, None]
        (ratio,) = self._variance_ratios(axis, np.ones(axis.shape, bool))
        everything = self._weights @ design.trait_basis
        share = min(_squared_length(toward) / _squared_length(everything), 1)
        return self._restated(self._statistic * (1 - share + share / ratio), self._z / ratios**0.5)

    def on_scale(self, scale: OtherScale) -> float:
        """The other traits are the tested ones times some slopes, and a rest."""
        tested, other = self._noise(scale.tested), self._noise(scale.other)
        slopes = np.linalg.lstsq(tested, other, rcond=NO_VARIANCE)[0]
        rest = other - tested @ slopes
        scores = self._to_traits @ self._joint_scores
        moved = scores @ slopes + self._weights @ rest

        carried = slopes.T @ self._to_traits
        sizes, axes = np.linalg.eigh(carried @ carried.T + self._covariance(rest, rest))
        kept = sizes > scale.least_variance
        statistic = _squared_length(moved @ axes[:, kept] / np.sqrt(sizes[kept]))
        _, (joint,) = chi_square_tail(np.array([statistic]), int(kept.sum()))
        # A trait's own model may see more than the joint test does, or less.
        z = moved + (self._own_scores - scores) * np.diag(self._covariance(tested, other))
        return self._shared.deciding_log10p(joint, z, np.full(len(z), np.inf))

    @property
    def _shrinking(self) -> Floats:
        """A t statistic has the errors after the row's own fit, and a score those before it."""
        return np.asarray(np.sqrt(1 + np.nan_to_num(np.square(self._z) / self._freedom)))

    @property
    def _own_scores(self) -> Floats:
        return self._z / self._shrinking

    def _bent_effect(self, trait: Floats) -> float:
        """What the tested column would get if the adjusted ones were additive behind the ties."""
        used = self._used & ~np.isnan(trait)
        others = np.hstack([self._shared.tester.residuals.covariates, self._columns[:-1].T])[used]
        basis, _ = extend_basis(others[:, :0], others)
        expected = expected_values(trait[used], basis * np.sqrt(len(basis)))
        tested = self._columns[-1, used]
        tested = residualize(tested - tested.mean(), basis)
        return float(tested @ expected / _squared_length(tested))

    def beyond_ties(self) -> float:
        """Less the effect that an ordered probit of each tied trait expects without any."""
        shared, shifts = self._shared, np.zeros(len(self._z))
        for trait in np.flatnonzero(shared.traits.tied & np.isfinite(self._z)):
            shifts[trait] = self._bent_effect(shared.traits.values[:, trait]) / self._errors[trait]
        moved = np.linalg.lstsq(self._to_traits, shifts / self._shrinking, rcond=NO_VARIANCE**0.5)[
            0
        ]
        scores = self._joint_scores - moved
        return self._restated(_squared_length(scores), self._z - shifts)


def _is_left(left: Floats, whole: Floats) -> Mask:
    """Of each column, whether the covariates leave more of it than rounding does."""
    return np.asarray(np.square(left).sum(axis=0) > tolerances.SPAN * np.square(whole).sum(axis=0))
