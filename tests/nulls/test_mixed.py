"""The mixed model against its literal version, GEMMA, and the cases that stop other tools."""

import mixed_reference as literal
import numpy as np
import polars as pl
import pytest
import reference
from helpers import (
    effect_covariance,
    in_input_order,
    members_of,
    product_test,
    read_tsv,
    tool,
    unpack_mouse_hs1940,
    warnings_of,
    write_bed,
)
from scipy import special

from gencorr_cli import InputError, interact, screen
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.rotation import Rotation, snap_to_grid
from gencorr_cli.stats import variance_components
from gencorr_cli.stats.tails import chi_square_tail

RNG = np.random.default_rng(13)
X = literal.siblings(RNG, 12, 6, 300)
X[RNG.random(X.shape) < 0.01] = np.nan
N = len(X)
Z, K = literal.standardized(X), literal.kinship_of(X)
AGE = RNG.normal(size=N)
Y = literal.polygenic(RNG, literal.mixture(K, 0.4), 2, 0.6) @ [[3, 0.1], [1, 0.2]] + AGE[:, None]
FIRST = [f"V{j + 1}" for j in range(8)]


def fitted(result):
    about = result.summary["kinship"]
    return np.array(about["genetic_covariance"]), np.array(about["residual_covariance"])


@pytest.fixture(scope="module")
def screened():
    return screen(X, Y, covar=AGE, kinship="auto", extract=FIRST)


def test_the_variances_are_those_of_the_restricted_likelihood(screened):
    genetic, residual, _ = literal.fit(Y, K, [AGE])
    np.testing.assert_allclose(fitted(screened), [genetic, residual], rtol=2e-3)
    about = screened.summary["kinship"]
    shares = np.diag(genetic) / np.diag(genetic + residual)
    np.testing.assert_allclose(list(about["heritability"].values()), shares, rtol=2e-3)
    errors = literal.heritability_errors(Y, K, *fitted(screened), [AGE])
    np.testing.assert_allclose(list(about["heritability_se"].values()), errors, rtol=1e-6)
    correlation = genetic[0, 1] / np.sqrt(genetic[0, 0] * genetic[1, 1])
    assert about["genetic_correlations"][0][1] == pytest.approx(correlation, abs=1e-3)
    assert about["variants"] == 300


def test_each_p_is_the_score_test_and_each_score_that_of_the_residuals(screened):
    table, v = in_input_order(screened.table), literal.covariance(K, *fitted(screened))
    expected = [literal.score_test(Z[:, [j]], Y, v, [AGE])[0] for j in range(8)]
    np.testing.assert_allclose(table["P"], expected, rtol=1e-5)
    residuals = literal.working_residuals(Y, K, *fitted(screened), [AGE])
    scores = [reference.score(X[:, [j]], residuals, 2, AGE[:, None]) for j in range(8)]
    np.testing.assert_allclose(table["SCORE"], scores, rtol=1e-6)


def test_pairs_take_the_likeliest_second_kinship_and_the_exact_test():
    y = Y[:, :1]
    fits = {a: literal.fit(y, literal.mixture(K, a), [AGE]) for a in (0, 0.2, 0.4, 0.6, 0.8)}
    share = max(fits, key=lambda a: fits[a][2])
    v = literal.covariance(literal.mixture(K, share), *fits[share][:2])
    for method in ("gencorr", "joint"):
        found = interact(X, y, covar=AGE, kinship="auto", extract=FIRST, method=method)
        assert found.summary["kinship"]["epistatic_share"] == share
        expected = [literal.score_test(Z[:, t], y, v, [AGE])[0] for t in members_of(found.table)]
        np.testing.assert_allclose(found.table["P"], expected, rtol=2e-3)
    assert found.table["P"].is_sorted()


def model_of(y, kinship, tmp_path):
    from gencorr_cli.nulls import mixed_fitting
    from gencorr_cli.nulls.mixed import MixedModel
    from gencorr_cli.stats.design import Design

    design = Design.build(y, AGE[:, None])
    mixed_fitting.save_fit(kinship.copy(), {1: 1.0}, y, design, tmp_path / "fit")
    return MixedModel.of(mixed_fitting.load_fit(tmp_path / "fit").fit, design)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("given", [[], [20, 21]])
def test_effects_of_any_order_and_given_other_variants(order, given, screened, tmp_path):
    model = model_of(Y, K, tmp_path)
    if given:
        model = model.conditioned_on(Z[:, given])
    v = literal.covariance(K, *fitted(screened))
    p, effects, covariance = literal.score_test(Z[:, :order], Y, v, [AGE, *Z[:, given].T])
    found = product_test(model, Z[:, :order].T[None], Detail.DIAGNOSIS)
    np.testing.assert_allclose(found.p[0], p, rtol=1e-4)
    np.testing.assert_allclose(found.estimates.effects[0, :, 0], effects, rtol=1e-4)
    np.testing.assert_allclose(effect_covariance(found), covariance, rtol=1e-4)
    statistic = effects @ np.linalg.solve(covariance, effects)
    assert found.sample_shares.sum() == pytest.approx(statistic, rel=1e-4)


def test_without_relatives_the_robust_test_is_the_linear_models(tmp_path):
    members = Z[:, :2].T[None]
    mixed = model_of(Y, np.eye(N), tmp_path)
    found, linear = (
        product_test(m, members, Detail.DIAGNOSIS) for m in (mixed, LinearModel(mixed.residuals))
    )
    assert found.robust_p == pytest.approx(linear.robust_p, rel=1e-5)


def test_a_product_in_the_span_of_its_members_has_no_p(tmp_path):
    first, second = (literal.standardized((np.arange(N) // 9 == k)[:, None] * 1.0) for k in (0, 1))
    found = product_test(
        model_of(Y, K, tmp_path), np.hstack([first, second]).T[None], Detail.DIAGNOSIS
    )
    assert np.isnan(found.p[0]) and np.isnan(found.robust_p[0])


def test_a_rotation_of_a_row_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(1)
    rotation = Rotation(snap_to_grid(np.linalg.qr(rng.normal(size=(301, 301)))[0]))
    rows = rng.normal(size=(67, 301))
    together = rotation.forward(rows)
    assert np.array_equal(together, np.vstack([rotation.forward(row[None]) for row in rows]))
    np.testing.assert_allclose(together, rows @ rotation.vectors.T, atol=1e-6)


def test_a_far_tail_keeps_its_logarithm():
    statistics = np.array([3.0, 1500.0, 9000.0])
    expected = -(np.log(2) + special.log_ndtr(-np.sqrt(statistics))) / np.log(10)
    np.testing.assert_allclose(chi_square_tail(statistics, 1)[1], expected)
    four = (statistics / 2 - np.log1p(statistics / 2)) / np.log(10)
    np.testing.assert_allclose(chi_square_tail(statistics, 4)[1], four)


def test_the_best_pairs_are_those_of_testing_every_pair():
    options = {"covar": AGE, "kinship": K, "method": "joint"}
    best = interact(X[:, :150], Y, top=50, **options)
    every = interact(X[:, :150], Y, top=10**6, **options)
    assert every.summary["refit"]["margin"] is None
    assert best.table.drop("FLAGS").equals(every.table.head(50).drop("FLAGS"))
    refit = best.summary["refit"]
    assert refit["candidates"] < every.table.height and refit["margin"] > refit["largest_ratio"]


def test_loco_uses_the_other_chromosomes():
    chromosomes = ["1"] * 100 + ["chr2"] * 100 + ["3"] * 90 + ["X"] * 10
    write_bed("g", X, chrom=chromosomes)
    found = in_input_order(screen("g", Y, kinship="auto", loco=True).table)
    for tested, others in ((slice(100), X[:, 100:290]), (slice(290, 300), X[:, :290])):
        alone = in_input_order(screen("g", Y, kinship=literal.kinship_of(others)).table)
        for column in ("P", "SIGNAL"):
            np.testing.assert_allclose(found[column][tested], alone[column][tested], rtol=1e-4)


@pytest.mark.parametrize("chrom", [None, ["1"] * 290 + ["X"] * 10])
def test_loco_needs_two_chromosomes(chrom):
    with pytest.raises(InputError, match="loco=True"):
        screen(write_bed("g", X, chrom=chrom) if chrom else X, Y, kinship="auto", loco=True)


def kinship_warnings(result):
    return [line for line in result.summary["warnings"] if "by order" not in line]


def test_the_scale_and_the_centre_of_a_matrix_change_nothing(screened):
    found = screen(X, Y, covar=AGE, kinship=0.3 * K + 2, extract=FIRST)
    np.testing.assert_allclose(found.table["P"], screened.table["P"], rtol=1e-5)
    heritabilities = (each.summary["kinship"]["heritability"] for each in (found, screened))
    assert next(heritabilities) == pytest.approx(next(heritabilities), rel=1e-5)


def test_low_rank_and_clones_run_without_a_warning():
    rng = np.random.default_rng(2)
    clones = np.repeat(X[:36], 2, axis=0)
    for kinship in (literal.kinship_of(X[:, :20]), literal.kinship_of(clones)):
        found = screen(X[:, :50], literal.polygenic(rng, kinship, 2), kinship=kinship)
        assert found.table["P"].is_finite().all() and not kinship_warnings(found)


@pytest.mark.parametrize(("size", "noticed"), [(1e-3, False), (0.1, True)])
def test_negative_eigenvalues_count_as_zero(size, noticed):
    noise = np.random.default_rng(3).normal(size=(N, N)) * size
    kinship = literal.normalized(literal.kinship_of(X[:, :40]) + noise + noise.T)
    found = screen(X[:, :5], Y, kinship=kinship)
    assert ("negative eigenvalues" in warnings_of(found)) == noticed
    values, vectors = np.linalg.eigh(kinship)
    clipped = screen(X[:, :5], Y, kinship=vectors * values.clip(0) @ vectors.T)
    np.testing.assert_allclose(found.table["P"], clipped.table["P"], rtol=1e-2)


def along_eigenvectors(variances):
    values, vectors = np.linalg.eigh(K)
    signs = np.random.default_rng(4).choice([-1, 1], N)
    return vectors @ (signs * np.sqrt(variances(values.clip(0))))


@pytest.mark.parametrize(
    ("y", "kinship", "said", "estimate"),
    [
        (along_eigenvectors(lambda s: 1 / (1 + s)), K, "limit of 0", 0),
        (along_eigenvectors(lambda s: s**2), K, "limit of 1", 1),
        (Y[:, 0], np.eye(N), "could not be estimated", None),
        (Y[:, 0], np.eye(N) + 1e-3 * K, "could not be estimated", None),
    ],
    ids=["0", "1", "identity", "nearly the identity"],
)
def test_heritability_at_its_limits(y, kinship, said, estimate):
    for command in (screen, interact):
        found = command(X[:, :10], y, kinship=kinship, method="joint")
        assert found.table["P"].is_finite().all() and said in warnings_of(found)
        assert found.summary["kinship"]["heritability"]["PHENO1"] == pytest.approx(
            estimate, abs=2e-3
        )


def test_few_variants_or_one_chromosome_get_a_warning():
    for genotypes in (X[:, :30], write_bed("g", X)):
        assert "gencorr kinship" in warnings_of(screen(genotypes, Y, kinship="auto"))
    assert not kinship_warnings(screen(X, Y, kinship="auto", extract=FIRST))


def test_forty_traits_in_two_hundred_samples():
    """So many variances are fitted loosely, which must cost power and not give false hits."""
    rng = np.random.default_rng(5)
    x = literal.siblings(rng, 40, 5, 3000)
    y = literal.polygenic(rng, literal.kinship_of(x[:, :1000]), 40) @ rng.normal(size=(40, 40))
    found = screen(x[:, 1000:], y, kinship=literal.kinship_of(x[:, :1000]))
    p = found.table["P"].to_numpy()
    assert np.isfinite(p).all() and (p < 0.01).mean() < 0.02
    assert found.summary["inflation_factor"] < 1.1


@pytest.mark.parametrize("difference", [1e-3, 0])
def test_traits_that_are_nearly_or_wholly_collinear(difference):
    y = np.column_stack([Y[:, 0], Y[:, 0] + difference * Y[:, 1] / Y[:, 1].std()])
    found, expected = (
        in_input_order(screen(X[:, :9], each, kinship=K).table)["P"]
        for each in (y, Y if difference else Y[:, 0])
    )
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_fit_that_has_not_converged_is_refused(monkeypatch):
    monkeypatch.setattr(variance_components, "MOST_STEPS", 1)
    with pytest.raises(InputError, match="did not converge"):
        screen(X, Y, kinship=K)


def test_copies_and_mirror_images_tie_exactly():
    x = np.column_stack([X[:, :40], 2 - X[:, 0], X[:, 0]])
    table = in_input_order(screen(x, Y, kinship=K, method="joint").table)
    assert table["SCORE"].gather([0, 40, 41]).n_unique() == 1


@pytest.mark.slow
def test_gemma_on_the_mice():
    unpack_mouse_hs1940()
    tool("gemma", "-bfile", "mouse_hs1940", "-gk", 1, "-o", "k")
    ids = pl.read_csv("mouse_hs1940.bim", separator="\t", has_header=False, columns=[1])
    ids.gather_every(40).write_csv("some.txt", include_header=False)
    matrix = "output/k.cXX.txt"
    tool(
        "gemma", "-bfile", "mouse_hs1940", "-k", matrix, "-lmm", 3, "-n", 1, 6, "-snps", "some.txt"
    )
    theirs = read_tsv("output/result.assoc.txt")
    ours = screen(
        "mouse_hs1940", ["PHENO1", "PHENO6"], pheno=None, kinship=matrix, extract="some.txt"
    )
    both = theirs.join(ours.table, left_on="rs", right_on="ID")
    assert both.height == theirs.height > 200
    np.testing.assert_allclose(both["LOG10P"], -np.log10(both["p_score"]), atol=0.03)
    genetic, residual = fitted(ours)
    genetic /= ours.summary["kinship"]["matrix_scale"]
    np.testing.assert_allclose(genetic, [[1.39482, -0.225765], [-0.225765, 2.08207]], atol=2e-3)
    np.testing.assert_allclose(residual, [[0.348551, 0.0489655], [0.0489655, 0.414222]], atol=5e-4)
