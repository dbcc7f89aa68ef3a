"""Runs a command's scans: whole or as one shard, afresh or from saved parts."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.execution.blocks import Plan, Span, shard_span, subtract, work_in
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import Job, LocalWorkers, Workers, run_blocks
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.work_folder import WorkFolder
from gencorr_cli.files import create_once
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.observer import Advance
from gencorr_cli.options.parsing import Shard

MARK = "shards-"

# Called with the number of rows held so far; it raises if they are too many.
RowCheck = Callable[[int], None]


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


@dataclass
class _Tally:
    """Of the scans that share one progress bar."""

    title: str
    total: int
    found: int = 0  # saved by earlier runs
    saved: int = 0  # by those and this one
    has_begun: bool = False

    def share(self, work: int) -> str:
        """Rounded down, so that 100% means all."""
        return f"{math.floor(1000 * work / max(self.total, 1)) / 10:g}%"


class Scanner:
    def __init__(
        self,
        workers: Workers,
        work: WorkFolder | None,
        shard: Shard | None,
        merging: bool,
        watch: InputWatch,
        log: RunLog,
    ) -> None:
        """When `merging`, every block is expected to be saved in `work` already."""
        self.shard = shard
        self.merging = merging
        self._workers = workers
        self._work = work
        self._watch = watch
        self._log = log
        self._tallies: list[_Tally] = []

    def begin(self, scans: Mapping[str, Job]) -> None:
        """Claim the work folder for these scans. A merge stops here if any is unfinished."""
        if not self._work:
            return
        self._work.commit()
        if self.shard:
            _note_shard(self._work, self.shard, self._log)
        if self.merging:
            _require_finished(self._work, scans)

    @property
    def scans_here(self) -> bool:
        """Whether the work is still to be done, and by this process's threads."""
        return isinstance(self._workers, LocalWorkers) and not self.merging

    @property
    def saves(self) -> bool:
        return self._work is not None

    def has_saved(self, name: str) -> bool:
        return bool(self._work and self._work.has_parts(name))

    def _own_span(self, job: Job) -> Span:
        if self.shard:
            return shard_span(job.plan, self.shard.number, self.shard.count)
        return 0, job.plan.blocks

    def _tell_of_resuming(self, tally: _Tally) -> None:
        if tally.found and not (tally.has_begun or self.merging):
            self._log.tell(f"{tally.title}: resumed, with {tally.share(tally.found)} already done")
        tally.has_begun = True

    @contextmanager
    def progress(self, title: str, job: Job, repeats: int = 1) -> Iterator[Advance]:
        tally = _Tally(title, repeats * work_in(job.plan, self._own_span(job)))
        self._tallies.append(tally)
        with self._log.progress(title, tally.total) as show:

            def advance(work: int, found: bool) -> None:
                if found:
                    tally.found += work
                else:
                    self._tell_of_resuming(tally)
                show(work, found)

            yield advance
            self._tell_of_resuming(tally)

    def scan(
        self, name: str, title: str, job: Job, keep: Keep, check: RowCheck | None = None
    ) -> Rows:
        """`name` is where a work folder keeps the parts, and `title` heads the progress."""
        with self.progress(title, job) as advance:
            return self.scan_within(advance, name, job, keep, check)

    def scan_within(
        self, advance: Advance, name: str, job: Job, keep: Keep, check: RowCheck | None = None
    ) -> Rows:
        """As `scan`, for one of several that share a progress bar."""
        parts = self._work.parts(name, job.plan.blocks) if self._work else None

        def report(work: int, found: bool, rows: int) -> None:
            self._watch.look_now_and_then()
            if check:
                check(rows)
            advance(work, found)

        span = self._own_span(job)
        try:
            with self._log.timed("scan"):
                return run_blocks(job, span, keep, self._workers, parts, report)
        finally:
            left = subtract(span, parts.on_disk if parts else [])
            work_left = sum(work_in(job.plan, stretch) for stretch in left)
            self._tallies[-1].saved += work_in(job.plan, span) - work_left

    def what_is_saved(self) -> str | None:
        """For a run that ends early. None if it had come to nothing that could be saved."""
        work = self._work
        if not work:
            lost = (
                f"Nothing was saved: with {mention('work_dir')}, a scan goes on where it stopped."
            )
            return lost if self._tallies else None
        saved = [f'{each.share(each.saved)} of "{each.title}"' for each in self._tallies]
        if work.prepared_names:
            saved.insert(0, f"the prepared data ({listed(work.prepared_names)})")
        if work.has_checkpoint():
            saved.append("the latest steps of the mixed model's fit")
        if not saved:
            return f"Nothing has been saved in {work.path} by this run."
        return f"Saved in {work.path}: {', '.join(saved)}. Give the same command to go on."


def scan_here(job: Job, title: str, threads: Threads, log: RunLog) -> Rows:
    """Every row of a job, in input order, on this process's threads and never saved."""
    whole = (0, job.plan.blocks)
    with log.progress(title, work_in(job.plan, whole)) as advance:
        return run_blocks(
            job, whole, Keep(), LocalWorkers(threads), None, lambda work, *_: advance(work, False)
        )


def scan_quietly(job: Job, threads: Threads, keep: Keep | None = None) -> Rows:
    """As `scan_here`, for one of many scans within a step that shows its own progress."""
    whole = (0, job.plan.blocks)
    return run_blocks(job, whole, keep or Keep(), LocalWorkers(threads), None, lambda *_: None)


def _note_shard(work: WorkFolder, shard: Shard, log: RunLog) -> None:
    note_shard_count(work.path, shard.count)
    first = shard_counts(work.path)[0]
    if first != shard.count:
        log.notify(
            Code.SHARDS,
            f"{work.path} was begun in {first} shards, and this is shard {shard.number} of "
            f"{shard.count}, which is another share of the scan. No work is lost, but to run one "
            f"of the first shards again, give {mention('shard', f'K/{first}')}.",
        )


def _require_finished(work: WorkFolder, scans: Mapping[str, Job]) -> None:
    """Name every shard that has blocks left in any of these scans."""
    counts = shard_counts(work.path)
    unfinished: dict[int, set[int]] = {count: set() for count in counts or [1]}
    for name, job in scans.items():
        done, _ = work.parts(name, job.plan.blocks).load(job.no_rows())
        if left := subtract((0, job.plan.blocks), done):
            for count, shards in unfinished.items():
                shards |= shards_with(left, job.plan, count)
    (count, shards), *others = unfinished.items()
    if not shards:
        return
    if not counts:
        raise InputError(f"{work.path} is unfinished.", "Give its command again, to go on with it.")
    noun = "shards" if len(shards) > 1 else "shard"
    otherwise = "".join(
        f"; or --array={as_array(each)} with {mention('shard', f'K/{n}')}" for n, each in others
    )
    raise InputError(
        f"{work.path} is unfinished: {noun} {as_array(shards)} of {count} did not complete.",
        f"Submit --array={as_array(shards)} with {mention('shard', f'K/{count}')}{otherwise}. Then "
        "merge again.",
    )
