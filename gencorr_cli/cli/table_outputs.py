"""A ranked table and the files that go beside it."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gencorr_cli.cli.console import Console
from gencorr_cli.cli.start import closing_lines
from gencorr_cli.errors import InputError
from gencorr_cli.execution import resources
from gencorr_cli.files.outputs import Staging, beside, check_file, is_stream
from gencorr_cli.options.running import JobOptions, OutputOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.output.saving import notify_if_not_a_workbook
from gencorr_cli.output.summary import summary_text

if TYPE_CHECKING:
    import polars as pl

    from gencorr_cli.commands.result import Result
    from gencorr_cli.commands.services import Services


@dataclass(frozen=True)
class TableFiles:
    table: Path | None  # None for standard output
    summary: Path | None
    pcs: Path | None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.table, self.summary, self.pcs) if path]


def _path(name: str | None) -> Path | None:
    return Path(name) if name and name != "-" else None


def _choose_files(options: OutputOptions, job: JobOptions, has_pcs: bool) -> TableFiles:
    table = _path(options.output)
    summary = _path(options.summary)
    pcs = _path(options.pcs_out)
    if job.shard and table:
        raise InputError("A shard writes no table, so it takes no -o.", "Give -o to gencorr merge.")
    if job.shard or job.dry_run:
        if table:
            check_file(table)
        return TableFiles(None, summary, None)
    if pcs and not has_pcs:
        raise InputError("--pcs-out needs --pcs.", "Say how many components.")
    if table and not is_stream(table):
        summary = summary or beside(table, "summary.json")
        if has_pcs:
            pcs = pcs or beside(table, "pcs.tsv")
    return TableFiles(table, summary, pcs)


def _check_files(paths: list[Path]) -> None:
    for path in paths:
        check_file(path)
    files = [path.resolve() for path in paths if not is_stream(path)]
    if len(set(files)) < len(files):
        raise InputError(f"Two outputs would both be {paths[-1]}.", "Give each its own path.")


def _print_table(table: "pl.DataFrame") -> None:
    from gencorr_cli.output.tables import write_text

    try:
        write_text(table, sys.stdout.buffer)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Later flushes must not fail either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _write(result: "Result", files: TableFiles) -> None:
    from gencorr_cli.output.tables import write_table

    began = time.perf_counter()
    with Staging() as staging:
        if files.table:
            write_table(result.table, files.table, staging)
        elif result.table.width:
            _print_table(result.table)
        if files.pcs:
            write_table(result.tables["pcs"], files.pcs, staging)
        timings = result.summary["timings_seconds"]
        timings["write"] = round(time.perf_counter() - began, 3)
        timings["total"] = round(timings["total"] + timings["write"], 3)
        result.summary["peak_memory_bytes"] = resources.peak_memory()
        if files.summary:
            staging.write_text(files.summary, summary_text(result.summary))


def run_to_table(
    name: str,
    command: Callable[[Settings, "Services"], "Result"],
    settings: Settings,
    outputs: OutputOptions,
    console: Console,
    merging: bool = False,
) -> None:
    """Checks the outputs, runs the command, writes its table and gives the account of the run."""
    from gencorr_cli.commands.services import open_services

    files = _choose_files(outputs, settings.job, bool(settings.adjustment.pcs))
    _check_files(files.paths)
    if files.table:
        notify_if_not_a_workbook(files.table, console.notice)
    with open_services(name, settings, console, files.paths, merging) as services:
        result = command(settings, services)
    with console.progress("Writing", 0) if files.table else nullcontext():
        _write(result, files)
    console.tell(closing_lines(result.summary, files.paths))
