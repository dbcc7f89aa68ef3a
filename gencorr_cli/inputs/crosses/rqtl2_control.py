"""R/qtl2's control file, which names a cross's other files and says what their calls mean."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile, library_errors
from gencorr_cli.inputs.crosses.cross_calls import (
    MISSING,
    NUMBERED,
    PARTIAL_NUMBERS,
    CallCoding,
    Counts,
    given_coding,
    listed_counts,
    missing_codes,
    named_coding,
    taken_as_missing,
)
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.tables import text
from gencorr_cli.messages import mention, quoted
from gencorr_cli.notices import Code, keep_quiet

SUFFIXES = (".yaml", ".yml", ".json")
TELLING_KEY = re.compile(rb'(?:^|[{,])\s*"?crosstype"?\s*:', re.MULTILINE)
SNIFFED_BYTES = 4096
SECTIONS = ("geno", "pheno", "covar", "gmap", "pmap")
ON_X = {"sex": "sex", "cross_info": "pgm"}  # the keys, and the columns to look for without them
DEFAULT_GENOTYPES = {"A": 1, "H": 2, "B": 3, "D": 4, "C": 5}
SWITCH_WORDS = {"true": True, "yes": True, "false": False, "no": False}

INBRED_TYPES = ("riself", "risib", "dh", "haploid")
OUTBRED_TYPES = ("bc", "f2", "ail")
INBRED_NUMBERS = {1: 0.0, 2: 2.0}
ASK_FOR_CALLS = (
    "Correct the control file, or give each code its copies, as in "
    f"{mention('calls', 'A=0,H=1,B=2')}."
)


@dataclass(frozen=True)
class Control:
    label: str
    cross_type: str
    files: dict[str, list[str]]  # for each of SECTIONS and ON_X
    columns_on_x: dict[str, str]  # for each of ON_X that has no file
    transposed: dict[str, bool]
    delimiter: str
    comment: str
    missing: list[str]
    genotypes: dict[str, int]  # each code's number: 1 is AA
    alleles: list[str]
    x_chromosomes: list[str]
    has_founders: bool


def is_control_file(file: InputFile) -> bool:
    named = file.label.lower().endswith(SUFFIXES)
    return named or TELLING_KEY.search(file.start(SNIFFED_BYTES)) is not None


def _read_text(file: InputFile) -> str:
    """With every line in its place, so that the parser's messages name the right one."""
    lines: list[str] = []
    size = 0
    for number, line in text.lines(file, keep_quiet):
        size += len(line) + number - len(lines)
        limits.check(file.label, size, limits.CONTROL_FILE_BYTES, "bytes as a control file")
        lines += [""] * (number - 1 - len(lines))
        lines.append(line)
    return "\n".join(lines)


def _spelled_genotypes(content: str) -> dict[str, str]:
    """The codes as they are written. YAML would make 01 the number 1, and NO false."""
    import yaml

    for key, value in yaml.compose(content, yaml.SafeLoader).value:
        if key.value == "genotypes":
            return {str(code.value): number.value for code, number in value.value}
    return {}


def _parse_yaml(content: str, label: str) -> Any:
    import yaml

    try:
        # Aliases let a small file stand for a huge one, and R writes none.
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(content)):
            raise InputError(
                f"{label} has a YAML alias (*), which gencorr does not follow.",
                "Write the value out, or put it in quotes.",
            )
        settings = yaml.safe_load(content)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}," if error.problem_mark else ""
        raise InputError(
            f"{label}{line} is not valid YAML: {error.problem}.",
            "Correct it. A value such as - or # needs quotes.",
        ) from error
    if isinstance(settings, dict) and isinstance(settings.get("genotypes"), dict):
        settings["genotypes"] = _spelled_genotypes(content)
    return settings


class _Settings:
    """The parsed file, whose values are checked as they are asked for."""

    def __init__(self, values: dict[Any, Any], label: str) -> None:
        self._values = values
        self._label = label

    def _wrong(self, key: str, expected: str) -> InputError:
        return InputError(
            f"{self._label}: {key} is {quoted(str(self._values[key]))}.", f"Make it {expected}."
        )

    def words(self, key: str, default: tuple[str, ...] = ()) -> list[str]:
        value = self._values.get(key)
        if value is None:
            return list(default)
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, list | dict) and item != [None] for item in items):
            raise self._wrong(key, "one value, or a list of them")
        # A dash without quotes in a list reads as an empty list within it.
        return ["-" if item == [None] else "" if item is None else str(item) for item in items]

    def word(self, key: str, default: str) -> str:
        words = self.words(key, (default,))
        if len(words) != 1:
            raise self._wrong(key, "one value")
        return words[0]

    def within(self, key: str, inner: str) -> list[str]:
        """Such as the `covar` of `sex`, if that is given."""
        value = self._values.get(key)
        return _Settings(value, self._label).words(inner)[:1] if isinstance(value, dict) else []

    def switch(self, key: str) -> bool:
        word = self.word(key, "false").lower()
        if word not in SWITCH_WORDS:
            raise self._wrong(key, "true or false")
        return SWITCH_WORDS[word]

    def delimiter(self) -> str:
        delimiter = self.word("sep", ",").replace("\\t", "\t")
        if len(delimiter) != 1 or delimiter in '"\r\n' or not delimiter.isascii():
            raise self._wrong("sep", "one character, such as a comma")
        return delimiter

    def genotypes(self) -> dict[str, int]:
        numbers = self._values.get("genotypes") or DEFAULT_GENOTYPES
        if not isinstance(numbers, dict) or not all(
            re.fullmatch(r"[1-9][0-9]?(\.0)?", str(number)) for number in numbers.values()
        ):
            raise self._wrong("genotypes", "a list of codes with their numbers, such as A: 1")
        return {code: int(float(number)) for code, number in numbers.items()}


def read_control(file: InputFile) -> Control:
    content = _read_text(file)
    is_json = content.lstrip().startswith("{") and not file.label.lower().endswith(SUFFIXES[:2])
    with library_errors(file, "JSON" if is_json else "YAML"):
        values = json.loads(content) if is_json else _parse_yaml(content, file.label)
    if not isinstance(values, dict) or not values.get("geno"):
        raise InputError(
            f"{file.label} is not R/qtl2's control file: it names no geno file.",
            "Give the control file of a cross, or name this file's format with "
            f"{mention('format')}.",
        )
    settings = _Settings(values, file.label)
    return Control(
        label=file.label,
        cross_type=settings.word("crosstype", "").lower(),
        files={section: settings.words(section) for section in SECTIONS}
        | {section: settings.within(section, "file") for section in ON_X},
        columns_on_x={key: [*settings.within(key, "covar"), name][0] for key, name in ON_X.items()},
        transposed={section: settings.switch(f"{section}_transposed") for section in SECTIONS},
        delimiter=settings.delimiter(),
        comment=settings.word("comment.char", "#"),
        missing=settings.words("na.strings", ("NA",)),
        genotypes=settings.genotypes(),
        alleles=settings.words("alleles"),
        x_chromosomes=settings.words("x_chr"),
        has_founders=bool(values.get("founder_geno")),
    )


def _calls_numbered(number: int, counts: Counts, control: Control) -> int:
    return sum(n for code, n in counts.items() if control.genotypes.get(code) == number)


def _copies_by_number(counts: Counts, control: Control) -> dict[int, float]:
    if control.has_founders or control.cross_type in OUTBRED_TYPES:
        return NUMBERED
    if control.cross_type not in INBRED_TYPES:
        raise InputError(
            f"{control.label} has crosstype {quoted(control.cross_type)} and no founder_geno, so "
            "genotype 2 may be the heterozygote or the other homozygote.",
            ASK_FOR_CALLS,
        )
    twos = _calls_numbered(2, counts, control)
    threes = _calls_numbered(3, counts, control)
    if not twos:  # lines that are numbered as an intercross is
        return NUMBERED
    if threes >= twos:
        raise InputError(
            f"{control.label}: in inbred lines genotype 2 is the other homozygote, but 3 is "
            f"commoner here: {listed_counts(counts)}.",
            ASK_FOR_CALLS,
        )
    return INBRED_NUMBERS


def _stated_coding(counts: Counts, control: Control) -> CallCoding:
    by_number = _copies_by_number(counts, control)
    numbers = control.genotypes
    coding = named_coding({code: by_number[n] for code, n in numbers.items() if n in by_number})
    excluded = {code: PARTIAL_NUMBERS[n] for code, n in numbers.items() if n in PARTIAL_NUMBERS}
    coding = replace(coding, excluded=excluded)
    if control.has_founders or len(control.alleles) != 2:  # then `alleles` names the founders
        return coding
    other, counted = control.alleles
    return replace(coding, counted_allele=counted, other_allele=other)


def _report_unlisted(
    called: Counts, control: Control, place_of: Callable[[str], str], reading: Reading
) -> None:
    """R/qtl2 takes a code that is not among the control file's genotypes as missing."""
    unlisted = {code: count for code, count in called.items() if code not in control.genotypes}
    if not unlisted:
        return
    commonest = max(unlisted, key=unlisted.__getitem__)
    problem = f"{place_of(commonest)}: {quoted(commonest)} is not among the genotypes of"
    stated_counts = [count for code, count in called.items() if code not in unlisted]
    if 2 * unlisted[commonest] > max(stated_counts, default=0):
        raise InputError(
            f"{problem} {control.label}, and the calls are {listed_counts(called)}.",
            f"{ASK_FOR_CALLS} If it means a missing call, name it with {mention('missing_calls')}.",
        )
    reading.notify(
        Code.MISSING_CODE, f"{problem} {control.label}; {taken_as_missing(unlisted, 'such call')}."
    )


def control_coding(
    counts: Counts, control: Control, place_of: Callable[[str], str], reading: Reading
) -> CallCoding:
    given = reading.options.call_copies
    valid = given or control.genotypes
    missing = missing_codes(counts, valid, reading.options)
    missing |= {code for code in control.missing if code in counts and code not in (given or ())}
    missing |= {code for code in counts if code.lower() in MISSING and code not in valid}
    called = {code: count for code, count in counts.items() if code not in missing}
    if given:
        partial = [code for code, number in control.genotypes.items() if number not in NUMBERED]
        whole = {code: count for code, count in called.items() if code not in partial}
        coding = given_coding(whole, given, place_of)
    else:
        _report_unlisted(called, control, place_of, reading)
        coding = _stated_coding(called, control)
    return coding.limited_to(called)
