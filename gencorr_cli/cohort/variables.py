"""Turns a table's columns into traits and covariates, and covariates into a model's columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.missing_codes import (
    PLINK_CODE,
    Suspect,
    find_strays,
    spelled,
    unsettled_codes,
)
from gencorr_cli.errors import InputError, with_further_remedy
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import composed
from gencorr_cli.inputs.tables.numbers import NumberReader, Place, not_a_number
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.workbook import ERROR_CELL
from gencorr_cli.messages import counted, flag, listed, mention, printable, quoted
from gencorr_cli.notices import Code
from gencorr_cli.stats.design import independent_columns

DASH = "-"
CLASSES_AND_A_GAP = 3
PLINK_NO_GROUP = "NONE"
UNKNOWN_MALE_FEMALE = {0.0, 1.0, 2.0}  # and PLINK's unknown, control and case
PEDIGREE_SEXES = {"1": "1", "m": "1", "male": "1", "2": "2", "f": "2", "female": "2"}

# Text with more levels than either of these names samples, not groups.
MOST_LEVELS, MOST_LEVELS_PER_SAMPLE = 5000, 0.9

# Of single letters only the usual units count, since 1A and 2B are names. So are 1st and 20-29.
_UNIT = r"(?!(st|nd|rd|th)$)([yYgmdhw+*]|[%°€$£].*|[^\W\d][^\d_.-].*|\s+[^\d\s-].*)"
_MEASUREMENT = re.compile(rf"[<>≤≥=~€$£ ]*(?P<number>[-+]?\d*[.,]?\d+)(?P<unit>{_UNIT})?")
MOST_UNITS = 3
FEWEST_MEASUREMENTS = 5  # fewer different numbers, such as doses, are as well taken as groups


@dataclass(frozen=True)
class Variable:
    """A value per sample, NaN where missing. A group is coded by its place in `levels`."""

    name: str
    values: Floats
    levels: list[str] | None = None
    suspect: Suspect | None = None  # for `require_settled_codes`
    had_minus_nine: bool = False  # which was taken as missing


@dataclass(frozen=True)
class Column:
    name: str
    what: str  # "trait" or "covariate"
    cells: pl.Series
    place: Place

    @property
    def title(self) -> str:
        return f"{self.what} {self.name}"

    @property
    def is_sex(self) -> bool:
        return self.name.upper() == "SEX"


class VariableReader:
    """Reads one table's columns. A bad cell counts only in the rows that are `used`."""

    def __init__(self, table: Table, used: Mask, reading: Reading) -> None:
        self._table = table
        self._used = used
        self._notify = reading.notify
        self._numbers = NumberReader(table, reading)
        self._codes_given = reading.options.missing_values is not None
        self._stops_at_strays = not self._codes_given and table.minus_nine != "number"

    def read(self, column: Column, text_allowed: bool, as_groups: bool) -> Variable:
        """A column in which most cells are words is groups; any other must be all numbers."""
        column = self._with_pedigree_sexes(column)
        values, bad = self._numbers.parse(column.cells, column.place)
        if bad.any():
            self._refuse_error_cells(column, bad)
            bad = self._without_dashes(column, values, bad)
        is_text = bad.sum() > np.isfinite(values).sum()
        if (as_groups and (bad & self._used).any()) or (text_allowed and is_text):
            if column.what == "covariate" and not as_groups:
                self._refuse_measurements(column, bad)
            return self._groups_of_words(column, ~bad & np.isnan(values))
        if (bad & self._used).any():
            raise self._bad_cell(column, int((bad & self._used).argmax()))
        values[bad] = np.nan
        had_minus_nine = self._settle_minus_nine(column, values, as_groups)
        self._settle_zero(column, values)
        suspect = self._review_strays(column, values, as_groups)
        variable = Variable(column.name, values)
        if as_groups:
            variable = self._groups_of_numbers(column, values)
        return replace(variable, suspect=suspect, had_minus_nine=had_minus_nine)

    def report(self) -> None:
        self._numbers.report()

    def _taken_as_missing(self, code: str, count: int, column: Column, why: str = "") -> None:
        cells = counted(count, "cell")
        self._notify(
            Code.MISSING_CODE,
            f"{self._table.label}: {code} was taken as missing in {cells} of {column.name}{why}.",
        )

    def _with_pedigree_sexes(self, column: Column) -> Column:
        """In a .fam or .psam, a sex is 1 or M, or 2 or F, and anything else is unknown."""
        if not (self._table.is_pedigree and column.is_sex):
            return column
        words = as_text(column.cells).str.to_lowercase()
        if words.is_in(["1", "2"]).any():
            cells = words.replace_strict(PEDIGREE_SEXES, default="")
        else:
            cells = column.cells.zip_with(words.is_in(list(PEDIGREE_SEXES)), words.clear(1))
        return Column(column.name, column.what, cells, column.place)

    def _refuse_error_cells(self, column: Column, bad: Mask) -> None:
        is_error = as_text(column.cells).str.contains(f"^{ERROR_CELL.pattern}$").to_numpy()
        errors = is_error & bad & self._used
        if errors.any():
            row = int(errors.argmax())
            shown = column.cells[row]
            codes = f"'NA,{shown}'"
            raise InputError(
                f"{column.place(row)}: {column.title} is the spreadsheet error {shown}.",
                "Mend the formula, or count it as missing with "
                f"{mention('missing_values', codes)}.",
            )

    def _without_dashes(self, column: Column, values: Floats, bad: Mask) -> Mask:
        """Among numbers a dash can only mean missing, as it does in R/qtl's files."""
        dashes = (as_text(column.cells) == DASH).to_numpy()
        only_dashes = np.array_equal(bad & self._used, dashes & self._used) and dashes.any()
        if self._codes_given or not only_dashes or not np.isfinite(values).any():
            return bad
        self._taken_as_missing(DASH, int(dashes.sum()), column)
        return np.asarray(bad & ~dashes)

    def _bad_cell(self, column: Column, row: int) -> InputError:
        error = not_a_number(column.place(row), column.title, column.cells[row])
        if column.what == "trait":
            hint = f" If it marks cases and controls, add {mention('binary', 'auto')}."
            few_words = column.cells.filter(pl.Series(self._used)).n_unique() <= CLASSES_AND_A_GAP
            return with_further_remedy(error, hint * few_words)
        hint = f" If the column names groups, say so with {mention('categorical')}."
        return with_further_remedy(error, hint)

    def _settle_zero(self, column: Column, values: Floats) -> None:
        """Beside 1 and 2, PLINK writes 0 for an unknown sex, and for neither case nor control."""
        if self._codes_given or self._table.in_memory:
            return
        zeros = values == 0
        if not zeros.any() or set(values[~np.isnan(values)].tolist()) != UNKNOWN_MALE_FEMALE:
            return
        is_status = column.what == "trait" or column.name.startswith("PHENO")
        in_pedigree = self._table.is_pedigree or column.name == "PHENOTYPE"
        if column.is_sex or (in_pedigree and is_status):
            values[zeros] = np.nan
            self._taken_as_missing("0", int(zeros.sum()), column, ", as PLINK takes it")
        elif self._table.minus_nine == "plink" and column.what == "trait":
            self._notify(
                Code.POSSIBLE_MISSING_CODE,
                f"{self._table.label}: trait {column.name} holds 0, 1 and 2, which were taken as "
                "numbers. If 1 and 2 are controls and cases, add "
                f"{mention('missing_values', 'NA,0,-9')}.",
            )

    def _settle_minus_nine(self, column: Column, values: Floats, as_groups: bool) -> bool:
        """Whether -9 was blanked. One of a set of codes is left to be named with the others."""
        if PLINK_CODE not in values:
            return False
        strays = find_strays(values, as_groups)
        is_in_a_set = strays.are_sure and PLINK_CODE in strays.codes and len(strays.codes) > 1
        if not (is_in_a_set and self._stops_at_strays):
            self._numbers.settle_minus_nine(values[None], [column.name], column.what)
        return PLINK_CODE not in values

    def _review_strays(self, column: Column, values: Floats, as_groups: bool) -> Suspect | None:
        """Gives a notice of the codes that are not to stop the run, and returns the others."""
        strays = find_strays(values, only_negative=as_groups)
        if not strays.codes:
            return None
        row = int(np.isin(values, strays.codes).argmax())
        suspect = Suspect(column.place(row), column.title, strays.codes)
        if strays.are_sure and self._stops_at_strays:
            return suspect
        as_missing = mention("missing_values", f"NA,{spelled(strays.codes)}")
        self._notify(
            Code.POSSIBLE_MISSING_CODE,
            f"{suspect.problem} It was taken as a number; {as_missing} changes that.",
        )
        return None

    def _refuse_measurements(self, column: Column, bad: Mask) -> None:
        """Numbers with units or detection limits would give a group for each value."""
        cells = as_text(column.cells)
        levels = sorted(set(cells.filter(pl.Series(self._used))))
        matches = [match for level in levels if (match := _MEASUREMENT.fullmatch(level))]
        units = dict(Counter(match["unit"] for match in matches).most_common(MOST_UNITS))
        matches = [match for match in matches if match["unit"] in units]
        numbers = {match["number"] for match in matches}
        if len(numbers) < FEWEST_MEASUREMENTS or 2 * len(matches) <= len(levels):
            return
        row = int((bad & self._used).argmax())
        raise InputError(
            f"{column.place(row)}: {column.title} is {quoted(cells[row])}, and seems to hold "
            "numbers with units or detection limits.",
            "Write bare numbers, with a value or NA in place of each limit. If each value is a "
            f"group, say so with {mention('categorical', column.name)}.",
        )

    def _groups_of_numbers(self, column: Column, values: Floats) -> Variable:
        """Labels such as 1.1 and 1.10 are one number, and two groups. 1 and 1.0 are one."""
        absent = np.isnan(values)
        numbers = np.unique(values[~absent])
        labels = as_text(column.cells).str.replace(r"[.,]0+$", "")
        written = pl.DataFrame({"number": values, "label": labels}).filter(~absent).unique()
        if alike := sorted(written.filter(pl.col("number").is_duplicated()).rows()):
            self._notify(
                Code.SIMILAR_GROUPS,
                f"{self._table.label}: {column.title} has {listed(label for _, label in alike)}, "
                "which differ only in their spelling, and were taken as different groups.",
            )
            return self._groups_of_words(replace(column, cells=labels), absent)
        codes = np.where(absent, np.nan, np.searchsorted(numbers, values))
        levels = [repr(number).removesuffix(".0") for number in numbers.tolist()]
        return Variable(column.name, codes, levels)

    def _missing_groups(self) -> list[str]:
        if self._codes_given or self._table.in_memory:
            return []
        is_plink_2 = self._table.is_pedigree or self._table.names[0] in ("#FID", "#IID")
        return ["-9", "-999", PLINK_NO_GROUP] if is_plink_2 else ["-9", "-999"]

    def _groups_of_words(self, column: Column, absent: Mask) -> Variable:
        cells = pl.Series(composed(as_text(column.cells).to_list()))
        for code in self._missing_groups():
            coded = (cells == code).to_numpy() & ~absent
            if coded.any() and column.what == "covariate":
                self._taken_as_missing(code, int(coded.sum()), column)
            absent = absent | coded
        levels = sorted(set(cells.filter(pl.Series(~absent))))
        codes = {level: float(code) for code, level in enumerate(levels)}
        if column.what == "covariate":
            self._report_lookalikes(column.name, levels)
        return Variable(column.name, np.array([codes.get(cell, np.nan) for cell in cells]), levels)

    def _report_lookalikes(self, name: str, levels: list[str]) -> None:
        """They are not merged, as Aa and aa may well be two groups."""
        alike: dict[str, list[str]] = {}
        for level in levels:
            loosely = unicodedata.normalize("NFKC", level).casefold().rstrip(".")
            alike.setdefault(loosely, []).append(quoted(level))
        if groups := [" and ".join(group) for group in alike.values() if len(group) > 1]:
            self._notify(
                Code.SIMILAR_GROUPS,
                f"{self._table.label}: covariate {name} has {listed(groups, 3)}, which look alike "
                "but were taken as different groups.",
            )


def require_settled_codes(variables: Sequence[Variable]) -> None:
    """Stops once for the codes of all the columns, since one option settles them all."""
    suspects = [variable.suspect for variable in variables if variable.suspect]
    if not suspects:
        return
    innocent = {
        each.name: each.values[~np.isin(each.values, each.suspect.codes if each.suspect else ())]
        for each in variables
        if not each.levels
    }
    raise unsettled_codes(suspects, any(each.had_minus_nine for each in variables), innocent)


@dataclass(frozen=True)
class Covariates:
    """Named columns, each with a value for every sample of the source."""

    columns: dict[str, Floats | Mask]
    sources: dict[str, str]  # the variable of each column that comes from one

    def of(self, samples: Ints) -> Floats:
        """Samples x covariates."""
        rows = np.empty((len(self.columns), len(samples)))
        for row, values in zip(rows, self.columns.values(), strict=True):
            row[:] = values[samples]
        return rows.T

    def with_components(self, names: list[str], scores: Floats) -> "Covariates":
        """A covariate of the user's may be called PC1 as well. A name is data, so no mention."""
        distinct = [flag("pcs", name) if name in self.columns else name for name in names]
        return Covariates(self.columns | dict(zip(distinct, scores.T, strict=True)), self.sources)

    def redundant_in(self, samples: Ints) -> list[str]:
        """The columns that add nothing to those before them."""
        needed = set(independent_columns(self.of(samples)))
        return [name for place, name in enumerate(self.columns) if place not in needed]

    def without(self, names: list[str]) -> "Covariates":
        columns = {name: x for name, x in self.columns.items() if name not in names}
        return Covariates(columns, self.sources)


def encode_covariates(variables: list[Variable], samples: Ints) -> Covariates:
    """Groups become an indicator for each level that `samples` have, but the first."""
    columns: dict[str, Floats | Mask] = {}
    sources = {}
    for variable in variables:
        codes = np.unique(variable.values[samples])
        if not variable.levels or len(codes) == 1:
            columns[variable.name], sources[variable.name] = variable.values, variable.name
            continue
        if len(codes) > min(MOST_LEVELS_PER_SAMPLE * len(samples), MOST_LEVELS):
            raise InputError(
                f"The covariate {variable.name} has {len(codes):,} levels for "
                f"{len(samples):,} samples.",
                f"If it is a name or a date, leave it out with {mention('covariates')}.",
            )
        for code in codes[1:]:
            name = f"{variable.name}={printable(variable.levels[int(code)])}"
            columns[name] = variable.values == code
            sources[name] = variable.name
    return Covariates(columns, sources)
