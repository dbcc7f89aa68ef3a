"""The simpler causes of a significant row, as the column EXPLAINED_BY names them.

A covariate whose product with a member explains a row stands there under its own name.
"""

from enum import StrEnum

NO_CAUSE, BETWEEN_CAUSES = "none", ";"


class Cause(StrEnum):
    MISSING_CALLS = "missing calls"
    DOMINANCE = "dominance"
    ANCESTRY = "ancestry"
    TIES = "ties"
    VARIANCE = "variance"
    SCALE = "scale"
    FEW_SAMPLES = "few samples"
    HIDDEN_VARIANT = "hidden variant"


def as_a_cause(covariate: str) -> str:
    """Its name, changed where it could be taken for another cause, or for several."""
    if covariate in (NO_CAUSE, *Cause):
        return f"covariate {covariate}"
    return covariate.replace(BETWEEN_CAUSES, ",")
