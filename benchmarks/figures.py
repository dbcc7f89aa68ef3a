"""Figures that pool many draws, with their standard errors and targets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from draws import seeded
from scipy import stats

RESAMPLES = 200
ERRORS_ALLOWED = 2
MISS = "✗"


@dataclass(frozen=True)
class Target:
    lowest: float = -np.inf
    highest: float = np.inf


INFLATION_TARGET = Target(0.7, 1.15)
TAIL_TARGET = Target(highest=1.5)


def marked(text: str, is_met: bool) -> str:
    return text if is_met else f"**{text}** {MISS}"


@dataclass(frozen=True)
class Figure:
    value: float
    error: float

    def __str__(self) -> str:
        return "not tested" if np.isnan(self.value) else f"{self.value:.2f} ± {self.error:.2f}"

    def meets(self, target: Target) -> bool:
        margin = ERRORS_ALLOWED * self.error
        return target.lowest - margin <= self.value <= target.highest + margin

    def judged(self, target: Target) -> str:
        return marked(str(self), self.meets(target))


def pooled(statistic: Callable[[np.ndarray], float], draws: Sequence[np.ndarray]) -> Figure:
    """The values within a draw are correlated, so the error comes from resampling whole draws."""
    draws = [values for values in draws if len(values)]
    if not draws:
        return Figure(np.nan, np.nan)
    resamples = seeded(20).integers(len(draws), size=(RESAMPLES, len(draws)))
    again = [statistic(np.concatenate([draws[at] for at in chosen])) for chosen in resamples]
    return Figure(statistic(np.concatenate(draws)), float(np.std(again, ddof=1)))


def inflation(p_values: Sequence[np.ndarray]) -> Figure:
    """On the scale of one degree of freedom, however many traits there are."""
    return pooled(lambda p: stats.chi2.isf(np.median(p), 1) / stats.chi2.median(1), p_values)


def tail_rate(p_values: Sequence[np.ndarray], level: float) -> Figure:
    return pooled(lambda p: np.mean(p < level) / level, p_values)


def judged_count(count: int, total: int, target: Target) -> str:
    """Judged by the share itself, with no allowance for its error."""
    is_met = total == 0 or target.lowest <= count / total <= target.highest
    return marked(f"{count} of {total}", is_met)
