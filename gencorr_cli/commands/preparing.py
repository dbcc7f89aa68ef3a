"""What `screen`, `interact` and `run` all do first, and the summary that they all end with."""

from collections.abc import Sequence
from dataclasses import dataclass

from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.advice import advise_recommended, review_traits
from gencorr_cli.commands.loading import load_cohort
from gencorr_cli.commands.modelling import NullModels
from gencorr_cli.commands.recommending import Recommendation, recommend
from gencorr_cli.commands.services import Services
from gencorr_cli.commands.stage import Stage
from gencorr_cli.execution.log import Summary
from gencorr_cli.inputs.source import in_centimorgans
from gencorr_cli.options.settings import Settings


@dataclass(frozen=True)
class Study:
    """A cohort that is ready to be scanned."""

    cohort: Cohort
    models: NullModels
    recommendation: Recommendation
    heavy_tailed: bool

    @property
    def settings(self) -> Settings:
        return self.recommendation.settings

    def summary(
        self, findings: Summary, stages: Sequence[Stage], resolved: Summary, services: Services
    ) -> Summary:
        """`resolved` are options whose default the data decided."""
        of_stages = [stage.findings for stage in stages]
        is_cross = in_centimorgans(self.cohort.variants["POS"])
        advise_recommended(
            of_stages, self.heavy_tailed, is_cross, self.settings, services.log.notify
        )
        everything = self.recommendation.findings | self.cohort.findings | findings
        if self.models.unfitted_seconds:
            fitting, solving = self.models.unfitted_seconds
            estimate = everything["estimate"]
            estimate |= {"seconds": estimate["seconds"] + fitting + solving, "fit_seconds": fitting}
        options = self.recommendation.resolved | resolved
        return services.record.summary(everything, traits=self.cohort.trait_names, **options)


def prepare_study(asked: Settings, services: Services, guarded: bool = False) -> Study:
    """When `guarded`, the guards' MAF limit holds for the components too."""
    cohort = load_cohort(asked, services, guarded)
    recommendation = recommend(cohort, asked, services)
    settings = recommendation.settings
    models = NullModels(cohort, settings, services)
    heavy_tailed = review_traits(cohort, settings, services.log.notify)
    return Study(cohort, models, recommendation, heavy_tailed)
