"""The one place that works out how a text table is written."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
MISSING_WORDS = ("na", "nan", "n/a", "null", ".", "")
SAMPLE_ID = re.compile(
    r"#?(fid|iid|id|ids|eid|id_[12]|taxa|taxon|<trait>|"
    r"(sample|subject|individual|ind|animal|mouse|patient|participant)s?([ ._-]?(id|name|no))?)",
    re.IGNORECASE,
)
VARIANT_ID = re.compile(
    r"#?(id|rs#?|name|(rs|snp|marker|variant|feature|gene|probe)s?([ ._-]?(id|name))?)",
    re.IGNORECASE,
)
_BED_HEADER = re.compile(
    r"#? ?(chr|chrom|chromosome|seqnames?) (chrom|tss_?)?start (chrom|tss_?)?(end|stop)",
    re.IGNORECASE,
)
MINUS_SIGNS = "\u2212\u2013"
GROUP_MARKS = " \xa0\u2009\u202f'\u2019"  # these never stand for a decimal mark
GROUPED = rf"[1-9]\d{{0,2}}([{GROUP_MARKS}]\d{{3}})+([.,]\d+)?"
_SIGN = f"[-+{MINUS_SIGNS}]?"
_NUMBER = re.compile(rf"{_SIGN}((\d+([.,]\d+)*\.?|[.,]\d+)([eE]{_SIGN}\d+)?|{GROUPED})")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# Only so many cells of a row are looked at to judge it.
JUDGED_CELLS = 300
COUNTED_ROWS = 5

Row = list[str]


def is_number(cell: str) -> bool:
    return len(cell) < 400 and _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.lower() not in MISSING_WORDS


def is_bed_header(row: Row) -> bool:
    return _BED_HEADER.fullmatch(" ".join(row[:3])) is not None


def unquote_simply(line: str, delimiter: str) -> str | None:
    """The line without its quotes, or None if they protect something."""
    parts = line.split('"')
    inside = "".join(parts[1::2])
    protected = delimiter in inside or (delimiter == SPACES and "\t" in inside)
    if len(parts) % 2 == 0 or protected or '""' in line:
        return None
    opens = all(part.rstrip(" ")[-1:] in ("", delimiter) for part in parts[:-1:2])
    return "".join(parts) if opens or delimiter == SPACES else None


def has_open_quote(line: str, delimiter: str) -> bool:
    """Whether a quoted cell runs on into the next line."""
    if delimiter == SPACES or line.count('"') % 2 == 0:
        return False
    reader = csv.reader([line, ""], delimiter=delimiter, skipinitialspace=True)
    try:
        next(reader)
    except csv.Error:
        return True
    return reader.line_num > 1


def split_cells(line: str, delimiter: str) -> Row:
    if '"' not in line:
        if delimiter == SPACES:
            return line.split()
        return [cell.strip() for cell in line.split(delimiter)]
    if delimiter == SPACES:
        return [bare or inner.replace('""', '"') for inner, bare in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def extent(row: Row) -> int:
    """The row's length without trailing empty cells."""
    size = len(row)
    while size and not row[size - 1]:
        size -= 1
    return size


@dataclass(frozen=True)
class Layout:
    start: int  # which of the rows is the header or, without one, the first of the data
    has_header: bool
    width: int
    row_names: bool = False  # the header is one name short, as R writes it


def _usual_width(rows: list[Row]) -> int:
    data = [row for row in rows if not row[0].startswith("#")] or rows
    return Counter(len(row) for row in reversed(data[len(data) // 3 :])).most_common(1)[0][0]


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row[:JUDGED_CELLS]))


def _distinct_integers(row: Row) -> bool:
    """Whether the cells could be numbered columns. A few distinct integers are ordinary data."""
    cells = row[1:JUDGED_CELLS]
    if not (all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells) > 1):
        return False
    return len(cells) >= 10 or cells == sorted(cells, key=lambda cell: (len(cell), cell))


def _numbers_columns(row: Row) -> bool:
    return len(row) >= 10 and _distinct_integers(row)


def _names_ids(row: Row) -> bool:
    return any(map(SAMPLE_ID.fullmatch, row[:JUDGED_CELLS]))


def _recurs_below(row: Row, below: list[Row]) -> bool:
    """Whether the row's words stand in their columns again, as groups do and names do not."""
    others = [other for other in below if other != row]
    recurring = grouped = 0
    for place, cell in enumerate(row[:JUDGED_CELLS]):
        if not is_text(cell):
            continue
        column = [other[place] for other in others if place < len(other)]
        recurring += cell in column
        grouped += cell in column or len(set(column)) < len(column)
    return 2 * recurring > grouped


def _heads_row_numbers(row: Row, below: list[Row]) -> bool:
    """Whether a word stands above a first column that counts the rows."""
    counted = [other[0] for other in below[:COUNTED_ROWS]]
    counting = ([str(first + at) for at in range(COUNTED_ROWS)] for first in (0, 1))
    return is_text(row[0]) and counted in counting


def _is_header(row: Row, below: list[Row]) -> bool:
    if _names_ids(row) or not row[0] or VARIANT_ID.fullmatch(row[0]) or is_bed_header(row):
        return True
    if _heads_row_numbers(row, below) and len(row) == len(below[0]):
        return True
    if _recurs_below(row, below):
        return False
    over_numbers = [
        cell
        for place, cell in enumerate(row[:JUDGED_CELLS])
        if sum(is_number(other[place]) for other in below[:20] if place < len(other))
        > sum(is_text(other[place]) for other in below[:20] if place < len(other))
    ]
    if not over_numbers:
        return not _has_numbers(row)
    if 2 * sum(map(is_text, over_numbers)) >= len(over_numbers):
        return True
    return len(below) >= 5 and _distinct_integers(row) and not any(map(_distinct_integers, below))


def _is_preamble(rows: list[Row], index: int, width: int, spaced: bool) -> bool:
    row, below = rows[index], rows[index + 1 :]
    if not below or re.fullmatch(r"#(FID|IID|CHROM)", row[0], re.IGNORECASE):
        return False
    if is_bed_header(row):
        return False
    header_follows = any(
        width - 1 <= len(other) and _is_header(other, below[at + 1 :]) and not _has_numbers(other)
        for at, other in enumerate(below[:4])
    ) and any(map(_has_numbers, below[1:]))
    if row[0].startswith("#"):
        alone = row[0] == "#" or row[0].startswith("##") or below[0][0].startswith("#")
        named = extent(row) == width and _is_header(row, below)
        return alone or header_follows or not named or _is_header(below[0], below[1:])
    filled = sum(map(bool, row))
    if filled == 1 and row[0] and width > 1 and not (len(row) == 1 and width == 2):
        return header_follows or _is_header(below[0], below[1:]) or len(row) < width
    if not width - 1 <= len(row) or extent(row) > width:
        return header_follows or _is_header(below[0], below[1:])
    if len(row) == width and _names_ids(row) and not any(map(_names_ids, below[:4])):
        return header_follows and filled < max(map(extent, below[:4]))
    outdone = _names_ids(below[0]) and not _names_ids(row)
    return header_follows and (spaced or outdone or filled < max(map(extent, below[:4])))


def find_layout(rows: list[Row], spaced: bool = False) -> Layout:
    """`rows` are a table's first rows, none of them blank."""
    usual = _usual_width(rows)
    start = next(
        index for index in range(len(rows)) if not _is_preamble(rows, index, usual, spaced)
    )
    first, below = rows[start], rows[start + 1 :]
    longer = [row for row in below if extent(row) == extent(first) + 1]
    if (
        len(first) == usual - 1
        and 2 * len(longer) > len(below)
        and (_is_header(["x", *first], below) or _numbers_columns(first))
    ):
        return Layout(start, True, extent(first) + 1, row_names=True)
    filled = max(extent(row) for row in rows[start:])
    if not _is_header(first, below):
        return Layout(start, False, max(1, min(usual, filled)))
    return Layout(start, True, max(extent(first), min(len(first), filled)))


def _only_pads_delimiters(row: Row) -> bool:
    """Whether a row split at spaces was written as `a, b, c`."""
    return all(cell.endswith(DELIMITERS) for cell in row[:-1][:JUDGED_CELLS]) and len(row) > 1


def choose_delimiter(lines: list[str]) -> str:
    """The delimiter that gives even rows, then a header, then the fewest cells of text."""

    def merit(delimiter: str) -> tuple[float, int, int]:
        rows = [row for line in lines if any(row := split_cells(line, delimiter))]
        if not rows or _usual_width(rows) < 2:
            return 0.5, 0, 0
        if delimiter == SPACES and _only_pads_delimiters(rows[-1]):
            return 0.5, 0, 0
        layout = find_layout(rows, delimiter == SPACES)
        data = rows[layout.start + layout.has_header :] or rows
        even = sum(extent(row) <= layout.width <= len(row) for row in data) / len(data)
        joined_ids = re.match(r"#?FID\s+IID", rows[layout.start][0], re.IGNORECASE)
        header = 0 if joined_ids else 2 * layout.has_header - layout.row_names
        text = sum(map(is_text, data[-1][:JUDGED_CELLS]))
        # A bad row or two must not hand the table to another delimiter.
        return (1 if even > 0.75 else 0.51 + even / 4), header, -text

    present = [each for each in DELIMITERS[:-1] if any(each in line for line in lines)]
    if not any(len(line.split(None, 1)) > 1 for line in lines) and len(present) == 1:
        usual = 2 * sum(present[0] in line for line in lines) > len(lines)
        if usual and (present[0] in lines[0] or len(lines[0]) > 30):
            return present[0]
    # Last comes a delimiter that leaves lines whole, for a table of one column.
    best = max([*present, SPACES], key=merit)
    single = all(is_number(line.strip().strip('"')) or not is_text(line) for line in lines[1:])
    whole = merit(best)[0] <= 0.5 or (single and best not in lines[0])
    return "\t" if whole else best
