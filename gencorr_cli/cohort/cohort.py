"""The analysed samples with their traits and covariates, ready for any null model."""

from dataclasses import dataclass, field

import polars as pl

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.feature_filter import FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.ledger import Ledger
from gencorr_cli.cohort.traits import TestedTraits
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.summary import Findings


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
    analysed: Group
    held_out: Group | None
    findings: Findings
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)

    @property
    def reader(self) -> FeatureReader:
        return self.analysed.reader

    @property
    def samples(self) -> int:
        return len(self.analysed.traits)
