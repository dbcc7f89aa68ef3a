"""Opens a file as the kind of table that its content shows it to be."""

from gencorr_cli.files import InputFile
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables import sample_files, text
from gencorr_cli.inputs.tables.frames import ParquetTable, is_parquet
from gencorr_cli.inputs.tables.sample_files import SampleFile, is_fam, is_sample_file, open_fam
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.inputs.tables.workbook import SheetTable, is_workbook


def open_table(file: InputFile, reading: Reading) -> Table:
    """Open Parquet, a workbook, a .sample file or delimited text, whatever the file's name."""
    if is_parquet(file):
        return ParquetTable(file)
    if is_workbook(file):
        return SheetTable(file, reading)
    table = TextTable(file, reading)
    if is_sample_file(table):
        return SampleFile(file, reading)
    return table


def open_sample_table(file: InputFile, reading: Reading) -> Table:
    """As `open_table`, for traits or covariates, which PLINK and TASSEL have formats for."""
    if is_parquet(file) or is_workbook(file):
        return open_table(file, reading)
    _, first_line = next(text.lines(file, reading.notify), (0, ""))
    if sample_files.has_typed_traits(first_line):
        return sample_files.TypedTraits(file, reading)
    table = open_table(file, reading)
    if is_fam(table, file):
        return open_fam(file, reading)
    sample_files.note_simple_traits(table)
    return table
