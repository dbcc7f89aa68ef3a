"""The scripts of docs/clusters.md, as printed, under a real SLURM. `make test-slurm` runs this."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import code_blocks, in_process, shell, tool, tool_path, wait_until

import gencorr_cli

PAGE = "docs/clusters.md"
HOST = "localhost"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny,EnableIPv6
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=20000
PartitionName=p Nodes={host} Default=YES State=UP DefMemPerCPU=1000
"""
LONG = 300


def jobs(*which):
    """Such as 12 or 12_3, of those that are still queued or running."""
    return tool("squeue", "--noheader", "--array", "--format=%i", *which).split()


def stop(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()


def cancel_all():
    if left := jobs():
        tool("scancel", *left)
    wait_until(lambda: not jobs())


@pytest.fixture(scope="module", autouse=True)
def slurm():
    assert [name for _, name in socket.if_nameindex() if name.startswith("e")] == [], "not isolated"
    assert os.readlink("/proc/self/ns/uts") != os.readlink(f"/proc/{os.getppid()}/ns/uts")
    socket.sethostname(HOST)
    tool("ip", "link", "set", "lo", "up")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=HOST, folder=folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def start(name, *arguments):
            stack.callback(stop, subprocess.Popen([tool_path(name), *arguments], cwd=folder))

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: tool("sinfo", "--noheader", "--format=%t").strip() == "idle")
        stack.callback(cancel_all)
        yield


def make_cohort(variants):
    shape = ["--samples", 1000, "--variants", variants, "--traits", 12]
    in_process("simulate", "gwas", *shape, "-o", "cohort")
    Path("cohort.pheno.csv").rename("traits.csv")


def test_an_array_with_cancelled_tasks_is_submitted_again_and_merged():
    make_cohort(2000)
    scan, merge, submit, submit_again = code_blocks(PAGE, "bash")
    Path("scan.sh").write_text(scan)
    Path("merge.sh").write_text(merge)
    tool("scontrol", "update", "PartitionName=p", "State=DOWN")
    shell(submit)
    array = next(job for job in jobs() if "_" in job).partition("_")[0]
    tool("scancel", f"{array}_3")
    tool("scontrol", "update", "PartitionName=p", "State=UP")
    # Task 7 makes its log as it starts, and then needs half a second to load its libraries.
    wait_until(Path(f"slurm-{array}_7.out").exists, LONG)
    tool("scancel", f"{array}_7")
    wait_until(lambda: not jobs(), LONG)
    (printed,) = code_blocks(PAGE, "text")
    too_late = printed.replace("shards 3,7", "shard 3").replace("3,7", "3")
    assert Path("merge.log").read_text().endswith((printed, too_late))
    assert not Path("pairs.tsv").exists()

    shell(submit_again)
    wait_until(lambda: not jobs(), LONG)
    in_process(
        "interact", "cohort", "--pheno", "traits.csv", "--method", "joint", "-o", "whole.tsv"
    )
    assert Path("pairs.tsv").read_bytes() == Path("whole.tsv").read_bytes()


def test_the_dask_example_replaces_the_jobs_that_end():
    make_cohort(10_000)
    (example,) = code_blocks(PAGE, "python")
    quick = {"GENCORR_SAVE_SECONDS": "0", "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s"}
    quick["DASK_JOBQUEUE__SLURM__INTERFACE"] = "lo"
    log = Path("log")
    with ExitStack() as stack:
        stream = stack.enter_context(log.open("w"))
        run = subprocess.Popen(
            [sys.executable, "-c", example], env=os.environ | quick, stderr=stream
        )
        stack.callback(stop, run)
        wait_until(lambda: len(jobs()) == 16, LONG)
        first_jobs = set(jobs())
        wait_until(lambda: list(Path("scan.work/parts").glob("*/*.npz")), LONG)
        tool("scontrol", "update", "PartitionName=p", "State=DOWN")
        tool("scancel", *jobs("--states=RUNNING"))
        wait_until(lambda: "No Dask worker is left" in log.read_text())
        wait_until(lambda: set(jobs()) - first_jobs)
        tool("scontrol", "update", "PartitionName=p", "State=UP")
        assert run.wait(LONG) == 0, log.read_text()
    gencorr_cli.interact("cohort.bed", "traits.csv").save("whole.csv")
    assert Path("pairs.csv").read_bytes() == Path("whole.csv").read_bytes()
