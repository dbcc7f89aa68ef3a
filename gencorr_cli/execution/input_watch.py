"""Notices an input that changes while a run is using it.

It goes by what the file system records, since a hash would pass a file that was changed, read and
put back. Any write moves a file's ctime, and no tool can set that back. So if the record is the
same after some reads as before the first, they all met the same bytes.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.files import fingerprint

# Some file systems keep times this coarsely, so a write so soon after another may leave no trace.
TICK_SECONDS = 2
SECONDS_BETWEEN_LOOKS = 5


@dataclass(frozen=True)
class _Stamp:
    inode: int
    size: int
    modified_ns: int
    changed_ns: int

    @classmethod
    def of(cls, path: Path) -> "_Stamp":
        # Opening a file makes NFS ask the server, where a bare stat may be a minute old.
        with path.open("rb") as stream:
            status = os.fstat(stream.fileno())
        return cls(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    @property
    def is_fresh(self) -> bool:
        return abs(time.time() - self.changed_ns / 1e9) < TICK_SECONDS


class _WatchedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stamp = _Stamp.of(path)
        self._fingerprint = fingerprint(path) if self._stamp.is_fresh else None

    def is_unchanged(self) -> bool:
        is_fresh, expected = self._stamp.is_fresh, self._fingerprint
        try:
            if _Stamp.of(self.path) != self._stamp:
                return False
            if expected and fingerprint(self.path) != expected:
                return False
        except (FileNotFoundError, PermissionError):
            return False
        if not is_fresh:
            self._fingerprint = None  # from now on, any write shows in the stamp
        return True


class InputWatch:
    def __init__(self) -> None:
        self._files: list[_WatchedFile] = []
        self._changed: Path | None = None
        self._looked_at = time.monotonic()

    def add(self, path: Path) -> None:
        """Call before anything is read from it."""
        self._files.append(_WatchedFile(path))

    def require_unchanged(self) -> None:
        """Call after the reads, and before keeping anything that rests on them."""
        self._looked_at = time.monotonic()
        changed = (file.path for file in self._files if not file.is_unchanged())
        self._changed = self._changed or next(changed, None)
        if self._changed:
            raise InputError(
                f"{self._changed} has changed during the run: it was written to, replaced, moved "
                "or touched.",
                "Nothing that was read after that has been kept. Run again once the file is left "
                "alone; a work folder is still good for the file as it was.",
            )

    def look_now_and_then(self) -> None:
        """Ends a long step early if its result could not be kept."""
        if time.monotonic() - self._looked_at > SECONDS_BETWEEN_LOOKS:
            self.require_unchanged()

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Checks at the end, and on an error, since a changed file can cause any."""
        try:
            yield
        except Exception:
            self.require_unchanged()
            raise
        self.require_unchanged()
