"""Writes a table as TSV, CSV, Parquet or a workbook."""

import gzip
import io
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import IO

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.execution.threads import in_order
from gencorr_cli.files import Staging, is_stream
from gencorr_cli.inputs.tables.text import protected
from gencorr_cli.messages import mention
from gencorr_cli.version import VERSION

# Excel's limits. The header takes one row.
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767
NARROWEST, WIDEST = 12, 40
# So that the same table gives the same bytes.
UNDATED = datetime(2000, 1, 1)

FORMAT_VERSION = 1
CELLS_AT_ONCE = 1 << 18
# Decimals written for columns of a bounded size. All others are written in full.
DECIMALS = {"R_": 12, "K_": 12, "A1_FREQ": 10, "LD_R2": 12, "MAX_SHARE": 6}


def is_workbook_name(path: Path) -> bool:
    return path.name.lower().endswith(".xlsx")


def require_sheet_size(path: Path, rows: int, columns: int = 1) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{path} cannot hold {count:,} {what}, since a sheet has room for {most:,}.",
                "Write a .tsv or a .parquet file"
                + f", or use {mention('top')}" * (what == "rows")
                + ".",
            )


def _longest(column: pl.Series) -> int:
    lengths = column.str.len_chars().drop_nulls().to_list() if column.dtype == pl.String else []
    return max([len(column.name), *lengths])


def workbook_bytes(table: pl.DataFrame, path: Path, format_version: int) -> io.BytesIO:
    """A missing value is an empty cell."""
    import xlsxwriter

    require_sheet_size(path, *table.shape)
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True, "nan_inf_to_errors": True}) as book:
        book.use_zip64()
        book.set_properties({"created": UNDATED})
        book.set_custom_property("format_version", format_version)
        sheet, bold = book.add_worksheet("gencorr"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        for place, column in enumerate(table):
            longest = _longest(column)
            if longest > MOST_CHARACTERS:
                raise InputError(
                    f"{path} cannot hold the column {column.name}, since a cell has room for "
                    f"{MOST_CHARACTERS:,} characters.",
                    "Write a .tsv or a .parquet file.",
                )
            sheet.set_column(place, place, min(max(longest + 2, NARROWEST), WIDEST))
            sheet.write_string(0, place, column.name, bold)
        by_type = {pl.String: sheet.write_string, pl.Boolean: sheet.write_boolean}
        writers = [by_type.get(type(dtype), sheet.write_number) for dtype in table.dtypes]
        for number, row in enumerate(table.iter_rows(), 1):
            for place, (write, value) in enumerate(zip(writers, row, strict=True)):
                if value is not None:
                    write(number, place, value)
    return buffer


def _rounded(column: pl.Series) -> pl.Series:
    decimals = DECIMALS.get(column.name) or DECIMALS.get(column.name[:2])
    return column.round(decimals) + 0.0 if decimals and column.dtype.is_float() else column


def _text_form(rows: pl.DataFrame, protect: bool) -> pl.DataFrame:
    return pl.DataFrame(
        [protected(x) if protect and x.dtype == pl.String else _rounded(x) for x in rows]
    )


def write_text(
    table: pl.DataFrame,
    stream: IO[bytes] | gzip.GzipFile,
    separator: str = "\t",
    protect: bool = False,
) -> None:
    """With `protect`, no name can run as a formula in a spreadsheet."""
    if protect:
        titles = protected(pl.Series(table.columns))
        table = table.rename(dict(zip(table.columns, titles, strict=True)))
    step = max(1, CELLS_AT_ONCE // table.width)

    def formatted(start: int) -> io.BytesIO:
        # Through a buffer, so that a full disk or a closed pipe raises Python's own error.
        buffer = io.BytesIO()
        _text_form(table.slice(start, step), protect).write_csv(
            buffer, include_header=not start, separator=separator, null_value="NA"
        )
        return buffer

    with ThreadPoolExecutor(2) as pool:  # the next pieces are formatted while one is written
        for piece in in_order(pool, 2, formatted, range(0, max(table.height, 1), step)):
            stream.write(piece.getbuffer())


def write_table(table: pl.DataFrame, path: Path, staging: Staging) -> None:
    name = path.name.lower()
    is_csv = name.removesuffix(".gz").endswith(".csv")
    separator, protect = "," if is_csv else "\t", is_csv or not is_stream(path)
    with staging.open(path) as stream:
        if name.endswith(".parquet"):
            buffer = io.BytesIO()
            versions = {"gencorr": VERSION, "format_version": str(FORMAT_VERSION)}
            table.write_parquet(buffer, metadata=versions)
            stream.write(buffer.getbuffer())
        elif is_workbook_name(path):
            stream.write(workbook_bytes(table, path, FORMAT_VERSION).getbuffer())
        elif name.endswith(".gz"):
            with gzip.GzipFile("", "wb", 4, stream, mtime=0) as compressed:
                write_text(table, compressed, separator, protect)
        else:
            write_text(table, stream, separator, protect)
