"""The table that --map gives: places, and names and alleles for features without any."""

import re
from dataclasses import dataclass, field

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import in_centimorgans, position_unit
from gencorr_cli.inputs.tables.id_columns import column_label
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_table
from gencorr_cli.inputs.variant_columns import (
    CM,
    PREFERRED_UNITS,
    annotation_columns,
    named_unit,
    names_a_position,
    parse_chromosomes,
    read_map_positions,
)
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code

PLINK_CM_COLUMN = 2
PLINK_BP_COLUMN = 3
FEWEST_COLUMNS = 3

NUMBERED = r"^V\d+$"
PLINK_MAP_COLUMNS = 4  # a .bim has more
BIM_ALLELES = {"A1": 4, "A2": 5}
ALLELE_SYNONYMS = {
    **dict.fromkeys(("allele1", "effectallele", "countedallele", "altallele"), "A1"),
    **dict.fromkeys(("allele2", "allele0", "a0", "otherallele", "refallele"), "A2"),
}
NO_ALLELE = ("", "NA", ".", "0")


@dataclass(frozen=True)
class _MapColumns:
    id: int
    chromosome: int
    positions: dict[str | None, int]  # by the unit that each is stated to have
    alleles: dict[str, int] = field(default_factory=dict)  # A1 and A2


def _numbers(cells: pl.Series) -> pl.Series:
    """A rough reading, which is enough to tell columns apart."""
    numbers = as_text(cells).str.replace(",", ".").cast(pl.Float64, strict=False)
    return numbers.fill_nan(None).drop_nulls()


def _has_fractions(cells: pl.Series) -> bool:
    numbers = _numbers(cells)
    return bool((numbers != numbers.floor()).any())


def _largest(cells: pl.Series) -> float:
    return float(_numbers(cells).to_numpy().max(initial=0))


def _not_a_map(table: Table) -> InputError:
    return InputError(
        f"{table.label} is not a map: its columns are {listed(table.names)}.",
        "Give it columns ID, CHROM and POS (or cM, or Mbp), or use a PLINK .map or a BIMBAM "
        "annotation file.",
    )


def _allele_columns(names: list[str]) -> dict[str, int]:
    plain = [ALLELE_SYNONYMS.get(re.sub(r"[._ ]", "", name.lower()), name) for name in names]
    found = annotation_columns(plain)
    return {role: found[role] for role in ("A1", "A2") if role in found}


def _named_columns(table: Table) -> _MapColumns:
    found = annotation_columns(table.names)
    positions: dict[str | None, int] = {}
    for index, name in enumerate(table.names):
        unit = named_unit(name)
        if unit or names_a_position(name):
            positions.setdefault(unit, index)
    if "CHROM" not in found or not positions:
        raise _not_a_map(table)
    return _MapColumns(found.get("ID", 0), found["CHROM"], positions, _allele_columns(table.names))


def _position_comes_last(second: pl.Series, third: pl.Series) -> bool:
    """BIMBAM's annotation file has the position before the chromosome, and most others after."""
    if _has_fractions(second) != _has_fractions(third):
        return _has_fractions(third)
    return _largest(third) > _largest(second)


def _unnamed_columns(table: Table, ids: pl.Series) -> _MapColumns:
    if len(table.names) < FEWEST_COLUMNS:
        raise _not_a_map(table)
    first, second, third = map(as_text, table.select([0, 1, 2]).series)
    known = set(ids)
    plink_order = len(known.intersection(second)) > len(known.intersection(first))
    if plink_order and len(table.names) > PLINK_BP_COLUMN:
        is_bim = len(table.names) == PLINK_MAP_COLUMNS + len(BIM_ALLELES)
        positions = {None: PLINK_BP_COLUMN, CM: PLINK_CM_COLUMN}
        return _MapColumns(1, 0, positions, BIM_ALLELES if is_bim else {})
    if plink_order:
        return _MapColumns(1, 0, {None: 2})
    if _position_comes_last(second, third):
        return _MapColumns(0, 1, {None: 2})
    return _MapColumns(0, 2, {None: 1})


def _is_filled(cells: pl.Series) -> bool:
    """PLINK fills the column that it knows nothing about with zeros."""
    return bool(as_text(cells).str.contains(r"^[^-]*[1-9]").any())


def _choose_unit(table: Table, positions: dict[str | None, int], wanted: str | None) -> str | None:
    """Which of the columns of positions to use."""
    units = [unit for unit in PREFERRED_UNITS if unit in positions]
    if len(units) == 1:
        return units[0]
    series = table.select([positions[unit] for unit in units]).series
    columns = dict(zip(units, series, strict=True))
    filled = [unit for unit in units if _is_filled(columns[unit])] or units
    if wanted and wanted in filled:
        return wanted
    # Beside a column with a unit, decimals without one would only be a guess.
    if filled[0] is None and len(filled) > 1 and not wanted and _has_fractions(columns[None]):
        return filled[1]
    return filled[0]


def _read_places(table: Table, found: _MapColumns, reading: Reading) -> pl.DataFrame:
    unit = _choose_unit(table, found.positions, reading.options.position_unit)
    indices = [found.id, found.chromosome, found.positions[unit]]
    names = [table.names[at] if table.has_header else "" for at in indices]
    shown = [name or f"column {at + 1}" for name, at in zip(names, indices, strict=True)]
    reading.decided(table.label, f"a map, with ID, chromosome and position in {listed(shown)}")
    columns = table.select(indices)
    id_cells, chromosomes, positions = columns.series
    return pl.DataFrame(
        {
            "ID": as_text(id_cells),
            "CHROM": parse_chromosomes(chromosomes),
            "POS": read_map_positions(positions, columns.lines, table, reading, unit),
        }
    )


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
        is_plink = others and (
            len(table.names) >= PLINK_MAP_COLUMNS or first.n_unique() < len(first)
        )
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


def put_places(
    variants: pl.DataFrame, places: pl.DataFrame, label: str, reading: Reading
) -> pl.DataFrame:
    """The variants with the CHROM and POS that `places`, read from `label`, gives their IDs."""
    listed_ids = places["ID"].head(3)
    places = places.filter(pl.col("ID").is_in(variants["ID"].implode())).unique(maintain_order=True)
    if not places.height:
        raise InputError(
            f"{label} names none of the features: it has {listed(listed_ids)}, and the "
            f"genotypes have {listed(variants['ID'].head(3))}.",
            "Give the map that belongs to these genotypes.",
        )
    if len(twice := places.filter(pl.col("ID").is_duplicated())):
        raise InputError(
            f"{label} gives {twice['ID'][0]} two positions.", "Keep one row per feature."
        )
    if unplaced := variants.height - int(variants["ID"].is_in(places["ID"].implode()).sum()):
        reading.notify(
            Code.POSITIONS, f"{label} gives no position for {counted(unplaced, 'feature')}."
        )
    if in_centimorgans(places["POS"]) != in_centimorgans(variants["POS"]):
        # Positions in the other unit cannot stand beside the map's.
        variants = variants.with_columns(POS=pl.lit(None, places["POS"].dtype))
    return variants.update(places, on="ID")


def _with_alleles(
    variants: pl.DataFrame, table: Table, found: _MapColumns, reading: Reading
) -> pl.DataFrame:
    """Only features that have no alleles take the map's: other genotypes know what they count."""
    are_bare = pl.col("A1").is_null() & pl.col("A2").is_null()
    bare = variants.filter(are_bare)["ID"]
    if "A1" not in found.alleles or bare.is_empty():
        return variants
    ids, *cells = map(as_text, table.select([found.id, *found.alleles.values()]).series)
    columns = {
        role: x.replace(NO_ALLELE, None) for role, x in zip(found.alleles, cells, strict=True)
    }
    alleles = pl.DataFrame({"ID": ids, **columns}).filter(pl.col("ID").is_in(bare.implode()))
    alleles = alleles.unique()
    if len(twice := alleles.filter(pl.col("ID").is_duplicated())):
        raise InputError(
            f"{table.label} gives {twice['ID'][0]} two sets of alleles.",
            "Keep one row per feature.",
        )
    column = column_label(table, found.alleles["A1"])
    reading.decided(table.label, f"the counted allele, A1, in column {column}")
    if not table.has_header:
        reading.notify(
            Code.CALL_CODING,
            f"{table.label}: the features were taken to count the allele in column {column}. If "
            "they count the other, as PLINK 2's exports do, every effect has the wrong sign.",
        )
    named = variants.update(alleles, on="ID")
    return variants.with_columns(
        pl.when(are_bare).then(named[role]).otherwise(role).alias(role) for role in columns
    )


def place_variants(variants: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Apply --map, if it is given, and see that --position-unit had its effect."""
    if path := reading.options.map:
        table = open_table(reading.open(path), reading)
        ids = variants["ID"]
        columns = _named_columns(table) if table.has_header else _unnamed_columns(table, ids)
        variants = put_places(variants, _read_places(table, columns, reading), table.label, reading)
        variants = _with_alleles(variants, table, columns, reading)
    wanted = reading.options.position_unit
    found = position_unit(variants["POS"])
    if wanted and found and (wanted == CM) != in_centimorgans(variants["POS"]):
        raise InputError(
            f"{mention('position_unit')} is {wanted}, but the genotypes' format has positions in "
            f"{found}.",
            f"Leave it out, or give other positions with {mention('map')}. A .bim or .map given "
            "there may have cM in its third column.",
        )
    return variants
