"""How messages are worded: options, users' names, times, sizes and counts."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

from gencorr_cli.summary import Counts

MINUTE, HOUR, DAY = 60, 3600, 86_400
MEGABYTE = 1 << 20
CONTROL_CHARACTERS = "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]"
# Unicode keeps these for a program's own use, so no text holds them.
OPENING, BETWEEN, CLOSING = "\ufdd0", "\ufdd1", "\ufdd2"

# From an option's name and its value, if a message gives one, to how a user would write them.
Spelling = Callable[[str, str | None], str]


def mention(name: str, value: object = None) -> str:
    """Stands in a message for the option that is declared under this name, and perhaps a value.

    The message is then fit for the command line and for Python, each of which spells it out.
    """
    return OPENING + name + ("" if value is None else f"{BETWEEN}{value}") + CLOSING


def spelled_out(message: str, spelling: Spelling) -> str:
    text, *mentions = message.split(OPENING)
    for each in mentions:
        option, closing, after = each.partition(CLOSING)
        name, has_value, value = option.partition(BETWEEN)
        text += spelling(name, value if has_value else None) + after if closing else each
    return text


def flag(name: str, value: str | None = None) -> str:
    """The command line's spelling of an option."""
    spelled = "--" + name.rstrip("_").replace("_", "-")
    if value is None:
        return spelled
    # A value that starts with a dash would pass for an option of its own.
    return f"{spelled}={value}" if value.startswith("-") else f"{spelled} {value}"


def in_flags(message: str) -> str:
    return spelled_out(message, flag)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or break a row."""
    spelled = re.sub(CONTROL_CHARACTERS, lambda match: ascii(match[0])[1:-1], text)
    return spelled.encode(errors="backslashreplace").decode()


def quoted(text: str) -> str:
    return f'"{text if len(text) <= 60 else text[:57] + "..."}"'


def listed(names: Iterable[object], most: int = 5) -> str:
    words = [str(name)[:80] for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: str, choices: Sequence[str]) -> str:
    """A sentence that suggests the closest of `choices`, or lists them."""
    from difflib import get_close_matches

    folded = {choice.casefold(): choice for choice in choices[:50_000]}
    wanted = name.casefold()
    containing = [choice for choice in folded if wanted in choice]
    close = get_close_matches(wanted, folded, n=1) or containing
    return f"Did you mean {folded[close[0]]}?" if close else f"Choose from {listed(choices, 12)}."


# Why a sample or a feature was dropped, by the summary's key.
REASONS = {
    "rare_or_not_autosomal": "filtered, constant, or on X, Y or MT",
    "not_kept": f"not in {mention('keep')}",
    "removed": f"in {mention('remove')}",
    "no_phenotype_row": "not in the phenotype file",
    "missing_trait": "lacking a trait",
    "missing_covariate": "lacking a covariate",
    "mind": f"over {mention('mind')}",
    "held_out": "held out",
    "not_extracted": f"not in {mention('extract')}",
    "excluded": f"in {mention('exclude')}",
    "chromosome": f"not on {mention('chr')}",
    "not_listed": f"not in {mention('features')}",
    "geno": f"over {mention('geno')}",
    "no_calls": "without calls",
    "constant": "constant",
    "maf": "below the MAF limit",
    "mac": f"below {mention('mac')}",
    "explained_by_covariates": "explained by the covariates",
    "too_few_calls": "with too few typed samples for a test",
}


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    if seconds < 100 * MINUTE:
        return f"{seconds / MINUTE:.1f} min"
    if seconds < 2 * DAY:
        return f"{seconds / HOUR:.1f} h"
    return f"{seconds / DAY:,.1f} days"


def megabytes(size: float) -> str:
    """A size as --memory takes it, rounded up."""
    return f"{math.ceil(size / MEGABYTE)}M"


def tuple_word(order: int) -> str:
    return {2: "pair", 3: "triple"}.get(order, "tuple")


def dropped_reasons(counts: Counts) -> str:
    """Such as "3 constant, 12 below --mac"; empty if nothing was dropped."""
    dropped = counts["dropped"].items()
    return ", ".join(f"{n:,} {REASONS.get(reason, reason)}" for reason, n in dropped if n)
