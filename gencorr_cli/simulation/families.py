"""Siblings, and traits to which very many variants each add a little."""

import numpy as np

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.stats.design import standardize

MOST_INTERACTING = 300


class Meioses:
    """Which of one parent's two haplotypes each child has, along the genome."""

    def __init__(self, chromosomes: Ints, children: int, family_size: int) -> None:
        # Each chromosome is a Morgan long, and starts afresh.
        self._switch_chances = 1 / np.bincount(chromosomes)[chromosomes]
        self._switch_chances[np.diff(chromosomes, prepend=-1) > 0] = 0.5
        self._switch_chances = np.minimum(self._switch_chances, 0.5)
        self._has_second = np.zeros(children, bool)
        self._family_size = family_size

    def passed_on(self, rows: slice, first: Mask, second: Mask, rng: np.random.Generator) -> Mask:
        """Variants x children, from the parents' haplotypes. The rows must come in order."""
        children = len(self._has_second)
        has_second = np.empty((len(first), children), bool)
        counts = rng.binomial(children, self._switch_chances[rows])
        for row, count in zip(has_second, counts.tolist(), strict=True):
            self._has_second[rng.choice(children, count, replace=False)] ^= True
            row[:] = self._has_second
        from_first, from_second = (
            np.repeat(each, self._family_size, axis=1)[:, :children] for each in (first, second)
        )
        return from_first ^ (has_second & (from_first ^ from_second))


class Polygenes:
    """Gathers the additive effects of all `causal` variants, and the products of some of them."""

    def __init__(self, causal: Mask, samples: int, traits: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._effects = rng.standard_normal((len(causal), traits)) * causal[:, None]
        self._additive = np.zeros((samples, traits))
        places = np.flatnonzero(causal)
        self._interacting = places[:: -(-len(places) // MOST_INTERACTING)]
        self._interacting_copies: list[Bytes] = []

    def add(self, rows: slice, copies: Bytes) -> None:
        effects = self._effects[rows]
        if not effects.any():
            return
        values = copies.astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.einsum("vs,vs->v", values, values))[:, None]
        self._additive += values.T @ (effects / np.where(spreads > 0, spreads, 1)).astype(
            np.float32
        )
        is_here = (self._interacting >= rows.start) & (self._interacting < rows.stop)
        self._interacting_copies.append(copies[self._interacting[is_here] - rows.start])

    def additive(self) -> Floats:
        """Samples x traits, each of variance 1."""
        return standardize(self._additive)

    def epistatic(self) -> Floats:
        """As `additive`, from every pair of the interacting variants."""
        values = standardize(np.vstack(self._interacting_copies).T.astype(np.float64))
        count = values.shape[1]
        parts = []
        for _ in range(self._additive.shape[1]):
            effects = np.triu(self._rng.standard_normal((count, count)), 1)
            parts.append(((values @ effects) * values).sum(axis=1))
        return standardize(np.column_stack(parts))
