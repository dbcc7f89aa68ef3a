"""The scan returns exactly the float64 top N, on every kernel."""

from functools import cache

import numpy as np
import pytest
import reference
from helpers import assert_is_top, genotypes, members_of, slow

import gencorr_cli
from gencorr_cli.execution import blocks
from gencorr_cli.kernels import calls, choose_kernel
from gencorr_cli.kernels.features import features_from_calls
from gencorr_cli.kernels.native import NativeKernel
from gencorr_cli.kernels.target import Request, Target
from gencorr_cli.search import tuple_scan
from gencorr_cli.stats.design import Design

KINDS = ("calls", "missing", "rare", "dosages", "real", "copies")


@pytest.fixture(autouse=True)
def narrow_panels(monkeypatch):
    monkeypatch.setattr(blocks, "WIDEST_PANEL", 64)
    monkeypatch.setattr(tuple_scan, "COARSE_SHARE", 1e9)  # the coarse filter wherever it is valid


def features(rng, kind, n, p):
    x = genotypes(rng, n, p, missing=0.1 * (kind in ("missing", "copies")))
    if kind == "rare":
        x = rng.binomial(2, rng.uniform(0.5 / n, 0.1, p), (n, p)).astype(float)
    elif kind == "dosages":
        x = np.clip(x + rng.normal(0, 0.2, x.shape), 0, 2)
        x[rng.random(x.shape) < 0.03] = np.nan
    elif kind == "real":
        x = rng.standard_t(3, (n, p)) * 10.0 ** rng.integers(-3, 4, p) + 100
    elif kind == "copies":
        x = x[:, rng.integers(p // 4, size=p)]
        x[:, ::3] = 2 - x[:, ::3]
    x[:2, :2] = [[0, 2], [2, 1]]
    x[0] = np.nan_to_num(x[0])
    return x


def traits(rng, n, q, outlier=False):
    y = rng.normal(size=(n, q)) + rng.normal(size=(n, 1)) * rng.uniform(0, 2)
    y[rng.integers(n), 0] += 1000 * outlier
    return y


@cache  # the literal reference takes most of the time, and is the same for every kernel
def pair_case(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 6]
    n = int(rng.choice([5, 7, 18, 63, 130, 287, 1001, 2502]))
    q, p = int(rng.choice([1, 2, 3, 7, 13, 40])), int(rng.integers(66, 90))
    norm, top = float(rng.choice([1, 2, 2, 1.5, 3, 20])), int(rng.choice([1, 10, 100, 10_000]))
    x, y = features(rng, kind, n, p), traits(rng, n, q, outlier=seed % 5 == 0)
    guarded = kind in ("calls", "missing", "dosages") and n > 7 and seed % 4 < 2
    expected = reference.all_tuples(
        x, y, norm=norm, **({"maf": 0.05, "max_r2": 0.2} if guarded else {})
    )
    return x, y, {"norm": norm, "top": top, "no_guards": not guarded}, expected


@pytest.mark.parametrize("seed", [*range(12), *map(slow, range(12, 36))])
def test_pairs(kernel, seed):
    x, y, options, expected = pair_case(seed)
    found = gencorr_cli.interact(x, y, kernel=kernel, **options)
    assert_is_top(found.table, expected, options["top"])
    for members, score in zip(members_of(found.table)[:5], found.table["SCORE"], strict=False):
        assert score == pytest.approx(reference.score(x[:, members], y, options["norm"]), abs=1e-8)


@cache
def joint_pair_case(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([30, 131, 802, 3001])), int(rng.choice([1, 3, 9]))
    x, y = (
        features(rng, KINDS[seed % 6], n, 30 if n > 1000 else 45),
        traits(rng, n, q, seed % 5 == 0),
    )
    y[:, 0] += 3 * np.nan_to_num(x[:, 3]) / max(np.nanstd(x[:, 3]), 0.1)
    covariates = (
        rng.normal(size=(n, 2)) + np.nan_to_num(x[:, 4:6]) * (seed % 6 != 4) if seed > 4 else None
    )
    return x, y, covariates, reference.all_tuples(x, y, covariates=covariates, joint=True)


@pytest.mark.parametrize("seed", range(12))
def test_joint_pairs(kernel, seed):
    x, y, covariates, expected = joint_pair_case(seed)
    found = gencorr_cli.interact(
        x, y, covar=covariates, method="joint", top=15, no_guards=True, kernel=kernel
    )
    assert_is_top(found.table, expected, 15, "SCORE")


@pytest.mark.parametrize(("order", "p"), [(3, 24), (4, 13), (6, 9)])
@pytest.mark.parametrize("kind", ["missing", "real"])
def test_larger_tuples(kernel, monkeypatch, order, p, kind):
    monkeypatch.setattr(blocks, "WIDEST_PANEL", 5)
    rng = np.random.default_rng(order)
    x, y = features(rng, kind, 99, p), traits(rng, 99, 3)
    x[:, 5] = x[:, 2]
    found = gencorr_cli.interact(
        x, y, order=order, top=20, maf=None, max_r2=0.3, no_guards=True, kernel=kernel
    )
    assert_is_top(found.table, reference.all_tuples(x, y, order, max_r2=0.3), 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "n"), [("missing", 100_000), ("dosages", 20_001), ("calls", 150_001)]
)
def test_many_samples(kernel, kind, n):
    rng = np.random.default_rng(n)
    x, y = features(rng, kind, n, 14), traits(rng, n, 2, outlier=kind == "missing")
    y[:, 1] += 50 * np.nan_to_num(x[:, 0])  # sums of one sign, which grow fastest
    x[:, 1] = x[:, 0]
    found = gencorr_cli.interact(x, y, top=3, no_guards=True, kernel=kernel)
    assert_is_top(found.table, reference.all_tuples(x, y), 3)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_no_bound_falls_below_its_own_score(kernel, kind, joint):
    """With the floor set at a tuple's exact score, the filter must let it through."""
    rng = np.random.default_rng(1)
    x, y = features(rng, kind, 403, 30), traits(rng, 403, 4, outlier=kind == "rare")
    options = {"method": "joint" if joint else "gencorr", "no_guards": True, "kernel": kernel}
    everything = gencorr_cli.interact(x, y, **options).table
    for rank in (0, 3, 50, 200):
        level = everything["SCORE"][rank] - 1e-11
        found = gencorr_cli.interact(x, y, cutoff=f"score:{level!r}", **options).table
        assert members_of(found) == members_of(everything.filter(everything["SCORE"] > level))


@pytest.mark.parametrize("options", [{}, {"method": "joint"}, {"order": 3}])
def test_copies_and_mirror_images_tie_exactly_in_input_order(kernel, options):
    rng = np.random.default_rng(2)
    base, y = genotypes(rng, 202, 3, missing=0.05), traits(rng, 202, 3)
    base[:, 0] = rng.permutation(np.repeat([0, 1, 2], [50, 102, 50]))  # a frequency of one half
    x = np.column_stack([base, 2 - base[:, ::-1], base])
    table = gencorr_cli.interact(x, y, kernel=kernel, top=9, **options).table
    assert table["SCORE"].n_unique() == 1
    assert members_of(table) == sorted(members_of(table))
    fewer = gencorr_cli.interact(x, y, kernel=kernel, top=4, **options).table
    assert members_of(fewer) == members_of(table)[:4]


@pytest.mark.parametrize("command", [gencorr_cli.screen, gencorr_cli.interact])
def test_flipping_rescaling_and_shuffling_change_no_score(kernel, command):
    rng = np.random.default_rng(3)
    x, y = genotypes(rng, 150, 70, missing=0.05), traits(rng, 150, 3)
    before = command(x, y, top=50, kernel=kernel).table
    rows = rng.permutation(150)
    flipped = np.where(rng.random(70) < 0.5, 2 - x, x)
    after = command(
        flipped[rows], (y * [1e-200, -3, 1e200] + [0, 7, 0])[rows], top=50, kernel=kernel
    ).table
    assert members_of(after) == members_of(before)
    np.testing.assert_allclose(after["SCORE"], before["SCORE"], atol=1e-12)


def scan_directly(kernel, n, joint, stop):
    rng, chosen = np.random.default_rng(4), choose_kernel(kernel)
    packed = calls.pack_copies(genotypes(rng, n, 400).T)
    oriented = chosen.orient_calls(packed, calls.sample_mask(np.arange(n), n))
    both = features_from_calls(packed, *oriented, n)
    target = chosen.prepare_target(Target(Design.build(traits(rng, n, 4, not joint)), joint=joint))
    request = Request(np.arange(399)[:, None], np.arange(1, 400), 1, -np.inf, bytearray([stop]))
    return chosen.scan_tuples(target, both, chosen.prepare_panel(target, both), request)


@pytest.mark.parametrize("joint", [False, True])
def test_the_filter_spares_most_pairs_the_exact_score(kernel, joint):
    assert 0 < scan_directly(kernel, 2000, joint, stop=0).rescored < 0.05 * 400 * 399 / 2


@pytest.mark.parametrize("missing", [0, 0.02])
def test_joint_bounds_hold_and_serve_under_strong_structure(native_kernel, missing, monkeypatch):
    rng, counts = np.random.default_rng(5), []
    group = np.arange(900) % 6
    x = rng.binomial(2, rng.beta(0.6, 0.6, (6, 300))[group]).astype(float)
    x[rng.random(x.shape) < missing] = np.nan
    y, options = traits(rng, 900, 2), {"covar": np.eye(6)[group, 1:], "method": "joint", "top": 10}
    scan = NativeKernel.scan_tuples

    def counting(*arguments):
        counts.append(hits := scan(*arguments))
        return hits

    monkeypatch.setattr(NativeKernel, "scan_tuples", counting)
    found, plain = (
        gencorr_cli.interact(x, y, kernel=k, **options) for k in (native_kernel, "numpy")
    )
    assert members_of(found.table) == members_of(plain.table)
    assert sum(hits.rescored for hits in counts) < 0.5 * found.summary["tuples"]["count"]


def test_a_stopped_scan_scores_nothing(kernel):
    assert scan_directly(kernel, 100, False, stop=1).rescored == 0


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(("n", "kind"), [(61, "rare"), (288, "calls"), (1300, "rare")])
def test_wide_panels_of_complete_calls(native_kernel, monkeypatch, n, kind, joint):
    """Several strips of tiles, and chunks of samples, against the plain kernel."""
    monkeypatch.setattr(blocks, "WIDEST_PANEL", 1088)
    rng = np.random.default_rng(n)
    x, y = features(rng, kind, n, 1150), traits(rng, n, 3, outlier=kind == "rare")
    x[:, 7] = 1 - (np.arange(n) < 2)  # nearly all heterozygous
    options = {"method": "joint" if joint else "gencorr", "top": 40, "no_guards": True}
    options["covar"] = rng.normal(size=(n, 2)) if n == 288 else None
    found, plain = (
        gencorr_cli.interact(x, y, kernel=k, **options).table for k in (native_kernel, "numpy")
    )
    np.testing.assert_allclose(found["SCORE"], plain["SCORE"], rtol=1e-9)
