"""The connection to a Dask scheduler, with errors that say what to do."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gencorr_cli.errors import GenCorrError, InputError, import_extra
from gencorr_cli.execution.log import RunLog
from gencorr_cli.phrases import duration

REMEDY = "Check that `dask scheduler` is running there, and that Dask's TLS settings match it."
# A scheduler file is awaited for so many of Dask's own connection timeouts.
TIMEOUTS_FOR_A_FILE = 2
POLL_SECONDS = 0.1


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
                f"--scheduler {path} is neither an address nor a file, and no such file came "
                f"within {duration(seconds)}.",
                "Give tcp://HOST:PORT, tls://HOST:PORT or the scheduler's file.",
            )
        time.sleep(POLL_SECONDS)


class DaskClient:
    def __init__(self, scheduler: str, log: RunLog) -> None:
        self._distributed = import_extra("distributed", "dask", "--scheduler")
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
                f"The Dask scheduler at {scheduler} does not answer: {reason}", REMEDY
            ) from error

    def _ask(self, question: Callable[[], Any]) -> Any:
        try:
            if self._client.status == "running":
                return question()
        except OSError:
            pass
        raise GenCorrError(
            f"The Dask scheduler at {self.scheduler} stopped answering.",
            "Restart it and run again; with --work-dir, finished blocks are kept.",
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
