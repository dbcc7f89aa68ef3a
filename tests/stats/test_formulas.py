import math

import numpy as np
import pytest
import reference
from helpers import genotypes, in_input_order, members_of
from scipy import integrate, special, stats

import gencorr_cli
from gencorr_cli.kernels import choose_kernel
from gencorr_cli.stats import elastic_net
from gencorr_cli.stats.normalizing import rank_normalize
from gencorr_cli.stats.prediction_error import model_size, prediction_errors
from gencorr_cli.stats.tails import joint_p


@pytest.mark.parametrize(
    ("r2", "d1", "d2"), [(0.9, 1, 1000), (0.05, 7, 50_000), (0.002, 40, 10**6), (0.3, 3, 200)]
)
def test_log10p_is_right_far_into_the_tail(r2, d1, d2):
    a, b, x = d2 / 2, d1 / 2, 1 - r2
    # The beta integral, with its largest factor taken out.
    rest, _ = integrate.quad(
        lambda t: math.exp(-t) * (1 - x * math.exp(-t / a)) ** (b - 1), 0, np.inf, epsabs=0
    )
    expected = -(a * math.log(x) + math.log(rest / a) - special.betaln(a, b)) / math.log(10)
    assert joint_p(np.array([r2]), d1, d2)[1][0] == pytest.approx(expected, rel=1e-8)


def test_a_perfect_fit_has_a_finite_log10p_and_no_test_has_none():
    assert np.isfinite(joint_p(np.array([1.0]), 3, 10_000)[1]).all()
    assert np.isnan(joint_p(np.array([0.5]), 3, 0)).all()


def test_rank_normalizing_averages_ties():
    values = np.array([[3.0], [1], [3], [1e9], [2], [3]])
    expected = stats.norm.ppf((stats.rankdata(values) - 3 / 8) / (6 + 1 / 4))
    np.testing.assert_allclose(rank_normalize(values)[:, 0], expected)


def test_d_is_the_papers():
    assert [model_size(288, 10**6), model_size(288, 50), model_size(10**5, 10**6)] == [
        102,
        50,
        1000,
    ]


def test_prediction_errors_equal_least_squares_with_copies():
    rng = np.random.default_rng(0)
    x, y, rows = rng.normal(size=(40, 12)), rng.normal(size=(40, 3)), rng.permutation(40)
    x[:, 3], x[:, 7] = x[:, 1], -x[:, 0]
    expected = []
    for size in range(1, 13):
        design = reference.with_intercept(40, x[:, :size])
        slopes = np.linalg.pinv(design[rows[:30]]) @ y[rows[:30]]
        expected.append(np.mean((y[rows[30:]] - design[rows[30:]] @ slopes) ** 2))
    np.testing.assert_allclose(prediction_errors(x, y, rows), expected, rtol=1e-8)


@pytest.mark.parametrize("real", [False, True])
def test_the_rivals_equal_their_definitions(real):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(41, 9)) if real else genotypes(rng, 41, 9, missing=0.1)
    y = rng.normal(size=(41, 2)) * [1, 100]
    sirs, dcsis = (
        in_input_order(gencorr_cli.screen(x, y, method=m).table)["SCORE"] for m in ("sirs", "dcsis")
    )
    columns = reference.filled(x).T
    np.testing.assert_allclose(sirs, [reference.sirs(each, y) for each in columns], atol=1e-13)
    np.testing.assert_allclose(
        dcsis, [reference.dcsis(each, reference.standardized(y)) for each in columns], atol=1e-12
    )


@pytest.mark.parametrize("order", [2, 3])
def test_what_is_reported_of_a_tuple(order):
    rng = np.random.default_rng(order)
    x, covariates = genotypes(rng, 200, 8, missing=0.05), rng.normal(size=(200, 2))
    y = rng.normal(size=(200, 3)) + covariates[:, :1]
    table = gencorr_cli.interact(x, y, covar=covariates, order=order, top=12).table
    for members, row in zip(members_of(table), table.iter_rows(named=True), strict=True):
        chosen = x[:, members]
        effects = reference.effects(chosen, y, covariates)
        np.testing.assert_allclose([row[f"K_PHENO{m}"] for m in (1, 2, 3)], effects, atol=1e-12)
        assert row["P"] == pytest.approx(reference.manova_p(chosen, y, covariates), rel=1e-8)
        assert row["LOG10P"] == pytest.approx(-np.log10(row["P"]))
        linkage = np.corrcoef(reference.filled(chosen).T)[np.triu_indices(order, 1)]
        assert row["LD_R2"] == pytest.approx(np.max(linkage**2))
        complete = chosen[~np.isnan(chosen).any(axis=1)]
        assert row["N"] == len(complete)
        assert row["MIN_CELL"] == np.unique(complete, axis=0, return_counts=True)[1].min()

        w, design = reference.term_and_design(chosen, covariates)
        terms = reference.residuals(w, design)[:, None] * reference.residuals(y, design)
        statistic = terms.sum(axis=0) @ np.linalg.solve(terms.T @ terms, terms.sum(axis=0))
        assert row["P_ROBUST"] == pytest.approx(stats.chi2.sf(statistic, 3), rel=1e-8)
        adjusted = reference.standardized(reference.residuals(y, design[:, :3]))
        assert row["MAX_SHARE"] == pytest.approx(
            np.max(w * (adjusted @ effects)) / 200 / (effects @ effects)
        )


def test_a_product_in_the_span_of_its_members_has_no_p():
    x = np.array([[2, 0]] * 5 + [[0, 2]] * 5 + [[0, 0]] * 20, float)
    y = np.random.default_rng(0).normal(size=(30, 2))
    assert gencorr_cli.interact(x, y).table["P"].to_list() == [None]
    assert gencorr_cli.interact(x, y, method="joint").table.is_empty()


@pytest.mark.parametrize("whole_gram", [True, False])
def test_more_features_than_samples_equals_scikit_learn(monkeypatch, whole_gram):
    from sklearn.linear_model import enet_path

    monkeypatch.setattr(elastic_net, "WHOLE_GRAM_FEATURES", 2500 * whole_gram)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 90))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, :3] @ rng.normal(size=(3, 2)) + rng.normal(size=(40, 2))
    expected = enet_path(
        x, y - y.mean(axis=0), l1_ratio=0.4, alphas=[0.2], tol=1e-13, max_iter=10**5
    )[1]
    problem = elastic_net.Problem(x, y, np.empty((40, 0)), choose_kernel().descend)
    beta = problem.solve(problem.zeros(), 0.4, 0.2, elastic_net.AT_THE_END)
    np.testing.assert_allclose(beta, expected[:, :, 0], atol=1e-7)


@pytest.mark.parametrize("tested", [1, 2, 7, 40, 1999])
@pytest.mark.parametrize("residual", [1, 3, 280, 50_000])
def test_every_kernels_p_is_the_f_tests(kernel, tested, residual):
    from scipy import stats

    r2 = np.geomspace(1e-7, 0.999, 300)
    expected = stats.f.sf(r2 / tested / ((1 - r2) / residual), tested, residual)
    p, log10p = choose_kernel(kernel).joint_p(r2, tested, residual)
    np.testing.assert_allclose(p, expected, rtol=1e-8, atol=1e-270)
    assert np.isfinite(log10p).all() and (np.diff(log10p) > -1e-12).all()
