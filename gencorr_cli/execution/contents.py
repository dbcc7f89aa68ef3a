"""Checks that large files hold what they held when saved work was made from them.

A piece's hash goes on record before any work that rests on the piece is saved. So a shard checks
only the pieces that it reads, and a merge, which checks them all, knows every part to be sound.
"""

import json
import os
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.files import Staging

# Work folders hold hashes by piece, so this size and the hash are part of their format.
PIECE_BYTES = 1 << 20

# Runs that saw a file change under them can have put several hashes of one piece on record.
Hashes = dict[int, set[str]]
# Checks the stretches of a file that are about to be read; None stands for all of it.
Cover = Callable[[Ints | None], None]


def _piece_count(size: int) -> int:
    return -(-size // PIECE_BYTES)


def _pieces_of(extents: Ints) -> set[int]:
    """The pieces that hold these stretches, each a row of its first byte and the one after it."""
    ends = np.unique((extents - [0, 1]) // PIECE_BYTES, axis=0)
    return {piece for first, last in ends.tolist() for piece in range(first, last + 1)}


def piece_hashes(path: Path, pieces: Iterable[int]) -> Iterator[tuple[int, str]]:
    from xxhash import xxh3_64_hexdigest

    buffer = memoryview(bytearray(PIECE_BYTES))
    with path.open("rb") as stream:
        for piece in pieces:
            stream.seek(piece * PIECE_BYTES, os.SEEK_SET)
            yield piece, xxh3_64_hexdigest(buffer[: stream.readinto(buffer)])


def all_hashes(path: Path) -> list[str]:
    pieces = range(_piece_count(path.stat().st_size))
    return [digest for _, digest in piece_hashes(path, pieces)]


def recorded_hashes(folder: Path, refuse: Callable[[Path], NoReturn]) -> Hashes:
    """`refuse` is given a record that cannot be read."""
    hashes: Hashes = defaultdict(set)
    for record in folder.glob("[!.]*.json"):
        try:
            for piece, digest in json.loads(record.read_bytes()).items():
                hashes[int(piece)].add(digest)
        except (ValueError, AttributeError, TypeError):
            refuse(record)
    return dict(hashes)


class CheckedFile:
    """`refuse` is called if the file differs from `known`. New hashes are kept in `records`."""

    def __init__(
        self, path: Path, known: Hashes, refuse: Callable[[], NoReturn], records: Path | None = None
    ) -> None:
        self.path = path
        self._known = known
        self._refuse = refuse
        self._records = records
        self._unchecked = set(range(_piece_count(path.stat().st_size)))
        self._new: dict[int, str] = {}
        self._lock = threading.Lock()

    def _check(self, pieces: Iterable[int], advance: Callable[[], None] = lambda: None) -> None:
        for piece, digest in piece_hashes(self.path, sorted(pieces)):
            if self._known.get(piece, {digest}) != {digest}:
                self._refuse()
            with self._lock:
                self._unchecked.discard(piece)
                if piece not in self._known:
                    self._new[piece] = digest
            advance()

    def cover(self, extents: Ints | None) -> None:
        """Any thread may call it."""
        with self._lock:
            pieces = self._unchecked & (self._unchecked if extents is None else _pieces_of(extents))
        if pieces:
            self._check(pieces)

    def cover_all(self, log: RunLog) -> None:
        with log.progress(f"Checking {self.path.name}", len(self._unchecked)) as advance:
            self._check(self._unchecked, lambda: advance(1, False))

    def record(self, watch: InputWatch) -> None:
        with self._lock:
            new, self._new = self._new, {}
        if not (new and self._records):
            return
        try:
            self._records.mkdir(parents=True, exist_ok=True)
            with Staging(durable=True, last_check=watch.require_unchanged) as staging:
                staging.write_text(self._records / f"{secrets.token_hex(6)}.json", json.dumps(new))
        except BaseException:
            # A stopped run still saves its blocks, and those need these hashes.
            with self._lock:
                self._new |= new
            raise


class Contents:
    """The large files of one run. With `in_parts`, those that allow it are checked as read."""

    def __init__(self, in_parts: bool, watch: InputWatch, log: RunLog) -> None:
        self._watch = watch
        self._in_parts = in_parts
        self._log = log
        self._files: list[CheckedFile] = []
        self._waiting: list[CheckedFile] = []

    def add(self, file: CheckedFile) -> None:
        self._files.append(file)
        if self._in_parts:
            self._waiting.append(file)
        else:
            file.cover_all(self._log)

    def take_over(self, path: Path) -> Cover | None:
        """The caller will say what it reads of this file. None if it need not."""
        named = [file for file in self._files if file.path == path]
        if not (named and self._in_parts):
            return None
        self._waiting = [file for file in self._waiting if file is not named[-1]]
        return named[-1].cover

    def check_waiting(self) -> None:
        """Checks in full each file that no reader has taken over."""
        while self._waiting:
            self._waiting[0].cover_all(self._log)
            del self._waiting[0]

    def settle(self) -> None:
        """Call before saving anything that rests on what has been read."""
        self.check_waiting()
        self._watch.require_unchanged()
        for file in self._files:
            file.record(self._watch)
