"""The table of the best tuples, with its flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import chromosome_keys
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.places import STEPS_PER_CENTIMORGAN, genome_places
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.rows import Rows
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.observer import Notify
from gencorr_cli.options.analysis import RankingOptions
from gencorr_cli.phrases import tuple_word
from gencorr_cli.scans import columns
from gencorr_cli.scans.trait_effects import effect_columns
from gencorr_cli.scans.tuple_evidence import Evidence
from gencorr_cli.stats.scores import signal

LINKED_R2 = 0.1
CLOSE_BASES = 1_000_000
# A cross has had few meioses, so its markers tag a hidden variant from much further away.
CLOSE_CENTIMORGANS = 10
SPARSE_CELL = 5
ONE_SAMPLE_SHARE = 0.25
UNSUPPORTED_AS_GIVEN = 0.01
# A hub is in so many rows, in this share of them, and so many times as often as the average.
HUB_ROWS, HUB_SHARE, HUB_EXCESS = 10, 0.05, 5
JUDGED_ROWS, SUPPORTING_P = 100, 0.05


@dataclass(frozen=True)
class FlagRules:
    """What the flags must know of the scan."""

    level: float  # of significance
    hubs_expected: bool  # under --with, the listed variants are in every row by design
    conditioned: Sequence[str]  # the chromosomes of the variants that are covariates


def _distances(members: Ints, variants: pl.DataFrame) -> pl.Series:
    """Between the nearest two members on one chromosome, in the positions' unit."""
    chrom, position = (x.reshape(members.shape) for x in genome_places(variants[members.ravel()]))
    nearest = np.full(len(members), np.nan)
    for a, b in combinations(range(members.shape[1]), 2):
        comparable = (chrom[:, a] == chrom[:, b]) & (position[:, [a, b]] >= 0).all(axis=1)
        apart = np.where(comparable, np.abs(position[:, a] - position[:, b]), np.nan)
        nearest = np.fmin(nearest, apart)
    if in_centimorgans(variants["POS"]):
        return pl.Series(nearest / STEPS_PER_CENTIMORGAN, nan_to_null=True)
    return _whole_numbers(nearest)


def _are_close(distances: pl.Series) -> Mask:
    limit = CLOSE_CENTIMORGANS if in_centimorgans(distances) else CLOSE_BASES
    return (distances < limit).fill_null(False).to_numpy()


def _has_hub(members: Ints, features: int) -> Mask:
    _, place, appearances = np.unique(members.ravel(), return_inverse=True, return_counts=True)
    # In a list that holds a large share of all tuples, every variant appears often.
    often = max(HUB_ROWS, HUB_SHARE * len(members), HUB_EXCESS * members.size / features)
    return np.asarray((appearances[place] >= often).reshape(members.shape).any(axis=1))


def _may_tag_a_locus(members: Ints, chromosomes: pl.Series, conditioned: Sequence[str]) -> Mask:
    """Linkage can reach across a chromosome, so no distance from the locus makes a pair safe."""
    keys = chromosome_keys(chromosomes.gather(members.ravel()))
    found = np.zeros(len(members), bool)
    for key in set(conditioned):
        is_on_it = (keys == key).fill_null(False).to_numpy().reshape(members.shape)
        found |= is_on_it.sum(axis=1) > 1
    return found


def _flags(
    members: Ints, evidence: Evidence, distances: pl.Series, cohort: Cohort, rules: FlagRules
) -> pl.Series:
    flags = {
        "linked": evidence["LD_R2"] > LINKED_R2,
        "close": _are_close(distances),
        "sparse cell": evidence["MIN_CELL"] < SPARSE_CELL,
        "one sample": evidence["MAX_SHARE"] > ONE_SAMPLE_SHARE,
        "hub": _has_hub(members, len(cohort.candidates.indices)) & (not rules.hubs_expected),
        "hidden variant": _may_tag_a_locus(members, cohort.variants["CHROM"], rules.conditioned),
    }
    if "P_AS_GIVEN" in evidence:
        significant = evidence.get("P_OMNIBUS", evidence["P"]) <= rules.level
        flags["scale"] = significant & (evidence["P_AS_GIVEN"] > UNSUPPORTED_AS_GIVEN)
    words = [pl.when(name).then(pl.lit(name)) for name in flags]
    joined = pl.DataFrame(flags).select(pl.concat_str(words, separator=";", ignore_nulls=True))
    return joined.to_series().replace("", "none")


def _whole_numbers(values: Floats) -> pl.Series:
    return pl.Series(values, nan_to_null=True).cast(pl.Int64)


def tuple_table(
    rows: Rows,
    known: Summary,
    cohort: Cohort,
    ranking: RankingOptions,
    rules: FlagRules,
) -> pl.DataFrame:
    """`known` holds the evidence and the columns that the selection adds."""
    members = rows.members
    distances = _distances(members, cohort.variants)
    values = known | {
        "RANK": np.arange(1, len(rows) + 1),
        "SIGNAL": signal(known["covariances"], ranking.power) if ranking.by_test else rows.score,
        "DISTANCE": distances,
        "MIN_CELL": _whole_numbers(known["MIN_CELL"]),
        "FLAGS": _flags(members, known, distances, cohort, rules),
    }
    for place, variants in enumerate(members.T, 1):
        values |= {f"{column.name}_{place}": column for column in cohort.variants[variants]}
    for name, effects in zip(cohort.trait_names, known["covariances"].T, strict=True):
        values[f"K_{name}"] = effects
    by_trait = {}
    if "estimates" in known:
        by_trait = effect_columns(known["estimates"], known["samples"], cohort.trait_names)
    names = columns.tuple_columns(members.shape[1], cohort.trait_names)
    return columns.assemble(names, values, by_trait)


def warn_if_unsupported(p: Floats, order: int, notify: Notify) -> None:
    """For a list that GenCorr ranked: says so if the joint test sees nothing in most of it."""
    best = p[:JUDGED_ROWS]
    unsupported = int(np.count_nonzero(~(best <= SUPPORTING_P)))
    if 2 * unsupported > len(best):
        notify(
            f"{unsupported} of the best {len(best)} {tuple_word(order)}s have no support in the "
            "joint test (P > 0.05): their scores reflect main effects, linkage or rare variants. "
            "For pairs of real variants, use --method joint."
        )
