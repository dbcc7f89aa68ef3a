"""One sheet of an Excel workbook as a table."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, incomplete_file, library_errors
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.grid_table import HEAD_LINES, GridTable, NumberedRow
from gencorr_cli.inputs.tables.layout import find_layout
from gencorr_cli.inputs.tables.table import Cells
from gencorr_cli.inputs.tables.text import XLS_MAGIC, ZIP_MAGIC
from gencorr_cli.messages import listed, mention, nearest
from gencorr_cli.notices import Code

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

ERROR_CELL = re.compile(
    r"#(N/A|REF!|DIV/0!|NUM!|NAME\?|VALUE!|NULL!|SPILL!|CALC!|FIELD!|GETTING_DATA|ERROR!)"
)
UNNAMED_ERROR = "#ERROR!"
_ERROR_TYPE = re.compile(rb"""\st=["']e["']""")
_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
LETTERS = 26

LARGEST_ROUNDING = 1e-8  # of a number that fastexcel gives as text


def is_workbook(file: InputFile) -> bool:
    return file.start(len(ZIP_MAGIC)) in (ZIP_MAGIC, XLS_MAGIC)


class _ErrorCell(NamedTuple):
    row: int
    column: int
    text: str


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    from xml.etree import ElementTree

    sheets = ElementTree.fromstring(archive.read(_BOOK)).findall(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read(_LINKS))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column_number(reference: str) -> int:
    """The column of a cell such as AB7, counted from 1."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = LETTERS * number + ord(letter) - ord("A") + 1
    return number


def _filled_cells(content: bytes) -> Iterator[tuple[int, int, "Element"]]:
    """Rows and cells need not say where they are; each then follows the one before it."""
    from xml.etree import ElementTree

    row_number = 0
    for row in ElementTree.fromstring(content).iterfind(".//{*}row"):
        row_number = int(row.get("r") or row_number + 1)
        column = 0
        for cell in row.iterfind("{*}c"):
            column = _column_number(cell.get("r", "")) or column + 1
            if cell.findtext("{*}v") or cell.find("{*}is") is not None:
                yield row_number, column, cell


def _error_cells(path: Path, sheet_name: str) -> list[_ErrorCell]:
    """fastexcel reads these as empty. Columns count from the first filled one, as its own do."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        if _BOOK not in archive.namelist():
            return []
        content = archive.read(_sheet_path(archive, sheet_name))
    if not _ERROR_TYPE.search(content):
        return []
    cells = list(_filled_cells(content))
    first_column = min((column for _, column, _ in cells), default=1)
    errors = []
    for row, column, cell in cells:
        if cell.get("t") == "e":
            shown = cell.findtext("{*}v") or ""
            text = shown if ERROR_CELL.fullmatch(shown) else UNNAMED_ERROR
            errors.append(_ErrorCell(row - 1, column - first_column, text))
    return errors


def _filled_rows(grid: pl.DataFrame, errors: list[_ErrorCell]) -> list[NumberedRow]:
    rows = [[(cell or "").strip() for cell in cells] for cells in grid.iter_rows()]
    for error in errors:
        rows[error.row][error.column] = error.text
    return [(number, row) for number, row in enumerate(rows, 1) if any(row)]


def _check_unpacked_size(file: InputFile) -> None:
    if zipfile.is_zipfile(file.path):
        with zipfile.ZipFile(file.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check(file.label, size, limits.WORKBOOK_BYTES, "bytes once unpacked")


def _choose_sheet(names: list[str], file: InputFile, reading: Reading) -> str:
    """The sheet that --sheet gives by name or by number, or else the first."""
    wanted = reading.options.sheet
    if wanted is None:
        if len(names) > 1:
            reading.notify(
                Code.FILE_LAYOUT,
                f"{file.label} has sheets {listed(names)}; the first was read. Choose another with "
                f"{mention('sheet')}.",
            )
        return names[0]
    if wanted in names:
        return wanted
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{file.label} has no sheet {wanted}.", nearest(wanted, names))


def _with_all_digits(words: pl.Series, numbers: pl.Series) -> pl.Series:
    """A column's text, with each rounded number written out in full."""
    shown = words.cast(pl.Float64, strict=False)
    close = (shown - numbers).abs() < LARGEST_ROUNDING
    rounded = ((shown != numbers) & close).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, words).alias(words.name)


def _load_sheet(file: InputFile, reading: Reading) -> list[NumberedRow]:
    import fastexcel

    _check_unpacked_size(file)
    book = fastexcel.read_excel(file.path.read_bytes())
    name = _choose_sheet(book.sheet_names, file, reading)

    def load(dtypes: "fastexcel.DType") -> pl.DataFrame:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtypes)
        return pl.DataFrame(sheet)

    # As text, the library rounds numbers to nine decimals; so those are read a second time.
    words = load("string")
    numbers = load("float")
    grid = pl.DataFrame([_with_all_digits(*pair) for pair in zip(words, numbers, strict=True)])
    return _filled_rows(grid, _error_cells(file.path, name))


class SheetTable(GridTable):
    """The sheet that --sheet names, or the first, held in memory as text."""

    line_word = "row"

    def __init__(self, file: InputFile, reading: Reading) -> None:
        self.label = file.label
        with library_errors(file, "a workbook"):
            self.rows = _load_sheet(file, reading)
        if not self.rows:
            raise incomplete_file(self.label, "is empty")
        head = self.rows[:HEAD_LINES]
        layout = find_layout([row for _, row in head])
        self._adopt(head, layout, reading)

    def batches(self) -> Iterator[Cells]:
        rows = [(number, row) for number, row in self.rows if number >= self._first_line]
        if rows:
            yield self._as_cells(rows)
