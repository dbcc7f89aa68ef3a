"""Finds where the inputs of a work folder's plan are now."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.execution.known_inputs import Described
from gencorr_cli.execution.saved_plan import SavedPlan
from gencorr_cli.files.inputs import fingerprint

PREFIX_ENDINGS = ("", ".bed", ".pgen", ".bgen")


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


def _holds(path: Path, known: Described) -> bool:
    try:
        is_same_size = path.is_file() and path.stat().st_size == known["size"]
        return bool(is_same_size and fingerprint(path) == known["fingerprint"])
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
            "Say where it is now with --inputs, which takes a folder or a file.",
        )
    return given if found == old else str(found)
