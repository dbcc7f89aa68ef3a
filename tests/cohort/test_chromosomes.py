import numpy as np
import polars as pl
import pytest
from helpers import genotypes, warnings_of, write_bed

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.cohort.chromosomes import Kind, chromosome_kinds


@pytest.mark.parametrize(
    ("names", "chr_set", "kinds"),
    [
        ("1 chrX y PAR1 XY chrM MT 0 scaffold_7", None, "A X Y XY XY MT MT UNPLACED A"),
        ("22 23 24 25 26", None, "A A A A A"),
        ("22 23 24 25 26 X", 22, "A X Y XY MT X"),
        ("23 29 30 chr31 33", 29, "A A X Y MT"),
        ("chrI chrIX chrX chrXVI chrM", None, "A A A A MT"),
        ("I X XVI", 16, "A A A"),
        ("I V X", 5, "A A X"),
        ("1 16", -16, "A A"),
    ],
)
def test_kinds(names, chr_set, kinds):
    expected = [Kind.AUTOSOME if kind == "A" else Kind[kind] for kind in kinds.split()]
    found = chromosome_kinds(pl.Series([*names.split(), None]), chr_set)
    assert found.tolist() == [*expected, Kind.UNPLACED]


def screen(names, **options):
    rng = np.random.default_rng(0)
    write_bed("g", genotypes(rng, 60, len(names.split()), lowest=0.3), chrom=names.split())
    return gencorr_cli.screen("g", rng.normal(size=(60, 1)), **options)


@pytest.mark.parametrize(
    ("names", "chr_set", "wanted", "kept"),
    [
        ("1 22 X Y MT", None, "1-23", "1 22 X"),
        ("1 19 chrX chrY chrM", None, "23,26", "chrX chrM"),
        ("1 23 24", None, "X", "23"),
        ("1 23 X Y", None, "23-24", "23"),
        ("1 23 29 X", None, "1-30", "1 23 29"),
        ("1 23 29 X", 29, "29-30", "29 X"),
        ("1 23 30 31", 29, "X", "30"),
        ("1 19 X Y", 19, "20", "X"),
        ("chrI chrIX chrX chrXI", None, "9-10,23", "chrIX chrX"),
        ("chrI chrIX chrX chrXI", None, "X", "chrX"),
    ],
)
def test_chr(names, chr_set, wanted, kept):
    table = screen(names, chr=wanted, chr_set=chr_set).table
    assert set(table["CHROM"]) == set(kept.split())


def test_plinks_numbers_get_a_notice_until_chr_set_settles_them():
    assert "chr_set=22" in warnings_of(screen("1 23"))
    assert "chr_set" not in warnings_of(screen("1 23", chr_set=22))
    assert "chr_set" not in warnings_of(screen("1 22 X"))


@pytest.mark.parametrize(("chr_set", "message"), [(22, "chromosome 29.* ends at 26"), (0, "not 0")])
def test_a_chr_set_that_cannot_be(chr_set, message):
    with pytest.raises(InputError, match=message):
        screen("1 29", chr_set=chr_set)
