"""What the mixed model says about the traits, and what it could not estimate."""

from collections.abc import Sequence

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.messages import listed
from gencorr_cli.notices import Code, Notify
from gencorr_cli.stats.variance_components import Heritabilities
from gencorr_cli.summary import KinshipRecord

# A standard error above this leaves all of 0 to 1 open.
USELESS_ERROR = 0.5
AT_ZERO, AT_ONE = 1e-4, 0.998
# Eigenvalues have a mean of 1, and matrices estimated with missing calls go a little below 0.
LARGE_NEGATIVE = -0.05


def _by_trait(names: list[str], values: Floats, known: Mask) -> dict[str, float | None]:
    return {
        name: x if ok else None for name, x, ok in zip(names, values.tolist(), known, strict=True)
    }


def _genetic_correlations(found: Heritabilities, known: Mask) -> list[list[float | None]]:
    spread = np.sqrt(np.where(known, np.diag(found.genetic), np.nan))
    correlations = (found.genetic / np.outer(spread, spread)).clip(-1, 1)
    return [[None if np.isnan(r) else r for r in row] for row in correlations.tolist()]


def _report_limits(found: Heritabilities, names: list[str], notify: Notify) -> None:
    vague = found.standard_errors > USELESS_ERROR
    remarks = (
        (vague, "could not be estimated, since the samples are too few or too evenly related"),
        (
            ~vague & (found.values < AT_ZERO),
            "is estimated at its limit of 0, so it has no genetic correlations",
        ),
        (
            ~vague & (found.values > AT_ONE),
            "is estimated at its limit of 1, so its standard error is only a rough guide",
        ),
    )
    for which, remark in remarks:
        if which.any():
            traits = listed(name for name, chosen in zip(names, which, strict=True) if chosen)
            notify(
                Code.HERITABILITY_LIMIT,
                f"The heritability of {traits} {remark}. The tests still hold.",
            )


def kinship_record(found: Heritabilities, names: list[str], notify: Notify) -> KinshipRecord:
    """Warns of what could not be estimated. The caller says where the kinship came from."""
    _report_limits(found, names, notify)
    known = found.standard_errors <= USELESS_ERROR
    return {
        "source": "genotypes",
        "solver": "exact",
        "variants": None,
        "matrix_scale": None,
        "loco": False,
        "heritability": _by_trait(names, found.values, known),
        "heritability_se": _by_trait(names, found.standard_errors, known),
        "genetic_correlations": _genetic_correlations(found, known & (found.values >= AT_ZERO)),
        "genetic_covariance": found.genetic.tolist(),
        "residual_covariance": found.residual.tolist(),
        "epistatic_share": None,
        "model": "full",
    }


def as_pooled(record: KinshipRecord) -> KinshipRecord:
    """The pooled model estimates each trait's own variances, and nothing between two traits."""

    def variances_alone(matrix: Sequence[Sequence[float | None]]) -> list[list[float | None]]:
        return [
            [x if row == column else None for column, x in enumerate(values)]
            for row, values in enumerate(matrix)
        ]

    return record | {
        "model": "pooled",
        "genetic_correlations": variances_alone(record["genetic_correlations"]),
        "genetic_covariance": variances_alone(record["genetic_covariance"]),
        "residual_covariance": variances_alone(record["residual_covariance"]),
    }


def report_negative_eigenvalues(lowest: float, notify: Notify) -> None:
    if lowest < LARGE_NEGATIVE:
        notify(
            Code.NEGATIVE_EIGENVALUES,
            f"The kinship has negative eigenvalues, down to {lowest:.2g} where their mean is 1. "
            "They were set to 0.",
        )
