"""Writes a table as one sheet of an Excel workbook, in which every name is a text cell."""

import io
from datetime import datetime
from pathlib import Path

import polars as pl

from gencorr_cli.errors import InputError

# Excel's limits. The header takes one row.
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767
NARROWEST, WIDEST = 12, 40
# So that the same table gives the same bytes.
UNDATED = datetime(2000, 1, 1)


def is_workbook_name(path: Path) -> bool:
    return path.name.lower().endswith(".xlsx")


def require_sheet_size(path: Path, rows: int, columns: int = 1) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{path} cannot hold {count:,} {what}, since a sheet has room for {most:,}.",
                "Write a .tsv or a .parquet file" + ", or use --top" * (what == "rows") + ".",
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
