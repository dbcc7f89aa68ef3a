"""Options that say what the data are: the files, how to read them, and what to leave out."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from gencorr_cli import limits
from gencorr_cli.messages import mention
from gencorr_cli.options.declaration import FILTERS, READING, RELATIVES, TRAITS, option, switch
from gencorr_cli.options.kinds import (
    CallCodes,
    Choice,
    FileOrData,
    FileOrIds,
    FileOrWord,
    FilePath,
    FilesOrData,
    Names,
    Number,
    Several,
    Text,
    Whole,
    parse_calls,
)

GENOTYPE_FORMATS = (
    "bed",
    "pgen",
    "vcf",
    "bcf",
    "bgen",
    "bimbam",
    "hapmap",
    "raw",
    "traw",
    "012",
    "rqtl",
    "rqtl2",
)
MOST_AUTOSOMES = 1000
TABLE_FORMATS = ("table", "csv", "tsv", "parquet", "xlsx")
AUTOMATIC, NONE = "auto", "none"


@dataclass(frozen=True)
class InputOptions:
    """Each input is a path, or data in memory."""

    genotypes: tuple[Any, ...] = option(
        Several(),
        "GENOTYPES...",
        "Give a genotype file, a PLINK prefix, a table of features, or - for a pipe. Several "
        "files with the same samples act as one.",
        default=(),
        required=True,
        positional=True,
    )
    pheno: Any = option(
        FileOrData(), "FILE", "Read the traits from this table of samples.", panel=TRAITS
    )
    traits: tuple[str, ...] | None = option(
        Names(),
        "A,B",
        "Analyse the traits of these names, or a range of columns such as A..D. Default: every "
        "numeric column.",
        panel=TRAITS,
    )
    covar: Any = option(
        FilesOrData(),
        "FILE",
        f"Read covariates from this table. All its columns are used unless {mention('covariates')} "
        "names some. Give it again for a further table.",
        panel=TRAITS,
    )
    covariates: tuple[str, ...] | None = option(
        Names(),
        "A,B",
        f"Adjust for these columns of {mention('covar')}, or of the phenotype file if there is no "
        f"{mention('covar')}.",
        panel=TRAITS,
    )
    categorical: tuple[str, ...] | None = option(
        Names(),
        "A,B",
        "Treat these covariates as groups, such as batches, although they are written as numbers.",
        panel=TRAITS,
    )


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = option(
        Choice((*GENOTYPE_FORMATS, *TABLE_FORMATS), open_type=True),
        "NAME",
        f"Read the genotypes as {', '.join(GENOTYPE_FORMATS)} or table. Default: what the "
        "file's content shows.",
        panel=READING,
    )
    transposed: bool = switch(
        "Read a table as having its features in rows, where the sample IDs do not show it.",
        panel=READING,
    )
    id_column: str | None = option(
        Text(),
        "NAME",
        "Take the sample IDs from this column; none matches samples by their order. Default: "
        "IID, or the column that matches the other file.",
        panel=READING,
    )
    sheet: str | None = option(
        Text(), "NAME", "Read this sheet of a workbook. Default: the first.", panel=READING
    )
    decimal: str | None = option(
        Choice(("point", "comma")),
        "MARK",
        "Say whether the decimal mark is a point or a comma, where a table leaves it open.",
        panel=READING,
    )
    missing_values: tuple[str, ...] | None = option(
        Names(may_be_blank=True),
        "A,B",
        "Treat these codes as missing, in place of NA, NaN, N/A, NULL, a dot and -9.",
        panel=READING,
    )
    missing_calls: tuple[str, ...] | None = option(
        Names(may_be_blank=True),
        "A,B",
        "Treat these codes as missing in the genotypes alone. Default: those of "
        f"{mention('missing_values')}, except for a code that is a valid call.",
        panel=READING,
    )
    calls: str | None = option(
        CallCodes(),
        "A=0,H=1,B=2",
        "Say how many copies each code of a genotype table stands for, where the file leaves "
        "it open.",
        panel=READING,
    )
    dosage: bool = switch(
        "Read a VCF's dosages (DS, or else GP or HDS) instead of its calls (GT).", panel=READING
    )
    ploidy: int | None = option(
        Whole(1, limits.PLOIDY),
        "N",
        "Say that a VCF's dosages (DS) run from 0 to N. Default: as GT or GP shows, or else 2.",
        panel=READING,
    )
    sample: str | None = option(
        FilePath(),
        "FILE",
        "Take a BGEN file's sample IDs from this .sample file. Default: the one beside it.",
        panel=READING,
    )
    map: str | None = option(
        FilePath(),
        "FILE",
        "Take the features' chromosomes and positions from this table or PLINK .map.",
        panel=READING,
    )
    position_unit: str | None = option(
        Choice(("bp", "kb", "mbp", "cm")),
        "UNIT",
        "Say whether a map's positions are in bp, kb, mbp or cm, or which to use where it has "
        "several. Default: what its header, format or values show.",
        panel=READING,
    )

    @property
    def call_copies(self) -> dict[str, float] | None:
        """The copies that --calls gives each code."""
        return None if self.calls is None else parse_calls(self.calls)


@dataclass(frozen=True)
class FilterOptions:
    maf: float | None = option(
        Number(0, 0.5),
        "X",
        "Drop variants whose minor allele frequency is below X. Default: 0.05 for pairs and "
        "larger tuples of genotypes, and otherwise no limit.",
        panel=FILTERS,
    )
    mac: float | None = option(
        Number(0), "X", "Drop variants whose minor allele count is below X.", panel=FILTERS
    )
    geno: float | None = option(
        Number(0, 1), "X", "Drop variants whose share of missing calls is above X.", panel=FILTERS
    )
    mind: float | None = option(
        Number(0, 1), "X", "Drop samples whose share of missing calls is above X.", panel=FILTERS
    )
    keep: Any = option(FileOrIds(), "FILE", "Use only the samples listed in FILE.", panel=FILTERS)
    remove: Any = option(FileOrIds(), "FILE", "Drop the samples listed in FILE.", panel=FILTERS)
    extract: Any = option(
        FileOrIds(), "FILE", "Use only the variants listed in FILE.", panel=FILTERS
    )
    exclude: Any = option(FileOrIds(), "FILE", "Drop the variants listed in FILE.", panel=FILTERS)
    chr: tuple[str, ...] | None = option(
        Names(), "1-5,X", "Use only the variants on these chromosomes.", panel=FILTERS
    )
    chr_set: int | None = option(
        Whole(-MOST_AUTOSOMES, MOST_AUTOSOMES),
        "N",
        "Count N autosomes, and take the next four numbers for X, Y, XY and MT; -N means N "
        "haploid chromosomes. Default: every number is an autosome.",
        panel=FILTERS,
    )


@dataclass(frozen=True)
class AdjustmentOptions:
    """What is done to the traits before the null model is fitted."""

    pcs: int = option(
        Whole(0, 200),
        "K",
        "Adjust for the first K principal components of the genotypes.",
        default=0,
        panel=TRAITS,
    )
    rank_normalize: bool = switch(
        "Replace each trait's values by the normal quantiles of their ranks.", panel=TRAITS
    )
    missing_traits: str = option(
        Choice(("drop", "keep", "impute")),
        "HOW",
        "Choose drop to leave out the samples that lack a trait, keep to test each trait in the "
        "samples that have it, or impute to fill the gaps.",
        default="drop",
        panel=TRAITS,
    )


FLANKING = "flanking"


class CrossKind(StrEnum):
    """As R/qtl names them."""

    BACKCROSS = "bc"
    INTERCROSS = "f2"
    DOUBLED_HAPLOIDS = "dh"
    BY_SELFING = "riself"
    BY_SIB_MATING = "risib"


@dataclass(frozen=True)
class CallOptions:
    fill_calls: str = option(
        Choice(("mean", NONE, FLANKING)),
        "HOW",
        "Choose mean to count a missing call as its variant's mean, none to test each row in "
        "the samples that have all its calls, or flanking to infer the calls of a cross from the "
        "markers beside them.",
        default="mean",
        panel=FILTERS,
    )
    cross: CrossKind | None = option(
        Choice(tuple(CrossKind)),
        "KIND",
        f"With {mention('fill_calls', FLANKING)}, name the kind of cross: bc (a backcross), f2, dh "
        "(doubled haploids), or riself or risib (lines inbred by selfing or by sib mating). "
        "Default: what the file says, or else what its calls show.",
        panel=FILTERS,
    )
    step_cm: float | None = option(
        Number(0.01, 1000),
        "X",
        f"With {mention('fill_calls', FLANKING)}, also test positions every X cM between the "
        "markers.",
        panel=FILTERS,
    )

    @property
    def infers(self) -> bool:
        return self.fill_calls == FLANKING

    @property
    def typed_only(self) -> bool:
        return self.fill_calls == NONE


# Up to here the exact solver fits the default memory, with a few traits that have gaps.
MOST_EXACT_SAMPLES = 6000
FULL, POOLED = "full", "pooled"
# With fewer samples for each entry of the traits' covariance, the full model fits their noise.
SAMPLES_A_COVARIANCE = 10


@dataclass(frozen=True)
class KinshipOptions:
    kinship: Any = option(
        FileOrWord((AUTOMATIC, NONE)),
        "auto|FILE",
        "Allow for relatives and population structure with a mixed model. Give auto to make the "
        "kinship from the genotypes, a matrix in a file, or none.",
        panel=RELATIVES,
    )
    kinship_genotypes: Any = option(
        FileOrData(),
        "FILE",
        f"With {mention('kinship', 'auto')}, make the kinship from these genotypes instead of "
        "those tested.",
        panel=RELATIVES,
    )
    kinship_variants: Any = option(
        FileOrIds(),
        "FILE",
        f"With {mention('kinship', 'auto')}, make the kinship only from the variants listed in "
        "FILE.",
        panel=RELATIVES,
    )
    loco: bool = switch(
        f"With {mention('kinship', 'auto')}, test each chromosome with a kinship made from the "
        "others. This gains power in large cohorts, and inflates the tests among close relatives.",
        panel=RELATIVES,
    )
    leave_linked_out: bool = switch(
        f"With {mention('kinship', 'auto')}, test each variant with a kinship that lacks the "
        "variants linked to it, so that its own copies cannot explain it away.",
        panel=RELATIVES,
        negatable=True,
    )
    genetic_covariance: str = option(
        Choice((AUTOMATIC, FULL, POOLED)),
        "NAME",
        "Choose full to fit every genetic variance and covariance of the traits, or pooled to let "
        "them share a heritability, which suits many traits. auto pools q traits in fewer than "
        f"{SAMPLES_A_COVARIANCE} q^2 samples.",
        default=FULL,
        panel=RELATIVES,
    )
    kinship_solver: str = option(
        Choice(("auto", "exact", "iterative")),
        "NAME",
        f"Fit {mention('kinship', 'auto')} with the exact solver, which holds the whole matrix, or "
        f"with the iterative one, which never forms it. auto is exact up to {MOST_EXACT_SAMPLES:,} "
        "samples.",
        default="auto",
        panel=RELATIVES,
    )

    def is_iterative(self, samples: int) -> bool:
        is_large = self.kinship_solver == "auto" and samples > MOST_EXACT_SAMPLES
        return self.automatic and (is_large or self.kinship_solver == "iterative")

    @property
    def automatic(self) -> bool:
        return isinstance(self.kinship, str) and self.kinship == AUTOMATIC

    @property
    def wanted(self) -> bool:
        if isinstance(self.kinship, str):
            return self.kinship != NONE
        return self.kinship is not None
