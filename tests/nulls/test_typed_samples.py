"""--fill-calls none: each row's test is that of the samples that have its calls."""

import mixed_reference as literal
import numpy as np
import polars as pl
import pytest
from helpers import genotypes, in_input_order, members_of, warnings_of
from scipy import stats

from gencorr_cli import interact, screen

N = 180
TYPED = {"fill_calls": "none", "method": "joint", "effects": True}
FIRST = ["V1", "V2", "V3"]


def study():
    rng = np.random.default_rng(25)
    x = literal.siblings(rng, 30, 6, 240)
    kinship, age = literal.kinship_of(x), rng.normal(size=(N, 1))
    y = literal.polygenic(rng, kinship, 2) @ [[3, 0.1], [1, 0.2]] + age + x[:, [0]] * [2, 0]
    x[np.abs(y[:, 0] - np.median(y[:, 0])) < 1.5, 0] = np.nan
    x[rng.random(N) < 0.2, 1] = np.nan
    mixed = np.column_stack([y[:, 0], y[:, 1] - age[:, 0] > 0])
    mixed[:20, 0] = mixed[20:30, 1] = np.nan
    return x, kinship, age, y, mixed


X, K, AGE, Y, MIXED = study()
SCANS = [(screen, (0,)), (screen, (1,)), (interact, (0, 1))]


def row_of(scan, members, y, **options):
    names = [f"V{at + 1}" for at in members]
    return scan(X, y, covar=AGE, extract=names, **TYPED, **options)


def typed_in(members):
    return ~np.isnan(X[:, members]).any(axis=1)


@pytest.mark.parametrize(("scan", "members"), SCANS)
@pytest.mark.parametrize(
    ("y", "options", "columns"),
    [(Y, {}, "P|P_ROBUST|"), (MIXED, {"missing_traits": "keep", "binary": "auto"}, "")],
)
def test_unrelated_samples_have_the_results_of_their_subset(scan, members, y, options, columns):
    typed = typed_in(members)
    found = row_of(scan, members, y, **options).table
    subset = scan(X[typed][:, members], y[typed], covar=AGE[typed], effects=True, **options).table
    same = pl.col(f"^({columns}(BETA|SE|P|N)_PHENO.)$")
    np.testing.assert_allclose(found.select(same), subset.select(same), rtol=1e-5)
    assert found["LOG10P"][0] == pytest.approx(subset["LOG10P"][0], rel=0.02, abs=0.01)


def weighted_regression(y, covariance, members):
    """Its slope, and its t test's P with the variance taken from the typed samples."""
    typed = typed_in(members) & ~np.isnan(y)
    calls = X[typed][:, members]
    lower = calls if len(members) > 1 else calls[:, :0]
    fixed = np.column_stack([np.ones(typed.sum()), AGE[typed], lower])
    inverse, tested = literal.projection(covariance[typed][:, typed], fixed), calls.prod(axis=1)
    score, information = tested @ inverse @ y[typed], tested @ inverse @ tested
    r2 = score**2 / information / (y[typed] @ inverse @ y[typed])
    return score / information, stats.beta.sf(r2, 0.5, (typed.sum() - fixed.shape[1] - 1) / 2)


def covariance_of(result, trait=0):
    about = result.summary["kinship"]
    kinship = literal.mixture(K, about["epistatic_share"] or 0)
    genetic, own = (about[f"{x}_covariance"][trait][trait] for x in ("genetic", "residual"))
    return genetic * kinship + own * np.eye(N)


@pytest.mark.parametrize("model", ["full", "pooled"])
@pytest.mark.parametrize("members", [(0,), (1,)])
def test_relatives_have_the_weighted_regression_of_their_subset(members, model):
    result = row_of(screen, members, Y[:, :1], kinship=K, genetic_covariance=model)
    slope, p = weighted_regression(Y[:, 0], covariance_of(result), members)
    assert result.table["BETA_PHENO1"][0] == pytest.approx(slope, rel=1e-5)
    assert result.table["P"][0] == pytest.approx(p, rel=1e-4)


def test_a_trait_with_gaps_among_relatives_has_its_slope_in_the_subset():
    result = row_of(screen, (0,), MIXED, kinship=K, missing_traits="keep", binary="auto")
    slope, p = weighted_regression(MIXED[:, 0], covariance_of(result), (0,))
    assert result.table["BETA_PHENO1"][0] == pytest.approx(slope, rel=1e-5)
    assert np.log(result.table["P_PHENO1"][0]) == pytest.approx(np.log(p), rel=0.1)


@pytest.mark.parametrize(
    ("y", "options"), [(Y, {}), (MIXED, {"missing_traits": "keep", "binary": "auto"})]
)
def test_both_solvers_agree(y, options):
    # Only complete variants give both the same kinship.
    kinship = {"kinship": "auto", "kinship_variants": [f"V{at}" for at in range(3, 241)]}
    options = options | TYPED | kinship | {"extract": FIRST, "covar": AGE}
    exact, iterative = (
        in_input_order(screen(X, y, kinship_solver=solver, **options).table)
        for solver in ("exact", "iterative")
    )
    np.testing.assert_allclose(iterative["LOG10P"], exact["LOG10P"], rtol=0.1, atol=0.05)
    np.testing.assert_allclose(iterative["SE_PHENO1"], exact["SE_PHENO1"], rtol=0.03)


@pytest.mark.parametrize("kinship", ["none", "auto"])
def test_a_failed_plate_makes_no_pair(kinship):
    rng = np.random.default_rng(26)
    x = genotypes(rng, 400, 40, lowest=0.3)
    x[:, 1] = np.where(rng.random(400) < 0.4, x[:, 0], rng.permutation(x[:, 0]))
    y = rng.normal(size=(400, 1))
    y[:150] += 8
    x[:150, :2] = np.nan
    options = {"method": "joint", "kinship": kinship, "cutoff": "bonferroni", "max_r2": 0.5}
    assert members_of(interact(x, y, **options).table) == [(0, 1)] or kinship == "auto"
    assert interact(x, y, fill_calls="none", **options).table.is_empty()


def test_the_written_pairs_are_in_the_order_of_their_typed_tests():
    table = interact(X[:, :25], Y, top=300, **TYPED).table
    assert table["P"].is_sorted() and table["SCORE"].is_sorted(descending=True)


def test_samples_with_few_calls_weigh_as_much_in_the_kinship():
    x = X.copy()
    x[:100, 60:] = np.nan
    typed = ~np.isnan(x)
    z = literal.standardized(x) * np.sqrt(typed.mean(axis=0))
    expected = z @ z.T + np.diag((~typed).sum(axis=1))
    made, given, filled = (
        screen(x, Y, extract=["V3"], kinship=kinship, fill_calls=how).summary["kinship"]
        for kinship, how in (("auto", "none"), (expected, "mean"), ("auto", "mean"))
    )
    assert made["heritability"] == pytest.approx(given["heritability"], abs=1e-5)
    assert made["heritability"] != pytest.approx(filled["heritability"], abs=1e-2)


@pytest.mark.parametrize("kinship", ["none", "auto"])
def test_a_variant_with_too_few_calls_is_counted(kinship):
    x = X.copy()
    x[:, 2] = [0, 1, 2] + [np.nan] * (N - 3)
    found = screen(x, Y, kinship=kinship, extract=FIRST, **TYPED)
    assert found.summary["features"]["dropped"]["too_few_calls"] == 1 and found.table.height == 2
    assert "1 variant had too few typed samples" in warnings_of(found)


@pytest.mark.parametrize("options", [{}, {"kinship": "auto"}, {"kinship": K, "binary": "auto"}])
def test_a_covariate_may_mark_just_the_untyped_samples(options):
    plate = np.column_stack([AGE, np.isnan(X[:, 1])])
    y = MIXED if "binary" in options else Y
    options = options | TYPED | {"missing_traits": "keep", "extract": ["V2"]}
    with_it, without = (screen(X, y, covar=x, **options).table for x in (plate, AGE))
    assert with_it["BETA_PHENO1"][0] == pytest.approx(without["BETA_PHENO1"][0], abs=0.03)


@pytest.mark.parametrize("solver", [None, "exact", "iterative"])
def test_a_trait_that_the_typed_samples_lack_leaves_the_others_their_test(solver):
    untyped = np.isnan(X[:, 0])
    cases = untyped & (np.arange(N) % 2 == 0)
    y = np.column_stack([Y[:, 0], np.where(untyped, Y[:, 1], np.nan), cases])
    options = {"missing_traits": "keep", "binary": "auto"}
    options |= {"kinship": "auto", "kinship_solver": solver} if solver else {}
    row = row_of(screen, (0,), y, **options).table.row(0, named=True)
    assert row["P_PHENO2"] is None and row["P_PHENO3"] is None
    assert row["LOG10P"] == pytest.approx(-np.log10(row["P_PHENO1"]), rel=0.1) and row["P"] < 0.01
