"""Writes a table as TSV, CSV, Parquet or a workbook."""

import gzip
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO

import polars as pl

from gencorr_cli.execution.lookahead import in_order
from gencorr_cli.files.outputs import Staging, is_stream
from gencorr_cli.inputs.tables.text import protected
from gencorr_cli.output.workbook import is_workbook_name, workbook_bytes
from gencorr_cli.version import VERSION

FORMAT_VERSION = 1
CELLS_AT_ONCE = 1 << 18
# Decimals written for columns of a bounded size. All others are written in full.
DECIMALS = {"R_": 12, "K_": 12, "A1_FREQ": 10, "LD_R2": 12, "MAX_SHARE": 6}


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
