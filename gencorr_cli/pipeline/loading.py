"""The steps from the input files to a cohort."""

from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort import components
from gencorr_cli.cohort.cohort import Cohort, Group, NamedColumns
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.filters import (
    drop_incomplete,
    filter_of_features,
    filter_samples,
    find_inheritance,
    hold_out,
    require_samples,
    select_variants,
)
from gencorr_cli.cohort.flanking import (
    Flanked,
    Observed,
    infer_calls,
    required_cross,
    suitable_cross,
)
from gencorr_cli.cohort.phenotypes import Phenotypes, load_inputs
from gencorr_cli.cohort.traits import (
    TestedTraits,
    code_binary_traits,
    normalize,
    normalize_together,
    require_varying,
)
from gencorr_cli.cohort.variables import Covariates, encode_covariates
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.workspace import Workspace
from gencorr_cli.inputs.source import Source, position_unit
from gencorr_cli.kernels import Kernel
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.review import require_unexplained
from gencorr_cli.options.data import AdjustmentOptions
from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.advice import warn_of_partial_components
from gencorr_cli.pipeline.covariate_memory import column_counts, reserve_covariates
from gencorr_cli.pipeline.forecast import StudySize
from gencorr_cli.pipeline.services import Services
from gencorr_cli.search.clumping import require_fitting_window
from gencorr_cli.search.tuple_space import choose_guards
from gencorr_cli.stats.gaps import impute
from gencorr_cli.summary import BinaryRecord, Findings


def _group(
    samples: Ints,
    source: Source,
    phenotypes: Phenotypes,
    covariates: Covariates,
    kernel: Kernel,
) -> Group:
    reader = FeatureReader.of(source, samples, kernel)
    return Group(reader, phenotypes.trait_values[samples], covariates.of(samples))


def _trait_findings(
    analysed: Group,
    phenotypes: Phenotypes,
    classes: dict[str, BinaryRecord],
    options: AdjustmentOptions,
) -> Findings:
    gaps = np.isnan(analysed.traits)
    findings: Findings = {"imputed_cells": int(gaps.sum()) * (options.missing_traits == "impute")}
    if options.missing_traits == "keep":
        counts = (~gaps).sum(axis=0).tolist()
        findings["trait_samples"] = dict(zip(phenotypes.trait_names, counts, strict=True))
    if classes:
        findings["binary"] = classes
    return findings


def impute_traits(group: Group, runtime: Runtime) -> Group:
    if not np.isnan(group.traits).any():
        return group
    rng = runtime.random.stream("impute")
    (traits,) = runtime.workspace.shared(
        "imputed", lambda: [impute(group.traits, group.covariates, rng)]
    )
    return replace(group, traits=traits)


def _normalize_together(group: Group, numeric: Mask, workspace: Workspace) -> Floats:
    (traits,) = workspace.shared(
        "normalized", lambda: [normalize_together(group.traits, group.covariates, numeric)]
    )
    return traits


def _find_components(
    matrix: components.Relationships, count: int, held_out: FeatureReader, runtime: Runtime
) -> list[np.ndarray]:
    """The scores of every sample of the source, and the eigenvalues."""

    def compute() -> tuple[np.ndarray, np.ndarray]:
        runtime.budget.reserve(
            components.components_need(count, matrix.reader), mention("pcs", count)
        )
        rng = runtime.random.stream("pcs")
        return components.principal_components(matrix, count, held_out, rng, runtime.log)

    return runtime.workspace.shared("components", compute)


def _flanked(
    source: Source, phenotypes: Phenotypes, settings: Settings, services: Services
) -> Flanked | None:
    options, observed = settings.calls, Observed(source, settings.filters.chr_set)
    cross = None
    if options.infers:
        cross = required_cross(observed, options, services.log.notify)
    elif "fill_calls" in (settings.recommendation.recommended_options or ()):
        cross = suitable_cross(observed, options)
    if cross is None:
        return None
    groups = phenotypes.sexes().combined(source.samples.count)
    return infer_calls(observed, cross, options.step_cm, groups, services)


def load_cohort(settings: Settings, services: Services, guarded: bool = False) -> Cohort:
    """When `guarded`, the guards' MAF limit holds for the components too."""
    with services.log.timed("read"):
        source, phenotypes = load_inputs(settings.inputs, settings.traits, services.reading)
        flanked = _flanked(source, phenotypes, settings, services)
        source = flanked.source if flanked else source
        variants, candidates = select_variants(source, settings.filters, services.reading)
        unit = position_unit(variants["POS"])
        require_fitting_window(settings.clumping, unit)
        filters, chosen = settings.filters, candidates.indices
        # The filters judge the calls as they were read.
        observed, markers = (
            (flanked.observed, flanked.among(chosen)) if flanked else (source, chosen)
        )
        inheritance = find_inheritance(
            observed, observed.variants, markers, filters, services.log.notify
        )

        ledger = filter_samples(
            observed, markers, inheritance, filters, services.reading, services.kernel, services
        )
        missing_traits = settings.adjustment.missing_traits
        partly_known = drop_incomplete(ledger, phenotypes, missing_traits, services.log.notify)
        source.require_in_every_file(ledger.kept)
        held = np.empty(0, np.int64)
        if share := settings.fitting.holdout:
            held = hold_out(ledger, share, services.random.stream("holdout"))
        require_samples(ledger, source.label, phenotypes.label)
        samples = ledger.indices

        require_varying(phenotypes.traits, samples, phenotypes.label)
        phenotypes, classes = code_binary_traits(phenotypes, samples, settings.traits)
        binary = np.array([name in classes for name in phenotypes.trait_names])
        columns = column_counts(phenotypes.covariates, samples)
        shape = len(chosen), len(phenotypes.trait_names), sum(columns.values())
        size = StudySize(source.samples.count, *shape, source.coding.packed)
        services.forecast.expect(size)
        has_gaps = missing_traits == "keep" and np.isnan(phenotypes.trait_values[samples]).any()
        own_models = len(binary) if has_gaps or binary.any() else 0
        reserve_covariates(columns, len(samples), own_models, services.budget)
        covariates = encode_covariates(phenotypes.covariates, samples)
        analysed = _group(samples, source, phenotypes, covariates, services.kernel)
        held_out = _group(held, source, phenotypes, covariates, services.kernel)
        findings = _trait_findings(analysed, phenotypes, classes, settings.adjustment)
        if missing_traits == "impute":
            analysed = impute_traits(analysed, services)
        as_given = analysed.traits
        transformed = settings.adjustment.rank_normalize or settings.traits.joint_normalize
        if transformed:
            traits, held_traits = normalize(analysed.traits, held_out.traits, ~binary)
            analysed = replace(analysed, traits=traits)
            held_out = replace(held_out, traits=held_traits)

        as_read = FeatureReader.of(observed, samples, services.kernel)
        places = flanked.places if flanked else None
        feature_filter = filter_of_features(
            as_read, markers, inheritance, filters, services, places
        )
        if flanked:
            findings["cross"] = flanked.record
        if guarded:
            guards = choose_guards(settings.guards, filters.maf, source.coding)
            feature_filter = feature_filter.guarded(guards.maf)

        tables = {}
        if count := settings.adjustment.pcs:
            warn_of_partial_components(settings, source.coding.genotypes, services.log.notify)
            matrix = components.Relationships(
                analysed.reader, candidates.indices, feature_filter, services.threads
            )
            scores, eigenvalues = _find_components(matrix, count, held_out.reader, services)
            covariates = covariates.with_components(components.component_names(count), scores)
            findings["pc_eigenvalues"] = eigenvalues.tolist()
            tables["pcs"] = components.component_table(source.samples, samples, scores)

        if redundant := covariates.redundant_in(samples):
            names = listed(redundant, 10)
            services.log.notify(
                Code.REDUNDANT_COVARIATES,
                f"Dropped covariates that add nothing to the others: {names}.",
            )
            covariates = covariates.without(redundant)

        analysed = replace(analysed, covariates=covariates.of(samples))
        tested = analysed.traits
        if settings.traits.joint_normalize:
            require_unexplained(analysed.traits, analysed.covariates, phenotypes.trait_names)
            tested = _normalize_together(analysed, ~binary, services.workspace)

    findings |= {
        "samples": ledger.counts(),
        "samples_with_some_traits": partly_known,
        "phenotype_rows_without_genotypes": phenotypes.rows_without_genotypes,
        "traits": phenotypes.trait_names,
        "covariates": list(covariates.columns),
        "redundant_covariates": redundant,
        "position_unit": unit,
    }
    traits_to_test = TestedTraits(tested, as_given, binary, transformed)
    if settings.effects.effects or settings.effects.ssf:
        findings["effect_units"] = dict(
            zip(phenotypes.trait_names, traits_to_test.units, strict=True)
        )
    return Cohort(
        label=source.label,
        everyone=phenotypes.samples,
        variants=variants,
        candidates=candidates,
        filter=feature_filter,
        trait_names=phenotypes.trait_names,
        covariate_names=list(covariates.columns),
        covariate_sources=[covariates.sources.get(name, "") for name in covariates.columns],
        tested=traits_to_test,
        analysed=analysed,
        held_out=replace(held_out, covariates=covariates.of(held)) if len(held) else None,
        findings=findings,
        sexes=lambda: NamedColumns(*phenotypes.sexes().indicators(samples)),
        tables=tables,
    )
