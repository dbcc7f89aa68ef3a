"""Lists of samples or variants, for --keep, --remove, --extract, --exclude and --with."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from functools import reduce
from itertools import compress
from operator import or_

import numpy as np
import polars as pl

from gencorr_cli.arrays import Mask
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import (
    Samples,
    comparable_ids,
    find_rewrites,
    full_ids,
    report_rewrites,
    respelled,
    spellings,
    unclear_rewrites,
)
from gencorr_cli.inputs.tables import text
from gencorr_cli.inputs.tables.frames import is_parquet
from gencorr_cli.inputs.tables.id_columns import counts_rows, is_id_name, whole_numbers
from gencorr_cli.inputs.tables.layout import (
    DELIMITERS,
    SPACES,
    VARIANT_ID,
    Row,
    is_text,
    split_cells,
)
from gencorr_cli.inputs.tables.table import as_text
from gencorr_cli.inputs.tables.table_file import FAM_COLUMNS, SEX_CODES, open_table
from gencorr_cli.inputs.tables.text import ZIP_MAGIC, unprotected
from gencorr_cli.messages import counted, listed, printable
from gencorr_cli.notices import Code
from gencorr_cli.options.kinds import Files

IdList = str | os.PathLike[str] | Iterable[str]

_MAY_BE_REWRITTEN = re.compile(r"^X?\d|\.")


def _is_result_header(row: Row) -> bool:
    """It holds no ID to tell its delimiter by, and its traits' names may hold any."""
    return row[:1] == ["RANK"]


def _split(line: str, known: Collection[str]) -> Row:
    """Lists need no even rows, so each line is split on its own, in the way that finds most IDs."""
    if line.strip() in known:
        return [line.strip()]
    ways = [split_cells(line, each) for each in DELIMITERS if each in line or each == SPACES]
    return max(ways, key=lambda row: (sum(cell in known for cell in row), _is_result_header(row)))


def numbered_rows(
    file: InputFile, reading: Reading, known: Collection[str]
) -> Iterator[tuple[int, Row]]:
    for number, line in text.lines(file, reading.notify):
        row = _split(line, known)
        comment = row[0].startswith("#") and row[0] not in known
        if any(row) and not (comment and not re.fullmatch("#(FID|IID|ID|CHROM)", row[0].upper())):
            yield number, row


def is_text_list(file: InputFile) -> bool:
    return not is_parquet(file) and file.start(len(ZIP_MAGIC)) != ZIP_MAGIC


def _rows(given: IdList, reading: Reading, known: Collection[str]) -> tuple[str, list[Row]]:
    if not isinstance(given, str | os.PathLike):
        return "the list of IDs", [[str(name)] for name in given]
    file = reading.open(given)
    if not is_text_list(file):
        table = open_table(file, reading)
        columns = [as_text(column) for column in table.select(range(len(table.names))).series]
        rows = [list(row) for row in zip(*columns, strict=True)]
        return file.label, [table.names] * table.has_header + rows
    return file.label, [row for _, row in numbered_rows(file, reading, known)]


def is_text_file(given: object, reading: Reading) -> bool:
    return isinstance(given, str | os.PathLike) and is_text_list(reading.open(given))


def original_name(name: str, known: Collection[str], from_text: bool) -> str:
    """Undo what writing a result table may have done to a name. Only text is ever protected."""
    name = printable(name)
    may_be_protected = from_text or name not in known
    return unprotected(name) if may_be_protected and unprotected(name) in known else name


def _report_unknown(
    label: str, names: list[str], unknown: list[str], what: str, reading: Reading
) -> None:
    if unknown:
        reading.notify(
            Code.NOT_MATCHED,
            f"{label}: {len(unknown):,} of {counted(len(names), what)} not found in the "
            f"genotypes: {listed((name.replace(chr(9), ' ') for name in unknown), 3)}.",
        )


def _without_row_numbers(rows: list[Row], known: set[str]) -> list[Row]:
    """R and pandas number the rows of a list that they write, under a nameless header or none."""
    if len(rows) < 2 or min(map(len, rows[1:])) < 2:
        return rows
    header, *below = rows
    numbers = whole_numbers([row[0] for row in below])
    if numbers is None:
        return rows
    if len(header) == len(below[0]) - 1 and known.isdisjoint(header):
        return [header, *(row[1:] for row in below)]
    if not header[0] and len(header) > 1:
        name = header[1] if len(header) > 2 else "ID"
        return [[name, *header[2:]], *(row[1:] for row in below)]
    return rows


def _restore(names: list[str], known: Collection[str], label: str, reading: Reading) -> list[str]:
    """Puts back the variant IDs that R or a spreadsheet rewrote."""
    suspects = [name for name in names if name not in known and _MAY_BE_REWRITTEN.search(name)]
    if not suspects:
        return names
    proved = find_rewrites(known, [*suspects, *filter(known.__contains__, names)]).proved
    report_rewrites(label, proved, reading.notify)
    return [proved.get(name, name) for name in names]


def listed_variants(
    given: IdList, variants: pl.DataFrame, reading: Reading, all_needed: bool = False
) -> Mask:
    if isinstance(given, Files):
        return reduce(or_, (listed_variants(x, variants, reading, all_needed) for x in given))
    known = set(variants["ID"]) | set(variants["GIVEN"])
    label, rows = _rows(given, reading, known)
    rows = _without_row_numbers(rows, known)
    header = rows[0] if rows and known.isdisjoint(rows[0]) else []
    columns = [
        place
        for place, name in enumerate(header)
        if VARIANT_ID.fullmatch(name) or re.fullmatch(r"ID_\d", name)
    ]
    if columns:
        rows = [[row[place] for place in columns if place < len(row)] for row in rows[1:]]
    cells = [cell for row in rows for cell in row if cell]
    from_text = is_text_file(given, reading)
    names = list(dict.fromkeys(original_name(cell, known, from_text) for cell in cells))
    names = _restore(names, known, label, reading)
    where = f"in column {listed(header[at] for at in columns)}" if columns else "with no header"
    reading.decided(label, f"a list of {counted(len(names), 'variant')}, {where}")
    absent = [name for name in names if name not in known]
    if absent and all_needed:
        raise InputError(
            f"{label} lists {counted(len(absent), 'variant')} that the genotypes lack: "
            f"{listed(absent, 10)}.",
            "Check the IDs, or take those out of the list.",
        )
    _report_unknown(label, names, absent, "variant", reading)
    wanted = pl.Series(names, dtype=pl.String).implode()
    return (variants["ID"].is_in(wanted) | variants["GIVEN"].is_in(wanted)).to_numpy()


def _columns_by_name(header: Row) -> tuple[int | None, int]:
    """The places of FID and IID."""
    names = [name.upper().lstrip("#") for name in header]
    fid = names.index("FID") if "FID" in names else None
    if "IID" in names:
        return fid, names.index("IID")
    named = [at for at, name in enumerate(names) if name and is_id_name(name) and at != fid]
    return fid, (named or [fid or 0])[0]


def _unclear_columns(label: str, row: Row) -> InputError:
    return InputError(
        f"{label}: its first two columns both hold IDs of samples, as in {listed(row[:2])}, and "
        "are not their FID and IID.",
        "List one sample on each line, or add a header that calls the right column IID.",
    )


def _column_of_ids(pairs: list[Row], known: Collection[str], label: str, reading: Reading) -> int:
    """Of two columns that both meet IDs, the one that can list samples. A batch cannot."""
    pairs = [pair for pair in pairs if pair[0] in known or pair[1] in known]
    distinct = set(map(tuple, pairs))
    found = [len({pair[at] for pair in pairs if pair[at] in known}) for at in (0, 1)]
    fitting = [at for at in (0, 1) if found[at] == len(distinct)]
    numbers = whole_numbers([pair[0] for pair in pairs])
    if 1 in fitting and numbers and len(numbers) > 1 and counts_rows(numbers):
        return 1
    if len(fitting) != 1:
        raise _unclear_columns(label, pairs[0])
    reading.notify(
        Code.FILE_LAYOUT,
        f"{label}: column {fitting[0] + 1} was taken as the IDs, and the other was ignored. A "
        "header that calls a column IID settles it.",
    )
    return fitting[0]


def _columns_by_evidence(
    rows: list[Row], samples: Samples, known: Collection[str], label: str, reading: Reading
) -> tuple[int | None, int]:
    """The places of FID and IID in a list that has no header."""
    pairs = [row[:2] for row in rows if len(row) > 1 and row[1]]
    if 2 * len(pairs) <= len(rows):
        for first_cell, other in pairs:
            if other != first_cell and first_cell in known and other in known and is_text(other):
                raise _unclear_columns(label, [first_cell, other])
        return None, 0
    if all(pair[0] not in known for pair in pairs) and not any(is_text(x) for x, _ in pairs):
        # Numbered IDs that were rewritten, as 11.0, must not lose to a column of batches.
        proved = find_rewrites(known, [pair[0] for pair in pairs]).proved
        pairs = [[proved.get(cell, cell), other] for cell, other in pairs]
    first, second = (sum(pair[at] in known for pair in pairs) for at in (0, 1))
    are_whole_ids = ["_".join(pair) in known or pair[0] == pair[1] for pair in pairs]
    others = [pair for pair, is_whole in zip(pairs, are_whole_ids, strict=True) if not is_whole]
    if not (first and second):
        numbers = whole_numbers([pair[0] for pair in pairs])
        if second and numbers and counts_rows(numbers) and not any(are_whole_ids):
            return None, 1
        return (None, 0) if first and not any(are_whole_ids) else (0, 1)
    needs_families = len(set(samples.iid or ())) < samples.count and any(are_whole_ids)
    if needs_families or not any(pair[0] in known for pair in others):
        return 0, 1
    if any(are_whole_ids) and not any(pair[1] in known for pair in others):
        families = set(samples.fid or ()).difference(samples.iid or ())
        if families or 2 * len(others) < len(pairs):
            return 0, 1
    return None, _column_of_ids(pairs, known, label, reading)


def _is_one_line_of_ids(rows: list[Row], known: Collection[str]) -> bool:
    """Whether all the samples stand on one line, which would pass for FID, IID and the rest."""
    cells = [cell for cell in rows[0] if cell] if len(rows) == 1 else []
    if len(cells) <= 2 or cells[0] == cells[1] or "_".join(cells[:2]) in known:
        return False
    has_sex = len(cells) >= len(FAM_COLUMNS) and cells[FAM_COLUMNS.index("SEX")] in SEX_CODES
    if has_sex and cells[0] not in known:
        return False  # a line of a .fam, whose parents are samples too
    found = {cell for cell in cells if cell in known}
    return sum(map(is_text, found)) > 1 or 2 * len(found) > len(cells)


def _samples_in(rows: list[Row], samples: Samples, label: str, reading: Reading) -> Samples:
    known = spellings(samples)
    rows = _without_row_numbers(rows, known)
    if _is_one_line_of_ids(rows, known):
        rows = [[cell] for cell in rows[0] if cell]
        samples_on_it = counted(len(rows), "sample")
        reading.notify(Code.FILE_LAYOUT, f"{label}: its one line was taken as {samples_on_it}.")
    first = rows[0] if rows else []
    has_header = any(name and is_id_name(name) for name in first) and known.isdisjoint(first)
    if has_header:
        fid, iid = _columns_by_name(first)
        rows = rows[1:]
    else:
        fid, iid = _columns_by_evidence(rows, samples, known, label, reading)
    has_sid = has_header and first[iid + 1 : iid + 2] == ["SID"]
    last_needed = max(iid + has_sid, fid or 0)
    for row in rows:
        if len(row) <= last_needed and row[0] in known:
            raise InputError(
                f"{label}: the row {listed(row)} has fewer fields than the others.",
                "List every sample the same way: IID alone, or FID and IID.",
            )
    if short := [row[0] for row in rows if len(row) <= last_needed]:
        lines = counted(len(short), "line")
        reading.notify(
            Code.NOT_MATCHED,
            f"{label}: left out {lines} without a sample's ID: {listed(short, 3)}.",
        )
    rows = [row for row in rows if len(row) > last_needed]
    by = "IID" if fid is None else "FID and IID"
    header = "a header" if has_header else "no header"
    reading.decided(label, f"a list of {counted(len(rows), 'sample')} by {by}, with {header}")
    families = None if fid is None else [row[fid] for row in rows]
    sids = [row[iid + 1] for row in rows] if has_sid else None
    return Samples(len(rows), [row[iid] for row in rows], families, sid=sids)


def listed_samples(given: IdList, samples: Samples, reading: Reading) -> Mask:
    if isinstance(given, Files):
        return reduce(or_, (listed_samples(path, samples, reading) for path in given))
    label, rows = _rows(given, reading, spellings(samples))
    if samples.iid is None:
        raise InputError(
            f"{label} lists samples, but the genotypes have no sample IDs.",
            "Add an ID column to the genotypes.",
        )
    named = _samples_in(rows, samples, label, reading)
    if not named.count:
        return np.zeros(samples.count, bool)
    named, restored = respelled(named, samples)
    report_rewrites(label, restored, reading.notify)
    if unclear := find_rewrites(samples.iid, named.iid or ()).unclear:
        raise unclear_rewrites(label, unclear)
    ours, theirs, _ = comparable_ids(samples, named)
    wanted, present = set(theirs), set(ours)
    chosen = np.array([key in wanted for key in ours])
    if len(set(compress(full_ids(samples), chosen))) > len(wanted & present):
        raise InputError(
            f"{label} names an IID that several families share.", "List samples as FID and IID."
        )
    _report_unknown(label, theirs, [key for key in theirs if key not in present], "sample", reading)
    return chosen
