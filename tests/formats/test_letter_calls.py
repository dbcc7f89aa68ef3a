"""Calls written as letters give the results of the numbers that they stand for."""

import numpy as np
import pandas as pd
import pytest
from call_tables import (
    IDS,
    MARKERS,
    NAMES,
    X,
    assert_holds,
    decisions,
    labelled,
    save,
    screen,
    spelled,
)
from format_helpers import NAN, read
from helpers import warnings_of

from gencorr_cli import InputError
from gencorr_cli.inputs import store_writer
from gencorr_cli.inputs.tables import text

HAPLOID = np.where(X == 1, 2, X)
BACKCROSS = np.where(X == 2, 1, X)
CODINGS = {
    "AA,AB,BB,NA": (X, "B"),
    "AA,BA,BB,--": (X, "B"),
    "AA,AB,BB,NC": (X, "B"),
    "aa,ab,bb,": (X, "B"),
    "AA,Aa,aa,-": (X, "a"),
    "A,H,B,-": (X, "B"),
    "a,h,b,u": (X, "B"),
    "A,H,B,C": (X, "B"),
    "A,AB,B,?": (X, "B"),
    "B,H,D,U": (X, "D"),
    "BB,BN,NN,-": (X, "N"),
    "CC,NC,NN,-": (X, "N"),
    "AA,AG,GG,NN": (X, "G"),
    "AA,AG,GG,00": (X, "G"),
    "A/A,G/A,G/G,./.": (X, "G"),
    "C|C,C|T,T|T,C|N": (X, "T"),
    "A,R,G,N": (X, "G"),
    "0/0,0/1,1/1,./.": (X, "1"),
    "1/1,1/2,2/2,0/0": (X, "2"),
    "B,,R,NA": (HAPLOID, "R"),
    "C,,N,-": (HAPLOID, "N"),
    "BY,,RM,NA": (HAPLOID, "RM"),
    "A,,B,-9": (HAPLOID, "B"),
    "A,H,,-": (BACKCROSS, "B"),
    "AA,AB,,0": (BACKCROSS, "B"),
}


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("codes", CODINGS)
def test_the_coding_is_inferred(codes, turned):
    x, counted = CODINGS[codes]
    result = screen(save(labelled(spelled(x, codes), turned)))
    table = assert_holds(result, x)
    assert set(table["A1"]) == {counted}
    np.testing.assert_allclose(table["A1_FREQ"], np.nanmean(x, axis=0) / 2)
    assert f"counting {counted}" in decisions(result)
    assert f"is missing ({np.isnan(x).sum()} calls)" in decisions(result)


def nucleotides(x, forms):
    """Cells in which each marker has bases of its own, and those bases."""
    bases = [("AG", "CT", "AC", "GT", "AT")[j % 5] for j in range(x.shape[1])]
    columns = [
        spelled(column, forms.format(*pair)) for column, pair in zip(x.T, bases, strict=True)
    ]
    return np.column_stack(columns), bases


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("name", ["g.csv", "g.txt", "g.xlsx", "g.parquet"])
@pytest.mark.parametrize(
    ("x", "forms"),
    [(X, "{0}{0},{1}{0},{1}{1},NN"), (HAPLOID, "{0},,{1},N")],
    ids=["diploid", "haploid"],
)
def test_each_marker_has_its_own_bases(x, forms, name, turned, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 61)
    monkeypatch.setattr(store_writer, "TILE_CELLS", 100)
    monkeypatch.setattr(store_writer, "CHUNK_CELLS", 150)
    cells, bases = nucleotides(x, forms)
    table = assert_holds(screen(save(labelled(cells, turned), name)), x)
    assert (table["A2"] + table["A1"]).to_list() == bases


def test_a_frame_of_letters():
    frame = pd.DataFrame(spelled(X, "A,H,B,-"), IDS, NAMES).replace("-", None)
    assert_holds(screen(frame))
    assert_holds(screen(frame.T))


@pytest.mark.parametrize("turned", [False, True])
def test_a_first_row_of_letters_is_no_header(turned):
    rows = labelled(spelled(X, "AA,AB,BB,NA"), turned)[1:]
    assert_holds(screen(save(rows), None if turned else IDS, transposed=turned))


def test_the_tables_own_alleles_say_which_is_counted():
    cells, bases = nucleotides(X, "{0}{0},{0}{1},{1}{1},--")
    rows = [["snp", "chr", "pos", "REF", "ALT", "strand", *IDS]]
    rows += [[NAMES[j], 1, j, *bases[j][::-1], "+", *cells[:, j]] for j in range(MARKERS)]
    table = assert_holds(screen(save(rows)), 2 - X)
    assert (table["A1"] + table["A2"]).to_list() == bases


def test_samples_named_after_wells_are_no_alleles():
    wells = [f"{row}{column}" for row in "ABC" for column in range(1, 11)]
    assert_holds(screen(save(labelled(spelled(X, "A,H,B,-"), True, wells)), wells))


def test_other_columns_are_left_out_by_name():
    rows = labelled(spelled(X, "A,H,B,-"))
    rows = [
        [*rows[0], "sex", "weight"],
        *([*row, "MF"[i % 2], 20 + i] for i, row in enumerate(rows[1:])),
    ]
    result = screen(save(rows))
    assert_holds(result)
    assert "left out 2 other columns: sex, weight" in warnings_of(result)


def test_a_third_allele_gives_a_second_variant():
    rows = [
        ["id", "tri", "one", "two"],
        ["a", "AC", "TT", "CT"],
        ["b", "CG", "TT", "CC"],
        ["c", "GG", "NN", "TT"],
    ]
    variants, values = read(save(rows))
    assert variants.select("A1", "A2").rows() == [("C", "A"), ("G", "A"), (".", "T"), ("T", "C")]
    np.testing.assert_array_equal(values.T, [[1, 1, 0], [0, 1, 2], [0, 0, NAN], [1, 0, 2]])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    "codes",
    ["A,B,C,-", "A,C,G,-", "B,H,N,-", "A,H,D,-", "SS,XX,LL,NA", "wt,het,mut,NA", "11,12,22,0"],
)
def test_an_open_coding_is_asked_for(codes, turned):
    save(labelled(spelled(X, codes), turned))
    with pytest.raises(InputError, match=r"`calls`|calls="):
        screen("g.csv")
    assert_holds(screen("g.csv", calls=dict(zip(codes.split(","), range(3), strict=False))))


def test_calls_may_reverse_a_coding_or_recode_numbers():
    table = assert_holds(screen(save(labelled(spelled(X, "A,H,B,-"))), calls="A=2,H=1,B=0"), 2 - X)
    assert set(table["A1"]) == {"A"}
    assert_holds(screen(save(labelled(spelled(X, "11,12,22,0"))), calls="11=0,12=1,22=2"))
    assert_holds(screen(pd.DataFrame(X + 1, IDS, NAMES), calls={1: 0, 2: 1, 3: 2}))


@pytest.mark.parametrize("calls", [None, "A=0,H=1,B=2"])
@pytest.mark.parametrize("stray", ["fail", "Q", "7"])
def test_a_stray_cell_is_named_with_its_place(stray, calls):
    cells = spelled(X, "A,H,B,-")
    x = X.copy()
    cells[4, 2], x[4, 2] = stray, NAN
    save(labelled(cells))
    with pytest.raises(InputError, match=r"(?s)line 6: feature m3.*missing_calls"):
        screen("g.csv", calls=calls)
    assert_holds(screen("g.csv", calls=calls, missing_calls=stray), x)
    assert_holds(screen("g.csv", calls=calls, missing_values=f"NA,{stray}"), x)


def test_a_code_for_the_traits_spares_a_letter_call():
    result = screen(save(labelled(spelled(X, "A,H,B,-"))), missing_values="NA,H")
    assert_holds(result)
    assert "H is a valid call" in warnings_of(result)


@pytest.mark.parametrize("second", ["{}", "{}.1", "{}_2", ""])
def test_a_column_for_each_allele_does_not_pass_for_haploids(second):
    cells = np.stack([spelled(X, "A,A,G,0"), spelled(X, "A,G,G,0")], axis=2).reshape(len(X), -1)
    header = [each for name in NAMES for each in (name, second.format(name))]
    rows = [["id", *header], *([name, *row] for name, row in zip(IDS, cells, strict=True))]
    with pytest.raises(InputError, match="two columns"):
        screen(save(rows))


def test_a_nameless_column_for_each_allele_is_told_by_its_bases():
    halves = [nucleotides(X, forms)[0] for forms in ("{0},{0},{1},N", "{0},{1},{1},N")]
    cells = np.stack(halves, axis=2).reshape(len(X), -1)
    with pytest.raises(InputError, match="two columns"):
        screen(save([name, *row] for name, row in zip(IDS, cells, strict=True)))


def test_numbered_samples_above_letters_are_a_header():
    ids = [str(101 + i) for i in range(len(IDS))]
    rows = labelled(spelled(X, "A,H,B,-"), turned=True, ids=ids)
    rows[0][0] = "Locus"
    assert_holds(screen(save(rows), ids))


def test_haploids_without_a_header_are_not_bimbam():
    assert_holds(screen(save(labelled(spelled(HAPLOID, "A,,G,0"))[1:], "g.txt")), HAPLOID)
