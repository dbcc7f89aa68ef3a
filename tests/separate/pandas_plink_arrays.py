"""Needs pandas-plink, and so runs on its own: `make test-pandas-plink`."""

import numpy as np
import pytest
from helpers import SAMPLE, genotypes, write_bed
from pandas_plink import read_plink1_bin

import gencorr_cli

PHENO = f"{SAMPLE}.pheno.csv"


@pytest.mark.parametrize(("ref", "sign"), [("a0", 1), ("a1", -1)])
def test_the_counted_allele_is_respected(ref, sign):
    array = read_plink1_bin(f"{SAMPLE}.bed", verbose=False, ref=ref)
    found, expected = (gencorr_cli.screen(x, PHENO) for x in (array, SAMPLE))
    assert found.summary["warnings"] == expected.summary["warnings"]
    assert found.table["ID", "CHROM", "POS", "N"].equals(expected.table["ID", "CHROM", "POS", "N"])
    assert (found.table["A1"] == expected.table["A1" if sign == 1 else "A2"]).all()
    np.testing.assert_allclose(found.table["R_Y1"], sign * expected.table["R_Y1"], atol=1e-12)


def test_a_slice_is_read_in_chunks_and_keeps_its_allele(monkeypatch):
    monkeypatch.setattr("gencorr_cli.inputs.matrices.in_memory.CHUNK_CELLS", 5000)
    array = read_plink1_bin(f"{SAMPLE}.bed", verbose=False, ref="a0")
    found = gencorr_cli.interact(array.where(array.chrom == "2", drop=True), PHENO, top=9).table
    expected = gencorr_cli.interact(SAMPLE, PHENO, chr="2", top=9).table
    assert found["ID_1", "ID_2", "A1_1", "K_Y1"].equals(expected["ID_1", "ID_2", "A1_1", "K_Y1"])


@pytest.mark.parametrize("samples", [21, 22, 23, 24])
def test_the_bed_reader_agrees(samples):
    rng = np.random.default_rng(samples)
    path = write_bed("g", genotypes(rng, samples, 30, missing=0.1, lowest=0.3))
    values = read_plink1_bin(path, verbose=False, ref="a0").values
    traits, columns = rng.normal(size=(samples, 2)), ["ID", "N", "A1_FREQ", "R_PHENO1", "SCORE"]
    assert (
        gencorr_cli.screen(path, traits)
        .table[columns]
        .equals(gencorr_cli.screen(values, traits).table[columns])
    )
