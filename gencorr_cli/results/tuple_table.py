"""The table of the best tuples, with the evidence for and against each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import STEPS_PER_CENTIMORGAN, chromosome_keys, genome_places
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.rows import Columns
from gencorr_cli.execution.threads import Threads
from gencorr_cli.hypotheses import Members
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.kernels.calls import COPIES, unpack_codes
from gencorr_cli.kernels.features import Features
from gencorr_cli.nulls.null_model import Detail
from gencorr_cli.nulls.tester import Tester, joint_log10p
from gencorr_cli.options.analysis import RankingOptions
from gencorr_cli.results.columns import (
    BETWEEN_FLAGS,
    NO_FLAGS,
    Flag,
    assemble,
    effect_columns,
    has_flag,
    p_values_beside,
    tuple_columns,
)
from gencorr_cli.search.selection import Chosen
from gencorr_cli.search.tuple_scan import TupleScanPlan
from gencorr_cli.search.variant_job import estimates_of
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.rowwise import row_dots, row_products
from gencorr_cli.stats.scores import signal

CELLS_AT_ONCE = 1 << 19
# A genotype table has a class for 0, 1 and 2 copies, and one for a missing call.
ABSENT, CLASSES = 3, 4
_CLASS_OF_CODE = np.nan_to_num(COPIES, nan=ABSENT).astype(np.int16)


LINKED_R2 = 0.1
CLOSE_BASES = 1_000_000
# A cross has had few meioses, so its markers tag a hidden variant from much further away.
CLOSE_CENTIMORGANS, PARTED_CENTIMORGANS = 10, 40
SPARSE_CELL = 5
ONE_SAMPLE_SHARE = 0.25
UNSUPPORTED_AS_GIVEN = 0.01
# A hub is in so many rows, in this share of them, and so many times as often as the average.
HUB_ROWS, HUB_SHARE, HUB_EXCESS = 10, 0.05, 5

# Columns by name, and the arrays that further columns are made from.
Evidence = dict[str, np.ndarray]


def _classes(features: Features, variants: Ints, reader: FeatureReader) -> np.ndarray:
    """Copies of either allele, or ABSENT. A dosage counts as its nearest call."""
    if features.calls is not None:
        return np.asarray(_CLASS_OF_CODE.take(unpack_codes(features.calls, features.samples)))
    values = reader.likeliest.values(variants)
    return np.asarray(np.where(np.isnan(values), ABSENT, np.rint(values.clip(0, 2))), np.int16)


def _cell_counts(classes: np.ndarray) -> Ints:
    """Tuples x the cells of the genotype table, from tuples x order x samples."""
    count, order, _ = classes.shape
    cell = classes[:, 0]
    for member in range(1, order):
        cell = CLASSES * cell + classes[:, member]
    cells_each = CLASSES**order
    cell = cell + cells_each * np.arange(count)[:, None]
    table = np.bincount(cell.ravel(), minlength=count * cells_each)
    table = table.reshape(count, *[CLASSES] * order)
    called = table[(slice(None), *[slice(ABSENT)] * order)]
    return called.reshape(count, ABSENT**order)


def _largest_linkage(values: Floats) -> Floats:
    _, order, samples = values.shape
    pairs = combinations(range(order), 2)
    squares = np.max([row_dots(values[:, a], values[:, b]) ** 2 for a, b in pairs], axis=0)
    return np.asarray(np.minimum(squares / (samples - 1) ** 2, 1))


def _signal_shares(product: Floats, effects: Floats, design: Design, norm: float) -> Floats:
    """Each sample's part of GenCorr's SIGNAL, up to a factor."""
    largest = np.maximum(np.abs(effects).max(axis=1, keepdims=True), np.finfo(float).tiny)
    direction = np.sign(effects) * np.abs(effects / largest) ** (norm - 1)
    return product * row_products(direction, design.trait_rows)


def _describe(
    members: Ints, tester: Tester, ranking: RankingOptions, present: Mask | None
) -> Evidence:
    design, reader = tester.residuals, tester.reader
    read = Members(reader, members)
    features, values = read.features, read.in_scan_order
    product = values.prod(axis=1)
    effects = row_products(product, design.trait_rows.T) / design.samples
    signs = features.moments.sign.reshape(members.shape).prod(axis=1)
    detail = Detail.DIAGNOSIS if present is None else Detail.EVERYTHING
    tests = tester.test(read, detail)
    assert tests.sample_shares is not None and tests.robust_p is not None
    if ranking.by_test:
        shares = tests.sample_shares
    else:
        shares = _signal_shares(product, effects, design, ranking.power)
    total = shares.sum(axis=1)
    classes = _classes(features, members.ravel(), reader).reshape(values.shape)
    cells = _cell_counts(classes)
    smallest = np.where(cells > 0, cells, np.inf).min(axis=1)
    evidence = {
        "covariances": effects * signs[:, None],
        "LD_R2": _largest_linkage(values),
        "N": cells.sum(axis=1),
        "P": tests.p,
        "LOG10P": tests.log10p,
        "MIN_CELL": np.where(np.isfinite(smallest) & reader.coding.genotypes, smallest, np.nan),
        "MAX_SHARE": shares.max(axis=1) / np.where(total > 0, total, np.nan),
        "P_ROBUST": tests.robust_p,
        "DF": tests.ranks(tester.joint_traits),
    }
    if present is not None:
        evidence["estimates"] = estimates_of(tests)
        called = (classes != ABSENT).all(axis=1).astype(np.float64)
        evidence["samples"] = (called @ present).astype(np.int64)
    return evidence


def _gather_evidence(
    members: Ints,
    tester: Tester,
    ranking: RankingOptions,
    present: Mask | None,
    threads: Threads,
    log: RunLog,
) -> Evidence:
    """Columns by name, and GenCorr's `covariances` as tuples x traits.

    Given the samples x traits that are `present`, it adds the traits' `estimates` and `samples`.
    """
    samples, traits = tester.residuals.traits.shape
    order = members.shape[1]
    cells_per_tuple = (
        samples * (traits + len(tester.hypothesis.columns) + 1) // 2 + traits**2 + CLASSES**order
    )
    step = CELLS_AT_ONCE // cells_per_tuple if tester.is_in_kernels else tester.rows_at_once
    chunks = list(chunked(members, step)) or [members]
    parts = []
    with log.progress("Describing", len(members)) as advance:
        describe = partial(_describe, tester=tester, ranking=ranking, present=present)
        for part in threads.each(describe, chunks):
            parts.append(part)
            advance(len(part["N"]), False)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True)
class FlagRules:
    """What the flags must know of the scan."""

    level: float  # of significance
    hubs_expected: bool  # under --with, the listed variants are in every row by design
    conditioned: Sequence[str]  # the chromosomes of the variants that are covariates


def _distances(members: Ints, variants: pl.DataFrame) -> pl.Series:
    """Between the nearest two members on one chromosome, in the positions' unit."""
    chrom, position = (x.reshape(members.shape) for x in genome_places(variants[members.ravel()]))
    nearest = np.full(len(members), np.nan)
    for a, b in combinations(range(members.shape[1]), 2):
        comparable = (chrom[:, a] == chrom[:, b]) & (position[:, [a, b]] >= 0).all(axis=1)
        apart = np.where(comparable, np.abs(position[:, a] - position[:, b]), np.nan)
        nearest = np.fmin(nearest, apart)
    if in_centimorgans(variants["POS"]):
        return pl.Series(nearest / STEPS_PER_CENTIMORGAN, nan_to_null=True)
    return _whole_numbers(nearest)


def _are_close(distances: pl.Series) -> Mask:
    limit = CLOSE_CENTIMORGANS if in_centimorgans(distances) else CLOSE_BASES
    return (distances < limit).fill_null(False).to_numpy()


def _has_hub(members: Ints, features: int) -> Mask:
    _, place, appearances = np.unique(members.ravel(), return_inverse=True, return_counts=True)
    # In a list that holds a large share of all tuples, every variant appears often.
    often = max(HUB_ROWS, HUB_SHARE * len(members), HUB_EXCESS * members.size / features)
    return np.asarray((appearances[place] >= often).reshape(members.shape).any(axis=1))


def _may_tag_a_locus(members: Ints, chromosomes: pl.Series, conditioned: Sequence[str]) -> Mask:
    """Linkage can reach across a chromosome, so no distance from the locus makes a pair safe."""
    keys = chromosome_keys(chromosomes.gather(members.ravel()))
    found = np.zeros(len(members), bool)
    for key in set(conditioned):
        is_on_it = (keys == key).fill_null(False).to_numpy().reshape(members.shape)
        found |= is_on_it.sum(axis=1) > 1
    return found


def may_tag_a_hidden_variant(table: pl.DataFrame) -> Mask:
    """The flagged rows, but for those whose members meiosis has all but parted."""
    distances = table["DISTANCE"]
    flagged = has_flag(table, Flag.HIDDEN_VARIANT)
    if not in_centimorgans(distances):
        return flagged
    return np.asarray(flagged & (distances <= PARTED_CENTIMORGANS).fill_null(True).to_numpy())


def _flags(members: Ints, columns: Columns, cohort: Cohort, rules: FlagRules) -> pl.Series:
    def column(name: str) -> Floats:
        return np.asarray(columns[name], np.float64)

    flags = {
        Flag.LINKED: column("LD_R2") > LINKED_R2,
        Flag.CLOSE: _are_close(pl.Series(columns["DISTANCE"])),
        Flag.SPARSE_CELL: column("MIN_CELL") < SPARSE_CELL,
        Flag.ONE_SAMPLE: column("MAX_SHARE") > ONE_SAMPLE_SHARE,
        Flag.HUB: _has_hub(members, len(cohort.candidates.indices)) & (not rules.hubs_expected),
        Flag.HIDDEN_VARIANT: _may_tag_a_locus(members, cohort.variants["CHROM"], rules.conditioned),
    }
    if "P_AS_GIVEN" in columns:
        significant = column("P_OMNIBUS" if "P_OMNIBUS" in columns else "P") <= rules.level
        flags[Flag.SCALE] = significant & (column("P_AS_GIVEN") > UNSUPPORTED_AS_GIVEN)
    raised = pl.DataFrame({flag.value: rows for flag, rows in flags.items()})
    words = [pl.when(name).then(pl.lit(name)) for name in raised.columns]
    joined = raised.select(pl.concat_str(words, separator=BETWEEN_FLAGS, ignore_nulls=True))
    return joined.to_series().replace("", NO_FLAGS)


def _whole_numbers(values: Floats) -> pl.Series:
    return pl.Series(values, nan_to_null=True).cast(pl.Int64)


def tuple_table(
    chosen: Chosen, plan: TupleScanPlan, as_given: Tester | None, cohort: Cohort, rules: FlagRules
) -> pl.DataFrame:
    """`as_given` tests the traits as they were before any transform."""
    rows, members, ranking = chosen.rows, chosen.rows.members, plan.request.ranking
    threads, traits = plan.runtime.threads, cohort.trait_names
    present = cohort.tested.present if plan.request.effects else None
    evidence = _gather_evidence(members, plan.tester, ranking, present, threads, plan.runtime.log)
    values: Columns = {
        **evidence,
        **chosen.columns,
        "RANK": np.arange(1, len(rows) + 1),
        "SIGNAL": signal(evidence["covariances"], ranking.power) if ranking.by_test else rows.score,
        "DISTANCE": _distances(members, cohort.variants),
    }
    if ranking.omnibus:
        values["P_OMNIBUS"] = 10**-rows.score
    if as_given:
        values["P_AS_GIVEN"] = 10 ** -as_given.picked(members, joint_log10p, threads)
    values["FLAGS"] = _flags(members, values, cohort, rules)
    values["MIN_CELL"] = _whole_numbers(evidence["MIN_CELL"])
    for place, variants in enumerate(members.T, 1):
        values |= {f"{column.name}_{place}": column for column in cohort.variants[variants]}
    for name, effects in zip(traits, evidence["covariances"].T, strict=True):
        values[f"K_{name}"] = effects
    last: Columns = {}
    if present is not None:
        last = effect_columns(evidence["estimates"], evidence["samples"], traits)
    if plan.request.dominance:
        last["DF"] = evidence["DF"]
    last |= p_values_beside(plan.tester, members, threads)
    return assemble(tuple_columns(members.shape[1], traits), values, last)
