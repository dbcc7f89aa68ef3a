"""The files that stored options name, each under a role such as "pheno" or "genotypes 2"."""

from collections.abc import Callable, Mapping
from typing import Any

from gencorr_cli.options.kinds import Several
from gencorr_cli.options.settings import OPTIONS, is_path, stored_name

_PYTHON_NAMES = {stored_name(name): name for name in OPTIONS}


def with_files(options: Mapping[str, Any], change: Callable[[str, str], str]) -> dict[str, Any]:
    """The options with `change` of its role and its path in place of each path."""
    changed = dict(options)
    for stored, value in options.items():
        name = _PYTHON_NAMES.get(stored)
        if name is None or not is_path(name, value):
            continue
        if isinstance(value, str):
            changed[stored] = change(stored, value)
        elif isinstance(OPTIONS[name].kind, Several):
            changed[stored] = [change(f"{stored} {at}", path) for at, path in enumerate(value, 1)]
    return changed


def named_files(options: Mapping[str, Any]) -> dict[str, str]:
    """Each path by its role."""
    found: dict[str, str] = {}
    with_files(options, found.setdefault)
    return found


def without_paths(options: Mapping[str, Any]) -> dict[str, Any]:
    """What two runs must share, wherever their files lie."""
    return with_files(options, lambda role, path: f"<{role}>")
