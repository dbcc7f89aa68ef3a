"""Which of a table's columns hold calls, and the way from their cells to stored features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Protocol

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.matrices.letter_calls import CallSpellings, LetterCalls
from gencorr_cli.inputs.matrices.number_calls import NumberCalls, call_numbers
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.layout import is_number
from gencorr_cli.inputs.tables.numbers import NumberReader, Place
from gencorr_cli.inputs.tables.table import Cells, FrameTable, Table
from gencorr_cli.messages import listed, mention

JUDGED_COLUMNS = 200  # spread over the table
JOINED_ALLELES = {"11", "12", "21", "22"}
ZEROS = {"0", "00"}
SEX_NAMES = ("sex", "gender")


@dataclass(frozen=True)
class CallColumns:
    coded: bool  # the calls are letters, or the codes of --calls
    foreign: set[int]  # the columns that hold something else


def _columns_holding(table: Table, cells: set[str]) -> set[int]:
    """The columns whose first rows hold any of these cells. A row may have a million."""
    found: set[int] = set()
    for row in table.head if cells else ():
        found.update(compress(range(len(row)), map(cells.__contains__, row)))
    return found


def text_columns(table: Table, numbers: NumberReader, candidates: Sequence[int]) -> set[int]:
    """The columns whose first rows hold more words than numbers."""
    if isinstance(table, FrameTable):
        candidates = [index for index in candidates if not table.dtypes[index].is_numeric()]
        candidates = [index for index in candidates if table.dtypes[index] != pl.Boolean]
    if not candidates:
        return set()
    words = {cell for cell in set().union(*table.head) if numbers.is_word(cell)}
    suspects = _columns_holding(table, words)
    found = set()
    for index in suspects.intersection(candidates):
        cells = pl.Series([row[index] for row in table.head])
        present = cells.filter(pl.Series(~numbers.is_missing(cells)))
        count = sum(cell in words for cell in present)
        if 2 * count > len(present):
            found.add(index)
    return found


def _spread(candidates: Sequence[int]) -> Sequence[int]:
    return candidates[:: 1 + len(candidates) // JUDGED_COLUMNS]


def _is_sex(table: Table, index: int) -> bool:
    return table.names[index].lower() in SEX_NAMES


def holds_letters(table: Table, candidates: Sequence[int], reading: Reading) -> bool:
    """Whether more of these columns hold letter calls than numbers."""
    judged = _spread(candidates)
    if isinstance(table, FrameTable) and all(table.dtypes[at].is_numeric() for at in judged):
        return False
    is_call = cache(CallSpellings(reading).is_call)
    lead = 0
    for index in judged:
        cells = [row[index] for row in table.head]
        calls, numbers = sum(map(is_call, cells)), sum(map(is_number, cells))
        if 2 * calls > len(cells) or (calls > numbers and len(set(cells)) < len(cells) / 2):
            lead += not _is_sex(table, index)
        elif numbers:
            lead -= 1
    return lead > 0


def _uncoded_columns(table: Table, candidates: Sequence[int], reading: Reading) -> set[int]:
    """The columns whose first rows hold more cells that are no calls than calls."""
    spellings = CallSpellings(reading)
    cells = set().union(*table.head)
    calls = set(filter(spellings.is_call, cells))
    foreign = {cell for cell in cells - calls if not spellings.is_missing(cell)}
    suspects = _columns_holding(table, foreign)
    found = {index for index in candidates if _is_sex(table, index)}
    for index in suspects.intersection(candidates):
        column = [row[index] for row in table.head]
        if sum(cell in foreign for cell in column) > sum(cell in calls for cell in column):
            found.add(index)
    return found


def _refuse_joined_alleles(table: Table, candidates: Sequence[int]) -> None:
    """As a number, the heterozygote 12 would lie beside 11 and far from 22."""
    cells = {row[index].removesuffix(".0") for index in _spread(candidates) for row in table.head}
    codes = set(filter(is_number, cells)) - ZEROS
    if {"11", "22"} < codes <= JOINED_ALLELES:
        raise InputError(
            f"{table.label} holds only {listed(sorted(codes))}, which look like pairs of alleles.",
            f"Give their copies with {mention('calls', '11=0,12=1,21=1,22=2')}.",
        )


def find_call_columns(table: Table, candidates: Sequence[int], reading: Reading) -> CallColumns:
    if reading.options.calls is not None or holds_letters(table, candidates, reading):
        return CallColumns(True, _uncoded_columns(table, candidates, reading))
    _refuse_joined_alleles(table, candidates)
    return CallColumns(False, text_columns(table, call_numbers(table, reading), candidates))


class CallWriter(Protocol):
    """Takes a table's cells, and leaves its features in a store."""

    def parse(self, cells: pl.Series, place: Place, whose: Place) -> Floats:
        """A number for each cell, to be given to `add`. The two functions word a cell's fault."""

    def add(self, values: Floats, names: Sequence[str]) -> None:
        """Append features, a row each."""

    def finish(self, samples: Samples, variants: pl.DataFrame) -> None:
        """Settle what only the whole table shows, say what was decided, and close the store."""


def call_writer(table: Table, coded: bool, reading: Reading, out: StoreWriter) -> CallWriter:
    return LetterCalls(table.label, reading, out) if coded else NumberCalls(table, reading, out)


def parse_block(
    table: Table, calls: CallWriter, batch: Cells, columns: Ints, whose: Callable[[int, int], str]
) -> Floats:
    """Rows x `columns` of a batch. `whose(row, column)` says whose cell is at fault."""
    count = len(columns)
    wanted = np.zeros(len(table.names), bool)
    wanted[columns] = True
    cells = batch.text.filter(pl.Series(np.tile(wanted, len(batch.lines))))
    values = calls.parse(
        cells,
        lambda at: table.place(batch.lines[at // count]),
        lambda at: whose(at // count, int(columns[at % count])),
    )
    return values.reshape(len(batch.lines), count)
