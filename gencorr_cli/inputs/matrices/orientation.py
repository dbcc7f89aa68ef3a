"""Decides whether a table has its samples or its features in rows."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.matrices.letter_coding import is_letter_call, is_no_call
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import loosely
from gencorr_cli.inputs.tables.id_columns import (
    FEWEST_COUNTED_ROWS,
    NO_IDS,
    counts_rows,
    row_number_columns,
    whole_numbers,
)
from gencorr_cli.inputs.tables.layout import is_text
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.inputs.variant_columns import (
    ANNOTATED,
    annotation_columns,
    names_a_chromosome,
    names_a_place,
)
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code

NUMBERED = r"^V\d+$"
MAP_COLUMNS = 4  # where a map has no header; a .bim has more

JUDGED_NAMES = 2000  # of a header, in their rewritten forms
FEWEST_MATCHES = 3
LONGEST_COLUMN_NUMBER = 7  # digits
_MARKER_COLUMN = re.compile(r"#?(rs|snp|marker|variant)s?([ ._-]?(id|name))?#?", re.IGNORECASE)


def map_names(reading: Reading) -> pl.Series | None:
    """The features that --map lists, unless it calls them by their numbers, V1, V2 and so on."""
    if reading.options.map is None:
        return None
    table = open_table(reading.open(reading.options.map), reading)
    if table.has_header:
        names = table.select([annotation_columns(table.names).get("ID", 0)]).series[0]
    else:
        first, *others = table.select(range(min(2, len(table.names)))).series
        # PLINK has the chromosome first, and the name second.
        is_plink = others and (len(table.names) >= MAP_COLUMNS or first.n_unique() < len(first))
        names = others[0] if is_plink else first
    names = as_text(names)
    return None if names.str.contains(NUMBERED).any() else names


def named_by_map(variants: pl.DataFrame, label: str, reading: Reading) -> pl.DataFrame:
    """The variants with the map's names, if they have none of their own."""
    if variants["CHROM"].null_count() < variants.height:
        return variants
    if not variants["ID"].str.contains(NUMBERED).all() or (names := map_names(reading)) is None:
        return variants
    if len(names) != variants.height:
        raise InputError(
            f"{label} does not name its {counted(variants.height, 'feature')}, and order cannot "
            f"match them to the {counted(len(names), 'row')} of {reading.options.map}.",
            "Give the map that belongs to these genotypes. If features are in rows, add "
            f"{mention('transposed')}.",
        )
    reading.decided(label, f"features named by the order of {reading.options.map}")
    return variants.with_columns(ID=names)


@dataclass(frozen=True)
class Orientation:
    features_in_rows: bool
    reason: str = ""

    @property
    def wording(self) -> str:
        rows = "features" if self.features_in_rows else "samples"
        return f"{rows} in rows, {self.reason}" if self.reason else f"{rows} in rows"


def _loosely(name: str) -> str:
    return loosely(name).casefold()


class _KnownIds:
    """The sample IDs of the traits, as evidence."""

    def __init__(self, known: Collection[str]) -> None:
        self._exact = set(known) - {""}
        self._loose = set(map(_loosely, self._exact)) - {""}

    def _meets_loosely(self, name: str) -> bool:
        joined_iid = name.partition("_")[2]
        return _loosely(name) in self._loose or joined_iid in self._exact

    def are_among(self, cells: list[str]) -> bool:
        """Whether most of these cells are IDs, or most of the IDs are among them."""
        matches = len(self._exact.intersection(cells))
        matches = max(matches, sum(map(self._meets_loosely, set(cells[:JUDGED_NAMES]))))
        if matches < min(FEWEST_MATCHES, len(cells)):
            return False
        return 2 * matches > min(len(cells), len(self._exact))

    def some_among(self, cells: Iterable[str]) -> bool:
        """Whether some cells are IDs that are words, which do not meet by chance."""
        return sum(map(is_text, self._exact.intersection(cells))) >= FEWEST_MATCHES


def _edge_columns(table: Table) -> list[list[str]]:
    """The first rows of those columns at either end whose cells mostly differ, as IDs do."""
    places = range(len(table.names))
    columns = [
        [row[at] for row in table.head] for at in {*places[:ANNOTATED], *places[-ANNOTATED:]}
    ]
    return [cells for cells in columns if 2 * len(set(cells)) > len(cells) >= FEWEST_MATCHES]


def _only_numbers_its_columns(table: Table) -> bool:
    """Whether the header ends as pandas and R number columns, which meets numeric IDs by chance."""
    last = [name.lstrip("VX") for name in table.names[-FEWEST_MATCHES:]]
    if not all(name.isdecimal() and len(name) <= LONGEST_COLUMN_NUMBER for name in last):
        return False
    numbers = list(map(int, last))
    counts_up = numbers == list(range(numbers[0], numbers[-1] + 1)[: len(numbers)])
    return counts_up and numbers[-1] <= len(table.names)


def _describes_markers(table: Table) -> bool:
    leading = table.names[:ANNOTATED] + table.names[-ANNOTATED:]
    return any(map(names_a_chromosome, leading)) and any(map(names_a_place, leading))


def _names_markers(table: Table) -> bool:
    numbering = row_number_columns(table, None)
    names = (name for at, name in enumerate(table.names) if at not in numbering)
    return bool(_MARKER_COLUMN.fullmatch(next(names, "")))


def _counts_rows(cells: list[str]) -> bool:
    numbers = whole_numbers(cells)
    return bool(numbers and counts_rows(numbers))


def _by_ids(table: Table, known: Collection[str]) -> Orientation | None:
    ids = _KnownIds(known)
    columns = _edge_columns(table)
    in_header = ids.are_among(table.names) or ids.some_among(table.names)
    if in_header and not _only_numbers_its_columns(table):
        # Row numbers meet numbered IDs by chance.
        columns = [cells for cells in columns if not _counts_rows(cells)]
    elif in_header and _names_markers(table):
        return Orientation(True, "as the header has the traits' sample IDs")
    in_column = any(ids.are_among(cells) or ids.some_among(cells) for cells in columns)
    if in_header and not in_column:
        has_names = any(all(map(is_text, cells)) for cells in columns)
        if has_names or not _only_numbers_its_columns(table):
            return Orientation(True, "as the header has the traits' sample IDs")
    if in_column and not in_header and not (_describes_markers(table) or _names_markers(table)):
        return Orientation(False, "as a column has the traits' sample IDs")
    return None


def _are_names(cells: list[str]) -> bool:
    """Whether a column holds names or numbered IDs, and not calls."""
    if any(is_text(cell) and not (is_letter_call(cell) or is_no_call(cell)) for cell in cells):
        return True
    return len(whole_numbers(cells) or ()) >= FEWEST_COUNTED_ROWS


def _by_map(table: Table, reading: Reading) -> Orientation | None:
    """A table without a header names the map's features, or has as many as the map has rows."""
    names = map_names(reading)
    if names is None:
        return None
    first_column = [row[0] for row in table.head]
    if _are_names(first_column):
        are_features = set(first_column).issubset(names) and any(map(is_text, first_column))
        reason = f"as its first column has the names of {reading.options.map}"
        return Orientation(True, reason) if are_features else None
    rows_fit = len(table.select([0]).lines) == len(names)
    columns_fit = len(table.names) == len(names)
    settled = reading.options.transposed or reading.options.id_column == NO_IDS
    if rows_fit and columns_fit and not settled:
        raise InputError(
            f"{table.label} has no names, and as many rows as columns, so either may be the "
            f"features of {reading.options.map}.",
            f"Add {mention('transposed')} if features are in rows, or "
            f"{mention('id_column', 'none')} if samples are.",
        )
    if rows_fit == columns_fit:
        return None
    return Orientation(rows_fit, f"as the size of {reading.options.map} shows")


def _by_evidence(table: Table, known: Collection[str], reading: Reading) -> Orientation | None:
    if not table.has_header:
        return _by_map(table, reading)
    if known and (proved := _by_ids(table, known)):
        return proved
    chosen = reading.options.id_column
    if chosen and table.find(chosen) is not None:
        return None
    if _describes_markers(table) or _names_markers(table):
        return Orientation(True, "as its columns describe markers")
    return None


def find_orientation(table: Table, known: Collection[str], reading: Reading) -> Orientation:
    """`known` are the traits' sample IDs. Without evidence, --transposed decides."""
    transposed = reading.options.transposed
    proved = _by_evidence(table, known, reading)
    if proved is None or (transposed and proved.features_in_rows):
        return Orientation(transposed, f"by {mention('transposed')}" if transposed else "")
    if transposed:
        reading.notify(
            Code.UNUSED_OPTION,
            f"In spite of {mention('transposed')}, {table.label} was read with {proved.wording}.",
        )
    return proved
