"""Works out what a table's letter codes mean, from the set of codes that it uses."""

import re
from collections.abc import Collection
from dataclasses import dataclass

BASES = set("ACGT")
IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
INDELS = set("DI")
HETEROZYGOTE = "H"
CROSS = set("AHB")
PARTLY_KNOWN = set("CD")  # R/qtl's "not AA" and "not BB"
UNKNOWN_LETTERS = set("NU")
# Beside H, the second letter may be a parent, or a call that is wholly or partly unknown.
PERHAPS_A_BACKCROSS = ("AC", "AD", "BC", "AN", "BN", "AU", "BU")
UNKNOWN_MARKS = set("-?.0")
NO_CALL_WORDS = ("---", "nc", "nocall", "-1", "9", "-9", "-99", "-999")
LONGEST_CODE = len("A/G")

_ALLELE = r"[A-Za-z?.0-]"
_CODE = re.compile(rf"({_ALLELE})(?:[/|:_ ]?({_ALLELE}))?|([\d.])[/|]([\d.])")

Pair = tuple[str, str]


@dataclass(frozen=True)
class LetterCoding:
    """The two alleles that each code stands for. A code that is not listed is a missing call."""

    pairs: dict[str, Pair]
    wording: str

    @property
    def alleles(self) -> list[str]:
        return sorted({allele for pair in self.pairs.values() for allele in pair})


def _symbols(code: str) -> tuple[str, ...]:
    match = _CODE.fullmatch(code)
    return tuple(symbol for symbol in match.groups() if symbol) if match else ()


def is_letter_call(cell: str) -> bool:
    """Whether a cell is written as calls are: A, AG, A/G or 0/1."""
    if len(cell) > LONGEST_CODE or cell.upper() == "NA":
        return False
    symbols = _symbols(cell)
    separated_digits = len(cell) == LONGEST_CODE and any(map(str.isdigit, symbols))
    return separated_digits or any(map(str.isalpha, symbols))


def is_no_call(cell: str) -> bool:
    """Whether a cell is one of the usual ways to write a missing call among letters."""
    symbols = _symbols(cell)
    return cell.lower() in NO_CALL_WORDS or (bool(symbols) and set(symbols) <= UNKNOWN_MARKS)


def is_partial_call(cell: str) -> bool:
    """Whether a call that counts as missing still says something, as A/N does and NN does not."""
    return (
        is_letter_call(cell) and not set(_symbols(cell.upper())) <= UNKNOWN_LETTERS | UNKNOWN_MARKS
    )


def _with_case_settled(codes: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Each code's symbols, in capitals unless case tells the alleles apart, as in Aa."""
    written = {code: _symbols(code) for code in codes if is_letter_call(code)}
    if any(len(set(each)) > len({*map(str.upper, each)}) for each in written.values()):
        return written
    letters = {symbol for each in written.values() for symbol in each if symbol.isalpha()}
    if len({letter.upper() for letter in letters}) == 1:
        return written
    return {code: tuple(map(str.upper, each)) for code, each in written.items()}


def _unknown_symbols(written: Collection[tuple[str, ...]]) -> set[str]:
    """The symbols that stand for an allele that was not read."""
    symbols = {symbol for each in written for symbol in each}
    letters = {symbol for symbol in symbols if symbol.isalpha()}
    if not letters:
        zero_is_allele = "2" not in symbols or any(
            "0" in each and len(set(each)) > 1 for each in written
        )
        return UNKNOWN_MARKS - {"0"} if zero_is_allele else UNKNOWN_MARKS
    rest = letters - UNKNOWN_LETTERS
    # With B and H alone, N may be the other parent; with one other letter, it must be.
    two_parents = len(rest) == 2 and HETEROZYGOTE not in rest
    known_alphabet = rest <= BASES | INDELS | set(IUPAC) or rest >= CROSS or len(rest - {"H"}) == 2
    if len(letters) > 2 and (two_parents or known_alphabet):
        return UNKNOWN_MARKS | UNKNOWN_LETTERS
    return UNKNOWN_MARKS


def _single_letter_pairs(letters: set[str]) -> dict[str, Pair] | None:
    """The alleles of each letter, where one letter makes a whole call."""
    if CROSS <= letters <= CROSS | PARTLY_KNOWN or letters in ({"A", "H"}, {"B", "H"}):
        return {"A": ("A", "A"), HETEROZYGOTE: ("A", "B"), "B": ("B", "B")}
    homozygotes = {letter: (letter, letter) for letter in letters}
    if len(letters) <= 2 or letters <= BASES:
        return homozygotes
    if len(letters) == 3 and HETEROZYGOTE in letters:
        first, second = sorted(letters - {HETEROZYGOTE})
        return (
            None
            if first + second in PERHAPS_A_BACKCROSS
            else homozygotes | {HETEROZYGOTE: (first, second)}
        )
    mixed = {letter: IUPAC.get(letter, "?") for letter in letters - BASES}
    if len(letters & BASES) >= 2 and "?" not in mixed.values():
        return homozygotes | {letter: (bases[0], bases[1]) for letter, bases in mixed.items()}
    return None


def _allele_pairs(written: dict[str, tuple[str, ...]]) -> dict[str, Pair] | None:
    """The alleles of each code, where some codes spell out two different ones."""
    pairs = {code: (each[0], each[-1]) for code, each in written.items()}
    heterozygotes = {frozenset(pair) for pair in pairs.values() if pair[0] != pair[1]}
    alleles = {allele for pair in pairs.values() for allele in pair}
    paired = set().union(*heterozygotes)
    if alleles <= BASES | INDELS:
        return pairs
    if alleles - paired == {HETEROZYGOTE} and len(paired) == 2:
        first, second = sorted(paired)
        return {
            code: (first, second) if HETEROZYGOTE in pair else pair for code, pair in pairs.items()
        }
    has_homozygote = any(first == second for first, second in pairs.values())
    if has_homozygote and alleles == paired:
        return pairs
    return None


def _two_parents(written: dict[str, tuple[str, ...]]) -> dict[str, Pair] | None:
    """Haploids that are written as the names of two parents, such as BY and RM."""
    names = {code: "".join(each) for code, each in written.items()}
    distinct = set(names.values())
    letters = "".join(distinct)
    if len(distinct) != 2 or len(set(letters)) < len(letters) or set(letters) <= BASES:
        return None
    return {code: (name, name) for code, name in names.items()}


def _wording(pairs: dict[str, Pair]) -> str:
    alleles = sorted({allele for pair in pairs.values() for allele in pair})
    if len(alleles) > 2:
        return "letter calls, counting each variant's last allele in the alphabet (A1)"
    copies = sorted((pair.count(alleles[-1]), code) for code, pair in pairs.items())
    spelled = ",".join(f"{code}={count}" for count, code in copies)
    return f"calls {spelled}, counting {alleles[-1]}"


def infer_coding(codes: Collection[str]) -> LetterCoding | None:
    """The one coding that these codes allow, or None if they leave it open."""
    written = _with_case_settled(codes)
    # Illumina's word for no call, unless N and C are the parents.
    if {symbol for each in written.values() for symbol in each} - set("NC"):
        written = {code: each for code, each in written.items() if code.lower() != "nc"}
    unknown = _unknown_symbols(written.values())
    written = {code: each for code, each in written.items() if unknown.isdisjoint(each)}
    if not written:
        return None
    if any(len(set(each)) > 1 for each in written.values()):
        pairs = _allele_pairs(written) or _two_parents(written)
    else:
        by_letter = _single_letter_pairs({each[0] for each in written.values()}) or {}
        pairs = {code: by_letter[each[0]] for code, each in written.items() if each[0] in by_letter}
    return LetterCoding(pairs, _wording(pairs)) if pairs else None
