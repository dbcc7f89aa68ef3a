"""Runs blocks on a dask.distributed cluster, whose workers may come and go."""

import pickle
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from gencorr_cli.errors import GenCorrError, counted
from gencorr_cli.execution import worker_tasks
from gencorr_cli.execution.dask_client import DaskClient
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.plan import Span
from gencorr_cli.execution.rows import Best, Rows
from gencorr_cli.execution.runner import WAIT_SECONDS, Job
from gencorr_cli.version import VERSION

# How often a batch may lose its workers while it is on trial, before the scan gives up.
MOST_FAILED_TRIALS = 3
COUNT_SECONDS, POLL_SECONDS, FIRST_FETCH_SECONDS = 1.0, 0.002, 2.0
SEE_LOGS = "See the workers' logs."


@dataclass(eq=False)
class _Batch:
    """Outlives the Dask tasks that try to run it."""

    job: Job
    span: Span
    best: Best
    task: Any = None  # None while it waits for its trial
    rows: Rows | None = None
    failed_trials: int = 0
    fetch_seconds: float = FIRST_FETCH_SECONDS

    def result(self) -> Rows:
        assert self.rows is not None
        return self.rows

    def cancel(self) -> None:
        self.task = None  # Dask drops a task that nobody holds


class Cluster:
    """Dask gives a task up once several workers have died holding it, as they do at a time limit.

    Such a batch is only a suspect. Suspects are tried again one at a time, each after some other
    task has shown that the workers can finish their work.
    """

    def __init__(self, scheduler: str, log: RunLog) -> None:
        self._dask = DaskClient(scheduler, log)
        self._log = log
        self._job: Job | None = None
        self._loaded_job: Any = None
        self._threads: int | None = None
        self._counted_at = 0.0
        self._on_trial: _Batch | None = None
        self._witness: Any = None  # the task that shows the workers to be alive

    @property
    def count(self) -> int:
        if self._threads is None or time.monotonic() - self._counted_at > COUNT_SECONDS:
            self._note_threads(self._dask.threads())
        return self._threads or 1

    def _note_threads(self, now: int) -> None:
        before = self._threads
        if before == 0:
            self._log.waited(time.monotonic() - self._counted_at)
        self._threads, self._counted_at = now, time.monotonic()
        if now == 0 and before != 0:
            left = "No Dask worker is left. " if before else ""
            self._log.alert(f"{left}Waiting for a worker to join {self._dask.scheduler}.")
        elif now and before == 0:
            self._log.tell("A Dask worker has joined, and the scan goes on.")

    def _send(self, job: Job) -> None:
        files = worker_tasks.describe(job.paths)
        for address, found in self._dask.on_every_worker(worker_tasks.inspect, files).items():
            worker_tasks.require_ready(f"the worker at {address}", found, VERSION)
        # A task rather than scattered data, so that it outlives any one worker.
        payload = pickle.dumps(job)
        self._loaded_job = self._dask.submit(worker_tasks.load_job, payload, VERSION, files)
        self._job = job

    def _start(self, batch: _Batch) -> None:
        if self._job is not batch.job or self._dask.has_lost_its_workers(self._loaded_job):
            self._send(batch.job)
        arguments = self._loaded_job, batch.span, batch.best.keep, VERSION
        batch.task = self._dask.submit(worker_tasks.run_span, *arguments)

    def submit(self, job: Job, span: Span, best: Best) -> Any:
        batch = _Batch(job, span, best)
        self._start(batch)
        return batch

    def _suspect(self, batch: _Batch) -> None:
        batch.task = None
        if batch is not self._on_trial:
            return
        self._on_trial = None
        batch.failed_trials += 1
        if batch.failed_trials == MOST_FAILED_TRIALS:
            start, stop = batch.span
            raise GenCorrError(
                f"Dask: blocks {start + 1:,} to {stop:,} of {batch.job.plan.blocks:,} killed their "
                f"workers in {counted(MOST_FAILED_TRIALS + 1, 'attempt')}, while other tasks "
                "finished.",
                f"{SEE_LOGS} If they ran out of memory, give them more, or fewer threads.",
            )

    def _collect(self, batch: _Batch) -> None:
        try:
            batch.rows = batch.task.result(timeout=batch.fetch_seconds)
        except TimeoutError:  # its worker died with the rows, or the network is slow
            batch.fetch_seconds *= 2
        except GenCorrError:
            raise
        except Exception as error:
            self._dask.require_running()
            if not self._dask.has_lost_its_workers(batch.task):
                raise GenCorrError(f"Dask could not run a block: {error!r}", SEE_LOGS) from error
            self._suspect(batch)
        if batch is self._on_trial and batch.rows is not None:
            self._on_trial = None

    def _try_a_suspect(self, pending: Collection[_Batch]) -> None:
        suspects = [batch for batch in pending if batch.task is None]
        if self._on_trial or not suspects:
            return
        if self._witness is None or self._dask.has_lost_its_workers(self._witness):
            self._witness = self._dask.submit(time.time)
        elif self._witness.done():
            self._witness = None
            self._on_trial = min(suspects, key=lambda batch: batch.failed_trials)
            self._start(self._on_trial)

    def wait(self, pending: Collection[Any]) -> Collection[Any]:
        deadline = time.monotonic() + WAIT_SECONDS
        while True:
            for batch in pending:
                if batch.task is not None and batch.task.done():
                    self._collect(batch)
            self._try_a_suspect(pending)
            done = [batch for batch in pending if batch.rows is not None]
            if (
                done and not self._threads
            ):  # a worker has come, and may be gone before it is counted
                self._note_threads(1)
            if done or time.monotonic() > deadline:
                self._dask.require_running()
                return done
            time.sleep(POLL_SECONDS)

    def close(self) -> None:
        self._dask.close()
