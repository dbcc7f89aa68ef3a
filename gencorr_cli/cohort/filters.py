"""Which samples are analysed, and which variants are candidates."""

from dataclasses import astuple, replace

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import Kind, notify_of_plink_numbers, on_chromosomes
from gencorr_cli.cohort.cohort import Ledger, account, require_features
from gencorr_cli.cohort.feature_filter import (
    AlleleCounts,
    FeatureFilter,
    Inheritance,
    count_alleles,
    irregular_variants,
)
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.phenotypes import Phenotypes
from gencorr_cli.errors import InputError
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples, told_apart
from gencorr_cli.inputs.source import Source, name_variants
from gencorr_cli.inputs.tables.id_lists import listed_samples, listed_variants
from gencorr_cli.kernels import Kernel
from gencorr_cli.kernels import calls as codec
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.data import FilterOptions
from gencorr_cli.stats import tolerances

FEWEST_SAMPLES = 5
FEWEST_HELD_OUT = 2
# Traits that the user did not name may cost one sample in so many, and no more.
ONE_LOST_IN = 5


def select_samples(samples: Samples, filters: FilterOptions, reading: Reading) -> Ledger:
    """Applies --keep and --remove."""
    ledger = Ledger(samples.count)
    if filters.keep is not None:
        ledger.drop("not_kept", ~listed_samples(filters.keep, samples, reading))
    if filters.remove is not None:
        ledger.drop("removed", listed_samples(filters.remove, samples, reading))
    return ledger


def _count_missing(everyone: FeatureReader, variants: Ints, threads: Threads) -> Ints:
    def count(indices: Ints) -> Ints:
        if not everyone.coding.packed:
            return np.asarray(np.isnan(everyone.values(indices)).sum(axis=0))
        calls = everyone.matrix.read_calls(indices, everyone.coding)
        codes = codec.unpack_codes(calls, everyone.total)
        return np.asarray((codes == codec.MISSING).sum(axis=0))

    counts = threads.each(count, chunked(variants, everyone.dense_step))
    return sum(counts, np.zeros(everyone.total, np.int64))


def missing_shares(
    everyone: FeatureReader, variants: Ints, inheritance: Inheritance, threads: Threads
) -> Floats:
    """For each of the source's samples, the share of its records that have no call."""
    _, first_alleles = np.unique(inheritance.records[variants], return_index=True)
    records = variants[first_alleles]
    on_y = inheritance.kinds[records] == Kind.Y
    has_y = inheritance.should_have_calls(Kind.Y)
    missing = _count_missing(everyone, records[~on_y], threads)
    missing += has_y * _count_missing(everyone, records[on_y], threads)
    expected = np.where(has_y, len(records), np.count_nonzero(~on_y))
    return missing / np.maximum(expected, 1)


def drop_poorly_called(ledger: Ledger, shares: Floats, mind: float) -> None:
    """Applies --mind to the samples' shares of missing calls."""
    ledger.drop("mind", shares > mind + tolerances.GUARD)


def _require_some_values(ledger: Ledger, phenotypes: Phenotypes) -> None:
    if not ledger.kept.any():
        return
    for what, variables in (("trait", phenotypes.traits), ("covariate", phenotypes.covariates)):
        empty = [each.name for each in variables if np.isnan(each.values[ledger.kept]).all()]
        if empty:
            where = f" in {phenotypes.label}" if what == "trait" else ""
            raise InputError(
                f"The {what} {listed(empty)} is missing for every sample{where}.",
                f"Choose the others with --{what}s, or check the file and its missing codes.",
            )


def _refuse_many_gaps(ledger: Ledger, phenotypes: Phenotypes, notify: Notify) -> None:
    absent = np.isnan(phenotypes.trait_values[ledger.kept])
    lost = int(absent.any(axis=1).sum())
    if ONE_LOST_IN * lost <= len(absent):
        return
    gaps = absent.sum(axis=0)
    names = phenotypes.trait_names
    worst = [f"{names[trait]} ({gaps[trait]:,})" for trait in np.argsort(-gaps) if gaps[trait]]
    cost = f"{lost:,} of {len(absent):,} samples"
    if phenotypes.traits_are_in_memory:  # whoever made the frame has chosen its columns
        notify(
            Code.SAMPLES_DROPPED,
            f"{phenotypes.label}: {cost} lack a trait and were dropped. The gaps: "
            f"{listed(worst, 12)}. To use them all, add {mention('missing_traits', 'keep')}.",
        )
        return
    raise InputError(
        f"{phenotypes.label}: using every numeric column as a trait would drop {cost}. "
        f"The gaps: {listed(worst, 12)}.",
        f"Use every sample with {mention('missing_traits', 'keep')}, choose the traits with "
        f"{mention('traits')}, or fill the gaps with {mention('missing_traits', 'impute')}.",
    )


def drop_incomplete(
    ledger: Ledger, phenotypes: Phenotypes, missing_traits: str, notify: Notify
) -> int:
    """Drops the samples that lack a covariate, or the traits that `missing_traits` demands.

    Returns how many of them only lack some of the traits.
    """
    absent = np.isnan(phenotypes.trait_values)
    phenotypes.require_sure_ids(ledger.kept)
    ledger.drop("no_phenotype_row", ~phenotypes.has_row)
    _require_some_values(ledger, phenotypes)
    ledger.drop("missing_trait", np.asarray(absent.all(axis=1)))
    usable = ledger.kept.copy()
    if missing_traits == "drop":
        if not phenotypes.traits_were_named:
            _refuse_many_gaps(ledger, phenotypes, notify)
        ledger.drop("missing_trait", np.asarray(absent.any(axis=1)))
    for covariate in phenotypes.covariates:
        ledger.drop("missing_covariate", np.isnan(covariate.values))
        usable &= ~np.isnan(covariate.values)
    return int(usable.sum() - ledger.kept.sum())


def hold_out(ledger: Ledger, share: float, rng: "np.random.Generator") -> Ints:
    """Sets a share of the samples aside, and returns them."""
    shuffled = rng.permutation(ledger.indices)
    held = np.zeros(len(ledger.kept), bool)
    held[shuffled[: round(share * len(shuffled))]] = True
    if held.sum() < FEWEST_HELD_OUT:
        raise InputError(
            f"{mention('holdout', f'{share:g}')} sets aside {held.sum()} of {len(shuffled)} "
            "samples.",
            "Give a share that holds out at least two.",
        )
    ledger.drop("held_out", held)
    return np.flatnonzero(held)


def require_samples(ledger: Ledger, genotypes: str, phenotypes: str) -> None:
    """The two labels name the files."""
    count = len(ledger.indices)
    if count < FEWEST_SAMPLES:
        raise InputError(
            f"Too few samples: {count} of {genotypes} can be analysed with {phenotypes}, and "
            f"{FEWEST_SAMPLES} are needed ({account(ledger.counts())}).",
            "Check the IDs and the filters. If the traits have gaps, add "
            f"{mention('missing_traits', 'keep')}.",
        )


def select_variants(
    source: Source, filters: FilterOptions, reading: Reading
) -> tuple[pl.DataFrame, Ledger]:
    """All the variants with their final names, and which of them take part."""
    if (filters.maf or filters.mac) and not source.coding.may_be_genotypes:
        raise InputError(
            f"{mention('maf')} and {mention('mac')} need genotypes, and {source.label} holds other "
            "values.",
            "Leave them out, or code the table as 0, 1 and 2.",
        )
    variants = name_variants(source.variants, reading.notify)
    ledger = Ledger(variants.height)
    if filters.extract is not None:
        ledger.drop("not_extracted", ~listed_variants(filters.extract, variants, reading))
    if filters.exclude is not None:
        ledger.drop("excluded", listed_variants(filters.exclude, variants, reading))
    if filters.chr_set is None:
        notify_of_plink_numbers(variants["CHROM"], source.label, reading.notify)
    if filters.chr:
        chosen = on_chromosomes(variants["CHROM"], filters.chr, filters.chr_set, reading.notify)
        ledger.drop("chromosome", ~chosen)
    require_features(ledger.counts(), 1, source.label)
    return variants, ledger


def find_inheritance(
    source: Source, variants: pl.DataFrame, candidates: Ints, filters: FilterOptions, notify: Notify
) -> Inheritance:
    inheritance = Inheritance.of(source, variants["CHROM"], filters.chr_set)
    if filters.geno is not None or filters.mind is not None:
        inheritance.notify_of_unknown_males(candidates, source.label, notify)
    return inheritance


def filter_samples(
    source: Source,
    candidates: Ints,
    inheritance: Inheritance,
    filters: FilterOptions,
    reading: Reading,
    kernel: Kernel,
    runtime: Runtime,
) -> Ledger:
    """Applies --keep, --remove and --mind."""
    ledger = select_samples(source.samples, filters, reading)
    if filters.mind is not None:
        everyone = FeatureReader.of(source, np.arange(source.samples.count), kernel)

        def count() -> list[np.ndarray]:
            shares = missing_shares(everyone, candidates, inheritance, runtime.threads)
            return [shares * len(candidates)]  # the scale on which work folders hold them

        (missing,) = runtime.workspace.shared("missing-calls", count)
        drop_poorly_called(ledger, missing / len(candidates), filters.mind)
    return ledger


def filter_of_features(
    reader: FeatureReader,
    candidates: Ints,
    inheritance: Inheritance,
    filters: FilterOptions,
    runtime: Runtime,
    places: Ints | None = None,
) -> FeatureFilter:
    """--geno, --maf and --mac, for the reader's samples.

    Where inferred genotypes are scanned in place of the reader's, those have these `places`.
    """
    keep = FeatureFilter(filters.maf, filters.mac, filters.geno)
    if not (filters.maf or filters.mac) and filters.geno is None:
        return keep
    variants = irregular_variants(inheritance, candidates) if places is None else candidates
    if not len(variants):
        return keep

    def count() -> tuple[np.ndarray, ...]:
        return astuple(count_alleles(variants, inheritance, reader, runtime.threads))

    counts = AlleleCounts(*runtime.workspace.shared("allele-counts", count))
    if places is not None:
        order = np.argsort(places[variants])
        counts = AlleleCounts(places[variants][order], *(x[order] for x in astuple(counts)[1:]))
    return replace(keep, irregular=counts)


def named_samples(source: Source, chosen: Ints, notify: Notify) -> Samples:
    samples = told_apart(source.samples)
    iid, fid, sex = samples.iid, samples.fid, samples.sex
    if samples != source.samples:
        notify(
            Code.NAMES_MADE_UP,
            f"{source.label} has samples that only their SID tells apart. They are called IID_SID.",
        )
    if not iid:
        notify(
            Code.NAMES_MADE_UP,
            f"{source.label} has no sample IDs, so the samples are numbered from 1.",
        )
        return Samples(len(chosen), [str(sample + 1) for sample in chosen])
    families = [fid[sample] for sample in chosen] if fid else None
    sexes = [sex[sample] for sample in chosen] if sex else None
    return Samples(len(chosen), [iid[sample] for sample in chosen], families, sexes)
