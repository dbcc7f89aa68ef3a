"""The processors and memory that this process has been allotted. Imports no numeric library."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from gencorr_cli.phrases import MEGABYTE

DEFAULT_MEMORY = 4096 * MEGABYTE
USUAL_OPEN_FILES = 200
# The cores that SGE, PBS Pro, Torque and LSF have given a job.
CORE_VARIABLES = ("NSLOTS", "NCPUS", "PBS_NUM_PPN", "PBS_NP", "LSB_DJOB_NUMPROC")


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
        limits += _whole(_read(folder / "memory.max") + _read(folder / "memory.limit_in_bytes"))
    return min(limits)


def spare_cgroup_tasks(root: Path = Path("/")) -> Iterator[int]:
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
