"""Input files: finding them, spooling pipes, and fingerprints."""

import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from gencorr_cli.errors import InputError

WHOLE_HASH_BYTES = 32 << 20
HASHED_PIECES, PIECE_BYTES = 256, 32 << 10


@dataclass(frozen=True)
class InputFile:
    label: str  # as the user wrote it
    path: Path
    piped: bool = False

    def start(self, size: int) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(size)

    def describe(self) -> dict[str, str | int]:
        size = self.path.stat().st_size
        name = self.label if self.piped else str(self.path)
        return {"path": name, "size": size, "fingerprint": fingerprint(self.path)}


def fingerprint(path: Path) -> str:
    """A hash of a small file, or of evenly spaced pieces of a large one."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        if size <= WHOLE_HASH_BYTES:
            return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
        digest = hashlib.sha256(str(size).encode())
        for piece in range(HASHED_PIECES):
            stream.seek((size - PIECE_BYTES) * piece // (HASHED_PIECES - 1))
            digest.update(stream.read(PIECE_BYTES))
    return "sampled-sha256:" + digest.hexdigest()


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    transposed: bool = False
    id_column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing_values: tuple[str, ...] | None = None
    dosage: bool = False
    sample: str | None = None


@dataclass
class Reading:
    """What every reader needs, and the record of the files that were opened."""

    options: ReadOptions
    notify: Callable[[str], None]
    scratch: Callable[[], Path]  # makes a new folder, removed when the run ends
    # Gives the folder that a function has filled; a work folder keeps it under that name.
    once: Callable[[str, Callable[[Path], None]], Path]
    opened: Callable[[InputFile], None] = lambda file: None
    files: dict[str, InputFile] = field(default_factory=dict)

    def open(self, name: str | os.PathLike[str]) -> InputFile:
        label = os.fspath(name)
        if label not in self.files:
            self.files[label] = self._locate(label)
            self.opened(self.files[label])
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
                remedy += " If it is one of a list, as for --traits, join the list with commas."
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


@contextmanager
def library_errors(file: InputFile, kind: str, place: Callable[[], str] = str) -> Iterator[None]:
    """Report whatever another library raises on a file as bad input."""
    try:
        yield
    except BaseException as error:
        ours = isinstance(error, InputError | MemoryError)
        full_disk = isinstance(error, OSError) and error.errno in (27, 28, 122)
        # A Rust library's panic is not an Exception.
        failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if ours or full_disk or not failure:
            raise
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"{file.label}{place()} cannot be read as {kind}: {reason}",
            "The file may be truncated or damaged: copy or export it again, or set --format.",
        ) from error
