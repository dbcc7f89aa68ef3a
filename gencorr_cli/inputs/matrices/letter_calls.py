"""Stores features that are written as codes: letters, or whatever --calls names.

The coding depends on every code in the table. So each cell is first stored as the number of its
spelling, and turned into copies once all the spellings are known.
"""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.matrices.letter_coding import (
    BASES,
    HETEROZYGOTE,
    LetterCoding,
    infer_coding,
    is_letter_call,
    is_no_call,
    is_partial_call,
)
from gencorr_cli.inputs.matrices.number_calls import MISSING_OPTIONS, spared_calls_notice
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.layout import MISSING_WORDS
from gencorr_cli.inputs.tables.numbers import Place
from gencorr_cli.messages import counted, listed, mention, quoted
from gencorr_cli.notices import Code

NO_ALLELE = "."
FEWEST_TELLING_PAIRS = 8  # of neighbours, which share their alleles by chance one time in three

ASK_FOR_CALLS = (
    f"Say how many copies each code stands for, as in {mention('calls', 'A=0,H=1,B=2')}, and name "
    f"the codes of missing calls with {mention('missing_calls')}."
)


class CallSpellings:
    """What the options say about a cell of a table of codes."""

    def __init__(self, reading: Reading) -> None:
        options = reading.options
        self.given = options.call_copies
        self._missing = {*MISSING_WORDS, *map(str.lower, options.missing_calls or ())}
        trait_codes = options.missing_values if options.missing_calls is None else None
        self._trait_codes = set(map(str.lower, trait_codes or ()))

    def given_copies(self, cell: str) -> float | None:
        """The copies that --calls gives a cell, in any case unless only case tells codes apart."""
        given = self.given or {}
        plain = cell.removesuffix(".0")
        if plain in given or cell in given:
            return given.get(cell, given.get(plain))
        alike = {copies for code, copies in given.items() if code.lower() == plain.lower()}
        return alike.pop() if len(alike) == 1 else None

    def is_stated_missing(self, cell: str) -> bool:
        return cell.lower() in self._missing or cell.removesuffix(".0") in self._missing

    def is_trait_code(self, cell: str) -> bool:
        return cell.lower() in self._trait_codes

    def is_call(self, cell: str) -> bool:
        return self.given_copies(cell) is not None or is_letter_call(cell)

    def is_missing(self, cell: str) -> bool:
        """Whether a cell is a missing call, provided that it is no valid one."""
        return self.is_stated_missing(cell) or self.is_trait_code(cell) or is_no_call(cell)


class _AlleleCounter:
    """Counts the alleles after a variant's first, in the order of the alphabet."""

    def __init__(self, codes: list[str], coding: LetterCoding) -> None:
        self._alleles = coding.alleles
        self._names = pl.Series([*self._alleles, NO_ALLELE])
        # The copies of each allele in each code. The last row is for a variant with one allele.
        self._copies = np.full((len(self._names), len(codes)), np.nan)
        for code, pair in coding.pairs.items():
            self._copies[:, codes.index(code)] = [pair.count(name) for name in self._names]
        self._seen: list[Mask] = []
        self.multiallelic: list[str] = []
        self.followed_the_table = False

    def _present(self, numbers: np.ndarray) -> Mask:
        """Features x alleles. With only two in the table, every feature has both."""
        if len(self._alleles) <= 2:
            return np.ones((len(numbers), len(self._alleles)), bool)
        used = np.zeros((len(numbers), self._copies.shape[1]), bool)
        used[np.arange(len(numbers))[:, None], numbers] = True
        present: Mask = used @ (self._copies[:-1] > 0).T
        self._seen.append(present)
        return present

    def count(self, code_numbers: Floats, variants: pl.DataFrame) -> tuple[Floats, pl.DataFrame]:
        """The copies and the variants, where a feature gives a row for each further allele."""
        numbers = code_numbers.astype(np.uint8)
        present = self._present(numbers)
        none = len(self._alleles)
        first = np.where(present.any(axis=1), present.argmax(axis=1), none)
        further = present & (np.arange(none) > first[:, None])
        further_count = further.sum(axis=1)
        features, counted = np.nonzero(np.column_stack([further, further_count == 0]))
        other = first[features]
        self.multiallelic += variants["ID"].filter(pl.Series(further_count > 1)).to_list()

        variants = variants[features]
        stated_first = variants["A1"].eq_missing(self._names.gather(other))
        stated_second = variants["A2"].eq_missing(self._names.gather(counted))
        swapped = (stated_first | stated_second).to_numpy() & (further_count[features] <= 1)
        self.followed_the_table |= bool(swapped.any())
        counted, other = np.where(swapped, other, counted), np.where(swapped, counted, other)

        copies = self._copies[counted[:, None], numbers[features]]
        alleles = {"A1": self._names.gather(counted), "A2": self._names.gather(other)}
        return copies, variants.with_columns(**alleles)

    def alleles_come_in_twos(self) -> bool:
        """Whether features 1 and 2 share their alleles, and 3 and 4, and so on, unlike 2 and 3."""
        if not self._seen:
            return False
        present = np.concatenate(self._seen)
        if len(present) % 2 or len(present) < 2 * FEWEST_TELLING_PAIRS:
            return False
        shared = (present[:-1] | present[1:]).sum(axis=1) <= 2
        return bool(shared[::2].all() and not shared[1::2].all())


def _homozygous_allele(given: dict[str, float], copies: int) -> str | None:
    """The allele of the one code with so many copies, if that code is like B, BB or B/B."""
    codes = [code for code, each in given.items() if each == copies]
    match = re.fullmatch(r"([A-Za-z])(?:[/|]?\1)?", codes[0]) if len(codes) == 1 else None
    return match[1] if match and match[1] != HETEROZYGOTE else None


def _are_named_in_twos(names: pl.Series) -> bool:
    """Whether the names run as `m1, m1`, or `m1, (none)`, or `m1_1, m1_2`, or `m1, m1.1`."""
    if len(names) % 2:
        return False
    first, second = names.gather_every(2), names.gather_every(2, 1)
    first_stem = first.str.replace(r"(?i)[._ -](1|a|a1|allele_?1)$", "")
    second_stem = second.str.replace(r"(?i)[._ -](2|b|a2|allele_?2)$", "")
    alike = (first_stem == second_stem) | (first + ".1" == second) | (second == "")
    return bool(alike.all()) and len(first) > 1


class LetterCalls:
    """The `CallWriter` of a table of codes."""

    def __init__(self, label: str, reading: Reading, out: StoreWriter) -> None:
        self._label, self._reading, self._out = label, reading, out
        self._spellings = CallSpellings(reading)
        self._codes: list[str] = []
        self._first_seen: list[str] = []  # each code's place
        self._cells = np.zeros(limits.CALL_CODES, np.int64)  # of each code

    def parse(self, cells: pl.Series, place: Place, whose: Place) -> Floats:
        """Each cell as the number of its code."""
        known = cells.cast(pl.Enum(self._codes), strict=False)
        if known.has_nulls():
            for at in (known.is_null() & cells.is_first_distinct()).arg_true():
                self._admit(cells[at], f"{place(at)}: {whose(at)}")
            known = cells.cast(pl.Enum(self._codes))
        numbers = known.to_physical().to_numpy()
        self._cells += np.bincount(numbers, minlength=limits.CALL_CODES)
        return numbers.astype(np.float64)

    def _admit(self, code: str, where: str) -> None:
        spellings = self._spellings
        if spellings.given:
            is_call = spellings.given_copies(code) is not None
            fault = f"{mention('calls')} does not name"
        else:
            is_call = is_letter_call(code)
            fault = "is not a call like the others"
        if not (is_call or spellings.is_missing(code)):
            raise InputError(
                f"{where} is {quoted(code)}, which {fault}.",
                f"Correct the cell, give its copies in {mention('calls')}, or treat it as missing "
                f"with {MISSING_OPTIONS}.",
            )
        self._codes.append(code)
        self._first_seen.append(where)
        limits.check(self._label, len(self._codes), limits.CALL_CODES, "codes for its calls")

    def add(self, values: Floats, names: Sequence[str]) -> None:
        self._out.add_placeholders(values.astype(np.uint8))

    def finish(self, samples: Samples, variants: pl.DataFrame) -> None:
        if self._spellings.given:
            calls, variants = self._store_as_given(samples.count, variants)
        else:
            coding = self._infer()
            calls = list(coding.pairs)
            variants = self._store_as_inferred(coding, samples.count, variants)
        self._report_missing(calls)
        self._out.survey.genotype_format = True
        self._out.finish(samples, variants)

    def _store_as_given(
        self, samples: int, variants: pl.DataFrame
    ) -> tuple[list[str], pl.DataFrame]:
        """Returns the codes that are calls, and the variants with their alleles."""
        given = self._spellings.given or {}
        stated = self._reading.options.missing_calls or ()
        if both := [code for code in given if code in stated]:
            raise InputError(
                f"{mention('calls')} and {mention('missing_calls')} both name {listed(both)}.",
                "Take it out of one.",
            )
        copies = np.array([self._spellings.given_copies(code) for code in self._codes], np.float64)
        for _, numbers in self._out.take_back(samples):
            self._out.add_values(copies[numbers.astype(np.uint8)])
        counted_allele, other = _homozygous_allele(given, 2), _homozygous_allele(given, 0)
        wording = f"calls {self._reading.options.calls}, by {mention('calls')}"
        if counted_allele:
            wording += f", counting {counted_allele}"
            variants = variants.with_columns(
                pl.col("A1").fill_null(counted_allele), pl.col("A2").fill_null(pl.lit(other))
            )
        self._reading.decided(self._label, wording)
        calls = [code for code, each in zip(self._codes, copies, strict=True) if each >= 0]
        return calls, variants

    def _infer(self) -> LetterCoding:
        spellings = self._spellings
        codes = [code for code in self._codes if not spellings.is_stated_missing(code)]
        without_trait_codes = [code for code in codes if not spellings.is_trait_code(code)]
        coding = infer_coding(codes) or infer_coding(without_trait_codes)
        if coding:
            return coding
        letters = sorted(filter(is_letter_call, codes))
        problem = f"{self._label} has the calls {listed(letters, 12)}, whose coding is left open."
        if letters:
            rarest = min(map(self._codes.index, letters), key=lambda number: self._cells[number])
            problem += f" The rarest is {self._codes[rarest]}, first at {self._first_seen[rarest]}."
        raise InputError(problem, ASK_FOR_CALLS)

    def _store_as_inferred(
        self, coding: LetterCoding, samples: int, variants: pl.DataFrame
    ) -> pl.DataFrame:
        counter = _AlleleCounter(self._codes, coding)
        parts = [variants.clear()]
        for start, numbers in self._out.take_back(samples):
            copies, described = counter.count(numbers, variants.slice(start, len(numbers)))
            self._out.add_values(copies)
            parts.append(described)
        if all(first == second for first, second in coding.pairs.values()):
            self._require_one_column_each(variants["ID"], counter)
        self._report_multiallelic(counter.multiallelic, coding, variants.height)
        self._reading.decided(self._label, coding.wording)
        if counter.followed_the_table:
            self._reading.decided(self._label, "the table's own A1 is counted where it is stated")
        return pl.concat(parts)

    def _require_one_column_each(self, names: pl.Series, counter: _AlleleCounter) -> None:
        """Single letters may also be a .ped's, which gives each allele a column of its own."""
        if _are_named_in_twos(names) or counter.alleles_come_in_twos():
            raise InputError(
                f"{self._label} seems to give each marker two columns, one for each allele: "
                f"{listed(names.head(2))} would be its first.",
                "Join each two into one call, such as AG. If they are markers of their own, give "
                f"their coding with {mention('calls')}.",
            )

    def _report_multiallelic(self, names: list[str], coding: LetterCoding, features: int) -> None:
        if not names:
            return
        are_alleles = set(coding.alleles) <= BASES or "".join(coding.alleles).isdigit()
        if 2 * len(names) > features or not are_alleles:
            raise InputError(
                f"{self._label}: {listed(names)} would have more than two alleles among "
                f"{listed(coding.alleles, 12)}, so the coding is left open.",
                ASK_FOR_CALLS,
            )
        self._reading.notify(
            Code.CALL_CODING,
            f"{self._label}: {counted(len(names), 'marker')} with more than two alleles gave a "
            f"variant for each allele after the first: {listed(names)}.",
        )

    def _report_missing(self, calls: list[str]) -> None:
        cells = dict(zip(self._codes, self._cells.tolist(), strict=False))
        missing = [code for code in self._codes if code not in calls]
        for code in missing:
            self._reading.decided(
                self._label,
                f"{code or 'an empty cell'} is missing ({counted(cells[code], 'call')})",
            )
        unstated = [code for code in missing if not self._spellings.is_stated_missing(code)]
        if letters := [code for code in unstated if is_partial_call(code)]:
            total = counted(sum(cells[code] for code in letters), "call")
            self._reading.notify(
                Code.MISSING_CODE,
                f"{self._label}: {total} written {listed(letters)} left an allele unknown, and "
                "counted as missing.",
            )
        if spared := [code for code in calls if self._spellings.is_trait_code(code)]:
            self._reading.notify(
                Code.POSSIBLE_MISSING_CODE, spared_calls_notice(self._label, spared)
            )
