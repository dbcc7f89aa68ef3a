"""Scores single features, a block at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_filter import EXPLAINED, TOO_FEW_CALLS, USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.blocks import BLOCK, Span, VariantPlan
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.kernels.features import Moments, call_moments
from gencorr_cli.messages import MEGABYTE
from gencorr_cli.nulls.null_model import Detail, Tests
from gencorr_cli.nulls.tester import Tester, strength
from gencorr_cli.options.analysis import Method
from gencorr_cli.stats import scores, tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_products, row_squares
from gencorr_cli.stats.scores import signal

# The columns of a row's values; those from MEAN on only with `details`. There is a correlation for
# each trait, and after those come the estimates if they are wanted, and then what dominance adds.
# Where linked variants are left out of the kinship, the strength under the whole one is last.
STATUS, STRENGTH, PRESENT, MEAN, SIGNAL, CORRELATIONS = range(6)
WHOLE_STRENGTH = -1
ESTIMATES = 3  # for each trait: the effect, its error, and -log10 P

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


def estimates_of(tests: Tests) -> Floats:
    """Rows x (estimates x traits), of the first tested column."""
    found = tests.estimates
    return np.hstack([found.effects[:, :, 0], found.errors[:, :, 0], found.log10p()[:, :-1]])


def _dominance_of(tests: Tests, traits: int, with_effects: bool) -> Floats:
    """Rows x (the rank, and then the heterozygotes' effects and their errors for each trait)."""
    found, ranks = tests.estimates, tests.ranks(traits)[:, None]
    if not with_effects:
        return ranks.astype(np.float64)
    return np.hstack([ranks, found.effects[:, :, 1], found.errors[:, :, 1]])


@dataclass(frozen=True)
class VariantJob:
    tester: Tester
    indices: Ints
    method: Method = Method.GENCORR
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
    def reader(self) -> FeatureReader:
        return self.tester.reader

    @property
    def design(self) -> Design:
        return self.tester.residuals

    @property
    def plan(self) -> VariantPlan:
        return VariantPlan(len(self.indices))

    @property
    def paths(self) -> list[Path]:
        return self.tester.paths

    @property
    def ranks_by_test(self) -> bool:
        return self.method.is_test

    @property
    def _packed(self) -> bool:
        return self.reader.coding.packed and not self.method.is_rival

    @property
    def value_count(self) -> int:
        return (self.dominance_columns.stop if self.details else MEAN) + bool(self._whole)

    @property
    def has_dominance(self) -> bool:
        return self.tester.hypothesis.width > 1

    @property
    def dominance_columns(self) -> slice:
        count = 1 + 2 * int(self.design.traits.shape[1]) * self.effects
        start = self.estimate_columns.stop
        return slice(start, start + count * self.has_dominance)

    @property
    def _whole(self) -> Tester | None:
        return self.tester.whole_kinship

    @property
    def estimate_columns(self) -> slice:
        count = ESTIMATES * int(self.design.traits.shape[1]) * self.effects
        return slice(self.first_estimate, self.first_estimate + count)

    @property
    def first_estimate(self) -> int:
        return CORRELATIONS + int(self.design.traits.shape[1])

    @property
    def _asks_the_tester(self) -> bool:
        """Whether a row needs more than the correlations with the working residuals give."""
        return not self.tester.is_in_kernels or self.method is Method.OMNIBUS or self._estimates

    @property
    def _estimates(self) -> bool:
        return self.details and self.effects

    @cached_property
    def _test_columns(self) -> int:
        may_ask = self._asks_the_tester or self.effects
        return self.tester.summed_columns if may_ask else 0

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, 1), np.int64), np.empty(0), np.empty((0, self.value_count)))

    def with_residuals_of(self, tester: Tester) -> "VariantJob":
        """With no test but that of the kernels, where that can choose the candidates."""
        if self.ranks_by_test and not (tester.has_a_filter or tester.is_in_kernels):
            return replace(self, tester=tester, details=False)
        return replace(self, tester=tester.filter, details=False)

    def with_noise(self, noise: FeatureReader) -> "VariantJob":
        """The same scan of as many features, read from `noise`."""
        indices = np.arange(len(self.indices))
        return replace(
            self,
            tester=self.tester.reading(noise),
            indices=indices,
            filter=FeatureFilter(),
            details=False,
        )

    @property
    def _batch_size(self) -> int:
        columns = self.design.covariates.shape[1] + self.design.traits.shape[1] + SPARE_COLUMNS
        columns += self._test_columns
        if self._packed:
            fitting = BATCH_BYTES // (self.reader.feature_bytes + WORKING_BYTES * columns)
        elif self.method.is_rival:
            fitting = min(self.reader.dense_step // 4, RIVAL_BATCH_WORK // self.design.samples**2)
        else:
            fitting = BATCH_BYTES // (WORKING_BYTES * (self.reader.total + columns))
        most = MOST_IN_A_BATCH if self.tester.is_in_kernels else FEWEST_IN_A_SHARE
        return min(max(fitting, BLOCK), most)

    def memory(self) -> Need:
        total = self.reader.total
        # The columns are held as they are, and again as the kernel wants them.
        fixed = 2 * 8 * total * (self._columns.shape[1] + self._test_columns + SPARE_COLUMNS)
        if self.method.is_rival:
            fixed += RIVAL_BYTES_PER_SAMPLE_PAIR * self.design.samples**2
        per_feature = self.reader.feature_bytes if self._packed else WORKING_BYTES * total
        batches = 2 if self._test_columns else 1
        per_thread = batches * max(BATCH_BYTES, BLOCK * per_feature) + BATCH_OVERHEAD_BYTES
        return Need(fixed, per_thread + self.tester.thread_bytes)

    def batch_limits(self, workers: int) -> tuple[int, int]:
        self._prepare()
        even_share = max(FEWEST_IN_A_SHARE, len(self.indices) // workers + 1)
        features = min(self._batch_size, even_share)
        return features, features // BLOCK

    def _prepare(self) -> None:
        """Makes the cached arrays once, rather than in every thread at the same time."""
        if self.method.is_rival:
            _ = self._rival_matrix
        elif self._packed:
            _ = self._arranged
        if self._asks_the_tester:
            self.tester.prepare_screening()
        if self._whole:
            self._whole.prepare_screening()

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
        design = self.design
        independent = self._columns[:, list(design.independent_traits)]
        if independent.shape != design.trait_basis.shape:  # it has only their leading components
            return np.asarray(np.linalg.lstsq(independent, design.trait_basis, tolerances.SPAN)[0])
        return np.asarray(np.linalg.inv(design.trait_basis.T @ independent), np.float64)

    @cached_property
    def _rival_matrix(self) -> Floats:
        traits = self.design.traits if self.rival_traits is None else self.rival_traits
        if self.method is Method.SIRS:
            return scores.dominance(traits)
        return scores.centred_distances(traits)

    def _rival_scores(self, values: Floats) -> Floats:
        basis = self.design.covariates
        if basis.size:
            values = values - row_products(row_products(values, basis), basis.T)
            variances = np.maximum(row_squares(values), TINY) / (len(basis) - 1)
            values /= np.sqrt(variances)[:, None]
        screen = scores.sirs if self.method is Method.SIRS else scores.dcsis
        return screen(values, self._rival_matrix)

    def _sums(self, indices: Ints) -> tuple[Moments, Floats, Floats | None]:
        """Each oriented, standardized feature against the columns; and any rival's score."""
        if not self._packed:
            features = self.reader.features(indices)
            values = features.dense()
            rival = self._rival_scores(values) if self.method.is_rival else None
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
            (self if tester is self.tester else replace(self, tester=tester))._score(
                indices[places], self.value_count
            )
            for places, tester in self.tester.split(indices)
        ]
        rows = parts[0] if len(parts) == 1 else Rows.join(parts).in_input_order()
        if self._whole:
            usable = ~np.isnan(rows.score)
            rows.values[:, WHOLE_STRENGTH] = np.nan
            if usable.any():
                found = self._whole.screened(rows.members[usable, 0], strength, Detail.NONE)
                rows.values[usable, WHOLE_STRENGTH] = found
        return rows

    def _score(self, indices: Ints, value_count: int) -> Rows:
        samples, traits = self.design.traits.shape
        moments, sums, rival_scores = self._sums(indices)

        # The squared length of what the covariates leave of each feature.
        length = samples - 1 - row_squares(sums[:, traits:])
        explained = length <= tolerances.SPAN * samples
        length[explained] = np.inf
        effects = sums[:, :traits] / np.sqrt(length * (samples - 1))[:, None]
        signals = signal(effects, self.norm)
        on_basis = row_products(sums[:, list(self.design.independent_traits)], self._to_basis)

        values = np.empty((len(indices), value_count))
        values[:, STATUS] = self.filter.status(indices, moments, samples, explained)
        values[:, STRENGTH] = np.minimum(row_squares(on_basis) / length, 1)
        values[:, PRESENT] = moments.present
        if self.details:
            values[:, MEAN] = moments.mean
            values[:, SIGNAL] = signals
            values[:, CORRELATIONS : self.first_estimate] = effects * moments.sign[:, None]
        if self.tester.is_in_kernels:
            self._mend_ties(indices, values, moments)
        omnibus = self._test(indices, values, moments) if self._asks_the_tester else None

        by_method = {
            Method.GENCORR: signals,
            Method.JOINT: values[:, STRENGTH],
            Method.OMNIBUS: omnibus,
        }
        scores = by_method.get(self.method, rival_scores)
        assert scores is not None
        usable = values[:, STATUS] == USABLE
        return Rows(indices[:, None], np.where(usable, scores, np.nan), values)

    def _picked(self, tests: Tests) -> Floats:
        omnibus = tests.omnibus() if self.method is Method.OMNIBUS else tests.strength
        parts = [tests.strength, omnibus]
        if self._estimates:
            parts.append(estimates_of(tests))
        if self.details and self.has_dominance:
            parts.append(_dominance_of(tests, self.tester.joint_traits, self.effects))
        return np.column_stack(parts)

    def _mend_ties(self, indices: Ints, values: Floats, moments: Moments) -> None:
        rows = self.tester.may_need_mending(values[:, STRENGTH].copy(), moments)
        rows &= values[:, STATUS] == USABLE
        values[rows, STRENGTH] = self.tester.picked(indices[rows, None], strength, None)

    def _test(self, indices: Ints, values: Floats, moments: Moments) -> Floats:
        """Puts the tester's strengths and estimates into `values`. Returns the omnibus scores."""
        usable = values[:, STATUS] == USABLE
        detailed = slice(self.first_estimate, self.dominance_columns.stop if self.details else 0)
        found = np.full((len(indices), 2 + values[:, detailed].shape[1]), np.nan)
        if usable.any():
            detail = Detail.EFFECTS if self._estimates else Detail.NONE
            found[usable] = self.tester.screened(indices[usable], self._picked, detail)
        strengths, omnibus = found[:, 0], found[:, 1]
        if not self.tester.is_in_kernels:
            values[usable, STRENGTH] = np.nan_to_num(strengths[usable])
            is_partial = (moments.present < self.design.samples) & bool(self.tester.retesting)
            reasons = np.where(is_partial | self.tester.weighs_calls, TOO_FEW_CALLS, EXPLAINED)
            values[:, STATUS] = np.where(usable & np.isnan(strengths), reasons, values[:, STATUS])
        values[:, detailed] = found[:, 2:]
        return omnibus

    def log10p(self, rows: Rows) -> Floats:
        """Of the test that decides whether these rows of the scan are significant."""
        if self.method is Method.OMNIBUS:
            return rows.score
        _, log10p = self.tester.p_values(np.ascontiguousarray(rows.values[:, STRENGTH]))
        return log10p


def best_first(rows: Rows) -> Ints:
    """The rows' places, best first, with ties in input order and dropped variants left out."""
    usable = np.count_nonzero(~np.isnan(rows.score))
    order = np.argsort(-rows.score)[:usable]
    # Mending the ties afterwards is several times faster than a stable sort.
    same_as_next = np.diff(rows.score[order]) == 0
    tied = np.flatnonzero(np.append(same_as_next, False) | np.append(False, same_as_next))
    order[tied] = order[tied][np.lexsort((order[tied], -rows.score[order[tied]]))]
    return order
