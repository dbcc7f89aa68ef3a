"""Finds the analysed samples in a kinship matrix, or in the genotypes that one is made from."""

from collections import Counter

import numpy as np

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.errors import InputError
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import (
    Samples,
    comparable_ids,
    match_rows,
    report_rewrites,
    respelled,
)
from gencorr_cli.inputs.tables.id_columns import counts_rows, whole_numbers
from gencorr_cli.messages import counted, listed, mention
from gencorr_cli.notices import Code


def _is_nameless(theirs: Samples, ours: Samples) -> bool:
    """R and pandas number the rows of a matrix that has no names."""
    if theirs.iid is None:
        return True
    numbers = whole_numbers(theirs.iid)
    is_numbered = bool(numbers and counts_rows(numbers)) and not theirs.fid
    return is_numbered and not set(ours.iid or [""]) <= set(theirs.iid)


def _by_order(cohort: Cohort, theirs: Samples, label: str, reading: Reading) -> Ints:
    total = cohort.everyone.count
    without = label if cohort.everyone.iid else cohort.label
    if theirs.count != total:
        raise InputError(
            f"{without} has no sample IDs, and order cannot match the {theirs.count:,} samples of "
            f"{label} to the {total:,} of {cohort.label}.",
            "Give IDs, or exactly the genotypes' samples, including those that are not analysed.",
        )
    reading.notify(
        Code.MATCHED_BY_ORDER,
        f"{without} has no sample IDs, so {label} was matched to the genotypes by order.",
    )
    reading.decided(label, "samples matched by order")
    return cohort.reader.samples


def places_of_analysed(cohort: Cohort, theirs: Samples, label: str, reading: Reading) -> Ints:
    """Each analysed sample's place among `theirs`, which may hold others too."""
    ours = cohort.everyone
    if _is_nameless(theirs, ours):
        return _by_order(cohort, theirs, label, reading)
    if ours.iid is None:
        if whole_numbers(theirs.iid or ()):
            raise InputError(
                f"{label} numbers its samples out of order, and {cohort.label} has no sample IDs.",
                "Give the genotypes IDs, or put the matrix in their order and leave its IDs out.",
            )
        return _by_order(cohort, theirs, label, reading)
    theirs, restored = respelled(theirs, ours)
    report_rewrites(label, restored, reading.notify)
    our_keys, their_keys, _ = comparable_ids(ours, theirs)
    analysed = [our_keys[sample] for sample in cohort.reader.samples.tolist()]
    places = match_rows(analysed, their_keys)
    names = [(ours.iid or [])[sample] for sample in cohort.reader.samples.tolist()]
    if (places < 0).any():
        absent = [names[at] for at in np.flatnonzero(places < 0).tolist()]
        raise InputError(
            f"{label} lacks {counted(len(absent), 'analysed sample')}: {listed(absent)}. Its own "
            f"IDs begin {listed((theirs.iid or [])[:3])}.",
            f"Give one that has them all, or leave those samples out with {mention('remove')}.",
        )
    theirs_counted, ours_counted = Counter(their_keys), Counter(analysed)
    for name, key in zip(names, analysed, strict=True):
        if theirs_counted[key] > 1 or ours_counted[key] > 1:
            raise InputError(
                f"{label}: sample ID {name} stands for more than one sample.",
                "Give each an ID of its own. Where families share IDs, write them as FID_IID.",
            )
    others = counted(theirs.count - len(places), "other")
    reading.decided(label, f"{counted(len(places), 'sample')} matched by ID, and {others} not used")
    return places
