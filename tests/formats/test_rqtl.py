"""R/qtl's layouts: files that R wrote against R's own results, and their edited kin."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from helpers import ROOT, read_tsv, warnings_of

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.inputs.tables import text

FROZEN = ROOT / "tests/frozen/crosses"
SAMPLES = 24
RNG = np.random.default_rng(0)
COPIES = RNG.permuted(np.resize([0, 1, 1, 2], (4, SAMPLES)), axis=1).T
WEIGHTS = RNG.normal(size=SAMPLES).round(2)


def assert_matches_r(table, cross, p="P"):
    expected = read_tsv(FROZEN / "expected.tsv").filter(CROSS=cross).sort("ID")
    table = table.sort("ID")
    for name in ("ID", "CHROM", "POS", "N"):
        assert table[name].to_list() == expected[name].to_list()
    np.testing.assert_allclose(table["A1_FREQ"], expected["A1_FREQ"], rtol=1e-9)
    np.testing.assert_allclose(table["P"], expected[p], rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "allele"),
    [
        ("f2_csv", "B"),
        ("f2_csvr", "B"),
        ("named_csv", "N"),
        ("backcross_csv", "B"),
        ("inbred_csv", "B"),
    ],
)
def test_one_file_gives_what_r_finds(name, allele):
    result = gencorr_cli.screen(FROZEN / f"{name}.csv")
    assert_matches_r(result.table, name.split("_")[0])
    assert set(result.table["A1"]) == {allele}
    assert result.summary["traits"] == ["weight"]
    assert result.summary["samples"]["read"] == 40
    assert result.summary["position_unit"] == "cM"


@pytest.mark.parametrize("layout", ["csvs", "csvsr"])
def test_two_files_give_what_r_finds(layout):
    files = [FROZEN / f"f2_{layout}_{part}.csv" for part in ("gen", "phe")]
    result = gencorr_cli.screen(*files)
    assert_matches_r(result.table, "f2")
    assert result.summary["traits"] == ["weight"]
    with pytest.raises(InputError, match="No traits were given"):
        gencorr_cli.screen(files[0])


def test_sex_serves_as_a_covariate():
    result = gencorr_cli.screen(FROZEN / "f2_csvr.csv", covariates=["sex"])
    assert_matches_r(result.table, "f2", "P_WITH_SEX")


def test_partly_known_calls_are_counted():
    (decisions,) = gencorr_cli.screen(FROZEN / "f2_csv.csv").summary["read_as"].values()
    assert "5 uncertain calls taken as missing: D (3), C (2)" in decisions


def cross_rows(codes="AHB", positions=("0", "10", "0", "25"), chromosomes="1122"):
    rows = [["weight", "id", "m1", "m2", "m3", "m4"], ["", "", *chromosomes]]
    rows += [["", "", *positions]] if positions else []
    for sample, (weight, copies) in enumerate(zip(WEIGHTS, COPIES, strict=True)):
        rows.append([str(weight), f"s{sample}", *(codes[each] for each in copies)])
    return rows


def save(rows, turned=False, delimiter=",", start=""):
    rows = zip(*rows, strict=True) if turned else rows
    Path("cross.csv").write_text(start + "".join(delimiter.join(row) + "\n" for row in rows))
    return "cross.csv"


def assert_reads_as(result, copies):
    table = result.table.sort("ID")
    correlations = [np.corrcoef(column, WEIGHTS)[0, 1] for column in copies.T]
    np.testing.assert_allclose(table["A1_FREQ"], copies.mean(axis=0) / 2)
    np.testing.assert_allclose(table["R_weight"], correlations, atol=1e-9)
    assert table["CHROM"].to_list() == list("1122")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("codes", "meant", "allele", "options"),
    [
        ("AHB", [0, 1, 2], "B", {}),
        ("ahb", [0, 1, 2], "B", {}),
        ("AHH", [0, 1, 1], "B", {}),
        ("HHB", [1, 1, 2], "B", {}),
        ("SHH", [0, 1, 1], None, {}),
        (["BY", "RM", "RM"], [0, 2, 2], "RM", {}),
        ("BHD", [0, 1, 2], "D", {}),
        ("LCC", [2, 0, 0], "L", {}),
        (["BB", "BA", "AA"], [0, 1, 2], "A", {}),
        (["AA", "Aa", "aa"], [0, 1, 2], "a", {}),
        ("012", [0, 1, 2], None, {}),
        ("123", [0, 1, 2], "B", {}),
        (["0.1", "0.9", "2.0"], [0.1, 0.9, 2], None, {}),
        ("AHB", [2, 1, 0], "A", {"calls": "A=2,H=1,B=0"}),
        ("122", [0, 2, 2], None, {"calls": "1=0,2=2"}),
        ("012", [0, 1, 2], None, {"missing_values": ["0"]}),
    ],
)
def test_each_coding(codes, meant, allele, options, turned):
    result = gencorr_cli.screen(save(cross_rows(codes), turned), **options)
    assert_reads_as(result, np.array(meant)[COPIES])
    assert set(result.table["A1"]) == {allele}


@pytest.mark.parametrize(
    ("codes", "stray"),
    [("AHB", "X"), ("AHH", "N"), ("AHH", "D"), ("AHH", "Z"), ("012", "9"), ("AHB", "7")],
)
def test_a_stray_code_is_refused_until_it_is_named(codes, stray):
    rows = cross_rows(codes)
    rows[7][3] = stray
    with pytest.raises(InputError, match=f'(?s)line 8: .*"{stray}".*missing_calls'):
        gencorr_cli.screen(save(rows))
    for option in ("missing_calls", "missing_values"):
        table = gencorr_cli.screen("cross.csv", **{option: [stray]}).table.sort("ID")
        assert table["N"].to_list() == [SAMPLES, SAMPLES - 1, SAMPLES, SAMPLES]


@pytest.mark.parametrize("codes", ["ABC", "122", ["-1", "0", "1"], ["SS", "het", "NN"]])
def test_an_open_coding_asks_for_calls(codes):
    with pytest.raises(InputError, match=r"`calls`|calls="):
        gencorr_cli.screen(save(cross_rows(codes)))


def test_calls_must_cover_every_code():
    with pytest.raises(InputError, match='"H" is not in `calls`'):
        gencorr_cli.screen(save(cross_rows()), calls="A=0,B=2")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("codes", ["AHB", "012"])
def test_the_positions_may_be_left_out(codes, turned):
    result = gencorr_cli.screen(save(cross_rows(codes, positions=None), turned))
    assert_reads_as(result, COPIES)
    assert result.summary["position_unit"] is None


def test_a_first_sample_without_traits_is_no_row_of_positions():
    rows = cross_rows(positions=None)
    rows.insert(2, ["", "", "A", "H", "-", "B"])
    result = gencorr_cli.screen(save(rows))
    assert_reads_as(result, COPIES)
    assert result.summary["samples"]["read"] == SAMPLES + 1


@pytest.mark.parametrize("turned", [False, True])
def test_a_cross_as_a_spreadsheet_saves_it(turned, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    rows = cross_rows(positions=("0", "10.5", "0", "25"))
    rows = [[f'"{cell}"'.replace(".", ",") for cell in row] for row in rows]
    result = gencorr_cli.screen(save(rows, turned, ";", start="\ufeffOur cross\n"))
    assert_reads_as(result, COPIES)
    assert result.table.sort("ID")["POS"].to_list() == [0, 10.5, 0, 25]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("kind", [None, "rqtl"])
def test_a_cross_in_a_workbook(turned, kind):
    with xlsxwriter.Workbook("cross.xlsx", {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(cross_rows("012")):
            sheet.write_column(0, at, row) if turned else sheet.write_row(at, 0, row)
    assert_reads_as(gencorr_cli.screen("cross.xlsx", format=kind), COPIES)


def test_sex_in_numbers_is_no_trait_of_a_separate_file():
    traits = {"weight": WEIGHTS, "sex": np.arange(SAMPLES) % 2}
    pl.DataFrame(traits | {"id": [f"s{each}" for each in range(SAMPLES)]}).write_csv("phe.csv")
    result = gencorr_cli.screen(save([row[1:] for row in cross_rows()]), "phe.csv")
    assert result.summary["traits"] == ["weight"]


def test_positions_in_other_units():
    in_bases = cross_rows(positions=("3000000", "9000000", "100", "200"))
    result = gencorr_cli.screen(save(in_bases))
    assert result.table["POS"].max() == 9_000_000 and "base pairs" in warnings_of(result)
    result = gencorr_cli.screen(save(cross_rows()), position_unit="mbp")
    assert result.table["POS"].max() == 25_000_000


def test_a_lone_column_of_ids_may_have_any_name():
    rows = [row[1:] for row in cross_rows()]
    rows[0][0] = "tag"
    for number, row in enumerate(rows[3:], 101):
        row[0] = str(number)
    traits = pl.DataFrame({"weight": WEIGHTS, "tag": np.arange(SAMPLES) + 101})
    traits.reverse().write_csv("phe.csv")
    assert_reads_as(gencorr_cli.screen(save(rows), "phe.csv"), COPIES)


def test_a_plain_table_whose_first_sample_lacks_its_trait():
    def plain(first_calls):
        rows = [row[:1] + row[2:] for row in cross_rows("012", None, first_calls)]
        return save(rows)

    for calls in ("1021", "0011", "1212"):
        assert gencorr_cli.screen(plain(calls), ["weight"]).table["CHROM"].null_count() == 4
    with pytest.raises(InputError, match='format="rqtl" or format="table"'):
        gencorr_cli.screen(plain("1122"), ["weight"])
    assert_reads_as(gencorr_cli.screen("cross.csv", format="rqtl"), COPIES)
    as_table = gencorr_cli.screen("cross.csv", ["weight"], format="table")
    assert as_table.summary["samples"]["read"] == SAMPLES + 1


def test_damage_is_placed():
    rows = cross_rows()
    with pytest.raises(InputError, match="line 27: found 4 fields"):
        gencorr_cli.screen(save([*rows[:-1], rows[-1][:4]]))
    rows[5][0] = "heavy"
    with pytest.raises(InputError, match="column 6: trait weight"):
        gencorr_cli.screen(save(rows, turned=True))
    with pytest.raises(InputError, match="none of R/qtl's layouts"):
        gencorr_cli.screen(save([rows[0], *rows[3:]]), format="rqtl")
