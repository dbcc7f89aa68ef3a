"""Calls of any ploidy, for the formats that state it: VCF and BGEN."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import DIPLOID, FEMALE, HAPLOID, MALE, UNKNOWN_SEX, Samples
from gencorr_cli.messages import counted
from gencorr_cli.notices import Code

NAMES_OF_X = ("x", "chrx", "23", "chr23")


@lru_cache(maxsize=16)
def genotype_copies(alleles: int, ploidy: int) -> Floats:
    """The copies of each allele in each genotype. Both formats list these colexicographically."""
    genotypes = combinations_with_replacement(range(alleles), ploidy)
    ordered = sorted(genotypes, key=lambda genotype: genotype[::-1])
    return np.array([np.bincount(genotype, minlength=alleles) for genotype in ordered], np.float64)


def summing_to_one(probabilities: Floats) -> Floats:
    """Each row over its sum. What a row lacks is the chance of no call, so zeros are missing."""
    totals = probabilities.sum(axis=1, keepdims=True)
    return probabilities / np.where(totals > 0, totals, np.nan)


class PloidyTally:
    """The ploidies of a file's calls, and the sexes that those on X show."""

    def __init__(self, samples: int) -> None:
        self._seen: set[int] = set()
        self._polyploid_records = 0
        self._lowest_on_x = np.full(samples, np.inf)

    def see(self, chrom: str, ploidies: Ints) -> None:
        """Take note of one record, with 0 for a sample that has no call."""
        counts = np.bincount(ploidies)
        self._seen.update(counts.nonzero()[0].tolist())
        if len(counts) > DIPLOID + 1:
            self._polyploid_records += 1
        if chrom.lower() in NAMES_OF_X:
            np.minimum(self._lowest_on_x, ploidies, out=self._lowest_on_x, where=ploidies > 0)

    def has_seen(self, ploidy: int) -> bool:
        return ploidy in self._seen

    @property
    def all_diploid_on_x(self) -> bool:
        return bool(self._lowest_on_x.min() == DIPLOID)

    def _sexes(self) -> list[int] | None:
        males = self._lowest_on_x == HAPLOID
        if DIPLOID not in self._seen or not males.any():
            return None
        females = self._lowest_on_x == DIPLOID
        sexes: list[int] = np.select([males, females], [MALE, FEMALE], UNKNOWN_SEX).tolist()
        return sexes

    def with_sexes(self, samples: Samples) -> Samples:
        """The sexes that the calls showed serve if the samples came with none."""
        return samples if any(samples.sex or ()) else replace(samples, sex=self._sexes())

    def report(self, label: str, reading: Reading) -> None:
        ploidies = sorted(self._seen - {0})
        if ploidies == [DIPLOID]:
            reading.decided(label, "diploid")
        elif ploidies:
            reading.decided(label, f"ploidy {' and '.join(map(str, ploidies))}, scaled to 0 to 2")
        if sexes := self._sexes():
            reading.decided(label, f"{counted(sexes.count(MALE), 'sample')} haploid on X, so male")
        if self._polyploid_records:
            reading.notify(
                Code.CALL_CODING,
                f"{label}: calls of more than two alleles, in "
                f"{counted(self._polyploid_records, 'record')}, were scaled to between 0 and 2.",
            )
