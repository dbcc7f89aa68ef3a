"""What the filters must know beyond the values: who carries a chromosome, and how many times."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.cohort.chromosomes import Kind, chromosome_kinds
from gencorr_cli.inputs.samples import DIPLOID, HAPLOID, MALE
from gencorr_cli.inputs.source import Source
from gencorr_cli.observer import Notify


@dataclass(frozen=True)
class Inheritance:
    """Of all of a source's variants and samples."""

    kinds: Ints  # of each variant's chromosome
    further_alleles: Mask  # the variants that share a record with the one before
    males: Mask
    autosome_ploidy: int

    @classmethod
    def of(cls, source: Source, chromosomes: pl.Series, chr_set: int | None) -> "Inheritance":
        kinds = chromosome_kinds(chromosomes, chr_set)
        if not source.coding.genotypes:
            kinds[:] = Kind.UNPLACED
        further_alleles = np.zeros(len(kinds), bool)
        further_alleles[list(source.further_alleles)] = True
        males = np.zeros(source.samples.count, bool)
        if source.samples.sex:
            males = np.array(source.samples.sex) == MALE
        haploid = chr_set is not None and chr_set < 0
        return cls(kinds, further_alleles, males, HAPLOID if haploid else DIPLOID)

    @property
    def records(self) -> Ints:
        """A number for each variant, which the alleles of one record share."""
        return np.cumsum(~self.further_alleles)

    def ploidies(self, kind: Kind) -> Ints:
        """How many alleles each sample's call adds to a frequency."""
        if kind == Kind.X and self.autosome_ploidy == DIPLOID:
            return np.where(self.males, HAPLOID, DIPLOID)
        if kind == Kind.Y and self.males.any():
            return np.where(self.males, HAPLOID, 0)
        ploidy = HAPLOID if kind in (Kind.Y, Kind.MT) else self.autosome_ploidy
        return np.full(len(self.males), ploidy)

    def should_have_calls(self, kind: Kind) -> Mask:
        """The samples for which no call is a missing call."""
        return self.males if kind == Kind.Y else np.ones(len(self.males), bool)

    def notify_of_unknown_males(self, variants: Ints, label: str, notify: Notify) -> None:
        if not self.males.any() and (self.kinds[variants] == Kind.Y).any():
            notify(
                f"{label} names no sample as male, so --geno and --mind count no missing call on Y."
            )
