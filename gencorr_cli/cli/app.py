"""The `gencorr` command and its subcommands."""

from typing import Annotated

import typer

from gencorr_cli.cli import fitting, scans, simulating, tools
from gencorr_cli.version import VERSION

COMMANDS = (
    scans.screen,
    scans.interact,
    fitting.fit,
    fitting.run,
    scans.merge,
    tools.report,
    tools.convert,
    simulating.simulate,
    simulating.study,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gencorr {VERSION}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Screen variants and their interactions against several traits at once."""


def build_app(only: str | None = None) -> typer.Typer:
    """Declaring a command takes time, so a run declares just the one that it names."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top_level)
    for command in [each for each in COMMANDS if each.__name__ == only] or COMMANDS:
        app.command(no_args_is_help=True)(command)
    return app


def _spread_features(arguments: list[str]) -> list[str]:
    """Lets --features take several files after one flag, as PLINK's flags do."""
    spread: list[str] = []
    for word in arguments:
        follows_a_file = spread[-2:-1] == ["--features"] and not word.startswith("-")
        spread += ["--features", word] if follows_a_file else [word]
    return spread


def run_app(arguments: list[str]) -> None:
    if arguments[1:] == ["--version"]:
        arguments = arguments[1:]
    build_app(next(iter(arguments), None))(_spread_features(arguments), prog_name="gencorr")
