"""The commands as a Typer application: parsing, help, usage errors and shell completion."""

import inspect
from collections.abc import Callable, Iterable
from copy import copy
from types import GenericAlias
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gencorr_cli.cli import handlers
from gencorr_cli.errors import InputError
from gencorr_cli.messages import flag, in_flags, mention
from gencorr_cli.options.declaration import Option
from gencorr_cli.options.offered import OFFERED, in_listed_order
from gencorr_cli.version import VERSION

# Each takes the options that OFFERED lists under its name. One that was not given is None.
COMMANDS: dict[str, Callable[..., None]] = {
    "screen": handlers.screen,
    "interact": handlers.interact,
    "fit": handlers.fit,
    "run": handlers.run,
    "merge": handlers.merge,
    "report": handlers.report,
    "convert": handlers.convert,
    "kinship": handlers.kinship,
    "simulate": handlers.simulate,
    "study": handlers.study,
}
FROM_PLINK = {
    **dict.fromkeys(
        ("--bfile", "--pfile", "--vcf", "--bcf", "--bgen"),
        "Give the file or prefix without a flag.",
    ),
    "--pheno-name": "Use --traits A,B.",
    "--covar-name": "Use --covariates A,B.",
    **dict.fromkeys(("--grm", "--mlma", "--lmm"), "Use --kinship auto or --kinship FILE."),
    **dict.fromkeys(("--make-rel", "--make-grm-bin"), "Use gencorr kinship."),
    **dict.fromkeys(("--logistic", "--1"), "Use --binary auto, or name the traits."),
    "--pfilter": "Use --cutoff p:X.",
    "--condition-list": "Use --condition FILE.",
    "--pca": "Use --pcs K.",
    "--parallel": "Use --shard K/N with --work-dir.",
    "--hwe": "Filter with PLINK first, and give the list to --extract.",
}


def _hide_python_types(parameters: Iterable[Any]) -> None:
    """Typer prints a type such as <str> beside an argument, and has no setting against it."""
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            parameter.type = copy(parameter.type)  # the options share the original
            parameter.type.get_metavar = lambda *_, **__: ""


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)
        _hide_python_types(parameters)
        return parameters

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_opposite_switches(self.params, args)
        try:
            return super().parse_args(ctx, _repeat_features_flag(args))
        except Exception as error:
            unknown = getattr(error, "option_name", None)
            if unknown not in FROM_PLINK:
                raise
            problem = f"{unknown} is PLINK's option, not gencorr's."
            raise InputError(problem, FROM_PLINK[unknown]) from error


def _refuse_opposite_switches(parameters: Iterable[Any], arguments: list[str]) -> None:
    for parameter in parameters:
        forms = parameter.opts, parameter.secondary_opts
        if all(any(word in arguments for word in form) for form in forms):
            raise InputError(
                f"{mention(parameter.name)} is given more than once, and once as "
                f"{parameter.secondary_opts[0]}.",
                "Give only one of the two.",
            )


def _repeat_features_flag(arguments: list[str]) -> list[str]:
    """Lets --features take several files after one flag, as PLINK's flags do."""
    repeated: list[str] = []
    for word in arguments:
        follows_a_file = repeated[-2:-1] == ["--features"] and not word.startswith("-")
        repeated += ["--features", word] if follows_a_file else [word]
    return repeated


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


def _takes_one_value(option: Option) -> bool:
    """Each time that its flag is given. Typer would keep only the last."""
    return not option.positional and option.kind.typer_type in (str, int, float)


def _as_one(name: str, option: Option, given: Any) -> Any:
    if not _takes_one_value(option):
        return given
    values = list(dict.fromkeys(given or [None]))
    return values[0] if len(values) == 1 else option.kind.joined(name, values)


def _parameter(name: str, option: Option) -> inspect.Parameter:
    shown: dict[str, Any] = {"help": in_flags(option.full_help), "show_default": False}
    if option.positional:
        # Typer adds its own dots to a list of arguments.
        declared = typer.Argument(metavar=option.metavar.removesuffix("..."), **shown)
    else:
        negation = f"/{flag(f'no_{name}')}" if option.negatable else ""
        flags = (flag(name) + negation, *option.aliases)
        metavar = option.metavar or None
        declared = typer.Option(*flags, metavar=metavar, rich_help_panel=option.panel, **shown)
    not_given = False if option.kind.typer_type is bool and not option.negatable else None
    parsed_as = option.kind.typer_type
    if _takes_one_value(option):
        parsed_as = GenericAlias(list, parsed_as)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.required else not_given,
        annotation=Annotated[parsed_as, declared],
    )


def _with_signature(command: Callable[..., None], options: dict[str, Option]) -> Any:
    """Typer learns a command's options from its function's signature."""

    def run(**given: Any) -> None:
        command(**{name: _as_one(name, options[name], value) for name, value in given.items()})

    parameters = [_parameter(name, option) for name, option in in_listed_order(options).items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top_level)
    for name in names:
        command = COMMANDS[name]
        add = app.command(name, cls=_Command, help=inspect.getdoc(command), no_args_is_help=True)
        add(_with_signature(command, OFFERED[name]))
    return app


def run_command(arguments: list[str]) -> None:
    """Returns if the command succeeds. A usage error ends in SystemExit."""
    if arguments[1:] == ["--version"]:
        arguments = ["--version"]
    # Building only the command that is asked for keeps the start quick.
    names = [word for word in arguments[:1] if word in COMMANDS] or COMMANDS
    try:
        build_app(names)(arguments, prog_name="gencorr")
    except SystemExit as stop:
        if stop.code:
            raise
