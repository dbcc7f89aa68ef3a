"""Lets a long iteration go on where a killed job left it."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gencorr_cli.execution.runner import save_seconds
from gencorr_cli.files.outputs import Staging

State = dict[str, Any]  # of arrays
# Saving may take one part in so many of the time.
WORK_FOR_EACH_SAVE = 20


class Checkpoint:
    """Without a `path`, nothing is saved. Any job may go on from any other's state."""

    def __init__(
        self, path: Path | None = None, before_saving: Callable[[], None] = lambda: None
    ) -> None:
        self._path = path
        self._before_saving = before_saving
        self._due = time.monotonic() + save_seconds()

    def load(self) -> State | None:
        if self._path is None:
            return None
        try:
            # The archive's checksums are verified as it is read.
            with np.load(self._path) as stored:
                return dict(stored)
        except (FileNotFoundError, BadZipFile, EOFError, ValueError):
            return None

    def offer(self, state: State) -> None:
        """Saves the state, if it is time."""
        began = time.monotonic()
        if self._path is None or began < self._due:
            return
        self._before_saving()
        self._path.parent.mkdir(exist_ok=True)
        with Staging(durable=True) as staging, staging.open(self._path) as stream:
            np.savez(stream, **state)
        now = time.monotonic()
        self._due = now + max(save_seconds(), WORK_FOR_EACH_SAVE * (now - began))

    def remove(self) -> None:
        if self._path:
            with suppress(OSError):
                self._path.unlink()
