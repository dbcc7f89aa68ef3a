"""From a model of unrelated samples to the same traits under a large kinship."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.between_traits import probed_traces
from gencorr_cli.models.large.binary_fit import fit_binary
from gencorr_cli.models.large.fits import OwnFit, fit_jointly, fit_numeric
from gencorr_cli.models.large.solved import KinshipFit, with_relatives
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.per_trait import covariance
from gencorr_cli.models.per_trait.binary import BinaryTrait
from gencorr_cli.models.per_trait.covariance import Covariances
from gencorr_cli.models.per_trait.model import PerTraitModel
from gencorr_cli.models.per_trait.numeric import NumericTrait
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.variance_components import Heritabilities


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
