"""Rewords a message for Python, where an option is a keyword and not a flag."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from gencorr_cli.errors import GenCorrError
from gencorr_cli.options import kinds
from gencorr_cli.options.offered import OFFERED, PYTHON_COMMANDS, python_keywords
from gencorr_cli.options.parsing import flag, number_or_nan

_KINDS = {
    name: option.kind
    for command in PYTHON_COMMANDS
    for name, option in python_keywords(command).items()
} | {name: OFFERED["fit"][name].kind for name in ("traits", "features")}
_NAMES = {flag(name): name for name in _KINDS}
_WITHOUT_KEYWORD = {"--pcs-out": '`tables["pcs"]`'}
# A flag, and the word that may be its value, without the sentence's punctuation.
_FLAG = re.compile(r"""(?<![\w/"'-])(--[a-z][a-z\d-]*)(?:([ =])('[^']*'|[^\s()]*[^\s().,;:]))?""")
# Values that look like the prose around them.
_WORDS = ("auto", "none", "noise", "dcov", "fwer", "bonferroni", "ratio", "nlogn")
_PROSE_AFTER_TEXT = ("to", "cannot", "needs", "is", "and", "or")


def _is_value(kind: kinds.Kind, word: str) -> bool:
    if isinstance(kind, kinds.Switch):
        return False
    if isinstance(kind, kinds.Choice):
        return word in kind.words
    if isinstance(kind, kinds.Whole | kinds.Number):
        return math.isfinite(number_or_nan(word))
    if isinstance(kind, kinds.Text):
        return word not in _PROSE_AFTER_TEXT
    is_prose = word.startswith("--") or (word.isalpha() and word.islower())
    return word in _WORDS or not is_prose


def _reworded(match: re.Match[str]) -> str:
    spelled, _, word = match.groups()
    rest = in_keywords(match[0].removeprefix(spelled))
    name = _NAMES.get(spelled)
    if name is None:
        negated = _NAMES.get(spelled.replace("--no-", "--"))
        return (f"{negated}=False" if negated else _WITHOUT_KEYWORD.get(spelled, spelled)) + rest
    kind = _KINDS[name]
    if word and _is_value(kind, word):
        is_bare = isinstance(kind, kinds.Whole | kinds.Number) or word in ("FILE", "DIR")
        value = word.strip("'")
        return f"{name}={value}" if is_bare else f'{name}="{value}"'
    return (f"{name}=True" if isinstance(kind, kinds.Switch) else f"`{name}`") + rest


def in_keywords(message: str) -> str:
    """Such as `kinship="auto"` for --kinship auto. Other programs' flags stay as they are."""
    return _FLAG.sub(_reworded, message)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Also makes a failed read or write one of gencorr's own errors."""
    try:
        yield
    except GenCorrError as error:
        error.problem, error.remedy = error.args = (
            in_keywords(error.problem),
            in_keywords(error.remedy),
        )
        raise
    except OSError as error:
        raise GenCorrError(f"A file could not be written or read: {error}") from error
