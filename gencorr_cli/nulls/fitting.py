"""From a cohort to its testers: the one place that chooses which null model is fitted.

A fit follows from what is asked for, whatever was asked before. A solver is imported when needed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.cohort import Cohort, NamedColumns
from gencorr_cli.cohort.relatedness import Relatedness
from gencorr_cli.errors import InputError
from gencorr_cli.execution.log import RunLog
from gencorr_cli.execution.runtime import Runtime
from gencorr_cli.hypotheses import Hypothesis, product_of
from gencorr_cli.notices import Notify, keep_quiet
from gencorr_cli.nulls.linear import LinearModel
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.nulls.review import (
    are_too_many,
    can_pool,
    has_samples_for_kinship,
    require_residuals,
    require_samples_for_kinship,
    review_components,
    review_full_model,
    review_joint_test,
)
from gencorr_cli.nulls.tester import WHOLE_GENOME, Tester
from gencorr_cli.nulls.tied_traits import TiedTraits
from gencorr_cli.nulls.typed_samples import Retesting
from gencorr_cli.options.data import AUTOMATIC, FULL, POOLED, KinshipOptions
from gencorr_cli.summary import Findings, KinshipRecord

if TYPE_CHECKING:
    from gencorr_cli.nulls.iterative.iterative_fitting import IterativeFitting
    from gencorr_cli.nulls.pooled_fitting import PooledFitter

COLUMNS_OF_A_PAIR = len(product_of(2).columns)
CORRELATION_DECIMALS = 6
# What a work folder calls the fits. One run has one set of conditions.
PLAIN, CONDITIONED, AS_GIVEN = "model", "conditioned", "as-given"


@dataclass(frozen=True)
class Subject:
    """Traits and covariates, to which a model with a kinship is to be fitted."""

    name: str
    conditions: tuple[str, ...]
    traits: Floats
    unrelated: NullModel  # their model without a kinship
    plain: "Subject | None" = None  # the same without the conditions, if that is another
    transformed: "Subject | None" = None  # for the traits as given: those that are scanned

    @property
    def key(self) -> tuple[str, ...]:
        return self.name, *self.conditions

    def described_by(self, hypothesis: Hypothesis) -> "Subject":
        """Whose heritabilities are reported. Tuples have those of the variants' plain model."""
        return self.plain if self.plain and hypothesis.order > 1 else self


@dataclass(frozen=True)
class Fitted:
    tester: Tester
    kinship: KinshipRecord | None = None
    components: bool = False  # whether the joint test takes only the traits' leading ones

    @property
    def findings(self) -> Findings:
        tester = self.tester
        correlations = tester.residuals.correlations.round(CORRELATION_DECIMALS)
        findings: Findings = {
            "joint_test_degrees_of_freedom": tester.hypothesis.degrees_of_freedom(
                tester.joint_traits
            ),
            "trait_correlations": correlations.tolist(),
        }
        if self.components:
            findings["joint_test_components"] = tester.joint_traits
        if self.kinship:
            findings["kinship"] = self.kinship
        return findings


def pooled_fitter(subject: Subject, cohort: Cohort, runtime: Runtime) -> "PooledFitter":
    from gencorr_cli.nulls.pooled_fitting import PooledFitter

    binary, names = cohort.tested.binary, cohort.trait_names
    return PooledFitter(
        subject.traits, binary, subject.unrelated, names, runtime.threads, runtime.random
    )


class KinshipSolver(Protocol):
    def fit(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        """Once for all the shards of a scan."""

    def fit_without_linked(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        """For --leave-linked-out, and a hypothesis about single variants."""

    def release(self) -> None:
        """Frees what only fitting needs. A later fit makes it again."""


def fit_unrelated(
    cohort: Cohort, traits: Floats, conditions: NamedColumns | None, notify: Notify
) -> NullModel:
    covariates = NamedColumns(cohort.covariate_names, cohort.analysed.covariates)
    if conditions:
        both = np.hstack([covariates.values, conditions.values])
        covariates = NamedColumns(covariates.names + conditions.names, both)
    if cohort.tested.each_needs_a_model:
        from gencorr_cli.nulls.per_trait.unrelated_fitting import fit_per_trait

        named = NamedColumns(cohort.trait_names, traits)
        return fit_per_trait(named, cohort.tested.binary, covariates, notify)
    model = LinearModel.fit(traits, covariates.values)
    require_residuals(traits, model.residuals.covariates, cohort.trait_names)
    return model


def is_pooled(cohort: Cohort, options: KinshipOptions, needs_p: bool) -> bool:
    """Whether the numeric traits get the pooled model. `needs_p` says that P ranks or cuts."""
    traits, samples = len(cohort.trait_names), cohort.samples
    numeric = traits - int(cohort.tested.binary.sum())
    freedom = samples - 1 - len(cohort.covariate_names)
    if not can_pool(numeric, traits - numeric, freedom) or options.is_iterative(samples):
        return False
    if not options.wanted:
        fewest_left = 1 if options.genetic_covariance == FULL else COLUMNS_OF_A_PAIR
        return needs_p and freedom - traits < fewest_left
    if options.genetic_covariance == AUTOMATIC:
        return are_too_many(numeric, samples) or not has_samples_for_kinship(
            traits, freedom - traits
        )
    return options.genetic_covariance == POOLED


def unrelated_tester(cohort: Cohort, options: KinshipOptions, needs_p: bool, log: RunLog) -> Tester:
    """Of single variants, without any kinship. Refuses traits that the run could not test."""
    names = cohort.trait_names
    with log.timed("read"):
        model = fit_unrelated(cohort, cohort.tested.values, None, log.notify)
        if not is_pooled(cohort, options, needs_p):
            if options.wanted:
                require_samples_for_kinship(model.residuals, names)
                review_full_model(cohort.tested.binary, cohort.samples, options, log.notify)
            review_joint_test(model.residuals, names, needs_p, log.notify)
    return Tester(cohort.reader, product_of(1), (model,))


@dataclass(frozen=True)
class Fitting:
    """A cohort's null models, each fitted when it is asked for."""

    cohort: Cohort
    unrelated: Tester
    options: KinshipOptions
    relatedness: Relatedness
    runtime: Runtime
    is_dry_run: bool
    is_pooled: bool = False
    typed_only: bool = False  # --fill-calls none
    matches_errors: bool = False

    @property
    def is_put_off(self) -> bool:
        """A dry run does not fit a large cohort, and times a model of the same cost instead."""
        return self.is_dry_run and self.options.is_iterative(self.cohort.samples)

    @cached_property
    def _iterative(self) -> "IterativeFitting":
        from gencorr_cli.nulls.iterative.iterative_fitting import IterativeFitting

        return IterativeFitting(self.relatedness)

    @cached_property
    def _solver(self) -> KinshipSolver:
        if self.options.is_iterative(self.cohort.samples):
            return self._iterative
        from gencorr_cli.nulls.exact_fitting import ExactFitting

        return ExactFitting(self.relatedness, self.is_pooled)

    def _subject(self, conditions: NamedColumns | None, as_given: bool) -> Subject:
        cohort, tested = self.cohort, self.cohort.tested
        subject = plain = Subject(PLAIN, (), tested.values, self.unrelated.models[WHOLE_GENOME])
        names = tuple(conditions.names) if conditions else ()
        if conditions:
            model = fit_unrelated(cohort, tested.values, conditions, keep_quiet)
            subject = Subject(CONDITIONED, names, tested.values, model, plain)
        if as_given:
            model = fit_unrelated(cohort, tested.as_given, conditions, keep_quiet)
            subject = Subject(AS_GIVEN, names, tested.as_given, model, plain, subject)
        return subject

    def can_adjust_for(self, conditions: NamedColumns | None) -> bool:
        """Not if they leave nothing of some trait."""
        try:
            fit_unrelated(self.cohort, self.cohort.tested.values, conditions, keep_quiet)
        except InputError:
            return False
        return True

    def _without_kinship(self, subject: Subject) -> NullModel:
        if not self.is_pooled:
            return subject.unrelated
        return pooled_fitter(subject, self.cohort, self.runtime).without_kinship()

    def _fitted(self, subject: Subject, hypothesis: Hypothesis, linked_out: bool) -> Fitted:
        if not self.options.wanted:
            return Fitted(Tester(self.cohort.reader, hypothesis, (self._without_kinship(subject),)))
        with self.runtime.log.timed("kinship"):
            if self.is_put_off:
                return Fitted(self._iterative.stand_in(subject, hypothesis))
            if linked_out:
                return self._solver.fit_without_linked(subject, hypothesis)
            return self._solver.fit(subject, hypothesis)

    @property
    def _ties(self) -> TiedTraits | None:
        tested, coding = self.cohort.tested, self.cohort.reader.coding
        if coding.genotypes and tested.tied.any():
            return TiedTraits(tested.tied, ~tested.binary)
        return None

    def _has_components(self, tester: Tester) -> bool:
        """Fewer may also be tested because some traits are combinations of the others."""
        design = self.unrelated.residuals
        traits, left = design.degrees_of_freedom
        if not self.is_pooled or tester.joint_traits == len(self.cohort.trait_names):
            return False
        if traits <= left:
            return False
        review_components(tester.joint_traits, design, self.runtime.log.notify)
        return True

    def fit(
        self,
        hypothesis: Hypothesis,
        conditions: NamedColumns | None = None,
        as_given: bool = False,
        linked_out: bool = False,
    ) -> Fitted:
        """`conditions` are further covariates. `as_given` takes the traits untransformed."""
        fitted = self._fitted(self._subject(conditions, as_given), hypothesis, linked_out)
        tester = replace(
            fitted.tester,
            retesting=Retesting() if self.typed_only else None,
            ties=self._ties,
            matches_errors=self.matches_errors,
            weighs_calls=bool(self.cohort.reader.inference),
        )
        return replace(fitted, tester=tester, components=self._has_components(tester))

    def put_off_seconds(self, fits: int, hypothesis: Hypothesis) -> tuple[float, float]:
        """What a dry run expects of so many fits that it left out, and of solving the best rows."""
        return self._iterative.estimate(fits, hypothesis) if self.is_put_off else (0, 0)

    def release(self) -> None:
        if self.options.wanted:
            self._solver.release()
