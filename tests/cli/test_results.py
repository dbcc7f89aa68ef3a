"""Results in Python: saving, showing, passing on, and messages that name keywords."""

import json
import pydoc
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import SAMPLE, SAMPLE_INPUTS, genotypes, in_process

import gencorr_cli
from gencorr_cli import GenCorrError, GenCorrWarning, InputError, fit, interact, run, screen
from gencorr_cli.options.offered import PYTHON_COMMANDS, python_keywords

BED, PHENO = f"{SAMPLE}.bed", f"{SAMPLE}.pheno.csv"


def test_save_writes_what_the_command_would():
    in_process("screen", *SAMPLE_INPUTS, "--pcs", 1, "--top", 5, "-o", "command.csv")
    hits = screen(BED, PHENO, pcs=1, top=5)
    hits.save("python.csv")
    for ending in ("csv", "pcs.tsv"):
        assert Path(f"python.{ending}").read_bytes() == Path(f"command.{ending}").read_bytes()
    assert json.loads(Path("python.summary.json").read_text()) == hits.summary

    in_process("fit", *SAMPLE_INPUTS, "--features", "python.csv", "-o", "command")
    models = fit(BED, PHENO, features="python.csv")
    models.save(Path("python"))
    assert {x.name for x in Path("python").iterdir()} == {x.name for x in Path("command").iterdir()}
    assert Path("python/models.tsv").read_bytes() == Path("command/models.tsv").read_bytes()

    with pytest.warns(GenCorrWarning, match="tab-separated"):
        hits.save("a.xls")
    with pytest.raises(InputError, match="its folder does not exist"):
        hits.save("nowhere/a.tsv")
    with pytest.raises(InputError, match="also the input"):
        screen(BED, PHENO, extract="python.csv").save("python.csv")
    gencorr_cli.report([models, "python.csv"], "r.html")
    assert "The prediction model" in Path("r.html").read_text()
    with pytest.raises(InputError, match="cannot draw this DataFrame"):
        gencorr_cli.report(hits.table, "r.html")


def test_a_result_is_a_list_of_variants():
    hits, pairs = screen(BED, PHENO, top=4), interact(BED, PHENO, top=2)
    own, members = set(hits.table["ID"]), {*pairs.table["ID_1"], *pairs.table["ID_2"]}
    for given, ids in ((hits, own), (hits.to_pandas(), own), ([hits, pairs.table], own | members)):
        assert set(screen(BED, PHENO, extract=given).table["ID"]) == ids
    assert own.isdisjoint(screen(BED, PHENO, exclude=hits).table["ID"])
    assert {x["id"] for x in screen(BED, PHENO, condition=hits).summary["conditioned_on"]} == own
    with_hits = interact(BED, PHENO, with_=hits, top=9).table
    assert all(own & set(row) for row in with_hits.select("ID_1", "ID_2").rows())
    related = screen(BED, PHENO, kinship="auto", kinship_variants=pairs, top=1)
    assert related.summary["kinship"]["variants"] == len(members)

    whole = run(BED, PHENO, top=3)
    scanned = {
        *whole.tables["screen"]["ID"],
        *whole.tables["interact"]["ID_1", "ID_2"].to_numpy().ravel(),
    }
    assert set() < set(screen(BED, PHENO, extract=whole).table["ID"]) <= scanned
    assert fit(BED, PHENO, features=whole).table.equals(whole.table)


def test_to_pandas_and_the_notebook(monkeypatch):
    x = genotypes(np.random.default_rng(0), 50, 3)
    result = screen(
        pd.DataFrame(x, columns=["<b>", "b", "c"]), {"<i>": x[:, 0] + x[:, 1] ** 3}, pcs=1
    )
    frame = result.to_pandas()
    assert frame["ID"].tolist() == result.table["ID"].to_list() and frame["RANK"].dtype == np.int64
    assert list(result.to_pandas("pcs")) == result.tables["pcs"].columns
    shown = result._repr_html_()
    assert "Samples: 50 analysed" in shown and "<table" in shown
    assert "&lt;b&gt;" in shown and "&lt;i&gt;" in shown and "<i>" not in shown
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(GenCorrError, match="pip install pandas"):
        result.to_pandas()


@pytest.mark.parametrize("command", PYTHON_COMMANDS)
def test_help_lists_every_option_as_a_keyword(command):
    shown = pydoc.render_doc(getattr(gencorr_cli, command))
    assert all(f"\n    {name}=" in shown for name in python_keywords(command))
    assert " --" not in shown


def test_a_frame_of_chosen_traits_with_gaps_is_analysed_with_a_warning():
    traits = pl.read_csv(PHENO).with_columns(pl.when(pl.int_range(300) > 99).then("Y1"))
    with pytest.warns(
        GenCorrWarning, match='100 of 300 samples lack.*missing_traits="keep"'
    ) as said:
        result = screen(BED, traits, top=1)
    assert result.summary["warnings"] == [str(each.message) for each in said]
    assert result.summary["samples"]["analysed"] == 200


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([*SAMPLE_INPUTS, "--covar", "Y1,Y2"], "Use --covariates Y1,Y2."),
        ([f"{SAMPLE}.csv", "--traits", "snp1", "--covar", "snp2"], "use --covariates"),
        ([BED, "--pheno", "Y1"], "use --traits"),
    ],
)
def test_a_column_in_place_of_a_file_gets_the_right_option(arguments, remedy):
    with pytest.raises(InputError, match=remedy):
        in_process("screen", *arguments)
