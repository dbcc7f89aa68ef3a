"""--check: each planted artefact is explained by its own cause, and a true pair stands."""

import numpy as np
import per_trait_reference as literal
import polars as pl
import pytest
from helpers import genotypes, members_of, write_bed
from scipy import stats

from gencorr_cli import interact, screen
from gencorr_cli.stats.ordered_probit import expected_values

N = 2000
OPTIONS = {"method": "joint", "check": True, "max_r2": 0.5, "top": 3}


def tagging(rng, x, share):
    return np.where(rng.random(len(x)) < share, x, rng.permutation(x))


def cohort(seed):
    """The first two variants are linked."""
    rng = np.random.default_rng(seed)
    x = genotypes(rng, N, 60, lowest=0.3)
    x[:, 1] = tagging(rng, x[:, 0], 0.5)
    return rng, x, stats.zscore(x), rng.normal(size=N)


def failed_plate():
    _, x, _, y = cohort(1)
    x[:700, :2] = np.nan
    y[:700] += 4
    return x, y, {}


def recessive_locus():
    _, x, _, y = cohort(2)
    return x, y + 3 * (x[:, 0] == 2), {}


def curved_effect():
    rng, _, z, y = cohort(3)
    table = z + rng.normal(size=z.shape) / 2
    return table, y + table[:, 0] ** 2, {}


def two_populations(seed):
    rng = np.random.default_rng(seed)
    population = np.arange(N) % 2
    frequencies = np.array([rng.uniform(0.3, 0.7, 60), rng.uniform(0.3, 0.7, 60)])
    frequencies[:, 1] = 0.2, 0.8
    return rng, rng.binomial(2, frequencies[population]) * 1.0, population


def effect_by_ancestry():
    rng, x, population = two_populations(4)
    y = rng.normal(size=N) + stats.zscore(x[:, 0]) * stats.zscore(population) / 2
    file = write_bed("g", x, chrom=[str(1 + at % 20) for at in range(60)])
    return file, y, {"extract": ["V1", "V2", "V3", "V4"]}


def effect_by_covariate():
    rng, x, z, y = cohort(5)
    weight = z[:, 5] + rng.normal(size=N)
    return x, y + z[:, 0] * weight / 3, {"covar": pl.DataFrame({"weight": weight})}


def curved_covariate():
    rng, _, z, y = cohort(13)
    age = rng.normal(size=N)
    z[:, 2:4] += age[:, None]
    return z, y + age**2, {"covar": pl.DataFrame({"age": age})}


def three_levels():
    _, x, z, y = cohort(6)
    return x, np.digitize(y + z[:, 2] + z[:, 3], [1.2, 2.4]) * 1.0, {}


def detection_limit():
    _, x, z, y = cohort(7)
    return x, np.maximum(y + z[:, 2] + z[:, 3], 0.5), {}


def noise_in_one_corner():
    _, x, z, y = cohort(8)
    corner = np.argsort(z[:, 2] * z[:, 3])[-40:]
    y[corner] = 2.2 + 9 * stats.zscore(y[corner])
    return x, y, {}


def additive_in_logarithms():
    _, x, z, y = cohort(9)
    return x, np.exp((y + z[:, 2] + z[:, 3]) / 2), {}


def skewed_and_their_sum():
    rng, x, z, y = cohort(10)
    both = np.exp(np.column_stack([y + z[:, 2], rng.normal(size=N) + z[:, 3]]))
    return x, np.column_stack([both, both.sum(axis=1)]), {"joint_normalize": True}


def two_outliers():
    _, x, _z, y = cohort(11)
    x[:, 2:4] = np.where(np.arange(N)[:, None] % [7, 9] == 1, 1, 0)
    x[:2, 2:4] = 2
    y[:2] = 10
    return x, y, {}


ARTEFACTS = {
    failed_plate: "missing calls",
    recessive_locus: "dominance",
    curved_effect: "dominance",
    effect_by_ancestry: "ancestry",
    effect_by_covariate: "weight",
    curved_covariate: "age",
    three_levels: "ties",
    detection_limit: "ties",
    noise_in_one_corner: "variance",
    additive_in_logarithms: "scale",
    skewed_and_their_sum: "scale",
    two_outliers: "few samples",
}


@pytest.mark.parametrize("study", ARTEFACTS)
def test_an_artefact_is_explained_by_its_cause(study):
    x, y, options = study()
    found = interact(x, y.reshape(N, -1), **OPTIONS | options)
    checks, first = found.summary["checks"], found.table.row(0, named=True)
    assert checks["significant"] and ARTEFACTS[study] in first["EXPLAINED_BY"].split(";")
    assert not checks["standing"] and first["P_CHECKED"] > first["P"] ** 0.75
    assert "explained-rows" in [notice["code"] for notice in found.summary["notices"]]


@pytest.mark.parametrize("options", [{}, {"recommended": True, "kinship": "none"}])
@pytest.mark.parametrize("kind", ["normal", "main effects", "tied", "binary", "many", "contrast"])
def test_a_true_pair_stands(kind, options):
    rng, x, z, y = cohort(12)
    x[rng.random(x.shape) < 0.01] = np.nan
    pair = z[:, 4] * z[:, 5]
    y += 0.25 * pair + (kind != "normal") * 0.4 * (z[:, 4] + z[:, 5])
    traits = {
        "tied": np.maximum(y, 0),
        "binary": np.column_stack([y > 0, rng.normal(size=N)]),
        "many": rng.normal(size=(N, 40)) + 0.06 * pair[:, None],
        "contrast": 2 * rng.normal(size=(N, 1)) + np.column_stack([y, rng.normal(size=N) - y]) / 4,
    }
    y = traits.get(kind, y).reshape(N, -1)
    found = interact(x[:, :30], y, covar=rng.normal(size=N), **OPTIONS | {"top": 1} | options)
    assert members_of(found.table) == [(4, 5)] and found.summary["checks"]["significant"] == 1
    assert found.table["EXPLAINED_BY"][0] == "none"


def test_the_checked_p_is_that_of_the_added_terms():
    x, y, _ = recessive_locus()
    row = interact(x[:, :2], y[:, None], **OPTIONS).table.row(0, named=True)
    null = np.column_stack([np.ones(N), x[:, :2], x[:, :2] == 1])
    _, _, p = literal.least_squares(y, np.column_stack([null, x[:, 0] * x[:, 1]]))
    assert row["P_CHECKED"] == pytest.approx(p, rel=1e-6)


def test_the_significant_rows_and_the_first_twenty_are_checked():
    _rng, x, z, y = cohort(13)
    for moving, rows in ((2, 20), (30, 30)):
        effects = z[:, 2 : 2 + moving].sum(axis=1) / 3
        table = screen(x, (y + effects)[:, None], method="joint", check=True).table
        assert table.columns[-2:] == ["P_CHECKED", "EXPLAINED_BY"]
        for column in table.columns[-2:]:
            assert table[column].is_not_null().to_list() == [True] * rows + [False] * (60 - rows)
        assert set(table["EXPLAINED_BY"][:moving]) == {"none"}


def test_a_locus_of_markers_typed_in_the_extremes_is_explained():
    _rng, x, z, y = cohort(14)
    y += 0.07 * z[:, 2] - z[:, 2] * (z[:, 2] @ y) / N
    x[np.abs(y) < 1.3, 2] = np.nan
    row = screen(x, y[:, None], method="joint", check=True).table.row(0, named=True)
    typed = ~np.isnan(x[:, 2])
    assert row["ID"] == "V3" and "missing calls" in row["EXPLAINED_BY"]
    assert row["P_CHECKED"] >= stats.linregress(x[typed, 2], y[typed]).pvalue * (1 - 1e-6)


def test_an_independent_row_is_checked_given_those_above():
    _, x, z, y = cohort(15)
    y += 2 * z[:, 4] * z[:, 5] + 0.15 * z[:, 6] * z[:, 7]
    table = interact(x[:, :10], y[:, None], independent=True, **OPTIONS).table
    assert members_of(table)[1] == (6, 7) and table["P"][1] > 1e-4
    assert table["P_CHECKED"][1] < 1e-4 and table["EXPLAINED_BY"][1] == "none"


def test_a_hidden_variant_is_a_cause_and_the_other_flags_are_not():
    _, x, z, y = cohort(16)
    file = write_bed("g", x[:, 2:8], chrom=["1", "1", "1", "2", "2", "2"])
    y += (z[:, 3] * z[:, 4] + z[:, 5] * z[:, 6]) / 3
    table = interact(file, y[:, None], condition=["V1"], **OPTIONS).table.head(2).sort("ID_1")
    assert table["EXPLAINED_BY"].to_list() == ["hidden variant", "none"]
    assert table["FLAGS"][1] == "close"


def test_a_check_that_cannot_be_made_is_named():
    _rng, x, _, y = cohort(17)
    batch = pl.DataFrame({"batch": [f"b{at % 20}" for at in range(100)]})
    checks = interact(x[:100, :6], y[:100, None], covar=batch, **OPTIONS).summary["checks"]
    assert set(checks["not_made"]) == {"ancestry", "batch"} and "dominance" in checks["made"]


def test_the_ordered_probit_recovers_the_planted_means():
    rng = np.random.default_rng(18)
    predictors = rng.normal(size=(20_000, 2))
    latent = predictors @ [0.8, -0.5]
    levels = np.digitize(latent + rng.normal(size=20_000), [0.3, 1.5]) * 1.0
    planted = stats.norm.cdf(latent - 0.3) + stats.norm.cdf(latent - 1.5)
    np.testing.assert_allclose(expected_values(levels, predictors), planted, atol=0.03)


@pytest.mark.parametrize("dosages", [False, True])
def test_condition_auto_takes_in_an_overdominant_variant(dosages):
    rng, x, _, y = cohort(19)
    x[:, 2] = tagging(rng, x[:, 0], 0.6)
    x[:, 1] = tagging(rng, x[:, 0], 0.6)
    y += 2 * (x[:, 0] == 1)
    x = x[:, :10] * (0.99 if dosages else 1)
    options = {"method": "joint", "cutoff": "bonferroni", "max_r2": 0.5}
    assert interact(x, y[:, None], **options).table.height
    found = interact(x, y[:, None], condition="auto", **options)
    terms = [(each["id"], each.get("term")) for each in found.summary["conditioned_on"]]
    assert ("V1", "dominance") in terms and found.table.is_empty()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("none", "covariate none"), ("variance", "covariate variance"), ("a;b", "a,b")],
)
def test_a_covariate_cannot_pass_for_another_cause(name, cause):
    x, y, options = effect_by_covariate()
    covariate = options["covar"].rename({"weight": name})
    table = interact(x[:, :6], y[:, None], covar=covariate, **OPTIONS).table
    assert table["EXPLAINED_BY"][0] == cause
