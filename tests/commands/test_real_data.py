"""Known answers on public data, which is not part of this repository."""

import gzip

import numpy as np
import polars as pl
import pytest
import reference
from helpers import (
    HS_TRAITS,
    NMRI_TRAITS,
    gemma_example,
    read_tsv,
    real_data,
    unpack_mouse_hs1940,
    warnings_of,
)

import gencorr_cli


def nmri(command, **options):
    folder = real_data("nmri")
    return command(folder / "geno.csv", NMRI_TRAITS, pheno=folder / "pheno.csv", **options)


def assert_scores(table, expected, column):
    joined = expected.join(table, on=[name for name in expected.columns if name.startswith("ID")])
    assert joined.height == expected.height
    np.testing.assert_allclose(joined["SCORE"], joined[column], rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("norm", ["F", "T"])
def test_the_authors_scores(kernel, norm):
    found = nmri(gencorr_cli.screen, norm=norm, kernel=kernel)
    assert found.summary["samples"]["analysed"] == 286
    assert_scores(found.table, read_tsv(real_data("nmri/expected_screen.tsv")), norm)
    pairs = read_tsv(real_data("nmri/expected_pairs.tsv"))
    options = {"extract": {*pairs["ID_1"], *pairs["ID_2"]}, "no_guards": True, "top": 2000}
    assert_scores(
        nmri(gencorr_cli.interact, norm=norm, kernel=kernel, **options).table, pairs, norm
    )


@pytest.mark.parametrize("method", ["sirs", "dcsis"])
def test_the_rivals(method):
    expected = read_tsv(real_data("nmri/expected_rivals.tsv"))
    assert_scores(nmri(gencorr_cli.screen, method=method).table, expected, method.upper())


def test_the_loci_of_nmri():
    table = nmri(gencorr_cli.screen, clump=True, top=20, map=real_data("nmri/map.csv")).table
    assert table.select("ID", "CHROM", pl.col("SCORE").round(6)).row(0) == (
        "JAX00276058",
        "1",
        4.186005,
    )
    assert table.filter(CHROM="5")["ID"][0] == "chr5_idx2027"


@pytest.mark.parametrize(("guards", "linked", "unsupported"), [(False, 86, 95), (True, 0, 7)])
def test_what_the_guards_do_on_nmri(guards, linked, unsupported):
    found = nmri(gencorr_cli.interact, top=102, no_guards=not guards)
    assert (found.table["LD_R2"] > 0.2).sum() == linked
    assert (found.table["P"].fill_null(1) > 0.05).sum() == unsupported
    assert ('method="joint"' in warnings_of(found)) != guards


def test_the_whole_analysis_of_nmri():
    summary = nmri(gencorr_cli.run, missing_traits="impute").summary
    assert (summary["samples"]["analysed"], summary["imputed_cells"]) == (288, 6)
    assert (summary["fit"]["marginal"], summary["fit"]["interactions"]) == (102, 102)


def test_hs_mice():
    folder = real_data("hs_mice")
    found = gencorr_cli.screen(folder / "mice", HS_TRAITS, pheno=folder / "pheno.csv")
    assert found.summary["samples"]["analysed"] == 1298
    assert found.table.select("ID", pl.col("SCORE").round(6)).row(0) == ("rs13476237", 2.657937)


def test_mouse_hs1940_as_plink_and_as_bimbam():
    found = gencorr_cli.screen(unpack_mouse_hs1940(), ["PHENO1", "PHENO6"], top=1)
    assert found.table.select("ID", "CHROM").row(0) == ("rs3665150", "17")
    assert found.summary["features"]["analysed"] == 10_970
    text = gencorr_cli.screen(
        gemma_example("mouse_hs1940.geno.txt.gz"),
        ["PHENO1", "PHENO6"],
        pheno=gemma_example("mouse_hs1940.pheno.txt.gz"),
        map=gemma_example("mouse_hs1940.anno.txt.gz"),
        top=1,
    )
    # GEMMA's two copies hold slightly different calls, so this one is scored from its own text.
    best = text.table.row(0, named=True)
    with gzip.open(gemma_example("mouse_hs1940.geno.txt.gz"), "rt") as lines:
        calls = next(x for x in lines if x.startswith(best["ID"] + ",")).split(",")[3:]
    traits = np.genfromtxt(gemma_example("mouse_hs1940.pheno.txt.gz"))[:, [0, 5]]
    complete = np.isfinite(traits).all(axis=1)
    expected = reference.score(np.array(calls, float)[complete, None], traits[complete])
    assert best["SCORE"] == pytest.approx(expected, abs=1e-8)
    assert best["CHROM"] == "17" and abs(best["POS"] - found.table["POS"][0]) < 1_000_000
    assert "by order" in warnings_of(text)


def test_maize_hapmap():
    folder = real_data("formats/hapmap")
    found = gencorr_cli.screen(
        folder / "mdp_genotype_test.hmp.txt", ["EarHT"], pheno=folder / "mdp_traits.txt"
    )
    assert (found.summary["samples"]["read"], found.summary["samples"]["analysed"]) == (281, 279)


@pytest.mark.parametrize(
    ("plink", "other"),
    [
        ("example", "example.pgen"),
        ("example", "example.bgen"),
        ("example_3chr", "example_3chr.bgen"),
        ("example_3chr", "example_3chr_zstd.bgen"),
    ],
)
def test_regenies_formats_agree(plink, other):
    folder = real_data("formats/regenie")
    options = {"pheno": folder / "phenotype.txt", "covar": folder / "covariates_wBin.txt"}
    bed, found = (
        gencorr_cli.screen(folder / name, **options).table.sort("ID") for name in (plink, other)
    )
    np.testing.assert_allclose(found["SCORE"], bed["SCORE"], atol=1e-8)
    signs = np.where((found["A1"] == bed["A1"]).to_numpy(), 1, -1)
    np.testing.assert_allclose(found["R_Y1"] * signs, bed["R_Y1"], atol=1e-7)


def test_every_valid_vcf_is_read_or_refused_with_a_cause():
    outcomes = []
    for path in sorted(real_data("formats/vcf").glob("*/*.vcf")):
        names = next(x for x in path.read_text().splitlines() if x.startswith("#CHROM")).split(
            "\t"
        )[9:]
        traits = np.random.default_rng(0).normal(size=(max(len(names), 1), 1))
        try:
            outcomes.append(gencorr_cli.screen(path, traits).table.height)
        except gencorr_cli.InputError as error:
            assert path.name in str(error) and error.remedy
            outcomes.append(0)
    assert sum(map(bool, outcomes)) == 2  # the others have under five samples
