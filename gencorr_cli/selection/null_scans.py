"""Scans in which no feature has an effect, from which the cutoffs learn what chance gives."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.rows import Keep
from gencorr_cli.execution.runner import Job
from gencorr_cli.inputs.source import Coding
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.observer import Advance
from gencorr_cli.scans.draws_job import DrawsJob, suits
from gencorr_cli.scans.variant_job import VariantJob
from gencorr_cli.selection.search import ScanJob, Search, Searcher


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


@dataclass(frozen=True)
class NullScans:
    """`name` is the real scan's, after which these are named in a work folder."""

    name: str
    job: ScanJob
    model: NullModel
    searcher: Searcher
    random: RandomStreams

    def _noise_job(self) -> ScanJob:
        samples = self.job.design.samples
        reader = FeatureReader(
            NoiseMatrix(self.random, samples),
            Coding(packed=False, genotypes=False),
            samples,
            np.arange(samples),
            self.job.reader.kernel_name,
        )
        return self.job.with_model(self.model).with_noise(reader)

    def of_noise(self) -> dict[str, Job]:
        return {f"{self.name}-noise": self._noise_job()}

    def _at_once(self, count: int, top: int) -> DrawsJob | None:
        """The job that scans many draws together, if it can."""
        job = self.job
        # A work folder that was begun with a scan for each draw goes on in that way.
        begun_singly = self.searcher.scanner.has_saved(f"{self.name}-permutation-1")
        if begun_singly or not count or not isinstance(job, VariantJob) or not suits(job):
            return None
        return DrawsJob(job, self.random, count, top)

    def of_draws(self, count: int, top: int) -> dict[str, Job]:
        """The draws' scans by name, with jobs that divide into the same blocks."""
        if together := self._at_once(count, top):
            return {f"{self.name}-permutations": together}
        alike = self.job.with_model(self.model)
        return {f"{self.name}-permutation-{number}": alike for number in range(1, count + 1)}

    def _best(
        self, name: str, job: ScanJob, model: NullModel, top: int, advance: Advance
    ) -> Floats:
        return Search(name, job, model, self.searcher).first(Keep(top), advance).score

    def best_of_noise(self) -> float:
        (name,) = self.of_noise()
        job = self._noise_job()
        self.searcher.budget.reserve(job.memory(), "--cutoff noise")
        with self.searcher.scanner.progress("Noise", job) as advance:
            return float(self._best(name, job, self.model, 1, advance).max(initial=-np.inf))

    def best_of_draws(self, count: int, top: int) -> Iterator[Floats]:
        """The `top` best scores under each of `count` draws from the null model."""
        if together := self._at_once(count, top):
            (name,) = self.of_draws(count, top)
            self.searcher.budget.reserve(together.memory(), "The permutations")
            rows = self.searcher.scanner.scan(name, "Permutations", together, Keep())
            yield from together.best_of_each(rows)
            return
        with self.searcher.scanner.progress("Permutations", self.job, count) as advance:
            for number, name in enumerate(self.of_draws(count, top)):
                drawn = self.model.null_draw(self.random.stream("permutation", number))
                yield self._best(name, self.job.with_model(drawn), drawn, top, advance)
