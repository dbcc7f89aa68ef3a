"""The kinds of study that --recommended must suit: their genotypes, and the files of a draw."""

import tarfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import polars as pl
from bed_reader import open_bed, to_bed
from draws import correlated, seeded
from mice import common, folder, standardized
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from workers import scratch_folder

BOLT_EXAMPLES = Path("/usr/share/doc/bolt-lmm/examples/examples.tar.xz")
HERITABILITY, TRAIT_CORRELATION = 0.5, 0.5
LINKED_R2, LEAST_PLANTED_MAF = 0.1, 0.2
MICE, MOUSE_STRIDE = 600, 4
PEOPLE_STRETCH, PEOPLE_STRETCH_EVERY = 40, 880
RARE_MAF = 0.02
MIXED_SAMPLES, MIXED_VARIANTS = 500, 2000
FST, MINORITY_SHARE, POPULATION_SHIFT = 0.1, 0.25, 0.5
SIMULATED_CHROMOSOMES, SIMULATED_SPACING_BP, NEIGHBOUR_CORRELATION = 16, 500_000, 0.95
WHEAT_COMPONENTS, WHEAT_GROUP_R2 = 10, 0.02
CROSS_CODES = np.array(["A", "H", "B", "-"])
LEAST_RECOMBINATION = 1e-4

Inputs = dict[str, object]


@dataclass(frozen=True, kw_only=True)
class Design:
    """Complete genotypes, which make the traits, and the calls that a study gets to see."""

    calls: np.ndarray
    chromosomes: np.ndarray
    positions: np.ndarray
    populations: np.ndarray | None = None

    @cached_property
    def names(self) -> np.ndarray:
        return np.array([f"v{at}" for at in range(self.calls.shape[1])])

    @cached_property
    def z(self) -> np.ndarray:
        return standardized(self.calls)

    @property
    def samples(self) -> int:
        return len(self.calls)

    @property
    def minor_frequencies(self) -> np.ndarray:
        frequencies = self.calls.mean(axis=0) / 2
        return np.minimum(frequencies, 1 - frequencies)

    @property
    def true_covariates(self) -> np.ndarray:
        known = [] if self.populations is None else [self.populations]
        return np.column_stack([np.ones(self.samples), *known])

    def r2_with(self, variant: int) -> np.ndarray:
        return (self.z[:, variant] @ self.z / (self.samples - 1)) ** 2

    def linked_to(self, variant: int) -> np.ndarray:
        is_beside = self.chromosomes == self.chromosomes[variant]
        return is_beside & (self.r2_with(variant) >= LINKED_R2)

    def product(self, members: list[int]) -> np.ndarray:
        return standardized(self.z[:, members].prod(axis=1))

    def plantable(self) -> np.ndarray:
        return self.minor_frequencies > LEAST_PLANTED_MAF

    def on_different_chromosomes(
        self, rng: np.random.Generator, count: int, among: np.ndarray | bool = True
    ) -> list[int]:
        allowed = self.plantable() & among
        chosen = []
        for _ in range(count):
            variant = int(rng.choice(np.flatnonzero(allowed)))
            allowed &= self.chromosomes != self.chromosomes[variant]
            allowed &= self.r2_with(variant) < LINKED_R2
            chosen.append(variant)
        return chosen

    def causes_and_nulls(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shuffled = rng.permutation(np.unique(self.chromosomes))
        is_cause = np.isin(self.chromosomes, shuffled[::2])
        return is_cause, ~is_cause

    def kinship(self, among: np.ndarray) -> np.ndarray:
        return self.z[:, among] @ self.z[:, among].T / np.count_nonzero(among)

    def polygenic(self, rng: np.random.Generator, causes: np.ndarray, traits: int) -> np.ndarray:
        count = np.count_nonzero(causes)
        genetic = self.z[:, causes] @ correlated(rng, count, TRAIT_CORRELATION, traits)
        noise = correlated(rng, self.samples, TRAIT_CORRELATION, traits)
        y = (HERITABILITY / count) ** 0.5 * genetic + (1 - HERITABILITY) ** 0.5 * noise
        if self.populations is None:
            return y
        return y + POPULATION_SHIFT * self.populations[:, None]

    def typed(self, first_trait: np.ndarray) -> np.ndarray:
        return np.ones(self.calls.shape, bool)

    def write(self, scratch: Path, y: np.ndarray, typed: np.ndarray) -> Inputs:
        """The arguments of a scan. A variant that nobody is typed for is in no file."""
        shown = typed.any(axis=0)
        properties = {
            "sid": self.names[shown],
            "chromosome": self.chromosomes[shown],
            "bp_position": self.positions[shown],
        }
        seen = np.where(typed, self.calls, np.nan)
        to_bed(scratch / "study.bed", seen[:, shown], properties, num_threads=1)
        return {"genotypes": scratch / "study.bed", "traits": y}


@dataclass(frozen=True, kw_only=True)
class Cross(Design):
    really_typed: np.ndarray
    real_trait: np.ndarray

    def plantable(self) -> np.ndarray:
        return self.really_typed.mean(axis=0) > 1 / 3

    def typed(self, first_trait: np.ndarray) -> np.ndarray:
        return self.really_typed

    def write(self, scratch: Path, y: np.ndarray, typed: np.ndarray) -> Inputs:
        """In R/qtl's csv layout, so that the run knows it for a cross."""
        traits = [f"Y{at}" for at in range(y.shape[1])]
        blanks = [""] * len(traits)
        values = np.where(np.isnan(y), "-", y.astype(str))
        codes = CROSS_CODES[np.where(typed, self.calls, -1).astype(int)]
        rows = [
            [*traits, *self.names],
            [*blanks, *self.chromosomes],
            [*blanks, *self.positions.astype(str)],
            *np.hstack([values, codes]),
        ]
        (scratch / "cross.csv").write_text("".join(",".join(row) + "\n" for row in rows))
        return {"genotypes": scratch / "cross.csv"}


@dataclass(frozen=True, kw_only=True)
class SelectivelyTypedCross(Cross):
    def typed(self, first_trait: np.ndarray) -> np.ndarray:
        """Each animal is typed as the real one was that has its rank in the trait."""
        by_rank = self.really_typed[np.argsort(self.real_trait, kind="stable")]
        return by_rank[np.argsort(np.argsort(first_trait))]


@dataclass(frozen=True, kw_only=True)
class LinesWithoutMap(Design):
    """Its chromosomes are groups of linked markers, which no scan is told of."""

    r2_beyond_structure: np.ndarray = field(repr=False)

    def causes_and_nulls(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        is_cause, _ = super().causes_and_nulls(rng)
        return is_cause, self.r2_beyond_structure[is_cause].max(axis=0) < LINKED_R2

    def write(self, scratch: Path, y: np.ndarray, typed: np.ndarray) -> Inputs:
        table = pl.DataFrame((self.calls / 2).astype(np.int8), schema=list(self.names))
        return {"genotypes": table, "traits": y}


def _with_variants(design: Design, chosen: np.ndarray) -> Design:
    return replace(
        design,
        calls=design.calls[:, chosen],
        chromosomes=design.chromosomes[chosen],
        positions=design.positions[chosen],
    )


def _read_bed(path: Path, samples: int | None = None) -> Design:
    with open_bed(path, num_threads=1) as bed:
        calls = bed.read(np.s_[:samples, :], dtype="float64")
        design = Design(calls=calls, chromosomes=bed.chromosome, positions=bed.bp_position)
    is_complete = ~np.isnan(calls).any(axis=0)
    return _with_variants(
        design, is_complete & (design.chromosomes != "X") & (design.positions > 0)
    )


@cache
def mice(count: int = MICE, stride: int = MOUSE_STRIDE) -> Design:
    whole = _read_bed(folder("hs_mice") / "mice.bed", count)
    return _with_variants(whole, np.flatnonzero(common(whole.calls))[::stride])


def _europeans() -> Design:
    with scratch_folder() as scratch, tarfile.open(BOLT_EXAMPLES) as archive:
        for ending in ("bed", "bim", "fam"):
            name = f"EUR_subset.{ending}"
            (scratch / name).write_bytes(archive.extractfile(name).read())
        return _read_bed(scratch / "EUR_subset.bed")


@cache
def people(with_rare: bool = False) -> Design:
    """Stretches of neighbours, since thinning evenly would leave no linkage."""
    whole = _europeans()
    is_common = common(whole.calls)
    chosen = is_common & (np.cumsum(is_common) % PEOPLE_STRETCH_EVERY < PEOPLE_STRETCH)
    if with_rare:
        chosen |= whole.minor_frequencies <= RARE_MAF
    return _with_variants(whole, chosen)


@cache
def simulated(samples: int, variants: int, populations: int) -> Design:
    """Of one population or two. A haplotype is a Gaussian chain, cut at their frequencies."""
    rng = seeded(21, samples, populations)
    per_chromosome = variants // SIMULATED_CHROMOSOMES
    ancestral = rng.uniform(0.2, 0.8, variants)
    concentration = (1 - FST) / FST
    frequencies = rng.beta(
        concentration * ancestral, concentration * (1 - ancestral), (populations, variants)
    )
    population = (populations - 1) * (rng.random(samples) < MINORITY_SHARE)
    chains = rng.normal(size=(variants, 2, samples))
    for at in np.flatnonzero(np.arange(variants) % per_chromosome):
        chains[at] *= (1 - NEIGHBOUR_CORRELATION**2) ** 0.5
        chains[at] += NEIGHBOUR_CORRELATION * chains[at - 1]
    cuts = stats.norm.ppf(frequencies)[population].T
    chromosome, place = np.divmod(np.arange(variants), per_chromosome)
    design = Design(
        calls=(chains < cuts[:, None]).sum(axis=1).T.astype(float),
        chromosomes=(chromosome + 1).astype(str),
        positions=(place + 1) * SIMULATED_SPACING_BP,
        populations=population if populations > 1 else None,
    )
    return _with_variants(design, common(design.calls))


def mixture() -> Design:
    return simulated(MIXED_SAMPLES, MIXED_VARIANTS, populations=2)


def _transitions(centimorgans: float, is_intercross: bool) -> np.ndarray:
    """Between the genotypes of two markers, by Haldane's map function."""
    change = max((1 - np.exp(-centimorgans / 50)) / 2, LEAST_RECOMBINATION)
    stay = 1 - change
    if not is_intercross:
        return np.array([[stay, change], [change, stay]])
    from_homozygote = [stay**2, 2 * stay * change, change**2]
    from_heterozygote = [stay * change, stay**2 + change**2, stay * change]
    return np.array([from_homozygote, from_heterozygote, from_homozygote[::-1]])


def _completed(
    rng: np.random.Generator, calls: np.ndarray, positions: np.ndarray, is_intercross: bool
) -> np.ndarray:
    """One animal's chromosome, with each missing call drawn given the calls on either side."""
    calls = calls.copy()
    for at in np.flatnonzero(np.isnan(calls)):
        chances = np.array([1.0, 2.0, 1.0] if is_intercross else [1.0, 1.0])
        if at > 0:
            step = _transitions(positions[at] - positions[at - 1], is_intercross)
            chances = step[int(calls[at - 1])]
        for following in at + np.flatnonzero(~np.isnan(calls[at:]))[:1]:
            step = _transitions(positions[following] - positions[at], is_intercross)
            chances = chances * step[:, int(calls[following])]
        calls[at] = rng.choice(len(chances), p=chances / chances.sum())
    return calls


def _read_cross(kind: type[Cross], file: str, genotypes: tuple[str, ...]) -> Cross:
    table = pl.read_csv(folder("crosses") / file, infer_schema=False)
    markers = table[:, 2:].to_numpy()
    calls = np.full(markers[2:].shape, np.nan)
    for copies, code in enumerate(genotypes):
        calls[markers[2:] == code] = copies
    kept = (markers[0] != "X") & ~np.isnan(calls).all(axis=0)
    calls = calls[:, kept]
    chromosomes = markers[0, kept].astype(str)
    positions = markers[1, kept].astype(float)
    really_typed = ~np.isnan(calls)
    rng = seeded(22)
    for name in np.unique(chromosomes):
        on = chromosomes == name
        for animal in calls:
            animal[on] = _completed(rng, animal[on], positions[on], len(genotypes) == 3)
    return kind(
        calls=calls,
        chromosomes=chromosomes,
        positions=positions,
        really_typed=really_typed,
        real_trait=table[2:, 0].cast(pl.Float64, strict=False).to_numpy(),
    )


@cache
def listeria() -> Cross:
    return _read_cross(Cross, "listeria.csv", ("CC", "CB", "BB"))


@cache
def hyper() -> Cross:
    return _read_cross(SelectivelyTypedCross, "hyper.csv", ("BB", "BA"))


@cache
def wheat() -> Design:
    calls = 2.0 * pl.read_csv(folder("wheat") / "geno.csv.gz").drop("line").to_numpy()
    calls = calls[:, common(calls)]
    z = standardized(calls)
    components = np.linalg.svd(z, full_matrices=False).U[:, :WHEAT_COMPONENTS]
    r2 = np.corrcoef((z - components @ (components.T @ z)).T) ** 2
    tree = hierarchy.average(squareform((1 - r2).clip(0), checks=False))
    return LinesWithoutMap(
        calls=calls,
        chromosomes=hierarchy.fcluster(tree, 1 - WHEAT_GROUP_R2, "distance"),
        positions=np.zeros(len(r2)),
        r2_beyond_structure=r2,
    )


DESIGNS: dict[str, Callable[[], Design]] = {
    "people": people,
    "mice": mice,
    "listeria": listeria,
    "hyper": hyper,
    "wheat": wheat,
    "mixture": mixture,
}
