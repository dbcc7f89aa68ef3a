from pathlib import Path

import numpy as np
import polars as pl
import pytest
import reference
from helpers import SAMPLE, in_process, read_tsv

import gencorr_cli

SHAPES = {"A": (60, 3000, 6), "B": (60, 3000, 6), "C": (120, 1500, 4)}


@pytest.mark.parametrize(
    "design", ["1A", "1B", "1C", "2A", "3A", "3B", "3C", "4A", "5A", "5B", "5C"]
)
def test_designs_follow_their_truth(design):
    in_process("simulate", design, "-o", "d")
    x, y = (pl.read_csv(name).drop("IID") for name in ("d.csv", "d.pheno.csv"))
    assert (*x.shape, y.width) == ((100, 1000, 4) if design[0] == "5" else SHAPES[design[1]])
    truth = read_tsv(Path("d.truth.tsv"))
    terms = np.column_stack([x[a] * (x[b] if b else 1) for a, b in truth["ID_1", "ID_2"].rows()])
    linear = np.log(y.to_numpy()) if design in ("2A", "4A") else y.to_numpy()
    noise = linear - terms @ truth.select("^B_.*$").to_numpy()
    assert (
        noise.std() == pytest.approx(1, abs=0.15) if design == "5A" else np.abs(noise).max() < 1e-8
    )


def test_study_ranks_as_the_literal_formulas_do():
    in_process("simulate", "2A", "-o", "d")
    in_process("study", "2A", "--replicates", 1, "--method", "gencorr", "-o", "s.tsv")
    x, y = (pl.read_csv(name).drop("IID").to_numpy() for name in ("d.csv", "d.pheno.csv"))
    for row, norm in zip(read_tsv(Path("s.tsv")).rows(named=True), (2, 1), strict=True):
        scores = np.array([reference.score(x[:, [j]], y, norm) for j in range(3000)])
        assert row["MEAN_WORST"] == (scores >= scores[:3].min()).sum()


def test_a_slice_of_the_study_is_near_the_published_figures():
    in_process("study", "1C", "5A", "--replicates", 30, "-o", "s.tsv")
    rows = {(x["DESIGN"], x["METHOD"]): x for x in read_tsv(Path("s.tsv")).rows(named=True)}
    assert rows["1C", "gencorr-f"]["MEAN_WORST"] == pytest.approx(3, abs=0.1)
    sirs, pairs = rows["1C", "sirs"], rows["5A", "gencorr-f"]
    assert abs(sirs["MEAN_WORST"] - 328) < 3 * sirs["SE_WORST"]
    assert pairs["PUBLISHED_P_ALL"] == 0.955
    assert abs(pairs["P_ALL"] - 0.955) < 3 * (0.955 * 0.045 / 30) ** 0.5


def test_the_sample_data_hold_their_truth():
    truth, pheno = read_tsv(Path(f"{SAMPLE}.truth.tsv")), f"{SAMPLE}.pheno.csv"
    variants = gencorr_cli.screen(SAMPLE, pheno, method="joint", clump=True, clump_r2=0.1, top=3)
    pairs = gencorr_cli.interact(SAMPLE, pheno, method="joint", clump=True, clump_r2=0.1, top=2)
    assert set(variants.table["ID"]) == set(truth.filter(KIND="variant")["ID_1"])
    assert set(pairs.table["ID_1", "ID_2"].rows()) == set(
        truth.filter(KIND="pair")["ID_1", "ID_2"].rows()
    )


def test_gwas_is_seeded_and_has_what_it_promises():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        in_process(
            "simulate", "gwas", "--seed", seed, "--variants", 200, "--format", "csv", "-o", name
        )
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes() != Path("c.csv").read_bytes()
    x = pl.read_csv("a.csv", null_values="NA").drop("IID").to_numpy()
    assert np.isnan(x).mean() == pytest.approx(0.01, abs=0.002)
    neighbours = np.diag(np.corrcoef(reference.filled(x).T), 1) ** 2
    assert neighbours[9::10].mean() < 0.01 and neighbours.mean() > 0.15
