"""--leave-linked-out, against explicit covariance matrices."""

from pathlib import Path

import mixed_reference as literal
import numpy as np
import per_trait_reference as by_trait
import pytest
from crosses import intercross, write_cross
from helpers import genotypes, in_input_order, in_process, warnings_of, write_bed, write_table
from scipy import stats

from gencorr_cli import InputError, screen
from gencorr_cli.cohort import neighbourhoods

N, MARKERS = 150, 10
OPTIONS = {"kinship": "auto", "leave_linked_out": True, "method": "joint", "effects": True}


def study():
    rng = np.random.default_rng(24)
    x = intercross(rng, N, 6, MARKERS)
    y = literal.polygenic(rng, literal.kinship_of(x), 2, 0.3) @ [[2, 0.1], [0, 0.3]]
    return x, y + x[:, [14]] * [2, 0.1]


X, Y = study()
Z, K = literal.standardized(X), literal.kinship_of(X)


def without(variants):
    return K - Z[:, variants] @ Z[:, variants].T / (X.shape[1] * (1 - 1 / N))


@pytest.fixture
def every_component(monkeypatch):
    monkeypatch.setattr(neighbourhoods, "LEFT_OUT_VARIANCE", 1.0)


def test_a_variant_is_tested_without_its_run_and_with_the_whole_variances(every_component):
    result = screen(write_cross(X, MARKERS), Y, **OPTIONS)
    about, table = result.summary["kinship"], in_input_order(result.table)
    fitted = np.array(about["genetic_covariance"]), np.array(about["residual_covariance"])
    for variant in (0, 14, 59):
        chromosome = variant // MARKERS * MARKERS + np.arange(MARKERS)
        for kinship, column in ((without(chromosome), "P"), (K, "P_WHOLE_KINSHIP")):
            p, _, _ = literal.score_test(Z[:, [variant]], Y, literal.covariance(kinship, *fitted))
            found = np.log(table[column][variant])
            if variant == 14 or kinship is K:
                assert found == pytest.approx(np.log(p), rel=0.01 if kinship is not K else 1e-5)
            else:  # what it leaves of its chromosome's effect counts as noise
                assert np.log(p) - 1e-6 <= found <= 0.7 * np.log(p)
    assert table["P"][14] < 1e-4 * table["P_WHOLE_KINSHIP"][14]
    assert about["left_out"] == "linked variants"


@pytest.mark.parametrize("model", ["full", "pooled"])
def test_traits_with_gaps_and_cases_have_their_literal_effects(model, every_component):
    y = np.column_stack([Y[:, 0], Y[:, 0] + 8 * Y[:, 1] > 2.5])
    y[:20, 0] = y[20:30, 1] = np.nan
    options = {"missing_traits": "keep", "binary": "auto", "genetic_covariance": model}
    table = screen(write_cross(X, MARKERS), y, extract=["V15"], **options, **OPTIONS).table
    fits = by_trait.linear_mixed, by_trait.logistic_mixed
    for name, fit, trait in zip(("PHENO1", "PHENO2"), fits, y.T, strict=True):
        has = ~np.isnan(trait)
        fixed, rest = np.ones((has.sum(), 1)), without(np.arange(10, 20))[has][:, has]
        working, genetic, own = fit(trait[has], K[has][:, has], fixed)
        weights = literal.projection(genetic * rest + np.diag(own), fixed) @ X[has, 14]
        effect = weights @ working / (weights @ X[has, 14])
        assert table[f"BETA_{name}"][0] == pytest.approx(effect, rel=5e-3)


def left_out_for(variant, file, monkeypatch):
    seen, original = [], neighbourhoods.Neighbourhoods.left_out

    def spy(self, run):
        seen.append(self.linked[self.starts[run] : self.starts[run + 1]].tolist())
        return original(self, run)

    monkeypatch.setattr(neighbourhoods.Neighbourhoods, "left_out", spy)
    screen(file, Y, extract=[f"V{variant + 1}"], **OPTIONS)
    return seen[0]


def test_only_linked_variants_of_the_same_chromosome_are_left_out(monkeypatch):
    x = genotypes(np.random.default_rng(1), N, 96)
    x[:, [40, 70]] = x[:, [3]]
    assert left_out_for(3, write_cross(x, 48), monkeypatch) == [*range(16), 40]


def test_without_a_map_a_stretch_and_the_near_copies_are_left_out(monkeypatch):
    rng = np.random.default_rng(2)
    x = genotypes(rng, N, 100)
    for variant, redrawn in ((12, 0.4), (14, 0.4), (30, 0.45), (80, 0.02)):
        x[:, variant] = np.where(rng.random(N) < redrawn, rng.permutation(x[:, 9]), x[:, 9])
    file = write_bed("g", x, chrom=["0"] * 100)
    assert left_out_for(9, file, monkeypatch) == [8, 9, 10, 11, 12, 14, 80]


@pytest.mark.parametrize("chromosome", ["0", "1"])
def test_a_lone_chromosome_keeps_four_fifths_of_its_kinship(chromosome, monkeypatch):
    x = intercross(np.random.default_rng(3), N, 1, 100, recombination=0.005)
    left_out = left_out_for(50, write_bed("g", x, chrom=[chromosome] * 100), monkeypatch)
    assert len(left_out) == 20 and 50 in left_out


def test_filters_shards_and_another_file_of_the_same_genotypes_change_no_row():
    inputs = [write_cross(X, MARKERS), "--pheno", write_table("y.tsv", Y), "--recommended"]
    in_process("screen", *inputs, "-o", "whole.tsv")
    for shard in ("1/3", "2/3", "3/3"):
        in_process("screen", *inputs, "--work-dir", "work", "--shard", shard)
    in_process("merge", "work", "-o", "merged.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()
    whole = in_input_order(screen("g", Y, **OPTIONS).table)["P"][13]
    assert screen("g", Y, extract=["V14"], **OPTIONS).table["P"][0] == whole
    alone = write_bed("one", X[:, [13]], chrom=["2"], pos=[14_000])
    apart = screen(alone, Y, kinship_genotypes="g.bed", **OPTIONS).table["P"][0]
    assert apart == pytest.approx(whole, rel=1e-6)


def test_the_first_independent_signal_has_the_same_test():
    table = screen(write_cross(X, MARKERS), Y, independent=True, top=2, **OPTIONS).table
    assert table["ID"][0] == "V15" and table["P_GIVEN"][0] == pytest.approx(table["P"][0])
    assert table["CHROM"][1] != "2"


@pytest.mark.parametrize(("family_size", "left_out"), [(1, "chromosome"), (10, "nothing")])
def test_the_iterative_solver_leaves_chromosomes_out_only_without_relatives(family_size, left_out):
    rng = np.random.default_rng(4)
    x = literal.siblings(rng, 200 // family_size, family_size, 240)
    y = literal.polygenic(rng, literal.kinship_of(x), 1) + 0.6 * x[:, [5]]
    options = OPTIONS | {"kinship_solver": "iterative", "extract": ["V6", "V100"]}
    result = screen(write_cross(x, 80), y, **options)
    assert result.summary["kinship"]["left_out"] == left_out
    assert ("kept the whole kinship" in warnings_of(result)) == (left_out == "nothing")
    options["leave_linked_out"] = False
    whole = screen("g", y, **options).table["LOG10P"]
    same = screen("g", y, loco=True, **options).table["LOG10P"] if family_size == 1 else whole
    np.testing.assert_allclose(result.table["LOG10P"], same, rtol=1e-3)
    np.testing.assert_allclose(-np.log10(result.table["P_WHOLE_KINSHIP"]), whole, rtol=1e-3)


@pytest.mark.parametrize("options", [{"loco": True}, {"kinship": K}, {"kinship": "none"}])
def test_it_needs_a_kinship_of_all_the_genotypes_and_recommended_knows(options):
    file = write_cross(X, MARKERS)
    with pytest.raises(InputError, match="leave_linked_out"):
        screen(file, Y, **OPTIONS | options)
    result = screen(file, Y, recommended=True, top=1, **options)
    assert "--leave-linked-out" in result.summary["recommended"]["left_out"]


@pytest.mark.parametrize("kind", ["complete", "gaps", "pooled", "cases"])
def test_unlinked_neighbours_of_a_major_locus_stay_null(kind):
    statistics = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = genotypes(rng, 300, 160, lowest=0.3)
        y = np.column_stack([3 * x[:, 3], np.zeros(300)]) + rng.normal(size=(300, 2))
        y[:10, 1] = np.nan if kind == "gaps" else y[:10, 1]
        y[:, 0] = y[:, 0] > np.median(y[:, 0]) if kind == "cases" else y[:, 0]
        options = OPTIONS | {"missing_traits": "keep", "binary": "auto"}
        options["genetic_covariance"] = "pooled" if kind == "pooled" else "full"
        run = [f"V{at + 1}" for at in range(16)]
        table = in_input_order(screen(write_cross(x, 16), y, extract=run, **options).table)
        assert table["P_PHENO1"][3] < 1e-15
        statistics += np.delete((table["BETA_PHENO1"] / table["SE_PHENO1"]) ** 2, 3).tolist()
    assert np.mean(statistics) < 1.5


def test_it_says_so_where_no_map_places_the_variants():
    result = screen(X, Y, kinship_genotypes=X.copy(), extract=["V15"], **OPTIONS)
    assert result.summary["kinship"]["left_out"] == "nothing"
    assert "left nothing out" in warnings_of(result)


@pytest.mark.parametrize("traits", [1, 24])
def test_a_major_locus_has_about_the_p_of_least_squares(traits):
    rng = np.random.default_rng(5)
    x = intercross(rng, N, 6, MARKERS)
    y = rng.normal(size=(N, traits))
    y[:, :3] += x[:, [14]] * [3, 2, 1][:traits]
    file, options = write_cross(x, MARKERS), OPTIONS | {"genetic_covariance": "auto"}
    (found,) = screen(file, y, extract=["V15"], **options).table["LOG10P"]
    columns = np.column_stack([np.ones(N), y])
    left = np.linalg.lstsq(columns, x[:, 14])[1][0] / (N * x[:, 14].var())
    exact = -np.log10(stats.beta.cdf(left, (N - 1 - traits) / 2, traits / 2))
    assert 0.6 * exact < found < 1.25 * exact
