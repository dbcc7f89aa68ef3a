"""Small scans that reach every branch of the C. `make test-kernels` runs them under sanitizers."""

from functools import cache

import numpy as np
import pytest
from helpers import genotypes, linked_genotypes

import gencorr_cli
from gencorr_cli.search import tuple_scan

# Samples on either side of each kernel's chunk, and features beyond a tile or a strip of them.
SHAPES = [(5, 9, 1), (37, 260, 2), (331, 66, 7), (709, 20, 3), (45, 12, 70)]


@cache
def scan(kernel, kind, shape, ranking):
    (n, p, q), rng = shape, np.random.default_rng(0)
    x, y = (
        genotypes(rng, n, p, missing=0.1 * (kind == "missing"), lowest=0.3),
        rng.normal(size=(n, q)),
    )
    x = x + rng.uniform(0, 0.3, x.shape) if kind == "real" else x
    y[0, 0] = 50
    options = {"method": ranking} if isinstance(ranking, str) else {"norm": ranking}
    if n <= q + 10:
        options.pop("method", None)
    options["covar"] = rng.normal(size=(n, 2)) if n > 300 else None
    return gencorr_cli.interact(x, y, top=5, no_guards=True, kernel=kernel, **options).table[
        "SCORE"
    ]


@pytest.mark.parametrize(
    ("shape", "ranking"),
    [
        *((shape, x) for shape in SHAPES for x in (2, "joint")),
        (SHAPES[2], 1),
        (SHAPES[3], 1.5),
        (SHAPES[2], "omnibus"),
    ],
)
@pytest.mark.parametrize("kind", ["calls", "missing", "real"])
def test_equal_to_the_plain_kernel(native_kernel, kind, shape, ranking, monkeypatch):
    monkeypatch.setattr(tuple_scan, "COARSE_SHARE", 1e9)
    found, plain = (scan(name, kind, shape, ranking) for name in (native_kernel, "numpy"))
    np.testing.assert_allclose(found, plain, rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ((5, 9, 1), "gencorr"),
        ((37, 1100, 2), "gencorr"),
        ((45, 140, 70), "gencorr"),
        ((131, 140, 13), "gencorr"),
        ((37, 260, 2), "joint"),
        ((331, 66, 7), "omnibus"),
        ((331, 70, 17), "joint"),
        ((331, 70, 40), "joint"),
    ],
)
@pytest.mark.parametrize("missing", [0, 0.05])
def test_links_equal_the_plain_kernel(linked_kernel, shape, method, missing):
    (n, p, q), rng = shape, np.random.default_rng(0)
    x, y = linked_genotypes(rng, n, p, missing), rng.normal(size=(n, q))
    options = {"method": method, "top": 5, "no_guards": True}
    options["covar"] = rng.normal(size=(n, 2)) if n > 300 else None
    found, plain = (
        gencorr_cli.interact(x, y, kernel=name, **options).table["SCORE"]
        for name in (linked_kernel, "numpy")
    )
    np.testing.assert_allclose(found, plain, rtol=1e-9)
