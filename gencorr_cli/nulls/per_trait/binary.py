"""A binary trait: logistic regression in the samples that have it, with or without a kinship."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.hypotheses import Block
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.per_trait.trait import Projection, Score, Trait, weighted_basis
from gencorr_cli.nulls.score_test import (
    as_one_statistic,
    is_independent,
    orthonormal,
    slopes_and_errors,
)
from gencorr_cli.stats import logistic, tolerances
from gencorr_cli.stats.likelihood_ratio import Trials, ratios_over_scores
from gencorr_cli.stats.rowwise import row_squares, stacked_products, times, turned
from gencorr_cli.stats.saddlepoint import saddlepoint_z

SADDLEPOINT_BEYOND = 2.0
LIKELIHOOD_BEYOND = 9.0  # a chi-square
FEW_KINDS = 6
FIRTH_BEYOND = 2.5758293035489  # the z of a P of 0.01
# The score is projected off the refit's columns again, so the refit can stop early.
REFIT_SETTLED = 1e-5
DESIGN_CELLS = 1 << 18
LEAST_WEIGHT = 1e-12
LEAST_CHANCE = 1e-15


def weights_at(log_odds: Floats, present: Mask) -> Floats:
    weights = logistic.variances(logistic.probabilities(log_odds))
    return np.asarray(np.maximum(weights, LEAST_WEIGHT) * present)


@dataclass(frozen=True)
class _Fitted:
    """The tested columns, and the null model that they are tested under."""

    left: Floats  # rows x tested columns x samples
    log_odds: Floats  # rows x samples


@dataclass(frozen=True)
class BinaryTrait(Trait):
    """Under a kinship the weights stay those for which K P was made, whatever is refitted."""

    cases: Floats  # 1 for a case, and otherwise 0
    log_odds: Floats
    genetic_values: Floats

    @classmethod
    def at(
        cls, cases: Floats, present: Mask, covariates: Floats, log_odds: Floats
    ) -> "BinaryTrait":
        """Without a kinship, where `log_odds` are the fit to these rows of covariates."""
        weights = weights_at(log_odds, present)
        basis = weighted_basis(covariates, weights)
        nothing = np.zeros(len(cases))
        return cls(nothing, weights, basis, None, cases, log_odds, nothing).linearized()

    def linearized(self) -> Self:
        surprise = self.cases - logistic.probabilities(self.log_odds)
        working = self.genetic_values * self.present + surprise * np.square(self.deviations)
        return replace(self, working=working)

    def reweighted(self, log_odds: Floats, genetic_values: Floats) -> Self:
        """At these log odds, of which the genetic values are a part."""
        weights = weights_at(log_odds, self.present)
        basis = weighted_basis(self.basis, weights)
        return replace(
            self, weights=weights, basis=basis, log_odds=log_odds, genetic_values=genetic_values
        ).linearized()

    def beside_relatives(self, own_values: Floats, factor: float) -> Self:
        """The genetic values stay in the log odds, as an offset."""
        return replace(self, genetic_values=0 * own_values, calibration=factor).linearized()

    @cached_property
    def _covariates(self) -> Floats:
        return np.asarray(self.basis * self.present)

    def refitted(self) -> Self:
        (log_odds,) = logistic.fit_logistic(
            self._covariates[None], self.cases, self.log_odds
        ).log_odds
        if self.relatives:
            return replace(self, log_odds=log_odds).linearized()
        return self.reweighted(log_odds, self.genetic_values)

    def refitted_from(self, whole: Self) -> Self | None:
        if not np.ptp(self.cases[self.present]):
            return None
        return self if self.relatives else self.refitted()  # among relatives, each test refits

    def redrawn(self, noise: Floats, genetic: Floats) -> Self:
        from scipy.special import ndtr

        cases = (ndtr(-noise) < logistic.probabilities(self.log_odds)) & self.present
        return replace(self, cases=cases.astype(np.float64), genetic_values=genetic).refitted()

    def normal_noise(self, rng: "np.random.Generator") -> Floats:
        """A normal deviate from the part of its range that gives each sample its class."""
        from scipy.special import ndtri

        chances = logistic.probabilities(self.log_odds)
        within = rng.random(len(chances))
        above = np.where(self.cases > 0, within * chances, chances + within * (1 - chances))
        return np.where(self.present, -ndtri(above.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)), np.nan)

    def _designs(self, terms: Floats, used: Mask, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """For some of `rows` at a time: the covariates, and then the `used` ones of the columns."""
        fixed = len(self.basis)
        shape = (fixed + terms.shape[1], terms.shape[2])
        step = max(1, DESIGN_CELLS // (shape[0] * shape[1]))
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            designs = np.empty((len(some), *shape))
            designs[:, :fixed] = self._covariates
            scales = used[some] / np.sqrt(self.weights.sum())
            np.multiply(terms[some] * self.present, scales[:, :, None], out=designs[:, fixed:])
            yield some, designs

    def _with_adjusted(self, block: Block, found: Projection) -> _Fitted:
        """Refits the null model, since two strong additive loci bend the chances of a case.

        Several tested columns leave that to their likelihood ratio.
        """
        count, _, samples = found.left.shape
        log_odds = np.broadcast_to(self.log_odds, (count, samples))
        refitted = block.adjusted if block.width == 1 else 0
        if not (refitted or self.relatives):
            return _Fitted(found.left, log_odds)
        fitted = _Fitted(found.left.copy(), log_odds.copy())
        adjusted, used = block.values[:, :refitted], found.independent[:, :refitted]
        testable = np.flatnonzero(found.independent[:, block.adjusted :].any(axis=1))
        for rows, designs in self._designs(adjusted, used, testable):
            fits = logistic.fit_logistic(designs, self.cases, self.log_odds, REFIT_SETTLED)
            weighted = fitted.left[rows] * weights_at(fits.log_odds, self.present)[:, None]
            slopes = stacked_products(weighted, turned(designs)) @ fits.covariance
            fitted.left[rows] -= slopes @ designs
            fitted.log_odds[rows] = fits.log_odds
        return fitted

    def _firth(self, block: Block, used: Mask, rows: Ints) -> tuple[Floats, Floats]:
        """The tested columns' log odds ratios, and their standard errors."""
        effects, errors = np.empty((2, len(used), block.width))
        for some, designs in self._designs(block.values, used, rows):
            fits = logistic.fit_firth(designs, self.cases, self.log_odds)
            variances = np.diagonal(fits.covariance, axis1=1, axis2=2)
            effects[some] = fits.coefficients[:, -block.width :]
            errors[some] = np.sqrt(variances[:, -block.width :])
        scales = np.where(used[rows, block.adjusted :], 1 / np.sqrt(self.weights.sum()), np.nan)
        return effects[rows] * scales, errors[rows] * scales

    @cached_property
    def _has_few_kinds_of_samples(self) -> bool:
        return len(np.unique(self.log_odds[self.present])) <= FEW_KINDS

    def _trials(self, block: Block, used: Mask, rows: Ints) -> Iterator[Trials]:
        """A sample that is in none of the tested columns has no say in the adjusted ones."""
        for some, designs in self._designs(block.values, used, rows):
            counts = (designs[:, -block.width :].any(axis=1) & self.present).astype(np.float64)
            log_odds = np.broadcast_to(self.log_odds, (len(some), len(self.log_odds)))
            yield Trials(designs, counts, counts * self.cases, log_odds)

    def _by_likelihood(self, block: Block, used: Mask, z: Floats) -> Floats:
        """Several scores have no saddlepoint, so they shrink to a smaller likelihood ratio."""
        ratios = np.ones(len(z))
        far = np.flatnonzero(row_squares(z) > LIKELIHOOD_BEYOND)
        adjusted, trials = len(self.basis) + block.adjusted, self._trials(block, used, far)
        ratios[far] = ratios_over_scores(trials, adjusted, self._has_few_kinds_of_samples)
        return np.asarray(z * np.sqrt(ratios)[:, None])

    def _from_relatives(self, found: Projection) -> tuple[Floats, Floats]:
        """What the genetic values add to the scores, and to their variance."""
        if not (self.relatives and found.genetic):
            return np.zeros(found.z.shape), np.zeros(found.units.shape)
        weights, spread = found.genetic
        sums = stacked_products(weights, self.genetic_values[:, None])[:, :, 0]
        variance = self.relatives.variance * stacked_products(weights, turned(spread))
        # Rounding can leave a variance just below 0.
        return sums, np.where(np.eye(sums.shape[1]), np.maximum(variance, 0), variance)

    def score(self, block: Block, found: Projection, detail: Detail) -> Score:
        fitted = self._with_adjusted(block, found)
        left = fitted.left * self.present
        chances = logistic.probabilities(fitted.log_odds)
        roots = np.sqrt(logistic.variances(chances))
        own = left * roots[:, None]
        genetic_sums, genetic_variance = self._from_relatives(found)
        sums = (times(left, self.cases - chances) + genetic_sums) / self.shrinking(found)
        information = stacked_products(own, turned(own)) + genetic_variance
        # Where an adjusted column separates the classes, it can leave nothing to test.
        again = orthonormal(information, tolerances.SPAN**0.5)
        units = again @ found.units * self.widening(found)
        plain_z = times(again, sums)
        effects, errors = slopes_and_errors(plain_z, units)

        z = plain_z.copy()
        far = np.flatnonzero(np.abs(z[:, 0]) > SADDLEPOINT_BEYOND)
        if len(far) and block.width == 1:  # the saddlepoint is that of one sum
            weights = left[far, 0].compress(self.present, axis=1)
            log_odds = fitted.log_odds[far].compress(self.present, axis=1)
            z[far, 0] = saddlepoint_z(sums[far, 0], weights, log_odds, genetic_variance[far, 0, 0])
            errors[far] = effects[far] / z[far]
        if block.width > 1:
            z = self._by_likelihood(block, found.independent, z)
        if Detail.EFFECTS in detail and self.is_unrelated:
            # A rare variant's one-step estimate overshoots most where its plain z is too large.
            largest = np.fmax(np.abs(z), np.abs(plain_z)).max(axis=1)
            strong = np.flatnonzero(largest > FIRTH_BEYOND)
            effects[strong], errors[strong] = self._firth(block, found.independent, strong)
        noise = None
        if Detail.DIAGNOSIS in detail:
            noise = (self.cases - chances) / np.maximum(roots, LEAST_WEIGHT**0.5) * self.present
        return Score(
            np.nan_to_num(z),
            units,
            again @ own,
            (again @ found.genetic[0], again @ found.genetic[1]) if found.genetic else None,
            effects,
            errors,
            as_one_statistic(z, is_independent(units)),
            np.full(len(z), np.inf),
            noise,
        )
