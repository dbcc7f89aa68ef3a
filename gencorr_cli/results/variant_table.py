"""The table of the best single features."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.execution.log import RunLog, Summary
from gencorr_cli.execution.rows import Rows
from gencorr_cli.execution.scanner import scan_here
from gencorr_cli.execution.threads import Threads
from gencorr_cli.results import columns
from gencorr_cli.search.trait_effects import effect_columns, samples_by_trait
from gencorr_cli.search.variant_job import CORRELATIONS, MEAN, PRESENT, R2, SIGNAL, VariantJob

ROWS_GATHERED_AT_ONCE = 4096
P_VALUES_AT_ONCE = 32_768


@dataclass(frozen=True)
class ChosenVariants:
    """Some rows of one scan, in the order in which they are to be written."""

    job: VariantJob
    rows: Rows
    places: Ints
    columns: Summary  # what the choice adds to the table, SCORE among it

    @property
    def variants(self) -> Ints:
        return np.asarray(self.rows.members[self.places, 0])


def with_effects(chosen: ChosenVariants) -> ChosenVariants:
    """The same rows, with details that include each trait's estimates."""
    if chosen.job.effects:
        return chosen
    return replace(chosen, job=replace(chosen.job, effects=True, details=False))


def details_of(chosen: ChosenVariants, threads: Threads, log: RunLog) -> Floats:
    """Columns x rows. A scan that did not keep them is run again on the chosen rows."""
    rows, places = chosen.rows, chosen.places
    if not chosen.job.details:
        ascending = np.sort(places)
        again = replace(chosen.job, indices=rows.members[ascending, 0], details=True)
        rows = scan_here(again, "Details", threads, log)
        places = np.searchsorted(ascending, places)
    details = np.empty((rows.values.shape[1], len(places)))

    def gather(stretch: Ints) -> None:
        details[:, stretch[0] : stretch[-1] + 1] = rows.values.take(places[stretch], axis=0).T

    threads.map(gather, chunked(np.arange(len(places)), ROWS_GATHERED_AT_ONCE))
    return details


def _p_values(job: VariantJob, r2: Floats, threads: Threads) -> Floats:
    """P, and then -log10 P."""
    kernel = job.reader.kernel
    pieces = np.array_split(r2, len(r2) // P_VALUES_AT_ONCE + 1)
    return np.hstack(threads.map(lambda each: np.array(job.model.joint_p(each, kernel)), pieces))


def variant_table(
    chosen: ChosenVariants, cohort: Cohort, threads: Threads, log: RunLog
) -> pl.DataFrame:
    names = threads.submit(lambda: cohort.variants.drop("GIVEN")[chosen.variants])
    details = details_of(chosen, threads, log)
    p, log10p = _p_values(chosen.job, details[R2], threads)
    called = details[PRESENT].astype(np.int64)
    alleles_per_sample = 2 if cohort.reader.coding.genotypes else np.nan
    values = names.result().to_dict() | chosen.columns
    values |= {
        "RANK": np.arange(1, len(chosen.places) + 1),
        "A1_FREQ": details[MEAN] / alleles_per_sample,
        "N": called,
        "SIGNAL": details[SIGNAL],
        "P": p,
        "LOG10P": log10p,
    }
    job, traits = chosen.job, cohort.trait_names
    for name, correlations in zip(traits, details[CORRELATIONS : job.first_estimate], strict=True):
        values[f"R_{name}"] = correlations
    if job.method == "omnibus":
        values["P_OMNIBUS"] = 10 ** -chosen.rows.score[chosen.places]
    by_trait = {}
    if job.effects:
        present = cohort.tested.present
        samples = samples_by_trait(chosen.variants, called, cohort.reader, present, threads)
        by_trait = effect_columns(details[job.first_estimate :].T, samples, traits)
    return columns.assemble(columns.screen_columns(traits), values, by_trait)
