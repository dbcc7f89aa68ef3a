"""The iterative solver's fit is made once, resumes, and does not depend on the machine."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from helpers import GENCORR, SAMPLE_INPUTS, gencorr, in_process, summary_of, wait_until

from gencorr_cli.nulls.iterative import gradients, lanczos
from gencorr_cli.nulls.iterative.kinship_products import Genotypes

ITERATIVE = [*SAMPLE_INPUTS, "--kinship", "auto", "--kinship-solver", "iterative", "-q"]
SCANS = ["screen --loco --clump --effects", "interact --method joint --chr 1,2 --top 10"]


def not_again(*arguments):
    raise AssertionError("The fit was made again.")


@pytest.mark.slow
@pytest.mark.parametrize("scan", SCANS)
def test_threads_shards_and_streaming_give_the_same_bytes(scan, monkeypatch):
    arguments = [*scan.split(), *ITERATIVE]
    in_process(*arguments, "--threads", 1, "-o", "whole.tsv")
    with monkeypatch.context() as patch:
        patch.setattr(Genotypes, "hold", lambda self, size: None)
        in_process(*arguments, "--threads", 3, "-o", "streamed.tsv")
    in_process(*arguments, "--work-dir", "w", "--shard", "2/2")
    monkeypatch.setattr(lanczos.Lanczos, "follow", not_again)
    with monkeypatch.context() as patch:
        patch.setattr(gradients.Gradients, "solve", not_again)
        in_process(*arguments, "--work-dir", "w", "--shard", "1/2")
    in_process("merge", "w", "-o", "merged.tsv")
    assert len({Path(f"{x}.tsv").read_bytes() for x in ("whole", "streamed", "merged")}) == 1


@pytest.mark.parametrize(
    ("method", "title"),
    [(lanczos.Lanczos, "variances"), (gradients.Gradients, "equations")],
    ids=["variances", "equations"],
)
def test_a_fit_goes_on_from_its_last_step(method, title, monkeypatch, capfd):
    in_process("screen", *ITERATIVE, "-o", "whole.tsv")
    arguments = ["screen", *ITERATIVE[:-1], "--work-dir", "w", "-o", "out.tsv"]
    monkeypatch.setenv("GENCORR_SAVE_SECONDS", "0")
    monkeypatch.setattr("gencorr_cli.execution.saved_work.WORK_FOR_EACH_SAVE", 0)
    steps = iter([method._step] * 3 + [not_again])
    with monkeypatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(method, "_step", lambda *state: next(steps)(*state))
        in_process(*arguments)
    capfd.readouterr()
    in_process(*arguments)
    assert f"mixed model's {title}: resumed, with 3 " in capfd.readouterr().err
    assert Path("out.tsv").read_bytes() == Path("whole.tsv").read_bytes()
    assert not list(Path("w/checkpoints").iterdir())


def test_a_stopped_fit_says_what_was_saved():
    in_process("simulate", "gwas", "--samples", 7000, "--family-size", 5, "-o", "g")
    command = [*GENCORR, "screen", "g", "--pheno", "g.pheno.csv", "--kinship", "auto"]
    saving = os.environ | {"GENCORR_SAVE_SECONDS": "0"}
    with subprocess.Popen(
        [*command, "--work-dir", "w"], env=saving, stderr=subprocess.PIPE, text=True
    ) as fit:
        wait_until(lambda: list(Path("w").glob("checkpoints/[!.]*.npz")))
        fit.terminate()
        assert "the latest steps of the mixed model's fit" in fit.communicate()[1]


def test_a_dry_run_counts_the_fit_without_making_it():
    said = gencorr("screen", *ITERATIVE[:-1], "--dry-run", "--summary", "x.summary.json").stderr
    assert re.search(r"of which .* fits the mixed model", said)
    summary = summary_of("x.tsv")
    assert 0 < summary["estimate"]["fit_seconds"] < summary["estimate"]["seconds"]
    assert "kinship" not in summary


def test_the_memory_that_a_dry_run_names_is_enough():
    arguments = ["screen", *ITERATIVE, "--effects", "--threads", 1]
    gencorr(*arguments, "--dry-run", "--summary", "x.summary.json")
    megabytes = summary_of("x.tsv")["estimate"]["memory_bytes"] >> 20
    gencorr(*arguments, "--memory", round(1.1 * megabytes), "-o", "out.tsv")
