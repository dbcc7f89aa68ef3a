"""The one thing that callers hold to test rows: a hypothesis, under whichever null model."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Hypothesis, Members, per_standard_unit, product_of
from gencorr_cli.kernels.features import Moments, call_moments
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Cost, Detail, NullModel, Pick, SumTest, Tests
from gencorr_cli.nulls.score_test import score_test
from gencorr_cli.options.analysis import Method
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_products

CELLS_AT_ONCE = 6 << 20
# The chunks of a test that the kernels also make are so much smaller that they need no reserve.
CHEAP_CHUNKS = 4
# A product with a matrix of the samples needs this many columns to run at full speed.
FEWEST_COLUMNS_AT_ONCE = 128
WHOLE_GENOME = 0


def strength(tests: Tests) -> Floats:
    return tests.strength


def joint_log10p(tests: Tests) -> Floats:
    return tests.log10p


def deciding_log10p(method: Method) -> Pick:
    """Of the test that says whether a row is significant, in a scan that this method ranks."""
    return Tests.omnibus if method is Method.OMNIBUS else joint_log10p


@dataclass(frozen=True)
class Tester:
    """Tests rows of variants, which are given as rows x order of places among the reader's.

    Under --loco there is a model for each chromosome. What is not asked about particular variants,
    the whole genome's answers. It pickles, so that Dask workers can have it.
    """

    __test__ = False  # for pytest, which goes by the name

    reader: FeatureReader
    hypothesis: Hypothesis
    models: tuple[NullModel, ...]
    owners: Ints | None = None  # each variant's place in `models`, if there are several

    def __getstate__(self) -> dict[str, object]:
        """Without the cached arrays, which a worker makes for itself."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    # What the kernels scan.

    @property
    def residuals(self) -> Design:
        return self.models[WHOLE_GENOME].residuals

    @property
    def directions(self) -> Floats:
        return self.models[WHOLE_GENOME].directions

    @property
    def filter(self) -> "Tester":
        """Of the test that the kernels compute: the members' product, against the residuals."""
        linear = tuple(LinearModel(model.residuals) for model in self.models)
        return Tester(self.reader, product_of(self.hypothesis.order), linear, self.owners)

    @property
    def is_in_kernels(self) -> bool:
        """Whether the filter's test is its own, so that nothing needs a refit."""
        return self.cost.in_kernels and self.hypothesis.is_product

    # Other testers.

    def _anew(self, **changes: Any) -> Self:
        """One that knows nothing of the rows that this one has tested."""
        return replace(self, **changes)

    def asking(self, hypothesis: Hypothesis) -> Self:
        return self._anew(hypothesis=hypothesis)

    def reading(self, reader: FeatureReader) -> Self:
        return self._anew(reader=reader)

    def conditioned_on(self, features: Floats) -> Self:
        """With these samples x features among the covariates, and the variances as they are."""
        return self._anew(models=tuple(model.conditioned_on(features) for model in self.models))

    def given(self, row: Ints) -> Self:
        """Conditioned on all the columns of this row."""
        (columns,) = self.hypothesis.block(Members(self.reader, row[None])).values
        return self.conditioned_on(columns.T)

    def null_draw(self, rng: "np.random.Generator") -> "Tester":
        """Of traits on which no feature has an effect."""
        drawn = tuple(model.null_draw(rng) for model in self.models)
        return Tester(self.reader, self.hypothesis, drawn, self.owners)

    def split(self, variants: Ints) -> list[tuple[Ints, Self]]:
        """Places in `variants`, with a tester whose residuals are those to scan them against."""
        if self.owners is None:
            return [(np.arange(len(variants)), self)]
        owners = self.owners[variants]
        return [
            (np.flatnonzero(owners == at), replace(self, models=(self.models[at],), owners=None))
            for at in np.unique(owners)
        ]

    # From a row's strength to its P.

    @property
    def joint_traits(self) -> int:
        """How many traits the joint test has, which leaves out combinations of the others."""
        return self.models[WHOLE_GENOME].tail.traits

    def can_test(self, spare: int = 0) -> bool:
        """Whether there are samples enough for the joint test, and for so many more columns."""
        _, left_by_one_column = self.residuals.degrees_of_freedom
        return left_by_one_column >= len(self.hypothesis.columns) + spare

    def p_values(self, strengths: Floats) -> tuple[Floats, Floats]:
        """P and -log10 P."""
        if self.hypothesis.width > 1:
            return 10**-strengths, strengths
        tail, adjusted = self.models[WHOLE_GENOME].tail, len(self.hypothesis.adjusted)
        return tail.of_one_column(strengths, adjusted, self.reader.kernel)

    # What testing takes.

    @property
    def cost(self) -> Cost:
        return self.models[WHOLE_GENOME].cost

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""
        return self.reader.paths + [path for model in self.models for path in model.paths]

    @property
    def _columns_at_once(self) -> int:
        fitting = CELLS_AT_ONCE // (self.cost.copies * self.residuals.samples)
        return max(fitting, FEWEST_COLUMNS_AT_ONCE if self.cost.matrices else 1)

    @property
    def rows_at_once(self) -> int:
        columns = self._columns_at_once // (CHEAP_CHUNKS if self.is_in_kernels else 1)
        return max(1, columns // len(self.hypothesis.columns))

    @property
    def thread_bytes(self) -> int:
        """What one thread holds while it tests a chunk."""
        if self.is_in_kernels:
            return 0
        samples = self.residuals.samples
        mapped = samples**2 if self.cost.matrices else 0
        return 8 * (self.cost.copies * samples * self._columns_at_once + mapped)

    # Testing.

    def _model_for(self, variants: Ints) -> NullModel:
        return self.models[WHOLE_GENOME]

    def _finished(self, tests: Tests, variants: Ints, units: Floats) -> Tests:
        return replace(tests, estimates=tests.estimates.in_units(units[:, None, :]))

    def test(self, members: Members, detail: Detail = Detail.NONE) -> Tests:
        """Of up to `rows_at_once` rows, of one part of a `split`. Effects are per copy of A1."""
        model = self._model_for(members.variants)
        tests = score_test(model, self.hypothesis.block(members), detail)
        return self._finished(tests, members.variants, self.hypothesis.units(members))

    def picked(
        self, rows: Ints, pick: Pick, threads: Threads | None, detail: Detail = Detail.NONE
    ) -> Floats:
        """What `pick` takes from the tests of any rows. Without `threads`, it uses this one."""
        if not len(rows):
            return np.empty(0)
        tasks = [
            (chunk, tester)
            for places, tester in self.split(rows[:, 0])
            for chunk in chunked(places, self.rows_at_once)
        ]

        def test(task: tuple[Ints, Tester]) -> Floats:
            chunk, tester = task
            return pick(tester.test(Members(self.reader, rows[chunk]), detail))

        found = np.concatenate(threads.map(test, tasks) if threads else list(map(test, tasks)))
        in_order = np.empty_like(found)
        in_order[np.concatenate([chunk for chunk, _ in tasks])] = found
        return in_order

    # Screening: single variants, from sums of their packed calls where the model can.

    @cached_property
    def _sum_test(self) -> SumTest | None:
        return self.models[WHOLE_GENOME].sum_test if self.hypothesis.is_product else None

    @property
    def summed_columns(self) -> int:
        """How many sums `screened` holds for each variant."""
        test = self._sum_test
        return test.columns.shape[1] + test.weights.shape[1] if test else 0

    @cached_property
    def _arranged(self) -> list[Floats]:
        reader, test = self.reader, self._sum_test
        if not (test and reader.coding.packed):
            return []
        both = test.columns, test.weights
        return [reader.kernel.arrange_columns(x, reader.samples, reader.total) for x in both]

    def prepare_screening(self) -> None:
        """Makes its arrays once, rather than in every thread at the same time."""
        _ = self._arranged

    def _sums(self, variants: Ints, test: SumTest) -> tuple[Moments, Floats, Floats]:
        reader = self.reader
        if not reader.coding.packed:
            features = reader.features(variants)
            values = features.dense()
            squares = row_products(np.square(values), test.weights)
            return features.moments, row_products(values, test.columns), squares
        calls, counts, flipped = reader.oriented_calls(variants)
        moments, means = call_moments(counts, flipped, len(reader.samples))
        fill = means * (counts[:, 0] > 0)
        spread = moments.spread[:, None]
        columns, weights = self._arranged
        squares = np.empty((len(variants), 0))
        if weights.size:
            unspoiled = calls.copy() if fill.any() else calls
            squares = reader.kernel.sum_calls(unspoiled, weights, np.square(fill), power=2)
        sums = reader.kernel.sum_calls(calls, columns, fill)
        return (
            moments,
            sums[:, : test.columns.shape[1]] / spread,
            squares[:, : test.weights.shape[1]] / np.square(spread),
        )

    def screened(self, variants: Ints, pick: Pick, detail: Detail) -> Floats:
        """As `picked`, for some variants of one part of a `split`. None may be constant."""
        rows = variants[:, None]
        if not self._sum_test:
            return self.picked(rows, pick, None, detail)
        model = self._model_for(rows)
        test = self._sum_test if model is self.models[WHOLE_GENOME] else model.sum_test
        assert test is not None
        moments, sums, squares = self._sums(variants, self._sum_test)
        tests, again = test.tests(sums, squares, self.reader.kernel)
        units = per_standard_unit(moments, self.reader.coding)[:, None]
        found = pick(self._finished(tests, rows, units))
        if again.any():
            found[again] = self.picked(rows[again], pick, None, detail)
        return found

    # A large cohort's tests are approximate until a row is solved. Here, all are final as they are.

    @property
    def is_approximate(self) -> bool:
        return False

    @property
    def ratios(self) -> tuple[float, float]:
        """The least and the most by which solving changed a statistic, among some random rows."""
        return 1.0, 1.0

    @property
    def solved_count(self) -> int:
        return 0

    def is_final(self, rows: Ints) -> Mask:
        return np.ones(len(rows), bool)

    def solve(self, rows: Ints) -> None:
        """From now on these rows get their final tests."""

    def room_to_solve(self) -> AbstractContextManager[None]:
        """Sets aside the memory that solving takes, for many calls of `solve`."""
        return nullcontext()
