"""How an analysis tells its caller what is going on. This one says next to nothing."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from gencorr_cli.messages import in_flags
from gencorr_cli.notices import Code

# Called with work finished, and whether it was found already done.
Advance = Callable[[int, bool], None]
# Takes a title, and the total of the work.
Progress = Callable[[str, int], AbstractContextManager[Advance]]


def ignore_progress(work: int, found: bool) -> None:
    pass


class Observer:
    command_line: list[str] | None = None
    owns_process = False

    def notice(self, code: Code, message: str) -> None:
        pass

    def alert(self, code: Code, message: str) -> None:
        """A notice that cannot wait for the end of the run."""
        import logging

        logging.getLogger("gencorr").warning(in_flags(message))

    def tell(self, lines: list[str]) -> None:
        pass

    def waited(self, seconds: float) -> None:
        """The run has stood still for so long, which says nothing of its pace."""

    def progress(self, title: str, total: int) -> AbstractContextManager[Advance]:
        """A `total` of 0 is for a step whose size is not known."""
        return nullcontext(ignore_progress)
