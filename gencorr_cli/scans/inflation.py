"""Whether a scan's inflation factor is too high to be chance."""

import math

from gencorr_cli.execution.log import Summary

INFLATED = 1.1
FEWEST_TO_JUDGE_INFLATION = 100
# A sample of pairs must be inflated by so many standard errors.
SURE_ERRORS = 3
# The factor's standard error is this over the root of the number of independent tests.
MEDIAN_ERROR = 2.33
USUAL_IN_A_CROSS = (
    "That is usual in a cross, where a locus is linked to many markers. If the samples come from "
    "several families or generations, add --kinship auto."
)


def is_inflated(findings: Summary) -> bool:
    """`findings` are one scan's."""
    limit, tests = INFLATED, findings.get("features", {}).get("analysed", 0)
    if "tuples" in findings:
        tests = findings.get("inflation_pairs", 0)
        limit = max(limit, 1 + SURE_ERRORS * MEDIAN_ERROR / math.sqrt(max(tests, 1)))
    return (findings.get("inflation_factor") or 0) > limit and tests >= FEWEST_TO_JUDGE_INFLATION
