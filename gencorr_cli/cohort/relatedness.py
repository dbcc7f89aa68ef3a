"""The kinship of the analysed samples: made from genotypes, or read from the user's matrix."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import Kind, chromosome_keys, chromosome_kinds
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_filter import USABLE, FeatureFilter
from gencorr_cli.cohort.feature_reader import FeatureReader, Reordered, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.memory import Need
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.threads import Threads
from gencorr_cli.inputs.genotypes import open_genotypes
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import (
    Samples,
    comparable_ids,
    match_rows,
    report_rewrites,
    respelled,
)
from gencorr_cli.inputs.source import in_centimorgans, name_variants
from gencorr_cli.inputs.store_writer import TableUse
from gencorr_cli.inputs.tables.id_columns import counts_rows, whole_numbers
from gencorr_cli.inputs.tables.id_lists import listed_variants
from gencorr_cli.kernels.features import Features
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code, Notify, keep_quiet
from gencorr_cli.options.data import KinshipOptions, ReadOptions

LOWEST_MAF = 0.01
COMMON = FeatureFilter(maf=LOWEST_MAF)
NOT_INHERITED_ALIKE = (Kind.X, Kind.Y, Kind.MT)
VARIANTS_AT_ONCE = 512
# Fewer variants than the first are too few; fewer than the second, unless they span a genome.
FEWEST_VARIANTS, FEW_VARIANTS, GENOME_CHROMOSOMES = 50, 200, 10
CROSS_CHROMOSOMES = 3  # as in flies
BAND_ROWS = 192
MANY_UNTYPED, SAMPLED_VARIANTS = 1 / 5, 200


@dataclass(frozen=True)
class KinshipPool:
    """The genotypes that a kinship may be made from."""

    label: str
    reader: FeatureReader
    variants: pl.DataFrame
    listed: Ints  # those that --kinship-variants leaves, on any chromosome
    order: Ints  # each analysed sample's place among the reader's samples
    chr_set: int | None = None
    keep: FeatureFilter = COMMON

    def reader_in_order(self) -> FeatureReader:
        """With the samples in the order of the analysed ones."""
        reader, count = self.reader, len(self.order)
        if np.array_equal(self.order, np.arange(count)):
            return reader
        matrix = Reordered(reader.matrix, reader.samples[self.order], reader.kernel)
        return replace(reader, matrix=matrix, total=count, samples=np.arange(count))

    def passing(self, indices: Ints, keep: FeatureFilter, threads: Threads) -> Ints:
        def of_chunk(chunk: Ints) -> Ints:
            features = self.reader.features(chunk)
            status = keep.status(chunk, features.moments, features.samples)
            return np.asarray(chunk[status == USABLE])

        passed = threads.map(of_chunk, chunked(indices, VARIANTS_AT_ONCE))
        return np.concatenate([indices[:0], *passed])

    def usable(self, threads: Threads) -> Ints:
        """The variants of the kinship."""
        kinds = chromosome_kinds(self.variants["CHROM"], self.chr_set)[self.listed]
        variants = self.passing(
            self.listed[~np.isin(kinds, NOT_INHERITED_ALIKE)], self.keep, threads
        )
        if not len(variants):
            raise InputError(
                f"{self.label} has no variant for a kinship: none outside X, Y and MT has a minor "
                f"allele frequency of {LOWEST_MAF} or more.",
                f"Give the whole genome with {mention('kinship_genotypes')}, or a matrix with "
                f"{mention('kinship', 'FILE')}.",
            )
        return variants

    def chromosomes(self, indices: Ints) -> pl.Series:
        """In one spelling, and null where there is none."""
        return chromosome_keys(self.variants["CHROM"]).gather(indices)


def products_need(reader: FeatureReader, matrices: float, matrices_per_thread: float = 0) -> Need:
    """For so many matrices of samples x samples, and the variants on their way into one."""
    matrix_bytes = 8 * len(reader.samples) ** 2
    chunk_bytes = VARIANTS_AT_ONCE * (8 * len(reader.samples) + reader.feature_bytes)
    per_thread = matrices_per_thread * matrix_bytes + 3 * chunk_bytes
    return Need(matrices * matrix_bytes + chunk_bytes, per_thread)


def _known_shares(reader: FeatureReader, variants: Ints, features: Features) -> Floats:
    if reader.inference:
        return np.asarray(reader.call_weights(variants).mean(axis=1))
    return features.moments.present / features.samples


def _without_copies(features: Features, weights: Floats) -> Floats:
    """Linked variants are often exact copies, of which one can stand for all, scaled up."""
    if features.calls is None:
        return np.asarray(features.dense() * np.sqrt(weights)[:, None])
    rows = features.calls.view(f"V{features.calls.shape[1]}").ravel()
    _, firsts, copies = np.unique(rows, return_index=True, return_counts=True)
    return np.asarray(features.dense(firsts) * np.sqrt(copies * weights[firsts])[:, None])


def summed_products(
    pool: KinshipPool, variants: Ints, threads: Threads, log: RunLog, as_known: bool = False
) -> Floats:
    """Z Z' over these variants. Each is standardized, and a missing call counts as its mean.

    With `as_known`, Z holds their `known_parts`.
    """
    samples = len(pool.order)
    in_order = np.array_equal(pool.order, np.arange(samples))
    total = np.zeros((samples, samples))
    # The threads share out bands of the lower triangle, the widest first.
    bands = [slice(start, start + BAND_ROWS) for start in reversed(range(0, samples, BAND_ROWS))]

    def standardized(chunk: Ints) -> tuple[Floats, int]:
        features = pool.reader.features(chunk)
        weights = _known_shares(pool.reader, chunk, features) if as_known else np.ones(len(chunk))
        values = _without_copies(features, weights)
        return np.ascontiguousarray(values if in_order else values[:, pool.order]), len(chunk)

    def add_band(values: Floats, rows: slice) -> None:
        band = values[:, rows]
        total[rows, : rows.start] += band.T @ values[:, : rows.start]
        total[rows, rows] += band.T @ band

    with log.progress("Kinship", len(variants)) as advance:
        for values, count in threads.each(standardized, chunked(variants, VARIANTS_AT_ONCE)):
            threads.map(partial(add_band, values), bands)
            advance(count, False)
    for rows in bands:
        total[rows, rows.stop :] = total[rows.stop :, rows].T
    return total


def known_parts(reader: FeatureReader, variants: Ints) -> Floats:
    """Standardized as if every call were known, so that a poorly typed variant weighs less."""
    features = reader.features(variants)
    return np.asarray(
        features.dense() * np.sqrt(_known_shares(reader, variants, features))[:, None]
    )


def unknown_parts(pool: KinshipPool, variants: Ints, threads: Threads) -> Floats:
    """What each sample's unknown calls are expected to add to its kinship with itself.

    Where only the extreme samples were typed, the kinship would otherwise follow the traits'
    spread, and noise would look heritable.
    """
    reader = pool.reader_in_order()

    def of_chunk(chunk: Ints) -> Floats:
        if not reader.inference:
            chunk = chunk[reader.features(chunk).moments.present < len(reader.samples)]
        return np.asarray((1 - reader.call_weights(chunk)).sum(axis=0))

    return np.asarray(np.sum(threads.map(of_chunk, chunked(variants, VARIANTS_AT_ONCE)), axis=0))


def warn_unless_whole_genome(pool: KinshipPool, variants: Ints, notify: Notify) -> None:
    """`variants` are those of the kinship."""
    chromosomes, label = pool.chromosomes(variants), pool.label
    is_cross = in_centimorgans(pool.variants["POS"])
    count = len(chromosomes)
    spanned = chromosomes.drop_nulls().n_unique()
    on_one = spanned == 1 and not chromosomes.has_nulls()
    spans_a_genome = spanned >= (CROSS_CHROMOSOMES if is_cross else GENOME_CHROMOSOMES)
    too_few = count < (FEWEST_VARIANTS if spans_a_genome else FEW_VARIANTS)
    if on_one or too_few:
        where = f", all on chromosome {chromosomes[0]}" if on_one else ""
        notify(
            Code.PARTIAL_KINSHIP,
            f"The kinship rests on {counted(count, 'variant')} of {label}{where}, but it needs the "
            "whole genome. Make it once from all chromosomes with gencorr kinship, and give that "
            f"file to {mention('kinship')}.",
        )


def _warn_if_poorly_typed(pool: KinshipPool, variants: Ints, notify: Notify) -> None:
    """Such a kinship misses some of what relatives share, and a joint test adds that up."""
    reader = pool.reader
    sampled = variants[:: len(variants) // SAMPLED_VARIANTS + 1]
    called = sum(reader.call_weights(part).sum() for part in chunked(sampled, reader.dense_step))
    cells = len(sampled) * len(reader.samples)
    if cells - called > MANY_UNTYPED * cells:
        notify(
            Code.POORLY_TYPED_KINSHIP,
            f"The kinship knows only {called / cells:.0%} of its calls. A joint test of "
            "several traits can then give small P values twice as often as it should, or more. "
            "Confirm each finding by its strongest trait alone, or type more of the calls.",
        )


def require_genotypes(pool: KinshipPool) -> None:
    if not pool.reader.coding.may_be_genotypes:
        raise InputError(
            f"A kinship is made from genotypes, and {pool.label} holds other values.",
            f"Give genotypes with {mention('kinship_genotypes')}, or a matrix with "
            f"{mention('kinship', 'FILE')}.",
        )


def _is_nameless(theirs: Samples, ours: Samples) -> bool:
    """R and pandas number the rows of a matrix that has no names."""
    if theirs.iid is None:
        return True
    numbers = whole_numbers(theirs.iid)
    is_numbered = bool(numbers and counts_rows(numbers)) and not theirs.fid
    return is_numbered and not set(ours.iid or [""]) <= set(theirs.iid)


def _by_order(cohort: Cohort, theirs: Samples, label: str, reading: Reading) -> Ints:
    total = cohort.everyone.count
    without = label if cohort.everyone.iid else cohort.label
    if theirs.count != total:
        raise InputError(
            f"{without} has no sample IDs, and order cannot match the {theirs.count:,} samples of "
            f"{label} to the {total:,} of {cohort.label}.",
            "Give IDs, or exactly the genotypes' samples, including those that are not analysed.",
        )
    reading.notify(
        Code.MATCHED_BY_ORDER,
        f"{without} has no sample IDs, so {label} was matched to the genotypes by order.",
    )
    reading.decided(label, "samples matched by order")
    return cohort.reader.samples


def _places_of_analysed(
    cohort: Cohort, theirs: Samples, label: str, reading: Reading, only_relatives: bool = False
) -> Ints:
    """Each analysed sample's place among `theirs`, which may hold others too.

    If those are `only_relatives`, the place of anyone else is -1.
    """
    ours = cohort.everyone
    if _is_nameless(theirs, ours) and not (only_relatives and ours.iid):
        return _by_order(cohort, theirs, label, reading)
    if ours.iid is None:
        if whole_numbers(theirs.iid or ()):
            raise InputError(
                f"{label} numbers its samples out of order, and {cohort.label} has no sample IDs.",
                "Give the genotypes IDs, or put the matrix in their order and leave its IDs out.",
            )
        return _by_order(cohort, theirs, label, reading)
    theirs, restored = respelled(theirs, ours)
    report_rewrites(label, restored, reading.notify)
    our_keys, their_keys, _ = comparable_ids(ours, theirs)
    analysed = [our_keys[sample] for sample in cohort.reader.samples.tolist()]
    places = match_rows(analysed, their_keys)
    names = [(ours.iid or [])[sample] for sample in cohort.reader.samples.tolist()]
    absent = [names[at] for at in np.flatnonzero(places < 0).tolist()]
    if absent and only_relatives and len(absent) < len(places):
        reading.notify(
            Code.NOT_MATCHED,
            f"{label} has no pair with {counted(len(absent), 'analysed sample')}, taken as "
            f"unrelated to everyone: {listed(absent)}.",
        )
    elif absent:
        raise InputError(
            f"{label} lacks {counted(len(absent), 'analysed sample')}: {listed(absent)}. Its own "
            f"IDs begin {listed((theirs.iid or [])[:3])}.",
            f"Give one that has them all, or leave those samples out with {mention('remove')}.",
        )
    theirs_counted, ours_counted = Counter(their_keys), Counter(analysed)
    for name, key in zip(names, analysed, strict=True):
        if theirs_counted[key] > 1 or ours_counted[key] > 1:
            raise InputError(
                f"{label}: sample ID {name} stands for more than one sample.",
                "Give each an ID of its own. Where families share IDs, write them as FID_IID.",
            )
    matched = len(places) - len(absent)
    others = counted(theirs.count - matched, "other")
    reading.decided(label, f"{counted(matched, 'sample')} matched by ID, and {others} not used")
    return places


def _plain_reading(reading: Reading) -> Reading:
    """Options such as --dosage and --map describe the tested genotypes, and not these."""
    return replace(reading, options=ReadOptions(decimal=reading.options.decimal))


def _other_genotypes(given: object, cohort: Cohort, reading: Reading) -> KinshipPool:
    use = TableUse(lambda table: (), lambda: set(cohort.everyone.iid or ()))
    source = open_genotypes([given], use, reading)
    places = _places_of_analysed(cohort, source.samples, source.label, reading)
    ascending = np.sort(places)
    variants = name_variants(source.variants, keep_quiet)
    return KinshipPool(
        source.label,
        FeatureReader.of(source, ascending, cohort.reader.kernel),
        variants,
        np.arange(variants.height),
        np.searchsorted(ascending, places),
    )


def _require_chromosomes(cohort: Cohort, pool: KinshipPool, variants: Ints) -> None:
    if chromosome_keys(cohort.variants["CHROM"]).is_null().all():
        raise InputError(
            f"{mention('loco')} needs chromosomes, and {cohort.label} has none.",
            f"Give them with {mention('map')}, or leave {mention('loco')} out.",
        )
    count = pool.chromosomes(variants).drop_nulls().n_unique()
    if count < 2:
        raise InputError(
            f"{mention('loco')} makes each chromosome's kinship from the others, and {pool.label} "
            f"has {counted(count, 'chromosome')} to make one from.",
            f"Give the whole genome, as the genotypes or with {mention('kinship_genotypes')}.",
        )


def chromosome_numbers(names: pl.Series, left_out: list[str], others: int) -> Ints:
    """Each variant's chromosome as its place, from 1, among those that are left out in turn."""
    if not left_out:
        return np.full(len(names), others)
    places = {name: place for place, name in enumerate(left_out, 1)}
    numbers = chromosome_keys(names).replace_strict(places, default=others).fill_null(others)
    return numbers.to_numpy().astype(np.int64)


@dataclass(frozen=True)
class Relatedness:
    """What a kinship rests on, whichever solver uses it. Each part is read when it is needed."""

    cohort: Cohort
    options: KinshipOptions
    chr_set: int | None
    reading: Reading
    runtime: Runtime
    typed_only: bool = False  # --fill-calls none

    @cached_property
    def pool(self) -> KinshipPool:
        """The genotypes that a kinship is made from, and that --condition auto chooses among.

        --extract, --exclude and --chr choose what is tested, and have no say here.
        """
        cohort, options = self.cohort, self.options
        if options.kinship_genotypes is None:
            everything, in_order = np.arange(cohort.variants.height), np.arange(cohort.samples)
            pool = KinshipPool(cohort.label, cohort.reader, cohort.variants, everything, in_order)
        else:
            pool = _other_genotypes(options.kinship_genotypes, cohort, _plain_reading(self.reading))
        listed = pool.listed
        if options.kinship_variants is not None:
            chosen = listed_variants(options.kinship_variants, pool.variants, self.reading)
            listed = np.flatnonzero(chosen)
        if inference := pool.reader.inference:
            listed = listed[inference.is_marker[listed]]
        return replace(pool, listed=listed, chr_set=self.chr_set)

    @cached_property
    def variants(self) -> Ints:
        """Those of the pool that --kinship auto uses."""
        (usable,) = self.runtime.workspace.shared(
            "kinship-variants", lambda: [self.pool.usable(self.runtime.threads)]
        )
        return usable

    def review_pool(self) -> None:
        """Refuses genotypes that --kinship auto cannot use, and warns of doubtful ones."""
        pool = self.pool
        require_genotypes(pool)
        if self.options.loco:
            _require_chromosomes(self.cohort, pool, pool.listed)
            _require_chromosomes(self.cohort, pool, self.variants)
        warn_unless_whole_genome(pool, self.variants, self.runtime.log.notify)
        if self.expects_unknown_calls and len(self.cohort.trait_names) > 1:
            _warn_if_poorly_typed(pool, self.variants, self.runtime.log.notify)

    @cached_property
    def left_out(self) -> list[str]:
        """The tested chromosomes that have variants in the kinship, if each is to be left out."""
        cohort, options = self.cohort, self.options
        if not (
            options.loco or (options.leave_linked_out and options.is_iterative(cohort.samples))
        ):
            return []
        tested = chromosome_keys(cohort.variants["CHROM"]).gather(cohort.candidates.indices)
        in_kinship = set(self.pool.chromosomes(self.variants).drop_nulls())
        names = tested.unique(maintain_order=True) if len(in_kinship) > 1 else ()
        return [name for name in names if name in in_kinship]

    @property
    def owners(self) -> Ints | None:
        """Each variant's place among the whole genome's kinship, and then those of `left_out`."""
        if not self.left_out:
            return None
        return chromosome_numbers(self.cohort.variants["CHROM"], self.left_out, others=0)

    @property
    def expects_unknown_calls(self) -> bool:
        """Whether the kinship is the one to expect of complete calls, not that of filled ones."""
        return self.typed_only or bool(self.pool.reader.inference)

    def products(self, chromosome: str | None = None) -> Floats:
        """The matrix of --kinship auto before it is scaled, or one chromosome's part of it."""
        variants = self.variants
        if chromosome is not None:
            is_on_it = self.pool.chromosomes(variants) == chromosome
            variants = variants[is_on_it.fill_null(False).to_numpy()]
        threads, is_expected = self.runtime.threads, self.expects_unknown_calls
        products = summed_products(self.pool, variants, threads, self.runtime.log, is_expected)
        if is_expected:
            products[np.diag_indices_from(products)] += unknown_parts(self.pool, variants, threads)
        return products

    def open_file(self) -> tuple[str, Callable[[], Floats]]:
        """The label of the user's matrix, and what reads it. Its samples are checked at once."""
        from gencorr_cli.inputs.kinship_files import checked_block, open_kinship

        file = open_kinship(self.options.kinship, self.reading)
        self.reading.decided(file.label, file.layout)
        only_relatives = file.unlisted_diagonal is not None
        places = _places_of_analysed(
            self.cohort, file.samples, file.label, self.reading, only_relatives
        )
        return file.label, lambda: checked_block(file, places)
