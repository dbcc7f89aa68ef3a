"""One message that names the place and the remedy, exit code 2, and nothing written."""

from pathlib import Path

import numpy as np
import pytest
from helpers import gencorr, genotypes, in_process, write_bed, write_table

from gencorr_cli import InputError

CASES = {
    "absent.bed --pheno y.csv": "absent.bed cannot be read: no such file",
    "g --pheno absent.csv": "absent.csv cannot be read",
    "short.bed --pheno y.csv": "short.bed has 202 bytes, but 20 variants .* need 203",
    "g --pheno strangers.csv": "no samples in common: the first has s0, s1, .* has m0, m1",
    "g --pheno twice.csv": "sample ID s0 is repeated, at line 2, line 3",
    "g --pheno y.csv --traits Y22": "no trait named Y22.\nDid you mean Y2",
    "g --pheno constant.csv": "trait Y1 is constant",
    "g --pheno word.csv": 'word.csv, line 5: trait Y1 is "12 mg"',
    "g --pheno infinite.csv": 'infinite.csv, line 5: trait Y1 is "inf"',
    "g --pheno few.csv": "Too few samples: 4",
    "g --pheno y.csv --traits Y1 --covariates Y1": "both a trait and a covariate",
    "--bfile g --pheno y.csv": "--bfile is PLINK's option",
    "g --pheno y.csv --traits Y1 Y2": "join the list with commas",
    "g --traits Y1": "give it with --pheno",
    "g --pheno y.csv --covar y.csv": "choose fewer with --covariates",
    "g --pheno y.csv --norm 0.5": "--norm cannot be 0.5",
    "g --pheno y.csv --kernel sse": "--kernel sse does not run",
    "g --pheno y.csv --shard 1/2": "--shard needs --work-dir",
    "g --pheno y.csv --summary y.csv": "output y.csv is also the input",
    "g --pheno y.csv --summary g.bim": "output g.bim is also the input",
    "g --pheno y.csv --summary nowhere/s.json": "its folder does not exist",
    "g --pheno y.csv --summary .": "it is a folder",
}


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture(autouse=True)
def inputs(in_own_folder):
    rng = np.random.default_rng(0)
    x, y = genotypes(rng, 40, 20), rng.normal(size=(40, 2))
    write_bed("g", x)
    short = Path(write_bed("short", x))
    short.write_bytes(short.read_bytes()[:-1])
    write_table("y.csv", y)
    write_table("few.csv", y[:4])
    write_table("constant.csv", y * [0, 1])
    write_table("strangers.csv", y, ids=[f"m{i}" for i in range(40)])
    write_table("twice.csv", y, ids=["s0", *(f"s{i}" for i in range(39))])
    for name, cell in (("word", "12 mg"), ("infinite", "inf")):
        Path(f"{name}.csv").write_text(
            Path("y.csv").read_text().replace(repr(float(y[3, 0])), cell)
        )
    Path("out.tsv").write_text("earlier")


@pytest.mark.parametrize("command", ["screen", "interact"])
@pytest.mark.parametrize("line", CASES)
def test_refusals(command, line):
    before = contents()
    with pytest.raises(InputError, match=CASES[line]) as refusal:
        in_process(command, *line.split(), "-o", "out.tsv")
    assert refusal.value.remedy and contents() == before


def test_how_a_refusal_looks():
    failed = gencorr("screen", "g", "--pheno", "word.csv", code=2)
    assert not failed.stdout
    assert failed.stderr == (
        'error: word.csv, line 5: trait Y1 is "12 mg", which is not a finite number.\n'
        "Correct the cell, or treat it as missing with --missing-values.\n"
    )


def test_bad_usage():
    assert "--top" in gencorr("screen", "g", "--top", "many", code=2).stderr
