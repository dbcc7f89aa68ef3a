"""Checks a VCF's text, and mends what htslib would misread or refuse."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from gencorr_cli.errors import InputError
from gencorr_cli.files import InputFile
from gencorr_cli.inputs.reading import Reading
from gencorr_cli.inputs.samples import require_distinct
from gencorr_cli.inputs.tables import text
from gencorr_cli.messages import counted
from gencorr_cli.notices import Notice, collect_in, keep_quiet

# From version 4.4, the first allele of a call may have a phase mark too.
LEADING_PHASE = re.compile(r"\t[/|](?=[\d.])")
BEFORE_LEADING_PHASE = re.compile(rb"##fileformat=VCFv4\.[0-3]\s")
FIXED_FIELDS = 9  # before the samples
FIRST_LINE_BYTES = 100  # a longer one suggests line ends that htslib does not know


@dataclass(frozen=True)
class Readable:
    """A file that htslib can take. Of a text file, the records have been counted."""

    path: str
    records: int | None = None
    chromosomes: Collection[str] = ()


def _check_text(
    file: InputFile, reading: Reading, may_lead_with_phase: bool
) -> tuple[Readable, bool]:
    """What the text holds, and whether htslib can take the file as it is.

    htslib ignores surplus fields, and a blank or short line can crash the process.
    """
    notices: list[Notice] = []
    records = 0
    chromosomes = set()
    header_tabs = 0
    tidy = True
    for expected_number, (number, line) in enumerate(text.lines(file, collect_in(notices)), 1):
        follows_blank_line = number != expected_number
        if follows_blank_line or line[-1].isspace():
            tidy = False
        if line.startswith("#") and not header_tabs:
            if line.startswith("#CHROM"):
                columns = line.rstrip().split("\t")
                header_tabs = len(columns) - 1
                names = columns[FIXED_FIELDS:]
                require_distinct(names, file.label, lambda row: f"sample {row + 1}")
            continue
        if not header_tabs:
            raise InputError(
                f"{file.label}, line {number}: no tab-separated #CHROM line comes before it.",
                "Restore the VCF header, or export the file again.",
            )
        tabs = line.rstrip().count("\t")
        # Without samples there is nothing to read, and that is what the message should say.
        if header_tabs >= FIXED_FIELDS and tabs != header_tabs:
            raise InputError(
                f"{file.label}, line {number}: found {counted(tabs + 1, 'field')} where the "
                f"#CHROM line has {header_tabs + 1:,}.",
                "Give every record one tab-separated field per column. If this is the last line, "
                "the file may be truncated.",
            )
        if tidy and may_lead_with_phase and LEADING_PHASE.search(line):
            tidy = False
        records += 1
        chromosomes.add(line[: line.find("\t")])
    for notice in notices:
        reading.notify(notice.code, notice.message)
    return Readable(str(file.path), records, chromosomes), tidy and not notices


def readable(file: InputFile, reading: Reading) -> Readable:
    """The file itself, or a tidied copy if need be."""
    start = next(text.byte_chunks(file), b"")
    if start.startswith(b"BCF"):
        return Readable(str(file.path))
    found, tidy = _check_text(file, reading, not BEFORE_LEADING_PHASE.match(start))
    declares_format = start.startswith(b"##fileformat") and b"\n" in start[:FIRST_LINE_BYTES]
    if tidy and declares_format and not text.is_zstd(file):
        return found
    return replace(found, path=_tidied_copy(file, reading))


def _tidied_copy(file: InputFile, reading: Reading) -> str:
    """Write the file as UTF-8, with a format line and no blank line, padding or leading phase."""
    copy = reading.scratch() / "plain.vcf"
    with copy.open("w", encoding="utf-8") as out:
        for index, (_, line) in enumerate(text.lines(file, keep_quiet)):
            if index == 0 and not line.startswith("##fileformat"):
                out.write("##fileformat=VCFv4.2\n")
            out.write(LEADING_PHASE.sub("\t", line.rstrip()) + "\n")
    return str(copy)
