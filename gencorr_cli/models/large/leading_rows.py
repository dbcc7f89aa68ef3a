"""Solves the tests of listed rows, and remembers them for the model that it belongs to."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.models.large.model import in_own_traits
from gencorr_cli.models.large.solved import KinshipFit, solved_tests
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

    def terms(self, members: Ints) -> Floats:
        """Rows x terms x samples."""
        values = self.reader.standardized(members.ravel())
        return all_terms(values.reshape(*members.shape, -1))

    def fit_of(self, row: Ints) -> KinshipFit:
        return self.fits[int(self.owners[row[0]])]

    def of_fitted_traits(self, members: Ints) -> list[ExactTests]:
        vectors_a_row = (2 ** members.shape[1] - 1) * len(self.fits[0].traits)
        tests = []
        for rows in chunked(members, VECTORS_IN_A_PASS // vectors_a_row):
            requests = list(zip(map(self.fit_of, rows), self.terms(rows), strict=True))
            tests += solved_tests(self.solver, requests)
        return tests

    def given_earlier(self, members: Ints) -> list[ExactTests]:
        terms = self.terms(members)
        requests = [
            (self.fit_of(row), terms[: place + 1].reshape(-1, terms.shape[2]))
            for place, row in enumerate(members)
        ]
        # The rows of one kinship share their solves, and other kinships need not be held with them.
        tests: dict[int, ExactTests] = {}
        owners = self.owners[members[:, 0]]
        for owner in np.unique(owners):
            places = np.flatnonzero(owners == owner).tolist()
            found = solved_tests(self.solver, [requests[place] for place in places])
            tests |= dict(zip(places, found, strict=True))
        return [tests[place] for place in range(len(members))]


@dataclass(frozen=True)
class LeadingRows:
    tests: RowTests
    ratios: tuple[float, float]
    room: Callable[[], AbstractContextManager[None]]
    _solved: dict[tuple[int, ...], ExactTests] = field(default_factory=dict)

    def _in_own_traits(self, members: Ints, tests: list[ExactTests]) -> list[ExactTests]:
        loadings = [self.tests.fit_of(row).loadings for row in members]
        return list(map(in_own_traits, tests, loadings))

    def solve(self, members: Ints) -> None:
        tests = self._in_own_traits(members, self.tests.of_fitted_traits(members))
        self._solved.update(zip(map(tuple, members.tolist()), tests, strict=True))

    def known(self, members: Ints) -> dict[int, ExactTests]:
        rows = map(tuple, members.tolist() if self._solved else ())
        return {place: self._solved[row] for place, row in enumerate(rows) if row in self._solved}

    def given_earlier(self, members: Ints) -> list[ExactTests]:
        return self._in_own_traits(members, self.tests.given_earlier(members))

    @property
    def count(self) -> int:
        return len(self._solved)
