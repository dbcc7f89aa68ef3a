"""The models of traits with gaps and binary traits, against their literal versions."""

import pickle
from functools import cache

import mixed_reference
import numpy as np
import per_trait_reference as literal
import pytest
from helpers import genotypes, product_test
from scipy import special, stats

from gencorr_cli import InputError, interact, screen
from gencorr_cli.cohort.cohort import NamedColumns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.per_trait import per_trait_model
from gencorr_cli.nulls.per_trait.kinship_fitting import PerTraitFitter
from gencorr_cli.nulls.per_trait.unrelated_fitting import fit_per_trait
from gencorr_cli.stats.gaps import IncompleteTable
from gencorr_cli.stats.normalizing import joint_normalize, rank_normalize
from gencorr_cli.stats.saddlepoint import saddlepoint_z

RNG = np.random.default_rng(21)
X = mixed_reference.siblings(RNG, 20, 8, 200)
Z, K, N = mixed_reference.standardized(X), mixed_reference.kinship_of(X), len(X)
COVARIATE = RNG.normal(size=(N, 1))
FIXED = np.column_stack([np.ones(N), COVARIATE])
Y = 1.5 * np.linalg.cholesky(K + 1e-9 * np.eye(N)) @ RNG.normal(size=(N, 3))
Y += RNG.normal(size=(N, 3)) + RNG.normal(size=(N, 1)) + COVARIATE
Y[:, 1] *= 30
Y[:, 2] = Y[:, 2] > 0.5
Y[RNG.random(Y.shape) < 0.15] = np.nan
Y[np.isnan(Y).all(axis=1), 0] = 0
HAS = ~np.isnan(Y).T


def model_of(y, covariates=COVARIATE, notify=print):
    binary = np.array([len(set(trait[~np.isnan(trait)])) == 2 for trait in y.T])
    traits, named = (
        NamedColumns([f"{letter}{at + 1}" for at in range(x.shape[1])], x)
        for letter, x in (("Y", y), ("C", covariates))
    )
    return fit_per_trait(traits, binary, named, notify)


@pytest.fixture(scope="module")
def related(tmp_path_factory):
    fitter = PerTraitFitter(model_of(Y), ["a", "b", "c"], Threads(1))
    folder = tmp_path_factory.mktemp("fit") / "fit"
    fitter.save(K.copy(), {1: 1.0}, folder)
    return fitter.model(folder)


@cache
def literal_fits():
    fits = literal.linear_mixed, literal.linear_mixed, literal.logistic_mixed
    return [
        fit(y[has], K[has][:, has], FIXED[has]) for fit, y, has in zip(fits, Y.T, HAS, strict=True)
    ]


def test_em_finds_the_likeliest_covariance():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 3)) + rng.normal(size=(400, 1))
    values[rng.random(values.shape) < 0.3] = np.nan
    expected = literal.likeliest_covariance(values)
    np.testing.assert_allclose(IncompleteTable(values).covariance(), expected, atol=3e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_unrelated_samples(order):
    model = pickle.loads(pickle.dumps(model_of(Y)))
    found = product_test(model, Z[:, :order].T[None])
    lower, product = literal.terms_of(Z[:, :order])
    null = np.column_stack([FIXED, lower])

    scores, weights = np.zeros(3), np.zeros((3, N))
    for m, has in enumerate(HAS[:2]):
        slope, error, p = literal.least_squares(Y[has, m], np.column_stack([null, product])[has])
        own = (
            found.estimates.effects[0, m, 0],
            found.estimates.errors[0, m, 0],
            10 ** -found.estimates.log10p()[0, m],
        )
        assert own == pytest.approx((slope, error, p), rel=1e-8)
        noise = np.sqrt(np.square(literal.left_by(FIXED[has], Y[has, m])).sum() / (has.sum() - 2))
        weights[m, has] = literal.left_by(null[has], product[has])
        scores[m] = weights[m, has] @ Y[has, m] / noise
    has = HAS[2]
    scores[2], weights[2, has] = literal.logistic_score(Y[has, 2], null[has], product[has])
    spreads = np.linalg.norm(weights, axis=1)
    assert abs(scores[2] / spreads[2]) < 2, "the saddlepoint has a test of its own"
    assert found.estimates.statistics[0, 2] == pytest.approx(scores[2] / spreads[2], abs=2e-3)

    covariance = model.covariances.own * (weights @ weights.T)
    expected = stats.chi2.sf(scores @ np.linalg.solve(covariance, scores), 3)
    assert found.p[0] == pytest.approx(expected, rel=5e-3)


def test_complete_traits_get_the_f_test():
    y = np.random.default_rng(1).normal(size=(N, 4)) + Z[:, :1]
    left = literal.left_by(FIXED, Z[:, 0])
    r2 = 1 - np.square(literal.left_by(np.column_stack([FIXED, y]), left)).sum() / (left @ left)
    expected = stats.beta.sf(r2, 4 / 2, (N - 2 - 4) / 2)
    assert product_test(model_of(y), Z[:, :1].T[None]).p[0] == pytest.approx(expected, rel=1e-8)


def test_related_samples(related):
    found = product_test(related, Z[:, 5:6].T[None])
    scores, weights, noise = np.zeros(3), np.zeros((3, N)), np.zeros((3, N))
    for m, (has, (working, genetic, own)) in enumerate(zip(HAS, literal_fits(), strict=True)):
        inverse = literal.projection(genetic * K[has][:, has] + np.diag(own), FIXED[has])
        weights[m, has], noise[m, has] = inverse @ Z[has, 5], np.sqrt(own)
        scores[m], information = weights[m, has] @ working, weights[m, has] @ Z[has, 5]
        expected = scores[m] / information, information**-0.5
        assert (found.estimates.effects[0, m, 0], found.estimates.errors[0, m, 0]) == pytest.approx(
            expected, rel=5e-3
        )

    units = np.array([related.traits[0].unit, related.traits[1].unit, 1])
    genetic = related.covariances.genetic * np.outer(units, units) * (weights @ K @ weights.T)
    own = related.covariances.own * ((weights * noise) @ (weights * noise).T)
    expected = stats.chi2.sf(scores @ np.linalg.solve(genetic + own, scores), 3)
    assert found.p[0] == pytest.approx(expected, rel=2e-2)


def test_the_covariances_of_relatives_meet_their_moment_equations(related):
    inverses, residuals, noise = np.zeros((2, N, N)), np.zeros((2, N)), np.zeros((2, N))
    for m, (working, genetic, own) in enumerate(literal_fits()[:2]):
        has = HAS[m]
        inverse = literal.projection(genetic * K[has][:, has] + np.diag(own), FIXED[has])
        inverses[m][np.ix_(has, has)] = inverse
        residuals[m, has], noise[m, has] = inverse @ working, np.sqrt(own)
    parts = K, np.diag(noise[0] * noise[1])
    traces = [[np.trace(inverses[0] @ a @ inverses[1] @ b) for b in parts] for a in parts]
    genetic, own = np.linalg.solve(traces, [residuals[0] @ a @ residuals[1] for a in parts])
    units = related.traits[0].unit * related.traits[1].unit
    assert related.covariances.genetic[0, 1] * units == pytest.approx(genetic, rel=2e-2)
    assert related.covariances.own[0, 1] == pytest.approx(own, rel=2e-2)


def test_a_pair_and_a_condition_are_fixed_effects_among_relatives(related):
    lower, product = literal.terms_of(Z[:, 6:8])
    found = related.conditioned_on(Z[:, 8:9]).conditioned_on(Z[:, 9:10])
    found = product_test(found, Z[:, 6:8].T[None], Detail.EVERYTHING)
    has, (working, genetic, own) = HAS[1], literal_fits()[1]
    fixed = np.column_stack([FIXED, lower, Z[:, 8:10]])[has]
    weights = literal.projection(genetic * K[has][:, has] + np.diag(own), fixed) @ product[has]
    assert found.estimates.effects[0, 1, 0] == pytest.approx(
        weights @ working / (weights @ product[has]), rel=1e-3
    )
    assert found.sample_shares.sum() == pytest.approx(stats.chi2.isf(found.p[0], 3))


@pytest.mark.parametrize("kinship", [False, True])
def test_null_draws_give_uniform_p(kinship, related):
    model = related if kinship else model_of(Y)
    rngs = map(np.random.default_rng, range(60))
    p = np.array([product_test(model.null_draw(rng), Z.T[:40, None]).p for rng in rngs])
    assert 0.03 < (p < 0.05).mean() < 0.07 and 0.45 < p.mean() < 0.55


@pytest.mark.parametrize(
    ("samples", "cases", "carriers", "both"),
    [
        (600, 12, 30, 5),
        (5000, 100, 50, 14),
        (5000, 100, 50, 38),
        (600, 12, 200, 10),
        (200, 100, 40, 8),
    ],
)
def test_the_saddlepoint_is_near_fishers_mid_p(samples, cases, carriers, both):
    weights = (np.arange(samples) < carriers) - carriers / samples
    outcomes = np.arange(min(cases, carriers) + 1)
    sizes = np.abs(outcomes - cases * carriers / samples)
    chances = stats.hypergeom.pmf(outcomes, samples, cases, carriers)
    exact = chances[sizes > sizes[both]].sum() + chances[sizes == sizes[both]].sum() / 2
    log_odds = np.full((1, samples), special.logit(cases / samples))
    score = np.array([both - cases * carriers / samples])
    (z,) = saddlepoint_z(score, weights[None], log_odds, np.zeros(1))
    assert np.sign(z) == np.sign(score[0])
    assert np.log10(2 * stats.norm.sf(abs(z))) == pytest.approx(np.log10(exact), abs=0.3, rel=0.01)


def test_a_single_carrier_who_is_a_case_has_the_chance_of_that():
    cases, carrier = np.arange(600)[:, None] < 12, np.arange(600)[:, None] == 0
    found = screen(carrier.astype(int), cases.astype(int), binary="auto", effects=True).table
    assert found["P"][0] == pytest.approx(12 / 600, rel=0.05) and 0 < found["BETA_PHENO1"][0] < 10


@pytest.mark.parametrize("order", [1, 2])
def test_a_strong_log_odds_ratio_is_firths(order):
    lower, product = literal.terms_of(Z[:, :order])
    cases = (np.random.default_rng(2).random(N) < special.expit(1.5 * product - 1)).astype(float)
    found = product_test(model_of(cases[:, None]), Z[:, :order].T[None], Detail.EFFECTS)
    expected = literal.logistic_fit(cases, np.column_stack([FIXED, lower, product]), firth=True)
    assert found.estimates.effects[0, 0, 0] == pytest.approx(expected[-1], rel=1e-4)


def test_two_additive_loci_do_not_interact():
    rng = np.random.default_rng(3)
    p = []
    for _ in range(20):
        x = rng.binomial(2, 0.3, (5000, 2))
        cases = rng.random((5000, 1)) < special.expit(np.log(2) * x.sum(axis=1)[:, None] - 3.2)
        model = model_of(cases.astype(float), x[:, :0])
        p.append(product_test(model, mixed_reference.standardized(x).T[None]).p[0])
    assert min(p) > 1e-3 and 0.3 < np.mean(p) < 0.7


def test_traits_that_share_no_sample_add_their_statistics():
    y = np.random.default_rng(4).normal(size=(N, 2)) + 0.3 * Z[:, :1]
    y[: N // 2, 0] = y[N // 2 :, 1] = np.nan
    for kinship in (None, K):
        row = screen(X[:, :1], y, missing_traits="keep", effects=True, kinship=kinship).table
        own = sum(stats.chi2.isf(row[f"P_PHENO{m}"][0], 1) for m in (1, 2))
        assert stats.chi2.isf(row["P"][0], 2) == pytest.approx(own, rel=0.1)


def test_a_trait_in_whose_samples_a_variant_is_constant_is_left_out_of_its_test():
    x = np.where(HAS[0], 0, X[:, 0])[:, None]
    row = screen(x, Y[:, :2], missing_traits="keep", effects=True).table.row(0, named=True)
    assert row["BETA_PHENO1"] is None and row["P_PHENO1"] is None
    assert row["P"] == pytest.approx(row["P_PHENO2"], rel=0.05)


@pytest.mark.parametrize("kind", ["calls", "dosages"])
def test_the_sums_give_what_the_exact_test_gives(kernel, kind, monkeypatch):
    x = genotypes(np.random.default_rng(5), N, 60, missing=0.05)
    x = 0.9 * x + 0.05 * (X[:, :60] == 1) if kind == "dosages" else x
    options = {"missing_traits": "keep", "binary": "auto", "covar": COVARIATE, "effects": True}
    exact = screen(x, Y, kernel=kernel, **options).table
    monkeypatch.setattr(per_trait_model, "ALWAYS_OWN_SAMPLES", 0)
    quick = screen(x, Y, kernel=kernel, **options).table
    own = "^(BETA|SE|P|N)_PHENO.$"
    np.testing.assert_allclose(quick.select(own), exact.select(own), rtol=1e-7)
    assert 0 < np.abs(quick["LOG10P"] - exact["LOG10P"]).max() < 0.3


def test_a_covariate_that_separates_is_named():
    cases = np.nan_to_num(Y[:, 2:])
    batch = (cases[:, 0] == 0) & (np.arange(N) < 50)
    notices = []
    model = model_of(
        cases, np.column_stack([COVARIATE, batch]), lambda code, message: notices.append(message)
    )
    assert "C2 separates" in notices[0] and f"{batch.sum()} samples" in notices[0]
    score, weights = literal.logistic_score(cases[~batch, 0], FIXED[~batch], Z[~batch, 3])
    found = product_test(model, Z[:, 3:4].T[None])
    assert found.estimates.effects[0, 0, 0] == pytest.approx(score / (weights @ weights), rel=1e-4)
    with pytest.raises(InputError, match="C2 separates the cases of Y1"):
        model_of(cases, np.column_stack([COVARIATE, cases + 0.1 * COVARIATE**2 / 10]))


def test_joint_normalizing_follows_its_formula():
    y = np.exp(np.random.default_rng(6).normal(size=(N, 3)) + COVARIATE)
    found = joint_normalize(rank_normalize(y), COVARIATE)
    np.testing.assert_allclose(found, literal.joint_normalized(y, COVARIATE), atol=1e-9)


def test_joint_normalizing_with_gaps_leaves_normal_tails():
    rng = np.random.default_rng(7)
    y = (rng.normal(size=(3000, 4)) + 2 * rng.normal(size=(3000, 1))) / np.sqrt(
        rng.chisquare(3, (3000, 1))
    )
    y[rng.random(y.shape) < 0.2] = np.nan
    found = joint_normalize(rank_normalize(y), y[:, :0])
    np.testing.assert_array_equal(np.isnan(found), np.isnan(y))
    after, before = (
        stats.kurtosis(x[:, 0] - x[:, 1], nan_policy="omit") for x in (found, rank_normalize(y))
    )
    assert abs(after) < before / 4


def test_a_kinship_of_few_variants_leaves_the_pairs_calibrated():
    """Its genetic covariances are poorly known, and mending them must not spoil the noise's."""
    rng = np.random.default_rng(8)
    x = genotypes(rng, 400, 40, lowest=0.2)
    y = rng.normal(size=(400, 4)) + 1.5 * rng.normal(size=(400, 1)) + x[:, :4] * [1, 0.5, 0, 0]
    y[rng.random(y.shape) < 0.15] = np.nan
    found = interact(x, y, missing_traits="keep", kinship="auto", top=1)
    assert 0.75 < found.summary["inflation_factor"] < 1.25
