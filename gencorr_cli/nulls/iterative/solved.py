"""Exact tests under a large kinship, for which each column takes a solve with each trait."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.hypotheses import Block, Hypothesis, Members
from gencorr_cli.nulls.iterative.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.nulls.iterative.trait_fits import TraitFit, with_new_log_odds, with_spreads
from gencorr_cli.nulls.per_trait.binary import BinaryTrait
from gencorr_cli.nulls.per_trait.covariance import Covariances
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import Trait
from gencorr_cli.nulls.tester import WHOLE_GENOME
from gencorr_cli.stats.design import Design, extend_weighted

# Of a column's information. Scores that are correlated with other traits' or columns' need the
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

    def for_scaled(self, row: Floats, factor: float) -> "SolvedRelatives":
        scaled = {_key(row * factor): self.spreads[_key(row)] * factor}
        return replace(self, spreads=self.spreads | scaled)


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
        """For tests of the columns that each trait has `solved`."""
        traits = tuple(map(with_relatives, self.traits, solved))
        return PerTraitModel(traits, self.covariances, self.unrelated, self.tested)


def _solved_models(solver: Solver, fits: Sequence[KinshipFit], block: Block) -> list[PerTraitModel]:
    """For each row of the block, a model under its own fit that can test its columns."""
    distinct: dict[int, dict[int, Floats]] = {}
    by_id = {id(fit): fit for fit in fits}
    for fit, columns in zip(fits, block.values, strict=True):
        distinct.setdefault(id(fit), {}).update({_key(column): column for column in columns})
    systems = [
        (trait.covariance, np.array(list(columns.values())))
        for owner, columns in distinct.items()
        for trait in by_id[owner].traits
    ]
    are_independent = block.values.shape[1] == 1 and all(x.loadings is not None for x in fits)
    tolerance = INDEPENDENT_TOLERANCE if are_independent else CORRELATED_TOLERANCE
    spreads = iter(solver.spreads(systems, tolerance))
    models = {
        owner: by_id[owner].model(
            [dict(zip(columns, next(spreads), strict=True)) for _ in by_id[owner].traits]
        )
        for owner, columns in distinct.items()
    }
    return [models[id(fit)] for fit in fits]


def _extended(fit: TraitFit, features: Floats) -> TraitFit:
    basis = extend_weighted(fit.trait.basis, features.T, fit.trait.weights)
    return replace(fit, trait=replace(fit.trait, basis=np.asarray(basis[basis.any(axis=1)])))


def _conditioned(solver: Solver, fit: KinshipFit, features: Floats) -> KinshipFit:
    """With further covariates, in columns, and the variances as they were fitted.

    The relatives' prediction has spread a variant's effect over its neighbours. So it must be made
    again once that variant is a covariate, or the neighbours would show what it took from them.
    """
    solved = with_spreads(solver, [_extended(each, features) for each in fit.traits])
    traits = [
        with_new_log_odds(solver, each) if isinstance(each.trait, BinaryTrait) else each
        for each in solved
    ]
    return replace(fit, traits=traits, unrelated=fit.unrelated.conditioned_on(features))


def _among(solver: Solver, fits: Sequence[KinshipFit], typed: Mask) -> list[KinshipFit]:
    """Each row's fit, with the relatives' prediction made again from its typed samples."""
    distinct = {
        (id(fit), bytes(own)): (fit, own)
        for fit, own in zip(fits, typed, strict=True)
        if not own.all()
    }
    unsolved = [
        replace(each, trait=each.trait.among(own))
        for fit, own in distinct.values()
        for each in fit.traits
    ]
    solved = iter(with_spreads(solver, unsolved) if unsolved else ())
    changed = {
        key: replace(fit, traits=[next(solved) for _ in fit.traits])
        for key, (fit, _) in distinct.items()
    }
    return [changed.get((id(fit), bytes(own)), fit) for fit, own in zip(fits, typed, strict=True)]


@dataclass(frozen=True)
class RowSolver:
    """Tests any row under the kinship that is meant for it."""

    solver: Solver
    fits: Sequence[KinshipFit]
    owners: Ints | None  # each variant's place in `fits`, if there are several
    room: Callable[[], AbstractContextManager[None]]  # sets aside the memory that solving takes
    conditions: Floats | None = None  # samples x covariates that the fits lack
    _conditioned: dict[int, KinshipFit] = field(default_factory=dict, init=False)

    def fit_at(self, owner: int) -> KinshipFit:
        if self.conditions is None:
            return self.fits[owner]
        if owner not in self._conditioned:
            with self.room():
                fit = _conditioned(self.solver, self.fits[owner], self.conditions)
            self._conditioned[owner] = fit
        return self._conditioned[owner]

    def fit_of(self, row: Ints) -> KinshipFit:
        return self.fit_at(WHOLE_GENOME if self.owners is None else int(self.owners[row[0]]))

    def conditioned_on(self, features: Floats) -> "RowSolver":
        before = self.conditions
        return replace(
            self, conditions=features if before is None else np.hstack([before, features])
        )

    def solved(
        self, hypothesis: Hypothesis, reader: FeatureReader, rows: Ints, typed_only: bool = False
    ) -> Iterator[tuple[KinshipFit, PerTraitModel, Block]]:
        """For each row: its fit, a model of the fitted traits that can test it, and its columns."""
        vectors_a_row = len(hypothesis.columns) * len(self.fits[0].traits)
        for chunk in chunked(rows, max(VECTORS_IN_A_PASS // vectors_a_row, 1)):
            members = Members(reader, chunk)
            block = hypothesis.block(members)
            typed = members.typed if typed_only else np.ones((len(chunk), 1), bool)
            with self.room():
                fits = [self.fit_of(row) for row in chunk]
                models = _solved_models(self.solver, _among(self.solver, fits, typed), block)
            for fit, model, own, columns in zip(fits, models, typed, block.values, strict=True):
                whole = fit.model([{}] * len(fit.traits))
                tested = model if own.all() else whole.with_typed(model.traits, own)
                yield fit, tested, Block(columns[None], block.width)
