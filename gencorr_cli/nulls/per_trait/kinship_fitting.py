"""Fits each trait's mixed model to a kinship matrix, and keeps the fits in a folder."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError
from gencorr_cli.execution.threads import Threads
from gencorr_cli.messages import mention
from gencorr_cli.notices import Notify
from gencorr_cli.nulls import heritability
from gencorr_cli.nulls.mixed_fitting import (
    ADDITIVE_SHARES,
    EPISTATIC_SHARES,
    LEAST_GAIN,
    Shares,
    with_power,
)
from gencorr_cli.nulls.per_trait.binary import BinaryTrait, weights_at
from gencorr_cli.nulls.per_trait.covariance import moment_traces, with_variances
from gencorr_cli.nulls.per_trait.per_trait_model import Kinship, PerTraitModel
from gencorr_cli.nulls.per_trait.trait import NumericTrait, Relatives, Trait
from gencorr_cli.nulls.rotation import Rotation, snap_to_grid
from gencorr_cli.stats import logistic
from gencorr_cli.stats import variance_components as matrices
from gencorr_cli.stats.design import standardize
from gencorr_cli.stats.rowwise import row_squares
from gencorr_cli.stats.variance_components import (
    Heritabilities,
    diagonalize,
    fit_components,
    heritabilities,
)

LOGISTIC_VARIANCE = np.pi**2 / 3
FIRST_GENETIC, MOST_GENETIC = 0.5, 20.0
MOST_STEPS, SETTLED = 200, 2e-3
LARGEST_MOVE = 2.0  # of a sample's log odds in one step

ESTIMATES, ROOT = "estimates.npz", "root.npy"


@dataclass(frozen=True)
class Variances:
    genetic: float
    noise: float  # for a binary trait, of the logistic distribution behind it
    heritability_error: float
    converged: bool
    log_likelihood: float = 0.0
    log_odds: Floats | None = None
    genetic_values: Floats | None = None


def _among(kinship: Floats, trait: Trait) -> Floats:
    """A new matrix, of the samples that have the trait."""
    return kinship[np.ix_(trait.present, trait.present)]


def linear_variances(kinship: Floats, traits: Sequence[Trait]) -> list[Variances]:
    """By REML, for traits that have the same samples. A binary one is taken for numbers."""
    present = traits[0].present
    fixed, _ = np.linalg.qr(traits[0].basis[:, present].T)
    eigenvalues, vectors = diagonalize(_among(kinship, traits[0]), fixed)
    eigenvalues = np.maximum(eigenvalues, 0)
    found = []
    for trait in traits:
        values = standardize(trait.cases[present]) if isinstance(trait, BinaryTrait) else None
        rotated = vectors @ (trait.working[present] if values is None else values)
        scale = np.sqrt(np.square(rotated).mean())
        components = fit_components(eigenvalues, rotated[:, None] / scale)
        estimates = heritabilities(components, eigenvalues, scale / components.to_independent)
        found.append(
            Variances(
                estimates.genetic.item(),
                estimates.residual.item(),
                estimates.standard_errors.item(),
                components.converged,
                components.log_likelihood,
            )
        )
    return found


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, which is spoiled."""
    from scipy.linalg.lapack import dpotrf, dpotri

    factor, _ = dpotrf(matrix.T, lower=True, overwrite_a=True)
    lower, _ = dpotri(factor, lower=True, overwrite_c=True)
    inverse: Floats = lower + lower.T
    inverse[np.diag_indices(len(inverse))] /= 2
    return inverse


def projection(kinship: Floats, genetic: float, weights: Floats, fixed: Floats) -> Floats:
    """P: the inverse of the covariance after the `fixed` rows. All samples have weights here."""
    covariance = genetic * kinship
    covariance[np.diag_indices(len(weights))] += 1 / weights
    inverse = _inverse(covariance)
    toward_fixed = fixed @ inverse
    inverse -= toward_fixed.T @ np.linalg.solve(toward_fixed @ fixed.T, toward_fixed)
    return inverse


def logistic_variances(kinship: Floats, trait: BinaryTrait) -> Variances:
    """By penalized quasi-likelihood: REML steps on the working values, in turn with new values."""
    present = trait.present
    among, fixed, cases = _among(kinship, trait), trait.basis[:, present], trait.cases[present]
    log_odds, genetic = trait.log_odds[present], FIRST_GENETIC
    caution, last_change = 1.0, 0.0
    for _ in range(MOST_STEPS):
        weights = weights_at(log_odds, present[present])
        working = log_odds + (cases - logistic.probabilities(log_odds)) / weights
        inverse = projection(among, genetic, weights, fixed)
        residuals = inverse @ working
        spread = among @ residuals
        information = max(float(spread @ inverse @ spread), np.finfo(float).eps)
        step = float(residuals @ spread - np.vdot(inverse, among)) / information
        change = float(np.clip(genetic + step, 0, min(2 * genetic + 1, MOST_GENETIC))) - genetic
        move = working - residuals / weights - log_odds
        largest = float(np.abs(move).max())
        log_odds = log_odds + move * min(1, LARGEST_MOVE / max(largest, SETTLED))
        converged = caution * abs(change) < SETTLED * (1 + genetic) and largest < SETTLED
        if converged:
            break
        # With few cases the steps can swing about the answer.
        caution /= 2 if change * last_change < 0 and 2 * abs(change) > abs(last_change) else 1
        genetic, last_change = genetic + caution * change, change

    everyone = np.zeros((2, len(present)))
    everyone[:, present] = log_odds, genetic * spread
    error = np.sqrt(2 / information) * LOGISTIC_VARIANCE / (genetic + LOGISTIC_VARIANCE) ** 2
    return Variances(genetic, LOGISTIC_VARIANCE, error, converged, 0.0, *everyone)


def _save_for_exact_products(matrix: Floats, path: Path) -> float:
    """Spoils the matrix. Returns what it was divided by."""
    scale = float(np.sqrt(row_squares(matrix).max())) or 1.0
    matrix /= scale
    np.save(path, snap_to_grid(matrix))
    return scale


def _with_variances(trait: Trait, variances: Variances) -> Trait:
    if isinstance(trait, NumericTrait):
        return trait.with_noise_variance(variances.noise)
    assert isinstance(trait, BinaryTrait)
    assert variances.log_odds is not None and variances.genetic_values is not None
    return trait.reweighted(variances.log_odds, variances.genetic_values)


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}-{ending}")


def _trait_path(path: Path, place: int) -> Path:
    return _beside(path, f"trait-{place}.npy")


@dataclass(frozen=True)
class PerTraitFitter:
    unrelated: PerTraitModel
    names: list[str]
    threads: Threads

    def _linear(self, kinship: Floats, places: Iterable[int]) -> dict[int, Variances]:
        """Traits with the same gaps share one decomposition."""
        traits = self.unrelated.traits
        groups: dict[bytes, list[int]] = {}
        for place in places:
            groups.setdefault(traits[place].present.tobytes(), []).append(place)

        def fit(group: list[int]) -> list[Variances]:
            return linear_variances(kinship, [traits[place] for place in group])

        found = self.threads.map_matrices(fit, groups.values(), len(kinship))
        return dict(zip(chain(*groups.values()), chain(*found), strict=True))

    def _save_trait(
        self, kinship: Floats, place: int, variances: Variances | None, path: Path
    ) -> tuple[Variances, float]:
        """Also gives the scale of the saved K P."""
        trait = self.unrelated.traits[place]
        if isinstance(trait, BinaryTrait):
            variances = logistic_variances(kinship, trait)
        if variances is None or not variances.converged:
            raise InputError(
                f"The mixed model of trait {self.names[place]} did not converge, in "
                f"{trait.present.sum():,} samples.",
                f"Leave that trait out, or leave out {mention('kinship')}.",
            )
        trait, present = _with_variances(trait, variances), trait.present
        toward = kinship[:, present]
        fixed, weights = trait.basis[:, present], trait.weights[present]
        products = np.zeros_like(kinship)
        products[:, present] = toward @ projection(
            toward[present], variances.genetic, weights, fixed
        )
        return variances, _save_for_exact_products(products, _trait_path(path, place))

    def save(
        self,
        kinship: Floats,
        shares: Shares,
        path: Path,
        linear: dict[int, Variances] | None = None,
    ) -> None:
        """Spoils `kinship`. `linear` are the numeric traits' variances, if they are known."""
        traits = self.unrelated.traits
        ((root, lowest),) = self.threads.map_matrices(
            matrices.make_semidefinite, [kinship], len(kinship)
        )
        root_scale = _save_for_exact_products(root, _beside(path, ROOT))
        del root
        numeric = [at for at, trait in enumerate(traits) if isinstance(trait, NumericTrait)]
        known = linear or self._linear(kinship, numeric)
        saved = self.threads.map_matrices(
            lambda place: self._save_trait(kinship, place, known.get(place), path),
            range(len(traits)),
            len(kinship),
        )
        variances, scales = zip(*saved, strict=True)
        nothing = np.zeros(len(kinship))
        np.savez(
            _beside(path, ESTIMATES),
            variances=[(x.genetic, x.noise, x.heritability_error) for x in variances],
            log_odds=[nothing if x.log_odds is None else x.log_odds for x in variances],
            genetic_values=[
                nothing if x.genetic_values is None else x.genetic_values for x in variances
            ],
            scales=scales,
            root_scale=root_scale,
            traces=moment_traces(self._fitted(path, variances, scales)),
            lowest_eigenvalue=lowest,
            powers=list(shares),
            power_shares=list(shares.values()),
        )

    def save_additive(self, kinships: Iterable[tuple[Path, Floats]]) -> None:
        for path, kinship in kinships:
            self.save(kinship, ADDITIVE_SHARES, path)

    def save_epistatic(
        self, kinship: Floats, order: int, additive: Path | None, path: Path
    ) -> None:
        """All traits share one mixture of the kinship's powers: the likeliest for them together."""
        everyone = range(len(self.names))

        def likelihood(variances: dict[int, Variances]) -> float:
            return sum(each.log_likelihood for each in variances.values())

        shares, best = ADDITIVE_SHARES, self._linear(kinship, everyone)
        for power in sorted({2, order}):
            so_far = shares
            for share in EPISTATIC_SHARES:
                trial = with_power(so_far, power, share)
                found = self._linear(matrices.mixture(kinship, trial), everyone)
                if likelihood(found) < likelihood(best) + LEAST_GAIN:
                    break
                shares, best = trial, found
        self.save(matrices.mixture(kinship, shares), shares, path, best)

    def _fitted(
        self, path: Path, variances: Iterable[Variances], scales: Iterable[float]
    ) -> tuple[Trait, ...]:
        return tuple(
            replace(
                _with_variances(trait, own),
                relatives=Relatives(Rotation(_trait_path(path, place)), scale, own.genetic),
            )
            for place, (trait, own, scale) in enumerate(
                zip(self.unrelated.traits, variances, scales, strict=True)
            )
        )

    def shares(self, path: Path) -> Shares:
        with np.load(_beside(path, ESTIMATES)) as stored:
            return dict(
                zip(stored["powers"].tolist(), stored["power_shares"].tolist(), strict=True)
            )

    def model(self, path: Path) -> PerTraitModel:
        with np.load(_beside(path, ESTIMATES)) as stored:
            columns = stored["variances"].tolist(), stored["log_odds"], stored["genetic_values"]
            variances = [
                Variances(genetic, noise, error, True, 0.0, log_odds, values)
                for (genetic, noise, error), log_odds, values in zip(*columns, strict=True)
            ]
            traits = self._fitted(path, variances, stored["scales"].tolist())
            root = Rotation(_beside(path, ROOT))
            kinship = Kinship(root, float(stored["root_scale"]), stored["traces"])
        return self.unrelated.with_traits(traits, kinship)

    def heritabilities(self, path: Path, notify: Notify) -> Heritabilities:
        """A binary trait's variances are those of the log odds."""
        model = self.model(path)
        with np.load(_beside(path, ESTIMATES)) as stored:
            heritability.report_negative_eigenvalues(float(stored["lowest_eigenvalue"]), notify)
            genetic, noise, errors = stored["variances"].T
        units = np.array([getattr(each, "unit", 1) for each in model.traits])

        assert model.covariances.genetic is not None
        return Heritabilities(
            with_variances(model.covariances.genetic, genetic * units**2),
            with_variances(model.covariances.own, noise * units**2),
            errors,
        )
