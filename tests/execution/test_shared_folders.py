"""File systems whose locks reach one node only, and folders that can only be read."""

import fcntl
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import GENCORR, SAMPLE, SAMPLE_INPUTS, in_process, tool, tool_path

from gencorr_cli.execution import saved_plan, saved_work
from gencorr_cli.execution.contents import Contents
from gencorr_cli.execution.input_watch import InputWatch
from gencorr_cli.execution.log import RunLog
from gencorr_cli.observer import Observer

WITHOUT_LOCKS = "import fcntl, gencorr_cli.cli as c; fcntl.flock = lambda *_: None; c.main()"


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


def make(build):
    log = RunLog(Observer())
    return saved_work.Prepared(Contents(False, InputWatch(), log), False, log).make(
        Path("prepared/x"), build
    )


@pytest.mark.parametrize("damaged_before", [False, True])
def test_jobs_that_prepare_at_once_all_read_the_same(no_locks, damaged_before):
    if damaged_before:
        (make(lambda draft: (draft / "a").write_text("old")) / "a").write_text("odd")
    all_begun = threading.Barrier(4)

    def job(number):
        def build(draft):
            (draft / "a").write_text(str(number))
            all_begun.wait()
            (draft / "b").write_text(str(number))

        return [(make(build) / name).read_text() for name in "ab"]

    with ThreadPoolExecutor(4) as pool:
        read = list(pool.map(job, range(4)))
    assert len({value for each in read for value in each}) == 1
    assert not list(Path("prepared").glob("*.tmp"))


def test_a_job_whose_draft_is_taken_for_abandoned_starts_again(no_locks, monkeypatch):
    monkeypatch.setattr(saved_work, "IDLE_SECONDS", -1)
    attempts = []

    def fail(draft):
        raise ValueError

    def build(draft):
        (draft / "a").write_text("a")
        attempts.append(draft)
        if len(attempts) == 1:
            with pytest.raises(ValueError):
                make(fail)
        (draft / "b").write_text("b")

    assert sorted(os.listdir(make(build))) == ["a", "b", "manifest.json"] and len(attempts) == 2


@pytest.mark.parametrize("has_links", [True, False])
def test_the_first_plan_stands(monkeypatch, has_links):
    def unsupported(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", unsupported)
    for command in ("first", "second"):
        saved_plan.claim(
            Path(), {"format_version": 2, "command": command, "options": 0, "inputs": 0}
        )
    assert saved_plan.read_plan(Path())["command"] == "first" and os.listdir() == ["plan.json"]


def test_shards_convert_a_vcf_together_without_locks():
    tool("plink2", "--bfile", SAMPLE, "--export", "vcf", "id-paste=iid", "--out", "g")
    arguments = ["interact", "g.vcf", *SAMPLE_INPUTS[1:], "--pcs", "2", "-q"]
    command = [sys.executable, "-c", WITHOUT_LOCKS, *arguments, "--work-dir", "w", "--shard"]
    running = [subprocess.Popen([*command, f"{number}/3"]) for number in (1, 2, 3)]
    assert [each.wait() for each in running] == [0, 0, 0]
    in_process("merge", "w", "-o", "merged.tsv")
    in_process(*arguments, "-o", "whole.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()


def as_a_colleague(*arguments):
    """Root is bound by permissions only once it has given up the right to override them."""
    bound = []
    if os.geteuid() == 0:
        bound = [tool_path("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    subprocess.run(["chmod", "-R", "a-w", "w"], check=True)
    try:
        return subprocess.run([*bound, *GENCORR, *arguments], capture_output=True, text=True)
    finally:
        subprocess.run(["chmod", "-R", "u+w", "w"], check=True)


def test_a_folder_that_can_only_be_read_is_merged():
    """The merge fits a model of its own for P_AS_GIVEN, and here lacks the components too."""
    arguments = ["interact", f"{SAMPLE}.csv", *SAMPLE_INPUTS[1:], "--recommended", "--top", "3"]
    arguments += ["--pcs", "1"]
    in_process(*arguments, "-o", "whole.tsv")
    in_process(*arguments, "--work-dir", "w", "--shard", "1/1")
    shutil.rmtree(next(Path("w/prepared").glob("components-*")))
    before = set(Path("w").rglob("*"))
    done = as_a_colleague("merge", "w", "-o", "merged.tsv")
    assert done.returncode == 0, done.stderr
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
    assert set(Path("w").rglob("*")) == before
    refused = as_a_colleague(*arguments, "--work-dir", "w", "--shard", "1/1")
    assert refused.returncode == 2 and "w cannot be written" in refused.stderr
