"""A binary trait's likelihood ratio for several columns, over their score test.

The score test overstates a cell that has a few of the rarer class, and the likelihood ratio one
that has a single class. So the smaller of the two counts.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.stats.logistic import MOST_STEPS, RIDGE, probabilities, variances
from gencorr_cli.stats.rowwise import combined, row_dots, stacked_products, times, turned

SETTLED = 1e-4  # of a chi-square
MOST_GROUPS = 64
# A table's rows and columns are each fitted so often. Stopping early can only raise the ratio.
TABLE_ROUNDS = 4
TINY = 1e-9


@dataclass(frozen=True)
class Trials:
    """Fits x groups of samples that are alike. A group that does not count has no trials."""

    designs: Floats  # with the terms as the middle axis
    trials: Floats
    cases: Floats
    log_odds: Floats

    def __getitem__(self, fits: Ints | Mask) -> "Trials":
        return Trials(*(getattr(self, each.name)[fits] for each in fields(self)))

    def newton_step(self, terms: int, log_odds: Floats) -> tuple[Floats, Floats]:
        """Of the first terms: the change in the log odds, and the score test's chi-square."""
        designs, chances = self.designs[:, :terms], probabilities(log_odds)
        weighted = designs * (self.trials * variances(chances))[:, None]
        information = stacked_products(weighted, turned(designs))
        sizes = np.maximum(np.trace(information, axis1=1, axis2=2), 1)
        information += RIDGE * sizes[:, None, None] * np.eye(terms)
        slopes = times(designs, self.cases - self.trials * chances)
        step = np.asarray(np.linalg.solve(information, slopes[:, :, None])[:, :, 0], np.float64)
        return combined(step, designs), row_dots(step, slopes)

    def fitted(self, terms: int, start: Floats) -> Floats:
        log_odds, active, moving = start.copy(), np.arange(len(start)), self
        for _ in range(MOST_STEPS):
            change, gain = moving.newton_step(terms, log_odds[active])
            goes_on = gain > SETTLED
            if not goes_on.any():
                break
            if not goes_on.all():
                active, moving, change = active[goes_on], moving[goes_on], change[goes_on]
            # A step that is shortened so much cannot overshoot a logistic likelihood.
            largest = np.abs(change * (moving.trials > 0)).max(axis=1, keepdims=True)
            log_odds[active] += np.log1p(largest) / largest * change
        return log_odds

    def deviance(self, log_odds: Floats) -> Floats:
        each = self.trials * np.logaddexp(0, log_odds) - self.cases * log_odds
        return np.asarray(2 * each.sum(axis=1))

    def ratios(self, adjusted: int) -> Floats:
        terms = self.designs.shape[1]
        (_, of_all), (_, of_adjusted) = (
            self.newton_step(x, self.log_odds) for x in (terms, adjusted)
        )
        without = self.fitted(adjusted, self.log_odds)
        gain = self.deviance(without) - self.deviance(self.fitted(terms, without))
        return np.asarray(gain / np.maximum(of_all - of_adjusted, TINY)).clip(0, 1)


def _grouped(each: Trials) -> tuple[Trials, Mask]:
    """With the samples that are alike taken together, and the fits that have so few groups."""
    count, terms, _ = each.designs.shape
    # No whole multiples of these cancel, so a sum with them tells the samples apart.
    mixing = np.log(np.arange(terms) + np.pi)
    keys = (each.log_odds + (each.designs * mixing[:, None]).sum(axis=1)) * (each.trials > 0)
    grouped = Trials(np.zeros((count, terms, MOST_GROUPS)), *np.zeros((3, count, MOST_GROUPS)))
    are_few = np.zeros(count, bool)
    for fit, own in enumerate(keys):
        distinct = np.unique(own)
        are_few[fit] = len(distinct) <= MOST_GROUPS
        if are_few[fit]:
            groups, counted = distinct.searchsorted(own), np.flatnonzero(each.trials[fit])
            examples = np.zeros(MOST_GROUPS, np.int64)
            examples[groups[counted]] = counted
            grouped.designs[fit] = each.designs[fit][:, examples]
            grouped.log_odds[fit] = each.log_odds[fit, examples]
            grouped.trials[fit] = np.bincount(groups, each.trials[fit], MOST_GROUPS)
            grouped.cases[fit] = np.bincount(groups, each.cases[fit], MOST_GROUPS)
    return grouped, are_few


def ratios_over_scores(batches: Iterable[Trials], adjusted: int, may_group: bool) -> Floats:
    """At most 1, for the terms after the `adjusted` ones. Grouping only saves time."""
    ratios, groups, places = [], [], []
    done = 0
    for each in batches:
        own = np.empty(len(each.trials))
        are_few = np.zeros(len(own), bool)
        if may_group:
            grouped, are_few = _grouped(each)
            groups.append(grouped[are_few])
            places.append(done + np.flatnonzero(are_few))
        if not are_few.all():
            own[~are_few] = each[~are_few].ratios(adjusted)
        ratios.append(own)
        done += len(own)
    found = np.concatenate([np.empty(0), *ratios])
    if sum(map(len, places)):
        parts = ([getattr(x, each.name) for x in groups] for each in fields(Trials))
        found[np.concatenate(places)] = Trials(*map(np.concatenate, parts)).ratios(adjusted)
    return found


def _linear_interaction(trials: Floats, cases: Floats) -> Floats:
    """What the cells' shares of cases explain beyond their rows' and columns'."""
    in_rows = np.maximum(trials.sum(axis=1, keepdims=True), TINY)
    left = cases - trials * cases.sum(axis=1, keepdims=True) / in_rows
    within_rows = (np.square(left) / np.maximum(trials, TINY)).sum(axis=(0, 1))
    one, other = trials[:, 0], trials[:, 1]
    shared = -(one * other / in_rows[:, 0]).sum(axis=0)
    first, second = ((x - x * x / in_rows[:, 0]).sum(axis=0) + TINY for x in (one, other))
    sum_one, sum_other, _ = left.sum(axis=0)
    rest = np.square(sum_other - sum_one * shared / first)
    by_columns = np.square(sum_one) / first + rest / np.maximum(second - shared**2 / first, TINY)
    return np.asarray(within_rows - by_columns)


def _table_deviance(trials: Floats, cases: Floats) -> Floats:
    """Of the logistic model of the rows and the columns."""
    controls, odds = trials - cases, np.ones(trials.shape)
    for axis in (0, 1) * TABLE_ROUNDS:
        expected = trials / (1 + odds)
        sums = (
            x.sum(axis=axis, keepdims=True) + TINY
            for x in (cases, controls, expected, expected * odds)
        )
        real_cases, real_controls, of_controls, of_cases = sums
        odds *= (real_cases * of_controls) / (real_controls * of_cases)
    expected = trials / (1 + odds)
    both = (cases, expected * odds), (controls, expected)
    logs = sum(real * np.log((real + TINY) / (fitted + TINY)) for real, fitted in both)
    return np.asarray(2 * np.sum(logs, axis=(0, 1)))


def ratios_in_tables(trials: Floats, cases: Floats, share: float) -> Floats:
    """The same for the interaction in tables of 3 x 3 x pairs, where `share` of all are cases."""
    scores = _linear_interaction(trials, cases) / max(share * (1 - share), TINY)
    return np.asarray(_table_deviance(trials, cases) / np.maximum(scores, TINY)).clip(0, 1)
