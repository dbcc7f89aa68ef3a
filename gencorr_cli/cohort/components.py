"""Principal components of the features, by a streamed randomized block Krylov method."""

from collections.abc import Callable

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.feature_filter import USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.kernels.features import Features
from gencorr_cli.kernels.products import SampleVectors
from gencorr_cli.messages import mention, printable
from gencorr_cli.stats.design import residualize

EXTRA_VECTORS = 10
MOST_PASSES = 16
CONVERGED = 1e-5  # an eigenvector's error, relative to its eigenvalue
NEGLIGIBLE = 1e-9  # a direction's size, relative to the largest
# The intercept, a feature and one degree of freedom for the error.
SAMPLES_TO_SPARE = 3
PACKED_AT_ONCE = (256, 1024)  # the fewest features that repay their tables, and the most
# What the packed products hold for each sample, in columns: the calls twice, and padding.
SPARE_COLUMNS = 16

# Some features' share of a product, from their indices, their values and their weights.
Part = Callable[[Ints, Features, Floats], Floats]


class Relationships:
    """PLINK's variance-standardized relationship matrix, never formed."""

    def __init__(
        self, reader: FeatureReader, variants: Ints, keep: FeatureFilter, threads: Threads
    ) -> None:
        self.reader = reader
        self.variants = variants
        self._keep = keep
        self._threads = threads

    def _weights(self, indices: Ints, features: Features) -> Floats:
        """Each feature's variance over that under Hardy-Weinberg equilibrium; 0 if filtered."""
        moments = features.moments
        usable = self._keep.status(indices, moments, features.samples) == USABLE
        if not self.reader.coding.genotypes:
            return np.asarray(usable, np.float64)
        expected = np.where(usable, moments.mean * (1 - moments.mean / 2), np.inf)
        return np.asarray(moments.spread**2 / expected)

    def _mean_over_features(self, part: Part, step: int) -> Floats:
        def with_count(indices: Ints) -> tuple[Floats, int]:
            features = self.reader.features(indices)
            weights = self._weights(indices, features)
            return part(indices, features, weights), int(np.count_nonzero(weights))

        total = np.zeros(1)
        used = 0
        for product, count in self._threads.each(with_count, chunked(self.variants, step)):
            total = total + product
            used += count
        return total / max(used, 1)

    def times(self, vectors: Floats) -> Floats:
        reader = self.reader
        against = SampleVectors(vectors, reader.kernel)

        def part(indices: Ints, features: Features, weights: Floats) -> Floats:
            loadings = against.products(features) * weights[:, None]
            return reader.kernel.sample_sums(features, loadings)

        packed_step = int(np.clip(reader.totals_step, *PACKED_AT_ONCE))
        step = packed_step if reader.coding.packed else 2 * reader.dense_step
        return self._mean_over_features(part, step)

    def projected(self, vectors: Floats, others: FeatureReader) -> Floats:
        """Other samples' rows of the matrix, times `vectors`."""

        def part(indices: Ints, features: Features, weights: Floats) -> Floats:
            loadings = (features.dense() @ vectors) * weights[:, None]
            moments = features.moments
            copies = (others.values(indices) - others.coding.offset) / others.coding.scale
            spread = np.where(weights > 0, moments.spread * moments.sign, np.inf)
            values = np.nan_to_num((copies - moments.mean[:, None]) / spread[:, None])
            return np.asarray(values.T @ loadings)

        return self._mean_over_features(part, 2 * self.reader.dense_step)


def _block_width(wanted: int, samples: int) -> int:
    return min(wanted + EXTRA_VECTORS, samples)


def components_need(wanted: int, reader: FeatureReader) -> Need:
    samples = len(reader.samples)
    width = _block_width(wanted, samples)
    return Need(
        fixed=8 * samples * width * (3 * MOST_PASSES + 6),
        per_thread=24 * reader.total * (2 * reader.dense_step + width + SPARE_COLUMNS),
    )


def _new_directions(block: Floats, basis: Floats) -> Floats:
    left, sizes, _ = np.linalg.svd(residualize(block, basis), full_matrices=False)
    fresh = residualize(left[:, sizes > NEGLIGIBLE * np.linalg.norm(block)], basis)
    return np.asarray(np.linalg.qr(fresh)[0])


def _leading_eigenvectors(
    matrix: Relationships, wanted: int, rng: "np.random.Generator", log: RunLog
) -> tuple[Floats, Floats]:
    samples = len(matrix.reader.samples)
    basis = images = np.empty((samples, 0))
    block = _new_directions(rng.standard_normal((samples, _block_width(wanted, samples))), basis)
    with log.progress("Components", MOST_PASSES) as advance:
        for _ in range(MOST_PASSES):
            image = matrix.times(block)
            basis = np.hstack([basis, block])
            images = np.hstack([images, image])
            ascending, rotation = np.linalg.eigh(basis.T @ images)
            values = ascending[::-1][:wanted]
            rotation = rotation[:, ::-1][:, :wanted]
            vectors = basis @ rotation
            errors = np.linalg.norm(images @ rotation - vectors * values, axis=0)
            block = _new_directions(image, basis)
            advance(1, False)
            if not block.size or (errors <= CONVERGED * values).all():
                break
    return vectors, values


def principal_components(
    matrix: Relationships,
    wanted: int,
    held_out: FeatureReader,
    rng: "np.random.Generator",
    log: RunLog,
) -> tuple[Floats, Floats]:
    """Unit eigenvectors, a row for each of the source's samples, and their eigenvalues.

    Held-out samples are projected, and take no part in finding the components.
    """
    reader = matrix.reader
    samples = len(reader.samples)
    vectors, values = _leading_eigenvectors(matrix, wanted, rng, log)
    found = int((values > NEGLIGIBLE * max(values[0], NEGLIGIBLE)).sum())
    most = min(found, samples - SAMPLES_TO_SPARE)
    if wanted > most:
        raise InputError(
            f"{mention('pcs', wanted)} is too many for {samples:,} samples and "
            f"{len(matrix.variants):,} features.",
            f"Ask for at most {most}.",
        )
    largest_entries = vectors[np.abs(vectors).argmax(axis=0), np.arange(wanted)]
    vectors *= np.sign(largest_entries)
    scores = np.zeros((reader.total, wanted))
    scores[reader.samples] = vectors
    if len(held_out.samples):
        scores[held_out.samples] = matrix.projected(vectors, held_out) / values
    return scores, values


def component_names(count: int) -> list[str]:
    return [f"PC{number}" for number in range(1, count + 1)]


def component_table(everyone: Samples, analysed: Ints, scores: Floats) -> pl.DataFrame:
    """The analysed samples' components, beside their IDs or else their row numbers."""
    columns: dict[str, object] = {}
    for title, ids in (("FID", everyone.fid), ("IID", everyone.iid)):
        if ids:
            columns[title] = [printable(ids[sample]) for sample in analysed]
    if not columns:
        columns["ROW"] = analysed + 1
    names = component_names(scores.shape[1])
    return pl.DataFrame(columns | dict(zip(names, scores[analysed].T, strict=True)))
