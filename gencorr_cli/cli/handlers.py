"""What the command line does around each command: it checks the outputs, and then writes them."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gencorr_cli.cli.console import Console
from gencorr_cli.errors import InputError
from gencorr_cli.execution import resources
from gencorr_cli.files import Staging, beside, check_file, check_folder, is_stream
from gencorr_cli.messages import duration, flag
from gencorr_cli.options.analysis import RandomOptions
from gencorr_cli.options.declaration import checked, declared
from gencorr_cli.options.running import JobOptions, MachineOptions, OutputOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.options.simulation import GwasOptions, SimulateOptions, StudyOptions
from gencorr_cli.results import saving
from gencorr_cli.results.account import count_line, reading_lines, summary_lines
from gencorr_cli.results.saving import notify_if_not_a_workbook
from gencorr_cli.results.summary_file import summary_text
from gencorr_cli.summary import Summary

if TYPE_CHECKING:
    import polars as pl

    from gencorr_cli.pipeline.services import Services
    from gencorr_cli.results.result import Result


def start(given: dict[str, Any]) -> tuple[Console, OutputOptions]:
    """Takes the output options out of `given`. Call before importing any numeric library."""
    asked = checked(MachineOptions, {"threads": given.get("threads")}).threads
    resources.prepare_libraries(asked or resources.allotted_cpus())
    outputs = checked(OutputOptions, given)
    for name in declared(OutputOptions):
        given.pop(name, None)
    return Console(outputs.quiet), outputs


def closing_lines(summary: Summary, written: Sequence[Path]) -> list[str]:
    lines = summary_lines(summary) if "samples" in summary else []
    wrote = f"; wrote {', '.join(map(str, written))}" if written else ""
    took = duration(summary["timings_seconds"]["total"])
    return [*lines, f"Done in {took} ({summary['kernel']} kernel){wrote}"]


def _settings(name: str, given: dict[str, Any]) -> Settings:
    settings = Settings.for_command(name, given)
    if not settings.job.work_dir:
        return settings
    from gencorr_cli.execution.work_folder import as_begun

    return as_begun(settings)


def _scan(
    name: str, settings: Settings, outputs: OutputOptions, console: Console, merging: bool = False
) -> None:
    if name == "screen":
        from gencorr_cli.commands.screen import screen as command
    else:
        from gencorr_cli.commands.interact import interact as command
    run_to_table(name, command, settings, outputs, console, merging)


def screen(**given: Any) -> None:
    """Rank single variants, or any features.

    Example: gencorr screen mice.bed --pheno traits.csv --traits HDL,CHL,TRI | head
    """
    console, outputs = start(given)
    _scan("screen", _settings("screen", given), outputs, console)


def interact(**given: Any) -> None:
    """Rank every pair, or larger tuples.

    For pairs of real variants, use --recommended.

    Example: gencorr interact mice.bed --pheno traits.csv --top 1000 -o pairs.tsv
    """
    console, outputs = start(given)
    _scan("interact", _settings("interact", given), outputs, console)


def merge(**given: Any) -> None:
    """Join the shards of one scan.

    Example: gencorr merge scan.work -o pairs.tsv
    """
    console, outputs = start(given)
    from gencorr_cli.commands.merge import planned_scan

    name, settings = planned_scan(**given)
    _scan(name, settings, outputs, console, merging=True)


def _into_folder(name: str, given: dict[str, Any]) -> None:
    console, outputs = start(given)
    settings = _settings(name, given)
    folder = Path(outputs.output or "")
    plots = Path(outputs.plots) if outputs.plots else None
    summary_copies = [Path(outputs.summary)] if outputs.summary else []
    has_holdout, has_pcs = bool(settings.fitting.holdout), bool(settings.adjustment.pcs)
    paths = saving.folder_files(folder, name, has_holdout, has_pcs) + summary_copies
    saving.check_folder_files(folder, paths)
    if plots:
        check_folder(plots)

    from gencorr_cli.commands.fit import fit as fit_command
    from gencorr_cli.commands.run import run as run_command
    from gencorr_cli.pipeline.services import open_services
    from gencorr_cli.results.result import typed_summary

    command = run_command if name == "run" else fit_command
    with open_services(name, settings, console, paths) as services:
        result = command(settings, services)
    with console.progress("Writing", 0):
        saving.write_folder(result.tables, typed_summary(result), folder, summary_copies, plots)
    saving.notify_of_earlier_files(folder, paths, console.notice)
    console.tell(closing_lines(typed_summary(result), [folder]))


def fit(**given: Any) -> None:
    """Fit three elastic nets on screened variants and pairs.

    Example: gencorr fit mice.bed --pheno traits.csv --features hits.tsv pairs.tsv -o model
    """
    _into_folder("fit", given)


def run(**given: Any) -> None:
    """Do the whole analysis: iterate, scan pairs, fit and report.

    Example: gencorr run mice.bed --pheno traits.csv --holdout 0.2 -o results
    """
    _into_folder("run", given)


def report(**given: Any) -> None:
    """Draw results as one HTML file that works offline.

    Example: gencorr report hits.tsv pairs.tsv -o report.html
    """
    console, outputs = start(given)
    page = Path(outputs.output or "")
    plots = Path(outputs.plots) if outputs.plots else None
    check_file(page)
    if plots:
        check_folder(plots)
    from gencorr_cli.results.report import load_analysis, write_report

    analyses = [load_analysis(Path(name), page) for name in given["results"]]
    with Staging() as staging:
        write_report(analyses, page, plots, staging)
    console.tell([f"Wrote {page}"])


def convert(**given: Any) -> None:
    """Save a slow format once: as PLINK bed, or as Parquet for dosages and real values.

    Example: gencorr convert chr1.vcf.gz chr2.vcf.gz --maf 0.01 -o cohort
    """
    console, outputs = start(given)
    from gencorr_cli.commands.convert import convert as command
    from gencorr_cli.pipeline.services import open_services
    from gencorr_cli.results.genotype_files import ENDINGS

    prefix = (outputs.output or "").removesuffix(".bed").removesuffix(".parquet")
    paths = [Path(prefix + ending) for ending in ENDINGS]
    for path in paths:
        check_file(path)
    settings = Settings.create(**given)
    with open_services("convert", settings, console, paths) as services:
        samples, features, written = command(settings, services, prefix)
    console.tell(
        [
            *reading_lines(services.log.decisions),
            count_line("Samples", samples, "written"),
            count_line("Features", features, "written"),
            f"Wrote {', '.join(map(str, written))}",
        ]
    )


def kinship(**given: Any) -> None:
    """Write the samples' kinship matrix, for --kinship or for other programs.

    Example: gencorr kinship chr1.bed chr2.bed -o kinship.tsv
    """
    console, outputs = start(given)
    from gencorr_cli.commands.kinship import kinship as command
    from gencorr_cli.pipeline.services import open_services
    from gencorr_cli.results.kinship_matrix import kinship_paths

    paths = kinship_paths(outputs.output or "")
    for path in paths:
        check_file(path)
        notify_if_not_a_workbook(path, console.notice)
    settings = Settings.create(**given, kinship="auto")
    with open_services("kinship", settings, console, paths) as services:
        samples, features = command(settings, services, paths)
    console.tell(
        [
            *reading_lines(services.log.decisions),
            count_line("Samples", samples, "written"),
            count_line("Features", features, "used"),
            f"Wrote {', '.join(map(str, paths))}",
        ]
    )


def simulate(**given: Any) -> None:
    """Make seeded data, with a table of the truth.

    Example: gencorr simulate gwas --samples 1000 --variants 5000 -o sim
    """
    console, outputs = start(given)
    from gencorr_cli.simulation import data_set, designs

    options = checked(SimulateOptions, given)
    seed = checked(RandomOptions, given).seed
    prefix = outputs.output or ""
    if options.design.lower() == "gwas":
        formats = (options.format or "bed").split(",")
        written = data_set.write_gwas(checked(GwasOptions, given), prefix, formats, seed)
    else:
        design = designs.design_name(options.design, ("gwas",))
        for name in declared(GwasOptions):
            if given[name] is not None:
                problem = f"Design {design} is fixed, so it takes no {flag(name)}."
                raise InputError(problem, "Leave it out.")
        formats = (options.format or "csv").split(",")
        written = data_set.write_design(design, prefix, formats, seed)
    console.tell([f"Wrote {', '.join(map(str, written))}"])


def study(**given: Any) -> None:
    """Run the paper's simulation study, with the published figures beside the new ones.

    Example: gencorr study 1A 5A --replicates 100
    """
    console, outputs = start(given)
    from gencorr_cli.commands.study import study as study_command
    from gencorr_cli.simulation import designs
    from gencorr_cli.simulation.paper_tables import choose_methods

    options = checked(StudyOptions, given)
    if "all" in options.designs:
        names = set(designs.DESIGNS)
    else:
        names = {designs.design_name(name, ("all",)) for name in options.designs}
    methods = choose_methods([name for each in options.method for name in each.lower().split(",")])
    others = {name: value for name, value in given.items() if name not in declared(StudyOptions)}
    settings = Settings.create(genotypes=sorted(names), **others)
    command = partial(study_command, methods=methods, count=options.replicates)
    run_to_table("study", command, settings, outputs, console)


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
    from gencorr_cli.results.table_files import write_text

    try:
        write_text(table, sys.stdout.buffer)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Later flushes must not fail either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _write(result: "Result", files: TableFiles) -> None:
    from gencorr_cli.results.result import typed_summary
    from gencorr_cli.results.table_files import write_table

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
            staging.write_text(files.summary, summary_text(typed_summary(result)))


def run_to_table(
    name: str,
    command: Callable[[Settings, "Services"], "Result"],
    settings: Settings,
    outputs: OutputOptions,
    console: Console,
    merging: bool = False,
) -> None:
    """Checks the outputs, runs the command, writes its table and gives the account of the run."""
    from gencorr_cli.pipeline.services import open_services
    from gencorr_cli.results.result import typed_summary

    files = _choose_files(outputs, settings.job, bool(settings.adjustment.pcs))
    _check_files(files.paths)
    if files.table:
        notify_if_not_a_workbook(files.table, console.notice)
    with open_services(name, settings, console, files.paths, merging) as services:
        result = command(settings, services)
    with console.progress("Writing", 0) if files.table else nullcontext():
        _write(result, files)
    console.tell(closing_lines(typed_summary(result), files.paths))
