"""What --dominance and inferred calls must know of the genotypes: their classes, and X."""

from itertools import compress

import numpy as np

from gencorr_cli.cohort.chromosomes import Kind, chromosome_kinds
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.errors import InputError
from gencorr_cli.hypotheses import Column, Members, OnX
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.run_plan import GenotypeFacts
from gencorr_cli.stats.cell_contrasts import is_filled
from gencorr_cli.stats.design import extend_basis, standardize

# Some samples are haploid on X if so large a share has no heterozygote in so many variants.
HAPLOID_SHARE, MOST_X_VARIANTS = 0.2, 200


def _require_calls(cohort: Cohort) -> None:
    reader = cohort.reader
    if reader.coding.packed or reader.inference:
        return
    if reader.coding.genotypes:
        raise InputError(
            f"{cohort.label} holds dosages, and {mention('dominance')} needs to know who is "
            "heterozygous: a dosage of 1 may as well be a sample of which nothing is known.",
            f"Give hard calls, leaving out any {mention('dosage')}. PLINK 2 makes them from "
            "dosages with --make-bed.",
        )
    raise InputError(
        f"{mention('dominance')} needs genotypes, and {cohort.label} holds other values.",
        "Leave it out, or code the table as 0, 1 and 2.",
    )


def _has_three_classes(cohort: Cohort) -> bool:
    """Whether any variant that may be tested has them."""
    reader = cohort.reader
    for variants in chunked(cohort.candidates.indices, reader.dense_step):
        counts = Members(reader, variants[:, None]).classes.sum(axis=3)
        if is_filled(counts, 1).all(axis=2).any():
            return True
    return False


def _warn_if_sex_is_unknown(cohort: Cohort, on_x: np.ndarray, notify: Notify) -> None:
    """A covariate may hold it under another name, and then explains who is never heterozygous."""
    variants = on_x[:: len(on_x) // MOST_X_VARIANTS + 1]
    parts = chunked(variants, cohort.reader.dense_step)
    found = [(cohort.reader.likeliest.values(part) == 1).any(axis=0) for part in parts]
    is_haploid = ~np.any(found, axis=0)
    if not HAPLOID_SHARE <= is_haploid.mean() < 1:
        return
    covariates, _ = extend_basis(np.empty((cohort.samples, 0)), cohort.analysed.covariates)
    explained = np.square(standardize(is_haploid[:, None] * 1.0).T @ covariates).sum()
    if explained < (cohort.samples - 1) * is_haploid.mean() / 2:
        notify(
            Code.SEX_ON_X,
            "Some samples are never heterozygous on X, and no file gives their sex. Any difference "
            f"between the sexes then passes for dominance there. Name the sex in "
            f"{mention('covariates')}, or leave X out with {mention('chr')}.",
        )


def _columns_on_x(cohort: Cohort, settings: Settings, notify: Notify) -> tuple[Column, ...]:
    """Sex and the direction of the cross, unless they are covariates already."""
    is_on_x = chromosome_kinds(cohort.variants["CHROM"], settings.filters.chr_set) == Kind.X
    on_x = np.flatnonzero(is_on_x & cohort.candidates.kept)
    if not len(on_x):
        return ()
    sexes = cohort.sexes()
    if settings.terms.dominance and not sexes.names:
        _warn_if_sex_is_unknown(cohort, on_x, notify)
    covariates, _ = extend_basis(np.empty((cohort.samples, 0)), cohort.analysed.covariates)
    _, needed = extend_basis(covariates, sexes.values)
    if needed:
        is_needed = np.isin(np.arange(len(sexes.names)), needed)
        cohort.findings["covariates_on_x"] = list(dict.fromkeys(compress(sexes.names, is_needed)))
    return tuple((OnX(column, is_on_x),) for column in standardize(sexes.values)[:, needed].T)


def genotype_facts(cohort: Cohort, settings: Settings, notify: Notify) -> GenotypeFacts:
    """Refuses --dominance where the genotypes cannot have it."""
    if not settings.terms.dominance:
        is_needed = settings.calls.infers
        return GenotypeFacts(_columns_on_x(cohort, settings, notify) if is_needed else ())
    _require_calls(cohort)
    has_three_classes = _has_three_classes(cohort)
    if not has_three_classes:
        notify(
            Code.NO_DOMINANCE,
            "No variant has all three genotypes, as in a backcross or in inbred lines. So "
            f"{mention('dominance')} makes the additive test.",
        )
    is_needed = has_three_classes or settings.calls.infers
    return GenotypeFacts(
        _columns_on_x(cohort, settings, notify) if is_needed else (), has_three_classes
    )
