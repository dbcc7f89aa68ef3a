"""The package's errors."""

from importlib import import_module
from typing import Any

from gencorr_cli.messages import in_flags


class GenCorrError(Exception):
    """Anything that gencorr reports on purpose. `problem` says what; `remedy` what to do."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(problem, remedy)
        # `args` keep the options as they were mentioned, for Python to spell in its own way.
        self.problem = in_flags(problem)
        self.remedy = in_flags(remedy)

    def __str__(self) -> str:
        return f"{self.problem}\n{self.remedy}".rstrip()


class InputError(GenCorrError):
    """A file or an option cannot be used as given. The command exits with code 2."""


def with_further_remedy(error: InputError, more: str) -> InputError:
    problem, remedy = error.args
    return InputError(problem, remedy + more)


class GenCorrWarning(UserWarning):
    """A notice about the data or the result, which the command line would have printed."""


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the {module} package, which is not installed.",
            f'Install it with: pip install {module} (or, in a clone: pip install ".[{extra}]")',
        ) from error
