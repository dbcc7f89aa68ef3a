"""The memory cap, and what each step may take of it."""

from collections.abc import Callable
from dataclasses import dataclass

from gencorr_cli.errors import InputError
from gencorr_cli.execution import resources
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import MEGABYTE, megabytes, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.parsing import parse_memory

# Libraries loaded later, the table being written, and what the allocator keeps.
RESERVE = 70 * MEGABYTE
# What a fit or a scan leaves in memory for the steps after it: SciPy, and its buffers.
LEFT_BEHIND = 60 * MEGABYTE
# What the process held at the start counts up to this much; the rest is a caller's own data.
OWN_START = 100 * MEGABYTE
# The cap that a refusal names is this much above the need, which varies a little between runs.
HEADROOM = 1.06


@dataclass(frozen=True)
class Need:
    """Bytes that a step takes, beyond what the process already holds."""

    fixed: float
    per_thread: float = 0

    def plus(self, fixed: float) -> "Need":
        return Need(self.fixed + fixed, self.per_thread)


class MemoryBudget:
    def __init__(self, asked: str | None, threads: Threads, notify: Notify) -> None:
        """`asked` is the text of --memory. The budget decides how many of `threads` run."""
        default = min(resources.DEFAULT_MEMORY, resources.allotted_memory())
        self.cap = parse_memory(asked) if asked else default
        self._limit = resources.space_limit()
        if self._limit:
            self.cap = min(self.cap, self._limit.resident(threads.allowed))
        # What the run's largest step will take beyond what is held now. Only a refusal asks.
        self.forecast: Callable[[], float] = lambda: 0
        self.planned = 0  # the most that any step so far was expected to reach
        self.presumed = 0  # what the steps that a dry run leaves out would now be holding
        self._threads = threads
        self._notify = notify
        self._callers_memory = max(0, resources.resident_memory() - OWN_START)
        self._peak_at_start = resources.peak_memory()

    def spare(self) -> int:
        held = resources.resident_memory() - self._callers_memory + self.presumed
        return self.cap - RESERVE - held

    def spare_beside(self, need: Need) -> float:
        return self.spare() - need.fixed - need.per_thread * self._threads.count

    def _own_peak(self) -> int:
        """0 while the process's peak is still one from before this run."""
        peak = resources.peak_memory()
        return peak - self._callers_memory if peak > self._peak_at_start else 0

    def _threads_that_fit(self, need: Need) -> int:
        fitting = (self.spare() - need.fixed) // max(need.per_thread, 1)
        return int(min(self._threads.allowed, fitting))

    def _refusal(self, need: Need, what: str, alternative: str) -> InputError:
        held = self.cap - self.spare()
        step = HEADROOM * max(held + need.fixed + need.per_thread, self._own_peak())
        whole = max(step, HEADROOM * (held + self.forecast()))
        remedy = f"Give at least {mention('memory', megabytes(whole))}"
        if self._limit and whole > self._limit.resident(self._threads.allowed):
            remedy = f"{self._limit.remedy(whole)}, with {mention('memory', megabytes(whole))}"
        if whole > step:
            remedy += ", which is enough for the later steps too"
        otherwise = f", or {alternative}" if alternative else ""
        return InputError(
            f"{what} needs {megabytes(step)} of memory, and the cap is {megabytes(self.cap)}.",
            f"{remedy}{otherwise}.",
        )

    def reserve(self, need: Need, what: str, alternative: str = "") -> None:
        """Run as many threads as fit, or refuse if one does not.

        `alternative` is a way to need less, which the refusal offers beside a higher cap.
        """
        allowed = self._threads.allowed
        if self._threads_that_fit(need) < allowed:
            resources.return_freed_memory()
        fitting, peak = self._threads_that_fit(need), self._own_peak()
        if fitting < 1 or peak > self.cap:
            raise self._refusal(need, what, alternative)
        self._threads.resize(fitting)
        if fitting < allowed:
            self._notify(
                Code.FEWER_THREADS,
                f"Only {fitting} of {allowed} threads fit in {mention('memory')}.",
            )
        taken = self.cap - self.spare() + need.fixed
        self.planned = int(max(self.planned, taken + fitting * need.per_thread, peak))
