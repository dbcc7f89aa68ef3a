"""What the traits look like in each genotype of a locus or of a pair, for the report."""

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.hypotheses import Members
from gencorr_cli.nulls.tester import Tester
from gencorr_cli.results.summary_file import rounded
from gencorr_cli.stats.design import extend_basis, residualize
from gencorr_cli.summary import CellsRecord, GenotypeMeans, PatternRecord

# The summary may be shared, so a cell of fewer samples has no mean.
FEWEST_FOR_A_MEAN = 5
CLASSES = 3
DECIMALS = 3
# An inferred call that is known less well is in no class.
LEAST_WEIGHT = 0.5


def _classes(variants: Ints, reader: FeatureReader) -> Floats:
    """Copies of A1, or for other features the third in which a value lies."""
    values, coding = reader.likeliest.values(variants), reader.coding
    if reader.inference:
        return np.where(reader.call_weights(variants) >= LEAST_WEIGHT, values, np.nan)
    if coding.genotypes:
        return np.rint((values - coding.offset) / coding.scale)
    thirds = np.nanquantile(values, [1 / 3, 2 / 3], axis=1)
    return np.where(np.isnan(values), np.nan, (values > thirds[:, :, None]).sum(axis=0))


def _mean_and_error(values: Floats) -> tuple[float, float]:
    if len(values) < FEWEST_FOR_A_MEAN:
        return np.nan, np.nan
    size = np.abs(values).max() or 1.0  # so that no square overflows
    return values.mean(), size * (values / size).std(ddof=1) / np.sqrt(len(values))


def locus_means(variant: int, cohort: Cohort, shown: Ints) -> GenotypeMeans:
    """`shown` are the places of the traits that get means."""
    (copies,), traits = _classes(np.array([variant]), cohort.reader), cohort.tested
    classes = [copies == count for count in range(CLASSES)]
    record = GenotypeMeans(counts=np.sum(classes, axis=1).tolist(), means={}, errors={})
    for at in shown.tolist():
        values = (traits.as_given[each & traits.present[:, at], at] for each in classes)
        means, errors = np.array(list(map(_mean_and_error, values))).T
        name = cohort.trait_names[at]
        record["means"][name] = means.tolist()  # in full, since they may differ only far down
        record["errors"][name] = rounded(errors)
    return record


def pair_cells(pair: Ints, cohort: Cohort, traits: Floats, shown: Ints) -> CellsRecord:
    """`traits` are standardized, and `shown` are the places of those that get means."""
    reader, present = cohort.reader, cohort.tested.present
    first, second = _classes(pair, reader)
    cells = [(first == a) & (second == b) for a in range(CLASSES) for b in range(CLASSES)]
    means, errors = {}, {}
    for at in shown.tolist():
        found = np.array([_mean_and_error(traits[cell & present[:, at], at]) for cell in cells])
        name = cohort.trait_names[at]
        means[name], errors[name] = found.T.reshape(2, CLASSES, CLASSES).round(DECIMALS).tolist()
    named = cohort.variants[pair]
    return {
        "ids": named["ID"].to_list(),
        "alleles": named["A1"].to_list(),
        "classes": "copies" if reader.coding.genotypes else "thirds",
        "counts": np.sum(cells, axis=1).reshape(CLASSES, CLASSES).tolist(),
        "means": means,
        "errors": errors,
    }


def pair_pattern(pair: Ints, tester: Tester, trait: int, name: str) -> PatternRecord:
    """Under --dominance. Each product is tried alone, and of equals the more additive wins."""
    design = tester.residuals
    block = tester.hypothesis.block(Members(tester.reader, pair[None]))
    adjusted, products = np.split(block.values[0].T, [block.adjusted], axis=1)
    before = np.hstack([design.covariates, extend_basis(design.covariates, adjusted)[0]])
    values = residualize(design.traits[:, trait], before)

    def explained_by(columns: Floats) -> float:
        return float(np.square(values @ extend_basis(before, columns)[0]).sum())

    whole = max(explained_by(products), np.finfo(float).tiny)
    shares = np.round([explained_by(each[:, None]) / whole for each in products.T], DECIMALS)
    best = int(shares.argmax())
    return {"trait": name, "is_dominance": [best > 1, best % 2 == 1], "share": float(shares[best])}
