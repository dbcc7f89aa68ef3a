"""--fill-calls flanking: R/qtl's genotypes, the kind of cross, X, and the weighted test."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from crosses import intercross, write_rqtl
from helpers import ROOT, in_process, read_tsv, real_data, warnings_of, write_bed
from scipy import stats

from gencorr_cli import InputError, interact, screen
from gencorr_cli.pipeline import loading

FROZEN = ROOT / "tests/frozen/mapping"
FLANKING = {"fill_calls": "flanking", "method": "joint"}


@pytest.fixture
def inferred(monkeypatch):
    """The last run's IDs, and for each the copies, the heterozygotes' chances and the weights."""
    found, original = {}, loading.infer_calls

    def spy(*arguments):
        flanked = original(*arguments)
        source, inference = flanked.source, flanked.source.inference
        every = np.arange(source.variants.height)
        matrices = source.matrix, inference.heterozygotes, inference.weights
        values = np.stack([matrix.read_values(every) for matrix in matrices], axis=1)
        found.update(zip(source.variants["ID"], values, strict=True))
        return flanked

    monkeypatch.setattr(loading, "infer_calls", spy)
    return found


def assert_are_r_qtls(inferred, kind):
    expected = read_tsv(FROZEN / f"{kind}_genotypes.tsv")
    assert list(inferred) == expected["ID"].to_list()
    found = np.array([values[:2].ravel() for values in inferred.values()])
    assert found == pytest.approx(expected.drop("ID").to_numpy(), abs=1e-6)


@pytest.mark.parametrize("kind", ["bc", "f2", "dh", "riself", "risib"])
def test_the_genotypes_are_those_of_calc_genoprob(kind, inferred):
    screen(FROZEN / f"{kind}.csv", cross=kind, step_cm=9, **FLANKING)
    assert_are_r_qtls(inferred, kind)


def test_r_qtl2_gives_the_kind_the_sexes_and_the_genetic_map(inferred):
    table = pl.read_csv(FROZEN / "f2.csv", infer_schema=False)
    samples = table[2:].with_columns(id=pl.int_range(16).cast(pl.String) + "m")
    markers = table.columns[3:]
    samples.select("id", *markers).write_csv("geno.csv")
    samples.select("id", "y").write_csv("pheno.csv")
    samples.select("id", gender="sex").write_csv("covar.csv")
    samples.select("id", way="pgm").write_csv("way.csv")
    places = pl.DataFrame({"marker": markers, "chr": table.row(0)[3:], "pos": table.row(1)[3:]})
    places.write_csv("gmap.csv")
    places.with_columns(pl.col("pos").cast(float) * 2 + 1).write_csv("pmap.csv")
    control = {x: f"{x}.csv" for x in ("geno", "pheno", "covar", "gmap", "pmap")}
    control |= {"crosstype": "f2", "sex": {"covar": "gender"}, "cross_info": {"file": "way.csv"}}
    Path("cross.json").write_text(json.dumps(control | {"na.strings": ["-"]}))
    found = screen("cross.json", step_cm=9, **FLANKING)
    assert_are_r_qtls(inferred, "f2")
    assert found.summary["cross"]["basis"] == "file"
    assert found.summary["covariates_on_x"] == ["gender", "way", "gender by way"]
    assert found.table.filter(ID="c1.loc18")["POS"][0] == 37_000_000


def lines(rng, samples, recombination):
    """Two classes on 10 chromosomes of 8 markers."""
    crossovers = rng.random((samples, 10, 8)) < recombination
    crossovers[..., 0] = rng.random((samples, 10)) < 0.5
    return (crossovers.cumsum(axis=2) % 2).reshape(samples, -1).astype(float)


R = (1 - np.exp(-0.2)) / 2  # of 10 cM
KINDS = {
    "bc": lambda rng: lines(rng, 100, R),
    "f2": lambda rng: lines(rng, 100, R) + lines(rng, 100, R),
    "dh": lambda rng: 2 * lines(rng, 100, R),
    "riself": lambda rng: 2 * lines(rng, 100, 2 * R / (1 + 2 * R)),
    "risib": lambda rng: 2 * lines(rng, 100, 4 * R / (1 + 6 * R)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_is_inferred_from_the_calls(kind):
    rng = np.random.default_rng(1)
    file = write_rqtl(KINDS[kind](rng), {"y": rng.normal(size=100)}, 8)
    summary = screen(file, recommended=True, kinship="none", check=False).summary
    assert summary["cross"] == {"kind": kind, "basis": "calls", "steps": 0, "impossible_calls": 0}
    assert summary["options"]["fill_calls"] == "flanking"
    assert "--fill-calls flanking" in summary["recommended"]["options"]


def test_markers_that_do_not_count_one_parent_are_not_inferred_unasked():
    rng = np.random.default_rng(2)
    x = KINDS["f2"](rng)
    x[:, ::2] = 2 - x[:, ::2]
    file = write_rqtl(x, {"y": rng.normal(size=100)}, 8)
    summary = screen(file, recommended=True, kinship="none").summary
    assert "cross" not in summary and summary["options"]["fill_calls"] == "none"
    assert "same parent's allele" in warnings_of(screen(file, **FLANKING))


def test_what_is_no_cross_is_refused_with_the_way_out():
    rng = np.random.default_rng(3)
    x, y = rng.binomial(2, rng.uniform(0.05, 0.95, 80), (100, 80)), rng.normal(size=100)
    with pytest.raises(InputError, match="needs a map in cM"):
        screen(write_bed("g", x.astype(float)), y[:, None], **FLANKING)
    with pytest.raises(InputError, match="fit no cross of two parents"):
        screen(write_rqtl(x, {"y": y}, 8), **FLANKING)
    with pytest.raises(InputError, match="only serves"):
        screen("cross.csv", step_cm=1)


def typed_in_the_extremes(seed, traits):
    rng = np.random.default_rng(seed)
    x, y = KINDS["bc"](rng), rng.normal(size=(100, traits))
    x[np.abs(y[:, 0]) < 0.8, 2:] = np.nan
    return write_rqtl(x, {f"y{at}": own for at, own in enumerate(y.T)}, 8), y


@pytest.mark.parametrize("traits", [1, 3])
def test_the_test_is_manova_with_weighted_residuals(traits, inferred):
    file, y = typed_in_the_extremes(4, traits)
    single = screen(file, effects=True, **FLANKING).table.filter(ID="M4")
    pair = interact(file, extract=["M3", "M20"], effects=True, **FLANKING).table
    a, b, c = (inferred[name] for name in ("M4", "M3", "M20"))
    cases = (single, [a[0]], a[2]), (pair, [b[0], c[0], b[0] * c[0]], b[2] * c[2])
    for row, columns, weights in cases:
        design = np.column_stack([np.ones(100), *columns])
        slopes = np.linalg.lstsq(design, y)[0]
        residuals, effective = y - design @ slopes, weights.sum() ** 2 / (weights @ weights)
        left = effective - design.shape[1]
        covariance = (residuals.T * weights) @ residuals / weights.sum() * effective / left
        covariance *= np.linalg.inv(design.T @ design)[-1, -1]
        t2 = slopes[-1] @ np.linalg.solve(covariance, slopes[-1])
        p = stats.f.sf(t2 * (left - traits + 1) / (traits * left), traits, left - traits + 1)
        assert row["P"][0] == pytest.approx(p, rel=1e-6)
        assert row["SE_y0"][0] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-6)
        own = 2 * stats.t.sf(abs(slopes[-1, 0]) / covariance[0, 0] ** 0.5, left)
        assert row["P_y0"][0] == pytest.approx(own, rel=1e-6)


def test_the_filters_judge_the_calls_as_they_were_read():
    file, _ = typed_in_the_extremes(5, 1)
    found = screen(file, geno=0.1, step_cm=25, chr=["1"], **FLANKING)
    assert set(found.table["ID"]) == {"M0", "M1", "c1.loc25"}
    assert screen(file, mind=0.5, **FLANKING).summary["samples"]["analysed"] < 60


@pytest.mark.parametrize("options", [FLANKING, {"dominance": True}])
def test_sex_is_a_covariate_on_x_and_nowhere_else(options):
    rng = np.random.default_rng(6)
    x, is_male = intercross(rng, 200, 2, 5), np.arange(200) % 2
    x[:, 5:] = lines(rng, 200, R)[:, :5] * (1 + is_male[:, None])
    traits = {"y": rng.normal(size=200) + 3 * is_male, "sex": np.array(["f", "m"])[is_male]}
    file = write_rqtl(x, traits, 5, names=["1", "X"])
    by_itself = screen(file, **options).table.sort("ID")["P"].to_numpy()
    adjusted = screen(file, covariates="sex", **options).table.sort("ID")["P"].to_numpy()
    assert by_itself[5:] == pytest.approx(adjusted[5:], rel=1e-3) and by_itself.min() > 1e-3
    autosome = screen(file, chr=["1"], **options).table.sort("ID")["P"].to_numpy()
    assert by_itself[:5] == pytest.approx(autosome, rel=1e-6)
    if "dominance" in options:
        file = write_rqtl(x, {"y": traits["y"]}, 5, names=["1", "X"])
        assert "never heterozygous on X" in warnings_of(screen(file, **options))


def test_the_direction_is_adjusted_for_within_each_sex():
    rng = np.random.default_rng(12)
    is_male, is_turned = np.arange(400) % 2, np.arange(400) // 2 % 2
    is_turned_female = is_turned * (1 - is_male)
    x = intercross(rng, 400, 2, 5)
    x[:, 5:] = lines(rng, 400, R)[:, :5] * (1 + is_male[:, None]) + is_turned_female[:, None]
    spelled = np.array(["f", "m", "Female", "male", "F", "M"])[np.arange(400) % 6]
    y = rng.normal(size=400) + 4 * is_turned_female
    file = write_rqtl(x, {"y": y, "gender": spelled, "pgm": is_turned}, 5, names=["1", "X"])
    found = screen(file, ["y"], **FLANKING)
    assert found.table["P"].min() > 1e-3 and "three genotypes" not in warnings_of(found)
    file = write_rqtl(x, {"y": y, "sex": spelled}, 5, names=["1", "X"])
    assert "X has all three genotypes" in warnings_of(screen(file, **FLANKING))


@pytest.mark.parametrize("fault", ["misplaced", "other parent"])
def test_a_marker_that_contradicts_its_neighbours_is_tested_as_it_was_read(fault):
    rng = np.random.default_rng(13)
    x = intercross(rng, 200, 6, 8)
    x[:, 3] = rng.permutation(x[:, 3]) if fault == "misplaced" else 2 - x[:, 3]
    file = Path(write_rqtl(x, {"y": rng.normal(size=200) + x[:, 3]}, 8))
    if fault == "misplaced":
        file.write_text(file.read_text().replace(",0,10,20,30,40,", ",0,10,30,30,30,", 1))
    found, as_read = screen(file, **FLANKING), screen(file, method="joint")
    assert "contradict their neighbours" in warnings_of(found) and "M3" in warnings_of(found)
    assert found.table["ID"][0] == "M3"
    assert found.table["LOG10P"][0] == pytest.approx(as_read.table["LOG10P"][0], rel=1e-6)


def test_a_locus_that_passes_the_permutations_has_an_interval():
    rng = np.random.default_rng(16)
    x = intercross(rng, 200, 3, 8)
    noise = np.linalg.qr(np.column_stack([np.ones(200), x, rng.normal(size=200)]))[0][:, -1]
    y = noise * np.sqrt(200) + 0.26 * (x[:, 3] - x[:, 3].mean()) / x[:, 3].std()
    options = {"step_cm": 0.2, "intervals": True, "cutoff": "fwer:0.1", "permutations": 19}
    found = screen(write_rqtl(x, {"y": y}, 8), **options, **FLANKING)
    assert found.summary["significance"]["rows"] == 0
    assert found.table["LOW"][0] <= 30 <= found.table["HIGH"][0]


@pytest.mark.parametrize("kind", ["bc", "riself"])
def test_a_kind_that_the_calls_contradict_is_refused(kind):
    rng = np.random.default_rng(14)
    file = write_rqtl(intercross(rng, 100, 3, 8), {"y": rng.normal(size=100)}, 8)
    with pytest.raises(InputError, match="has two genotypes"):
        screen(file, cross=kind, **FLANKING)


def test_a_backcross_with_stray_calls_is_one_and_they_are_counted():
    rng = np.random.default_rng(15)
    x = lines(rng, 200, R).astype(float)
    is_stray = rng.random(x.shape) < 0.03
    file = write_rqtl(np.where(is_stray, 2, x), {"y": rng.normal(size=200)}, 8)
    cross = screen(file, **FLANKING).summary["cross"]
    assert (cross["kind"], cross["impossible_calls"]) == ("bc", is_stray.sum())


@pytest.mark.parametrize("command", ["screen", "interact"])
def test_shards_give_the_same_bytes(command):
    rng = np.random.default_rng(7)
    x = KINDS["f2"](rng)[:, :24]
    x[rng.random(x.shape) < 0.2] = np.nan
    inputs = [write_rqtl(x, {"y": rng.normal(size=100)}, 8), "--recommended", "--dominance"]
    inputs += ["--step-cm", 25, "--top", 3]
    in_process(command, *inputs, "-o", "whole.tsv")
    for shard in ("1/2", "2/2"):
        in_process(command, *inputs, "--work-dir", "work", "--shard", shard)
    in_process("merge", "work", "-o", "merged.tsv")
    assert Path("merged.tsv").read_bytes() == Path("whole.tsv").read_bytes()


def test_hyper_has_r_qtls_peak_and_its_pair():
    file = real_data("crosses") / "hyper.csv"
    loci = screen(file, intervals=True, **FLANKING).table.drop_nulls("LOD")
    assert loci["CHROM"].to_list() == ["4", "1"] and loci["ID"][0] == "D4Mit164"
    assert loci.select("LOD", "LOW", "HIGH").row(0) == pytest.approx((8.09, 18.6, 30.6), abs=0.01)
    pairs = interact(file, recommended=True, top=3).table
    assert ("6", "15") in pairs.select("CHROM_1", "CHROM_2").rows()
