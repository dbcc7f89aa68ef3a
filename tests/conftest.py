import importlib.util
import os
import sys

import pytest

# Test processes run side by side, and BLAS threads would only fight over the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# `make test-kernels` swaps in a sanitized build of the extension.
if replacement := os.environ.get("GENCORR_TEST_NATIVE"):
    import gencorr_cli.kernels

    spec = importlib.util.spec_from_file_location("gencorr_cli.kernels._native", replacement)
    gencorr_cli.kernels._native = sys.modules[spec.name] = importlib.util.module_from_spec(spec)

from gencorr_cli.kernels import available_kernels, linked, native

# The quick tests run the fastest native kernel and the plain one, and the slow tests the others.
NATIVE_KERNELS = [
    pytest.param(name, marks=[pytest.mark.slow] if place else [])
    for place, name in enumerate(available_kernels()[:-1])
]


@pytest.fixture(params=[*NATIVE_KERNELS, "numpy"])
def kernel(request):
    return request.param


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_make_parametrize_id(val, argname):
    """A file's bytes make a poor name, and gzip's change with the clock."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(params=NATIVE_KERNELS)
def native_kernel(request):
    return request.param


@pytest.fixture
def linked_kernel(native_kernel, monkeypatch):
    """Scans hard calls by their links, whether or not that pays."""
    if native_kernel not in native.DENSE_CYCLES:
        pytest.skip("this kernel has only the dense scan")
    asked = []
    monkeypatch.setattr(linked, "pays", lambda *panel: not asked.append(panel))
    yield native_kernel
    assert asked
