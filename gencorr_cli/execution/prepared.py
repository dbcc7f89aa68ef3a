"""What one job prepares for all: folders that are filled under a name of their own, then renamed.

A folder that has its final name is never changed or removed, since another node may be reading
it. A damaged one is succeeded by another. Locks only save work, so they need not reach other nodes.
"""

import fcntl
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

from gencorr_cli.errors import GenCorrError
from gencorr_cli.execution.contents import CheckedFile, Contents
from gencorr_cli.execution.log import RunLog
from gencorr_cli.files.inputs import WHOLE_HASH_BYTES, fingerprint
from gencorr_cli.files.outputs import naming_folder
from gencorr_cli.files.pieces import all_hashes
from gencorr_cli.phrases import HOUR

MANIFEST, DAMAGE_MARK = "manifest.json", "damaged"
READ_IN_PARTS = ".bin"  # the ending of a copy of the genotypes
# A draft in which nothing has been written for so long is taken for that of a killed job.
IDLE_SECONDS = 6 * HOUR

Build = Callable[[Path], None]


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
    """With `in_parts`, a large copy is not read here, but checked through `contents`."""

    def __init__(self, contents: Contents, in_parts: bool, log: RunLog) -> None:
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
                    self._log.notify(f"{folder} is damaged, and is being made again.")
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
