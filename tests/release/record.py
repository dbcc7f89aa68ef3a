"""Puts what the installed gencorr offers and writes on record. Run it once, at a release:

python tests/release/record.py COMMIT
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shutil
import subprocess
import sys
import tempfile
import typing
from operator import attrgetter
from pathlib import Path

import polars as pl
from cases import COMMAND_LINES, PYTHON_CALLS

import gencorr_cli

FOLDER = Path(__file__).parent
COMMANDS = (
    *("screen", "interact", "fit", "run", "merge", "report"),
    *("convert", "kinship", "simulate", "study"),
)
# These depend on the machine or the moment, or are prose. Only their presence is on record.
UNSTABLE_KEYS = {
    "command_line",
    "versions",
    "kernel",
    "timings_seconds",
    "peak_memory_bytes",
    "warnings",
    "notices",
    "threads",
    "memory",
    "seconds",
    "memory_bytes",
}
PRESENT = "<present>"


def gencorr(line, **variables):
    command = [sys.executable, "-m", "gencorr_cli", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _stable(value):
    if isinstance(value, dict):
        return {
            _stable(key): PRESENT if key in UNSTABLE_KEYS else _stable(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_stable(item) for item in value]
    return value.replace(str(Path.cwd()), "<folder>") if isinstance(value, str) else value


def _table(frame):
    return {"columns": frame.columns, "values": frame.to_dict(as_series=False)}


def _text_table(text, separator):
    source = io.StringIO(text)
    return _table(
        pl.read_csv(source, separator=separator, null_values="NA", infer_schema_length=None)
    )


def _contents(path):
    if path.suffix == ".json":
        summary = json.loads(path.read_text())
        # A table that an earlier line wrote may gain columns, and so another fingerprint.
        summary["inputs"] = [
            each
            for each in summary["inputs"]
            if (FOLDER / "inputs" / Path(each["path"]).name).exists()
        ]
        return _stable(summary)
    if path.suffix == ".parquet":
        return _table(pl.read_parquet(path))
    if path.suffix in (".tsv", ".csv"):
        return _text_table(path.read_text(), "," if path.suffix == ".csv" else "\t")
    return PRESENT if path.suffix == ".html" else path.read_bytes().hex()


def outcome(name, run_line=gencorr):
    """Runs a case in the current folder. `run_line` returns a command's standard output."""
    shutil.copytree(FOLDER / "inputs", ".", dirs_exist_ok=True)
    if name in PYTHON_CALLS:
        result = PYTHON_CALLS[name]()
        tables = {key: _table(table) for key, table in result.tables.items()}
        return {"table": _table(result.table), "summary": _stable(result.summary), **tables}
    inputs = set(Path().iterdir())
    printed = "".join(run_line(line) for line in COMMAND_LINES[name])
    written = [path for path in sorted(Path().rglob("*")) if path.is_file() and path not in inputs]
    found = {str(path): _contents(path) for path in written if path.parts[0] != "work"}
    return found | ({"standard output": _text_table(printed, "\t")} if printed else {})


def _flags(command):
    shown = gencorr(f"{command} --help", env={"COLUMNS": "400", "NO_COLOR": "1", **_import_path()})
    declared = re.findall(r"^\W\s+\*?\s*((?:-[-\w]+[, ]+)+)", shown, re.MULTILINE)
    return sorted(re.findall(r"-[-\w]+", " ".join(declared)))


def _import_path():
    return {"PYTHONPATH": str(Path(gencorr_cli.__file__).parents[1])}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    (options,) = typing.get_args(typing.get_type_hints(function)["options"])
    named = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
    return {"parameters": named, "keywords": sorted(options.__optional_keys__)}


def surface():
    """The flags and the Python names on offer."""
    functions = ("screen", "interact", "fit", "run")
    return {
        "flags": {command: _flags(command) for command in COMMANDS},
        "names": sorted(dir(gencorr_cli)),
        "functions": {name: _signature(getattr(gencorr_cli, name)) for name in functions},
        "result_fields": [field.name for field in dataclasses.fields(gencorr_cli.Result)],
        "other_signatures": {
            name: list(inspect.signature(attrgetter(name)(gencorr_cli)).parameters)
            for name in ("report", "Result.save", "Result.to_pandas", "InputError.__init__")
        },
    }


def _save(path, record):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(commit):
    records = FOLDER.resolve() / commit
    records.mkdir()
    _save(records / "surface.json", surface())
    for name in [*COMMAND_LINES, *PYTHON_CALLS]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            _save(records / f"{name}.json", outcome(name))


if __name__ == "__main__":
    main(sys.argv[1])
