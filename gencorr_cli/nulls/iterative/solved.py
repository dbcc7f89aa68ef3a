"""Exact tests under a large kinship, for which each term takes a solve with each trait."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from weakref import ReferenceType, ref

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.nulls.by_chromosome import WHOLE_GENOME
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.nulls.iterative.trait_fits import TraitFit, with_new_log_odds, with_spreads
from gencorr_cli.nulls.null_model import Detail, ExactTests
from gencorr_cli.nulls.per_trait.binary import BinaryTrait
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import Trait
from gencorr_cli.nulls.terms import all_terms
from gencorr_cli.stats.design import Design, extend_weighted
from gencorr_cli.stats.scores import row_products
from gencorr_cli.stats.solving import split_covariance
from gencorr_cli.stats.tails import along_first_axis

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


# The relatives' prediction has spread a variant's effect over its neighbours. So it must be made
# again once that variant is a covariate, or the neighbours would show what it had taken from them.


def _extended(fit: TraitFit, features: Floats) -> TraitFit:
    basis = extend_weighted(fit.trait.basis, features.T, fit.trait.weights)
    return replace(fit, trait=replace(fit.trait, basis=np.asarray(basis[basis.any(axis=1)])))


def conditioned(solver: Solver, fit: KinshipFit, features: Floats) -> KinshipFit:
    """`features` are in columns."""
    solved = with_spreads(solver, [_extended(each, features) for each in fit.traits])
    traits = [
        with_new_log_odds(solver, each) if isinstance(each.trait, BinaryTrait) else each
        for each in solved
    ]
    return replace(fit, traits=traits, unrelated=fit.unrelated.conditioned_on(features))


@dataclass(frozen=True)
class RowTests:
    """Tests any of the cohort's rows under the kinship that is meant for it."""

    solver: Solver
    reader: FeatureReader
    fits: Sequence[KinshipFit]
    owners: Ints  # each variant's place in `fits`
    conditions: Floats | None = None  # samples x covariates that the fits lack
    _conditioned: dict[int, KinshipFit] = field(default_factory=dict, init=False)

    def terms(self, members: Ints) -> Floats:
        """Rows x terms x samples."""
        values = self.reader.standardized(members.ravel())
        return all_terms(values.reshape(*members.shape, -1))

    def fit_at(self, owner: int) -> KinshipFit:
        if self.conditions is None:
            return self.fits[owner]
        if owner not in self._conditioned:
            self._conditioned[owner] = conditioned(self.solver, self.fits[owner], self.conditions)
        return self._conditioned[owner]

    def fit_of(self, row: Ints) -> KinshipFit:
        return self.fit_at(int(self.owners[row[0]]))

    def of_fitted_traits(self, members: Ints) -> list[ExactTests]:
        vectors_a_row = (2 ** members.shape[1] - 1) * len(self.fits[0].traits)
        tests = []
        for rows in chunked(members, VECTORS_IN_A_PASS // vectors_a_row):
            requests = list(zip(map(self.fit_of, rows), self.terms(rows), strict=True))
            tests += solved_tests(self.solver, requests)
        return tests


@dataclass
class LeadingRows:
    tests: RowTests
    ratios: tuple[float, float]
    room: Callable[[], AbstractContextManager[None]]

    def __post_init__(self) -> None:
        self._solved: dict[tuple[int, ...], ExactTests] = {}
        self._last_conditioned: tuple[Floats, ReferenceType[LeadingRows]] | None = None

    def solve(self, members: Ints) -> None:
        for row, tests in zip(members, self.tests.of_fitted_traits(members), strict=True):
            loadings = self.tests.fit_of(row).loadings
            self._solved[tuple(row.tolist())] = in_own_traits(tests, loadings)

    def known(self, members: Ints) -> dict[int, ExactTests]:
        rows = map(tuple, members.tolist() if self._solved else ())
        return {place: self._solved[row] for place, row in enumerate(rows) if row in self._solved}

    def test_of(self, feature: Floats) -> ExactTests:
        fit = self.whole_genome()
        with self.room():
            (tests,) = solved_tests(self.tests.solver, [(fit, feature[None])])
        return in_own_traits(tests, fit.loadings)

    @property
    def count(self) -> int:
        return len(self._solved)

    def whole_genome(self) -> KinshipFit:
        with self.room():
            return self.tests.fit_at(WHOLE_GENOME)

    def conditioned_on(self, features: Floats) -> "LeadingRows":
        """The models of all chromosomes ask in turn with the same array, and share the answer."""
        last = self._last_conditioned
        if last and last[0] is features and (shared := last[1]()):
            return shared
        before = self.tests.conditions
        conditions = features if before is None else np.hstack([before, features])
        found = LeadingRows(replace(self.tests, conditions=conditions), self.ratios, self.room)
        self._last_conditioned = features, ref(found)
        return found
