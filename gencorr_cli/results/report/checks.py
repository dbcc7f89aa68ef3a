"""Whether a run can be trusted, and what to try if not."""

from collections import Counter
from collections.abc import Iterator, Sequence

from gencorr_cli.messages import counted, in_flags, mention
from gencorr_cli.notices import Code
from gencorr_cli.options.data import AUTOMATIC
from gencorr_cli.results.columns import Flag
from gencorr_cli.results.remedies import cause_text, remedy
from gencorr_cli.results.report.elements import Block, Item, Items, Paragraph
from gencorr_cli.results.report.findings import Scan, TupleScan
from gencorr_cli.results.report.phrasing import joined
from gencorr_cli.results.report.stored_results import Analysis, StoredNotice
from gencorr_cli.search.inflation import INFLATED, Inflation, background_factor, usual_in_a_cross
from gencorr_cli.summary import StoredOptions

GOOD, WARNING = "good", "warning"
DEFLATED = 0.85
HIGH = {Inflation.TOO_HIGH, Inflation.USUAL_IN_A_CROSS}
INFLATION_CODES = {Code.INFLATED_VARIANTS, Code.INFLATED_PAIRS, Code.INFLATED_IN_A_CROSS}
DEFLATION_CODES = {Code.DEFLATED_VARIANTS, Code.DEFLATED_PAIRS}
FLAG_CODES = {Code.FLAGGED_SIGNIFICANT_ROWS, Code.FLAGGED_BEST_ROWS}
FOR_AN_UNKNOWN_FLAG = "Upgrade gencorr to see what it means."


def _flag_remedy(flag: str, options: StoredOptions) -> str:
    to_check = f"Test it against simpler causes with {mention('check')}."
    to_condition = f"Try {mention('condition', AUTOMATIC)}."
    if options.get("condition") == AUTOMATIC:
        to_condition = to_check
    to_normalize = f"Try {mention('joint_normalize')}."
    if options.get("joint_normalize"):
        to_normalize = to_check
    remedies: dict[str, str] = {
        Flag.LINKED: to_condition,
        Flag.CLOSE: to_condition,
        Flag.SPARSE_CELL: "It matters less if the Robust P is small too, and the figure agrees.",
        Flag.ONE_SAMPLE: to_normalize,
        Flag.HUB: to_condition,
        Flag.HIDDEN_VARIANT: "Denser genotypes of that chromosome would tell.",
        Flag.SCALE: "Consider which scale is the one that matters.",
    }
    return in_flags(remedies.get(flag, FOR_AN_UNKNOWN_FLAG))


def _stored_advice(scan: Scan, of_variants: Code, of_pairs: Code) -> str:
    code = of_pairs if isinstance(scan, TupleScan) else of_variants
    for notice in scan.notices:
        # Its first sentence gives the factor, as the report has just done.
        _, _, advice = notice.message.partition(". ")
        if notice.code is code and advice:
            return advice
    if scan.summary["options"].get("recommended"):
        return "Run it again for advice that fits these data."
    return in_flags(f"Try {mention('recommended')}.")


def _advice_on_inflation(scan: Scan) -> str:
    # An earlier version told a plain table to add a kinship.
    if not scan.are_genotypes and "passing" not in scan.stage.get("significance", {}):
        return in_flags(
            "Many true effects can do that, and so can a batch: adjust for one with "
            f"{mention('covariates')}."
        )
    return _stored_advice(scan, Code.INFLATED_VARIANTS, Code.INFLATED_PAIRS)


def _sound_inflation(opening: str, factor: float) -> Item:
    if factor < DEFLATED:
        return Item(
            f"{opening}, so the tests err on the safe side and may miss weak effects.", GOOD
        )
    if factor > INFLATED:
        return Item(f"{opening}, which chance can explain in so few independent tests.", GOOD)
    return Item(f"{opening}, which is as it should be.", GOOD)


def _inflation(scan: Scan) -> Iterator[Item]:
    if scan.inflation is Inflation.UNKNOWN:
        return
    things = "pairs" if isinstance(scan, TupleScan) else f"{scan.noun}s"
    name, own = f"The inflation factor of the {things}", scan.stage["inflation_factor"]
    if scan.inflation is Inflation.TOO_LOW:
        advice = _stored_advice(scan, Code.DEFLATED_VARIANTS, Code.DEFLATED_PAIRS)
        low = "which is so low that true effects may be missed"
        yield Item(f"{name} is {own:.2f}, {low}. {advice}", WARNING)
        return
    factor, has_two = background_factor(scan.stage), "inflation_whole_kinship" in scan.stage
    opening = f"{name} is {factor:.2f}" + " under the whole kinship" * has_two
    if scan.inflation is Inflation.TOO_HIGH:
        point = Item(f"{opening}, which is too high. {_advice_on_inflation(scan)}", WARNING)
    elif scan.inflation is Inflation.USUAL_IN_A_CROSS:
        point = Item(f"{opening}. {in_flags(usual_in_a_cross(_may_add_kinship(scan)))}")
    elif has_two and factor < DEFLATED:
        point = Item(f"{opening}, so relatives do not inflate the tests.", GOOD)
    else:
        point = _sound_inflation(opening, factor)
    left_out = (
        f" With the linked variants left out, as for P, it is {own:.2f}. Linkage to real effects "
        "raises that one, and is no error."
    )
    yield Item(point.text + left_out * has_two, point.tone)


def _flags(scan: TupleScan) -> Iterator[Item]:
    counts = Counter(flag for signal in scan.significant for flag in signal.flags)
    if not scan.significant and (flagged := scan.stage.get("flagged")):
        yield Item(f"Of the best {flagged['of']} {scan.word}s, {flagged['rows']} are flagged.")
    if scan.significant and not counts:
        yield Item(f"No significant {scan.word} is flagged.", GOOD)
    for flag, count in counts.items():
        which = counted(count, f"significant {scan.word}")
        advice = _flag_remedy(flag, scan.summary["options"])
        yield Item(f'The flag "{flag}" is on {which}. {advice}', WARNING)


def _checks(scan: Scan) -> Iterator[Item]:
    checks, significant = scan.stage["checks"], f"significant {scan.word}"
    # The report's level may let more rows through than the run's count has.
    in_the_report = Counter(cause for x in scan.significant for cause in x.causes or ())
    for cause, count in (Counter(checks["explained"]) | in_the_report).items():
        advice = in_flags(remedy(cause, scan.summary["options"], scan.are_genotypes))
        which = counted(count, significant)
        yield Item(f"{which} can be explained by {cause_text(cause)}. {advice}", WARNING)
    if checks["made"] and (standing := checks["standing"]):
        yield Item(
            f"{counted(standing, significant)} stand{'s' * (standing == 1)} after the checks "
            f"against simpler causes: {joined(checks['made'])}.",
            GOOD,
        )
    for cause, reason in checks["not_made"].items():
        why = in_flags(reason).removesuffix(".")
        yield Item(f"The {scan.word}s could not be checked for {cause_text(cause)}: {why}.")


def _may_add_kinship(scan: Scan) -> bool:
    """Not where --recommended has already done without one."""
    has_had_the_choice = "kinship" in scan.summary or scan.summary["options"].get("recommended")
    return scan.are_genotypes and not has_had_the_choice


def _relatives(scans: Sequence[Scan]) -> Iterator[Item]:
    """Not where a scan is inflated, since the advice on that says the same."""
    without = [scan for scan in scans if scan.are_genotypes and "kinship" not in scan.summary]
    if without and not any(scan.inflation in HIGH for scan in without):
        advice = in_flags(f" If there are any, use {mention('recommended')}.")
        may_add = any(map(_may_add_kinship, without))
        yield Item("The run did not allow for relatives." + advice * may_add)


def _not_restated(analysis: Analysis, scans: Sequence[Scan]) -> list[StoredNotice]:
    """The report words inflation and causes itself, and judges flags by its own signals."""
    own = [scan for scan in scans if scan.summary is analysis.summary]
    restated = set(FLAG_CODES)
    if any(background_factor(scan.stage) > INFLATED for scan in own):
        restated |= INFLATION_CODES
    if any(scan.inflation is Inflation.TOO_LOW for scan in own):
        restated |= DEFLATION_CODES
    if any(scan.is_checked for scan in own):
        restated.add(Code.EXPLAINED_ROWS)
    return [notice for notice in analysis.notices if notice.code not in restated]


def _points(scans: Sequence[Scan], analyses: Sequence[Analysis]) -> list[Item]:
    """Each once, with the doubts first."""
    points: list[Item] = []
    for scan in scans:
        points += _inflation(scan)
        if scan.is_checked:
            points += _checks(scan)
        elif isinstance(scan, TupleScan):
            points += _flags(scan)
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
    if any(scan.inflation is Inflation.USUAL_IN_A_CROSS for scan in scans):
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
