"""The ways in which a table of genotypes may be laid out."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from call_tables import (
    IDS,
    MARKERS,
    NAMES,
    SAMPLES,
    X,
    Y,
    assert_holds,
    decisions,
    labelled,
    save,
    screen,
    spelled,
)
from format_helpers import read, write_vcf
from helpers import tool, write_bed

import gencorr_cli
from gencorr_cli import InputError

CELLS = spelled(X, "0,1,2,NA")
POSITIONS = [100 * (j + 1) for j in range(MARKERS)]
NUMERIC_IDS = [str(i + 1) for i in range(SAMPLES)]


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("corner", ["", "id", "name"])
@pytest.mark.parametrize(
    "ids", [IDS, [str(700 + 3 * i) for i in range(SAMPLES)]], ids=["words", "numbers"]
)
def test_the_ids_prove_the_orientation(ids, corner, turned, transposed):
    rows = labelled(CELLS, turned, ids)
    rows[0][0] = corner
    result = screen(save(rows), ids, transposed=transposed)
    assert_holds(result)
    assert ("features in rows" if turned else "samples in rows") in decisions(result)


def test_samples_numbered_from_one_may_be_in_the_header():
    assert_holds(screen(save(labelled(CELLS, True, NUMERIC_IDS)), NUMERIC_IDS))


def test_numbered_columns_do_not_pass_for_sample_ids():
    frame = pd.DataFrame(X, NUMERIC_IDS, NUMERIC_IDS[:MARKERS])
    frame.to_csv("g.csv")
    assert_holds(screen("g.csv", NUMERIC_IDS))


def test_without_traits_a_map_in_the_columns_shows_the_orientation():
    rows = [
        ["id", "chr", "pos", *IDS],
        *([NAMES[j], 1, POSITIONS[j], *CELLS[:, j]] for j in range(MARKERS)),
    ]
    variants, values = read(save(rows))
    np.testing.assert_array_equal(values, X)
    assert variants["POS"].to_list() == POSITIONS


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("name", "first"), [("", 1), ("X", 1), ("Unnamed: 0", 0)])
def test_row_numbers_are_neither_a_feature_nor_a_sample(name, first, turned):
    header, *rows = labelled(CELLS, turned)
    result = screen(save([[name, *header], *([n, *row] for n, row in enumerate(rows, first))]))
    assert assert_holds(result)["A1_FREQ"].null_count() == 0


@pytest.mark.parametrize("name", ["g.csv", "g.xlsx", "g.parquet"])
@pytest.mark.parametrize("codes", ["0,1,2,NA", "A,H,B,-"])
@pytest.mark.parametrize("labels", [("chr", "pos"), ("Chromosome", "Position (bp)")])
def test_rows_of_a_map_are_no_samples(labels, codes, name):
    header, *rows = labelled(spelled(X, codes))
    chromosomes = ["1"] * (MARKERS - 2) + ["X"] * 2
    places = [[labels[0], *chromosomes], [labels[1], *map(str, POSITIONS)]]
    result = screen(save([header, *places, *rows], name))
    table = assert_holds(result)
    assert table["CHROM"].to_list() == chromosomes and table["POS"].to_list() == POSITIONS
    assert table["A1_FREQ"].null_count() == 0


def write_map(form="header"):
    rows = [[name, 1, at] for name, at in zip(NAMES, POSITIONS, strict=True)]
    if form == "plink":
        return save([[chrom, name, 0, at] for name, chrom, at in rows], "map.txt")
    return save([["SNP", "CHROM", "POS"]] * (form == "header") + rows, "map.txt")


@pytest.mark.parametrize("form", ["header", "bare", "plink"])
@pytest.mark.parametrize("codes", ["0,1,2,NA", "AA,AB,BB,NA"])
@pytest.mark.parametrize(("turned", "transposed"), [(False, False), (True, False), (True, True)])
def test_a_nameless_matrix_takes_its_maps_names(turned, transposed, codes, form):
    cells = spelled(X, codes)
    save(cells.T if turned else cells, "g.num")
    table = assert_holds(screen("g.num", None, map=write_map(form), transposed=transposed))
    assert table["ID"].to_list() == NAMES and table["POS"].to_list() == POSITIONS


def test_a_map_of_another_size_or_a_square_matrix_is_refused():
    with pytest.raises(InputError, match=r"11 features.*12 rows of map.txt"):
        read(save(CELLS[:, 1:], "g.num"), map=write_map())
    save(CELLS[:MARKERS], "g.num")
    with pytest.raises(InputError, match="--transposed"):
        read("g.num", map="map.txt")
    np.testing.assert_array_equal(read("g.num", map="map.txt", transposed=True)[1].T, X[:MARKERS])
    np.testing.assert_array_equal(read("g.num", map="map.txt", id_column="none")[1], X[:MARKERS])


@pytest.mark.parametrize("repeats", [1, 50])
@pytest.mark.parametrize("codes", ["0,1,2,5", "0,1,2,9", "A,H,B,-"])
@pytest.mark.parametrize("id_columns", [0, 1, 2])
@pytest.mark.parametrize("header", [False, True])
def test_a_packed_string_is_a_call_for_each_character(header, id_columns, codes, repeats):
    strings = ["".join(row) * repeats for row in spelled(X, codes)]
    rows = [[*[name] * id_columns, string] for name, string in zip(IDS, strings, strict=True)]
    names = [[*["FID", "IID"][2 - id_columns :], "genotypes"]] if header else []
    result = screen(save(names + rows, "g.txt"), IDS if id_columns else None, top=1000)
    assert_holds(result, np.tile(X, repeats))


def test_a_packed_string_that_lost_a_digit_is_refused():
    rows = [[name, "".join(row)] for name, row in zip(IDS, spelled(X, "0,1,2,5"), strict=True)]
    rows[6][1] = rows[6][1][1:]
    with pytest.raises(InputError, match=r"line 7: .* 11 characters"):
        screen(save(rows, "g.txt"))


def test_dates_are_no_packed_calls():
    dates = 20210101 + 100 * (np.arange(SAMPLES)[:, None] % 2)
    assert_holds(screen(save([["id", "V1"], *zip(IDS, dates[:, 0], strict=True)])), dates)


@pytest.fixture
def matrix_012():
    calls = spelled(X, "0/0,0/1,1/1,./.").T
    records = [
        f"1 {at} . G A . . . GT {' '.join(row)}" for at, row in zip(POSITIONS, calls, strict=True)
    ]
    vcf = Path(write_vcf(records, SAMPLES))
    vcf.write_text(vcf.read_text().replace("VCFv4.3", "VCFv4.2"))
    tool("vcftools", "--vcf", "v.vcf", "--012", "--out", "g")
    return "g.012"


def test_vcftools_matrix(matrix_012):
    by_position = {f"1:{at}": f"m{at}" for at in POSITIONS}
    result = screen(matrix_012)
    table = assert_holds(
        replace(result, table=result.table.with_columns(pl.col("ID").replace(by_position)))
    )
    assert table["POS"].to_list() == POSITIONS


def test_vcftools_row_numbers_skip_after_filtering(matrix_012):
    tool("vcftools", "--vcf", "v.vcf", "--remove-indv", "s2", "--012", "--out", "g")
    variants, values = read("g.012.indv", missing_values="0")
    np.testing.assert_array_equal(values, np.delete(X, 2, axis=0))
    assert variants["ID"][0] == "1:100"


@pytest.mark.parametrize("ending", ["indv", "pos"])
def test_vcftools_files_must_belong_together(matrix_012, ending):
    companion = Path(f"g.012.{ending}")
    companion.write_text(companion.read_text().split("\n", 1)[1])
    with pytest.raises(InputError, match=f"g.012.{ending} names"):
        screen(matrix_012)


def test_vcftools_matrix_alone_matches_only_by_order(matrix_012):
    Path("g.012.indv").unlink()
    with pytest.raises(InputError, match=r"012\.indv"):
        screen(matrix_012)
    np.testing.assert_array_equal(read(matrix_012)[1], X)
    assert gencorr_cli.screen(matrix_012, Y).table.height == MARKERS


@pytest.mark.parametrize(
    "export",
    [
        "plink2 --export A include-alt",
        "plink2 --export AD include-alt",
        "plink2 --export Av",
        "plink1.9 --keep-allele-order --recode AD include-alt",
        "plink1.9 --keep-allele-order --recode A-transpose",
    ],
)
def test_plinks_exports_keep_underscores_apart(export):
    alleles = [("<DEL_ME>", "A"), ("A", "<INS:ME_ALU>"), ("AT", "A")]
    names = ["sv_1", "1_200_A_G", "x(2)_HET"]
    write_bed("g", X[:, :3])
    save([[1, name, 0, 5, *pair] for name, pair in zip(names, alleles, strict=True)], "g.bim")
    program, *arguments = export.split()
    tool(program, "--bfile", "g", *arguments, "--out", "e")
    variants, values = read(str(next(Path().glob("e.*raw"))))
    assert variants["ID"].to_list() == names
    for row, pair, copies, truth in zip(
        variants.rows(named=True), alleles, values.T, X.T, strict=False
    ):
        assert {row["A1"], row["A2"]} == set(pair)
        np.testing.assert_array_equal(copies, truth if row["A1"] == pair[0] else 2 - truth)


@pytest.mark.parametrize(
    ("header", "features"),
    [
        ("IID MAT SEX m1", "MAT SEX m1"),
        ("FID IID m1 PAT MAT", "m1 PAT MAT"),
        ("FID IID MAT m1", "MAT m1"),
        ("FID IID PAT MAT SEX m1", "m1"),
        ("#IID SEX m1", "m1"),
    ],
)
def test_only_plinks_layout_reserves_its_names(header, features):
    names = header.split()
    id_columns = sum(name.endswith("ID") for name in names)
    rows = [
        [*[name] * id_columns, *row[: len(names) - id_columns]]
        for name, row in zip(IDS, CELLS, strict=True)
    ]
    variants, _ = read(save([names, *rows], "g.txt"))
    assert variants["ID"].to_list() == features.split()


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["cM"], 1.5), (["pos"], 1.5), (["Mb"], 1_500_000), (["Position (Mb)", "cM"], 1_500_000)],
)
def test_a_tables_own_map_may_be_in_other_units(labels, expected, turned):
    header, *rows = labelled(spelled(X, "B,H,D,U"))
    places = [[label, *(1.5 + j for j in range(MARKERS))] for label in labels]
    rows = [header, ["Chr", *[1] * MARKERS], *places, *rows]
    table = assert_holds(screen(save(zip(*rows, strict=True) if turned else rows)))
    assert table["POS"][0] == expected


def test_packed_calls_may_stand_among_other_columns():
    rows = [
        ["".join(row), "north", name] for name, row in zip(IDS, spelled(X, "0,1,2,5"), strict=True)
    ]
    assert_holds(screen(save([["calls", "farm", "id"], *rows])))


@pytest.mark.parametrize("header", [[], [["", *NAMES]]], ids=["bare", "pandas"])
def test_rows_counted_from_0_do_not_meet_ids_counted_from_1(header):
    save([*header, *([number, *row] for number, row in enumerate(CELLS))])
    with pytest.raises(InputError, match="id_column"):
        screen("g.csv", NUMERIC_IDS)
    assert_holds(screen("g.csv", None, id_column="none"))


def test_a_first_sample_without_calls_is_no_header():
    x = np.vstack([np.full(MARKERS, np.nan), X[1:]])
    result = screen(save(labelled(spelled(x, "0,1,2,x"))[1:]), missing_calls="x")
    assert_holds(result, x)


@pytest.mark.parametrize("turned", [False, True])
def test_traits_may_be_in_rows_whatever_the_genotypes_are(turned):
    traits = save([["id", *IDS], ["Y1", *Y[:, 0]], ["Y2", *Y[:, 1]]], "y.csv")
    assert_holds(gencorr_cli.screen(save(labelled(CELLS, turned)), traits))


def test_a_maps_names_in_the_first_column_show_the_orientation():
    assert_holds(screen(save(labelled(CELLS, turned=True)[1:]), None, map=write_map()))
