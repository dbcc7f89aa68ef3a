"""Threads, shards and resumed runs give the same bytes."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import GENCORR, SAMPLE, SAMPLE_INPUTS, in_process, read_tsv

from gencorr_cli import InputError
from gencorr_cli.execution import blocks

SCANS = {
    "screen": "screen",
    "screen with everything": "screen --pcs 2 --cutoff fwer:0.1 --permutations 9 --clump",
    "screen against noise": "screen --cutoff noise --method joint",
    "pairs": "interact --top 50",
    "pairs with everything": "interact --method joint --cutoff fwer:0.2 --permutations 4 --clump",
    "loci": "interact --clump --top 5",
    "false positives": "interact --cutoff fp:3 --permutations 3",
    "triples": "interact --order 3 --chr 1 --top 20",
}


def shards(arguments, numbers, count):
    for number in numbers:
        in_process(*arguments, "--work-dir", "w", "--shard", f"{number}/{count}", "-q")


@pytest.mark.parametrize("scan", SCANS)
def test_shards_in_any_order_and_twice_equal_one_run(scan, monkeypatch):
    monkeypatch.setattr(blocks, "WIDEST_PANEL", 256)
    arguments = [*SCANS[scan].split(), *SAMPLE_INPUTS]
    in_process(*arguments, "--threads", 1, "-o", "whole.tsv")
    in_process(*arguments, "--threads", 3, "-o", "threads.tsv")
    shards(arguments, [3, 1, 3, 2], 3)
    in_process("merge", "w", "-o", "merged.tsv")
    assert read_tsv(Path("whole.tsv")).height
    assert len({Path(f"{x}.tsv").read_bytes() for x in ("whole", "threads", "merged")}) == 1


def test_shards_may_run_on_unlike_processors(kernel):
    arguments = ["interact", *SAMPLE_INPUTS, "--top", 30]
    in_process(*arguments, "-o", "whole.tsv")
    shards([*arguments, "--kernel", kernel], [1], 2)
    shards(arguments, [2], 2)
    in_process("merge", "w", "-o", "merged.tsv")
    merged, whole = read_tsv(Path("merged.tsv")), read_tsv(Path("whole.tsv"))
    assert merged["ID_1", "ID_2"].equals(whole["ID_1", "ID_2"])
    np.testing.assert_allclose(merged["SCORE"], whole["SCORE"], atol=1e-8)


def test_more_shards_than_blocks():
    Path("few.txt").write_text("snp1 snp50 snp99")
    arguments = ["interact", *SAMPLE_INPUTS, "--extract", "few.txt", "--no-guards"]
    shards(arguments, range(1, 6), 5)
    in_process("merge", "w", "-o", "merged.tsv")
    assert read_tsv(Path("merged.tsv")).height == 3


def test_shards_started_together_convert_and_impute_once():
    lines = Path(f"{SAMPLE}.pheno.csv").read_text().splitlines()
    lines[1:30] = [line.rsplit(",", 1)[0] + ",NA" for line in lines[1:30]]
    Path("gaps.csv").write_text("\n".join(lines))
    arguments = ["interact", f"{SAMPLE}.csv", "--pheno", "gaps.csv", "--missing-traits", "impute"]
    running = [
        subprocess.Popen([*GENCORR, *arguments, "--work-dir", "w", "--shard", f"{number}/2", "-q"])
        for number in (1, 2, 1)
    ]
    assert [each.wait() for each in running] == [0, 0, 0]
    prepared = [path.name.split("-")[0] for path in Path("w/prepared").glob("[!.]*")]
    assert len(prepared) == len(set(prepared)) == 3
    in_process("merge", "w", "-o", "merged.tsv")
    in_process(*arguments, "-o", "whole.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()


def test_merge_names_every_unfinished_shard():
    shards(["interact", *SAMPLE_INPUTS], [1, 5], 6)
    with pytest.raises(
        InputError, match=r"shards 2-4,6 of 6.*\nSubmit --array=2-4,6 with .* K/6\."
    ):
        in_process("merge", "w", "-o", "merged.tsv")
    assert not list(Path().glob("merged*"))


def test_another_number_of_shards_is_warned_of_and_the_first_is_remembered(capfd):
    shards(["screen", *SAMPLE_INPUTS], [1, 2], 8)
    assert not capfd.readouterr().err
    shards(["screen", *SAMPLE_INPUTS], [2], 2)
    assert "was begun in 8 shards, and this is shard 2 of 2" in capfd.readouterr().err
    shutil.copytree("w", "copied", copy_function=shutil.copyfile)
    with pytest.raises(InputError, match=r"--array=3-4 with --shard K/8; or --array=1 with .* K/2"):
        in_process("merge", "copied")


def test_shard_0_is_told_to_add_1():
    with pytest.raises(InputError, match="Add 1 to the task number"):
        shards(["screen", *SAMPLE_INPUTS], [0], 8)


@pytest.mark.parametrize("victim", ["parts/tuples/*.npz", "prepared/filters*/arrays.npz"])
def test_damage_is_noticed_and_redone(victim, capfd):
    arguments = ["interact", *SAMPLE_INPUTS, "--work-dir", "w"]
    in_process(*arguments, "-o", "first.tsv")
    damaged = next(Path("w").glob(victim))
    content = bytearray(damaged.read_bytes())
    content[len(content) // 2] ^= 1
    damaged.write_bytes(content)
    in_process(*arguments, "-o", "second.tsv")
    assert "damaged" in capfd.readouterr().err
    assert Path("first.tsv").read_bytes() == Path("second.tsv").read_bytes()


def test_a_changed_scan_is_refused_with_what_changed():
    shutil.copy(f"{SAMPLE}.pheno.csv", "y.csv")
    arguments = ["screen", SAMPLE, "--pheno", "y.csv", "--work-dir", "w", "-o", "out.tsv"]
    in_process(*arguments)
    with pytest.raises(InputError, match="--top was null, now 5"):
        in_process(*arguments, "--top", 5)
    Path("y.csv").write_text(Path("y.csv").read_text().replace("1", "2"))
    with pytest.raises(InputError, match=r"y\.csv has changed"):
        in_process(*arguments)
