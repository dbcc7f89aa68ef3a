"""Which column holds the IDs, and whose row is whose, is proved by the genotypes or refused."""

import numpy as np
import pytest
from helpers import warnings_of, write_table
from small_study import (
    GROUP,
    IDS,
    SHUFFLE,
    N,
    X,
    Y,
    assert_right,
    bed,
    indicators,
    replaced,
    save,
    without,
)

from gencorr_cli import InputError, screen

IN_ORDER = range(N)
NUMBERS = [str(i + 1) for i in range(N)]
ROW_NUMBERS = np.argsort(SHUFFLE) + 1  # 1, 2, 3, ... once the rows are shuffled


@pytest.mark.parametrize(
    ("fids", "iids"),
    [
        ([f"f{i // 4}" for i in range(N)], [str(i % 4 + 1) for i in range(N)]),
        ([str(i // 4 + 1) for i in range(N)], [str(i % 4 + 1) for i in range(N)]),
        ([f"f{i}" for i in range(N)], ["1"] * N),
        (NUMBERS, ["1"] * N),
        (["0"] * N, NUMBERS),
        (NUMBERS, NUMBERS),
    ],
)
@pytest.mark.parametrize("order", [SHUFFLE, IN_ORDER], ids=["shuffled", "in order"])
def test_families_without_a_header(fids, iids, order):
    assert_right(screen(bed(iids, fids), save([fids, iids, Y], order=order)))
    keep = save([fids, iids], name="keep.txt", order=order[:20])
    assert_right(screen("g", "p.txt", keep=keep), kept=without(*order[20:]))


def test_a_first_column_of_fractions_is_no_family():
    assert_right(screen(bed(), save([Y, IDS])))


@pytest.mark.parametrize("header", [None, ["weight"]])
def test_whole_numbers_may_be_ids_or_data_where_the_genotypes_have_none(header):
    weights = (100 * Y).round().astype(int)
    pheno = save([weights], header, order=IN_ORDER)
    with pytest.raises(InputError, match='id_column="none"'):
        screen(X, pheno)
    assert_right(screen(X, pheno, id_column="none"))


def test_whole_numbers_that_meet_a_few_ids_by_chance_are_refused():
    counts = 3 * np.arange(1, N + 1)
    with pytest.raises(InputError, match='id_column="count"'):
        screen(bed(NUMBERS), save([counts, Y], ["count", "A"]))


@pytest.mark.parametrize(
    "name",
    ["", "X", "X.1", "V1", "...1", "Unnamed: 0", "Unnamed: 0.1", "index", "level_0", "rowname"],
)
@pytest.mark.parametrize("numbers", [ROW_NUMBERS, 2 * np.arange(N)], ids=["counting", "moved"])
def test_row_numbers_are_no_trait(name, numbers):
    found = screen(bed(), save([numbers, IDS, Y], [name, "line", "A"], ","))
    assert_right(found)
    assert "row numbers" in " ".join(found.summary["read_as"]["p.txt"])


def test_row_numbers_without_a_header_are_neither_trait_nor_family():
    assert_right(screen(bed(), save([ROW_NUMBERS, IDS, Y])))


def test_a_trait_called_x_is_kept():
    weights = (100 * Y).round().astype(int)
    assert_right(screen(bed(), save([weights, IDS], ["X", "id"])))


def test_row_numbers_from_0_are_not_matched_to_ids_from_1():
    pheno = save([range(N), Y], ["", "A"], ",", order=IN_ORDER)
    with pytest.raises(InputError, match="row numbers"):
        screen(bed(NUMBERS), pheno)
    assert_right(screen("g", pheno, id_column="none"))


def test_a_nameless_id_column_is_chosen_by_its_number():
    pheno = save([NUMBERS, Y], ["", "A"], ",", order=range(25))
    assert_right(screen(bed(NUMBERS), pheno, id_column="1"), kept=np.arange(N) < 25)


def test_moved_row_numbers_are_not_matched_by_order():
    with pytest.raises(InputError, match="row numbers, in no order"):
        screen(X, save([NUMBERS, Y], ["", "A"], ","))


@pytest.mark.parametrize(
    ("original", "rewritten"),
    [
        ("3-a", "X3.a"),
        ("B6/J", "B6.J"),
        ("17", "X17"),
        ("100000", "1e+05"),
        ("007", "7"),
        ("12", "12.0"),
        ("2310009E13", "2.310009E+19"),
    ],
)
def test_a_rewritten_id_is_matched_on_either_side_and_in_lists(original, rewritten):
    for ours, theirs in ((original, rewritten), (rewritten, original)):
        found = screen(bed(replaced(IDS, r4=ours)), save([replaced(IDS, r4=theirs), Y]))
        assert_right(found)
        assert f"{theirs} for {ours}" in warnings_of(found)
        assert_right(screen("g", "p.txt", remove=[theirs]), kept=without(4))


@pytest.mark.parametrize(
    ("originals", "rewritten"),
    [
        (["a-1", "a/1"], ["a.1", "a.1.1"]),
        (["07", "007"], ["7", "s5"]),
        (["123456789012", "123456789013"], ["1.23457E+11", "1.23457E+11"]),
        (["1-2", "MAR3"], ["2-Jan", "3-Mar"]),
    ],
)
def test_ids_rewritten_beyond_repair_are_refused(originals, rewritten):
    bed(replaced(IDS, r4=originals[0], r5=originals[1]))
    pheno = save([replaced(IDS, r4=rewritten[0], r5=rewritten[1]), Y], ["id", "A"])
    with pytest.raises(InputError, match=r"(?s)beyond repair.*`remove`"):
        screen("g", pheno)
    assert_right(screen("g", pheno, remove=originals), kept=without(4, 5))


def test_a_repeated_id_matters_only_if_it_is_analysed():
    assert_right(screen(bed(), save([IDS, Y], below="gone 1\ngone 2\n")))
    pheno = save([IDS, Y], below="s4 NA\n")
    with pytest.raises(InputError, match="s4 is repeated"):
        screen("g", pheno)
    assert_right(screen("g", pheno, remove=["s4"]), kept=without(4))


@pytest.mark.parametrize("row", ["", "blank NA\n"])
def test_repeated_genotyped_controls_without_traits(row):
    bed(replaced(IDS, r0="blank", r1="blank"))
    assert_right(screen("g", save([IDS, Y], order=range(2, N), below=row)), kept=without(0, 1))


def test_samples_that_are_left_out_are_named():
    pheno = save([IDS, replaced(Y, r7="NA")], order=range(1, N), below="stranger 3\n")
    said = "; ".join(screen(bed(), pheno).summary["read_as"]["p.txt"])
    assert "1 row without genotypes (stranger)" in said
    assert "1 genotyped sample (s0)" in said
    assert "gaps in 1 sample (s7)" in said


def test_covariates_follow_the_ids_of_the_traits_where_the_genotypes_have_none():
    covar = save([IDS, GROUP], ["id", "batch"], name="c.txt")
    found = screen(X, write_table("y.csv", Y[:, None]), covar=covar, categorical="batch")
    assert_right(found, covariates=indicators())


@pytest.mark.parametrize("header", [["", "x"], ["x"], None])
def test_a_list_that_r_wrote_with_row_numbers(header):
    bed(NUMBERS)
    keep = ["1", "9", "3", "20", "21", "22", "30", "14", "15", "16"]
    listed = save([range(1, 11), keep], header, ",", "keep.csv", range(10))
    found = screen("g", save([NUMBERS, Y], ["id", "A"]), keep=listed)
    assert_right(found, kept=np.isin(NUMBERS, keep))
