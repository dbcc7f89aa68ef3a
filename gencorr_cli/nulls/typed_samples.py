"""--fill-calls none: a row is tested again in the samples that have all its calls."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.hypotheses import Members
from gencorr_cli.nulls.null_model import Tests

# A search tests about so many rows again that are only there by chance.
RETESTED_BY_CHANCE = 100


@dataclass(frozen=True)
class Retesting:
    """The test of filled calls stands for a row that lacks few calls, unless its P is small."""

    few: float = 0.02  # of the samples, for each member
    small_p: float = 0.01

    @classmethod
    def in_a_search(cls, tests: int) -> "Retesting":
        """Only the rows that may be significant. Those that are written are tested once more."""
        return cls(few=np.inf, small_p=min(cls.small_p, RETESTED_BY_CHANCE / max(tests, 1)))

    def is_needed(self, lacking: Ints, samples: int, order: int, filled: Tests) -> Mask:
        """`lacking` are each row's numbers of samples without a call."""
        if not lacking.any():
            return lacking > 0
        log10p = np.fmax(filled.log10p, filled.omnibus())
        is_small = log10p >= -np.log10(self.small_p)
        return np.asarray((lacking > self.few * order * samples) | ((lacking > 0) & is_small))

    def groups(self, members: Members, filled: Tests) -> Iterator[tuple[Ints, Mask]]:
        """The places of rows that are to be tested again together, and their typed samples."""
        samples, order = len(members.reader.samples), members.variants.shape[1]
        if (members.features.moments.present == samples).all():
            return
        typed = members.typed
        places: dict[bytes, list[int]] = {}
        is_needed = self.is_needed((~typed).sum(axis=1), samples, order, filled)
        for place in np.flatnonzero(is_needed).tolist():
            places.setdefault(typed[place].tobytes(), []).append(place)
        for alike in places.values():
            yield np.array(alike), typed[alike[0]]
