"""The columns that describe a variant, and its position in base pairs or centimorgans."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.layout import MISSING_WORDS, VARIANT_ID
from gencorr_cli.inputs.tables.numbers import NumberReader, plain_spelling
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.messages import mention, quoted
from gencorr_cli.notices import Code

ANNOTATED = 12  # columns at either end
ANNOTATIONS = {
    "CHROM": ("chrom", "chr", "chromosome"),
    "POS": ("pos", "position", "bp"),
    "A1": ("counted", "a1", "alt"),
    "A2": ("a2", "ref", "alt"),
    "CM": ("cm", "(c)m"),
}

EXACT_FLOAT_LIMIT = 2**53  # from here on, a float skips whole numbers
LONGEST_CHROMOSOME = 10_000  # in cM or in megabases

# The units, as --position-unit names them.
BP, KB, MBP, CM = "bp", "kb", "mbp", "cm"
# Which position is used where there are several. None is one without a unit.
PREFERRED_UNITS = (BP, None, KB, MBP, CM)
BASES = {BP: 1, KB: 1_000, MBP: 1_000_000}
IN_WORDS = {
    BP: "base pairs",
    KB: "kilobases, turned into base pairs",
    MBP: "megabases, turned into base pairs",
    CM: "cM",
}
UNIT_WORDS = {
    BP: r"bp|base ?pairs?",
    KB: r"kbp?|kilobases?",
    MBP: r"mbp?|megabases?",
    CM: r"cm|c m|centimorgans?",
}
POSITION_WORDS = r"(?:(?:genetic|physical|map) ?)?(?:pos|position|location|loc|distance|dist)"
# Whole numbers that all stay below this are hardly base pairs.
SUSPICIOUSLY_SHORT = 500
PLINK_UNKNOWN = -9


def annotation_columns(names: Sequence[str]) -> dict[str, int]:
    ends = sorted({*range(len(names))[:ANNOTATED], *range(len(names))[-ANNOTATED:]})
    folded = {at: names[at].lower().lstrip("#") for at in ends}
    ids = [at for at, name in folded.items() if VARIANT_ID.fullmatch(name)]
    found = {"ID": ids[0]} if ids else {}
    for role, spellings in ANNOTATIONS.items():
        places = [at for name in spellings for at in ends if folded[at] == name]
        if places := [place for place in places if place not in found.values()]:
            found[role] = places[0]
    return found


def names_a_chromosome(label: str) -> bool:
    return label.lower().lstrip("#") in ANNOTATIONS["CHROM"]


def _words(header: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", header.lower()))


def named_unit(header: str) -> str | None:
    """The unit in a header such as cM, pos_Mb or Position (bp)."""
    for unit, spelled in UNIT_WORDS.items():
        pattern = rf"(?:{POSITION_WORDS} ?(?:in )?)?(?:{spelled})(?: ?{POSITION_WORDS})?"
        if re.fullmatch(pattern, _words(header)):
            return unit
    return None


def names_a_position(header: str) -> bool:
    """Whether a header says position, without a unit."""
    return re.fullmatch(POSITION_WORDS, _words(header)) is not None


def names_a_place(label: str) -> bool:
    """Whether a label such as `pos`, `cM` or `Position (Mb)` announces positions."""
    return names_a_position(label) or named_unit(label) is not None


def choose_position(labels: Sequence[str], wanted: str | None) -> tuple[int, str | None] | None:
    """Which of these labels gives the positions, and the unit that it states."""
    places: dict[str | None, int] = {}
    for index, label in enumerate(labels):
        if names_a_place(label):
            places.setdefault(named_unit(label), index)
    preferred = (wanted, *PREFERRED_UNITS) if wanted else PREFERRED_UNITS
    return next(((places[unit], unit) for unit in preferred if unit in places), None)


def parse_chromosomes(cells: pl.Series) -> pl.Series:
    """A column with gaps comes out of pandas as 1.0, 2.0 and so on."""
    return as_text(cells).str.replace(r"^(\d+)\.0$", "$1").replace(["", "NA"], None)


def _ungrouped(cells: pl.Series) -> pl.Series:
    """Drop the marks between thousands.

    A lone 12.345 may be megabases, so a mark counts only if some cell has it twice.
    """
    cells = plain_spelling(cells)
    for mark in ("[,]", "[.]"):
        if cells.str.contains(rf"^\d{{1,3}}({mark}\d{{3}}){{2,}}$").any():
            grouped = cells.str.contains(rf"^\d{{1,3}}({mark}\d{{3}})+$")
            cells = cells.str.replace_all(mark, "").zip_with(grouped, cells)
    return cells


def parse_positions(cells: pl.Series, lines: np.ndarray, table: Table) -> pl.Series:
    """Whole numbers, also as 1e+06 or 1,000,000; the missing words are unknown."""
    if cells.dtype != pl.String:
        cells = cells.cast(pl.String).fill_null("")
    values = cells.cast(pl.Float64, strict=False)
    if values.has_nulls():
        values = _ungrouped(cells).cast(pl.Float64, strict=False)
    values = values.fill_nan(None)
    unknown = cells.str.to_lowercase().is_in(MISSING_WORDS)
    whole = (values == values.floor()) & (values.abs() < EXACT_FLOAT_LIMIT)
    valid = whole.fill_null(False) | unknown
    if not valid.all():
        row = int((~valid).to_numpy().argmax())
        raise InputError(
            f"{table.place(lines[row])}: the position is {quoted(cells[row])}, "
            "which is not a whole number.",
            "Give base pairs, or NA where the position is unknown.",
        )
    return values.cast(pl.Int64)


def _values(cells: pl.Series, lines: Ints, table: Table, reading: Reading) -> Floats:
    numbers = NumberReader(table, reading, MISSING_WORDS)
    values, bad = numbers.parse(_ungrouped(cells), lambda row: table.place(lines[row]))
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{table.place(lines[row])}: the position is {quoted(cells[row])}, "
            "which is not a number.",
            "Correct it, or write NA where the position is unknown.",
        )
    return values


def _choose_unit(known: Floats, stated: str | None, label: str, reading: Reading) -> str:
    """The unit that the file states, as far as the values allow it, or else the one they show."""
    whole = bool((known == np.floor(known)).all())
    largest = np.abs(known).max(initial=0)
    if stated in (CM, MBP) and whole and largest > LONGEST_CHROMOSOME:
        reading.notify(
            Code.POSITIONS,
            f"{label}: positions run to {largest:,.0f}, too far for cM or megabases, so they were "
            "taken as base pairs.",
        )
        return BP
    if stated:
        return stated
    if whole:
        if 0 < largest < SUSPICIOUSLY_SHORT:
            reading.notify(
                Code.POSITIONS,
                f"{label}: the positions are whole numbers up to {largest:g}, and were taken as "
                f"base pairs. If they are not, add {mention('position_unit', 'cm')} or mbp.",
            )
        return BP
    if largest > LONGEST_CHROMOSOME:
        return BP  # which refuses the first fraction
    reading.notify(
        Code.POSITIONS,
        f"{label}: the positions have decimals and no unit, and were taken as cM. If they are "
        f"megabases, add {mention('position_unit', 'mbp')}.",
    )
    return CM


def _in_unit(values: Floats, unit: str, lines: Ints, table: Table) -> pl.Series:
    values = np.where(values == PLINK_UNKNOWN, np.nan, values)
    limit = EXACT_FLOAT_LIMIT / BASES[KB] if unit == KB else LONGEST_CHROMOSOME
    too_far = np.abs(values) > limit
    if too_far.any():
        row = int(too_far.argmax())
        raise InputError(
            f"{table.place(lines[row])}: the position {values[row]:g} is beyond any chromosome, "
            f"if it is in {IN_WORDS[unit].split(',')[0]}.",
            f"Correct it, or name the positions' unit with {mention('position_unit')}.",
        )
    if unit == CM:
        return pl.Series(values, nan_to_null=True)
    return pl.Series(np.round(values * BASES[unit]), nan_to_null=True).cast(pl.Int64)


def read_map_positions(
    cells: pl.Series, lines: Ints, table: Table, reading: Reading, stated: str | None = None
) -> pl.Series:
    """A POS column, in base pairs or in cM.

    `stated` is the unit that the header or the format gives. --position-unit overrules it.
    """
    cells = as_text(cells)
    values = _values(cells, lines, table, reading)
    known = values[~np.isnan(values)]
    if not len(known):
        return pl.Series([None] * len(cells), dtype=pl.Int64)
    unit = reading.options.position_unit or _choose_unit(known, stated, table.label, reading)
    reading.decided(table.label, f"positions in {IN_WORDS[unit]}")
    if unit != BP:
        return _in_unit(values, unit, lines, table)
    whole = (values == np.floor(values)) & (np.abs(values) < EXACT_FLOAT_LIMIT)
    if (whole | np.isnan(values)).all():
        return pl.Series(values, nan_to_null=True).cast(pl.Int64)
    try:
        return parse_positions(cells, lines, table)
    except InputError as error:
        remedy = f"Give base pairs, or name the positions' unit with {mention('position_unit')}."
        raise InputError(error.problem, remedy) from None
