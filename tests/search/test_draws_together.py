"""A screen's draws give the same thresholds together as one at a time."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLE_INPUTS, in_process, linked_genotypes

import gencorr_cli
from gencorr_cli.execution import blocks
from gencorr_cli.search import null_scans

CASES = {
    "plain": {},
    "norm 1": {"norm": 1},
    "joint": {"method": "joint"},
    "covariates": {"pcs": 2, "maf": 0.3},
    "joint with covariates": {"method": "joint", "pcs": 2},
    "kinship": {"kinship": "auto"},
    "gaps": {"missing_traits": "keep"},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("kind", "cutoff"), [("calls", "fwer:0.1"), ("missing", "fp:2"), ("dosages", "fwer:0.5")]
)
def test_equal_to_a_scan_for_each_draw(kernel, case, kind, cutoff, monkeypatch):
    monkeypatch.setattr(blocks, "DRAWN_STRETCH", 100)
    monkeypatch.setattr(null_scans, "MOST_FEATURES_AT_ONCE", 45)
    monkeypatch.setattr(null_scans, "MOST_IN_A_GROUP", 32)
    rng = np.random.default_rng(0)
    x = linked_genotypes(rng, 83, 150, 0.05 * (kind == "missing"))
    x = np.abs(x - rng.uniform(0, 0.2, x.shape)) if kind == "dosages" else x
    x[:, 7] = 1
    y = rng.normal(size=(83, 2)) + np.nan_to_num(x[:, :2])
    y = np.column_stack([y, y.sum(axis=1)]) if "joint" in case else y
    y[:9, 0] += np.nan if case == "gaps" else 0
    options = CASES[case] | {"cutoff": cutoff, "permutations": 39, "kernel": kernel}
    together = gencorr_cli.screen(x, y, **options)
    monkeypatch.setattr(null_scans, "_suits", lambda job: False)
    singly = gencorr_cli.screen(x, y, **options)
    level = singly.summary["cutoff"]["score"]
    assert together.summary["cutoff"]["score"] == pytest.approx(level, rel=1e-10)
    assert together.table.equals(singly.table)


def test_a_folder_that_was_begun_singly_is_finished_so(monkeypatch):
    """Version 1 of the work folder has a scan for each draw."""
    arguments = ["screen", *SAMPLE_INPUTS, "--cutoff", "fwer:0.1", "--permutations", 9]
    in_process(*arguments, "-o", "whole.tsv")
    with monkeypatch.context() as patched:
        patched.setattr(null_scans, "_suits", lambda job: False)
        in_process(*arguments, "--work-dir", "w", "--shard", "1/2")
    in_process(*arguments, "--work-dir", "w", "--shard", "2/2")
    in_process("merge", "w", "-o", "merged.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
