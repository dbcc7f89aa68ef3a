"""What makes a set of traits unfit for a null model, or worth a warning."""

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.data import FULL, POOLED, SAMPLES_A_COVARIANCE, KinshipOptions
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design, extend_basis, residualize, standardize
from gencorr_cli.stats.normalizing import joint_kurtosis

HEAVY_KURTOSIS = 10
# Mardia's kurtosis over that of normal traits, and the standard errors by which it must be raised.
HEAVY_TOGETHER, SURE_ERRORS = 1.15, 4
JUDGED_SAMPLES = 5000
FEWEST_LEFT, FEWEST_TO_POOL = 5, 12  # degrees of freedom


def require_unexplained(traits: Floats, covariates: Floats, names: list[str]) -> None:
    """Refuses a trait that the covariates leave nothing of, in the samples that have it."""
    for name, values in zip(names, traits.T, strict=True):
        present = ~np.isnan(values)
        basis, _ = extend_basis(np.empty((present.sum(), 0)), covariates[present])
        if np.square(residualize(standardize(values[present]), basis)).mean() <= tolerances.SPAN:
            raise explained_error([name], basis.shape[1], int(present.sum()))


def require_residuals(traits: Floats, covariate_basis: Floats, names: list[str]) -> None:
    """The same for complete traits, all at once."""
    shares = np.square(residualize(standardize(traits), covariate_basis)).mean(axis=0)
    explained = [name for name, left in zip(names, shares, strict=True) if left <= tolerances.SPAN]
    if explained:
        raise explained_error(explained, covariate_basis.shape[1], len(traits))


def explained_error(names: list[str], covariates: int, samples: int) -> InputError:
    return InputError(
        f"The {counted(covariates, 'covariate')} explain trait {listed(names)} entirely, in "
        f"{samples:,} samples.",
        "Leave that trait out, or use fewer covariates.",
    )


def has_samples_for_kinship(traits: int, freedom_left: int) -> bool:
    """Each trait has a genetic and a residual covariance with every other to be estimated."""
    return freedom_left >= max(traits, FEWEST_LEFT)


def require_samples_for_kinship(design: Design, names: list[str]) -> None:
    if not has_samples_for_kinship(*design.degrees_of_freedom):
        raise InputError(
            f"{design.samples} samples are too few for a mixed model of "
            f"{counted(len(names), 'trait')}.",
            f"Use {mention('genetic_covariance', POOLED)} or fewer traits or covariates, or leave "
            f"out {mention('kinship')}.",
        )


def are_too_many(traits: int, samples: int) -> bool:
    """For the full model, which then fits the traits' noise."""
    return traits > 1 and samples < SAMPLES_A_COVARIANCE * traits**2


def can_pool(numeric: int, binary: int, freedom: int) -> bool:
    """`freedom` is the samples, less the intercept and the covariates."""
    return numeric > 0 and freedom >= FEWEST_TO_POOL + 4 * binary


def review_full_model(binary: Mask, samples: int, options: KinshipOptions, notify: Notify) -> None:
    """For a mixed model that is not the pooled one."""
    traits, numeric = len(binary), int((~binary).sum())
    if options.is_iterative(samples):
        remedy = f"The pooled model needs {mention('kinship_solver', 'exact')}."
    elif options.genetic_covariance == FULL and numeric:
        remedy = f"Use {mention('genetic_covariance', POOLED)}, or fewer traits."
    else:
        remedy = "The pooled model needs numeric traits, and more samples. Use fewer traits."
    if are_too_many(traits, samples):
        notify(
            Code.MANY_TRAITS,
            f"{samples:,} samples are few for the genetic covariances of {traits:,} traits, so the "
            f"joint test may miss true effects. {remedy}",
        )
    elif options.genetic_covariance == POOLED:
        notify(Code.UNUSED_OPTION, f"The full mixed model was fitted. {remedy}")


def review_components(components: int, design: Design, notify: Notify) -> None:
    notify(
        Code.LEADING_COMPONENTS,
        f"{design.samples:,} samples are too few for a joint test of all "
        f"{design.traits.shape[1]:,} traits, so P is that of their "
        f"{counted(components, 'leading component')}. Each trait's own test, and with it "
        "the omnibus test, still sees the rest.",
    )


def review_joint_test(design: Design, names: list[str], ranks: bool, notify: Notify) -> None:
    """`ranks` says that the joint test orders the rows, so that a run cannot do without it."""
    _, freedom_left = design.degrees_of_freedom
    if freedom_left < 1:
        message = f"{design.samples} samples are too few for a joint test of {len(names)} traits."
        if ranks:
            raise InputError(
                message, f"Use fewer traits or covariates, or {mention('method', 'gencorr')}."
            )
        notify(Code.NO_JOINT_TEST, message + " P is NA.")
        return
    independent = design.independent_traits
    if dependent := [name for trait, name in enumerate(names) if trait not in independent]:
        notify(
            Code.DEPENDENT_TRAITS,
            f"Trait {listed(dependent)} is a linear combination of the others, so the joint test "
            f"has {len(independent)} degrees of freedom, not {len(names)}.",
        )


def heavy_tails(residuals: Floats, names: list[str]) -> str:
    """What is wrong with the tails of these numeric traits, if anything. A gap is NaN."""
    if not names:
        return ""
    squares = np.square(residuals)
    kurtosis = np.nanmean(np.square(squares), axis=0) / np.square(np.nanmean(squares, axis=0))
    if heavy := [name for name, x in zip(names, kurtosis, strict=True) if x > HEAVY_KURTOSIS]:
        return (
            f"Trait {listed(heavy)} is so heavy-tailed (kurtosis up to {kurtosis.max():.0f}) that "
            "a few samples can decide the ranking."
        )
    judged = residuals[:: len(residuals) // JUDGED_SAMPLES + 1]
    ratio, error = joint_kurtosis(judged[:, np.isfinite(judged).sum(axis=0) > FEWEST_LEFT])
    if ratio > max(HEAVY_TOGETHER, 1 + SURE_ERRORS * error):
        return (
            f"Taken together the traits are heavy-tailed, with {ratio:.1f} times the kurtosis of "
            "normal ones, which makes the smallest P of pairs and rare variants too small."
        )
    return ""
