"""One stream of random numbers for each use, so that no step disturbs another's draws."""

from dataclasses import dataclass

import numpy as np

# Only add to the end: a use's place is part of its seed, and so of the work folder's format.
USES = (
    "holdout",
    "impute",
    "pcs",
    "splits",
    "permutation",
    "noise",
    "folds",
    "linkage",
    "inflation",
    "probes",
    "trials",
    "traces",
    "pooling",
    "unlinked",
    "ancestry",
)


@dataclass(frozen=True)
class RandomStreams:
    seed: int

    def stream(self, use: str, number: int = 0) -> "np.random.Generator":
        return np.random.default_rng([self.seed, USES.index(use), number])
