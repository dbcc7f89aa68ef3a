"""The tails of a weighted sum of cases, by the saddlepoint approximation.

With few cases such a sum is skewed, and the normal approximation gives P that are far too small.
The tails are taken given the number of cases, by Skovgaard's formula, since the fitted intercept
has fixed that number. Without that, a dozen cases would get P that are twice too large.
"""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.stats.logistic import probabilities, variances
from gencorr_cli.stats.rowwise import row_dots

MOST_STEPS = 60
SETTLED = 1e-4  # in standard deviations
# Where the tilted sum varies less than this, it has reached the end of its range.
EXHAUSTED = 1e-10
MOST_GROWTH = 4
CERTAIN_COUNT = 1 / (2 * np.pi)  # the variance at which a normal density reaches 1
NEARLY_SHIFTED = 0.003  # in log odds; a linear correction does the rest


@dataclass(frozen=True)
class _Sums:
    """Each has mean 0 and variance 1."""

    weights: Floats  # sums x samples
    log_odds: Floats  # sums x samples
    expected: Floats  # of the weighted cases, before centring
    cases: Floats
    case_variance: Floats
    normal_variance: Floats

    def __getitem__(self, rows: Ints | Mask) -> "_Sums":
        return _Sums(*(values[rows] for values in vars(self).values()))

    def mirrored(self) -> "_Sums":
        return replace(self, weights=-self.weights, expected=-self.expected)

    def shifted_chances(self, tilt: Floats, shift: Floats) -> Floats:
        """Under this tilt. Moves `shift`, in place, until about the right number are cases."""
        tilted = self.log_odds + tilt[:, None] * self.weights
        chances = np.empty_like(tilted)
        rows = np.arange(len(tilt))
        for _ in range(MOST_STEPS):
            chances[rows] = found = probabilities(tilted[rows] + shift[rows, None])
            spread = np.maximum(variances(found).sum(axis=1), EXHAUSTED)
            step = (self.cases[rows] - found.sum(axis=1)) / spread
            moving = np.abs(step) > NEARLY_SHIFTED
            rows, step = rows[moving], step[moving]
            if not len(rows):
                break
            shift[rows] += np.sign(step) * np.log1p(np.abs(step))
        return chances

    def cumulant(self, tilt: Floats, shift: Floats) -> Floats:
        tilted = self.log_odds + tilt[:, None] * self.weights + shift[:, None]
        gained = (_softplus(tilted) - _softplus(self.log_odds)).sum(axis=1)
        rest = tilt * (tilt * self.normal_variance / 2 - self.expected) - shift * self.cases
        return np.asarray(gained + rest)


def _softplus(x: Floats) -> Floats:
    return np.asarray(np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x))))


def _saddle(sums: _Sums, sizes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The tilt and the shift at which each sum's mean is its size.

    Then the variances there: of the sum given the number of cases, and of that number.
    """
    tilt = sizes.copy()
    shift, low, of_sums, of_cases = np.zeros((4, len(sizes)))
    high = np.full_like(sizes, np.inf)
    active = np.arange(len(sizes))
    for _ in range(MOST_STEPS):
        now, its_shift = tilt[active], shift[active]
        chances = sums.shifted_chances(now, its_shift)
        spreads = variances(chances)
        case_variance = np.maximum(spreads.sum(axis=1), EXHAUSTED)
        weighted = sums.weights * spreads
        per_case = weighted.sum(axis=1) / case_variance
        lacking = sums.cases - chances.sum(axis=1)
        mean = row_dots(sums.weights, chances) - sums.expected + per_case * lacking
        short = sizes[active] - mean - now * sums.normal_variance
        variance = row_dots(weighted, sums.weights) - np.square(per_case) * case_variance
        variance = np.maximum(variance + sums.normal_variance, EXHAUSTED**2)
        of_sums[active], of_cases[active] = variance, case_variance
        shift[active] = its_shift + lacking / case_variance

        at_the_end = (variance < EXHAUSTED) & (short > -EXHAUSTED)
        moving = (np.abs(short) > SETTLED * np.sqrt(variance)) & ~at_the_end
        if not moving.any():
            break
        below = low[active] = np.where(short > 0, now, low[active])
        above = high[active] = np.where(short < 0, now, high[active])
        newton = np.minimum(now + short / variance, MOST_GROWTH * now)
        inside = (below < newton) & (newton < above)
        change = (np.where(inside, newton, (below + above) / 2) - now) * moving
        tilt[active] += change
        shift[active] -= change * per_case
        if not moving.all():
            active, sums = active[moving], sums[moving]
    return tilt, shift, of_sums, of_cases


def _log_upper_tail(sums: _Sums, sizes: Floats) -> Floats:
    from scipy.special import log_ndtr

    tilt, shift, variance, case_variance = _saddle(sums, sizes)
    curvature = variance * case_variance / sums.case_variance
    exponent = np.maximum(tilt * sizes - sums.cumulant(tilt, shift), EXHAUSTED)
    root = np.sqrt(2 * exponent)
    deviate = root + np.log(tilt * np.sqrt(curvature) / root) / root
    # At the end of a sum's range the formula fails, and the chance of that one outcome is left.
    before, after = (np.maximum(x, CERTAIN_COUNT) for x in (sums.case_variance, case_variance))
    bound = np.log(before / after) / 2 - exponent
    return np.asarray(np.minimum(log_ndtr(-deviate), bound))


def saddlepoint_z(
    scores: Floats, weights: Floats, log_odds: Floats, normal_variance: Floats
) -> Floats:
    """The normal deviates that have the scores' two-sided P.

    A score is the centred sum of its row of `weights` over the cases, plus a normal part. The
    weights must sum to 0 against the samples' variances.
    """
    from scipy.special import ndtri_exp

    chances = probabilities(log_odds)
    spreads = variances(chances)
    variance = row_dots(weights * spreads, weights) + normal_variance
    unit_weights = weights / np.sqrt(variance)[:, None]
    sums = _Sums(
        unit_weights,
        log_odds,
        row_dots(unit_weights, chances),
        chances.sum(axis=1),
        spreads.sum(axis=1),
        normal_variance / variance,
    )
    sizes = np.abs(scores) / np.sqrt(variance)
    upper, lower = (_log_upper_tail(side, sizes) for side in (sums, sums.mirrored()))
    log_p = np.minimum(np.logaddexp(upper, lower), -EXHAUSTED)
    return np.asarray(-np.sign(scores) * ndtri_exp(log_p - np.log(2)))
