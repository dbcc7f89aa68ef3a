"""What blocks return, and how the best of it is kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask

# What a table says of some rows, by the names of its columns.
Columns = dict[str, np.ndarray | pl.Series]


@dataclass(frozen=True)
class Rows:
    members: Ints  # rows x order: the features' places in the input, ascending
    score: Floats
    values: Floats  # rows x whatever else the job reports

    def __len__(self) -> int:
        return len(self.score)

    def __getitem__(self, which: Ints | Mask | slice) -> "Rows":
        return Rows(self.members[which], self.score[which], self.values[which])

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        members, score, values = zip(*((x.members, x.score, x.values) for x in parts), strict=True)
        return cls(np.concatenate(members), np.concatenate(score), np.concatenate(values))

    def in_input_order(self) -> "Rows":
        """Also drops the repeats that overlapping shards leave."""
        if (np.diff(self.members[:, 0]) > 0).all():
            return self
        order = np.lexsort(self.members.T[::-1])
        fresh = np.append(True, np.diff(self.members[order], axis=0).any(axis=1))
        return self[order[fresh]]

    def ranked(self) -> "Rows":
        """Best first, ties in input order."""
        ordered = self.in_input_order()
        return ordered[np.argsort(-ordered.score, kind="stable")]


@dataclass(frozen=True)
class Keep:
    """The rows wanted: the best `top` of those that reach `floor`."""

    top: int | None = None
    floor: float = -math.inf

    @property
    def everything(self) -> bool:
        return self.top is None and self.floor == -math.inf


class Best:
    """Gathers rows, and raises the floor as the best `top` fill."""

    def __init__(self, keep: Keep, empty: Rows) -> None:
        self.keep = keep
        self.count = 0
        self._parts = [empty]

    def add(self, rows: Rows) -> None:
        if not self.keep.everything:
            rows = rows[rows.score >= self.keep.floor]
        if len(rows):
            self._parts.append(rows)
            self.count += len(rows)
        if self.keep.top and self.count >= self.keep.top * 1.1:
            self._trim(self.keep.top)

    def _trim(self, top: int) -> None:
        rows = Rows.join(self._parts)
        floor = np.partition(rows.score, -top)[-top]
        rows = rows[rows.score >= floor]
        if len(rows) > top:
            rows = rows.ranked()[:top]
        self._parts, self.count, self.keep = [rows], top, Keep(top, float(floor))

    def rows(self) -> Rows:
        """In no particular order."""
        if self.keep.top and self.count > self.keep.top:
            self._trim(self.keep.top)
        self._parts.sort(key=lambda part: part.members[0, 0] if len(part) else -1)
        self._parts = [Rows.join(self._parts)]
        return self._parts[0]
