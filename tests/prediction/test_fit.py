from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import SAMPLE, SAMPLE_INPUTS, gencorr, genotypes, read_tsv, write_bed, write_table

import gencorr_cli
from gencorr_cli import InputError


def test_coefficients_are_in_the_traits_own_units():
    rng = np.random.default_rng(0)
    x, age = genotypes(rng, 600, 12), rng.normal(50, 10, (600, 1))
    x[:, 5], x[:, 6] = x[:, 0], 2 - x[:, 0]
    centred = x - x.mean(axis=0)
    y = (
        7
        + np.outer(x[:, 0], [2, -300])
        + np.outer(centred[:, 1] * centred[:, 2], [3, 100])
        + age * [0.1, 5]
    )
    y += rng.normal(size=(600, 2)) * [0.1, 10]
    features = [
        pl.DataFrame({"ID": [f"V{j}" for j in range(1, 13)]}),
        pl.DataFrame({"ID_1": ["V2", "V4"], "ID_2": ["V3", "V5"]}),
    ]
    found = gencorr_cli.fit(x, y, covar=age, features=features)
    lasso = found.tables["coefficients"].filter(ALPHA=1)
    slopes = {
        row["FEATURE"]: [row["B_PHENO1"], row["B_PHENO2"]] for row in lasso.iter_rows(named=True)
    }
    np.testing.assert_allclose(
        [slopes[k] for k in ("V1", "V2*V3", "COVAR1")], [[2, -300], [3, 100], [0.1, 5]], rtol=0.03
    )
    assert lasso.filter(FEATURE="V1").select("SAME_AS", "MIRROR_OF").row(0) == ("V6", "V7")
    assert (
        found.table["BEST"].arg_max() == found.table["SAICC"].arg_min()
        and found.table["BEST"].sum() == 1
    )
    totals = found.tables["counts"].filter(FEATURES="total")["PHENO1"]
    assert totals.to_list() == found.table["TOTAL"].to_list() and totals[2] == lasso.height - 2


def test_holdout_is_honest_on_noise_where_cross_validation_is_not():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(250, 3))
    y[::25, 0] = np.nan
    found = gencorr_cli.run(
        genotypes(rng, 250, 1500), y, holdout=0.2, missing_traits="impute", pcs=1
    )
    assert found.summary["samples"]["dropped"]["held_out"] == 50
    assert found.table["CV_MSE"].min() < 0.8 * 3
    assert found.tables["holdout"]["R2"].max() < 0.05


def test_held_out_samples_touch_nothing_before_the_end():
    rng = np.random.default_rng(1)
    x = genotypes(rng, 100, 60)
    y = x[:, :2] + rng.normal(0, 0.3, (100, 2))
    options = {"holdout": 0.2, "pcs": 2, "rank_normalize": True, "top": 8}
    before = gencorr_cli.run(x, y, **options)
    held = np.setdiff1d(np.arange(100), before.tables["pcs"]["ROW"].to_numpy() - 1)
    spread = np.square(y[held] - np.delete(y, held, axis=0).mean(axis=0)).sum(axis=0)
    of_the_truth = 1 - np.square(y - x[:, :2])[held].sum(axis=0) / spread
    plain = gencorr_cli.run(x, y, holdout=0.2, pcs=2, top=8).summary["fit"]["holdout_r2"]
    np.testing.assert_allclose(list(plain.values()), of_the_truth, atol=0.1)
    x[held], y[held] = 2 - x[held], rng.normal(size=(20, 2))
    after = gencorr_cli.run(x, y, **options)
    assert [
        name for name, table in after.tables.items() if not table.equals(before.tables[name])
    ] == ["holdout"]


@pytest.mark.slow
def test_run_finds_the_planted_truth_and_fit_repeats_it():
    gencorr("run", *SAMPLE_INPUTS, "-o", "all")
    names = (
        "coefficients.tsv counts.tsv interact.tsv models.tsv report.html screen.tsv summary.json"
    )
    assert sorted(path.name for path in Path("all").iterdir()) == names.split()
    truth = [
        "*".join(filter(None, row))
        for row in read_tsv(Path(f"{SAMPLE}.truth.tsv"))["ID_1", "ID_2"].rows()
    ]
    assert set(truth) <= set(read_tsv(Path("all/coefficients.tsv")).filter(ALPHA=1)["FEATURE"])
    gencorr(
        "fit", *SAMPLE_INPUTS, "--features", "all/screen.tsv", "all/interact.tsv", "-o", "again"
    )
    for name in ("models.tsv", "counts.tsv", "coefficients.tsv"):
        assert Path("again", name).read_bytes() == Path("all", name).read_bytes()


@pytest.mark.parametrize("table", ["hits.csv", "hits.tsv.gz", "hits.parquet"])
def test_awkward_ids_come_back_from_any_table(table):
    rng = np.random.default_rng(0)
    x = genotypes(rng, 80, 9)
    write_bed(
        "g",
        x,
        ids=[".", ".", "rs1", "rs1", "=cmd", "-1", "NA", '"a,b', "e\x1b[31m"],
        pos=[1, 1, *range(2, 9)],
    )
    write_table("y.csv", x @ rng.normal(size=(9, 4)) + rng.normal(0, 0.1, (80, 4)))
    gencorr("screen", "g", "--pheno", "y.csv", "-o", table)
    found = gencorr_cli.fit("g", "y.csv", features=table)
    assert found.summary["fit"]["distinct"] == 9 and found.table["TOTAL"].to_list() == [9, 9, 9]


def test_bad_input_to_fit():
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 30, 80), rng.normal(size=(30, 2))
    Path("f.tsv").write_text("RANK\tID\n1\tV1\n2\trs404\n")
    with pytest.raises(InputError, match=r"f.tsv, line 3: .* no variant rs404"):
        gencorr_cli.fit(x, y, features="f.tsv")
    Path("list.txt").write_text("".join(f"V{j}\n" for j in range(1, 81)))
    with pytest.raises(InputError, match="8 samples are fewer than the 10 folds"):
        gencorr_cli.fit(x[:8], y[:8], features="list.txt")
    assert gencorr_cli.fit(x, y, features="list.txt").table.height == 3


@pytest.mark.parametrize(
    "listed",
    ["V1\nV2 V3\n", '"x"\r\n"V1"\r\n"V2","V3"\r\n', "# chosen\nV1,\nV2,V3", "V1\n\nV3\tV2"],
)
def test_features_may_be_listed_a_line_each(listed):
    rng = np.random.default_rng(0)
    x = genotypes(rng, 60, 4)
    Path("list.txt").write_bytes(listed.encode())
    found = gencorr_cli.fit(x, x[:, :1] + rng.normal(size=(60, 2)), features="list.txt").summary[
        "fit"
    ]
    assert (found["marginal"], found["interactions"]) == (1, 1)


@pytest.mark.parametrize(
    ("listed", "problem"),
    [("V9\nV1\n", "line 1: .* has no variant V9"), ("ID_2,P\nV1,0.1\n", "nor ID_1 and ID_2")],
)
def test_unusable_lists_of_features(listed, problem):
    rng = np.random.default_rng(0)
    Path("list.txt").write_text(listed)
    with pytest.raises(gencorr_cli.InputError, match=problem):
        gencorr_cli.fit(genotypes(rng, 60, 4), rng.normal(size=(60, 2)), features="list.txt")
