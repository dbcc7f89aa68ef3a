"""The C kernels, their NumPy twin, and the choice between them."""

import json
from functools import cache
from importlib import import_module
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.kernels.twin import Kernel
from gencorr_cli.messages import listed, mention

__all__ = ["Kernel", "available_kernels", "choose_kernel", "why_no_native_kernel"]

# setup.py writes here why a kernel was not built, by its name. ALL stands for every native one.
UNBUILT, ALL = Path(__file__).with_name("_unbuilt.json"), "all"
NATIVE_KERNELS = ("avx512vbmi", "avx512vnni", "avxvnni", "avx2", "neon")


@cache
def available_kernels() -> tuple[str, ...]:
    """The kernels that run here, fastest first."""
    try:
        from gencorr_cli.kernels import _native
    except ImportError:
        return ("numpy",)
    return (*_native.instruction_sets(), "numpy")


def _build_failures() -> dict[str, str]:
    return dict(json.loads(UNBUILT.read_text())) if UNBUILT.exists() else {}


def _why_no_extension() -> str | None:
    try:
        import_module("gencorr_cli.kernels._native")
    except ImportError as error:
        if reason := _build_failures().get(ALL):
            return (
                f"The native kernels failed to build when gencorr was installed ({reason}). "
                "Install it again with a C compiler and Python's headers."
            )
        return f"The native kernels cannot be loaded ({error}). Install gencorr again."
    return None


def _why_absent(name: str) -> str:
    if name not in NATIVE_KERNELS:
        return "There is no such kernel."
    if reason := _build_failures().get(name):
        return (
            f"The {name} kernel failed to build when gencorr was installed ({reason}). Install it "
            "again with a later compiler and binutils."
        )
    return _why_no_extension() or "This processor lacks its instructions."


def why_no_native_kernel() -> str:
    # An x86 processor with any of the kernels' instructions has AVX2, which is always built.
    if "neon" in _build_failures():
        return _why_absent("neon")
    return _why_no_extension() or "This processor has neither AVX2 nor NEON's dot products."


def choose_kernel(name: str = "auto") -> Kernel:
    available = available_kernels()
    if name == "auto":
        name = available[0]
    if name not in available:
        raise InputError(
            f"{mention('kernel', name)} does not run on this processor and installation. "
            + _why_absent(name),
            f"Choose from auto, {listed(available)}.",
        )
    if name == "numpy":
        return Kernel()
    from gencorr_cli.kernels.native import NativeKernel

    return NativeKernel(name)
