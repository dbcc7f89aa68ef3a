"""--dominance and --intervals, against R, literal regressions and planted pairs."""

from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from crosses import intercross, write_rqtl
from helpers import ROOT, genotypes, in_process, linked_genotypes, members_of, read_tsv, warnings_of
from scipy import optimize, special, stats

from gencorr_cli import InputError, interact, screen
from gencorr_cli.stats import likelihood_ratio

FROZEN = ROOT / "tests/frozen/mapping"
CROSS = FROZEN / "complete.csv"
ADJUSTED = {"dominance": True, "covariates": "age"}


def assert_same(found, expected, columns):
    keys = [name for name in expected.columns if name.startswith("ID")]
    both = expected.join(found, on=keys, suffix="_found")
    assert both.height == expected.height
    for ours, theirs in columns.items():
        ours += "_found" * (ours in expected.columns)
        assert both[ours].to_numpy() == pytest.approx(both[theirs].to_numpy(), rel=1e-6)


def test_a_variant_has_rs_anova_and_manova():
    expected = read_tsv(FROZEN / "variants.tsv")
    one = screen(CROSS, ["y1"], effects=True, **ADJUSTED).table
    own = {f"{name}_y1": name for name in ("BETA", "DOM", "DOM_SE")}
    assert_same(one, expected, {"P": "P", "P_y1": "P", "P_ADDITIVE": "P_ADDITIVE", **own})
    assert set(one["DF"]) == {2} and one["SCORE"].equals(one["LOG10P"], check_names=False)
    assert_same(screen(CROSS, **ADJUSTED).table, expected, {"P": "WILKS"})


def test_a_pair_has_rs_anova_and_manova(kernel):
    expected = read_tsv(FROZEN / "pairs.tsv")
    one = interact(CROSS, ["y1"], kernel=kernel, **ADJUSTED).table
    assert_same(one, expected, {"P": "P"})
    assert one["DF"][0] == 4
    assert_same(interact(CROSS, kernel=kernel, **ADJUSTED).table, expected, {"P": "WILKS"})


def test_the_intervals_are_r_qtls():
    found = screen(CROSS, ["y1"], dominance=True, intervals=True, top=2)
    expected = read_tsv(FROZEN / "intervals.tsv")
    assert_same(found.table, expected, {"LOW": "LOW", "HIGH": "HIGH", "VARIANCE_y1": "VARIANCE"})
    lods = read_tsv(FROZEN / "variants.tsv")
    assert_same(
        found.table, lods.filter(pl.col("ID").is_in(expected["ID"].implode())), {"LOD": "LOD"}
    )
    assert found.summary["lod_curves"]["lod"] == pytest.approx(lods["LOD"].to_list(), abs=1e-3)


def test_a_second_locus_of_a_chromosome_has_an_interval_of_its_own():
    rng = np.random.default_rng(1)
    x = intercross(rng, 400, 1, 12, recombination=0.09)
    file = write_rqtl(x, {"y": 1.5 * x[:, 1] + 0.8 * x[:, 9] + rng.normal(size=400)}, 12)
    found = screen(file, method="joint", intervals=True).table.drop_nulls("LOD")
    assert found.select("ID", "LOW", "HIGH").rows() == [("M1", 0, 20), ("M9", 80, 100)]


def awkward_study(seed, traits, covariates):
    """Linked variants with rare genotypes and missing calls; the first is among the covariates."""
    rng = np.random.default_rng(seed)
    x = linked_genotypes(rng, 150, 40, missing=0.03)
    x[:, 0] = np.nan_to_num(x[:, 0])
    y = rng.normal(size=(150, traits)) + np.nan_to_num(x[:, [7]])
    return x, y, np.column_stack([x[:, 0], rng.normal(size=(150, 8))])[:, :covariates]


def literal_p(pair, y, covariates):
    """Wilks' test of the interaction among the cells of five samples, with its rank."""
    classes = (pair[:, :, None] == np.arange(3)).astype(float)
    cells = (classes[:, 0, :, None] * classes[:, 1, None]).reshape(len(y), 9)
    cells = cells[:, cells.sum(axis=0) >= 5]
    within = classes.reshape(len(y), 6) * cells.sum(axis=1, keepdims=True)
    tested = cells - within @ np.linalg.lstsq(within, cells)[0]
    typed = classes.sum(axis=2, keepdims=True)
    filled = classes - typed * classes.sum(axis=0) / typed.sum(axis=0)
    before = np.column_stack([np.ones(len(y)), covariates, filled.reshape(len(y), 6)])
    both = before, np.hstack([before, tested])
    left = [y - each @ np.linalg.lstsq(each, y, 1e-9)[0] for each in both]
    fewer, more = (np.linalg.matrix_rank(each, 1e-6) for each in both)
    rank, traits = more - fewer, y.shape[1]
    if not rank:
        return np.nan, 0
    wilks = np.linalg.det(left[1].T @ left[1]) / np.linalg.det(left[0].T @ left[0])
    squares, first = traits**2 + rank**2, traits * rank
    root = ((first**2 - 4) / (squares - 5)) ** 0.5 if squares > 5 else 1
    second = (len(y) - more - (traits - rank + 1) / 2) * root - first / 2 + 1
    return stats.f.sf((wilks ** (-1 / root) - 1) * second / first, first, second), rank


@pytest.mark.parametrize(("traits", "covariates"), [(1, 0), (3, 2), (9, 0), (2, 9)])
def test_every_pair_has_its_literal_p(traits, covariates, kernel):
    x, y, fixed = awkward_study(2, traits, covariates)
    options = {"condition": ["V1"], "covar": fixed[:, 1:]} if covariates else {}
    x = x[:, :16]
    found = interact(x, y, dominance=True, maf=0, max_r2=1, kernel=kernel, **options).table
    expected = {pair: literal_p(x[:, pair], y, fixed) for pair in combinations(range(16), 2)}
    pairs = list(map(tuple, members_of(found)))
    assert set(pairs) == {pair for pair, (_, rank) in expected.items() if rank}
    p, ranks = zip(*(expected[pair] for pair in pairs), strict=True)
    assert found["P"].to_numpy() == pytest.approx(p, rel=1e-6)
    assert found["DF"].to_list() == list(ranks) and len(set(ranks)) > 2


@pytest.mark.parametrize("method", ["joint", "omnibus"])
def test_a_short_list_is_the_start_of_the_whole(method, kernel):
    rng = np.random.default_rng(4)
    x = linked_genotypes(rng, 120, 80)
    y, options = rng.normal(size=(120, 3)), {"dominance": True, "method": method, "kernel": kernel}
    short, whole = (interact(x, y, top=top, **options) for top in (10, 10**5))
    assert short.table.drop("FLAGS").equals(whole.table.drop("FLAGS").head(10))
    assert short.summary["refit"]["proved"] and whole.table.height > 1500


def test_a_sparse_cell_gives_no_small_p():
    rng = np.random.default_rng(5)
    x = rng.binomial(2, 0.3, (600, 2)).astype(float)
    x[(x == 2).all(axis=1)] = 0
    x[0], y = 2, rng.normal(size=(600, 1))
    y[0] = 12
    guarded, plain = (interact(x, y, dominance=True, min_cell=n).table for n in (None, 1))
    assert plain["P"][0] < 1e-15 and guarded["P"][0] > 0.01
    assert (plain["DF"][0], guarded["DF"][0]) == (4, 3)
    x[1:, 0] = x[1:, 0].clip(0, 1)
    guarded, plain = (screen(x[:, :1], y, dominance=True, min_cell=n).table for n in (None, 1))
    assert plain["P"][0] < 1e-15 and guarded["DF"][0] == 1
    assert guarded["P"][0] == pytest.approx(guarded["P_ADDITIVE"][0])


def deviance(design, cases):
    def of(slopes):
        return 2 * np.logaddexp(0, (1 - 2 * cases) * (design @ slopes)).sum()

    return optimize.minimize(of, np.zeros(design.shape[1])).fun


@pytest.mark.parametrize("with_covariate", [False, True])
def test_few_cases_get_their_likelihood_ratio(with_covariate):
    rng = np.random.default_rng(6)
    x, age = rng.binomial(2, 0.35, (900, 2)).astype(float), rng.normal(size=(900, 1))
    cases = (rng.random(900) < np.where((x == 2).all(axis=1), 0.6, 0.05)).astype(float)
    options = {"covar": age} if with_covariate else {}
    found = interact(x, cases[:, None], dominance=True, binary="auto", **options).table
    one, other = (np.eye(3)[copies.astype(int)] for copies in x.T)
    fixed = age[:, : int(with_covariate)]
    cells = (one[:, :, None] * other[:, None]).reshape(900, 9)
    ratio = deviance(np.hstack([one, other[:, 1:], fixed]), cases)
    ratio -= deviance(np.hstack([cells, fixed]), cases)
    assert ratio > 9 and found["LOG10P"][0] == pytest.approx(
        -np.log10(stats.chi2.sf(ratio, 4)), rel=1e-3
    )


@pytest.mark.parametrize("kinship", ["none", "auto"])
def test_two_loci_that_add_in_the_log_odds_make_no_pair(kinship):
    rng = np.random.default_rng(9)
    x = rng.binomial(2, 0.4, (900, 60)).astype(float)
    cases = rng.random(900) < special.expit(2.5 * (x[:, 0] + x[:, 1]) - 7)
    options = {"dominance": True, "kinship": kinship, "extract": ["V1", "V2"]}
    assert interact(x, cases[:, None], **options).table["P"][0] < 1e-8
    assert interact(x, cases[:, None], binary="auto", **options).table["P"][0] > 0.001


def test_a_table_has_the_ratio_of_its_samples():
    rng = np.random.default_rng(7)
    trials = rng.integers(5, 200, (3, 3, 20)).astype(float)
    cases = rng.binomial(trials.astype(int), rng.uniform(0.02, 0.3, trials.shape)).astype(float)
    rows, columns = np.repeat(np.eye(3), 3, axis=1), np.tile(np.eye(3), 3)
    design = np.vstack([rows, columns[1:], (rows[1:, None] * columns[1:]).reshape(4, 9)])
    flat = trials.reshape(9, -1).T, cases.reshape(9, -1).T
    fits = likelihood_ratio.Trials(
        np.tile(design, (20, 1, 1)), *flat, np.full((20, 9), np.log(1 / 9))
    )
    found = likelihood_ratio.ratios_in_tables(trials, cases, 0.1)
    assert found == pytest.approx(fits.ratios(5), rel=0.01) and found.min() < 0.9


MODELS = {
    "linear": {},
    "recommended": {"recommended": True},
    "gaps and cases": {"recommended": True, "kinship": "none"},
    "pooled": {"kinship": "auto", "genetic_covariance": "pooled", "check": True},
    "iterative": {"kinship": "auto", "kinship_solver": "iterative", "check": True},
    "permutations": {"cutoff": "fwer:0.1", "permutations": 9},
    "noise": {"cutoff": "noise", "check": True},
}


@pytest.mark.parametrize("model", MODELS)
def test_a_pair_and_a_locus_of_heterozygotes_lead_and_stand(model):
    rng = np.random.default_rng(8)
    x = intercross(rng, 300, 8, 3, recombination=0.3)
    signs, y = np.where(x == 1, 1, -1), rng.normal(size=(300, 2))
    y[:, 0] += 0.6 * (signs[:, 1] * signs[:, 10] + signs[:, 20])
    if model == "gaps and cases":
        y[:, 1] = y[:, 0] + y[:, 1] > 1
        y[:30, 0] = np.nan
    options = {"dominance": True, "top": 2} | MODELS[model]
    for scan, planted in ((interact, [1, 10]), (screen, [20])):
        table = scan(x, y, **options).table
        first = table.row(0, named=True)
        assert list(members_of(table)[0]) == planted and first["P"] < 1e-7
        assert first["P_ADDITIVE"] > 1e-3 and first.get("EXPLAINED_BY", "none") == "none"


def test_a_check_explains_a_wide_pair_too():
    rng = np.random.default_rng(9)
    x = genotypes(rng, 1500, 6, lowest=0.4)
    y = np.maximum(rng.normal(size=1500) + 1.5 * (x[:, 2] + x[:, 3]), 4)
    first = interact(x, y[:, None], dominance=True, check=True, top=1).table.row(0, named=True)
    assert first["P"] < 1e-8 and "ties" in first["EXPLAINED_BY"]


@pytest.mark.parametrize("scan", [screen, interact])
def test_without_heterozygotes_it_is_the_additive_test(scan):
    rng = np.random.default_rng(10)
    x, y = 2.0 * rng.integers(0, 2, (80, 6)), rng.normal(size=(80, 2))
    x[rng.random(x.shape) < 0.05] = np.nan
    found, additive = scan(x, y, dominance=True), scan(x, y, method="joint").table
    assert "makes the additive test" in warnings_of(found) and set(found.table["DF"]) == {1}
    for column in ("P", "P_ADDITIVE"):
        assert found.table[column].to_numpy() == pytest.approx(additive["P"].to_numpy())


REFUSALS = {
    "who is heterozygous": lambda x, y: screen(x * 0.9, y, dominance=True),
    "needs genotypes": lambda x, y: screen(x - 5, y, dominance=True),
    "has no form for": lambda x, y: screen(x, y, dominance=True, method="gencorr"),
    "not larger tuples": lambda x, y: interact(x, y, dominance=True, order=3),
    "one effect of a variant": lambda x, y: screen(x, y, dominance=True, ssf="out"),
    "only serves": lambda x, y: screen(x, y, min_cell=3),
    "describes the rows": lambda x, y: screen(x, y, intervals=True, independent=False),
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_what_cannot_be_done_is_refused(reason):
    rng = np.random.default_rng(11)
    with pytest.raises(InputError, match=reason):
        REFUSALS[reason](genotypes(rng, 50, 4, lowest=0.4), rng.normal(size=(50, 1)))


def test_the_report_names_the_pattern_and_draws_the_curves_and_the_means():
    rng = np.random.default_rng(12)
    x = intercross(rng, 300, 3, 4, recombination=0.09)
    y = rng.normal(size=300) + 2 * (x[:, 1] - 1) * ((x[:, 6] == 1) - 0.5) + 1.5 * (x[:, 10] == 1)
    file = write_rqtl(x, {"weight": y}, 4)
    in_process("screen", file, "--dominance", "--intervals", "-o", "loci.tsv")
    in_process("interact", file, "--dominance", "-o", "pairs.tsv")
    in_process("report", "loci.tsv", "pairs.tsv", "-o", "report.html")
    page = Path("report.html").read_text().replace("&#39;", "'")
    assert (
        "additive by dominance: the effect of a copy of M1's allele depends on whether M6" in page
    )
    assert "heterozygotes lie above the homozygotes' midpoint in weight" in page
    assert "The LOD along each chromosome" in page and "means by the genotype of M10" in page
    assert "1.5-LOD support intervals" in page
    means = screen(file, dominance=True).summary["loci"]["leading"][0]["genotypes"]["means"]
    assert means["weight"] == pytest.approx([y[x[:, 10] == copies].mean() for copies in range(3)])
