"""The analysed samples with their traits and covariates, and the account of what was dropped."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.feature_filter import FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.traits import TestedTraits
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.messages import dropped_reasons
from gencorr_cli.summary import Counts, Findings


class Ledger:
    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.dropped: dict[str, int] = {}

    def drop(self, reason: str, which: Mask) -> None:
        """One that is already dropped keeps its first reason."""
        newly = int((self.kept & which).sum())
        self.dropped[reason] = self.dropped.get(reason, 0) + newly
        self.kept &= ~which

    @property
    def indices(self) -> Ints:
        return np.flatnonzero(self.kept)

    def counts(self, more: dict[str, int] | None = None) -> Counts:
        """As the summary holds them. `more` are further drops, by reason."""
        dropped = self.dropped | (more or {})
        analysed = len(self.kept) - sum(dropped.values())
        return {"read": len(self.kept), "dropped": dropped, "analysed": analysed}


def account(counts: Counts) -> str:
    read = f"{counts['read']:,} were read"
    reasons = dropped_reasons(counts)
    return f"{read}; dropped: {reasons}" if reasons else read


def require_features(counts: Counts, fewest: int, label: str) -> None:
    if counts["analysed"] < fewest:
        raise InputError(
            f"{label} has {counts['analysed']} usable features, and this needs {fewest} "
            f"({account(counts)}).",
            "Loosen the filters or the guards, or check that the right samples are analysed.",
        )


@dataclass(frozen=True)
class NamedColumns:
    names: list[str]
    values: Floats  # samples x columns


@dataclass(frozen=True)
class Group:
    """Some samples' data, a row each. The traits are those that the elastic net is fitted to."""

    reader: FeatureReader
    traits: Floats
    covariates: Floats


@dataclass(frozen=True)
class Cohort:
    label: str  # the genotypes, as the user named them
    everyone: Samples  # all of the genotypes', by whatever IDs they are known
    variants: pl.DataFrame
    candidates: Ledger  # the variants that the lists and --chr leave
    filter: FeatureFilter
    trait_names: list[str]
    tested: TestedTraits
    covariate_names: list[str]
    covariate_sources: list[str]  # the user's covariate of each column, or "" for a component
    analysed: Group
    held_out: Group | None
    findings: Findings
    sexes: Callable[[], NamedColumns]  # reads what the files say of sex and a cross's direction
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def reader(self) -> FeatureReader:
        return self.analysed.reader

    @property
    def is_cross(self) -> bool:
        """Then a locus is linked to most of its chromosome."""
        return in_centimorgans(self.variants["POS"]) or bool(self.reader.inference)

    @property
    def samples(self) -> int:
        return len(self.analysed.traits)
