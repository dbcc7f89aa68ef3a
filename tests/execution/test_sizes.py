"""Sizes at which a method changes: many groups, many traits and many samples."""

import tracemalloc
from pathlib import Path

import numpy as np
import per_trait_reference as literal
import polars as pl
import pytest
import scipy.linalg
from helpers import genotypes, in_input_order, write_bed

from gencorr_cli import InputError, interact, screen
from gencorr_cli.nulls.iterative import solver
from gencorr_cli.results import tuple_table
from gencorr_cli.search import null_scans
from gencorr_cli.stats import design, variance_components


def indicators(groups):
    return (groups[:, None] == np.unique(groups)).astype(float)


def awkward_covariates(rng, layout):
    sites, age = rng.integers(150, size=600), rng.normal(size=(600, 1))
    by_site, by_region = indicators(sites), indicators(sites // 10)
    return np.hstack(
        {
            "alone": [by_site[:, 1:]],
            "between others": [age, by_site, age**2, 3 * age],
            "nested": [by_region[:, 1:], by_site[:, 1:], by_region],
            "crossed": [by_site[:, 1:], indicators(rng.integers(90, size=600))],
            "nearly spanned": [by_site[:, [70]] + 1e-4 * age, by_site[:, 1:]],
            "with empty groups": [
                np.repeat(by_site, 2, axis=1) * (np.arange(2 * by_site.shape[1]) % 2)
            ],
            "numbers": [rng.normal(size=(600, 100)), age, rng.normal(size=(600, 50)), age],
        }[layout]
    )


def householder(columns):
    """The columns that add something, and their orthonormal vectors."""
    kept = np.flatnonzero(columns.any(axis=0))
    while True:
        vectors, triangle = np.linalg.qr(columns[:, kept])
        adds = np.diag(triangle) ** 2 > 1e-9 * np.square(columns[:, kept]).sum(axis=0)
        if adds.all():
            return vectors * np.sign(np.diag(triangle)), kept.tolist()
        kept = np.delete(kept, adds.argmin())


@pytest.mark.parametrize(
    "layout",
    [
        "alone",
        "between others",
        "nested",
        "crossed",
        "nearly spanned",
        "with empty groups",
        "numbers",
    ],
)
def test_many_columns_get_the_basis_of_a_qr_decomposition(layout):
    columns = awkward_covariates(np.random.default_rng(11), layout)
    expected, kept = householder(columns - columns.mean(axis=0))
    basis, added = design.extend_basis(columns[:, :0], columns)
    assert added == kept
    np.testing.assert_allclose(basis, expected, atol=1e-9)
    np.testing.assert_allclose(basis.T @ basis, np.eye(len(kept)), atol=1e-11)


def test_many_weighted_rows_get_it_too():
    rng = np.random.default_rng(12)
    columns = awkward_covariates(rng, "nested")
    weights = rng.random(600) * (rng.random(600) > 0.1)
    expected, kept = householder(np.sqrt(weights)[:, None] * columns)
    rows = design.extend_weighted(columns.T[:0], columns.T, weights)
    assert np.flatnonzero(rows.any(axis=1)).tolist() == kept
    np.testing.assert_allclose(rows[kept] * np.sqrt(weights), expected.T, atol=1e-9)


def test_many_groups_give_the_p_of_least_squares():
    rng = np.random.default_rng(13)
    x, y, sites = genotypes(rng, 600, 3), rng.normal(size=(600, 1)), rng.integers(150, size=600)
    found = screen(x, y, covar=pl.DataFrame({"site": [f"site{each}" for each in sites]}))
    designs = (np.column_stack([indicators(sites), calls]) for calls in x.T)
    expected = [literal.least_squares(y[:, 0], columns)[-1] for columns in designs]
    np.testing.assert_allclose(in_input_order(found.table)["P"], expected, rtol=1e-9)


def test_too_many_groups_are_refused_before_their_memory_is_taken():
    rng = np.random.default_rng(14)
    x, y = genotypes(rng, 30_000, 3), rng.normal(size=(30_000, 1))
    sites = pl.DataFrame({"site": [f"site{sample % 2000}" for sample in range(30_000)]})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"2,000 levels of the covariate site needs \d{4}M"):
            screen(x, y, covar=sites, covariates="site", memory="500M")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * 30_000 * 2000 / 4


@pytest.mark.parametrize(("scan", "traits"), [(interact, 3), (screen, 9)])
def test_a_row_may_need_more_vectors_than_a_pass_holds(scan, traits, monkeypatch):
    """As pairs of 43 traits and variants of 129 do. The exact solver is the reference."""
    for module in ("solver", "solved"):
        monkeypatch.setattr(f"{solver.__package__}.{module}.VECTORS_IN_A_PASS", 8)
    rng = np.random.default_rng(10)
    x = genotypes(rng, 300, 40, lowest=0.3)
    y = rng.normal(size=(300, traits)) + 0.3 * (x[:, [0]] + (x[:, [0]] - 1) * (x[:, [39]] - 1))
    write_bed("g", genotypes(rng, 300, 300))
    Path("few.txt").write_text("V1 V40")
    write_bed("tested", x)
    options = {"kinship": "auto", "kinship_genotypes": "g.bed", "extract": "few.txt"}
    exact, iterative = (
        scan("tested.bed", y, kinship_solver=name, **options).table
        for name in ("exact", "iterative")
    )
    np.testing.assert_allclose(iterative["LOG10P"], exact["LOG10P"], rtol=0.1, atol=0.05)


def test_the_quicker_driver_is_left_where_its_workspace_would_overflow(monkeypatch):
    most = variance_components.MOST_FOR_EVD
    assert 1 + 6 * most + 2 * most**2 < 2**31 <= 1 + 6 * (most + 1) + 2 * (most + 1) ** 2
    drivers, real = [], scipy.linalg.eigh

    def watched(matrix, **options):
        drivers.append(options["driver"])
        return real(matrix, **options)

    monkeypatch.setattr(scipy.linalg, "eigh", watched)
    monkeypatch.setattr(variance_components, "LARGE_MATRIX", 0)
    monkeypatch.setattr(variance_components, "MOST_FOR_EVD", 30)
    for samples in (30, 31):
        roots = np.random.default_rng(samples).normal(size=(samples, 10))
        roots -= roots.mean(axis=0)
        intercept = variance_components.with_intercept(roots[:, :0])
        values, vectors = variance_components.diagonalize(roots @ roots.T, intercept)
        np.testing.assert_allclose((vectors.T * values) @ vectors, roots @ roots.T, atol=1e-10)
    assert drivers == ["evd", "evr"]


def test_a_row_may_be_larger_than_a_batch(monkeypatch):
    """As with many samples and traits, where the rows that fit a batch round down to none."""
    rng = np.random.default_rng(15)
    x, y = genotypes(rng, 100, 4, lowest=0.3), rng.normal(size=(100, 2))

    def results():
        screened = screen(x, y, cutoff="fwer:0.9", permutations=10)
        return screened.summary["cutoff"], interact(x, y).table.select("ID_1", "ID_2", "P").rows()

    in_batches = results()
    monkeypatch.setattr(null_scans, "SUMS_AT_ONCE", 1)
    monkeypatch.setattr(tuple_table, "CELLS_AT_ONCE", 1)
    assert results() == in_batches
