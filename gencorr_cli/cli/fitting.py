"""fit and run, which write a folder of results."""

from pathlib import Path
from typing import Any

from gencorr_cli.cli.start import closing_lines, start
from gencorr_cli.files.outputs import check_folder
from gencorr_cli.options.settings import Settings
from gencorr_cli.output import saving


def _into_folder(name: str, given: dict[str, Any]) -> None:
    console, outputs = start(given)
    settings = Settings.for_command(name, given)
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
    from gencorr_cli.commands.services import open_services

    command = run_command if name == "run" else fit_command
    with open_services(name, settings, console, paths) as services:
        result = command(settings, services)
    with console.progress("Writing", 0):
        saving.write_folder(result.tables, result.summary, folder, summary_copies, plots)
    saving.notify_of_earlier_files(folder, paths, console.notice)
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
