"""What a run has to tell: its warnings, how it read each file, its progress and its timings."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from gencorr_cli.messages import in_flags
from gencorr_cli.notices import Code, Notice
from gencorr_cli.observer import Advance, Observer

# What the progress calls each timed stage that has no count of its own to show.
STAGE_TITLES = {
    "read": "Reading",
    "kinship": "Fitting the mixed model",
    "condition": "Choosing the variants to condition on",
    "iterate": "Iterating",
    "solve": "Solving the leading rows",
    "describe": "Describing the rows",
    "ssf": "Writing GWAS-SSF",
}


class RunLog:
    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._started = time.perf_counter()
        self.notices: list[Notice] = []
        self.timings: dict[str, float] = {}
        self.decisions: dict[str, list[str]] = {}

    def notify(self, code: Code, message: str) -> None:
        """Warn the user, once for each message."""
        if Notice(code, message) not in self.notices:
            self.notices.append(Notice(code, message))
            self._observer.notice(code, message)

    def alert(self, code: Code, message: str) -> None:
        """Warn the user at once, and each time."""
        if Notice(code, message) not in self.notices:
            self.notices.append(Notice(code, message))
        self._observer.alert(code, message)

    def tell(self, line: str) -> None:
        self._observer.tell([line])

    def waited(self, seconds: float) -> None:
        self._observer.waited(seconds)

    def decided(self, label: str, decision: str) -> None:
        """Put on record one thing that was decided about the file of this label."""
        earlier = self.decisions.setdefault(label, [])
        if in_flags(decision) not in earlier:
            earlier.append(in_flags(decision))

    def progress(self, title: str, total: int) -> AbstractContextManager[Advance]:
        return self._observer.progress(title, total)

    def step(self, title: str) -> AbstractContextManager[Advance]:
        """As `progress`, for a step whose size is not known."""
        return self.progress(title, 0)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        with self.step(STAGE_TITLES[stage]) if stage in STAGE_TITLES else nullcontext():
            yield
        self.timings[stage] = self.timings.get(stage, 0) + time.perf_counter() - start

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started
