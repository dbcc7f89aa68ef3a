"""What the traits tell the reader of a genotype table: the samples' IDs, and what is no feature."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache, partial

from gencorr_cli.errors import InputError, listed
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.store_writer import TableUse
from gencorr_cli.inputs.tables.grid_table import possible_id_rows
from gencorr_cli.inputs.tables.id_columns import find_id_columns, is_id_name
from gencorr_cli.inputs.tables.layout import is_text
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.options.inputs import InputOptions


def no_traits(label: str) -> InputError:
    return InputError(
        f"No traits were given for {label}.",
        "Give a phenotype file with --pheno, or name columns of a table with --traits.",
    )


def _own_traits(inputs: InputOptions, table: Table) -> Collection[int]:
    """The columns of a table that is given with no phenotype file."""
    if inputs.traits is None and table.minus_nine != "plink":
        raise no_traits(table.label)
    covariates = [*(inputs.covariates or ()), *(inputs.categorical or ())]
    if inputs.covar is not None:
        covariates = []
    return table.expand([*(inputs.traits or ()), *covariates], "trait or covariate")


def _shared_with(
    pheno: Table, inputs: InputOptions, reading: Reading, table: Table
) -> Collection[int]:
    """The columns that are named as traits or covariates, or stand in the phenotype file too."""
    if not (pheno.has_header and table.has_header):
        return []
    names = {*(inputs.traits or ()), *(inputs.covariates or ()), *(inputs.categorical or ())}
    if pheno.label != table.label:
        names.update(pheno.names)
    # The traits may be in rows. If they are absent, that is said when they are read.
    with suppress(InputError):
        names.update(pheno.names[at] for at in pheno.expand(inputs.traits or (), "trait"))
    ids = find_id_columns(pheno, reading.options.id_column)
    names.difference_update(pheno.names[at] for at in ids.columns)
    names.discard(reading.options.id_column or "")
    found = [at for at, name in enumerate(table.names) if name in names and not is_id_name(name)]
    if found:
        reading.notify(
            f"{table.label}: {listed(table.names[index] for index in found)} also stand in "
            f"{pheno.label}, and were not screened."
        )
    return found


def _ids_in_columns(pheno: Table, chosen: str | None) -> set[str]:
    ids = find_id_columns(pheno, chosen)
    if ids.iid is None:
        return set()
    columns = pheno.select([ids.iid, ids.iid if ids.fid is None else ids.fid])
    samples, families = (as_text(column).to_list() for column in columns.series)
    if ids.fid is None or len(set(samples)) == len(samples):
        return set(samples)
    return {*samples, *map("_".join, zip(families, samples, strict=True))}


def _known_ids(pheno: Table, chosen: str | None) -> set[str]:
    """Until the genotypes are open, a wide table's samples may be in its rows or its columns."""
    known = _ids_in_columns(pheno, chosen)
    is_wide = len(pheno.names) > len(pheno.head)
    if is_wide and pheno.may_have_ids:
        for row in possible_id_rows(pheno).values():
            known.update(cell for cell in row[1:] if is_text(cell) or cell.isdecimal())
    return known


def table_use(inputs: InputOptions, pheno: Table | None, reading: Reading) -> TableUse:
    if pheno is None:
        return TableUse(partial(_own_traits, inputs), lambda: ())
    known_ids = cache(partial(_known_ids, pheno, reading.options.id_column))
    return TableUse(partial(_shared_with, pheno, inputs, reading), known_ids)
