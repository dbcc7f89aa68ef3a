"""What a summary keeps of a tuple scan's signals, so that the report needs no genotypes."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.source import Coding
from gencorr_cli.nulls.null_model import ExactTests, NullModel
from gencorr_cli.results.summary_file import rounded
from gencorr_cli.results.variant_summary import chromosome_extents
from gencorr_cli.search.clumping import Clumper
from gencorr_cli.search.exact_tests import tested
from gencorr_cli.search.significance import Level, deciding_heights, rows_that_pass

FIRST_PAIRS, THEIR_TRAITS = 6, 3
# The summary may be shared, so a cell of fewer samples has no mean.
FEWEST_FOR_A_MEAN = 5
CLASSES = 3
DECIMALS = 3

# The report draws no more rows than this.
PLOTTED_ROWS = 2000
MOST_SIGNALS, DRAWN_SIGNALS, DRAWN_TRAITS = 100, 6, 4
# Signals are sought among the significant rows, and so many of the next best.
NEXT_BEST = 300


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


def _trait_statistics(tests: ExactTests) -> Floats:
    return tests.statistics[:, :-1]


def _grouped(
    table: pl.DataFrame, members: Ints, level: Level, clumper: Clumper | None
) -> list[Ints]:
    """Each signal's rows, its best first."""
    if "P_GIVEN" in table.columns:
        return list(np.arange(table.height)[:MOST_SIGNALS, None])
    order = np.argsort(-deciding_heights(table), kind="stable")
    if clumper is None or not len(order):
        return list(order[:MOST_SIGNALS, None])
    order = order[: rows_that_pass(table, level.p).sum() + NEXT_BEST]
    clumps = clumper.clump(members[order], MOST_SIGNALS)
    return [
        order[[lead, *others]] for lead, others in zip(clumps.leads, clumps.others, strict=True)
    ]


def _details(members: Ints, cohort: Cohort, model: NullModel) -> Summary:
    (statistics,) = tested(members[None], cohort.reader, model, _trait_statistics, None)
    details = {"trait_statistics": rounded(np.abs(statistics))}
    if len(members) == 2:
        most_involved = np.argsort(-np.nan_to_num(np.abs(statistics)), kind="stable")
        shown = np.sort(most_involved[:DRAWN_TRAITS])
        details["cells"] = pair_cells(members, cohort, model.residuals.traits, shown)
    return details


def tuple_findings(
    table: pl.DataFrame,
    members: Ints,
    level: Level,
    cohort: Cohort,
    model: NullModel,
    clumper: Clumper | None,
) -> Summary:
    """`members` are the table's. Without a `clumper`, every row is a signal of its own."""
    drawn = table.head(PLOTTED_ROWS)
    passes = rows_that_pass(drawn, level.p)
    signals = []
    for at, rows in enumerate(_grouped(drawn, members, level, clumper)):
        signal = {"rank": rows[0] + 1, "significant_rows": passes[rows].sum()}
        if at < DRAWN_SIGNALS:
            signal |= _details(members[rows[0]], cohort, model)
        signals.append(signal)
    return {
        "chromosomes": chromosome_extents(cohort.variants),
        "member_columns": members[:PLOTTED_ROWS] + 1,
        "cell_means": cell_means(members, cohort, model.residuals.traits),
        "signals": {
            "level": level.findings,
            "are_genotypes": cohort.reader.coding.genotypes,
            "significant_rows": rows_that_pass(table, level.p).sum(),
            "leading": signals,
        },
    }
