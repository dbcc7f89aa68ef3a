"""From a model of unrelated samples to the same traits under a large kinship."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.nulls.iterative.gradients import System
from gencorr_cli.nulls.iterative.solved import KinshipFit, with_relatives
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.nulls.iterative.trait_fits import (
    OwnFit,
    TraitFit,
    fit_binary,
    fit_jointly,
    fit_numeric,
)
from gencorr_cli.nulls.iterative.variances import probe_count, probes_without_a_chromosome
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.nulls.per_trait import covariance
from gencorr_cli.nulls.per_trait.binary import BinaryTrait
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import NumericTrait
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.variance_components import Heritabilities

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


@dataclass(frozen=True)
class LargeFit:
    kinships: list[KinshipFit]  # the whole genome, and then without each chromosome
    heritabilities: Heritabilities


def _of_complete_traits(
    solver: Solver, name: str, traits: Floats, linear: Design, chromosomes: int
) -> LargeFit:
    found = fit_jointly(solver, name, traits, linear, chromosomes)
    kinships = []
    for fits, loadings in zip(found.combinations, found.loadings, strict=True):
        independent = Covariances(np.eye(len(fits)), np.diag([each.genetic for each in fits]))
        kinships.append(KinshipFit(fits, independent, linear, tuple(range(len(fits))), loadings))
    return LargeFit(kinships, found.heritabilities)


def _own_fits(
    solver: Solver, name: str, unrelated: PerTraitModel, labels: Sequence[str], chromosomes: int
) -> list[OwnFit]:
    found: dict[int, OwnFit] = {}
    by_gaps: dict[bytes, dict[int, NumericTrait]] = {}
    for place, trait in enumerate(unrelated.traits):
        if isinstance(trait, BinaryTrait):
            found[place] = fit_binary(solver, f"{name}-{place}", trait, chromosomes, labels[place])
        elif isinstance(trait, NumericTrait):
            by_gaps.setdefault(trait.present.tobytes(), {})[place] = trait
    for group in by_gaps.values():
        fits = fit_numeric(solver, f"{name}-{min(group)}", list(group.values()), chromosomes)
        found |= dict(zip(group, fits, strict=True))
    return [found[place] for place in range(len(found))]


def _together(own: Sequence[OwnFit], covariances: Covariances) -> Heritabilities:
    assert covariances.genetic is not None
    alone = [each.heritability for each in own]
    genetic = covariance.with_variances(covariances.genetic, np.ravel([x.genetic for x in alone]))
    residual = covariance.with_variances(covariances.own, np.ravel([x.residual for x in alone]))
    return Heritabilities(genetic, residual, np.ravel([each.standard_errors for each in alone]))


def _of_each_trait(
    solver: Solver, name: str, unrelated: PerTraitModel, labels: Sequence[str], chromosomes: int
) -> LargeFit:
    own = _own_fits(solver, name, unrelated, labels, chromosomes)
    by_kinship = list(zip(*(each.fits for each in own), strict=True))
    all_traces = np.ones((len(by_kinship), 1, 1, 2, 2))
    if len(own) > 1:
        all_traces = probed_traces(solver, f"{name}-traces", by_kinship)
    kinships = []
    for fits, traces in zip(by_kinship, all_traces, strict=True):
        traits = [with_relatives(fit) for fit in fits]
        covariances = covariance.of_relatives(traits, traces, are_probed=True)
        kinships.append(KinshipFit(fits, covariances, unrelated.residuals, unrelated.tested, None))
    return LargeFit(kinships, _together(own, kinships[0].covariances))


def fit_large(
    solver: Solver,
    name: str,
    traits: Floats,
    unrelated: NullModel,
    labels: Sequence[str],
    chromosomes: int,
) -> LargeFit:
    """`name` is the fit's in a work folder. So many `chromosomes` are left out in turn."""
    if isinstance(unrelated, PerTraitModel):
        return _of_each_trait(solver, name, unrelated, labels, chromosomes)
    return _of_complete_traits(solver, name, traits, unrelated.residuals, chromosomes)
