"""Exact tests under a large kinship, for which each term takes a solve with each trait."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.fits import TraitFit
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.per_trait.covariance import Covariances
from gencorr_cli.models.per_trait.model import PerTraitModel
from gencorr_cli.models.per_trait.trait import Trait
from gencorr_cli.models.protocol import Detail, ExactTests
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.omnibus import along_first_axis
from gencorr_cli.stats.scores import row_products
from gencorr_cli.stats.solving import split_covariance

# Of a term's information. Scores that are correlated with other traits' or other terms' need the
# closer one.
INDEPENDENT_TOLERANCE, CORRELATED_TOLERANCE = 5e-4, 1e-5


def _key(row: Floats) -> int:
    from xxhash import xxh3_64_intdigest

    return xxh3_64_intdigest(np.ascontiguousarray(row).data)


@dataclass(frozen=True)
class SolvedRelatives:
    """Stands in for `Relatives`, for vectors whose K P has been found beforehand."""

    variance: float
    spreads: dict[int, Floats]

    @property
    def paths(self) -> list[Path]:
        return []

    def spread(self, rows: Floats) -> Floats:
        return np.array([self.spreads[_key(row)] for row in rows])


def with_relatives(fit: TraitFit, solved: dict[int, Floats] | None = None) -> Trait:
    spreads = {_key(fit.trait.working): fit.spread} | (solved or {})
    return replace(fit.trait, relatives=SolvedRelatives(fit.genetic, spreads))


@dataclass(frozen=True)
class KinshipFit:
    """The traits under one kinship: the whole genome's, or that without a chromosome."""

    traits: Sequence[TraitFit]
    covariances: Covariances
    unrelated: Design
    tested: tuple[int, ...]
    loadings: Floats | None  # to the user's traits, if these are combinations of them

    def model(self, solved: Sequence[dict[int, Floats]]) -> PerTraitModel:
        traits = tuple(map(with_relatives, self.traits, solved))
        return PerTraitModel(traits, self.covariances, self.unrelated, self.tested)


def solved_tests(solver: Solver, requests: Sequence[tuple[KinshipFit, Floats]]) -> list[ExactTests]:
    """Each request is terms x samples, of which the last is tested after the others."""
    distinct: dict[int, dict[int, Floats]] = {}
    fits = {id(fit): fit for fit, _ in requests}
    for fit, terms in requests:
        distinct.setdefault(id(fit), {}).update({_key(row): row for row in terms})
    systems = [
        (trait.covariance, np.array(list(rows.values())))
        for owner, rows in distinct.items()
        for trait in fits[owner].traits
    ]
    are_independent = all(fit.loadings is not None and len(terms) == 1 for fit, terms in requests)
    tolerance = INDEPENDENT_TOLERANCE if are_independent else CORRELATED_TOLERANCE
    spreads = iter(solver.spreads(systems, tolerance))
    models = {
        owner: fits[owner].model(
            [dict(zip(rows, next(spreads), strict=True)) for _ in fits[owner].traits]
        )
        for owner, rows in distinct.items()
    }
    return [models[id(fit)].tests_of_terms(terms[None], Detail.NONE) for fit, terms in requests]


def in_own_traits(tests: ExactTests, loadings: Floats | None) -> ExactTests:
    """From tests of independent combinations, if these `loadings` lead back from them."""
    if loadings is None:
        return tests
    covariance = (loadings.T * np.square(tests.errors)[:, None, :]) @ loadings
    effects = row_products(tests.effects, loadings)
    errors, correlations = split_covariance(covariance)
    z = effects / errors
    return replace(
        tests,
        effects=effects,
        errors=errors,
        correlations=correlations,
        statistics=np.column_stack([z, along_first_axis(z, correlations)]),
        freedom=np.inf,
    )
