"""Kinship matrices as other programs save them, and the checks that any must pass."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.kinship_pairs import open_pairs
from gencorr_cli.inputs.kinship_rows import KING_DIAGONAL, KinshipFile, Lines, parse_numbers
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples, find_rewrites
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import (
    as_floats,
    as_matrix,
    is_frame,
    is_parquet,
    memory_table,
)
from gencorr_cli.inputs.tables.layout import SPACES, Row, extent, is_number, is_text, split_cells
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.inputs.tables.workbook import is_workbook
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code, Notify

GCTA_ENDING = ".grm.bin"
IN_MEMORY = "the kinship matrix"
# Entries that mirror each other may differ by this share of the largest, as rounding makes them.
ASYMMETRY = 1e-5
LINES_JUDGED = 8
MOST_TITLES, MOST_TITLE_WORDS = 6, 25
SAIGE_IDS = ".sampleIDs.txt"
PAIR_FIELDS = 4  # in GCTA's list: two row numbers, a count of variants, and the value
_UNNAMED_COLUMN = re.compile(r"(V|X|column_)?\d+")


@dataclass(frozen=True)
class _Outline:
    """A line, without its numbers."""

    number: int
    width: int
    start: Row


def _numbers(cells: Row, label: str, line: int) -> Floats:
    return parse_numbers(cells, label, lambda _: line)


def _not_square(label: str, detail: str, may_be_cut: bool = True) -> InputError:
    other_way = (
        "The file may be truncated."
        if may_be_cut
        else "A list of pairs needs three columns: two IDs, and their kinship."
    )
    return InputError(
        f"{label} is not a square matrix: {detail}.",
        f"Give a row and a column for each sample. {other_way}",
    )


def _is_king(label: str) -> bool:
    return re.search(r"\.king(\.(bin|gz|zst))?$", label) is not None


def _with_king_diagonal(
    rows: Callable[[Ints], Iterator[Floats]],
) -> Callable[[Ints], Iterator[Floats]]:
    """For a triangle without its diagonal, in which the first sample has no row."""

    def completed(wanted: Ints) -> Iterator[Floats]:
        if 0 in wanted:
            yield np.array([KING_DIAGONAL])
        for row in rows(wanted[wanted > 0] - 1):
            yield np.append(row, KING_DIAGONAL)

    return completed


def _title_count(lines: Lines, outlines: list[_Outline]) -> int:
    """How many lines at the top are words, and too short to be the header."""
    width = outlines[-1].width if outlines else 0
    for count, (_, cells) in enumerate(islice(lines(), MOST_TITLES)):
        is_words = is_text(cells[0]) and 2 * sum(map(is_number, cells)) <= len(cells)
        if not is_words or len(cells) >= min(width - 1, MOST_TITLE_WORDS):
            return count
    return 0


def _has_header(first: Row, outlines: list[_Outline]) -> bool:
    width = outlines[-1].width
    if len(outlines) < 2 or len(first) not in (width - 1, width):
        return False
    if len(first) == width - 1 or not first[0]:
        return len(outlines) != 2 or len(first) > 1
    names = first[-min(len(first) - 1, len(outlines) - 1) :]
    if sum(map(is_text, names)) > len(names) / 2:
        return True
    if len(outlines) == width + 1:
        return all(map(str.isdecimal, first)) and len(set(first)) == width
    return len(outlines) == width and is_text(first[0])


def _id_fields(body: list[_Outline], label: str) -> int:
    """How many fields of each row come before the numbers."""
    width = body[0].width
    for outline in body:
        if outline.width != width:
            found = counted(outline.width, "field")
            detail = f"line {outline.number} has {found}, and others {width:,}"
            raise _not_square(label, detail, may_be_cut=outline is body[-1] or len(body) <= width)
    extra = width - len(body)
    text_fields = sum(any(is_text(x.start[at]) for x in body) for at in range(min(2, width)))
    are_ids = all(
        is_text(x.start[at]) or x.start[at].isdecimal() for x in body for at in range(2)[:extra]
    )
    if (
        extra not in (0, 1, 2)
        or not are_ids
        or (text_fields > extra and is_text(body[-1].start[extra]))
    ):
        detail = f"it has {len(body):,} rows of {width - text_fields:,} numbers"
        raise _not_square(label, detail, may_be_cut=extra > text_fields)
    return extra


def _column_order(header: list[str], row_ids: list[str], label: str) -> Ints:
    """For each row, the column of the same sample."""
    proved = find_rewrites(row_ids, header).proved
    places = {proved.get(name, name): place for place, name in enumerate(header)}
    if header != row_ids and len(places) == len(header) and places.keys() == set(row_ids):
        return np.array([places[name] for name in row_ids])
    if header == row_ids or all(map(_UNNAMED_COLUMN.fullmatch, header)):
        return np.arange(len(header))
    stray = next((name for name in places if name not in set(row_ids)), header[0])
    raise InputError(
        f"{label}: column {stray} has no row of its own.",
        "Give the rows and the columns the same IDs.",
    )


def _names(cells: Row) -> list[str]:
    return list(map(text.unprotected, cells))


def _labels(header: Row, body: list[_Outline], id_fields: int) -> Samples:
    if id_fields:
        ids = [_names([outline.start[at] for outline in body]) for at in range(id_fields)]
        return Samples(len(body), ids[-1], ids[0] if id_fields > 1 else None)
    is_unnamed = all(re.fullmatch(r"(V|column_)\d+", name) for name in header)
    return Samples(len(body), None if is_unnamed else header)


def _rows_of(
    lines: Lines, label: str, body: list[_Outline], id_fields: int, order: Ints | slice
) -> Callable[[Ints], Iterator[Floats]]:
    def rows(wanted: Ints) -> Iterator[Floats]:
        numbers = {body[place].number for place in wanted.tolist()}
        for number, cells in lines():
            if number in numbers:
                yield _numbers(cells[id_fields:], label, number)[order]

    return rows


def _with_listed(samples: Samples, listed: Samples | None, label: str) -> Samples:
    if listed is None or samples.iid:
        return samples
    if listed.count != samples.count:
        raise _not_square(label, f"it has {samples.count:,} rows, for {listed.count:,} IDs")
    return listed


def _open_grid(label: str, lines: Lines, listed: Samples | None, notify: Notify) -> KinshipFile:
    """`listed` are the IDs from a file beside this one."""
    outlines = [_Outline(number, len(cells), cells[:3]) for number, cells in lines()]
    titles = _title_count(lines, outlines)
    if titles and not outlines[titles - 1].start[0].startswith("#"):
        last = outlines[titles - 1].number
        notify(
            Code.FILE_LAYOUT, f"{label}: what stands above line {last + 1} was taken as a title."
        )
    outlines = outlines[titles:]
    if len(outlines) < 2:
        raise _not_square(label, f"it has {counted(len(outlines), 'line')}")
    if [outline.width for outline in outlines] == list(range(1, len(outlines) + 1)):
        rows = _rows_of(lines, label, outlines, 0, slice(None))
        if _is_king(label) and not (listed and listed.count == len(outlines)):
            samples = _with_listed(Samples(len(outlines) + 1), listed, label)
            layout = "KING's lower triangle, with 0.5 on the diagonal"
            return KinshipFile(label, layout, samples, _with_king_diagonal(rows))
        samples = _with_listed(Samples(len(outlines)), listed, label)
        return KinshipFile(label, "a lower triangle", samples, rows)

    _, first = next(islice(lines(), titles, None))
    has_count = len(first) == 1 and first[0].isdecimal()  # as TASSEL writes it
    header = _names(first) if _has_header(first, outlines) else []
    body = outlines[1:] if header or has_count else outlines
    id_fields = _id_fields(body, label)
    header = header[-len(body) :]
    samples = _with_listed(_labels(header, body, id_fields), listed, label)
    order: Ints | slice = slice(None)
    if header and id_fields:
        order = _column_order(header, samples.iid or [], label)
    layout = "a square matrix" + (", with IDs" if samples.iid else ", without IDs")
    return KinshipFile(label, layout, samples, _rows_of(lines, label, body, id_fields, order))


def _open_gcta_pairs(label: str, lines: Lines, samples: Samples) -> KinshipFile:
    """GCTA's .grm.gz, which has a line for each entry of the lower triangle."""

    def rows(wanted: Ints) -> Iterator[Floats]:
        by_row = groupby(lines(), key=lambda line: line[1][0])
        for place in wanted.tolist():
            entries = next((list(group) for row, group in by_row if row == str(place + 1)), [])
            if [cells[1:2] for _, cells in entries] != [[str(at + 1)] for at in range(place + 1)]:
                raise _not_square(label, f"row {place + 1} lacks some of its entries")
            yield _numbers([cells[-1] for _, cells in entries], label, entries[0][0])

    return KinshipFile(label, "GCTA's list of pairs", samples, rows)


def _open_text(file: InputFile, listed: Samples | None, reading: Reading) -> KinshipFile:
    def written() -> Iterator[tuple[int, str]]:
        return (line for line in text.lines(file, reading.notify) if not line[1].startswith("##"))

    head = [line for _, line in islice(written(), LINES_JUDGED)]
    last = next(chain(reversed(head), [""]))
    has_decimal_commas = len(last.split()) > 1 and all(map(is_number, last.split()[1:]))
    marks = "\t;" if has_decimal_commas else "\t;,"
    delimiter = next((mark for mark in marks if mark in last.strip()), SPACES)

    def lines() -> Iterator[tuple[int, Row]]:
        for number, line in written():
            cells = split_cells(line, delimiter)
            if any(cells):
                yield number, cells[: extent(cells)]

    first = head[0].split() if head else []
    if listed and len(first) == PAIR_FIELDS and first[:2] == ["1", "1"]:
        return _open_gcta_pairs(file.label, lines, listed)
    pairs = open_pairs(file.label, lines, listed)
    return pairs or _open_grid(file.label, lines, listed, reading.notify)


def _read_ids(file: InputFile, reading: Reading) -> Samples:
    """PLINK's and GCTA's .id files: FID and IID, or IID alone, perhaps under a header."""
    rows = [line.split() for _, line in text.lines(file, reading.notify)]
    has_families = bool(rows) and len(rows[0]) > 1 and rows[0][0] != "#IID"
    has_sid = bool(rows) and rows[0][0] in ("#FID", "#IID") and rows[0][-1] == "SID"
    if rows and rows[0][0] in ("#FID", "#IID"):
        rows = rows[1:]
    if not rows or len(set(map(len, rows))) > 1:
        raise InputError(
            f"{file.label} is not a list of samples with the same fields on every line.",
            "Give the file that was written with the matrix.",
        )
    sid = [row[-1] for row in rows] if has_sid else None
    if not has_families:
        return Samples(len(rows), [row[0] for row in rows], sid=sid)
    return Samples(len(rows), [row[1] for row in rows], [row[0] for row in rows], sid=sid)


def _id_file(name: str) -> str:
    """The file of IDs that is beside a matrix, or else the one that should be."""
    stem = re.sub(r"\.(bin|gz|zst)$", "", name)
    usual = re.sub(r"(?<=\.grm)\.(raw|sp)$", "", stem) + ".id"  # LDAK's and GCTA's
    return next((x for x in (stem + ".id", stem + SAIGE_IDS) if Path(x).exists()), usual)


def _open_binary(file: InputFile, samples: Samples) -> KinshipFile:
    """GCTA's triangle of float32, or any of PLINK's four binary layouts."""
    count = samples.count
    size = file.path.stat().st_size
    lacks_diagonal = _is_king(file.label)
    triangle = count * (count - 1 if lacks_diagonal else count + 1) // 2
    layouts = [(cells, width) for cells in (triangle, count * count) for width in (4, 8)]
    matching = [(cells, width) for cells, width in layouts if cells * width == size]
    if not matching:
        raise InputError(
            f"{file.label} has {size:,} bytes, but a matrix of the {count:,} samples in "
            f"{_id_file(file.label)} has {4 * triangle:,}.",
            "One of the two files is truncated or from another set: copy them again.",
        )
    cells, width = matching[0]

    def rows(wanted: Ints) -> Iterator[Floats]:
        with file.path.open("rb") as stream:
            for row in wanted.tolist():
                start, length = row * count, count
                if cells == triangle:
                    start, length = row * (row + 1) // 2, row + 1
                stream.seek(start * width)
                yield np.frombuffer(stream.read(length * width), f"<f{width}").astype(np.float64)

    whole_rows = _with_king_diagonal(rows) if lacks_diagonal and cells == triangle else rows
    return KinshipFile(file.label, "a binary matrix, with its IDs beside it", samples, whole_rows)


def _from_array(data: Any) -> KinshipFile:
    array = as_matrix(data, IN_MEMORY)
    height, width = array.shape
    if height != width:
        raise InputError(
            f"The kinship matrix is not square: it has {height:,} rows and {width:,} columns.",
            "Give a row and a column for each sample.",
        )

    def rows(wanted: Ints) -> Iterator[Floats]:
        return (as_floats(array[row]).ravel() for row in wanted.tolist())

    return KinshipFile(IN_MEMORY, "an array", Samples(height), rows)


def _from_table(table: Table, notify: Notify) -> KinshipFile:
    columns = [as_text(column) for column in table.select(range(len(table.names))).series]

    def lines() -> Iterator[tuple[int, list[str]]]:
        header = [table.names] if table.has_header else []
        yield from enumerate([*header, *map(list, zip(*columns, strict=True))], 1)

    return open_pairs(table.label, lines, None) or _open_grid(table.label, lines, None, notify)


def open_kinship(given: object, reading: Reading) -> KinshipFile:
    """`given` is a path, the prefix of GCTA's files, an array or a frame."""
    if not isinstance(given, str):
        if is_frame(given):
            return _from_table(memory_table(given, IN_MEMORY, "V"), reading.notify)
        return _from_array(given)
    if not Path(given).exists() and Path(given + GCTA_ENDING).exists():
        given += GCTA_ENDING
    file = reading.open(given)
    if given.endswith(".bin"):
        return _open_binary(file, _read_ids(reading.open(_id_file(given)), reading))
    if is_parquet(file) or is_workbook(file):
        return _from_table(open_table(file, reading), reading.notify)
    # The numbers in a .grm.sp mean nothing without the IDs.
    has_id_file = Path(_id_file(given)).exists() or given.endswith(".grm.sp")
    samples = _read_ids(reading.open(_id_file(given)), reading) if has_id_file else None
    return _open_text(file, samples, reading)


def _require_numbers(block: Floats, entry: Callable[[int, int], str], label: str) -> None:
    unknown = ~np.isfinite(block)
    if unknown.any():
        row, column = divmod(int(unknown.argmax()), len(block))
        raise InputError(
            f"{label}: {entry(row, column)} is NaN, missing or infinite.",
            f"Make the matrix again without samples that have no calls, or {mention('remove')} "
            "them.",
        )


def _require_symmetry(block: Floats, entry: Callable[[int, int], str], label: str) -> None:
    differences = np.abs(block - block.T)
    if differences.max() > ASYMMETRY * np.abs(block).max():
        row, column = divmod(int(differences.argmax()), len(block))
        raise InputError(
            f"{label} is not symmetric: {entry(row, column)} is {block[row, column]:g}, and its "
            f"mirror image is {block[column, row]:g}.",
            "Check that its rows and its columns are in the same order.",
        )


def checked_block(file: KinshipFile, places: Ints) -> Floats:
    """The matrix of the samples at these places, in that order. -1 is one that is not listed."""
    is_listed = places >= 0
    if not is_listed.all():
        block = np.diag(np.full(len(places), file.unlisted_diagonal))
        block[np.ix_(is_listed, is_listed)] = checked_block(file, places[is_listed])
        return block
    ascending = np.sort(places)
    block = np.zeros((len(places), len(places)))
    for row, values in zip(block, file.rows(ascending), strict=True):
        present = ascending[ascending < len(values)]
        row[: len(present)] = values[present]

    def entry(row: int, column: int) -> str:
        names = file.samples.iid
        whose = f" ({names[ascending[row]]} and {names[ascending[column]]})" if names else ""
        return f"row {ascending[row] + 1}, column {ascending[column] + 1}{whose}"

    _require_numbers(block, entry, file.label)
    if not np.triu(block, 1).any():
        block += np.tril(block, -1).T
    _require_symmetry(block, entry, file.label)
    block += block.T
    block /= 2
    order = np.searchsorted(ascending, places)
    return np.ascontiguousarray(block[np.ix_(order, order)])
