"""--leave-linked-out: for each run of the kinship's variants, those that are linked to it.

The runs follow the kinship's variants, so they are the same whichever variants are tested.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import chromosome_keys
from gencorr_cli.cohort.feature_reader import FeatureReader, chunked
from gencorr_cli.cohort.relatedness import Relatedness, known_parts
from gencorr_cli.inputs.source import known_position
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code

LINKED_R2 = 0.1
SHORTEST_RUN, RUNS_A_CHROMOSOME = 16, 16
# A longer run is known by so many of its variants. So many are compared with the others at once.
MOST_PROBES, PROBES_AT_ONCE = 64, 1024
# Without a map, linkage may be ancestry's. So only a stretch in the file's order is taken, which
# ends after so many unlinked variants; and near copies within reach, if they are few.
SHORTEST_UNMAPPED_RUN, UNMAPPED_RUNS, UNMAPPED_REACH = 4, 1000, 4000
UNLINKED_IN_A_ROW, COPY_R2, MOST_COPIES = 3, 0.5, 0.02
# Of the kinship's variants, where no other chromosome is known to remain in it.
MOST_LEFT_OUT = 0.2
# Linked variants have few large components. The rest stay in the kinship, and absorb little.
LEFT_OUT_VARIANCE = 0.98
MANY_TRAITS = 10
NO_RUN, NO_CHROMOSOME = -1, ""


@dataclass(frozen=True)
class Neighbourhoods:
    """It pickles, so that Dask workers can have it."""

    reader: FeatureReader  # of the kinship's genotypes, in the order of the analysed samples
    runs: Ints  # each tested variant's, or NO_RUN where the kinship has none of its chromosome
    linked: Ints  # the variants to leave out, one run's after another's
    starts: Ints  # of each run among those, and the end of the last
    scale: float  # by which the variants' products were divided to make the kinship
    as_known: bool  # whether those are of their `known_parts`

    def _in_kinship(self, variants: Ints) -> Floats:
        reader = self.reader
        values = known_parts(reader, variants) if self.as_known else reader.standardized(variants)
        return np.asarray(values / np.sqrt(self.scale))

    def left_out(self, run: int) -> Floats:
        """Rows B over the samples, such that B'B is to be taken from the kinship."""
        variants = self.linked[self.starts[run] : self.starts[run + 1]]
        samples = len(self.reader.samples)
        if len(variants) <= samples:
            values = self._in_kinship(variants)
            _, axes = _leading(values @ values.T)
            return np.asarray(axes @ values)
        products = np.zeros((samples, samples))
        for chunk in chunked(variants, samples):
            values = self._in_kinship(chunk)
            products += values.T @ values
        sizes, axes = _leading(products)
        return np.asarray(axes * np.sqrt(sizes)[:, None])


def _leading(products: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues that hold most of the variance, and their eigenvectors in rows."""
    sizes, axes = np.linalg.eigh(products)
    is_minor = np.cumsum(sizes) < (1 - LEFT_OUT_VARIANCE) * sizes.sum()
    return sizes[~is_minor], axes.T[~is_minor]


def _places(variants: pl.DataFrame) -> tuple[np.ndarray, Floats]:
    """Each variant's chromosome, and its position or -inf."""
    keys = chromosome_keys(variants["CHROM"]).fill_null(NO_CHROMOSOME).to_numpy().astype(str)
    positions = variants.select(pl.when(known_position(variants["POS"])).then("POS")).to_series()
    known = positions.cast(pl.Float64).fill_null(-np.inf).to_numpy()
    return keys, np.where(keys == NO_CHROMOSOME, -np.inf, known)


def _in_order(variants: Ints, positions: Floats) -> Ints:
    return variants[np.argsort(positions[variants], kind="stable")]


@dataclass(frozen=True)
class _Chromosome:
    """The kinship's variants on one chromosome, or those on none."""

    variants: Ints  # in their order along it
    is_mapped: bool
    in_kinship: int  # on all chromosomes

    @property
    def run_length(self) -> int:
        if self.is_mapped:
            return max(SHORTEST_RUN, -(-len(self.variants) // RUNS_A_CHROMOSOME))
        return max(SHORTEST_UNMAPPED_RUN, -(-len(self.variants) // UNMAPPED_RUNS))

    @property
    def runs(self) -> list[Ints]:
        """As places among its variants."""
        return list(chunked(np.arange(len(self.variants)), self.run_length))

    def batches(self) -> Iterator[list[Ints]]:
        runs, step = self.runs, PROBES_AT_ONCE // min(self.run_length, MOST_PROBES)
        return (runs[start : start + step] for start in range(0, len(runs), step))

    def _within_reach(self, first: int, last: int) -> Ints:
        places = np.arange(len(self.variants))
        if self.is_mapped:
            return places
        return places[max(first - UNMAPPED_REACH, 0) : last + UNMAPPED_REACH + 1]

    def _linkage(self, runs: list[Ints], reader: FeatureReader) -> Floats:
        """Runs x its variants: the largest r2 with a variant of the run."""
        probes = [run[:: -(-len(run) // MOST_PROBES)] for run in runs]
        starts = np.cumsum([0, *map(len, probes[:-1])])
        values = reader.standardized(self.variants[np.concatenate(probes)])
        values /= len(reader.samples) - 1
        r2 = np.zeros((len(runs), len(self.variants)))
        for places in chunked(self._within_reach(runs[0][0], runs[-1][-1]), reader.dense_step):
            correlations = values @ reader.standardized(self.variants[places]).T
            r2[:, places] = np.maximum.reduceat(np.square(correlations), starts)
        for own, run in zip(r2, runs, strict=True):
            own[run] = np.inf
        return r2

    def _linked(self, run: Ints, r2: Floats) -> Ints:
        places = np.flatnonzero(r2 >= LINKED_R2)
        if self.is_mapped and len(self.variants) < self.in_kinship:
            return places
        if not self.is_mapped:
            stretches = np.cumsum(np.diff(places, prepend=places[0]) > UNLINKED_IN_A_ROW)
            places = places[stretches == stretches[np.searchsorted(places, run[0])]]
            copies = np.setdiff1d(np.flatnonzero(r2 >= COPY_R2), places)
            if len(copies) <= MOST_COPIES * self.in_kinship:
                places = np.union1d(places, copies)
        most = max(int(MOST_LEFT_OUT * self.in_kinship), 1)
        return np.sort(places[np.argsort(-r2[places], kind="stable")[:most]])

    def linked(self, runs: list[Ints], reader: FeatureReader) -> list[Ints]:
        """The variants to leave out for each of these runs."""
        each = zip(runs, self._linkage(runs, reader), strict=True)
        return [np.sort(self.variants[self._linked(run, r2)]) for run, r2 in each]


def _nearest(wanted: np.ndarray, ascending: np.ndarray) -> Ints:
    """For each, the place of the last that is not beyond it, or else the first."""
    return np.maximum(np.searchsorted(ascending, wanted, "right") - 1, 0)


def _find(relatedness: Relatedness) -> list[Ints]:
    """The arrays of `Neighbourhoods`."""
    cohort, pool, in_kinship = relatedness.cohort, relatedness.pool, relatedness.variants
    names, positions = _places(pool.variants)
    tested_names, tested_positions = _places(cohort.variants)
    are_the_same = pool.reader is cohort.reader
    runs = np.full(cohort.variants.height, NO_RUN)
    linked: list[Ints] = []
    for name in np.intersect1d(tested_names[cohort.candidates.indices], names[in_kinship]).tolist():
        variants = _in_order(in_kinship[names[in_kinship] == name], positions)
        chromosome = _Chromosome(variants, name != NO_CHROMOSOME, len(in_kinship))
        tested = np.flatnonzero(tested_names == name)
        if are_the_same:
            tested = _in_order(tested, positions)
            places = np.maximum(np.cumsum(np.isin(tested, variants)) - 1, 0)
        elif chromosome.is_mapped:
            places = _nearest(tested_positions[tested], positions[variants])
        else:  # nothing says which of the other file's variants these lie beside
            continue
        runs[tested] = len(linked) + places // chromosome.run_length
        find = partial(chromosome.linked, reader=pool.reader)
        for found in relatedness.runtime.threads.map(find, chromosome.batches()):
            linked += found
    return [runs, np.concatenate([in_kinship[:0], *linked]), np.cumsum([0, *map(len, linked)])]


def warn_if_unmapped(relatedness: Relatedness) -> None:
    """What stays in the kinship shrinks each trait's test a little, and many traits add that up."""
    traits = len(relatedness.cohort.trait_names)
    if traits >= MANY_TRAITS and relatedness.pool.chromosomes(relatedness.variants).is_null().all():
        relatedness.runtime.log.notify(
            Code.UNMAPPED_KINSHIP,
            "Without a map, most variants that are linked to a tested one stay in the kinship. The "
            f"joint test of {traits:,} traits then errs on the safe side, and may miss weak loci. "
            f"Give the chromosomes with {mention('map')}, if they are known.",
        )


def find_neighbourhoods(relatedness: Relatedness, scale: float) -> Neighbourhoods:
    """`scale` is what the kinship's sum of products was divided by."""
    workspace = relatedness.runtime.workspace
    runs, linked, starts = workspace.shared("neighbourhoods", partial(_find, relatedness))
    reader, as_known = relatedness.pool.reader_in_order(), relatedness.expects_unknown_calls
    return Neighbourhoods(reader, runs, linked, starts, scale, as_known)
