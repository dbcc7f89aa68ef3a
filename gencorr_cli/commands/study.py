"""`study`: the paper's simulation tables."""

from gencorr_cli.options.settings import Settings
from gencorr_cli.pipeline.services import Services
from gencorr_cli.results.result import Result, result_of
from gencorr_cli.simulation.paper_tables import Replicates, study_table
from gencorr_cli.summary import Findings


def study(settings: Settings, services: Services, methods: list[str], count: int) -> Result:
    """The settings' genotypes are the names of the designs."""
    designs = list(settings.inputs.genotypes)
    replicates = Replicates(
        settings.random.seed,
        settings.adjustment.rank_normalize,
        services.kernel.name,
        services.threads.stop,
    )
    table = study_table(designs, methods, count, replicates, services.threads, services.log)
    findings: Findings = {"designs": designs, "methods": methods, "replicates": count}
    return result_of(table, services.summary(findings), {})
