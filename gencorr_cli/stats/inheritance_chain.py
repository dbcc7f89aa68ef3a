"""A chromosome of a cross as a hidden Markov chain: each genotype's chance, given all the calls.

Crossovers follow Haldane's map function. The model and its error rate are those of R/qtl's
calc.genoprob.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints

ERROR_RATE, LEAST_RECOMBINATION = 1e-4, 1e-14
# What can be seen of a genotype, beside its 0, 1 or 2 copies.
UNSEEN, NOT_ZERO, NOT_TWO = 3, 4, 5


@dataclass(frozen=True)
class Chain:
    """Over generations of inbreeding, a meiosis's r becomes `gain` r / (1 + `saturation` r)."""

    copies: tuple[int, ...]  # of each genotype that can occur: two, or an intercross's three
    gain: float = 1
    saturation: float = 0

    @property
    def is_intercross(self) -> bool:
        return len(self.copies) == 3

    @property
    def prior(self) -> Floats:
        return np.array([0.25, 0.5, 0.25] if self.is_intercross else [0.5, 0.5])

    def recombination(self, centimorgans: Floats) -> Floats:
        once = np.maximum(-np.expm1(-centimorgans / 50) / 2, LEAST_RECOMBINATION)
        return np.asarray(self.gain * once / (1 + self.saturation * once))

    def transitions(self, centimorgans: Floats) -> Floats:
        """Intervals x from x to."""
        change = self.recombination(centimorgans)
        stay = 1 - change
        rows = [[stay, change], [change, stay]]
        if self.is_intercross:
            from_homozygote = [stay**2, 2 * stay * change, change**2]
            from_heterozygote = [stay * change, stay**2 + change**2, stay * change]
            rows = [from_homozygote, from_heterozygote, from_homozygote[::-1]]
        return np.moveaxis(np.array(rows), -1, 0)

    @property
    def emissions(self) -> Floats:
        """What is seen x genotypes. A call that cannot occur says nothing."""
        count = len(self.copies)
        chances = np.ones((NOT_TWO + 1, count))
        chances[list(self.copies)] = np.where(
            np.eye(count), 1 - ERROR_RATE, ERROR_RATE / (count - 1)
        )
        if self.is_intercross:
            chances[[NOT_ZERO, NOT_TWO]] = 1 - ERROR_RATE / 2
            chances[NOT_ZERO, 0] = chances[NOT_TWO, 2] = ERROR_RATE
        return chances

    def posterior(self, seen: Ints, positions: Floats) -> Floats:
        """Positions x samples x genotypes. `seen` is positions x samples, and they ascend."""
        steps, emissions = self.transitions(np.diff(positions)), self.emissions
        chances = np.empty((*seen.shape, len(self.copies)))
        coming = self.prior
        for place, calls in enumerate(seen):
            forward = coming * emissions[calls]
            chances[place] = forward / forward.sum(axis=1, keepdims=True)
            if place < len(steps):
                coming = chances[place] @ steps[place]
        backward = np.ones(chances.shape[1:])
        for place in reversed(range(len(steps))):
            backward = (backward * emissions[seen[place + 1]]) @ steps[place].T
            backward /= backward.sum(axis=1, keepdims=True)
            chances[place] *= backward
        return np.asarray(chances / chances.sum(axis=2, keepdims=True))

    def foreseen(self, seen: Ints, positions: Floats) -> Floats:
        """Each call's chance, given the sample's other calls. NaN where there is none to judge."""
        others = self.posterior(seen, positions) / self.emissions[seen]
        own = (others * (seen[:, :, None] == np.array(self.copies))).sum(axis=2)
        return np.where(np.isin(seen, self.copies), own / others.sum(axis=2), np.nan)

    def summaries(self, chances: Floats) -> Floats:
        """The expected copies, the chance of one, and the share of the variance that is known."""
        copies = np.array(self.copies, np.float64)
        expected = chances @ copies
        unknown = chances @ np.square(copies) - np.square(expected)
        whole = self.prior @ np.square(copies) - (self.prior @ copies) ** 2
        return np.array([expected, chances @ (copies == 1), np.clip(1 - unknown / whole, 0, 1)])
