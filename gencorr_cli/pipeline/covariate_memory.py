"""Refuses covariates that would not fit in memory, before their columns are made.

A covariate of groups takes a column for each, so a few megabytes of text can need gigabytes.
"""

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.variables import Variable
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.messages import counted, mention

# Fewer columns are within what every step allows for.
MANY_COLUMNS = 32
# How often the columns are held, as measured: as given, as a basis, and in the forms that the sums
# and the kernel take; and again for each trait that has a model of its own.
COPIES, COPIES_A_MODEL = 6.2, 3
# What a scan then reserves by itself. Only the forecast adds these.
SCAN_COPIES_A_MODEL, COPIES_FOR_TUPLES = 3, 5
# A scan of tuples splits the samples of small groups, the more so the more groups there are.
SPLIT_COPIES_A_ROOT = 0.4


def _copies(own_models: int) -> float:
    return COPIES + COPIES_A_MODEL * own_models


def most_covariate_bytes(samples: int, columns: int, own_models: int, has_tuples: bool) -> float:
    """At any step of a run."""
    copies = _copies(own_models) + SCAN_COPIES_A_MODEL * own_models
    if has_tuples:
        copies += COPIES_FOR_TUPLES + SPLIT_COPIES_A_ROOT * columns**0.5
    return 8 * samples * columns * copies


def column_counts(variables: list[Variable], samples: Ints) -> dict[str, int]:
    """How many columns each covariate will have."""
    return {
        each.name: max(len(np.unique(each.values[samples])) - 1, 1) if each.levels else 1
        for each in variables
    }


def reserve_covariates(
    columns: dict[str, int], samples: int, own_models: int, budget: MemoryBudget
) -> None:
    """`own_models` is the number of traits, if each has a model of its own."""
    total = sum(columns.values())
    if total < MANY_COLUMNS:
        return
    widest = max(columns, key=columns.__getitem__)
    what = f"Adjusting for {counted(total, 'covariate')}"
    if columns[widest] > 1:
        what = f"Adjusting for the {columns[widest] + 1:,} levels of the covariate {widest}"
    need = Need(8 * samples * total * _copies(own_models))
    budget.reserve(need, what, f"merge levels, or choose fewer with {mention('covariates')}")
