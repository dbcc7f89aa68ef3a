"""A phenotype or covariate table lined up with the genotypes' samples, and its columns' roles."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.sample_matching import Match, Roster, match_samples, table_roster
from gencorr_cli.cohort.variables import Column, Variable, VariableReader
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import LooseIds, spellings
from gencorr_cli.inputs.tables.frames import is_untouched
from gencorr_cli.inputs.tables.grid_table import FlippedTable, id_row
from gencorr_cli.inputs.tables.id_columns import (
    DISTINCT_SHARE,
    NO_IDS,
    IdColumns,
    column_label,
    find_id_columns,
    has_fractions,
    is_id_name,
)
from gencorr_cli.inputs.tables.layout import is_number, is_text
from gencorr_cli.inputs.tables.table import CROSS_COLUMNS, GROUPS, Table, as_text
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code

RAW_TRAIT = "PHENOTYPE"
NO_PARENT = "0"
_FATHER = "father|fath|fat|pat|paternal|dad|sire|fa|pa"
_MOTHER = "mother|moth|mot|mat|maternal|mom|mum|dam|mo|ma"
_PARENT_ID = re.compile(rf"(?i)({_FATHER}|{_MOTHER}|parent[._ ]?[12]?)[._ -]?i?id")
# These may also be traits, such as the parents' heights.
_PERHAPS_PARENTS = (
    re.compile(rf"(?i){_FATHER}|pid|p(arent)?[._ ]?1"),
    re.compile(rf"(?i){_MOTHER}|mid|p(arent)?[._ ]?2"),
)
# Not lipid, nor uric_acid.
_OTHER_ID = re.compile(
    r".+[._ -](?i:id)|.*[a-z]I[Dd]|(?i:fam(ily)?(id)?|ped(igree)?(id)?|sire|dam)"
)


def _places(table: Table, name: str) -> list[int]:
    return [index for index, each in enumerate(table.names) if each.upper() == name]


def _is_plink(table: Table) -> bool:
    return table.minus_nine in ("plink", "fam")


def _pedigree_columns(table: Table, ids: IdColumns) -> list[int]:
    """PLINK reserves SID after IID, and PAT and MAT together. MAT alone may be a temperature."""
    if not _is_plink(table):
        return []
    found = [index for index in _places(table, "SID") if index - 1 == ids.iid]
    fathers, mothers = _places(table, "PAT"), _places(table, "MAT")
    if fathers and mothers:
        found += fathers + mothers
    return [index for index in found if table.is_pedigree or not has_fractions(table, index)]


def _holds_whole_numbers(table: Table, index: int) -> bool:
    return not (has_fractions(table, index) or any(is_text(row[index]) for row in table.head))


def _are_parents(table: Table, ids: IdColumns, columns: Sequence[int]) -> bool:
    """Nobody is both a father and a mother, and parents are unknown or among the samples."""
    if ids.iid is None:
        return False
    series = table.select([ids.iid, *columns]).series
    samples, fathers, mothers = (set(filter(is_number, as_text(cells))) for cells in series)
    known = (fathers | mothers) - {NO_PARENT}
    if fathers & mothers:
        return fathers & mothers == {NO_PARENT}
    return 2 * len(known & samples) > len(known)


def _numbered_parents(table: Table, ids: IdColumns) -> list[int]:
    """Parents' IDs that would pass for data, under the names that other programs give them."""

    def named(pattern: re.Pattern[str]) -> list[int]:
        places = (at for at, name in enumerate(table.names) if pattern.fullmatch(name))
        return [at for at in places if _holds_whole_numbers(table, at)]

    found = named(_PARENT_ID)
    for columns in zip(*map(named, _PERHAPS_PARENTS), strict=False):
        if _are_parents(table, ids, columns):
            found += columns
    return found


def _columns_without_data(table: Table, ids: IdColumns) -> dict[int, str]:
    """For each, what it holds instead. The IDs that were used, and empty spacers, have no word."""
    reasons = dict.fromkeys(
        _pedigree_columns(table, ids) + _numbered_parents(table, ids), "pedigree"
    )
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
    other_ids = (at for at, name in enumerate(table.names) if _OTHER_ID.fullmatch(name))
    found.update(at for at in other_ids if _holds_whole_numbers(table, at))
    if _is_plink(table):
        found.update(_places(table, "SEX"))
    in_crosses = [_places(table, name) for name in CROSS_COLUMNS]
    if is_cross or all(in_crosses):
        found.update(*in_crosses)
    return found


@dataclass(frozen=True)
class SampleTable:
    table: Table
    ids: IdColumns
    roster: Roster  # of the table's own rows
    match: Match
    matched_by_id: bool

    def data_columns(self, reading: Reading) -> list[int]:
        """The columns to use when none are named. The others are put on record."""
        table = self.table
        if self.ids.unmarked and self.ids.iid is not None and not self.matched_by_id:
            column = column_label(table, self.ids.iid)
            raise InputError(
                f"{table.label}: the whole numbers in column {column} may be sample IDs or data, "
                "and the genotypes have no IDs to tell by.",
                f"Settle it with {mention('id_column', column)} (IDs) or "
                f"{mention('id_column', 'none')} (data).",
            )
        reasons = _columns_without_data(table, self.ids)
        for reason in filter(None, dict.fromkeys(reasons.values())):
            names = [column_label(table, at) for at, why in reasons.items() if why == reason]
            columns = counted(len(names), "column")
            reading.decided(table.label, f"left out {columns} of {reason} ({listed(names)})")
        return [index for index in range(len(table.names)) if index not in reasons]

    def default_covariates(self, named: Collection[int], reading: Reading) -> list[int]:
        """The columns of a file of covariates. The `named` ones are among them in any case."""
        table = self.table
        columns = sorted({*self.data_columns(reading), *named})
        others = [at for at in columns if at in table.no_covariates and at not in named]
        if others:
            described = listed(f"{table.names[at]} ({table.no_covariates[at]})" for at in others)
            reading.notify(
                Code.COLUMNS_LEFT_OUT,
                f"{table.label}: left out of the covariates: {described}. To choose others, use "
                f"{mention('covariates')}.",
            )
        return [at for at in columns if at not in others]

    def read(
        self,
        indices: Sequence[int],
        what: str,
        reading: Reading,
        text_allowed: bool = True,
        categorical: Collection[int] = (),
        two_words: Collection[int] = (),
    ) -> list[Variable]:
        """These columns, with a value for each genotyped sample. `what` is their use.

        The columns in `two_words` may be words, such as those for cases and controls.
        """
        if not indices:
            return []
        table, rows = self.table, self.match.rows
        reader = VariableReader(table, self.match.used, reading)
        columns = table.select(indices)
        variables = []
        for index, cells in zip(indices, columns.series, strict=True):
            name = table.names[index] or f"V{index + 1}"
            table.find(name)  # refuses a repeated name
            column = Column(name, what, cells, lambda row: table.place(columns.lines[row]))
            declared = what == "covariate" and table.roles.get(index) == GROUPS
            may_be_text = text_allowed or index in two_words
            variable = reader.read(column, may_be_text, declared or index in categorical)
            aligned = np.where(rows >= 0, variable.values[rows], np.nan)
            variables.append(replace(variable, values=aligned))
        reader.report()
        return variables


def own_sample_table(table: Table, rows: Ints, genotyped: Roster, reading: Reading) -> SampleTable:
    """The traits and covariates that stand in the genotypes' own files, in these `rows`."""
    iid, fid = table.find("IID"), table.find("FID")
    reading.decided(table.label, table.format_name)
    match = Match(rows, int((rows >= 0).sum()))
    return SampleTable(table, IdColumns(iid, fid), genotyped, match, matched_by_id=True)


def _upright(table: Table, genotyped: Roster, reading: Reading) -> Table:
    """The table with its samples in rows."""
    names = genotyped.samples.iid or []
    if reading.options.id_column == NO_IDS:
        return table
    ids_at = id_row(table, names)
    return table if ids_at is None else FlippedTable(table, ids_at, set(names), reading)


def _taken(table: Table, named: Sequence[str]) -> list[int]:
    return [index for name in named if (index := table.find(name)) is not None]


def _find_ids(table: Table, genotyped: Roster, named: Sequence[str], reading: Reading) -> IdColumns:
    chosen = reading.options.id_column
    if table.find("IID") is not None:
        return find_id_columns(table, chosen, (), _taken(table, named))
    known = spellings(genotyped.samples)
    ids = find_id_columns(table, chosen, known, _taken(table, named))
    if ids.iid is None:
        return ids
    had_header = table.has_header
    table.heed_ids(ids.iid, known)
    if table.has_header == had_header:
        return ids
    return find_id_columns(table, chosen, known, _taken(table, named))


def _unless_data(table: Table, ids: IdColumns, genotyped: Roster, reading: Reading) -> IdColumns:
    """A frame needs no IDs, so its whole numbers are data unless the genotypes say otherwise."""
    if not (table.in_memory and ids.unmarked) or ids.iid is None:
        return ids
    names = spellings(genotyped.samples)
    if genotyped.row_labels is not None and not is_untouched(genotyped.row_labels):
        names.update(map(str, genotyped.row_labels.tolist()))
    known = LooseIds(names)
    cells = as_text(table.select([ids.iid]).series[0]).to_list()
    matches = sum(cell in known for cell in cells)
    are_distinct = len(set(cells)) == len(cells)
    if matches >= DISTINCT_SHARE * len(cells) or (matches and are_distinct):
        return ids
    if are_distinct:
        column = column_label(table, ids.iid)
        reading.notify(
            Code.FILE_LAYOUT,
            f"{table.label}: column {column} was taken as data, since the genotypes have no such "
            f"IDs. If it holds IDs, give {mention('id_column', column)}.",
        )
    return IdColumns(None, row_numbers=ids.row_numbers)


def _name_columns(table: Table, ids: IdColumns, prefix: str) -> None:
    """A table without a header gets the names that PLINK would give it."""
    without_data = _columns_without_data(table, ids)
    with_data = [index for index in range(len(table.names)) if index not in without_data]
    for number, index in enumerate(with_data, 1):
        table.rename(index, f"{prefix}{number}")
    if ids.fid is not None:
        table.minus_nine = "plink"


def line_up(
    table: Table, genotyped: Roster, prefix: str, named: Sequence[str], reading: Reading
) -> SampleTable:
    """`prefix` names the columns of a table without a header; `named` are not IDs."""
    table = _upright(table, genotyped, reading)
    ids = _find_ids(table, genotyped, named, reading)
    ids = _unless_data(table, ids, genotyped, reading)
    has_names = table.has_header or table.is_pedigree
    header = "" if has_names else ", with no header"
    reading.decided(table.label, table.format_name + header)
    roster = table_roster(table, ids)
    match = match_samples(genotyped, roster, table, ids, reading)
    if not has_names:
        _name_columns(table, ids, prefix)
    by_id = genotyped.has_ids or genotyped.row_labels is not None
    return SampleTable(table, ids, roster, match, by_id and roster.has_ids)
