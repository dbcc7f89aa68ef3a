"""The iterative solver, against the literal mixed model and the exact solver."""

from pathlib import Path

import mixed_reference as literal
import numpy as np
import per_trait_reference as literal_by_trait
import polars as pl
import pytest
from helpers import (
    in_input_order,
    in_process,
    members_of,
    read_tsv,
    warnings_of,
    write_bed,
    write_table,
)
from scipy import stats

from gencorr_cli import InputError, interact, screen
from gencorr_cli.nulls.iterative import gradients, iterative_fitting, lanczos
from gencorr_cli.options import data
from gencorr_cli.search import selection

RNG = np.random.default_rng(18)
X = literal.siblings(RNG, 30, 6, 400)
X[:, 1::2] = np.where(RNG.random((180, 200)) < 0.7, X[:, ::2], X[:, 1::2])
X[RNG.random(X.shape) < 0.01] = np.nan
N = len(X)
Z, K = literal.standardized(X), literal.kinship_of(X)
AGE = RNG.normal(size=N)
Y = literal.polygenic(RNG, K, 2, 0.6) @ [[3, 0.1], [1, 0.2]] + AGE[:, None] + Z[:, [5]] * [1, 0.1]
MIXED = np.column_stack([Y[:, 0], Y[:, 1] - AGE > 0])
MIXED[:30, 0] = MIXED[30:50, 1] = np.nan
CHROMOSOMES = np.arange(400) // 100
FIRST = [f"V{j + 1}" for j in range(8)]
ITERATIVE = {"covar": AGE, "kinship": "auto", "kinship_solver": "iterative"}
EXACT = ITERATIVE | {"kinship_solver": "exact"}


def fitted(result):
    about = result.summary["kinship"]
    return np.array(about["genetic_covariance"]), np.array(about["residual_covariance"])


def literal_tests(result, rows, covariates=(AGE,)):
    v = literal.covariance(K, *fitted(result))
    return [literal.score_test(Z[:, list(row)], Y, v, covariates) for row in rows]


def assert_p_close(found, expected, share=2e-3):
    np.testing.assert_allclose(np.log(found), np.log(expected), rtol=share, atol=share)


@pytest.mark.parametrize("dosages", [False, True])
def test_a_solved_row_has_the_literal_test_and_effects(kernel, dosages):
    x = X / 2 + 0.5 if dosages else X
    result = screen(x, Y, extract=FIRST, effects=True, kernel=kernel, **ITERATIVE)
    table = in_input_order(result.table)
    p, effects, variances = map(np.array, zip(*literal_tests(result, np.c_[:8]), strict=True))
    assert_p_close(table["P"], p)
    spreads = np.where(np.isnan(x), np.nanmean(x, axis=0), x)[:, :8].std(axis=0, ddof=1)
    errors = np.sqrt(variances[:, 0, 0]) / spreads
    np.testing.assert_allclose(table["SE_PHENO1"], errors, rtol=2e-3)
    np.testing.assert_allclose(
        table["BETA_PHENO1"] / errors, effects[:, 0] / spreads / errors, atol=5e-3
    )


def test_the_variances_are_near_those_of_the_exact_solver():
    found, exact = (screen(X, Y, extract=FIRST, **x).summary["kinship"] for x in (ITERATIVE, EXACT))
    assert (found["solver"], exact["solver"]) == ("iterative", "exact")
    for trait, error in exact["heritability_se"].items():
        assert found["heritability"][trait] == pytest.approx(
            exact["heritability"][trait], abs=error / 3
        )
        assert found["heritability_se"][trait] == pytest.approx(error, rel=0.1)


def test_calibrated_rows_are_near_the_literal_test_and_the_summary_says_where_they_begin():
    result = screen(X, Y, method="joint", **ITERATIVE)
    solved = result.summary["solved"]
    assert selection.ALWAYS_SOLVED <= solved["rows"] < 200
    rows = result.table.filter(result.table["LOG10P"] > solved["best_unsolved_log10p"] * 1.001)
    rows = rows.vstack(result.table[200::10])
    expected = np.array([test[0] for test in literal_tests(result, members_of(rows))])
    assert_p_close(rows["P"][:-20], expected[:-20])
    assert_p_close(rows["P"][-20:], expected[-20:], 0.15)


@pytest.mark.parametrize(("order", "method"), [(3, "gencorr"), (2, "joint")])
def test_tuples_have_the_literal_test_over_their_inflation(order, method, monkeypatch):
    monkeypatch.setattr(iterative_fitting, "pair_inflation", lambda *_: np.full(2, 1.25))
    result = interact(X, Y, extract=FIRST[::2], method=method, order=order, **ITERATIVE)
    plain = [test[0] for test in literal_tests(result, members_of(result.table))]
    assert_p_close(result.table["P"], stats.chi2.sf(stats.chi2.isf(plain, 2) / 1.25, 2), 5e-3)
    assert result.table["SCORE"].is_sorted(descending=True)


def test_the_rows_above_are_fixed_effects_of_an_independent_signal():
    result = screen(X, Y, method="joint", independent=True, top=3, **ITERATIVE)
    rows = members_of(result.table)
    assert rows[0] == (5,)
    for place, row in enumerate(rows):
        above = [Z[:, variant] for (variant,) in rows[:place]]
        ((expected, _, _),) = literal_tests(result, [row], [AGE, *above])
        assert_p_close(result.table["P_GIVEN"][place], expected, 5e-3)


def test_gaps_and_a_binary_trait_have_their_literal_effects():
    options = {"missing_traits": "keep", "binary": "auto", "effects": True, "extract": ["V10"]}
    found = screen(X, MIXED, **options, **ITERATIVE).table.row(0, named=True)
    fits = literal_by_trait.linear_mixed, literal_by_trait.logistic_mixed
    calls = np.where(np.isnan(X[:, 9]), np.nanmean(X[:, 9]), X[:, 9])
    for trait, fit, y in zip(("PHENO1", "PHENO2"), fits, MIXED.T, strict=True):
        has = ~np.isnan(y)
        fixed, kinship = np.column_stack([np.ones(N), AGE])[has], K[has][:, has]
        working, genetic, own = fit(y[has], kinship, fixed)
        weights = literal.projection(genetic * kinship + np.diag(own), fixed) @ calls[has]
        error = (weights @ calls[has]) ** -0.5
        assert found[f"SE_{trait}"] == pytest.approx(error, rel=0.02)
        assert found[f"BETA_{trait}"] == pytest.approx(weights @ working * error**2, abs=error / 20)


@pytest.mark.parametrize(
    ("traits", "options"),
    [
        (Y, {"loco": True}),
        (Y, {"condition": ["V6"], "method": "omnibus"}),
        (MIXED, {"missing_traits": "keep", "binary": "auto"}),
        (MIXED, {"missing_traits": "keep", "binary": "auto", "loco": True}),
    ],
)
def test_both_solvers_agree(traits, options):
    bed, pheno = write_bed("g", X, chrom=list(CHROMOSOMES + 1)), write_table("y.tsv", traits)
    found, exact = (
        in_input_order(screen(bed, pheno=pheno, **options, **solver).table)["LOG10P"].to_numpy()
        for solver in (ITERATIVE, EXACT)
    )
    assert np.corrcoef(found, exact)[0, 1] > 0.99
    assert np.abs(found - exact)[np.argsort(-exact)[:100]].max() < 0.2


def test_the_solver_is_chosen_by_the_number_of_samples(monkeypatch):
    for most, solver in ((N, "exact"), (N - 1, "iterative")):
        monkeypatch.setattr(data, "MOST_EXACT_SAMPLES", most)
        assert screen(X, Y, recommended=True, top=1).summary["kinship"]["solver"] == solver
        assert screen(X, Y, kinship=K, top=1).summary["kinship"]["solver"] == "exact"
    with pytest.raises(InputError, match='kinship="auto"'):
        screen(X, Y, kinship=K, kinship_solver="iterative")


@pytest.mark.parametrize(("method", "what"), [(gradients, "equations"), (lanczos, "variances")])
def test_a_solve_that_does_not_converge_is_an_error(method, what, monkeypatch):
    monkeypatch.setattr(method, "MOST_STEPS", 3)
    with pytest.raises(InputError, match=f"{what} did not converge in 3 steps"):
        screen(X, Y, **ITERATIVE)


def test_more_rows_are_solved_where_the_factor_is_in_doubt_and_a_limit_is_told(monkeypatch):
    usual = screen(X, Y, **ITERATIVE).summary["solved"]["rows"]
    monkeypatch.setattr(selection, "TOLERATED_ERROR", 0.01)
    assert screen(X, Y, **ITERATIVE).summary["solved"]["rows"] > max(usual, 100)
    monkeypatch.setattr(selection, "MOST_SOLVED", 40)
    limited = screen(X, Y, **ITERATIVE)
    assert limited.summary["solved"]["rows"] == 40 and limited.summary["solved"]["left_in_doubt"]
    assert "Only 40 rows were tested exactly" in warnings_of(limited)


def test_each_pass_says_how_many_of_its_rows_were_solved(monkeypatch, capfd):
    monkeypatch.setattr(selection, "MOST_SOLVED", 7)
    write_bed("g", X), write_table("y.csv", Y)
    options = "--kinship auto --kinship-solver iterative --iterate --top 6"
    in_process("screen", "g", "--pheno", "y.csv", *options.split(), "-o", "out.tsv")
    said = capfd.readouterr().err
    assert "Solved: 7 leading" in said and "Solved in the second pass: 7 leading" in said
    in_process("report", "out.tsv", "-o", "r.html")
    assert "7 rows of the first pass and 7 of the second" in Path("r.html").read_text()


@pytest.mark.parametrize("heritability", [0, 0.99])
def test_a_heritability_at_either_end(heritability):
    y = literal.polygenic(np.random.default_rng(1), K, 1, heritability)
    found, exact = (screen(X, y, extract=FIRST, **x).table["LOG10P"] for x in (ITERATIVE, EXACT))
    np.testing.assert_allclose(found, exact, atol=0.1)


@pytest.mark.parametrize("epistasis", [0, 0.5])
def test_pairs_are_calibrated_where_many_small_interactions_would_inflate_them(epistasis):
    families = "--samples 1000 --variants 600 --family-size 20 --traits 2 --chromosomes 20"
    causes = f"--heritability 0.3 --epistasis {epistasis} --causal-variants 0 --causal-pairs 0"
    in_process("simulate", "gwas", *families.split(), *causes.split(), "-o", "g")
    result = interact("g", pheno="g.pheno.csv", kinship="auto", kinship_solver="iterative", top=1)
    assert (result.summary["kinship"]["pair_inflation"] > 1.1) == bool(epistasis)
    assert 0.9 < result.summary["inflation_factor"] < 1.1


@pytest.fixture
def strong_causes():
    """Three causes with linked neighbours, of which the kinship absorbs much."""
    design = "--samples 500 --variants 400 --traits 2 --family-size 5 --heritability 0.4"
    in_process("simulate", "gwas", *design.split(), "--causal-pairs", 0, "--effect", 0.8, "-o", "g")
    traits = pl.read_csv("g.pheno.csv")
    traits.with_columns((pl.col("Y2") > 0).cast(int)).write_csv("cases.csv")
    return set(read_tsv(Path("g.truth.tsv"))["ID_1"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "traits", [{"pheno": "g.pheno.csv"}, {"pheno": "cases.csv", "binary": "auto"}]
)
def test_a_cause_that_is_a_covariate_leaves_no_shadow_on_its_neighbours(strong_causes, traits):
    options = traits | {"kinship": "auto", "kinship_solver": "iterative", "method": "joint"}
    signals = screen("g", independent=True, cutoff="bonferroni", **options).table
    assert set(signals["ID"]) == strong_causes
    pairs = interact("g", with_=["snp1"], condition="auto", top=1, **options)
    entered = pairs.summary["conditioned_on"]
    assert {each["id"] for each in entered if each["p"] < 1e-4} == strong_causes
    found, exact = (
        screen("g", iterate=True, top=20, **options | {"kinship_solver": solver}).table.filter(
            STAGE=2
        )
        for solver in ("iterative", "exact")
    )
    assert found["LOG10P"].max() == pytest.approx(exact["LOG10P"].max(), abs=0.2)


def test_a_cutoff_keeps_the_pairs_that_pass_only_once_they_are_solved():
    options = ITERATIVE | {"method": "joint", "extract": [f"V{j}" for j in range(1, 400, 8)]}
    deep = interact(X, Y, top=60, **options).table
    kept = interact(X, Y, cutoff="p:0.03", **options).table
    assert 20 < kept.height < 60 and members_of(kept) == members_of(deep.filter(deep["P"] <= 0.03))
    assert members_of(interact(X, Y, top=5, **options).table) == members_of(deep.head(5))


def test_the_inflation_of_pairs_is_the_same_on_every_kernel(native_kernel):
    found, plain = (
        interact(X[:, :100], Y, top=1, kernel=name, **ITERATIVE).summary["inflation_factor"]
        for name in (native_kernel, "numpy")
    )
    assert found == pytest.approx(plain, rel=1e-4)


def test_a_solved_row_has_a_p_for_each_trait_that_has_an_effect():
    """One variant separates the cases, which can leave its pairs no approximate test of them."""
    x = np.nan_to_num(X[:, :10])
    y = np.column_stack([x[:, 0] > 0, Y[:, 0]])
    options = ITERATIVE | {"kinship_genotypes": X, "binary": "auto", "effects": True}
    table = interact(x, y, method="omnibus", max_r2=1, **options).table
    assert table["P_PHENO1"].is_null().to_list() == table["BETA_PHENO1"].is_null().to_list()
