"""Flags, narrowed scans and scans that are too large, on planted truths."""

import numpy as np
import pytest
import reference
from helpers import assert_is_top, genotypes, members_of, planted, warnings_of, write_bed

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.search import tuple_scan


@pytest.mark.parametrize("order", [2, 3])
def test_with_keeps_the_tuples_that_touch_the_list(order):
    x, y, _ = planted(2)
    x = x[:, :15]
    expected = {
        t: v for t, v in reference.all_tuples(x, y, order).items() if {3, 9} & set(t) and 0 not in t
    }
    found = gencorr_cli.interact(x, y, order=order, with_=["V4", "V10"], exclude=["V1"])
    assert found.summary["tuples"]["count"] == len(expected)
    assert_is_top(found.table, expected, 1000)


def test_scans_that_are_too_large_are_refused_or_announced(monkeypatch):
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 40, 3000, lowest=0.4), rng.normal(size=(40, 2))
    with pytest.raises(InputError, match=r"limit is 1e\+15"):
        gencorr_cli.interact(x, y, order=5)
    with pytest.raises(InputError, match="keeps more rows than"):
        gencorr_cli.interact(x, y, cutoff="score:0", memory="500M")
    with pytest.raises(InputError, match="all pairs of 30,000 samples"):
        gencorr_cli.screen(genotypes(rng, 30_000, 2), rng.normal(size=(30_000, 1)), method="dcsis")
    monkeypatch.setattr(tuple_scan, "SURELY_SHORT", 0)
    monkeypatch.setattr(tuple_scan, "LONG_SECONDS", 0)
    assert "shard" in warnings_of(gencorr_cli.interact(x[:, :50], y))


def test_sirs_says_when_it_is_blind():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 1))
    assert "every SIRS score is 0" in warnings_of(
        gencorr_cli.screen(genotypes(rng, 30, 5), np.hstack([y, -y]), method="sirs")
    )


def test_flags_name_what_is_wrong():
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 1000, 150, lowest=0.4), rng.normal(size=(1000, 2))
    x[:, 1] = np.where(rng.random(1000) < 0.7, x[:, 0], x[:, 1])
    x[:, 2:4] = rng.binomial(2, 0.01, (1000, 2))
    x[0, 2:4], y[0] = 2, 4
    write_bed("g", x, pos=[1, 5001, *range(10**7, 149 * 10**7, 10**7)])
    flags = lambda t: dict(zip(members_of(t), t["FLAGS"], strict=True))  # noqa: E731
    few = gencorr_cli.interact("g", y, no_guards=True, extract=[f"V{j}" for j in range(1, 7)]).table
    assert flags(few)[0, 1].startswith("linked;close") and flags(few)[4, 5] == "none"
    assert flags(few)[2, 3] == "sparse cell;one sample"
    assert few.filter(ID_1="V1", ID_2="V2")["DISTANCE"].item() == 5000
    y[:, 0] += (x[:, 9] - 1) * (x[:, 20:40] - 1).sum(axis=1)  # one variant with twenty partners
    best = flags(gencorr_cli.interact("g", y, top=100).table)
    assert (
        {pair for pair, words in best.items() if "hub" in words}
        == {pair for pair in best if 9 in pair}
        != set()
    )
