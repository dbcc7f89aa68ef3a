"""What a run says of itself: its count of significant rows, its inflation, its missing calls."""

from pathlib import Path

import numpy as np
import pytest
from crosses import intercross, write_rqtl
from helpers import (
    genotypes,
    in_process,
    real_data,
    summary_of,
    warnings_of,
    write_bed,
    write_table,
)

from gencorr_cli import interact, screen
from gencorr_cli.results.account import summary_lines
from gencorr_cli.search.inflation import Inflation, judge_inflation


def said(result, code):
    return " ".join(x["message"] for x in result.summary["notices"] if x["code"] == code)


def account(result):
    return "\n".join(summary_lines(result.summary))


def write_cross(calls, trait):
    """Five chromosomes, with a marker every 2 cM."""
    markers = range(calls.shape[1])
    each = len(markers) // 5
    rows = [
        ["y", *(f"M{at}" for at in markers)],
        ["", *(str(at // each + 1) for at in markers)],
        ["", *(str(2.0 * (at % each)) for at in markers)],
        *([str(y), *("AH"[call] for call in row)] for y, row in zip(trait, calls, strict=True)),
    ]
    Path("cross.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    return "cross.csv"


@pytest.fixture
def cross():
    """A backcross with a strong locus on each chromosome."""
    rng = np.random.default_rng(1)
    calls = backcross(rng, 200, 24, 0.02)
    return write_cross(calls, calls[:, 12::24].sum(axis=1) + rng.normal(size=200))


@pytest.mark.parametrize("options", [{}, {"method": "omnibus"}, {"independent": True}])
def test_the_count_of_significant_variants_is_the_whole_scans(options):
    rng = np.random.default_rng(2)
    x = genotypes(rng, 300, 40, lowest=0.3)
    result = screen(x, x[:, :4] + rng.normal(size=(300, 4)), top=2, **options)
    found = result.summary["significance"]
    assert (found["rows"], found["passing"], found["passing_is_lower_bound"]) == (2, 4, False)
    assert "4 rows" in account(result)


@pytest.mark.parametrize(
    ("options", "passing", "is_bound"),
    [
        ({"method": "joint", "top": 2}, 2, True),
        ({"method": "joint", "top": 10}, 3, False),
        ({"method": "joint", "top": 1, "independent": True}, 3, False),
        ({"method": "omnibus", "cutoff": "bonferroni"}, 3, False),
        ({"cutoff": "bonferroni", "top": 1}, 3, False),
        ({"top": 10}, 3, True),
        ({}, 3, False),
    ],
)
def test_the_count_of_significant_pairs_says_when_it_is_a_bound(options, passing, is_bound):
    rng = np.random.default_rng(3)
    x = rng.binomial(2, 0.5, (400, 12)) - 1.0
    result = interact(x + 1, x[:, :3] * x[:, 3:6] + rng.normal(0, 0.7, (400, 3)), **options)
    found = result.summary["significance"]
    assert (found["passing"], found["passing_is_lower_bound"]) == (passing, is_bound)
    assert ("at least" in account(result)) == is_bound


@pytest.mark.parametrize("scan", [screen, interact])
def test_a_test_that_was_not_made_has_no_count(scan):
    rng = np.random.default_rng(4)
    result = scan(genotypes(rng, 20, 10, lowest=0.4), rng.normal(size=(20, 30)))
    assert result.summary["significance"]["passing"] is None
    assert "no test was made" in account(result) and "Significant:" not in account(result)


@pytest.mark.parametrize(
    ("factor", "whole", "tests", "is_cross", "expected"),
    [
        (1.75, 0.97, 5000, False, Inflation.SOUND),
        (1.75, 1.3, 5000, False, Inflation.TOO_HIGH),
        (1.0, 0.1, 5000, False, Inflation.SOUND),
        (0.4, None, 5000, False, Inflation.TOO_LOW),
        (0.4, None, 5000, True, Inflation.SOUND),
        (0.4, None, 200, False, Inflation.SOUND),
        (0.2, None, 60, True, Inflation.TOO_LOW),
        (0.2, None, 10, False, Inflation.UNKNOWN),
        (3.0, 1.4, 200, True, Inflation.SOUND),
        (3.0, 2.0, 200, True, Inflation.TOO_HIGH),
    ],
)
def test_an_inflation_factor_is_judged_by_its_design(factor, whole, tests, is_cross, expected):
    findings = {"inflation_factor": factor, "features": {"analysed": tests}}
    findings |= {"inflation_whole_kinship": whole} if whole else {}
    assert judge_inflation(findings, is_cross, {"loco": False}) is expected


def test_a_cross_is_told_that_its_kinship_absorbs_the_loci(cross):
    assert "leave_linked_out" in said(screen(cross, kinship="auto"), "absorbed-loci")
    by_chromosome = screen(cross, kinship="auto", loco=True)
    assert not said(by_chromosome, "absorbed-loci") + said(by_chromosome, "inflated-variants")
    usual = said(by_chromosome, "inflated-in-a-cross")
    assert usual and "loco" not in usual and "kinship" not in usual


def test_a_full_model_of_many_traits_is_told_to_pool_them():
    rng = np.random.default_rng(5)
    calls = np.repeat(genotypes(rng, 80, 12), 100, axis=1)
    result = screen(calls, rng.normal(size=(80, 20)), kinship="auto")
    assert 'genetic_covariance="pooled"' in said(result, "deflated-variants")


def test_a_plain_table_is_told_of_batches_and_not_of_a_kinship():
    rng = np.random.default_rng(6)
    batch = rng.normal(size=(100, 1))
    result = screen(batch + rng.normal(size=(100, 120)), batch + rng.normal(size=(100, 1)))
    assert "batch" in said(result, "inflated-variants")
    assert not any(word in warnings_of(result) for word in ("kinship", "pcs", "recommended"))


def with_missing_calls(pattern):
    rng = np.random.default_rng(7)
    x, y = genotypes(rng, 400, 60, missing=0.03), rng.normal(size=(400, 2))
    if pattern == "plate":
        x[:40, :5] = np.nan
        y[:40, 1] += 1.5
    elif pattern == "extremes":
        x[np.abs(y[:, 0]) < 0.7, :5] = np.nan
    elif pattern == "many":
        x[rng.random(x.shape) < 0.15] = np.nan
    elif pattern == "rare cases":
        y[:, 0] = np.arange(400) < 8
        y[::2, 1] = np.nan
    return x, y


@pytest.mark.parametrize("scan", [screen, interact])
@pytest.mark.parametrize(
    ("pattern", "words"),
    [("plate", "mean of PHENO2"), ("extremes", "spread of PHENO1"), ("many", "18% of the calls")],
)
def test_missing_calls_that_the_mean_cannot_stand_for(scan, pattern, words):
    result = scan(*with_missing_calls(pattern), top=5)
    assert words in said(result, "missing-calls")
    assert 'fill_calls="none"' in said(result, "missing-calls")
    assert "missing calls" in said(result, "try-recommended")
    assert result.summary["missing_calls"]["tied_to_traits"] == (0 if pattern == "many" else 5)


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("random", {}),
        ("rare cases", {"missing_traits": "keep", "binary": "auto"}),
        ("plate", {"fill_calls": "none"}),
    ],
)
def test_harmless_missing_calls_draw_no_warning(pattern, options):
    assert not said(screen(*with_missing_calls(pattern), **options), "missing-calls")


@pytest.mark.parametrize(
    ("missing", "traits", "is_doubted"), [(0.5, 2, True), (0.5, 1, False), (0.1, 2, False)]
)
def test_a_kinship_of_few_calls_is_doubted_for_several_traits(missing, traits, is_doubted):
    rng = np.random.default_rng(9)
    x, y = genotypes(rng, 100, 60, missing=missing), rng.normal(size=(100, traits))
    result = screen(x, y, kinship="auto", fill_calls="none")
    assert ("of its calls" in said(result, "poorly-typed-kinship")) == is_doubted


def test_a_kinship_of_poorly_inferred_calls_is_doubted_too():
    rng = np.random.default_rng(10)
    x = intercross(rng, 100, 6, 10)
    x[:50, :40] = np.nan
    cross = write_rqtl(x, {name: rng.normal(size=100) for name in "yz"}, 10)
    assert "of its calls" in said(screen(cross, recommended=True), "poorly-typed-kinship")


@pytest.mark.parametrize(("traits", "is_noted"), [(10, True), (2, False)])
def test_many_traits_without_a_map_are_told_of_the_safe_side(traits, is_noted):
    rng = np.random.default_rng(10)
    x, y = genotypes(rng, 100, 60), rng.normal(size=(100, traits))
    result = screen(x, y, kinship="auto", leave_linked_out=True, genetic_covariance="pooled")
    assert ("safe side" in said(result, "unmapped-kinship")) == is_noted


def test_shards_say_the_same_of_the_missing_calls():
    x, y = with_missing_calls("plate")
    inputs = ["screen", write_bed("g", x), "--pheno", write_table("y.csv", y)]
    in_process(*inputs, "-o", "whole.tsv")
    for shard in ("1/2", "2/2"):
        in_process(*inputs, "--work-dir", "work", "--shard", shard)
    in_process("merge", "work", "-o", "merged.tsv")
    whole, merged = summary_of("whole.tsv"), summary_of("merged.tsv")
    for entry in ("missing_calls", "significance", "notices"):
        assert whole[entry] == merged[entry]


def test_the_selective_typing_of_hyper_is_noticed():
    result = screen(real_data("crosses/hyper.csv"))
    assert "spread of bp" in said(result, "missing-calls")


def test_a_curved_effect_that_passes_for_a_pair_is_named_with_its_cause():
    rng = np.random.default_rng(8)
    x = rng.normal(size=(500, 6))
    x[:, 1] += x[:, 0]
    result = interact(x, x[:, [0]] ** 2 + rng.normal(size=(500, 1)), independent=True, check=True)
    assert result.summary["checked_rows"]["dominance"][0] == ["V1", "V2"]
    assert "curved effect" in said(result, "explained-rows")
    assert "standing: 0 of" in account(result) and "flagged" not in result.summary


def backcross(rng, samples, markers, recombination):
    crossovers = rng.random((samples, 5, markers)) < recombination
    crossovers[:, :, 0] = rng.random((samples, 5)) < 0.5
    return (crossovers.cumsum(axis=2) % 2).reshape(samples, -1)


def test_a_sample_of_pairs_that_is_cut_short_is_not_of_the_best():
    rng = np.random.default_rng(8)
    x = genotypes(rng, 150, 100, missing=0.1, lowest=0.3)
    found = interact(x, rng.normal(size=(150, 1)), method="joint", fill_calls="none", top=1).summary
    assert found["inflation_pairs"] < 1000 and 0.75 < found["inflation_factor"] < 1.3


def test_the_shoulders_of_a_strong_locus_are_no_loci():
    rng = np.random.default_rng(9)
    calls = backcross(rng, 600, 50, 0.0196)
    found = screen(write_cross(calls, 2 * calls[:, 25] + rng.normal(size=600)), method="joint")
    assert found.table.filter(ID="M3")["P"][0] < 1e-5  # 44 cM away
    first, *others = found.summary["loci"]["leading"]
    assert first["id"] == "M25" and not any(x["significant_variants"] for x in others)


def test_a_cross_whose_solver_keeps_the_whole_kinship_is_told_so():
    rng = np.random.default_rng(10)
    calls = backcross(rng, 100, 12, 0.02)
    calls[:, 12:] = np.where(rng.random((100, 48)) < 0.7, calls[:, :1], calls[:, 12:])
    file = write_cross(calls, rng.normal(size=100))
    found = screen(file, kinship="auto", leave_linked_out=True, kinship_solver="iterative")
    assert 'kinship_solver="exact"' in said(found, "absorbed-loci")


def test_a_mendelian_trait_does_not_stop_the_pairs():
    rng = np.random.default_rng(11)
    x = genotypes(rng, 300, 12, lowest=0.4)
    y = np.column_stack([x[:, 0] == 2, (x[:, 3] - 1) * (x[:, 4] - 1) * 2 + rng.normal(size=300)])
    found = interact(x, y, binary="auto", condition="auto", method="joint", top=1)
    assert "left out V1" in said(found, "conditioning-cut-short")
    assert found.table.select("ID_1", "ID_2").row(0) == ("V4", "V5")


def test_a_pair_at_the_two_ends_of_a_chromosome_is_no_hidden_variant():
    rng = np.random.default_rng(12)
    calls = backcross(rng, 400, 40, 0.0196)
    trait = calls[:, 0] + 2 * calls[:, 0] * calls[:, 39] + rng.normal(size=400)
    options = {"method": "joint", "condition": "auto", "check": True, "extract": ["M0", "M39"]}
    first = interact(write_cross(calls, trait), **options).table.row(0, named=True)
    assert "hidden variant" in first["FLAGS"] and first["EXPLAINED_BY"] == "none"
