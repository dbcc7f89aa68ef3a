"""Signals and a full disk, on real processes."""

import os
import random
import re
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import GENCORR, SAMPLE, SAMPLE_INPUTS, gencorr, in_process, wait_until

SAVING = os.environ | {"GENCORR_SAVE_SECONDS": "0"}
RESUMABLE = ["--work-dir", "w", "--threads", "1", "-o", "out.tsv"]


def parts():
    return len(list(Path("w/parts").glob("*/*.npz")))


@pytest.mark.slow
def test_twenty_kills_lose_nothing(long_scan):
    arguments, expected = long_scan
    moments, killed = random.Random(0), 0
    for _ in range(20):
        before = parts()
        with subprocess.Popen([*GENCORR, *arguments, *RESUMABLE, "-q"], env=SAVING) as scan:
            if moments.random() < 0.5:
                wait_until(lambda: parts() > before or scan.poll() is not None)  # noqa: B023
                time.sleep(moments.uniform(0, 0.05))
            else:
                time.sleep(moments.uniform(0.2, 0.8))
            scan.kill()
        killed += scan.returncode == -signal.SIGKILL
        assert not Path("out.tsv").exists() or Path("out.tsv").read_bytes() == expected
    assert killed and parts()
    gencorr(*arguments, *RESUMABLE)
    assert Path("out.tsv").read_bytes() == expected


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_scan_and_keeps_its_work(long_scan, stop):
    command = [*GENCORR, *long_scan[0], *RESUMABLE]
    with subprocess.Popen(command, env=SAVING, stderr=subprocess.PIPE, text=True) as scan:
        wait_until(parts)
        scan.send_signal(stop)
        assert scan.wait() == 128 + stop
        stopped, saved = scan.stderr.read().splitlines()
    assert stopped == f"Stopped by {stop.name}."
    share = re.fullmatch(
        r'Saved in w: .*\(filters\), ([\d.]+%) of "Scanning pairs"\. Give .*', saved
    )[1]
    assert [path.name for path in Path().iterdir()] == ["w"]
    resumed = gencorr(*long_scan[0], *RESUMABLE).stderr
    assert f"Scanning pairs: resumed, with {share} already done" in resumed
    assert Path("out.tsv").read_bytes() == long_scan[1]


def test_scratch_files_follow_tmpdir_and_go_on_a_signal():
    Path("scratch").mkdir()
    environment = os.environ | {"TMPDIR": os.path.abspath("scratch")}
    command = [*GENCORR, "screen", "-", "--traits", "Y"]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE) as reader:
        wait_until(lambda: list(Path("scratch").glob("*/*")))
        reader.terminate()
        assert reader.wait() == 128 + signal.SIGTERM
    assert not list(Path("scratch").iterdir())


def small_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))


def test_a_full_disk_is_named_and_leaves_what_was_finished():
    arguments = ["interact", *SAMPLE_INPUTS, *RESUMABLE]
    Path("out.tsv").write_text("earlier")
    failed = gencorr(*arguments, code=1, preexec_fn=small_disk)
    assert "out.tsv could not be written" in failed.stderr and "Free some space" in failed.stderr
    assert Path("out.tsv").read_text() == "earlier" and not list(Path().glob(".*"))
    saved = parts()
    in_process(*arguments)
    assert parts() == saved > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "folder"),
    [
        ([f"{SAMPLE}.csv", *SAMPLE_INPUTS[1:]], "scratch"),
        ([f"{SAMPLE}.csv", *SAMPLE_INPUTS[1:], "--work-dir", "w"], "w/prepared"),
        ([*SAMPLE_INPUTS, "--kinship", "auto"], "scratch"),
        ([*SAMPLE_INPUTS, "--kinship", "auto", "--work-dir", "w"], "w/prepared"),
        (["-", *SAMPLE_INPUTS[1:]], "scratch"),
    ],
)
def test_a_full_disk_names_its_folder(arguments, folder):
    Path("scratch").mkdir()
    environment = os.environ | {"TMPDIR": os.path.abspath("scratch")}
    text = Path(f"{SAMPLE}.csv").read_text()
    failed = gencorr(
        "screen", *arguments, code=1, preexec_fn=small_disk, env=environment, input=text
    )
    assert f"{os.path.abspath(folder)} could not be written" in failed.stderr
    assert "Free some space" in failed.stderr


def test_a_dry_run_describes_the_scan_and_writes_nothing(long_scan, capfd):
    in_process(*long_scan[0], "--no-guards", "--dry-run", "--walltime", "4h", *RESUMABLE)
    out, said = capfd.readouterr()
    for line in (
        "Samples: 1,000",
        "Pairs: 49,995,000",
        "Memory: at most",
        "Time: about",
        "Shards: 1 ",
    ):
        assert line in said
    assert not out and not list(Path().iterdir())
