"""The report's verdict, from a stored summary's notices or an old one's warnings."""

import html
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import genotypes, in_process, summary_of, write_bed, write_table

from gencorr_cli import report, screen
from gencorr_cli.messages import BETWEEN, CLOSING, OPENING
from gencorr_cli.notices import Code
from gencorr_cli.results.report import Analysis, checks, elements
from gencorr_cli.results.report.findings import VariantScan

CARE, FINE = "Take these findings with care.", "The run's checks found nothing wrong."
# As a023723 worded them.
OLD_DOUBTS = [
    "Trait Y0, Y1 is so heavy-tailed (kurtosis up to 144) that a few samples can decide the "
    "ranking. Consider --joint-normalize.",
    "Taken together the traits are heavy-tailed, with 1.3 times the kurtosis of normal ones, which "
    "makes the smallest P of pairs and rare variants too small. Consider --joint-normalize.",
    "Trait Y0 has two values, and is analysed as a number. For cases and controls add --binary "
    "auto, since with few cases the small P are otherwise too small.",
    "Only 5 rows were tested exactly, and 9 more may be near the top or the significance level. "
    "Their -log10 P may be 0.90 to 1.10 times what is written. To test up to 100 variants exactly, "
    "run again with --extract.",
    "--condition auto stopped at its limit of 1 variants, so additive effects may remain and pass "
    "for interactions.",
    "8 of the best 10 pairs have no support in the joint test (P > 0.05): their scores reflect "
    "main effects, linkage or rare variants. For pairs of real variants, use --method joint.",
    "No sample is below another in every trait, so every SIRS score is 0 and the order means "
    "nothing. Use fewer traits or another --method.",
    "The kinship rests on 150 variants of g.bed, but it needs the whole genome. Make it once from "
    "all chromosomes with gencorr kinship, and give that file to --kinship.",
    "--pcs takes its components from the variants that --chr leave, so they may miss the genome's "
    "structure and absorb a true effect. Write those of the whole genome with --pcs-out and give "
    "them to --covar, or use --kinship auto.",
]
OLD_INFLATION = "The genomic inflation factor{} is 2.00. {}"
OLD_CROSS = (
    "That is usual in a cross, where a locus is linked to many markers. If the samples come from "
    "several families or generations, add --kinship auto."
)
OLD_FLAGS = "Flagged as possible artefacts: {} (sparse cell)."
OLD_SYMPTOMS = "This run shows flagged pairs. Add --recommended, which allows for that."


@pytest.fixture(scope="module")
def sound():
    rng = np.random.default_rng(5)
    return screen(genotypes(rng, 200, 150), rng.normal(size=(200, 2)))


def analysis_with(result, **entries):
    """Without `notices` among the entries, its summary is an old one."""
    old = {key: value for key, value in result.summary.items() if key != "notices"}
    return Analysis(None, old | {"inflation_factor": 1.0} | entries, {"screen": result.table})


def judged(result, **entries):
    """The verdict, the shaded points, and the others."""
    analysis = analysis_with(result, **entries)
    verdict, points = checks.trust([VariantScan(analysis)], [analysis])
    assert isinstance(points, elements.Items)
    shaded = [x.text for x in points.items if x.tone == checks.WARNING]
    return verdict.lead, shaded, [x.text for x in points.items if x.text not in shaded]


def notice(code, message):
    return {"code": code.label, "severity": code.severity.value, "message": message}


@pytest.mark.parametrize("code", sorted(set(Code) - checks.FLAG_CODES, key=str), ids=str)
def test_the_verdict_follows_the_severity_whatever_the_words(sound, code):
    is_doubt = code.severity == "doubt"
    message = "All is well." if is_doubt else OLD_DOUBTS[0]
    verdict, shaded, _ = judged(sound, warnings=[message], notices=[notice(code, message)])
    assert (verdict, shaded) == ((CARE, [message]) if is_doubt else (FINE, []))


@pytest.mark.parametrize(("severity", "expected"), [("note", FINE), ("doubt", CARE), ("new", CARE)])
def test_an_unknown_code_goes_by_its_stored_severity(sound, severity, expected):
    later = {"code": "from-a-later-version", "severity": severity, "message": "Something new."}
    verdict, shaded, others = judged(sound, notices=[later])
    assert verdict == expected
    assert "Something new." in (shaded if expected == CARE else others)


def test_reworded_inflation_is_said_once_with_its_advice(sound):
    notices = [notice(Code.INFLATED_VARIANTS, "Lambda is 2.00. Add a covariate. Or two.")]
    _, shaded, _ = judged(sound, inflation_factor=2.0, notices=notices)
    assert shaded == [
        "The inflation factor of the variants is 2.00, which is too high. Add a covariate. Or two."
    ]


def test_recommended_is_only_advised_beside_a_doubt(sound):
    advice, doubt = notice(Code.TRY_RECOMMENDED, "Try it."), notice(Code.HEAVY_TAILS, "Tails.")
    assert "Try it." not in judged(sound, notices=[advice])[2]
    assert "Try it." in judged(sound, notices=[advice, doubt])[2]


@pytest.mark.parametrize("warning", OLD_DOUBTS, ids=lambda text: text[:24])
def test_an_old_doubt_is_still_shaded(sound, warning):
    verdict, shaded, others = judged(sound, warnings=[warning, OLD_SYMPTOMS, "A plain note."])
    assert (verdict, shaded) == (CARE, [warning])
    assert others[-2:] == [OLD_SYMPTOMS, "A plain note."]


@pytest.mark.parametrize(
    ("warning", "code"),
    [
        (OLD_INFLATION.format("", "See --pcs."), Code.INFLATED_VARIANTS),
        (OLD_INFLATION.format(" of the pairs", "See --pcs."), Code.INFLATED_PAIRS),
        (OLD_INFLATION.format("", OLD_CROSS), Code.INFLATED_IN_A_CROSS),
        (OLD_INFLATION.format(" of the pairs", OLD_CROSS), Code.INFLATED_IN_A_CROSS),
        (OLD_FLAGS.format("the one significant row"), Code.FLAGGED_SIGNIFICANT_ROWS),
        (OLD_FLAGS.format("5 of the best 10 rows"), Code.FLAGGED_BEST_ROWS),
        (OLD_SYMPTOMS, Code.TRY_RECOMMENDED),
    ],
)
def test_an_old_warning_about_the_findings_gets_its_code(sound, warning, code):
    assert [x.code for x in analysis_with(sound, warnings=[warning]).notices] == [code]


def test_the_name_of_a_folder_casts_no_doubt(sound):
    path = "heavy-tailed/y.csv"
    verdict, _, others = judged(sound, warnings=[f"{path} was read."], read_as={path: []})
    assert verdict == FINE and "y.csv was read." in others


def test_a_later_versions_flag_and_notice_reach_the_page_with_options_spelled_out():
    rng = np.random.default_rng(6)
    x = genotypes(rng, 200, 12, lowest=0.4)
    y = rng.normal(size=(200, 1)) + 3 * (x[:, [0]] - 1) * (x[:, [7]] - 1)
    Path("out.txt").write_text("V12\n")
    inputs = [write_bed("g", x), "--pheno", write_table("y.csv", y), "--exclude", "out.txt"]
    in_process("interact", *inputs, "--pcs", 1, "--top", 3, "-o", "a.tsv")
    table = pl.read_csv("a.tsv", separator="\t").with_columns(FLAGS=pl.lit("hub;novel"))
    table.write_csv("a.tsv", separator="\t")
    summary = summary_of("a.tsv")
    summary["notices"].append({"code": "later", "severity": "grave", "message": "Beware."})
    Path("a.summary.json").write_text(json.dumps(summary))

    report("a.tsv", "r.html")
    page = html.unescape(Path("r.html").read_text())
    shaded = " ".join(re.findall(r'<li class="warning">(.*?)</li>', page))
    assert all(words in shaded for words in ('"hub" is on', '"novel" is on', "Beware."))
    assert "1 in --exclude" in page and "--pcs-out" in shaded
    assert not {OPENING, BETWEEN, CLOSING} & set(page)
