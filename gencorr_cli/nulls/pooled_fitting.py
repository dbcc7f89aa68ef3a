"""Fits the pooled model to a kinship matrix, or to none, and keeps the fit for all to share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.execution.random_streams import RandomStreams
from gencorr_cli.execution.threads import Threads
from gencorr_cli.notices import Notify, keep_quiet
from gencorr_cli.nulls import heritability
from gencorr_cli.nulls.mixed_fitting import (
    ADDITIVE_SHARES,
    EPISTATIC_SHARES,
    LEAST_GAIN,
    Shares,
    with_power,
)
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.nulls.per_trait.kinship_fitting import PerTraitFitter
from gencorr_cli.nulls.per_trait.per_trait_model import PerTraitModel
from gencorr_cli.nulls.pooled import PooledModel, PooledTraits
from gencorr_cli.nulls.rotated import Regressions, RotatedTraits
from gencorr_cli.nulls.rotation import Rotation, snap_to_grid
from gencorr_cli.stats import tolerances
from gencorr_cli.stats import variance_components as matrices
from gencorr_cli.stats.design import residualize, standardize
from gencorr_cli.stats.gaps import IncompleteTable
from gencorr_cli.stats.low_rank import whitening
from gencorr_cli.stats.normalizing import without_covariates
from gencorr_cli.stats.pooling import peeled, shared_share
from gencorr_cli.stats.variance_components import Components, Heritabilities, heritabilities

# The joint test takes all traits up to the first share of the samples, and otherwise their leading
# components, as many as the second share.
MOST_TRAITS_A_SAMPLE, COMPONENTS_A_SAMPLE = 0.5, 0.25
# Beyond this, the traits' covariance is too uncertain to fill gaps by, unless it is shrunk.
MOST_TRAITS_A_SAMPLE_FOR_EM = 0.1
# A combination with less variance may be nothing but the errors of the filled cells.
LEAST_VARIANCE_WITH_GAPS = 0.01


def _filled(traits: Floats) -> Floats:
    """Each gap gets what the sample's other traits predict. No feature has a say in that."""
    samples, count = traits.shape
    table = IncompleteTable(traits)
    if count <= MOST_TRAITS_A_SAMPLE_FOR_EM * samples:
        return table.filled(table.covariance())
    zero_filled, shrinkage = np.nan_to_num(traits), count / (count + samples)
    products = zero_filled.T @ zero_filled / np.isfinite(traits).sum(axis=0).max()
    np.fill_diagonal(products, 1)
    return table.filled((1 - shrinkage) * products + shrinkage * np.eye(count))


def _components(traits: Floats, freedom: int, has_gaps: bool) -> Floats:
    """Those that the joint test takes, the largest first, each of variance 1."""
    axes, sizes, _ = np.linalg.svd(traits, full_matrices=False)
    least = LEAST_VARIANCE_WITH_GAPS if has_gaps else tolerances.SPAN
    count = int(np.count_nonzero(np.square(sizes) > least * len(traits)))
    if count > MOST_TRAITS_A_SAMPLE * freedom:
        count = max(int(COMPONENTS_A_SAMPLE * freedom), 1)
    return np.asarray(axes[:, :count] * np.sqrt(freedom))


@dataclass(frozen=True)
class _Estimates:
    eigenvalues: Floats
    combinations: Floats  # eigenvectors x those of the joint test
    shares: Floats
    own_shares: Floats  # of each numeric trait, and last of their first axis
    lowest_eigenvalue: Floats


def _joint_traits(rotation: Rotation, fit: _Estimates) -> RotatedTraits:
    """The combinations that differ, and then the rest, which share one regression."""
    rows, shares = fit.combinations.T, fit.shares
    apart = int(np.flatnonzero(shares != shares[-1]).max(initial=-1)) + 1
    batches = [Regressions.of(rows[None, apart:], shares[-1:], fit.eigenvalues)]
    if apart:
        batches.insert(0, Regressions.of(rows[:apart, None], shares[:apart], fit.eigenvalues))
    return RotatedTraits(rotation, tuple(batches))


def _own_traits(rotation: Rotation, fit: _Estimates, traits: Floats) -> RotatedTraits:
    """`traits` are in rows. Each gap is a covariate of its trait."""
    gaps, rotated = np.isnan(traits), rotation.forward(np.nan_to_num(traits))
    if not (gaps.any() or fit.own_shares.any()):
        alike = Regressions.of(rotated[None], fit.own_shares[:1], fit.eigenvalues)
        return RotatedTraits(rotation, (alike,))
    indicators = np.zeros((len(traits), gaps.sum(axis=1).max(), len(fit.eigenvalues)))
    for own, lacking in zip(indicators, gaps, strict=True):
        own[: lacking.sum()] = rotation.indicators(lacking)
    each = Regressions.of(rotated[:, None], fit.own_shares, fit.eigenvalues)
    return RotatedTraits(rotation, (each.given(indicators),))


@dataclass(frozen=True)
class PooledFitter:
    """`traits` are in the user's units, with NaN in the gaps, and `unrelated` is their model."""

    traits: Floats
    is_binary: Mask
    unrelated: NullModel
    names: list[str]
    threads: Threads
    random: RandomStreams

    @property
    def _covariates(self) -> Floats:
        return self.unrelated.residuals.covariates

    @cached_property
    def _numeric(self) -> tuple[Floats, Floats]:
        """After the covariates and standardized, with NaN in the gaps; and their units."""
        traits = self.traits[:, ~self.is_binary]
        sizes = np.nanmax(np.abs(traits), axis=0)  # so that no square overflows
        residuals = without_covariates(traits / sizes, self._covariates)
        deviations = np.nanstd(residuals, axis=0)
        return residuals / deviations, sizes * deviations

    @cached_property
    def _complete(self) -> Floats:
        traits, _ = self._numeric
        filled = _filled(traits) if np.isnan(traits).any() else traits
        return standardize(residualize(filled - filled.mean(axis=0), self._covariates))

    @cached_property
    def _tested(self) -> Floats:
        freedom = len(self.traits) - 1 - self._covariates.shape[1]
        return _components(self._complete, freedom, bool(np.isnan(self._numeric[0]).any()))

    @property
    def _own(self) -> Floats:
        """Samples x the numeric traits and their first axis."""
        return np.column_stack([self._numeric[0], self._tested[:, 0]])

    @cached_property
    def _binary(self) -> PerTraitModel | None:
        if not (isinstance(self.unrelated, PerTraitModel) and self.is_binary.any()):
            return None
        traits = tuple(self.unrelated.traits[at] for at in np.flatnonzero(self.is_binary))
        return PerTraitModel.of(traits, self._covariates)

    @property
    def _binary_fitter(self) -> PerTraitFitter | None:
        names = [name for name, chosen in zip(self.names, self.is_binary, strict=True) if chosen]
        return PerTraitFitter(self._binary, names, self.threads) if self._binary else None

    def _diagonalized(self, kinship: Floats) -> tuple[Floats, Floats]:
        """Spoils `kinship`."""
        return matrices.diagonalize(kinship, matrices.with_intercept(self._covariates))

    def _estimate(self, kinship: Floats) -> tuple[Rotation, _Estimates]:
        """Spoils `kinship`."""
        ((found, vectors),) = self.threads.map_matrices(self._diagonalized, [kinship], len(kinship))
        eigenvalues, rotation = np.maximum(found, 0), Rotation(snap_to_grid(vectors))

        def own_share(trait: Floats) -> float:
            gaps = rotation.indicators(np.isnan(trait))
            to_units, _ = whitening(gaps @ gaps.T, np.ones(len(gaps)))
            fixed = to_units[to_units.any(axis=1)] @ gaps
            return shared_share(eigenvalues, vectors @ np.nan_to_num(trait)[:, None], fixed).value

        rng = self.random.stream("pooling")
        combinations, shares = peeled(eigenvalues, vectors @ self._tested, rng)
        own_shares = np.array(self.threads.map(own_share, self._own.T))
        return rotation, _Estimates(eigenvalues, combinations, shares, own_shares, found[0])

    def _model(
        self, rotation: Rotation, fit: _Estimates, binary: PerTraitModel | None
    ) -> PooledModel:
        joint, own = _joint_traits(rotation, fit), _own_traits(rotation, fit, self._own.T)
        combinations = rotation.back(joint.traits).T
        loadings = np.asarray(np.linalg.lstsq(combinations, self._complete)[0], np.float64)
        deviations = np.sqrt(own.variances)
        tested = joint.count + (len(binary.tested) if binary else 0)
        independent = self.unrelated.residuals.independent_traits
        traits = PooledTraits(
            self.is_binary,
            np.append(self._numeric[1], 1) * deviations,
            loadings,
            self._complete - combinations @ loadings,
            independent if len(independent) == tested else tuple(range(len(self.is_binary))),
        )
        own = own.with_traits(own.traits / deviations[:, None])
        return PooledModel.of(joint, own, binary, traits, self._covariates)

    def without_kinship(self) -> PooledModel:
        """For traits that are too many for any other joint test."""
        samples = len(self.traits)
        return self._model(*self._estimate(np.zeros((samples, samples))), self._binary)

    def save(self, kinship: Floats, shares: Shares, path: Path) -> None:
        if fitter := self._binary_fitter:
            fitter.save(kinship.copy(), shares, path)
        rotation, fit = self._estimate(kinship)
        np.save(path.with_suffix(".npy"), rotation.vectors)
        powers, parts = list(shares), list(shares.values())
        np.savez(path.with_suffix(".npz"), powers=powers, power_shares=parts, **vars(fit))

    def save_additive(self, kinships: Iterable[tuple[Path, Floats]]) -> None:
        for path, kinship in kinships:
            self.save(kinship, ADDITIVE_SHARES, path)

    def save_epistatic(
        self, kinship: Floats, order: int, additive: Path | None, path: Path
    ) -> None:
        """The mixture of the kinship's powers that is likeliest if all traits share it."""

        def likelihood(shares: Shares) -> float:
            eigenvalues, vectors = self._diagonalized(matrices.mixture(kinship, shares))
            return shared_share(np.maximum(eigenvalues, 0), vectors @ self._tested).log_likelihood

        best = ADDITIVE_SHARES
        for power in sorted({2, order}):
            trials = [best, *(with_power(best, power, share) for share in EPISTATIC_SHARES)]
            found = np.array(self.threads.map_matrices(likelihood, trials, len(kinship)))
            best = trials[int(np.argmax(found >= found.max() - LEAST_GAIN))]
        self.save(matrices.mixture(kinship, best), best, path)

    def shares(self, path: Path) -> Shares:
        with np.load(path.with_suffix(".npz")) as stored:
            powers, shares = stored["powers"].tolist(), stored["power_shares"].tolist()
        return dict(zip(powers, shares, strict=True))

    def _load(self, path: Path) -> _Estimates:
        with np.load(path.with_suffix(".npz")) as stored:
            return _Estimates(*(stored[name] for name in _Estimates.__annotations__))

    def model(self, path: Path) -> PooledModel:
        fitter = self._binary_fitter
        binary = fitter.model(path) if fitter else None
        return self._model(Rotation(path.with_suffix(".npy")), self._load(path), binary)

    def heritabilities(self, path: Path, notify: Notify) -> Heritabilities:
        """Each trait's own. No genetic covariance is estimated."""
        fit, model = self._load(path), self.model(path)
        heritability.report_negative_eigenvalues(float(fit.lowest_eigenvalue), notify)
        freedom = model.own.freedoms
        found = np.empty((3, len(self.is_binary)))
        for place, trait in enumerate(np.flatnonzero(~self.is_binary)):
            components = Components(np.eye(1), fit.own_shares[[place]], 0.0, converged=True)
            unit, counts = model.traits.units[[place], None], freedom[place] / len(fit.eigenvalues)
            own = heritabilities(components, fit.eigenvalues, unit, counts)
            found[:, trait] = own.genetic.item(), own.residual.item(), own.standard_errors.item()
        if fitter := self._binary_fitter:
            own = fitter.heritabilities(path, keep_quiet)
            found[:, self.is_binary] = (
                np.diag(own.genetic),
                np.diag(own.residual),
                own.standard_errors,
            )
        genetic, residual, errors = found
        return Heritabilities(np.diag(genetic), np.diag(residual), errors)
