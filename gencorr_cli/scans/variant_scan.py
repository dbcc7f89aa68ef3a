"""Sets up a screen of single features, and orders its rows."""

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.execution.memory import MemoryBudget, Need
from gencorr_cli.execution.rows import Rows
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.options.analysis import RankingOptions
from gencorr_cli.scans.variant_job import RIVALS, VariantJob

# What a scanned row takes while the rows are joined and ranked.
SCANNED_ROW_BYTES, SCANNED_VALUE_BYTES = 100, 16
WRITTEN_ROW_BYTES, WRITTEN_TRAIT_BYTES, WRITTEN_EFFECT_BYTES = 220, 10, 50


def plan_variant_job(
    cohort: Cohort, model: NullModel, ranking: RankingOptions, every_row: bool, effects: bool
) -> VariantJob:
    """When `every_row` will be written, the scan keeps each row's details as it goes."""
    # Standardizing keeps the order, except that it can round extreme values into ties.
    unadjusted = model.is_linear and not model.residuals.covariates.size
    sirs_on_raw_traits = ranking.method == "sirs" and unadjusted
    return VariantJob(
        cohort.reader,
        cohort.candidates.indices,
        model,
        ranking.method,
        ranking.power,
        cohort.filter,
        details=every_row,
        rival_traits=cohort.tested.values if sirs_on_raw_traits else None,
        effects=effects,
    )


def variant_need(job: VariantJob, top: int | None) -> Need:
    traits = job.design.traits.shape[1]
    scanned = len(job.indices)
    written = scanned if job.details else min(top or 0, scanned)
    need = job.memory()
    need = need.plus(scanned * (SCANNED_ROW_BYTES + SCANNED_VALUE_BYTES * job.value_count))
    trait_bytes = WRITTEN_TRAIT_BYTES + WRITTEN_EFFECT_BYTES * job.effects
    return need.plus(written * (WRITTEN_ROW_BYTES + trait_bytes * traits))


def reserve_variant_memory(job: VariantJob, top: int | None, budget: MemoryBudget) -> None:
    need, samples = variant_need(job, top), job.design.samples
    if job.method in RIVALS:
        what = f"--method {job.method}, which compares all pairs of {samples:,} samples,"
        budget.reserve(need, what, "use --method gencorr or joint")
    else:
        budget.reserve(need, "This screen", "fewer rows with --top" if job.details else "")


def best_first(rows: Rows) -> Ints:
    """The rows' places, best first, with ties in input order and dropped variants left out."""
    usable = np.count_nonzero(~np.isnan(rows.score))
    order = np.argsort(-rows.score)[:usable]
    # Mending the ties afterwards is several times faster than a stable sort.
    same_as_next = np.diff(rows.score[order]) == 0
    tied = np.flatnonzero(np.append(same_as_next, False) | np.append(False, same_as_next))
    order[tied] = order[tied][np.lexsort((order[tied], -rows.score[order[tied]]))]
    return order
