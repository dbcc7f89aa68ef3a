"""GWAS-SSF files. `make test-ssf` gives them to the standard's own validator."""

import hashlib
from pathlib import Path

import numpy as np
import per_trait_reference as literal
import polars as pl
import pytest
import yaml
from helpers import genotypes, in_process, write_bed, write_table

from gencorr_cli import InputError, screen
from gencorr_cli.results import ssf

RNG = np.random.default_rng(41)
X = genotypes(RNG, 500, 8, missing=0.03, lowest=0.3)
FILLED = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
Y = np.column_stack([FILLED[:, 0] + RNG.normal(0, 0.05, 500), RNG.random(500) < 0.3])
Y[:100, 1] = np.nan
HUMAN = ["1", "1", "chr22", "22", "X", "Y", "MT", "0"]
IDS = ["rs1", "rs2", "other", *(f"rs{j}" for j in range(4, 9))]
OPTIONS = {"missing_traits": "keep", "binary": "auto"}


def read(path):
    text = {"chromosome": pl.String, "p_value": pl.String}
    return pl.read_csv(path, separator="\t", null_values="#NA", schema_overrides=text)


@pytest.fixture
def inputs():
    positions = [10, 0, 30, 40, 50, 60, 70, 80]
    return write_bed("g", X, ids=IDS, chrom=HUMAN, pos=positions), write_table("y.tsv", Y)


def test_the_table_and_its_metadata(inputs, monkeypatch):
    monkeypatch.setattr(ssf, "CELLS_AT_ONCE", 4)
    found = screen(*inputs, ssf="out", top=1, **OPTIONS)
    numeric, binary = read("out/Y1.tsv"), read("out/Y2.tsv")
    assert numeric.columns == [
        *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
        *("standard_error", "effect_allele_frequency", "p_value", "rsid", "n", "variant_name"),
    ]
    assert numeric["chromosome"].to_list() == ["1", "22", "22", "23", "24", "25"]
    assert numeric["rsid"].to_list() == ["rs1", None, "rs4", "rs5", "rs6", "rs7"]
    assert found.summary["ssf"]["left_out"]["no_position"] == 2

    kept = [0, 2, 3, 4, 5, 6]
    expected = [
        literal.least_squares(Y[:, 0], np.column_stack([np.ones(500), FILLED[:, j]])) for j in kept
    ]
    ours = numeric.select("beta", "standard_error", pl.col("p_value").cast(float))
    np.testing.assert_allclose(ours, expected, rtol=1e-7)
    mantissa, exponent = numeric["p_value"][0].split("e")
    assert 1 <= float(mantissa) <= 10 and int(exponent) < -400
    np.testing.assert_array_equal(binary["n"], np.isfinite(X[100:, kept]).sum(axis=0))
    np.testing.assert_allclose(
        binary["effect_allele_frequency"], np.nanmean(X[100:, kept], axis=0) / 2
    )

    meta = yaml.safe_load(Path("out/Y2.tsv-meta.yaml").read_text())
    cases = int(np.nansum(Y[:, 1]))
    counts = {"case_control_study": True, "case_count": cases, "control_count": 400 - cases}
    assert meta["samples"] == [{"sample_size": 400, **counts}] and meta["is_sorted"]
    assert meta["data_file_md5sum"] == hashlib.md5(Path("out/Y2.tsv").read_bytes()).hexdigest()


def test_scaffolds_are_left_out_and_names_are_kept_but_cannot_run():
    chromosomes = ["1", "1", "22", "22", "GL000192.1", "chr1_KI270706v1_random", "chrUn", "HLA-A"]
    ids = ["AX-1234", "=1+1", "22:3000:A:G", *IDS[3:]]
    found = screen(write_bed("g", X, ids=ids, chrom=chromosomes), Y[:, :1], ssf="out")
    table = read("out/PHENO1.tsv")
    assert table["chromosome"].to_list() == chromosomes[:4]
    assert table["variant_name"].to_list() == ["AX-1234", "'=1+1", "22:3000:A:G", "rs4"]
    assert found.summary["ssf"]["left_out"]["no_chromosome"] == 4
    assert any("left out 4 variants on scaffolds" in each for each in found.summary["warnings"])

    screen(write_bed("g", X, chrom=["=A1"] * 8), Y[:, :1], ssf="out")
    assert set(read("out/PHENO1.tsv")["chromosome"]) == {"'=A1"}


def test_other_species_keep_their_chromosomes():
    found = screen(write_bed("g", X, chrom=["chr19"] * 7 + ["chrX"]), Y[:, :1], ssf="out")
    assert set(read("out/PHENO1.tsv")["chromosome"]) == {"chr19", "chrX"}
    assert any("chr_set=22" in notice for notice in found.summary["warnings"])


def test_any_trait_name_gives_a_safe_and_distinct_file(inputs):
    rng = np.random.default_rng(0)
    names = ["../up", "a/b", "a b", "A_B", "..", "体重", "x" * 300, "-rf", "a_b_2", "yes: no"]
    traits = pl.DataFrame(rng.normal(size=(500, len(names))), schema=names)
    files = screen(inputs[0], traits, ssf="out").summary["ssf"]["files"]
    assert len({name.lower() for name in files.values()}) == len(names)
    assert len(list(Path("out").iterdir())) == 2 * len(names)
    for trait, name in files.items():
        assert name[0].isalnum()
        assert yaml.safe_load(Path("out", f"{name}-meta.yaml").read_text())[
            "trait_description"
        ] == [trait]


def test_shards_leave_the_files_to_the_merge(inputs):
    arguments = ["screen", inputs[0], "--pheno", inputs[1], "--missing-traits", "keep"]
    in_process(*arguments, "--ssf", "whole", "--effects", "-o", "out.tsv")
    for shard in ("1/2", "2/2"):
        in_process(*arguments, "--ssf", "planned", "--work-dir", "w", "--shard", shard)
    assert not Path("planned").exists()
    in_process("merge", "w", "-o", "out.tsv")
    in_process("merge", "w", "-o", "out.tsv", "--ssf", "other")
    assert len({Path(x, "Y2.tsv").read_bytes() for x in ("whole", "planned", "other")}) == 1


def test_refusals(inputs):
    with pytest.raises(InputError, match="position in base pairs"):
        screen(X, Y[:, :1], ssf="out")
    with pytest.raises(InputError, match="also the input"):
        screen(inputs[0], write_table("Y1.tsv", Y[:, :1]), ssf=".")
