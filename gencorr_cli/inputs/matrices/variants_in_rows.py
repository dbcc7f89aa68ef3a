"""Tables with features in rows: --transposed, PLINK's .traw and BIMBAM's mean genotypes."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.files import incomplete_file
from gencorr_cli.inputs.matrices.call_columns import (
    CallWriter,
    call_writer,
    find_call_columns,
    holds_letters,
    parse_block,
    text_columns,
)
from gencorr_cli.inputs.matrices.letter_calls import CallSpellings
from gencorr_cli.inputs.matrices.number_calls import MISSING_OPTIONS, PLINK_MISSING, call_numbers
from gencorr_cli.inputs.matrices.samples_in_rows import (
    NO_CALLS_REMEDY,
    only_counts_rows,
    report_left_out,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import MOST_COPIES, variant_frame
from gencorr_cli.inputs.store_writer import StoreWriter, TableUse
from gencorr_cli.inputs.tables.id_columns import is_id_name, row_number_columns
from gencorr_cli.inputs.tables.layout import is_text
from gencorr_cli.inputs.tables.table import Cells, Columns, Table, require_fields
from gencorr_cli.inputs.variant_columns import (
    ANNOTATED,
    BP,
    annotation_columns,
    choose_position,
    names_a_place,
    parse_chromosomes,
    read_map_positions,
)
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code

# The columns that come before the samples.
FIXED_COLUMNS = {
    "bimbam": ("ID", "A1", "A2"),
    "traw": ("CHROM", "ID", "CM", "POS", "A1", "A2"),
}
# These are written like letter calls, and are no samples.
ALLELE_NOTES = re.compile(
    r"(?i)alleles?([ ._]?[12ab])?|strand|(major|minor|ref|alt)([ ._]?allele)?"
)


@dataclass(frozen=True)
class Roles:
    """Which columns describe the feature, and which are samples."""

    samples: list[int]
    described: dict[str, int] = field(default_factory=dict)
    coded: bool = False  # the calls are letters, or the codes of --calls
    unit: str | None = None  # of the positions, where the file states it


def fixed_roles(table: Table, kind: str) -> Roles:
    """The roles in a .traw or a BIMBAM file."""
    leading = FIXED_COLUMNS[kind]
    require_fields(table, len(leading) + 1, f"{listed(leading, len(leading))} and the samples")
    described = {role: index for index, role in enumerate(leading)}
    return Roles(list(range(len(leading), len(table.names))), described, unit=BP)


def _unnamed_ids(table: Table, free: list[int], words: set[int], reading: Reading) -> int | None:
    """The column of the features' names, where no header gives it away."""
    if not free:
        return None
    first = free[0]
    has_word = any(is_text(row[first]) for row in table.head)
    distinct = [
        at for at in sorted(words) if len({row[at] for row in table.head}) == len(table.head)
    ]
    if distinct and only_counts_rows(table, first):
        return distinct[0]
    is_call = CallSpellings(reading).is_call
    mostly_calls = 2 * sum(is_call(row[first]) for row in table.head) > len(table.head)
    if mostly_calls and first not in words and table.names[first]:
        return distinct[0] if distinct else None
    if not table.names[first] or has_word:
        return first
    if distinct:
        return distinct[0]
    values = pl.Series([row[first] for row in table.head], dtype=pl.String)
    if not table.has_header or values.str.contains(r"^(-?[0129]([.,]\d*)?|\D*)$").all():
        return None
    reading.notify(
        Code.FILE_LAYOUT, f"{table.label}: column {table.names[first]} holds the features' names."
    )
    return first


def _described_columns(table: Table, reading: Reading) -> dict[str, int]:
    """The columns whose names give their roles. A1 and A2 are also wells of a plate."""
    described = annotation_columns(table.names) if table.has_header else {}
    if "CHROM" in described and table.find("A3") is None:
        return described
    alleles = [described[role] for role in ("A1", "A2") if role in described]
    are_alleles = text_columns(table, call_numbers(table, reading), alleles)
    if table.find("A3") is not None and holds_letters(table, range(len(table.names)), reading):
        are_alleles = {at for at in are_alleles if table.names[at].upper() not in ("A1", "A2")}
    return {role: at for role, at in described.items() if at not in alleles or at in are_alleles}


def _position_columns(table: Table, described: dict[str, int]) -> list[int]:
    """Without a chromosome beside it, a column called MB is rather a sample."""
    found = {described[role] for role in ("POS", "CM") if role in described}
    if "CHROM" in described:
        found |= {at for at, name in enumerate(table.names[:ANNOTATED]) if names_a_place(name)}
    return sorted(found)


def find_roles(table: Table, reading: Reading) -> Roles:
    """The roles in a plain table."""
    described = _described_columns(table, reading)
    places = _position_columns(table, described)
    labels = [table.names[index] for index in places]
    unit = None
    if chosen := choose_position(labels, reading.options.position_unit):
        label, unit = chosen
        described["POS"] = places[label]
    taken = {*described.values(), *places}
    free = [index for index in range(len(table.names)) if index not in taken]
    notes = {index for index in free[:ANNOTATED] if ALLELE_NOTES.fullmatch(table.names[index])}
    columns = find_call_columns(table, [at for at in free if at not in notes], reading)
    if "ID" not in described:
        found = _unnamed_ids(table, free, columns.foreign, reading)
        described |= {} if found is None else {"ID": found}
    others = columns.foreign | notes | set(row_number_columns(table, described.get("ID")))
    if is_id_name(table.names[0]) or only_counts_rows(table, 0):
        others.add(0)
    others -= set(described.values())
    report_left_out(table, others, "other column", reading)
    skipped = others | set(described.values())
    samples = [index for index in free if index not in skipped]
    if not samples:
        raise InputError(
            f"{table.label} has no numeric columns of samples, nor any of calls.", NO_CALLS_REMEDY
        )
    if "ID" in described:
        reading.decided(table.label, f"features named in column {described['ID'] + 1}")
    return Roles(samples, described, columns.coded, unit)


class TurnedTable(Table):
    """A table of features in rows, seen with samples in rows, for its traits and covariates."""

    line_word = "sample"

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._samples = table, np.array(roles.samples)
        self.label, self.delimiter, self.head = table.label, table.delimiter, []
        self.names = []
        if "ID" in roles.described:
            self.names = table.select([roles.described["ID"]]).series[0].cast(pl.String).to_list()

    def select(self, indices: Sequence[int]) -> Columns:
        width, first, found = len(self._table.names), 0, {}
        for batch in self._table.batches():
            for index in indices:
                if first <= index < first + len(batch.lines):
                    found[index] = batch.text.gather((index - first) * width + self._samples)
            first += len(batch.lines)
        return Columns([found[index] for index in indices], np.arange(len(self._samples)) + 1)

    def batches(self) -> Iterator[Cells]:
        raise NotImplementedError("a turned table is only read by column")


def _require_dosages(values: Floats, place: Callable[[int, int], str]) -> None:
    outside = ((values < 0) | (values > MOST_COPIES)) & (values != PLINK_MISSING)
    if outside.any():
        row, sample = np.argwhere(outside)[0]
        raise InputError(
            f"{place(row, sample)} is {values[row, sample]:g}, which is not a dosage from 0 to 2.",
            f"Correct it, treat it as missing with {MISSING_OPTIONS}, or read the file as a "
            f"plain table with {mention('format', 'table')}.",
        )


def _variants(table: Table, roles: Roles, batch: Cells, rows: Ints) -> pl.DataFrame:
    """The features of a batch, which are these rows of the table. POS is still text."""
    width = len(table.names)
    # Joining copies the text, so that the rest of the batch can be freed.
    known = {role: batch.text.gather_every(width, at) + "" for role, at in roles.described.items()}
    ids = known.pop("ID") if "ID" in known else [f"V{row + 1}" for row in rows]
    positions = known.pop("POS", None)
    if "CHROM" in known:
        known["CHROM"] = parse_chromosomes(known["CHROM"])
    variants = variant_frame(ids, **known)
    if positions is None:
        return variants
    return variants.with_columns(POS=positions, LINE=pl.Series(batch.lines))


def _with_positions(
    variants: pl.DataFrame, table: Table, unit: str | None, reading: Reading
) -> pl.DataFrame:
    """The positions' unit may show only in the whole column."""
    if "LINE" not in variants.columns:
        return variants
    lines = variants["LINE"].to_numpy()
    positions = read_map_positions(variants["POS"], lines, table, reading, unit)
    return variants.drop("LINE").with_columns(POS=positions)


def _add_batch(
    table: Table, batch: Cells, ids: list[str], columns: Ints, calls: CallWriter, dosages: bool
) -> None:
    def whose(row: int, column: int) -> str:
        return f"feature {ids[row]} in column {column + 1}"

    def place(row: int, sample: int) -> str:
        return f"{table.place(batch.lines[row])}: {whose(row, columns[sample])}"

    values = parse_block(table, calls, batch, columns, whose)
    if dosages:
        _require_dosages(values, place)
    calls.add(values, ids)


def convert_variant_table(
    table: Table, roles: Roles, reading: Reading, use: TableUse | None, out: StoreWriter
) -> None:
    """`use` is None for a format that can hold no traits."""
    calls = call_writer(table, roles.coded, reading, out)
    width = len(table.names)
    columns = np.array(roles.samples)
    reserved = list(use.reserved(TurnedTable(table, roles))) if use else []
    frames, first = [], 0
    for whole in table.batches():
        rows = np.arange(first, first + len(whole.lines))
        first += len(rows)
        limits.check(table.label, first, limits.VARIANTS, "features")
        kept = ~np.isin(rows, reserved)
        if not kept.any():
            continue
        batch = Cells(whole.text.filter(pl.Series(np.repeat(kept, width))), whole.lines[kept])
        frames.append(_variants(table, roles, batch, rows[kept]))
        ids = frames[-1]["ID"].to_list()
        _add_batch(table, batch, ids, columns, calls, out.survey.genotype_format)
    if not frames:
        raise incomplete_file(table.label, "has no variants")
    variants = _with_positions(pl.concat(frames), table, roles.unit, reading)
    names = [table.names[index] for index in roles.samples] if table.has_header else None
    reading.decided(table.label, "IDs in the header" if names else "no sample IDs")
    calls.finish(Samples(len(columns), names), variants)
