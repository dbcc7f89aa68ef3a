"""The steps from --condition to the variants that become covariates."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import chromosome_keys, chromosome_kinds
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import FeatureFilter
from gencorr_cli.cohort.kinship import NOT_INHERITED_ALIKE, KinshipPool
from gencorr_cli.commands.modelling import Conditions, NullModels
from gencorr_cli.commands.services import Services
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.tables.id_lists import IdList, listed_variants
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.options.settings import Settings
from gencorr_cli.search.forward_selection import Pool, choose_conditions, most_conditions
from gencorr_cli.stats.design import extend_basis


@dataclass(frozen=True)
class Conditioning:
    conditions: Conditions | None = None
    findings: Summary | None = None
    chromosomes: tuple[str, ...] = ()

    @property
    def summary(self) -> Summary:
        return self.findings or {}


def _conditioning(variants: pl.DataFrame, values: Floats, p_values: Floats) -> Conditioning:
    described = variants.select(id="ID", chrom="CHROM", pos="POS", p=pl.Series(p_values))
    conditions = Conditions(variants["ID"].to_list(), values) if variants.height else None
    findings = {"conditioned_on": described.fill_nan(None).to_dicts()}
    return Conditioning(
        conditions, findings, tuple(chromosome_keys(variants["CHROM"]).drop_nulls())
    )


def _from_list(given: IdList, cohort: Cohort, services: Services) -> Conditioning:
    """In the order of the genotypes, so that the order of the list does not matter."""
    indices = np.flatnonzero(
        listed_variants(given, cohort.variants, services.reading, all_needed=True)
    )
    values = cohort.reader.standardized(indices).T
    covariates, _ = extend_basis(np.empty((cohort.samples, 0)), cohort.analysed.covariates)
    _, needed = extend_basis(covariates, values)
    if redundant := cohort.variants["ID"].gather(np.delete(indices, needed)).to_list():
        services.log.notify(
            Code.REDUNDANT_COVARIATES,
            f"Dropped from {mention('condition')}, as adding nothing to the others: "
            f"{listed(redundant, 10)}.",
        )
    return _conditioning(
        cohort.variants[indices[needed]], values[:, needed], np.full(len(needed), np.nan)
    )


def _pool(genotypes: KinshipPool, services: Services) -> Pool:
    """The kinship's variants, with those on X, Y and MT; or every feature of a plain table."""
    reader = genotypes.reader_in_order()
    if not (reader.coding.genotypes or reader.coding.packed):
        indices = genotypes.passing(genotypes.listed, FeatureFilter(), services.threads)
        return Pool(reader, indices, np.full(len(indices), -1))
    kinds = chromosome_kinds(genotypes.variants["CHROM"], genotypes.chr_set)
    wanted = np.union1d(genotypes.listed, np.flatnonzero(np.isin(kinds, NOT_INHERITED_ALIKE)))
    indices = genotypes.passing(wanted, genotypes.keep, services.threads)
    # Variants without a chromosome count as lying on one.
    keys = chromosome_keys(genotypes.variants["CHROM"]).gather(indices).fill_null("")
    return Pool(reader, indices, keys.rank("dense").to_numpy().astype(np.int64))


def _automatic(
    cohort: Cohort, models: NullModels, settings: Settings, services: Services
) -> Conditioning:
    genotypes = models.pool
    model = models.of_variants()

    def choose() -> tuple[Ints, Floats]:
        return choose_conditions(_pool(genotypes, services), model, services.threads)

    with services.log.timed("condition"):
        indices, p_values = services.workspace.shared("conditions", choose)
    if len(indices) and len(indices) == most_conditions(cohort.samples):
        remedy = (
            ""
            if settings.kinship.wanted
            else f" Add {mention('kinship', 'auto')}, which takes up small effects."
        )
        services.log.notify(
            Code.CONDITIONING_CUT_SHORT,
            f"{mention('condition', 'auto')} stopped at its limit of {len(indices)} variants, so "
            f"additive effects may remain and pass for interactions.{remedy}",
        )
    values = genotypes.reader_in_order().standardized(indices).T
    return _conditioning(genotypes.variants[indices], values, p_values)


def find_conditions(
    cohort: Cohort, models: NullModels, settings: Settings, services: Services
) -> Conditioning:
    options = settings.signals
    is_unfitted = settings.job.dry_run and models.is_large
    if not options.is_conditioned or (is_unfitted and options.finds_conditions):
        return Conditioning()
    if options.finds_conditions:
        return _automatic(cohort, models, settings, services)
    return _from_list(options.condition, cohort, services)
