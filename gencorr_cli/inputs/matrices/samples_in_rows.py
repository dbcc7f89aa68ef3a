"""Tables with samples in rows and features in columns, PLINK's .raw among them."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.files import incomplete_file
from gencorr_cli.inputs.matrices.call_columns import (
    CallWriter,
    call_writer,
    find_call_columns,
    parse_block,
)
from gencorr_cli.inputs.matrices.number_calls import NumberCalls, not_a_call
from gencorr_cli.inputs.matrices.table_views import MappedTable
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import variant_frame
from gencorr_cli.inputs.store import CHUNK_CELLS
from gencorr_cli.inputs.store_writer import StoreWriter, TableUse, Transposer
from gencorr_cli.inputs.tables.id_columns import (
    FEWEST_COUNTED_ROWS,
    IdColumns,
    counts_rows,
    find_id_columns,
    is_id_name,
    whole_numbers,
)
from gencorr_cli.inputs.tables.numbers import NumberReader
from gencorr_cli.inputs.tables.table import FrameTable, Table, as_text
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code

RAW_START = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
DOMINANCE_ENDING = "_HET"
# An underscore may stand in the ID, and in an allele only between angle brackets.
_RAW_NAME = r"^(.*?)_(<[^<>]*>|[^_(<]+)(?:\(/(.*)\))?$"

EDGE_COLUMNS = 10  # at either end, where further IDs may stand
PARENTS = ["PAT", "MAT"]
NO_CALLS_REMEDY = (
    "Code genotypes as 0, 1 and 2 or as letters, or name their codes as in "
    f"{mention('calls', 'A=0,H=1,B=2')}."
)


def _raw_variants(names: list[str]) -> pl.DataFrame:
    """A .raw names each column ID_A1, or ID_A1(/A2)."""
    whole = pl.Series(names, dtype=pl.String)
    ids, first, second = whole.str.extract_groups(_RAW_NAME).struct.unnest().get_columns()
    return variant_frame(ids.fill_null(whole), A1=first, A2=second)


def only_counts_rows(table: Table, index: int) -> bool:
    numbers = whole_numbers([row[index] for row in table.head]) or []
    return len(numbers) >= FEWEST_COUNTED_ROWS and counts_rows(numbers)


def _names(table: Table, columns: Sequence[int]) -> list[str]:
    return [table.names[index] for index in columns]


def _column_names(table: Table, columns: Collection[int]) -> str:
    return listed(table.names[index] or f"column {index + 1}" for index in sorted(columns))


def report_left_out(table: Table, columns: Collection[int], what: str, reading: Reading) -> None:
    """Count and name columns that are not read. `what` is one of them, such as "text column"."""
    if columns:
        names = _column_names(table, columns)
        reading.notify(
            Code.COLUMNS_LEFT_OUT,
            f"{table.label}: left out {counted(len(columns), what)}: {names}.",
        )


def _pedigree_columns(table: Table, ids: IdColumns) -> set[int]:
    """PLINK's own columns, which are reserved only where they follow its IDs in its order."""
    if ids.iid is None or table.names[ids.iid].upper().lstrip("#") != "IID":
        return set()
    start = ids.iid + 1
    following = [name.upper() for name in table.names[start : start + len(RAW_START)]]
    has_plink_ids = ids.fid is not None or table.names[ids.iid].startswith("#")
    count = 0
    for group in (["SID"], PARENTS, ["SEX"], ["PHENOTYPE"]):
        has_plink_ids |= following[count : count + len(PARENTS)] == PARENTS
        if has_plink_ids and following[count : count + len(group)] == group:
            count += len(group)
    return set(range(start, start + count))


def _free_columns(
    table: Table, ids: IdColumns, reserved: Collection[int], raw: bool, reading: Reading
) -> list[int]:
    """The columns that are neither IDs nor traits, nor belong to the format."""
    skipped = {*ids.columns, *reserved}
    free = [index for index in range(len(table.names)) if index not in skipped]
    if raw:
        free = [index for index in free if index >= len(RAW_START)]
        others = {index for index in free if table.names[index].endswith(DOMINANCE_ENDING)}
        report_left_out(table, others, "dominance column", reading)
    else:
        edges = free[:EDGE_COLUMNS] + free[-EDGE_COLUMNS:]
        others = {
            at for at in edges if is_id_name(table.names[at]) and (table.names[at] or at == 0)
        }
        others |= _pedigree_columns(table, ids) - skipped
        if not table.has_header and 0 not in skipped and only_counts_rows(table, 0):
            others.add(0)
        if unread := others | (set(ids.row_numbers) - {ids.iid}):
            reading.decided(table.label, f"not features: {_column_names(table, unread)}")
    return [index for index in free if index not in others]


def _report_ids(table: Table, ids: IdColumns, reading: Reading) -> None:
    if ids.iid is None:
        reading.decided(table.label, "no sample IDs")
        return
    places = [index for index in (ids.fid, ids.iid) if index is not None]
    names = [table.names[at] if table.has_header and table.names[at] else at + 1 for at in places]
    reading.decided(table.label, f"IDs in column {' and '.join(map(str, names))}")
    name = table.names[ids.iid]
    if not is_id_name(name) and name != reading.options.id_column:
        if_data = (
            f" If it is a feature, add {mention('id_column', 'none')}." if ids.unmarked else ""
        )
        reading.notify(
            Code.FILE_LAYOUT, f"{table.label}: column {name} holds the sample IDs.{if_data}"
        )


def _refuse_row_numbers_as_ids(table: Table, ids: IdColumns, known: Collection[str]) -> None:
    """Rows that are counted from 0 would meet the IDs 1, 2, 3 and so on, each one row off."""
    if ids.iid is None or not known or "0" in known or not only_counts_rows(table, ids.iid):
        return
    is_unnamed = not table.has_header or ids.iid in ids.row_numbers
    if is_unnamed and table.head[0][ids.iid] == "0" and table.head[1][ids.iid] in known:
        raise InputError(
            f"{table.label}: column {ids.iid + 1} counts the rows from 0, so it is hardly the "
            "samples' IDs.",
            f"Add a column of IDs, or match by order with {mention('id_column', 'none')}. For a "
            f"matrix of vcftools, give {mention('format', '012')}, with its .indv file beside it.",
        )


def _typed_chunks(
    table: FrameTable, features: list[int], numbers: NumberReader
) -> Iterator[tuple[int, Floats]]:
    step = max(1, 4 * CHUNK_CELLS // max(table.height, 1))
    for start in range(0, len(features), step):
        frame = table.frame(features[start : start + step])
        if all(dtype.is_numeric() for dtype in frame.dtypes):
            values, bad = numbers.clean(np.array(frame.to_numpy().T, np.float64, order="C"))
        else:
            parsed = [numbers.parse(column, lambda at: table.place(at + 1)) for column in frame]
            values, bad = (np.array(part) for part in zip(*parsed, strict=True))
        if bad.any():
            column, row = np.argwhere(bad)[0].tolist()
            what = f"feature {frame.columns[column]}"
            raise not_a_call(table.place(row + 1), what, frame[row, column])
        yield start, values


def _transposed(
    table: Table, features: list[int], id_columns: list[int], calls: CallWriter, out: StoreWriter
) -> tuple[Transposer, list[list[str]]]:
    """Read the table row by row, for its features and for each of its ID columns."""
    transposer = Transposer(out.folder, len(features))
    id_lists: list[list[str]] = [[] for _ in id_columns]
    columns = np.array(features)
    for batch in table.batches():
        rows = parse_block(table, calls, batch, columns, lambda _, at: f"feature {table.names[at]}")
        transposer.add(rows)
        for found, index in zip(id_lists, id_columns, strict=True):
            found += batch.text.gather_every(len(table.names), index).to_list()
        limits.check(table.label, transposer.samples, limits.SAMPLES, "samples")
    return transposer, id_lists


def add_columns(
    table: Table, features: list[int], ids: IdColumns, calls: CallWriter, out: StoreWriter
) -> Samples:
    """Give these columns to `calls`, as features."""
    id_columns = [index for index in (ids.iid, ids.fid) if index is not None]
    if isinstance(table, FrameTable) and isinstance(calls, NumberCalls):
        count, chunks = table.height, _typed_chunks(table, features, calls.numbers)
        id_lists = [as_text(column).to_list() for column in table.select(id_columns).series]
    else:
        transposer, id_lists = _transposed(table, features, id_columns, calls, out)
        count, chunks = transposer.samples, transposer.chunks()
    limits.check(table.label, count, limits.SAMPLES, "samples")
    if not count:
        raise incomplete_file(table.label, "has no rows")
    for start, values in chunks:
        calls.add(values, _names(table, features[start : start + len(values)]))
    return Samples(count, *id_lists)


def convert_feature_table(
    table: Table, reading: Reading, use: TableUse, out: StoreWriter, raw: bool = False
) -> None:
    reserved = set(use.reserved(table))
    ids = find_id_columns(table, reading.options.id_column, use.known_ids(), reserved)
    if reading.options.id_column is None:
        _refuse_row_numbers_as_ids(table, ids, use.known_ids())
    _report_ids(table, ids, reading)
    free = _free_columns(table, ids, reserved, raw, reading)
    columns = find_call_columns(table, free, reading)
    foreign = "other column" if columns.coded else "text column"
    report_left_out(table, columns.foreign, foreign, reading)
    features = [index for index in free if index not in columns.foreign]
    if not features:
        raise InputError(
            f"{table.label} has no numeric columns to screen, nor any of calls.",
            f"{NO_CALLS_REMEDY} If features are in rows, add {mention('transposed')}.",
        )
    calls = call_writer(table, columns.coded, reading, out)
    samples = add_columns(table, features, ids, calls, out)
    if raw:
        variants = _raw_variants(_names(table, features))
    elif isinstance(table, MappedTable):
        variants = table.variants(features, reading)
    else:
        variants = variant_frame(_names(table, features))
    calls.finish(samples, variants)
