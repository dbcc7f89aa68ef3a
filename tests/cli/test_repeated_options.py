"""An option that is given twice is joined or refused, and never loses a value."""

import json
import shutil
from pathlib import Path

import numpy as np
import per_trait_reference as literal
import pytest
from helpers import genotypes, in_process, read_tsv, write_bed, write_table

from gencorr_cli import InputError, screen
from gencorr_cli.messages import flag
from gencorr_cli.options import kinds
from gencorr_cli.options.offered import OFFERED

CASES = Path(__file__).with_name("given_twice")
RNG = np.random.default_rng(25)
X, Y, AGES = genotypes(RNG, 60, 6, lowest=0.3), RNG.normal(size=(60, 3)), RNG.normal(size=(60, 2))
BATCHES = RNG.integers(1, 4, (60, 1)).astype(float)
SCREEN = ["screen", "g.bed", "--pheno", "y.tsv"]
LISTS = kinds.Names | kinds.JoinedFiles | kinds.CommaSeparated | kinds.Several | kinds.Assignments


@pytest.fixture(autouse=True)
def study(in_own_folder):
    write_bed("g", X, chrom=list("112233"))
    write_table("y.tsv", Y)
    write_table("ages.tsv", AGES, "AGE")
    write_table("ids.tsv", AGES[:, :0], plink=True)
    backwards = [f"s{sample}" for sample in range(59, 4, -1)]
    write_table("batches.tsv", BATCHES[:4:-1], "BATCH", backwards)


def scanned(*line):
    in_process(*line, "-o", "out.tsv", "-q")
    return read_tsv("out.tsv")


def p_of(table, variant):
    return table.filter(ID=variant)["P"].item()


@pytest.mark.parametrize(
    ("case", "options", "variant", "expected"),
    [
        ("covar", "--covar c.tsv --covar q.tsv", "m2", 6.03902e-06),
        ("extract", "--extract a.txt --extract b.txt", "m1", 0.826449),
    ],
)
def test_both_files_are_read(case, options, variant, expected):
    shutil.copytree(CASES / f"{case}-given-twice", ".", dirs_exist_ok=True)
    table = scanned("screen", "g.bed", "--pheno", "p.tsv", *options.split())
    assert p_of(table, variant) == pytest.approx(expected, rel=1e-5)


def test_covariates_are_chosen_from_tables_in_their_own_orders():
    tables = ["--covar", "ages.tsv", "--covar", "batches.tsv"]
    chosen = ["--covariates", "AGE2", "--categorical", "BATCH1"]
    table = scanned(*SCREEN, "--traits", "Y1", *tables, *chosen)
    columns = np.column_stack([np.ones(60), AGES[:, 1], BATCHES == 2, BATCHES == 3, X[:, 0]])
    *_, expected = literal.least_squares(Y[5:, 0], columns[5:])
    assert p_of(table, "V1") == pytest.approx(expected)


def test_covariates_without_headers_get_names_of_their_own():
    for name in ("ages", "batches"):
        Path(f"{name}.txt").write_text(Path(f"{name}.tsv").read_text().partition("\n")[2])
    found = screen("g.bed", "y.tsv", covar=[Path("ages.txt"), Path("batches.txt")])
    assert found.summary["covariates"] == ["COVAR1", "COVAR2", "COVAR2_1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--covar ages.tsv --covar ./ages.tsv", "AGE1 is in both ages.tsv and ./ages.tsv"),
        ("--covar ages.tsv --covar batches.tsv --covariates AGE1", "no column of batches.tsv"),
        ("--covar ages.tsv --covar batches.tsv --covariates AGE1,BMI", "has the covariate BMI"),
        ("--covar ages.tsv --covar ids.tsv", "ids.tsv gives no covariate"),
        ("--condition none --condition a.txt", "none stands alone"),
        ("--check --no-check", "--check is given more than once"),
        ("--binary auto --case Y1=0 --case Y1=1", "more than once for Y1"),
        ("--calls A=0 --calls A=2", "distinct codes"),
        ("--out other.tsv", "--output is given more than once"),
    ],
)
def test_what_cannot_be_joined_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        scanned(*SCREEN, *options.split())


def test_lists_are_joined():
    lists = {"a": "V1 V2", "b": "V2 V3 V4 V5", "c": "V1", "d": "V3", "e": "s0\ns1", "f": "s1\ns2"}
    for name, text in lists.items():
        Path(f"{name}.txt").write_text(text)
    options = "--extract a.txt --extract b.txt --exclude c.txt --exclude d.txt --chr 1 --chr 2"
    options += " --remove e.txt --remove f.txt --traits Y3 --traits Y1,Y3 --top 5 --top 5"
    table = scanned(*SCREEN, *options.split())
    assert sorted(table["ID"]) == ["V2", "V4"] and set(table["N"]) == {57}
    assert table.columns[-2:] == ["R_Y3", "R_Y1"]


def test_joined_files_go_through_shards_and_a_move():
    Path("a.txt").write_text("V1")
    Path("b.txt").write_text("V6")
    line = [*SCREEN, "--extract", "a.txt", "--extract", "b.txt"]
    line += ["--covar", "ages.tsv", "--covar", "batches.tsv"]
    whole = scanned(*line)
    for shard in ("1/2", "2/2"):
        in_process(*line, "--work-dir", "w", "--shard", shard, "-q")
    Path("moved").mkdir()
    shutil.move("b.txt", "moved")
    assert scanned("merge", "w", "--inputs", "moved").equals(whole) and whole.height == 2
    summary = json.loads(Path("out.summary.json").read_text())
    assert [Path(path).name for path in summary["options"]["extract"]] == ["a.txt", "b.txt"]


@pytest.mark.parametrize("command", ["interact", "simulate"])
def test_every_other_option_is_refused_by_its_declaration(command):
    for name, option in OFFERED[command].items():
        if not (option.positional or isinstance(option.kind, LISTS | kinds.Switch)):
            with pytest.raises(InputError, match=f"{flag(name)} is given more than once"):
                in_process(command, "g", flag(name), 1, flag(name), 2, "-o", 1)
