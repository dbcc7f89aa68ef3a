"""Further covariates under a large kinship, with the variances as they were fitted.

The relatives' prediction has spread a variant's effect over its neighbours. So it must be made
again once that variant is a covariate, or the neighbours would show what it had taken from them.
"""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.binary_fit import with_new_log_odds
from gencorr_cli.models.large.fits import TraitFit, with_spreads
from gencorr_cli.models.large.solved import KinshipFit
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.per_trait.binary import BinaryTrait
from gencorr_cli.stats.design import extend_weighted


def _extended(fit: TraitFit, features: Floats) -> TraitFit:
    basis = extend_weighted(fit.trait.basis, features.T, fit.trait.weights)
    return replace(fit, trait=replace(fit.trait, basis=np.asarray(basis[basis.any(axis=1)])))


def conditioned(solver: Solver, fit: KinshipFit, features: Floats) -> KinshipFit:
    """`features` are in columns."""
    solved = with_spreads(solver, [_extended(each, features) for each in fit.traits])
    traits = [
        with_new_log_odds(solver, each) if isinstance(each.trait, BinaryTrait) else each
        for each in solved
    ]
    return replace(fit, traits=traits, unrelated=fit.unrelated.conditioned_on(features))
