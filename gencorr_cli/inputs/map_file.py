"""The table that --map gives: chromosomes and positions, and names for features without any."""

from dataclasses import dataclass

import polars as pl

from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.source import in_centimorgans, position_unit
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


@dataclass(frozen=True)
class _MapColumns:
    id: int
    chromosome: int
    positions: dict[str | None, int]  # by the unit that each is stated to have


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


def _named_columns(table: Table) -> _MapColumns:
    found = annotation_columns(table.names)
    positions: dict[str | None, int] = {}
    for index, name in enumerate(table.names):
        unit = named_unit(name)
        if unit or names_a_position(name):
            positions.setdefault(unit, index)
    if "CHROM" not in found or not positions:
        raise _not_a_map(table)
    return _MapColumns(found.get("ID", 0), found["CHROM"], positions)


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
        return _MapColumns(1, 0, {None: PLINK_BP_COLUMN, CM: PLINK_CM_COLUMN})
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


def _read_places(table: Table, ids: pl.Series, reading: Reading) -> pl.DataFrame:
    found = _named_columns(table) if table.has_header else _unnamed_columns(table, ids)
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


def place_variants(variants: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Apply --map, if it is given, and see that --position-unit had its effect."""
    if path := reading.options.map:
        table = open_table(reading.open(path), reading)
        places = _read_places(table, variants["ID"], reading)
        variants = put_places(variants, places, table.label, reading)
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
