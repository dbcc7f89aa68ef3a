"""Whatever a name holds, the tables that gencorr writes are read back with that name."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import genotypes, in_process

import gencorr_cli
from gencorr_cli.results.report import load_analysis

# Each name, and how a table spells it.
PLAIN = ['5" nail', '"both"', '"', 'two""', "a,b", "a;b c", "it's", "=1+1", "'=x", "#first"]
PLAIN += ["^a.*$", "*", "back\\slash", "_x000D_", "größe", "NA"]
NAMES = {name: name for name in PLAIN} | {"a\tb": r"a\tb", "a\nb": r"a\nb", "a\rb": r"a\rb"}
ENDINGS = ["tsv", "csv", "xlsx", "parquet"]
RNG = np.random.default_rng(8)
SAMPLES = [
    *(name for name in NAMES if name not in ("NA", "'=x")),
    *(f"s{number}" for number in range(60)),
]
IDS = pl.Series("IID", SAMPLES)
CALLS = genotypes(RNG, len(SAMPLES), len(NAMES), lowest=0.3)
TRAITS = RNG.normal(size=CALLS.shape) + CALLS


def frame(values):
    """A column that is named like a trait is not screened, so the traits' names are tripled."""
    names = [3 * name for name in NAMES] if values is TRAITS else NAMES
    return pl.DataFrame({"IID": IDS} | dict(zip(names, values.T, strict=True)))


@pytest.fixture(scope="module")
def screened():
    return gencorr_cli.screen(frame(CALLS), frame(TRAITS), effects=True)


@pytest.fixture(scope="module")
def paired():
    return gencorr_cli.interact(frame(CALLS), frame(TRAITS))


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_report_reads_its_tables(ending, screened, paired):
    assert set(screened.table["ID"]) == set(NAMES.values())
    for name, result in (("screen", screened), ("interact", paired)):
        result.save(f"{name}.{ending}")
        table = load_analysis(Path(f"{name}.{ending}"), Path("report.html")).tables[name]
        assert table.columns == result.table.columns
        for column in {"ID", "ID_1", "ID_2"} & set(table.columns):
            assert table[column].to_list() == result.table[column].to_list()


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_table_names_its_variants_to_the_next_command(ending, screened):
    screened.save(f"hits.{ending}")
    again = gencorr_cli.screen(frame(CALLS), TRAITS[:, :1], extract=f"hits.{ending}")
    assert set(again.table["ID"]) == set(NAMES.values())
    fitted = gencorr_cli.fit(frame(CALLS), TRAITS[:, :1], features=f"hits.{ending}", folds=2)
    assert fitted.summary["features"]["analysed"] == len(NAMES)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_kinship_and_components_name_their_samples(ending):
    frame(CALLS).write_parquet("g.parquet")
    frame(TRAITS)[:, :2].write_parquet("y.parquet")
    in_process("kinship", "g.parquet", "-o", f"kinship.{ending}", "-q")
    inputs = ["g.parquet", "--pheno", "y.parquet", "-q", "-o", "hits.tsv"]
    in_process("screen", *inputs, "--pcs", 1, "--pcs-out", f"pcs.{ending}")
    for given in ({"kinship": f"kinship.{ending}"}, {"covar": f"pcs.{ending}"}):
        found = gencorr_cli.screen("g.parquet", "y.parquet", **given)
        assert set(found.table["N"]) == {len(SAMPLES)}


def test_the_report_reads_a_folder(screened):
    fitted = gencorr_cli.fit(
        frame(CALLS), frame(TRAITS)[:, :3], features=screened.table[:3], folds=2
    )
    fitted.save("folder")
    for name, table in load_analysis(Path("folder"), Path("report.html")).tables.items():
        assert table.columns == fitted.tables[name].columns
        for column in {"TRAIT", "FEATURE"} & set(table.columns):
            assert table[column].to_list() == fitted.tables[name][column].to_list()


def test_the_report_shows_the_name():
    gencorr_cli.screen(CALLS, frame(TRAITS)[:, 1:2]).save("hits.tsv")
    in_process("report", "hits.tsv", "-o", "report.html", "-q")
    assert "5&#34; nail" in Path("report.html").read_text()
