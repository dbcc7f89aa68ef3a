"""Makes the small objects that a run needs, and tidies up after it."""

import os
import platform
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.errors import InputError
from gencorr_cli.execution import resources
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import MemoryBudget
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.runner import LocalWorkers, Workers
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.scanner import Scanner
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.work_folder import WorkFolder
from gencorr_cli.execution.workspace import OpenedInputs, Workspace
from gencorr_cli.files import naming_folder
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.kernels import Kernel, available_kernels, choose_kernel, why_no_native_kernel
from gencorr_cli.messages import in_flags, megabytes
from gencorr_cli.notices import Code, Notify
from gencorr_cli.observer import Observer
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.forecast import MemoryForecast
from gencorr_cli.results.summary_file import FORMAT_VERSION, notice_entries, plain
from gencorr_cli.summary import Findings, StoredOptions, Summary
from gencorr_cli.version import VERSION

LIBRARIES = ("numpy", "scipy", "polars")
SECONDS_DECIMALS = 3


@dataclass(frozen=True)
class Services(Runtime):
    """All that a command has to hand out to its steps."""

    command: str
    command_line: list[str] | None
    options: StoredOptions
    kernel: Kernel
    reading: Reading
    inputs: OpenedInputs
    outputs: Sequence[Path]
    forecast: MemoryForecast

    def summary(self, findings: Findings, **resolved: object) -> Summary:
        """`resolved` are options whose default the data decided."""
        loaded = {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
        timings = self.log.timings | {"total": self.log.elapsed}
        summary: Summary = {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "command_line": self.command_line,
            "options": self.options | resolved,
            "seed": self.options["seed"],
            "versions": {"gencorr": VERSION, "python": platform.python_version(), **loaded},
            "kernel": self.kernel.name,
            "inputs": self.inputs.described(),
            "read_as": self.log.decisions,
            "timings_seconds": {
                stage: round(seconds, SECONDS_DECIMALS) for stage, seconds in timings.items()
            },
            "peak_memory_bytes": resources.peak_memory(),
            **notice_entries(self.log.notices, in_flags),
            **findings,
        }
        in_json_types: Summary = plain(summary)
        return in_json_types


def _single_threaded_blas(cleanup: ExitStack, owns_process: bool) -> None:
    """The scans share out the work themselves. The command line has seen to it already."""
    if not owns_process or os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        from threadpoolctl import threadpool_limits

        cleanup.enter_context(threadpool_limits(1, "blas"))


def _connect(scheduler: str, cleanup: ExitStack, log: RunLog) -> Workers:
    from gencorr_cli.execution.cluster import Cluster

    cluster = Cluster(scheduler, log)
    cleanup.callback(cluster.close)
    return cluster


def _warn_if_no_native_kernel(asked: str, notify: Notify) -> None:
    if asked == "auto" and available_kernels() == ("numpy",):
        notify(
            Code.SLOW_KERNEL,
            "No native kernel runs here, so the slower NumPy one is used. "
            + why_no_native_kernel(),
        )


def _takes_one_pass(command: str, settings: Settings) -> bool:
    further_passes = (
        settings.adjustment.pcs,
        settings.kinship.wanted,
        settings.signals.finds_conditions,
        settings.signals.independent,
        settings.cutoff.rule and settings.cutoff.rule.takes_draws,
    )
    return command in ("screen", "convert") and not any(further_passes)


@contextmanager
def _saying_what_is_saved(scanner: Scanner) -> Iterator[None]:
    """Of a run that is stopped or fails, unless its input is to blame."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, InputError) and (saved := scanner.what_is_saved()):
            error.add_note(in_flags(saved))
        raise


@contextmanager
def open_services(
    command: str,
    settings: Settings,
    observer: Observer | None = None,
    outputs: Sequence[Path] = (),
    merging: bool = False,
) -> Iterator[Services]:
    """`outputs` must not turn out to be inputs. When `merging`, the shards have run the scans."""
    observer = observer or Observer()
    machine, job = settings.machine, settings.job
    log = RunLog(observer)
    kernel = choose_kernel(machine.kernel)
    resources.economize_on_space()
    wanted_threads = machine.threads or resources.allotted_cpus()
    threads = Threads(resources.usable_threads(wanted_threads, log.notify))
    budget = MemoryBudget(machine.memory, threads, log.notify)
    watch = InputWatch()
    work = None
    if job.work_dir and not job.dry_run:
        work = WorkFolder(Path(job.work_dir), command, settings, watch, log, merging)
    workspace = Workspace(work)
    inputs = OpenedInputs(outputs, watch, work, threads)
    allotted = {"threads": threads.allowed, "memory": megabytes(budget.cap)}

    with ExitStack() as cleanup:
        cleanup.callback(workspace.close)
        workers: Workers = LocalWorkers(threads)
        if job.scheduler and not job.dry_run:
            workers = _connect(job.scheduler, cleanup, log)
        _single_threaded_blas(cleanup, observer.owns_process)
        # A stopped command leaves at once; a library call must not leave threads behind.
        cleanup.callback(threads.close, wait=not observer.owns_process)
        _warn_if_no_native_kernel(machine.kernel, log.notify)
        scanner = Scanner(workers, work, job.own_shard, merging, watch, log)
        cleanup.enter_context(_saying_what_is_saved(scanner))
        cleanup.enter_context(watch.guarding())
        # Outputs and the work folder name themselves, so any other write is to scratch space.
        cleanup.enter_context(naming_folder(Path(tempfile.gettempdir())))
        random = RandomStreams(settings.random.seed)
        runtime = Runtime(threads, budget, random, workspace, scanner, log)
        forecast = MemoryForecast(command, settings, kernel.name, runtime)
        yield Services(
            **vars(runtime),
            command=command,
            command_line=observer.command_line,
            options=settings.described() | allotted,
            kernel=kernel,
            reading=Reading(
                settings.reading,
                log.notify,
                workspace.scratch,
                workspace.once,
                inputs.add,
                log.decided,
                threads.each,
                is_native=kernel.name != "numpy",
                one_pass=_takes_one_pass(command, settings),
                take_over=workspace.take_over,
                progress=log.progress,
                reserve_copy=forecast.reserve_copy,
            ),
            inputs=inputs,
            forecast=forecast,
            outputs=outputs,
        )
