"""Nothing is saved or written that rests on an input that changed during the run."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import SAMPLE, in_process

from gencorr_cli import InputError, screen
from gencorr_cli.cohort import relatedness
from gencorr_cli.commands import convert
from gencorr_cli.execution import cluster, input_watch, saved_work
from gencorr_cli.execution.scanner import Scanner
from gencorr_cli.files import fingerprint
from gencorr_cli.results.ssf import StatisticsFiles
from gencorr_cli.version import VERSION

INPUTS = ["g.bed", "--pheno", "g.pheno.csv", "--chr", "1"]
CHANGED = r"g\.[a-z.]+ has changed during the run"


@pytest.fixture(autouse=True)
def study(in_own_folder, monkeypatch):
    for ending in ("bed", "bim", "fam", "pheno.csv"):
        shutil.copy(f"{SAMPLE}.{ending}", f"g.{ending}")
    monkeypatch.setenv("GENCORR_SAVE_SECONDS", "0")


def overwrite():
    """Other calls, with the size and the date of the old."""
    before, content = os.stat("g.bed"), Path("g.bed").read_bytes()
    Path("g.bed").write_bytes(content[:3] + content[:2:-1])
    os.utime("g.bed", ns=(before.st_atime_ns, before.st_mtime_ns))


def restore():
    shutil.copy2(f"{SAMPLE}.bed", "g.bed")


def around(patch, owner, name, before, after=lambda: None):
    """At the first call."""
    real = getattr(owner, name)

    def changing(*arguments):
        patch.setattr(owner, name, real)
        before()
        try:
            return real(*arguments)
        finally:
            after()

    patch.setattr(owner, name, changing)


def written():
    return [path.name for path in Path().rglob("*") if path.is_file() and path.name[:2] != "g."]


@pytest.mark.parametrize(
    "change",
    [
        overwrite,
        lambda: os.truncate("g.bed", 100),
        lambda: os.remove("g.bed"),
        lambda: Path("g.pheno.csv").write_text("edited"),
    ],
)
def test_no_table_is_written(change, monkeypatch, capfd):
    around(monkeypatch, Scanner, "scan", change)
    with pytest.raises(InputError, match=CHANGED):
        in_process("screen", *INPUTS, "--summary", "summary.json")
    assert not written() and not capfd.readouterr().out


def test_a_file_that_is_put_back_before_the_end_is_noticed(monkeypatch):
    around(monkeypatch, Scanner, "scan", overwrite, restore)
    with pytest.raises(InputError, match=CHANGED):
        screen("g.bed", "g.pheno.csv")


@pytest.mark.parametrize(
    ("line", "owner", "step"),
    [
        ("convert g.bed -o out", convert, "save_features"),
        ("kinship g.bed -o out.tsv", relatedness, "summed_products"),
        ("screen g.bed --pheno g.pheno.csv --ssf out", StatisticsFiles, "write"),
    ],
)
def test_commands_that_write_as_they_go_leave_nothing(line, owner, step, monkeypatch):
    around(monkeypatch, owner, step, overwrite)
    with pytest.raises(InputError, match=CHANGED):
        in_process(*line.split())
    assert not written()


@pytest.mark.parametrize(
    ("command", "solver", "owner", "step"),
    [
        ("screen", "exact", saved_work.Prepared, "make"),
        ("screen", "exact", Scanner, "begin"),
        ("interact", None, Scanner, "scan_within"),
        ("screen", "iterative", saved_work.Checkpoint, "offer"),
    ],
)
def test_the_work_folder_is_good_for_the_restored_file(command, solver, owner, step, monkeypatch):
    line = [command, *INPUTS, "--traits", "Y1", "--top", 5, "-q"]
    line += ["--kinship", "auto", "--kinship-solver", solver] if solver else []
    in_process(*line, "-o", "whole.tsv")
    shard = [*line, "--work-dir", "w", "--shard", "1/1"]
    around(monkeypatch, owner, step, overwrite)
    with pytest.raises(InputError, match=CHANGED):
        in_process(*shard)
    restore()
    in_process(*shard)
    in_process("merge", "w", "-o", "merged.tsv", "-q")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()


def test_a_change_within_one_tick_of_a_coarse_clock_is_noticed(monkeypatch):
    stamp = input_watch._Stamp.of(Path("g.bed"))
    monkeypatch.setattr(input_watch._Stamp, "of", lambda _: stamp)
    monkeypatch.setattr(input_watch, "TICK_SECONDS", 3600)
    watch = input_watch.InputWatch()
    watch.add(Path("g.bed"))
    watch.require_unchanged()
    overwrite()
    with pytest.raises(InputError, match=CHANGED):
        watch.require_unchanged()


def test_a_dask_worker_watches_its_own_copy():
    class Job:
        def run(self, *_):
            return "rows"

    path = Path("g.bed").absolute()
    files = ((str(path), fingerprint(path)),)
    first, later = (cluster._Sent(token, VERSION, files) for token in ("first", "later"))
    assert cluster.run_span(Job(), (0, 1), None, first) == "rows"
    overwrite()
    with pytest.raises(InputError, match=CHANGED):
        cluster.run_span(Job(), (1, 2), None, first)
    restore()
    assert cluster.run_span(Job(), (1, 2), None, later) == "rows"
