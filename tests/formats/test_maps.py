"""Maps in cM and megabases, from the table to the clumps, the flags and the report."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import (
    genotypes,
    in_input_order,
    in_process,
    summary_of,
    warnings_of,
    write_bed,
    write_table,
)

import gencorr_cli
from gencorr_cli import InputError

CM = [0.0, 12.5, 40.25]
BP = [3_000_000, 12_500_000, 40_250_001]
MBP = [3, 12.5, 40.250001]


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    x = genotypes(rng, 40, 3, lowest=0.4)
    write_table("g.csv", x, "V")
    write_table("y.csv", rng.normal(size=(40, 2)))
    return x


def write_map(header, row, delimiter=",", cm=CM):
    rows = [
        row.format(id=f"V{at + 1}", cm=cm[at], bp=BP[at], mbp=MBP[at], kb=BP[at] / 1000)
        for at in range(3)
    ]
    lines = [header, *rows] if header else rows
    Path("map.txt").write_text("".join(line.replace(",", delimiter) + "\n" for line in lines))


def screened(genotypes="g.csv", **options):
    result = gencorr_cli.screen(genotypes, "y.csv", **{"map": "map.txt"} | options)
    return in_input_order(result.table)["POS"].to_list(), result


@pytest.mark.parametrize(
    ("header", "row", "unit", "expected"),
    [
        ("marker,chr,pos", "{id},1,{cm}", None, CM),
        ("marker,chr,cM", "{id},1,{cm}", None, CM),
        ("marker,chr,Position (cM)", "{id},1,{cm}", None, CM),
        ("marker,chr,pos_Mb", "{id},1,{mbp}", None, BP),
        ("marker,chr,Mbp", "{id},1,{mbp}", None, BP),
        ("marker,chr,kb", "{id},1,{kb}", None, BP),
        ("marker,chr,pos", "{id},1,{mbp}", "mbp", BP),
        ("marker,chr,Mb", "{id},1,{bp}", None, BP),
        ("marker,chr,cM,bp", "{id},1,{cm},{bp}", None, BP),
        ("marker,chr,cM,bp", "{id},1,{cm},{bp}", "cm", CM),
        ("marker,chr,cM,Mb", "{id},1,{cm},{mbp}", None, BP),
        ("marker,chr,pos,cM", "{id},1,{mbp},{cm}", None, CM),
        ("marker,chr,pos,cM", "{id},1,{mbp},{cm}", "mbp", BP),
        (None, "1,{id},{cm},{bp}", None, BP),
        (None, "1,{id},{cm},{bp}", "cm", CM),
        (None, "1,{id},{cm},0", None, CM),
        (None, "{id},50,{cm}", None, CM),
        (None, "{id},{cm},50", None, CM),
    ],
)
def test_the_unit_comes_from_the_header_the_values_or_the_option(
    study, header, row, unit, expected
):
    write_map(header, row)
    positions, result = screened(position_unit=unit)
    assert positions == expected
    assert result.table["POS"].dtype == (pl.Float64 if expected is CM else pl.Int64)
    assert result.summary["position_unit"] == ("cM" if expected is CM else "bp")
    assert any("positions in" in line for line in result.summary["read_as"]["map.txt"])


def test_a_unit_that_is_not_proved_is_announced_with_its_option(study):
    write_map("marker,chr,pos", "{id},1,{cm}")
    assert 'position_unit="mbp"' in warnings_of(screened()[1])
    write_map("marker,chr,pos", "{id},1,{cm}", cm=[0, 10, 20])
    assert 'position_unit="cm"' in warnings_of(screened()[1])
    assert screened(position_unit="cm")[1].summary["position_unit"] == "cM"
    write_map("marker,chr,cM", "{id},1,{cm}", cm=[0, 10, 20])
    assert "position" not in warnings_of(screened()[1])


def test_decimal_commas_and_unknown_positions(study):
    Path("map.txt").write_text("marker;chr;cM\nV1;1;-0,5\nV2;1;NA\nV3;1;40,25\n")
    assert screened()[0] == [-0.5, None, 40.25]


@pytest.mark.parametrize(
    ("header", "positions", "message"),
    [
        ("bp", CM, "line 3.*not a whole number"),
        ("pos", [1, 2.5, 3e6], "line 3.*not a whole number"),
        ("cM", [1, 2.5, 3e6], "line 4.*beyond any chromosome"),
        ("cM", [1, "far", 3], 'line 3: the position is "far"'),
    ],
)
def test_positions_that_do_not_fit_the_unit_are_refused(study, header, positions, message):
    write_map(f"marker,chr,{header}", "{id},1,{cm}", cm=positions)
    with pytest.raises(InputError, match=message):
        screened()


def test_two_units_never_stand_in_one_column(study):
    write_bed("b", study)
    Path("map.txt").write_text("marker,chr,cM\nV1,1,0\nV2,1,12.5\n")
    assert screened("b.bed")[0] == [0, 12.5, None]
    with pytest.raises(InputError, match="format has positions in bp"):
        screened("b.bed", map=None, position_unit="cm")
    in_process("convert", "b.bed", "--map", "map.txt", "-o", "c")
    with pytest.raises(InputError, match=r"b\.bed has positions in base pairs, and c\.bed in cM"):
        screened(["b.bed", "c.bed"], map=None)


@pytest.mark.parametrize(("window", "sizes"), [(12.4, [1, 1, 1]), (12.5, [2, 1]), (41, [3])])
def test_clumps_reach_as_far_as_clump_cm(study, window, sizes):
    write_table("g.csv", study[:, [0, 0, 0]], "V")
    write_map("marker,chr,cM", "{id},1,{cm}")
    _, result = screened(clump=True, clump_cm=window)
    assert result.table["CLUMP_SIZE"].to_list() == sizes


def test_a_window_in_the_other_unit_is_refused(study):
    write_map("marker,chr,cM,bp", "{id},1,{cm},{bp}")
    with pytest.raises(InputError, match="Use `clump_kb`"):
        screened(clump=True, clump_cm=5)
    with pytest.raises(InputError, match="Use `clump_cm`"):
        screened(clump=True, clump_kb=5, position_unit="cm")


def test_distances_and_the_close_flag_are_in_cm(study):
    write_map("marker,chr,cM", "{id},1,{cm}", cm=[0, 9.9, 19.9])
    table = gencorr_cli.interact("g.csv", "y.csv", map="map.txt").table.sort("ID_1", "ID_2")
    assert table["DISTANCE"].to_list() == [9.9, 19.9, 10]
    assert table["FLAGS"].str.contains("close").to_list() == [True, False, False]


def test_convert_keeps_cm_in_its_own_column(study):
    write_map("marker,chr,cM", "{id},1,{cm}")
    in_process("convert", "g.csv", "--map", "map.txt", "-o", "calls")
    rows = [line.split() for line in Path("calls.bim").read_text().splitlines()]
    assert [(float(row[2]), row[3]) for row in rows] == [(cm, "0") for cm in CM]
    assert screened("calls.bed", map=None)[0] == CM
    Path("calls.bim").write_text("".join(" ".join(row) + "\n" for row in rows))
    assert screened("calls.bed", map=None)[0] == CM
    write_table("g.csv", study * 0.9, "V")
    in_process("convert", "g.csv", "--map", "map.txt", "-o", "dosages")
    assert screened("dosages.parquet", map=None)[0] == CM


def test_a_genetic_map_orders_the_chromosomes(study):
    Path("map.txt").write_text("marker,chr,cM\nV1,X,0\nV2,10,0\nV3,2,0\n")
    assert [each["name"] for each in screened()[1].summary["chromosomes"]] == ["2", "10", "X"]


def test_the_account_and_the_report_name_the_unit(study, capfd):
    write_map("marker,chr,cM", "{id},1,{cm}")
    for command in ("screen", "interact"):
        in_process(command, "g.csv", "--pheno", "y.csv", "--map", "map.txt", "-o", f"{command}.tsv")
    assert "Positions: in cM" in capfd.readouterr().err
    assert summary_of("screen.tsv")["chromosomes"] == [{"name": "1", "start": 0, "end": 40.25}]
    in_process("report", "screen.tsv", "interact.tsv", "-o", "report.html")
    page = Path("report.html").read_text()
    assert "Position (cM)" in page and ">40.25</td>" in page
    assert "without a position" not in page and "Mb" not in page.partition("<svg")[0]
