"""Chromosomes as files spell them, their kinds, and variants' places on them."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.source import in_centimorgans, known_position
from gencorr_cli.messages import listed, mention
from gencorr_cli.notices import Code, Notify


class Kind(IntEnum):
    """PLINK numbers X, Y, XY and MT by adding these values to the number of autosomes."""

    UNPLACED = -1
    AUTOSOME = 0
    X = 1
    Y = 2
    XY = 3  # the pseudo-autosomal regions
    MT = 4


NUMBERED_KINDS = (Kind.X, Kind.Y, Kind.XY, Kind.MT)
NAMED_KINDS = {kind.name: kind for kind in NUMBERED_KINDS} | {"PAR1": Kind.XY, "PAR2": Kind.XY}
HUMAN_AUTOSOMES = 22
UNKNOWN_CHROMOSOMES = ["0", ".", "", "NA"]
RANGE = re.compile(r"(?:chr)?(\d+)-(?:chr)?(\d+)", re.IGNORECASE)
ROMAN_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
ROMAN_NUMERALS = {
    "X" * (number // 10) + ROMAN_UNITS[number % 10]: number for number in range(1, 40)
}
STEPS_PER_CENTIMORGAN = 1_000_000


def _key(name: str) -> str:
    """One spelling for chr01 and 1, and for chrM and MT."""
    key = re.sub(r"^chr", "", name, flags=re.IGNORECASE).upper()
    return str(int(key)) if key.isdecimal() else {"M": "MT"}.get(key, key)


def _keys(chromosomes: pl.Series) -> dict[str, str]:
    """The key of each name, in the file's order."""
    return {name: _key(name) for name in chromosomes.drop_nulls().unique(maintain_order=True)}


def chromosome_keys(chromosomes: pl.Series) -> pl.Series:
    """In a spelling that two files share, and null where the chromosome is unknown."""
    keys = {name: key for name, key in _keys(chromosomes).items() if key not in UNKNOWN_CHROMOSOMES}
    return chromosomes.replace_strict(keys, default=None, return_dtype=pl.String)


def _written_numbers(keys: dict[str, str], chr_set: int | None) -> dict[str, int]:
    """The chromosomes whose names are numbers, Arabic or Roman."""
    numbers = {name: int(key) for name, key in keys.items() if key.isdecimal()}
    roman = {name: ROMAN_NUMERALS[key] for name, key in keys.items() if key in ROMAN_NUMERALS}
    not_x = {name: number for name, number in roman.items() if keys[name] != "X"}
    may_have_a_tenth = chr_set is None or abs(chr_set) >= ROMAN_NUMERALS["X"]
    return numbers | (roman if not_x and may_have_a_tenth else not_x)


def _kind(name: str, number: int | None, chr_set: int | None) -> Kind:
    if name in UNKNOWN_CHROMOSOMES or number == 0:
        return Kind.UNPLACED
    if number is None:
        return NAMED_KINDS.get(_key(name), Kind.AUTOSOME)
    if chr_set is None or number <= abs(chr_set):
        return Kind.AUTOSOME
    last = chr_set + Kind.MT if chr_set > 0 else -chr_set
    if number > last:
        raise InputError(
            f"The genotypes have chromosome {name}, but {mention('chr_set', chr_set)} ends at "
            f"{last}.",
            f"Give {mention('chr_set')} the number of autosomes, or leave it out.",
        )
    return Kind(number - chr_set)


def chromosome_kinds(chromosomes: pl.Series, chr_set: int | None) -> Ints:
    """The `Kind` of each variant. A name that says nothing else, as a scaffold's, is an autosome.

    Give all of a source's variants: whether X is a numeral depends on the other names.
    """
    keys = _keys(chromosomes)
    numbers = _written_numbers(keys, chr_set)
    of_name = {name: _kind(name, numbers.get(name), chr_set) for name in keys}
    kinds = np.full(len(chromosomes), Kind.AUTOSOME, np.int64)
    kinds[chromosomes.is_null().to_numpy()] = Kind.UNPLACED
    for kind in set(of_name.values()) - {Kind.AUTOSOME}:
        names = [name for name in keys if of_name[name] == kind]
        kinds[chromosomes.is_in(names).fill_null(False).to_numpy()] = kind
    return kinds


def notify_of_plink_numbers(chromosomes: pl.Series, label: str, notify: Notify) -> None:
    """Without --chr-set, say that the numbers which PLINK gives a person's X to MT are not so."""
    plink_numbers = [str(HUMAN_AUTOSOMES + kind) for kind in NUMBERED_KINDS]
    found = [name for name, key in _keys(chromosomes).items() if key in plink_numbers]
    if found:
        notify(
            Code.CHROMOSOMES,
            f"{label}: chromosome {listed(found)} counted among the autosomes. If 23 to 26 stand "
            f"for X, Y, XY and MT, add {mention('chr_set', 22)}; otherwise give "
            f"{mention('chr_set')} the number of autosomes.",
        )


def _special_numbers(numbers: set[int], chr_set: int | None) -> dict[str, int]:
    """The numbers that X, Y, XY and MT also answer to in --chr."""
    if chr_set is None:
        might_be_human = max(numbers, default=0) <= HUMAN_AUTOSOMES + Kind.MT
        chr_set = HUMAN_AUTOSOMES if might_be_human else 0
    if chr_set <= 0:
        return {}
    return {kind.name: chr_set + kind for kind in NUMBERED_KINDS}


def _numbering(keys: dict[str, str], chr_set: int | None) -> tuple[dict[str, int], dict[str, int]]:
    """The number of each of the file's chromosomes that has one, and those of X to MT."""
    numbers = _written_numbers(keys, chr_set)
    special = _special_numbers(set(numbers.values()), chr_set)
    named = {name: key for name, key in keys.items() if key in special and name not in numbers}
    # A file that has both X and 23 has more autosomes than people do.
    if chr_set is None and any(special[key] in numbers.values() for key in named.values()):
        return numbers, {}
    return numbers | {name: special[key] for name, key in named.items()}, special


def _matching(item: str, keys: dict[str, str], chr_set: int | None) -> list[str]:
    """The file's chromosomes that one item of --chr stands for."""
    numbers, special = _numbering(keys, chr_set)
    wanted = _key(item)
    number = int(wanted) if wanted.isdecimal() else special.get(wanted, -1)
    found = [name for name, key in keys.items() if key == wanted or numbers.get(name) == number]
    ends = RANGE.fullmatch(item)
    if ends and not found:
        return [name for name, number in numbers.items() if int(ends[1]) <= number <= int(ends[2])]
    return found


def on_chromosomes(
    chromosomes: pl.Series, wanted: Sequence[str], chr_set: int | None, notify: Notify
) -> Mask:
    """Which variants --chr keeps."""
    keys = _keys(chromosomes)
    if not keys:
        raise InputError(
            f"{mention('chr')} needs chromosomes, and the features have none.",
            f"Add {mention('map')}.",
        )
    matches = {item: _matching(item, keys, chr_set) for item in wanted}
    chosen = [name for names in matches.values() for name in names]
    if absent := [item for item, names in matches.items() if not names]:
        message = (
            f"{mention('chr', listed(absent))} matches no variant; the chromosomes are "
            f"{listed(keys, 30)}."
        )
        if not chosen:
            raise InputError(message, "Name one of those.")
        notify(Code.CHROMOSOMES, message)
    return chromosomes.is_in(chosen).fill_null(False).to_numpy()


def genome_places(variants: pl.DataFrame) -> tuple[Ints, Ints]:
    """A number for each variant's chromosome, and its position; -1 where unknown.

    Positions in cM are counted in steps from the lowest of them, which may be negative.
    """
    chrom = pl.when(~pl.col("CHROM").is_in(UNKNOWN_CHROMOSOMES)).then("CHROM")
    steps = pl.col("POS")
    if in_centimorgans(variants["POS"]):
        steps = (steps * STEPS_PER_CENTIMORGAN).round().cast(pl.Int64)
        steps = steps - steps.min()
    position = pl.when(chrom.is_not_null() & known_position(variants["POS"])).then(steps)
    places = variants.select(chrom.rank("dense").cast(pl.Int64), position).fill_null(-1)
    return places["CHROM"].to_numpy(), places["POS"].to_numpy()
