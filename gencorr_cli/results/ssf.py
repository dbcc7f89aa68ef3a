"""GWAS-SSF, the GWAS Catalog's format for summary statistics: a table and its metadata."""

import datetime
import hashlib
import io
import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import HUMAN_AUTOSOMES, chromosome_keys
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.version import VERSION

FILE_TYPE = "GWAS-SSF v1.0"
ENDING, META_ENDING = ".tsv", "-meta.yaml"
MISSING = "#NA"
LONGEST_NAME = 100
# X is 23 and Y is 24. PLINK's 25 is the part that they share, and its 26 is MT.
HUMAN_NUMBERS = {"X": "23", "XY": "23", "PAR1": "23", "PAR2": "23", "Y": "24", "MT": "25"}
PLINK_NUMBERS = {"25": "23", "26": "25"}
UNKNOWN_ALLELES = ["", "0", ".", "N", "?"]
SMALLEST_FLOAT_LOG10P = 300
MANTISSA_DECIMALS = 6


def file_names(traits: Sequence[str]) -> list[str]:
    """Safe in any folder, and distinct even where the file system ignores case."""
    names: list[str] = []
    taken: set[str] = set()
    for trait in traits:
        stem = re.sub(r"[^A-Za-z0-9._-]+", "_", trait).strip("._-")[:LONGEST_NAME] or "trait"
        name, copy = stem, 1
        while name.lower() in taken:
            copy += 1
            name = f"{stem}_{copy}"
        taken.add(name.lower())
        names.append(name + ENDING)
    return names


def is_human(chromosomes: pl.Series, chr_set: int | None) -> bool:
    """Whether there are 22 autosomes, by the user's word or by the highest number."""
    if chr_set is not None:
        return chr_set == HUMAN_AUTOSOMES
    numbers = chromosome_keys(chromosomes).unique().cast(pl.Int64, strict=False)
    return numbers.max() == HUMAN_AUTOSOMES


def variant_columns(variants: pl.DataFrame, human: bool) -> pl.DataFrame:
    """The standard's columns that describe a variant, with null for what is unknown."""
    keys = chromosome_keys(variants["CHROM"])
    spelled = keys.replace(HUMAN_NUMBERS | PLINK_NUMBERS) if human else variants["CHROM"]
    has_bases = pl.lit(not in_centimorgans(variants["POS"]))

    def allele(name: str) -> pl.Expr:
        return pl.when(~pl.col(name).is_in(UNKNOWN_ALLELES)).then(pl.col(name))

    return variants.select(
        chromosome=pl.when(keys.is_not_null()).then(spelled),
        base_pair_location=pl.when(has_bases & (pl.col("POS") > 0)).then("POS"),
        effect_allele=allele("A1"),
        other_allele=allele("A2"),
        rsid=pl.when(pl.col("ID").str.contains(r"^rs\d+$")).then("ID"),
    )


def has_position() -> pl.Expr:
    return pl.col("chromosome").is_not_null() & pl.col("base_pair_location").is_not_null()


def has_alleles() -> pl.Expr:
    return pl.col("effect_allele").is_not_null() & pl.col("other_allele").is_not_null()


def _p_text(log10p: Floats) -> pl.Series:
    """One that is too small for a float keeps its exponent."""
    text = pl.Series(10**-log10p).cast(pl.String)
    tiny = np.flatnonzero(log10p > SMALLEST_FLOAT_LOG10P)
    exponents = np.ceil(log10p[tiny])
    written = [
        f"{mantissa:.{MANTISSA_DECIMALS}f}e-{exponent:.0f}"
        for mantissa, exponent in zip(10 ** (exponents - log10p[tiny]), exponents, strict=True)
    ]
    return text.scatter(tiny, written) if written else text


class StatisticsFile:
    """One trait's table, written a piece at a time."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._digest = hashlib.md5(usedforsecurity=False)
        self._has_header = False
        self.rows = 0

    def add(
        self, variants: pl.DataFrame, estimates: Floats, frequencies: Floats, samples: Ints
    ) -> None:
        """`estimates` has three rows: the effects, their errors and -log10 P."""
        effects, errors, log10p = estimates
        table = variants.select(
            pl.exclude("rsid"),
            beta=pl.Series(effects),
            standard_error=pl.Series(errors),
            effect_allele_frequency=pl.Series(frequencies).clip(0, 1),
            p_value=_p_text(log10p),
            rsid="rsid",
            n=pl.Series(samples),
        ).filter(pl.Series(np.isfinite(estimates).all(axis=0) & np.isfinite(frequencies)))
        piece = io.BytesIO()
        table.write_csv(
            piece, include_header=not self._has_header, separator="\t", null_value=MISSING
        )
        self._stream.write(piece.getbuffer())
        self._digest.update(piece.getbuffer())
        self._has_header = True
        self.rows += table.height

    @property
    def md5(self) -> str:
        return self._digest.hexdigest()


def is_sorted(variants: pl.DataFrame) -> bool:
    number = pl.col("chromosome").cast(pl.Int64, strict=False)
    places = variants.select(number, "base_pair_location")
    return not places["chromosome"].has_nulls() and places.equals(places.sort(places.columns))


def metadata_text(trait: str, name: str, md5: str, samples: Summary, known: Summary) -> str:
    """`known` holds further entries. NR is the standard's word for what is not reported."""
    import yaml

    entries = {
        "date_metadata_last_modified": datetime.date.today(),
        "trait_description": [trait],
        "genome_assembly": "NR",
        "coordinate_system": "1-based",
        "samples": [samples],
        "data_file_name": name,
        "file_type": FILE_TYPE,
        "data_file_md5sum": md5,
        "analysis_software": f"gencorr {VERSION}",
        "is_harmonised": False,
    }
    return str(yaml.safe_dump(entries | known, sort_keys=False, allow_unicode=True))
