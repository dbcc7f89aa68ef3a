"""What a summary keeps of a tuple scan's signals, so that the report needs no genotypes."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.threads import Threads
from gencorr_cli.nulls.null_model import Tests
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.observer import Observer
from gencorr_cli.options.analysis import ClumpOptions
from gencorr_cli.results.genotype_means import pair_cells, pair_pattern
from gencorr_cli.results.summary_file import rounded
from gencorr_cli.results.variant_summary import chromosome_extents
from gencorr_cli.search.clumping import SAME_LOCUS_R2, Clumper
from gencorr_cli.search.significance import Level, deciding_heights, rows_that_pass
from gencorr_cli.summary import CellsRecord, ScanFindings, SignalRecord

FIRST_PAIRS, THEIR_TRAITS = 6, 3

# The report draws no more rows than this.
PLOTTED_ROWS = 2000
MOST_SIGNALS, DRAWN_SIGNALS, DRAWN_TRAITS = 100, 6, 4
# Signals are sought among the significant rows, and so many of the next best.
NEXT_BEST = 300
WHOLE_CHROMOSOMES = ClumpOptions(clump_r2=SAME_LOCUS_R2, clump_kb=1e9, clump_cm=1e6)


def _cell_means(members: Ints, cohort: Cohort, traits: Floats) -> list[CellsRecord]:
    """Of the table's first rows. Larger tuples than pairs have none."""
    found = []
    for pair in members[:FIRST_PAIRS] if members.shape[1] == 2 else ():
        strength = np.abs(cohort.reader.standardized(pair).prod(axis=0) @ traits)
        most_involved = np.argsort(-strength, kind="stable")[:THEIR_TRAITS]
        found.append(pair_cells(pair, cohort, traits, most_involved))
    return found


def _trait_statistics(tests: Tests) -> Floats:
    """Those of several columns become the normal deviates that have their P."""
    from scipy.special import ndtri_exp

    estimates = tests.estimates
    if estimates.effects.shape[2] == 1:
        return estimates.statistics[:, :-1]
    return np.asarray(ndtri_exp(-estimates.log10p()[:, :-1] * np.log(10) - np.log(2)))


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


def _with_details(
    signal: SignalRecord, members: Ints, cohort: Cohort, tester: Tester
) -> SignalRecord:
    (statistics,) = np.abs(tester.picked(members[None], _trait_statistics, None))
    detailed = signal.copy()
    detailed["trait_statistics"] = rounded(statistics)
    if len(members) == 2:
        most_involved = np.argsort(-np.nan_to_num(statistics), kind="stable")
        shown = np.sort(most_involved[:DRAWN_TRAITS])
        detailed["cells"] = pair_cells(members, cohort, tester.residuals.traits, shown)
        if tester.hypothesis.width > 1:
            strongest = int(most_involved[0])
            name = cohort.trait_names[strongest]
            detailed["pattern"] = pair_pattern(members, tester, strongest, name)
    return detailed


def _signal_clumper(cohort: Cohort, threads: Threads) -> Clumper | None:
    """Counts the tuples of the same loci as one signal. Other features have no loci."""
    if not cohort.reader.coding.genotypes:
        return None
    return Clumper(WHOLE_CHROMOSOMES, cohort.variants, cohort.reader, threads, RunLog(Observer()))


def tuple_findings(
    table: pl.DataFrame,
    members: Ints,
    level: Level,
    cohort: Cohort,
    tester: Tester,
    threads: Threads,
) -> ScanFindings:
    """`members` are the table's."""
    drawn = table.head(PLOTTED_ROWS)
    passes = rows_that_pass(drawn, level.p)
    signals = []
    for at, rows in enumerate(_grouped(drawn, members, level, _signal_clumper(cohort, threads))):
        signal = SignalRecord(rank=int(rows[0]) + 1, significant_rows=int(passes[rows].sum()))
        if at < DRAWN_SIGNALS:
            signal = _with_details(signal, members[rows[0]], cohort, tester)
        signals.append(signal)
    return {
        "chromosomes": chromosome_extents(cohort.variants),
        "member_columns": (members[:PLOTTED_ROWS] + 1).tolist(),
        "cell_means": _cell_means(members, cohort, tester.residuals.traits),
        "signals": {
            "level": level.record,
            "are_genotypes": cohort.reader.coding.genotypes,
            "significant_rows": int(rows_that_pass(table, level.p).sum()),
            "leading": signals,
        },
    }
