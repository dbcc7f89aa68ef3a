"""A run says why a kernel is absent. tests/packaging has the builds that lack some."""

import json
import sys
from pathlib import Path

import pytest

from gencorr_cli import InputError, kernels


@pytest.fixture
def unbuilt(monkeypatch):
    monkeypatch.setattr(kernels, "UNBUILT", Path("unbuilt.json"))
    monkeypatch.setattr(kernels, "available_kernels", lambda: ("numpy",))
    return lambda reasons: kernels.UNBUILT.write_text(json.dumps(reasons))


def test_the_refusal_of_a_kernel_gives_the_reason(unbuilt):
    unbuilt({"avxvnni": "Error: unsupported instruction"})
    reasons = {"avxvnni": "unsupported instruction.*binutils", "neon": "lacks", "avx3": "no such"}
    for name, reason in reasons.items():
        with pytest.raises(InputError, match=reason):
            kernels.choose_kernel(name)


def test_a_lost_extension_is_not_blamed_on_a_missing_compiler(unbuilt, monkeypatch):
    monkeypatch.setitem(sys.modules, "gencorr_cli.kernels._native", None)
    assert "cannot be loaded" in kernels.why_no_native_kernel()
    unbuilt({"all": "error: Python.h: No such file or directory"})
    assert "Python.h" in kernels.why_no_native_kernel()
