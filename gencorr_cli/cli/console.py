"""Everything that goes to standard error: notices, the closing account, and progress.

Progress is a bar in a terminal, and lines in a log.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol

from gencorr_cli.messages import duration, in_flags, printable
from gencorr_cli.notices import Code
from gencorr_cli.observer import Advance, Observer

TICK_SECONDS, BAR_AFTER_SECONDS = 0.2, 0.4
FIRST_LINE_SECONDS, SHORTEST_GAP_SECONDS, LONGEST_GAP_SECONDS = 10.0, 20, 600


class Meter:
    """Work done and time left. Neither saved work nor waiting counts towards the pace."""

    def __init__(self, title: str, total: int) -> None:
        self.title = title
        self.total = total
        self.done = 0
        self._found = 0
        self._idle_seconds = 0.0
        self._started = self._last_news = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    def add(self, work: int, found: bool) -> None:
        now = time.monotonic()
        if found and work:
            self._found += work
            self._idle_seconds += now - self._last_news
        self.done += work
        self._last_news = now

    def waited(self, seconds: float) -> None:
        self._idle_seconds += seconds

    def __str__(self) -> str:
        if not self.total:
            count = f"{self.done:,} done, " if self.done else ""
            return f"{count}{duration(self.elapsed)} so far"
        text = f"{min(self.done / self.total, 1):.0%}"
        if self._found < self.done <= self.total:
            pace = max(self.elapsed - self._idle_seconds, 0) / (self.done - self._found)
            text += f", {duration(pace * (self.total - self.done))} left"
        return text


class Display(Protocol):
    def show(self, outermost: Meter, innermost: Meter) -> None:
        """Called several times a second, while a step is under way."""

    def finish(self, outermost: Meter) -> None: ...


class LogLines:
    """A line after ten seconds, then at gaps that grow to ten minutes."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._last_line: float | None = None

    def _is_due(self, elapsed: float) -> bool:
        if self._last_line is None:
            return elapsed >= FIRST_LINE_SECONDS
        gap = min(max(self._last_line / 2, SHORTEST_GAP_SECONDS), LONGEST_GAP_SECONDS)
        return elapsed >= self._last_line + gap

    def show(self, outermost: Meter, innermost: Meter) -> None:
        if self._is_due(outermost.elapsed):
            self._last_line = outermost.elapsed
            self._say(f"{innermost.title}: {innermost}")

    def finish(self, outermost: Meter) -> None:
        if self._last_line is not None:
            self._say(f"{outermost.title}: ended after {duration(outermost.elapsed)}")
        self._last_line = None


class Bar:
    def __init__(self) -> None:
        self._live: Any = None

    def show(self, outermost: Meter, innermost: Meter) -> None:
        if outermost.elapsed < BAR_AFTER_SECONDS:
            return
        from rich import console, live, progress_bar, table, text

        row = table.Table.grid(padding=(0, 1))
        bar = progress_bar.ProgressBar(innermost.total or None, innermost.done, width=40)
        row.add_row(text.Text(printable(innermost.title)), bar, text.Text(str(innermost)))
        if self._live is None:
            terminal = console.Console(stderr=True)
            self._live = live.Live(
                console=terminal, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(row, refresh=True)

    def finish(self, outermost: Meter) -> None:
        if self._live:
            self._live.stop()
        self._live = None


class Steps:
    """The steps under way, one within another. A thread shows them, however busy they are."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._meters: list[Meter] = []
        self._lock = threading.RLock()
        self._is_ticking = False

    def _tick(self) -> None:
        while True:
            time.sleep(TICK_SECONDS)
            with self._lock:
                if not self._meters:
                    self._is_ticking = False
                    return
                self._display.show(self._meters[0], self._meters[-1])

    def waited(self, seconds: float) -> None:
        for meter in self._meters:
            meter.waited(seconds)

    def _begin(self, meter: Meter) -> None:
        with self._lock:
            self._meters.append(meter)
            if not self._is_ticking:
                with suppress(RuntimeError):  # no thread to spare, so no progress to show
                    threading.Thread(target=self._tick, daemon=True).start()
                    self._is_ticking = True

    def _end(self, meter: Meter) -> None:
        with self._lock:
            if meter not in self._meters:
                return
            # A reader that was left halfway may still have a step of its own within this one.
            del self._meters[self._meters.index(meter) :]
            if not self._meters:
                self._display.finish(meter)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Advance]:
        meter = Meter(title, total)
        try:
            self._begin(meter)
            yield meter.add
        finally:
            self._end(meter)


def say(line: str) -> None:
    # A log on a full disk, or a reader that has left, must not end the run.
    with suppress(OSError):
        sys.stderr.write(printable(in_flags(line)) + "\n")
        sys.stderr.flush()


class Console(Observer):
    owns_process = True

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.command_line = ["gencorr", *sys.argv[1:]]
        is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._steps = Steps(Bar() if is_terminal else LogLines(say))

    def notice(self, code: Code, message: str) -> None:
        # Even when quiet: a notice can be the only sign that a file was not read as meant.
        say(f"warning: {message}")

    def alert(self, code: Code, message: str) -> None:
        self.notice(code, message)

    def tell(self, lines: list[str]) -> None:
        if not self.quiet:
            for line in lines:
                say(line)

    def waited(self, seconds: float) -> None:
        self._steps.waited(seconds)

    def progress(self, title: str, total: int) -> AbstractContextManager[Advance]:
        return super().progress(title, total) if self.quiet else self._steps.progress(title, total)
