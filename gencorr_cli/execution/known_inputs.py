"""Compares the files that a run opens with those in its work folder's plan, by their content."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gencorr_cli.files.inputs import WHOLE_HASH_BYTES

# A file as `InputFile.describe` gives it.
Described = dict[str, Any]
# The endings by which any one file of a set may stand for all.
SET_ENDING = re.compile(r"\.(bed|bim|fam|pgen|pvar|psam|bgen|bin|012(\.indv|\.pos)?)(\.zst)?$")


def content(file: Described) -> tuple[int, str]:
    """For a large file this rests on a sample, and contents.py checks the rest."""
    return file["size"], file["fingerprint"]


def is_large(file: Described) -> bool:
    return bool(file["size"] > WHOLE_HASH_BYTES)


def roles(file: Described, named: Mapping[str, str]) -> set[str]:
    """What a file is to the options, such as "genotypes 1.bim", whatever it is called."""
    path: str = file["path"]
    stems = {role: SET_ENDING.sub("", given) for role, given in named.items()}
    found = {
        role + path.removeprefix(stem)
        for role, stem in stems.items()
        if path == stem or path.startswith(stem + ".")
    }
    return found or {Path(path).name}


class KnownInputs:
    """`then` and `now` are the files that the plan's options name, and those of this run."""

    def __init__(
        self, known: Sequence[Described], then: Mapping[str, str], now: Mapping[str, str]
    ) -> None:
        self._known = known
        self._then = then
        self._now = now

    def _counterparts(self, file: Described) -> list[Described]:
        own_roles = roles(file, self._now)
        in_role = [known for known in self._known if roles(known, self._then) & own_roles]
        return in_role or [known for known in self._known if content(known) == content(file)]

    def has(self, file: Described) -> bool:
        return bool(self._counterparts(file))

    def difference(self, file: Described) -> str | None:
        """How an opened file differs from the one that had its place, in words."""
        path = file["path"]
        for known in self._counterparts(file):
            if content(known) != content(file):
                is_same_path = known["path"] == path
                return f"{path} has changed" if is_same_path else f"{path} is not {known['path']}"
            # Version 1 kept no hashes of a large file's pieces, and relied on its date.
            if known.get("modified") not in (None, int(Path(path).stat().st_mtime)):
                return f"{path} has another date, by which this older folder knows it"
        return None

    def lacking(self, opened: Sequence[Described]) -> list[str]:
        """The files that the scan began with, and that this run has no counterpart of."""
        contents = {content(file) for file in opened}
        needed = [known for known in self._known if not known.get("late")]
        return [known["path"] for known in needed if content(known) not in contents]
