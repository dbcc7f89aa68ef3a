"""The commands as a typer application: help, usage errors and shell completion."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from gencorr_cli.cli.options import Command, Option, flags_of
from gencorr_cli.version import VERSION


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


def _parameter(name: str, option: Option) -> inspect.Parameter:
    # Typer adds its own dots to a list of arguments, and shows a type for a missing name.
    metavar = (option.metavar or " ").removesuffix("..." * option.argument)
    shown: dict[str, Any] = {"metavar": metavar, "help": option.help, "show_default": False}
    if option.argument:
        declared = typer.Argument(**shown)
    else:
        declared = typer.Option(*flags_of(name), rich_help_panel=option.panel, **shown)
    optional = False if option.kind is bool else None
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.required else optional,
        annotation=Annotated[option.kind, declared],
    )


def _with_signature(command: Command) -> Callable[..., None]:
    def run(**given: Any) -> None:
        command.run(**given)

    parameters = [_parameter(name, option) for name, option in command.options.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def build_app(commands: Iterable[Command]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top_level)
    for command in commands:
        app.command(command.name, help=command.help, no_args_is_help=True)(_with_signature(command))
    return app
