"""R's results are frozen in tests/frozen, beside the script that made them."""

import numpy as np
import pytest
from helpers import ROOT, in_input_order

import gencorr_cli
from gencorr_cli.kernels import choose_kernel
from gencorr_cli.stats import elastic_net
from gencorr_cli.stats.gaps import impute


def frozen(name):
    return np.genfromtxt(ROOT / "tests" / "frozen" / f"{name}.tsv", missing_values="NA")


DATA = frozen("data")
FOLDS, COVARIATE, Y, X = DATA[:, 0], DATA[:, 1:2], DATA[:, 2:5], DATA[:, 5:]
NONE = np.empty((len(X), 0))


@pytest.mark.parametrize("alpha", elastic_net.ALPHAS)
def test_cross_validated_fit_equals_glmnet(kernel, alpha):
    lambdas, errors, deviance = frozen(f"glmnet_path_{alpha:g}").T
    validation = elastic_net.CrossValidation(
        (X, Y, NONE), FOLDS, choose_kernel(kernel).descend, lambda f, items: list(map(f, items))
    )
    fit = validation.fit(alpha)
    np.testing.assert_allclose(fit.lambdas, lambdas[: len(fit.lambdas)], rtol=1e-6)
    np.testing.assert_allclose(fit.errors, errors[: len(fit.errors)], rtol=1e-5)
    assert fit.chosen == errors.argmin()
    assert fit.errors[fit.chosen] == pytest.approx(errors.min(), abs=1e-5)
    slopes = np.vstack([fit.model.intercept, fit.model.slopes])
    np.testing.assert_allclose(slopes, frozen(f"glmnet_slopes_{alpha:g}"), atol=1e-6)

    kept, residual = int(fit.model.slopes.any(axis=1).sum()), Y - fit.model.predict(X, NONE)
    correction = 2 * 90 * (3 * kept + 6) / (90 - (kept + 4))
    saicc, saicc_rss = elastic_net.shifted_aicc(Y - Y.mean(axis=0), residual, kept)
    assert saicc_rss == pytest.approx(correction - (deviance[0] - deviance[fit.chosen]), abs=1e-3)
    ratio = np.linalg.det(np.cov(Y.T)) / np.linalg.det(np.cov(residual.T))
    assert saicc == pytest.approx(correction - 90 * np.log(ratio))


def test_a_covariate_is_not_penalized():
    problem = elastic_net.Problem(X, Y, COVARIATE, choose_kernel().descend)
    model = problem.model(problem.solve(problem.zeros(), 0.8, 0.15, elastic_net.AT_THE_END))
    np.testing.assert_allclose(
        np.vstack(list(vars(model).values())), frozen("glmnet_covariate"), atol=1e-6
    )


def test_dcsis_equals_energy():
    table = in_input_order(gencorr_cli.screen(X, Y, method="dcsis").table)
    np.testing.assert_allclose(table["SCORE"], frozen("energy_dcsis"), atol=1e-12)


def test_imputation_is_distributed_as_in_mice():
    gappy, (means, spreads) = frozen("mice_input"), frozen("mice_cells").T
    rng = np.random.default_rng(0)
    completed = np.array([impute(gappy, NONE, rng) for _ in range(400)])
    assert (completed[:, ~np.isnan(gappy)] == gappy[~np.isnan(gappy)]).all()
    assert all(set(completed[:, :, m].ravel()) <= set(gappy[:, m]) for m in range(3))
    draws = completed.transpose(0, 2, 1)[:, np.isnan(gappy).T]  # R goes down the columns
    errors = (draws.mean(axis=0) - means) / (spreads * np.sqrt(2 / 400))
    assert np.abs(errors).max() < 4
    assert np.mean(draws.std(axis=0) / spreads) == pytest.approx(1, abs=0.05)
