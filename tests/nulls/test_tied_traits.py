"""Traits in which many samples share one value."""

import numpy as np
import pytest
from helpers import genotypes, in_input_order
from scipy import stats

from gencorr_cli import screen
from gencorr_cli.stats.empirical_tail import shrinking

N = 1000
FLOORED = np.maximum(stats.norm.ppf((np.arange(N) + 0.5) / N), stats.norm.ppf(0.85))


def permutation_p(carriers, observed, draws=400_000):
    sums = np.random.default_rng(0).choice(FLOORED - FLOORED.mean(), (draws, carriers)).sum(axis=1)
    return (np.abs(sums) >= observed).mean()


@pytest.mark.parametrize("chosen", [[990, 960, 930, 5, 6], [999, 995, 980, 970, *range(16)]])
def test_a_rare_variant_gets_the_p_of_resampling(chosen):
    x = np.zeros((N, 1))
    x[chosen] = 1
    x = np.column_stack([x, np.arange(N) % 3])
    expected = permutation_p(len(chosen), (FLOORED - FLOORED.mean())[chosen].sum())
    assert stats.linregress(x[:, 0], FLOORED).pvalue < expected / 4
    for options in ({}, {"method": "omnibus", "effects": True}):
        row = in_input_order(screen(x, FLOORED[:, None], **options).table).row(0, named=True)
        assert row["P"] == pytest.approx(expected, rel=0.3)
    assert row["P_PHENO1"] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("traits", [1, 3])
def test_rare_variants_are_calibrated_and_common_ones_keep_their_p(traits):
    rng = np.random.default_rng(32)
    y = np.column_stack([rng.permutation(FLOORED[::2]) for _ in range(traits)])
    x = (rng.random((500, 12_000), np.float32) < 0.01).astype(np.int8)
    x[:, :300] = genotypes(rng, 500, 300)
    table = in_input_order(screen(x, y, method="joint").table)
    assert 3 <= (table["P"][300:] < 1e-3).sum() <= 20
    r2 = (
        np.square(np.linalg.qr(y - y.mean(axis=0))[0].T @ stats.zscore(x[:, :300])).sum(axis=0)
        / 500
    )
    plain = stats.beta.sf(r2, traits / 2, (499 - traits) / 2)
    np.testing.assert_allclose(table["P"][:300], plain, rtol=1e-6)


def test_normal_residuals_are_hardly_changed():
    normal = stats.norm.ppf((np.arange(N) + 0.5) / N)
    weights = np.isin(np.arange(N), np.arange(800, 1000, 20)) * 1.0
    assert shrinking(weights[None], normal[None]) == pytest.approx(1, abs=0.02)


def test_joint_normalize_leaves_a_tied_trait_to_its_ranks():
    rng = np.random.default_rng(33)
    x, y = genotypes(rng, N, 5), np.column_stack([FLOORED, rng.standard_t(3, (N, 2))])
    together, ranked = (
        in_input_order(screen(x, y, effects=True, **{how: True}).table)
        for how in ("joint_normalize", "rank_normalize")
    )
    np.testing.assert_allclose(together["BETA_PHENO1"], ranked["BETA_PHENO1"])
    assert not np.allclose(together["BETA_PHENO2"], ranked["BETA_PHENO2"])


def test_matched_errors_give_a_binary_traits_p():
    rng = np.random.default_rng(34)
    x = np.column_stack([rng.random(N) < 0.01, np.arange(N) % 3]) * 1.0
    cases = (rng.random(N) < 0.02 + 0.6 * x[:, 0])[:, None] * 1.0
    for recommended in (False, True):
        options = {"binary": "auto", "effects": True, "kinship": "none", "recommended": recommended}
        row = screen(x, cases, **options).table.row(0, named=True)
        from_ratio = 2 * stats.norm.sf(abs(row["BETA_PHENO1"] / row["SE_PHENO1"]))
        assert (from_ratio == pytest.approx(row["P_PHENO1"], rel=1e-6, abs=0)) == recommended
