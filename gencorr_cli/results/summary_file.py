"""Writes and reads the summary of a run as JSON. It imports no numeric library."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from gencorr_cli.errors import InputError
from gencorr_cli.notices import Notice
from gencorr_cli.summary import NoticeEntries, NoticeRecord, Summary

FORMAT_VERSION = 1
REPORTED_DIGITS = 4


def plain(value: Any) -> Any:
    """`value` in JSON's types, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list) and {*map(type, value)} <= {int, str}:
        return value
    if isinstance(value, list) and {*map(type, value)} == {float} and math.isfinite(sum(value)):
        return value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def rounded(values: Any) -> Any:
    """A number or a list of them, to the digits that a report can use."""
    if getattr(values, "ndim", 0):
        return [rounded(value) for value in values]
    return float(f"{values:.{REPORTED_DIGITS}g}")


def notice_entries(notices: Sequence[Notice], wording: Callable[[str], str]) -> NoticeEntries:
    """`wording` spells out the options that the messages mention."""
    records = [
        NoticeRecord(
            code=notice.code.label,
            severity=notice.code.severity.value,
            message=wording(notice.message),
        )
        for notice in notices
    ]
    return {"warnings": [record["message"] for record in records], "notices": records}


def input_paths(summary: Summary) -> list[Path]:
    return [Path(each["path"]) for each in summary["inputs"]]


def _indented(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        items = [
            f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in value.items()
        ]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _indented(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def summary_text(summary: Summary) -> str:
    """Indented, but with each list of numbers on one line."""
    return _indented(summary, "") + "\n"


def read_summary(path: Path) -> Summary:
    try:
        summary: Summary = json.loads(path.read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {str(error.strerror).lower()}.",
            "A result needs the summary that -o wrote beside it.",
        ) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a summary that gencorr wrote.", "Run the analysis again with -o."
        ) from error
    if newer:
        raise InputError(f"{path} was written by a later gencorr.", "Upgrade gencorr to read it.")
    return summary
