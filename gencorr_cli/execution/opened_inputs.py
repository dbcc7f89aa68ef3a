"""Keeps track of the files that a run reads."""

from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.work_folder import WorkFolder
from gencorr_cli.files.inputs import InputFile
from gencorr_cli.files.outputs import require_apart


class OpenedInputs:
    def __init__(self, outputs: Sequence[Path], work: WorkFolder | None, threads: Threads) -> None:
        """`outputs` must not turn out to be inputs."""
        self._outputs = outputs
        self._files: list[InputFile] = []
        self._work = work
        self._threads = threads
        self._descriptions: dict[str, Future[dict[str, Any]]] = {}

    def require_apart(self, outputs: Sequence[Path]) -> None:
        """For outputs whose names are only known once the inputs have been read."""
        self._outputs = [*self._outputs, *outputs]
        require_apart(self._outputs, [file.path for file in self._files])

    def add(self, file: InputFile) -> None:
        require_apart(self._outputs, [file.path])
        self._files.append(file)
        # Without a work folder, fingerprints are taken while this thread goes on reading.
        self._descriptions[file.label] = description = self._threads.submit(file.describe)
        if self._work:
            self._work.register(file, description.result())

    def described(self) -> list[dict[str, Any]]:
        return [description.result() for description in self._descriptions.values()]
