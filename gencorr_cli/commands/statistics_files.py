"""--ssf: the steps from a screen's rows to a GWAS-SSF file for each trait."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gencorr_cli.arrays import Ints
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.cohort.feature_reader import chunked
from gencorr_cli.commands.services import Services
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import Summary
from gencorr_cli.execution.resources import allow_open_files
from gencorr_cli.execution.rows import Rows
from gencorr_cli.files import Staging, check_file, check_folder
from gencorr_cli.inputs.samples import DIPLOID
from gencorr_cli.messages import counted, mention
from gencorr_cli.notices import Code, Notify
from gencorr_cli.results import ssf
from gencorr_cli.results.variant_table import ChosenVariants, details_of, with_effects
from gencorr_cli.search.trait_effects import ESTIMATES, totals_by_trait
from gencorr_cli.search.variant_job import VariantJob

CELLS_AT_ONCE = 1 << 18  # variants x traits


@dataclass(frozen=True)
class StatisticsFiles:
    folder: Path
    cohort: Cohort
    human: bool
    variants: pl.DataFrame  # all that were read, in the standard's columns

    @classmethod
    def plan(
        cls, folder: str, cohort: Cohort, chr_set: int | None, services: Services
    ) -> "StatisticsFiles":
        """Refuses before the scan what could not be written after it."""
        human = ssf.is_human(cohort.variants["CHROM"], chr_set)
        planned = cls(Path(folder), cohort, human, ssf.variant_columns(cohort.variants, human))
        complete = planned.variants.filter(ssf.has_position() & ssf.has_alleles())
        if complete.is_empty() or not cohort.reader.coding.genotypes:
            raise InputError(
                f"{mention('ssf')} needs genotypes with a chromosome, a position in base pairs and "
                f"both alleles, and {cohort.label} has none.",
                f"Give those with {mention('map')}, or use {mention('effects')} for a table that "
                "needs neither.",
            )
        check_folder(planned.folder)
        paths = [planned.folder / name for name in ssf.file_names(cohort.trait_names)]
        paths += [path.with_name(path.name + ssf.META_ENDING) for path in paths]
        services.record.inputs.require_apart(paths)
        for path in filter(Path.exists, paths):
            check_file(path)
        return planned

    def _writable(self, rows: Rows) -> tuple[Ints, Summary]:
        """Places among the rows, and how many analysed variants are left out."""
        usable = np.flatnonzero(~np.isnan(rows.score))
        known = self.variants[rows.members[usable, 0]].select(
            position=ssf.has_position(), alleles=ssf.has_alleles()
        )
        placed, named = known["position"].to_numpy(), known["alleles"].to_numpy()
        left_out = {"no_position": int((~placed).sum()), "no_alleles": int((placed & ~named).sum())}
        return usable[placed & named], left_out

    def _add(
        self, files: list[ssf.StatisticsFile], chosen: ChosenVariants, services: Services
    ) -> None:
        cohort, variants = self.cohort, chosen.variants
        details = details_of(with_effects(chosen), services.threads, services.log)
        estimates = details[chosen.job.first_estimate :].reshape(ESTIMATES, len(files), -1)
        called, copies = totals_by_trait(
            variants, cohort.reader, cohort.tested.present, services.threads
        )
        frequencies = copies / (DIPLOID * np.where(called > 0, called, np.nan))
        described = self.variants[variants]
        for trait, file in enumerate(files):
            file.add(described, estimates[:, trait], frequencies[:, trait], called[:, trait])

    def _samples(self, trait: int) -> Summary:
        tested = self.cohort.tested
        count = int(tested.present[:, trait].sum())
        found: Summary = {"sample_size": count, "case_control_study": bool(tested.binary[trait])}
        if tested.binary[trait]:
            cases = int(np.nansum(tested.values[:, trait]))
            found |= {"case_count": cases, "control_count": count - cases}
        return found

    def write(self, job: VariantJob, rows: Rows, services: Services) -> Summary:
        """`rows` are all of the scan's, in input order."""
        cohort = self.cohort
        places, left_out = self._writable(rows)
        if not len(places):
            raise InputError(
                "None of the analysed variants has a position in base pairs and both alleles.",
                f"Use {mention('effects')} in place of {mention('ssf')}.",
            )
        written = self.variants[rows.members[places, 0]]
        names = ssf.file_names(cohort.trait_names)
        known = {"is_sorted": ssf.is_sorted(written), "adjusted_covariates": cohort.covariate_names}
        self.folder.mkdir(parents=True, exist_ok=True)
        allow_open_files(len(names))
        with services.log.timed("ssf"), Staging() as staging:
            with ExitStack() as streams:
                paths = (self.folder / name for name in names)
                files = [ssf.StatisticsFile(streams.enter_context(staging.open(x))) for x in paths]
                for piece in chunked(places, CELLS_AT_ONCE // len(names) + 1):
                    self._add(files, ChosenVariants(job, rows, piece, {}), services)
            for trait, (name, file) in enumerate(zip(names, files, strict=True)):
                notes = {"author_notes": f"beta is in {cohort.tested.units[trait]}."}
                text = ssf.metadata_text(
                    cohort.trait_names[trait], name, file.md5, self._samples(trait), known | notes
                )
                staging.write_text(self.folder / (name + ssf.META_ENDING), text)
        left_out["no_test"] = len(places) - min(file.rows for file in files)
        self._advise(written, left_out, services.log.notify)
        return {
            "folder": str(self.folder),
            "files": dict(zip(cohort.trait_names, names, strict=True)),
            "rows": {name: x.rows for name, x in zip(cohort.trait_names, files, strict=True)},
            "left_out": left_out,
        }

    def _advise(self, written: pl.DataFrame, left_out: Summary, notify: Notify) -> None:
        reasons = {
            "no_position": "without a position",
            "no_alleles": "without both alleles",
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
            f"In each {ssf.META_ENDING} file of {self.folder}, fill in genome_assembly, and add "
            "the samples' ancestry and the genotyping technology before you submit it.",
        )
