"""Kinship matrices, and the genetic and residual covariances of traits under one, by REML.

The traits are fitted rotated by the kinship's eigenvectors, without the covariates, so that row i
has mean 0 and covariance s_i Vg + Ve. Both matrices are fitted as products A A', which keeps them
valid and lets either be singular.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.limits import LARGE_MATRIX

ROWS_AT_ONCE = 256
# The quicker driver's workspace is 2 n^2 + 6 n + 1 numbers, which SciPy's LAPACK counts in 32 bits.
MOST_FOR_EVD = 32_766
ROUNDING = 1e-9  # of eigenvalues whose mean is 1

# Ve is at least this much of Vg. Otherwise clones with equal traits make the likelihood infinite.
LEAST_RESIDUAL = 1e-3
WANTED_SLOPE, ACCEPTED_SLOPE = 1e-7, 1e-4  # of the log likelihood per sample
MOST_STEPS = 5000
REMEMBERED_STEPS = 30
ATTEMPTS = 3
SINGULAR = 1e-12


def centre(matrix: Floats) -> float:
    """Centres a symmetric matrix, and returns the mean of its diagonal."""
    means = matrix.mean(axis=0)
    matrix -= means
    matrix -= (means - means.mean())[:, None]
    return float(np.trace(matrix) / len(matrix))


def normalized(matrix: Floats) -> Floats:
    """The matrix itself, centred and scaled to a mean diagonal of 1."""
    matrix /= centre(matrix)
    return matrix


def mixture(kinship: Floats, shares: dict[int, float]) -> Floats:
    """A new matrix: the sum of the kinship's entrywise powers, normalized, in these shares."""
    total = np.zeros_like(kinship)
    for power, share in shares.items():
        if share:
            term = normalized(kinship**power)
            term *= share
            total += term
    return total


def _eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """NumPy's lets other threads run, and SciPy's needs less memory."""
    if len(matrix) < LARGE_MATRIX:
        return np.linalg.eigh(matrix)
    from scipy.linalg import eigh

    driver = "evd" if len(matrix) <= MOST_FOR_EVD else "evr"
    values, vectors = eigh(matrix.T, overwrite_a=True, check_finite=False, driver=driver)
    return values, vectors


def diagonalize(kinship: Floats, fixed: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues, and eigenvectors in rows, of the kinship in what `fixed` leaves. Spoils it.

    `fixed` is an orthonormal basis of the intercept and the covariates.
    """
    # The fixed effects get an eigenvalue above all others, so that they are told from zeros.
    apart = 2 * np.linalg.norm(kinship) + 1
    image = kinship @ fixed
    inner = fixed.T @ image + apart * np.eye(fixed.shape[1])
    correction = image - fixed @ inner / 2
    left = np.hstack([fixed, correction])
    right = np.hstack([correction, fixed])
    for start in range(0, len(kinship), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        kinship[rows] -= left[rows] @ right.T
    values, vectors = _eigh(kinship)
    kept = len(values) - fixed.shape[1]
    return values[:kept], np.ascontiguousarray(vectors.T[:kept])


def with_intercept(covariate_basis: Floats) -> Floats:
    samples = len(covariate_basis)
    return np.column_stack([np.full(samples, samples**-0.5), covariate_basis])


def make_semidefinite(kinship: Floats) -> tuple[Floats, float]:
    """Sets negative eigenvalues to 0 in place. Gives R with R R' = K, and the lowest if below 0."""
    with suppress(np.linalg.LinAlgError):
        lifted = kinship.copy()
        lifted[np.diag_indices(len(lifted))] += ROUNDING
        return np.asarray(np.linalg.cholesky(lifted), np.float64), 0.0
    del lifted
    values, vectors = _eigh(kinship.copy())
    negative = values < -ROUNDING
    if negative.any():
        kinship -= (vectors[:, negative] * values[negative]) @ vectors[:, negative].T
    vectors *= np.sqrt(np.maximum(values, 0))
    return np.ascontiguousarray(vectors), float(values[0])


@dataclass(frozen=True)
class Spectrum:
    """The kinship's eigenvalues, each counted so often, which need not be a whole number."""

    eigenvalues: Floats
    counts: Floats


def variances_at(shares: Floats | float, eigenvalues: Floats) -> Floats:
    """Along the eigenvectors, of a trait that has this genetic share of a variance of 1."""
    return np.asarray(eigenvalues * shares + (1 - (1 - LEAST_RESIDUAL) * shares))


@dataclass(frozen=True)
class Components:
    """Combinations of the traits that are independent, each with its own heritability."""

    to_independent: Floats  # traits x combinations
    shares: Floats  # the genetic share of each combination's variance
    log_likelihood: float
    converged: bool

    def variances(self, eigenvalues: Floats) -> Floats:
        """Rows x combinations."""
        return variances_at(self.shares, eigenvalues[:, None])

    @property
    def residual_shares(self) -> Floats:
        return 1 - (1 - LEAST_RESIDUAL) * self.shares


def _diagonalized(factors: Floats) -> tuple[Floats, Floats, float]:
    """The transform that makes both covariances diagonal, the shares, and log det (Vg + Ve)."""
    genetic, residual = factors @ factors.transpose(0, 2, 1)
    sizes, axes = np.linalg.eigh(genetic + residual)
    sizes = np.maximum(sizes, SINGULAR)
    whitening = axes / np.sqrt(sizes)
    shares, turn = np.linalg.eigh(whitening.T @ genetic @ whitening)
    return whitening @ turn, shares.clip(0, 1), float(np.log(sizes).sum())


def _cost(
    flat: Floats, eigenvalues: Floats, traits: Floats, spectrum: Spectrum
) -> tuple[float, Floats]:
    """Minus the log likelihood per row, up to a constant, and its gradient."""
    rows, count = spectrum.counts.sum(), traits.shape[1]
    factors = flat.reshape(2, count, count)
    transform, shares, log_determinant = _diagonalized(factors)
    genetic_weights = eigenvalues[:, None] + LEAST_RESIDUAL
    independent = traits @ transform
    weighted = independent / (genetic_weights * shares + 1 - shares)
    spectrum_weights = spectrum.eigenvalues[:, None] + LEAST_RESIDUAL
    variances = spectrum_weights * shares + 1 - shares
    cost = (spectrum.counts @ np.log(variances)).sum() + (independent * weighted).sum()
    cost = cost / rows + log_determinant
    slopes = []
    ones = np.ones((1, 1))
    kinds = (genetic_weights, spectrum_weights), (ones, ones)
    for (weights, in_spectrum), factor in zip(kinds, factors, strict=True):
        expected = np.diag(spectrum.counts @ (in_spectrum / variances))
        observed = weighted.T @ (weights * weighted)
        slopes.append(transform @ (expected - observed) @ transform.T @ factor / rows)
    return cost / 2, np.ravel(slopes)


def fit_components(
    eigenvalues: Floats, traits: Floats, spectrum: Spectrum | None = None
) -> Components:
    """`traits` should be uncorrelated and of variance 1, which makes the search well scaled.

    With a `spectrum`, their rows are only nodes that stand for all the eigenvectors.
    """
    from scipy.optimize import minimize

    spectrum = spectrum or Spectrum(eigenvalues, np.ones(len(eigenvalues)))
    rows, count = float(spectrum.counts.sum()), traits.shape[1]
    data = eigenvalues, traits, spectrum
    flat = np.ravel([np.eye(count), np.eye(count)]) / np.sqrt(2)
    options = {"gtol": WANTED_SLOPE, "ftol": 0, "maxiter": MOST_STEPS, "maxcor": REMEMBERED_STEPS}
    for _ in range(ATTEMPTS):
        found = minimize(_cost, flat, data, "L-BFGS-B", jac=True, options=options)
        flat = found.x
        converged = bool(np.abs(found.jac).max() <= ACCEPTED_SLOPE)
        if converged:
            break
    transform, shares, _ = _diagonalized(flat.reshape(2, count, count))
    return Components(transform, shares, -rows * float(found.fun), converged)


@dataclass(frozen=True)
class Heritabilities:
    genetic: Floats  # traits x traits
    residual: Floats
    standard_errors: Floats  # infinite where the kinship cannot tell the two apart

    @property
    def values(self) -> Floats:
        genetic = np.diag(self.genetic)
        return np.asarray(genetic / (genetic + np.diag(self.residual)))


def heritabilities(
    components: Components, eigenvalues: Floats, loadings: Floats, counts: Floats | float = 1.0
) -> Heritabilities:
    """`loadings` is combinations x traits. The errors come from the expected information.

    `counts` are as in a `Spectrum`.
    """
    genetic = loadings.T @ (components.shares[:, None] * loadings)
    residual = loadings.T @ (components.residual_shares[:, None] * loadings)

    # Each entry of the combinations' Vg is informed together with that of Ve, and with no other.
    weights = 1 / components.variances(eigenvalues)
    gg, ge, ee = (
        weights.T @ ((counts * eigenvalues**power)[:, None] * weights) for power in (2, 1, 0)
    )
    determinant = gg * ee - ge**2
    if (determinant <= SINGULAR * gg * ee).any():
        return Heritabilities(genetic, residual, np.full(len(genetic), np.inf))
    squares = np.square(loadings)

    def covariance(cofactor: Floats) -> Floats:
        return np.asarray(2 * (squares * ((cofactor / determinant) @ squares)).sum(axis=0))

    g, e = np.diag(genetic), np.diag(residual)
    spread = e**2 * covariance(ee) + g**2 * covariance(gg) - 2 * g * e * covariance(-ge)
    return Heritabilities(genetic, residual, np.sqrt(np.maximum(spread, 0)) / (g + e) ** 2)
