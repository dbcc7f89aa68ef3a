import doctest
import importlib

import pandas as pd
import polars as pl
import pytest
from helpers import SAMPLE

import gencorr_cli

TABLE, PHENO = f"{SAMPLE}.csv", f"{SAMPLE}.pheno.csv"


def arrays():
    return [pl.read_csv(path, null_values="NA").drop("IID").to_numpy() for path in (TABLE, PHENO)]


INPUTS = {
    "arrays": arrays,
    "polars": lambda: (pl.read_csv(TABLE, null_values="NA"), pl.read_csv(PHENO).reverse()),
    "pandas": lambda: (pd.read_csv(TABLE, index_col=0), pd.read_csv(PHENO, index_col=0)[::-1]),
    "one frame": lambda: (pd.read_csv(TABLE).merge(pd.read_csv(PHENO)), ["Y1..Y4"]),
    "parquet": lambda: (SAMPLE.with_suffix(".parquet"), PHENO),
}


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.parametrize("analysis", [gencorr_cli.screen, gencorr_cli.interact])
def test_data_in_memory_scores_as_its_file_does(kind, analysis, capfd):
    expected = analysis(SAMPLE, PHENO, top=20).table
    found = analysis(*INPUTS[kind](), top=20).table
    assert found["SCORE"].to_list() == pytest.approx(expected["SCORE"].to_list(), abs=1e-12)
    assert found.width == expected.width and capfd.readouterr() == ("", "")


def test_errors_are_the_packages_own():
    with pytest.raises(gencorr_cli.InputError, match="Did you mean method"):
        gencorr_cli.screen(SAMPLE, PHENO, metod="joint")
    with pytest.raises(gencorr_cli.GenCorrError, match="order cannot match 299 rows"):
        gencorr_cli.screen(SAMPLE, arrays()[1][1:])


def test_the_docstring_examples():
    results = doctest.testmod(importlib.import_module("gencorr_cli.api"))
    assert results.attempted and not results.failed
