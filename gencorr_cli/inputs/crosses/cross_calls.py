"""The calls of a cross: what their codes mean, and the copies of one allele that they make."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.crosses.cross_grid import Grid
from gencorr_cli.inputs.matrices.letter_coding import (
    HETEROZYGOTE,
    PARTLY_KNOWN,
    infer_coding,
    is_letter_call,
    is_no_call,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.store_writer import StoreWriter, Transposer
from gencorr_cli.inputs.tables.layout import MISSING_WORDS
from gencorr_cli.messages import counted, listed, mention, quoted
from gencorr_cli.options.data import ReadOptions
from gencorr_cli.options.parsing import number_or_nan

MOST_CODES_SHOWN = 6

Counts = Mapping[str, int]

MISSING = (*MISSING_WORDS, "-", "--")
DEFAULT_LETTERS = {"A": 0.0, HETEROZYGOTE: 1.0, "B": 2.0}
NUMBERED = {1: 0.0, 2: 1.0, 3: 2.0}  # R/qtl's own numbers for AA, AB and BB
PARTIAL_NUMBERS = {4: 2.0, 5: 0.0}  # with the copies that each rules out
OPPOSITES = {"D": "B", "C": "A", "4": "3", "5": "1"}  # D is not BB, and so on
FOUR_WAY_NUMBERS, FOUR_WAY_LETTERS = (1, 2, 3, 4), {"AC", "BC", "AD", "BD"}
# A four-way cross has over this share of each genotype, and under so many times the usual of 2.
FEW_PARTIAL, FOUR_WAY_EXCESS = 0.1, 1.5
SPELLED_PARTIAL = re.compile(r"not \w+", re.IGNORECASE)  # as write.cross has it: not CC
PLAIN_NUMBERS = {"0", "1", "2"}
# In a cross, no homozygote is this many times rarer than the other.
LOPSIDED = 4


@dataclass(frozen=True)
class CallCoding:
    """A code that has no copies is missing."""

    copies: Mapping[str, float]
    counted_allele: str | None = None
    other_allele: str | None = None
    unusable: tuple[str, ...] = ()  # codes that say something, but not how many copies
    excluded: Mapping[str, float] = field(default_factory=dict)  # the copies that some rule out

    def with_alleles(self, markers: pl.DataFrame) -> pl.DataFrame:
        return markers.with_columns(
            A1=pl.lit(self.counted_allele, pl.String), A2=pl.lit(self.other_allele, pl.String)
        )

    def limited_to(self, called: Collection[str]) -> "CallCoding":
        """For a file in which these are the codes that do not mean missing."""
        copies = {code: value for code, value in self.copies.items() if code in called}
        unusable = tuple(code for code in called if code not in copies)
        excluded = {code: self._ruled_out_by(code) for code in unusable}
        known = {code: copies for code, copies in excluded.items() if copies in (0, 2)}
        return replace(self, copies=copies, unusable=unusable, excluded=known)

    def _ruled_out_by(self, code: str) -> float | None:
        if SPELLED_PARTIAL.fullmatch(code):
            return self.copies.get(code.split()[1])
        return self.excluded.get(code, self.copies.get(OPPOSITES.get(code, "")))

    def record(self, counts: Counts, label: str, reading: Reading) -> None:
        """Put on record what became of each code of a file."""
        if self.copies:
            reading.decided(label, self._describe())
        dropped = {code: count for code, count in counts.items() if code not in self.copies}
        if missing := [count for code, count in dropped.items() if code not in self.unusable]:
            codes = sorted(code or "empty" for code in dropped if code not in self.unusable)
            reading.decided(label, f"{counted(sum(missing), 'missing call')} ({listed(codes)})")
        if unusable := {code: dropped[code] for code in self.unusable}:
            reading.decided(label, taken_as_missing(unusable, "uncertain call"))

    def _describe(self) -> str:
        """In the words of --calls."""
        used = sorted((copies, code) for code, copies in self.copies.items())
        if len(used) > MOST_CODES_SHOWN:
            return "dosages from 0 to 2"
        codes = ",".join(f"{code}={copies:g}" for copies, code in used)
        allele = f", which counts allele {self.counted_allele}" if self.counted_allele else ""
        return f"calls {codes}{allele}"


def listed_counts(counts: Counts) -> str:
    """Such as "C (12), D (3)", the commonest first."""
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    return listed((f"{code} ({n:,})" for code, n in ordered), MOST_CODES_SHOWN)


def taken_as_missing(counts: Counts, kind: str) -> str:
    return f"{counted(sum(counts.values()), kind)} taken as missing: {listed_counts(counts)}"


@dataclass(frozen=True)
class CallRegion:
    """The part of a grid that holds the calls."""

    grid: Grid
    samples: slice
    markers: slice

    def count_codes(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for batch in self.grid.batches(self.samples, self.markers):
            counts.update(dict(batch.text.alias("code").value_counts().sort("code").iter_rows()))
            limits.check(self.grid.label, len(counts), limits.CROSS_CODES, "different calls")
        return counts

    def place_of(self, code: str) -> str:
        """Where the code first occurs, in the words of a message."""
        for batch in self.grid.batches(self.samples, self.markers):
            found = (batch.text == code).arg_true()
            if len(found):
                fields = len(batch.text) // len(batch.lines)
                return self.grid.table.place(batch.lines[found[0] // fields])
        return self.grid.label

    def _lines_of_copies(self, coding: CallCoding) -> Iterator[Floats]:
        meanings = {**coding.copies, **{x: -1 - copies for x, copies in coding.excluded.items()}}
        codes = pl.Enum(list(meanings))
        copies = np.array([*meanings.values(), np.nan])
        for batch in self.grid.batches(self.samples, self.markers):
            numbers = batch.text.cast(codes, strict=False).to_physical().cast(pl.Int32)
            yield copies[numbers.fill_null(-1).to_numpy()].reshape(len(batch.lines), -1)

    def by_marker(self, coding: CallCoding, markers: int, folder: Path) -> Iterator[Floats]:
        """The copies, some markers at a time. `folder` is for a scratch file.

        A call that only rules some copies out is -1 less those, until `CallWriter` takes it.
        """
        if self.grid.turned:
            yield from self._lines_of_copies(coding)
            return
        transposer = Transposer(folder, markers)
        for rows in self._lines_of_copies(coding):
            transposer.add(rows)
        for _, chunk in transposer.chunks():
            yield chunk


class CallWriter:
    """Stores the calls of `by_marker`, and sets those aside that are only partly known."""

    def __init__(self, out: StoreWriter) -> None:
        self._out = out
        self._written = 0
        self._partial = [np.empty((0, 3), np.int64)]

    def add(self, chunk: Floats) -> None:
        markers, samples = np.nonzero(chunk < 0)
        excluded = (-1 - chunk[markers, samples]).astype(np.int64)
        self._partial.append(np.column_stack([self._written + markers, samples, excluded]))
        self._out.add_values(np.where(chunk < 0, np.nan, chunk))
        self._written += len(chunk)

    @property
    def partial_calls(self) -> Ints:
        return np.concatenate(self._partial)


def missing_codes(codes: Collection[str], valid: Collection[str], options: ReadOptions) -> set[str]:
    """Those of `codes` that the user calls missing. A code for traits blanks no `valid` call."""
    given = options.missing_calls
    if given is None:
        given = tuple(code for code in options.missing_values or () if code not in valid)
    folded = {code.lower() for code in given}
    return {code for code in codes if code.lower() in folded}


def _usual_calls(codes: Collection[str]) -> set[str]:
    """Beside letters, a number is no valid call."""
    letters = {code for code in codes if code.isalpha() and code.lower() not in MISSING}
    lettered = len(letters) > len(PLAIN_NUMBERS.intersection(codes))
    return set(DEFAULT_LETTERS) if lettered else PLAIN_NUMBERS


def _allele(codes: list[str]) -> str | None:
    """The allele of the one code that stands for a homozygote."""
    if len(codes) != 1 or not codes[0].isalpha():
        return None
    (code,) = codes
    return code[0] if len(set(code)) == 1 else code


def named_coding(copies: Mapping[str, float]) -> CallCoding:
    """With the alleles that the homozygotes' codes name."""
    counted = _allele([code for code in copies if copies[code] == 2])
    other = _allele([code for code in copies if copies[code] == 0])
    return CallCoding(copies, counted, other)


def _number_coding(counts: Counts) -> CallCoding | None:
    values = {code: number_or_nan(code) for code in counts}
    distinct = set(values.values())
    if distinct == {1, 2}:  # a backcross in R/qtl's numbers, or inbred lines, or plain copies
        return None
    if all(0 <= value <= 2 for value in distinct):
        return CallCoding(values)
    if set(NUMBERED) <= distinct <= {*NUMBERED, *PARTIAL_NUMBERS}:
        known = {code: NUMBERED[int(x)] for code, x in values.items() if x in NUMBERED}
        return CallCoding(known, "B", "A")
    return None


def _is_lopsided(coding: CallCoding, counts: Counts) -> bool:
    """Whether a letter that was taken for a parent is too rare to be one."""
    if {coding.counted_allele, coding.other_allele} == {"A", "B"}:
        return False
    totals = Counter[float]()
    for code, copies in coding.copies.items():
        if len(code) == 1:
            totals[copies] += counts[code]
    rarer, commoner = sorted((totals[0], totals[2]))
    return LOPSIDED * rarer < commoner


def _backcross_coding(codes: Collection[str]) -> CallCoding | None:
    """H beside one other letter is a heterozygote, as everywhere in R/qtl."""
    others = set(codes) - {HETEROZYGOTE}
    if len(codes) != 2 or len(others) != 1 or others <= set(DEFAULT_LETTERS):
        return None
    (parent,) = others
    return named_coding({parent: 0, HETEROZYGOTE: 1}) if parent.isalpha() else None


def _letter_coding(counts: Counts) -> CallCoding | None:
    letters = infer_coding(counts)
    if letters is None or len(letters.alleles) != 2:
        return None
    # write.cross spells the heterozygote in the order of the cross's alleles.
    heterozygotes = {pair for pair in letters.pairs.values() if pair[0] != pair[1]}
    other, counted = heterozygotes.pop() if len(heterozygotes) == 1 else letters.alleles
    copies = {code: pair.count(counted) for code, pair in letters.pairs.items()}
    coding = CallCoding(copies, counted, other)
    return None if _is_lopsided(coding, counts) else coding


def _infer(counts: Counts) -> CallCoding | None:
    """The only coding that the codes allow, if there is one."""
    lettered = {code: count for code, count in counts.items() if is_letter_call(code)}
    if not lettered:
        return _number_coding(counts)
    if not all(code in lettered or is_no_call(code) for code in counts):
        return None
    return _backcross_coding(lettered) or _letter_coding(lettered)


def given_coding(
    counts: Counts, copies: Mapping[str, float], place_of: Callable[[str], str]
) -> CallCoding:
    """The coding of --calls, which must account for every code of `counts`."""
    unknown = {code: count for code, count in counts.items() if code not in copies}
    if unknown:
        code = max(unknown, key=unknown.__getitem__)
        raise InputError(
            f"{place_of(code)}: the call {quoted(code)} is not in {mention('calls')}, which lacks "
            f"{listed_counts(unknown)}.",
            f"Add each to {mention('calls')}, or to {mention('missing_calls')}.",
        )
    return named_coding(copies)


def _unclear(counts: Counts, place_of: Callable[[str], str]) -> InputError:
    rarest = min(counts, key=counts.__getitem__)
    return InputError(
        f"{place_of(rarest)}: it is not clear what the call {quoted(rarest)} means, since the "
        f"file has {listed_counts(counts)}.",
        f"Give each code its copies, as in {mention('calls', 'A=0,H=1,B=2')}, and name any code "
        f"for a missing call with {mention('missing_calls')}.",
    )


def _refuse_four_way(counts: Counts, label: str) -> None:
    """An intercross has twice as many of 2 as of 1 or 3, and this has about as many of each."""
    by_number = Counter[float]()
    for code, count in counts.items():
        by_number[number_or_nan(code)] += count
    of_four = [by_number[number] for number in FOUR_WAY_NUMBERS]
    has_few_twos = of_four[1] < FOUR_WAY_EXCESS * (of_four[0] + of_four[2]) / 2
    is_numbered = min(of_four) > FEW_PARTIAL * sum(of_four) and has_few_twos
    if is_numbered or FOUR_WAY_LETTERS.issubset(counts):
        raise InputError(
            f"{label} looks like a four-way cross, whose calls AC, BC, AD and BD are no counts of "
            f"one allele: it has {listed_counts(counts)}.",
            f"Scan one parent's alleles at a time, as with {mention('calls', '1=0,2=1,3=0,4=1')} "
            f"and then {mention('calls', '1=0,2=0,3=1,4=1')}, and name any other code with "
            f"{mention('missing_calls')}.",
        )


def _settled(counts: Counts, options: ReadOptions, place_of: Callable[[str], str]) -> CallCoding:
    """`counts` are of the codes that are not missing."""
    given = options.call_copies
    whole = {code: n for code, n in counts.items() if not SPELLED_PARTIAL.fullmatch(code)}
    if given is None:
        coding = _infer(whole) if whole else CallCoding({})
        if coding is None:
            raise _unclear(whole, place_of)
        return coding
    if set(DEFAULT_LETTERS) <= set(given):
        whole = {code: n for code, n in whole.items() if code not in PARTLY_KNOWN}
    return given_coding(whole, given, place_of)


def choose_coding(
    counts: Counts, options: ReadOptions, label: str, place_of: Callable[[str], str]
) -> CallCoding:
    """The coding of an R/qtl file, which does not state its own."""
    given = options.call_copies or {}
    missing = missing_codes(counts, given or _usual_calls(counts), options)
    missing |= {code for code in counts if code.lower() in MISSING and code not in given}
    called = {code: count for code, count in counts.items() if code not in missing}
    if not given:
        _refuse_four_way(called, label)
    return _settled(called, options, place_of).limited_to(called)
