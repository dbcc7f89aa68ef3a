"""report, convert and kinship."""

from pathlib import Path
from typing import Any

from gencorr_cli.cli.start import start
from gencorr_cli.files.outputs import Staging, check_file, check_folder
from gencorr_cli.options.settings import Settings
from gencorr_cli.output.saving import notify_if_not_a_workbook
from gencorr_cli.output.wording import count_line, reading_lines


def report(**given: Any) -> None:
    """Draw results as one HTML file that works offline.

    Example: gencorr report hits.tsv pairs.tsv -o report.html
    """
    console, outputs = start(given)
    page = Path(outputs.output or "")
    plots = Path(outputs.plots) if outputs.plots else None
    check_file(page)
    if plots:
        check_folder(plots)
    from gencorr_cli.output.report import load_analysis, write_report

    analyses = [load_analysis(Path(name), page) for name in given["results"]]
    with Staging() as staging:
        write_report(analyses, page, plots, staging)
    console.tell([f"Wrote {page}"])


def convert(**given: Any) -> None:
    """Save a slow format once: as PLINK bed, or as Parquet for dosages and real values.

    Example: gencorr convert chr1.vcf.gz chr2.vcf.gz --maf 0.01 -o cohort
    """
    console, outputs = start(given)
    from gencorr_cli.commands.convert import convert as command
    from gencorr_cli.commands.services import open_services
    from gencorr_cli.output.conversion import ENDINGS

    prefix = (outputs.output or "").removesuffix(".bed").removesuffix(".parquet")
    paths = [Path(prefix + ending) for ending in ENDINGS]
    for path in paths:
        check_file(path)
    settings = Settings.create(**given)
    with open_services("convert", settings, console, paths) as services:
        done = command(settings, services, prefix)
    console.tell(
        [
            *reading_lines(services.log.decisions),
            count_line("Samples", done["samples"], "written"),
            count_line("Features", done["features"], "written"),
            f"Wrote {', '.join(done['written'])}",
        ]
    )


def kinship(**given: Any) -> None:
    """Write the samples' kinship matrix, for --kinship or for other programs.

    Example: gencorr kinship chr1.bed chr2.bed -o kinship.tsv
    """
    console, outputs = start(given)
    from gencorr_cli.commands.kinship import kinship as command
    from gencorr_cli.commands.services import open_services
    from gencorr_cli.output.kinship_matrix import kinship_paths

    paths = kinship_paths(outputs.output or "")
    for path in paths:
        check_file(path)
        notify_if_not_a_workbook(path, console.notice)
    settings = Settings.create(**given, kinship="auto")
    with open_services("kinship", settings, console, paths) as services:
        done = command(settings, services, paths)
    console.tell(
        [
            *reading_lines(services.log.decisions),
            count_line("Samples", done["samples"], "written"),
            count_line("Features", done["features"], "used"),
            f"Wrote {', '.join(map(str, paths))}",
        ]
    )
