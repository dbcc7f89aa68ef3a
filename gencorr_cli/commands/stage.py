"""One scan's outcome, on its way to becoming a result."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.estimate import estimate
from gencorr_cli.execution.log import Summary
from gencorr_cli.options.parsing import Shard
from gencorr_cli.search.refine import Searcher


@dataclass(frozen=True)
class Stage:
    """A shard or a dry run has findings alone."""

    findings: Summary
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    members: Ints = field(default_factory=lambda: np.empty((0, 1), np.int64))  # of each row
    resolved: Summary = field(default_factory=dict)  # options whose default the data decided


def searcher_of(services: Services) -> Searcher:
    return Searcher(services.scanner, services.budget, services.threads, services.log)


def best_row(table: pl.DataFrame) -> Summary:
    if table.is_empty():
        return {"rows": 0, "best": None}
    first = table.row(0, named=True)
    ids = [value for name, value in first.items() if name == "ID" or name.startswith("ID_")]
    return {"rows": table.height, "best": {"ids": ids, "score": first["SCORE"], "p": first["P"]}}


def shard_findings(shard: Shard) -> Summary:
    return {"shard": {"number": shard.number, "of": shard.count}}


def dry_run_findings(
    scan_seconds: float, walltime: str | None, services: Services, list_seconds: float = 0
) -> Summary:
    timings = services.log.timings
    read_seconds = timings["read"] + timings.get("kinship", 0) + timings.get("condition", 0)
    threads, memory = services.threads.count, services.budget.planned
    found = estimate(scan_seconds, read_seconds, list_seconds, walltime, threads, memory)
    return {"estimate": found}
