"""Spells a message's options for Python, where each is a keyword and not a flag."""

from collections.abc import Iterator
from contextlib import contextmanager

from gencorr_cli.errors import GenCorrError
from gencorr_cli.messages import flag, spelled_out
from gencorr_cli.options import kinds
from gencorr_cli.options.offered import OFFERED, PYTHON_COMMANDS, python_keywords

_DECLARED = {
    name: option for command in PYTHON_COMMANDS for name, option in python_keywords(command).items()
} | {name: OFFERED["fit"][name] for name in ("traits", "features")}
_WITHOUT_KEYWORD = {"pcs_out": '`tables["pcs"]`'}
_PLACEHOLDERS = ("FILE", "DIR")


def _keyword(name: str, value: str | None) -> str:
    if name not in _DECLARED:
        return _WITHOUT_KEYWORD.get(name) or flag(name, value)
    kind = _DECLARED[name].kind
    if isinstance(kind, kinds.Switch):
        return f"{name}=True"
    if value is None:
        return f"`{name}`"
    if isinstance(kind, kinds.Whole | kinds.Number) or value in _PLACEHOLDERS:
        return f"{name}={value}"
    without_shell_quotes = value.strip("'")
    return f'{name}="{without_shell_quotes}"'


def in_keywords(message: str) -> str:
    """Such as `kinship="auto"` where the command line says --kinship auto."""
    return spelled_out(message, _keyword)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Also makes a failed read or write one of gencorr's own errors."""
    try:
        yield
    except GenCorrError as error:
        error.problem, error.remedy = error.args = tuple(map(in_keywords, error.args))
        raise
    except OSError as error:
        raise GenCorrError(f"A file could not be written or read: {error}") from error
