"""The multi-response elastic net of glmnet's `mgaussian` family, and its cross-validation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.stats.design import extend_basis, residualize

ALPHAS = (0.4, 0.8, 1.0)
PATH_LENGTH, STEPS_AT_ONCE = 100, 5
# The path stops once the error has been this far above its lowest for this many steps.
CLEAR_RISE, RISING_STEPS = 1.01, 10
# The largest squared step at convergence, as a share of the traits' variance, and the most sweeps.
ALONG_PATH, AT_THE_END = (1e-9, 2_000), (1e-18, 20_000)
WHOLE_GRAM_FEATURES = 2500

Descend = Callable[[Floats, Floats, Floats, tuple[float, float], float, int], int]
Map = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


@dataclass(frozen=True)
class Model:
    """In the units of the data that was fitted."""

    intercept: Floats
    covariate_slopes: Floats
    slopes: Floats

    def predict(self, features: Floats, covariates: Floats) -> Floats:
        return self.intercept + covariates @ self.covariate_slopes + features @ self.slopes


class Problem:
    """One training set. Covariates are not penalized, which is the same as taking them out."""

    def __init__(
        self, features: Floats, traits: Floats, covariates: Floats, descend: Descend
    ) -> None:
        self._descend, self.samples = descend, len(traits)
        self._means = [each.mean(axis=0) for each in (features, traits, covariates)]
        varies = np.ptp(features, axis=0) > 0
        x, y = features - self._means[0], traits - self._means[1]
        self._scale = np.where(varies, np.sqrt(np.einsum("sf,sf->f", x, x) / len(x)), np.inf)
        basis, added = extend_basis(np.empty((len(y), 0)), covariates)
        inverse = np.zeros(covariates.shape[::-1])
        inverse[added] = np.linalg.solve(basis.T @ (covariates - self._means[2])[:, added], basis.T)
        self._on_covariates = inverse @ x, inverse @ y
        if added:
            x, y = residualize(x, basis), residualize(y, basis)
        x /= self._scale
        self._toward, self._variance = y.T @ x / len(x), float(np.square(y).sum() / len(y))
        whole = x.shape[1] <= max(WHOLE_GRAM_FEATURES, len(x))
        self._gram: Floats | None = x.T @ x / len(x) if whole else None
        self._x = np.empty(0) if whole else x

    def lambdas(self, alpha: float) -> Floats:
        largest = np.linalg.norm(self._toward, axis=0).max() / alpha
        ratio = 1e-2 if self.samples < self._toward.shape[1] else 1e-4
        return np.asarray(largest * ratio ** np.linspace(0, 1, PATH_LENGTH))

    def zeros(self) -> Floats:
        return np.zeros(self._toward.shape)

    def _gradient(self, beta: Floats) -> Floats:
        used = np.flatnonzero(beta.any(axis=0))
        if self._gram is not None:
            return np.asarray(self._toward - beta[:, used] @ self._gram[used])
        fitted = beta[:, used] @ self._x[:, used].T
        return np.asarray(self._toward - fitted @ self._x / self.samples)

    def solve(
        self, start: Floats, alpha: float, penalty: float, effort: tuple[float, int]
    ) -> Floats:
        """Standardized slopes, traits x features. Descends on the features in play, and lets
        in any other that then pulls harder than the penalty."""
        beta, working = start.copy(), np.zeros(start.shape[1], bool)
        lasso = alpha * penalty * (1 + 1e-12)
        while True:
            gradient = self._gradient(beta)
            wanted = beta.any(axis=0) | (np.linalg.norm(gradient, axis=0) > lasso)
            if not (wanted & ~working).any():
                return beta
            working |= wanted
            if self._gram is not None:
                gram = self._gram[np.ix_(working, working)]
            else:
                gram = self._x[:, working].T @ self._x[:, working] / self.samples
            part, pull = (np.ascontiguousarray(each[:, working]) for each in (beta, gradient))
            tolerance, sweeps = effort[0] * self._variance, effort[1]
            # In short calls, so that a signal is noticed.
            at_once = max(2, 10**9 // (part.size * len(gram)))
            for _ in range(0, sweeps, at_once):
                limit = min(at_once, sweeps)
                penalties = lasso, (1 - alpha) * penalty
                if (
                    self._descend(
                        np.ascontiguousarray(gram), pull, part, penalties, tolerance, limit
                    )
                    < limit
                ):
                    break
            beta[:, working] = part

    def model(self, beta: Floats) -> Model:
        slopes = (beta / self._scale).T
        covariate_slopes = self._on_covariates[1] - self._on_covariates[0] @ slopes
        features, traits, covariates = self._means
        return Model(
            traits - features @ slopes - covariates @ covariate_slopes, covariate_slopes, slopes
        )


@dataclass(frozen=True)
class Fit:
    alpha: float
    lambdas: Floats
    errors: Floats  # cross-validated, for as much of the path as was walked
    chosen: int
    model: Model


class CrossValidation:
    def __init__(
        self, data: tuple[Floats, Floats, Floats], folds: Ints, descend: Descend, run: Map
    ) -> None:
        """`data` is the features, the traits and the covariates; `run` maps over the folds."""
        self._data, self._run = data, run
        self._tests = [folds == fold for fold in np.unique(folds)]
        self.whole = Problem(*data, descend)
        features, traits, covariates = data
        self._problems: list[Problem] = run(
            lambda test: Problem(features[~test], traits[~test], covariates[~test], descend),
            self._tests,
        )

    def _walk(
        self, starts: list[Floats], alpha: float, lambdas: Floats, effort: tuple[float, int]
    ) -> tuple[Floats, list[list[Floats]]]:
        """The error at each lambda, and each fold's slopes there."""

        def one_fold(fold: int) -> tuple[list[float], list[Floats]]:
            features, traits, covariates = (each[self._tests[fold]] for each in self._data)
            problem, betas, errors = self._problems[fold], [starts[fold]], []
            for penalty in lambdas:
                betas.append(problem.solve(betas[-1], alpha, penalty, effort))
                predicted = problem.model(betas[-1]).predict(features, covariates)
                errors.append(np.square(traits - predicted).sum())
            return errors, betas[1:]

        errors, betas = zip(*self._run(one_fold, range(len(self._tests))), strict=True)
        return np.sum(errors, axis=0) / self.whole.samples, [
            list(x) for x in zip(*betas, strict=True)
        ]

    def fit(self, alpha: float, lambdas: Floats | None = None) -> Fit:
        lambdas = self.whole.lambdas(alpha) if lambdas is None else lambdas
        errors, latest = np.empty(0), [self.whole.zeros()] * len(self._tests)
        at_best = latest
        for start in range(0, len(lambdas), STEPS_AT_ONCE):
            more, betas = self._walk(
                latest, alpha, lambdas[start : start + STEPS_AT_ONCE], ALONG_PATH
            )
            errors, latest = np.append(errors, more), betas[-1]
            if errors.argmin() >= start:
                at_best = betas[errors.argmin() - start]
            recent = errors[-RISING_STEPS:]
            if recent.min() > CLEAR_RISE * errors.min() and recent[-1] > recent[0]:
                break
        near = slice(max(int(errors.argmin()) - 1, 0), min(int(errors.argmin()) + 2, len(errors)))
        errors[near], _ = self._walk(at_best, alpha, lambdas[near], (1e-14, ALONG_PATH[1]))
        chosen = near.start + int(errors[near].argmin())
        beta = self.whole.zeros()
        for penalty in lambdas[:chosen]:
            beta = self.whole.solve(beta, alpha, penalty, ALONG_PATH)
        beta = self.whole.solve(beta, alpha, lambdas[chosen], AT_THE_END)
        return Fit(alpha, lambdas[: len(errors)], errors, chosen, self.whole.model(beta))


def shifted_aicc(null: Floats, residual: Floats, kept: int) -> tuple[float, float]:
    """SAICC and SAICC_RSS, from the null and the fitted model's residuals. `kept` counts the
    model's features and covariates."""
    samples = len(null)
    _, independent = extend_basis(np.empty((samples, 0)), null)

    def correction(traits: int) -> float:
        spare = samples - (kept + traits + 1)
        parameters = traits * kept + traits * (traits + 1) / 2
        return 2 * samples * parameters / spare if spare > 0 else math.nan

    before, after = (
        np.linalg.slogdet(each[:, independent].T @ each[:, independent])[1]
        for each in (null, residual)
    )
    by_likelihood = correction(len(independent)) - samples * (before - after)
    by_squares = correction(null.shape[1]) - (np.square(null).sum() - np.square(residual).sum())
    return float(by_likelihood), float(by_squares)
