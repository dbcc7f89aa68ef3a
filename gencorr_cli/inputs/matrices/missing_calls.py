"""Which numbers in a table of calls mean that a call is missing."""

from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.source import ALL_LEVELS
from gencorr_cli.messages import counted, listed, mention

MOST_COPIES = 2.001  # a rounded dosage may pass 2
# What programs write for a missing call. -1 is one only beside values above 1.
STRAY_CODES = (-1, 5, 9, -9, 99, -99, 999, -999, 9999, -9999, -127, -128, 255)
RARE_SHARE = 0.1  # of the cells; below it, -1 beside 0 and 1 may well be a missing code
FEW_FEATURES = 0.05  # of a table


def could_be_call(code: float) -> bool:
    return code == -1 or 0 <= code <= MOST_COPIES


def spared_calls_notice(label: str, codes: Collection[str]) -> str:
    return (
        f"{label}: {listed(codes)} is a valid call, so {mention('missing_values')} did not blank "
        f"it there. To blank it, give it to {mention('missing_calls')}."
    )


class CallCensus:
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
