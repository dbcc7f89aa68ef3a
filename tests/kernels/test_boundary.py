"""Spoils each argument of each C function in turn, in calls such as the package makes."""

import ast
import re
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from helpers import genotypes

import gencorr_cli
from gencorr_cli.kernels import _native, available_kernels, choose_kernel, linked, native, packing
from gencorr_cli.kernels.calls import pack_copies
from gencorr_cli.kernels.features import features_from_calls
from gencorr_cli.kernels.single import SingleVectors
from gencorr_cli.kernels.twin import WHOLE_LANES

pytestmark = pytest.mark.skipif(available_kernels() == ("numpy",), reason="no native kernel runs")

SAMPLES, COUNT = 37, 9
ELEMENTS = [np.dtype(x) for x in (*"?bBhHeiIfqQdF", ">i4", ">f8")]
WRITTEN = {
    "select_samples": "out",
    "orient_calls": "calls counts flipped",
    "sum_calls": "calls sums",
    "expand_calls": "out",
    "sample_sums": "sums",
    "float_feature_sums": "sums gaps",
    "float_sample_sums": "sums",
    "standardize": "values moments",
    "whole_sums": "sums",
    "pack_counts": "out",
    "pack_probabilities": "out",
    "expect_copies": "out",
    "pack_vcf_lines": "calls lines",
    "find_loadings": "work out",
    "pack_panel": "panel.data panel.coefs",
    "scan_tuples": "",
    "count_changes": "",
    "link_panel": "",
    "scan_linked": "",
    "cell_panel": "",
    "scan_cells": "",
    "descend": "gradient beta",
    "log_beta_tails": "out",
}
LINKING = [x for x in available_kernels() if x in native.DENSE_CYCLES]
ABSENT = object()


def use_every_function():
    rng, kernel = np.random.default_rng(0), choose_kernel((LINKING or ["auto"])[0])
    x, y = genotypes(rng, SAMPLES, COUNT, lowest=0.3), rng.normal(size=(SAMPLES, 2))
    for pays in (False, True):
        with patch.object(linked, "pays", return_value=pays):
            options = {"method": "omnibus", "top": 3, "no_guards": True, "threads": 1}
            gencorr_cli.interact(x, y, kernel=kernel.name, **options)
    gencorr_cli.interact(x, y, kernel=kernel.name, dominance=True, **options)
    everyone, weights = np.arange(SAMPLES), y[:COUNT]
    calls = kernel.select_samples(kernel.pack_counts(x.T.astype(np.int8, order="C")), everyone)
    oriented = kernel.orient_calls(calls, pack_copies(np.zeros((1, SAMPLES)))[0])
    features = features_from_calls(calls, *oriented, SAMPLES)
    kernel.sum_calls(calls, kernel.arrange_columns(y, everyone, SAMPLES), np.zeros(COUNT))
    kernel.standardize(kernel.expand_calls(calls, features.values, SAMPLES))
    kernel.sample_sums(features, weights)
    kernel.single_feature_sums(features, SingleVectors.of(y.T))
    kernel.single_sample_sums(features, weights)
    kernel.whole_sums(calls, np.ones((2, 4 * calls.shape[1], WHOLE_LANES), np.int16))
    kernel.descend(np.eye(3), np.ones((2, 3)), np.zeros((2, 3)), (0.1, 0.1), 1e-6, 5)
    kernel.joint_p(np.array([0.1, 0.2]), 2, 30)
    ploidies, pairs = memoryview(bytes([2] * SAMPLES)), memoryview(bytes(2 * SAMPLES))
    packing.pack_probabilities(ploidies, pairs, 1, calls[0].copy())
    packing.expect_copies(ploidies, pairs, 1, np.empty(SAMPLES))
    packing.pack_vcf_lines(memoryview(b"1\t1\ta\tA\tC\t.\t.\t.\tGT\t0/1\n" * 2), 1)


def flattened(keywords, group=""):
    """A group's members as `group.member`, and each buffer as a flat array of its own."""
    flat = {}
    for name, value in keywords.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{name}.")
        else:
            is_buffer = isinstance(value, np.ndarray | memoryview | bytearray)
            flat[group + name] = np.array(value).flatten() if is_buffer else value
    return flat


@pytest.fixture(scope="module")
def good_calls():
    found = {}

    def recording(name, function):
        def record(**keywords):
            flat = flattened(keywords)
            if all(map(np.size, flat.values())):  # an empty buffer could not be shortened
                found[name] = flat
            return function(**keywords)

        return record

    with patch.multiple(_native, **{x: recording(x, getattr(_native, x)) for x in WRITTEN}):
        use_every_function()
    return found


class Call:
    def __init__(self, name, arguments):
        self.name, self.arguments = name, arguments
        self.buffers = {x: y for x, y in arguments.items() if isinstance(y, np.ndarray)}

    def run(self, changes):
        """Returns the error, if any. A view that is still held would hold a reference too."""
        keywords, flat = {}, self.arguments | changes
        for path, value in flat.items():
            group, _, name = path.rpartition(".")
            if value is not ABSENT and group not in changes:
                (keywords.setdefault(group, {}) if group else keywords)[name] = value
        arrays = [x for x in flat.values() if isinstance(x, np.ndarray)]
        before, failure = list(map(sys.getrefcount, arrays)), None
        try:
            getattr(_native, self.name)(**keywords)
        except (TypeError, ValueError) as error:
            failure = error.with_traceback(None)
        assert list(map(sys.getrefcount, arrays)) == before
        return failure

    def refuses(self, path, value, kind, problem):
        failure = self.run({path: value})
        assert type(failure) is kind, (path, value)
        assert re.match(f"kernel argument '{re.escape(path)}' .*{problem}", str(failure))


@pytest.fixture(params=WRITTEN)
def call(request, good_calls):
    if not LINKING and request.param in ("count_changes", "link_panel", "scan_linked"):
        pytest.skip("this processor has only the dense scan")
    return Call(request.param, good_calls[request.param])


def test_every_function_is_tested_here_and_has_a_stub():
    stub = ast.parse(Path(native.__file__).with_name("_native.pyi").read_text())
    declared = {x.name for x in stub.body if isinstance(x, ast.FunctionDef)}
    offered = {x for x in dir(_native) if not x.startswith("_")}
    assert offered == declared == {*WRITTEN, "instruction_sets"}


def test_only_the_right_element_type_is_taken(call):
    assert call.run({}) is None
    for path, good in call.buffers.items():
        for element in (x for x in ELEMENTS if x != good.dtype):
            for count in (good.size, good.nbytes // element.itemsize):
                call.refuses(path, np.zeros(count, element), TypeError, f"hold {good.dtype}")
        call.refuses(path, good.tolist(), TypeError, "a buffer")
        if good.dtype == np.int64:
            assert call.run({path: good.view(np.longlong)}) is None


def test_a_buffer_of_another_size_or_layout_is_refused(call):
    for path, good in call.buffers.items():
        call.refuses(path, good[:-1], ValueError, f"{good.size} elements")
        call.refuses(path, np.append(good, good[:1]), ValueError, f"{good.size} elements")
        if good.size > 1:
            call.refuses(path, good[::-1], ValueError, "contiguous")
        if good.size > 2 and good.size % 2 == 0:
            call.refuses(path, good.reshape(2, -1).T, ValueError, "contiguous")
        if good.itemsize > 1:
            shifted = np.zeros(good.nbytes + 1, np.uint8)[1:].view(good.dtype)
            call.refuses(path, shifted, ValueError, "aligned")


def test_only_what_is_written_must_be_writable(call):
    for path, good in call.buffers.items():
        frozen = good.copy()
        frozen.flags.writeable = False
        if path in WRITTEN[call.name].split():
            call.refuses(path, frozen, ValueError, "writable")
        else:
            assert call.run({path: frozen}) is None


def test_a_missing_or_unknown_keyword_is_refused(call):
    groups = {x.partition(".")[0] for x in call.arguments if "." in x}
    for path in [*call.arguments, *groups]:
        call.refuses(path, ABSENT, TypeError, "missing|must be None")
    for path in ["other", *(f"{x}.other" for x in groups)]:
        call.refuses(path, np.zeros(1), TypeError, "not expected")
    for group in groups:
        call.refuses(group, (), TypeError, "a dict")
    assert "one too many" in str(call.run({f"other{x}": 0 for x in range(100)}))
    with pytest.raises(TypeError, match="only keyword"):
        getattr(_native, call.name)(*call.arguments.values())


def test_a_number_of_the_wrong_kind_or_range_is_refused(call):
    for path, good in call.arguments.items():
        if isinstance(good, int | float):
            call.refuses(path, "1", TypeError, "must be")
        if isinstance(good, int) and path not in ("two", "target.norm"):
            call.refuses(path, -1, ValueError, "must be from")
            # Sizes whose products would overflow.
            if path not in ("request.top", "max_sweeps", "strip"):
                assert all(isinstance(call.run({path: x}), ValueError) for x in (2**48, 2**62))


def test_an_index_out_of_range_is_refused(call):
    indices = {"samples", "target.slot_sample", "request.prefixes", "request.first_last"}
    for path in indices & call.buffers.keys():
        for index in (-1, 4 * SAMPLES):
            call.refuses(path, np.full_like(call.buffers[path], index), ValueError, "out of range")
