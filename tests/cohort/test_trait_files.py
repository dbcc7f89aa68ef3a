"""Headers, orientation, the columns' roles and the missing codes of trait and covariate files."""

from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from helpers import warnings_of
from small_study import (
    GROUP,
    IDS,
    SHUFFLE,
    N,
    Y,
    assert_right,
    bed,
    indicators,
    replaced,
    save,
    without,
)

from gencorr_cli import InputError, screen

SITES = np.array(["north", "south", "7"])[GROUP]
ZEROS = ["0"] * N
SEXES = np.arange(N) // 2 % 2 + 1


def traits():
    return save([IDS, Y], ["id", "A"])


@pytest.mark.parametrize("header", [None, ["IID", "site"], ["line", "site"]])
@pytest.mark.parametrize("first", ["", "stranger north\n"])
def test_a_covariate_of_words(header, first):
    above = " ".join(header) + "\n" if header else ""
    covar = save([IDS, SITES], name="c.txt", above=above + first)
    assert_right(screen(bed(), traits(), covar=covar), covariates=indicators())


def test_a_first_row_that_looks_like_a_header_is_known_by_its_id():
    sites = replaced(SITES, r0="east")
    covar = save([IDS, sites], name="c.txt", order=range(N))
    assert_right(screen(bed(), traits(), covar=covar), covariates=indicators(np.array(sites)))


def test_a_row_of_units_is_left_out_by_name():
    found = screen(bed(), save([IDS, Y], above="id A\nunit kg\n"))
    assert_right(found)
    assert "(unit)" in " ".join(found.summary["read_as"]["p.txt"])


@pytest.mark.parametrize("name", ["p.fam", "p.txt"])
def test_a_fam_as_phenotypes(name):
    fathers = replaced(ZEROS, r5="s0", r6="s0")
    mothers = replaced(ZEROS, r5="s2", r6="elsewhere")
    assert_right(screen(bed(), save([IDS, IDS, fathers, mothers, SEXES, Y], name=name)))


def test_parents_are_reserved_only_together():
    assert_right(screen(bed(), save([IDS, IDS, Y], ["FID", "IID", "MAT"])))
    assert_right(screen("g", save([IDS, ZEROS, ZEROS, Y], ["IID", "PAT", "MAT", "A"])))


def test_a_measure_with_the_name_of_an_id_is_a_trait():
    assert_right(screen(bed(), save([IDS, Y], ["IID", "taxa"])))


@pytest.mark.parametrize("corner", [["id"], ["trait"], [""], []])
@pytest.mark.parametrize("ids", [IDS, [str(i + 1) for i in range(N)]], ids=["text", "numbers"])
def test_traits_in_rows(corner, ids):
    rows = [[*corner, *np.array(ids)[SHUFFLE]], ["A", *Y[SHUFFLE]], ["site", *SITES[SHUFFLE]]]
    Path("p.txt").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert_right(screen(bed(ids), "p.txt", covariates="site"), covariates=indicators())


def test_traits_in_rows_with_the_ids_last_as_rqtl_writes_them():
    rows = [["A", *replaced(Y, r3="-")], ["sex", *SEXES], ["pgm", *ZEROS], ["id", *IDS]]
    Path("p.txt").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    assert_right(screen(bed(), "p.txt"), kept=without(3))


@pytest.mark.parametrize("by", ["\t", " "])
def test_tassel_types(by):
    above = "<Phenotype>\n" + by.join(["taxa", "factor", "data", "covariate"]) + "\n"
    pheno = save([IDS, GROUP, Y, SEXES], ["Line", "rep", "A", "Q1"], by, above=above)
    assert_right(screen(bed(), pheno))
    assert_right(screen("g", pheno, covariates="rep,Q1"), covariates=[*indicators(), SEXES])


def test_minus_999_is_missing_in_one_of_tassels_layouts():
    y = np.array(replaced(Y, r3=-999, r4=-99))
    assert_right(screen(bed(), save([IDS, y], ["<Trait>", "A"])), kept=without(3, 4))
    typed = save([IDS, y], ["Taxa", "A"], above="<Phenotype>\ntaxa data\n")
    assert_right(screen("g", typed), y)


@pytest.mark.parametrize(
    ("values", "code"),
    [(Y, -999), (Y, -99), (Y, 9999), (Y, -1), (SEXES, 9), (SEXES, -1), (Y - 11, -999)],
)
def test_a_stray_code_must_be_settled(values, code):
    y = np.array(replaced(values, r3=code, r8=code))
    pheno = save([IDS, y], ["id", "A"])
    with pytest.raises(InputError, match=f'missing_values="NA,{code}"'):
        screen(bed(), pheno)
    assert_right(screen("g", pheno, missing_values=f"NA,{code}"), y, without(3, 8))
    assert_right(screen("g", pheno, missing_values="NA"), y)


@pytest.mark.parametrize("y", [GROUP - 1, np.arange(N) % 10, 3 * np.arange(N) + 12, Y.round() - 11])
def test_such_numbers_among_their_like_are_values(y):
    assert_right(screen(bed(), save([IDS, y], ["id", "A"])), y)


def test_zero_is_missing_among_cases_and_controls_of_a_fam():
    status = np.array(replaced(SEXES, r3=0))
    fam = save([IDS, IDS, ZEROS, ZEROS, ZEROS, status], name="p.fam")
    assert_right(screen(bed(), fam), status, without(3))
    fam = save([IDS, IDS, ZEROS, ZEROS, ZEROS, SEXES - 1], name="p.fam")
    assert_right(screen("g", fam), SEXES)


@pytest.mark.parametrize(
    ("name", "sexes"),
    [
        ("p.txt", replaced(SEXES, r3=0)),
        ("p.psam", replaced(SEXES, r3=0)),
        ("p.psam", replaced(np.array(["", "M", "F"])[SEXES], r3="U")),
        ("p.psam", replaced(SEXES, r0="M", r2="f", r3="0")),
    ],
)
def test_an_unknown_sex_is_missing(name, sexes):
    pheno = save([IDS, sexes, Y], ["#IID", "SEX", "A"], name=name)
    assert_right(screen(bed(), pheno, covariates="SEX"), kept=without(3), covariates=[SEXES])


@pytest.mark.parametrize(("header", "code"), [("#IID", "NONE"), ("IID", "-9"), ("id", "NA")])
def test_a_missing_group(header, code):
    covar = save([IDS, replaced(SITES, r3=code)], [header, "site"], name="c.txt")
    assert_right(screen(bed(), traits(), covar=covar), kept=without(3), covariates=indicators())


def test_none_is_a_group_outside_plink():
    covar = save([IDS, np.array(["NONE", "low", "high"])[GROUP]], ["id", "dose"], name="c.txt")
    assert_right(screen(bed(), traits(), covar=covar), covariates=indicators())


def test_numbers_as_groups():
    pheno = save([IDS, Y, replaced(5 * GROUP, r3="NA")], ["id", "A", "batch"])
    for options in ({}, {"covariates": "batch"}):
        found = screen(bed(), pheno, categorical="batch", **options)
        assert_right(found, kept=without(3), covariates=indicators())
        assert found.summary["covariates"] == ["batch=5", "batch=10"]
    with pytest.raises(InputError, match="Did you mean batch"):
        screen("g", pheno, categorical="bach")


def test_groups_that_are_mostly_numbers_need_the_option():
    pheno = save([IDS, Y, np.array(["1", "2", "2b"])[GROUP]], ["id", "A", "batch"])
    with pytest.raises(InputError, match="`categorical`"):
        screen(bed(), pheno, covariates="batch")
    assert_right(screen("g", pheno, categorical="batch"), covariates=indicators())


def test_the_types_of_an_oxford_file():
    pheno = save([IDS, GROUP, Y], above="ID batch A\n0 D P\n")
    assert_right(screen(bed(), pheno))
    assert_right(screen("g", pheno, covariates="batch"), covariates=indicators())


@pytest.mark.parametrize("shown", ["#DIV/0!", "#REF!", "#NAME?", "#N/A"])
def test_a_workbooks_error_cell_stops_the_run(shown):
    with xlsxwriter.Workbook("p.xlsx") as book:
        book.add_worksheet("notes")
        sheet = book.add_worksheet("data")
        sheet.write_row(1, 2, ["id", "A"])
        sheet.write_column(2, 2, IDS)
        sheet.write_column(2, 3, Y)
        sheet.write_formula(5, 3, "=1/0", None, shown)
    with pytest.raises(InputError, match=f"row 6: trait A is the spreadsheet error {shown[:4]}"):
        screen(bed(), "p.xlsx", sheet="data")
    assert_right(screen("g", "p.xlsx", sheet="data", missing_values=shown), kept=without(3))


def test_three_values_in_a_plink_phenotype_file_are_pointed_out():
    found = screen(bed(), save([IDS, IDS, GROUP], ["FID", "IID", "A"]))
    assert_right(found, GROUP)
    assert 'missing_values="NA,0' in warnings_of(found)
