"""Saved tables in a spreadsheet: names stay text, and come back as they were."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from helpers import genotypes, in_process, read_tsv, write_bed, write_table

from gencorr_cli import InputError
from gencorr_cli.results import table_files

MAY_RUN = ["=1+1", "@SUM(A1)", "+1+1", "-2+3", "-cmd|'/c'!A0", "'=b", "'-9"]
HARMLESS = ["-", "-9", "-log10", "+", "-1.5e-3", "-/A", "'a", "1-2", "SEPT2", "007", "NA"]
NAMES = MAY_RUN + HARMLESS
RNG = np.random.default_rng(0)
X = genotypes(RNG, 60, len(NAMES), lowest=0.3)
Y = RNG.normal(size=(60, 2)) + 2 * X[:, [0]]
INPUTS = ["g", "--pheno", "y.csv"]


@pytest.fixture(autouse=True)
def inputs(in_own_folder):
    ids = [f"={number}+1" for number in range(60)]
    write_bed("g", X, [(name, name) for name in ids], NAMES)
    write_table("y.csv", Y, "=Y", ids)


def cells(path, column="ID"):
    separator = "," if str(path).endswith(".csv") else "\t"
    return [row[column] for row in csv.DictReader(Path(path).open(), delimiter=separator)]


@pytest.mark.parametrize("name", ["a.tsv", "a.csv", "a.txt", "a.xls"])
def test_only_what_could_run_is_protected_and_all_comes_back(name, capfd):
    in_process("screen", *INPUTS, "-o", name)
    assert ("tab-separated text" in capfd.readouterr().err) == (name == "a.xls")
    assert set(cells(name)) == {*(f"'{each}" for each in MAY_RUN), *HARMLESS}
    in_process("screen", *INPUTS, "--extract", name)
    out, said = capfd.readouterr()
    assert {line.split("\t")[1] for line in out.splitlines()[1:]} == set(NAMES)
    assert "not found" not in said


def test_the_files_of_a_run_are_protected_and_serve_again():
    in_process("run", *INPUTS, "--pcs", 1, "--top", 5, "--holdout", 0.2, "-o", "out")
    for path in Path("out").glob("*.tsv"):
        rows = csv.reader(path.open(), delimiter="\t")
        assert not [cell for row in rows for cell in row if cell.startswith(("=", "@"))], path
    assert "'=1+1" in cells("out/coefficients.tsv", "FEATURE")
    in_process(
        "fit", *INPUTS, "--features", "out/screen.tsv", "--covar", "out/pcs.tsv", "-o", "again"
    )
    assert "'=1+1" in cells("again/coefficients.tsv", "FEATURE")
    in_process("report", "out", "-o", "r.html")
    assert Path("r.html").read_text() == Path("out/report.html").read_text()


def test_a_workbook_has_text_cells_and_every_digit():
    for name in ("a.xlsx", "b.xlsx", "a.parquet"):
        in_process("screen", *INPUTS, "-o", name)
    assert Path("a.xlsx").read_bytes() == Path("b.xlsx").read_bytes()
    header, *rows = openpyxl.load_workbook("a.xlsx").active.rows
    expected = pl.read_parquet("a.parquet")
    assert [cell.value for cell in header] == expected.columns
    assert {row[1].data_type for row in rows} == {"s"}
    for row, values in zip(rows, expected.rows(), strict=True):
        for cell, value in zip(row, values, strict=True):
            assert cell.value == (
                pytest.approx(value, rel=1e-15) if type(value) is float else value
            )
    in_process("screen", *INPUTS, "--extract", "a.xlsx", "-o", "c.tsv")
    assert read_tsv(Path("c.tsv")).height == len(NAMES)
    in_process("report", "a.xlsx", "-o", "r.html")
    assert ">=1+1<" in Path("r.html").read_text()


@pytest.mark.parametrize("command", ["screen", "interact"])
def test_a_table_too_long_for_a_sheet_is_refused(command, monkeypatch):
    monkeypatch.setattr(table_files, "MOST_ROWS", 10)
    with pytest.raises(InputError, match=r"(?s)a\.xlsx cannot hold \d+ rows.*--top"):
        in_process(command, *INPUTS, "-o", "a.xlsx")
    assert not list(Path().glob("*a.*"))
    in_process(command, *INPUTS, "--top", 10, "-o", "a.xlsx")
