"""A binary trait: logistic regression in the samples that have it, with or without a kinship."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.per_trait.trait import Projection, Score, Terms, Trait, known, weighted_basis
from gencorr_cli.stats import logistic, tolerances
from gencorr_cli.stats.saddlepoint import saddlepoint_z
from gencorr_cli.stats.scores import row_dots, row_products, row_squares

SADDLEPOINT_BEYOND = 2.0
FIRTH_BEYOND = 2.5758293035489  # the z of a P of 0.01
# The score is projected off the refit's terms again, so the refit can stop early.
REFIT_SETTLED = 1e-5
DESIGN_CELLS = 1 << 18
LEAST_WEIGHT = 1e-12
LEAST_CHANCE = 1e-15


def weights_at(log_odds: Floats, present: Mask) -> Floats:
    weights = logistic.variances(logistic.probabilities(log_odds))
    return np.asarray(np.maximum(weights, LEAST_WEIGHT) * present)


@dataclass(frozen=True)
class _Fitted:
    """Tuples x samples: a product's weights, and the null model that it is tested under."""

    left: Floats
    log_odds: Floats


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
        """For some of `rows` at a time: the covariates, and then the `used` ones of the terms."""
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

    def _with_lower_terms(self, terms: Floats, found: Projection) -> _Fitted:
        """Refits the null model, since two strong additive loci bend the chances of a case."""
        log_odds = np.broadcast_to(self.log_odds, found.left.shape)
        if terms.shape[1] == 1 and not self.relatives:
            return _Fitted(found.left, log_odds)
        fitted = _Fitted(found.left.copy(), log_odds.copy())
        lower, used = terms[:, :-1], found.independent[:, :-1]
        for rows, designs in self._designs(lower, used, np.flatnonzero(found.testable)):
            fits = logistic.fit_logistic(designs, self.cases, self.log_odds, REFIT_SETTLED)
            weighted = fitted.left[rows] * weights_at(fits.log_odds, self.present)
            slopes = logistic.times(fits.covariance, logistic.times(designs, weighted))
            fitted.left[rows] -= logistic.combined(slopes, designs)
            fitted.log_odds[rows] = fits.log_odds
        return fitted

    def _firth(self, terms: Floats, used: Mask, rows: Ints) -> tuple[Floats, Floats]:
        """The products' log odds ratios, and their standard errors."""
        effects, errors = np.empty((2, len(terms)))
        for some, designs in self._designs(terms, used, rows):
            fits = logistic.fit_firth(designs, self.cases, self.log_odds)
            effects[some] = fits.coefficients[:, -1]
            errors[some] = np.sqrt(fits.covariance[:, -1, -1])
        scale = 1 / np.sqrt(self.weights.sum())
        return effects[rows] * scale, errors[rows] * scale

    def score(self, terms: Terms, detail: Detail) -> Score:
        found = self.project(terms, detail)
        fitted = self._with_lower_terms(terms.values, found)
        left = fitted.left * self.present
        chances = logistic.probabilities(fitted.log_odds)
        roots = np.sqrt(logistic.variances(chances))
        own = left * roots
        score = row_dots(left, self.cases - chances)
        from_relatives = np.zeros(len(own))
        if self.relatives and found.genetic:
            score += row_products(found.genetic[0], self.genetic_values[:, None])[:, 0]
            from_relatives = self.relatives.variance * np.maximum(row_dots(*found.genetic), 0)
        information = row_squares(own) + from_relatives
        # Where a lower-order term separates the classes, it can leave nothing to test.
        testable = information > tolerances.SPAN**0.5 * found.information
        information = known(information * testable * self.factor)
        shrinking = np.broadcast_to(np.sqrt(self.factor), len(own))
        own *= shrinking[:, None]

        effects = score / information
        z = score / np.sqrt(information)
        errors = 1 / np.sqrt(information)
        far = np.flatnonzero(np.abs(z) > SADDLEPOINT_BEYOND)
        if len(far):
            weights, log_odds = (
                x[far].compress(self.present, axis=1) for x in (left, fitted.log_odds)
            )
            unshrunk = score[far] / shrinking[far]
            z[far] = saddlepoint_z(unshrunk, weights, log_odds, from_relatives[far])
            errors[far] = effects[far] / z[far]
        if Detail.EFFECTS in detail and self.is_unrelated:
            # A rare variant's one-step estimate overshoots most where its plain z is too large.
            plain_z = score / np.sqrt(information)
            strong = np.flatnonzero(np.fmax(np.abs(z), np.abs(plain_z)) > FIRTH_BEYOND)
            effects[strong], errors[strong] = self._firth(terms.values, found.independent, strong)
        noise = None
        if Detail.DIAGNOSIS in detail:
            noise = (self.cases - chances) / np.maximum(roots, LEAST_WEIGHT**0.5) * self.present
        corrected = np.nan_to_num(z * np.sqrt(information))
        information = np.nan_to_num(information)
        normal = np.full(len(z), np.inf)
        return Score(corrected, information, own, found.genetic, effects, errors, z, normal, noise)
