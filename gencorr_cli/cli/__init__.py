"""The command line: the only place with typer and rich. It imports numeric libraries late."""

import gc
import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import NoReturn

from gencorr_cli.cli.console import say
from gencorr_cli.errors import GenCorrError, InputError
from gencorr_cli.files import NO_ROOM_TO_WRITE

STOP_SIGNALS = (
    signal.SIGINT,
    signal.SIGTERM,
    signal.SIGHUP,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGXCPU,
)
# How Python and polars say that the system refused a thread.
NO_THREAD = ("can't start new thread", "could not spawn threads", "failed to spawn thread")


class Stopped(BaseException):
    """A signal arrived. Raised in the main thread, so that everything is tidied on the way out."""


def _stop(number: int, frame: FrameType | None) -> None:
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise Stopped(number)


def _explain(error: BaseException) -> tuple[list[str], int] | None:
    """The lines to print and the exit code; None for an error that nobody foresaw."""
    if isinstance(error, Stopped):
        return [f"Stopped by {signal.Signals(error.args[0]).name}."], 128 + error.args[0]
    if isinstance(error, GenCorrError):
        return [f"error: {error.problem}", error.remedy], 2 if isinstance(error, InputError) else 1
    if isinstance(error, MemoryError):
        return ["error: Out of memory.", "Ask the system for more, or lower --memory."], 1
    if any(words in str(error).lower() for words in NO_THREAD):
        return ["error: No more threads could be started: raise ulimit -u, or lower --threads."], 1
    if not isinstance(error, OSError):
        return None
    place, reason = error.filename or "A file", error.strerror or error
    lines = [f"error: {place} could not be written or read: {reason}."]
    if error.errno in NO_ROOM_TO_WRITE:
        lines.append("Free some space there, or set TMPDIR, --work-dir or the output elsewhere.")
    return lines, 1


def _run() -> int:
    try:
        from gencorr_cli.cli.app import run_command

        run_command(sys.argv[1:])
        sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except BaseException as error:
        explained = _explain(error)
        if explained is None:
            raise
        lines, code = explained
        for line in filter(None, [*lines, *getattr(error, "__notes__", ())]):
            say(line)
        return code
    return 0


def main() -> NoReturn:
    gc.set_threshold(300_000)  # collecting while the libraries load frees nothing
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
            signal.signal(number, _stop)
    code = _run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # Every file is closed by now. Python's own exit would wait for threads and free large tables.
    os._exit(code)
