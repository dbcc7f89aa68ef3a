"""Whether a run can be trusted, and what to try if not."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from gencorr_cli.execution.log import Summary
from gencorr_cli.messages import counted, in_flags
from gencorr_cli.results.report.elements import Block, Item, Items, Paragraph
from gencorr_cli.results.report.findings import Scan, TupleScan
from gencorr_cli.search.inflation import (
    FEWEST_TO_JUDGE_INFLATION,
    INFLATED,
    USUAL_IN_A_CROSS,
    is_inflated,
)

GOOD, WARNING = "good", "warning"
DEFLATED = 0.85
INFLATION_WARNING = re.compile(r"The genomic inflation factor( of the pairs)? is [\d.]+\. (.*)")
FLAG_WARNING = re.compile("Flagged as possible artefacts")
SYMPTOMS = "This run shows"
# Words of the warnings that cast doubt on a finding. A summary keeps only a warning's text, so
# when one is reworded, its earlier words stay here for the summaries that users have stored.
DOUBTS = (
    "heavy-tailed",
    "has two values",
    "were tested exactly",
    "pass for interactions",
    "have no support in the joint test",
    "every SIRS score is 0",
    "The kinship rests on",
    "may miss the genome's structure",
)
REMEDIES = {
    "linked": "Try --condition auto.",
    "close": "Try --condition auto.",
    "sparse cell": "It matters less if the Robust P is small too, and the figure agrees.",
    "one sample": "Try --joint-normalize.",
    "hub": "Try --condition auto.",
    "hidden variant": "Denser genotypes of that chromosome would tell.",
    "scale": "Consider which scale is the one that matters.",
}


def _advice_on_inflation(scan: Scan) -> str:
    if not scan.are_genotypes:
        return (
            "Many true effects can do that, and so can a batch: adjust for one with --covariates."
        )
    for warning in scan.summary["warnings"]:
        match = INFLATION_WARNING.fullmatch(warning)
        if match and bool(match[1]) == isinstance(scan, TupleScan):
            return match[2]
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
    if flagged := not scan.significant and scan.stage.get("flagged"):
        yield Item(f"Of the best {flagged['of']} {scan.word}s, {flagged['rows']} are flagged.")
    if scan.significant and not counts:
        yield Item(f"No significant {scan.word} is flagged.", GOOD)
    for flag, count in counts.items():
        which = counted(count, f"significant {scan.word}")
        yield Item(f'The flag "{flag}" is on {which}. {REMEDIES[flag]}', WARNING)


def _relatives(scans: Sequence[Scan]) -> Iterator[Item]:
    """The advice on inflation says so too."""
    without = [scan for scan in scans if scan.are_genotypes and "kinship" not in scan.summary]
    if without and not any(is_inflated(scan.stage) for scan in without):
        yield Item("The run did not allow for relatives. If there are any, use --recommended.")


def _warnings(summary: Summary) -> Iterator[Item]:
    for warning in summary["warnings"]:
        if not (INFLATION_WARNING.match(warning) or FLAG_WARNING.match(warning)):
            for label in summary.get("read_as", ()):
                warning = warning.replace(label, Path(label).name)
            is_doubt = any(words in warning for words in DOUBTS)
            yield Item(warning, WARNING if is_doubt else "")


def trust(scans: Sequence[Scan], summaries: Sequence[Summary]) -> Iterator[Block]:
    found: list[Item] = []
    for scan in scans:
        found += _inflation(scan)
        found += _flags(scan) if isinstance(scan, TupleScan) else ()
    found += _relatives(scans)
    found += [item for summary in summaries for item in _warnings(summary)]
    if not any(item.tone == WARNING for item in found):
        found = [item for item in found if not item.text.startswith(SYMPTOMS)]
    items = sorted(dict.fromkeys(found), key=lambda item: [WARNING, GOOD, ""].index(item.tone))
    if any(item.tone == WARNING for item in items):
        yield Paragraph(
            "The shaded points say why, and what to try.", "Take these findings with care."
        )
    elif any(is_inflated(scan.stage) for scan in scans):
        yield Paragraph("", "Yes, if the samples come from a single cross.")
    elif any(item.tone == GOOD for item in items):
        about = "A finding is only established once it has been seen again in other samples."
        yield Paragraph(about, "The run's checks found nothing wrong.")
    elif not scans:
        yield Paragraph("A prediction model makes no test of significance.")
    else:
        yield Paragraph("The run has no check that could show whether its P values are right.")
    if items:
        yield Items(tuple(items))
