"""Z'Z within blocks of neighbouring variants, where linkage puts most of it.

As a preconditioner it gets better with more samples, so that they need no more iterations.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.genotypes import BLOCK, Genotypes
from gencorr_cli.observer import Advance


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
    """The eigenvalues and eigenvectors of each block's correlations."""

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
