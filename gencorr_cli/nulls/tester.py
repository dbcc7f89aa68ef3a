"""The one thing that callers hold to test rows: a hypothesis, under whichever null model."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.neighbourhoods import NO_RUN, Neighbourhoods
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Block, Hypothesis, Members, per_standard_unit, product_of
from gencorr_cli.kernels.features import Moments, call_moments
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import Cost, Detail, NullModel, Pick, SumTest, Tests
from gencorr_cli.nulls.score_test import score_test
from gencorr_cli.nulls.tied_traits import SMALL_P, TiedTraits
from gencorr_cli.nulls.typed_samples import Retesting
from gencorr_cli.nulls.uncertain_calls import weighed
from gencorr_cli.options.analysis import Method
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_products

CELLS_AT_ONCE = 6 << 20
# The chunks of a test that the kernels also make are so much smaller that they need no reserve.
CHEAP_CHUNKS = 4
# A product with a matrix of the samples needs this many columns to run at full speed.
FEWEST_COLUMNS_AT_ONCE = 128
WHOLE_GENOME = 0
GUARDED_FROM_LOG10P = 3


def strength(tests: Tests) -> Floats:
    return tests.strength


def joint_log10p(tests: Tests) -> Floats:
    return tests.log10p


def _itself(tester: "Tester") -> "Tester":
    return tester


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
    neighbourhoods: Neighbourhoods | None = None  # of single variants, to leave out of the kinship
    retesting: Retesting | None = None  # None where a missing call counts as the mean
    ties: TiedTraits | None = None
    matches_errors: bool = False  # whether each effect over its error must give its P
    weighs_calls: bool = False  # whether the reader's are inferred, and count as they are known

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
    def classes(self) -> dict[int, Floats]:
        return self.models[WHOLE_GENOME].classes

    @property
    def filter(self) -> "Tester":
        """Of the test that the kernels compute: the members' product, against the residuals."""
        linear = tuple(LinearModel(model.residuals) for model in self.models)
        return Tester(self.reader, product_of(self.hypothesis.order), linear, self.owners)

    @property
    def is_in_kernels(self) -> bool:
        """Whether the filter's test is its own, so that nothing needs a refit."""
        return self._is_plain and self.hypothesis.is_product

    @property
    def _is_plain(self) -> bool:
        return self.cost.in_kernels and not (self.retesting or self.weighs_calls)

    @property
    def is_in_cells(self) -> bool:
        """Whether the kernels' scan with dominance makes its own test, but for rounding."""
        return self._is_plain and self._is_of_cells

    @property
    def _is_of_cells(self) -> bool:
        return bool(self.hypothesis.min_cell) and not self.hypothesis.has_columns_for_x

    @property
    def is_of_counts(self) -> bool:
        """Whether the counts of one trait's cases in the nine cells are all that it looks at."""
        design = self.residuals
        is_alone = design.traits.shape[1] == len(self.classes) == 1 and not design.covariates.size
        is_changed = (
            self.cost.matrices or self.is_approximate or self.retesting or self.weighs_calls
        )
        return self._is_of_cells and is_alone and not is_changed

    @property
    def has_a_filter(self) -> bool:
        """Whether the filter follows its test so closely that it can choose the candidates."""
        return self.hypothesis.is_product and not self.weighs_calls

    # Other testers.

    def _anew(self, **changes: Any) -> Self:
        """One that knows nothing of the rows that this one has tested."""
        return replace(self, **changes)

    def asking(self, hypothesis: Hypothesis) -> Self:
        return self._anew(hypothesis=hypothesis)

    def reading(self, reader: FeatureReader) -> Self:
        return self._anew(reader=reader, weighs_calls=self.weighs_calls and bool(reader.inference))

    def in_typed_samples(self) -> Self:
        """Which tests every row in the samples that have its calls."""
        return self._anew(retesting=Retesting(few=0))

    def of_complete_calls(self) -> Self:
        """For rows that are known to lack no call."""
        return replace(self, retesting=None)

    def searching(self, tests: int) -> Self:
        """For a search among so many tuples, whose rows this one is then to test."""
        if not self.retesting or self.hypothesis.order == 1:
            return self
        return replace(self, retesting=Retesting.in_a_search(tests))

    @cached_property
    def whole_kinship(self) -> "Tester | None":
        """The same without leaving any linked variant out, if this one does."""
        return replace(self, neighbourhoods=None) if self.neighbourhoods else None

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
        # A draw has small effects everywhere, which the whole kinship must take up.
        tester = Tester(self.reader, self.hypothesis, drawn, self.owners)
        return replace(tester, retesting=self.retesting, weighs_calls=self.weighs_calls)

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
        of_kinship = self.neighbourhoods.reader.paths if self.neighbourhoods else []
        return self.reader.paths + of_kinship + [path for x in self.models for path in x.paths]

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

    def _with_solved(self, tests: Tests, variants: Ints) -> Tests:
        return tests

    def _finished(self, tests: Tests, units: Floats) -> Tests:
        estimates = tests.estimates.in_units(units[:, None, :])
        if self.matches_errors and self.hypothesis.width == 1:
            estimates = estimates.with_matched_errors()
        return replace(tests, estimates=estimates)

    def _comparable(self, tests: Tests) -> Tests:
        """Tests in other samples, with the strengths that have their P here."""
        if self.hypothesis.width > 1:
            return tests
        tail, adjusted = self.models[WHOLE_GENOME].tail, len(self.hypothesis.adjusted)
        return replace(tests, strength=tail.r2_at(tests.log10p, adjusted, self.reader.kernel))

    def _retested(self, filled: Tests, block: Block, members: Members, detail: Detail) -> Tests:
        assert self.retesting
        tests, retested = filled, np.zeros(len(filled.p), bool)
        for places, typed in self.retesting.groups(members, filled):
            model = self._model_for(members.variants[places]).among(typed)
            own = score_test(model, block[places], detail) if model else Tests.none_made()
            tests = tests.with_rows(places, own)
            retested[places] = True
        if not retested.any():
            return tests
        strengths = np.where(retested, self._comparable(tests).strength, tests.strength)
        return replace(tests, strength=strengths)

    @property
    def mends_ties(self) -> bool:
        return bool(self.ties and self.hypothesis.is_product and self.hypothesis.order == 1)

    def may_need_mending(self, strengths: Floats, moments: Moments) -> Mask:
        """From the joint test alone: whether a row's test may differ from the kernels'."""
        if not (self.ties and self.mends_ties):
            return np.zeros(len(strengths), bool)
        return self.ties.are_rare(moments) & (self.p_values(strengths)[0] <= SMALL_P)

    def _needs_mending(self, tests: Tests, moments: Moments) -> Mask:
        if not (self.ties and self.mends_ties):
            return np.zeros(len(tests.p), bool)
        return self.ties.are_rare(moments) & self.ties.are_small(tests)

    def _with_ties_mended(self, tests: Tests, members: Members) -> Tests:
        wanted = self._needs_mending(tests, members.features.moments)
        if not (self.ties and wanted.any()):
            return tests
        tests = self.ties.mended(tests, members.standardized[:, 0], wanted, self.residuals)
        p, log10p = self.p_values(tests.strength)
        return replace(
            tests, p=np.where(wanted, p, tests.p), log10p=np.where(wanted, log10p, tests.log10p)
        )

    def test(self, members: Members, detail: Detail = Detail.NONE) -> Tests:
        """Of up to `rows_at_once` rows, that have one null model. Effects are per copy of A1."""
        block = self.hypothesis.block(members)
        tests = score_test(self._model_for(members.variants), block, detail)
        if self.retesting:
            tests = self._retested(tests, block, members, detail)
        tests = self._with_ties_mended(self._with_solved(tests, members.variants), members)
        if self.weighs_calls:
            tests = self._comparable(weighed(tests, block, members.weights, self.residuals))
        return self._guarded(self._finished(tests, self.hypothesis.units(members)), members, detail)

    def _guarded(self, tests: Tests, members: Members, detail: Detail) -> Tests:
        if not (guarded := self.hypothesis.guarded):
            return tests
        rows = np.flatnonzero(np.fmax(tests.log10p, tests.omnibus()) >= GUARDED_FROM_LOG10P)
        if not len(rows):
            return tests
        again = self.asking(guarded).test(Members(self.reader, members.variants[rows]), detail)
        is_narrower = again.degrees < tests.degrees[rows]
        is_weaker = np.flatnonzero(is_narrower & (again.log10p < tests.log10p[rows]))
        return tests.with_rows(rows[is_weaker], again[is_weaker])

    def _in_run(self, run: int) -> Self:
        assert self.neighbourhoods
        model = self.models[WHOLE_GENOME]
        if run != NO_RUN:
            model = model.without(self.neighbourhoods.left_out(run))
        return replace(self, models=(model,), neighbourhoods=None)

    def _parts(self, rows: Ints) -> Iterator[tuple[Ints, Callable[[], "Tester"]]]:
        """Places of rows that have one null model, and what makes its tester."""
        if not self.neighbourhoods:
            for places, tester in self.split(rows[:, 0]):
                for chunk in chunked(places, self.rows_at_once):
                    yield chunk, partial(_itself, tester)
            return
        runs = self.neighbourhoods.runs[rows[:, 0]]
        for run in np.unique(runs).tolist():
            yield np.flatnonzero(runs == run), partial(self._in_run, run)

    def picked(
        self, rows: Ints, pick: Pick, threads: Threads | None, detail: Detail = Detail.NONE
    ) -> Floats:
        """What `pick` takes from the tests of any rows. Without `threads`, it uses this one."""
        if not len(rows):
            return np.empty(0)
        tasks = list(self._parts(rows))

        def test(task: tuple[Ints, Callable[[], Tester]]) -> Floats:
            places, make_tester = task
            tester, chunks = make_tester(), chunked(rows[places], self.rows_at_once)
            return np.concatenate(
                [pick(tester.test(Members(self.reader, x), detail)) for x in chunks]
            )

        found = np.concatenate(threads.map(test, tasks) if threads else list(map(test, tasks)))
        in_order = np.empty_like(found)
        in_order[np.concatenate([chunk for chunk, _ in tasks])] = found
        return in_order

    # Screening: single variants, from sums of their packed calls where the model can.

    @cached_property
    def _sum_test(self) -> SumTest | None:
        return self.models[WHOLE_GENOME].sum_test if self.has_a_filter else None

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
        tests = self._with_solved(tests, rows)
        found = pick(self._finished(tests, units))
        again |= self._needs_mending(tests, moments)
        if self.retesting:
            samples = len(self.reader.samples)
            again |= self.retesting.is_needed(samples - moments.present, samples, 1, tests)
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
