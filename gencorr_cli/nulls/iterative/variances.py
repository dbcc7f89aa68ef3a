"""Variances by restricted maximum likelihood, with the kinship's eigenvalues found by probing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.messages import mention
from gencorr_cli.nulls.iterative.gradients import Noise
from gencorr_cli.nulls.iterative.lanczos import Nodes, Start, nodes_of
from gencorr_cli.nulls.iterative.solver import Solver
from gencorr_cli.nulls.per_trait.kinship_fitting import MOST_GENETIC
from gencorr_cli.nulls.tester import WHOLE_GENOME
from gencorr_cli.stats.variance_components import Components, Spectrum, fit_components

Estimate = TypeVar("Estimate")
# So many probes add one part in their number to the variance of an estimate. Few samples can
# afford more, and need them to come close to the exact solver.
PROBED_CELLS, FEWEST_PROBES, MOST_PROBES = 400_000, 13, 120
PROBES_FOR_ONE_WITHOUT_A_CHROMOSOME = 12
STEPS_BETWEEN_FITS, SETTLED = 2, 5e-4


def probe_count(samples: int) -> int:
    return int(np.clip(PROBED_CELLS // samples, FEWEST_PROBES, MOST_PROBES))


def probes_without_a_chromosome(samples: int) -> int:
    return probe_count(samples) // PROBES_FOR_ONE_WITHOUT_A_CHROMOSOME


def _spectrum(probes: Sequence[Nodes], freedom: int) -> Spectrum:
    counts = np.concatenate([np.square(each.coordinates[:, 0]) for each in probes])
    eigenvalues = np.concatenate([each.eigenvalues for each in probes])
    return Spectrum(eigenvalues, counts * freedom / counts.sum())


def _shifted(whole: Spectrum, few_whole: Spectrum, few_without: Spectrum) -> Spectrum:
    """A few probes tell well how the spectrum changes without a chromosome, if not what it is."""
    return Spectrum(
        np.concatenate([whole.eigenvalues, few_without.eigenvalues, few_whole.eigenvalues]),
        np.concatenate([whole.counts, few_without.counts, -few_whole.counts]),
    )


def joint_components(traits: Nodes, spectrum: Spectrum) -> Components:
    components = fit_components(traits.eigenvalues, traits.coordinates, spectrum)
    if not components.converged:
        raise InputError(
            f"The mixed model's variances did not converge, for {traits.coordinates.shape[1]} "
            "traits.",
            f"Use fewer traits or {mention('rank_normalize')}, or leave out {mention('kinship')}.",
        )
    return components


def both_covariances(components: Components) -> Floats:
    loadings = np.linalg.inv(components.to_independent)
    shares = (components.shares, components.residual_shares)
    return np.array([loadings.T @ (each[:, None] * loadings) for each in shares])


def genetic_variance(working: Nodes, spectrum: Spectrum) -> float:
    """Of a binary trait's working values, whose noise has a known variance."""
    from scipy.optimize import brentq

    def slope(variance: float) -> float:
        weights = 1 / (variance * working.eigenvalues + 1)
        observed = working.eigenvalues @ np.square(weights * working.coordinates[:, 0])
        expected = spectrum.counts @ (spectrum.eigenvalues / (variance * spectrum.eigenvalues + 1))
        return float(observed - expected)

    if slope(0) <= 0:
        return 0.0
    return MOST_GENETIC if slope(MOST_GENETIC) >= 0 else float(brentq(slope, 0, MOST_GENETIC))


@dataclass(frozen=True)
class Fitted(Generic[Estimate]):
    estimates: list[Estimate]  # one for each set of traits
    spectrum: Spectrum


@dataclass(frozen=True)
class Observed:
    """Sets of traits that have the same noise. Each set is fitted jointly, and by itself."""

    noise: Noise
    sets: Sequence[Floats]  # each whitened, in rows

    def starts(self, signs: Floats, left_out: int) -> list[Start]:
        """The sets, and then a probe for each row of `signs`."""
        roots = np.sqrt(self.noise.weights)
        probes = self.noise.whitened(signs / np.where(roots > 0, roots, 1))
        return [Start(rows, self.noise, left_out) for rows in (*self.sets, *probes[:, None, :])]


@dataclass
class Likelihood(Generic[Estimate]):
    solver: Solver
    name: str
    observed: Observed
    estimate: Callable[[Nodes, Spectrum], Estimate]
    figures: Callable[[Estimate], Floats]  # by which an estimate is seen to have settled

    def __post_init__(self) -> None:
        samples = len(self.observed.noise.weights)
        rng = self.solver.random.stream("probes")
        self._signs = rng.choice([-1.0, 1.0], (probe_count(samples), samples))
        self._sets, self._freedom = len(self.observed.sets), self.observed.noise.freedom
        self._figures: dict[int, Floats] = {}
        starts = self.observed.starts(self._signs, WHOLE_GENOME)
        self._widths = [len(start.rows) for start in starts]
        diagonals, links = self.solver.tridiagonals(self.name, starts, self._has_settled)
        self._steps = len(diagonals)
        self._nodes = nodes_of(diagonals, links, self._widths)
        self.whole = self._of_whole_genome(self._nodes)

    def _fitted(self, nodes: Sequence[Nodes], spectrum: Spectrum) -> Fitted[Estimate]:
        return Fitted([self.estimate(each, spectrum) for each in nodes[: self._sets]], spectrum)

    def _of_whole_genome(self, nodes: Sequence[Nodes]) -> Fitted[Estimate]:
        return self._fitted(nodes, _spectrum(nodes[self._sets :], self._freedom))

    def _has_settled(self, diagonals: Floats, links: Floats) -> bool:
        """Judged from the saved steps alone, so that a resumed fit stops where any would."""
        steps = len(diagonals)
        if steps < 2 * STEPS_BETWEEN_FITS or steps % STEPS_BETWEEN_FITS:
            return False
        for count in (steps - STEPS_BETWEEN_FITS, steps):
            if count not in self._figures:
                fitted = self._of_whole_genome(nodes_of(diagonals[:count], links, self._widths))
                self._figures[count] = np.array([self.figures(x) for x in fitted.estimates])
        change = self._figures[steps] - self._figures[steps - STEPS_BETWEEN_FITS]
        return bool(np.abs(change).max() <= SETTLED)

    def without(self, name: str, observed: Mapping[int, Observed]) -> list[Fitted[Estimate]]:
        """For each chromosome that is left out, from what is observed without it."""
        signs = self._signs[: probes_without_a_chromosome(self._signs.shape[1])]
        starts = (start for at, each in observed.items() for start in each.starts(signs, at))
        nodes = self.solver.nodes(name, starts, self._steps)
        count = self._sets + len(signs)
        few_whole = _spectrum(self._nodes[self._sets : count], self._freedom)
        fitted = []
        for first in range(0, len(nodes), count):
            own = nodes[first : first + count]
            few_without = _spectrum(own[self._sets :], self._freedom)
            fitted.append(self._fitted(own, _shifted(self.whole.spectrum, few_whole, few_without)))
        return fitted
