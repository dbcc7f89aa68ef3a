"""Files on disk: inputs with their fingerprints, and outputs that appear whole or not at all."""

import errno
import hashlib
import os
import secrets
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from types import TracebackType
from typing import BinaryIO

from gencorr_cli.errors import InputError
from gencorr_cli.messages import mention
from gencorr_cli.summary import InputRecord

WHOLE_HASH_BYTES = 32 << 20
HASHED_PIECES = 256
PIECE_BYTES = 32 << 10
NO_ROOM_TO_WRITE = (errno.EFBIG, errno.ENOSPC, errno.EDQUOT)
REASON_CHARACTERS = 200

TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".parquet")
DRAFT_NAME_CHARACTERS = 100  # leaves room for the token in the longest file name
DRAFT_TOKEN_BYTES = 6


@dataclass(frozen=True)
class InputFile:
    """A file to be read. What came through a pipe has been copied to `path`."""

    label: str  # as the user wrote it
    path: Path
    piped: bool = False

    def start(self, size: int) -> bytes:
        """The first `size` bytes, from which a format is recognized."""
        with self.path.open("rb") as stream:
            return stream.read(size)

    def describe(self) -> InputRecord:
        """What a run records of the file, to tell later whether it has changed."""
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
            offset = (size - PIECE_BYTES) * piece // (HASHED_PIECES - 1)
            stream.seek(offset)
            digest.update(stream.read(PIECE_BYTES))
    return "sampled-sha256:" + digest.hexdigest()


def incomplete_file(label: str, fault: str) -> InputError:
    """For a file that lacks its content. `fault` is such as "has no rows"."""
    return InputError(f"{label} {fault}.", "Check that it was written completely.")


def _blames_the_file(error: BaseException) -> bool:
    """Whether a library failed on the file, and was not interrupted or short of room."""
    if isinstance(error, InputError | MemoryError):
        return False
    if isinstance(error, OSError) and error.errno in NO_ROOM_TO_WRITE:
        return False
    # A Rust library's panic is not an Exception.
    return isinstance(error, Exception) or type(error).__name__ == "PanicException"


def _short_reason(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    reason = lines[0] if lines else type(error).__name__
    return reason[:REASON_CHARACTERS]


@contextmanager
def library_errors(file: InputFile, kind: str, place: Callable[[], str] = str) -> Iterator[None]:
    """Report whatever another library raises on a file as bad input."""
    try:
        yield
    except BaseException as error:
        if not _blames_the_file(error):
            raise
        raise InputError(
            f"{file.label}{place()} cannot be read as {kind}: {_short_reason(error)}",
            "The file may be truncated or damaged: copy or export it again, or set "
            f"{mention('format')}.",
        ) from error


def is_stream(path: Path) -> bool:
    """A device or a pipe, which can only be written straight to."""
    if str(path).startswith(("/dev/std", "/dev/fd/")):
        return True
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def beside(table: Path, ending: str) -> Path:
    """Name a table's companion: hits.tsv.gz and "summary.json" give hits.summary.json."""
    name = Path(table.name)
    if table.name.lower().endswith(".gz"):
        name = Path(table.name[: -len(".gz")])
    stem = name.stem if name.suffix.lower() in TABLE_SUFFIXES else str(name)
    return table.with_name(f"{stem}.{ending}")


def _draft(path: Path) -> Path:
    """A hidden name in the same folder, so that renaming it to `path` is atomic."""
    token = secrets.token_hex(DRAFT_TOKEN_BYTES)
    return path.with_name(f".{path.name[:DRAFT_NAME_CHARACTERS]}.{token}.tmp")


def _try_writing_beside(path: Path) -> None:
    probe = _draft(path)
    probe.touch(exist_ok=False)
    probe.unlink()


def _unwritable(path: Path, reason: str, remedy: str = "Choose another path.") -> InputError:
    return InputError(f"{path} cannot be written: {reason}.", remedy)


def check_file(path: Path) -> None:
    """Refuse a path at which no file can be written."""
    if is_stream(path):
        return
    try:
        if path.is_dir():
            raise _unwritable(path, "it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise _unwritable(path, "it is read-only")
        _try_writing_beside(path.resolve())
    except FileNotFoundError as error:
        remedy = "Choose another path, or create its folder first."
        raise _unwritable(path, "its folder does not exist", remedy) from error
    except OSError as error:
        raise _unwritable(path, str(error.strerror).lower()) from error


def check_folder(path: Path) -> None:
    """Refuse a folder that cannot be written to. It need not exist yet."""
    try:
        upwards = (path, *path.absolute().parents)
        existing = next(folder for folder in upwards if folder.exists())
        _try_writing_beside(existing / "gencorr")
    except OSError as error:
        raise _unwritable(path, str(error.strerror).lower()) from error


def is_writable(folder: Path) -> bool:
    try:
        _try_writing_beside(folder / "gencorr")
    except OSError:
        return False
    return True


def require_apart(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for output, each in product(outputs, inputs):
        if output.is_file() and each.exists() and output.samefile(each):
            raise InputError(
                f"The output {output} is also the input {each}.", "Choose another output."
            )


@contextmanager
def naming_folder(folder: Path) -> Iterator[None]:
    """A failed write does not say where it was going, so this makes its error name the folder."""
    try:
        yield
    except OSError as error:
        # NumPy tells of a full disk in words of its own, without a number.
        if error.errno is None and "requested and" in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder)) from error
        if error.errno in NO_ROOM_TO_WRITE and error.filename is None:
            error.filename = str(folder)
        raise


class Staging:
    """Files are written under hidden names, and all take their real ones at the end."""

    def __init__(self, durable: bool = False, last_check: Callable[[], None] | None = None) -> None:
        """If `last_check` raises once the files are written, none takes its real name."""
        self._durable = durable
        self._last_check = last_check
        self._drafts: list[tuple[Path, Path]] = []

    def __enter__(self) -> "Staging":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                if self._last_check:
                    self._last_check()
                for draft, path in self._drafts:
                    draft.replace(path)
        finally:
            for draft, _ in self._drafts:
                draft.unlink(missing_ok=True)

    @contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        """A stream to the draft of `path`, or straight to a device or pipe."""
        target = path
        if not is_stream(path):
            target = _draft(path.resolve())
            self._drafts.append((target, path.resolve()))
        try:
            with target.open("wb") as stream:
                yield stream
                if self._durable:
                    stream.flush()
                    os.fsync(stream.fileno())
        except OSError as error:
            # The user knows the file by its real name.
            if error.errno and error.filename in (None, str(target)):
                error.filename = str(path)
            raise

    def write_text(self, path: Path, text: str) -> None:
        with self.open(path) as stream:
            stream.write(text.encode(errors="backslashreplace"))


def create_once(path: Path, text: str) -> None:
    """Writes the file whole, unless it is there. Of several that try at once, one succeeds."""
    draft = _draft(path)
    try:
        with Staging(durable=True) as staging:
            staging.write_text(draft, text)
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:
        if not draft.exists():
            raise
        if not path.exists():  # a file system without hard links
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
