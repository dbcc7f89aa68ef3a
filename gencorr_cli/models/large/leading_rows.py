"""Solves the tests of listed rows, and remembers them for the model that it belongs to."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from weakref import ReferenceType, ref

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.models.by_chromosome import WHOLE_GENOME
from gencorr_cli.models.large.conditioning import conditioned
from gencorr_cli.models.large.solved import KinshipFit, in_own_traits, solved_tests
from gencorr_cli.models.large.solver import VECTORS_IN_A_PASS, Solver
from gencorr_cli.models.protocol import ExactTests
from gencorr_cli.models.terms import all_terms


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
