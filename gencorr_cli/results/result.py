"""What an analysis returns."""

import os
import warnings
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, cast

import polars as pl

from gencorr_cli.errors import GenCorrError, GenCorrWarning, InputError
from gencorr_cli.files import Staging, beside, check_file, is_stream, require_apart
from gencorr_cli.notices import Notice, Notify, collect_in
from gencorr_cli.options.offered import errors_in_keywords, in_keywords
from gencorr_cli.results import saving
from gencorr_cli.results.account import summary_lines
from gencorr_cli.results.summary_file import input_paths, summary_text
from gencorr_cli.results.table_files import write_table
from gencorr_cli.summary import Summary


@dataclass(frozen=True)
class Result:
    """`table` is the ranked table, or the table of models after a fit. `summary` is what the
    JSON summary holds. `tables` has any further tables, by the names of their files."""

    table: pl.DataFrame
    summary: dict[str, Any] = field(repr=False)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict, repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what `-o path` would: a table with its summary, or a folder for a fit or a run."""
        notices: list[Notice] = []
        with errors_in_keywords():
            if self.summary["command"] in ("fit", "run"):
                self._save_folder(Path(path), collect_in(notices))
            else:
                self._save_table(Path(path), collect_in(notices))
        for notice in notices:
            warnings.warn(in_keywords(notice.message), GenCorrWarning, stacklevel=2)

    def to_pandas(self, name: str | None = None) -> Any:
        """`table` as a pandas frame, or the one of `tables` that has this name."""
        try:
            import pandas
        except ImportError as error:
            raise GenCorrError(
                "to_pandas needs pandas, which is not installed.",
                "Install it with: pip install pandas",
            ) from error
        if name is not None and name not in self.tables:
            choices = ", ".join(self.tables) or "nothing"
            raise InputError(
                f"This result has no table {name}.", f"Beside `table` it has {choices}."
            )
        table = self.table if name is None else self.tables[name]
        # Column by column, since polars' own conversion needs pyarrow.
        return pandas.DataFrame({column.name: column.to_numpy(writable=True) for column in table})

    def _repr_html_(self) -> str:
        lines = [
            line for line in summary_lines(typed_summary(self)) if not line.startswith("Read ")
        ]
        lines += [f"Warning: {warning}" for warning in self.summary["warnings"]]
        items = "".join(f"<li>{escape(in_keywords(line))}</li>" for line in lines)
        others = f"<p>Also in <code>tables</code>: {', '.join(self.tables)}</p>" * bool(self.tables)
        title = f"<p><b>gencorr {self.summary['command']}</b></p>"
        # Without these classes, a notebook typesets any name that has two $ in it.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}{title}<ul>{items}</ul>{self.table._repr_html_()}{others}</div>"

    def _save_table(self, path: Path, notify: Notify) -> None:
        tables = {path: self.table}
        summaries = [] if is_stream(path) else [beside(path, "summary.json")]
        if summaries and "pcs" in self.tables:
            tables[beside(path, "pcs.tsv")] = self.tables["pcs"]
        for each in (*tables, *summaries):
            check_file(each)
        require_apart([*tables, *summaries], input_paths(typed_summary(self)))
        saving.notify_if_not_a_workbook(path, notify)
        with Staging() as staging:
            for each, table in tables.items():
                write_table(table, each, staging)
            for each in summaries:
                staging.write_text(each, summary_text(typed_summary(self)))

    def _save_folder(self, folder: Path, notify: Notify) -> None:
        command, tables = self.summary["command"], self.tables
        paths = saving.folder_files(folder, command, "holdout" in tables, "pcs" in tables)
        saving.check_folder_files(folder, paths)
        require_apart(paths, input_paths(typed_summary(self)))
        saving.write_folder(tables, typed_summary(self), folder)
        saving.notify_of_earlier_files(folder, paths, notify)


def result_of(table: pl.DataFrame, summary: Summary, tables: dict[str, pl.DataFrame]) -> Result:
    """Users have the summary as a plain dict, which is what its typed record is at run time."""
    return Result(table, cast(dict[str, Any], summary), tables)


def typed_summary(result: Result) -> Summary:
    return cast(Summary, result.summary)
