"""GenCorr's SIGNAL and SCORE."""

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.stats.rowwise import row_squares


def signal(effects: Floats, norm: float) -> Floats:
    """The k-norm of each row."""
    if norm == 2:
        return np.sqrt(row_squares(effects))
    sizes = np.abs(effects, order="C")
    if norm == 1:
        return np.asarray(sizes.sum(axis=-1))
    largest = np.maximum(sizes.max(axis=-1), np.finfo(float).tiny)
    return np.asarray(largest * ((sizes / largest[..., None]) ** norm).sum(axis=-1) ** (1 / norm))


def baseline(correlations: Floats, norm: float) -> float:
    """SCORE at a SIGNAL of zero."""
    return float(signal(np.append(correlations.ravel(), 1.0), norm))


def score_from_signal(signals: Floats, correlations: Floats, norm: float) -> Floats:
    base = baseline(correlations, norm)
    largest = np.maximum(signals, base)
    total = (base / largest) ** norm + 2 * (signals / largest) ** norm
    return np.asarray(largest * total ** (1 / norm))


def signal_from_score(score: float, correlations: Floats, norm: float) -> float:
    """The SIGNAL that gives `score`, or -1 if every SCORE is above it."""
    base = baseline(correlations, norm)
    return float(score * ((1 - (base / score) ** norm) / 2) ** (1 / norm)) if score >= base else -1
