"""Simulated siblings have the kinship and the heritability that were asked for."""

import mixed_reference as literal
import numpy as np
import polars as pl
import pytest
from bed_reader import open_bed
from helpers import in_process

from gencorr_cli import InputError

FAMILIES = "simulate gwas --family-size 4 --causal-variants 0 --causal-pairs 0 --missing 0 -o g"


def simulated(*options):
    in_process(*FAMILIES.split(), *options)
    with open_bed("g.bed") as bed:
        traits = pl.read_csv("g.pheno.csv").drop("IID").to_numpy()
        return bed.read(dtype="float64"), traits, bed.fid, bed.chromosome.astype(int)


def test_siblings_share_half():
    x, _, families, _ = simulated("--samples", 402, "--chromosomes", 20)
    kinship = literal.kinship_of(x)[np.triu_indices(402, 1)]
    are_siblings = (families[:, None] == families)[np.triu_indices(402, 1)]
    assert are_siblings.sum() == 100 * 6 + 1
    assert kinship[are_siblings].mean() == pytest.approx(0.5, abs=0.03)
    assert kinship[~are_siblings].mean() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("epistasis", [0, 0.4])
def test_the_first_chromosomes_explain_the_heritability(epistasis):
    shape = ("--samples", 4000, "--variants", 80, "--chromosomes", 4, "--block-size", 1)
    # Few variants' effects on two traits correlate by chance, which mixing would turn into error.
    shape += ("--trait-correlation", 0)
    x, y, _, chromosomes = simulated(*shape, "--heritability", 0.3, "--epistasis", epistasis)

    def explained(columns):
        squares = np.linalg.lstsq(columns - columns.mean(axis=0), y - y.mean(axis=0), rcond=None)[1]
        return 1 - squares / (len(y) - 1 - columns.shape[1]) / y.var(axis=0, ddof=1)

    causal = x[:, chromosomes <= 2]
    first, second = np.triu_indices(causal.shape[1], 1)
    with_products = np.hstack([causal, causal[:, first] * causal[:, second]])
    assert explained(causal) == pytest.approx(0.3, abs=0.04)
    assert explained(with_products) == pytest.approx(0.3 + epistasis, abs=0.04)
    assert explained(x[:, chromosomes > 2]) == pytest.approx(0, abs=0.02)


def test_shares_above_one_are_refused():
    with pytest.raises(InputError, match="add up to more than 1"):
        simulated("--heritability", 0.7, "--epistasis", 0.4)
