"""Products with a large cohort's kinship, straight from its genotypes and their linkage blocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.errors import GenCorrError
from gencorr_cli.execution.threads import Threads
from gencorr_cli.kernels.features import Features
from gencorr_cli.kernels.single import SingleVectors
from gencorr_cli.observer import Advance

# Sums are taken chunk by chunk, so these sizes decide the last digits of every result.
BLOCK, PACKED_CHUNK = 128, 1024

# Takes a chunk's place among the variants and its Z' v, and gives what Z is to multiply.
Between = Callable[[slice, Floats], Floats]


def chunk_size(reader: FeatureReader) -> int:
    return PACKED_CHUNK if reader.coding.packed else BLOCK


@dataclass(frozen=True)
class KinshipVariants:
    reader: FeatureReader  # with the samples in the order of the analysed ones
    indices: Ints
    chromosomes: Ints  # for each, its number among those that are left out in turn, or -1


class Genotypes:
    """Arrays over the variants have a row for each, and those over the samples a column."""

    def __init__(self, variants: KinshipVariants, threads: Threads) -> None:
        self.reader = variants.reader
        self.indices = variants.indices
        self.samples = len(self.reader.samples)
        self.threads = threads
        self._chromosomes = variants.chromosomes
        step = chunk_size(self.reader)
        count = len(self.indices)
        self.chunks = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        self._held: dict[int, Features] = {}
        self._most_held = 0

    def hold(self, size: float) -> None:
        """Keeps up to so many bytes of the variants in memory. The rest are read for each pass."""
        self._most_held = int(size // (chunk_size(self.reader) * self.reader.feature_bytes))
        self._held = {}

    def features(self, chunk: slice) -> Features:
        if self.threads.stop[0]:
            raise GenCorrError("The run was stopped.")
        features = self._held.get(chunk.start)
        if features is None:
            features = self.reader.features(self.indices[chunk])
        if chunk.start < self._most_held * chunk_size(self.reader):
            self._held[chunk.start] = features
        return features

    def in_kinship(self, chunk: slice, left_out: Ints) -> Mask:
        """Variants x vectors."""
        return np.asarray(self._chromosomes[chunk, None] != left_out)

    def scales(self, left_out: Ints) -> Floats:
        """What Z Z' is divided by, for a mean diagonal of 1 without each of these chromosomes."""
        own = np.bincount(self._chromosomes + 1, minlength=left_out.max(initial=0) + 2)
        return np.asarray((len(self.indices) - own[left_out + 1]) * (1 - 1 / self.samples))

    def sweep(self, vectors: Floats, between: Between) -> Floats:
        """One pass over the variants, for Z between(Z' v). A chunk's results come in order."""
        kernel = self.reader.kernel
        arranged = SingleVectors.of(vectors)

        def of_chunk(chunk: slice) -> np.ndarray:
            features = self.features(chunk)
            weights = between(chunk, kernel.single_feature_sums(features, arranged))
            return kernel.single_sample_sums(features, weights)

        parts = self.threads.each(of_chunk, self.chunks)
        total = next(parts).astype(np.float64)
        for part in parts:
            total += part
        return np.asarray(total.transpose(0, 2, 1).reshape(-1, self.samples)[: len(vectors)])

    def times(self, vectors: Floats, left_out: Ints) -> Floats:
        """Each vector times the kinship without its chromosome."""
        scales = self.scales(left_out)
        return self.sweep(
            vectors, lambda chunk, sums: sums * self.in_kinship(chunk, left_out) / scales
        )

    def genetic_values(self, effects: Floats, left_out: Ints) -> Floats:
        """From effects of variance 1, vectors whose covariance is each one's kinship."""
        scaled = effects / np.sqrt(self.scales(left_out))
        return self.sweep(
            np.zeros((len(left_out), self.samples)),
            lambda chunk, _: scaled[chunk] * self.in_kinship(chunk, left_out),
        )


def _in_blocks(rows: np.ndarray) -> np.ndarray:
    """Blocks x BLOCK x columns, with zeros after the last row."""
    return np.pad(rows, ((0, -len(rows) % BLOCK), (0, 0))).reshape(-1, BLOCK, rows.shape[1])


def decompose(genotypes: Genotypes, advance: Advance) -> tuple[Floats, np.ndarray]:
    """What `LinkageBlocks` holds."""

    def of_chunk(chunk: slice) -> tuple[Floats, np.ndarray]:
        features = genotypes.features(chunk)
        grams = np.zeros((-(-len(features) // BLOCK), BLOCK, BLOCK))
        for gram, start in zip(grams, range(0, len(features), BLOCK), strict=True):
            values = features.dense(slice(start, start + BLOCK)).astype(np.float32)
            gram[: len(values), : len(values)] = values @ values.T
        sizes, axes = np.linalg.eigh(grams / genotypes.samples)
        return np.maximum(sizes, 0), axes.astype(np.float32)

    parts = []
    for part in genotypes.threads.each(of_chunk, genotypes.chunks):
        parts.append(part)
        advance(1, False)
    sizes, axes = zip(*parts, strict=True)
    return np.concatenate(sizes), np.concatenate(axes)


@dataclass(frozen=True)
class LinkageBlocks:
    """Z'Z within blocks of neighbouring variants, where linkage puts most of it.

    As a preconditioner it gets better with more samples, so that they need no more iterations.
    It is held as the eigenvalues and eigenvectors of each block's correlations.
    """

    sizes: Floats  # blocks x BLOCK
    axes: np.ndarray  # blocks x BLOCK x BLOCK

    def solve(self, chunk: slice, rows: Floats, strengths: Floats) -> Floats:
        """Each column of the chunk's `rows`, divided by I + its strength times the correlations."""
        blocks = slice(chunk.start // BLOCK, -(-chunk.stop // BLOCK))
        axes = self.axes[blocks].astype(np.float64)
        along = axes.transpose(0, 2, 1) @ _in_blocks(rows)
        along /= 1 + self.sizes[blocks, :, None] * strengths
        return np.asarray((axes @ along).reshape(-1, rows.shape[1])[: len(rows)])

    def unabsorbed(self, variants: np.ndarray, strength: float) -> Floats:
        """The share of each variant's variance that its own block's random effects leave."""
        blocks, places = np.divmod(variants, BLOCK)
        shrunk = self.sizes / (1 + strength * self.sizes)
        shares = np.empty(len(variants))
        for start in range(0, len(variants), 64 * BLOCK):
            some = slice(start, start + 64 * BLOCK)
            squares = np.square(self.axes[blocks[some], places[some]])
            shares[some] = (squares * shrunk[blocks[some]]).sum(axis=1)
        return shares
