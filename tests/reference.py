"""The method's formulas, slow and literal. Nothing here imports the package.
Matrices have a row per sample."""

from itertools import combinations

import numpy as np
from scipy import stats


def filled(x):
    return np.where(np.isnan(x), np.nanmean(x, axis=0), x)


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def with_intercept(n, *parts):
    return np.column_stack([np.ones(n), *(part for part in parts if part is not None)])


def residuals(y, design):
    return y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]


def effects(members, traits, covariates=None):
    n = len(traits)
    design = with_intercept(n, covariates)
    y = standardized(residuals(traits, design))
    if members.shape[1] == 1:
        return standardized(residuals(filled(members), design))[:, 0] @ y / (n - 1)
    return standardized(filled(members)).prod(axis=1) @ y / n


def score(members, traits, norm=2, covariates=None):
    """The entrywise norm of the (q + 1) x (q + 1) generalized correlation matrix."""
    q = traits.shape[1]
    matrix = np.ones((q + 1, q + 1))
    adjusted = residuals(traits, with_intercept(len(traits), covariates))
    matrix[1:, 1:] = np.corrcoef(adjusted, rowvar=False)
    matrix[0, 1:] = matrix[1:, 0] = effects(members, traits, covariates)
    return (np.abs(matrix) ** norm).sum() ** (1 / norm)


def term_and_design(members, covariates):
    z = standardized(filled(members))
    order = z.shape[1]
    subsets = [s for size in range(1, order) for s in combinations(range(order), size)]
    lower = [z[:, list(subset)].prod(axis=1) for subset in subsets]
    return z.prod(axis=1), with_intercept(len(z), covariates, *lower)


def joint_test(members, traits, covariates=None):
    """R2 and P, by two regressions of the term."""
    w, design = term_and_design(members, covariates)
    full = np.column_stack([design, standardized(traits)])
    before, after = (np.square(residuals(w, each)).sum() for each in (design, full))
    if before <= 1e-9 * max(w @ w, 1e-9):
        return np.nan, np.nan
    r2 = 1 - after / before
    rank = np.linalg.matrix_rank(full, tol=1e-7)
    d1, d2 = rank - np.linalg.matrix_rank(design, tol=1e-7), len(w) - rank
    if not d1 or not d2 or r2 >= 1:
        return r2, np.nan
    return r2, stats.f.sf((r2 / d1) / ((1 - r2) / d2), d1, d2)


def manova_p(members, traits, covariates=None):
    """Wilks' lambda of the term, in the regression of the traits on it."""
    w, design = term_and_design(members, covariates)
    reduced, full = residuals(traits, design), residuals(traits, np.column_stack([design, w]))
    wilks = np.linalg.det(full.T @ full) / np.linalg.det(reduced.T @ reduced)
    q = traits.shape[1]
    d2 = len(w) - design.shape[1] - q
    return stats.f.sf((1 - wilks) / wilks * d2 / q, q, d2)


def all_tuples(x, traits, order=2, norm=2, maf=0, max_r2=1, covariates=None, joint=False):
    """{members: SIGNAL or R2} for every tuple that passes the guards."""
    frequency = np.nanmean(x, axis=0) / 2
    usable = np.nanmax(x, axis=0) > np.nanmin(x, axis=0)
    if maf:
        usable &= np.minimum(frequency, 1 - frequency) >= maf - 1e-12
    columns = np.flatnonzero(usable).tolist()
    n = len(traits)
    z = dict(zip(columns, standardized(filled(x[:, columns])).T, strict=True))
    y = standardized(residuals(traits, with_intercept(n, covariates)))
    found = {}
    for members in combinations(columns, order):
        linkage = max((z[a] @ z[b] / (n - 1)) ** 2 for a, b in combinations(members, 2))
        if max_r2 < 1 and linkage > max_r2 + 1e-12:
            continue
        if joint:
            value = joint_test(x[:, members], traits, covariates)[0]
        else:
            product = np.prod([z[member] for member in members], axis=0)
            value = (np.abs(product @ y / n) ** norm).sum() ** (1 / norm)
        if not np.isnan(value):
            found[members] = value
    return found


def sirs(feature, traits):
    z, n = standardized(feature), len(feature)
    return np.mean([(z[(traits < traits[k]).all(axis=1)].sum() / n) ** 2 for k in range(n)])


def distance_covariance(x, y):
    def centred(values):
        values = values.reshape(len(values), -1)
        d = np.linalg.norm(values[:, None] - values[None], axis=2)
        return d - d.mean(axis=0) - d.mean(axis=1)[:, None] + d.mean()

    return (centred(x) * centred(y)).mean()


def dcsis(x, y):
    return distance_covariance(x, y) / np.sqrt(
        distance_covariance(x, x) * distance_covariance(y, y)
    )
