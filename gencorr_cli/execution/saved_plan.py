"""A work folder's plan.json, and how the inputs that it names are known again, even if moved."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

from gencorr_cli.errors import InputError
from gencorr_cli.files import WHOLE_HASH_BYTES, Staging, create_once, fingerprint
from gencorr_cli.messages import mention
from gencorr_cli.summary import InputRecord, StoredOptions

FORMAT_VERSION = 2
PLAN = "plan.json"

# The endings by which any one file of a set may stand for all.
SET_ENDING = re.compile(r"\.(bed|bim|fam|pgen|pvar|psam|bgen|bin|012(\.indv|\.pos)?)(\.zst)?$")


PREFIX_ENDINGS = ("", ".bed", ".pgen", ".bgen")


class PlannedInput(InputRecord):
    late: NotRequired[bool]  # it was first opened after the scan began
    modified: NotRequired[int]  # only in version 1


class SavedPlan(TypedDict):
    format_version: int
    gencorr: str  # the version that wrote it
    command: str
    folder: NotRequired[str]  # where the work folder was; not in version 1
    options: StoredOptions
    for_the_merge: NotRequired[StoredOptions]
    inputs: list[PlannedInput]


def read_plan(folder: Path) -> SavedPlan | None:
    path = folder / PLAN
    if not path.exists():
        return None
    try:
        plan: SavedPlan = json.loads(path.read_text())
        newer = plan["format_version"] > FORMAT_VERSION
        whole = newer or {"command", "options", "inputs"} <= plan.keys()
    except (ValueError, KeyError, TypeError):
        newer = whole = False
    if newer:
        raise InputError(f"{path} was written by a later gencorr.", "Upgrade gencorr to use it.")
    if not whole:
        raise InputError(
            f"{path} is not a plan that gencorr wrote.", f"Use a new {mention('work_dir')}."
        )
    return plan


def _text(plan: SavedPlan) -> str:
    return json.dumps(plan, indent=2) + "\n"


def claim(folder: Path, plan: SavedPlan) -> None:
    """Of runs that start together, the first to get here has its plan written."""
    create_once(folder / PLAN, _text(plan))


def rewrite(folder: Path, plan: SavedPlan) -> None:
    with Staging(durable=True) as staging:
        staging.write_text(folder / PLAN, _text(plan))


def content(file: InputRecord) -> tuple[int, str]:
    """For a large file this rests on a sample, and contents.py checks the rest."""
    return file["size"], file["fingerprint"]


def is_large(file: InputRecord) -> bool:
    return file["size"] > WHOLE_HASH_BYTES


def _roles(file: InputRecord, named: Mapping[str, str]) -> set[str]:
    """What a file is to the options, such as "genotypes 1.bim", whatever it is called."""
    path = file["path"]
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
        self, known: Sequence[PlannedInput], then: Mapping[str, str], now: Mapping[str, str]
    ) -> None:
        self._known = known
        self._then = then
        self._now = now

    def _counterparts(self, file: InputRecord) -> list[PlannedInput]:
        own_roles = _roles(file, self._now)
        in_role = [known for known in self._known if _roles(known, self._then) & own_roles]
        return in_role or [known for known in self._known if content(known) == content(file)]

    def has(self, file: InputRecord) -> bool:
        return bool(self._counterparts(file))

    def difference(self, file: InputRecord) -> str | None:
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

    def lacking(self, opened: Sequence[InputRecord]) -> list[str]:
        """The files that the scan began with, and that this run has no counterpart of."""
        contents = {content(file) for file in opened}
        needed = [known for known in self._known if not known.get("late")]
        return [known["path"] for known in needed if content(known) not in contents]


def moved_along(path: str, plan: SavedPlan, folder: Path) -> Path:
    """Where a file is if it has kept its place beside the work folder."""
    if "folder" not in plan:  # version 1, whose inputs are sought beside the folder
        return Path(os.path.abspath(folder)).parent / Path(path).name
    return Path(os.path.abspath(folder / os.path.relpath(path, plan["folder"])))


def _within(place: Path, old: Path) -> Iterator[Path]:
    """Under the old name and as much of the old path as fits, and then under any name."""
    if not place.is_dir():
        yield place
        return
    for start in range(1, len(old.parts)):
        yield place.joinpath(*old.parts[start:])
    yield from sorted(place.iterdir())


def _holds(path: Path, known: InputRecord) -> bool:
    try:
        is_same_size = path.is_file() and path.stat().st_size == known["size"]
        return is_same_size and fingerprint(path) == known["fingerprint"]
    except OSError:
        return False


def present_path(given: str, plan: SavedPlan, folder: Path, places: Sequence[Path]) -> str:
    """Of the file that an option named. `places` are files and folders to try first."""
    by_path = {known["path"]: known for known in plan["inputs"]}
    known = next((by_path[given + x] for x in PREFIX_ENDINGS if given + x in by_path), None)
    if known is None:
        return given
    old = Path(known["path"])
    likely = [moved_along(known["path"], plan, folder), old]
    candidates = [*(path for place in places for path in _within(place, old)), *likely]
    # One that has changed is passed on too, so that the work folder can say so.
    named_alike = [path for path in candidates if path.name == old.name]
    found = next((path for path in candidates if _holds(path, known)), None)
    found = found or next((path for path in named_alike if os.path.isfile(path)), None)
    if found is None:
        raise InputError(
            f"{old}, which the shards read, is gone or cannot be reached.",
            f"Say where it is now with {mention('inputs')}, which takes a folder or a file.",
        )
    return given if found == old else str(found)
