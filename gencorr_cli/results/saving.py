"""The files of a result: a table with its companions, or the folder of `fit` and `run`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gencorr_cli.files import Staging, check_file, check_folder
from gencorr_cli.notices import Code, Notify
from gencorr_cli.results.summary_file import summary_text
from gencorr_cli.summary import Summary

if TYPE_CHECKING:
    import polars as pl

FIT_FILES = ("models.tsv", "counts.tsv", "coefficients.tsv", "summary.json")
RUN_FILES = ("screen.tsv", "interact.tsv", "report.html")
HOLDOUT_FILE, PCS_FILE = "holdout.tsv", "pcs.tsv"


def notify_if_not_a_workbook(path: Path, notify: Notify) -> None:
    if path.name.lower().endswith(".xls"):
        notify(
            Code.OUTPUT_FILES,
            f"{path} is written as tab-separated text. For a real workbook, end it in .xlsx.",
        )


def folder_files(folder: Path, command: str, has_holdout: bool, has_pcs: bool) -> list[Path]:
    names = list(FIT_FILES)
    if has_holdout:
        names.append(HOLDOUT_FILE)
    if has_pcs:
        names.append(PCS_FILE)
    if command == "run":
        names += RUN_FILES
    return [folder / name for name in names]


def check_folder_files(folder: Path, paths: Sequence[Path]) -> None:
    check_folder(folder)
    for path in paths:
        if path.parent != folder or folder.exists():
            check_file(path)


def write_folder(
    tables: Mapping[str, "pl.DataFrame"],
    summary: Summary,
    folder: Path,
    summary_copies: Sequence[Path] = (),
    plots: Path | None = None,
) -> None:
    from gencorr_cli.results.table_files import write_table

    folder.mkdir(parents=True, exist_ok=True)
    with Staging() as staging:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.tsv", staging)
        for path in (folder / "summary.json", *summary_copies):
            staging.write_text(path, summary_text(summary))
        if summary["command"] == "run":
            from gencorr_cli.results.report import Analysis, write_report

            analysis = Analysis(folder.name, summary, dict(tables))
            write_report([analysis], folder / "report.html", plots, staging)


def notify_of_earlier_files(folder: Path, written: Sequence[Path], notify: Notify) -> None:
    for path in (folder / name for name in (*RUN_FILES, HOLDOUT_FILE, PCS_FILE)):
        if path not in written and path.exists():
            notify(Code.OUTPUT_FILES, f"{path} is from an earlier run, and not part of this one.")
