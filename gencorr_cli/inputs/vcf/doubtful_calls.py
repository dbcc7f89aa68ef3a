"""Counts the calls that a VCF itself puts in doubt. The C packer counts the same in its records."""

from typing import Any

import numpy as np

from gencorr_cli.arrays import Ints, Mask
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.vcf.vcf_records import MISSING, Calls
from gencorr_cli.messages import counted
from gencorr_cli.notices import Code

HALF_CALLS, WITHOUT_READS, FAILED_CALLS, FAILED_RECORDS = KINDS = range(4)
NOT_FAILED = ("PASS", ".", "")
DEPTH_FIELDS = ("DP", "AD")  # the preferred one first
TEXT_KINDS = "SU"  # NumPy's; htslib takes an undeclared field for text

# What is counted, what became of it, and what the user can do.
WORDING = {
    HALF_CALLS: (
        "half call",
        "such as ./1, taken as missing",
        "If they come from splitting records with several ALT alleles, give the unsplit file.",
    ),
    WITHOUT_READS: (
        "call",
        "with no reads (a DP or AD of 0), used as written",
        "GATK writes 0/0 for a sample without data. Unless the calls were imputed, blank them "
        "with bcftools +setGT -- -t q -n . -i 'FMT/DP=0'.",
    ),
    FAILED_CALLS: (
        "call",
        "that failed a filter (FT), used as written",
        "Blank them with bcftools +setGT, or GATK's --set-filtered-gt-to-nocall.",
    ),
    FAILED_RECORDS: (
        "record",
        "that failed a filter (FILTER), used as written",
        "Leave them out with bcftools view -f .,PASS.",
    ),
}


def _have_no_reads(depths: np.ndarray) -> Mask:
    if depths.dtype.kind in TEXT_KINDS:
        written = depths.astype(str)
        return np.asarray(np.char.startswith(written, "0") & (np.char.strip(written, "0,.") == ""))
    with np.errstate(invalid="ignore"):  # htslib's marks among floats are signalling NaNs
        return np.asarray((depths[:, 0] == 0) & ~(depths > 0).any(axis=1))


class DoubtfulCalls:
    def __init__(self) -> None:
        self._counts = np.zeros(len(KINDS), np.int64)

    def add(self, counts: Ints) -> None:
        self._counts += counts

    def see(self, record: Any, calls: Calls | None) -> None:
        """`calls` are the record's GT, if that is what was read."""
        self._counts[FAILED_RECORDS] += record.FILTER is not None
        if calls is None:
            return
        is_half = (calls.alleles == MISSING).any(axis=0) & (calls.alleles >= 0).any(axis=0)
        self._counts[HALF_CALLS] += is_half.sum()
        fields = record.FORMAT
        if depth := next((name for name in DEPTH_FIELDS if name in fields), None):
            depths = record.format(depth)
            if depths is not None and depths.size:
                self._counts[WITHOUT_READS] += (_have_no_reads(depths) & ~calls.absent).sum()
        filters = record.format("FT") if "FT" in fields else None
        if filters is not None and filters.dtype.kind in TEXT_KINDS:
            have_failed = ~np.isin(filters.astype(str), NOT_FAILED)
            self._counts[FAILED_CALLS] += (have_failed & ~calls.absent).sum()

    def report(self, label: str, reading: Reading) -> None:
        for kind, (noun, fate, remedy) in WORDING.items():
            if count := int(self._counts[kind]):
                found = f"{counted(count, noun)} {fate}"
                reading.decided(label, found)
                reading.notify(Code.CALL_CODING, f"{label} has {found}. {remedy}")
