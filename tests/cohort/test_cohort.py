"""Who and what is analysed, and the account of the rest."""

import numpy as np
import polars as pl
import pytest
import reference
from helpers import genotypes, in_input_order, warnings_of, write_bed, write_table

import gencorr_cli
from gencorr_cli import InputError


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return genotypes(rng, 120, 20), rng.normal(size=(120, 3)), rng


def test_every_sample_and_variant_is_accounted_for(data):
    x, y, rng = data
    y[:4, 1] = np.nan
    x[:, 0], x[:, 1], x[4:, 2] = 1, np.nan, 0  # the third varies only where a trait is missing
    rows = rng.permutation(110)
    write_table("y.csv", np.vstack([y[rows], y[-1]]), ids=[*(f"s{i}" for i in rows), "stranger"])
    found = gencorr_cli.screen(write_bed("g", x), "y.csv")
    samples, features = found.summary["samples"], found.summary["features"]
    assert samples == {
        "read": 120,
        "dropped": {"no_phenotype_row": 10, "missing_trait": 4},
        "analysed": 106,
    }
    assert {k: n for k, n in features["dropped"].items() if n} == {"no_calls": 1, "constant": 2}
    assert features["analysed"] == found.table.height == 17
    assert found.summary["phenotype_rows_without_genotypes"] == 1
    expected = [reference.score(x[4:110, [j]], y[4:110]) for j in range(3, 20)]
    np.testing.assert_allclose(in_input_order(found.table)["SCORE"], expected)


def test_text_covariates_become_indicators_and_nested_ones_are_dropped(data):
    x, y, rng = data
    batch = rng.integers(4, size=120)
    frame = pl.DataFrame(
        {
            "batch": [f"b{b}" for b in batch],
            "site": np.where(batch < 2, "north", "south"),
            "v": x[:, 0],
        }
    )
    found = gencorr_cli.screen(x, y, covar=frame)
    assert found.summary["covariates"] == ["batch=b1", "batch=b2", "batch=b3", "v"]
    assert "site=south" in warnings_of(found)
    assert found.summary["features"]["dropped"]["explained_by_covariates"] == 1
    columns = np.column_stack([batch[:, None] == [1, 2, 3], x[:, 0]])
    expected = [reference.score(x[:, [j]], y, covariates=columns) for j in range(1, 20)]
    np.testing.assert_allclose(in_input_order(found.table)["SCORE"], expected)
    pairs = gencorr_cli.interact(x, y, covar=frame)
    assert "V1" not in pairs.table["ID_1"]


def test_covariates_in_the_phenotype_file_are_not_default_traits(data):
    x, y, _ = data
    pheno = write_table("y.csv", y)
    assert gencorr_cli.screen(write_bed("g", x), pheno, covariates="y2").summary["traits"] == [
        "Y1",
        "Y3",
    ]
    with pytest.raises(InputError, match="both a trait and a covariate: Y2"):
        gencorr_cli.screen("g", ["Y1..Y3"], pheno=pheno, covariates="Y2")


def test_dependent_traits_lower_the_degrees_of_freedom(data):
    x, y, _ = data
    found = gencorr_cli.screen(x, np.column_stack([y, y[:, 0] - 2 * y[:, 1]]), method="joint")
    assert "PHENO4 is a linear combination" in warnings_of(found)
    np.testing.assert_allclose(
        in_input_order(found.table)["P"], [reference.manova_p(x[:, [j]], y) for j in range(20)]
    )


def test_heavy_tails_are_warned_of_until_they_are_normalized(data):
    x, y, _ = data
    skewed = np.exp(3 * y)
    assert "heavy-tailed" in warnings_of(gencorr_cli.screen(x, skewed))
    normalized = gencorr_cli.screen(x, skewed, rank_normalize=True)
    assert "heavy-tailed" not in warnings_of(normalized)
    assert normalized.table.equals(gencorr_cli.screen(x, y, rank_normalize=True).table)


def test_default_traits_may_not_cost_a_fifth_of_the_samples(data):
    x, y, _ = data
    y[:30, 2] = np.nan
    y[0] = np.nan
    with pytest.raises(InputError, match=r"29 of 119 samples.*PHENO3 \(29\)"):
        gencorr_cli.screen(write_bed("g", x), write_table("gaps.csv", y, "PHENO"))
    first, again, other = (
        gencorr_cli.screen(x, y, missing_traits="impute", seed=s) for s in (0, 0, 1)
    )
    assert (first.summary["imputed_cells"], first.summary["samples"]["analysed"]) == (29, 119)
    assert first.table.equals(again.table) and not first.table.equals(other.table)


def test_structure_inflates_and_components_mend_it():
    rng = np.random.default_rng(0)
    population = np.repeat([0, 1], 200)
    frequencies = np.clip(rng.uniform(0.2, 0.8, 8000) + rng.normal(0, 0.06, (2, 8000)), 0.05, 0.95)
    x, y = rng.binomial(2, frequencies[population]), rng.normal(size=(400, 2)) + population[:, None]
    raw, adjusted = (gencorr_cli.screen(x, y, pcs=k, top=1) for k in (0, 2))
    assert raw.summary["inflation_factor"] > 1.5 and "structure" in warnings_of(raw)
    assert adjusted.summary["inflation_factor"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("recode", "guarded"),
    [
        (lambda x: x, True),
        (lambda x: x - 1, True),
        (lambda x: x / 2, True),
        (lambda x: x * 0.9, True),
        (lambda x: x * 3, False),
        (lambda x: x > 0, False),
    ],
)
def test_guards_are_for_genotypes(data, recode, guarded):
    x, y, _ = data
    x[:, 1], x[:, 2] = x[:, 0], np.arange(120) < 3
    summary = gencorr_cli.interact(recode(x), y).summary
    assert summary["guards"]["on"] == guarded
    if guarded:
        assert summary["guards"]["removed_by_maf"] == 1
        assert summary["guards"]["linked_share"] == pytest.approx(1 / (19 * 18 / 2))
