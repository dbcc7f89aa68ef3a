"""The columns that the result tables share, and their order. docs/output.md explains each."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.rows import Columns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.calls import without_missing
from gencorr_cli.messages import mention
from gencorr_cli.nulls.tester import Tester, joint_log10p
from gencorr_cli.search.variant_job import ESTIMATES
from gencorr_cli.summary import ScanFindings

VARIANT = ("RANK", "ID", "CHROM", "POS", "A1", "A2", "A1_FREQ", "N")
MEMBER = ("CHROM", "POS", "A1")
RANKING = ("SCORE", "SIGNAL", "P", "LOG10P")
EVIDENCE = ("DISTANCE", "MIN_CELL", "MAX_SHARE", "P_ROBUST", "FLAGS")
# Only some options add these, always at the end.
OPTIONAL = ("STAGE", "P_FWER", "CLUMP_SIZE", "CLUMP_IDS", "P_OMNIBUS", "P_AS_GIVEN", "P_GIVEN")


class Flag(StrEnum):
    """A word of the FLAGS column: a reason why a tuple may be an artefact."""

    LINKED = "linked"
    CLOSE = "close"
    SPARSE_CELL = "sparse cell"
    ONE_SAMPLE = "one sample"
    HUB = "hub"
    HIDDEN_VARIANT = "hidden variant"
    SCALE = "scale"


NO_FLAGS, BETWEEN_FLAGS = "none", ";"


def has_flag(table: pl.DataFrame, flag: Flag) -> Mask:
    return table["FLAGS"].str.split(BETWEEN_FLAGS).list.contains(flag.value).to_numpy()


def screen_columns(traits: Sequence[str]) -> list[str]:
    return [*VARIANT, *RANKING, *(f"R_{trait}" for trait in traits)]


def tuple_columns(order: int, traits: Sequence[str]) -> list[str]:
    members = range(1, order + 1)
    return [
        "RANK",
        *(f"ID_{member}" for member in members),
        *(f"{name}_{member}" for member in members for name in MEMBER),
        *("LD_R2", "N", *RANKING),
        *(f"K_{trait}" for trait in traits),
        *EVIDENCE,
    ]


def clashing_traits(traits: Sequence[str], further: Sequence[str]) -> list[str]:
    """Those whose P, with --effects, would take the name of one of these or another column."""
    return [trait for trait in traits if f"P_{trait}" in (*EVIDENCE, *OPTIONAL, *further)]


def require_own_columns(traits: Sequence[str], further: Sequence[str]) -> None:
    if taken := clashing_traits(traits, further):
        raise InputError(
            f"{mention('effects')} would name the P of trait {taken[0]} P_{taken[0]}, which is a "
            "column of gencorr's own.",
            "Rename the trait.",
        )


def dominance_columns(found: Floats, names: list[str]) -> Columns:
    """`found` is rows x (the effects of the heterozygotes, and their errors) x traits."""
    effects, errors = np.split(found, 2, axis=1)
    columns: Columns = {}
    for trait, name in enumerate(names):
        columns[f"DOM_{name}"] = effects[:, trait]
        columns[f"DOM_SE_{name}"] = errors[:, trait]
    return columns


def p_values_beside(tester: Tester, rows: Ints, threads: Threads) -> Columns:
    """Of the hypotheses beside the one that ranks. They are final in the rows where that is."""
    columns: Columns = {}
    for hypothesis in tester.hypothesis.beside:
        other = tester.asking(hypothesis)
        other.solve(rows[tester.is_final(rows)])
        columns[hypothesis.name] = 10 ** -other.picked(rows, joint_log10p, threads)
    return columns


def assemble(names: Sequence[str], values: Columns, last: Columns) -> pl.DataFrame:
    """A table of these columns, any optional ones present, and `last`. NaN becomes missing."""
    chosen = {name: values[name] for name in (*names, *OPTIONAL) if name in values}
    columns = []
    for name, column in {**chosen, **last}.items():
        series = pl.Series(name, column)
        gaps = series.dtype.is_float() and series.is_nan().any()
        columns.append(series.fill_nan(None) if gaps else series)
    return pl.DataFrame(columns)


def table_findings(table: pl.DataFrame) -> ScanFindings:
    """Its number of rows, and the best."""
    if table.is_empty():
        return {"rows": 0, "best": None}
    first = table.row(0, named=True)
    ids = [value for name, value in first.items() if name == "ID" or name.startswith("ID_")]
    return {"rows": table.height, "best": {"ids": ids, "score": first["SCORE"], "p": first["P"]}}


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
