"""Work on packed calls, on every kernel."""

import numpy as np
import pytest
import reference
from helpers import genotypes, in_input_order, linked_genotypes, pack_rows

import gencorr_cli
from gencorr_cli.kernels import available_kernels, calls, choose_kernel
from gencorr_cli.kernels.features import features_from_calls
from gencorr_cli.kernels.products import SampleVectors
from gencorr_cli.kernels.single import SingleVectors


@pytest.mark.parametrize("n", [5, 31, 32, 33, 130, 1027])
def test_orienting_selecting_and_summing(kernel, n):
    rng, chosen = np.random.default_rng(n), choose_kernel(kernel)
    x = genotypes(rng, n, 40, missing=0.2).T
    kept = np.sort(rng.choice(n, n - n // 3, replace=False))
    packed = pack_rows(x).copy()
    np.testing.assert_array_equal(calls.unpack_copies(packed, n), x)
    selected = chosen.select_samples(packed, kept[::-1].copy())
    np.testing.assert_array_equal(calls.unpack_copies(selected, len(kept)), x[:, kept[::-1]])

    counts, flipped = chosen.orient_calls(packed, calls.sample_mask(kept, n))
    oriented = np.where(flipped[:, None], 2 - x, x)[:, kept]
    np.testing.assert_array_equal(calls.unpack_copies(packed, n)[:, kept], oriented)
    tallies = [
        np.isnan(oriented).sum(axis=1),
        (oriented == 1).sum(axis=1),
        (oriented == 2).sum(axis=1),
    ]
    np.testing.assert_array_equal(counts.T, tallies)
    assert ((oriented == 2).sum(axis=1) <= (oriented == 0).sum(axis=1)).all()

    columns, fill = rng.normal(size=(len(kept), 11)), rng.uniform(0, 1, 40)
    for power in (1, 2):
        sums = chosen.sum_calls(
            packed.copy(), chosen.arrange_columns(columns, kept, n), fill, power
        )
        expected = np.where(np.isnan(oriented), fill[:, None], oriented**power) @ columns
        np.testing.assert_allclose(sums[:, :11], expected, atol=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_screen_equals_the_literal_matrix(kernel, seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([23, 130, 1001])), int(rng.choice([1, 4, 9]))
    x = genotypes(rng, n, 30, missing=0.1, lowest=0.3)
    x = x + rng.normal(1000, 1, x.shape) if seed % 3 == 0 else x
    y = rng.normal(size=(n, q)) + rng.normal(size=(n, 1))
    covariates = rng.normal(size=(n, 3)) + y[:, :1] if seed % 2 else None
    norm = [1, 2, 3.5, 100][seed % 4]
    table = in_input_order(
        gencorr_cli.screen(x, y, norm=norm, covar=covariates, kernel=kernel).table
    )
    columns = [x[:, [j]] for j in range(30)]
    scores = [reference.score(each, y, norm, covariates) for each in columns]
    np.testing.assert_allclose(table["SCORE"], scores, atol=1e-10)
    correlations = [reference.effects(each, y, covariates) for each in columns]
    np.testing.assert_allclose(table[:, 12:].to_numpy(), correlations, atol=1e-10)
    np.testing.assert_allclose(
        table["P"], [reference.manova_p(each, y, covariates) for each in columns], rtol=1e-7
    )
    assert table["N"].to_list() == np.isfinite(x).sum(axis=0).tolist()


@pytest.mark.parametrize("method", ["gencorr", "joint", "sirs", "dcsis"])
@pytest.mark.parametrize("dosages", [False, True])
def test_mirror_images_tie_in_a_screen(kernel, method, dosages):
    rng = np.random.default_rng(0)
    base = rng.integers(0, 33, (101, 7)) / 16 if dosages else genotypes(rng, 101, 7, missing=0.1)
    x, y = np.column_stack([base, 2 - base, base]), rng.normal(size=(101, 2))
    table = gencorr_cli.screen(x, y, method=method, kernel=kernel).table
    assert table["SCORE"].n_unique() == 7
    first = int(table["ID"][0][1:])
    assert table["ID"][:3].to_list() == [f"V{first}", f"V{first + 7}", f"V{first + 14}"]
    assert table["R_PHENO1"][0] == -table["R_PHENO1"][1]


def test_descent_meets_the_optimality_conditions(kernel):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(50, 12)), rng.normal(size=(50, 3))
    gram, gradient, beta = x.T @ x / 50, y.T @ x / 50, np.zeros((3, 12))
    assert choose_kernel(kernel).descend(gram, gradient, beta, (0.2, 0.1), 1e-24, 10_000) < 10_000
    pull, used = (y - x @ beta.T).T @ x / 50 - 0.1 * beta, beta.any(axis=0)
    assert 0 < used.sum() < 12
    np.testing.assert_allclose(
        pull[:, used], 0.2 * beta[:, used] / np.linalg.norm(beta[:, used], axis=0), atol=1e-9
    )
    assert (np.linalg.norm(pull[:, ~used], axis=0) <= 0.2).all()


@pytest.mark.skipif(len(available_kernels()) == 1, reason="no native kernel")
def test_the_extension_checks_sizes_and_indices():
    chosen, packed = choose_kernel(), np.zeros((2, 3), np.uint8)
    with pytest.raises(ValueError, match="wrong size"):
        chosen.orient_calls(packed, np.zeros(2, np.uint8))
    with pytest.raises(ValueError, match="out of range"):
        chosen.select_samples(packed, np.array([12]))


@pytest.mark.parametrize("n", [5, 32, 131, 2049, 4203])
def test_whole_sums_expanding_and_packing(kernel, n):
    rng, chosen = np.random.default_rng(n), choose_kernel(kernel)
    x = linked_genotypes(rng, n, 70, missing=0.02).T
    x[3] = 2
    packed = chosen.pack_counts(np.nan_to_num(x, nan=-9).astype(np.int8, order="C"))
    np.testing.assert_array_equal(calls.unpack_copies(packed, n), x)

    levels = rng.normal(size=(70, 4))
    codes = np.select([x == 2, x == 1, x == 0], [0, 2, 3], 1)
    expected = np.take_along_axis(levels, codes, axis=1)
    np.testing.assert_array_equal(chosen.expand_calls(packed, levels, n), expected)

    largest = 2**15 - 1
    tiles = np.zeros((3, 4 * packed.shape[1], 32), np.int16)
    tiles[:, :n] = rng.integers(-largest, largest, (3, n, 32))
    tiles[0, :n, 0] = largest
    np.testing.assert_array_equal(chosen.whole_sums(packed, tiles), np.nan_to_num(x) @ tiles[:, :n])


@pytest.mark.parametrize("n", [5, 32, 131])
@pytest.mark.parametrize("count", [1, 7, 64, 150])
def test_products_with_vectors_both_ways(kernel, n, count):
    rng, chosen = np.random.default_rng(n + count), choose_kernel(kernel)
    x = genotypes(rng, n, count, missing=0.1).T
    x[:, :2] = [0, 1]
    x[3:4] = 2
    packed = pack_rows(x).copy()
    counts, flipped = chosen.orient_calls(packed, calls.sample_mask(np.arange(n), n))
    features = features_from_calls(packed, counts, flipped, n)
    z = literally_standardized(x) * features.moments.sign[:, None]
    vectors, weights = rng.normal(size=(n, 11)), rng.normal(size=(count, 11))
    products = SampleVectors(vectors, chosen).products(features)
    np.testing.assert_allclose(products, z @ vectors, atol=1e-11)
    np.testing.assert_allclose(chosen.sample_sums(features, weights), z.T @ weights, atol=1e-11)


@pytest.mark.parametrize(
    ("n", "count", "width"), [(5, 1, 1), (32, 33, 16), (259, 7, 17), (2051, 70, 35)]
)
def test_products_in_single_precision_both_ways(kernel, n, count, width):
    rng, chosen = np.random.default_rng(n), choose_kernel(kernel)
    x = genotypes(rng, n, count, missing=0.1).T
    x[:, :2] = [0, 1]
    x[3:4] = 2
    packed = pack_rows(x).copy()
    counts, flipped = chosen.orient_calls(packed, calls.sample_mask(np.arange(n), n))
    features = features_from_calls(packed, counts, flipped, n)
    z = literally_standardized(x) * features.moments.sign[:, None]
    vectors, weights = rng.normal(size=(width, n)), rng.normal(size=(count, width))
    found = chosen.single_feature_sums(features, SingleVectors.of(vectors))
    np.testing.assert_allclose(found, z @ vectors.T, atol=1e-5 * n**0.5)
    found = np.hstack(list(chosen.single_sample_sums(features, weights)))[:, :width]
    np.testing.assert_allclose(found, z.T @ weights, atol=1e-5 * count**0.5)


def literally_standardized(x):
    centred = np.nan_to_num(x - np.nanmean(x, axis=1, keepdims=True))
    spread = centred.std(axis=1, ddof=1, keepdims=True)
    return centred / np.where(spread > 0, spread, 1)


@pytest.mark.parametrize("n", [5, 16, 131])
@pytest.mark.parametrize("scale", [1, 2.0**-1020, 2.0**1015])
def test_standardizing_values(kernel, n, scale):
    rng = np.random.default_rng(n)
    x = rng.integers(-99, 99, (9, n)) / 8
    x[rng.random(x.shape) < 0.2] = np.nan
    x[:, -1] = 1
    x[0], x[1] = 3, 7 - x[2]
    found = choose_kernel(kernel).standardize(np.vstack([x * scale, np.full(n, np.nan)]))
    moments, z = found.moments, found.values
    np.testing.assert_allclose(
        z[:9] * moments.sign[:9, None], literally_standardized(x), atol=1e-12
    )
    np.testing.assert_allclose(moments.mean[:9] / scale, np.nanmean(x, axis=1), atol=1e-12)
    assert moments.present.tolist() == [*np.isfinite(x).sum(axis=1), 0]
    assert z[1].tobytes() == z[2].tobytes()
    assert moments.spread[0] == moments.spread[9] == 0 and not z[[0, 9]].any()
