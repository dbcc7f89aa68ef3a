"""Opens the inputs, and picks the traits and covariates out of their tables."""

import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.cohort.covariate_tables import each_given, line_up_all, read_all
from gencorr_cli.cohort.sample_matching import Objection, Roster, repeated_samples
from gencorr_cli.cohort.sample_table import (
    RAW_TRAIT,
    SampleTable,
    covariates_only,
    line_up,
    own_sample_table,
)
from gencorr_cli.cohort.sexes import Sexes
from gencorr_cli.cohort.variables import Variable, require_settled_codes
from gencorr_cli.errors import InputError, with_further_remedy
from gencorr_cli.inputs.genotypes import open_genotypes
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import Source
from gencorr_cli.inputs.store_writer import TableUse
from gencorr_cli.inputs.tables.frames import memory_table, row_labels
from gencorr_cli.inputs.tables.grid_table import possible_id_rows
from gencorr_cli.inputs.tables.id_columns import NO_IDS, chosen_column, find_id_columns, is_id_name
from gencorr_cli.inputs.tables.layout import is_text
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.table_file import open_sample_table
from gencorr_cli.inputs.tables.trait_bed import TraitBed, is_trait_bed
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.options.analysis import TraitOptions
from gencorr_cli.options.data import InputOptions

RAW_TRAIT_COLUMN = 5


def _no_traits(label: str) -> InputError:
    return InputError(
        f"No traits were given for {label}.",
        f"Give a phenotype file with {mention('pheno')}, or name columns of a table with "
        f"{mention('traits')}.",
    )


def _own_traits(inputs: InputOptions, table: Table) -> Collection[int]:
    """The columns of a table that is given with no phenotype file."""
    if inputs.traits is None and table.minus_nine != "plink":
        raise _no_traits(table.label)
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
            Code.COLUMNS_LEFT_OUT,
            f"{table.label}: {listed(table.names[index] for index in found)} also stand in "
            f"{pheno.label}, and were not screened.",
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


def _table_use(inputs: InputOptions, pheno: Table | None, reading: Reading) -> TableUse:
    if pheno is None:
        return TableUse(partial(_own_traits, inputs), lambda: ())
    known_ids = cache(partial(_known_ids, pheno, reading.options.id_column))
    return TableUse(partial(_shared_with, pheno, inputs, reading), known_ids)


@dataclass(frozen=True)
class Phenotypes:
    label: str
    samples: Samples  # the genotyped ones, with the traits' IDs if they have none of their own
    traits: list[Variable]
    covariates: list[Variable]
    has_row: Mask
    rows_without_genotypes: int
    traits_were_named: bool
    traits_are_in_memory: bool
    named_binary: list[str]
    sexes: Callable[[], Sexes]  # read only where a run needs them
    trait_objections: tuple[Objection, ...] = ()
    covariate_objections: tuple[Objection, ...] = ()

    @property
    def trait_names(self) -> list[str]:
        return [trait.name for trait in self.traits]

    @cached_property
    def trait_values(self) -> Floats:
        """The source's samples x traits."""
        return np.column_stack([trait.values for trait in self.traits])

    def require_sure_ids(self, kept: Mask) -> None:
        """Refuses a fault in the IDs, unless its samples are not analysed in any case."""
        with_traits = kept & ~np.isnan(self.trait_values).all(axis=1)
        for objection in self.trait_objections:
            at_stake = kept if objection.hides_values else with_traits
            if (objection.samples & at_stake).any():
                raise objection.error
        for objection in self.covariate_objections:
            if (objection.samples & with_traits).any():
                raise objection.error


def open_source(inputs: InputOptions, reading: Reading) -> Source:
    """The genotypes alone, for a command that has no traits."""
    use = TableUse(lambda table: table.expand(inputs.traits or (), "column"), lambda: ())
    source = open_genotypes(inputs.genotypes, use, reading)
    for objection in repeated_samples(Roster(source.label, source.samples)):
        raise objection.error
    return source


def _open(given: object, what: str, prefix: str, reading: Reading) -> Table | None:
    if given is None:
        return None
    if isinstance(given, str):
        table = open_sample_table(reading.open(given), reading)
    else:
        table = memory_table(given, f"the {what} table", prefix, labels_as_ids=False)
    return TraitBed(table).by_sample(reading) if is_trait_bed(table) else table


def _refuse_columns_as_file(given: object, table: Table | None, option: str, meant: str) -> None:
    """For names that were given to an option that takes a file. `table` may have such columns."""
    if not isinstance(given, str) or given == "-" or os.path.lexists(given):
        return
    if table and all(table.find(name.strip()) is not None for name in given.split(",")):
        raise InputError(
            f"{mention(option)} takes a file, and {given} is in the columns of {table.label}.",
            f"Use {mention(meant, given)}.",
        )
    if not {".", "/"} & set(given):
        raise InputError(
            f"{given} cannot be read: no such file or directory.",
            f"{mention(option)} takes a file. To name columns, use {mention(meant)}.",
        )


def _genotyped(source: Source, given: object) -> Roster:
    """IDs that are only a frame's index count as its labels, which may be row numbers."""
    labels = row_labels(given)
    if labels is None or len(labels) != source.samples.count:
        return Roster(source.label, source.samples)
    only_labels = source.samples.iid == [str(label) for label in labels.tolist()]
    return Roster(source.label, Samples(len(labels)) if only_labels else source.samples, labels)


def _with_ids_of(traits: SampleTable, genotyped: Roster) -> Roster:
    """Genotypes without IDs have those of the traits, for the covariates to be matched by."""
    is_nameless = not genotyped.has_ids and genotyped.row_labels is None
    if is_nameless and traits.roster.has_ids and not traits.ids.unmarked:
        return replace(traits.roster, row_labels=None)
    return genotyped


def _require_id_column(chosen: str | None, tables: list[Table], source: Source) -> None:
    if chosen is None or chosen == NO_IDS:
        return
    if any(chosen_column(table, chosen) is not None for table in tables):
        return
    if source.own_table is None or source.own_table().find(chosen) is None:
        tables[0].expand([chosen], "ID column")


def _covariate_columns(table: SampleTable, inputs: InputOptions, reading: Reading) -> list[int]:
    """Naming a column with --categorical makes it a covariate too."""
    if inputs.covar is not None and not inputs.covariates:
        categorical = table.table.expand(inputs.categorical or (), "covariate")
        return table.default_covariates(categorical, reading)
    named = [*(inputs.covariates or ()), *(inputs.categorical or ())]
    return table.table.expand(named, "covariate")


def _read_covariates(table: SampleTable, inputs: InputOptions, reading: Reading) -> list[Variable]:
    columns = _covariate_columns(table, inputs, reading)
    categorical = table.table.expand(inputs.categorical or (), "covariate")
    covariates = table.read(columns, "covariate", reading, categorical=categorical)
    if groups := [variable.name for variable in covariates if variable.levels]:
        reading.decided(table.table.label, f"groups in {listed(groups)}")
    return covariates


def _named_traits(
    table: SampleTable, wanted: Sequence[str], own: bool, options: TraitOptions, reading: Reading
) -> list[Variable]:
    try:
        columns = table.table.expand(wanted, "trait")
    except InputError as error:
        elsewhere = (
            f" If the traits are in another file, give it with {mention('pheno')}." if own else ""
        )
        raise with_further_remedy(error, elsewhere) from None
    limits.check(table.table.label, len(columns), limits.TRAITS, "traits")
    binary = table.table.expand(options.named_binary, "binary trait")
    may_be_words = columns if options.finds_binary else binary
    traits = table.read(columns, "trait", reading, text_allowed=False, two_words=may_be_words)
    if unchosen := [table.table.names[at] for at in binary if at not in columns]:
        raise InputError(
            f"{mention('binary')} names {listed(unchosen)}, which is not among the traits.",
            f"Add it to {mention('traits')}.",
        )
    return traits


def _no_numeric_column(table: Table, covariates_took_some: bool) -> InputError:
    remedy = f"Check the file's delimiter and header, or name the traits with {mention('traits')}."
    if covariates_took_some:
        remedy = f"The covariates take its columns: choose fewer with {mention('covariates')}."
    return InputError(
        f"{table.label} has no numeric column to use as a trait; it has {listed(table.names)}.",
        remedy,
    )


def _default_traits(
    table: SampleTable,
    covariate_names: list[str],
    own: bool,
    is_cross: bool,
    options: TraitOptions,
    reading: Reading,
) -> list[Variable]:
    """Every numeric column that has no other use. `own` is for the genotypes' own table."""
    label, names = table.table.label, table.table.names
    free = [at for at in table.data_columns(reading) if names[at] not in covariate_names]
    declared = covariates_only(table.table, is_cross)
    columns = [index for index in free if index not in declared]
    if own and names[RAW_TRAIT_COLUMN : RAW_TRAIT_COLUMN + 1] == [RAW_TRAIT]:
        columns = [RAW_TRAIT_COLUMN]
    binary = table.table.expand(options.named_binary, "binary trait")
    columns = sorted({*columns, *binary})
    limits.check(label, len(columns), limits.TRAITS, "traits")
    variables = table.read(columns, "trait", reading)
    traits = [x for at, x in zip(columns, variables, strict=True) if at in binary or not x.levels]
    if own and not any(np.isfinite(trait.values).any() for trait in traits):
        raise InputError(
            f"{label} holds no trait values: they are all missing (-9 or NA).",
            f"Give a phenotype file with {mention('pheno')}.",
        )
    left_out = [
        x.name for at, x in zip(columns, variables, strict=True) if x.levels and at not in binary
    ]
    unused = [at for at in free if at in declared and at not in binary]
    left_out += [names[at] for at in unused if not (own and names[at] == "SEX")]
    if left_out:
        reading.notify(
            Code.COLUMNS_LEFT_OUT,
            f"{label}: left {counted(len(left_out), 'column')} of text, dates, sex or covariates "
            f"out of the traits: {listed(left_out, 10)}. To adjust for any, use "
            f"{mention('covariates')}."
            + f" To analyse one as cases and controls, name it in {mention('traits')}."
            * options.finds_binary,
        )
    if not traits:
        raise _no_numeric_column(table.table, not set(names).isdisjoint(covariate_names))
    return traits


def _require_apart(traits: list[str], covariates: list[str]) -> None:
    if both := [name for name in traits if name in covariates]:
        raise InputError(
            f"Named as both a trait and a covariate: {listed(both)}.",
            f"Take it out of {mention('traits')}, or choose the covariates with "
            f"{mention('covariates')}.",
        )


def _record_gaps(table: SampleTable, variables: list[Variable], reading: Reading) -> None:
    if not variables:
        return
    gaps = np.isnan([variable.values for variable in variables]).any(axis=0)
    rows = table.match.rows[gaps & (table.match.rows >= 0)].tolist()
    names = table.roster.samples.iid
    if rows:
        shown = listed((names[row] if names else table.roster.place(row) for row in rows), 3)
        reading.decided(table.table.label, f"gaps in {counted(len(rows), 'sample')} ({shown})")


def load_inputs(
    inputs: InputOptions, options: TraitOptions, reading: Reading
) -> tuple[Source, Phenotypes]:
    _refuse_columns_as_file(inputs.pheno, None, "pheno", "traits")
    pheno = _open(inputs.pheno, "trait", "PHENO", reading)
    for given in each_given(inputs.covar):
        _refuse_columns_as_file(given, pheno, "covar", "covariates")
    covar = [_open(given, "covariate", "COVAR", reading) for given in each_given(inputs.covar)]
    source = open_genotypes(inputs.genotypes, _table_use(inputs, pheno, reading), reading)
    genotyped = _genotyped(source, inputs.genotypes[0])
    repeats = repeated_samples(genotyped)
    named = [*(inputs.traits or ()), *(inputs.covariates or ()), *(inputs.categorical or ())]

    if pheno:
        trait_table = line_up(pheno, genotyped, "PHENO", named, reading)
    elif source.own_table:
        trait_table = own_sample_table(source.own_table(), source.own_rows, genotyped, reading)
    else:
        raise _no_traits(source.label)
    genotyped = _with_ids_of(trait_table, genotyped)
    covariate_tables = line_up_all(filter(None, covar), genotyped, named, reading)
    tables = [each.table for each in (trait_table, *covariate_tables)]
    _require_id_column(reading.options.id_column, tables, source)

    by_table = read_all(covariate_tables or [trait_table], inputs, reading, _read_covariates)
    covariates = [variable for variables in by_table for variable in variables]
    covariate_names = [variable.name for variable in covariates]
    own = pheno is None
    if inputs.traits:
        traits = _named_traits(trait_table, inputs.traits, own, options, reading)
    else:
        traits = _default_traits(
            trait_table, covariate_names, own, source.is_cross, options, reading
        )
    require_settled_codes([*traits, *covariates])
    _require_apart([variable.name for variable in traits], covariate_names)
    _record_gaps(trait_table, traits if covar else traits + covariates, reading)
    for table, variables in zip(covariate_tables, by_table, strict=False):
        _record_gaps(table, variables, reading)

    def sexes() -> Sexes:
        holders = [(each.table, each.match.rows) for each in (trait_table, *covariate_tables)]
        if pheno and source.is_cross and source.own_table:
            holders.append((source.own_table(), source.own_rows))
        return Sexes.read(holders, source.samples)

    match = trait_table.match
    binary = trait_table.table.expand(options.named_binary, "binary trait")
    return source, Phenotypes(
        label=trait_table.table.label,
        samples=source.samples if source.samples.iid else genotyped.samples,
        traits=traits,
        covariates=covariates,
        has_row=match.rows >= 0,
        rows_without_genotypes=int((~match.used).sum()),
        traits_were_named=bool(inputs.traits),
        traits_are_in_memory=trait_table.table.in_memory and not own,
        named_binary=[trait_table.table.names[at] for at in binary],
        sexes=cache(sexes),
        trait_objections=(*match.objections, *repeats),
        covariate_objections=tuple(x for table in covariate_tables for x in table.match.objections),
    )
