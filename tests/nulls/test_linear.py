"""The linear model behind the null-model protocol, against ordinary least squares."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from helpers import effect_covariance, genotypes, product_test
from scipy import stats

from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Detail


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def left_by(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_effects_and_their_covariance_are_those_of_least_squares(order):
    rng = np.random.default_rng(order)
    members = standardized(genotypes(rng, 80, order))
    covariates, traits = rng.normal(size=(80, 2)), rng.normal(size=(80, 3))
    model = pickle.loads(pickle.dumps(LinearModel.fit(traits, covariates)))
    found = product_test(model, members.T[None])

    fixed = np.column_stack([np.ones(80), covariates])
    outcomes = traits
    subsets = [x for size in range(1, order + 1) for x in combinations(range(order), size)]
    full = np.column_stack([fixed, *(members[:, subset].prod(axis=1) for subset in subsets)])
    effects = np.linalg.lstsq(full, outcomes, rcond=None)[0][-1]
    errors, freedom = left_by(full, outcomes), 80 - full.shape[1]
    covariance = errors.T @ errors / freedom * np.linalg.inv(full.T @ full)[-1, -1]
    hotelling = effects @ np.linalg.solve(covariance, effects)
    p = stats.f.sf(hotelling * (freedom - 2) / (3 * freedom), 3, freedom - 2)

    np.testing.assert_allclose(found.estimates.effects[0, :, 0], effects, rtol=1e-9)
    np.testing.assert_allclose(effect_covariance(found), covariance, rtol=1e-9)
    assert found.p[0] == pytest.approx(p, rel=1e-9)


def test_a_product_that_its_members_explain_has_no_test():
    rng = np.random.default_rng(0)
    first = standardized(np.repeat([0.0, 1, 0], 20))
    second = standardized(np.repeat([0.0, 0, 1], 20))
    found = product_test(
        LinearModel.fit(rng.normal(size=(60, 2))), np.array([[first, second]]), Detail.DIAGNOSIS
    )
    assert np.isnan([*found.p, *found.robust_p, *found.estimates.effects[0, :, 0]]).all()


def test_a_null_draw_keeps_the_traits_correlation_and_loses_the_effect():
    rng = np.random.default_rng(0)
    feature = standardized(genotypes(rng, 300, 1))
    model = LinearModel.fit(rng.normal(size=(300, 2)) + feature)
    drawn = model.null_draw(rng)
    np.testing.assert_allclose(drawn.residuals.correlations, model.residuals.correlations)
    assert product_test(model, feature.T[None]).p[0] < 1e-30
    assert product_test(drawn, feature.T[None]).p[0] > 1e-4
