"""What the warnings, the account and the report say of rows with given verdicts."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from helpers import genotypes

from gencorr_cli import interact, screen
from gencorr_cli.causes import Cause
from gencorr_cli.inputs.source import HARD_CALLS
from gencorr_cli.messages import in_flags
from gencorr_cli.notices import Code, collect_in
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.advice import flag_findings, review_checks
from gencorr_cli.results.account import summary_lines
from gencorr_cli.results.remedies import remedy
from gencorr_cli.results.report import Analysis, checks, headlines
from gencorr_cli.results.report.elements import Allowance, Table
from gencorr_cli.results.report.findings import TupleScan, VariantScan
from gencorr_cli.results.report.methods import method_blocks
from gencorr_cli.results.report.stored_results import load_analysis
from gencorr_cli.results.report.tuple_section import tuple_blocks

CARE, FINE = "Take these findings with care.", "The run's checks found nothing wrong."
COHORT = SimpleNamespace(reader=SimpleNamespace(coding=HARD_CALLS))


@pytest.fixture(scope="module")
def pairs():
    """V1 x V2 leads, and V3 x V4 is significant too."""
    rng = np.random.default_rng(4)
    x = rng.binomial(2, 0.5, (400, 20)) - 1.0
    y = x[:, [0, 2]] * x[:, [1, 3]] * [1.0, 0.7] + rng.normal(size=(400, 2))
    return interact(x + 1, y, method="joint", top=4)


@pytest.fixture(scope="module")
def loci():
    """V1 leads, and V2 is significant too."""
    rng = np.random.default_rng(2)
    x = genotypes(rng, 400, 60, lowest=0.4)
    return screen(x, x[:, :2] * [1.0, 0.6] + rng.normal(size=(400, 2)), top=4)


def checked(result, first, second):
    """With these verdicts on its two significant rows, and a flag on every row."""
    table = result.table.with_columns(
        P_CHECKED=pl.Series([1e-9, 0.2, 0.5, None]),
        EXPLAINED_BY=pl.Series([first, second, "none", None]),
        FLAGS=pl.lit("sparse cell"),
    )
    causes = [x for cell in (first, second) for x in cell.split(";") if x != "none"]
    record = {
        "rows": 3,
        "significant": 2,
        "standing": [first, second].count("none"),
        "explained": {cause: causes.count(cause) for cause in causes},
        "made": ["dominance", "variance"],
        "not_made": {"ancestry": "there is one chromosome"},
    }
    summary = result.summary | {"checks": record, "notices": []}
    return Analysis(None, summary, {summary["command"]: table})


def words(blocks):
    return " ".join(block.words for block in blocks)


def test_each_cause_is_a_doubt_that_names_its_rows(pairs):
    analysis, notices = checked(pairs, "none", "dominance;sex"), []
    table, notify = analysis.tables["interact"], collect_in(notices)
    assert flag_findings(table, 190, notify) == {}
    findings = review_checks(table, 0.05 / 190, COHORT, Settings(), notify)
    assert [x.code for x in notices] == [Code.EXPLAINED_ROWS] * 2
    dominance, sex = (in_flags(x.message) for x in notices)
    assert "1 of the 2 significant rows (V3 x V4)" in dominance and "--condition auto" in dominance
    assert "differs by sex" in sex

    lines = summary_lines(analysis.summary | findings)
    assert "  standing: 1 of 2 significant rows (V1 x V2)" in lines
    assert '  explained by "dominance": 1 of 2 significant rows (V3 x V4)' in lines
    assert "  not checked for ancestry: there is one chromosome" in lines


@pytest.mark.parametrize("cause", list(Cause))
def test_no_remedy_names_an_option_that_is_on(cause):
    options = {"fill_calls": "none", "condition": "auto", "joint_normalize": True}
    advice = in_flags(remedy(cause, options, are_genotypes=True))
    assert advice != in_flags(remedy("age", options, True)).replace("age", cause)
    assert not any(flag in advice for flag in ("--fill-calls", "--condition", "--joint-normalize"))


def test_an_explained_pair_is_no_finding(pairs):
    analysis = checked(pairs, "dominance", "none")
    scan = TupleScan(analysis)
    lead, standing, _, explained = headlines.tuple_headlines(scan)
    assert lead.lead == "1 pair of loci interacts significantly."
    assert "V3 and V4" in standing.words and "V1" not in standing.words
    assert "V1 and V2" in explained.words and '"dominance"' in explained.words
    verdict, points = checks.trust([scan], [analysis])
    assert verdict.lead == CARE and "--condition auto" in points.items[0].text
    assert 'could not be checked for "ancestry"' in points.words
    (table,) = (x for x in tuple_blocks(scan, Allowance(0, 20)) if isinstance(x, Table))
    assert {"Checked P", "Explained by"} <= set(table.titles) and table.marked[:2] == (False, True)


def test_a_flag_casts_no_doubt_on_a_pair_that_stands(pairs):
    analysis = checked(pairs, "none", "none")
    scan = TupleScan(analysis)
    verdict, points = checks.trust([scan], [analysis])
    assert verdict.lead == FINE and "2 significant pairs stand" in points.words
    assert "flag" not in points.words + words(headlines.tuple_headlines(scan))


@pytest.mark.parametrize(
    ("first", "lead"),
    [
        ("none", "1 locus is significant."),
        ("scale", "No significant locus stands after the checks."),
    ],
)
def test_a_locus_has_the_verdict_of_its_lead(loci, first, lead):
    scan = VariantScan(checked(loci, first, "missing calls"))
    opening, *_, explained = headlines.variant_headlines(scan)
    assert opening.lead == lead
    assert "V2" in explained.items[-1].text and '"missing calls"' in explained.items[-1].text


def test_the_verdicts_are_read_back_from_a_saved_table(loci):
    loci.save("a.tsv")
    table = checked(loci, "none", "ties").tables["screen"]
    table.write_csv("a.tsv", separator="\t", null_value="NA")
    scan = VariantScan(load_analysis(Path("a.tsv"), Path("r.html")))
    assert [x.causes for x in scan.significant] == [[], ["ties"]]


@pytest.mark.parametrize(
    ("entries", "expected", "said"),
    [
        ({"inflation_factor": 0.02}, CARE, "so low that true effects may be missed"),
        ({"inflation_factor": 1.75, "inflation_whole_kinship": 0.97}, FINE, "is no error"),
        ({"inflation_factor": 1.75, "inflation_whole_kinship": 1.4}, CARE, "1.40 under the whole"),
    ],
)
def test_the_verdict_on_an_inflation_factor(loci, entries, expected, said):
    summary = loci.summary | entries | {"features": {"analysed": 5000}}
    analysis = Analysis(None, summary, {"screen": loci.table})
    verdict, points = checks.trust([VariantScan(analysis)], [analysis])
    assert verdict.lead == expected and said in points.words


def test_the_methods_describe_what_the_run_did(pairs):
    analysis = checked(pairs, "none", "none")
    kinship = {"variants": 20, "loco": False, "solver": "exact", "epistatic_share": None}
    analysis.summary.update(
        options=analysis.summary["options"] | {"fill_calls": "none"},
        kinship=kinship | {"model": "pooled", "left_out": "linked variants"},
        conditioned_on=[{"id": "V9"}, {"id": "V9", "term": "dominance"}],
        joint_test_components=2,
    )
    text = words(method_blocks([TupleScan(analysis)], [analysis.summary]))
    for phrase in (
        "lacked the variants linked to it",
        "pooled model",
        "only the samples that had all its genotypes",
        "additive effects of 1 variant and the dominance effects of 1 variant",
        "2 leading principal components",
        "simpler causes (dominance and variance)",
    ):
        assert phrase in text
    assert "column's mean" not in text


def test_pairs_that_were_not_tested_are_not_called_insignificant():
    rng = np.random.default_rng(3)
    result = interact(genotypes(rng, 20, 10, lowest=0.4), rng.normal(size=(20, 30)))
    scan = TupleScan(Analysis(None, result.summary, {"interact": result.table}))
    text = words([*headlines.tuple_headlines(scan), *tuple_blocks(scan, Allowance(0, 20))])
    assert "No test was made." in text and "signific" not in text
