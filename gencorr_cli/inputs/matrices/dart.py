"""DArT's reports, in which 0 and 1 are the homozygotes, and 2 is the heterozygote."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from gencorr_cli import limits
from gencorr_cli.errors import InputError
from gencorr_cli.files import incomplete_file
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import Samples
from gencorr_cli.inputs.source import variant_frame
from gencorr_cli.inputs.store_writer import StoreWriter
from gencorr_cli.inputs.tables.layout import MISSING_WORDS, Row
from gencorr_cli.inputs.tables.table import Table
from gencorr_cli.messages import counted, listed, mention, printable, quoted
from gencorr_cli.notices import Code

SNP_CODES = {"0": 0.0, "2": 1.0, "1": 2.0}
PRESENCE_CODES = {"0": 0.0, "1": 2.0}  # SilicoDArT's
NO_CALL = "-"
# Rows about the plates and wells may come before the header.
MOST_ROWS_ABOVE = 10
MOST_DESCRIBING_COLUMNS = 80
FEWEST_OWN_NAMES = 2
_OWN_NAME = re.compile(
    r"(?i)AlleleID|CloneID|(Allele|Trimmed)Sequence\w*|OneRatio(Ref|Snp)?|FreqHom(Ref|Snp)|"
    r"FreqHets|PIC(Ref|Snp)|AvgPIC|AvgCount(Ref|Snp)|RepAvg"
)
_OTHER_NAME = re.compile(
    r"(?i)SNP|SnpPosition|CallRate|PIC|(Avg|StDev)ReadDepth|Qpmr|Reproducibility|rdepth|"
    r"(Chrom|AlnCnt|AlnEvalue|Strand).*"
)
_SHARE = re.compile(r"[01]([.,]\d+)?")
_ALLELES = r"([ACGT])>([ACGT])"
# How closely the share of a code must follow FreqHets to be taken for the heterozygote's.
FREQUENCY_SLACK = 0.02


def _plain(name: str) -> str:
    return re.sub(r"[ ._-]", "", name).lower()


def _missing_codes(reading: Reading) -> list[str]:
    return [NO_CALL, *MISSING_WORDS, *map(str.lower, reading.options.missing_calls or ())]


@dataclass(frozen=True)
class DartReport:
    table: Table
    header: Row
    rows_above: int  # of the table's rows, down to the header

    @classmethod
    def find(cls, table: Table) -> "DartReport | None":
        for above, row in enumerate([table.names, *table.head[:MOST_ROWS_ABOVE]]):
            names = filter(_OWN_NAME.fullmatch, map(_plain, row[:MOST_DESCRIBING_COLUMNS]))
            if len(set(names)) >= FEWEST_OWN_NAMES:
                return cls(table, row, above)
        return None

    def _column(self, *names: str) -> int | None:
        """The first of these that the report has."""
        plain = list(map(_plain, self.header[:MOST_DESCRIBING_COLUMNS]))
        return next((plain.index(x) for x in map(_plain, names) if x in plain), None)

    @property
    def _head(self) -> list[Row]:
        return self.table.head[self.rows_above :]

    def _sample_columns(self, reading: Reading) -> list[int]:
        """Those that have no name of DArT's, and hold mostly calls."""
        known = {*SNP_CODES, *(reading.options.call_copies or ()), *_missing_codes(reading)}
        plain = enumerate(map(_plain, self.header))
        free = [at for at, x in plain if not (_OWN_NAME.fullmatch(x) or _OTHER_NAME.fullmatch(x))]
        samples: list[int] = []
        others: list[int] = []
        for at in free:
            calls = sum(row[at].lower().removesuffix(".0") in known for row in self._head)
            (samples if 2 * calls > len(self._head) else others).append(at)
        if others:
            reading.notify(
                Code.COLUMNS_LEFT_OUT,
                f"{self.table.label}: left out {counted(len(others), 'column')} without calls: "
                f"{listed(self.header[at] for at in others)}.",
            )
        return samples

    @property
    def _has_snps(self) -> bool:
        return self._column("AlleleID", "SNP", "SnpPosition", "FreqHets") is not None

    def _refuse_two_rows(self) -> None:
        """Of each two rows, the first is the reference allele's and names no SNP."""
        at = self._column("SNP", "AlleleID")
        if at is None or len(self._head) < 2:
            return
        changes = [len(re.findall(_ALLELES, row[at])) for row in self._head]
        if all(first < second for first, second in zip(changes[::2], changes[1::2], strict=False)):
            raise InputError(
                f"{self.table.label} is a DArT report with two rows for each marker, which gencorr "
                "does not read.",
                "Give DArT's report with one row for each, or convert this one with dartR's "
                "gl.read.dart and gl2vcf.",
            )

    def _refuse_recoded(self, samples: list[int]) -> None:
        """Programs such as dartR keep the columns, and turn the codes into counts."""
        at = self._column("FreqHets")
        if at is None:
            return
        misfits = {"1": 0.0, "2": 0.0}
        rows = [row for row in self._head if _SHARE.fullmatch(row[at])]
        for row in rows:
            calls = [row[sample] for sample in samples if row[sample] in SNP_CODES]
            stated = float(row[at].replace(",", "."))
            for code in misfits:
                misfits[code] += abs(calls.count(code) / max(len(calls), 1) - stated) / len(rows)
        if misfits["1"] < FREQUENCY_SLACK < misfits["2"] or 2 * misfits["1"] < misfits["2"]:
            raise InputError(
                f"{self.table.label} has DArT's columns, but its FreqHets suggests that 1 is the "
                "heterozygote, and DArT writes 2 for that.",
                f"Settle it with {mention('calls', '0=0,1=1,2=2')} (counts) or "
                f"{mention('calls', '0=0,2=1,1=2')} (DArT's codes).",
            )

    def _codes(self, samples: list[int], reading: Reading) -> dict[str, float]:
        label = self.table.label
        if given := reading.options.call_copies:
            reading.decided(label, f"a DArT report, with the codes of {mention('calls')}")
            return dict(given)
        if not self._has_snps:
            reading.decided(label, "a SilicoDArT report, in which a present fragment counts 2")
            return PRESENCE_CODES
        self._refuse_recoded(samples)
        reading.decided(label, "a DArT report, counting the SNP's allele")
        reading.notify(
            Code.CALL_CODING,
            f"{label} was read in DArT's codes, in which 2 is the heterozygote. If they were "
            f"turned into counts, give {mention('calls', '0=0,1=1,2=2')}.",
        )
        return SNP_CODES

    def _variants(self, cells: pl.Series) -> pl.DataFrame:
        width = len(self.header)
        # Joining copies the text, so that the rest of the batch can be freed.
        ids = cells.gather_every(width, self._column("AlleleID", "CloneID") or 0) + ""
        at = self._column("SNP")
        changes = ids if at is None else cells.gather_every(width, at)
        reference, other = changes.str.extract_groups(_ALLELES).struct.unnest()
        return variant_frame(ids, A1=other, A2=reference)

    def convert(self, reading: Reading, out: StoreWriter) -> None:
        table, width = self.table, len(self.header)
        self._refuse_two_rows()
        samples = self._sample_columns(reading) if self._head else []
        if not samples:
            raise incomplete_file(table.label, "has no calls")
        codes = self._codes(samples, reading) | dict.fromkeys(_missing_codes(reading), np.nan)
        frames, gaps, to_skip = [], 0, self.rows_above
        for batch in table.batches():
            skipped = min(to_skip, len(batch.lines))
            to_skip -= skipped
            cells, lines = batch.text.slice(skipped * width), batch.lines[skipped:]
            plain = cells.str.to_lowercase().str.strip_suffix(".0")
            copies = plain.replace_strict(codes, default=np.inf, return_dtype=pl.Float64)
            values = copies.to_numpy().reshape(-1, width)[:, samples]
            for row, sample in np.argwhere(np.isinf(values))[:1].tolist():
                raise InputError(
                    f"{table.place(lines[row])}: {self.header[samples[sample]]} is "
                    f"{quoted(cells[row * width + samples[sample]])}, which is no call of DArT's.",
                    "Correct the cell, or take out the column if it is no sample.",
                )
            out.add_values(values)
            gaps += int(np.isnan(values).sum())
            frames.append(self._variants(cells))
        if gaps:
            reading.decided(table.label, f"{counted(gaps, 'call')} missing")
        names = [printable(self.header[at]) for at in samples]
        limits.check(table.label, len(names), limits.SAMPLES, "samples")
        out.finish(Samples(len(names), names), pl.concat(frames))
