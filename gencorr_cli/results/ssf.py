"""GWAS-SSF, the GWAS Catalog's format for summary statistics: a table and its metadata."""

import datetime
import hashlib
import io
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.cohort.chromosomes import HUMAN_AUTOSOMES, chromosome_keys
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.errors import InputError
from gencorr_cli.execution.resources import allow_open_files
from gencorr_cli.execution.rows import Rows
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.execution.workspace import OpenedInputs
from gencorr_cli.files import Staging, check_file, check_folder
from gencorr_cli.inputs.samples import DIPLOID
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.inputs.tables.text import protected
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.results.columns import totals_by_trait
from gencorr_cli.results.variant_table import details_of
from gencorr_cli.search.variant_job import ESTIMATES
from gencorr_cli.search.variant_scan import FoundVariants
from gencorr_cli.summary import SsfRecord
from gencorr_cli.version import VERSION

FILE_TYPE = "GWAS-SSF v1.0"
ENDING, META_ENDING = ".tsv", "-meta.yaml"
MISSING = "#NA"
LONGEST_NAME = 100
# X is 23 and Y is 24. PLINK's 25 is the part that they share, and its 26 is MT.
HUMAN_NUMBERS = {"X": "23", "XY": "23", "PAR1": "23", "PAR2": "23", "Y": "24", "MT": "25"}
PLINK_NUMBERS = {"25": "23", "26": "25"}
HUMAN_CHROMOSOMES = [str(number) for number in range(1, 26)]
# A further column, as the standard allows. Its own variant_id is for a place and its alleles.
NAME_COLUMN = "variant_name"
UNKNOWN_ALLELES = ["", "0", ".", "N", "?"]
SMALLEST_FLOAT_LOG10P = 300
MANTISSA_DECIMALS = 6
CELLS_AT_ONCE = 1 << 18  # variants x traits

# Entries of the YAML file, by the standard's names.
Metadata = dict[str, object]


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
    """The columns that describe a variant, with null for what is unknown."""
    keys = chromosome_keys(variants["CHROM"])
    spelled = keys.replace(HUMAN_NUMBERS | PLINK_NUMBERS) if human else variants["CHROM"]
    has_bases = pl.lit(not in_centimorgans(variants["POS"]))

    def allele(name: str) -> pl.Expr:
        return pl.when(~pl.col(name).is_in(UNKNOWN_ALLELES)).then(pl.col(name))

    described = variants.select(
        chromosome=pl.when(keys.is_not_null()).then(spelled),
        base_pair_location=pl.when(has_bases & (pl.col("POS") > 0)).then("POS"),
        effect_allele=allele("A1"),
        other_allele=allele("A2"),
        rsid=pl.when(pl.col("ID").str.contains(r"^rs\d+$")).then("ID"),
        **{NAME_COLUMN: "ID"},
    )
    return described.with_columns(map(protected, described.select(pl.col(pl.String))))


def has_position() -> pl.Expr:
    return pl.col("chromosome").is_not_null() & pl.col("base_pair_location").is_not_null()


def has_alleles() -> pl.Expr:
    return pl.col("effect_allele").is_not_null() & pl.col("other_allele").is_not_null()


def on_a_chromosome(human: bool) -> pl.Expr:
    """The standard has no number for a scaffold, a patch or an alternative contig."""
    if not human:
        return pl.col("chromosome").is_not_null()
    return pl.col("chromosome").is_in(HUMAN_CHROMOSOMES).fill_null(False)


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
            pl.exclude("rsid", NAME_COLUMN),
            beta=pl.Series(effects),
            standard_error=pl.Series(errors),
            effect_allele_frequency=pl.Series(frequencies).clip(0, 1),
            p_value=_p_text(log10p),
            rsid="rsid",
            n=pl.Series(samples),
            **{NAME_COLUMN: NAME_COLUMN},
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


def metadata_text(trait: str, name: str, md5: str, samples: Metadata, known: Metadata) -> str:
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


@dataclass(frozen=True)
class StatisticsFiles:
    folder: Path
    cohort: Cohort
    human: bool
    variants: pl.DataFrame  # all that were read, in the standard's columns
    inputs: OpenedInputs

    @classmethod
    def plan(
        cls, folder: str, cohort: Cohort, chr_set: int | None, inputs: OpenedInputs
    ) -> "StatisticsFiles":
        """Refuses before the scan what could not be written after it."""
        human = is_human(cohort.variants["CHROM"], chr_set)
        planned = cls(Path(folder), cohort, human, variant_columns(cohort.variants, human), inputs)
        complete = planned.variants.filter(has_position() & has_alleles() & on_a_chromosome(human))
        if complete.is_empty() or not cohort.reader.coding.genotypes:
            raise InputError(
                f"{mention('ssf')} needs genotypes with a chromosome, a position in base pairs and "
                f"both alleles, and {cohort.label} has none.",
                f"Give those with {mention('map')}, or use {mention('effects')} for a table that "
                "needs neither.",
            )
        check_folder(planned.folder)
        paths = [planned.folder / name for name in file_names(cohort.trait_names)]
        paths += [path.with_name(path.name + META_ENDING) for path in paths]
        inputs.require_apart(paths)
        for path in filter(Path.exists, paths):
            check_file(path)
        return planned

    def _writable(self, rows: Rows) -> tuple[Ints, dict[str, int]]:
        """Places among the rows, and how many analysed variants are left out."""
        usable = np.flatnonzero(~np.isnan(rows.score))
        known = self.variants[rows.members[usable, 0]].select(
            position=has_position(), alleles=has_alleles(), chromosome=on_a_chromosome(self.human)
        )
        placed, named = known["position"].to_numpy(), known["alleles"].to_numpy()
        left_out = {"no_position": int((~placed).sum()), "no_alleles": int((placed & ~named).sum())}
        on_scaffolds = placed & named & ~known["chromosome"].to_numpy()
        if on_scaffolds.any():
            left_out["no_chromosome"] = int(on_scaffolds.sum())
        return usable[placed & named & ~on_scaffolds], left_out

    def _add(
        self, files: list[StatisticsFile], found: FoundVariants, places: Ints, runtime: Runtime
    ) -> None:
        cohort, variants = self.cohort, found.scanned.members[places, 0]
        job = found.job if found.job.effects else replace(found.job, effects=True, details=False)
        details = details_of(job, found.scanned, places, runtime.threads, runtime.log)
        estimates = details[job.estimate_columns].reshape(ESTIMATES, len(files), -1)
        called, copies = totals_by_trait(
            variants, cohort.reader, cohort.tested.present, runtime.threads
        )
        frequencies = copies / (DIPLOID * np.where(called > 0, called, np.nan))
        described = self.variants[variants]
        for trait, file in enumerate(files):
            file.add(described, estimates[:, trait], frequencies[:, trait], called[:, trait])

    def _samples(self, trait: int) -> Metadata:
        tested = self.cohort.tested
        count = int(tested.present[:, trait].sum())
        found: Metadata = {
            "sample_size": count,
            "case_control_study": bool(tested.binary[trait]),
        }
        if tested.binary[trait]:
            cases = int(np.nansum(tested.values[:, trait]))
            found |= {"case_count": cases, "control_count": count - cases}
        return found

    def write(self, found: FoundVariants, runtime: Runtime) -> SsfRecord:
        cohort, rows = self.cohort, found.scanned
        places, left_out = self._writable(rows)
        if not len(places):
            raise InputError(
                "None of the analysed variants has a chromosome, a position in base pairs and both "
                "alleles.",
                f"Use {mention('effects')} in place of {mention('ssf')}.",
            )
        written = self.variants[rows.members[places, 0]]
        names = file_names(cohort.trait_names)
        known: Metadata = {
            "is_sorted": is_sorted(written),
            "adjusted_covariates": cohort.covariate_names,
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        allow_open_files(len(names))
        staging = Staging(last_check=self.inputs.require_unchanged)
        with runtime.log.timed("ssf"), staging:
            with ExitStack() as streams:
                paths = (self.folder / name for name in names)
                files = [StatisticsFile(streams.enter_context(staging.open(x))) for x in paths]
                for piece in chunked(places, CELLS_AT_ONCE // len(names) + 1):
                    self._add(files, found, piece, runtime)
            for trait, (name, file) in enumerate(zip(names, files, strict=True)):
                notes: Metadata = {"author_notes": f"beta is in {cohort.tested.units[trait]}."}
                text = metadata_text(
                    cohort.trait_names[trait], name, file.md5, self._samples(trait), known | notes
                )
                staging.write_text(self.folder / (name + META_ENDING), text)
        left_out["no_test"] = len(places) - min(file.rows for file in files)
        self._advise(written, left_out, runtime.log.notify)
        return {
            "folder": str(self.folder),
            "files": dict(zip(cohort.trait_names, names, strict=True)),
            "rows": {name: x.rows for name, x in zip(cohort.trait_names, files, strict=True)},
            "left_out": left_out,
        }

    def _advise(self, written: pl.DataFrame, left_out: dict[str, int], notify: Notify) -> None:
        reasons = {
            "no_position": "without a position",
            "no_alleles": "without both alleles",
            "no_chromosome": "on scaffolds, for which the standard has no number",
            "no_test": "without a test in some trait, from that trait's file",
        }
        if parts := [f"{counted(n, 'variant')} {reasons[why]}" for why, n in left_out.items() if n]:
            notify(Code.GWAS_SSF, f"{mention('ssf')} left out {', and '.join(parts)}.")
        if not self.human:
            notify(
                Code.GWAS_SSF,
                "GWAS-SSF is made for people, and these chromosomes were kept as they are spelled. "
                f"If they are human, add {mention('chr_set', 22)} to have X, Y and MT as 23, 24 "
                "and 25.",
            )
        alleles = pl.concat([written["effect_allele"], written["other_allele"]])
        if not alleles.str.contains("^[ACGT]+$").all():
            notify(
                Code.GWAS_SSF,
                "Some alleles are not written in A, C, G and T, as GWAS-SSF wants them.",
            )
        notify(
            Code.GWAS_SSF,
            f"In each {META_ENDING} file of {self.folder}, fill in genome_assembly, and add "
            "the samples' ancestry and the genotyping technology before you submit it.",
        )
