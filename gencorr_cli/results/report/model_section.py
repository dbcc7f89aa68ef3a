"""The report's section on the elastic nets."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from gencorr_cli.results.report.drawing import BLUE, GREEN, NARROW, ORANGE, Plot, canvas
from gencorr_cli.results.report.elements import (
    Allowance,
    Block,
    Cell,
    Figures,
    Heading,
    Paragraph,
    Table,
)
from gencorr_cli.results.report.phrasing import TIMES
from gencorr_cli.results.report.stored_results import Analysis
from gencorr_cli.summary import FitRecord

TRAITS_IN_A_TABLE, MOST_TRAITS = 6, 24
HELD_OUT_TITLES = {
    "R2": "R\u00b2",
    "R2_COVARIATES": "R\u00b2 of the covariates alone",
    "R2_ADDED": "R\u00b2 added by the features",
}


def _cross_validation(fit: FitRecord) -> Plot:
    figure, axes = canvas(NARROW, 3.2)
    styles = zip((BLUE, ORANGE, GREEN), ("-", "--", ":"), strict=True)
    for curve, (colour, dashes) in zip(fit["curves"], styles, strict=True):
        places, errors = np.log10(np.maximum(curve["lambda"], 1e-300)), curve["cv_mse"]
        axes.plot(places, errors, dashes, color=colour, label=f"alpha {curve['alpha']:g}")
        axes.plot(places[np.argmin(errors)], min(errors), "o", color=colour)
    axes.set(xlabel="log10 lambda", ylabel="Cross-validated error")
    axes.legend()
    caption = (
        "Cross-validation chose each model's lambda, at the dot. Its errors are too hopeful, "
        "because the features were screened on the same samples."
    )
    return Plot("cross-validation", caption, figure)


def _models_table(models: pl.DataFrame, best_alpha: float) -> Table:
    columns = {
        "Alpha": list(map(Cell.of, models["ALPHA"])),
        "Lambda": list(map(Cell.of, models["LAMBDA"])),
        "Cross-validated error": [Cell.of(x, 4) for x in models["CV_MSE"]],
        "SAICC": [Cell.of(x, 5) for x in models["SAICC"]],
        "Single features": list(map(Cell.whole, models["MARGINAL"])),
        "Interactions": list(map(Cell.whole, models["INTERACTIONS"])),
    }
    marked = (models["ALPHA"] == best_alpha).to_list()
    return Table.of("The three elastic nets. The best is marked.", columns, marked)


def _held_out_table(rows: pl.DataFrame) -> Table:
    columns = {"Trait": list(map(Cell, rows["TRAIT"])), "Samples": list(map(Cell.whole, rows["N"]))}
    for name, title in HELD_OUT_TITLES.items():
        columns[title] = list(map(Cell.share, rows[name])) if name in rows else []
    return Table.of("How well the best model predicts the samples that were held out.", columns)


def _largest_first(selected: pl.DataFrame, traits: list[str]) -> pl.DataFrame:
    """Each trait's coefficients count in proportion to its largest, since their units differ."""
    sizes = np.abs(np.column_stack([selected[f"B_{trait}"] for trait in traits]))
    shares = sizes / np.maximum(sizes.max(axis=0), 1e-300)
    return selected[np.argsort(-np.square(shares).sum(axis=1), kind="stable")]


def _feature_cell(name: str, kind: str, alleles: str | None) -> Cell:
    if kind != "interaction":
        return Cell(name, note=f"allele {alleles}" if alleles else "")
    note = f"alleles {alleles.replace('*', ' and ')}" if alleles else ""
    return Cell(name.replace("*", f" {TIMES} "), note=note)


def _coefficient_tables(selected: pl.DataFrame, traits: list[str], most: int) -> Iterator[Block]:
    rows = _largest_first(selected, traits).head(most)
    caption = (
        "The features that the best model selected, the largest first, with their coefficients. "
        "A coefficient is the change in the trait for one more copy of the allele, or one more "
        "unit. For a pair, it multiplies the product of the two centred values. All are "
        "shrunk towards 0, and being selected is no test of significance."
    )
    if rows.height < selected.height:
        caption += f" These are {rows.height} of {selected.height:,}."
    features = list(map(_feature_cell, rows["FEATURE"], rows["KIND"], rows["A1"]))
    for start in range(0, min(len(traits), MOST_TRAITS), TRAITS_IN_A_TABLE):
        some = traits[start : start + TRAITS_IN_A_TABLE]
        titles = ("Selected feature", *some)
        columns = [[Cell.of(x, 2) for x in rows[f"B_{trait}"]] for trait in some]
        yield Table(caption, titles, tuple(zip(features, *columns, strict=True)))
        caption = f"The same features, for the traits after {some[-1]}."
    if len(traits) > MOST_TRAITS:
        yield Paragraph(f"The other {len(traits) - MOST_TRAITS} traits are in coefficients.tsv.")


def model_blocks(analysis: Analysis, allowance: Allowance) -> Iterator[Block]:
    fit, tables = analysis.summary["fit"], analysis.tables
    alpha = fit["best"]["alpha"]
    kinds = pl.col("KIND").is_in(["marginal", "interaction"])
    selected = tables["coefficients"].filter(kinds, ALPHA=alpha)
    if selected.height:
        yield from _coefficient_tables(selected, analysis.summary["traits"], allowance.rows)
    if fit.get("remarks"):
        yield Paragraph(" ".join(f"{remark}." for remark in fit["remarks"]))
    if "holdout" in tables:
        yield _held_out_table(tables["holdout"].filter(ALPHA=alpha).head(allowance.rows))
    yield Heading("How the model was chosen")
    yield _models_table(tables["models"], alpha)
    yield Figures((_cross_validation(fit),))
