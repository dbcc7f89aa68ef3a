"""The scan by links returns exactly what the dense one does."""

import numpy as np
import pytest
import reference
from helpers import assert_is_top, genotypes, linked_genotypes, members_of

import gencorr_cli
from gencorr_cli.execution import blocks
from gencorr_cli.kernels import linked, native
from gencorr_cli.search import refine


def study(seed, n, p, q, missing):
    """Traits with strong main effects, an outlier in some, and covariates that follow variants."""
    rng = np.random.default_rng(seed)
    x = linked_genotypes(rng, n, p, missing)
    filled = np.nan_to_num(x, nan=1)
    y = rng.normal(size=(n, q)) + filled[:, rng.integers(p, size=q)] * rng.uniform(0, 3, q)
    y[rng.integers(n), 0] += 1000 * (seed % 5 == 0)
    return x, y, rng.normal(size=(n, 3)) + filled[:, rng.integers(p, size=3)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_pairs_against_the_reference(linked_kernel, seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([18, 63, 287, 2502])), int(rng.choice([1, 7, 13, 40]))
    x, y, _ = study(seed, n, 80, q, (0, 0.01, 0.2)[seed % 3])
    norm, top = float(rng.choice([1, 2, 2, 3])), int(rng.choice([1, 30, 10_000]))
    found = gencorr_cli.interact(x, y, norm=norm, top=top, kernel=linked_kernel)
    assert_is_top(found.table, reference.all_tuples(x, y, norm=norm, maf=0.05, max_r2=0.2), top)


@pytest.mark.parametrize("seed", range(6))
def test_joint_pairs_against_the_reference(linked_kernel, seed):
    x, y, covariates = study(seed, (61, 802)[seed % 2], 45, (1, 4, 9)[seed // 2], seed % 3 / 50)
    covariates = covariates if seed > 1 else None
    expected = reference.all_tuples(x, y, covariates=covariates, joint=True, maf=0.05, max_r2=0.2)
    found = gencorr_cli.interact(
        x, y, covar=covariates, method="joint", top=15, kernel=linked_kernel
    )
    assert_is_top(found.table, expected, 15, "SCORE")


def assert_bounds_hold(kernel, seed, method):
    """With the floor just under a pair's exact score, the filter must let all above it through."""
    x, y, covariates = study(seed, (90, 403)[seed % 2], 70, 4, seed % 3 / 40)
    options = {"method": method, "no_guards": True, "covar": covariates if seed > 1 else None}
    everything = gencorr_cli.interact(x, y, top=10_000, kernel="numpy", **options).table["SCORE"]
    for rank in (0, 5, 50, 300, 1000):
        level = everything[rank] * (1 - 1e-9)
        found = gencorr_cli.interact(x, y, cutoff=f"score:{level!r}", kernel=kernel, **options)
        assert found.table.height == (everything > level).sum()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gencorr", "joint"])
@pytest.mark.parametrize("seed", range(6))
def test_no_linked_bound_falls_below_its_score(linked_kernel, seed, method):
    assert_bounds_hold(linked_kernel, seed, method)


@pytest.mark.parametrize("seed", range(6))
def test_no_dense_bound_falls_below_its_score(native_kernel, seed, monkeypatch):
    monkeypatch.setattr(linked, "pays", lambda *panel: False)
    assert_bounds_hold(native_kernel, seed, "joint")


@pytest.mark.parametrize("method", ["gencorr", "joint", "omnibus"])
def test_neither_the_kernel_nor_the_panels_change_a_result(linked_kernel, method, monkeypatch):
    x, y, covariates = study(1, 203, 400, 3, 0.01)
    options = {"method": method, "covar": covariates, "top": 200, "kernel": linked_kernel}
    whole = gencorr_cli.interact(x, y, **options).table
    monkeypatch.setattr(blocks, "WIDEST_PANEL", 128)
    assert gencorr_cli.interact(x, y, **options).table.equals(whole)
    monkeypatch.setattr(linked, "pays", lambda *panel: False)
    assert gencorr_cli.interact(x, y, **options).table.equals(whole)


def test_listed_variants_meet_all_others(linked_kernel):
    x, y, _ = study(2, 150, 200, 2, 0.01)
    options = {"with_": ["V3", "V4", "V90", "V200"], "top": 50}
    found, plain = (
        gencorr_cli.interact(x, y, kernel=name, **options).table
        for name in (linked_kernel, "numpy")
    )
    np.testing.assert_allclose(found["SCORE"], plain["SCORE"], rtol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.01])
def test_the_longest_sums_fit(linked_kernel, missing):
    rng = np.random.default_rng(3)
    x = linked_genotypes(rng, 100_001, 12, missing)
    x[:, :2] = 2 * (x[:, :2] > 0)
    y = ((x[:, 0] - 1) * (x[:, 1] - 1))[:, None] + rng.normal(0, 0.01, (len(x), 2))
    found = gencorr_cli.interact(x, y, top=3, no_guards=True, kernel=linked_kernel)
    assert_is_top(found.table, reference.all_tuples(x, y), 3)


@pytest.mark.parametrize("copies", [1, 20])
def test_links_are_taken_only_where_variants_are_linked(native_kernel, copies, monkeypatch):
    rng, verdicts, pays = np.random.default_rng(4), [], linked.pays

    def recording(*panel):
        verdicts.append(pays(*panel))
        return verdicts[-1]

    monkeypatch.setattr(linked, "pays", recording)
    x = np.repeat(genotypes(rng, 1000, 600 // copies), copies, axis=1)
    found = gencorr_cli.interact(x, rng.normal(size=(1000, 7)), top=3, kernel=native_kernel)
    assert len(members_of(found.table)) == 3
    assert any(verdicts) == (copies > 1 and native_kernel in native.DENSE_CYCLES)


@pytest.mark.parametrize("spare", [0.3, 3])
def test_a_guessed_floor_changes_no_result_whether_or_not_it_holds(spare, monkeypatch):
    x, y, _ = study(1, 100, 300, 2, 0)
    expected = gencorr_cli.interact(x, y, top=900).table
    monkeypatch.setattr(refine, "SPARE", spare)
    monkeypatch.setattr(refine, "PILOT_ROWS", 900 * spare / 16)
    guesses, guess = [], refine.guessed_floor

    def recording(*arguments):
        guesses.append(guess(*arguments))
        return guesses[-1]

    monkeypatch.setattr(refine, "guessed_floor", recording)
    assert gencorr_cli.interact(x, y, top=900).table.equals(expected)
    assert guesses[0] > 0 and (guesses[0] > expected["SIGNAL"].min()) == (spare < 1)
