"""screen, interact and merge."""

from typing import Any

from gencorr_cli.cli.console import Console
from gencorr_cli.cli.options import COHORT, GENOTYPES, MACHINE, SCAN, TABLE, argument, takes
from gencorr_cli.cli.shared import TableOutputs, run_to_table, start
from gencorr_cli.settings import Settings


def _scan(
    command: str, settings: Settings, outputs: TableOutputs, console: Console, merging: bool = False
) -> None:
    if command == "screen":
        from gencorr_cli.analysis.screen import screen as analysis
    else:
        from gencorr_cli.analysis.interact import interact as analysis
    run_to_table(command, settings, outputs, console, analysis, merging)


@takes(*COHORT, *SCAN, "iterate", "splits", genotypes=GENOTYPES)
def screen(**given: Any) -> None:
    """Rank single variants, or any features.

    Example: gencorr screen mice.bed --pheno traits.csv --traits HDL,CHL,TRI | head
    """
    console, outputs = start(given), TableOutputs(given)
    _scan("screen", Settings.create(**given), outputs, console)


@takes(*COHORT, *SCAN, "order", "with_", "max_r2", "no_guards", genotypes=GENOTYPES)
def interact(**given: Any) -> None:
    """Rank every pair, or larger tuples.

    For pairs of real variants, use --method joint --clump.

    Example: gencorr interact mice.bed --pheno traits.csv --top 1000 -o pairs.tsv
    """
    console, outputs = start(given), TableOutputs(given)
    _scan("interact", Settings.create(**given), outputs, console)


@takes(*MACHINE, *TABLE, folder=argument(str, "WORK_DIR", "The shards' --work-dir."))
def merge(**given: Any) -> None:
    """Join the shards of one scan.

    Example: gencorr merge scan.work -o pairs.tsv
    """
    console, outputs = start(given), TableOutputs(given)
    from gencorr_cli.analysis.merge import planned_scan

    _scan(*planned_scan(**given), outputs, console, merging=True)
