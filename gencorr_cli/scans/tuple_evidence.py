"""The evidence for and against each tuple that has made the list."""

from functools import partial
from itertools import combinations

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.calls import COPIES, unpack_codes
from gencorr_cli.kernels.features import Features
from gencorr_cli.models.protocol import Detail, NullModel
from gencorr_cli.options.analysis import RankingOptions
from gencorr_cli.scans.exact_tests import member_values, tuples_at_once
from gencorr_cli.scans.trait_effects import estimates, in_own_units, per_standard_unit
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_dots, row_products, signal

CELLS_AT_ONCE = 1 << 19
# A genotype table has a class for 0, 1 and 2 copies, and one for a missing call.
ABSENT, CLASSES = 3, 4
_CLASS_OF_CODE = np.nan_to_num(COPIES, nan=ABSENT).astype(np.int16)

Evidence = dict[str, np.ndarray]


def _classes(features: Features, variants: Ints, reader: FeatureReader) -> np.ndarray:
    """Copies of either allele, or ABSENT. A dosage counts as its nearest call."""
    if features.calls is not None:
        return np.asarray(_CLASS_OF_CODE.take(unpack_codes(features.calls, features.samples)))
    values = reader.values(variants)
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
    members: Ints,
    reader: FeatureReader,
    model: NullModel,
    ranking: RankingOptions,
    present: Mask | None,
) -> Evidence:
    design = model.residuals
    features = reader.features(members.ravel())
    values = member_values(features, members.shape[1])
    product = values.prod(axis=1)
    effects = row_products(product, design.trait_rows.T) / design.samples
    signs = features.moments.sign.reshape(members.shape).prod(axis=1)
    detail = Detail.DIAGNOSIS if present is None else Detail.EVERYTHING
    tests = model.for_rows(members).exact_tests(values, detail)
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
    }
    if present is not None:
        factors = per_standard_unit(features.moments, reader.coding).reshape(members.shape)
        evidence["estimates"] = in_own_units(estimates(tests), factors.prod(axis=1))
        called = (classes != ABSENT).all(axis=1).astype(np.float64)
        evidence["samples"] = (called @ present).astype(np.int64)
    return evidence


def gather_evidence(
    members: Ints,
    reader: FeatureReader,
    model: NullModel,
    ranking: RankingOptions,
    present: Mask | None,
    threads: Threads,
    log: RunLog,
) -> Evidence:
    """Columns by name, and GenCorr's `covariances` as tuples x traits.

    Given the samples x traits that are `present`, it adds the traits' `estimates` and `samples`.
    """
    samples, traits = model.residuals.traits.shape
    order = members.shape[1]
    cells_per_tuple = samples * (traits + 2**order) // 2 + traits**2 + CLASSES**order
    step = CELLS_AT_ONCE // cells_per_tuple if model.is_linear else tuples_at_once(model, order)
    chunks = list(chunked(members, step)) or [members]
    parts = []
    with log.progress("Describing", len(members)) as advance:
        describe = partial(_describe, reader=reader, model=model, ranking=ranking, present=present)
        for part in threads.each(describe, chunks):
            parts.append(part)
            advance(len(part["N"]), False)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def signals(
    members: Ints, reader: FeatureReader, design: Design, norm: float, threads: Threads
) -> Floats:
    """GenCorr's SIGNAL of tuples that a scan by another score has found."""

    def of_chunk(chunk: Ints) -> Floats:
        product = member_values(reader.features(chunk.ravel()), chunk.shape[1]).prod(axis=1)
        return signal(row_products(product, design.trait_rows.T) / design.samples, norm)

    parts = threads.map(of_chunk, chunked(members, CELLS_AT_ONCE // design.samples + 1))
    return np.concatenate([np.empty(0), *parts])
