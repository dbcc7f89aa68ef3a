"""A screen reads pgen and BGEN where they lie, and gives what it gives from a copy."""

import random
from pathlib import Path

import numpy as np
import pytest
from format_helpers import assert_counts_a, read, told, write_vcf
from fuzzing import ROUNDS
from helpers import in_process, read_tsv, tool, write_table

import gencorr_cli
from gencorr_cli import InputError
from gencorr_cli.inputs.bgen.bgen_blocks import Block
from gencorr_cli.kernels import available_kernels
from gencorr_cli.pipeline import services

EXPORTS = {
    "e.pgen": "--make-pgen",
    "e.bgen": "--export bgen-1.2 ref-first",
    "z.bgen": "--export bgen-1.3 ref-first",
}


def export(name, dosages):
    rng = np.random.default_rng(0)
    x = rng.integers(9, size=(41, 50)) / 4 if dosages else rng.integers(3, size=(41, 50)) * 1.0
    x[rng.random(x.shape) < 0.05] = np.nan
    cells = [" ".join(map(str, row)).replace("nan", ".") for row in x.T]
    records = [f"1 {at} V{at} G A . . . DS {row}" for at, row in enumerate(cells, 1)]
    source = write_vcf(records, len(x)), "dosage=DS"
    tool("plink2", "--vcf", *source, *EXPORTS[name].split(), "--out", name[0])
    y = rng.normal(size=(len(x), 2))
    write_table("y.tsv", y)
    return x, y


def copied_bytes():
    return sum(path.stat().st_size for path in Path("w").glob("prepared/*/matrix.bin"))


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("dosages", [False, True])
def test_one_pass_needs_no_copy(name, dosages, monkeypatch):
    x, y = export(name, dosages)
    for shard in ("2/2", "1/2"):
        in_process("screen", name, "--pheno", "y.tsv", "--work-dir", "w", "--shard", shard)
    in_process("merge", "w", "-o", "merged.tsv")
    assert_counts_a(read_tsv(Path("merged.tsv")), x, y, 1e-4)
    assert (copied_bytes() > 0) == (name != "e.pgen" and not dosages)

    in_place, said = gencorr_cli.screen(name, "y.tsv").table, told(name)
    monkeypatch.setattr(services, "_takes_one_pass", lambda *_: False)
    assert gencorr_cli.screen(name, "y.tsv").table.equals(in_place) and told(name) == said


@pytest.mark.parametrize("name", EXPORTS)
def test_many_passes_take_a_copy(name):
    export(name, dosages=True)
    in_process("screen", name, "--pheno", "y.tsv", "--pcs", 1, "--work-dir", "w", "-o", "out.tsv")
    assert copied_bytes()


@pytest.mark.parametrize("compression", [None, "zlib", "zstd"])
@pytest.mark.parametrize("bits", [8, 16])
def test_the_packer_and_its_twin_give_the_calls(compression, bits, kernel):
    from bgen import BgenWriter

    x = np.random.default_rng(0).integers(4, size=(3, 1027))
    with BgenWriter("e.bgen", x.shape[1], compression=compression) as out:
        for at, row in enumerate(x):
            probabilities = np.vstack([np.eye(3), np.full(3, np.nan)])[row]
            out.add_variant("", f"v{at}", "1", at + 1, ["G", "A"], probabilities, bit_depth=bits)
    np.testing.assert_array_equal(read("e.bgen", kernel=kernel)[1].T, np.where(x < 3, x, np.nan))


@pytest.mark.skipif(len(available_kernels()) == 1, reason="no native kernel")
@pytest.mark.parametrize("bits", [8, 16])
def test_the_dosage_decoder_and_its_twin_give_the_expected_copies(bits):
    rng, certain = np.random.default_rng(bits), 2**bits - 1
    ones = np.arange(certain + 1).repeat(3)
    zeros = rng.integers(certain - ones + 2).clip(max=certain)  # rounding can add a step
    marks = np.where(rng.random(len(ones)) < 0.1, 0x82, 2).astype(np.uint8)
    pairs = np.column_stack([zeros, ones]).astype(f"<u{bits // 8}")
    block = Block(marks.data, False, bits, pairs.data.cast("B"))
    copies = (ones + 2 * np.maximum(certain - zeros - ones, 0)) / certain
    expected = np.where(marks == 2, copies, np.nan).astype(np.float32)
    found = np.empty(len(ones))
    assert block.expect_into(found)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(block.dosages(), expected)
    marks[:2] = [1, 3]
    assert not block.expect_into(found)
    marks[:2], pairs[0] = 2, [certain, 2]
    assert not block.expect_into(found)


@pytest.mark.parametrize("dosages", [False, True])
def test_damaged_probabilities_are_refused_or_stay_in_range(dosages):
    from bgen import BgenWriter

    choices = np.vstack([np.eye(3), [[0.2, 0.3, 0.5]] * dosages or np.empty((0, 3))])
    with BgenWriter("e.bgen", 12, compression=None) as out:
        out.add_variant("", "v", "1", 1, ["G", "A"], choices[np.arange(12) % len(choices)])
    original = Path("e.bgen").read_bytes()
    for seed in range(ROUNDS):
        rng, content = random.Random(seed), bytearray(original)
        content[-rng.randint(1, 8 + 12 + 2 + 24)] = rng.randrange(256)
        Path("e.bgen").write_bytes(content)
        try:
            values = read("e.bgen")[1]
            assert not ((values < 0) | (values > 2)).any()
        except InputError as error:
            assert "e.bgen, variant 1," in error.problem
