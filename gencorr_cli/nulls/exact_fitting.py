"""Fits a cohort's mixed models with the exact solver, which holds the kinship matrix."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.cohort.feature_reader import FeatureReader
from gencorr_cli.cohort.neighbourhoods import find_neighbourhoods, warn_if_unmapped
from gencorr_cli.cohort.relatedness import Relatedness, products_need
from gencorr_cli.errors import InputError
from gencorr_cli.execution.memory import Need
from gencorr_cli.hypotheses import Hypothesis
from gencorr_cli.limits import LARGE_MATRIX
from gencorr_cli.messages import mention
from gencorr_cli.notices import Code
from gencorr_cli.nulls.fitting import Fitted, Subject, pooled_fitter
from gencorr_cli.nulls.heritability import as_pooled, kinship_record
from gencorr_cli.nulls.mixed_fitting import (
    LARGE_FIT_MATRICES,
    SMALL_FIT_MATRICES,
    Fitter,
    JointFitter,
)
from gencorr_cli.nulls.per_trait.kinship_fitting import PerTraitFitter
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.tester import WHOLE_GENOME, Tester
from gencorr_cli.options.data import KinshipOptions
from gencorr_cli.stats.variance_components import centre, mixture
from gencorr_cli.summary import KinshipRecord

FIT, SCALE = "fit", "scale.npy"
SHARE_DECIMALS = 10
# A centred matrix whose diagonal is this small, beside its entries before, is constant.
FLAT = 1e-12


def kinship_need(reader: FeatureReader, own_models: int) -> Need:
    """`own_models` is the number of traits, if each has a model of its own."""
    matrices, per_thread = 2.0, SMALL_FIT_MATRICES
    if len(reader.samples) >= LARGE_MATRIX:
        matrices, per_thread = 1 + LARGE_FIT_MATRICES, 0
    if own_models:
        matrices += 1 + own_models
    return products_need(reader, matrices, per_thread)


def _alternative(options: KinshipOptions) -> str:
    if options.automatic:
        return f"use {mention('kinship_solver', 'iterative')}, which holds none"
    return f"use {mention('kinship', 'auto')}, which needs none for many samples"


def _normalize(matrix: Floats, label: str) -> float:
    """Centres and scales it in place, and returns the mean diagonal that it had once centred."""
    largest = float(np.abs(np.diag(matrix)).max())
    scale = centre(matrix)
    if scale <= FLAT * largest:
        raise InputError(
            f"{label} is no kinship matrix: its samples are no more like themselves than like "
            "each other.",
            "Give similarities, and not distances.",
        )
    matrix /= scale
    return scale


class ExactFitting:
    """Refuses what does not fit in memory before it does any work."""

    def __init__(self, relatedness: Relatedness, is_pooled: bool) -> None:
        self._relatedness = relatedness
        self._is_pooled = is_pooled
        self._cohort = cohort = relatedness.cohort
        self._runtime = relatedness.runtime
        self._is_made = relatedness.options.automatic
        own_models = len(cohort.trait_names) * cohort.tested.each_needs_a_model
        if is_pooled:  # each gap takes a vector, and each binary trait a matrix
            gaps = int((~cohort.tested.present).sum())
            own_models = int(cohort.tested.binary.sum()) + math.ceil(gaps / cohort.samples)
        self._runtime.budget.reserve(
            kinship_need(cohort.reader, own_models),
            f"{mention('kinship')}, which holds matrices of {cohort.samples:,} x "
            f"{cohort.samples:,} samples,",
            _alternative(relatedness.options),
        )
        self._read: Callable[[], Floats] = relatedness.products
        if self._is_made:
            relatedness.review_pool()
            self._label = relatedness.pool.label
        else:
            self._label, self._read = relatedness.open_file()
        self._normalized: tuple[Floats, float] | None = None
        self._folders: dict[tuple[str, ...], Path] = {}
        self._records: dict[tuple[str, ...], KinshipRecord] = {}

    def release(self) -> None:
        self._normalized = None

    def _unscaled(self) -> Floats:
        matrix = self._read()
        # Loading the optimizer takes as long as a small matrix, which needs only one thread.
        self._runtime.threads.submit(lambda: import_module("scipy.optimize"))
        return matrix

    def _kinship(self, unscaled: Floats | None = None) -> tuple[Floats, float]:
        """The normalized matrix, and what it was divided by. Spoils `unscaled`, if given."""
        if self._normalized is None:
            matrix = self._unscaled() if unscaled is None else unscaled
            self._normalized = matrix, _normalize(matrix, self._label)
        return self._normalized

    def _fitter(self, subject: Subject) -> Fitter:
        names, threads = self._cohort.trait_names, self._runtime.threads
        if self._is_pooled:
            return pooled_fitter(subject, self._cohort, self._runtime)
        if isinstance(subject.unrelated, PerTraitModel):
            return PerTraitFitter(subject.unrelated, names, threads)
        return JointFitter(subject.traits, subject.unrelated.residuals, threads)

    def _once(self, name: str, subject: Subject, build: Callable[[Path], None]) -> Path:
        """`name` is the fit's in a work folder."""
        key = name, *subject.conditions
        if key not in self._folders:
            self._folders[key] = self._runtime.workspace.once(name, build)
        return self._folders[key]

    def _without_each(self, whole: Floats) -> Iterator[Floats]:
        """For each chromosome, the kinship of the others. `whole` is not yet normalized."""
        for chromosome in self._relatedness.left_out:
            matrix = self._relatedness.products(chromosome)
            np.subtract(whole, matrix, out=matrix)
            _normalize(matrix, self._label)
            yield matrix
            del matrix

    def _additive(self, subject: Subject) -> list[Path]:
        """The fits for variants: under the whole kinship, and then without each chromosome."""
        fitter = self._fitter(subject)
        parts = [f"without-{number}" for number in range(len(self._relatedness.left_out))]

        def build(folder: Path) -> None:
            whole = None
            if parts:
                self.release()
                whole = self._unscaled()
                paths = (folder / part for part in parts)
                fitter.save_additive(zip(paths, self._without_each(whole), strict=True))
            matrix, scale = self._kinship(whole)
            fitter.save_additive([(folder / FIT, matrix.copy())])
            np.save(folder / SCALE, scale)

        # The tuples' model of the traits as given has the shorter name.
        name = f"mixed-{subject.name}" + ("-additive" if subject.transformed else "")
        folder = self._once(name, subject, build)
        return [folder / part for part in (FIT, *parts)]

    def _epistatic(self, subject: Subject, order: int) -> Path:
        """The fit for tuples. Traits as given take the mixture that suits the scanned ones."""
        fitter = self._fitter(subject)

        def build(folder: Path) -> None:
            if scanned := subject.transformed:
                shares = self._fitter(scanned).shares(self._epistatic(scanned, order))
                fitter.save(mixture(self._kinship()[0], shares), shares, folder / FIT)
            else:
                additive = None if subject.plain else self._additive(subject)[WHOLE_GENOME]
                fitter.save_epistatic(self._kinship()[0], order, additive, folder / FIT)

        name = f"mixed-{subject.name}" + ("" if subject.transformed else f"-order-{order}")
        return self._once(name, subject, build) / FIT

    def _record(self, subject: Subject) -> KinshipRecord:
        if subject.key not in self._records:
            path, notify = self._additive(subject)[WHOLE_GENOME], self._runtime.log.notify
            found = self._fitter(subject).heritabilities(path, notify)
            record = self._records[subject.key] = kinship_record(
                found, self._cohort.trait_names, notify
            )
            record["loco"] = self._relatedness.options.loco
            if self._is_pooled:
                record |= as_pooled(record)
            if self._is_made:
                record["variants"] = len(self._relatedness.variants)
            else:
                record["source"] = self._label
                record["matrix_scale"] = float(np.load(path.with_name(SCALE)))
        return self._records[subject.key].copy()

    def fit(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        fitter, reader = self._fitter(subject), self._cohort.reader
        record = self._record(subject.described_by(hypothesis))
        if hypothesis.order == 1:
            models = tuple(map(fitter.model, self._additive(subject)))
            return Fitted(Tester(reader, hypothesis, models, self._relatedness.owners), record)
        path = self._epistatic(subject, hypothesis.order)
        record["epistatic_share"] = round(1 - fitter.shares(path)[1], SHARE_DECIMALS)
        return Fitted(Tester(reader, hypothesis, (fitter.model(path),)), record)

    def fit_without_linked(self, subject: Subject, hypothesis: Hypothesis) -> Fitted:
        fitted = self.fit(subject, hypothesis)
        assert fitted.kinship
        scale = float(np.load(self._additive(subject)[WHOLE_GENOME].with_name(SCALE)))
        neighbourhoods = find_neighbourhoods(self._relatedness, scale)
        if not len(neighbourhoods.linked):
            self._runtime.log.notify(
                Code.WHOLE_KINSHIP_KEPT,
                f"No map places the tested variants among those of {self._label}, so "
                f"{mention('leave_linked_out')} left nothing out. That is right only if the "
                "kinship lacks their chromosomes.",
            )
            return Fitted(fitted.tester, fitted.kinship | {"left_out": "nothing"})
        warn_if_unmapped(self._relatedness)
        tester = replace(fitted.tester, neighbourhoods=neighbourhoods)
        return Fitted(tester, fitted.kinship | {"left_out": "linked variants"})
