"""fit and run, which write a folder of results."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gencorr_cli.cli.start import closing_lines, start
from gencorr_cli.files.outputs import Staging, check_file, check_folder
from gencorr_cli.options.settings import Settings
from gencorr_cli.output.summary import summary_text

if TYPE_CHECKING:
    from gencorr_cli.commands.result import Result

FIT_FILES = ("models.tsv", "counts.tsv", "coefficients.tsv", "summary.json")
RUN_FILES = ("screen.tsv", "interact.tsv", "report.html")
HOLDOUT_FILE, PCS_FILE = "holdout.tsv", "pcs.tsv"


def _file_names(command: str, settings: Settings) -> list[str]:
    names = list(FIT_FILES)
    if settings.fitting.holdout:
        names.append(HOLDOUT_FILE)
    if settings.adjustment.pcs:
        names.append(PCS_FILE)
    if command == "run":
        names += RUN_FILES
    return names


def _check_outputs(folder: Path, paths: list[Path], plots: Path | None) -> None:
    check_folder(folder)
    if plots:
        check_folder(plots)
    for path in paths:
        if path.parent != folder or folder.exists():
            check_file(path)


def _write(result: "Result", folder: Path, summaries: list[Path], plots: Path | None) -> None:
    from gencorr_cli.output.tables import write_table

    folder.mkdir(parents=True, exist_ok=True)
    with Staging() as staging:
        for name, table in result.tables.items():
            write_table(table, folder / f"{name}.tsv", staging)
        for path in summaries:
            staging.write_text(path, summary_text(result.summary))
        if result.summary["command"] == "run":
            from gencorr_cli.output.report import Findings, write_report

            findings = Findings(folder.name, result.summary, result.tables)
            write_report([findings], folder / "report.html", plots, staging)


def _into_folder(name: str, given: dict[str, Any]) -> None:
    console, outputs = start(given)
    settings = Settings.for_command(name, given)
    folder = Path(outputs.output or "")
    plots = Path(outputs.plots) if outputs.plots else None
    summary_copies = [Path(outputs.summary)] if outputs.summary else []
    file_names = _file_names(name, settings)
    paths = [*(folder / file_name for file_name in file_names), *summary_copies]
    _check_outputs(folder, paths, plots)

    from gencorr_cli.commands.fit import fit as fit_command
    from gencorr_cli.commands.run import run as run_command
    from gencorr_cli.commands.services import open_services

    command = run_command if name == "run" else fit_command
    with open_services(name, settings, console, paths) as services:
        result = command(settings, services)
    with console.progress("Writing", 0):
        _write(result, folder, [folder / "summary.json", *summary_copies], plots)
    for other in (*RUN_FILES, HOLDOUT_FILE, PCS_FILE):
        if other not in file_names and (folder / other).exists():
            console.notice(f"{folder / other} is from an earlier run, and not part of this one.")
    console.tell(closing_lines(result.summary, [folder]))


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
