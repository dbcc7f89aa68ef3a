"""A kinship as a list of pairs, in which an absent pair is 0."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.kinship_rows import KING_DIAGONAL, KinshipFile, Lines, parse_numbers
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.tables.layout import Row, is_number, is_text
from gencorr_cli.messages import counted, listed, quoted

MATRIX_MARKET = "%%matrixmarket"
TRIPLE = 3  # fields: two samples, and their value
LINES_AT_ONCE = 100_000
HEAD_LINES = 10
# The names of the column of values, each with the diagonal that goes with it if none is listed.
DIAGONALS = {
    **dict.fromkeys(("KINSHIP", "KIN", "RELATEDNESS_PHI"), KING_DIAGONAL),
    **dict.fromkeys(("PI_HAT", "PROPIBD", "RELATEDNESS_AJK"), 1.0),
}
_MEMBER = r"(I?ID|INDV?|SAMPLE)[._]?"
# Among so many samples, a list that has every pair was hardly filtered for relatives.
FEWEST_UNFILTERED = 10

Locate = Callable[[Row], tuple[int, int]]  # the places of a line's two samples


@dataclass(frozen=True)
class _Entries:
    """Of the lower triangle, sorted by row and column, each once."""

    rows: Ints
    columns: Ints
    values: Floats

    def dense_rows(self, diagonal: float) -> Callable[[Ints], Iterator[Floats]]:
        def rows(wanted: Ints) -> Iterator[Floats]:
            for row in wanted.tolist():
                entries = slice(*np.searchsorted(self.rows, [row, row + 1]))
                values = np.zeros(row + 1)
                values[row] = diagonal
                values[self.columns[entries]] = self.values[entries]
                yield values

        return rows

    def without_diagonal(self, count: int) -> list[int]:
        on_diagonal = set(self.rows[self.rows == self.columns].tolist())
        return [row for row in range(count) if row not in on_diagonal]


def _read_entries(
    label: str, lines: Iterator[tuple[int, Row]], width: int, value_at: int, locate: Locate
) -> tuple[_Entries, int]:
    """And the number of lines."""
    pairs, values, numbers = [np.empty((0, 2), np.int64)], [np.empty(0)], [np.empty(0, np.int64)]
    while batch := list(islice(lines, LINES_AT_ONCE)):
        located = []
        for number, cells in batch:
            try:
                if len(cells) != width:
                    raise ValueError(f"found {counted(len(cells), 'field')}, and not {width}")
                located.append(locate(cells))
            except ValueError as error:
                raise InputError(
                    f"{label}, line {number}: {error}.",
                    "Give a pair on each line, and the IDs that were written with the list.",
                ) from None
        pairs.append(np.array(located))
        numbers.append(np.array([number for number, _ in batch]))
        values.append(parse_numbers([x[value_at] for _, x in batch], label, numbers[-1].item))
    columns, rows = np.sort(np.concatenate(pairs), axis=1).T
    order = np.lexsort((columns, rows))
    rows, columns, ordered = rows[order], columns[order], np.concatenate(values)[order]
    is_repeat = (np.diff(rows, prepend=-1) == 0) & (np.diff(columns, prepend=-1) == 0)
    differs = ~np.isclose(ordered, np.roll(ordered, 1), equal_nan=True)
    for at in np.flatnonzero(is_repeat & differs)[:1].tolist():
        first, second = np.concatenate(numbers)[order[at - 1 : at + 1]]
        raise InputError(
            f"{label}: lines {first} and {second} give one pair two values.",
            "List each pair once, and give each sample an ID of its own.",
        )
    return _Entries(rows[~is_repeat], columns[~is_repeat], ordered[~is_repeat]), len(order)


def _with_own_diagonal(label: str, layout: str, samples: Samples, entries: _Entries) -> KinshipFile:
    if lacking := entries.without_diagonal(samples.count):
        names = listed(samples.iid[at] if samples.iid else at + 1 for at in lacking)
        raise InputError(
            f"{label} is a list of pairs, but does not pair {names} with itself.",
            "List the diagonal too. If the values are KING's coefficients, whose diagonal is 0.5, "
            "add the header ID1 ID2 KINSHIP.",
        )
    return KinshipFile(label, layout, samples, entries.dense_rows(np.nan))


def _by_number(first: int, count: int) -> Locate:
    def place(cell: str) -> int:
        if not (cell.isdecimal() and 0 <= int(cell) - first < count):
            raise ValueError(f"{quoted(cell)} is not the number of one of {count:,} samples")
        return int(cell) - first

    return lambda cells: (place(cells[0]), place(cells[1]))


def _open_matrix_market(label: str, lines: Lines, listed_ids: Samples | None) -> KinshipFile:
    _, banner = next(lines())
    body = (line for line in lines() if not line[1][0].startswith("%"))
    number, size = next(body, (1, []))
    is_square = len(size) == TRIPLE and all(map(str.isdecimal, size)) and size[0] == size[1]
    if "coordinate" not in " ".join(banner).lower() or not is_square:
        raise InputError(
            f"{label}, line {number}: this Matrix Market file is no square matrix of coordinates.",
            "Write it as a sparse matrix, or as a table.",
        )
    count, declared = int(size[0]), int(size[2])
    limits.check(label, count, limits.SAMPLES, "samples")
    samples = listed_ids or Samples(count)
    entries, found = _read_entries(label, body, TRIPLE, -1, _by_number(1, count))
    if (samples.count, found) != (count, declared):
        raise InputError(
            f"{label} declares {count:,} samples and {declared:,} pairs, but there are "
            f"{samples.count:,} and {found:,}.",
            "It or its file of IDs is truncated or from another set: copy them again.",
        )
    return _with_own_diagonal(label, "a Matrix Market list of pairs", samples, entries)


@dataclass(frozen=True)
class _Columns:
    """Of a list that names its samples."""

    width: int = TRIPLE
    members: tuple[int, ...] = (0, 1)
    families: tuple[int, ...] = ()
    value: int = 2
    diagonal: float | None = None
    is_between_families: bool = False  # KING's own .kin0


def _named_columns(label: str, header: Row) -> _Columns | None:
    names = [name.upper().lstrip("#") for name in header]

    def places(pattern: str) -> tuple[int, ...]:
        return tuple(at for at, name in enumerate(names) if re.fullmatch(pattern, name))

    members, families = places(_MEMBER + "[12]"), places("FID[12]") or 2 * places("FID")
    # The samples of a matrix may be called ID1, ID2, ID3 and so on.
    if len(members) != 2 or places(_MEMBER + r"([3-9]|\d\d+)"):
        return None
    value = next((name for name in DIAGONALS if name in names), None)
    if value is None:
        if len(names) != len(members) + len(set(families)) + 1:
            raise InputError(
                f"{label} is a list of pairs, and none of its columns is known to be the kinship.",
                "Call that column KINSHIP if a sample's own would be 0.5, or PI_HAT if 1.",
            )
        (other,) = set(range(len(names))).difference(members, families)
        return _Columns(len(names), members, families, other)
    is_kings_own = "FID1" in names and "ID1" in names
    return _Columns(
        len(names), members, families, names.index(value), DIAGONALS[value], is_kings_own
    )


def _require_within_families(label: str, families: list[str], entries: _Entries) -> None:
    """KING writes the pairs within a family to another file, and they are the closest ones."""
    codes = np.unique(families, return_inverse=True)[1]
    is_within = codes[entries.rows] == codes[entries.columns]
    if len(set(families)) < len(families) and not is_within.any():
        raise InputError(
            f"{label} has no pairs within a family, since KING writes those to its .kin file.",
            "List all the pairs in one file, as plink2 --make-king-table does.",
        )


def _open_named(label: str, body: Iterator[tuple[int, Row]], columns: _Columns) -> KinshipFile:
    places: dict[tuple[str, str], int] = {}

    def locate(cells: Row) -> tuple[int, int]:
        families = [cells[at] for at in columns.families] or ["", ""]
        keys = zip(families, (cells[at] for at in columns.members), strict=True)
        first, second = (places.setdefault(key, len(places)) for key in keys)
        return first, second

    entries, _ = _read_entries(label, body, columns.width, columns.value, locate)
    count = len(places)
    if not count:
        raise InputError(f"{label} lists no pairs.", "If nobody is related, no kinship is needed.")
    families = [family for family, _ in places]
    samples = Samples(count, [name for _, name in places], families if columns.families else None)
    if columns.is_between_families:
        _require_within_families(label, families, entries)
    if columns.diagonal is None or not entries.without_diagonal(count):
        return _with_own_diagonal(label, "a list of pairs", samples, entries)
    has_every_pair = count >= FEWEST_UNFILTERED and 2 * len(entries.rows) >= count * (count - 1)
    return KinshipFile(
        label,
        f"a list of pairs, with {columns.diagonal:g} on the diagonal",
        samples,
        entries.dense_rows(columns.diagonal),
        unlisted_diagonal=None if has_every_pair else columns.diagonal,
    )


def open_pairs(label: str, lines: Lines, listed_ids: Samples | None) -> KinshipFile | None:
    """None if this is no list of pairs. `listed_ids` are from a file beside it."""
    head = [cells for _, cells in islice(lines(), HEAD_LINES)]
    if head and head[0][0].lower().startswith(MATRIX_MARKET):
        return _open_matrix_market(label, lines, listed_ids)
    for at, row in enumerate(head[:-1] or head):
        if columns := _named_columns(label, row):
            return _open_named(label, islice(lines(), at + 1, None), columns)
    above = next((at for at, row in enumerate(head) if is_number(row[-1])), len(head))
    rows = head[above:]
    if len(rows) <= TRIPLE + 1 or 2 * sum(len(row) == TRIPLE for row in rows) <= len(rows):
        return None
    body = islice(lines(), above, None)
    if listed_ids is None or any(is_text(cell) for row in rows for cell in row[:2]):
        return _open_named(label, body, _Columns())
    first = 0 if any("0" in row[:2] for row in rows) or ".grm.sp" in label else 1
    entries, _ = _read_entries(label, body, TRIPLE, -1, _by_number(first, listed_ids.count))
    return _with_own_diagonal(label, "a list of pairs, with its IDs beside it", listed_ids, entries)
