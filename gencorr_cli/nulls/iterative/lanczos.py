"""How vectors lie among the kinship's eigenvalues, from a few products with it.

The block Lanczos method gives nodes, and each vector's coordinate at each node. Any smooth sum over
the true eigenvalues, such as a likelihood, comes out the same over the nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.execution.saved_work import Checkpoint, State
from gencorr_cli.messages import mention
from gencorr_cli.nulls.iterative.gradients import Noise
from gencorr_cli.nulls.iterative.kinship_products import Genotypes
from gencorr_cli.observer import Advance

MOST_STEPS = 400
# A new direction this short, beside the products that it is left of, is only their rounding.
EXHAUSTED = 1e-5


@dataclass(frozen=True)
class Start:
    """Vectors that are followed together."""

    rows: Floats  # whitened
    noise: Noise
    left_out: int


@dataclass(frozen=True)
class Nodes:
    eigenvalues: Floats
    coordinates: Floats  # nodes x the vectors


def _orthonormal(rows: Floats, beside: float) -> tuple[Floats, Floats]:
    """Rows of length 1 or 0, and the factor that gives the old rows from them."""
    squares, axes = np.linalg.eigh(rows @ rows.T)
    lengths = np.sqrt(np.maximum(squares, 0))
    lengths[lengths <= EXHAUSTED * max(beside, lengths[-1])] = 0
    inverse = (lengths > 0) / np.where(lengths > 0, lengths, 1)
    return (axes * inverse).T @ rows, axes * lengths


def _blocks(widths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(widths).tolist()
    return [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]


def nodes_of(diagonals: Floats, links: Floats, widths: Sequence[int]) -> list[Nodes]:
    """Of each start, from what `follow` returns."""
    steps = len(diagonals)
    found = []
    for own, width in zip(_blocks(widths), widths, strict=True):
        matrix = np.zeros((steps, width, steps, width))
        for step in range(steps):
            matrix[step, :, step] = diagonals[step, own, :width]
            if step:
                matrix[step, :, step - 1] = links[step, own, :width].T
        values, axes = np.linalg.eigh(matrix.reshape(steps * width, -1))  # of its lower triangle
        found.append(Nodes(np.maximum(values, 0), (links[0, own, :width] @ axes[:width]).T))
    return found


@dataclass
class Lanczos:
    genotypes: Genotypes
    starts: Sequence[Start]

    def __post_init__(self) -> None:
        self._widths = [len(start.rows) for start in self.starts]
        self._left_out = np.repeat([start.left_out for start in self.starts], self._widths)

    def _normalized(self, rows: Floats, beside: Floats) -> tuple[Floats, Floats]:
        link = np.zeros((1, len(rows), max(self._widths)))
        for own in _blocks(self._widths):
            rows[own], link[0, own, : len(rows[own])] = _orthonormal(rows[own], beside[own].max())
        return rows, link

    def _start(self) -> State:
        rows = np.vstack([start.rows for start in self.starts])
        latest, links = self._normalized(rows, np.zeros(len(rows)))
        return {"latest": latest, "before": 0 * latest, "links": links, "diagonals": links[:0]}

    def _products(self, rows: Floats) -> Floats:
        """With the kinship, as it is after the noise has been whitened."""
        noises = list(zip(_blocks(self._widths), (x.noise for x in self.starts), strict=True))
        weighted = np.vstack([rows[own] * np.sqrt(noise.weights) for own, noise in noises])
        products = self.genotypes.times(weighted, self._left_out)
        for own, noise in noises:
            products[own] = noise.whitened(products[own])
        return products

    def _step(self, state: State) -> None:
        latest, before, link = state["latest"], state["before"], state["links"][-1]
        products = self._products(latest)
        lengths = np.linalg.norm(products, axis=1)
        diagonal = np.zeros_like(link)
        for own, width in zip(_blocks(self._widths), self._widths, strict=True):
            products[own] -= link[own, :width].T @ before[own]
            diagonal[own, :width] = products[own] @ latest[own].T
            products[own] -= diagonal[own, :width] @ latest[own]
        state["before"] = latest
        state["latest"], link = self._normalized(products, lengths)
        state["links"] = np.concatenate([state["links"], link])
        state["diagonals"] = np.concatenate([state["diagonals"], diagonal[None]])

    def follow(
        self, is_enough: Callable[[Floats, Floats], bool], checkpoint: Checkpoint, advance: Advance
    ) -> tuple[Floats, Floats]:
        """Steps x vectors x the widest start, twice: the blocks of the tridiagonal matrices."""
        state = checkpoint.load() or self._start()
        advance(len(state["diagonals"]), True)
        while not is_enough(state["diagonals"], state["links"]):
            if len(state["diagonals"]) >= MOST_STEPS:
                raise InputError(
                    f"The mixed model's variances did not converge in {MOST_STEPS} steps.",
                    f"Use fewer traits or {mention('rank_normalize')}, or "
                    f"{mention('kinship_solver', 'exact')}.",
                )
            checkpoint.offer(state)
            self._step(state)
            advance(1, False)
        return state["diagonals"], state["links"]
