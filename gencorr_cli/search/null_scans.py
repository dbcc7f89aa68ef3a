"""Scans in which no feature has an effect, from which the cutoffs learn what chance gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.cohort.feature_filter import USABLE
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.blocks import DrawPlan, Span
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import Job
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.inputs.source import Coding
from gencorr_cli.kernels.calls import pack_copies
from gencorr_cli.kernels.features import Features
from gencorr_cli.kernels.products import ManyColumns
from gencorr_cli.kernels.twin import WHOLE_LANES
from gencorr_cli.messages import MEGABYTE, mention
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.observer import Advance
from gencorr_cli.options.analysis import Method
from gencorr_cli.search.refine import ScanJob, Search
from gencorr_cli.search.variant_job import VariantJob
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_products, row_squares
from gencorr_cli.stats.scores import signal

# Samples x traits x draws in a group: as a rule, and at the most. A work folder relies on these.
GROUP_CELLS, MOST_GROUP_CELLS, MOST_IN_A_GROUP = 2_000_000, 6_000_000, 128
CELL_BYTES = 13
SUMS_AT_ONCE, MOST_FEATURES_AT_ONCE = 1 << 20, 1024
WORKING_BYTES = 40 * MEGABYTE
# Room for float32 arithmetic, relative to a score.
ARITHMETIC = 1e-4


def _suits(job: VariantJob) -> bool:
    """Whether a draw's scores follow from sums against one set of residuals, which are not huge."""
    from_sums = job.method is Method.GENCORR or (
        job.method is Method.JOINT and job.tester.is_in_kernels
    )
    one_model = all(tester is job.tester for _, tester in job.tester.split(job.indices))
    return from_sums and one_model and WHOLE_LANES * job.design.traits.size <= MOST_GROUP_CELLS


def _level(scores: Floats, top: int) -> Floats:
    """The score at rank `top` in each column."""
    if len(scores) < top:
        return np.full(scores.shape[1], -np.inf)
    return np.asarray(scores.max(axis=0) if top == 1 else np.partition(scores, -top, axis=0)[-top])


@dataclass(frozen=True)
class DrawsJob:
    """The best scores of a screen under many draws from the null model, scanned together.

    The draws are more columns of one product. For hard calls that product is taken in integers,
    and only the features that it cannot rule out get their exact score. A row's members are its
    draw, its block and its rank there.
    """

    screen: VariantJob
    random: RandomStreams
    draws: int
    top: int

    @property
    def _group_size(self) -> int:
        tiles = GROUP_CELLS // (WHOLE_LANES * self.screen.design.traits.size)
        return int(np.clip(tiles * WHOLE_LANES, WHOLE_LANES, MOST_IN_A_GROUP))

    @property
    def plan(self) -> DrawPlan:
        return DrawPlan(len(self.screen.indices), -(-self.draws // self._group_size))

    @property
    def paths(self) -> list[Path]:
        return self.screen.paths

    def no_rows(self) -> Rows:
        return Rows(np.empty((0, 3), np.int64), np.empty(0), np.empty((0, 0)))

    def batch_limits(self, workers: int) -> tuple[int, int]:
        return len(self.screen.indices), 1

    def memory(self) -> Need:
        return Need(
            0, CELL_BYTES * self._group_size * self.screen.design.traits.size + WORKING_BYTES
        )

    @property
    def _norm(self) -> float:
        return 2 if self.screen.ranks_by_test else self.screen.norm

    def _columns(self, design: Design) -> Floats:
        """A feature of length 1 has sums against these whose norm is its SIGNAL, or its R."""
        if self.screen.ranks_by_test:
            return design.trait_basis
        return np.asarray(design.traits_beside_covariates / np.sqrt(design.samples - 1))

    def _drawn_columns(self, numbers: Ints) -> Floats:
        """Draws x samples x columns."""
        tester, own = self.screen.tester, self._columns(self.screen.design)
        only_shuffles = tester.is_in_kernels and not tester.residuals.covariates.size
        drawn = np.zeros((len(numbers), *self.screen.design.traits.shape))
        for columns, number in zip(drawn, numbers.tolist(), strict=True):
            rng = self.random.stream("permutation", number)
            if only_shuffles:
                found = own.take(rng.permutation(len(own)), axis=0)
            else:
                found = self._columns(tester.null_draw(rng).residuals)
            columns[:, : found.shape[1]] = found
        return drawn

    def _lengths(self, indices: Ints, features: Features) -> Floats:
        """Of what the covariates leave of each feature; NaN for one that is dropped."""
        design, reader = self.screen.design, self.screen.reader
        squares = np.full(len(indices), design.samples - 1.0)
        if design.covariates.size:
            for rows in chunked(np.arange(len(indices)), reader.dense_step):
                squares[rows] -= row_squares(row_products(features.dense(rows), design.covariates))
        explained = squares <= tolerances.SPAN * design.samples
        status = self.screen.filter.status(indices, features.moments, design.samples, explained)
        return np.sqrt(np.where(status == USABLE, squares, np.nan))

    def _bounds(
        self, features: Features, lengths: Floats, columns: ManyColumns
    ) -> tuple[Floats, Floats]:
        """Features x draws: the least and the most that each score can be."""
        norms, errors = columns.norms(features, self._norm)
        scale = (1 / lengths[:, None]).astype(np.float32)
        slack = errors[:, None].astype(np.float32) + np.float32(ARITHMETIC) * norms
        lowest = (norms - slack) * scale
        lowest[np.isnan(lengths)] = -np.inf
        return lowest, (norms + slack) * scale

    def _exact(self, features: Features, rows: Ints, columns: Floats) -> Floats:
        parts = chunked(rows, self.screen.reader.dense_step)
        sums = np.vstack([row_products(features.dense(part), columns) for part in parts])
        return signal(sums, self._norm)

    def _best(self, indices: Ints, drawn: Floats, stop: bytearray) -> list[Floats]:
        """Each draw's best scores among these features, ascending."""
        reader = self.screen.reader
        columns = ManyColumns(drawn, reader.kernel)
        step = min(SUMS_AT_ONCE // drawn[:, 0].size, MOST_FEATURES_AT_ONCE, reader.totals_step)
        best = [np.empty(0)] * len(drawn)
        levels = np.full(len(drawn), -np.inf)
        for part in chunked(indices, step):
            if stop[0]:
                break
            features = reader.features(part)
            lengths = self._lengths(part, features)
            lowest, highest = self._bounds(features, lengths, columns)
            contenders = highest >= np.maximum(levels, _level(lowest, self.top))
            for draw in np.flatnonzero(contenders.any(axis=0)):
                rows = np.flatnonzero(contenders[:, draw])
                scores = self._exact(features, rows, drawn[draw]) / lengths[rows]
                best[draw] = np.sort(np.concatenate([best[draw], scores]))[-self.top :]
                if len(best[draw]) == self.top:
                    levels[draw] = best[draw][0]
        return best

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows:
        block, _ = span
        group, stretch = self.plan.parts_of(block)
        numbers = np.arange(self.draws)[group * self._group_size :][: self._group_size]
        best = self._best(self.screen.indices[stretch], self._drawn_columns(numbers), stop)
        scores = np.concatenate(best)
        if self.screen.ranks_by_test:
            scores = np.minimum(np.square(scores), 1)
        owners = np.repeat(numbers, list(map(len, best)))
        members = np.column_stack([owners, np.full_like(owners, block), np.arange(len(owners))])
        return Rows(members, scores, np.empty((len(scores), 0)))

    def best_of_each(self, rows: Rows) -> Iterator[Floats]:
        """From the rows of any blocks, each draw's best scores, descending."""
        rows = rows.in_input_order()
        starts = np.searchsorted(rows.members[:, 0], np.arange(1, self.draws))
        return (np.sort(scores)[::-1][: self.top] for scores in np.split(rows.score, starts))


QUARTILE = 0.6744897501960817  # of a standard normal


@dataclass(frozen=True)
class NoiseMatrix:
    """Standard normal features, each from a stream of its own."""

    random: RandomStreams
    samples: int

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        for row, index in zip(values, indices.tolist(), strict=True):
            self.random.stream("noise", index).standard_normal(out=row)
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        raise NotImplementedError("noise is never packed")


class NoiseGenotypes(NoiseMatrix):
    """The same cut at its quartiles, which gives an intercross's three genotypes."""

    def read_values(self, indices: Ints) -> Floats:
        return np.digitize(super().read_values(indices), [-QUARTILE, QUARTILE]).astype(np.float64)

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        return np.vstack([pack_copies(self.read_values(part)) for part in chunked(indices, 1)])


@dataclass(frozen=True)
class NullScans:
    """`name` is the real scan's, after which these are named in a work folder."""

    name: str
    job: ScanJob
    tester: Tester
    runtime: Runtime

    def _noise_job(self) -> ScanJob:
        samples = self.job.design.samples
        has_classes = self.tester.hypothesis.width > 1
        reader = FeatureReader(
            (NoiseGenotypes if has_classes else NoiseMatrix)(self.runtime.random, samples),
            Coding(packed=has_classes, genotypes=has_classes),
            samples,
            np.arange(samples),
            self.job.reader.kernel_name,
        )
        return self.job.with_residuals_of(self.tester).with_noise(reader)

    def of_noise(self) -> dict[str, Job]:
        return {f"{self.name}-noise": self._noise_job()}

    def _at_once(self, count: int, top: int) -> DrawsJob | None:
        """The job that scans many draws together, if it can."""
        job = self.job
        # A work folder that was begun with a scan for each draw goes on in that way.
        begun_singly = self.runtime.scanner.has_saved(f"{self.name}-permutation-1")
        if begun_singly or not count or not isinstance(job, VariantJob) or not _suits(job):
            return None
        return DrawsJob(job, self.runtime.random, count, top)

    def of_draws(self, count: int, top: int) -> dict[str, Job]:
        """The draws' scans by name, with jobs that divide into the same blocks."""
        if together := self._at_once(count, top):
            return {f"{self.name}-permutations": together}
        alike = self.job.with_residuals_of(self.tester)
        return {f"{self.name}-permutation-{number}": alike for number in range(1, count + 1)}

    def need_of_noise(self) -> Need:
        return self._noise_job().memory()

    def need_of_draws(self, count: int, top: int) -> Need | None:
        """None where each draw is scanned as the real traits are, and takes no more."""
        together = self._at_once(count, top)
        return together.memory() if together else None

    def _best(self, name: str, job: ScanJob, tester: Tester, top: int, advance: Advance) -> Floats:
        return Search(name, job, tester, self.runtime).first(Keep(top), advance).score

    def best_of_noise(self) -> float:
        (name,) = self.of_noise()
        job = self._noise_job()
        self.runtime.budget.reserve(job.memory(), mention("cutoff", "noise"))
        with self.runtime.scanner.progress("Noise", job) as advance:
            best = self._best(name, job, self.tester.reading(job.reader), 1, advance)
        return float(best.max(initial=-np.inf))

    def best_of_draws(self, count: int, top: int) -> Iterator[Floats]:
        """The `top` best scores under each of `count` draws from the null model."""
        if together := self._at_once(count, top):
            (name,) = self.of_draws(count, top)
            self.runtime.budget.reserve(together.memory(), "The permutations")
            rows = self.runtime.scanner.scan(name, "Permutations", together, Keep())
            yield from together.best_of_each(rows)
            return
        with self.runtime.scanner.progress("Permutations", self.job, count) as advance:
            for number, name in enumerate(self.of_draws(count, top)):
                drawn = self.tester.null_draw(self.runtime.random.stream("permutation", number))
                yield self._best(name, self.job.with_residuals_of(drawn), drawn, top, advance)
