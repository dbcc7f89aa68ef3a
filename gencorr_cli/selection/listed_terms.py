"""Reads the features that `fit` is given: result tables, or lists of IDs."""

import re
from collections.abc import Sequence
from itertools import islice

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.errors import InputError, counted, listed
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.frames import memory_table
from gencorr_cli.inputs.tables.id_lists import (
    is_text_file,
    is_text_list,
    numbered_rows,
    original_name,
)
from gencorr_cli.inputs.tables.layout import VARIANT_ID
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.selection.terms import Term

MEMBER = re.compile(r"ID_\d", re.IGNORECASE)
TITLE_ROWS = 5
# Each row's place in its file, and its variants' names.
NamedRows = list[tuple[str, Sequence[str]]]


def _table_rows(table: Table) -> NamedRows:
    members = [at for at, name in enumerate(table.names) if MEMBER.fullmatch(name)]
    if len(members) < 2:  # half a pair is no feature
        members = [at for at, name in enumerate(table.names) if VARIANT_ID.fullmatch(name)][:1]
    if not members:
        raise InputError(
            f"{table.label} has no ID column, nor ID_1 and ID_2; it has {listed(table.names)}.",
            "Give a table from gencorr screen or gencorr interact, or one variant ID a line.",
        )
    found = table.select(members)
    rows = zip(*map(as_text, found.series), strict=True)
    return [(table.place(line), row) for line, row in zip(found.lines, rows, strict=True)]


def _named_rows(given: object, known: dict[str, int], reading: Reading) -> NamedRows:
    if not isinstance(given, str):
        return _table_rows(memory_table(getattr(given, "table", given), "the feature table", "V"))
    file = reading.open(given)
    if is_text_list(file):
        lines = numbered_rows(file, reading, known)
        rows = list(islice(lines, TITLE_ROWS))
        titles = [cell for _, row in rows for cell in row if cell not in known]
        if not any(VARIANT_ID.fullmatch(x) or MEMBER.fullmatch(x) for x in titles):
            rows += lines
            # R heads a lone column with x.
            rows = rows[1:] if rows and rows[0][1] == ["x"] and "x" not in known else rows
            return [
                (f"{file.label}, line {number}", list(filter(None, row))) for number, row in rows
            ]
    return _table_rows(open_table(file, reading))


def read_terms(
    features: Sequence[object], top: int | None, cohort: Cohort, reading: Reading
) -> list[Term]:
    """The first `top` rows of each of `features`, without repeats or filtered variants."""
    known = {name: index for index, name in enumerate(cohort.variants["ID"])}
    terms = []
    for given in features:
        from_text = is_text_file(given, reading)
        for place, names in _named_rows(given, known, reading)[:top]:
            originals = [original_name(name, known, from_text) for name in names]
            if absent := [name for name in originals if name not in known]:
                raise InputError(
                    f"{place}: {cohort.label} has no variant {absent[0]}.",
                    "Give the genotypes, and any --map, that this table was made from.",
                )
            terms.append(tuple(sorted(known[name] for name in originals)))
    usable = [term for term in dict.fromkeys(terms) if cohort.candidates.kept[list(term)].all()]
    if removed := len(set(terms)) - len(usable):
        reading.notify(f"The filters removed {counted(removed, 'feature')} of --features.")
    return usable
