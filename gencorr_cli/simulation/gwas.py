"""Genotypes with linkage blocks and missing calls, and traits with planted causes."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.source import variant_frame
from gencorr_cli.kernels import calls as codec
from gencorr_cli.messages import mention
from gencorr_cli.options.simulation import GwasOptions
from gencorr_cli.simulation.designs import banded
from gencorr_cli.stats.design import standardize

MOST_INTERACTING = 300
CHUNK_CELLS, SPACING = 1 << 22, 50_000
# Within a block, a haplotype follows the block's own draw this often.
COPYING = 0.9
RESOLUTION = 1 << 16
PLANTED_MAF = 0.2


class _Meioses:
    """Which of one parent's two haplotypes each child has, along the genome."""

    def __init__(self, chromosomes: Ints, children: int, family_size: int) -> None:
        # Each chromosome is a Morgan long, and starts afresh.
        self._switch_chances = 1 / np.bincount(chromosomes)[chromosomes]
        self._switch_chances[np.diff(chromosomes, prepend=-1) > 0] = 0.5
        self._switch_chances = np.minimum(self._switch_chances, 0.5)
        self._has_second = np.zeros(children, bool)
        self._family_size = family_size

    def passed_on(self, rows: slice, first: Mask, second: Mask, rng: np.random.Generator) -> Mask:
        """Variants x children, from the parents' haplotypes. The rows must come in order."""
        children = len(self._has_second)
        has_second = np.empty((len(first), children), bool)
        counts = rng.binomial(children, self._switch_chances[rows])
        for row, count in zip(has_second, counts.tolist(), strict=True):
            self._has_second[rng.choice(children, count, replace=False)] ^= True
            row[:] = self._has_second
        from_first, from_second = (
            np.repeat(each, self._family_size, axis=1)[:, :children] for each in (first, second)
        )
        return from_first ^ (has_second & (from_first ^ from_second))


class _Polygenes:
    """Gathers the additive effects of all `causal` variants, and the products of some of them."""

    def __init__(self, causal: Mask, samples: int, traits: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._effects = rng.standard_normal((len(causal), traits)) * causal[:, None]
        self._additive = np.zeros((samples, traits))
        places = np.flatnonzero(causal)
        self._interacting = places[:: -(-len(places) // MOST_INTERACTING)]
        self._interacting_copies: list[Bytes] = []

    def add(self, rows: slice, copies: Bytes) -> None:
        effects = self._effects[rows]
        if not effects.any():
            return
        values = copies.astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        spreads = np.sqrt(np.einsum("vs,vs->v", values, values))[:, None]
        scaled_effects = effects / np.where(spreads > 0, spreads, 1)
        self._additive += values.T @ scaled_effects.astype(np.float32)
        is_here = (self._interacting >= rows.start) & (self._interacting < rows.stop)
        self._interacting_copies.append(copies[self._interacting[is_here] - rows.start])

    def additive(self) -> Floats:
        """Samples x traits, each of variance 1."""
        return standardize(self._additive)

    def epistatic(self) -> Floats:
        """As `additive`, from every pair of the interacting variants."""
        values = standardize(np.vstack(self._interacting_copies).T.astype(np.float64))
        count = values.shape[1]
        parts = []
        for _ in range(self._additive.shape[1]):
            effects = np.triu(self._rng.standard_normal((count, count)), 1)
            parts.append(((values @ effects) * values).sum(axis=1))
        return standardize(np.column_stack(parts))


def _require_room_for_causes(design: GwasOptions, causal_stretch: int) -> None:
    if design.heritability + design.epistasis > 1:
        raise InputError(
            f"{mention('heritability')} and {mention('epistasis')} add up to more than 1.",
            "Lower one of them.",
        )
    blocks = math.ceil(causal_stretch / design.block_size)
    most = {"causal_variants": blocks, "causal_pairs": (blocks - design.causal_variants) // 2}
    for name, limit in most.items():
        if getattr(design, name) > limit:
            raise InputError(
                f"{mention(name)} cannot be {getattr(design, name)} in this design.",
                f"Give a value from 0 to {limit}. Each planted variant needs a block of its own.",
            )


class Gwas:
    """Go through `code_chunks` before asking for `traits`."""

    def __init__(self, design: GwasOptions, seed: int) -> None:
        spread_over = min(design.chromosomes, design.variants)
        self._chromosomes = np.arange(design.variants) * spread_over // design.variants
        is_polygenic = bool(design.heritability or design.epistasis)
        causal = self._chromosomes < (spread_over / 2 if is_polygenic else spread_over)
        causal_stretch = int(causal.sum())
        _require_room_for_causes(design, causal_stretch)
        self.design, self._seed = design, seed
        rng = np.random.default_rng([seed, 0])
        self._frequencies = rng.uniform(design.min_maf, 0.5, design.variants)
        count = design.causal_variants + 2 * design.causal_pairs
        starts = np.arange(0, causal_stretch, design.block_size)
        planted = np.minimum(
            rng.choice(starts, count, replace=False) + design.block_size // 2, causal_stretch - 1
        )
        self._frequencies[planted] = rng.uniform(max(PLANTED_MAF, design.min_maf), 0.5, count)
        self._mirrored = rng.random(design.variants) < 0.5
        singles, pairs = np.split(planted, [design.causal_variants])
        self.terms = [(index,) for index in singles.tolist()]
        self.terms += [tuple(sorted(pair)) for pair in pairs.reshape(-1, 2).tolist()]
        directions = rng.standard_normal((len(self.terms), design.traits))
        directions *= math.sqrt(design.effect) / np.linalg.norm(directions, axis=1, keepdims=True)
        self._mixing = banded(design.traits, design.trait_correlation).T
        self.slopes: Floats = directions @ self._mixing
        self._planted: dict[int, Floats] = {}
        self._parents = [
            _Meioses(self._chromosomes, design.samples, design.family_size) for _ in range(2)
        ]
        self._polygenes = None
        if is_polygenic:
            own_rng = np.random.default_rng([seed, 4])
            self._polygenes = _Polygenes(causal, design.samples, design.traits, own_rng)

    def variants(self) -> pl.DataFrame:
        count, index = self.design.variants, np.arange(self.design.variants)
        chrom = self._chromosomes
        within = index - np.searchsorted(chrom, chrom)
        bases = np.random.default_rng([self._seed, 1]).integers(4, size=count)
        letters = pl.Series(list("ACGT"))
        return variant_frame(
            "snp" + pl.Series(index + 1).cast(pl.String),
            CHROM=pl.Series(chrom + 1).cast(pl.String),
            POS=(within + 1) * min(SPACING, 2 * 10**9 // count),
            A1=letters.gather(bases),
            A2=letters.gather((bases + 2) % 4),
        )

    def _haplotypes(self, rows: slice, count: int, rng: np.random.Generator) -> Mask:
        size, frequency = self.design.block_size, self._frequencies[rows, None]
        variants = len(frequency)

        def uniform(height: int = variants) -> np.ndarray:
            return rng.integers(RESOLUTION, size=(height, count), dtype=np.uint16)

        draws = uniform()
        if size > 1:
            shared = np.repeat(uniform(-(-variants // size)), size, axis=0)[:variants]
            draws = np.where(uniform() < int(COPYING * RESOLUTION), shared, draws)
        return np.asarray(draws < (frequency * RESOLUTION).astype(np.uint16))

    def _from_parent(self, parent: _Meioses, rows: slice, rng: np.random.Generator) -> Mask:
        samples, family_size = self.design.samples, self.design.family_size
        if family_size == 1:
            return self._haplotypes(rows, samples, rng)
        first, second = (self._haplotypes(rows, -(-samples // family_size), rng) for _ in range(2))
        return parent.passed_on(rows, first, second, rng)

    def _copies(self, rows: slice, rng: np.random.Generator) -> Bytes:
        maternal, paternal = (self._from_parent(each, rows, rng) for each in self._parents)
        copies = maternal.view(np.uint8) + paternal.view(np.uint8)
        copies[self._mirrored[rows]] = 2 - copies[self._mirrored[rows]]
        return copies

    def code_chunks(self) -> Iterator[Bytes]:
        """Variants x samples of PLINK's codes, not yet packed."""
        design = self.design
        step = max(1, CHUNK_CELLS // (design.samples * design.block_size)) * design.block_size
        for start in range(0, design.variants, step):
            rng = np.random.default_rng([self._seed, 2, start])
            copies = self._copies(slice(start, start + step), rng)
            if self._polygenes:
                self._polygenes.add(slice(start, start + step), copies)
            planted = {index for term in self.terms for index in term if 0 <= index - start < step}
            for index in planted:
                self._planted[index] = standardize(copies[index - start].astype(np.float64))
            codes = (codec.ZERO - copies - (copies >> 1)).astype(np.uint8)
            gaps = rng.integers(codes.size, size=round(-math.log1p(-design.missing) * codes.size))
            codes.ravel()[gaps] = codec.MISSING
            yield codes

    def traits(self) -> Floats:
        """Each cause moves the traits by a squared Mahalanobis distance of `effect`."""
        shape = (self.design.samples, self.design.traits)
        traits = np.random.default_rng([self._seed, 3]).standard_normal(shape)
        if self._polygenes:
            additive, epistatic = self.design.heritability, self.design.epistasis
            traits *= math.sqrt(max(1 - additive - epistatic, 0))
            traits += math.sqrt(additive) * self._polygenes.additive()
            if epistatic:
                traits += math.sqrt(epistatic) * self._polygenes.epistatic()
        traits = traits @ self._mixing
        for term, slopes in zip(self.terms, self.slopes, strict=True):
            traits += np.outer(np.prod([self._planted[index] for index in term], axis=0), slopes)
        return traits
