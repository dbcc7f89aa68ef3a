"""The step from a cohort to its null models: the one place that chooses which model is fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort
from gencorr_cli.commands.services import Services
from gencorr_cli.notices import Notify, keep_quiet
from gencorr_cli.nulls import review
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.options.settings import Settings

if TYPE_CHECKING:
    from gencorr_cli.cohort.kinship import KinshipPool
    from gencorr_cli.commands.large_cohort import LargeModels
    from gencorr_cli.commands.mixed_modelling import MixedModels
    from gencorr_cli.nulls.mixed_fitting import Fitter, Shares

PLAIN, CONDITIONED, AS_GIVEN = "model", "conditioned", "as-given"


@dataclass(frozen=True)
class Conditions:
    """Features that are to be covariates."""

    names: list[str]
    values: Floats  # samples x features


class NullModels:
    """A cohort's null models, each fitted when it is asked for."""

    def __init__(self, cohort: Cohort, settings: Settings, services: Services) -> None:
        self._cohort = cohort
        self._settings = settings
        self._services = services
        self._shares: Shares | None = None
        # What a dry run expects of a fit that it has left out, and of solving the leading rows.
        self.unfitted_seconds: tuple[float, float] | None = None
        names, log = cohort.trait_names, services.log
        with log.timed("read"):
            self.unrelated = self._fit_unrelated(cohort.tested.values, None, log.notify)
            if settings.kinship.wanted:
                review.require_samples_for_kinship(self.unrelated, names)
            rule = settings.cutoff.rule
            needs_p = settings.ranking.by_test or bool(rule and rule.is_on_p)
            review.review_joint_test(self.unrelated, names, needs_p, log.notify)

    def _fit_unrelated(
        self, traits: Floats, conditions: Conditions | None, notify: Notify = keep_quiet
    ) -> NullModel:
        cohort = self._cohort
        names, covariates = cohort.covariate_names, cohort.analysed.covariates
        if conditions:
            names, covariates = names + conditions.names, np.hstack([covariates, conditions.values])
        if cohort.tested.each_needs_a_model:
            from gencorr_cli.nulls.per_trait.unrelated_fitting import NamedColumns, fit_per_trait

            columns = NamedColumns(cohort.trait_names, traits)
            return fit_per_trait(
                columns, cohort.tested.binary, NamedColumns(names, covariates), notify
            )
        model = LinearModel.fit(traits, covariates)
        review.require_residuals(traits, model.residuals.covariates, cohort.trait_names)
        return model

    def _fitter(self, traits: Floats, unrelated: NullModel) -> "Fitter":
        from gencorr_cli.nulls.mixed_fitting import JointFitter
        from gencorr_cli.nulls.per_trait.kinship_fitting import PerTraitFitter
        from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel

        names, threads = self._cohort.trait_names, self._services.threads
        if isinstance(unrelated, PerTraitModel):
            return PerTraitFitter(unrelated, names, threads)
        return JointFitter(traits, unrelated.residuals, names, threads)

    @cached_property
    def pool(self) -> "KinshipPool":
        """The genotypes that a kinship is made from, and that --condition auto chooses among."""
        from gencorr_cli.commands.relatedness import kinship_pool

        settings = self._settings
        return kinship_pool(
            self._cohort, settings.kinship, settings.filters.chr_set, self._services
        )

    @cached_property
    def _mixed(self) -> "MixedModels | None":
        if not self._settings.kinship.wanted or self.is_large:
            return None
        from gencorr_cli.commands.mixed_modelling import MixedModels

        with self._services.log.timed("kinship"):
            return MixedModels(self._cohort, lambda: self.pool, self._settings, self._services)

    @property
    def is_large(self) -> bool:
        return self._settings.kinship.is_iterative(self._cohort.samples)

    @cached_property
    def _large(self) -> "LargeModels":
        from gencorr_cli.commands.large_cohort import LargeModels
        from gencorr_cli.commands.made_kinship import made_kinship

        cohort, services, loco = self._cohort, self._services, self._settings.kinship.loco
        made = made_kinship(cohort, lambda: self.pool, loco, services)
        return LargeModels(cohort, made, loco, services)

    def _of_large_cohort(
        self, traits: Floats, unrelated: NullModel, name: str, order: int
    ) -> NullModel:
        """A dry run does not fit it, and times its scan with a model that costs the same."""
        with self._services.log.timed("kinship"):
            if not self._settings.job.dry_run:
                return self._large.model(traits, unrelated, name, order)
            has_as_given = order > 1 and self._settings.traits.joint_normalize
            is_refitted = order > 1 and self._settings.signals.is_conditioned
            self.unfitted_seconds = self._large.estimate(1 + has_as_given + is_refitted, order)
        from gencorr_cli.nulls.iterative.calibrated import stand_in

        return stand_in(unrelated)

    def _given(self, conditions: Conditions | None) -> NullModel:
        if not conditions:
            return self.unrelated
        return self._fit_unrelated(self._cohort.tested.values, conditions)

    @cached_property
    def _plain(self) -> NullModel:
        return self._of_variants(self.unrelated, PLAIN)

    def _of_variants(self, unrelated: NullModel, name: str) -> NullModel:
        if not self._mixed:
            return unrelated
        with self._services.log.timed("kinship"):
            return self._mixed.of_variants(
                self._fitter(self._cohort.tested.values, unrelated), name
            )

    def of_variants(self, conditions: Conditions | None = None) -> NullModel:
        if self.is_large:
            traits, name = self._cohort.tested.values, CONDITIONED if conditions else PLAIN
            return self._of_large_cohort(traits, self._given(conditions), name, 1)
        return (
            self._of_variants(self._given(conditions), CONDITIONED) if conditions else self._plain
        )

    def of_tuples(self, order: int, conditions: Conditions | None = None) -> NullModel:
        unrelated, name = self._given(conditions), CONDITIONED if conditions else PLAIN
        if self.is_large:
            traits = self._cohort.tested.values
            if not self._settings.job.dry_run:
                with self._services.log.timed("kinship"):
                    self._large.describe_first(traits, self.unrelated, PLAIN)
            return self._of_large_cohort(traits, unrelated, name, order)
        if not self._mixed:
            return unrelated
        self.of_variants()  # which gives the heritabilities
        fitter = self._fitter(self._cohort.tested.values, unrelated)
        with self._services.log.timed("kinship"):
            model, self._shares = self._mixed.of_tuples(fitter, name, order)
        return model

    def as_given(self, conditions: Conditions | None = None) -> NullModel:
        """Of the same kind as the last model of tuples, for the traits before any transform."""
        traits = self._cohort.tested.as_given
        unrelated = self._fit_unrelated(traits, conditions)
        if self.is_large:
            return self._of_large_cohort(traits, unrelated, AS_GIVEN, self._settings.tuples.order)
        if not (self._mixed and self._shares):
            return unrelated
        with self._services.log.timed("kinship"):
            return self._mixed.with_shares(self._fitter(traits, unrelated), AS_GIVEN, self._shares)

    def release(self) -> None:
        """Frees the kinship matrix, which the scans do not need."""
        if self._mixed:
            self._mixed.release()
