"""The subcommands, and the quick way to run one.

Loading typer takes longer than many a scan, so an ordinary command line is read here. Anything
else, from --help to a mistake, goes to typer, which reads ordinary lines in the same way.
"""

import re
from typing import Any

from gencorr_cli.cli import fitting, scans, simulating, tools
from gencorr_cli.cli.options import Command, flags_of
from gencorr_cli.errors import InputError

COMMANDS = {
    command.name: command
    for command in (
        *(scans.screen, scans.interact, fitting.fit, fitting.run, scans.merge),
        *(tools.report, tools.convert, simulating.simulate, simulating.study),
    )
}
FROM_PLINK = {
    **dict.fromkeys(
        ("--bfile", "--pfile", "--vcf", "--bcf", "--bgen"),
        "Give the file or prefix without a flag.",
    ),
    "--pheno-name": "Use --traits A,B.",
    "--covar-name": "Use --covariates A,B.",
    "--pca": "Use --pcs K.",
    "--parallel": "Use --shard K/N with --work-dir.",
    "--hwe": "Filter with PLINK first, and give the list to --extract.",
}
PLAIN_FORMS = {int: r"[0-9]{1,18}", float: r"[0-9]{1,18}(\.[0-9]+)?"}


def read_plainly(command: Command, arguments: list[str]) -> dict[str, Any] | None:
    """The value of each of the command's options, or None if the line is not ordinary."""
    options = command.options
    flagged = {x: name for name in options if not options[name].argument for x in flags_of(name)}
    positional = next(name for name in options if options[name].argument)
    given: dict[str, Any] = {x: False if options[x].kind is bool else None for x in options}
    words = iter(arguments)
    for word in words:
        name = flagged.get(word) if word.startswith("-") else positional
        if name is None:
            return None
        kind = options[name].kind
        value = word if name == positional or kind is bool else next(words, None)
        if value is None or not re.fullmatch(PLAIN_FORMS.get(kind, ".*"), value):
            return None
        if kind == list[str]:
            given[name] = [*(given[name] or ()), value]
        elif given[name] is None or kind is bool:
            given[name] = kind(value)
        else:
            return None
    return None if any(options[x].required and given[x] is None for x in options) else given


def _spread_features(arguments: list[str]) -> list[str]:
    """Lets --features take several files after one flag, as PLINK's flags do."""
    spread: list[str] = []
    for word in arguments:
        follows_a_file = spread[-2:-1] == ["--features"] and not word.startswith("-")
        spread += ["--features", word] if follows_a_file else [word]
    return spread


def run_command(arguments: list[str]) -> None:
    arguments = arguments[1:] if arguments[1:] == ["--version"] else _spread_features(arguments)
    command = COMMANDS.get(arguments[0]) if arguments else None
    if command and (given := read_plainly(command, arguments[1:])):
        command.run(**given)
    elif foreign := [word for word in arguments if word in FROM_PLINK]:
        raise InputError(f"{foreign[0]} is PLINK's option, not gencorr's.", FROM_PLINK[foreign[0]])
    else:
        from gencorr_cli.cli.app import build_app

        build_app([command] if command else COMMANDS.values())(arguments, prog_name="gencorr")
