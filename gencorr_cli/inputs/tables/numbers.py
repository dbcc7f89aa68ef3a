"""The one place that turns cells into numbers: missing codes, decimal commas and -9."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables.layout import (
    GROUP_MARKS,
    GROUPED,
    MINUS_SIGNS,
    MISSING_WORDS,
    is_number,
)
from gencorr_cli.inputs.tables.table import Table, as_text
from gencorr_cli.inputs.tables.workbook import ERROR_CELL
from gencorr_cli.messages import listed, mention, quoted
from gencorr_cli.notices import Code

_COMMA_DECIMAL = r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+]?\d+)?$"
_COMMA_GROUPS = r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$"
_POINT_DECIMAL = r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)\.\d+([eE][-+]?\d+)?$"
_POINT_GROUPS = r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$"

Place = Callable[[int], str]


def _matching(cells: pl.Series, pattern: str) -> Mask:
    return cells.str.contains(pattern).to_numpy()


def plain_spelling(cells: pl.Series) -> pl.Series:
    """Without typographic minus signs, nor spaces or apostrophes between thousands."""
    cells = cells.str.replace_all(f"[{MINUS_SIGNS}]", "-")
    joined = cells.str.replace_all(f"[{GROUP_MARKS}]", "")
    return joined.zip_with(cells.str.contains(f"^[-+]?{GROUPED}$"), cells)


def _decimal_mark(cells: pl.Series) -> str | None:
    """The mark that more cells use in a way that cannot be a thousands separator."""
    commas = (_matching(cells, _COMMA_DECIMAL) & ~_matching(cells, _COMMA_GROUPS)).sum()
    points = (_matching(cells, _POINT_DECIMAL) & ~_matching(cells, _POINT_GROUPS)).sum()
    return "comma" if commas > points else "point" if points else None


def not_a_number(place: str, what: str, cell: object) -> InputError:
    return InputError(
        f"{place}: {what} is {quoted(str(cell))}, which is not a finite number.",
        f"Correct the cell, or treat it as missing with {mention('missing_values')}.",
    )


class NumberReader:
    """Reads one table's cells."""

    def __init__(self, table: Table, reading: Reading, codes: Sequence[str] | None = None) -> None:
        """`codes` are missing codes to use in place of those of --missing-values."""
        self._table, self._notify = table, reading.notify
        self._chosen_mark = reading.options.decimal
        codes = reading.options.missing_values if codes is None else codes
        words = MISSING_WORDS if codes is None else [*map(str.lower, codes), ""]
        self._words = [*words, *table.own_missing]
        numeric = pl.Series([*(codes or ()), *table.own_missing], dtype=pl.String).cast(
            pl.Float64, strict=False
        )
        self._codes = numeric.drop_nulls().to_numpy()
        settled = codes is not None and table.minus_nine != "fam"
        self._minus_nine = "number" if settled else table.minus_nine
        self._with_minus_nine: list[str] = []
        self._usual_mark = None
        if not hasattr(table, "dtypes"):
            sample = [
                cell for row in table.head for cell in row[:300] if "," in cell or "." in cell
            ]
            self._usual_mark = _decimal_mark(plain_spelling(pl.Series(sample, dtype=pl.String)))

    def is_missing(self, cells: pl.Series) -> Mask:
        return cells.str.to_lowercase().is_in(self._words).to_numpy()

    def is_word(self, cell: str) -> bool:
        """Whether a cell is neither missing nor meant as a number."""
        infinite = re.fullmatch(r"[-+]?inf(inity)?", cell, re.IGNORECASE)
        if infinite or ERROR_CELL.fullmatch(cell):
            return False
        return not (is_number(cell) or cell.lower() in self._words)

    def parse(self, cells: pl.Series, place: Place) -> tuple[Floats, Mask]:
        """Values, NaN where missing, and which cells are not finite numbers."""
        if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
            values = cells.cast(pl.Float64).to_numpy(writable=True)
            return self.clean(values)
        if cells.dtype != pl.String or cells.has_nulls():
            cells = as_text(cells)
        values = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
        odd = np.flatnonzero(~np.isfinite(values))
        odd = odd[~self.is_missing(cells.gather(odd))]
        if len(odd) or "comma" in (self._chosen_mark, self._usual_mark):
            absent = self.is_missing(cells)
            values = self._parse_slowly(plain_spelling(cells), place)
            odd = np.flatnonzero(~np.isfinite(values) & ~absent)
        values[np.isinf(values)] = np.nan
        values, bad = self.clean(values)
        bad[odd] = True
        return values, bad

    def clean(self, values: Floats) -> tuple[Floats, Mask]:
        if len(self._codes):
            values[np.isin(values, self._codes)] = np.nan
        return values, np.isinf(values)

    def _parse_slowly(self, cells: pl.Series, place: Place) -> Floats:
        mark = self._chosen_mark or _decimal_mark(cells) or self._usual_mark
        grouped = _matching(cells, _POINT_GROUPS if mark == "comma" else _COMMA_GROUPS)
        if mark is None and self._table.delimiter == ";" and not cells.str.contains(r"\.\d").any():
            mark, grouped = "comma", np.zeros_like(grouped)
        unclear = grouped & ~_matching(cells, r"[.,].*[.,]")
        if not self._chosen_mark and unclear.any() and (unclear == grouped).all():
            first = int(unclear.argmax())
            raise InputError(
                f"{place(first)}: {quoted(cells[first])} may hold a decimal mark or a "
                "thousands separator.",
                f"Name the decimal mark with {mention('decimal', 'comma')} or "
                f"{mention('decimal', 'point')}.",
            )
        ungrouped = cells.str.replace_all("." if mark == "comma" else ",", "", literal=True)
        cells = ungrouped.zip_with(pl.Series(grouped), cells)
        if mark == "comma":
            cells = cells.str.replace_many([".", ","], ["?", "."])
        return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)

    def settle_minus_nine(self, rows: Floats, names: Sequence[str], what: str) -> None:
        """Make -9 missing, in place, in those of `rows` (one per name) where it is a code."""
        if self._minus_nine == "number":
            return
        for index in np.flatnonzero((rows == -9).any(axis=1)).tolist():
            row = rows[index]
            lowest = np.nanmin(row, where=row != -9, initial=0)
            if self._minus_nine == "table" and lowest < -8:
                continue
            unclear = {"fam": False, "plink": lowest < -8, "table": lowest < 0}[self._minus_nine]
            if unclear:
                raise InputError(
                    f"{self._table.label}: {what} {names[index]} holds -9 beside other negative "
                    f"values (down to {lowest:g}), so -9 may be a value or mean missing.",
                    f"Settle it with {mention('missing_values', 'NA,-9')} (missing) or "
                    f"{mention('missing_values', 'NA')} (a value).",
                )
            row[row == -9] = np.nan
            self._with_minus_nine.append(names[index])

    def report(self) -> None:
        if self._with_minus_nine:
            names = listed(self._with_minus_nine)
            self._notify(
                Code.MISSING_CODE, f"{self._table.label}: -9 was taken as missing in {names}."
            )
            self._with_minus_nine = []
