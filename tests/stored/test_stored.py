"""What each released format version stored still opens. Never remake these files."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, SAMPLE_INPUTS, in_process, read_tsv, summary_of, undo

from gencorr_cli import InputError

PAIRS = "interact g --kinship auto --method omnibus --joint-normalize --condition ids.txt --top 5"
# The commands whose first shard of two is in v2-mixed. They too have the inputs of version 1.
MIXED_MODELS = {
    "joint": f"{PAIRS} --pheno g.pheno.csv",
    "each": f"{PAIRS} --pheno gaps.csv --missing-traits keep --binary auto",
    "iterative": f"{PAIRS} --pheno g.pheno.csv --kinship-solver iterative",
    "loco": "screen g --pheno g.pheno.csv --kinship auto --loco --top 5",
}


@pytest.fixture(autouse=True)
def stored(in_own_folder):
    shutil.copytree(ROOT / "tests/stored/v1", ".", dirs_exist_ok=True)
    for plan in Path().glob("*/plan.json"):
        plan.write_text(plan.read_text().replace("<folder>", str(Path.cwd())))


@pytest.fixture(params=["v1", "v2"])
def work_folders(request, stored):
    """Version 2 is of the work folder alone, and has the inputs of version 1."""
    if request.param != "v1":
        for folder in Path().glob("*.work"):
            shutil.rmtree(folder)
        shutil.copytree(ROOT / "tests/stored" / request.param, ".", dirs_exist_ok=True)


def test_what_a_work_folder_prepared_is_used_after_a_move(work_folders):
    prepared = set(Path("prepared.work/prepared").iterdir())
    arguments = ["interact", "values.csv", "--pheno", "g.pheno.csv", "--pcs", 1]
    in_process(*arguments, "--work-dir", "prepared.work", "--shard", "1/2")
    in_process("merge", "prepared.work", "-o", "merged.tsv")
    assert set(Path("prepared.work/prepared").iterdir()) == prepared and len(prepared) == 3
    merged, before = read_tsv(Path("merged.tsv")), read_tsv(Path("prepared.tsv"))
    assert merged["SCORE"].to_list() == pytest.approx(before["SCORE"].to_list(), abs=1e-8)


@pytest.mark.parametrize("command", ["screen", "interact"])
def test_a_half_done_work_folder_is_finished(command, work_folders, capfd):
    arguments = [command, "g", "--pheno", "g.pheno.csv", "--cutoff", "fp:4", "--permutations", 2]
    in_process(*arguments, "--work-dir", f"{command}.work", "--shard", "2/2")
    in_process("merge", f"{command}.work", "-o", "merged.tsv")
    assert "damaged" not in capfd.readouterr().err
    merged, before = read_tsv(Path("merged.tsv")), read_tsv(Path(f"{command}.tsv"))
    assert merged.select("^ID.*$").equals(before.select("^ID.*$")) and before.height
    assert merged["SCORE"].to_list() == pytest.approx(before["SCORE"].to_list(), abs=1e-8)


@pytest.mark.parametrize("name", MIXED_MODELS)
def test_a_saved_mixed_model_is_used_and_not_fitted_again(name, monkeypatch):
    undo("deflated pairs", monkeypatch)
    shutil.copytree(ROOT / "tests/stored/v2-mixed", ".", dirs_exist_ok=True)
    prepared = set(Path(f"{name}.work/prepared").iterdir())
    in_process(*MIXED_MODELS[name].split(), "--work-dir", f"{name}.work", "--shard", "2/2")
    assert set(Path(f"{name}.work/prepared").iterdir()) == prepared
    in_process("merge", f"{name}.work", "-o", "merged.tsv")
    merged, before = read_tsv(Path("merged.tsv")), read_tsv(Path(f"{name}.tsv"))
    assert merged.select("^ID.*$").equals(before.select("^ID.*$")) and before.height
    assert merged["P"].to_list() == pytest.approx(before["P"].to_list(), rel=1e-4)


def test_a_recommended_scan_goes_on_as_it_was_begun():
    shutil.copytree(ROOT / "tests/stored/v2-recommended", ".", dirs_exist_ok=True)
    arguments = ["g", "--pheno", "g.pheno.csv", "--recommended", "--top", 5]
    in_process("screen", *arguments, "--work-dir", "begun.work", "--shard", "2/2")
    in_process("merge", "begun.work", "-o", "merged.tsv")
    merged, before = read_tsv(Path("merged.tsv")), read_tsv(Path("begun.tsv"))
    assert merged.columns == before.columns and merged["ID"].equals(before["ID"])
    assert merged["P"].to_list() == pytest.approx(before["P"].to_list(), rel=1e-6)


def test_results_go_into_report_and_fit():
    in_process(
        "fit",
        "g",
        "--pheno",
        "g.pheno.csv",
        "--features",
        "screen.tsv",
        "interact.tsv",
        "-o",
        "new",
    )
    in_process("report", "screen.tsv", "interact.tsv", "model", "-o", "r.html")
    assert summary_of("screen.tsv")["best"]["ids"][0] in Path("r.html").read_text()
    now, before = (read_tsv(Path(x, "models.tsv"))["CV_MSE"].to_list() for x in ("new", "model"))
    assert now == pytest.approx(before, rel=1e-5)


def test_converted_values_are_read():
    for name in ("values.csv", "converted.parquet"):
        in_process("screen", name, "--pheno", "g.pheno.csv", "-o", f"{name[0]}.tsv")
    assert Path("v.tsv").read_text() == Path("c.tsv").read_text()


@pytest.mark.parametrize(
    ("victim", "arguments"),
    [
        ("screen.summary.json", ["report", "screen.tsv", "-o", "r.html"]),
        ("screen.work/plan.json", ["screen", *SAMPLE_INPUTS, "--work-dir", "screen.work"]),
    ],
)
def test_a_later_version_is_refused(victim, arguments):
    Path(victim).write_text(
        Path(victim).read_text().replace('"format_version": ', '"format_version": 9')
    )
    with pytest.raises(InputError, match="later gencorr"):
        in_process(*arguments)
