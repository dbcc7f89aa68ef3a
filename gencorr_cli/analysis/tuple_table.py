"""The table of the best tuples, with the evidence for and against each."""

from itertools import combinations

import numpy as np
import polars as pl

from gencorr_cli.analysis.clumping import genome_places
from gencorr_cli.analysis.cohort import Cohort
from gencorr_cli.analysis.feature_reader import chunked
from gencorr_cli.analysis.session import Session
from gencorr_cli.analysis.tuple_job import TupleJob
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.execution.rows import Rows
from gencorr_cli.kernels.calls import COPIES, unpack_codes
from gencorr_cli.kernels.features import Features
from gencorr_cli.output import columns
from gencorr_cli.output.summary import Summary
from gencorr_cli.output.wording import tuple_word
from gencorr_cli.stats.scores import signal
from gencorr_cli.stats.tails import chi_square_p, joint_p
from gencorr_cli.stats.tuples import describe_tuples

CELLS_AT_ONCE = 1 << 19
LINKED_R2, CLOSE_BASES, SPARSE_CELL, ONE_SAMPLE_SHARE = 0.1, 1_000_000, 5, 0.25
HUB_ROWS, HUB_SHARE = 10, 0.05
JUDGED_ROWS = 100
PLOTTED_PAIRS, PLOTTED_TRAITS, FEWEST_FOR_A_MEAN = 6, 3, 5
ABSENT = 3  # in a genotype table, the class of a missing call
_CLASS_OF_CODE = np.nan_to_num(COPIES, nan=ABSENT).astype(np.int16)


def row_bytes(job: TupleJob) -> int:
    return 400 + 120 * job.plan.order + 32 * len(job.design.traits.T)


def _classes(features: Features, variants: Ints, cohort: Cohort) -> np.ndarray:
    """Copies of either allele, or ABSENT. A dosage counts as its nearest call."""
    if features.calls is not None:
        return np.asarray(_CLASS_OF_CODE.take(unpack_codes(features.calls, features.samples)))
    values = cohort.reader.values(variants)
    return np.asarray(np.where(np.isnan(values), ABSENT, np.rint(values.clip(0, 2))), np.int16)


def _cell_counts(classes: np.ndarray) -> Ints:
    """Tuples x the cells of the genotype table, from tuples x order x samples."""
    count, order, _ = classes.shape
    cell = classes[:, 0]
    for member in range(1, order):
        cell = 4 * cell + classes[:, member]
    cell = cell + 4**order * np.arange(count)[:, None]
    table = np.bincount(cell.ravel(), minlength=count * 4**order).reshape(count, *[4] * order)
    return table[(slice(None), *[slice(ABSENT)] * order)].reshape(count, 3**order)


def _describe(members: Ints, cohort: Cohort, session: Session) -> dict[str, np.ndarray]:
    settings, shape = session.settings, (*members.shape, cohort.design.samples)
    features = cohort.reader.features(members.ravel())
    # In the order of their keys, as the scan multiplied them.
    turn = (
        features.keys.reshape(members.shape).argsort(axis=1)
        + np.arange(0, members.size, shape[1])[:, None]
    )
    values = features.dense(turn.ravel()).reshape(shape)
    found = describe_tuples(values, cohort.design, settings.norm_value, settings.method == "joint")
    cells = _cell_counts(_classes(features, members.ravel(), cohort).reshape(shape))
    smallest = np.where(cells > 0, cells, np.inf).min(axis=1)
    p, log10p = joint_p(found.r2, found.tested, found.residual)
    return {
        "effects": found.effects
        * features.moments.sign.reshape(members.shape).prod(axis=1)[:, None],
        "LD_R2": found.linkage,
        "N": cells.sum(axis=1),
        "P": p,
        "LOG10P": log10p,
        "MIN_CELL": np.where(
            np.isfinite(smallest) & cohort.source.coding.genotypes, smallest, np.nan
        ),
        "MAX_SHARE": found.largest_share,
        "P_ROBUST": np.where(
            np.isnan(p), p, chi_square_p(found.robust_chi_square, found.robust_degrees)
        ),
    }


def _distances(members: Ints, variants: pl.DataFrame) -> Floats:
    """Between the nearest two members on one chromosome; NaN if there are none."""
    chrom, position = (x.reshape(members.shape) for x in genome_places(variants[members.ravel()]))
    nearest = np.full(len(members), np.nan)
    for a, b in combinations(range(members.shape[1]), 2):
        comparable = (chrom[:, a] == chrom[:, b]) & (position[:, [a, b]] >= 0).all(axis=1)
        nearest = np.fmin(
            nearest, np.where(comparable, np.abs(position[:, a] - position[:, b]), np.nan)
        )
    return nearest


def _flags(members: Ints, values: dict[str, np.ndarray], features: int, hubs: bool) -> pl.Series:
    _, place, appearances = np.unique(members.ravel(), return_inverse=True, return_counts=True)
    # In a list that holds a large share of all tuples, every variant appears often.
    often = max(HUB_ROWS, HUB_SHARE * len(members), 5 * members.size / features)
    flags = {
        "linked": values["LD_R2"] > LINKED_R2,
        "close": values["DISTANCE"] < CLOSE_BASES,
        "sparse cell": values["MIN_CELL"] < SPARSE_CELL,
        "one sample": values["MAX_SHARE"] > ONE_SAMPLE_SHARE,
        "hub": (appearances[place] >= often).reshape(members.shape).any(axis=1) & hubs,
    }
    words = [pl.when(name).then(pl.lit(name)) for name in flags]
    joined = pl.DataFrame(flags).select(pl.concat_str(words, separator=";", ignore_nulls=True))
    return joined.to_series().replace("", "none")


def _warn_if_unsupported(p: Floats, order: int, cohort: Cohort, session: Session) -> None:
    best = p[:JUDGED_ROWS]
    unsupported = int(np.count_nonzero(~(best <= 0.05)))
    testable = cohort.design.degrees_of_freedom[1] > 2**order
    if session.settings.method == "gencorr" and testable and 2 * unsupported > len(best):
        session.notify(
            f"{unsupported} of the best {len(best)} {tuple_word(order)}s have no support in the "
            "joint test (P > 0.05): their scores reflect main effects, linkage or rare variants. "
            "For pairs of real variants, use --method joint."
        )


def tuple_table(rows: Rows, extra: Summary, cohort: Cohort, session: Session) -> pl.DataFrame:
    members, (samples, traits) = rows.members, cohort.design.traits.shape
    order = members.shape[1]
    step = max(1, CELLS_AT_ONCE // (samples * (traits + 2**order) // 2 + traits**2 + 4**order))
    parts = []
    with session.observer.progress("Describing", len(rows)) as advance:
        chunks = list(chunked(members, step)) or [members]
        for part in session.each(lambda chunk: _describe(chunk, cohort, session), chunks):
            parts.append(part)
            advance(len(part["N"]), False)
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found["DISTANCE"] = _distances(members, cohort.variants)
    _warn_if_unsupported(found["P"], order, cohort, session)
    values: Summary = found | extra
    values["RANK"] = np.arange(1, len(rows) + 1)
    # Under --with, the listed variants are in every row by design.
    hubs = session.settings.with_ is None
    values["FLAGS"] = _flags(members, found, len(cohort.candidates.indices), hubs)
    settings = session.settings
    joint = settings.method == "joint"
    values["SIGNAL"] = signal(found["effects"], settings.norm_value) if joint else rows.score
    for name in ("DISTANCE", "MIN_CELL"):
        values[name] = pl.Series(found[name], nan_to_null=True).cast(pl.Int64)
    for place, column in enumerate(members.T, 1):
        values |= {f"{x.name}_{place}": x for x in cohort.variants[column]}
    values |= {
        f"K_{name}": x for name, x in zip(cohort.trait_names, found["effects"].T, strict=True)
    }
    return columns.assemble(columns.tuple_columns(order, cohort.trait_names), values)


def cell_means(members: Ints, cohort: Cohort) -> list[Summary]:
    """For the best pairs: counts and means, in standard deviations, of the traits most involved.
    The summary may be shared, so a cell of few samples has no mean."""
    coding, traits, pairs = cohort.source.coding, cohort.design.traits, []
    for pair in members[:PLOTTED_PAIRS] if members.shape[1] == 2 else ():
        values = cohort.reader.values(pair)
        if coding.genotypes:
            classes = np.rint((values - coding.offset) / coding.scale)
        else:
            thirds = np.nanquantile(values, [1 / 3, 2 / 3], axis=1)
            classes = np.where(np.isnan(values), np.nan, (values > thirds[:, :, None]).sum(axis=0))
        strength = np.abs(cohort.reader.standardized(pair).prod(axis=0) @ traits)
        cells = [(classes[0] == a) & (classes[1] == b) for a in range(3) for b in range(3)]
        means = {
            cohort.trait_names[trait]: np.reshape(
                [
                    traits[x, trait].mean() if x.sum() >= FEWEST_FOR_A_MEAN else np.nan
                    for x in cells
                ],
                (3, 3),
            ).round(3)
            for trait in np.argsort(-strength, kind="stable")[:PLOTTED_TRAITS]
        }
        named = cohort.variants[pair]
        pairs.append(
            {
                "ids": named["ID"].to_list(),
                "alleles": named["A1"].to_list(),
                "classes": "copies" if coding.genotypes else "thirds",
                "counts": np.sum(cells, axis=1).reshape(3, 3),
                "means": means,
            }
        )
    return pairs
