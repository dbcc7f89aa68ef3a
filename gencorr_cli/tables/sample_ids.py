"""Matches one file's sample IDs to another's."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.errors import InputError, listed
from gencorr_cli.tables.formulas import unprotected
from gencorr_cli.tables.id_rewrites import find_rewrites
from gencorr_cli.tables.samples import Samples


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


def spellings(samples: Samples) -> set[str]:
    """Every way in which another file may name these samples."""
    names = set(samples.iid or ())
    accented = [name for name in names if not name.isascii()]
    names |= {unicodedata.normalize(form, name) for name in accented for form in ("NFC", "NFD")}
    joined = {key.replace("\t", "_") for key in full_ids(samples)} if samples.fid else set()
    if _has_families(samples):
        return names | joined
    return names | joined | {ending for name in names for ending in _endings(name)}


def _has_families(samples: Samples) -> bool:
    """A .fam made from a format without FIDs repeats the IID, or has 0."""
    return bool(samples.fid) and samples.fid != samples.iid and set(samples.fid or ()) != {"0"}


def _endings(name: str) -> list[str]:
    return [name[place + 1 :] for place, letter in enumerate(name) if letter == "_"]


def respelled(theirs: Samples, ours: Samples) -> tuple[Samples, dict[str, str]]:
    """Their samples with the IDs that were rewritten put back, and what each of those was."""
    restored: dict[str, str] = {}

    def restore(names: list[str] | None, originals: list[str] | None) -> list[str] | None:
        if names is None or originals is None or names == originals:
            return names
        if "'" in "".join(names):
            known = set(originals)
            names = [unprotected(x) if unprotected(x) in known else x for x in names]
        proved = find_rewrites(originals, names).proved
        restored.update(proved)
        return [proved.get(name, name) for name in names]

    iid, fid = restore(theirs.iid, ours.iid), restore(theirs.fid, ours.fid)
    return replace(theirs, iid=iid, fid=fid), restored


def comparable_ids(ours: Samples, theirs: Samples) -> tuple[list[str], list[str], str]:
    """Both sides' IDs in a form in which they meet, and how that came about if it is unusual."""
    if ours.iid and ours == theirs and len(set(ours.iid)) == ours.count:
        return ours.iid, ours.iid, ""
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

    def loosely(key: str) -> str:
        without_zeros = re.sub(r"(?<!\d)0+(?=\d)", "", key.casefold())
        return re.sub(r"[-_. ]", "", without_zeros)

    own, other = set(ours), set(theirs)
    if other <= own:
        return []
    lacking = {loosely(key): key for key in ours if key not in other}
    pairs = ((key, lacking.get(loosely(key))) for key in theirs if lacking and key not in own)
    return [f"{key} for {meant}".replace("\t", " ") for key, meant in pairs if meant]


def match_rows(ours: Sequence[str], theirs: Sequence[str]) -> Ints:
    """For each of our IDs, its row among theirs, or -1."""
    if ours == theirs and "" not in ours:
        return np.arange(len(ours))
    rows = {key: row for row, key in enumerate(theirs) if key}
    return np.array([rows.get(key, -1) for key in ours], np.int64)
