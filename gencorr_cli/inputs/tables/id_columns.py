"""Finds the columns of a table that hold its sample IDs."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.samples import LooseIds
from gencorr_cli.inputs.tables.layout import SAMPLE_ID, is_number, is_text
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.messages import listed, mention

# What R, pandas and the tidyverse call a column that had no name.
_NAMELESS = re.compile(
    r"|Unnamed[:.][ .]\d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__|level_\d+|index|"
    r"row[._ ]?(names?|id|n(o|r|um(ber)?))?|rn",
    re.IGNORECASE,
)
# They use these as well, but so do people, for data.
_PERHAPS_NAMELESS = re.compile(r"X(\.\d+)?|[XV]1")
FEWEST_COUNTED_ROWS = 5
# Rows that were filtered and shuffled keep numbers up to so many times their count.
SPARSEST_NUMBERING = 4
LEADING_COLUMNS = 5

NO_IDS = "none"
# An ID column that has no telling name is looked for among so many columns at either end.
SEARCHED = 150
DISTINCT_SHARE = 0.9  # of a column's cells, for it to pass for IDs
FEWEST_REPEATED_IDS = 3
MOST_REPLICATES = 4  # of numbers that nothing else marks as IDs; with more they are rather batches
_BRED_UNIT = re.compile(
    r"(?i)(line|strain|geno(type)?|accession|variety|cultivar|clone|entry|hybrid|g)"
    r"([ ._-]?(id|name|no))?"
)


@dataclass(frozen=True)
class IdColumns:
    iid: int | None
    fid: int | None = None
    row_numbers: tuple[int, ...] = ()  # columns that only count the rows
    # The IDs are whole numbers that no name marks as IDs, so they may as well be data.
    unmarked: bool = False

    @property
    def columns(self) -> set[int]:
        """All those that hold no data."""
        return {index for index in (self.iid, self.fid, *self.row_numbers) if index is not None}


def is_id_name(name: str) -> bool:
    return name in ("", "__index_level_0__", "Unnamed: 0") or bool(SAMPLE_ID.fullmatch(name))


def column_label(table: Table, index: int) -> str:
    """A column's name, or else its number."""
    name = table.names[index] if table.has_header else ""
    return name or str(index + 1)


def chosen_column(table: Table, chosen: str | None) -> int | None:
    """The column that --id-column gives, by its name or else by its number."""
    if not chosen:
        return None
    index = table.find(chosen)
    if index is None and chosen.isdecimal() and 1 <= int(chosen) <= len(table.names):
        return int(chosen) - 1
    return index


def whole_numbers(cells: Sequence[str]) -> list[int] | None:
    """The cells' values, if they are distinct whole numbers."""
    bare = [cell.removesuffix(".0") for cell in cells]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in bare):
        return None
    numbers = [int(cell) for cell in bare]
    return numbers if numbers and len(set(numbers)) == len(numbers) else None


def counts_rows(numbers: Sequence[int]) -> bool:
    """Whether they run 0, 1, 2, ... or 1, 2, 3, ..."""
    first = numbers[0]
    return first in (0, 1) and list(numbers) == list(range(first, first + len(numbers)))


def _is_row_numbers(table: Table, index: int, before_ids: bool) -> bool:
    numbers = whole_numbers([row[index] for row in table.head])
    if numbers is None:
        return False
    name = table.names[index]
    if table.has_header and _NAMELESS.fullmatch(name):
        return True
    if len(numbers) < FEWEST_COUNTED_ROWS:
        return False
    if not (table.has_header and _PERHAPS_NAMELESS.fullmatch(name)):
        return before_ids and counts_rows(numbers)
    if numbers == sorted(numbers):
        return True
    row_count = len(table.select([index]).lines)
    return max(numbers) <= SPARSEST_NUMBERING * row_count


def row_number_columns(table: Table, id_column: int | None) -> tuple[int, ...]:
    """Those at the left that number the rows, and the index that pandas puts last in Parquet."""
    found = []
    for index in range(min(LEADING_COLUMNS, len(table.names))):
        before_ids = id_column is not None and index < id_column
        if _is_row_numbers(table, index, before_ids):
            found.append(index)
        elif index != id_column:
            break
    last = len(table.names) - 1
    if table.names[last].startswith("__index_level_") and _is_row_numbers(table, last, False):
        found.append(last)
    return tuple(dict.fromkeys(found))


def _head_column(table: Table, index: int) -> list[str]:
    return [row[index].removesuffix(".0") for row in table.head]


def has_fractions(table: Table, index: int) -> bool:
    """Whether the column holds only numbers, not all of them whole, as no ID column does."""
    cells = _head_column(table, index)
    if any(map(is_text, cells)):
        return False
    return any(is_number(cell) and not cell.lstrip("-").isdecimal() for cell in cells)


def _looks_like_ids(table: Table, index: int) -> bool:
    cells = _head_column(table, index)
    if len(set(cells)) < DISTINCT_SHARE * len(cells) or not cells:
        return False
    if any(map(is_text, cells)):
        return 2 * sum(map(is_number, cells)) <= len(cells) or index == 0
    if table.in_memory and len(set(cells)) < len(cells):
        return False
    return index == 0 and all(map(str.isdecimal, cells)) and max(map(float, cells)) > 2


def _best_match(table: Table, candidates: list[int], known: Collection[str]) -> int | None:
    """The candidate that holds most of the known IDs."""
    columns = [as_text(column).to_list() for column in table.select(candidates).series]
    scores = [sum(cell in known for cell in set(column)) for column in columns]
    rivals = []
    for place, (index, column) in enumerate(zip(candidates, columns, strict=True)):
        # A trait in whole numbers can meet numeric IDs by chance.
        is_distinct = len(set(column)) >= DISTINCT_SHARE * len(column)
        if is_distinct and 2 * scores[place] > min(len(column), len(known)):
            rivals.append(place)
        elif not (is_id_name(table.names[index]) or _looks_like_ids(table, index)):
            scores[place] = 0
    if not any(scores):
        return None
    tied = [place for place, score in enumerate(scores) if score == max(scores)]
    if not table.has_header and [candidates[place] for place in tied[:2]] == [0, 1]:
        return 1
    if all(map(str.isdecimal, columns[tied[0]])):
        # Row numbers can meet more numeric IDs than the true column does.
        tied = sorted({*tied, *rivals})
    if any(columns[place] != columns[tied[0]] for place in tied):
        names = listed(column_label(table, candidates[place]) for place in tied)
        raise InputError(
            f"{table.label}: columns {names} could each hold the samples' IDs.",
            f"Give the right one's name or number with {mention('id_column')}.",
        )
    return candidates[tied[0]]


def _found_by_first_two(table: Table, known: Collection[str]) -> tuple[int, int, int]:
    """How many known samples the first column finds, the second, and both as FID and IID."""
    firsts, seconds = _head_column(table, 0), _head_column(table, 1)
    joined = map("_".join, zip(firsts, seconds, strict=True))
    first, second, both = (
        sum(name in known for name in set(names)) for names in (firsts, seconds, joined)
    )
    return first, second, both


def _starts_with_families(table: Table, known: Collection[str]) -> bool:
    if table.has_header or len(table.names) < 2:
        return False
    first, second, both = _found_by_first_two(table, known)
    return 2 * both > max(first, second)


def _by_evidence(
    table: Table, named: list[int], ends: list[int], known: Collection[str]
) -> int | None:
    if _starts_with_families(table, known):
        return 1

    def mostly_known(index: int) -> bool:
        found = {cell for cell in _head_column(table, index) if cell in known}
        return 2 * len(found) > min(len(table.head), len(known))

    plausible = [
        index
        for index in ends
        if _looks_like_ids(table, index) or is_id_name(table.names[index]) or mostly_known(index)
    ]
    for candidates in (named, plausible):
        # To read a wide table once more is not worth it where there is nothing to choose.
        if candidates and not (len(candidates) == 1 and len(table.names) > SEARCHED):
            index = _best_match(table, candidates, known)
            if index is not None:
                return index
    return None


def _repeats_known_ids(name: str, cells: list[str], known: Collection[str]) -> bool:
    """Words do not meet IDs by chance. Whole numbers do, so they need more evidence."""
    counts = Counter(cell for cell in cells if cell in known)
    if sum(map(is_text, counts)) >= FEWEST_REPEATED_IDS:
        return True
    if _BRED_UNIT.fullmatch(name):
        return True
    numbers = whole_numbers(list(counts))
    if not numbers or counts.total() < DISTINCT_SHARE * len(cells):
        return False
    replicates = set(counts.values())
    if len(replicates) == 1 and max(replicates) <= MOST_REPLICATES:
        return True
    span = range(min(numbers), max(numbers) + 1)
    ids_in_span = sum(each.isdecimal() and int(each) in span for each in known)
    return 2 * ids_in_span < len(span)


def _with_repeats(table: Table, ends: list[int], known: Collection[str]) -> int | None:
    """A column of IDs in a table that has several rows for a sample, which must not go by order."""
    candidates = [
        index
        for index in ends
        if sum(cell in known for cell in set(_head_column(table, index))) >= FEWEST_REPEATED_IDS
    ]
    if not candidates:
        return None
    for index, column in zip(candidates, table.select(candidates).series, strict=True):
        if _repeats_known_ids(table.names[index], as_text(column).to_list(), known):
            return index
    return None


def _by_looks(table: Table, named: list[int], ends: list[int]) -> int | None:
    looking = [index for index in ends if _looks_like_ids(table, index)]
    textual = [index for index in looking if any(map(is_text, _head_column(table, index)))]
    if not table.has_header and textual[:2] == [0, 1]:
        textual = [1]
    unnamed = [0] if is_id_name(table.names[0]) and not has_fractions(table, 0) else []
    return next(iter(named + textual + unnamed + looking), None)


def _search(
    table: Table, fid: int | None, known: Collection[str], taken: Collection[int]
) -> int | None:
    width = len(table.names)
    free = [index for index in range(width) if index not in taken]
    ends = [index for index in free if min(index, width - 1 - index) < SEARCHED]
    named = [index for index in free if SAMPLE_ID.fullmatch(table.names[index])]
    named = [index for index in named if index != fid] or named
    index = _by_evidence(table, named, ends, known) if known else None
    if index is None and known and not named:
        index = _by_evidence(table, named, ends, LooseIds(known))
    if index is None and known and not named:
        index = _with_repeats(table, ends, known)
    if index is None or index in row_number_columns(table, None):
        # IDs that were all rewritten match nothing, and row numbers may by chance.
        likely = _by_looks(table, [at for at in named if not has_fractions(table, at)], ends)
        if index is None or likely in named:
            return likely
    return index


def _family_column(table: Table, iid: int, known: Collection[str]) -> int | None:
    """Without a header, the column before the IDs is FID, as in PLINK, unless it cannot be."""
    if table.has_header or iid != 1:
        return None
    _, second, both = _found_by_first_two(table, known)
    if both >= max(second, 1) or _head_column(table, 0) == _head_column(table, 1):
        return 0
    return None if has_fractions(table, 0) or row_number_columns(table, iid) else 0


def _declared(table: Table, chosen: str | None) -> tuple[int | None, int | None]:
    """The IID and FID columns, where the user or PLINK's or Oxford's names give them."""
    fid = table.find("FID")
    for index in (chosen_column(table, chosen), table.find("IID")):
        if index is not None:
            return index, fid
    second = table.find("ID_2")
    return (None, fid) if second is None else (second, table.find("ID_1"))


def _is_unmarked(table: Table, index: int) -> bool:
    return not is_id_name(table.names[index]) and not any(map(is_text, _head_column(table, index)))


def find_id_columns(
    table: Table,
    chosen: str | None,
    known: Collection[str] = (),
    taken: Collection[int] = (),
) -> IdColumns:
    """`known` are IDs from the other file, and `taken` the columns that have another use."""
    if not table.may_have_ids:
        return IdColumns(None)
    iid = fid = None
    unmarked = False
    if chosen != NO_IDS or table.find(chosen) is not None:
        iid, fid = _declared(table, chosen)
        if iid is None:
            iid = _search(table, fid, known, taken)
            unmarked = iid is not None and _is_unmarked(table, iid)
    if iid is not None and fid is None:
        fid = _family_column(table, iid, known)
    fid = None if fid == iid else fid
    numbering = tuple(at for at in row_number_columns(table, iid) if at not in (*taken, fid))
    return IdColumns(iid, fid, numbering, unmarked and iid not in numbering)
