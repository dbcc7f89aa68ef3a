"""Runs a job's blocks on a set of workers, saving finished ones as it goes."""

import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any, Protocol

from gencorr_cli.execution.blocks import Plan, Span, block_at, subtract, work_in
from gencorr_cli.execution.rows import Best, Keep, Rows
from gencorr_cli.execution.saved_work import Parts, save_seconds
from gencorr_cli.execution.threads import Threads

WAIT_SECONDS = 0.5


class Job(Protocol):
    """It pickles, holding paths rather than genotypes."""

    @property
    def plan(self) -> Plan: ...

    @property
    def paths(self) -> list[Path]: ...

    def no_rows(self) -> Rows: ...

    def batch_limits(self, workers: int) -> tuple[int, int]:
        """The most work, and the most blocks, for one call of `run`."""

    def run(self, span: Span, keep: Keep, stop: bytearray) -> Rows: ...


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def submit(self, job: Job, span: Span, best: Best) -> Any:
        """Returns a future of the span's rows."""

    def wait(self, pending: Collection[Any]) -> Collection[Any]:
        """The futures that are done, after a short wait."""


class LocalWorkers:
    """Runs blocks on this process's threads."""

    def __init__(self, threads: Threads) -> None:
        self._threads = threads

    @property
    def count(self) -> int:
        return self._threads.count

    def submit(self, job: Job, span: Span, best: Best) -> Any:
        # The floor is read when the batch starts, by when it may have risen.
        return self._threads.submit(lambda: job.run(span, best.keep, self._threads.stop))

    def wait(self, pending: Collection[Any]) -> Collection[Any]:
        return futures.wait(pending, WAIT_SECONDS, futures.FIRST_COMPLETED).done


def batches(job: Job, spans: list[Span], workers: int) -> Iterator[Span]:
    plan = job.plan
    most_work, most_blocks = job.batch_limits(workers)
    for start, stop in spans:
        while start < stop:
            end = block_at(plan, plan.work_before(start) + most_work)
            end = max(start + 1, min(end, stop, start + most_blocks, plan.stretch_end(start)))
            yield start, end
            start = end


class _Saver:
    """Saves what has finished since the last part, every so often."""

    def __init__(self, parts: Parts, best: Best, empty: Rows) -> None:
        self._parts, self._best, self._empty = parts, best, empty
        self._interval = save_seconds()
        self._finished: list[tuple[Span, Rows]] = []
        self._since = time.monotonic()

    def add(self, span: Span, rows: Rows) -> None:
        self._finished.append((span, rows))
        if time.monotonic() - self._since >= self._interval:
            self.save()

    def save(self) -> None:
        finished = self._finished
        self._finished = []
        self._since = time.monotonic()
        if finished:
            worth_keeping = Best(self._best.keep, self._empty)
            for _, rows in finished:
                worth_keeping.add(rows)
            self._parts.save([span for span, _ in finished], worth_keeping.rows())


def run_blocks(
    job: Job,
    span: Span,
    keep: Keep,
    workers: Workers,
    parts: Parts | None,
    advance: Callable[[int, bool, int], None],
) -> Rows:
    """`advance` gets work finished, whether it was found saved, and the rows now held."""
    best = Best(keep, job.no_rows())
    todo = [span]
    saver = None
    if parts:
        # Other shards' rows only help when they can raise the floor.
        done, saved = parts.load(job.no_rows(), None if keep.top else span)
        best.add(saved)
        todo = subtract(span, done)
        saver = _Saver(parts, best, job.no_rows())
        work_left = sum(work_in(job.plan, stretch) for stretch in todo)
        advance(work_in(job.plan, span) - work_left, True, best.count)
    waiting = batches(job, todo, workers.count)
    pending: dict[Any, Span] = {}
    try:
        while True:
            while len(pending) < 2 * workers.count and (batch := next(waiting, None)):
                pending[workers.submit(job, batch, best)] = batch
            if not pending:
                return best.rows()
            for future in workers.wait(pending):
                batch = pending.pop(future)
                rows = future.result()
                best.add(rows)
                if saver:
                    saver.add(batch, rows)
                advance(work_in(job.plan, batch), False, best.count)
    finally:
        for future in pending:
            future.cancel()
        if saver:
            saver.save()
