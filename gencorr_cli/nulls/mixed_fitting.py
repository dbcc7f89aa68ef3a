"""Fits the mixed model to a kinship matrix, and keeps the fit in a folder for all to share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Notify
from gencorr_cli.nulls import heritability
from gencorr_cli.nulls.mixed import Fit, MixedModel
from gencorr_cli.nulls.null_model import NullModel
from gencorr_cli.nulls.rotation import Rotation, snap_to_grid
from gencorr_cli.stats import variance_components as matrices
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.variance_components import (
    Components,
    Heritabilities,
    fit_components,
    heritabilities,
)

# The shares that the kinship of products may have.
EPISTATIC_SHARES = (0.2, 0.4, 0.6, 0.8)
# A share must raise the log likelihood by more than rounding does.
LEAST_GAIN = 1e-4
# Beside the kinship: the matrix being diagonalized, and LAPACK's work space.
LARGE_FIT_MATRICES, SMALL_FIT_MATRICES = 3.2, 7

Shares = dict[int, float]  # of each entrywise power of the kinship
ADDITIVE_SHARES = {1: 1.0}


@dataclass(frozen=True)
class SavedFit:
    fit: Fit
    lowest_eigenvalue: float  # before negative ones were set to 0
    shares: Shares


def _fit(kinship: Floats, traits: Floats, linear: Design) -> tuple[Fit, float]:
    """Spoils `kinship`. `traits` are in the user's units, and `linear` is their design."""
    eigenvalues, vectors = matrices.diagonalize(kinship, matrices.with_intercept(linear.covariates))
    lowest = float(eigenvalues[0])
    eigenvalues = np.maximum(eigenvalues, 0)
    scale = np.sqrt(len(eigenvalues))
    uncorrelated = scale * (vectors @ linear.trait_basis)
    components = fit_components(eigenvalues, uncorrelated)
    if not components.converged:
        raise InputError(
            f"The mixed model's variances did not converge, for {traits.shape[1]} traits in "
            f"{len(traits):,} samples.",
            f"Use fewer traits or {mention('rank_normalize')}, or leave out {mention('kinship')}.",
        )
    on_basis = linear.trait_basis.T @ (traits - traits.mean(axis=0)) / scale
    loadings = np.linalg.solve(components.to_independent, on_basis)
    combinations = uncorrelated @ components.to_independent
    rotation = Rotation(snap_to_grid(vectors))
    return Fit(rotation, eigenvalues, components, combinations, loadings), lowest


def _save(saved: SavedFit, path: Path) -> None:
    fit = saved.fit
    np.save(path.with_suffix(".npy"), fit.rotation.vectors)
    np.savez(
        path.with_suffix(".npz"),
        eigenvalues=fit.eigenvalues,
        to_independent=fit.components.to_independent,
        genetic_shares=fit.components.shares,
        log_likelihood=fit.components.log_likelihood,
        traits=fit.traits,
        loadings=fit.loadings,
        lowest_eigenvalue=saved.lowest_eigenvalue,
        powers=list(saved.shares),
        power_shares=list(saved.shares.values()),
    )


def load_fit(path: Path) -> SavedFit:
    """`path` has no suffix."""
    with np.load(path.with_suffix(".npz")) as stored:
        components = Components(
            stored["to_independent"],
            stored["genetic_shares"],
            float(stored["log_likelihood"]),
            converged=True,
        )
        rotation = Rotation(path.with_suffix(".npy"))
        fit = Fit(rotation, stored["eigenvalues"], components, stored["traits"], stored["loadings"])
        shares = dict(zip(stored["powers"].tolist(), stored["power_shares"].tolist(), strict=True))
        return SavedFit(fit, float(stored["lowest_eigenvalue"]), shares)


def save_fit(kinship: Floats, shares: Shares, traits: Floats, linear: Design, path: Path) -> None:
    """Spoils `kinship`, which must be normalized. `shares` say what it was mixed from."""
    fit, lowest = _fit(kinship, traits, linear)
    _save(SavedFit(fit, lowest, shares), path)


def _likeliest(paths: list[Path]) -> Path:
    """The first, unless a later one is better by more than rounding."""
    likelihoods = [load_fit(path).fit.components.log_likelihood for path in paths]
    enough = max(likelihoods) - LEAST_GAIN
    return next(path for path, each in zip(paths, likelihoods, strict=True) if each >= enough)


def with_power(shares: Shares, power: int, share: float) -> Shares:
    return {each: (1 - share) * part for each, part in shares.items()} | {power: share}


class Fitter(Protocol):
    """Fits one set of traits and covariates to normalized kinships, and saves each fit."""

    def save(self, kinship: Floats, shares: Shares, path: Path) -> None:
        """Spoils `kinship`. `shares` say what it was mixed from."""

    def save_additive(self, kinships: Iterable[tuple[Path, Floats]]) -> None:
        """Spoils each kinship."""

    def save_epistatic(
        self, kinship: Floats, order: int, additive: Path | None, path: Path
    ) -> None:
        """Relatives share products of genotypes too, as the kinship's entrywise powers describe.

        `additive` is the fit without them, if that is there already.
        """

    def shares(self, path: Path) -> Shares: ...

    def model(self, path: Path) -> NullModel: ...

    def heritabilities(self, path: Path, notify: Notify) -> Heritabilities:
        """Also warns if the kinship had negative eigenvalues."""


@dataclass(frozen=True)
class JointFitter:
    """For complete numeric traits, which are fitted together."""

    traits: Floats
    linear: Design
    threads: Threads

    def _save_here(self, kinship: Floats, shares: Shares, path: Path) -> None:
        save_fit(kinship, shares, self.traits, self.linear, path)

    def save(self, kinship: Floats, shares: Shares, path: Path) -> None:
        self.threads.map_matrices(
            lambda k: self._save_here(k, shares, path), [kinship], len(kinship)
        )

    def save_additive(self, kinships: Iterable[tuple[Path, Floats]]) -> None:
        def save(placed: tuple[Path, Floats]) -> None:
            path, kinship = placed
            self._save_here(kinship, ADDITIVE_SHARES, path)

        self.threads.map_matrices(save, kinships, len(self.traits))

    def save_epistatic(
        self, kinship: Floats, order: int, additive: Path | None, path: Path
    ) -> None:
        def try_out(trial: tuple[Path, Shares]) -> None:
            its_path, shares = trial
            self._save_here(matrices.mixture(kinship, shares), shares, its_path)

        with TemporaryDirectory(dir=path.parent) as folder:
            best = additive or Path(folder, "additive")
            for power in sorted({2, order}):
                is_fitted = best.with_suffix(".npz").exists()
                so_far = self.shares(best) if is_fitted else ADDITIVE_SHARES
                trials = {
                    Path(folder, f"{power}-{number}"): with_power(so_far, power, share)
                    for number, share in enumerate(EPISTATIC_SHARES)
                }
                wanted = trials if is_fitted else trials | {best: so_far}
                self.threads.map_matrices(try_out, wanted.items(), len(kinship))
                best = _likeliest([best, *trials])
            _save(load_fit(best), path)

    def shares(self, path: Path) -> Shares:
        return load_fit(path).shares

    def model(self, path: Path) -> NullModel:
        return MixedModel.of(load_fit(path).fit, self.linear)

    def heritabilities(self, path: Path, notify: Notify) -> Heritabilities:
        saved = load_fit(path)
        heritability.report_negative_eigenvalues(saved.lowest_eigenvalue, notify)
        fit = saved.fit
        return heritabilities(fit.components, fit.eigenvalues, fit.loadings)
