"""Prints a file that follows from the options' declarations. Usage: make_reference.py FILE"""

import inspect
import sys
from collections.abc import Iterator

from gencorr_cli.cli.app import COMMANDS
from gencorr_cli.messages import flag, in_flags
from gencorr_cli.options import declaration
from gencorr_cli.options.declaration import Option
from gencorr_cli.options.offered import OFFERED, PYTHON_COMMANDS, in_listed_order, python_keywords

API_HEADER = '''"""The Python API's keywords, for editors and type checkers. Made by `make docs`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

Path = str | os.PathLike[str]
Names = str | Sequence[str]
Ids = Path | Iterable[Path]'''


def keyword_types() -> Iterator[str]:
    yield API_HEADER
    for command in PYTHON_COMMANDS:
        yield f"\n\nclass {command.capitalize()}Options(TypedDict, total=False):"
        for name, option in python_keywords(command).items():
            annotation = option.kind.python_type
            if option.default is None and annotation != "Any":
                annotation += " | None"
            yield f"    {name}: {annotation}"


def option_table(options: dict[str, Option]) -> Iterator[str]:
    yield "\n| Option | What it does | Allowed |\n|---|---|---|"
    for name, option in options.items():
        negation = [flag(f"no_{name}")] if option.negatable else []
        flags = "" if option.positional else ", ".join([flag(name), *negation, *option.aliases])
        spelled = f"{flags} {option.metavar}".strip().replace("|", r"\|")
        yield f"| `{spelled}` | {in_flags(option.full_help)} | {option.kind.allowed} |"


def shared_options() -> dict[str, Option]:
    """Each option that has a panel, in the wording of the first command that takes it."""
    shared: dict[str, Option] = {}
    for options in OFFERED.values():
        for name, option in options.items():
            if option.panel:
                shared.setdefault(name, option)
    return shared


def in_panel(options: dict[str, Option], panel: str) -> dict[str, Option]:
    return {name: option for name, option in options.items() if option.panel == panel}


def command_section(command: str, shared: dict[str, Option]) -> Iterator[str]:
    about, _, example = (inspect.getdoc(COMMANDS[command]) or "").partition("Example: ")
    yield f"\n## gencorr {command}\n\n{about}    {example}"
    options = in_listed_order(OFFERED[command])
    own = {name: option for name, option in options.items() if shared.get(name) != option}
    yield from option_table(own)
    yield ""
    for panel in declaration.ORDER:
        taken = [f"`{flag(name)}`" for name in in_panel(options, panel) if name not in own]
        if taken:
            listing = "all" if len(taken) == len(in_panel(shared, panel)) else ", ".join(taken)
            yield f"- [{panel}](#{panel.lower().replace(' ', '-')}): {listing}"


def command_reference() -> Iterator[str]:
    shared = shared_options()
    yield "# Commands\n\n<!-- Made by `make docs`. -->"
    yield "\nThis page lists every command with an example, and then the options that they share."
    yield "`gencorr screen --help` prints the same for one command."
    for command in COMMANDS:
        yield from command_section(command, shared)
    yield "\n## Options"
    for panel in declaration.ORDER:
        yield f"\n### {panel}"
        yield from option_table(in_panel(shared, panel))


FILES = {"docs/commands.md": command_reference, "gencorr_cli/api_options.py": keyword_types}

if __name__ == "__main__":
    print("\n".join(FILES[sys.argv[1]]()))
