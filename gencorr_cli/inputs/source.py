"""`Source`, the one form in which every format reaches the analysis, and its parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
import polars as pl

from gencorr_cli.arrays import Bytes, Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.messages import CONTROL_CHARACTERS, counted, listed, mention, printable
from gencorr_cli.notices import Code, Notify

BASE_PAIRS = "bp"
CENTIMORGANS = "cM"

VARIANT_COLUMNS = {
    "ID": pl.String,
    "CHROM": pl.String,
    "POS": pl.Int64,  # or Float64 for cM: see `in_centimorgans`
    "A1": pl.String,  # the counted allele
    "A2": pl.String,
}
# A reader may add this column: whether a variant is from the same record as the one before it.
FURTHER_ALLELE = "FURTHER_ALLELE"

MOST_COPIES = 2.001  # a rounded dosage may pass 2
COPIES = "012"  # the coding in which a value is the number of copies itself
# Offset and scale of the codings that fit two bits, the preferred one first.
CODINGS = {COPIES: (0.0, 1.0), "signed": (-1.0, 1.0), "halves": (0.0, 0.5)}
# The values that stand for 0, 1 and 2 copies.
LEVELS = {
    name: [offset + scale * copies for copies in (0, 1, 2)]
    for name, (offset, scale) in CODINGS.items()
}
ALL_LEVELS = {level for levels in LEVELS.values() for level in levels}
# So many features of 0 and 1 are usually the markers of inbred lines, even without a map.
FEWEST_UNMAPPED_MARKERS = 500


def variant_frame(ids: Sequence[str] | pl.Series, **known: object) -> pl.DataFrame:
    """A frame of VARIANT_COLUMNS, with nulls in the columns that are not `known`."""
    others: list[pl.Series | pl.Expr] = []
    for name, dtype in VARIANT_COLUMNS.items():
        if name == "ID":
            continue
        values = known.get(name)
        if values is None:
            others.append(pl.lit(None, dtype).alias(name))
        else:
            others.append(pl.Series(name, values, dtype=dtype))  # type: ignore[arg-type]
    frame = pl.DataFrame([pl.Series("ID", ids, dtype=pl.String)])
    return frame.with_columns(others)


def in_centimorgans(positions: pl.Series) -> bool:
    """The type tells the unit, so it goes wherever positions go, into stores and Parquet too."""
    return positions.dtype.is_float()


def position_unit(positions: pl.Series) -> str | None:
    """None if no position is known."""
    if positions.null_count() == len(positions):
        return None
    return CENTIMORGANS if in_centimorgans(positions) else BASE_PAIRS


def known_position(positions: pl.Series) -> pl.Expr:
    """Which rows of POS are known. PLINK writes an unknown base pair as 0; 0 cM is a place."""
    return pl.col("POS").is_not_null() if in_centimorgans(positions) else pl.col("POS") > 0


def join_variants(labels: Sequence[str], frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The variants of several files, whose positions must be in one unit."""
    units = [position_unit(variants["POS"]) for variants in frames]
    files = dict(zip(units, labels, strict=True))
    if BASE_PAIRS in files and CENTIMORGANS in files:
        raise InputError(
            f"{files[BASE_PAIRS]} has positions in base pairs, and {files[CENTIMORGANS]} in cM.",
            "Give files whose positions have one unit.",
        )
    return pl.concat(frames, how="vertical_relaxed")


def _printable_column(column: pl.Series) -> pl.Series:
    if not column.str.join("").str.contains(CONTROL_CHARACTERS).any():
        return column
    return pl.Series(column.name, [cell and printable(cell) for cell in column], dtype=pl.String)


def name_variants(variants: pl.DataFrame, notify: Notify) -> pl.DataFrame:
    """Make every ID printable and unique. GIVEN keeps the ID as it was read."""
    variants = variants.with_columns(
        _printable_column(variants[name]) for name in ("ID", "CHROM", "A1", "A2")
    ).with_columns(GIVEN=pl.col("ID"))
    ids = pl.col("ID")
    absent = ids.is_in([".", ""])
    if variants.select((ids.hash().n_unique() == pl.len()) & ~absent.any()).item():
        return variants
    unclear = absent | ids.is_duplicated()
    parts = [pl.when(~absent).then(ids), "CHROM", "POS", "A2", "A1"]
    longer = pl.concat_str(parts, separator=":", ignore_nulls=True)
    named = variants.with_columns(pl.when(unclear).then(longer).otherwise(ids).alias("ID"))
    numbered = pl.format("{}#{}", ids, pl.int_range(1, pl.len() + 1))
    while named.select((clash := ids.is_duplicated() | (ids == "")).any()).item():
        named = named.with_columns(pl.when(clash).then(numbered).otherwise(ids).alias("ID"))
    changed = named.filter(ids != pl.col("GIVEN"))["ID"]
    if len(changed):
        notify(
            Code.NAMES_MADE_UP,
            f"{counted(len(changed), 'variant')} had a missing or repeated ID, and got one that "
            f"says which is which, such as {changed[0]}.",
        )
    return named


@dataclass(frozen=True)
class Coding:
    """How a source's values relate to copies of A1: value = offset + scale x copies."""

    packed: bool  # all values are hard calls
    genotypes: bool
    offset: float = 0.0
    scale: float = 1.0
    two_classes: bool = False  # genotypes written 0 and 1, which are taken as the two homozygotes

    @property
    def counts_copies(self) -> bool:
        """Whether effects and converted files are in copies, and not in the table's own unit."""
        return self.genotypes and not self.two_classes

    @property
    def may_be_genotypes(self) -> bool:
        """Enough for an option that needs genotypes, if the user asks for it by name."""
        return self.genotypes or self.packed


HARD_CALLS = Coding(packed=True, genotypes=True)
TWO_CLASSES = Coding(packed=True, genotypes=True, scale=0.5, two_classes=True)


def _codings_that_fit(values: Floats, codings: list[str]) -> list[str]:
    present = values.size - np.count_nonzero(np.isnan(values))
    levels = {level for name in codings for level in LEVELS[name]}
    counts = {level: np.count_nonzero(values == level) for level in levels}
    return [name for name in codings if sum(counts[level] for level in LEVELS[name]) == present]


@dataclass
class Survey:
    """What kind of values a source holds. Its fields are saved in store.json."""

    codings: list[str]  # those that fit every value so far
    genotype_format: bool
    lowest: float = 0.0
    highest: float = 0.0

    @classmethod
    def start(cls, genotype_format: bool) -> "Survey":
        """A survey that has seen nothing. Only a plain table may be in another coding."""
        codings = [COPIES] if genotype_format else list(CODINGS)
        return cls(codings, genotype_format)

    def see(self, values: Floats) -> str | None:
        """Take note of more values; returns a coding that fits them."""
        self.lowest = float(np.fmin.reduce(values, axis=None, initial=self.lowest))
        self.highest = float(np.fmax.reduce(values, axis=None, initial=self.highest))
        if self.codings:
            self.codings = _codings_that_fit(values, self.codings)
        return self.codings[0] if self.codings else None

    def join(self, other: "Survey") -> "Survey":
        """The survey of both sources together."""
        return Survey(
            codings=[name for name in self.codings if name in other.codings],
            genotype_format=self.genotype_format and other.genotype_format,
            lowest=min(self.lowest, other.lowest),
            highest=max(self.highest, other.highest),
        )

    @property
    def wording(self) -> str:
        """The coding, as the run's account gives it."""
        coding = self.coding
        if not coding.genotypes:
            return "values of 0 and 1" if coding.packed else "numbers, not taken as genotypes"
        if not coding.packed:
            return "dosages from 0 to 2"
        return "calls coded " + "/".join(f"{level:g}" for level in LEVELS[self.codings[0]])

    @property
    def coding(self) -> Coding:
        """As far as the values show it. `settle_coding` has the last word."""
        # A table of just 0 and 1 fits the first coding, but need not be genotypes.
        spans_dosages = self.lowest >= 0 and 1 < self.highest <= 2
        dosages = self.genotype_format or spans_dosages
        if not self.codings:
            return Coding(packed=False, genotypes=dosages)
        preferred = self.codings[0]
        offset, scale = CODINGS[preferred]
        genotypes = dosages or preferred != COPIES
        return Coding(packed=True, genotypes=genotypes, offset=offset, scale=scale)


def settle_coding(surveys: Sequence[Survey], variants: pl.DataFrame) -> tuple[Coding, str]:
    """The one decision on whether features are genotypes, in words too if it was left open."""
    coding = reduce(Survey.join, surveys).coding
    if coding.genotypes or not coding.packed:
        return coding, ""
    if any(survey.genotype_format for survey in surveys):
        return HARD_CALLS, "taken as copies, like the calls beside them"
    if variants["CHROM"].is_not_null().any():
        return TWO_CLASSES, "taken as the two homozygotes, since they have a map"
    if variants.height >= FEWEST_UNMAPPED_MARKERS:
        return TWO_CLASSES, "taken as the two homozygotes, since the features are many"
    return coding, "not taken as genotypes, since the features are few and have no map"


class Matrix(Protocol):
    """Features in rows, for ascending or scattered indices. It pickles as paths."""

    def read_values(self, indices: Ints) -> Floats:
        """A new array, with NaN for missing."""

    def read_calls(self, indices: Ints, coding: Coding) -> Bytes:
        """A new array of 2-bit calls. Only for a packed coding."""


def by_owner(starts: Sequence[int], indices: Ints) -> Iterator[tuple[int, Ints]]:
    """Of the parts that begin at `starts`, each that holds some of `indices`, and their places."""
    owners = np.searchsorted(starts, indices, "right") - 1
    for owner in np.flatnonzero(np.bincount(owners)).tolist():
        yield owner, np.flatnonzero(owners == owner)


@dataclass(frozen=True)
class CrossFacts:
    """What a cross's file says beside its whole calls."""

    kind: str  # as R/qtl2 names it; empty if the file does not say
    partial_calls: Ints  # rows of a variant, a sample, and the copies that it does not have
    centimorgans: Floats | None = None  # of each variant, where POS is from a physical map


@dataclass(frozen=True)
class Inference:
    """What goes with the expected copies of calls that were inferred from their neighbours."""

    heterozygotes: Matrix  # the chance of one copy
    weights: Matrix  # how well each call is known, from 0 to 1
    is_marker: Mask  # of each variant; the others are positions between markers


@dataclass(frozen=True)
class Source:
    """The genotypes or features of a run, whatever they were read from."""

    label: str
    samples: Samples
    variants: pl.DataFrame  # VARIANT_COLUMNS
    coding: Coding
    matrix: Matrix
    # The file's own traits and covariates, a row per sample.
    own_table: Callable[[], Table] | None = None
    further_alleles: Sequence[int] = ()  # the variants that have FURTHER_ALLELE
    is_cross: bool = False  # then sex and pgm are no traits, in any file
    # Of several files, each one's label and the samples that only others have.
    absent: Sequence[tuple[str, Mask]] = ()
    cross: CrossFacts | None = None
    inference: Inference | None = None

    @property
    def own_rows(self) -> Ints:
        """Each sample's row in `own_table`, or -1. The first file's samples come first."""
        rows = np.arange(self.samples.count)
        return np.where(self.absent[0][1], -1, rows) if self.absent else rows

    def require_in_every_file(self, analysed: Mask) -> None:
        for label, absent in self.absent:
            if lacking := np.flatnonzero(absent & analysed).tolist():
                names = listed((self.samples.iid or [])[at] for at in lacking)
                raise InputError(
                    f"The genotype files do not hold the same samples: {label} lacks "
                    f"{counted(len(lacking), 'sample')} that would be analysed: {names}.",
                    f"Leave those out with {mention('remove')} or {mention('keep')}, or analyse "
                    "that file on its own.",
                )
