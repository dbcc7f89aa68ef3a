"""Numbers, places and lists as the report writes them."""

import math
from collections.abc import Iterable

from gencorr_cli.cohort.chromosomes import UNKNOWN_CHROMOSOMES
from gencorr_cli.inputs.source import CENTIMORGANS

MINUS, TIMES, UNBROKEN, UNKNOWN = "\u2212", "\u00d7", "\u00a0", "\u2013"
SUPERSCRIPTS = str.maketrans(
    "-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
)
PLAIN_P_DOWN_TO = 3  # on the -log10 scale
MEGABASE = 1_000_000


def p_text(log10p: float) -> str:
    """From -log10 P, so that a P too small for a float still has its size."""
    if log10p <= PLAIN_P_DOWN_TO:
        return f"{10**-log10p:.2g}"
    exponent = math.floor(-log10p)
    mantissa = round(10 ** (-log10p - exponent), 1)
    if mantissa == 10:
        mantissa, exponent = 1, exponent + 1
    return f"{mantissa:.1f}{UNBROKEN}{TIMES}{UNBROKEN}10{str(exponent).translate(SUPERSCRIPTS)}"


def number_text(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    text = f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:z.{digits}g}"
    return MINUS + text[1:] if text.startswith("-") else text


def interval_text(middle: float, reach: float) -> str:
    """Both to the second digit of the reach."""
    if not (math.isfinite(middle) and 1e-5 < reach < 1e7):
        return f"{number_text(middle, 2)} \u00b1 {number_text(reach, 2)}"
    decimals = max(1 - math.floor(math.log10(reach)), 0)
    return f"{middle:z,.{decimals}f} \u00b1 {reach:,.{decimals}f}".replace("-", MINUS)


def joined(
    words: Iterable[object], most: int = 8, others: str = "others", last: str = "and"
) -> str:
    """Such as "a, b and c"."""
    listed = list(map(str, words))
    if len(listed) > most + 1:
        listed = [*listed[:most], f"{len(listed) - most:,} {others}"]
    return f" {last} ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def is_or_are(count: int) -> str:
    return "is" if count == 1 else "are"


def is_chromosome(name: str | None) -> bool:
    return name is not None and name not in UNKNOWN_CHROMOSOMES


def is_position(position: float | None, unit: str) -> bool:
    """PLINK writes an unknown base pair as 0; 0 cM is a place."""
    return position is not None and (position > 0 or unit == CENTIMORGANS)


def position_text(position: float | None, unit: str) -> str:
    if position is None or not is_position(position, unit):
        return UNKNOWN
    if unit == CENTIMORGANS:
        return f"{position:.1f}{UNBROKEN}cM"
    return f"{position / MEGABASE:.{2 if position >= MEGABASE else 3}f}{UNBROKEN}Mb"


def place_text(chrom: str | None, position: float | None, unit: str) -> str:
    """Such as "chromosome 4 at 12.50 Mb", or nothing."""
    if not is_chromosome(chrom):
        return ""
    at = f" at {position_text(position, unit)}" if is_position(position, unit) else ""
    return f"chromosome {chrom}{at}"
