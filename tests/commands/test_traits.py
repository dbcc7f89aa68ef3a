"""Gaps, binary traits, effects, the omnibus test and cutoffs on P, from the user's side."""

from itertools import combinations
from pathlib import Path

import mixed_reference
import numpy as np
import per_trait_reference as literal
import polars as pl
import pytest
from helpers import (
    genotypes,
    in_process,
    members_of,
    read_tsv,
    summary_of,
    tool,
    write_bed,
    write_table,
)
from scipy import special, stats

from gencorr_cli import InputError, fit, interact, run, screen

RNG = np.random.default_rng(31)
N = 400
X = genotypes(RNG, N, 40, lowest=0.2)
Z = mixed_reference.standardized(X)
COVARIATES = RNG.normal(size=(N, 2))
FIXED = np.column_stack([np.ones(N), COVARIATES])
COMPLETE = RNG.normal(size=(N, 3)) + RNG.normal(size=(N, 1)) + COVARIATES[:, :1]
COMPLETE[:, 0] += 0.6 * Z[:, 0] + 0.5 * Z[:, 10] * Z[:, 20]
COMPLETE *= [1, 50, 0.01]
GAPPY = np.where(RNG.random((N, 3)) < [0, 0.15, 0.3], np.nan, COMPLETE)
CASES = (RNG.random(N) < special.expit(Z[:, 1] + COVARIATES[:, 1] - 1.5)).astype(float)
MIXED = np.column_stack([GAPPY, CASES])


def with_status(values):
    return pl.DataFrame({"size": COMPLETE[:, 0], "status": [values[int(x)] for x in CASES]})


def glm(y, *options):
    inputs = ["--bfile", write_bed("g", X)[:-4], "--pheno", write_table("y.tsv", y, plink=True)]
    covar = write_table("c.tsv", COVARIATES, "C", plink=True)
    tool(
        "plink2",
        *inputs,
        "--covar",
        covar,
        "--glm",
        "hide-covar",
        "omit-ref",
        *options,
        "--out",
        "p",
    )
    return [read_tsv(path) for path in sorted(Path().glob("p.Y*.glm.*"))]


@pytest.mark.parametrize("y", [COMPLETE, GAPPY], ids=["complete", "gaps"])
def test_effects_are_plinks(y):
    tables = glm(y)
    ours = screen("g", "y.tsv", covar="c.tsv", missing_traits="keep", effects=True).table
    for m, theirs in enumerate(tables, 1):
        both = theirs.join(ours, on="ID", suffix="_joint")
        assert (both["A1"] == both["A1_joint"]).all() and both.height == 40
        for name, their_name in (("BETA",) * 2, ("SE",) * 2, ("P",) * 2, ("N", "OBS_CT")):
            np.testing.assert_allclose(both[f"{name}_Y{m}"], both[their_name], rtol=1e-4)


def test_log_odds_ratios_are_near_plinks():
    (theirs,) = glm(CASES[:, None] + 1, "firth", "cols=+beta")
    ours = screen("g", "y.tsv", covar="c.tsv", binary="Y1", effects=True).table
    both = theirs.join(ours, on="ID")
    strong = both.filter(pl.col("P_Y1") < 0.01)
    assert "V2" in strong["ID"]
    np.testing.assert_allclose(strong["BETA_Y1"], strong["BETA"], rtol=1e-3)
    np.testing.assert_allclose(strong["SE_Y1"], strong["SE"], rtol=1e-3)
    np.testing.assert_allclose(both["BETA_Y1"], both["BETA"], atol=0.03)


@pytest.mark.parametrize("y", [COMPLETE, GAPPY], ids=["complete", "gaps"])
def test_a_pairs_effect_is_per_unit_of_the_product_of_the_counts(y):
    x = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    found = interact(x, y, covar=COVARIATES, missing_traits="keep", effects=True, top=5).table
    filled = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    for pair, row in zip(members_of(found), found.iter_rows(named=True), strict=True):
        columns = np.column_stack([FIXED, *literal.terms_of(filled[:, pair])])
        for m, trait in enumerate(y.T):
            has = ~np.isnan(trait)
            ours = [row[f"{name}_PHENO{m + 1}"] for name in ("BETA", "SE", "P")]
            assert ours == pytest.approx(literal.least_squares(trait[has], columns[has]), rel=1e-7)
            assert row[f"N_PHENO{m + 1}"] == (has & ~np.isnan(x[:, pair]).any(axis=1)).sum()


def test_a_variants_samples_have_its_call_and_the_trait(kernel):
    x = np.where(np.random.default_rng(0).random(X.shape) < 0.02 * (np.arange(40) % 2), np.nan, X)
    found = screen(x, GAPPY, missing_traits="keep", effects=True, top=30, kernel=kernel).table
    expected = np.isfinite(x).T.astype(int) @ np.isfinite(GAPPY)
    np.testing.assert_array_equal(found.select("^N_.*$"), expected[np.ravel(members_of(found))])


def literal_omnibus(members, y):
    columns = np.column_stack([FIXED, *literal.terms_of(members)])
    residuals = mixed_reference.standardized(y - FIXED @ np.linalg.lstsq(FIXED, y, rcond=None)[0])
    axis = residuals @ np.linalg.eigh(np.corrcoef(residuals.T))[1][:, -1]
    *own, of_axis = (literal.least_squares(trait, columns)[2] for trait in (*y.T, axis))
    left = literal.left_by(columns[:, :-1], columns[:, -1])
    unexplained = np.square(literal.left_by(np.column_stack([columns[:, :-1], y]), left)).sum()
    traits = y.shape[1]
    joint = stats.beta.sf(
        1 - unexplained / (left @ left), traits / 2, (N - columns.shape[1] + 1 - traits) / 2
    )
    return 3 / (1 / joint + 1 / of_axis + np.mean(1 / np.array(own)))


@pytest.mark.parametrize(("scan", "order"), [(screen, 1), (interact, 2)])
def test_the_omnibus_ranking_is_that_of_testing_everything(scan, order, kernel, monkeypatch):
    from gencorr_cli.search import refine

    for name in ("FEWEST_CANDIDATES", "FEWEST_SEEN", "SMALLEST_STEP"):
        monkeypatch.setattr(refine, name, 8)
    y = np.column_stack([COMPLETE, np.random.default_rng(1).normal(size=(N, 5))])
    expected = {x: literal_omnibus(Z[:, x], y) for x in combinations(range(21), order)}
    found = scan(X[:, :21], y, covar=COVARIATES, method="omnibus", top=6, kernel=kernel)
    best = sorted(expected, key=expected.get)[:6]
    assert members_of(found.table) == best
    np.testing.assert_allclose(found.table["P_OMNIBUS"], [expected[x] for x in best], rtol=1e-7)
    np.testing.assert_allclose(found.table["SCORE"], -found.table["P_OMNIBUS"].log10())
    assert order == 1 or found.summary["refit"]["candidates"] < 150


@pytest.mark.parametrize("method", ["gencorr", "joint", "omnibus"])
@pytest.mark.parametrize("y", [COMPLETE, MIXED], ids=["complete", "mixed"])
@pytest.mark.parametrize("scan", [screen, interact])
def test_a_cutoff_on_p_keeps_the_rows_that_pass_in_their_order(scan, y, method):
    options = {"missing_traits": "keep", "binary": "auto", "method": method}
    column = "P_OMNIBUS" if method == "omnibus" else "P"
    everything = scan(X[:, :22], y, top=1000, **options)
    level = everything.summary["significance"]["level"]
    assert level == 0.05 / (22 if scan is screen else 231)
    for rule, limit in ((0.1, 0.1), ("bonferroni", level)):
        found = scan(X[:, :22], y, cutoff=rule, **options)
        expected = everything.table.filter(pl.col(column) <= limit)
        assert members_of(found.table) == members_of(expected)
        np.testing.assert_allclose(found.table["SCORE"], expected["SCORE"])
    assert found.table.height == everything.summary["significance"]["rows"] > 0


@pytest.mark.parametrize(
    ("values", "options", "case"),
    [
        ((1, 2), {}, "2"),
        ((1, 0), {"case": {"status": 0}}, "0"),
        (("control", "Case"), {}, "Case"),
        (("unaffected", "affected"), {}, "affected"),
        (("N", "Y"), {}, "Y"),
        ((False, True), {}, None),
        (("white", "black"), {"case": "status=black"}, "black"),
    ],
    ids=str,
)
@pytest.mark.parametrize("binary", ["auto", "status"])
def test_the_case_is_said_and_counted(values, options, case, binary):
    found = screen(
        X, ["size", "status"], pheno=with_status(values), binary=binary, effects=True, **options
    )
    about = found.summary["binary"]["status"]
    assert (about["cases"], about["controls"]) == (CASES.sum(), N - CASES.sum())
    assert case is None or about["case"] == case
    assert found.table.filter(ID="V2")["BETA_status"][0] > 1
    assert found.summary["effect_units"] == {"size": "the trait's units", "status": "log odds"}


def test_auto_makes_no_trait_of_another_column_and_a_name_does():
    table = with_status(("no", "yes"))
    assert screen(X, table, binary="auto").summary["traits"] == ["size"]
    assert screen(X, table, binary="status").summary["traits"] == ["size", "status"]


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (with_status(("F", "M")), {"binary": "status"}, 'case="status=M"'),
        (with_status(("a", "b")), {"binary": "status", "case": "status=c"}, '"a", "b"'),
        (with_status((0, 1)), {"binary": "auto", "case": "size=1"}, "not a binary trait"),
        (with_status((0, 1)), {"case": "status=1"}, "only serves `binary`"),
        (with_status((0, 1)), {"binary": "size"}, "400 values"),
        (with_status((1, 1)), {"binary": "status"}, "constant"),
        (with_status(("yes", "yes")), {"binary": "status"}, r"constant \(yes\)"),
        (pl.DataFrame({"s": np.arange(N) % 3}), {"binary": "s"}, 'missing_values="NA,0'),
        (with_status((0, 1)), {"binary": "stat"}, "status"),
        (pl.DataFrame({"FWER": CASES}), {"effects": True}, "P_FWER"),
        *(
            (GAPPY, {"missing_traits": "impute", name: value}, "not observations")
            for name, value in {"effects": True, "ssf": "s", "binary": "auto"}.items()
        ),
        (
            np.where(np.arange(N)[:, None] < [N, 3], COMPLETE[:, :2], np.nan),
            {"missing_traits": "keep"},
            "too few",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(table, options, said):
    with pytest.raises(InputError, match=said):
        screen(X, table, **options)


def test_notices_name_the_options_that_would_help():
    def said(y, **options):
        return " ".join(x for x in screen(X, y, **options).summary["warnings"] if "order" not in x)

    assert "PHENO1 has two values" in said(CASES[:, None]) and "binary=" in said(CASES[:, None])
    assert not said(CASES[:, None], binary="none") and not said(COMPLETE[:, 1:], covar=COVARIATES)
    rng = np.random.default_rng(2)
    together = rng.normal(size=(N, 6)) / np.sqrt(rng.chisquare(3, (N, 1)))
    assert "together" in said(together, rank_normalize=True)
    assert "joint_normalize=True" in said(together, rank_normalize=True)
    assert "heavy" not in said(together, joint_normalize=True)
    inputs = write_bed("g", X), "--pheno", write_table("y.tsv", GAPPY), "--traits", "Y1,Y2"
    in_process("screen", *inputs, "-o", "out.tsv")
    assert summary_of("out.tsv")["samples_with_some_traits"] == np.isnan(GAPPY[:, 1]).sum()


def test_a_pair_that_only_the_transform_shows_is_flagged():
    y = COMPLETE[:, :1].copy()
    y[np.argsort(np.abs(Z[:, 10] * Z[:, 20]))[:3]] = [[1e4], [-1e4], [2e4]]
    found = interact(X, y, method="joint", joint_normalize=True, top=3).table
    as_given = interact(X, y, method="joint", top=1000).table
    both = found.join(as_given, on=["ID_1", "ID_2"], maintain_order="left")
    np.testing.assert_allclose(both["P_AS_GIVEN"], both["P_right"], rtol=1e-9)
    assert members_of(found)[0] == (10, 20)
    assert found["FLAGS"].str.contains("scale").to_list() == [True, False, False]


@pytest.mark.parametrize(
    "command",
    [
        "screen --method omnibus --cutoff fwer:0.2 --permutations 4",
        "screen --kinship auto --loco",
        "interact --cutoff 0.01",
        "interact --recommended --top 4",
    ],
)
def test_shards_and_threads_give_the_same_bytes(command):
    chromosomes = [str(1 + j // 20) for j in range(40)]
    inputs = [write_bed("g", X, chrom=chromosomes), "--pheno", write_table("y.tsv", MIXED)]
    options = ["--missing-traits", "keep", "--binary", "auto", "--effects", "--joint-normalize"]
    name, *own = command.split()
    in_process(name, *inputs, *options, *own, "--threads", 1, "-o", "whole.tsv")
    for shard in ("1/2", "2/2"):
        in_process(name, *inputs, *options, *own, "--work-dir", "w", "--shard", shard)
    in_process("merge", "w", "-o", "merged.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
    assert read_tsv("whole.tsv").height
    assert summary_of("merged.tsv").get("recommended") == summary_of("whole.tsv").get("recommended")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "sirs"},
        {"iterate": True, "top": 5},
        {"cutoff": "noise", "method": "omnibus"},
        {"pcs": 2},
    ],
    ids=str,
)
def test_a_screen_with_gaps_and_cases_finds_both_variants(options):
    found = screen(X, MIXED, covar=COVARIATES, missing_traits="keep", binary="auto", **options)
    assert set(found.table.sort("P")["ID"][:2]) == {"V1", "V2"}


def test_run_says_how_the_fit_took_the_traits_and_fit_refuses_gaps():
    found = run(X, MIXED, missing_traits="keep", binary="auto", top=4, holdout=0.25, folds=3)
    imputed, binary = found.summary["fit"]["remarks"]
    assert "imputed" in imputed and "0 and 1" in binary
    counts = found.tables["holdout"]["N"]
    assert counts[0] == 100 > counts[2] and found.summary["fit"]["holdout_r2"]["PHENO4"] > 0.05
    with pytest.raises(InputError, match="complete traits"):
        fit(X, GAPPY, features=found.tables["screen"], missing_traits="keep")
