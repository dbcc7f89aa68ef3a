"""A work folder knows its inputs by what they hold, and not by their names or dates."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLE, genotypes, in_process, tool, write_bed, write_table

from gencorr_cli import GenCorrError, InputError, files
from gencorr_cli.execution import contents, saved_plan, saved_work

PIECE = 1000


@pytest.fixture
def project():
    """A folder with the sample data, half scanned; and the bytes of a clean run."""
    Path("project/data").mkdir(parents=True)
    for ending in ("bed", "bim", "fam", "pheno.csv"):
        shutil.copy(f"{SAMPLE}.{ending}", f"project/data/cohort.{ending}")
    in_process(*scan("project/data/cohort.bed"), "-o", "whole.tsv")
    shard(scan("project/data/cohort.bed"), "project/w", "1/2")
    return Path("whole.tsv").read_bytes()


def scan(genotypes, traits=None):
    traits = traits or Path(genotypes).with_name("cohort.pheno.csv")
    return ["screen", genotypes, "--pheno", traits, "--pcs", 2]


def shard(arguments, folder, which):
    in_process(*arguments, "--work-dir", folder, "--shard", which, "-q")


def merged(folder, *options):
    in_process("merge", folder, *options, "-o", "merged.tsv", "-q")
    return Path("merged.tsv").read_bytes()


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree, os.symlink])
def test_a_moved_project_resumes_and_merges(project, move):
    move("project", "moved")
    made = set(os.listdir("moved/w/prepared"))
    shard(scan("moved/data/cohort"), "moved/w", "2/2")
    assert set(os.listdir("moved/w/prepared")) == made
    assert merged("moved/w") == project


def test_a_copy_of_a_project_does_not_need_the_original_unchanged(project):
    shard(scan("project/data/cohort.fam"), "project/w", "2/2")
    shutil.copytree("project", "copy")
    Path("project/data/cohort.pheno.csv").write_text("edited")
    assert merged("copy/w") == project
    with pytest.raises(InputError, match=r"cohort\.pheno\.csv has changed"):
        merged("project/w")


def test_merge_can_be_told_where_renamed_inputs_are(project):
    Path("elsewhere").mkdir()
    for ending in ("bed", "bim", "fam"):
        shutil.move(f"project/data/cohort.{ending}", f"elsewhere/mice.{ending}")
    shutil.move("project/data/cohort.pheno.csv", "y.csv")
    shard(scan("elsewhere/mice", "y.csv"), "project/w", "2/2")
    with pytest.raises(InputError, match=r"cohort\.bed, which the shards read.*\n.*--inputs"):
        merged("project/w")
    assert merged("project/w", "--inputs", "elsewhere", "--inputs", "y.csv") == project


def test_a_moved_project_writes_its_statistics_files_where_it_is():
    shutil.copytree(SAMPLE.parent, "project")
    arguments = ["screen", "project/sample.bed", "--pheno", "project/sample.pheno.csv"]
    shard([*arguments, "--ssf", "project/ssf"], "project/w", "1/1")
    shutil.move("project", "moved")
    merged("moved/w")
    assert list(Path("moved/ssf").iterdir()) and not Path("project").exists()


def test_files_that_change_places_are_refused():
    Path("a.txt").write_text("snp1 snp2 snp3")
    Path("b.txt").write_text("snp3 snp4")
    arguments = ["screen", SAMPLE, "--pheno", f"{SAMPLE}.pheno.csv"]
    shard([*arguments, "--extract", "a.txt", "--exclude", "b.txt"], "w", "1/2")
    with pytest.raises(InputError, match=r"b\.txt is not .*a\.txt"):
        shard([*arguments, "--extract", "b.txt", "--exclude", "a.txt"], "w", "2/2")


def test_a_file_that_run_opens_between_its_scans_is_known_too():
    Path("given.txt").write_text("snp1")
    arguments = ["run", SAMPLE, "--pheno", f"{SAMPLE}.pheno.csv", "--top", 3, "--chr", 1]
    arguments += ["--condition", "given.txt", "--work-dir", "w", "-o", "out", "-q"]
    in_process(*arguments)
    Path("given.txt").write_text("snp2")
    with pytest.raises(InputError, match=r"given\.txt has changed"):
        in_process(*arguments)


@pytest.fixture
def hashed(monkeypatch):
    """Makes a file of 30 kB a large one, and gathers the pieces that are hashed of each file."""
    for module in (files, saved_plan, saved_work):
        monkeypatch.setattr(module, "WHOLE_HASH_BYTES", 30_000)
    monkeypatch.setattr(files, "HASHED_PIECES", 2)
    monkeypatch.setattr(files, "PIECE_BYTES", 16)
    monkeypatch.setattr(contents, "PIECE_BYTES", PIECE)
    seen, real = {}, contents.piece_hashes

    def watched(path, wanted):
        seen.setdefault(path.name, set()).update(wanted)
        return real(path, wanted)

    def unwatched(path):
        """What a job saves is hashed whole, once."""
        return [digest for _, digest in real(path, range(-(-path.stat().st_size // PIECE)))]

    monkeypatch.setattr(contents, "piece_hashes", watched)
    monkeypatch.setattr(saved_work, "all_hashes", unwatched)
    rng = np.random.default_rng(0)
    write_bed("g", genotypes(rng, 400, 800))
    write_table("y.csv", rng.normal(size=(400, 2)))
    return seen


def change_quietly(path, share):
    """Flips a bit, and keeps the size and the date."""
    before, content = os.stat(path), bytearray(Path(path).read_bytes())
    content[int(share * len(content))] ^= 2
    Path(path).write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


SCREEN = ["screen", "g.bed", "--pheno", "y.csv"]


def test_a_shard_of_a_screen_checks_only_what_it_reads(hashed):
    shard(SCREEN, "w", "2/4")
    assert hashed == {"g.bed": set(range(20, 41))}  # 200 variants of 100 bytes, after 3


@pytest.mark.parametrize("command", ["screen", "interact"])
@pytest.mark.parametrize("share", [0.1, 0.49])
def test_a_quiet_change_never_gives_a_mixed_result(hashed, command, share):
    arguments = [command, *SCREEN[1:]]
    shard(arguments, "w", "1/2")
    change_quietly("g.bed", share)
    with pytest.raises(InputError, match=r"g\.bed has changed"):
        shard(arguments, "w", "2/2")
        merged("w")
    with pytest.raises(InputError, match=r"g\.bed has changed"):
        in_process(*arguments, "--work-dir", "w")


def test_a_change_that_is_undone_before_the_merge_is_found(hashed):
    shard(SCREEN, "w", "1/2")
    change_quietly("g.bed", 0.8)
    shard(SCREEN, "w", "2/2")
    change_quietly("g.bed", 0.8)
    with pytest.raises(InputError, match=r"g\.bed has changed"):
        merged("w")


def test_components_rest_on_the_whole_file(hashed):
    shard([*SCREEN, "--pcs", 1], "w", "1/2")
    change_quietly("g.bed", 0.8)
    with pytest.raises(InputError, match=r"g\.bed has changed"):
        shard([*SCREEN, "--pcs", 1], "w", "2/2")


def test_a_large_file_may_have_a_new_date_except_in_version_1(hashed):
    in_process(*SCREEN, "-o", "whole.tsv")
    shard(SCREEN, "w", "1/1")
    os.utime("g.bed", (1000, 1000))
    assert merged("w") == Path("whole.tsv").read_bytes()
    plan = json.loads(Path("w/plan.json").read_text()) | {"format_version": 1}
    plan["inputs"][1]["modified"] = 1000
    Path("w/plan.json").write_text(json.dumps(plan))
    assert merged("w") == Path("whole.tsv").read_bytes()
    os.utime("g.bed", (2000, 2000))
    with pytest.raises(InputError, match="another date"):
        merged("w")


@pytest.mark.parametrize(
    ("export", "name"),
    [
        (["--export", "vcf", "id-paste=iid"], "x.vcf"),
        (["--export", "A"], "x.raw"),
        (["--export", "bgen-1.2"], "x.bgen"),
        (["--make-pgen"], "x.pgen"),
    ],
)
def test_every_format_is_checked(hashed, export, name):
    tool("plink2", "--bfile", "g", *export, "--out", "x")
    arguments = ["screen", name, "--pheno", "y.csv"]
    in_process(*arguments, "-o", "whole.tsv")
    shard(arguments, "w", "1/2")
    hashed.clear()
    shard(arguments, "w", "2/2")
    assert name == "x.pgen" or set(hashed) == {"matrix.bin"}
    assert merged("w") == Path("whole.tsv").read_bytes()
    change_quietly(name, 0.3)
    with pytest.raises(InputError, match=f"{name} has changed"):
        merged("w")


def test_a_damaged_copy_is_found_by_the_shard_that_reads_it(hashed):
    tool("plink2", "--bfile", "g", "--export", "A", "--out", "x")
    arguments = ["screen", "x.raw", "--pheno", "y.csv"]
    in_process(*arguments, "-o", "whole.tsv")
    shard(arguments, "w", "1/2")
    change_quietly(next(Path("w/prepared").glob("*/matrix.bin")), 0.8)
    with pytest.raises(GenCorrError, match=r"matrix\.bin is damaged"):
        shard(arguments, "w", "2/2")
    shard(arguments, "w", "2/2")
    assert merged("w") == Path("whole.tsv").read_bytes()
