"""--condition, --independent and --recommended."""

from itertools import combinations
from pathlib import Path

import mixed_reference
import numpy as np
import per_trait_reference as literal
import polars as pl
import pytest
from helpers import ROOT, genotypes, in_process, members_of, summary_of, write_bed, write_table

from gencorr_cli import InputError, interact, run, screen
from gencorr_cli.search import forward_selection, tuple_scan

RNG = np.random.default_rng(51)
N = 500


def linked(rng, blocks, size):
    """Each sample has two of six haplotypes in each block."""
    founders = rng.random((blocks, 6, size)) < 0.5
    return np.hstack([each[rng.integers(6, size=(2, N))].sum(axis=0) for each in founders]) * 1.0


X = linked(RNG, 6, 8)
X = X[:, np.abs(X.mean(axis=0) - 1) < 0.8]
P, Z = X.shape[1], mixed_reference.standardized(X)
Y = RNG.normal(size=(N, 1)) + (0.5 * Z[:, 0] + 0.3 * Z[:, 20] + 0.4 * Z[:, 10] * Z[:, 30])[:, None]


def p_given(members, chosen, y=Y):
    given = [np.column_stack(literal.terms_of(Z[:, each])) for each in chosen]
    lower, product = literal.terms_of(Z[:, members])
    null = np.column_stack([np.ones(N), lower, *given])
    if np.square(literal.left_by(null, product)).sum() < 1e-6:
        return 1.0
    basis, sizes, _ = np.linalg.svd(null, full_matrices=False)
    return literal.least_squares(y[:, 0], np.column_stack([basis[:, sizes > 1e-8], product]))[2]


def literal_selection(candidates, steps):
    chosen, p = [], []
    for _ in range(steps):
        each = [p_given(members, chosen) for members in candidates]
        chosen.append(candidates[np.argmin(each)])
        p.append(min(each))
    return p


@pytest.mark.parametrize("method", ["gencorr", "joint", "omnibus"])
def test_independent_variants_are_those_of_forward_selection(method):
    found = screen(X, Y, method=method, independent=True, top=4).table
    expected = literal_selection([(j,) for j in range(P)], 4)
    np.testing.assert_allclose(found["P_GIVEN"], expected, rtol=1e-6)
    np.testing.assert_allclose(found["P"], [p_given(x, []) for x in members_of(found)], rtol=1e-6)
    assert screen(X, Y, independent=True).table.height == 20


@pytest.mark.parametrize("method", ["gencorr", "joint", "omnibus"])
def test_independent_pairs_are_those_of_forward_selection(method, monkeypatch):
    for name in (
        "CLUMP_DEPTH",
        "LEAST_CLUMP_DEPTH",
        "REFITTED_CLUMP_DEPTH",
        "LEAST_REFITTED_DEPTH",
    ):
        monkeypatch.setattr(tuple_scan, name, 1 if method != "gencorr" else 1000)
    some = [0, 1, 9, 10, 11, 12, 20, 28, 29, 30, 31]
    names = [f"V{j + 1}" for j in some]
    found = interact(X, Y, method=method, independent=True, top=3, extract=names, max_r2=1).table
    rows = members_of(found)
    np.testing.assert_allclose(
        found["P_GIVEN"], [p_given(x, rows[:at]) for at, x in enumerate(rows)], rtol=1e-6
    )
    assert found["P_GIVEN"][0] == pytest.approx(
        literal_selection(list(combinations(some, 2)), 1)[0]
    )
    assert len(rows) == 3 and found["P_GIVEN"][1] > 1e-4


def test_a_masked_variant_is_found_beyond_the_leading_rows(monkeypatch):
    monkeypatch.setattr(forward_selection, "CELLS_A_STEP", 1)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, 300))
    x[:, 1] = 0.7 * x[:, 0] + 0.7 * x[:, 1]
    y = rng.normal(size=N) + x[:, 0] - 0.7 * x[:, 1]
    found = screen(x, y[:, None], independent=True, top=3)
    assert found.table["ID"][:2].to_list() == ["V1", "V2"] and found.table["P"][1] > 0.01
    assert found.summary["significance"]["rows"] == 2


@pytest.mark.parametrize("scan", [screen, interact])
@pytest.mark.parametrize("clump", [False, True])
def test_under_a_cutoff_a_signal_must_pass_it_given_the_others(scan, clump):
    found = scan(X, Y, method="joint", independent=True, cutoff="bonferroni", clump=clump)
    assert (found.table["P_GIVEN"] <= found.summary["significance"]["level"]).all()
    assert 0 < found.table.height < found.summary["cutoff"]["kept"]
    assert ("CLUMP_SIZE" in found.table.columns) == clump


def test_independent_rows_stop_before_the_samples_run_out():
    found = interact(X[:40], Y[:40], method="joint", independent=True)
    assert 3 < found.table.height < 20 and "stopped at" in " ".join(found.summary["warnings"])


@pytest.mark.parametrize("options", [{}, {"kinship": "auto"}, {"binary": "auto"}], ids=str)
def test_listed_conditions_are_covariates(options):
    y = np.column_stack([Y, Y[::-1] > 0])
    found = screen(X, y, condition=["V21", "V1"], effects=True, **options)
    expected = screen(X, y, covar=X[:, [0, 20]], effects=True, **options).table
    np.testing.assert_allclose(
        *(x.sort("ID").select("P", "^BETA.*$") for x in (found.table, expected)), rtol=1e-4
    )
    assert [each["id"] for each in found.summary["conditioned_on"]] == ["V1", "V21"]
    assert "V1" not in found.table["ID"]


def test_a_member_may_be_a_condition_and_bad_lists_are_named():
    x = np.column_stack([X, 2 - X[:, 10]])
    found = interact(x, Y, method="joint", condition=[f"V{P + 1}", "V11"], top=2000, max_r2=1)
    assert f"V{P + 1}" in " ".join(found.summary["warnings"])
    place = members_of(found.table).index((10, 30))
    assert found.table["P"][place] == pytest.approx(p_given((10, 30), []), rel=1e-6)
    with pytest.raises(InputError, match="lack: rs404"):
        interact(X, Y, condition=["V1", "rs404"])
    with pytest.raises(InputError, match="for tuples"):
        screen(X, Y, condition="auto")


def test_automatic_conditions_are_those_of_forward_selection():
    chromosomes = ["X" if j < 15 else "1" for j in range(P)]
    found = interact(write_bed("g", X, chrom=chromosomes), Y, condition="auto", chr="1", top=1)
    p = [each["p"] for each in found.summary["conditioned_on"]]
    *entering, failing = literal_selection([(j,) for j in range(P)], len(p) + 1)
    np.testing.assert_allclose(p, entering, rtol=1e-6)
    assert failing > 0.001 and found.summary["conditioned_on"][0]["chrom"] == "X"


@pytest.mark.parametrize("kinship", [None, "auto"])
def test_conditioning_removes_the_pairs_that_a_hidden_variant_makes(kinship):
    rng = np.random.default_rng(1)
    # The cause lies on the one haplotype that has both of the first two tags.
    haplotypes = np.array([[1, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    block = haplotypes[rng.integers(4, size=(2, N))].sum(axis=0)
    x = np.column_stack([block[:, :3], genotypes(rng, N, 200)])
    y = (3 * block[:, 3] + rng.normal(size=N))[:, None]
    options = {
        "method": "joint",
        "cutoff": "bonferroni",
        "kinship": kinship,
        "extract": ["V1", "V2", "V4"],
    }
    assert members_of(interact(x, y, **options).table) == [(0, 1)]
    assert interact(x, y, condition="auto", **options).table.is_empty()


def test_conditions_can_come_from_other_genotypes_in_another_order():
    order = np.random.default_rng(2).permutation(N)
    write_bed("array", X[order], [(f"s{i}",) * 2 for i in order], [f"a{j}" for j in range(P)])
    inputs = write_bed("g", X[:, 8:]), write_table("y.tsv", Y)
    found = interact(*inputs, condition="auto", kinship_genotypes="array.bed", top=1)
    assert found.summary["conditioned_on"][0]["p"] == pytest.approx(p_given((0,), []))


def test_recommended_is_its_options_and_each_can_be_overridden():
    inputs = [write_bed("g", X), "--pheno", write_table("y.tsv", Y), "--top", 3]
    in_process("interact", *inputs, "--recommended", "-o", "short.tsv")
    spelled = " ".join(summary_of("short.tsv")["recommended"]["options"])
    assert spelled == (
        "--kinship auto --genetic-covariance auto --fill-calls none --missing-traits keep "
        "--binary auto --joint-normalize --method omnibus --effects --match-errors --check "
        "--condition auto --independent"
    )
    in_process("interact", *inputs, *spelled.split(), "-o", "long.tsv")
    assert Path("short.tsv").read_bytes() == Path("long.tsv").read_bytes()
    undone = "--kinship none --missing-traits drop --binary none --no-joint-normalize"
    undone += " --method gencorr --no-effects --condition none --no-independent"
    undone += " --genetic-covariance full --fill-calls mean --no-match-errors --no-check"
    in_process("interact", *inputs, "--recommended", *undone.split(), "-o", "undone.tsv")
    in_process("interact", *inputs, "-o", "plain.tsv")
    assert Path("undone.tsv").read_bytes() == Path("plain.tsv").read_bytes()


NOISE = np.random.default_rng(3).normal(size=(N, 60))
FIRST = [f"V{at + 1}" for at in range(20)]
ANYTHING = {
    "dozens of traits in 100 lines": (X[:100], NOISE[:100, :36], {}, None),
    "haploids": ((X > 0) * 2, Y, {}, None),
    "zeros and ones": ((X > 0) * 1, Y, {}, "--kinship auto"),
    "many zeros and ones": (np.tile(X[:100] > 0, 14) * 1, Y[:100], {"extract": FIRST}, None),
    "a plain table": (NOISE[:, :30], Y, {}, "--kinship auto"),
    "nearly as many traits as samples": (X[:40], NOISE[:40, :25], {}, None),
    "more traits than samples": (X[:40], NOISE[:40], {}, None),
    "a dozen samples": (X[:12], NOISE[:12], {}, "--method omnibus"),
    "only cases and controls": (X, (Y > 1) * 1, {}, "--joint-normalize"),
    "imputed gaps": (
        X,
        np.where(NOISE[:, :2] > 2, np.nan, NOISE[:, 2:4]),
        {"missing_traits": "impute"},
        "--effects",
    ),
    "a clashing name": (X, pl.DataFrame({"GIVEN": Y[:, 0]}), {}, "--effects"),
}


@pytest.mark.parametrize("name", ANYTHING)
@pytest.mark.parametrize("scan", [screen, interact])
def test_recommended_works_on_anything_and_says_what_it_left_out(scan, name):
    x, y, options, left_out = ANYTHING[name]
    found = scan(x, y, recommended=True, top=3, **options)
    about = found.summary["recommended"]
    assert found.table.height == 3
    assert (left_out in about["left_out"]) if left_out else not about["left_out"]
    assert left_out not in about["options"]


def test_recommended_without_autosomes_and_above_pairs():
    only_x = write_bed("g", X[:, :12], chrom=["X"] * 12)
    found = interact(only_x, Y, recommended=True, order=3, top=2)
    assert set(found.summary["recommended"]["left_out"]) == {"--kinship auto", "--method omnibus"}
    assert found.table.height == 2 and found.summary["options"]["kinship"] is None


def test_one_line_names_recommended_where_it_would_help():
    def advice(y, **options):
        notices = interact(X, y, top=10, **options).summary["warnings"]
        return [notice for notice in notices if "recommended=True" in notice]

    assert len(advice(np.exp(2 * Y))) == 1 and "heavy tails" in advice(np.exp(2 * Y))[0]
    assert "flagged pairs" in advice(Y, no_guards=True)[0]
    assert not advice(np.exp(2 * Y), recommended=True)


def test_run_conditions_its_pairs_and_fits_the_conditions_as_features():
    found = run(X, Y, recommended=True, clump=True, top=3, folds=3)
    assert {"CLUMP_SIZE", "P_GIVEN", "BETA_PHENO1"} <= set(found.tables["interact"].columns)
    assert "CLUMP_SIZE" in found.tables["screen"].columns
    conditions = {each["id"] for each in found.summary["conditioned_on"]}
    assert conditions and not found.summary["covariates"]
    assert found.summary["fit"]["marginal"] == len(conditions | set(found.tables["screen"]["ID"]))


def test_the_holdout_says_what_the_genotypes_add_to_the_covariates():
    folder = ROOT / "tests/inputs/holdout-covariates"
    found = run(folder / "g.csv", folder / "p.csv", covariates="sex", top=4, holdout=0.25)
    holdout = found.tables["holdout"]
    assert (holdout["R2_COVARIATES"] > 0.6).all() and (holdout["R2_ADDED"] < 0.02).all()
    np.testing.assert_allclose(holdout["R2"], holdout["R2_COVARIATES"] + holdout["R2_ADDED"])


def test_pairs_on_the_chromosome_of_a_covariate_are_flagged():
    chromosomes = ["chr1"] * 3 + ["2"] * 3 + ["0"] * 3
    file = write_bed("nine", genotypes(np.random.default_rng(0), N, 9), chrom=chromosomes)
    found = interact(file, Y, method="joint", condition=["V1", "V7"]).table
    flagged = found.filter(pl.col("FLAGS").str.contains("hidden variant"))
    assert sorted(members_of(flagged)) == [(0, 1), (0, 2), (1, 2)]
    assert not interact(file, Y).table["FLAGS"].str.contains("hidden variant").any()


@pytest.mark.parametrize("method", ["gencorr", "joint", "omnibus"])
@pytest.mark.parametrize(("scan", "row"), [(screen, (3,)), (interact, (3, 7))])
def test_nothing_follows_a_row_that_explains_the_only_trait(scan, row, method):
    x = np.random.default_rng(0).binomial(2, 0.4, (120, 12)).astype(float)
    y = (x - x.mean(axis=0))[:, row].prod(axis=1)
    assert members_of(scan(x, y, method=method, independent=True).table) == [row]
