"""Fits each trait to the covariates in the samples that have it, without a kinship."""

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.cohort.cohort import NamedColumns
from gencorr_cli.errors import InputError
from gencorr_cli.messages import counted, listed
from gencorr_cli.notices import Code, Notify
from gencorr_cli.nulls.per_trait.binary import BinaryTrait
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.per_trait.trait import NumericTrait, Trait, weighted_basis
from gencorr_cli.nulls.review import explained_error
from gencorr_cli.stats import logistic, tolerances
from gencorr_cli.stats.design import extend_basis, standardize

FEWEST_LEFT = 4  # degrees of freedom: enough for a pair's test
# A separated sample's log odds keep moving by about 1 in each step, and the others' by nothing.
STILL_MOVING = 0.05
# A covariate is named if it has this share of the largest part in a separation.
NAMED_SHARE = 0.3


def _require_samples(trait: Trait, name: str) -> None:
    if trait.freedom < FEWEST_LEFT:
        beside = counted(len(trait.basis) - 1, "covariate")
        raise InputError(
            f"Trait {name} has {counted(int(trait.present.sum()), 'usable value')}, which is too "
            f"few beside {beside}.",
            "Leave that trait out, or use fewer covariates.",
        )


def _fit_numeric(values: Floats, name: str, covariates: Floats) -> NumericTrait:
    trait = NumericTrait.of(values, covariates.T)
    _require_samples(trait, name)
    if trait.unexplained_variance <= tolerances.SPAN:
        raise explained_error([name], covariates.shape[1], int(trait.present.sum()))
    return trait.refitted()


def _separating(movement: Floats, present: Mask, covariates: NamedColumns) -> list[str]:
    """The covariates of which the movement of the log odds is made."""
    columns = standardize(covariates.values[present])
    centred = movement[present] - movement[present].mean()
    parts = np.abs(np.linalg.lstsq(columns, centred, rcond=None)[0])
    return [
        x
        for x, part in zip(covariates.names, parts, strict=True)
        if part >= NAMED_SHARE * parts.max()
    ]


def _fit_binary(
    values: Floats, name: str, basis: Floats, covariates: NamedColumns, notify: Notify
) -> BinaryTrait:
    """Samples whose class the covariates settle say nothing of any feature, and get no weight."""
    cases, present = np.nan_to_num(values), ~np.isnan(values)
    causes: list[str] = []
    while True:
        share = cases[present].mean()
        design = weighted_basis(basis.T, present * share * (1 - share)) * present
        fits = logistic.fit_logistic(design[None], cases, np.log(share / (1 - share)))
        movement = fits.last_step[0] @ design
        separated = np.abs(movement) > STILL_MOVING
        if not separated.any():
            break
        causes += _separating(movement, present, covariates)
        present = present & ~separated
        if len(np.unique(cases[present])) < 2:
            raise InputError(
                f"The covariate {listed(causes)} separates the cases of {name} from its controls "
                "entirely, which leaves nothing to test.",
                "Leave that covariate or that trait out.",
            )
    if causes:
        lost = counted(int(np.isfinite(values).sum() - present.sum()), "sample")
        notify(
            Code.SEPARATED_CASES,
            f"The covariate {listed(dict.fromkeys(causes))} separates cases of {name} from "
            f"controls in {lost}, so those say nothing about that trait's effects.",
        )
    trait = BinaryTrait.at(cases * present, present, basis.T, fits.log_odds[0] * present)
    _require_samples(trait, name)
    return trait


def fit_per_trait(
    traits: NamedColumns, binary: Mask, covariates: NamedColumns, notify: Notify
) -> PerTraitModel:
    """A trait has NaN in its gaps, and a `binary` one has 1 for a case and 0 for a control."""
    basis, _ = extend_basis(np.empty((len(traits.values), 0)), covariates.values)
    fitted = tuple(
        _fit_binary(values, name, basis, covariates, notify)
        if is_binary
        else _fit_numeric(values, name, basis)
        for name, values, is_binary in zip(traits.names, traits.values.T, binary, strict=True)
    )
    return PerTraitModel.of(fitted, basis)
