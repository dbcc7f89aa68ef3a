"""One scan's outcome, on its way to becoming a result."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.analysis.cohort import Cohort
from gencorr_cli.analysis.result import Result
from gencorr_cli.analysis.session import Session
from gencorr_cli.arrays import Ints
from gencorr_cli.output.summary import Summary

# What --dry-run allows for starting Python and loading the libraries.
START_SECONDS = 0.6


@dataclass(frozen=True)
class Stage:
    """`members` are the variants of each row of the table."""

    table: pl.DataFrame
    members: Ints
    findings: Summary
    resolved: Summary


def best_row(table: pl.DataFrame) -> Summary:
    if table.is_empty():
        return {"rows": 0, "best": None}
    first = table.row(0, named=True)
    ids = [value for name, value in first.items() if name == "ID" or name.startswith("ID_")]
    return {"rows": table.height, "best": {"ids": ids, "score": first["SCORE"], "p": first["P"]}}


def unfinished_stage(findings: Summary) -> Stage:
    """What a shard or a dry run has to show."""
    return Stage(pl.DataFrame(), np.empty((0, 1), np.int64), findings, {})


def stage_result(stage: Stage, cohort: Cohort, session: Session) -> Result:
    summary = session.summary(
        cohort.findings | stage.findings, traits=cohort.trait_names, **stage.resolved
    )
    return Result(stage.table, summary, cohort.tables)
