"""A work folder's plan.json: the command, the options and the inputs of its scan."""

import json
from pathlib import Path
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.files.outputs import Staging, create_once

FORMAT_VERSION = 2
PLAN = "plan.json"

SavedPlan = dict[str, Any]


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
        raise InputError(f"{path} is not a plan that gencorr wrote.", "Use a new --work-dir.")
    return plan


def _text(plan: SavedPlan) -> str:
    return json.dumps(plan, indent=2) + "\n"


def claim(folder: Path, plan: SavedPlan) -> None:
    """Of runs that start together, the first to get here has its plan written."""
    create_once(folder / PLAN, _text(plan))


def rewrite(folder: Path, plan: SavedPlan) -> None:
    with Staging(durable=True) as staging:
        staging.write_text(folder / PLAN, _text(plan))
