"""Runs a job as the session asks: whole, as one shard, from saved parts, or as a timed probe."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gencorr_cli.analysis.session import Session
from gencorr_cli.errors import InputError
from gencorr_cli.execution.plan import Span, block_at, shard_span, subtract, work_in
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.runner import Job, batches, run_blocks
from gencorr_cli.observer import Advance
from gencorr_cli.output.summary import Summary
from gencorr_cli.output.wording import megabytes
from gencorr_cli.settings import parse_shard, parse_walltime

PROBE_SECONDS = 1.0
# A shard is planned to take this share of its time limit.
WALLTIME_SHARE = 0.66


def _own_span(session: Session, job: Job) -> Span:
    shard = session.settings.shard
    return shard_span(job.plan, *parse_shard(shard)) if shard else (0, job.plan.blocks)


def _ranges(numbers: list[int]) -> str:
    """As sbatch --array takes them."""
    starts = [n for at, n in enumerate(numbers) if not at or numbers[at - 1] != n - 1]
    ends = [n for at, n in enumerate(numbers, 1) if at == len(numbers) or numbers[at] != n + 1]
    return ",".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))


def require_finished(session: Session, scans: dict[str, Job]) -> None:
    """When merging, name every shard that has blocks left in any of these scans."""
    if not (session.merging and session.work):
        return
    shards, unfinished = session.work.shard_count(), set()
    for name, job in scans.items():
        done, _ = session.work.parts(name, job.plan.blocks).load(job.no_rows())
        for start, stop in subtract((0, job.plan.blocks), done):
            for shard in range(1, shards + 1):
                first, last = shard_span(job.plan, shard, shards)
                if max(first, start) < min(last, stop):
                    unfinished.add(shard)
    if unfinished:
        which = f"shard{'s' * (len(unfinished) > 1)} {_ranges(sorted(unfinished))} of {shards}"
        raise InputError(
            f"{session.work.path} is unfinished: {which} did not complete.",
            "Run the same command again for those shards, then merge.",
        )


@contextmanager
def progress(session: Session, title: str, job: Job, repeats: int = 1) -> Iterator[Advance]:
    with session.observer.progress(
        title, repeats * work_in(job.plan, _own_span(session, job))
    ) as bar:
        yield bar


def scan(
    session: Session, name: str, job: Job, keep: Keep, advance: Advance, most_rows: float = math.inf
) -> Rows:
    """`name` is where a work folder keeps the parts."""
    parts = None
    if session.work:
        parts = session.work.parts(name, job.plan.blocks)

    def report(work: int, found: bool, rows: int) -> None:
        if rows > most_rows:
            raise InputError(
                f"--cutoff {session.settings.cutoff} keeps more rows than the {int(most_rows):,} "
                f"that fit in {megabytes(session.memory)} of memory.",
                "Use a stricter cutoff, limit the rows with --top, or raise --memory.",
            )
        advance(work, found)

    with session.timed("scan"):
        return run_blocks(job, _own_span(session, job), keep, session.workers, parts, report)


def scan_here(session: Session, job: Job, title: str) -> Rows:
    """Every row of a job, in input order, on this process's threads and never saved."""
    with session.observer.progress(title, job.plan.work_before(job.plan.blocks)) as advance:
        span = (0, job.plan.blocks)
        return run_blocks(job, span, Keep(), session.threads, None, lambda n, *_: advance(n, False))


def begin_scans(session: Session) -> None:
    if session.work:
        session.work.commit()
        if session.settings.shard:
            session.work.note_shards(parse_shard(session.settings.shard)[1])


def shard_findings(session: Session) -> Summary:
    number, count = parse_shard(session.settings.shard)
    return {"shard": {"number": number, "of": count}}


def probe_seconds(session: Session, job: Job) -> float:
    """The time that the whole job would take, from a second of it on all threads."""
    plan, threads = job.plan, session.threads.count
    total = plan.work_before(plan.blocks)
    if not total:
        return 0.0
    start = min(block_at(plan, total // 3), plan.blocks - 1)
    spans = batches(job, [(start, plan.blocks)], threads)
    began = time.perf_counter()
    first = job.run(warm_up := next(spans), Keep(1), session.stop)
    seconds, work = time.perf_counter() - began, work_in(plan, warm_up)
    keep = Keep(1, float(first.score[0]) if len(first) and first.score[0] >= 0 else -math.inf)

    def timed_spans() -> Iterator[Span]:
        while time.perf_counter() - began < PROBE_SECONDS and (span := next(spans, None)):
            yield span

    def run(span: Span) -> int:
        job.run(span, keep, session.stop)
        return work_in(plan, span)

    began = time.perf_counter()
    if later := sum(session.each(run, timed_spans())):
        seconds, work = time.perf_counter() - began, later
    return seconds * total / max(work, 1)


def estimate(session: Session, scan_seconds: float, other_seconds: float) -> Summary:
    """What --dry-run reports. Every shard spends `other_seconds` again."""
    shards = None
    if session.settings.walltime:
        allowed = WALLTIME_SHARE * parse_walltime(session.settings.walltime)
        if allowed <= other_seconds:
            raise InputError(
                f"--walltime {session.settings.walltime} is too short: each shard needs "
                f"{other_seconds:.1f} s to read the inputs.",
                "Allow more time.",
            )
        shards = max(1, math.ceil(scan_seconds / (allowed - other_seconds)))
    return {
        "seconds": scan_seconds + other_seconds,
        "threads": session.threads.count,
        "memory_bytes": session.planned_memory,
        "shards": shards,
    }
