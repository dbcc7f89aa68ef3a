"""The matrix that `vcftools --012` writes, with the two files that name its rows and columns."""

import re
from pathlib import Path

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.matrices.number_calls import NumberCalls
from gencorr_cli.inputs.matrices.samples_in_rows import add_columns
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import variant_frame
from gencorr_cli.inputs.store_writer import StoreWriter, TableUse
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.id_columns import NO_IDS, IdColumns
from gencorr_cli.inputs.tables.table import Table, numbered_names, require_fields
from gencorr_cli.inputs.tables.text_table import TextTable
from gencorr_cli.inputs.variant_columns import parse_positions
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code

ENDING = ".012"
SAMPLES_ENDING = ".indv"
POSITIONS_ENDING = ".pos"
MISSING = "-1"
_FIRST_ROW = re.compile(rb"\d+([ \t]+(-1|[012]))+\s")
JUDGED_BYTES = 1000


def is_012(file: InputFile) -> bool:
    """Whether the file is named as vcftools names it, and starts with a row and no header."""
    if not file.label.removesuffix(".gz").endswith(ENDING):
        return False
    return _FIRST_ROW.match(next(text.byte_chunks(file), b"")[:JUDGED_BYTES]) is not None


def _companion(file: InputFile, ending: str, reading: Reading) -> InputFile | None:
    plain = file.label.removesuffix(".gz") + ending
    found = [name for name in (plain, plain + ".gz") if Path(name).is_file()]
    return reading.open(found[0]) if found else None


def _mismatch(companion: InputFile, found: int, table: Table, count: int, what: str) -> InputError:
    return InputError(
        f"{companion.label} names {counted(found, what)}, and {table.label} has {count:,}.",
        "Use the three files of one run of vcftools --012, and check that each is complete.",
    )


class Matrix012:
    """The three files, opened."""

    def __init__(self, file: InputFile, use: TableUse, reading: Reading) -> None:
        self._table = TextTable(file, reading, fixed=True)
        self._table.own_missing = (MISSING,)
        require_fields(self._table, 2, "a row number and the calls")
        self._individuals = _companion(file, SAMPLES_ENDING, reading)
        self._positions = _companion(file, POSITIONS_ENDING, reading)
        if self._individuals is None and use.known_ids() and reading.options.id_column != NO_IDS:
            raise InputError(
                f"{file.label} is vcftools' matrix, whose first field is a row number, and the "
                f"{ENDING}{SAMPLES_ENDING} file that names its samples is not beside it.",
                f"Put it at {file.label.removesuffix('.gz')}{SAMPLES_ENDING}. If the traits are in "
                f"the matrix's order, {mention('id_column', 'none')} matches them so.",
            )

    def _variants(self, reading: Reading) -> pl.DataFrame:
        count = len(self._table.names) - 1
        if self._positions is None:
            reading.notify(
                Code.NAMES_MADE_UP,
                f"{self._table.label} has no {ENDING}{POSITIONS_ENDING} file beside it, so its "
                "variants were numbered.",
            )
            return variant_frame(numbered_names(count))
        sites = TextTable(self._positions, reading, fixed=True)
        require_fields(sites, 2, "a chromosome and a position")
        columns = sites.select([0, 1])
        chromosomes, written = columns.series
        if len(written) != count:
            raise _mismatch(self._positions, len(written), self._table, count, "variant")
        positions = parse_positions(written, columns.lines, sites)
        reading.decided(self._table.label, f"variants from {self._positions.label}")
        return variant_frame(chromosomes + ":" + written, CHROM=chromosomes, POS=positions)

    def _samples(self, count: int, reading: Reading) -> Samples:
        if self._individuals is None:
            reading.decided(self._table.label, "no sample IDs")
            return Samples(count)
        names = [line.strip() for _, line in text.lines(self._individuals, reading.notify)]
        if len(names) != count:
            raise _mismatch(self._individuals, len(names), self._table, count, "sample")
        reading.decided(self._table.label, f"IDs from {self._individuals.label}")
        return Samples(count, names)

    def convert(self, reading: Reading, out: StoreWriter) -> None:
        table = self._table
        reading.decided(table.label, "vcftools' matrix, which counts the alleles that are not REF")
        reading.decided(table.label, f"a row number comes first, and {MISSING} is missing")
        variants = self._variants(reading)
        table.names = ["", *variants["ID"]]
        calls = NumberCalls(table, reading, out)
        rows = add_columns(table, list(range(1, len(table.names))), IdColumns(None), calls, out)
        calls.finish(self._samples(rows.count, reading), variants)
