"""Iteration, cutoffs and clumps, on planted truths."""

import numpy as np
import pytest
import reference
from helpers import genotypes, members_of, planted, write_bed

import gencorr_cli
from gencorr_cli.search import tuple_scan


def test_iterating_finds_a_cause_with_no_marginal_correlation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1000))
    x[:, :3] += x[:, [3]]
    x[:, 4] = x[:, 0]
    y = x[:, :3].sum(axis=1, keepdims=True) + rng.normal(0, 0.5, (200, 3))
    y = reference.residuals(y, reference.with_intercept(200, x[:, 3]))
    assert gencorr_cli.screen(x, y).table["ID"][-1] == "V4"
    found = gencorr_cli.screen(x, y, iterate=True)
    d, p1, curve = (found.summary["iteration"][key] for key in ("d", "p1", "error_curve"))
    assert found.table.height == d == 76 and curve["p1"] == list(range(2, d))
    assert found.table["STAGE"].to_list() == [1] * p1 + [2] * (d - p1)
    assert found.table["ID"][p1] == "V4"
    members = [each for (each,) in members_of(found.table)]
    assert {0, 4} <= set(members[:p1])
    left = reference.residuals(
        x[:, members[p1:]], reference.with_intercept(200, x[:, members[:p1]])
    )
    np.testing.assert_allclose(
        found.table["SCORE"][p1:], [reference.score(each[:, None], y) for each in left.T]
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("rule", "spare"), [("noise", 8), ("fp:0.5", 4), ("ratio", 0), ("dcov", 2), ("fwer:0.05", 1)]
)
def test_a_cutoff_keeps_the_truth_and_little_else(order, rule, spare):
    x, y, truth = planted(order)
    options = {"permutations": 59} if rule.startswith("fwer") else {}
    found = (gencorr_cli.screen if order == 1 else gencorr_cli.interact)(
        x, y, cutoff=rule, **options
    )
    assert sorted(members_of(found.table)[:3]) == truth and found.table.height <= 3 + spare
    cutoff = found.summary["cutoff"]
    assert cutoff["how"] and found.table["SCORE"].min() >= cutoff["score"]
    if options:
        assert (
            found.table["P_FWER"][:3].to_list() == [1 / 60] * 3
            and found.table["P_FWER"].max() <= 0.05
        )


def test_fp_passes_that_many_null_features():
    rng = np.random.default_rng(0)
    x = genotypes(rng, 100, 500)
    kept = [
        gencorr_cli.screen(x, rng.normal(size=(100, 2)), cutoff="fp:10").table.height
        for _ in range(25)
    ]
    assert np.mean(kept) == pytest.approx(10, abs=2.5)


def test_fixed_cutoffs_lift_the_default_top():
    x, y, _ = planted(1)
    assert gencorr_cli.screen(x, y, cutoff="nlogn").table.height == 2 * round(500 / np.log(500))
    level = float(np.median([reference.score(x[:, [j]], y, 1) for j in range(300)]))
    assert gencorr_cli.screen(x, y, norm="T", cutoff=f"score:{level}").table.height == 150
    assert gencorr_cli.interact(x[:, :60], y, cutoff="score:0").table.height == 60 * 59 // 2
    for command in (gencorr_cli.screen, gencorr_cli.interact):
        none, some = (command(x[:, :9], y, cutoff=f"score:{c}", clump=True).table for c in (99, 0))
        assert none.is_empty() and none.schema == some.schema


def test_dcov_stops_where_the_literal_covariance_falls():
    x, y, _ = planted(1)
    order = [each for (each,) in members_of(gencorr_cli.screen(x, y, top=12).table)]
    z, scaled = reference.standardized(x), reference.standardized(y)
    path = [reference.distance_covariance(z[:, order[:k]], scaled) for k in range(1, 13)]
    assert gencorr_cli.screen(x, y, cutoff="dcov").table.height == 1 + np.argmax(np.diff(path) < 0)


def loci(copies=5):
    x, y, _ = planted(2)
    x = np.repeat(x[:, :12], copies, axis=1)
    x[:, 1::copies] = 2 - x[:, 1::copies]
    return x, y


def test_clumps_stand_for_their_copies_within_the_distance():
    x, y = loci()
    found = gencorr_cli.screen(x, y, clump=True, top=4).table
    assert found["CLUMP_SIZE"].to_list() == [5] * 4
    lead = int(found["ID"][0][1:])
    assert found["CLUMP_IDS"][0] == ",".join(f"V{lead + k}" for k in range(1, 5))
    near = gencorr_cli.screen(write_bed("g", x), y, clump=True, clump_kb=2).table
    assert near["CLUMP_SIZE"].to_list() == [3, 2] * 12


def test_top_counts_pairs_of_loci_however_deep_the_scan_must_go(monkeypatch):
    monkeypatch.setattr(tuple_scan, "CLUMP_DEPTH", 2)
    monkeypatch.setattr(tuple_scan, "LEAST_CLUMP_DEPTH", 1)
    x, y = loci()
    found = gencorr_cli.interact(x, y, clump=True, top=10).table
    distinct = gencorr_cli.interact(x[:, ::5], y, top=10).table
    assert [(a // 5, b // 5) for a, b in members_of(found)] == members_of(distinct)
    assert found["CLUMP_SIZE"][0] == 25
