"""The tables and findings of the elastic nets."""

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort, Group
from gencorr_cli.prediction.elastic_nets import ElasticNet
from gencorr_cli.prediction.terms import Term, Terms
from gencorr_cli.summary import FitRecord

TERM_COLUMNS = ("FEATURE", "KIND", "A1", "MEANS", "SAME_AS", "MIRROR_OF")


def _marginal_count(net: ElasticNet, terms: Terms) -> int:
    return sum(len(terms.terms[place]) == 1 for place in net.kept)


def _model_row(net: ElasticNet, terms: Terms, is_best: bool) -> dict[str, object]:
    marginal = _marginal_count(net, terms)
    return {
        "ALPHA": net.fit.alpha,
        "LAMBDA": net.fit.lambdas[net.fit.chosen],
        "CV_MSE": net.error,
        "SAICC": net.saicc,
        "SAICC_RSS": net.saicc_rss,
        "MARGINAL": marginal,
        "INTERACTIONS": len(net.kept) - marginal,
        "TOTAL": len(net.kept),
        "BEST": is_best,
    }


def _count_rows(net: ElasticNet, terms: Terms, traits: list[str]) -> list[dict[str, object]]:
    single = np.array([len(term) == 1 for term in terms.terms])
    kinds = {"marginal": single, "interactions": ~single, "total": np.ones_like(single)}
    rows = []
    for kind, which in kinds.items():
        by_trait = np.count_nonzero(net.model.slopes[which], axis=0).tolist()
        labels = {"ALPHA": net.fit.alpha, "FEATURES": kind}
        rows.append(labels | dict(zip(traits, by_trait, strict=True)))
    return rows


def _term_row(place: int, terms: Terms, variants: pl.DataFrame) -> tuple[str | None, ...]:
    def name(term: Term) -> str:
        return "*".join(variants["ID"][variant] for variant in term)

    term = terms.terms[place]
    alleles = "*".join(variants["A1"][variant] or "" for variant in term).strip("*")
    same = ",".join(name(copy) for copy, sign in terms.copies[place] if sign == 1)
    mirrored = ",".join(name(copy) for copy, sign in terms.copies[place] if sign == -1)
    return (
        name(term),
        "marginal" if len(term) == 1 else "interaction",
        alleles or None,
        ",".join(repr(terms.centres[variant]) for variant in term),
        same or None,
        mirrored or None,
    )


def _coefficients(net: ElasticNet, terms: Terms, cohort: Cohort) -> pl.DataFrame:
    rows: list[tuple[str | None, ...]] = [("(intercept)", "intercept", None, None, None, None)]
    rows += [(name, "covariate", None, None, None, None) for name in cohort.covariate_names]
    rows += [_term_row(place, terms, cohort.variants) for place in net.kept]
    described = pl.DataFrame(rows, schema=dict.fromkeys(TERM_COLUMNS, pl.String), orient="row")
    model = net.model
    slopes = np.vstack([model.intercept, model.covariate_slopes, model.slopes[net.kept]])
    by_trait = [
        pl.Series(f"B_{name}", column)
        for name, column in zip(cohort.trait_names, slopes.T, strict=True)
    ]
    return described.select(pl.lit(net.fit.alpha).alias("ALPHA"), pl.all(), *by_trait)


def _explained(predicted: Floats, held: Group, analysed: Group) -> Floats:
    """R2, measured against predicting the analysed samples' mean."""
    errors = np.nansum(np.square(held.traits - predicted), axis=0)
    totals = np.nansum(np.square(held.traits - analysed.traits.mean(axis=0)), axis=0)
    return np.asarray(1 - errors / np.where(totals > 0, totals, np.nan))


def _predicted_by_covariates(held: Group, analysed: Group) -> Floats:
    centres = analysed.covariates.mean(axis=0)
    spreads = analysed.covariates.std(axis=0)
    means = analysed.traits.mean(axis=0)
    columns = (analysed.covariates - centres) / spreads
    slopes, *_ = np.linalg.lstsq(columns, analysed.traits - means, rcond=None)
    return np.asarray(means + (held.covariates - centres) / spreads @ slopes)


def _holdout(net: ElasticNet, features: Floats, held: Group, cohort: Cohort) -> pl.DataFrame:
    r2 = _explained(net.model.predict(features, held.covariates), held, cohort.analysed)
    columns = {
        "ALPHA": np.full(len(r2), net.fit.alpha, np.float64),
        "TRAIT": cohort.trait_names,
        "N": np.isfinite(held.traits).sum(axis=0),
        "R2": r2,
    }
    if cohort.covariate_names:
        alone = _explained(_predicted_by_covariates(held, cohort.analysed), held, cohort.analysed)
        columns |= {"R2_COVARIATES": alone, "R2_ADDED": r2 - alone}
    return pl.DataFrame(columns).fill_nan(None)


def fit_tables(
    nets: list[ElasticNet], best: ElasticNet, terms: Terms, cohort: Cohort
) -> dict[str, pl.DataFrame]:
    """By the names of their files."""
    models = [_model_row(net, terms, net is best) for net in nets]
    counts = [row for net in nets for row in _count_rows(net, terms, cohort.trait_names)]
    tables = {
        "models": pl.DataFrame(models).fill_nan(None),
        "counts": pl.DataFrame(counts),
        "coefficients": pl.concat([_coefficients(net, terms, cohort) for net in nets]),
    }
    if held := cohort.held_out:
        features = terms.matrix(held)
        tables["holdout"] = pl.concat([_holdout(net, features, held, cohort) for net in nets])
    return tables


def fit_record(
    nets: list[ElasticNet],
    best: ElasticNet,
    wanted: list[Term],
    terms: Terms,
    holdout: pl.DataFrame | None,
) -> FitRecord:
    marginal = sum(len(term) == 1 for term in wanted)
    kept_marginal = _marginal_count(best, terms)
    record: FitRecord = {
        "marginal": marginal,
        "interactions": len(wanted) - marginal,
        "distinct": len(terms.terms),
        "best": {
            "alpha": best.fit.alpha,
            "marginal": kept_marginal,
            "interactions": len(best.kept) - kept_marginal,
        },
        "curves": [
            {
                "alpha": net.fit.alpha,
                "lambda": net.fit.lambdas.tolist(),
                "cv_mse": net.fit.errors.tolist(),
            }
            for net in nets
        ],
    }
    if holdout is not None:
        of_best = holdout.filter(ALPHA=best.fit.alpha)

        def by_trait(column: str) -> dict[str, float | None]:
            return dict(of_best.select("TRAIT", column).iter_rows())

        record["holdout_r2"] = by_trait("R2")
        if "R2_ADDED" in holdout.columns:
            record["holdout_r2_covariates"] = by_trait("R2_COVARIATES")
            record["holdout_r2_added"] = by_trait("R2_ADDED")
    return record
