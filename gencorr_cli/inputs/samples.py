"""The samples that a file names, and how one file's IDs are matched to another's."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.tables.text import unprotected
from gencorr_cli.messages import counted, listed, printable
from gencorr_cli.notices import Code, Notify

UNKNOWN_SEX, MALE, FEMALE = range(3)  # as in a .fam
HAPLOID, DIPLOID = 1, 2

_NUMBER = re.compile(r"\d{1,40}(\.\d{0,40})?([eE][-+]?\d{1,2})?")
_ROUNDED = re.compile(r"\d(\.\d{1,20})?[eE]\+?\d{2}")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?-{_MONTH}(-\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d{{2,4}}",
    re.IGNORECASE,
)
_TAKEN_FOR_A_DATE = re.compile(rf"\d+[-/]\d+([-/]\d+)?|{_MONTH}[a-z]*[- ]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Samples:
    count: int
    iid: list[str] | None = None
    fid: list[str] | None = None
    sex: list[int] | None = field(default=None, compare=False)
    sid: list[str] | None = None  # PLINK 2's, which tells one person's samples apart


def composed(names: list[str]) -> list[str]:
    """With each accent and its letter as one character; macOS may store them as two."""
    if "".join(names).isascii():
        return names
    return [unicodedata.normalize("NFC", name) for name in names]


def _keys(samples: Samples, with_family: bool) -> list[str]:
    assert samples.iid is not None
    keys = samples.iid
    if with_family and samples.fid:
        keys = [f"{fid}\t{iid}" for fid, iid in zip(samples.fid, keys, strict=True)]
    return composed(keys)


def full_ids(samples: Samples) -> list[str]:
    return _keys(samples, with_family=True)


def _with_sids(samples: Samples, chosen: Iterable[bool]) -> Samples:
    """With the chosen ones called IID_SID, as PLINK 2 calls them in other formats."""
    names = zip(samples.iid or (), samples.sid or (), chosen, strict=True)
    return replace(samples, iid=[f"{iid}_{sid}" if join else iid for iid, sid, join in names])


def told_apart(samples: Samples) -> Samples:
    """With the SID in the IID of those that only their SID tells apart."""
    if not samples.sid:
        return samples
    keys = full_ids(samples)
    counts = Counter(keys)
    return _with_sids(samples, (counts[key] > 1 for key in keys))


def _as_named_in(other: Samples, samples: Samples) -> Samples:
    """With the SID in the IID, where it is needed and `other` can match it."""
    if not samples.sid:
        return samples
    joined = _with_sids(samples, [True] * samples.count)
    if other.sid:
        is_needed = told_apart(samples) != samples or told_apart(other) != other
        return joined if is_needed else samples
    names = set(other.iid or ())
    return _with_sids(samples, (name in names for name in joined.iid or ()))


def require_distinct(keys: Sequence[str], label: str, place: Callable[[int], str]) -> None:
    if len(set(keys)) == len(keys):
        return
    repeated = next((key for key, count in Counter(keys).items() if count > 1 and key), None)
    if repeated is not None:
        places = listed(place(row) for row, key in enumerate(keys) if key == repeated)
        raise InputError(
            f"{label}: sample ID {repeated.replace(chr(9), ' ')} is repeated, at {places}.",
            "Give each sample one row and an ID of its own. Where families share IDs, "
            "both files need FID and IID columns.",
        )


def match_rows(ours: Sequence[str], theirs: Sequence[str]) -> Ints:
    """For each of our IDs, its row among theirs, or -1."""
    if ours == theirs and "" not in ours:
        return np.arange(len(ours))
    rows = {key: row for row, key in enumerate(theirs) if key}
    return np.array([rows.get(key, -1) for key in ours], np.int64)


def _has_families(samples: Samples) -> bool:
    """A .fam made from a format without FIDs repeats the IID, or has 0."""
    return bool(samples.fid) and samples.fid != samples.iid and set(samples.fid or ()) != {"0"}


def _endings(name: str) -> list[str]:
    return [name[place + 1 :] for place, letter in enumerate(name) if letter == "_"]


def spellings(samples: Samples) -> set[str]:
    """Every way in which another file may name these samples."""
    names = {*(samples.iid or ()), *(told_apart(samples).iid or ())}
    accented = [name for name in names if not name.isascii()]
    names |= {unicodedata.normalize(form, name) for name in accented for form in ("NFC", "NFD")}
    joined = {key.replace("\t", "_") for key in full_ids(samples)} if samples.fid else set()
    if _has_families(samples):
        return names | joined
    return names | joined | {ending for name in names for ending in _endings(name)}


@dataclass(frozen=True)
class Rewrites:
    """Both map an ID of theirs that has no match to what it may stand for among ours."""

    proved: dict[str, str]  # the only ID that it can be
    unclear: dict[str, list[str]]  # what would tell these apart is lost


def _as_r_name(name: str) -> str:
    """What R's make.names gives, as it does for every name in a header."""
    dotted = re.sub(r"[^\w.]", ".", name)
    return dotted if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{dotted}"


def _as_number(name: str) -> Decimal | None:
    return Decimal(name) if _NUMBER.fullmatch(name) else None


def loosely(name: str) -> str:
    """A form that an ID and all its rewritings share."""
    bare = re.sub(r"^X(?=[\d._])", "", name)
    number = _as_number(bare)
    if number is not None:
        return f"{number.normalize():f}"
    return re.sub(r"[^\w.]", ".", bare)


class LooseIds(Collection[str]):
    """Holds some IDs, and whatever R or a spreadsheet may have made of them."""

    def __init__(self, names: Iterable[str]) -> None:
        self._forms = set(map(loosely, names))

    def __contains__(self, name: object) -> bool:
        return loosely(str(name)) in self._forms

    def __iter__(self) -> Iterator[str]:
        return iter(self._forms)

    def __len__(self) -> int:
        return len(self._forms)


def _is_rewriting(one: str, other: str) -> bool:
    if _as_r_name(one) == other or _as_r_name(other) == one:
        return True
    number = _as_number(one)
    return number is not None and number == _as_number(other)


def _by_loose_form(names: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in sorted(names):
        groups[loosely(name)].append(name)
    return groups


def _rounds_to(name: str, rounded: str) -> bool:
    shown = Decimal(rounded)
    last_place = Decimal(10) ** int(shown.as_tuple().exponent)
    return name.isdecimal() and 2 * abs(Decimal(name) - shown) <= last_place


def _lost_beyond_repair(strays: set[str], lacking: set[str]) -> dict[str, list[str]]:
    """Long numbers that were rounded, and names that were turned into dates."""
    lost = {}
    date_like = sorted(filter(_TAKEN_FOR_A_DATE.fullmatch, lacking))
    long_numbers = sorted(name for name in lacking if name.isdecimal())
    keeps_dates = any(map(_DATE.fullmatch, lacking))
    for stray in sorted(strays):
        if _ROUNDED.fullmatch(stray):
            lost[stray] = [name for name in long_numbers if _rounds_to(name, stray)]
        elif _DATE.fullmatch(stray) and not keeps_dates:
            lost[stray] = date_like
    return {stray: meant for stray, meant in lost.items() if meant}


def find_rewrites(ours: Collection[str], theirs: Collection[str]) -> Rewrites:
    """Pairs up the IDs that only one side has, where either is a rewriting of the other."""
    strays = set(theirs).difference(ours)
    lacking = set(ours).difference(theirs) if strays else set()
    proved: dict[str, str] = {}
    unclear: dict[str, list[str]] = {}
    if not lacking:
        return Rewrites(proved, unclear)
    lacking_by_form = _by_loose_form(lacking)
    for form, alike in _by_loose_form(strays).items():
        for stray in alike:
            meant = [name for name in lacking_by_form.get(form, ()) if _is_rewriting(name, stray)]
            if len(meant) == len(alike) == 1:
                proved[stray] = meant[0]
            elif meant:
                unclear[stray] = meant
    unclear |= _lost_beyond_repair(strays.difference(proved), lacking.difference(proved.values()))
    return Rewrites(proved, unclear)


def report_rewrites(label: str, proved: dict[str, str], notify: Notify) -> None:
    if proved:
        pairs = listed((f"{written} for {meant}" for written, meant in proved.items()), 3)
        notify(
            Code.MATCHED_LOOSELY,
            f"{label}: matched {counted(len(proved), 'ID')} that R or a spreadsheet had "
            f"rewritten: {pairs}.",
        )


def unclear_rewrites(label: str, unclear: dict[str, list[str]], or_else: str = "") -> InputError:
    written, meant = next(iter(unclear.items()))
    return InputError(
        f"{label}: R or a spreadsheet seems to have rewritten {counted(len(unclear), 'ID')} "
        f"beyond repair. {written} may stand for {listed(meant, 3)}.",
        f"Write the file again with the IDs as text{or_else}.",
    )


def respelled(theirs: Samples, ours: Samples) -> tuple[Samples, dict[str, str]]:
    """Their samples with the IDs that were rewritten put back, and what each of those was."""
    restored: dict[str, str] = {}

    def restore(names: list[str] | None, originals: list[str] | None) -> list[str] | None:
        if names is None or originals is None or names == originals:
            return names
        if "'" in "".join(names):
            known = set(originals)
            names = [unprotected(x) if unprotected(x) in known else x for x in names]
        if "\\" in "".join(names):  # a result table spells control characters out
            as_given = {printable(x): x for x in originals} | {x: x for x in originals}
            names = [as_given.get(name, name) for name in names]
        proved = find_rewrites(originals, names).proved
        restored.update(proved)
        return [proved.get(name, name) for name in names]

    iid, fid = restore(theirs.iid, ours.iid), restore(theirs.fid, ours.fid)
    return replace(theirs, iid=iid, fid=fid), restored


def comparable_ids(ours: Samples, theirs: Samples) -> tuple[list[str], list[str], str]:
    """Both sides' IDs in a form in which they meet, and how that came about if it is unusual."""
    if ours.iid and ours == theirs and len(set(ours.iid)) == ours.count:
        return ours.iid, ours.iid, ""
    ours, theirs = _as_named_in(theirs, ours), _as_named_in(ours, theirs)
    full, other_full = full_ids(ours), full_ids(theirs)
    own, other = _keys(ours, False), _keys(theirs, False)
    both_families = ours.fid and theirs.fid
    if both_families and not set(full).isdisjoint(other_full):
        return full, other_full, ""
    if not set(own).isdisjoint(other):
        return own, other, "by IID alone, as their FIDs differ" if both_families else ""
    # PLINK joins FID and IID with an underscore when it writes VCF, BGEN or .traw.
    joined, other_joined = ([key.replace("\t", "_") for key in keys] for keys in (full, other_full))
    if not set(joined).isdisjoint(other_joined):
        return joined, other_joined, ""
    if not _has_families(ours) and not set(own).isdisjoint(other_joined):
        return own, other_joined, ""
    wanted = set(other)
    endings = [[ending for ending in _endings(name) if ending in wanted] for name in own]
    if not _has_families(ours) and all("_" in name for name in own) and max(map(len, endings)) == 1:
        shortened = [found[0] if found else name for found, name in zip(endings, own, strict=True)]
        return shortened, other, "by reading the genotypes' IDs as FID_IID"
    return own, other, ""


def near_misses(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Unmatched IDs that a typist may have changed, each as `theirs for ours`."""

    def as_typed(key: str) -> str:
        without_zeros = re.sub(r"(?<!\d)0+(?=\d)", "", key.casefold())
        return re.sub(r"[-_. ]", "", without_zeros)

    own, other = set(ours), set(theirs)
    if other <= own:
        return []
    lacking = {as_typed(key): key for key in ours if key not in other}
    pairs = ((key, lacking.get(as_typed(key))) for key in theirs if lacking and key not in own)
    return [f"{key} for {meant}".replace("\t", " ") for key, meant in pairs if meant]
