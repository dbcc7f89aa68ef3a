"""Which columns of a table of samples hold data, and why the others do not."""

from gencorr_cli.inputs.tables.id_columns import IdColumns, has_fractions, is_id_name
from gencorr_cli.inputs.tables.table import Table

RAW_TRAIT = "PHENOTYPE"
CROSS_COLUMNS = ("SEX", "PGM")


def _places(table: Table, name: str) -> list[int]:
    return [index for index, each in enumerate(table.names) if each.upper() == name]


def is_plink(table: Table) -> bool:
    return table.minus_nine in ("plink", "fam")


def _pedigree_columns(table: Table, ids: IdColumns) -> list[int]:
    """PLINK reserves SID after IID, and PAT and MAT together. MAT alone may be a temperature."""
    if not is_plink(table):
        return []
    found = [index for index in _places(table, "SID") if index - 1 == ids.iid]
    fathers, mothers = _places(table, "PAT"), _places(table, "MAT")
    if fathers and mothers:
        found += fathers + mothers
    return [index for index in found if table.is_pedigree or not has_fractions(table, index)]


def columns_without_data(table: Table, ids: IdColumns) -> dict[int, str]:
    """For each, what it holds instead. The IDs that were used, and empty spacers, have no word."""
    reasons = dict.fromkeys(_pedigree_columns(table, ids), "pedigree")
    for index, name in enumerate(table.names):
        if name.upper() in table.bookkeeping:
            reasons[index] = "bookkeeping"
        elif not name and not any(row[index] for row in table.head):
            reasons[index] = ""
        elif is_id_name(name) and (name or index == 0) and not has_fractions(table, index):
            reasons[index] = "IDs"
    reasons |= dict.fromkeys(ids.row_numbers, "row numbers")
    used = {ids.iid, ids.fid}.difference(ids.row_numbers)
    return reasons | {index: "" for index in used if index is not None}


def covariates_only(table: Table, is_cross: bool) -> set[int]:
    """The columns that the format does not count among the traits, although they hold data."""
    found = set(table.roles)
    if is_plink(table):
        found.update(_places(table, "SEX"))
    in_crosses = [_places(table, name) for name in CROSS_COLUMNS]
    if is_cross or all(in_crosses):
        found.update(*in_crosses)
    return found
