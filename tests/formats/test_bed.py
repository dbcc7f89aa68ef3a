from pathlib import Path

import numpy as np
import pytest
from bed_reader import open_bed
from format_helpers import assert_counts_a, read
from helpers import (
    genotypes,
    in_input_order,
    pack_rows,
    real_data,
    write_bed,
)

import gencorr_cli
from gencorr_cli import InputError


def test_bed_equals_bed_reader_in_either_order(data):
    x, _ = data
    np.testing.assert_array_equal(read("g")[1], open_bed("g.bed").read(dtype="float64"))
    Path("g.bed").write_bytes(b"\x6c\x1b\x00" + pack_rows(x).tobytes())
    np.testing.assert_array_equal(read("g")[1], x)


def test_public_bed_files():
    folder = real_data("formats/bed")
    np.testing.assert_array_equal(
        read(folder / "some_missing")[1], np.load(folder / "some_missing.val.npy")
    )
    for name in ("small.bed", "smallmode0.bed"):
        np.testing.assert_array_equal(
            read(folder / name)[1], open_bed(folder / name).read(dtype="float64")
        )


def test_untidy_plink_files_at_an_awkward_path(data):
    folder = Path("my données [v2]*")
    folder.mkdir()
    for ending in ("bed", "bim", "fam"):
        content = Path(f"g.{ending}").read_bytes()
        (folder / f"g 1.{ending}").write_bytes(
            content
            if ending == "bed"
            else content.replace(b"\t", b"  ").replace(b"\n", b"\r\n").strip()
        )
    assert_counts_a(
        gencorr_cli.screen(folder / "g 1", Path("y.tsv").rename(folder / "y.tsv")).table, *data
    )


@pytest.mark.parametrize(
    ("ending", "change", "sizes"),
    [("bed", b"", (17, 18)), ("bed", b"\0\0", (19, 18)), ("bim", b"\n1 x 0 9 A G\n", (18, 21))],
)
def test_sizes_that_disagree_are_both_given(ending, change, sizes):
    write_bed("g", np.ones((10, 5)))
    path = Path(f"g.{ending}")
    path.write_bytes(path.read_bytes()[:-1] + change)
    with pytest.raises(InputError, match="g.bed has {} bytes.* need {}".format(*sizes)):
        read("g")


def test_a_fam_without_traits_says_so(data):
    with pytest.raises(InputError, match=r"(?s)g.fam .*all missing.*`pheno`"):
        gencorr_cli.screen("g")


def test_chromosomes_stay_as_spelled():
    rng = np.random.default_rng(0)
    names = ["23", "29", "chrX", "MT", "scaffold_3", "0"]
    write_bed("g", genotypes(rng, 40, 6, lowest=0.3), chrom=names, pos=[1, 2, 3, 4, 5, -9])
    y = rng.normal(size=(40, 1))
    table = in_input_order(gencorr_cli.screen("g", y).table)
    assert table["CHROM"].to_list() == names and table["POS"][5] == -9
    assert gencorr_cli.screen("g", y, chr="X").table["CHROM"].to_list() == ["chrX"]
