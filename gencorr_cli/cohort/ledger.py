"""An account of samples or variants: those read = those dropped, by reason, + those kept."""

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.messages import dropped_reasons
from gencorr_cli.summary import Counts


class Ledger:
    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, which: Mask) -> None:
        """One that is already dropped keeps its first reason."""
        newly = int((self.kept & which).sum())
        self.dropped[reason] = self.dropped.get(reason, 0) + newly
        self.kept &= ~which

    @property
    def indices(self) -> Ints:
        return np.flatnonzero(self.kept)

    def counts(self, more: dict[str, int] | None = None) -> Counts:
        """As the summary holds them. `more` are further drops, by reason."""
        dropped = self.dropped | (more or {})
        analysed = len(self.kept) - sum(dropped.values())
        return {"read": len(self.kept), "dropped": dropped, "analysed": analysed}


def account(counts: Counts) -> str:
    read = f"{counts['read']:,} were read"
    reasons = dropped_reasons(counts)
    return f"{read}; dropped: {reasons}" if reasons else read


def require_features(counts: Counts, fewest: int, label: str) -> None:
    if counts["analysed"] < fewest:
        raise InputError(
            f"{label} has {counts['analysed']} usable features, and this needs {fewest} "
            f"({account(counts)}).",
            "Loosen the filters or the guards, or check that the right samples are analysed.",
        )
