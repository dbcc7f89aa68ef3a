"""What every reader is given: its options, and a way to open files and to speak."""

import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from gencorr_cli.errors import InputError
from gencorr_cli.execution.contents import Cover
from gencorr_cli.execution.threads import Item, Value
from gencorr_cli.files import InputFile
from gencorr_cli.messages import mention
from gencorr_cli.notices import Notify
from gencorr_cli.observer import Observer, Progress
from gencorr_cli.options.data import ReadOptions


class Each(Protocol):
    """Applies a function to items, in order, and perhaps on several threads."""

    def __call__(
        self, function: Callable[[Item], Value], items: Iterable[Item], /
    ) -> Iterator[Value]: ...


@dataclass
class Reading:
    """What every reader needs, and the record of the files that were opened."""

    options: ReadOptions
    notify: Notify
    scratch: Callable[[], Path]  # makes a new folder, removed when the run ends
    # Gives the folder that a function has filled; a work folder keeps it under that name.
    once: Callable[[str, Callable[[Path], None]], Path]
    opened: Callable[[InputFile], None] = lambda file: None
    # Takes a file's label, and a few words on one thing that was decided about it.
    decided: Callable[[str, str], None] = lambda label, decision: None
    each: Each = map
    is_native: bool = False  # whether the C kernels may be used
    one_pass: bool = False  # whether the command reads most genotypes only once
    # A reader that says what it reads of a file spares a work folder from checking all of it.
    take_over: Callable[[Path], Cover | None] = lambda path: None
    progress: Progress = field(default_factory=lambda: Observer().progress)
    # Refuses to copy a text file of this label, samples and variants, if --memory is too low.
    reserve_copy: Callable[[str, int, int], None] = lambda label, samples, variants: None
    files: dict[str, InputFile] = field(default_factory=dict)

    def open(self, name: str | os.PathLike[str]) -> InputFile:
        label = os.fspath(name)
        if label not in self.files:
            self.files[label] = self._locate(label)
            self.opened(self.files[label])
        elif cover := self.take_over(self.files[label].path):
            cover(None)  # with a second reader, neither knows all that is read
        return self.files[label]

    def _locate(self, label: str) -> InputFile:
        if label == "-":
            spool = self.scratch() / "pipe"
            with spool.open("wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)
            return InputFile("standard input", spool, piped=True)
        path = Path(os.path.abspath(label))
        try:
            stream = path.open("rb")
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or str(error)
            remedy = "Check the path and its permissions."
            if not {".", "/"} & set(label):
                remedy += (
                    f" If it is one of a list, as for {mention('traits')}, join the list with "
                    "commas."
                )
            raise InputError(f"{label} cannot be read: {reason.lower()}.", remedy) from error
        with stream:
            mode = os.fstat(stream.fileno()).st_mode
            if stat.S_ISREG(mode) and not label.startswith(("/dev/stdin", "/dev/fd/")):
                return InputFile(label, path)
            spool = self.scratch() / "pipe"
            with spool.open("wb") as copy:
                if not stat.S_ISCHR(mode) or stream.isatty():
                    shutil.copyfileobj(stream, copy)
            return InputFile(label, spool, piped=True)
