"""Numbers in traits and covariates that may be codes for missing, alone or in sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.messages import listed, mention

PLINK_CODE = -9
_REPEATED_DIGITS = [int(digit * length) for digit in "789" for length in range(2, 8)]
_BELOW_NINES = [10**length - step for length in range(2, 8) for step in (2, 3, 4)]
_SIZES = (*_REPEATED_DIGITS, *_BELOW_NINES, 666, 5555, 6666, 99.9, 999.9, 999.99)
UK_BIOBANK_CODES = (-121, -313, -818)
LARGE_CODES = (*_SIZES, *(-size for size in _SIZES), *UK_BIOBANK_CODES)
# These are also ordinary values of counts and scores, so they need more evidence.
SMALL_NEGATIVE_CODES = tuple(range(-11, 0))
SMALL_POSITIVE_CODES = (7, 8, 9)
CODES = np.array([*LARGE_CODES, *SMALL_NEGATIVE_CODES, *SMALL_POSITIVE_CODES], np.float64)

FEWEST_OTHERS = 5
# A lone value must lie so many times the others' range beyond them, since tails can be heavy.
LONE_DISTANCE = 3
SOME_DISTANCE = 0.5  # is worth a notice, where the code is the only negative value
MOSTLY_FRACTIONS = 0.7  # more than among values that are rounded to halves
FEW_LEVELS, HIGHEST_SCORE = 3, 5
MOST_CODED = 0.3  # of a column, for its small codes to be more than levels of a design
# For `_skipped`: from the first a set of small codes gets a notice, and from the second a stop.
SOME_SKIPPED, MANY_SKIPPED = 3, 12
MOST_SMALL_CODES = 5
NEAREST_LEVELS = 5


@dataclass(frozen=True)
class Strays:
    codes: tuple[float, ...] = ()
    are_sure: bool = False  # enough to stop a run


def _lie_far_out(codes: Floats, others: Floats) -> bool:
    """Whether these cells, all above the others, are beyond the reach of a tail."""
    spread = np.ptp(others)
    needed = LONE_DISTANCE if len(codes) == 1 else 1
    return bool(spread and codes.min() - others.max() > needed * spread)


def _large_above(values: Floats) -> Floats:
    """The cells of the widest set of large codes that lies far above the rest."""
    is_code = np.isin(values, LARGE_CODES) & (values > 0)
    highest = values[~is_code].max(initial=-np.inf)
    for code in np.unique(values[values > highest]).tolist():
        codes, others = values[values >= code], values[values < code]
        if len(others) >= FEWEST_OTHERS and _lie_far_out(codes, others):
            return np.asarray(codes)
    return values[:0]


def _large_below(values: Floats) -> Floats:
    """The same below the rest, where a negative sign alone may set a code apart."""
    is_code = np.isin(values, LARGE_CODES) & (values < 0)
    lowest = values[~is_code].min(initial=np.inf)
    for code in np.unique(values[values < lowest])[::-1].tolist():
        codes, others = values[values <= code], values[values > code]
        if len(others) < FEWEST_OTHERS or not np.ptp(others):
            continue
        is_nines = set(f"{code:f}".rstrip("0")) <= set("-9.")
        is_only_negative = others.min() >= 0 and (is_nines or (codes == code).sum() > 1)
        if is_only_negative or others.min() - code > np.ptp(others):
            return np.asarray(codes)
    return values[:0]


def _skipped(codes: Floats, others: Floats) -> float:
    """The empty levels between the others and each of the cells above them, summed.

    A tail thins out, so it seldom comes back to one level again and again after skipping some.
    """
    levels, counts = np.unique(codes, return_counts=True)
    nearest = np.unique(others)[-NEAREST_LEVELS:]
    steps = np.diff(levels, prepend=nearest[-1]) / np.median(np.diff(nearest))
    empty = np.cumsum(np.maximum(steps - 1, 0))
    return float(empty @ np.where(counts > 1, counts, 0))


def _are_whole(values: Floats) -> bool:
    return bool((values == values.round()).all())


def _by_skipping(codes: Floats, skipped: float) -> Strays:
    found = tuple(np.unique(codes).tolist())
    return Strays(found, skipped >= MANY_SKIPPED) if skipped >= SOME_SKIPPED else Strays()


def _small_negative(values: Floats) -> Strays:
    """Such as -1 for "do not know" and -3 for "no answer", where nothing else is negative."""
    codes, others = values[values < 0], values[values >= 0]
    if not len(codes) or len(others) < FEWEST_OTHERS or not np.ptp(others):
        return Strays()
    if not np.isin(codes, SMALL_NEGATIVE_CODES).all():
        return Strays()
    found = tuple(np.unique(codes).tolist())
    some_repeat = len(found) < len(codes)
    distance = (others.min() - codes.max()) / np.ptp(others)
    if distance > (1 if some_repeat or -1 in found else LONE_DISTANCE):
        return Strays(found, are_sure=True)
    if not _are_whole(others):
        are_mostly_fractions = np.mean(others != others.round()) > MOSTLY_FRACTIONS
        is_sure = some_repeat and (are_mostly_fractions or found == (-1,))
        return Strays(found, is_sure) if is_sure or distance > SOME_DISTANCE else Strays()
    if len(codes) > MOST_CODED * len(values) or len(found) > MOST_SMALL_CODES:
        return Strays()
    skipped = _skipped(-codes, -others)
    if -1 in found and 1 < len(found) <= FEW_LEVELS and others.min() > 0:
        all_repeat = np.unique(codes, return_counts=True)[1].min() > 1
        return Strays(
            found, bool(all_repeat or others.min() > FEW_LEVELS or skipped >= MANY_SKIPPED)
        )
    return _by_skipping(codes, skipped)


def _small_positive(values: Floats) -> Strays:
    """Such as 7 for "refused" and 9 for "do not know", above a few answers."""
    is_code = np.isin(values, SMALL_POSITIVE_CODES)
    codes, others = values[is_code], values[~is_code]
    if not len(codes) or len(others) < FEWEST_OTHERS or not _are_whole(others):
        return Strays()
    levels = np.unique(others)
    if len(levels) < 2 or levels[-1] > HIGHEST_SCORE:
        return Strays()
    found = tuple(np.unique(codes).tolist())
    is_far = len(levels) <= FEW_LEVELS and codes.min() - levels[-1] > np.ptp(levels)
    if is_far and found[-1] == max(SMALL_POSITIVE_CODES):
        return Strays(found, are_sure=True)
    are_answers = levels[0] in (0, 1) and np.ptp(levels) == len(levels) - 1
    if not are_answers or len(codes) > MOST_CODED * len(values):
        return Strays()
    if is_far:
        return Strays(found, are_sure=len(levels) == 2 or len(codes) > 1)
    # Counts, whose tails may skip a level, start at 0.
    if levels[0] == 1 and len(found) == 2 and found[-1] == max(SMALL_POSITIVE_CODES):
        return Strays(found, are_sure=True)
    return _by_skipping(codes, _skipped(codes, others))


def find_strays(values: Floats, only_negative: bool = False) -> Strays:
    """The well-known missing codes among `values` that lie apart from all the rest."""
    seen = values[~np.isnan(values)]
    if not len(seen) or not np.isin([seen.min(), seen.max()], CODES).any():
        return Strays()
    # A code at one end must not widen the range by which the other end is judged.
    is_large = np.isin(seen, LARGE_CODES)
    large = set(_large_below(seen[~is_large | (seen < 0)]).tolist())
    seen = seen[~np.isin(seen, list(large))]
    if not only_negative:
        large.update(_large_above(seen).tolist())
        seen = seen[~np.isin(seen, list(large))]
    positive = Strays() if only_negative else _small_positive(seen[seen >= 0])
    negative = _small_negative(seen[~np.isin(seen, positive.codes)])
    if len(negative.codes) < len(np.unique(seen[seen < 0])):
        positive = Strays() if only_negative else _small_positive(seen)
    codes = sorted({*large, *negative.codes, *positive.codes})
    return Strays(tuple(codes), bool(large) or negative.are_sure or positive.are_sure)


def spelled(codes: Sequence[float]) -> str:
    return ",".join(f"{code:.10g}" for code in codes)


@dataclass(frozen=True)
class Suspect:
    """A column whose codes the user must settle."""

    place: str  # of the first
    title: str
    codes: tuple[float, ...]

    @property
    def problem(self) -> str:
        what = "that may be a code" if len(self.codes) == 1 else "those may be codes"
        return (
            f"{self.place}: {self.title} holds {spelled(self.codes)}, far from its other values, "
            f"so {what} for missing."
        )


def unsettled_codes(
    suspects: Sequence[Suspect], had_minus_nine: bool, innocent: Mapping[str, Floats]
) -> InputError:
    """One error for all the columns. `innocent` has every column's values but its own strays."""
    first, *others = suspects
    problem = first.problem
    if others:
        more = listed((f"{each.title} holds {spelled(each.codes)}" for each in others), 10)
        problem += f" Likewise, {more}."
    found = {code for each in suspects for code in each.codes}
    # The option replaces the usual codes.
    codes = sorted(found | {PLINK_CODE} if had_minus_nine else found)
    remedy = (
        f"Settle it with {mention('missing_values', f'NA,{spelled(codes)}')} (missing) or "
        f"{mention('missing_values', 'NA,-9' if had_minus_nine else 'NA')} (a value)."
    )
    if harmed := [name for name, values in innocent.items() if np.isin(values, codes).any()]:
        remedy += (
            f" The first would also blank ordinary values of {listed(harmed)}, so rather write NA "
            "in place of the codes."
        )
    return InputError(problem, remedy)
