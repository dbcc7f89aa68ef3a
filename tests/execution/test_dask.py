"""A real scheduler and workers, on the loopback address alone."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from distributed import Client
from helpers import GENCORR, SAMPLE, SAMPLE_INPUTS, gencorr, in_process, wait_until

from gencorr_cli import InputError
from gencorr_cli.execution import cluster as clusters

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = ["--nthreads", "1", "--local-directory", "."]
# One death then does what takes four by default.
UNFORGIVING = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
FATAL_BLOCK = """
import os
from gencorr_cli.search.tuple_job import TupleJob

def fatal(job, span, *rest, run=TupleJob.run):
    return os._exit(1) if span[0] == 0 else run(job, span, *rest)

TupleJob.run = fatal
"""


@pytest.fixture
def start():
    """Starts a scheduler or a worker, and ends it after the test."""
    with ExitStack() as stack:

        def start(role, *arguments, **variables):
            command = [sys.executable, "-m", "dask", role, *LOCAL, "--scheduler-file", "dask.json"]
            own = ["--port", "0"] if role == "scheduler" else WORKER
            process = stack.enter_context(
                subprocess.Popen(
                    [*command, *own, *arguments],
                    stderr=subprocess.DEVNULL,
                    env=os.environ | variables,
                    start_new_session=True,
                )
            )
            stack.callback(end, process)
            return process

        yield start


def end(process):
    """With the worker that a nanny has started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def cluster(start):
    """The address, a client, and two workers."""
    start("scheduler")
    workers = [start("worker", "--no-nanny") for _ in range(2)]
    with Client(scheduler_file="dask.json", set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        yield client.scheduler.address, client, workers


@pytest.mark.slow
def test_on_a_cluster(cluster, long_scan, monkeypatch):
    """One test, because starting a cluster takes seconds."""
    address, client, workers = cluster
    table = [f"{SAMPLE}.csv", *SAMPLE_INPUTS[1:]]
    for arguments in (
        ["screen", *table, "--iterate"],
        ["interact", *SAMPLE_INPUTS, "--order", 3, "--chr", 1],
        ["screen", *SAMPLE_INPUTS, "--recommended"],
        ["screen", *SAMPLE_INPUTS, "--kinship", "auto", "--kinship-solver", "iterative"],
    ):
        in_process(*arguments, "-o", "here.tsv")
        in_process(*arguments, "--scheduler", "dask.json", "-o", "there.tsv")
        assert Path("there.tsv").read_bytes() == Path("here.tsv").read_bytes()
    for folder, options in (("here", ()), ("there", ("--scheduler", address))):
        in_process("run", *SAMPLE_INPUTS, "--top", 5, "-o", folder, *options)
    assert Path("there/coefficients.tsv").read_bytes() == Path("here/coefficients.tsv").read_bytes()

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"this is version 0\.0"):
        patch.setattr(clusters, "VERSION", "0.0")
        in_process("screen", *SAMPLE_INPUTS, "--scheduler", address)
    if sys.platform == "linux":
        with open(
            f"{SAMPLE}.bed", "rb"
        ) as held:  # a path that leads to the file only in this process
            os.symlink(f"/proc/self/fd/{os.dup2(held.fileno(), 900)}", "private.bed")
            for ending in ("bim", "fam"):
                os.symlink(f"{SAMPLE}.{ending}", f"private.{ending}")
            with pytest.raises(InputError, match=r"cannot see .*private\.bed"):
                in_process("screen", "private.bed", *SAMPLE_INPUTS[1:], "--scheduler", address)
            os.close(900)

    arguments, expected = long_scan
    command = [*GENCORR, *arguments, "--scheduler", address, "--work-dir", "w", "-o", "out.tsv"]
    with subprocess.Popen(command, env=os.environ | {"GENCORR_SAVE_SECONDS": "0"}) as scan:
        wait_until(lambda: list(Path("w/parts").glob("*/*.npz")))
        workers[0].kill()
        assert scan.poll() is None
        assert scan.wait(120) == 0
    assert len(client.nthreads()) == 1
    assert Path("out.tsv").read_bytes() == expected


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
        failed = gencorr("screen", *SAMPLE_INPUTS, "--scheduler", address, code=2, env=impatient)
    assert f"{address} does not answer" in failed.stderr


@pytest.mark.slow
def test_workers_that_all_end_are_waited_for(start, long_scan):
    arguments, expected = long_scan
    command = [*GENCORR, *arguments, "--scheduler", "dask.json", "--work-dir", "w", "-o", "out.tsv"]
    log = Path("log")

    def parts():
        return len(list(Path("w/parts").glob("*/*.npz")))

    def has_said(words, times=1):
        assert scan.poll() is None, log.read_text()
        return log.read_text().count(words) == times

    saving = os.environ | {"GENCORR_SAVE_SECONDS": "0"}
    with log.open("w") as stream, subprocess.Popen(command, env=saving, stderr=stream) as scan:
        try:
            wait_until(lambda: has_said("for the scheduler file"))
            start("scheduler", **UNFORGIVING)
            wait_until(lambda: has_said("Waiting for a worker"))
            for ending in (1, 2):
                before, worker = parts(), start("worker", "--no-nanny")
                wait_until(lambda: parts() > before and has_said("has joined", ending))  # noqa: B023
                worker.kill()
                wait_until(lambda: has_said("No Dask worker is left", ending))  # noqa: B023
            start("worker", "--no-nanny")
            assert scan.wait(120) == 0, log.read_text()
        finally:
            scan.kill()
    assert Path("out.tsv").read_bytes() == expected


@pytest.mark.slow
def test_a_block_that_keeps_killing_its_workers_is_named(start, long_scan):
    Path("fatal.py").write_text(FATAL_BLOCK)
    start("scheduler", **UNFORGIVING)
    start("worker", "--preload", "fatal.py")
    arguments = [*long_scan[0], "--chr", "1,2", "--scheduler", "dask.json", "--work-dir", "w"]
    failed = gencorr(*arguments, code=1).stderr
    assert "blocks 1 to " in failed and "killed their workers in 4 attempts" in failed
    assert " 0% of" not in failed and list(Path("w/parts").glob("*/*.npz"))


def test_a_scheduler_file_that_never_comes():
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "100ms"}
    failed = gencorr("screen", *SAMPLE_INPUTS, "--scheduler", "typo.json", code=2, env=impatient)
    assert "no such file came within 0.2 s" in failed.stderr
