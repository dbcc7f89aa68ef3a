"""Into how many shards a work folder's scan has been cut, and which of them are unfinished."""

from collections.abc import Iterable
from pathlib import Path

from gencorr_cli.execution.plan import Plan, Span, shard_span
from gencorr_cli.files.outputs import create_once

MARK = "shards-"


def shard_counts(folder: Path) -> list[int]:
    """Each N that --shard has had, the first first."""
    marks = [path for path in folder.glob(f"{MARK}*") if path.name[len(MARK) :].isdecimal()]
    # A mark holds its place, which a copy keeps. Those of version 1 are empty.
    marks.sort(key=lambda path: (path.read_text().zfill(9), path.stat().st_mtime_ns))
    return [int(path.name[len(MARK) :]) for path in marks]


def note_shard_count(folder: Path, count: int) -> None:
    earlier = shard_counts(folder)
    if count not in earlier:
        create_once(folder / f"{MARK}{count}", f"{len(earlier)}\n")


def shards_with(left: Iterable[Span], plan: Plan, count: int) -> set[int]:
    """Those of `count` shards that hold any of these blocks."""
    spans = {shard: shard_span(plan, shard, count) for shard in range(1, count + 1)}
    return {
        shard
        for start, stop in left
        for shard, (first, last) in spans.items()
        if max(first, start) < min(last, stop)
    }


def as_array(numbers: set[int]) -> str:
    """As sbatch --array takes them."""
    starts = sorted(number for number in numbers if number - 1 not in numbers)
    ends = sorted(number for number in numbers if number + 1 not in numbers)
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
