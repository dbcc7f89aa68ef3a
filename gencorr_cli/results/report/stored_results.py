"""Reads stored results back: their tables, their summary and its notices."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, beside, library_errors, require_apart
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import is_parquet
from gencorr_cli.inputs.tables.text import unprotected
from gencorr_cli.inputs.tables.workbook import is_workbook
from gencorr_cli.notices import Code, Severity, keep_quiet
from gencorr_cli.results.summary_file import read_summary
from gencorr_cli.results.tuple_summary import PLOTTED_ROWS
from gencorr_cli.summary import Summary

TEXT_COLUMN = re.compile(
    r"(ID|CHROM|A1|A2)(_\d)?|FLAGS|EXPLAINED_BY|CLUMP_IDS"
    r"|BEST|TRAIT|FEATURE|KIND|MEANS|SAME_AS|MIRROR_OF"
)
NAME_COLUMN = re.compile(r"ID(_\d)?|TRAIT|FEATURE")  # in which NA is a name
TABLES = {
    "fit": ("models", "coefficients"),
    "run": ("screen", "interact", "models", "coefficients"),
}
# How releases up to a023723, which stored no codes, worded the warnings that the report must tell
# from plain notes. The first match counts. A warning that is new or reworded needs nothing here.
OLD_WORDINGS = {
    r"^The genomic inflation factor .*\. That is usual in a cross": Code.INFLATED_IN_A_CROSS,
    "^The genomic inflation factor of the pairs is ": Code.INFLATED_PAIRS,
    "^The genomic inflation factor is ": Code.INFLATED_VARIANTS,
    "^Flagged as possible artefacts.* significant row": Code.FLAGGED_SIGNIFICANT_ROWS,
    "^Flagged as possible artefacts": Code.FLAGGED_BEST_ROWS,
    "^This run shows": Code.TRY_RECOMMENDED,
    "heavy-tailed": Code.HEAVY_TAILS,
    "has two values": Code.TWO_VALUES,
    "were tested exactly": Code.UNSOLVED_ROWS,
    "pass for interactions": Code.CONDITIONING_CUT_SHORT,
    "have no support in the joint test": Code.UNSUPPORTED_ROWS,
    "every SIRS score is 0": Code.BLIND_SIRS,
    "The kinship rests on": Code.PARTIAL_KINSHIP,
    "may miss the genome's structure": Code.PARTIAL_COMPONENTS,
}


@dataclass(frozen=True)
class StoredNotice:
    code: Code  # SAVED_WITHOUT_CODE, if this version does not know it
    message: str
    is_doubt: bool


@dataclass(frozen=True)
class Analysis:
    name: str | None  # of its file or folder
    summary: Summary
    tables: dict[str, pl.DataFrame]

    @property
    def notices(self) -> list[StoredNotice]:
        """In one form, whichever version stored them."""
        if "notices" in self.summary:
            return list(_coded_notices(self.summary))
        return list(_notices_by_wording(self.summary))


def _without_folders(message: str, summary: Summary) -> str:
    for label in summary.get("read_as", ()):
        message = message.replace(label, Path(label).name)
    return message


def _coded_notices(summary: Summary) -> Iterator[StoredNotice]:
    for record in summary["notices"]:
        message = _without_folders(record["message"], summary)
        # A severity that a later version has added must not pass for harmless.
        is_doubt = record["severity"] != Severity.NOTE
        yield StoredNotice(Code.labelled(record["code"]), message, is_doubt)


def _notices_by_wording(summary: Summary) -> Iterator[StoredNotice]:
    for warning in summary["warnings"]:
        message = _without_folders(warning, summary)
        codes = (code for wording, code in OLD_WORDINGS.items() if re.search(wording, message))
        code = next(codes, Code.SAVED_WITHOUT_CODE)
        yield StoredNotice(code, message, code.severity is Severity.DOUBT)


def _typed(column: pl.Series) -> pl.Series:
    if not NAME_COLUMN.fullmatch(column.name):
        column = column.replace("NA", None)
    if not TEXT_COLUMN.fullmatch(column.name):
        return column.cast(pl.Float64)
    return pl.Series(column.name, [cell and unprotected(cell) for cell in column], pl.String)


def _sheet_rows(path: Path, most: int) -> pl.DataFrame:
    import fastexcel

    book = fastexcel.read_excel(path.read_bytes())
    names = pl.DataFrame(book.load_sheet(0, n_rows=0)).columns
    kinds: fastexcel.DTypeMap = {
        x: "string" if TEXT_COLUMN.fullmatch(x) else "float" for x in names
    }
    return pl.DataFrame(book.load_sheet(0, n_rows=most, dtypes=kinds))


def _first_rows(file: InputFile, most: int) -> pl.DataFrame:
    if is_parquet(file):
        return pl.scan_parquet(file.path, glob=False).head(most).collect()
    if is_workbook(file):
        return _sheet_rows(file.path, most)
    lines = [line for _, line in islice(text.lines(file, keep_quiet), most + 1)]
    separator = "\t" if "\t" in lines[0] else ","
    table = pl.read_csv(io.StringIO("\n".join(lines)), separator=separator, infer_schema=False)
    # Polars leaves a quotation mark doubled in a header.
    table.columns = next(csv.reader(lines[:1], delimiter=separator))
    return pl.DataFrame(list(map(_typed, table)))


def _read_table(name: str, path: Path) -> pl.DataFrame:
    file = InputFile(str(path), path)
    # The best model's coefficients may be the last of the three.
    most = 100 * PLOTTED_ROWS if name == "coefficients" else PLOTTED_ROWS
    with library_errors(file, "a result table"):
        return _first_rows(file, most)


def _table_paths(path: Path, summary: Summary) -> dict[str, Path]:
    command = summary.get("command")
    if path.is_dir() and command in TABLES:
        names = TABLES[command] + ("holdout",) * bool(summary["options"]["holdout"])
        return {name: path / f"{name}.tsv" for name in names}
    if command in ("screen", "interact") and "rows" in summary and not path.is_dir():
        return {command: path}
    raise InputError(
        f"{path} is not a result of screen, interact, fit or run.", "Give one that is."
    )


def _belongs_to(table: pl.DataFrame, name: str, summary: Summary) -> bool:
    prefix = "R_" if name == "screen" else "K_"
    expected = {"RANK", "SCORE", "P", "LOG10P", *(prefix + trait for trait in summary["traits"])}
    return expected <= set(table.columns)


def load_analysis(path: Path, output: Path) -> Analysis:
    """`output` must not be one of its files."""
    if not path.exists():
        raise InputError(
            f"{path} does not exist.", "Give a table written with -o, or a folder from fit or run."
        )
    lacks_its_own = path.is_file() and not beside(path, "summary.json").exists()
    if lacks_its_own and path.with_name("summary.json").exists():
        path = path.parent
    summary_path = path / "summary.json" if path.is_dir() else beside(path, "summary.json")
    summary = read_summary(summary_path)
    paths = _table_paths(path, summary)
    require_apart([output], [summary_path, *paths.values()])
    tables = {name: _read_table(name, each) for name, each in paths.items()}
    for name in {"screen", "interact"} & tables.keys():
        if not _belongs_to(tables[name], name, summary):
            raise InputError(
                f"{paths[name]} does not have the columns that {summary_path} describes.",
                "Give the table as gencorr wrote it. Outputs whose names differ only in the "
                "suffix share one summary, the latest.",
            )
    return Analysis(path.resolve().name, summary, tables)
