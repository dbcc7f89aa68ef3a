"""The processors and memory that this process may use, and how a run keeps within `ulimit`.

Libraries abort rather than fail at `ulimit -v`, `-d` and `-u`, and must be told of the limits
before they load. So this module imports no numeric library.
"""

import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.messages import MEGABYTE, megabytes
from gencorr_cli.notices import Code, Notify, keep_quiet

DEFAULT_MEMORY = 4096 * MEGABYTE
USUAL_OPEN_FILES = 200
# The cores that SGE, PBS Pro, Torque and LSF have given a job.
CORE_VARIABLES = ("NSLOTS", "NCPUS", "PBS_NUM_PPN", "PBS_NP", "LSB_DJOB_NUMPROC")
# Above memory.high a job is not killed, but slowed almost to a halt.
CGROUP_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")

# What the libraries map and do not fill, by the limit that counts it; measured on Linux.
LIBRARY_SPACE = {
    resource.RLIMIT_AS: ("ulimit -v", "VmSize:", 560 * MEGABYTE),
    resource.RLIMIT_DATA: ("ulimit -d", "VmData:", 160 * MEGABYTE),
}
LATE_LIBRARY_SPACE = 100 * MEGABYTE
# A stack, a buffer in the BLAS of NumPy and in that of SciPy, and the stacks of polars' threads.
THREAD_SPACE = 84 * MEGABYTE
# Further threads may take this share of what the libraries leave.
THREADS_SHARE = 0.3
SMALLEST_RUN = 150 * MEGABYTE
STACK_BYTES = 8 * MEGABYTE
M_ARENA_MAX, ARENAS = -8, 2

# Each of polars' threads holds memory of its own, and tables gain little beyond eight.
MOST_TABLE_THREADS = 8
# The main thread, those that show progress and write tables, and polars' own.
HELPER_THREADS = 9
# A thread of ours has one beside it in each BLAS, and polars has as many pools.
TASKS_A_THREAD = 3
# A limit above this is no reason to count a user's threads.
AMPLE_TASKS = 16_384


def _read(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _whole(words: list[str]) -> list[int]:
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _cgroup_folders(controller: str, root: Path) -> Iterator[Path]:
    """This process's control groups and their ancestors, in either version."""
    for entry in _read(root / "proc/self/cgroup"):
        controllers, _, group = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for level in (relative, *relative.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / level


def _variable(name: str) -> list[int]:
    return _whole([os.environ.get(name, "")])


def allotted_cpus(root: Path = Path("/")) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")
    limits += [count for name in CORE_VARIABLES for count in _variable(name)]
    for folder in _cgroup_folders("cpu", root):
        old = _read(folder / "cpu.cfs_quota_us") + _read(folder / "cpu.cfs_period_us")
        quota = _whole(_read(folder / "cpu.max") or old)
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def allotted_memory(root: Path = Path("/")) -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [size * MEGABYTE for size in _variable("SLURM_MEM_PER_NODE")]
    cpus = _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE") or [1]
    limits += [size * MEGABYTE * cpus[0] for size in _variable("SLURM_MEM_PER_CPU")]
    for folder in _cgroup_folders("memory", root):
        limits += [size for name in CGROUP_MEMORY_LIMITS for size in _whole(_read(folder / name))]
    return min(limits)


def _spare_cgroup_tasks(root: Path = Path("/")) -> Iterator[int]:
    """How many more threads each control group with a limit on them allows."""
    for folder in _cgroup_folders("pids", root):
        counts = _whole(_read(folder / "pids.max") + _read(folder / "pids.current"))
        if len(counts) == 2:
            yield counts[0] - counts[1]


def status(field: str) -> int | None:
    """One of the sizes that Linux gives of this process, in bytes."""
    words = _read(Path("/proc/self/status"))
    return int(words[words.index(field) + 1]) * 1024 if field in words else None


def peak_memory() -> int:
    # On Linux, getrusage would include the peak of the process that started this one.
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return status("VmHWM:") or usage * (1 if sys.platform == "darwin" else 1024)


def resident_memory() -> int:
    return status("VmRSS:") or peak_memory()


def return_freed_memory() -> None:
    """glibc keeps large freed blocks for later, and a cap on memory counts them as held."""
    import ctypes

    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def allow_open_files(count: int) -> None:
    """Raises the soft limit, where it is too low for so many beside the usual ones."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + USUAL_OPEN_FILES
    if 0 <= soft < wanted:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard)
        )


@dataclass(frozen=True)
class SpaceLimit:
    """A limit on the memory that a process may map, whether it uses it or not."""

    name: str
    size: int
    for_libraries: int

    def resident(self, threads: int) -> int:
        """What is left for the memory that --memory counts."""
        return self.size - self.for_libraries - threads * THREAD_SPACE

    def remedy(self, resident: float) -> str:
        """For a run that needs so much; its further threads take their share too."""
        beyond_smallest = max(resident - SMALLEST_RUN, 0) / (1 - THREADS_SHARE)
        size = self.for_libraries + THREAD_SPACE + SMALLEST_RUN + beyond_smallest
        return f"Raise {self.name} to at least {math.ceil(size / 1024)} ({megabytes(size)})"

    @property
    def threads(self) -> int:
        return 1 + int(max(self.resident(1) - SMALLEST_RUN, 0) * THREADS_SHARE // THREAD_SPACE)


def _soft_limit(kind: int) -> int | None:
    soft, _ = resource.getrlimit(kind)
    return None if soft == resource.RLIM_INFINITY else soft


def space_limit() -> SpaceLimit | None:
    limits = []
    for kind, (name, field, usual) in LIBRARY_SPACE.items():
        if size := _soft_limit(kind):
            # A Python session may have mapped much already.
            unfilled = (status(field) or 0) - resident_memory()
            limits.append(SpaceLimit(name, size, max(usual, unfilled + LATE_LIBRARY_SPACE)))
    return min(limits, key=lambda limit: limit.resident(1), default=None)


def _threads_of(process: Path) -> int:
    return (process / "task").stat().st_nlink - 2


def _users_other_threads() -> int:
    count = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if process.stat().st_uid == os.getuid() and process.name != str(os.getpid()):
                count += _threads_of(process)
    return count


def _allowed_tasks() -> tuple[int, str] | None:
    """How many threads this process may have in all, and what says so."""
    limits = []
    limit = _soft_limit(resource.RLIMIT_NPROC)
    if limit is not None and limit < AMPLE_TASKS and os.getuid() != 0:
        limits.append((limit - _users_other_threads(), "ulimit -u"))
    for spare in _spare_cgroup_tasks():
        limits.append((spare + _threads_of(Path("/proc/self")), "the job's pids.max"))
    return min(limits, default=None)


def _tasks_needed(threads: int) -> int:
    return HELPER_THREADS + TASKS_A_THREAD * (threads + min(threads, MOST_TABLE_THREADS))


def _threads_within_tasks(wanted: int, notify: Notify) -> int:
    allowed, name = _allowed_tasks() or (_tasks_needed(wanted), "")
    fitting = [count for count in range(1, wanted + 1) if _tasks_needed(count) <= allowed]
    if not fitting:
        raise InputError(
            f"{name} leaves room for {max(allowed, 0)} threads, and gencorr needs "
            f"{_tasks_needed(1)}: raise it, or end other processes."
        )
    if fitting[-1] < wanted:
        notify(Code.FEWER_THREADS, f"Only {fitting[-1]} of {wanted} threads fit in {name}.")
    return fitting[-1]


def usable_threads(wanted: int, notify: Notify) -> int:
    """Refuses limits under which not even one can run."""
    threads = _threads_within_tasks(wanted, notify)
    limit = space_limit()
    if limit is None:
        return threads
    if limit.resident(1) < SMALLEST_RUN:
        raise InputError(
            f"{limit.name} is {megabytes(limit.size)}, which gencorr's libraries alone would fill.",
            f"{limit.remedy(SMALLEST_RUN)}, and by what the scan needs.",
        )
    if limit.threads < threads:
        notify(
            Code.FEWER_THREADS, f"Only {limit.threads} of {threads} threads fit in {limit.name}."
        )
    return min(threads, limit.threads)


def economize_on_space() -> None:
    """glibc maps 64 MB for each thread's arena, and gives it a stack as large as `ulimit -s`."""
    if space_limit() is None:
        return
    import ctypes

    libc = ctypes.CDLL(None)
    if not hasattr(libc, "pthread_setattr_default_np"):
        return
    libc.mallopt(M_ARENA_MAX, ARENAS)
    attributes = ctypes.create_string_buffer(256)  # larger than any pthread_attr_t
    libc.pthread_attr_init(attributes)
    libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(STACK_BYTES))
    libc.pthread_setattr_default_np(attributes)


def prepare_libraries(wanted_threads: int) -> None:
    """Call before NumPy and polars are imported. The scans share out BLAS work themselves."""
    threads = usable_threads(wanted_threads, keep_quiet)
    economize_on_space()
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
    os.environ["POLARS_MAX_THREADS"] = str(min(threads, MOST_TABLE_THREADS))
    tasks = _allowed_tasks()
    if space_limit() or (tasks and tasks[0] < 2 * _tasks_needed(threads)):
        # Polars' allocator would start threads of its own, and keep what it has mapped.
        os.environ["_RJEM_MALLOC_CONF"] = "background_thread:false,retain:false,narenas:2"
