"""Everything that goes to standard error: notices, progress and the closing summary."""

import os
import sys
from contextlib import AbstractContextManager, suppress

from gencorr_cli.cli.progress import Bar, LogLines, Steps
from gencorr_cli.errors import printable
from gencorr_cli.observer import Advance, Observer


def say(line: str) -> None:
    # A log on a full disk, or a reader that has left, must not end the run.
    with suppress(OSError):
        sys.stderr.write(printable(line) + "\n")
        sys.stderr.flush()


class Console(Observer):
    owns_process = True

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.command_line = ["gencorr", *sys.argv[1:]]
        is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._steps = Steps(Bar() if is_terminal else LogLines(say))

    def notice(self, message: str) -> None:
        # Even when quiet: a notice can be the only sign that a file was not read as meant.
        say(f"warning: {message}")

    def alert(self, message: str) -> None:
        self.notice(message)

    def tell(self, lines: list[str]) -> None:
        if not self.quiet:
            for line in lines:
                say(line)

    def waited(self, seconds: float) -> None:
        self._steps.waited(seconds)

    def progress(self, title: str, total: int) -> AbstractContextManager[Advance]:
        return super().progress(title, total) if self.quiet else self._steps.progress(title, total)
