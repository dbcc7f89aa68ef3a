"""Small files of kinds that users bring, each with the right answer from NumPy or PLINK 2.

A row of cases.tsv gives a command, and the VALUE that row ID must then have in COLUMN. Where it
has a pattern in OR_STOP_NAMING, a refusal that matches the pattern is right as well. After `warn:`,
a warning that matches is enough too. A screen that has no VALUE must stop.
"""

import csv
import re
import shutil

import pytest
from helpers import ROOT, in_process, read_tsv

from gencorr_cli import InputError

INPUTS = ROOT / "tests/inputs"
CASES = list(csv.DictReader((INPUTS / "cases.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["CASE"])
def test_a_file_is_read_rightly_or_refused_with_the_cause(case, capfd):
    shutil.copytree(INPUTS / case["CASE"], ".", dirs_exist_ok=True)
    pattern = case["OR_STOP_NAMING"].removeprefix("warn:")
    try:
        in_process(*case["COMMAND"].split())
    except InputError as error:
        assert pattern != "-" and re.search(pattern, str(error))
        return
    if case["ID"] == "-":
        assert case["COMMAND"].startswith("convert")
        return
    printed = capfd.readouterr()
    warnings = " ".join(line for line in printed.err.splitlines() if line.startswith("warning"))
    if case["OR_STOP_NAMING"].startswith("warn:") and re.search(pattern, warnings):
        return
    table = read_tsv(printed.out)
    rows = table if case["ID"] == "*" else table.filter(ID=case["ID"])
    values = rows[case["COLUMN"]]
    if values.dtype.is_numeric():
        assert pytest.approx(float(case["VALUE"]), rel=5e-4) in values.to_list()
    else:
        assert case["VALUE"] in values.to_list()
