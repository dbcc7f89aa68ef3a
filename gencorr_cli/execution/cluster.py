"""Runs blocks on a dask.distributed cluster, whose workers may come and go."""

import logging
import os
import pickle
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from gencorr_cli.errors import GenCorrError, InputError, import_extra
from gencorr_cli.execution.blocks import Span
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Best, Keep, Rows
from gencorr_cli.execution.runner import WAIT_SECONDS, Job
from gencorr_cli.files import fingerprint
from gencorr_cli.messages import counted, duration, listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.version import VERSION

CHECK_SCHEDULER = (
    "Check that `dask scheduler` is running there, and that Dask's TLS settings match it."
)
# A scheduler file is awaited for so many of Dask's own connection timeouts.
TIMEOUTS_FOR_A_FILE = 2
CONNECT_POLL_SECONDS = 0.1


# How often a batch may lose its workers while it is on trial, before the scan gives up.
MOST_FAILED_TRIALS = 3
COUNT_SECONDS, POLL_SECONDS, FIRST_FETCH_SECONDS = 1.0, 0.002, 2.0
WATCHED_JOBS = 16  # that one worker may be serving at once
SEE_LOGS = "See the workers' logs."

Files = dict[str, str]  # each path's fingerprint
# A worker's version of gencorr, and the files that it does not see as the client does.
Found = tuple[str | None, list[str]]


def _wait_for_file(path: Path, log: RunLog) -> None:
    """A scheduler that was started with the job takes a moment to write it."""
    from dask.config import get
    from dask.utils import parse_timedelta

    def is_written() -> bool:
        return path.is_file() and path.stat().st_size > 0

    seconds = TIMEOUTS_FOR_A_FILE * parse_timedelta(get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + seconds
    if not is_written():
        log.tell(f"Waiting up to {duration(seconds)} for the scheduler file {path}.")
    while not is_written():
        if time.monotonic() > deadline:
            raise InputError(
                f"{mention('scheduler', path)} is neither an address nor a file, and no such file "
                f"came within {duration(seconds)}.",
                "Give tcp://HOST:PORT, tls://HOST:PORT or the scheduler's file.",
            )
        time.sleep(CONNECT_POLL_SECONDS)


class _DaskClient:
    """The connection to a scheduler, whose failures become gencorr's own errors."""

    def __init__(self, scheduler: str, log: RunLog) -> None:
        self._distributed = import_extra("distributed", "dask", mention("scheduler"))
        self.scheduler = scheduler
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        is_file = ":" not in scheduler or Path(scheduler).is_file()
        if is_file:
            _wait_for_file(Path(scheduler), log)
        try:
            self._client = self._distributed.Client(
                **{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False
            )
        except Exception as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0]
            raise InputError(
                f"The Dask scheduler at {scheduler} does not answer: {reason}", CHECK_SCHEDULER
            ) from error

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            if self._client.status == "running":
                return question()
        except OSError:
            pass
        raise GenCorrError(
            f"The Dask scheduler at {self.scheduler} stopped answering.",
            f"Restart it and run again; with {mention('work_dir')}, finished blocks are kept.",
        )

    def require_running(self) -> None:
        self._ask(lambda: None)

    def threads(self) -> int:
        """Of all workers together."""
        return int(sum(self._ask(self._client.nthreads).values()))

    def on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answers by address, of the workers that gave one."""
        return dict(self._ask(lambda: self._client.run(function, *arguments, on_error="ignore")))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._ask(lambda: self._client.submit(function, *arguments, pure=False))

    def has_lost_its_workers(self, task: Any) -> bool:
        """Whether Dask has given the task up, because the workers that held it died."""
        if task.status != "error":
            return False
        return isinstance(task.exception(), self._distributed.KilledWorker)

    def close(self) -> None:
        self._client.close(timeout=1)


def _fingerprints(paths: Sequence[Path]) -> Files:
    return {str(path.absolute()): fingerprint(path) for path in paths}


def _inspector() -> Callable[[Files], Found]:
    """A local function is sent as code, so it also runs where gencorr is not installed."""

    def inspect(files: Files) -> Found:
        import os
        from pathlib import Path

        try:
            from gencorr_cli import version
            from gencorr_cli.files import fingerprint
        except ImportError:
            return None, []
        readable = {path for path in files if os.access(path, os.R_OK)}
        unseen = [x for x in files if x not in readable or fingerprint(Path(x)) != files[x]]
        return version.VERSION, unseen

    return inspect


inspect = _inspector()


def _require_ready(worker: str, found: Found, version: str) -> None:
    theirs, unseen = found
    if theirs != version:
        raise InputError(
            f"Dask: {worker} has {f'gencorr {theirs}' if theirs else 'no gencorr'}, "
            f"and this is version {version}.",
            "Install the same version for every worker.",
        )
    if unseen:
        raise InputError(
            f"Dask: {worker} cannot see {listed(unseen)}, or sees another file there.",
            "Keep the inputs on a shared file system. For formats other than .bed, and for "
            f"{mention('kinship')}, also give a shared {mention('work_dir')}, which holds what is "
            "prepared from them.",
        )


def load_job(payload: bytes, version: str, files: Files) -> Job:
    """Also checks a worker that joins late."""
    _require_ready("a worker", inspect(files), version)
    job: Job = pickle.loads(payload)
    return job


@cache
def _use_one_blas_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1, "blas")


@dataclass(frozen=True)
class _Sent:
    """What a worker must find, for as long as it works on one job."""

    token: str  # tells the job from an earlier one on the same files
    version: str
    files: tuple[tuple[str, str], ...]


@lru_cache(maxsize=WATCHED_JOBS)
def _watch_for(sent: _Sent) -> InputWatch:
    """A worker may have copies of its own at the same paths, which the client cannot watch."""
    watch = InputWatch()
    for path, _ in sent.files:
        if os.access(path, os.R_OK):
            watch.add(Path(path))
    _require_ready("a worker", inspect(dict(sent.files)), sent.version)
    return watch


def run_span(job: Job, span: Span, keep: Keep, sent: _Sent) -> Rows:
    _use_one_blas_thread()
    with _watch_for(sent).guarding():
        return job.run(span, keep, bytearray(1))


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
        self._dask = _DaskClient(scheduler, log)
        self._log = log
        self._job: Job | None = None
        self._loaded_job: Any = None
        self._sent: _Sent | None = None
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
            self._log.alert(
                Code.NO_WORKERS, f"{left}Waiting for a worker to join {self._dask.scheduler}."
            )
        elif now and before == 0:
            self._log.tell("A Dask worker has joined, and the scan goes on.")

    def _send(self, job: Job) -> None:
        files = _fingerprints(job.paths)
        for address, found in self._dask.on_every_worker(inspect, files).items():
            _require_ready(f"the worker at {address}", found, VERSION)
        # A task rather than scattered data, so that it outlives any one worker.
        payload = pickle.dumps(job)
        self._loaded_job = self._dask.submit(load_job, payload, VERSION, files)
        self._sent = _Sent(secrets.token_hex(8), VERSION, tuple(files.items()))
        self._job = job

    def _start(self, batch: _Batch) -> None:
        if self._job is not batch.job or self._dask.has_lost_its_workers(self._loaded_job):
            self._send(batch.job)
        arguments = self._loaded_job, batch.span, batch.best.keep, self._sent
        batch.task = self._dask.submit(run_span, *arguments)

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
            if done and not self._threads:
                # A worker has come, and may be gone before it is counted.
                self._note_threads(1)
            if done or time.monotonic() > deadline:
                self._dask.require_running()
                return done
            time.sleep(POLL_SECONDS)

    def close(self) -> None:
        self._dask.close()
