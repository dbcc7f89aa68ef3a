"""The C kernels, their NumPy twin, and the choice between them."""

from functools import cache

from gencorr_cli.errors import InputError
from gencorr_cli.kernels.twin import Kernel
from gencorr_cli.messages import listed, mention

__all__ = ["Kernel", "available_kernels", "choose_kernel"]


@cache
def available_kernels() -> tuple[str, ...]:
    """The kernels that run here, fastest first."""
    try:
        from gencorr_cli.kernels import _native
    except ImportError:
        return ("numpy",)
    return (*_native.instruction_sets(), "numpy")


def choose_kernel(name: str = "auto") -> Kernel:
    available = available_kernels()
    if name == "auto":
        name = available[0]
    if name not in available:
        raise InputError(
            f"{mention('kernel', name)} does not run on this processor and installation.",
            f"Choose from auto, {listed(available)}.",
        )
    if name == "numpy":
        return Kernel()
    from gencorr_cli.kernels.native import NativeKernel

    return NativeKernel(name)
