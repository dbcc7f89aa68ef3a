"""Stores features that are written as numbers, and settles which numbers mean a missing call."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import ALL_LEVELS, MOST_COPIES
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.layout import MISSING_WORDS
from gencorr_cli.inputs.tables.numbers import NumberReader, Place, not_a_number
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.options.parsing import number_or_nan

PLINK_MISSING = -9
OFF_TARGET = -2  # Axiom's code for it
DART_NAME = r"^X?\d+[|.]F[|.]\d+[-.]\d+[:.][ACGT][>.][ACGT]"
ONE_TOO_MANY = 3  # copies: a count, a missing code, or the top of the coding 1/2/3

# What programs write for a missing call. -1 is one only beside values above 1.
STRAY_CODES = (-1, 5, 9, -9, 99, -99, 999, -999, 9999, -9999, -127, -128, 255)
RARE_SHARE = 0.1  # of the cells; below it, -1 beside 0 and 1 may well be a missing code
FEW_FEATURES = 0.05  # of a table
MOST_ODD_SAMPLES = 3
FEWEST_SAMPLES = 10

MISSING_OPTIONS = (
    f"{mention('missing_calls')} (or {mention('missing_values')}, which holds for the traits too)"
)


def _could_be_call(code: float) -> bool:
    return code == -1 or 0 <= code <= MOST_COPIES


def spared_calls_notice(label: str, codes: Collection[str]) -> str:
    return (
        f"{label}: {listed(codes)} is a valid call, so {mention('missing_values')} did not blank "
        f"it there. To blank it, give it to {mention('missing_calls')}."
    )


class _CallCensus:
    """Counts what a table's features hold, to tell at the end which codes are missing calls.

    A feature is call-like if it holds nothing but values from 0 to 2 and stray codes.
    """

    def __init__(self, label: str, trait_codes: Collection[float]) -> None:
        """`trait_codes` are those of --missing-values that may turn out to be valid calls."""
        self._label = label
        self._trait_codes = trait_codes
        self._call_like: list[Mask] = [np.empty(0, bool)]
        self._holders: dict[float, list[Ints]] = defaultdict(list)
        self._features = 0
        self._call_cells = 0
        self._reaching_one = 0
        self._above_one = False
        self._fractions = False
        self.cells: Counter[float] = Counter()  # of each code, in the call-like features

    def see(self, values: Floats) -> Mask:
        """Take note of more features, and say which of them are call-like."""
        lowest = np.fmin.reduce(values, axis=1)
        highest = np.fmax.reduce(values, axis=1)
        too_low, too_high = lowest < 0, highest > MOST_COPIES
        call_like: Mask = ~(too_low | too_high)
        self._above_one |= bool((highest[call_like] > 1).any())
        self._reaching_one += int(np.count_nonzero(highest >= 1))

        fits_below = ~too_low | np.isin(lowest, STRAY_CODES)
        fits_above = ~too_high | np.isin(highest, STRAY_CODES)
        suspects = np.flatnonzero(~call_like & fits_below & fits_above)
        if len(suspects):
            extremes = np.union1d(lowest[suspects], highest[suspects])
            codes = [code for code in STRAY_CODES if code == -1 or code in extremes]
            call_like[suspects] = self._see_strays(values[suspects], suspects, codes)
        if self._trait_codes:
            self._see_trait_codes(values[call_like])

        self._call_like.append(call_like)
        self._call_cells += int(call_like.sum()) * values.shape[1]
        self._features += len(values)
        return call_like

    def _see_strays(self, rows: Floats, places: Ints, codes: list[int]) -> Mask:
        outside = (rows < 0) | (rows > MOST_COPIES)
        counts = {code: np.count_nonzero(rows == code, axis=1) for code in codes}
        call_like: Mask = sum(counts.values()) == np.count_nonzero(outside, axis=1)
        for code, count in counts.items():
            holds = call_like & (count > 0)
            if holds.any():
                self.cells[code] += int(count[holds].sum())
                self._holders[code].append(self._features + places[holds])
        if not self._above_one:
            self._above_one = bool(((rows > 1) & ~outside)[call_like].any())
        return call_like

    def _see_trait_codes(self, rows: Floats) -> None:
        for code in self._trait_codes:
            if code not in STRAY_CODES:
                self.cells[code] += int(np.count_nonzero(rows == code))
        if not self._fractions:
            usual = np.isin(rows, [*ALL_LEVELS, *STRAY_CODES]) | np.isnan(rows)
            self._fractions = not usual.all()

    @property
    def call_like(self) -> Mask:
        return np.concatenate(self._call_like)

    @property
    def is_mostly_calls(self) -> bool:
        return 2 * int(self.call_like.sum()) > self._features

    def holders(self, codes: Collection[float]) -> Ints:
        """The call-like features that hold any of these stray codes."""
        parts = [part for code in codes for part in self._holders.get(code, ())]
        return np.unique(np.concatenate([np.empty(0, np.int64), *parts]))

    def odd_ones_out(self) -> Ints:
        """The few features that are no calls, in a table that is otherwise genotypes."""
        others = np.flatnonzero(~self.call_like)
        few = len(others) <= FEW_FEATURES * self._features
        return others if few and 2 * self._reaching_one > self._features else others[:0]

    def strays(self) -> list[float]:
        """The stray codes that were met, without a -1 that belongs to the coding -1/0/1."""
        return [code for code in self._holders if code != -1 or self._above_one]

    @property
    def minus_one_is_rare(self) -> bool:
        """Whether the table fits -1/0/1, with so few -1 that they may be gaps among 0 and 1."""
        return not self._above_one and 0 < self.cells[-1] < RARE_SHARE * self._call_cells

    def valid_trait_codes(self) -> list[float]:
        """The codes of --missing-values that are calls here, and so must stay."""
        are_proportions = self._fractions and not self._above_one
        if not self.is_mostly_calls or are_proportions:
            return []
        if -1 in self._trait_codes and self.minus_one_is_rare:
            raise InputError(
                f"{self._label} holds -1, 0 and 1, so the -1 of {mention('missing_values')} may be "
                "a call there, or mean a missing one.",
                f"Settle it with {mention('missing_calls', '-1')} (missing) or "
                f"{mention('missing_calls', 'NA')} (a call).",
            )
        return [code for code in self._trait_codes if code not in self.strays()]

    def are_missing(self, codes: Collection[float]) -> bool:
        """Whether these strays are missing calls, and not values of a table of other numbers."""
        if not codes or not self.is_mostly_calls:
            return False
        others = self._features - int(self.call_like.sum())
        cells = sum(self.cells[code] for code in codes)
        if len(self.holders(codes)) > others and 2 * cells < self._call_cells:
            return True
        if others > max(1, FEW_FEATURES * self._features):
            return False
        spelled = [f"{code:g}" for code in codes]
        raise InputError(
            f"{self._label} looks like genotypes, but holds {listed(spelled)} in "
            f"{counted(cells, 'cell')}, which may be values or missing calls.",
            f"Settle it with {mention('missing_calls', ','.join(spelled))} (missing; "
            f"{mention('missing_values')} would blank the traits too) or "
            f"{mention('missing_calls', 'NA')} (values).",
        )


class _OddSamples:
    """Watches the features that are not call-like, as long as few samples are to blame."""

    def __init__(self) -> None:
        self._odd: set[int] = set()
        self._with_strays: set[int] = set()

    def see(self, values: Floats, features: Ints) -> None:
        # The first is enough to give up on a table of other numbers.
        for part in (features[:1], features[1:]):
            if len(self._odd) <= MOST_ODD_SAMPLES:
                self._see_rows(values[part])

    def _see_rows(self, rows: Floats) -> None:
        outside = (rows < 0) | (rows > MOST_COPIES)
        strays = np.isin(rows, STRAY_CODES)
        self._odd.update(np.flatnonzero((outside & ~strays).any(axis=0)).tolist())
        self._with_strays.update(np.flatnonzero((strays & (rows != -1)).any(axis=0)).tolist())

    def report(self, label: str, samples: Samples, reading: Reading) -> None:
        """Refuse if they hide a stray code among the others' calls, and else give a notice."""
        if not 0 < len(self._odd) <= MOST_ODD_SAMPLES or samples.count < FEWEST_SAMPLES:
            return
        names = [
            (samples.iid and samples.iid[at]) or f"number {at + 1}" for at in sorted(self._odd)
        ]
        problem = f"{label} looks like genotypes, except for the values of sample {listed(names)}."
        remedy = "If that is no sample, take it out, or label the rows of a map chr and pos."
        if self._with_strays - self._odd and reading.options.missing_calls is None:
            raise InputError(
                f"{problem} The others hold a code such as 9, which may be a missing call.",
                f"{remedy} Or name the missing codes with {MISSING_OPTIONS}; "
                f"{mention('missing_calls', 'NA')} names none.",
            )
        reading.notify(Code.CALL_CODING, f"{problem} So it was read as plain numbers. {remedy}")


def not_a_call(place: str, whose: str, cell: object) -> InputError:
    return InputError(
        not_a_number(place, whose, cell).problem,
        f"Correct the cell, or treat it as missing with {MISSING_OPTIONS}.",
    )


def call_numbers(table: Table, reading: Reading) -> NumberReader:
    """Reads a genotype table's cells. It blanks no code for the traits that could be a call."""
    options = reading.options
    if options.missing_calls is not None:
        return NumberReader(table, reading, [*MISSING_WORDS, *options.missing_calls])
    if options.missing_values is None:
        return NumberReader(table, reading)
    codes = [code for code in options.missing_values if not _could_be_call(number_or_nan(code))]
    return NumberReader(table, reading, [*MISSING_WORDS, *codes])


class NumberStore:
    """Takes features as they stand, and blanks what the whole of them shows to be missing."""

    def __init__(
        self, label: str, reading: Reading, out: StoreWriter, trait_codes: Collection[float] = ()
    ) -> None:
        self._label, self._reading, self._out = label, reading, out
        self._trait_codes = trait_codes
        self._census = _CallCensus(label, trait_codes)
        self._odd_samples = _OddSamples()
        self._already_blank: list[float] = []

    def _see(self, values: Floats) -> Mask:
        """Which of these features are call-like."""
        call_like = self._census.see(values)
        self._odd_samples.see(values, np.flatnonzero(~call_like))
        return call_like

    def add(self, values: Floats, names: Sequence[str]) -> None:
        """Append features, a row each."""
        self._see(values)
        self._out.add_values(values)

    def finish(self, samples: Samples, variants: pl.DataFrame) -> None:
        names = variants["ID"]
        if not self._census.is_mostly_calls:
            self._odd_samples.report(self._label, samples, self._reading)
        strays = self._settle_strays(names)
        valid = self._census.valid_trait_codes()
        self._blank_stored(strays, valid, samples.count)
        self._report_trait_codes(valid)
        self._report_doubts(names)
        self._reading.decided(self._label, self._out.survey.wording)
        if codes := self._reading.options.missing_calls:
            self._reading.decided(
                self._label, f"{listed(codes)} missing, by {mention('missing_calls')}"
            )
        self._out.finish(samples, variants)

    def _settle_strays(self, names: pl.Series) -> list[float]:
        """The stray codes that are still to be blanked."""
        found = self._census.strays()
        open_codes = [code for code in found if code not in self._already_blank]
        if self._reading.options.missing_calls is not None:
            if open_codes and self._census.is_mostly_calls:
                self._reading.notify(
                    Code.POSSIBLE_MISSING_CODE,
                    f"{self._label}: {listed(open_codes)} stayed among the calls as a value, since "
                    f"{mention('missing_calls')} does not name it.",
                )
            return []
        unnamed = [code for code in open_codes if code not in self._trait_codes]
        if not self._census.are_missing(unnamed):
            found = [code for code in found if code not in unnamed]
        for code in found:
            cells = counted(self._census.cells[code], "call")
            holders = listed(names.gather(self._census.holders([code])))
            self._reading.decided(self._label, f"{code} is missing ({cells})")
            self._reading.notify(
                Code.MISSING_CODE,
                f"{self._label}: {code} was taken as missing in {holders} ({cells}). If it is a "
                f"value, give {mention('missing_calls', 'NA')}.",
            )
        return [code for code in found if code not in self._already_blank]

    def _blank_stored(self, strays: list[float], valid: list[float], samples: int) -> None:
        call_like = self._census.call_like
        in_calls = [*strays, *(code for code in self._trait_codes if code not in valid)]
        in_others = [] if call_like.all() else list(self._trait_codes)
        if not (in_calls or in_others):
            return
        for start, values in self._out.take_back(samples):
            are_calls = call_like[start : start + len(values), None]
            values[are_calls & np.isin(values, in_calls)] = np.nan
            values[~are_calls & np.isin(values, in_others)] = np.nan
            self._out.add_values(values)

    def _report_trait_codes(self, valid: list[float]) -> None:
        if met := [f"{code:g}" for code in valid if self._census.cells[code]]:
            self._reading.notify(Code.POSSIBLE_MISSING_CODE, spared_calls_notice(self._label, met))

    def _report_doubts(self, names: pl.Series) -> None:
        if len(odd := self._census.odd_ones_out()):
            self._reading.notify(
                Code.CALL_CODING,
                f"{self._label} looks like genotypes, except for {listed(names.gather(odd))}. Such "
                "columns are screened too, and turn the pair guards off; if they are traits, name "
                f"them in {mention('traits')} or take them out of the table.",
            )
        survey = self._out.survey
        if survey.highest == 2 and names.head(1).str.contains(DART_NAME).any():
            self._reading.notify(
                Code.CALL_CODING,
                f"{self._label} has DArT's names for its markers, and was read as counts. If 2 is "
                f"the heterozygote, as in DArT's codes, give {mention('calls', '0=0,2=1,1=2')}.",
            )
        if (survey.lowest, survey.highest) == (OFF_TARGET, 2):
            self._reading.notify(
                Code.POSSIBLE_MISSING_CODE,
                f"{self._label} holds values from -2 to 2, which were taken as they stand. If "
                f"these are Axiom's calls, give {mention('missing_calls', '-1,-2')}.",
            )
        if self._reading.options.missing_calls is not None:
            return
        if self._census.minus_one_is_rare and self._census.is_mostly_calls:
            self._reading.notify(
                Code.POSSIBLE_MISSING_CODE,
                f"{self._label} was read as coded -1/0/1, but -1 is rare. If it means a missing "
                f"call, give {mention('missing_calls', '-1')}.",
            )
        if self._out.survey.highest == ONE_TOO_MANY and self._out.survey.lowest == 0:
            self._reading.notify(
                Code.POSSIBLE_MISSING_CODE,
                f"{self._label} holds values up to 3, which were taken as they stand. If these are "
                f"genotypes, give {mention('missing_calls', 3)}, or their coding as in "
                f"{mention('calls', '1=0,2=1,3=2')}.",
            )


class NumberCalls(NumberStore):
    """The `CallWriter` of a table of numbers."""

    def __init__(self, table: Table, reading: Reading, out: StoreWriter) -> None:
        options = reading.options
        given = options.missing_values if options.missing_calls is None else None
        trait_codes = {code for code in map(number_or_nan, given or ()) if _could_be_call(code)}
        super().__init__(table.label, reading, out, sorted(trait_codes))
        self.numbers = call_numbers(table, reading)
        self._own_missing = dict.fromkeys(table.own_missing, 0)  # the cells of each
        no_codes_given = options.missing_calls is None and options.missing_values is None
        if no_codes_given and table.minus_nine != "number":
            self._already_blank.append(PLINK_MISSING)

    def parse(self, cells: pl.Series, place: Place, whose: Place) -> Floats:
        values, bad = self.numbers.parse(cells, place)
        if bad.any():
            at = int(bad.argmax())
            raise not_a_call(place(at), whose(at), cells[at])
        for code in self._own_missing:
            self._own_missing[code] += int((cells == code).sum())
        return values

    def add(self, values: Floats, names: Sequence[str]) -> None:
        call_like = self._see(values)
        if self._already_blank and self._census.cells[PLINK_MISSING]:
            values[call_like[:, None] & (values == PLINK_MISSING)] = np.nan
        self.numbers.settle_minus_nine(values, names, "feature")
        self._out.add_values(values)

    def finish(self, samples: Samples, variants: pl.DataFrame) -> None:
        self.numbers.report()
        for code, cells in self._own_missing.items():
            if cells:
                self._reading.decided(self._label, f"{code} is missing ({counted(cells, 'call')})")
        super().finish(samples, variants)
