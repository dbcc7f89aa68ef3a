"""Makes the small objects that a run needs, and tidies up after it."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gencorr_cli.commands.memory_plan import MemoryPlan
from gencorr_cli.errors import InputError
from gencorr_cli.execution import resources
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import MemoryBudget
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.runner import LocalWorkers, Workers
from gencorr_cli.execution.scanner import Scanner
from gencorr_cli.execution.threads import Threads
from gencorr_cli.execution.work_folder import WorkFolder
from gencorr_cli.execution.workspace import OpenedInputs, Workspace
from gencorr_cli.files import naming_folder
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.kernels import Kernel, available_kernels, choose_kernel
from gencorr_cli.messages import in_flags, megabytes
from gencorr_cli.notices import Code, Notify
from gencorr_cli.observer import Observer
from gencorr_cli.options.settings import Settings
from gencorr_cli.results.summary_file import RunRecord


@dataclass(frozen=True)
class Services:
    """What a command hands out to its steps, one at a time. It has no behaviour of its own."""

    kernel: Kernel
    threads: Threads
    budget: MemoryBudget
    memory_plan: MemoryPlan
    random: RandomStreams
    workspace: Workspace
    scanner: Scanner
    reading: Reading
    log: RunLog
    record: RunRecord
    outputs: Sequence[Path]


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
            "No native kernel runs here, so the slower NumPy one is used. The native ones "
            "need a C compiler when gencorr is installed, and AVX2 or NEON.",
        )


def _takes_one_pass(command: str, settings: Settings) -> bool:
    further_passes = (
        settings.adjustment.pcs,
        settings.kinship.wanted,
        settings.signals.finds_conditions,
        settings.signals.independent,
        settings.cutoff.rule and settings.cutoff.rule.name in ("fp", "fwer"),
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
    memory_plan = MemoryPlan(command, settings, kernel.name, budget)
    work = None
    if job.work_dir and not job.dry_run:
        work = WorkFolder(Path(job.work_dir), command, settings, log, merging)
    workspace = Workspace(work)
    inputs = OpenedInputs(outputs, work, threads)
    allotted = {"threads": threads.allowed, "memory": megabytes(budget.cap)}
    options = settings.described() | allotted

    with ExitStack() as cleanup:
        cleanup.callback(workspace.close)
        workers: Workers = LocalWorkers(threads)
        if job.scheduler and not job.dry_run:
            workers = _connect(job.scheduler, cleanup, log)
        _single_threaded_blas(cleanup, observer.owns_process)
        # A stopped command leaves at once; a library call must not leave threads behind.
        cleanup.callback(threads.close, wait=not observer.owns_process)
        _warn_if_no_native_kernel(machine.kernel, log.notify)
        scanner = Scanner(workers, work, job.own_shard, merging, log)
        cleanup.enter_context(_saying_what_is_saved(scanner))
        # Outputs and the work folder name themselves, so any other write is to scratch space.
        cleanup.enter_context(naming_folder(Path(tempfile.gettempdir())))
        yield Services(
            kernel=kernel,
            threads=threads,
            budget=budget,
            memory_plan=memory_plan,
            random=RandomStreams(settings.random.seed),
            workspace=workspace,
            scanner=scanner,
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
                reserve_copy=memory_plan.reserve_copy,
            ),
            log=log,
            record=RunRecord(command, observer.command_line, options, kernel.name, inputs, log),
            outputs=outputs,
        )
