"""The files of one run: those that it reads, and where it keeps what it prepares."""

import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gencorr_cli.execution.contents import Cover
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.saved_work import Checkpoint
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.work_folder import WorkFolder
from gencorr_cli.files import InputFile, require_apart
from gencorr_cli.summary import InputRecord

ARRAYS = "arrays.npz"


class Workspace:
    def __init__(self, work: WorkFolder | None) -> None:
        self._work = work
        self._cleanup = ExitStack()

    def scratch(self) -> Path:
        """A new folder, removed when the run ends."""
        folder = tempfile.TemporaryDirectory(prefix="gencorr-", ignore_cleanup_errors=True)
        return Path(self._cleanup.enter_context(folder))

    def once(self, name: str, build: Callable[[Path], None]) -> Path:
        """A folder that `build` has filled, in this run or in an earlier one of the same scan."""
        if self._work and (kept := self._work.once(name, build)):
            return kept
        folder = self.scratch()
        build(folder)
        return folder

    def shared(self, name: str, compute: Callable[[], Sequence[np.ndarray]]) -> list[np.ndarray]:
        """Arrays that every shard must agree on to the last bit."""
        if not self._work:
            return list(compute())
        folder = self.once(name, lambda draft: np.savez(draft / ARRAYS, *compute()))
        with np.load(folder / ARRAYS) as arrays:
            return [arrays[f"arr_{place}"] for place in range(len(arrays.files))]

    def resumable(
        self, name: str, compute: Callable[[Checkpoint], Sequence[np.ndarray]]
    ) -> list[np.ndarray]:
        """As `shared`, for an iteration that saves its state as it goes."""
        checkpoint = self._work.checkpoint(name) if self._work else Checkpoint()
        arrays = self.shared(name, lambda: compute(checkpoint))
        checkpoint.remove()
        return arrays

    def take_over(self, path: Path) -> Cover | None:
        """For a reader that can say what it reads of a file. None if nobody needs to know."""
        return self._work.contents.take_over(path) if self._work else None

    def close(self) -> None:
        self._cleanup.close()


class OpenedInputs:
    def __init__(
        self, outputs: Sequence[Path], watch: InputWatch, work: WorkFolder | None, threads: Threads
    ) -> None:
        """`outputs` must not turn out to be inputs."""
        self._outputs = outputs
        self._watch = watch
        self._files: list[InputFile] = []
        self._work = work
        self._threads = threads
        self._descriptions: dict[str, Future[InputRecord]] = {}

    def require_apart(self, outputs: Sequence[Path]) -> None:
        """For outputs whose names are only known once the inputs have been read."""
        self._outputs = [*self._outputs, *outputs]
        require_apart(self._outputs, [file.path for file in self._files])

    def add(self, file: InputFile) -> None:
        require_apart(self._outputs, [file.path])
        self._files.append(file)
        if not file.piped:
            self._watch.add(file.path)
        # Without a work folder, fingerprints are taken while this thread goes on reading.
        self._descriptions[file.label] = description = self._threads.submit(file.describe)
        if self._work:
            self._work.register(file, description.result())

    def require_unchanged(self) -> None:
        """For a command that writes files before it ends."""
        self._watch.require_unchanged()

    def described(self) -> list[InputRecord]:
        return [description.result() for description in self._descriptions.values()]
