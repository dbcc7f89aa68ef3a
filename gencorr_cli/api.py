"""The Python API: the code that the commands call, without printing or writing results."""

import inspect
import os
import re
import textwrap
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, Unpack

from gencorr_cli.api_options import FitOptions, InteractOptions, RunOptions, ScreenOptions
from gencorr_cli.commands.fit import fit as fit_command
from gencorr_cli.commands.interact import interact as interact_command
from gencorr_cli.commands.run import run as run_command
from gencorr_cli.commands.screen import screen as screen_command
from gencorr_cli.errors import GenCorrWarning, InputError
from gencorr_cli.execution.work_folder import as_begun
from gencorr_cli.files import Staging, check_file, check_folder, require_apart
from gencorr_cli.messages import nearest
from gencorr_cli.options.offered import errors_in_keywords, in_keywords, python_keywords
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.services import Services, open_services
from gencorr_cli.results.result import Result, typed_summary
from gencorr_cli.results.summary_file import input_paths, notice_entries

__all__ = ["Result", "fit", "interact", "report", "run", "screen"]

CALLER_LEVEL = 3  # of the stack, from `_call` up to the user's own line
VARIANT_LISTS = ("extract", "exclude", "with_", "condition", "kinship_variants")
HELP_WIDTH = 88

Function = TypeVar("Function", bound=Callable[..., Result])


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple) or getattr(item, "ndim", 0) == 1


def _several(given: Any) -> list[Any]:
    """A list is several inputs, unless it is the rows of one matrix."""
    if not isinstance(given, list | tuple):
        return [given]
    is_matrix = bool(given) and all(map(_is_row, given))
    return [given] if is_matrix else list(given)


def _names_columns(traits: Any, genotypes: list[Any]) -> bool:
    """Whether `traits` is column names rather than a table or its path."""
    if isinstance(traits, list | tuple):
        return all(isinstance(name, str) for name in traits)
    if not isinstance(traits, str) or os.path.exists(traits):
        return False
    is_range = ".." in traits.replace("../", "")
    return "," in traits or is_range or traits in getattr(genotypes[0], "columns", ())


def _best_features(result: Result) -> list[str]:
    """The variants of a fit's best model."""
    best = result.tables["coefficients"].filter(ALPHA=result.summary["fit"]["best"]["alpha"])
    products = best.filter(KIND="interaction")["FEATURE"]
    members = [member for product in products for member in product.split("*")]
    return [*best.filter(KIND="marginal")["FEATURE"], *members]


def _variant_ids(given: Any) -> Any:
    """The IDs in a result, in its table or in a list of those. Anything else stays as it is."""
    if isinstance(given, Result):
        return _best_features(given) if "fit" in given.summary else _variant_ids(given.table)
    if columns := [x for x in getattr(given, "columns", ()) if re.fullmatch(r"ID(_\d)?", str(x))]:
        return [name for column in columns for name in given[column]]
    if isinstance(given, list | tuple):
        parts = map(_variant_ids, given)
        return [name for part in parts for name in (part if isinstance(part, list) else [part])]
    return given


def _feature_tables(given: Any) -> list[Any]:
    """A result of `run` stands for both of its scans."""
    tables = []
    for each in _several(given):
        is_run = isinstance(each, Result) and each.summary["command"] == "run"
        tables += [each.tables["screen"], each.tables["interact"]] if is_run else [each]
    return tables


def _call(
    command: Callable[[Settings, Services], Result],
    genotypes: Any,
    traits: Any,
    options: Mapping[str, Any],
    **parameters: Any,
) -> Result:
    name = command.__name__
    keywords = python_keywords(name)
    for unknown in options.keys() - keywords.keys():
        raise InputError(f"{name} has no option {unknown}.", nearest(unknown, sorted(keywords)))
    given = {**options, **parameters, "genotypes": _several(genotypes)}
    given |= {key: _variant_ids(given[key]) for key in VARIANT_LISTS if key in given}
    if traits is not None:
        named = options.get("pheno") is not None or _names_columns(traits, given["genotypes"])
        given["traits" if named else "pheno"] = traits
    with errors_in_keywords():
        settings = as_begun(Settings.for_command(name, given))
        with open_services(name, settings) as services:
            result = command(settings, services)
    result.summary.update(notice_entries(services.log.notices, in_keywords))
    for notice in result.summary["warnings"]:
        warnings.warn(notice, GenCorrWarning, stacklevel=CALLER_LEVEL)
    return result


def _with_options(function: Function) -> Function:
    """Lists every keyword in the function's help."""
    entries = []
    for name, option in python_keywords(function.__name__).items():
        value = f"={option.metavar}" if option.metavar else "=True"
        about = textwrap.fill(in_keywords(option.full_help), HELP_WIDTH)
        entries.append(f"{name}{value}\n{textwrap.indent(about, '    ')}")
    title = "Options. A FILE may also be data in memory: a table, a list of IDs, or a result."
    function.__doc__ = "\n\n".join([inspect.getdoc(function) or "", title, "\n".join(entries)])
    return function


@_with_options
def screen(genotypes: Any, traits: Any = None, **options: Unpack[ScreenOptions]) -> Result:
    """Rank single features.

    `genotypes` is a path, a list of paths, an array or frame with samples in rows, or a
    pandas-plink array. `traits` is a path, an array or a frame; or a list of column names, which
    are looked up in `pheno=` or else in the genotypes' own table. The options are listed
    below. Bad input raises `InputError`. Each notice is a `GenCorrWarning`, and is
    also in `summary["warnings"]`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, (200, 50))
    >>> traits = rng.normal(size=(200, 3)) + calls[:, [6]]
    >>> screen(calls, traits, top=1).table["ID"].to_list()
    ['V7']
    """
    return _call(screen_command, genotypes, traits, options)


@_with_options
def interact(genotypes: Any, traits: Any = None, **options: Unpack[InteractOptions]) -> Result:
    """Rank pairs, or tuples of `order`. Inputs are as for `screen`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.5, (200, 50))
    >>> traits = rng.normal(size=(200, 3)) + (calls[:, [6]] - 1) * (calls[:, [20]] - 1)
    >>> interact(calls, traits, method="joint").table.select("ID_1", "ID_2").row(0)
    ('V7', 'V21')
    """
    return _call(interact_command, genotypes, traits, options)


@_with_options
def fit(
    genotypes: Any, traits: Any = None, *, features: Any, **options: Unpack[FitOptions]
) -> Result:
    """Fit the three elastic nets.

    `features` is one or more results of `screen` or `interact`, their tables, or their files.
    The result's `table` lists the models, and `tables` also has `counts` and `coefficients`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, (200, 50))
    >>> traits = rng.normal(size=(200, 3)) + calls[:, [6]]
    >>> models = fit(calls, traits, features=screen(calls, traits, top=10))
    >>> models.table["ALPHA"].to_list()
    [0.4, 0.8, 1.0]
    """
    return _call(fit_command, genotypes, traits, options, features=_feature_tables(features))


@_with_options
def run(genotypes: Any, traits: Any = None, **options: Unpack[RunOptions]) -> Result:
    """Iterate, take the best pairs and fit. As `fit`, with `screen` and `interact` in `tables`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, (200, 50))
    >>> traits = rng.normal(size=(200, 3)) + calls[:, [6]]
    >>> sorted(run(calls, traits, top=10, holdout=0.2).tables)
    ['coefficients', 'counts', 'holdout', 'interact', 'models', 'screen']
    """
    return _call(run_command, genotypes, traits, options)


def report(
    results: Any, path: str | os.PathLike[str], *, plots: str | os.PathLike[str] | None = None
) -> None:
    """Write the HTML report of one or more results, saved tables, or folders from a fit or a run.

    `plots` is a folder that also gets each figure, as PNG and PDF.
    """
    from gencorr_cli.results.report import Analysis, load_analysis, write_report

    page, folder = Path(path), None if plots is None else Path(plots)

    def analysis_of(given: Any) -> Analysis:
        if isinstance(given, str | os.PathLike):
            return load_analysis(Path(given), page)
        if not isinstance(given, Result) or not given.table.width:
            raise InputError(
                f"report cannot draw this {type(given).__name__}.",
                "Give the result of a whole scan, fit or run, or the path that it was saved to.",
            )
        summary = typed_summary(given)
        require_apart([page], input_paths(summary))
        return Analysis(None, summary, {summary["command"]: given.table} | given.tables)

    with errors_in_keywords():
        check_file(page)
        if folder:
            check_folder(folder)
        listed = results if isinstance(results, list | tuple) else [results]
        if not listed:
            raise InputError("report was given no result.", "Give at least one.")
        analyses = list(map(analysis_of, listed))
        with Staging() as staging:
            write_report(analyses, page, folder, staging)
