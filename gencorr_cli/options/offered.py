"""Which options each command takes, on the command line and as Python's keywords."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from gencorr_cli.errors import GenCorrError
from gencorr_cli.messages import flag, mention, spelled_out
from gencorr_cli.options import declaration, kinds
from gencorr_cli.options.analysis import (
    ClumpOptions,
    CutoffOptions,
    DominanceOptions,
    GuardOptions,
    IterationOptions,
    RandomOptions,
    RankingOptions,
    TraitOptions,
    TupleOptions,
)
from gencorr_cli.options.data import AdjustmentOptions, FilterOptions, InputOptions, ReadOptions
from gencorr_cli.options.declaration import Option, declared
from gencorr_cli.options.kinds import FilePath, Several
from gencorr_cli.options.running import JobOptions, MachineOptions, OutputOptions
from gencorr_cli.options.settings import OPTIONS
from gencorr_cli.options.simulation import GwasOptions, SimulateOptions, StudyOptions

Options = dict[str, Option]
_OUTPUTS = declared(OutputOptions)
_SHARED = OPTIONS | _OUTPUTS


def _named(*names: str) -> Options:
    return {name: _SHARED[name] for name in names}


def _reworded(name: str, help: str, **changes: Any) -> Options:
    """An option that means something narrower in one command. Its checks stay the same."""
    return {name: replace(_SHARED[name], help=help, **changes)}


_COHORT = declared(InputOptions, AdjustmentOptions, FilterOptions, ReadOptions)
_MACHINE = declared(MachineOptions) | _named("quiet")
_ANALYSIS = _COHORT | _MACHINE | declared(RandomOptions)
_TABLE = _named("output", "summary", "pcs_out")
_KINSHIP = _named(
    "kinship", "kinship_genotypes", "kinship_variants", "genetic_covariance", "kinship_solver"
)
_TRAITS = declared(TraitOptions) | _named(
    "effects",
    "match_errors",
    "recommended",
    "condition",
    "independent",
    "check",
    "fill_calls",
    "cross",
)
_SCAN = (
    _ANALYSIS
    | _KINSHIP
    | _TRAITS
    | _TABLE
    | declared(RankingOptions, DominanceOptions, CutoffOptions, ClumpOptions, JobOptions)
    | _named("step_cm")
)
_FOLDER = _reworded("output", "Write the results into this folder.", metavar="DIR", required=True)
_PREFIX = _reworded(
    "output", "Start the names of the new files with PREFIX.", metavar="PREFIX", required=True
)
_FIT = _ANALYSIS | _FOLDER | _named("folds", "raw_traits", "summary")
_WORK_FOLDER = Option(
    FilePath(),
    "WORK_DIR",
    f"Give the folder that the shards had as {mention('work_dir')}.",
    required=True,
    positional=True,
)
_MOVED = {
    "inputs": Option(
        Several(),
        "PATH",
        "Look in this folder, or at this file, for inputs that have moved since the shards ran. "
        "It may be given several times.",
        panel=declaration.CLUSTERS,
    )
}
_RESULTS = Option(
    Several(),
    "RESULT...",
    "Give tables that were written with -o, or folders from fit or run.",
    required=True,
    positional=True,
)

OFFERED: dict[str, Options] = {
    "screen": _SCAN
    | declared(IterationOptions)
    | _named("loco", "leave_linked_out", "ssf", "intervals")
    | _reworded(
        "condition",
        "Adjust for the additive effects of the variants listed in FILE.",
        metavar="FILE",
    ),
    "interact": _SCAN | declared(TupleOptions, GuardOptions),
    "fit": _FIT
    | _named("features")
    | _reworded(
        "missing_traits",
        "Choose drop to leave out the samples that lack a trait, or impute to fill their gaps.",
    )
    | _reworded("top", "Fit only the first N rows of each table.", panel=declaration.FITTING),
    "run": _FIT
    | _KINSHIP
    | _TRAITS
    | declared(GuardOptions, ClumpOptions)
    | _reworded(
        "independent",
        "Keep one pair for each independent signal, and by default at most 50 of them.",
    )
    | _reworded("method", "Rank by the paper's score (gencorr), the joint test (joint) or omnibus.")
    | _reworded("top", "Fit the best N variants and N pairs. Default: 2n / ln n for n samples.")
    | _named("leave_linked_out", "norm", "splits", "holdout", "work_dir", "scheduler", "plots"),
    "merge": {"folder": _WORK_FOLDER} | _MOVED | _MACHINE | _TABLE | _named("ssf"),
    "report": {"results": _RESULTS}
    | _reworded("output", "Write the report to this file.", metavar="FILE.html", required=True)
    | _named("plots", "quiet"),
    "convert": _named("genotypes")
    | _PREFIX
    | _reworded("traits", "Leave these columns of a table out.", panel=declaration.FILTERS)
    | declared(FilterOptions, ReadOptions)
    | _MACHINE,
    "kinship": _named("genotypes")
    | _reworded(
        "output",
        "Write a labelled square table to this file, or GCTA's files if it ends in .grm.bin.",
        metavar="FILE",
        required=True,
    )
    | _reworded("kinship_variants", "Make the kinship only from the variants listed in FILE.")
    | declared(FilterOptions, ReadOptions)
    | _reworded("traits", "Leave these columns of a table out.", panel=declaration.FILTERS)
    | _reworded("maf", "Drop variants whose minor allele frequency is below X. Default: 0.01.")
    | _MACHINE,
    "simulate": declared(SimulateOptions, GwasOptions) | _PREFIX | _named("seed", "quiet"),
    "study": declared(StudyOptions)
    | _named("rank_normalize", "seed", "threads", "kernel", "output", "summary", "quiet"),
}
PYTHON_COMMANDS = ("screen", "interact", "fit", "run")
# The Python functions have these as parameters of their own.
_PARAMETERS = ("genotypes", "traits", "features")


def in_listed_order(options: Options) -> Options:
    """Panel by panel, as --help and the manual show them."""
    places = {panel: place for place, panel in enumerate((None, *declaration.ORDER))}
    return dict(sorted(options.items(), key=lambda item: places[item[1].panel]))


def python_keywords(command: str) -> Options:
    return {
        name: declaration
        for name, declaration in in_listed_order(OFFERED[command]).items()
        if name not in _PARAMETERS and name not in _OUTPUTS
    }


_DECLARED = {
    name: option for command in PYTHON_COMMANDS for name, option in python_keywords(command).items()
} | {name: OFFERED["fit"][name] for name in ("traits", "features")}
_WITHOUT_KEYWORD = {"pcs_out": '`tables["pcs"]`'}
_PLACEHOLDERS = ("FILE", "DIR")


def _keyword(name: str, value: str | None) -> str:
    if name not in _DECLARED:
        return _WITHOUT_KEYWORD.get(name) or flag(name, value)
    kind = _DECLARED[name].kind
    if isinstance(kind, kinds.Switch):
        return f"{name}=True"
    if value is None:
        return f"`{name}`"
    if isinstance(kind, kinds.Whole | kinds.Number) or value in _PLACEHOLDERS:
        return f"{name}={value}"
    without_shell_quotes = value.strip("'")
    return f'{name}="{without_shell_quotes}"'


def in_keywords(message: str) -> str:
    """Such as `kinship="auto"` where the command line says --kinship auto."""
    return spelled_out(message, _keyword)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Also makes a failed read or write one of gencorr's own errors."""
    try:
        yield
    except GenCorrError as error:
        error.problem, error.remedy = error.args = tuple(map(in_keywords, error.args))
        raise
    except OSError as error:
        raise GenCorrError(f"A file could not be written or read: {error}") from error
