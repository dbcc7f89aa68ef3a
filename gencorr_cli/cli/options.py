"""Every command-line option, declared once. Commands pick theirs by name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gencorr_cli.settings import CUTOFFS, flag


@dataclass(frozen=True)
class Option:
    kind: Any
    metavar: str | None
    help: str
    required: bool = False
    argument: bool = False
    panel: str | None = None


def text(metavar: str, help: str) -> Option:
    return Option(str, metavar, help)


def whole(help: str, metavar: str = "N") -> Option:
    return Option(int, metavar, help)


def number(help: str, metavar: str = "X") -> Option:
    return Option(float, metavar, help)


def switch(help: str) -> Option:
    return Option(bool, None, help)


def argument(kind: Any, metavar: str, help: str) -> Option:
    return Option(kind, metavar, help, required=True, argument=True)


PANELS: dict[str, dict[str, Option]] = {
    "Traits": {
        "pheno": text("FILE", "A table of traits, with a row per sample."),
        "traits": text(
            "A,B", "Trait names, or ranges such as A..D. Default: every numeric column."
        ),
        "covar": text("FILE", "A table of covariates. Alone, it uses all its columns."),
        "covariates": text("A,B", "Covariate names, in --covar or else in the phenotype file."),
        "pcs": whole("Add K principal components of the genotypes as covariates.", "K"),
        "rank_normalize": switch("Give each trait the inverse normal transform."),
        "missing_traits": text("HOW", "drop the samples that lack a trait (default), or impute."),
    },
    "Ranking": {
        "method": text(
            "NAME", "gencorr (default) or joint; for single features also sirs or dcsis."
        ),
        "norm": text("K", "GenCorr's norm: F (default), T, or a number of at least 1."),
        "top": whole("Rows to keep. Default: all variants, or 1,000 tuples. With --iterate, d."),
        "cutoff": text("RULE", f"Keep what passes {CUTOFFS}."),
        "permutations": whole(
            "For fwer (default: 1,000 for variants, 100 for tuples) and fp (20)."
        ),
        "clump": switch("One row per locus, or per pair of loci."),
        "clump_r2": number("The r2 with a lead that joins its locus. Default: 0.5."),
        "clump_kb": number("How far a locus reaches from its lead. Default: 5,000.", "KB"),
        "iterate": switch("Add the iterative stage, which finds causes that others mask."),
        "splits": whole("Splits that choose the size of the first stage. Default: 20."),
        "order": whole("Members in a tuple, from 2 (default) to 6.", "R"),
        "with_": text("FILE", "Only tuples with a member listed in FILE."),
        "max_r2": number(
            "Skip tuples with two members more linked than this. Default for genotypes: 0.2."
        ),
        "no_guards": switch("The paper's raw scan, without the default --maf and --max-r2."),
    },
    "Second stage": {
        "features": Option(
            list[str], "FILE...", "Tables from screen and interact, or lists of IDs.", True
        ),
        "folds": whole("Folds of the cross-validation. Default: 10."),
        "raw_traits": switch("Fit the traits in their own units, as glmnet does by default."),
        "holdout": number("Set this share of samples aside first, and report R2 on them."),
    },
    "Filters": {
        "maf": number("The lowest minor allele frequency. Default for tuples of genotypes: 0.05."),
        "mac": number("The lowest minor allele count."),
        "geno": number("The largest share of missing calls for a variant."),
        "mind": number("The largest share of missing calls for a sample."),
        "keep": text("FILE", "Only these samples."),
        "remove": text("FILE", "Not these samples."),
        "extract": text("FILE", "Only these variants."),
        "exclude": text("FILE", "Not these variants."),
        "chr": text("1-5,X", "Only these chromosomes."),
    },
    "Reading": {
        "format": text(
            "NAME",
            "bed, pgen, vcf, bcf, bgen, bimbam, hapmap, raw, traw or table. Default: by content.",
        ),
        "transposed": switch("The feature table has features in rows."),
        "id_column": text(
            "NAME", "The sample ID column, or none. Default: IID, or the one that matches."
        ),
        "missing_values": text(
            "A,B", "The missing codes, in place of NA, NaN, N/A, NULL, . and -9."
        ),
        "decimal": text("MARK", "point or comma, where a table leaves it open."),
        "sheet": text("NAME", "The sheet of a workbook. Default: the first."),
        "dosage": switch("Read a VCF's DS field instead of GT."),
        "sample": text("FILE", "A BGEN's .sample file. Default: the one beside it."),
        "map": text("FILE", "Chromosomes and positions for the features."),
    },
    "Running": {
        "threads": whole("Default: the processors allotted."),
        "memory": text("SIZE", "A cap such as 500M or 8G. Default: 4G, or the allotment if less."),
        "seed": whole("For everything random. Default: 0."),
        "kernel": text(
            "NAME", "auto (default), numpy, avx512vbmi, avx512vnni, avxvnni, avx2 or neon."
        ),
        "work_dir": text("DIR", "Save finished blocks here, and resume from them."),
        "shard": text("K/N", "Run the K-th of N shares of the scan, into --work-dir."),
        "scheduler": text(
            "ADDRESS", "Run the blocks on this Dask scheduler, or the one in this file."
        ),
        "dry_run": switch("Check the inputs, and estimate memory and time."),
        "walltime": text("TIME", "With --dry-run: say how many shards fit this limit, such as 4h."),
    },
    "Output": {
        "output": text(
            "FILE", "A .tsv or .csv, either with .gz, or a .parquet. Default: standard output."
        ),
        "summary": text("FILE", "Where the JSON summary goes. Default: beside the output."),
        "pcs_out": text("FILE", "Where the components of --pcs go. Default: beside the output."),
        "plots": text("DIR", "Also write each figure there, as PNG and PDF."),
        "quiet": switch("Print only warnings and errors."),
    },
}
SHORT = {"output": ["-o", "--out"], "quiet": ["-q"]}

GENOTYPES = argument(
    list[str], "GENOTYPES...", "A file or a PLINK prefix, or - for a pipe. Several act as one."
)
FOLDER = Option(str, "DIR", "The folder for the results.", required=True)
PREFIX = Option(str, "PREFIX", "The start of the new files' names.", required=True)
COHORT = (*PANELS["Traits"], *PANELS["Filters"], *PANELS["Reading"])
MACHINE = ("threads", "memory", "kernel", "quiet")
TABLE = ("output", "summary", "pcs_out")
SCAN = (
    "method",
    "norm",
    "top",
    "cutoff",
    "permutations",
    "clump",
    "clump_r2",
    "clump_kb",
    *PANELS["Running"],
    *TABLE,
    "quiet",
)


def flags_of(name: str) -> list[str]:
    return [flag(name), *SHORT.get(name, [])]


@dataclass(frozen=True)
class Command:
    name: str
    help: str
    options: dict[str, Option]
    run: Callable[..., None]


def takes(*names: str, **own: Option) -> Callable[[Callable[..., None]], Command]:
    """Make a command with these shared options, and its own. One not given arrives as None."""
    shared = {
        name: replace(option, panel=panel)
        for panel, options in PANELS.items()
        for name, option in options.items()
        if name in names and name not in own
    }
    return lambda run: Command(run.__name__, inspect.getdoc(run) or "", own | shared, run)
