"""Scores single features, a block at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import EXPLAINED, USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.blocks import BLOCK, Span, VariantPlan
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.kernels.features import Moments, call_moments
from gencorr_cli.messages import MEGABYTE, mention
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel, SumTest
from gencorr_cli.options.analysis import Method, RankingOptions
from gencorr_cli.search.exact_tests import Pick, exact_test_bytes, tested
from gencorr_cli.search.trait_effects import ESTIMATES, estimates, in_own_units, per_standard_unit
from gencorr_cli.stats import rivals, tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_products, row_squares, signal

# The columns of a row's values; those from MEAN on only with `details`. There is a correlation for
# each trait, and after those come the estimates if they are wanted.
STATUS, R2, PRESENT, MEAN, SIGNAL, CORRELATIONS = range(6)
RIVALS = ("sirs", "dcsis")

BATCH_BYTES = 24 * MEGABYTE
BATCH_OVERHEAD_BYTES = 16 * MEGABYTE
FEWEST_IN_A_SHARE, MOST_IN_A_BATCH = 1024, 16_384
# A number is held about five times over while a batch is scored.
WORKING_BYTES = 40
# Columns that a feature needs beside its sums: counts, moments and padding.
SPARE_COLUMNS = 8
RIVAL_BYTES_PER_SAMPLE_PAIR = 18
RIVAL_BATCH_WORK = 3 * 10**8
TINY = 1e-300

# What a scanned row takes while the rows are joined and ranked.
SCANNED_ROW_BYTES, SCANNED_VALUE_BYTES = 100, 16
WRITTEN_ROW_BYTES, WRITTEN_TRAIT_BYTES, WRITTEN_EFFECT_BYTES = 220, 10, 50


class VariantTests:
    def __init__(self, reader: FeatureReader, model: NullModel) -> None:
        self._reader = reader
        self._model = model
        self._test = test = model.sum_test
        self._arranged: list[Floats] = []
        if test and reader.coding.packed:
            self._arranged = [
                reader.kernel.arrange_columns(columns, reader.samples, reader.total)
                for columns in (test.columns, test.weights)
            ]

    @staticmethod
    def column_count(model: NullModel) -> int:
        test = model.sum_test
        return test.columns.shape[1] + test.weights.shape[1] if test else 0

    def _sums(self, indices: Ints, test: SumTest) -> tuple[Floats, Floats]:
        reader = self._reader
        if not reader.coding.packed:
            values = reader.standardized(indices)
            return row_products(values, test.columns), row_products(np.square(values), test.weights)
        calls, counts, flipped = reader.oriented_calls(indices)
        moments, means = call_moments(counts, flipped, len(reader.samples))
        fill = means * (counts[:, 0] > 0)
        spread = moments.spread[:, None]
        columns, weights = self._arranged
        squares = np.empty((len(indices), 0))
        if weights.size:
            unspoiled = calls.copy() if fill.any() else calls
            squares = reader.kernel.sum_calls(unspoiled, weights, np.square(fill), power=2)
        sums = reader.kernel.sum_calls(calls, columns, fill)
        return (
            sums[:, : test.columns.shape[1]] / spread,
            squares[:, : test.weights.shape[1]] / np.square(spread),
        )

    def run(self, indices: Ints, pick: Pick, detail: Detail) -> Floats:
        """What `pick` takes from each test. There must be a feature, and none may be constant."""
        reader, model = self._reader, self._model
        if not self._test:
            return tested(indices[:, None], reader, model, pick, None, detail)
        own_model = model.for_rows(indices[:, None])
        own_test = self._test if own_model is model else own_model.sum_test
        assert own_test is not None
        tests, again = own_test.tests(*self._sums(indices, self._test), reader.kernel)
        found = pick(tests)
        if again.any():
            found[again] = tested(indices[again, None], reader, model, pick, None, detail)
        return found


@dataclass(frozen=True)
class VariantJob:
    reader: FeatureReader
    indices: Ints
    model: NullModel
    method: str = "gencorr"
    norm: float = 2.0
    filter: FeatureFilter = field(default_factory=FeatureFilter)
    details: bool = False
    # What SIRS and DC-SIS compare with, if not the working residuals.
    rival_traits: Floats | None = None
    effects: bool = False  # whether the details include each trait's estimates

    def __getstate__(self) -> dict[str, object]:
        """Without the cached arrays, which a worker makes for itself."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def design(self) -> Design:
        return self.model.residuals

    @property
    def plan(self) -> VariantPlan:
        return VariantPlan(len(self.indices))

    @property
    def paths(self) -> list[Path]:
        return self.reader.paths + self.model.paths

    @property
    def ranks_by_test(self) -> bool:
        return self.method in (Method.JOINT, Method.OMNIBUS)

    @property
    def _packed(self) -> bool:
        return self.reader.coding.packed and self.method not in RIVALS

    @property
    def value_count(self) -> int:
        if not self.details:
            return MEAN
        return self.first_estimate + ESTIMATES * int(self.design.traits.shape[1]) * self.effects

    @property
    def first_estimate(self) -> int:
        return CORRELATIONS + int(self.design.traits.shape[1])

    @property
    def _asks_the_model(self) -> bool:
        """Whether a row needs more than the correlations with the working residuals give."""
        return not self.model.is_linear or self.method == "omnibus" or self._estimates

    @property
    def _estimates(self) -> bool:
        return self.details and self.effects

    @cached_property
    def _test_columns(self) -> int:
        may_ask = self._asks_the_model or self.effects
        return VariantTests.column_count(self.model) if may_ask else 0

    @cached_property
    def _tests(self) -> VariantTests:
        return VariantTests(self.reader, self.model)

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, 1), np.int64), np.empty(0), np.empty((0, self.value_count)))

    def with_model(self, model: NullModel) -> "VariantJob":
        """A scan of its working residuals, with no exact test."""
        return replace(self, model=model.filter, details=False)

    def with_noise(self, noise: FeatureReader) -> "VariantJob":
        """The same scan of as many features, read from `noise`."""
        indices = np.arange(len(self.indices))
        return replace(self, reader=noise, indices=indices, filter=FeatureFilter(), details=False)

    @property
    def _batch_size(self) -> int:
        columns = self.design.covariates.shape[1] + self.design.traits.shape[1] + SPARE_COLUMNS
        columns += self._test_columns
        if self._packed:
            fitting = BATCH_BYTES // (self.reader.feature_bytes + WORKING_BYTES * columns)
        elif self.method in RIVALS:
            fitting = min(self.reader.dense_step // 4, RIVAL_BATCH_WORK // self.design.samples**2)
        else:
            fitting = BATCH_BYTES // (WORKING_BYTES * (self.reader.total + columns))
        most = MOST_IN_A_BATCH if self.model.is_linear else FEWEST_IN_A_SHARE
        return min(max(fitting, BLOCK), most)

    def memory(self) -> Need:
        total = self.reader.total
        # The columns are held as they are, and again as the kernel wants them.
        fixed = 2 * 8 * total * (self._columns.shape[1] + self._test_columns + SPARE_COLUMNS)
        if self.method in RIVALS:
            fixed += RIVAL_BYTES_PER_SAMPLE_PAIR * self.design.samples**2
        per_feature = self.reader.feature_bytes if self._packed else WORKING_BYTES * total
        batches = 2 if self._test_columns else 1
        per_thread = batches * max(BATCH_BYTES, BLOCK * per_feature) + BATCH_OVERHEAD_BYTES
        return Need(fixed, per_thread + exact_test_bytes(self.model))

    def batch_limits(self, workers: int) -> tuple[int, int]:
        self._prepare()
        even_share = max(FEWEST_IN_A_SHARE, len(self.indices) // workers + 1)
        features = min(self._batch_size, even_share)
        return features, features // BLOCK

    def _prepare(self) -> None:
        """Makes the cached arrays once, rather than in every thread at the same time."""
        if self.method in RIVALS:
            _ = self._rival_matrix
        elif self._packed:
            _ = self._arranged
        if self._asks_the_model:
            _ = self._tests

    @cached_property
    def _columns(self) -> Floats:
        return np.hstack([self.design.traits_beside_covariates, self.design.covariates])

    @cached_property
    def _arranged(self) -> Floats:
        reader = self.reader
        return reader.kernel.arrange_columns(self._columns, reader.samples, reader.total)

    @cached_property
    def _to_basis(self) -> Floats:
        """Turns sums against the independent traits into sums against the joint test's basis."""
        independent = self._columns[:, list(self.design.independent_traits)]
        return np.asarray(np.linalg.inv(self.design.trait_basis.T @ independent), np.float64)

    @cached_property
    def _rival_matrix(self) -> Floats:
        traits = self.design.traits if self.rival_traits is None else self.rival_traits
        if self.method == "sirs":
            return rivals.dominance(traits)
        return rivals.centred_distances(traits)

    def _rival_scores(self, values: Floats) -> Floats:
        basis = self.design.covariates
        if basis.size:
            values = values - row_products(row_products(values, basis), basis.T)
            variances = np.maximum(row_squares(values), TINY) / (len(basis) - 1)
            values /= np.sqrt(variances)[:, None]
        screen = rivals.sirs if self.method == "sirs" else rivals.dcsis
        return screen(values, self._rival_matrix)

    def _sums(self, indices: Ints) -> tuple[Moments, Floats, Floats | None]:
        """Each oriented, standardized feature against the columns; and any rival's score."""
        if not self._packed:
            features = self.reader.features(indices)
            values = features.dense()
            rival = self._rival_scores(values) if self.method in RIVALS else None
            return features.moments, row_products(values, self._columns), rival
        calls, counts, flipped = self.reader.oriented_calls(indices)
        moments, means = call_moments(counts, flipped, self.design.samples)
        has_gaps = counts[:, 0] > 0
        # The columns sum to zero, so the calls need no centring.
        sums = self.reader.kernel.sum_calls(calls, self._arranged, means * has_gaps)
        spread = np.where(moments.spread > 0, moments.spread, np.inf)
        return moments, sums[:, : self._columns.shape[1]] / spread[:, None], None

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        indices = self.indices[span[0] * BLOCK : span[1] * BLOCK]
        parts = [
            (self if model is self.model else replace(self, model=model))._score(indices[places])
            for places, model in self.model.split(indices)
        ]
        return parts[0] if len(parts) == 1 else Rows.join(parts).in_input_order()

    def _score(self, indices: Ints) -> Rows:
        samples, traits = self.design.traits.shape
        moments, sums, rival_scores = self._sums(indices)

        # The squared length of what the covariates leave of each feature.
        length = samples - 1 - row_squares(sums[:, traits:])
        explained = length <= tolerances.SPAN * samples
        length[explained] = np.inf
        effects = sums[:, :traits] / np.sqrt(length * (samples - 1))[:, None]
        signals = signal(effects, self.norm)
        on_basis = row_products(sums[:, list(self.design.independent_traits)], self._to_basis)

        values = np.empty((len(indices), self.value_count))
        values[:, STATUS] = self.filter.status(indices, moments, samples, explained)
        values[:, R2] = np.minimum(row_squares(on_basis) / length, 1)
        values[:, PRESENT] = moments.present
        if self.details:
            values[:, MEAN] = moments.mean
            values[:, SIGNAL] = signals
            values[:, CORRELATIONS : self.first_estimate] = effects * moments.sign[:, None]
        omnibus = self._test(indices, moments, values) if self._asks_the_model else None

        by_method = {"gencorr": signals, "joint": values[:, R2], "omnibus": omnibus}
        scores = by_method.get(self.method, rival_scores)
        assert scores is not None
        usable = values[:, STATUS] == USABLE
        return Rows(indices[:, None], np.where(usable, scores, np.nan), values)

    def _picked(self, tests: ExactTests) -> Floats:
        omnibus = tests.omnibus() if self.method == "omnibus" else tests.r2
        own = estimates(tests) if self._estimates else np.empty((len(omnibus), 0))
        return np.column_stack([tests.r2, omnibus, own])

    def _test(self, indices: Ints, moments: Moments, values: Floats) -> Floats:
        """Puts the model's own R2 and estimates into `values`. Returns the omnibus scores."""
        usable = values[:, STATUS] == USABLE
        estimate_count = max(self.value_count - self.first_estimate, 0)
        found = np.full((len(indices), 2 + estimate_count), np.nan)
        if usable.any():
            detail = Detail.EFFECTS if self._estimates else Detail.NONE
            found[usable] = self._tests.run(indices[usable], self._picked, detail)
        r2, omnibus = found[:, 0], found[:, 1]
        if not self.model.is_linear:
            values[usable, R2] = np.nan_to_num(r2[usable])
            values[usable & np.isnan(r2), STATUS] = EXPLAINED
        if self._estimates:
            factors = per_standard_unit(moments, self.reader.coding)
            values[:, self.first_estimate :] = in_own_units(found[:, 2:], factors)
        return omnibus

    def log10p(self, rows: Rows) -> Floats:
        """Of the test that decides whether these rows of the scan are significant."""
        if self.method == "omnibus":
            return rows.score
        _, log10p = self.model.joint_p(np.ascontiguousarray(rows.values[:, R2]), self.reader.kernel)
        return log10p


def plan_variant_job(
    cohort: Cohort, model: NullModel, ranking: RankingOptions, every_row: bool, effects: bool
) -> VariantJob:
    """When `every_row` will be written, the scan keeps each row's details as it goes."""
    # Standardizing keeps the order, except that it can round extreme values into ties.
    unadjusted = model.is_linear and not model.residuals.covariates.size
    sirs_on_raw_traits = ranking.method == "sirs" and unadjusted
    return VariantJob(
        cohort.reader,
        cohort.candidates.indices,
        model,
        ranking.method,
        ranking.power,
        cohort.filter,
        details=every_row,
        rival_traits=cohort.tested.values if sirs_on_raw_traits else None,
        effects=effects,
    )


def variant_need(job: VariantJob, top: int | None) -> Need:
    traits = job.design.traits.shape[1]
    scanned = len(job.indices)
    written = scanned if job.details else min(top or 0, scanned)
    need = job.memory()
    need = need.plus(scanned * (SCANNED_ROW_BYTES + SCANNED_VALUE_BYTES * job.value_count))
    trait_bytes = WRITTEN_TRAIT_BYTES + WRITTEN_EFFECT_BYTES * job.effects
    return need.plus(written * (WRITTEN_ROW_BYTES + trait_bytes * traits))


def reserve_variant_memory(job: VariantJob, top: int | None, budget: MemoryBudget) -> None:
    need, samples = variant_need(job, top), job.design.samples
    if job.method in RIVALS:
        what = f"{mention('method', job.method)}, which compares all pairs of {samples:,} samples,"
        budget.reserve(need, what, f"use {mention('method')} gencorr or joint")
    else:
        budget.reserve(
            need, "This screen", f"fewer rows with {mention('top')}" if job.details else ""
        )


def best_first(rows: Rows) -> Ints:
    """The rows' places, best first, with ties in input order and dropped variants left out."""
    usable = np.count_nonzero(~np.isnan(rows.score))
    order = np.argsort(-rows.score)[:usable]
    # Mending the ties afterwards is several times faster than a stable sort.
    same_as_next = np.diff(rows.score[order]) == 0
    tied = np.flatnonzero(np.append(same_as_next, False) | np.append(False, same_as_next))
    order[tied] = order[tied][np.lexsort((order[tied], -rows.score[order[tied]]))]
    return order
