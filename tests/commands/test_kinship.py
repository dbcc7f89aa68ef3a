"""--kinship beside the other options of screen, interact and run."""

import mixed_reference as literal
import numpy as np
import pytest
from helpers import (
    in_process,
    members_of,
    read_tsv,
    summary_of,
    warnings_of,
    write_bed,
    write_table,
)

from gencorr_cli import InputError, interact, run, screen

RNG = np.random.default_rng(15)
X = literal.siblings(RNG, 20, 8, 240)
Z = literal.standardized(X)
Y = literal.polygenic(RNG, literal.kinship_of(X), 2)
Y += 0.6 * (Z[:, 0] + Z[:, 10] * Z[:, 200])[:, None]
CHROMOSOMES = [str(1 + j // 80) for j in range(240)]


@pytest.fixture
def inputs():
    return [write_bed("g", X, chrom=CHROMOSOMES), "--pheno", write_table("y.tsv", Y)]


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("gencorr", "joint", "sirs", "dcsis")),
        *({"cutoff": rule} for rule in ("noise", "ratio", "dcov", "nlogn", "fp:1")),
        {"cutoff": "noise", "method": "joint"},
        {"cutoff": "fwer:0.05", "permutations": 19, "method": "joint"},
        {"iterate": True, "top": 6},
        {"clump": True},
        {"pcs": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("loco", [False, True])
def test_a_screen_finds_the_planted_variant(options, loco, inputs):
    found = screen("g", "y.tsv", kinship="auto", loco=loco, **options)
    assert found.table["ID"][0] == "V1" and found.table["P"][0] < 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "joint", "clump": True, "top": 5},
        {"method": "joint", "cutoff": "fwer:0.05", "permutations": 19},
        {"method": "joint", "cutoff": "noise"},
        {"method": "joint", "cutoff": "score:0.15"},
        {"method": "joint", "with_": ["V11"]},
    ],
    ids=str,
)
def test_a_pair_scan_finds_the_planted_pair(options, inputs):
    found = interact("g", "y.tsv", kinship="auto", **options)
    assert members_of(found.table)[0] == (10, 200) and found.table["P"][0] < 1e-6
    assert ("refit" in found.summary) == ("method" in options)


def test_triples(inputs):
    y = Y + 1.2 * (Z[:, 1] * Z[:, 2] * Z[:, 3])[:, None]
    found = interact("g", y, kinship="auto", order=3, extract=[f"V{j}" for j in range(1, 20)])
    assert members_of(found.table)[0] == (1, 2, 3) and found.table["P"][0] < 1e-8


@pytest.mark.parametrize(
    "command",
    [
        "screen --loco --method joint --cutoff fp:3",
        "interact --method joint --top 30 --clump",
        "interact --method joint --cutoff fp:3 --permutations 3",
    ],
)
def test_shards_give_the_bytes_of_the_whole_scan(command, inputs):
    arguments = [*command.split(), *inputs, "--kinship", "auto"]
    in_process(*arguments, "--threads", 1, "-o", "whole.tsv")
    for shard in ("2/2", "1/2"):
        in_process(*arguments, "--work-dir", "work", "--shard", shard)
    in_process("merge", "work", "-o", "merged.tsv")
    assert read_tsv("merged.tsv").height and read_tsv("merged.tsv").equals(read_tsv("whole.tsv"))
    assert summary_of("merged.tsv")["kinship"] == summary_of("whole.tsv")["kinship"]


def test_run_takes_nothing_from_the_traits_that_are_held_out():
    rng = np.random.default_rng(0)
    options = {"kinship": "auto", "holdout": 0.25, "top": 4, "folds": 3}
    found = run(X, Y, **options)
    assert found.summary["kinship"]["stages"] == ["screen", "interact"]
    held_out = np.random.default_rng([0, 0, 0]).permutation(len(Y))[:40]
    other = Y.copy()
    other[held_out] = rng.normal(size=(40, 2))
    changed = run(X, other, **options)
    for name in ("screen", "interact", "coefficients"):
        assert changed.tables[name].equals(found.tables[name])
    assert not changed.tables["holdout"].equals(found.tables["holdout"])


def test_inflation_is_reported_with_its_remedy_and_removed():
    rng = np.random.default_rng(16)
    x = literal.siblings(rng, 10, 40, 1500)
    y = np.repeat(rng.normal(size=(10, 2)), 40, axis=0) + 0.5 * rng.normal(size=(400, 2))
    tested = [f"V{j + 1}" for j in range(400)]
    for command in (screen, interact):
        plain = command(x, y, extract=tested, top=1)
        assert plain.summary["inflation_factor"] > 2 and 'kinship="auto"' in warnings_of(plain)
        mixed = command(x, y, extract=tested, top=1, kinship="auto")
        assert 0.75 < mixed.summary["inflation_factor"] < 1.25


def test_the_inflation_of_few_pairs_is_that_of_them_all():
    from scipy import stats

    found = interact(X[:, :40], Y, method="joint")
    expected = stats.chi2.isf(np.median(found.table["P"]), 1) / stats.chi2.isf(0.5, 1)
    assert found.summary["inflation_factor"] == pytest.approx(expected, rel=1e-4)


def test_components_of_part_of_the_genome_get_a_warning(inputs):
    assert 'tables["pcs"]' in warnings_of(screen("g", "y.tsv", pcs=2, chr="1"))
    assert 'tables["pcs"]' not in warnings_of(screen("g", "y.tsv", pcs=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loco": True}, "loco=True only serves"),
        ({"kinship": np.eye(160), "kinship_variants": ["V1"]}, "`kinship_variants` only serves"),
        ({"kinship": "auto", "missing_traits": "impute"}, "not observations"),
    ],
)
def test_options_that_cannot_go_together(options, message):
    with pytest.raises(InputError, match=message):
        screen(X, Y, **options)


def test_none_is_the_linear_model():
    assert screen(X, Y, kinship="none").table.equals(screen(X, Y).table)


def test_other_features_make_no_kinship():
    with pytest.raises(InputError, match="kinship_genotypes"):
        screen(10 * Z, Y, kinship="auto")


def test_a_kinship_that_cannot_fit_is_refused_before_it_is_made():
    x = np.random.default_rng(17).binomial(2, 0.5, (30_000, 3))
    with pytest.raises(InputError, match=r"(?s)30,000 x 30,000.*memory=.*solver=.iterative"):
        screen(x, np.arange(30_000.0), kinship="auto", kinship_solver="exact")
