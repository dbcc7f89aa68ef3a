"""--fill-calls flanking: a cross's genotypes, inferred from all the markers of their chromosome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.cohort.chromosomes import Kind, chromosome_keys, chromosome_kinds
from gencorr_cli.cohort.cross_kinds import (
    STATED_KINDS,
    STRAY_HETEROZYGOTES,
    Cross,
    Markers,
    inferred_cross,
)
from gencorr_cli.cohort.feature_reader import DENSE_CELLS, chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.inputs.source import Coding, Inference, Source, in_centimorgans
from gencorr_cli.inputs.store import Segment, StoredMatrix
from gencorr_cli.limits import VARIANTS, check
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.options.data import FLANKING, NONE, CallOptions
from gencorr_cli.stats.inheritance_chain import ERROR_RATE, NOT_TWO, NOT_ZERO, UNSEEN, Chain
from gencorr_cli.summary import CrossRecord

FILES = "copies.bin", "heterozygotes.bin", "weights.bin"
STORED = np.dtype("<f4")
INFERRED = Coding(packed=False, genotypes=True)
SAME_PLACE_CM = 1e-6
BETWEEN_MARKERS = -1
# A cross is judged by the first markers of each autosome, as many as give this many calls in all.
JUDGED_CALLS, CALLS_AT_ONCE = 4 << 20, 1 << 20
# A marker is out of place if at least so many of its calls, and over this share, are this unlikely.
FEWEST_SURPRISES = 15  # real maps tie markers that up to a dozen crossovers separate
SURPRISES = (0.05, 0.2), (10 * ERROR_RATE, 0.05)  # a chance, and its share


@dataclass(frozen=True)
class _Chromosome:
    """In the order of the map. A marker without a place is a chromosome of its own."""

    markers: Ints  # among the source's, or BETWEEN_MARKERS
    centimorgans: Floats
    is_x: bool

    def with_steps(self, step: float) -> "_Chromosome":
        """From the first marker on, as R/qtl places them."""
        known = self.centimorgans
        steps = known[0] + step * np.arange(1 + int((known[-1] - known[0]) / step))
        after = np.searchsorted(known, steps).clip(0, len(known) - 1)
        nearest = np.minimum(*(np.abs(known[at] - steps) for at in (after, after - 1)))
        steps = steps[nearest > SAME_PLACE_CM]
        places = np.searchsorted(known, steps)
        markers = np.insert(self.markers, places, BETWEEN_MARKERS)
        return _Chromosome(markers, np.insert(known, places, steps), self.is_x)


@dataclass(frozen=True)
class Observed:
    """A cross's calls and its genetic map."""

    source: Source
    chr_set: int | None

    @cached_property
    def centimorgans(self) -> Floats:
        """NaN where a marker has no place."""
        variants, facts = self.source.variants, self.source.cross
        places = np.full(variants.height, np.nan)
        if in_centimorgans(variants["POS"]):
            places = variants["POS"].to_numpy()
        elif facts and facts.centimorgans is not None:
            places = facts.centimorgans
        return np.where(variants["CHROM"].is_null().to_numpy(), np.nan, places)

    @cached_property
    def chromosomes(self) -> list[_Chromosome]:
        names, places = self.source.variants["CHROM"], self.centimorgans
        is_x = chromosome_kinds(names, self.chr_set) == Kind.X
        table = pl.DataFrame({"key": chromosome_keys(names), "cm": places}).with_row_index()
        placed = table.filter(pl.col("cm").is_not_nan()).group_by("key", maintain_order=True)
        groups = placed.agg(pl.col("index").sort_by("cm", maintain_order=True))["index"].to_list()
        groups += [[marker] for marker in np.flatnonzero(np.isnan(places))]
        return [
            _Chromosome(np.array(own, np.int64), np.nan_to_num(places[own]), bool(is_x[own[0]]))
            for own in groups
        ]

    def copies(self, markers: Ints) -> Floats:
        source, ascending = self.source, np.sort(markers)
        values = source.matrix.read_values(ascending)[np.searchsorted(ascending, markers)]
        return np.asarray((values - source.coding.offset) / source.coding.scale)

    @cached_property
    def judged(self) -> Markers:
        autosomes = [each for each in self.chromosomes if not each.is_x] or self.chromosomes
        mapped = [each for each in autosomes if len(each.markers) > 1] or autosomes
        most = max(JUDGED_CALLS // (self.source.samples.count * len(mapped)), 2)
        markers = np.concatenate([each.markers[:most] for each in mapped])
        gaps = [np.append(np.diff(each.centimorgans[:most]), np.nan) for each in mapped]
        return Markers(self.copies(markers), np.concatenate(gaps)[:-1])

    def seen(self, chromosome: _Chromosome) -> np.ndarray:
        """Positions x samples, in the codes of the chain."""
        samples, facts = self.source.samples.count, self.source.cross
        seen = np.full((len(chromosome.markers), samples), UNSEEN, np.int8)
        places = np.flatnonzero(chromosome.markers != BETWEEN_MARKERS)
        for some in chunked(places, DENSE_CELLS // samples):
            seen[some] = np.nan_to_num(self.copies(chromosome.markers[some]), nan=UNSEEN)
        if facts and len(facts.partial_calls):
            own = facts.partial_calls[np.isin(facts.partial_calls[:, 0], chromosome.markers)]
            order = np.argsort(chromosome.markers)
            rows = order[np.searchsorted(chromosome.markers, own[:, 0], sorter=order)]
            seen[rows, own[:, 1]] = np.where(own[:, 2] == 0, NOT_ZERO, NOT_TWO)
        return seen


def _obstacle(observed: Observed, options: CallOptions) -> InputError | None:
    """What rules flanking out, whatever the calls are."""
    source, flag = observed.source, mention("fill_calls", FLANKING)
    instead = f"use {mention('fill_calls', NONE)}"
    if not source.coding.packed:
        return InputError(
            f"{flag} needs hard calls, and {source.label} holds other values.",
            f"Give those, or {instead}.",
        )
    if np.isnan(observed.centimorgans).mean() > 0.5:
        return InputError(
            f"{flag} needs a map in cM, and {source.label} has none.",
            f"Give one with {mention('map')}, or {instead}.",
        )
    stated = source.cross.kind if source.cross else ""
    if stated and stated not in STATED_KINDS and not options.cross:
        return InputError(
            f"{flag} serves crosses of two parents, and {source.label} is of the type {stated}.",
            f"Name the nearest kind with {mention('cross')}, or {instead}.",
        )
    return None


def _kind_of(observed: Observed, options: CallOptions) -> Cross | None:
    facts = observed.source.cross
    if options.cross:
        return Cross.of(options.cross, "option", observed.judged)
    if facts and facts.kind:
        return Cross.of(STATED_KINDS[facts.kind], "file", observed.judged)
    return inferred_cross(observed.judged)


def suitable_cross(observed: Observed, options: CallOptions) -> Cross | None:
    """For --recommended, which infers calls only where nothing speaks against it."""
    cross = None if _obstacle(observed, options) else _kind_of(observed, options)
    if cross is None or not cross.allows(observed.judged) or cross.misfit(observed.judged):
        return None
    return cross


def required_cross(observed: Observed, options: CallOptions, notify: Notify) -> Cross:
    if obstacle := _obstacle(observed, options):
        raise obstacle
    cross, label = _kind_of(observed, options), observed.source.label
    shares = ", ".join(f"{share:.0%}" for share in observed.judged.shares)
    if cross is None:
        raise InputError(
            f"The calls of {label} fit no cross of two parents: 0, 1 and 2 copies have {shares} of "
            "them, or the markers' frequencies differ.",
            f"Name its kind with {mention('cross')}, or use {mention('fill_calls', NONE)}.",
        )
    if not cross.allows(observed.judged):
        raise InputError(
            f"A cross of the kind {cross.kind.value} has two genotypes, but 0, 1 and 2 copies have "
            f"{shares} of the calls of {label}.",
            f"Name another kind with {mention('cross')}, or use {mention('fill_calls', NONE)}.",
        )
    if misfit := cross.misfit(observed.judged):
        notify(
            Code.MAP_DOES_NOT_FIT,
            f"In {label}, {misfit}. The inferred calls are then wrong. Check the map's order and "
            "unit, and that every marker counts the same parent's allele; or use "
            f"{mention('fill_calls', NONE)}.",
        )
    return cross


def _steps_table(chromosome: _Chromosome, variants: pl.DataFrame) -> pl.DataFrame:
    """The chromosome's markers, and between them its steps under R/qtl's names."""
    is_marker, places = chromosome.markers != BETWEEN_MARKERS, chromosome.centimorgans
    before = np.maximum.accumulate(np.where(is_marker, np.arange(len(places)), 0))
    table = variants[chromosome.markers[before]]
    positions = places.round(6)
    if not in_centimorgans(variants["POS"]):
        known = is_marker & table["POS"].is_not_null().to_numpy()
        bases = table["POS"].to_numpy()[known]
        positions = np.interp(places, places[known], bases).round() if known.any() else 0 * places
    name = table["CHROM"][0]
    steps = {
        "ID": pl.Series([f"c{name}.loc{place - places[0]:.6g}" for place in places]),
        "POS": pl.Series(positions).cast(variants["POS"].dtype),
    }
    return table.with_columns(
        table[column].zip_with(pl.Series(is_marker), own) for column, own in steps.items()
    )


@dataclass(frozen=True)
class Flanked:
    """`source` has the inferred genotypes, and the `observed` markers stand at its `places`."""

    source: Source
    observed: Source
    places: Ints
    record: CrossRecord

    def among(self, variants: Ints) -> Ints:
        """The observed markers that are among these of `source`, or all if there is none."""
        markers = np.flatnonzero(np.isin(self.places, variants))
        return markers if len(markers) else np.arange(len(self.places))


def _in_groups(
    cross: Cross, chromosome: _Chromosome, seen: np.ndarray, groups: Ints
) -> Iterator[tuple[Ints, Chain]]:
    """Some samples at a time, with the chain that they follow."""
    for group in np.unique(groups) if chromosome.is_x else [None]:
        samples = np.arange(len(groups)) if group is None else np.flatnonzero(groups == group)
        chain = cross.chain_on_x(seen[:, samples]) if chromosome.is_x else cross.chain
        for some in chunked(samples, CALLS_AT_ONCE // len(seen)):
            yield some, chain


def _review(observed: Observed, cross: Cross, groups: Ints) -> tuple[Mask, Ints, Mask]:
    """Of each marker: whether it is out of place, its impossible calls, and if X mixes groups."""
    count = observed.source.variants.height
    (called, impossible), is_mixed = np.zeros((2, count), np.int64), np.zeros(count, bool)
    surprises = np.zeros((len(SURPRISES), count), np.int64)
    for chromosome in observed.chromosomes:
        seen, markers = observed.seen(chromosome), chromosome.markers
        for samples, chain in _in_groups(cross, chromosome, seen, groups):
            chances = chain.foreseen(seen[:, samples], chromosome.centimorgans)
            is_called = seen[:, samples] < UNSEEN
            called[markers] += is_called.sum(axis=1)
            impossible[markers] += (is_called & np.isnan(chances)).sum(axis=1)
            surprises[:, markers] += [(chances < below).sum(axis=1) for below, _ in SURPRISES]
            is_mixed[markers] |= chromosome.is_x and chain.is_intercross
    counts = np.vstack([surprises, impossible])
    shares = [*(share for _, share in SURPRISES), STRAY_HETEROZYGOTES]
    is_many = (counts >= FEWEST_SURPRISES) & (counts > np.outer(shares, called))
    return np.asarray(is_many.any(axis=0)), impossible, is_mixed


def _warn(source: Source, is_misplaced: Mask, has_mixed_x: bool, notify: Notify) -> None:
    if names := source.variants["ID"].filter(is_misplaced).to_list():
        notify(
            Code.MAP_DOES_NOT_FIT,
            f"At {counted(len(names), 'marker')}, the calls contradict their neighbours or the "
            f"kind of cross: {listed(names)}. Those calls are tested as they were read, and help "
            "to infer no others. Check the map, which parent's allele is counted, and that the X "
            "chromosome is named X.",
        )
    if has_mixed_x:
        notify(
            Code.SEX_ON_X,
            "X has all three genotypes among samples that no file tells apart by sex or by the "
            "direction of the cross. A difference between those groups then passes for a locus "
            f"there. Add the columns sex and pgm, or leave X out with {mention('chr')}.",
        )


def _as_read(seen: np.ndarray) -> Floats:
    """The chain's summaries for markers that stand alone. A missing call is their mean."""
    is_called = seen < UNSEEN
    values = np.array([seen, seen == 1]) * is_called
    means = values.sum(axis=2, keepdims=True) / is_called.sum(axis=1, keepdims=True)
    return np.array([*np.where(is_called, values, means), is_called])


def infer_calls(
    observed: Observed, cross: Cross, step: float | None, groups: Ints, runtime: Runtime
) -> Flanked:
    """`groups` has a number for each sample's sex and direction."""
    source, chromosomes = observed.source, observed.chromosomes
    variants, rows = source.variants, [each.markers for each in chromosomes]
    if step:
        lengths = (np.ptp(each.centimorgans) for each in chromosomes)
        check(mention("step_cm", step), int(sum(lengths) / step), VARIANTS, "positions")
        chromosomes = [each.with_steps(step) for each in chromosomes]
        variants = pl.concat([_steps_table(each, source.variants) for each in chromosomes])
        ends = np.cumsum([len(each.markers) for each in chromosomes])
        rows = np.split(np.arange(variants.height), ends[:-1])
    shape = variants.height, source.samples.count
    review = partial(_review, observed, cross, groups)
    is_misplaced, impossible, is_mixed = runtime.workspace.shared("cross-review", review)
    _warn(source, is_misplaced, bool(is_mixed.any()), runtime.log.notify)

    def build(folder: Path) -> None:
        stored = [np.memmap(folder / name, STORED, "w+", shape=shape) for name in FILES]
        with runtime.log.progress("Inferring calls", variants.height) as advance:
            for chromosome, own in zip(chromosomes, rows, strict=True):
                seen = observed.seen(chromosome)
                is_alone = np.isin(chromosome.markers, np.flatnonzero(is_misplaced))
                trusted = np.where(is_alone[:, None], UNSEEN, seen)
                for samples, chain in _in_groups(cross, chromosome, seen, groups):
                    chances = chain.posterior(trusted[:, samples], chromosome.centimorgans)
                    for matrix, values in zip(stored, chain.summaries(chances), strict=True):
                        matrix[np.ix_(own, samples)] = values
                for matrix, values in zip(stored, _as_read(seen[is_alone]), strict=True):
                    matrix[own[is_alone]] = values
                advance(len(own), False)
        for matrix in stored:
            matrix.flush()

    folder = runtime.workspace.once("flanking", build)
    segments = (Segment(0, 0, STORED.str),)
    copies, heterozygotes, weights = (StoredMatrix(folder / x, shape[1], segments) for x in FILES)
    markers = np.empty(variants.height, np.int64)
    markers[np.concatenate(rows)] = np.concatenate([each.markers for each in chromosomes])
    is_marker: Mask = markers != BETWEEN_MARKERS
    inferred = replace(
        source,
        variants=variants,
        coding=INFERRED,
        matrix=copies,
        further_alleles=(),
        inference=Inference(heterozygotes, weights, is_marker),
    )
    record = CrossRecord(
        kind=cross.kind.value,
        basis=cross.basis,
        steps=int((~is_marker).sum()),
        impossible_calls=int(impossible[~is_misplaced].sum()),
    )
    places = np.flatnonzero(is_marker)[np.argsort(markers[is_marker])]
    return Flanked(inferred, source, places, record)
