"""Covariates that come from several tables, each of which is matched to the samples by itself."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from gencorr_cli.cohort.sample_matching import Roster
from gencorr_cli.cohort.sample_table import SampleTable, line_up
from gencorr_cli.cohort.variables import Variable
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.messages import listed, mention, nearest
from gencorr_cli.options.data import InputOptions
from gencorr_cli.options.kinds import Files

PREFIX = "COVAR"

ReadOne = Callable[[SampleTable, InputOptions, Reading], list[Variable]]


def each_given(covar: object) -> Sequence[object]:
    if covar is None:
        return ()
    return covar if isinstance(covar, Files) else [covar]


def line_up_all(
    tables: Iterable[Table], genotyped: Roster, named: Sequence[str], reading: Reading
) -> list[SampleTable]:
    """Without headers, the first table has COVAR1 and so on, and the second COVAR2_1."""
    return [
        line_up(table, genotyped, PREFIX if number == 1 else f"{PREFIX}{number}_", named, reading)
        for number, table in enumerate(tables, 1)
    ]


def _has(table: Table, item: str) -> bool:
    """`item` is a column's name, or a range such as A..D."""
    ends = [item] if table.find(item) is not None else item.split("..", 1)
    return all(table.find(end.strip()) is not None for end in ends)


def _require_somewhere(items: Sequence[str], tables: Sequence[Table]) -> None:
    for item in items:
        if not any(_has(table, item) for table in tables):
            raise InputError(
                f"None of {listed(table.label for table in tables)} has the covariate {item}.",
                nearest(item, [name for table in tables for name in table.names]),
            )


def _narrowed_to(table: Table, inputs: InputOptions) -> InputOptions:
    """The options with only the names that this table has."""
    categorical = tuple(item for item in inputs.categorical or () if _has(table, item))
    if not inputs.covariates:
        return replace(inputs, categorical=categorical)
    covariates = tuple(item for item in inputs.covariates if _has(table, item))
    if not covariates + categorical:
        raise InputError(
            f"{mention('covariates')} names no column of {table.label}.",
            f"Name those that you want of {listed(table.names, 10)}, or leave that file out.",
        )
    return replace(inputs, covariates=covariates + categorical, categorical=categorical)


def _require_some(tables: Sequence[Table], by_table: Sequence[list[Variable]]) -> None:
    for table, variables in zip(tables, by_table, strict=True):
        if not variables:
            raise InputError(
                f"{table.label} gives no covariate, since none of its columns was taken for data: "
                f"{listed(table.names)}.",
                f"Name the covariates with {mention('covariates')}, or leave that table out.",
            )


def _require_distinct(tables: Sequence[Table], by_table: Sequence[list[Variable]]) -> None:
    owners: dict[str, Table] = {}
    for table, variables in zip(tables, by_table, strict=True):
        for variable in variables:
            owner = owners.setdefault(variable.name, table)
            if owner is not table:
                raise InputError(
                    f"The covariate {variable.name} is in both {owner.label} and {table.label}.",
                    f"Rename or remove one of them, or choose others with {mention('covariates')}.",
                )


def read_all(
    lined_up: Sequence[SampleTable], inputs: InputOptions, reading: Reading, read_one: ReadOne
) -> list[list[Variable]]:
    """Each table's covariates."""
    tables = [each.table for each in lined_up]
    choices = [inputs]
    if len(tables) > 1:
        _require_somewhere([*(inputs.covariates or ()), *(inputs.categorical or ())], tables)
        choices = [_narrowed_to(table, inputs) for table in tables]
    by_table = [read_one(each, own, reading) for each, own in zip(lined_up, choices, strict=True)]
    if inputs.covar is not None:
        _require_some(tables, by_table)
    _require_distinct(tables, by_table)
    return by_table
