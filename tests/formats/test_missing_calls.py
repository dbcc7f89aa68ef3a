"""A missing code never counts as copies, and a valid call is never blanked."""

import numpy as np
import pandas as pd
import pytest
from call_tables import (
    IDS,
    NAMES,
    SAMPLES,
    X,
    assert_holds,
    decisions,
    labelled,
    save,
    screen,
    spelled,
)
from format_helpers import read
from helpers import warnings_of, write_bed

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.inputs import store_writer
from gencorr_cli.inputs.tables import text

GAPS = int(np.isnan(X).sum())


def numbers(x, turned=False):
    return save(labelled(x.astype(str), turned))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    "codes",
    [
        "0,1,2,9",
        "0,1,2,-1",
        "0,1,2,-9",
        "0,1,2,-999",
        "0,1,2,5",
        "-1,0,1,9",
        "-1,0,1,-9",
        "0,0.5,1,99",
    ],
)
def test_a_stray_code_is_missing_and_counted(codes, turned, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 61)
    monkeypatch.setattr(store_writer, "TILE_CELLS", 100)
    monkeypatch.setattr(store_writer, "CHUNK_CELLS", 150)
    result = screen(save(labelled(spelled(X, codes), turned)))
    table = assert_holds(result)
    np.testing.assert_allclose(table["A1_FREQ"], np.nanmean(X, axis=0) / 2)
    *calls, stray = codes.split(",")
    assert f"{stray} is missing ({GAPS} calls); calls coded {'/'.join(calls)}" in decisions(result)


def test_strays_among_dosages_in_frames_and_arrays():
    assert_holds(screen(numbers(np.nan_to_num(X * 0.9, nan=-1))), X * 0.9)
    assert_holds(screen(pd.DataFrame(np.nan_to_num(X, nan=9), IDS, NAMES)))
    assert_holds(screen(np.nan_to_num(X, nan=-127).astype(np.int8), None))
    assert_holds(screen(np.nan_to_num(X, nan=7), None, missing_calls="7"))


def test_a_nine_among_counts_is_a_count():
    counts = np.random.default_rng(0).poisson(4, X.shape).astype(float)
    counts[:, 0] = np.nan_to_num(X[:, 0], nan=9)
    assert_holds(screen(numbers(counts)), counts)


def test_a_nine_stays_in_a_column_that_is_no_calls():
    x = X.copy()
    x[:, 0] = np.arange(SAMPLES) % 11
    assert_holds(screen(numbers(np.nan_to_num(x, nan=9))), x)


def test_a_code_that_may_be_a_value_is_asked_about():
    x = np.nan_to_num(X)
    x[:, 0], x[3, 1] = np.arange(SAMPLES) % 11, 9
    with pytest.raises(InputError, match=r"(?s)9 in 1 cell.*missing_calls.*missing_values"):
        screen(numbers(x))
    assert_holds(screen("g.csv", missing_calls="NA"), x)


def test_missing_calls_leaves_the_traits_alone():
    save(labelled(spelled(X, "0,1,2,3")))
    assert 'missing_calls="3"' in warnings_of(screen("g.csv"))
    assert_holds(screen("g.csv", missing_calls="3"))
    rows = [[*row, i % 5] for i, row in enumerate(labelled(spelled(X, "0,1,2,3")))]
    rows[0][-1] = "T"
    found = gencorr_cli.screen(save(rows), ["T"], missing_calls="3")
    assert found.summary["samples"]["analysed"] == SAMPLES


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("codes", "code"),
    [("0,1,2,NA", 0), ("0,1,2,NA", 2), ("0,1,2,9", 1), ("-1,0,1,NA", -1), ("0,0.7,1.9,NA", 0)],
)
def test_a_code_for_the_traits_spares_valid_calls(codes, code, turned):
    cells = spelled(X, codes)
    result = screen(save(labelled(cells, turned)), missing_values=f"NA,{code}")
    assert_holds(result, np.where(np.isnan(X), "nan", cells).astype(float))
    assert f"{code} is a valid call" in warnings_of(result)


@pytest.mark.parametrize(
    ("codes", "code"), [("0,1,2,-1", -1), ("0,1,2,7", 7), ("1,2,3,0", 0), ("0,1,2,x", "x")]
)
def test_a_code_for_the_traits_blanks_what_is_no_call(codes, code):
    assert_holds(screen(save(labelled(spelled(X, codes))), missing_values=f"NA,{code}"))


@pytest.mark.parametrize("scale", [1, 50])
def test_a_code_for_the_traits_blanks_features_that_are_no_genotypes(scale):
    x = np.where(np.isnan(X), np.nan, scale * np.random.default_rng(0).random(X.shape))
    assert_holds(screen(numbers(np.nan_to_num(x)), missing_values="NA,0"), x)


def test_a_rare_minus_one_beside_0_and_1_is_not_guessed_silently():
    save(labelled(spelled(X, "0,1,1,-1")))
    assert 'missing_calls="-1"' in warnings_of(screen("g.csv"))
    with pytest.raises(InputError, match='missing_calls="-1"'):
        screen("g.csv", missing_values="NA,-1")
    assert_holds(screen("g.csv", missing_calls="-1"), np.minimum(X, 1))


def test_bimbam_and_traw_follow_the_same_options():
    cells = spelled(X, "0,1,2,9").T
    save([name, "A", "G", *row] for name, row in zip(NAMES, cells, strict=True))
    with pytest.raises(InputError, match=r"(?s)not a dosage.*--missing-calls"):
        read("g.csv")
    for options in ({"missing_calls": "9"}, {"missing_values": "0,9"}):
        np.testing.assert_array_equal(read("g.csv", **options)[1], X)


def test_codes_that_a_format_has_no_use_for_are_pointed_out():
    assert "`missing_calls` had no effect" in warnings_of(
        screen(write_bed("g", X), missing_calls="9")
    )


@pytest.mark.parametrize("turned", [False, True])
def test_a_row_of_totals_does_not_turn_a_stray_code_into_a_value(turned):
    totals = np.nansum(X, axis=0).astype(str)
    save(labelled(np.vstack([spelled(X, "0,1,2,9"), totals]), turned, [*IDS, "total"]))
    with pytest.raises(InputError, match=r"(?s)sample total.*missing_calls"):
        screen("g.csv")
    result = screen("g.csv", missing_calls="9")
    assert_holds(result)
    assert "except for the values of sample total" in warnings_of(result)
