"""Checks and transforms of the analysed samples' traits."""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.variables import Variable
from gencorr_cli.errors import InputError
from gencorr_cli.stats.normalizing import joint_normalize, rank_normalize


@dataclass(frozen=True)
class TestedTraits:
    """What the null models are fitted to: samples x traits, with NaN in the gaps."""

    values: Floats
    as_given: Floats  # before any transform
    binary: Mask  # such a trait is 1 for a case, and 0 for a control
    transformed: bool

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def each_needs_a_model(self) -> bool:
        return bool(self.binary.any() or not self.present.all())

    @property
    def units(self) -> list[str]:
        """Of each trait's effects."""
        numeric = "standard deviations" if self.transformed else "the trait's units"
        return ["log odds" if is_binary else numeric for is_binary in self.binary]


def require_varying(traits: list[Variable], samples: Ints, label: str) -> None:
    for trait in traits:
        values = trait.values[samples]
        seen = values[~np.isnan(values)]
        if len(seen) and seen.min() < seen.max():
            continue
        state = "has no value"
        if len(seen):
            state = (
                f"is constant ({trait.levels[int(seen[0])] if trait.levels else f'{seen[0]:g}'})"
            )
        raise InputError(
            f"{label}: trait {trait.name} {state} among the {len(values):,} analysed samples.",
            "Leave it out of the traits.",
        )


def normalize(traits: Floats, held_out: Floats, numeric: Mask) -> tuple[Floats, Floats]:
    """Rank-normalizes the analysed samples, and places the held-out ones on their scale."""
    normal, placed = traits.copy(), held_out.copy()
    normal[:, numeric] = rank_normalize(traits[:, numeric])
    for trait in np.flatnonzero(numeric):
        present = ~np.isnan(traits[:, trait])
        as_given, as_normal = (np.sort(each[present, trait]) for each in (traits, normal))
        placed[:, trait] = np.interp(held_out[:, trait], as_given, as_normal)
    return normal, placed


def normalize_together(normal: Floats, covariates: Floats, numeric: Mask) -> Floats:
    together = normal.copy()
    if numeric.any():
        together[:, numeric] = joint_normalize(normal[:, numeric], covariates)
    return together
