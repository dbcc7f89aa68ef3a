"""A null model's exact tests of listed variants or tuples, a chunk at a time."""

from collections.abc import Callable

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.features import Features
from gencorr_cli.nulls.null_model import Detail, ExactTests, NullModel

CELLS_AT_ONCE = 6 << 20
# The linear model's chunks are so much smaller that no memory need be set aside for them.
LINEAR_CHUNKS = 4
# A product with the kinship's eigenvectors needs this many rows to run at full speed.
FEWEST_TERMS_AT_ONCE = 128

Pick = Callable[[ExactTests], Floats]


def member_values(features: Features, order: int) -> Floats:
    """Tuples x order x samples, each tuple's members in the order that the scan multiplied them."""
    if order == 1:
        return features.dense()[:, None, :]
    keys = features.keys.reshape(-1, order)
    rows = keys.argsort(axis=1) + order * np.arange(len(keys))[:, None]
    return features.dense(rows.ravel()).reshape(len(keys), order, features.samples)


def _terms_at_once(copies: int, samples: int, related: bool) -> int:
    return max(CELLS_AT_ONCE // (copies * samples), FEWEST_TERMS_AT_ONCE if related else 1)


def chunk_bytes(copies: int, samples: int, related: bool) -> int:
    """Of a model that holds so many copies of each term."""
    return 8 * copies * samples * _terms_at_once(copies, samples, related)


def tuples_at_once(model: NullModel, order: int) -> int:
    terms = _terms_at_once(model.held_copies, model.residuals.samples, bool(model.paths))
    terms //= LINEAR_CHUNKS if model.is_linear else 1
    return max(1, terms // int(2**order - 1))


def exact_test_bytes(model: NullModel) -> int:
    """What one thread holds while it tests a chunk, where the kernels do not do that."""
    if model.is_linear:
        return 0
    mapped = max((path.stat().st_size for path in model.paths), default=0)
    return chunk_bytes(model.held_copies, model.residuals.samples, bool(model.paths)) + mapped


def tested(
    members: Ints,
    reader: FeatureReader,
    model: NullModel,
    pick: Pick,
    threads: Threads | None,
    detail: Detail = Detail.NONE,
) -> Floats:
    """What `pick` takes from each row's test. There must be a row. No `threads` means this one."""
    order = members.shape[1]
    step = tuples_at_once(model, order)
    tasks = [
        (rows, its_model)
        for places, its_model in model.split(members[:, 0])
        for rows in chunked(places, step)
    ]

    def test(task: tuple[Ints, NullModel]) -> Floats:
        rows, its_model = task
        features = reader.features(members[rows].ravel())
        values = member_values(features, order)
        return pick(its_model.for_rows(members[rows]).exact_tests(values, detail))

    found = np.concatenate(threads.map(test, tasks) if threads else list(map(test, tasks)))
    in_order = np.empty_like(found)
    in_order[np.concatenate([rows for rows, _ in tasks])] = found
    return in_order


def exact_scores(
    members: Ints, reader: FeatureReader, model: NullModel, pick: Pick, threads: Threads | None
) -> Floats:
    """`pick` takes one number from each test."""
    return tested(members, reader, model, pick, threads) if len(members) else np.empty(0)


def joint_r2(tests: ExactTests) -> Floats:
    return tests.r2


def joint_log10p(tests: ExactTests) -> Floats:
    return tests.log10p


def deciding_log10p(method: str) -> Pick:
    """Of the test that says whether a row is significant, in a scan that this method ranks."""
    return ExactTests.omnibus if method == "omnibus" else joint_log10p
