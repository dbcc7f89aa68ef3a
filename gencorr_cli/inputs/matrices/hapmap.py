"""HapMap text: eleven columns about the variant, then two letters or one IUPAC code a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.matrices.letter_coding import IUPAC, Pair
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.store_writer import RecordWriter, StoreWriter
from gencorr_cli.inputs.tables.table import Cells, Table, require_fields
from gencorr_cli.inputs.variant_columns import parse_positions
from gencorr_cli.messages import counted, mention, quoted
from gencorr_cli.options.data import ReadOptions

LETTERS = "ACGT+-DI"
INDEL_MARKS = ("+", "-")
INDEL_HETEROZYGOTE = "0"  # TASSEL's code for + or - beside any other allele
MISSING = ("", "NA", "N/A", "00", "..", ".", "./.", "XX", "X", "??", "?")

ID_COLUMN = 0
ALLELES_COLUMN = 1
CHROM_COLUMN = 2
POS_COLUMN = 3
FIRST_SAMPLE = 11


class _NotACall(ValueError):
    """Its argument is the spelling."""


@dataclass(frozen=True)
class _VariantCoding:
    alleles: list[str]
    copies: Floats  # of each allele after the first, by spelling
    set_aside: Mask  # the spellings that could be indel calls, but were taken as missing


def _is_missing(call: str) -> bool:
    letters = call.replace("/", "")
    return call in MISSING or (len(letters) <= 2 and "N" in letters)


def _letter_pair(call: str) -> Pair | None:
    """The alleles of a call in one or two letters, or None if it is no such call."""
    letters = IUPAC.get(call) or (call + call if len(call) == 1 else call.replace("/", ""))
    if len(letters) != 2 or not set(letters) <= set(LETTERS):
        return None
    return letters[0], letters[1]


def _long_pairs(named: list[str], calls: list[str]) -> dict[str, Pair] | None:
    """The calls as whole alleles of several bases, if one way of writing those explains all."""
    pairs = list(product(named, named))
    slashed = {f"{first}/{second}": (first, second) for first, second in pairs}
    joined = {first + second: (first, second) for first, second in pairs}
    alone = {allele: (allele, allele) for allele in named}
    for style in (slashed | joined, slashed | alone):
        if all(call in style for call in calls):
            return {call: style[call] for call in calls}
    return None


def _letter_pairs(calls: list[str]) -> dict[str, Pair]:
    pairs = {}
    for call in calls:
        pair = _letter_pair(call)
        if pair is None:
            raise _NotACall(call)
        pairs[call] = pair
    return pairs


def _letter_alleles(named: list[str], pairs: dict[str, Pair], has_zero: bool) -> list[str]:
    """The variant's alleles, in the order of the alleles column. That column can be wrong."""
    named = [allele for allele in named if len(allele) == 1 and allele in LETTERS]
    seen = [letter for letter in LETTERS if any(letter in pair for pair in pairs.values())]
    only_marks = all(letter in INDEL_MARKS for letter in seen)
    if has_zero and only_marks and set(named) <= set(INDEL_MARKS):
        seen = list(INDEL_MARKS)
    # "--" and "0" are indel calls where the variant has one, and otherwise missing calls.
    named_as_indel = any(mark in named for mark in INDEL_MARKS)
    heterozygous = has_zero or any(first != second for first, second in pairs.values())
    called_as_indel = not named and len(seen) == 2 and (only_marks or heterozygous)
    if not (named_as_indel or called_as_indel):
        seen = [letter for letter in seen if letter not in INDEL_MARKS]
    alleles = list(dict.fromkeys(named + seen))
    unseen = [letter for letter in alleles if letter not in seen]
    while len(alleles) > 2 and unseen:
        alleles.remove(unseen.pop())
    return alleles


def _alleles_and_pairs(stated: str, spellings: Sequence[str]) -> tuple[list[str], dict[str, Pair]]:
    named = [] if _is_missing(stated) else stated.split("/")
    calls = [call for call in spellings if not _is_missing(call) and call != INDEL_HETEROZYGOTE]
    has_long_allele = len(named) > 1 and any(len(allele) > 1 for allele in named)
    pairs = _long_pairs(named, calls) if has_long_allele else None
    if pairs is None:
        pairs = _letter_pairs(calls)
        alleles = _letter_alleles(named, pairs, INDEL_HETEROZYGOTE in spellings)
    else:
        alleles = named
    is_indel = any(len(allele) > 1 or allele in INDEL_MARKS for allele in alleles)
    if is_indel and len(alleles) == 2:
        pairs[INDEL_HETEROZYGOTE] = (alleles[0], alleles[1])
    return alleles, pairs


@lru_cache(maxsize=4096)
def _variant_coding(stated: str, spellings: tuple[str, ...]) -> _VariantCoding:
    """For the alleles column and the distinct calls of a variant, all in capitals."""
    alleles, pairs = _alleles_and_pairs(stated, spellings)
    padded = [*alleles, ".", "."][: max(len(alleles), 2)]
    copies = np.full((len(padded) - 1, len(spellings)), np.nan)
    for place, call in enumerate(spellings):
        if call in pairs and set(pairs[call]) <= set(alleles):
            copies[:, place] = [pairs[call].count(allele) for allele in padded[1:]]
    plainly_missing = np.array([_is_missing(call) for call in spellings])
    return _VariantCoding(padded, copies, np.isnan(copies[0]) & ~plainly_missing)


def _missing_codes(options: ReadOptions) -> set[str]:
    """The user's codes. One that was meant for the traits never blanks a call."""
    if options.missing_calls is not None:
        return {code.upper() for code in options.missing_calls}
    codes = {code.upper() for code in options.missing_values or ()}
    calls = {code for code in codes if _letter_pair(code)}
    return codes - calls - {INDEL_HETEROZYGOTE}


def _require_eleven_columns(table: Table) -> None:
    """If some were cut out, samples would take their places and be lost."""
    require_fields(table, FIRST_SAMPLE + 1, "HapMap's eleven columns and the samples")
    name = table.names[FIRST_SAMPLE - 1]
    cells = {row[FIRST_SAMPLE - 1].upper() for row in table.head if len(row) >= FIRST_SAMPLE}
    values = [cell for cell in cells if not _is_missing(cell) and cell.isalpha()]
    if values and all(map(_letter_pair, values)) and "QC" not in name.upper():
        raise InputError(
            f"{table.label}: column {FIRST_SAMPLE}, {name}, holds calls where HapMap has QCcode.",
            "Give the file eleven columns before the samples, with NA where need be.",
        )


def _spelled_calls(batch: Cells, width: int, missing: set[str]) -> tuple[list[str], Ints]:
    """The distinct spellings, and which one each call has, as variants x samples."""
    columns = np.arange(len(batch.text)) % width
    calls = batch.text.filter(pl.Series(columns >= FIRST_SAMPLE))
    written = calls.unique().sort().to_list()
    codes = calls.cast(pl.Enum(written)).to_physical().to_numpy()
    spellings = ["" if call.upper() in missing else call.upper() for call in written]
    return spellings, codes.reshape(-1, width - FIRST_SAMPLE)


def _read_variant(stated: str, spellings: list[str], codes: Ints) -> tuple[list[str], Floats, int]:
    """The alleles, the copies of each after the first, and how many calls were set aside."""
    counts = np.bincount(codes)
    used = counts.nonzero()[0]
    coding = _variant_coding(stated.upper(), tuple(spellings[code] for code in used))
    copies = np.empty((len(coding.copies), len(counts)))
    copies[:, used] = coding.copies
    return coding.alleles, copies.take(codes, axis=1), int(counts[used] @ coding.set_aside)


def convert_hapmap(table: Table, reading: Reading, out: StoreWriter) -> None:
    """Copy the calls of a HapMap table into a store."""
    _require_eleven_columns(table)
    width = len(table.names)
    names = table.names[FIRST_SAMPLE:]
    missing = _missing_codes(reading.options)
    writer = RecordWriter(out, len(names))
    all_set_aside = 0
    for batch in table.batches():
        ids = batch.text.gather_every(width, ID_COLUMN)
        stated_alleles = batch.text.gather_every(width, ALLELES_COLUMN)
        chromosomes = batch.text.gather_every(width, CHROM_COLUMN)
        position_cells = batch.text.gather_every(width, POS_COLUMN)
        positions = parse_positions(position_cells, batch.lines, table)
        spellings, calls = _spelled_calls(batch, width, missing)
        sites = zip(ids, chromosomes, positions, strict=True)
        for line, site, stated, codes in zip(
            batch.lines, sites, stated_alleles, calls, strict=True
        ):
            try:
                alleles, copies, set_aside = _read_variant(stated, spellings, codes)
            except _NotACall as error:
                (call,) = error.args
                sample = [spellings[code] for code in codes].index(call)
                raise InputError(
                    f"{table.place(line)}: the call of {names[sample]} is {quoted(call)}.",
                    "Write calls as two bases or one IUPAC code, and NN for missing. If this code "
                    f"means missing, name it with {mention('missing_calls')}.",
                ) from error
            writer.add(site, alleles, copies)
            all_set_aside += set_aside
    reading.decided(table.label, "HapMap, counting the second allele")
    if all_set_aside:
        marks = counted(all_set_aside, "call")
        reading.decided(table.label, f"{marks} with -, + or 0 missing, as no indel explains them")
    out.finish(Samples(len(names), names), writer.finish())
