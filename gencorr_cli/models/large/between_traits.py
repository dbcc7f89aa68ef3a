"""How separately fitted traits go together, by the method of moments with probed traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.fits import TraitFit
from gencorr_cli.models.large.gradients import System
from gencorr_cli.models.large.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.models.large.variances import probe_count, probes_without_a_chromosome

TOLERANCE = 1e-5


@dataclass(frozen=True)
class _Probe:
    """Two random vectors, one with the kinship's covariance and one with the noise's."""

    fits: Sequence[TraitFit]  # under one kinship
    number: int  # the same random numbers serve every kinship


def _traces_of(fits: Sequence[TraitFit], vectors: Sequence[Floats], spreads: Floats) -> Floats:
    solved = np.array(
        [
            fit.covariance.noise.weighted(rows - fit.genetic * spread)
            for fit, rows, spread in zip(fits, vectors, spreads, strict=True)
        ]
    )
    standardized = solved * np.array([each.trait.deviations for each in fits])[:, None, :]
    pairs = (solved, spreads), (standardized, standardized)
    traces = np.stack([np.einsum("lks,mks->lmk", *pair) for pair in pairs], axis=2)
    traces = traces + traces.swapaxes(0, 1)
    return np.asarray((traces + traces.swapaxes(2, 3)) / 4)


def _of_one_pass(solver: Solver, probes: Sequence[_Probe]) -> list[Floats]:
    genotypes = solver.genotypes
    streams = [solver.random.stream("traces", each.number) for each in probes]
    effects = np.column_stack([rng.standard_normal(len(genotypes.indices)) for rng in streams])
    genetic = genotypes.genetic_values(effects, np.array([x.fits[0].left_out for x in probes]))
    vectors = []
    systems: list[System] = []
    for probe, values, rng in zip(probes, genetic, streams, strict=True):
        signs = rng.choice([-1.0, 1.0], genotypes.samples)
        vectors.append([np.array([values, signs * x.trait.deviations]) for x in probe.fits])
        systems += zip((each.covariance for each in probe.fits), vectors[-1], strict=True)
    spreads = np.split(np.array(solver.spreads(systems, TOLERANCE)), len(probes))
    return list(map(_traces_of, (each.fits for each in probes), vectors, spreads))


def probed_traces(solver: Solver, name: str, kinships: Sequence[Sequence[TraitFit]]) -> Floats:
    """As `moment_traces`, for the whole genome's fits and then for each other kinship's.

    The others get a few probes, which tell how their traces differ from the whole genome's.
    """
    whole, *others = kinships
    samples = solver.genotypes.samples
    count, few = probe_count(samples), probes_without_a_chromosome(samples)
    probes = [_Probe(whole, number) for number in range(count)]
    probes += [_Probe(fits, number) for fits in others for number in range(few)]
    step = max(VECTORS_IN_A_PASS // (2 * len(whole)), 1)
    found = []
    for start in range(0, len(probes), step):
        of_these = partial(_of_one_pass, solver, probes[start : start + step])
        found += solver.workspace.shared(f"{name}-{start // step}", of_these)
    of_whole = np.mean(found[:count], axis=0)
    of_others = np.reshape(found[count:], (len(others), few, *of_whole.shape)).mean(axis=1)
    changes = of_others - np.mean(found[:few], axis=0)
    return np.asarray([of_whole, *(of_whole + changes)])
