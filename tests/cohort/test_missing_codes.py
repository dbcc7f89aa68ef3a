"""Codes for missing are found in sets, and ordinary values are let be."""

import re

import numpy as np
import pytest
from helpers import warnings_of
from small_study import GROUP, IDS, N, Y, assert_right, bed, replaced, save, without

from gencorr_cli import InputError, screen
from gencorr_cli.cohort.missing_codes import find_strays

SCORES = list(range(1, 6)) * 8
BMI = [18.5 + 0.63 * at for at in range(40)]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2] * 20, [7]),
        ([1, 2] * 20, [7, 9]),
        ([0, 1] * 20, [8, 8, 9]),
        (SCORES, [7, 9]),
        (SCORES, [77, 88, 99]),
        (SCORES, [96, 97, 98]),
        (SCORES, [-9, -8, -8]),
        (SCORES, [-1, -1, 9, 9, 9, 9, 999, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1]),
        (list(range(1, 24)), [-3, -3, -1, -1]),
        (list(range(4, 24)), [-3, -1]),
        (list(range(18, 90)), [-1, -1]),
        (list(range(8)) * 30, [-1] * 5 + [-3] * 12),
        (list(range(100, 300)), [7777, 9999]),
        (BMI, [-3, -3, -1]),
        (BMI, [-818, -121, -121]),
        (BMI, [-999, 998, 999]),
    ],
)
def test_every_code_of_a_set_is_found(values, codes):
    found = find_strays(np.array([*values, *codes, np.nan]))
    assert found.are_sure and found.codes == tuple(sorted(set(codes)))


@pytest.mark.parametrize(
    "values",
    [
        [-3, -1, 1, 3] * 10,
        [-1, 1] * 20,
        [-1, 0, 1] * 10,
        [-2, -1, 0, 1, 2] * 10,
        [-4, -2, *[0, 2, 4, 6] * 10],
        [1, 3, 5, 7, 9] * 10,
        [1, 2, 4, 8] * 10,
        [0, 1, 7] * 10,
        [94, 95, 96, 97, 98, 99] * 10,
        [*range(20, 78), 88],
        [*BMI, -0.4, -1, -1],
    ],
)
def test_ordinary_values_are_no_codes(values):
    assert not find_strays(np.array(values, float)).codes


def test_one_stop_names_the_codes_of_every_column_and_its_remedy_is_right():
    pheno = save([IDS, replaced(Y, r0=7777, r1=9999, r2=-9)], ["id", "A"])
    ages = 30 + 7.5 * GROUP
    covar = save([IDS, replaced(ages, r3=-1, r4=-1, r5=-3)], ["id", "age"], name="c.txt")
    with pytest.raises(InputError, match=r"A holds -9,7777,9999.*age holds -3,-1") as caught:
        screen(bed(), pheno, covar=covar)
    codes = re.search(r'missing_values="(.*?)"', str(caught.value))[1]
    found = screen(bed(), pheno, covar=covar, missing_values=codes)
    assert_right(found, kept=without(*range(6)), covariates=[ages])


def test_minus_nine_is_named_with_its_set():
    pheno = save([IDS, replaced(Y, r0=-9, r1=-8, r2=-8)], ["id", "A"])
    with pytest.raises(InputError, match="NA,-9,-8"):
        screen(bed(), pheno)
    assert "holds -9" in warnings_of(screen(bed(), pheno, missing_values="NA,-8"))


def test_a_code_that_is_a_value_elsewhere_is_pointed_out():
    answers, hours = replaced(np.arange(N) % 2 + 1, r0=7, r1=9), np.arange(N) % 5 + 5
    with pytest.raises(InputError, match="blank ordinary values of hours"):
        screen(bed(), save([IDS, answers, hours], ["id", "asthma", "hours"]))
