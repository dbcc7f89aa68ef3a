"""The pooled model, against MANOVA, each trait's own run, and planted truths."""

from pathlib import Path

import mixed_reference as literal
import numpy as np
import polars as pl
import pytest
from helpers import in_input_order, in_process, members_of, warnings_of, write_bed, write_table
from scipy import optimize, stats

from gencorr_cli import interact, screen
from gencorr_cli.stats import pooling

N = 150
POOLED = {"kinship": "auto", "genetic_covariance": "pooled", "method": "joint", "effects": True}


def study():
    rng = np.random.default_rng(28)
    x = literal.siblings(rng, 25, 6, 400)
    kinship, age = literal.kinship_of(x), rng.normal(size=(N, 1))
    y = literal.polygenic(rng, kinship, 30) @ (np.eye(30) + 0.1) + age
    return x, kinship, age, y, np.where(rng.random(y.shape) < 0.1, np.nan, y)


X, K, AGE, Y, WITH_GAPS = study()
FIXED = np.column_stack([np.ones(N), AGE])


def test_with_one_heritability_the_joint_test_is_weighted_manova(monkeypatch):
    monkeypatch.setattr(pooling, "_differing", lambda *_: None)

    def inverse_at(share):
        return literal.projection(share * K + (1 - share) * np.eye(N), FIXED)

    def cost(share):
        inverse = inverse_at(share)
        of_samples = np.log(np.linalg.eigvalsh(inverse)[2:]).sum()
        return (N - 2) * np.linalg.slogdet(Y.T @ inverse @ Y)[1] - 30 * of_samples

    inverse = inverse_at(optimize.minimize_scalar(cost, bounds=(0, 0.99)).x)
    scores = X[:, :5].T @ inverse @ Y
    r2 = np.diag(
        scores @ np.linalg.solve(Y.T @ inverse @ Y, scores.T) / (X.T @ inverse @ X)[:5, :5]
    )
    table = in_input_order(screen(X, Y, covar=AGE, **POOLED).table)
    np.testing.assert_allclose(table["P"][:5], stats.beta.sf(r2, 15, (N - 32) / 2), rtol=1e-3)


def test_a_combination_that_differs_gets_a_share_of_its_own():
    rng = np.random.default_rng(29)
    eigenvalues = rng.gamma(0.5, 2, 1000)
    traits = rng.normal(size=(1000, 12))
    traits[:, 0] *= np.sqrt(0.9 * eigenvalues + 0.1)
    _, shares = pooling.peeled(eigenvalues, traits @ rng.normal(size=(12, 12)), rng)
    assert shares[0] == pytest.approx(0.9, abs=0.05) and np.median(shares) < 0.02


def test_each_trait_has_the_results_of_its_own_run():
    y = np.column_stack([Y[:, :2], Y[:, 2] > 0.5, WITH_GAPS[:, 3:8]])
    options = {"covar": AGE, "missing_traits": "keep", "binary": "auto", "extract": ["V1", "V2"]}
    pooled = screen(X, y, **POOLED, **options)
    for trait in (0, 2, 3):
        others = np.column_stack(
            [y[:, trait], Y[:, 9], WITH_GAPS[:, 9]]
        )  # so that each has its own
        alone = screen(X, others, kinship="auto", effects=True, **options)
        found, expected = (
            in_input_order(each.table).select(pl.col(f"^(BETA|SE|P)_PHENO{place}$"))
            for each, place in ((pooled, trait + 1), (alone, 1))
        )
        np.testing.assert_allclose(found, expected, rtol=1e-4)
        found, expected = (each.summary["kinship"]["heritability"] for each in (pooled, alone))
        assert found[f"PHENO{trait + 1}"] == pytest.approx(expected["PHENO1"], abs=1e-4)
    assert pooled.summary["kinship"]["model"] == "pooled"
    assert pooled.summary["kinship"]["genetic_correlations"][0][1] is None


@pytest.mark.parametrize("kind", ["complete", "gaps", "cases"])
def test_noise_is_calibrated_where_the_full_model_is_blind(kind):
    y = np.random.default_rng(30).normal(size=Y.shape)
    options = {"method": "joint", "kinship": "auto", "missing_traits": "keep", "binary": "auto"}
    if kind == "complete":
        full = screen(X, y, **options)
        assert full.summary["inflation_factor"] < 0.4 and "few for the genetic" in warnings_of(full)
    y[np.isnan(WITH_GAPS) & (kind == "gaps")] = np.nan
    if kind == "cases":
        y[:, :2] = y[:, 2:4] > 0
    found = screen(X, y, genetic_covariance="auto", **options)
    assert 0.7 < found.summary["inflation_factor"] < 1.25
    assert "few for the genetic" not in warnings_of(found)


@pytest.mark.parametrize(("samples", "model"), [(89, "pooled"), (90, "full")])
def test_auto_pools_below_ten_samples_for_each_entry(samples, model):
    options = {"kinship": "auto", "genetic_covariance": "auto", "extract": ["V1"]}
    assert screen(X[:samples], Y[:samples, :3], **options).summary["kinship"]["model"] == model


def test_the_iterative_solver_keeps_the_full_model_and_says_so():
    options = POOLED | {"kinship_solver": "iterative", "extract": ["V1"]}
    found = screen(X, Y[:, :4], **options)
    assert found.summary["kinship"]["model"] == "full"
    assert 'needs kinship_solver="exact"' in warnings_of(found)


@pytest.mark.parametrize("kinship", ["none", "auto"])
def test_more_traits_than_samples_are_tested_alone_and_by_their_components(kinship):
    x, y = X[:60, :120], np.random.default_rng(31).normal(size=(60, 80))
    y[:, 7] += 2 * x[:, 4]
    found = screen(x, y, method="omnibus", effects=True, kinship=kinship, genetic_covariance="auto")
    best = found.table.row(0, named=True)
    assert best["ID"] == "V5" and best["P_OMNIBUS"] < found.summary["significance"]["level"]
    assert found.summary["joint_test_components"] == 14
    if kinship == "none":
        assert best["P_PHENO8"] == pytest.approx(
            stats.linregress(x[:, 4], y[:, 7]).pvalue, rel=1e-4
        )
        components = np.linalg.svd(literal.standardized(y), full_matrices=False)[0][:, :14]
        assert best["P"] == pytest.approx(screen(x[:, [4]], components).table["P"][0], rel=1e-4)


def test_a_planted_pair_is_found_and_shards_agree():
    z = literal.standardized(X)
    y = np.column_stack(
        [WITH_GAPS[:, :8] + 0.5 * z[:, [2]] * z[:, [7]] * [1, -1, *[0] * 6], Y[:, 9] > 0]
    )
    y[:, 0] += z[:, 2] * z[:, 7]
    Path("some.txt").write_text("".join(f"V{at + 1}\n" for at in range(20)))
    inputs = [write_bed("g", X), "--pheno", write_table("y.tsv", y), "--extract", "some.txt"]
    inputs += ["--recommended", "--top", 2]
    in_process("interact", *inputs, "-o", "whole.tsv")
    for shard in ("1/2", "2/2"):
        in_process("interact", *inputs, "--work-dir", "work", "--shard", shard)
    in_process("merge", "work", "-o", "merged.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
    table = pl.read_csv("whole.tsv", separator="\t")
    assert members_of(table)[0] == (2, 7) and table["P_ROBUST"][0] < 0.01


def test_permutations_give_about_bonferronis_level_for_unlinked_variants():
    options = POOLED | {"cutoff": "fwer:0.5", "permutations": 19, "effects": False}
    level = screen(X[:, :100], Y[:, :6], **options).summary["loci"]["level"]["p"]
    assert 0.002 < level < 0.02
    assert interact(X[:, :10], Y[:, :6], **options).summary["cutoff"]["permutations"] == 19
