"""--effects: each trait's columns of a table, and the samples behind them."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.rows import Columns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.calls import without_missing
from gencorr_cli.search.variant_job import ESTIMATES


def effect_columns(found: Floats, samples: Ints, names: list[str]) -> Columns:
    """`found` is rows x (estimates x traits), and `samples` is rows x traits."""
    effects, errors, log10p = np.split(found, ESTIMATES, axis=1)
    columns: Columns = {}
    for trait, name in enumerate(names):
        columns[f"BETA_{name}"] = effects[:, trait]
        columns[f"SE_{name}"] = errors[:, trait]
        columns[f"P_{name}"] = 10 ** -log10p[:, trait]
        columns[f"N_{name}"] = samples[:, trait]
    return columns


def totals_by_trait(
    variants: Ints, reader: FeatureReader, present: Mask, threads: Threads
) -> tuple[Ints, Floats]:
    """Variants x traits: the samples that have a call and the trait, and their copies of A1."""
    having, traits = present.astype(np.float64), present.shape[1]
    kernel = reader.kernel
    arranged = kernel.arrange_columns(having, reader.samples, reader.total)

    def totals(indices: Ints) -> Floats:
        if not reader.coding.packed:
            values = reader.values(indices)
            return np.array([np.isfinite(values) @ having, np.nan_to_num(values) @ having])
        calls, counts, flipped = reader.oriented_calls(indices)
        has_gaps = counts[:, 0] > 0
        # Filled with 1, the missing calls add their number to the copies.
        filled = kernel.sum_calls(calls[has_gaps], arranged, np.ones(has_gaps.sum()))[:, :traits]
        copies = kernel.sum_calls(without_missing(calls), arranged, np.zeros(len(calls)))[
            :, :traits
        ]
        called = np.tile(having.sum(axis=0), (len(indices), 1))
        called[has_gaps] -= filled - copies[has_gaps]
        return np.array([called, np.where(flipped[:, None], 2 * called - copies, copies)])

    parts = threads.map(totals, chunked(variants, reader.totals_step))
    called, copies = np.concatenate([np.empty((2, 0, traits)), *parts], axis=1)
    return called.astype(np.int64), copies


def samples_by_trait(
    variants: Ints, called: Ints, reader: FeatureReader, present: Mask, threads: Threads
) -> Ints:
    """Variants x traits. `called` is each variant's number of calls in all analysed samples."""
    if present.all():
        return np.repeat(called[:, None], present.shape[1], axis=1)
    samples = np.tile(present.sum(axis=0), (len(variants), 1))
    lacking = np.flatnonzero(called < len(present))
    lacking = lacking[np.argsort(variants[lacking])]
    samples[lacking], _ = totals_by_trait(variants[lacking], reader, present, threads)
    return samples
