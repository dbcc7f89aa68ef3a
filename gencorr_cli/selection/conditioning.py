"""--condition auto: forward selection of the variants that have additive effects.

Two weak tags of one such variant predict it better together than their sum does, which looks like
an interaction. With its better tags as covariates, there is nothing left for them to predict.
"""

from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.execution.rows import Keep, Rows
from gencorr_cli.execution.scanner import scan_quietly
from gencorr_cli.execution.threads import Threads
from gencorr_cli.models.protocol import NullModel
from gencorr_cli.scans.exact_tests import exact_scores, joint_r2
from gencorr_cli.scans.significance import bonferroni_level, least_r2
from gencorr_cli.scans.variant_job import VariantJob
from gencorr_cli.selection.refit import Refit

# On a chromosome where one has entered, further tags of the same cause are to be expected.
BESIDE_ANOTHER = 0.001
MOST_VARIANTS, SAMPLES_FOR_EACH = 200, 10
# The model must still be able to test a pair after the next one has entered.
TERMS_TO_SPARE = 5


@dataclass(frozen=True)
class Pool:
    """The variants to choose from, read in the order of the model's samples."""

    reader: FeatureReader
    indices: Ints
    chromosomes: Ints  # a number for each; -1 where features have no neighbours


def _best(rows: Rows, level: float, pool: Pool, model: NullModel, threads: Threads) -> Rows:
    """The best row by the exact test if its P is below the level, and otherwise none."""
    keep = Keep(1, least_r2(level, model, pool.reader.kernel))
    ranked = rows[~np.isnan(rows.score)]
    ranked = ranked.ranked() if len(ranked) else ranked
    if model.is_linear or not len(ranked):
        return ranked[ranked.score >= keep.floor][:1]

    def exact(members: Ints) -> Floats:
        return exact_scores(members, pool.reader, model, joint_r2, threads)

    return Refit(ranked, len(ranked) + 1, -np.inf, exact, lambda depth: None).best(keep)


def most_conditions(samples: int) -> int:
    return min(samples // SAMPLES_FOR_EACH, MOST_VARIANTS)


def choose_conditions(pool: Pool, model: NullModel, threads: Threads) -> tuple[Ints, Floats]:
    """The variants in the order in which they entered, and each one's P when it did."""
    anywhere = bonferroni_level(len(pool.indices))
    levels = np.full(len(pool.indices), anywhere)
    most = most_conditions(model.residuals.samples)
    is_open: Mask = np.ones(len(pool.indices), bool)
    variants: list[int] = []
    p_values: list[float] = []
    while len(variants) < most and len(pool.indices) and model.can_test(TERMS_TO_SPARE):
        rows = scan_quietly(VariantJob(pool.reader, pool.indices, model.filter, "joint"), threads)
        groups = [(rows[is_open & (levels == level)], level) for level in np.unique(levels)]
        found = Rows.join([_best(own, level, pool, model, threads) for own, level in groups])
        if not len(found):
            break
        best = found.ranked()[:1]
        place = np.searchsorted(pool.indices, best.members[0, 0])
        values = pool.reader.standardized(best.members[0])
        (p,), _ = model.joint_p(best.score, pool.reader.kernel)
        if model.solver:  # its test was only calibrated
            (p,) = model.solver.test_of(values[0]).p
            is_open[place] = False
            if not p <= levels[place]:
                continue
        variants.append(int(best.members[0, 0]))
        p_values.append(float(p))
        chromosome = pool.chromosomes[place]
        levels[(pool.chromosomes == chromosome) & (chromosome >= 0)] = max(anywhere, BESIDE_ANOTHER)
        model = model.conditioned_on(values.T)
    return np.array(variants, np.int64), np.array(p_values)
