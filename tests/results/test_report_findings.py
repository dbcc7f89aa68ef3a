"""What the report says, against planted truths and literal formulas."""

import html
import re
import unicodedata
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import SAMPLE_INPUTS, genotypes, in_process, summary_of, write_bed, write_table
from per_trait_reference import least_squares
from scipy import stats

from gencorr_cli import InputError, interact, report, screen
from gencorr_cli.results.report.drawing import GenomeAxis
from gencorr_cli.results.report.phrasing import p_text
from gencorr_cli.search import conditioning, selection

RNG = np.random.default_rng(19)
X = genotypes(RNG, 400, 120, lowest=0.35)
for lead in (10, 50, 100):  # each has four linked neighbours
    copied = RNG.random((400, 4)) < 0.9
    X[:, lead + 1 : lead + 5] = np.where(copied, X[:, [lead]], X[:, lead + 1 : lead + 5])
SHARED = RNG.normal(size=(400, 1))
Y = 3 * SHARED + RNG.normal(size=(400, 3)) + 2.2 * X[:, [10]] + X[:, [50]] * [0.5, -0.5, 0]
Y[:, 2] += 1.5 * (X[:, 100] - 1) * (X[:, 30] - 1)
CHROMOSOMES = ["1"] * 40 + ["X"] * 40 + ["3"] * 40
POSITIONS = [0 if chrom == "X" else 10**6 * (at % 40 + 1) for at, chrom in enumerate(CHROMOSOMES)]


@pytest.fixture
def bed():
    return write_bed("g", X, chrom=CHROMOSOMES, pos=POSITIONS)


def words_of(*results):
    report(list(results), "r.html")
    page = Path("r.html").read_text()
    assert len(page) < 3_000_000
    body = re.sub(
        r"<script.*?</script>|</?(strong|code)>", "", page[page.index("<body") :], flags=re.S
    )
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def test_the_loci_are_the_planted_ones_by_p_whatever_the_table_holds(bed):
    result = screen(bed, Y, top=3)
    assert "V51" not in result.table["ID"]
    loci = [x for x in result.summary["loci"]["leading"] if x["significant_variants"]]
    assert {x["id"] for x in loci} == {"V11", "V51"}
    for locus in loci:
        calls = X[:, locus["column"] - 1]
        fits = [least_squares(y, np.column_stack([np.ones(400), calls]))[:2] for y in Y.T]
        np.testing.assert_allclose(
            np.transpose([locus["effects"], locus["errors"]]), fits, rtol=1e-3
        )
        near = np.array(locus["region"]["column"]) - 1
        r2 = np.corrcoef(calls, X[:, near].T)[0, 1:] ** 2
        np.testing.assert_allclose(locus["region"]["r2"], r2, atol=0.006)
        assert {CHROMOSOMES[at] for at in near} == {locus["chrom"]}

    words = words_of(result)
    findings = words[words.index("2 loci are significant, on chromosomes 1 and X.") :]
    assert "V11, on chromosome 1 at 11.00 Mb" in findings
    assert re.search(r"V11[^V]*A allele goes with higher PHENO., PHENO. and PHENO.\.", findings)
    assert findings.index("V51, on chromosome X") < findings.index("Single variants")
    assert "Locus 2: " in words and " ? " not in words
    assert words.count("Locus: A stretch") == 1 and "We analysed 3 traits" in words


def test_a_pair_stands_for_its_loci_and_has_its_means(bed):
    result = interact(bed, Y, method="joint")
    signals = result.summary["signals"]
    first, second = signals["leading"][:2]
    assert first["significant_rows"] == signals["significant_rows"] > 1
    assert second["significant_rows"] == 0 and first["cells"]["ids"] == ["V31", "V101"]
    cell = stats.zscore(Y[:, 2], ddof=1)[(X[:, 30] == 2) & (X[:, 100] == 1)]
    assert first["cells"]["means"]["PHENO3"][2][1] == pytest.approx(cell.mean(), abs=1e-3)
    assert first["cells"]["errors"]["PHENO3"][2][1] == pytest.approx(stats.sem(cell), abs=1e-3)
    words = words_of(result)
    assert "1 pair of loci interacts significantly." in words
    assert "V31 (chromosome 1 at 31.00 Mb) and V101 (chromosome 3 at 21.00 Mb)" in words
    assert "It affects PHENO3." in words


@pytest.mark.parametrize("scan", [screen, interact])
def test_the_level_is_the_one_that_the_run_used(scan):
    def level(**options):
        summary = scan(X[:, :40], Y, **options).summary
        return summary.get("loci", summary.get("signals"))["level"], summary

    tests = 40 if scan is screen else 780
    assert level()[0] == {"p": 0.05 / tests, "basis": "bonferroni"}
    assert level(cutoff="p:0.01")[0] == {"p": 0.01, "basis": "given"}
    found, summary = level(method="joint", cutoff="fwer:0.1", permutations=19)
    left = 400 - 1 - 3 - 2 * (scan is interact)
    expected = stats.beta.sf(summary["cutoff"]["score"], 3 / 2, left / 2)
    assert found == {"p": pytest.approx(expected), "basis": "permutations"}


def test_the_omnibus_test_is_drawn_where_it_decides():
    result = screen(X, Y, method="omnibus")
    best = result.table.row(0, named=True)
    assert max(result.summary["points"]["log10p"]) == pytest.approx(best["SCORE"], abs=1e-3)
    assert result.summary["loci"]["leading"][0]["id"] == best["ID"]


def test_inflation_is_said_with_the_finding_and_with_what_to_try():
    rng = np.random.default_rng(0)
    group = np.arange(200) % 2
    x = rng.binomial(2, rng.uniform(0.2, 0.8, (2, 300))[group])
    words = words_of(screen(x, rng.normal(size=200) + 1.5 * group))
    assert "But the tests look inflated" in words and "Take these findings with care." in words
    assert words.count("which is too high") == 1 and 'kinship="auto"' in words


def shaded_points(result):
    assert "Take these findings with care." in words_of(result)
    points = re.findall(r'<li class="warning">(.*?)</li>', Path("r.html").read_text())
    return html.unescape(" ".join(points))


@pytest.mark.parametrize(
    ("traits", "options", "words"),
    [
        (np.exp(Y), {}, "heavy-tailed"),
        (1.0 * (Y > 0), {}, "has two values"),
        (Y[:, [0]] * [1, -1], {"method": "sirs"}, "order means nothing"),
        (Y, {"kinship": "auto"}, "needs the whole genome"),
        (Y, {"pcs": 2, "chr": "1"}, "absorb a true effect"),
        (Y, {"kinship": "auto", "kinship_solver": "iterative"}, "Only 5 rows were tested exactly"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_warning_that_casts_doubt_is_shaded(bed, monkeypatch, traits, options, words):
    monkeypatch.setattr(selection, "MOST_SOLVED", 5)
    assert words in shaded_points(screen(bed, traits, **options))


def test_conditioning_that_was_cut_short_is_shaded(bed, monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_VARIANTS", 1)
    assert "stopped at its limit" in shaded_points(interact(bed, Y, condition="auto"))


def test_pairs_that_only_the_score_supports_are_shaded():
    rng = np.random.default_rng(2)
    x = genotypes(rng, 400, 12, lowest=0.35)
    x = np.where(rng.random(x.shape) < 0.9, x[:, [0]], x)
    y = rng.normal(size=(400, 1)) + 0.3 * (x[:, [0]] == 2)
    assert "have no support" in shaded_points(interact(x, y, no_guards=True))


def test_a_plain_table_has_features_and_no_loci():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 30))
    words = words_of(screen(x, x[:, [4]] * [1, -1] + rng.normal(size=(100, 2))))
    assert "1 feature is significant." in words
    assert "Higher values go with higher PHENO1, and lower PHENO2." in words
    assert not re.search("[Ll]ocus|allele|[Cc]hromosome", words)


def test_cell_means_are_right_and_never_of_fewer_than_five():
    rng = np.random.default_rng(1)
    x, y = rng.binomial(2, 0.25, (100, 2)).astype(float), rng.normal(size=(100, 1))
    y[:20] = np.nan
    y = np.hstack([y, rng.normal(size=(100, 1))])
    summary = interact(x, y, missing_traits="keep").summary
    for pair in (*summary["cell_means"], summary["signals"]["leading"][0]["cells"]):
        assert 0 < min(filter(None, np.ravel(pair["counts"]))) < 5
        for a, b in np.ndindex(3, 3):
            inside = (x == [a, b]).all(axis=1)
            assert pair["counts"][a][b] == inside.sum()
            cell = stats.zscore(y[:, 1], ddof=1)[inside]
            assert pair["means"]["PHENO2"][a][b] == (
                round(cell.mean(), 3) if len(cell) >= 5 else None
            )
            for figures in (pair["means"], pair["errors"]):
                assert (figures["PHENO1"][a][b] is None) == (inside[20:].sum() < 5)


def test_one_trait_no_hits_and_no_map():
    write_table("x.csv", X[:, 60:90], "V")
    table = ["x.csv", "--pheno", write_table("y.csv", SHARED)]
    in_process("screen", *table, "--cutoff", "score:9", "-o", "a.csv.gz")
    in_process("interact", *table, "--cutoff", "score:9", "-o", "b.parquet")
    words = words_of("a.csv.gz", "b.parquet")
    assert words.count("no row was kept") == 2 and "Column of the input" in words
    assert "No variant is significantly associated" in words and words.count("We analysed") == 1


def test_a_table_that_was_sorted_and_filtered_is_still_drawn():
    in_process("interact", *SAMPLE_INPUTS, "--top", 30, "-o", "a.tsv")
    best = summary_of("a.tsv")["best"]["ids"]
    table = pl.read_csv("a.tsv", separator="\t").filter(pl.col("RANK") % 2 == 1)
    table.reverse().write_csv("a.tsv", separator="\t")
    assert f"{best[0]} chr." in words_of("a.tsv")


def test_a_table_without_its_summary_is_refused():
    Path("a.tsv").write_text("RANK\tID\n")
    with pytest.raises(InputError, match=r"a\.summary\.json cannot be read"):
        in_process("report", "a.tsv", "-o", "r.html")


def test_a_variant_without_a_position_stays_on_its_chromosome():
    stage = {"features": {"read": 100}, "chromosomes": [{"name": "1", "start": 5, "end": 1000}]}
    places = [
        ("1", 5, 1),
        ("1", 1000, 50),
        ("1", 0, 20),
        ("X", None, 60),
        ("X", 0, 90),
        ("0", 7, 99),
    ]
    along, chromosomes = GenomeAxis(stage, "bp", places).locate(places)
    assert chromosomes.tolist() == [0, 0, 0, 1, 1, 2] and (np.diff(along) > 0).all()


@pytest.mark.parametrize(
    ("log10p", "text"),
    [(0, "1"), (2, "0.01"), (7.3, "5.0 x 10-8"), (4.001, "1.0 x 10-4"), (900.5, "3.2 x 10-901")],
)
def test_p_in_print(log10p, text):
    plain = unicodedata.normalize("NFKC", p_text(log10p))
    assert plain.replace("\u00d7", "x").replace("\u2212", "-") == text
