"""Which columns are IDs, traits or groups, and which samples a list or several files name."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import in_process, write_bed
from small_study import GROUP, IDS, SHUFFLE, N, X, Y, assert_right, bed, indicators, save, without

from gencorr_cli import InputError, screen

ROWS = np.arange(N)
NUMBERS = [str(row + 1) for row in ROWS]


def traits(ids=IDS):
    return save([ids, Y], ["IID", "A"])


@pytest.mark.parametrize(
    ("ids", "name", "replicates"),
    [(IDS, "what", 10), (NUMBERS, "line", 6), (NUMBERS, "what", 2), (17 * ROWS + 500, "what", 6)],
)
def test_replicates_are_never_matched_by_order(ids, name, replicates):
    repeated = [ids[row // replicates] for row in ROWS]
    with pytest.raises(InputError, match=r"repeated|may be sample IDs"):
        screen(bed(list(map(str, ids))), save([Y, repeated], ["A", name]))


def test_a_batch_that_meets_numbered_ids_is_no_id():
    pheno = save([Y, GROUP + 1], ["A", "batch"], order=ROWS)
    assert_right(screen(bed(NUMBERS), pheno, covariates="batch"), covariates=[GROUP])


@pytest.mark.parametrize(
    ("frame", "days"),
    [(pd.DataFrame, 100 + 3 * SHUFFLE), (pl.DataFrame, np.maximum(2 * SHUFFLE, 3))],
)
@pytest.mark.parametrize("genotypes", ["array", "frame", "named", "numbered"])
def test_a_frames_first_column_of_whole_numbers_stays_a_trait(frame, days, genotypes):
    given = {"array": X, "frame": pd.DataFrame(X, columns=["V1", "V2", "V3"])}.get(genotypes)
    if given is None:
        given = bed(IDS if genotypes == "named" else NUMBERS)
    assert screen(given, frame({"days": days, "a": Y})).summary["traits"] == ["days", "a"]


def test_a_frames_whole_numbers_that_are_the_ids():
    frame = pl.DataFrame({"tag": ROWS + 1, "a": Y})[SHUFFLE]
    assert_right(screen(bed(NUMBERS), frame))
    with pytest.raises(InputError, match="may be sample IDs"):
        screen(bed(NUMBERS), frame.with_columns(pl.col("tag") + 5))


@pytest.mark.parametrize(
    ("ids", "families", "content"),
    [
        (NUMBERS, None, "4 1\n8 1\n12 2\n"),
        (NUMBERS, None, "4.0 1\n8.0 1\n12.0 2\n"),
        (NUMBERS, None, "4.0 4.0\n8.0 8.0\n12.0 12.0\n"),
        (NUMBERS, None, "4 4\n8 1\n12 1\n"),
        (NUMBERS, None, "4 25\n8 61\n12 47\n"),
        (NUMBERS, None, "4 4\n8 8\n12 12\n"),
        (NUMBERS, None, "1 4\n2 8\n3 12\n"),
        (NUMBERS, None, "4 8 12\n"),
        (NUMBERS, [str(row // 2 + 1) for row in ROWS], "2 4\n4 8\n6 12\n"),
        (IDS, None, "s3,s7,s11"),
        (IDS, None, "s3 gone s7 lost s11"),
        (IDS, None, "s3 contaminated\ns7 low call rate\ns11 duplicate\n"),
    ],
)
def test_a_list_names_the_right_samples(ids, families, content):
    Path("r.txt").write_text(content)
    found = screen(bed(ids, families), traits(ids), remove="r.txt")
    assert_right(found, kept=without(3, 7, 11))


def test_one_line_of_a_fam_names_no_parents():
    Path("r.txt").write_text("f s3 s1 s2 1 -9\n")
    assert_right(screen(bed(), traits(), remove="r.txt"), kept=without(3))


@pytest.mark.parametrize("content", ["s3 s7\n", "s1 s2 s3\ns4 s5 s6\n", "s1 s2\ns3\ns4\ns5\n"])
def test_a_list_with_ids_in_two_columns_is_refused(content):
    Path("r.txt").write_text(content)
    with pytest.raises(InputError, match=r"r\.txt: its first two columns"):
        screen(bed(), traits(), remove="r.txt")


@pytest.mark.parametrize(
    "names", [("father", "mother"), ("PID", "MID"), ("Sire", "Dam"), ("father_id", "family")]
)
def test_parents_are_no_traits(names):
    fathers, mothers = np.where(ROWS > 9, 1 + ROWS % 3, 0), np.where(ROWS > 9, 4 + ROWS % 4, 0)
    assert_right(screen(bed(NUMBERS), save([NUMBERS, fathers, mothers, Y], ["id", *names, "A"])))


def test_traits_that_are_named_like_ids():
    names = ["father", "mother", "lipid", "uric_acid"]
    columns = [170 + SHUFFLE % 17, 160 + ROWS % 19, ROWS % 7, SHUFFLE % 11]
    assert screen(bed(), save([IDS, *columns], ["id", *names])).summary["traits"] == names


def test_a_sample_files_types_choose_traits_and_covariates():
    path = save([IDS, IDS, GROUP, Y], name="p.sample", above="ID_1 ID_2 age A\n0 0 C P\n")
    assert_right(screen(bed(), path))
    assert_right(screen(bed(), path, covar=path), covariates=[GROUP])
    assert_right(screen(bed(), save([IDS, IDS, Y], above="ID_1 ID_2 A\n0 0 C\n")))


@pytest.mark.parametrize("form", ["{} y", "{}kg", "{}%", "${}", "{}mg/dL", "{} years old", "limit"])
def test_measurements_are_not_made_groups(form):
    cells = [form.format(20 + row % 6) for row in ROWS]
    if form == "limit":
        cells = ["<0.5" if row % 3 else f"{row}.5" for row in ROWS]
    covar = save([IDS, cells], ["id", "x"], by="\t", name="c.txt")
    with pytest.raises(InputError, match="units or detection limits"):
        screen(bed(), traits(), covar=covar)


@pytest.mark.parametrize(
    "labels",
    [
        ["5 mg", "10 mg", "20 mg"],
        ["1A", "2A", "3B", "4B", "5C", "6C"],
        ["<20", "20-29", "30-39", "40-49", "50-59", "60+"],
    ],
)
def test_labels_with_numbers_are_groups(labels):
    groups = ROWS % len(labels)
    covar = save([IDS, np.array(labels)[groups]], ["id", "x"], by="\t", name="c.txt")
    assert_right(screen(bed(), traits(), covar=covar), covariates=indicators(groups))


def test_groups_are_as_they_are_spelled_but_for_a_whole_numbers_zeros():
    labels = np.array(["2", "1.1", "1.10", "2.0", "1.1", "1.10"])[ROWS % 6]
    covar = save([IDS, labels], ["id", "x"], name="c.txt")
    found = screen(bed(), traits(), covar=covar, categorical="x")
    assert_right(found, covariates=indicators())


@pytest.mark.parametrize("ids", [IDS, NUMBERS])
@pytest.mark.parametrize(
    ("header", "row"),
    [("#chr start end gene_id", "chr1 9 10 A"), ("#Chr start end pid gid strand", "1 9 10 A 7 +")],
)
def test_a_bed_file_of_traits(ids, header, row):
    lines = [[*header.split(), *np.array(ids)[SHUFFLE]], [*row.split(), *map(str, Y[SHUFFLE])]]
    Path("p.bed").write_text("".join("\t".join(line) + "\n" for line in lines))
    found = screen(bed(ids), "p.bed")
    assert_right(found)
    assert found.summary["traits"] == ["A"]


def test_samples_that_only_their_sid_tells_apart():
    people, sids = [f"p{row // 2}" for row in ROWS], ROWS % 2 + 1
    bed()
    save([people, sids], ["#IID", "SID"], name="g.fam", order=ROWS)
    pheno = save([people, sids, Y], ["#IID", "SID", "A"])
    Path("r.txt").write_text("#IID SID\np1 2\n")
    assert_right(screen("g", pheno, remove="r.txt"), kept=without(3))
    in_process("convert", "g", "-o", "out")
    assert_right(screen("out", pheno))
    with pytest.raises(InputError, match="repeated"):
        screen("g", save([people, Y], ["IID", "A"], order=ROWS[::2]))


@pytest.mark.parametrize("files", [["one", "two"], ["two", "one"], ["one", "two.csv"]])
def test_files_may_differ_in_samples_that_are_not_analysed(files):
    write_bed("one", X[1:, :2], [(name, name) for name in IDS[1:]])
    rows = [row for row in SHUFFLE if row not in (4, 5)]
    write_bed("two", X[rows, 2:], [(IDS[row],) * 2 for row in rows], ["V3"])
    save([IDS, X[:, 2] * 0.9], ["IID", "V3"], ",", "two.csv", rows)
    pheno = save([IDS, Y], ["IID", "A"], order=ROWS[1:])
    assert_right(screen(files, pheno, remove=["s4", "s5"]), kept=without(0, 4, 5))
    with pytest.raises(InputError, match=r"two\.\w+ lacks 1 sample that would be analysed: s5"):
        screen(files, pheno, remove=["s4"])
    with pytest.raises(InputError, match="that would be analysed"):
        in_process("convert", *files, "-o", "out")
    assert_right(screen(files, pheno, mind=0), kept=without(0, 4, 5))
