"""Trait means by the genotypes of a pair, which the summary keeps for the report."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.source import Coding

FIRST_PAIRS, THEIR_TRAITS = 6, 3
# The summary may be shared, so a cell of fewer samples has no mean.
FEWEST_FOR_A_MEAN = 5
CLASSES = 3
DECIMALS = 3


def _classes(values: Floats, coding: Coding) -> Floats:
    """Copies of A1, or for other features the third in which a value lies."""
    if coding.genotypes:
        return np.rint((values - coding.offset) / coding.scale)
    thirds = np.nanquantile(values, [1 / 3, 2 / 3], axis=1)
    return np.where(np.isnan(values), np.nan, (values > thirds[:, :, None]).sum(axis=0))


def _mean_and_error(values: Floats) -> tuple[float, float]:
    if len(values) < FEWEST_FOR_A_MEAN:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def pair_cells(pair: Ints, cohort: Cohort, traits: Floats, shown: Ints) -> Summary:
    """`traits` are standardized, and `shown` are the places of those that get means."""
    reader, present = cohort.reader, cohort.tested.present
    first, second = _classes(reader.values(pair), reader.coding)
    cells = [(first == a) & (second == b) for a in range(CLASSES) for b in range(CLASSES)]
    means, errors = {}, {}
    for at in shown.tolist():
        found = np.array([_mean_and_error(traits[cell & present[:, at], at]) for cell in cells])
        name = cohort.trait_names[at]
        means[name], errors[name] = found.T.reshape(2, CLASSES, CLASSES).round(DECIMALS)
    named = cohort.variants[pair]
    return {
        "ids": named["ID"].to_list(),
        "alleles": named["A1"].to_list(),
        "classes": "copies" if reader.coding.genotypes else "thirds",
        "counts": np.sum(cells, axis=1).reshape(CLASSES, CLASSES),
        "means": means,
        "errors": errors,
    }


def cell_means(members: Ints, cohort: Cohort, traits: Floats) -> list[Summary]:
    """Of the table's first rows. Larger tuples than pairs have none."""
    found = []
    for pair in members[:FIRST_PAIRS] if members.shape[1] == 2 else ():
        strength = np.abs(cohort.reader.standardized(pair).prod(axis=0) @ traits)
        most_involved = np.argsort(-strength, kind="stable")[:THEIR_TRAITS]
        found.append(pair_cells(pair, cohort, traits, most_involved))
    return found
