"""How long a scan will take, from a second of it."""

import math
import time
from collections.abc import Iterator

from gencorr_cli.errors import InputError
from gencorr_cli.execution.blocks import Span, block_at, work_in
from gencorr_cli.execution.rows import Keep
from gencorr_cli.execution.runner import Job, batches
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.options.parsing import parse_walltime
from gencorr_cli.summary import EstimateRecord

PROBE_SECONDS = 1.0
# For starting Python and loading the libraries.
START_SECONDS = 0.6
# A shard is planned to take this share of its time limit.
WALLTIME_SHARE = 0.66


def probe_seconds(job: Job, threads: Threads) -> float:
    """The time that the whole job would take on these threads."""
    plan = job.plan
    total = plan.work_before(plan.blocks)
    if not total:
        return 0.0
    start = min(block_at(plan, total // 3), plan.blocks - 1)
    spans = batches(job, [(start, plan.blocks)], threads.count)

    began = time.perf_counter()
    warm_up = next(spans)
    first = job.run(warm_up, Keep(1), threads.stop)
    warm_up_pace = (time.perf_counter() - began) / max(work_in(plan, warm_up), 1)
    # A real scan soon has a floor, below which it skips the exact score.
    has_floor = len(first) and first.score[0] >= 0
    keep = Keep(1, float(first.score[0]) if has_floor else -math.inf)

    def spans_in_time() -> Iterator[Span]:
        while time.perf_counter() - began < PROBE_SECONDS and (span := next(spans, None)):
            yield span

    def run(span: Span) -> int:
        job.run(span, keep, threads.stop)
        return work_in(plan, span)

    began = time.perf_counter()
    work = sum(threads.each(run, spans_in_time()))
    pace = (time.perf_counter() - began) / work if work else warm_up_pace
    return pace * total


def _shards_needed(scan_seconds: float, setup_seconds: float, walltime: str) -> int:
    allowed = WALLTIME_SHARE * parse_walltime(walltime)
    if allowed <= setup_seconds:
        raise InputError(
            f"{mention('walltime', walltime)} is too short: each shard needs {setup_seconds:.1f} s "
            "to read the inputs.",
            "Allow more time.",
        )
    return max(1, math.ceil(scan_seconds / (allowed - setup_seconds)))


def estimate(
    scan_seconds: float,
    read_seconds: float,
    list_seconds: float,
    walltime: str | None,
    threads: int,
    memory: int,
) -> EstimateRecord:
    """What --dry-run reports. Every shard spends `read_seconds` again, and none `list_seconds`."""
    setup_seconds = read_seconds + START_SECONDS
    return {
        "seconds": scan_seconds + setup_seconds + list_seconds,
        "threads": threads,
        "memory_bytes": memory,
        "shards": _shards_needed(scan_seconds, setup_seconds, walltime) if walltime else None,
    }
