"""What a summary keeps of a tuple scan's signals, so that the report needs no genotypes."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.log import Summary
from gencorr_cli.models.protocol import ExactTests, NullModel
from gencorr_cli.output.cell_means import cell_means, pair_cells
from gencorr_cli.output.genome_summary import chromosome_extents
from gencorr_cli.output.summary import rounded
from gencorr_cli.scans.exact_tests import tested
from gencorr_cli.scans.significance import Level, deciding_heights, rows_that_pass
from gencorr_cli.selection.clumping import Clumper

# The report draws no more rows than this.
PLOTTED_ROWS = 2000
MOST_SIGNALS, DRAWN_SIGNALS, DRAWN_TRAITS = 100, 6, 4
# Signals are sought among the significant rows, and so many of the next best.
NEXT_BEST = 300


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
