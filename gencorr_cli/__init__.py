"""Screen variants and their interactions against several traits at once.

The names in `__all__` are the Python API. Every module below this one is private.
"""

from typing import TYPE_CHECKING, Any

from gencorr_cli.errors import GenCorrError, GenCorrWarning, InputError
from gencorr_cli.version import VERSION

if TYPE_CHECKING:
    from gencorr_cli.api import Result, fit, interact, report, run, screen

__version__ = VERSION
__all__ = [
    "GenCorrError",
    "GenCorrWarning",
    "InputError",
    "Result",
    "fit",
    "interact",
    "report",
    "run",
    "screen",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without NumPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from gencorr_cli import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
