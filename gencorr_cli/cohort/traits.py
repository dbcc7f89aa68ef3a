"""The analysed samples' traits: their checks, their transforms, and their cases and controls."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.phenotypes import Phenotypes
from gencorr_cli.cohort.variables import Variable
from gencorr_cli.errors import InputError
from gencorr_cli.messages import listed, mention, quoted
from gencorr_cli.options.analysis import TraitOptions
from gencorr_cli.options.parsing import number_or_nan
from gencorr_cli.stats.normalizing import has_large_tie, joint_normalize, rank_normalize
from gencorr_cli.summary import BinaryRecord

CASE_WORDS = {"case", "cases", "affected", "aff", "yes", "y", "true", "t", "positive", "present"}
CONTROL_WORDS = {
    *("control", "controls", "ctrl", "unaffected", "unaff", "healthy"),
    *("no", "n", "false", "f", "negative", "absent"),
}
# A single letter counts only beside its opposite: F is also a sex, and T a base.
OPPOSITE_LETTERS = ({"y", "n"}, {"t", "f"})
PLINK_STATUSES = [0.0, 1.0, 2.0]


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

    @cached_property
    def tied(self) -> Mask:
        """The numeric traits in which many samples share one value."""
        return ~self.binary & has_large_tie(self.as_given)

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
    """Pulling samples in would spread a large tie out by the other traits, so it is left alone."""
    together, pulled = normal.copy(), numeric & ~has_large_tie(normal)
    if pulled.any():
        together[:, pulled] = joint_normalize(normal[:, pulled], covariates)
    return together


def distinct_values(values: Floats) -> Floats:
    return np.unique(values[~np.isnan(values)])


def _label(trait: Variable, value: float) -> str:
    return trait.levels[int(value)] if trait.levels else repr(float(value)).removesuffix(".0")


def _not_two_values(trait: Variable, values: Floats, file: str) -> InputError:
    shown = listed(quoted(_label(trait, value)) for value in values)
    remedy = f"Mend the file, or count the others as missing with {mention('missing_values')}."
    if not trait.levels and values.tolist() == PLINK_STATUSES:
        remedy = (
            f"If 0 means missing, as it does in PLINK, add {mention('missing_values', 'NA,0,-9')}."
        )
    if not trait.levels:
        remedy += f" If the trait is numeric, take it out of {mention('binary')}."
    return InputError(
        f"{file}: trait {trait.name} has {len(values):,} values among the analysed samples "
        f"({shown}), and a binary trait has two.",
        remedy,
    )


def _given_case(trait: Variable, values: Floats, given: str) -> int:
    labels = [_label(trait, value) for value in values]
    for place, label in enumerate(labels):
        if label == given or number_or_nan(label) == number_or_nan(given):
            return place
    raise InputError(
        f"{mention('case')} says that a case of {trait.name} is {quoted(given)}, and its values "
        f"are {listed(map(quoted, labels))}.",
        "Give one of those.",
    )


def _evident_case(trait: Variable, values: Floats, file: str) -> int:
    """Its place among the two values, which ascend."""
    if not trait.levels:
        return 1
    labels = [_label(trait, value) for value in values]
    words = [label.casefold() for label in labels]
    if set(words) not in OPPOSITE_LETTERS:
        words = [word if len(word) > 1 else "" for word in words]
    votes = [(word in CASE_WORDS) - (word in CONTROL_WORDS) for word in words]
    if votes[0] == votes[1]:
        example = f"'{trait.name}={labels[1]}'"
        raise InputError(
            f"{file}: trait {trait.name} is {' or '.join(map(quoted, labels))}, and either could "
            "be the case.",
            f"Say which, as in {mention('case', example)}.",
        )
    return int(votes[1] > votes[0])


def code_binary_traits(
    phenotypes: Phenotypes, samples: Ints, options: TraitOptions
) -> tuple[Phenotypes, dict[str, BinaryRecord]]:
    """Makes each binary trait 1 for a case and 0 for a control. Also says what each one was."""
    given = options.case_values
    traits = list(phenotypes.traits)
    classes: dict[str, BinaryRecord] = {}
    for place, trait in enumerate(phenotypes.traits if options.has_binary else []):
        values = distinct_values(trait.values[samples])
        must_be = trait.name in phenotypes.named_binary or trait.levels
        if not must_be and not (options.finds_binary and len(values) == 2):
            continue
        if len(values) != 2:
            raise _not_two_values(trait, values, phenotypes.label)
        if trait.name in given:
            case = _given_case(trait, values, given[trait.name])
        else:
            case = _evident_case(trait, values, phenotypes.label)
        is_case, is_control = trait.values == values[case], trait.values == values[1 - case]
        traits[place] = Variable(trait.name, np.select([is_case, is_control], [1.0, 0.0], np.nan))
        classes[trait.name] = {
            "case": _label(trait, values[case]),
            "control": _label(trait, values[1 - case]),
            "cases": int(is_case[samples].sum()),
            "controls": int(is_control[samples].sum()),
        }
    if unknown := [name for name in given if name not in classes]:
        raise InputError(
            f"{mention('case')} names {listed(unknown)}, which is not a binary trait of this run.",
            f"The binary traits are: {listed(classes) or 'none'}.",
        )
    return replace(phenotypes, traits=traits), classes
