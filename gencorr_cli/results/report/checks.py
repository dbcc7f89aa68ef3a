"""Whether a run can be trusted, and what to try if not."""

from collections import Counter
from collections.abc import Iterator, Sequence

from gencorr_cli.messages import counted, in_flags
from gencorr_cli.notices import Code
from gencorr_cli.results.columns import Flag
from gencorr_cli.results.report.elements import Block, Item, Items, Paragraph
from gencorr_cli.results.report.findings import Scan, TupleScan
from gencorr_cli.results.report.stored_results import Analysis, StoredNotice
from gencorr_cli.search.inflation import (
    FEWEST_TO_JUDGE_INFLATION,
    INFLATED,
    USUAL_IN_A_CROSS,
    is_inflated,
)

GOOD, WARNING = "good", "warning"
DEFLATED = 0.85
INFLATION_CODES = {Code.INFLATED_VARIANTS, Code.INFLATED_PAIRS, Code.INFLATED_IN_A_CROSS}
FLAG_CODES = {Code.FLAGGED_SIGNIFICANT_ROWS, Code.FLAGGED_BEST_ROWS}
REMEDIES: dict[str, str] = {
    Flag.LINKED: "Try --condition auto.",
    Flag.CLOSE: "Try --condition auto.",
    Flag.SPARSE_CELL: "It matters less if the Robust P is small too, and the figure agrees.",
    Flag.ONE_SAMPLE: "Try --joint-normalize.",
    Flag.HUB: "Try --condition auto.",
    Flag.HIDDEN_VARIANT: "Denser genotypes of that chromosome would tell.",
    Flag.SCALE: "Consider which scale is the one that matters.",
}
FOR_AN_UNKNOWN_FLAG = "Upgrade gencorr to see what it means."


def _advice_on_inflation(scan: Scan) -> str:
    if not scan.are_genotypes:
        return (
            "Many true effects can do that, and so can a batch: adjust for one with --covariates."
        )
    code = Code.INFLATED_PAIRS if isinstance(scan, TupleScan) else Code.INFLATED_VARIANTS
    for notice in scan.notices:
        # Its first sentence gives the factor, as the report has just done.
        _, _, advice = notice.message.partition(". ")
        if notice.code is code and advice:
            return advice
    return "Try --recommended."


def _inflation(scan: Scan) -> Iterator[Item]:
    factor = scan.stage.get("inflation_factor")
    judged = scan.stage.get("inflation_pairs", scan.features)
    if factor is None or judged < FEWEST_TO_JUDGE_INFLATION:
        return
    things = "pairs" if isinstance(scan, TupleScan) else f"{scan.noun}s"
    opening = f"The inflation factor of the {things} is {factor:.2f}"
    if scan.is_inflated:
        yield Item(f"{opening}, which is too high. {_advice_on_inflation(scan)}", WARNING)
    elif is_inflated(scan.stage):
        yield Item(f"{opening}. {in_flags(USUAL_IN_A_CROSS)}")
    elif factor < DEFLATED:
        yield Item(f"{opening}, so the tests err on the safe side and may miss weak effects.", GOOD)
    elif factor > INFLATED:
        yield Item(f"{opening}, which chance can explain in so small a sample of them.", GOOD)
    else:
        yield Item(f"{opening}, which is as it should be.", GOOD)


def _flags(scan: TupleScan) -> Iterator[Item]:
    counts = Counter(flag for signal in scan.significant for flag in signal.flags)
    if not scan.significant and (flagged := scan.stage.get("flagged")):
        yield Item(f"Of the best {flagged['of']} {scan.word}s, {flagged['rows']} are flagged.")
    if scan.significant and not counts:
        yield Item(f"No significant {scan.word} is flagged.", GOOD)
    for flag, count in counts.items():
        which = counted(count, f"significant {scan.word}")
        remedy = REMEDIES.get(flag, FOR_AN_UNKNOWN_FLAG)
        yield Item(f'The flag "{flag}" is on {which}. {remedy}', WARNING)


def _relatives(scans: Sequence[Scan]) -> Iterator[Item]:
    """Not where a scan is inflated, since the advice on that says the same."""
    without = [scan for scan in scans if scan.are_genotypes and "kinship" not in scan.summary]
    if without and not any(is_inflated(scan.stage) for scan in without):
        yield Item("The run did not allow for relatives. If there are any, use --recommended.")


def _not_restated(analysis: Analysis, scans: Sequence[Scan]) -> list[StoredNotice]:
    """The report words inflation itself, and judges flags by its own signals and level."""
    own = [scan for scan in scans if scan.summary is analysis.summary]
    restated = FLAG_CODES
    if any(is_inflated(scan.stage) for scan in own):
        restated = FLAG_CODES | INFLATION_CODES
    return [notice for notice in analysis.notices if notice.code not in restated]


def _points(scans: Sequence[Scan], analyses: Sequence[Analysis]) -> list[Item]:
    """Each once, with the doubts first."""
    points: list[Item] = []
    for scan in scans:
        points += _inflation(scan)
        points += _flags(scan) if isinstance(scan, TupleScan) else ()
    points += _relatives(scans)
    notices = [notice for analysis in analyses for notice in _not_restated(analysis, scans)]
    has_doubt = any(x.tone == WARNING for x in points) or any(x.is_doubt for x in notices)
    for notice in notices:
        if has_doubt or notice.code is not Code.TRY_RECOMMENDED:
            points.append(Item(notice.message, WARNING if notice.is_doubt else ""))
    return sorted(dict.fromkeys(points), key=lambda point: [WARNING, GOOD, ""].index(point.tone))


def _verdict(points: Sequence[Item], scans: Sequence[Scan]) -> Paragraph:
    tones = {point.tone for point in points}
    if WARNING in tones:
        about = "The shaded points say why, and what to try."
        return Paragraph(about, "Take these findings with care.")
    if any(is_inflated(scan.stage) for scan in scans):
        return Paragraph("", "Yes, if the samples come from a single cross.")
    if GOOD in tones:
        about = "A finding is only established once it has been seen again in other samples."
        return Paragraph(about, "The run's checks found nothing wrong.")
    if not scans:
        return Paragraph("A prediction model makes no test of significance.")
    return Paragraph("The run has no check that could show whether its P values are right.")


def trust(scans: Sequence[Scan], analyses: Sequence[Analysis]) -> Iterator[Block]:
    points = _points(scans, analyses)
    yield _verdict(points, scans)
    if points:
        yield Items(tuple(points))
