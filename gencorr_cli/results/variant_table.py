"""The table of the best single features."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Columns, Rows
from gencorr_cli.execution.scanner import scan_here
from gencorr_cli.execution.threads import Threads
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.options.analysis import Method
from gencorr_cli.results.columns import (
    assemble,
    dominance_columns,
    effect_columns,
    p_values_beside,
    samples_by_trait,
    screen_columns,
)
from gencorr_cli.search.plan import ScanRequest
from gencorr_cli.search.selection import Chosen
from gencorr_cli.search.variant_job import (
    CORRELATIONS,
    MEAN,
    PRESENT,
    SIGNAL,
    STRENGTH,
    WHOLE_STRENGTH,
    VariantJob,
)
from gencorr_cli.search.variant_scan import FoundVariants

ROWS_GATHERED_AT_ONCE = 4096
P_VALUES_AT_ONCE = 32_768


def details_of(job: VariantJob, rows: Rows, places: Ints, threads: Threads, log: RunLog) -> Floats:
    """Columns x the job's `rows` at these places. If it did not keep them, it is run again."""
    if not job.details:
        ascending = np.sort(places)
        again = replace(job, indices=rows.members[ascending, 0], details=True)
        rows = scan_here(again, "Details", threads, log)
        places = np.searchsorted(ascending, places)
    details = np.empty((rows.values.shape[1], len(places)))

    def gather(stretch: Ints) -> None:
        details[:, stretch[0] : stretch[-1] + 1] = rows.values.take(places[stretch], axis=0).T

    threads.map(gather, chunked(np.arange(len(places)), ROWS_GATHERED_AT_ONCE))
    return details


def _p_values(tester: Tester, strengths: Floats, threads: Threads) -> Floats:
    """P, and then -log10 P."""
    pieces = np.array_split(strengths, len(strengths) // P_VALUES_AT_ONCE + 1)
    return np.hstack(threads.map(lambda piece: np.array(tester.p_values(piece)), pieces))


def _with_dominance(job: VariantJob, details: Floats, traits: list[str]) -> Columns:
    """Genotypes of two classes have had the additive test."""
    found = np.full((details.shape[1], 1 + 2 * len(traits)), np.nan)
    found[:, 0] = 1
    if job.has_dominance:
        found = details[job.dominance_columns].T
    effects = dominance_columns(found[:, 1:], traits) if job.effects else {}
    return effects | {"DF": found[:, 0].astype(np.int64)}


def _of_one_pass(
    found: FoundVariants,
    chosen: Chosen,
    cohort: Cohort,
    request: ScanRequest,
    threads: Threads,
    log: RunLog,
) -> pl.DataFrame:
    job, traits, variants = found.job, cohort.trait_names, chosen.rows.members[:, 0]
    names = threads.submit(lambda: cohort.variants.drop("GIVEN")[variants])
    details = details_of(job, found.scanned, found.places_of(chosen.rows), threads, log)
    p, log10p = _p_values(job.tester, details[STRENGTH], threads)
    called = details[PRESENT].astype(np.int64)
    alleles_per_sample = 2 if cohort.reader.coding.genotypes else np.nan
    values: Columns = {
        **names.result().to_dict(),
        **chosen.columns,
        "RANK": np.arange(1, len(variants) + 1),
        "A1_FREQ": details[MEAN] / alleles_per_sample,
        "N": called,
        "SIGNAL": details[SIGNAL],
        "P": p,
        "LOG10P": log10p,
    }
    for name, correlations in zip(traits, details[CORRELATIONS : job.first_estimate], strict=True):
        values[f"R_{name}"] = correlations
    if job.method is Method.OMNIBUS:
        values["P_OMNIBUS"] = 10**-chosen.rows.score
    last: Columns = {}
    if job.effects:
        samples = samples_by_trait(variants, called, cohort.reader, cohort.tested.present, threads)
        last = effect_columns(details[job.estimate_columns].T, samples, traits)
    if request.dominance:
        last |= _with_dominance(job, details, traits)
    last |= p_values_beside(job.tester, chosen.rows.members, threads)
    if job.tester.whole_kinship:
        last["P_WHOLE_KINSHIP"], _ = _p_values(job.tester, details[WHOLE_STRENGTH], threads)
    elif request.linked_out:  # the solver has kept the whole kinship
        last["P_WHOLE_KINSHIP"] = p
    return assemble(screen_columns(traits), values, last)


def variant_table(
    passes: Sequence[tuple[FoundVariants, Chosen]],
    cohort: Cohort,
    request: ScanRequest,
    threads: Threads,
    log: RunLog,
) -> pl.DataFrame:
    tables = [
        _of_one_pass(found, chosen, cohort, request, threads, log) for found, chosen in passes
    ]
    if len(tables) == 1:
        return tables[0]
    return pl.concat(tables).with_columns(RANK=pl.int_range(1, pl.len() + 1))
