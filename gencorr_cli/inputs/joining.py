"""Several genotype files as one: their variants in turn, and the samples that any of them has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.samples import (
    UNKNOWN_SEX,
    Samples,
    full_ids,
    match_rows,
    require_distinct,
    told_apart,
)
from gencorr_cli.inputs.source import Coding, Matrix, by_owner
from gencorr_cli.inputs.store import Stored
from gencorr_cli.kernels import calls as codec
from gencorr_cli.kernels import choose_kernel
from gencorr_cli.messages import listed

FOUR_MISSING_CALLS = np.uint8(0x55)


@dataclass(frozen=True)
class _JoinedMatrix:
    """Several matrices, one after another, as one `Matrix`."""

    parts: tuple[Matrix, ...]
    starts: tuple[int, ...]  # each part's first feature
    orders: tuple[Ints | None, ...]  # where a part holds each sample, or -1; None if in order
    samples: int

    def _split(self, indices: Ints) -> Iterator[tuple[Ints, Matrix, Ints, Ints | None]]:
        """For each part: its places in `indices`, the part, its own indices, and its order."""
        for owner, places in by_owner(self.starts, indices):
            local = indices[places] - self.starts[owner]
            yield places, self.parts[owner], local, self.orders[owner]

    def read_values(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.samples))
        for places, part, local, order in self._split(indices):
            rows = part.read_values(local)
            values[places] = rows if order is None else np.where(order < 0, np.nan, rows[:, order])
        return values

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        calls = np.empty((len(indices), codec.row_bytes(self.samples)), np.uint8)
        for places, part, local, order in self._split(indices):
            rows = part.read_calls(local, coding)
            if order is not None:
                rows = choose_kernel().select_samples(rows, np.maximum(order, 0))
                absent = codec.sample_mask(np.flatnonzero(order < 0), self.samples)
                rows = (rows & ~absent) | (FOUR_MISSING_CALLS & absent)
            calls[places] = rows
        return calls


@dataclass(frozen=True)
class Joined:
    samples: Samples
    matrix: Matrix
    absent: Sequence[tuple[str, Mask]] = ()  # as in `Source`


def _keys(samples: Samples, with_families: bool, label: str) -> list[str]:
    named = told_apart(samples)
    keys = full_ids(named if with_families else replace(named, fid=None))
    require_distinct(keys, label, lambda row: f"sample {row + 1}")
    return keys


def _extended(samples: Samples, other: Samples, rows: list[int]) -> Samples:
    """With those rows of `other` at the end."""

    def both(
        ours: list[str] | None, theirs: list[str] | None, default: list[str]
    ) -> list[str] | None:
        return ours and ours + [(theirs or default)[row] for row in rows]

    names = other.iid or []
    return Samples(
        samples.count + len(rows),
        both(samples.iid, names, names),
        both(samples.fid, other.fid, names),
        sid=both(samples.sid, other.sid, ["0"] * other.count),
    )


def _with_those_of(
    other: Samples, samples: Samples, labels: tuple[str, str]
) -> tuple[Samples, Ints]:
    """`samples` with any that only `other` has, and the row of each in `other`, or -1."""
    if samples == other:
        return samples, np.arange(samples.count)
    difference = ""
    if samples.iid and other.iid:
        with_families = bool(samples.fid and other.fid)
        ours, theirs = (
            _keys(samples, with_families, labels[0]),
            _keys(other, with_families, labels[1]),
        )
        rows = match_rows(ours, theirs)
        if (rows >= 0).any():
            further = np.setdiff1d(np.arange(other.count), rows)
            return _extended(samples, other, further.tolist()), np.concatenate([rows, further])
        unshared = sorted(key.replace("\t", " ") for key in {*ours, *theirs})
        difference = f": only one has {listed(unshared)}"
    raise InputError(
        f"{labels[0]} ({samples.count} samples) and {labels[1]} ({other.count}) do not hold the "
        f"same samples{difference}.",
        "Several genotype files must all have the analysed samples, under the same IDs.",
    )


def _sexes(parts: Sequence[Stored], orders: Sequence[Ints]) -> list[int] | None:
    """For each sample, the first sex that any file gives it."""
    sex = np.full(len(orders[0]), UNKNOWN_SEX)
    for part, order in zip(parts, orders, strict=True):
        if part.samples.sex:
            theirs = np.array(part.samples.sex)[order]
            sex = np.where((sex == UNKNOWN_SEX) & (order >= 0), theirs, sex)
    return sex.tolist() if sex.any() else None


def join_files(labels: Sequence[str], parts: Sequence[Stored]) -> Joined:
    """The first file's samples come first, in its order."""
    samples = parts[0].samples
    if len(parts) == 1:
        has_sexes = any(samples.sex or ())
        return Joined(samples if has_sexes else replace(samples, sex=None), parts[0].matrix)
    if samples.iid:
        _keys(samples, with_families=True, label=labels[0])
    orders = []
    for label, part in zip(labels, parts, strict=True):
        samples, order = _with_those_of(part.samples, samples, (labels[0], label))
        orders.append(order)
    orders = [np.pad(x, (0, samples.count - len(x)), constant_values=-1) for x in orders]
    in_order = np.arange(samples.count)
    heights = [part.variants.height for part in parts]
    matrix = _JoinedMatrix(
        parts=tuple(part.matrix for part in parts),
        starts=tuple(accumulate(heights[:-1], initial=0)),
        orders=tuple(None if np.array_equal(order, in_order) else order for order in orders),
        samples=samples.count,
    )
    absent = [(label, order < 0) for label, order in zip(labels, orders, strict=True)]
    return Joined(replace(samples, sex=_sexes(parts, orders)), matrix, absent)
