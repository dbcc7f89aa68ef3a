"""What a work folder saves: prepared folders, an iteration's state, and finished blocks.

Each is written under a name of its own and then renamed, so to exist is to be whole.
"""

import fcntl
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NoReturn
from zipfile import BadZipFile

import numpy as np

from gencorr_cli.errors import GenCorrError
from gencorr_cli.execution.blocks import Span
from gencorr_cli.execution.contents import CheckedFile, Contents, all_hashes
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Rows
from gencorr_cli.files import WHOLE_HASH_BYTES, Staging, fingerprint, naming_folder
from gencorr_cli.messages import HOUR
from gencorr_cli.notices import Code, Notify

MANIFEST, DAMAGE_MARK = "manifest.json", "damaged"
READ_IN_PARTS = ".bin"  # the ending of a copy of the genotypes
# A draft in which nothing has been written for so long is taken for that of a killed job.
IDLE_SECONDS = 6 * HOUR

# Saving may take one part in so many of the time.
WORK_FOR_EACH_SAVE = 20
SAVE_SECONDS = 20

Build = Callable[[Path], None]
State = dict[str, Any]  # of arrays


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name != MANIFEST and path.name[0] != "."]


def _manifest(folder: Path) -> dict[str, Any]:
    return {
        path.name: {"size": path.stat().st_size, "pieces": all_hashes(path)}
        for path in _files(folder)
    }


def _refuse_as_damaged(path: Path) -> NoReturn:
    with suppress(OSError):
        (path.parent / DAMAGE_MARK).touch()
    raise GenCorrError(f"{path} is damaged.", "Give the same command again, to have it made anew.")


def _drafts(folder: Path) -> list[Path]:
    return list(folder.parent.glob(f".{folder.name}.*.tmp"))


def _is_idle(draft: Path) -> bool:
    try:
        written = max(path.stat().st_mtime for path in (draft, *draft.rglob("*")))
    except OSError:
        return False
    return time.time() - written > IDLE_SECONDS


def _new_draft_name(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.{secrets.token_hex(6)}.tmp")


def _discard(draft: Path, folder: Path) -> None:
    """It is renamed first, so that a job that is still filling it cannot publish half of it."""
    with suppress(OSError):
        shutil.rmtree(draft.rename(_new_draft_name(folder)), ignore_errors=True)


class Prepared:
    """The folders that one job prepares for all.

    One that has its final name is never changed or removed, since another node may be reading it.
    A damaged one is succeeded by another. Locks only save work, so they need not reach other nodes.
    """

    def __init__(self, contents: Contents, in_parts: bool, log: RunLog) -> None:
        """With `in_parts`, a large copy is not read here, but checked through `contents`."""
        self._contents = contents
        self._in_parts = in_parts
        self._log = log
        self._damaged: set[Path] = set()

    def _is_as_listed(self, path: Path, listed: Any) -> bool:
        if isinstance(listed, str):  # as version 1 of the work folder has it
            return fingerprint(path) == listed
        if path.stat().st_size != listed["size"]:
            return False
        return self._is_checked_later(path, listed) or bool(all_hashes(path) == listed["pieces"])

    def _is_checked_later(self, path: Path, listed: Any) -> bool:
        is_large = isinstance(listed, dict) and listed["size"] > WHOLE_HASH_BYTES
        return self._in_parts and is_large and path.suffix == READ_IN_PARTS

    def _is_intact(self, folder: Path) -> bool:
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if set(manifest) != {path.name for path in _files(folder)}:
                return False
            if not all(self._is_as_listed(folder / name, x) for name, x in manifest.items()):
                return False
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return False
        for name, listed in manifest.items():
            if self._is_checked_later(folder / name, listed):
                known = {piece: {digest} for piece, digest in enumerate(listed["pieces"])}
                refuse = partial(_refuse_as_damaged, folder / name)
                self._contents.add(CheckedFile(folder / name, known, refuse))
        return True

    def _first_not_damaged(self, folder: Path) -> tuple[Path, bool]:
        """Of the folder and its successors; and whether that one is there yet."""
        for number in count():
            candidate = folder.with_name(f"{folder.name}-{number}") if number else folder
            if not candidate.exists():
                return candidate, False
            if candidate not in self._damaged and self._is_intact(candidate):
                return candidate, True
            self._damaged.add(candidate)
        raise AssertionError

    def find(self, folder: Path) -> Path | None:
        candidate, is_there = self._first_not_damaged(folder)
        return candidate if is_there else None

    @contextmanager
    def _taking_turns(self, folder: Path) -> Iterator[None]:
        with folder.with_name(f".{folder.name}.lock").open("a") as stream:
            with self._log.step("Waiting for another job's preparations"), suppress(OSError):
                fcntl.flock(stream, fcntl.LOCK_EX)
            yield

    def _publish(self, draft: Path, build: Build, target: Path) -> None:
        self._contents.check_waiting()
        build(draft)
        (draft / MANIFEST).write_text(json.dumps(_manifest(draft)))
        self._contents.settle()
        os.rename(draft, target)

    def make(self, folder: Path, build: Build) -> Path:
        """The first job to finish wins, and all read what it made."""
        folder.parent.mkdir(exist_ok=True)
        with self._taking_turns(folder):
            while True:
                target, is_there = self._first_not_damaged(folder)
                if is_there:
                    return target
                if target != folder:
                    self._log.notify(
                        Code.DAMAGED_WORK, f"{folder} is damaged, and is being made again."
                    )
                for draft in filter(_is_idle, _drafts(folder)):
                    _discard(draft, folder)
                if self._try_making(folder, build, target):
                    for draft in _drafts(folder):
                        _discard(draft, folder)
                    return target

    def _try_making(self, folder: Path, build: Build, target: Path) -> bool:
        """False if another job came first, or took the draft for an abandoned one."""
        draft = _new_draft_name(folder)
        draft.mkdir()
        try:
            with naming_folder(folder.parent):
                self._publish(draft, build, target)
        except Exception:
            if draft.exists() and not target.exists():
                raise
            return False
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return True


def save_seconds() -> float:
    return float(os.environ.get("GENCORR_SAVE_SECONDS", SAVE_SECONDS))


class Checkpoint:
    """An iteration's state, from which any job may go on. Without a `path`, nothing is saved."""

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


class Parts:
    """One scan's finished blocks."""

    def __init__(
        self,
        folder: Path,
        blocks: int,
        notify: Notify,
        before_saving: Callable[[], None] | None,
    ) -> None:
        """Without `before_saving`, the folder can only be read, and nothing is saved."""
        self._folder, self._blocks, self._notify = folder, blocks, notify
        self._before_saving = before_saving
        self.on_disk: list[Span] = []  # what this object has loaded or saved

    def save(self, spans: list[Span], rows: Rows) -> None:
        if not self._before_saving:
            return
        self._before_saving()
        self._folder.mkdir(parents=True, exist_ok=True)
        name = f"{min(spans)[0]}-{max(spans)[1]}-{secrets.token_hex(6)}.npz"
        with Staging(durable=True) as staging, staging.open(self._folder / name) as stream:
            np.savez(stream, blocks=self._blocks, spans=np.array(spans), **vars(rows))
        self.on_disk += spans

    def _read(self, path: Path, empty: Rows) -> tuple[list[Span], Rows] | None:
        try:
            # The archive's checksums are verified as it is read.
            with path.open("rb") as stream, np.load(stream) as part:
                rows = Rows(part["members"], part["score"], part["values"])
                if part["blocks"] == self._blocks and rows.values.shape[1] == empty.values.shape[1]:
                    return [(start, stop) for start, stop in part["spans"].tolist()], rows
        except FileNotFoundError:
            return None
        except (PermissionError, MemoryError):
            raise
        except Exception:  # damage shows up as any of a dozen errors
            pass
        self._notify(Code.DAMAGED_WORK, f"{path} is damaged, so its blocks count as not done.")
        with suppress(OSError):  # another job has done it, or the folder is not ours to change
            path.replace(path.with_suffix(".damaged"))
        return None

    def load(self, empty: Rows, within: Span | None = None) -> tuple[list[Span], Rows]:
        done, found = [], [empty]
        for path in sorted(self._folder.glob("*.npz")):
            match = re.match(r"(\d+)-(\d+)-", path.name)
            if not match or (within and (int(match[2]) <= within[0] or int(match[1]) >= within[1])):
                continue
            if part := self._read(path, empty):
                done += part[0]
                found.append(part[1])
        self.on_disk += done
        return done, Rows.join(found).in_input_order()
