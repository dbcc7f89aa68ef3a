"""`merge`: reopens the scan that a work folder holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.execution.saved_plan import SavedPlan, moved_along, present_path, read_plan
from gencorr_cli.messages import mention
from gencorr_cli.options.settings import Settings, with_files
from gencorr_cli.summary import StoredOptions


def _present_options(plan: SavedPlan, folder: Path, places: Sequence[Path]) -> StoredOptions:
    """The plan's options, with the paths that their files now have."""
    for place in places:
        if not place.exists():
            raise InputError(
                f"{mention('inputs', place)} does not exist.", "Give a folder or a file."
            )
    options = with_files(plan["options"], lambda _, path: present_path(path, plan, folder, places))
    outputs = plan.get("for_the_merge", {})
    if options != plan["options"]:  # the project has moved, and what it writes moves with it
        outputs = with_files(outputs, lambda _, path: str(moved_along(path, plan, folder)))
    return options | dict(outputs)


def planned_scan(
    folder: str, inputs: Sequence[str] | None = None, **runtime: Any
) -> tuple[str, Settings]:
    """The command and settings with which the shards were run."""
    plan = read_plan(Path(folder))
    if plan is None:
        raise InputError(
            f"{folder} is not a work folder, or no shard has started: it has no plan.json.",
            f"Give the folder that the shards had as {mention('work_dir')}.",
        )
    if plan["command"] not in ("screen", "interact"):
        raise InputError(
            f"{folder} belongs to gencorr {plan['command']}, which is not sharded.",
            "Run that command again to finish it.",
        )
    if runtime.get("ssf") and plan["command"] != "screen":
        raise InputError(
            f"{folder} holds tuples, and {mention('ssf')} is for variants.", "Leave it out."
        )
    stored = _present_options(plan, Path(folder), [Path(place) for place in inputs or ()])
    return plan["command"], Settings.from_stored(stored, **runtime, work_dir=folder)
