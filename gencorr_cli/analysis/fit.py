"""The second stage: three cross-validated elastic nets on what the screens kept."""

import math

import numpy as np
import polars as pl

from gencorr_cli.analysis.cohort import Cohort, load_cohort
from gencorr_cli.analysis.result import Result
from gencorr_cli.analysis.session import Session
from gencorr_cli.analysis.terms import Term, Terms, distinct_terms, read_terms, term_name
from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.output import columns
from gencorr_cli.output.summary import Summary
from gencorr_cli.stats.design import residualize
from gencorr_cli.stats.elastic_net import (
    ALPHAS,
    WHOLE_GRAM_FEATURES,
    CrossValidation,
    Fit,
    Model,
    shifted_aicc,
)


def require_enough_samples(cohort: Cohort, session: Session) -> None:
    samples, folds = cohort.design.samples, session.settings.folds
    if samples < folds:
        raise InputError(
            f"{samples} samples are fewer than the {folds} folds of the cross-validation.",
            f"Give --folds {samples} or fewer.",
        )


def _reserve_memory(count: int, samples: int, session: Session) -> None:
    matrix = 8 * samples * count
    per_fold = 8 * count**2 if count <= max(WHOLE_GRAM_FEATURES, samples) else matrix
    session.reserve_memory(
        matrix + (session.settings.folds + 1) * per_fold,
        3 * matrix + 24 * min(count, 4 * samples) ** 2,
        f"Fitting {count:,} features",
        ", or take fewer rows of each table with --top",
    )


def _model_row(
    fit: Fit, terms: Terms, residuals: tuple[Floats, Floats], covariates: int
) -> Summary:
    kept = np.flatnonzero(fit.model.slopes.any(axis=1)).tolist()
    marginal = sum(len(terms.terms[place]) == 1 for place in kept)
    total = len(kept)
    saicc = shifted_aicc(*residuals, total + covariates)
    values = (fit.alpha, fit.lambdas[fit.chosen], fit.errors[fit.chosen], *saicc, marginal)
    return dict(zip(columns.MODELS, (*values, total - marginal, total, False), strict=True))


def _count_rows(alpha: float, model: Model, terms: Terms, traits: list[str]) -> list[Summary]:
    single = np.array([len(term) == 1 for term in terms.terms])
    kinds = {"marginal": single, "interactions": ~single, "total": single | ~single}
    return [
        {"ALPHA": alpha, "FEATURES": kind}
        | dict(zip(traits, np.count_nonzero(model.slopes[which], axis=0).tolist(), strict=True))
        for kind, which in kinds.items()
    ]


def _coefficients(alpha: float, model: Model, terms: Terms, cohort: Cohort) -> pl.DataFrame:
    ids, alleles = cohort.variants["ID"], cohort.variants["A1"]
    rows: list[tuple[str | None, ...]] = [("(intercept)", "intercept", None, None, None, None)]
    rows += [(name, "covariate", None, None, None, None) for name in cohort.covariate_names]
    kept = np.flatnonzero(model.slopes.any(axis=1))
    for place in kept:
        term, copies = terms.terms[place], terms.copies[place]
        same, mirrored = (
            ",".join(term_name(copy, ids) for copy, sign in copies if sign == wanted) or None
            for wanted in (1, -1)
        )
        counted_alleles = "*".join(alleles[variant] or "" for variant in term).strip("*") or None
        centres = ",".join(repr(terms.centres[variant]) for variant in term)
        kind = "marginal" if len(term) == 1 else "interaction"
        rows.append((term_name(term, ids), kind, counted_alleles, centres, same, mirrored))
    names = ("FEATURE", "KIND", "A1", "MEANS", "SAME_AS", "MIRROR_OF")
    described = pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String), orient="row")
    slopes = np.vstack([model.intercept, model.covariate_slopes, model.slopes[kept]])
    by_trait = (
        pl.Series(f"B_{name}", x) for name, x in zip(cohort.trait_names, slopes.T, strict=True)
    )
    return described.select(pl.lit(alpha).alias("ALPHA"), pl.all(), *by_trait)


def _holdout_rows(alpha: float, model: Model, features: Floats, cohort: Cohort) -> list[Summary]:
    """R2 is measured against predicting the analysed samples' mean."""
    held = cohort.held_out
    assert held
    errors = np.nansum(np.square(held.traits - model.predict(features, held.covariates)), axis=0)
    spread = np.nansum(np.square(held.traits - cohort.analysed.traits.mean(axis=0)), axis=0)
    counts = np.isfinite(held.traits).sum(axis=0).tolist()
    return [
        {"ALPHA": alpha, "TRAIT": name, "N": count, "R2": 1 - error / total if total else None}
        for name, count, error, total in zip(
            cohort.trait_names, counts, errors, spread, strict=True
        )
    ]


def fit_stage(
    wanted: list[Term], cohort: Cohort, session: Session
) -> tuple[dict[str, pl.DataFrame], Summary]:
    settings, group, samples = session.settings, cohort.analysed, cohort.design.samples
    _reserve_memory(len(wanted), samples, session)
    terms, dropped = distinct_terms(wanted, cohort, session)
    if not terms.terms:
        raise InputError(
            "There is no usable feature to fit.", "Give tables with rows in --features."
        )
    scale = np.ones(len(cohort.trait_names)) if settings.raw_traits else group.traits.std(axis=0)
    features, traits = terms.matrix(group), group.traits / scale
    folds = session.random("folds").permutation(samples) % settings.folds
    fits = []
    with session.timed("fit"), session.observer.progress("Fitting", len(ALPHAS)) as advance:
        data = features, traits, group.covariates
        validation = CrossValidation(data, folds, session.kernel.descend, session.map)
        for alpha in ALPHAS:
            fits.append(validation.fit(alpha))
            advance(1, False)

    null = residualize(traits - traits.mean(axis=0), cohort.design.covariates)
    held_features = terms.matrix(cohort.held_out) if cohort.held_out else None
    models, counts, coefficients, holdout = [], [], [], []
    for each in fits:
        residual = traits - each.model.predict(features, group.covariates)
        own_units = Model(*(part * scale for part in vars(each.model).values()))
        models.append(_model_row(each, terms, (null, residual), len(cohort.covariate_names)))
        counts += _count_rows(each.alpha, own_units, terms, cohort.trait_names)
        coefficients.append(_coefficients(each.alpha, own_units, terms, cohort))
        if held_features is not None:
            holdout += _holdout_rows(each.alpha, own_units, held_features, cohort)
    comparable = [row for row in models if math.isfinite(row["SAICC"])]
    if not comparable:
        session.notify("Every model keeps too many features for SAICC, so BEST goes by CV_MSE.")
    best = min(comparable or models, key=lambda row: row["SAICC" if comparable else "CV_MSE"])
    best["BEST"] = True

    tables = {
        "models": pl.DataFrame(models).fill_nan(None),
        "counts": pl.DataFrame(counts),
        "coefficients": pl.concat(coefficients),
    }
    marginal = sum(len(term) == 1 for term in wanted)
    findings = {
        "marginal": marginal,
        "interactions": len(wanted) - marginal,
        "distinct": len(terms.terms),
        "best": {name.lower(): best[name] for name in ("ALPHA", "MARGINAL", "INTERACTIONS")},
        "curves": [{"alpha": x.alpha, "lambda": x.lambdas, "cv_mse": x.errors} for x in fits],
    }
    if holdout:
        tables["holdout"] = pl.DataFrame(holdout, schema_overrides={"R2": pl.Float64})
        findings["holdout_r2"] = {
            x["TRAIT"]: x["R2"] for x in holdout if x["ALPHA"] == best["ALPHA"]
        }
    unlisted = len(cohort.candidates.indices) - len(terms.centres) - sum(dropped.values())
    return tables, {
        "features": cohort.candidates.counts({"not_listed": unlisted} | dropped),
        "fit": findings,
    }


def fit(session: Session) -> Result:
    if not session.settings.features:
        raise InputError(
            "fit needs --features.", "Give tables from gencorr screen or gencorr interact."
        )
    cohort = load_cohort(session)
    require_enough_samples(cohort, session)
    tables, findings = fit_stage(read_terms(cohort, session), cohort, session)
    summary = session.summary(cohort.findings | findings, traits=cohort.trait_names)
    return Result(tables["models"], summary, tables | cohort.tables)
