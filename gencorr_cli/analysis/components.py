"""Principal components of the features, by a streamed randomized block Krylov method."""

import numpy as np

from gencorr_cli.analysis.feature_reader import FeatureReader, VariantFilter, chunked
from gencorr_cli.analysis.session import Session
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.kernels.features import Features
from gencorr_cli.stats.design import residualize

EXTRA_VECTORS, MOST_PASSES, TOLERANCE = 10, 16, 1e-5


class _Relationships:
    """PLINK's variance-standardized relationship matrix, never formed."""

    def __init__(
        self, reader: FeatureReader, variants: Ints, keep: VariantFilter, session: Session
    ) -> None:
        self._reader, self._keep, self._session = reader, keep, session
        self._chunks = list(chunked(variants, 2 * reader.dense_step))

    def _weights(self, features: Features) -> Floats:
        """Each feature's variance over that under Hardy-Weinberg equilibrium; 0 if filtered."""
        moments = features.moments
        usable = self._keep.status(moments, features.samples, np.array(False)) == 0
        if not self._reader.coding.genotypes:
            return np.asarray(usable, np.float64)
        expected = np.where(usable, moments.mean * (1 - moments.mean / 2), np.inf)
        return np.asarray(moments.spread**2 / expected)

    def times(self, vectors: Floats, others: FeatureReader | None = None) -> Floats:
        """The matrix times `vectors`; with `others`, those samples' rows of it."""

        def part(indices: Ints) -> tuple[Floats, int]:
            features = self._reader.features(indices)
            weights, values = self._weights(features), features.dense()
            loadings = (values @ vectors) * weights[:, None]
            if others:
                moments, coding = features.moments, others.coding
                copies = (others.values(indices) - coding.offset) / coding.scale
                spread = np.where(weights > 0, moments.spread * moments.sign, np.inf)
                values = np.nan_to_num((copies - moments.mean[:, None]) / spread[:, None])
            return values.T @ loadings, int(np.count_nonzero(weights))

        total, used = np.zeros(1), 0
        for product, count in self._session.each(part, self._chunks):
            total, used = total + product, used + count
        return total / max(used, 1)


def _new_directions(block: Floats, basis: Floats) -> Floats:
    left, sizes, _ = np.linalg.svd(residualize(block, basis), full_matrices=False)
    fresh = residualize(left[:, sizes > 1e-9 * np.linalg.norm(block)], basis)
    return np.asarray(np.linalg.qr(fresh)[0])


def principal_components(
    reader: FeatureReader,
    held_out: FeatureReader,
    variants: Ints,
    keep: VariantFilter,
    session: Session,
) -> tuple[Floats, Floats]:
    """Unit eigenvectors, a row for each of the source's samples, and their eigenvalues.
    Held-out samples are projected, and take no part in finding the components."""
    wanted, samples = session.settings.pcs, len(reader.samples)
    width = min(wanted + EXTRA_VECTORS, samples)
    session.reserve_memory(
        8 * samples * width * (3 * MOST_PASSES + 6),
        24 * reader.total * (2 * reader.dense_step + width),
        f"--pcs {wanted}",
    )
    matrix = _Relationships(reader, variants, keep, session)
    basis = images = np.empty((samples, 0))
    block = _new_directions(session.random("pcs").standard_normal((samples, width)), basis)
    with session.observer.progress("Components", MOST_PASSES) as advance:
        for _ in range(MOST_PASSES):
            image = matrix.times(block)
            basis, images = np.hstack([basis, block]), np.hstack([images, image])
            values, rotation = np.linalg.eigh(basis.T @ images)
            values, rotation = values[::-1][:wanted], rotation[:, ::-1][:, :wanted]
            vectors = basis @ rotation
            errors = np.linalg.norm(images @ rotation - vectors * values, axis=0)
            block = _new_directions(image, basis)
            advance(1, False)
            if not block.size or (errors <= TOLERANCE * values).all():
                break
    found = int((values > 1e-9 * max(values[0], 1e-9)).sum())
    if found < wanted or wanted > samples - 3:
        raise InputError(
            f"--pcs {wanted} is too many for {samples:,} samples and {len(variants):,} features.",
            f"Ask for at most {min(found, samples - 3)}.",
        )
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(wanted)])
    scores = np.zeros((reader.total, wanted))
    scores[reader.samples] = vectors
    if len(held_out.samples):
        scores[held_out.samples] = matrix.times(vectors, held_out) / values
    return scores, values
