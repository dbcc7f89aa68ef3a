"""--recommended: the options that it stands for, and which of them a command line leaves it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from gencorr_cli.messages import in_flags, mention
from gencorr_cli.options.analysis import Method
from gencorr_cli.options.data import FLANKING
from gencorr_cli.options.declaration import RECOMMENDED, option, switch
from gencorr_cli.options.kinds import Names

FOR_VARIANTS: dict[str, Any] = {
    "kinship": "auto",
    "leave_linked_out": True,
    "genetic_covariance": "auto",
    "fill_calls": "none",
    "missing_traits": "keep",
    "binary": "auto",
    "joint_normalize": True,
    "method": Method.OMNIBUS,
    "effects": True,
    "match_errors": True,
    "check": True,
}
EVERYTHING = FOR_VARIANTS | {"condition": "auto", "independent": True}
LARGEST_TESTED_ORDER = 2


def mentioned(name: str, in_a_cross: bool = False) -> str:
    """One of those options with its value, for a message."""
    value = FLANKING if in_a_cross and name == "fill_calls" else EVERYTHING[name]
    return mention(name) if value is True else mention(name, value)


def spelled(name: str, in_a_cross: bool = False) -> str:
    """The same as it would be typed, which is how a summary holds it."""
    return in_flags(mentioned(name, in_a_cross))


def mention_of_spelled(typed: str) -> str:
    forms = product(EVERYTHING, (False, True))
    return next((mentioned(*form) for form in forms if spelled(*form) == typed), typed)


@dataclass(frozen=True)
class RecommendedOptions:
    recommended: bool = switch(
        f"Use what gives sound results on real cohorts: {' '.join(map(mentioned, FOR_VARIANTS))}, "
        f"and for tuples also {mention('condition', 'auto')} {mention('independent')}. A cross "
        f"gets {mention('fill_calls', FLANKING)}. An option that you give wins.",
        panel=RECOMMENDED,
    )
    # No command offers this one. It lets a merge tell those options from the user's own.
    recommended_options: tuple[str, ...] | None = option(
        Names(may_be_blank=True), "A,B", f"The options that {mention('recommended')} has set."
    )


def of_command(command: str) -> dict[str, Any]:
    if command == "interact":
        return {name: value for name, value in EVERYTHING.items() if name != "leave_linked_out"}
    return FOR_VARIANTS if command == "screen" else EVERYTHING


def ruled_out(given: Mapping[str, Any]) -> dict[str, str]:
    """The parts that cannot go with the user's other options, and why."""
    reasons = {}
    if (given.get("order") or LARGEST_TESTED_ORDER) > LARGEST_TESTED_ORDER:
        reasons["method"] = "above pairs, GenCorr's score ranks"
    if str(given.get("missing_traits")).lower() == "impute":
        reasons |= dict.fromkeys(
            ("kinship", "binary", "effects"), "filled cells are not observations"
        )
    kinship = given.get("kinship")
    is_automatic = kinship is None or (isinstance(kinship, str) and kinship.lower() == "auto")
    if "kinship" in reasons or not is_automatic:
        reasons["leave_linked_out"] = "the kinship is not made from the genotypes"
    elif given.get("loco"):
        reasons["leave_linked_out"] = "the whole chromosome is left out"
    return reasons


def expanded(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a command line, with those that its --recommended adds."""
    if not given.get("recommended"):
        return dict(given)
    added = {
        name: value
        for name, value in of_command(command).items()
        if given.get(name) is None and name not in ruled_out(given)
    }
    if "fill_calls" in added and (given.get("step_cm") or given.get("cross")):
        added["fill_calls"] = FLANKING
    return {**given, **added, "recommended_options": tuple(added)}
