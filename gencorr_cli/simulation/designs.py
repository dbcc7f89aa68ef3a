"""The paper's eleven simulation designs."""

import math
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.errors import InputError

MARGINAL = ("1A", "1B", "1C", "2A", "3A", "3B", "3C", "4A")
PAIRS = ("5A", "5B", "5C")
DESIGNS = MARGINAL + PAIRS
TRUE_PAIRS = ((0, 1), (2, 3))


@dataclass(frozen=True)
class Draw:
    features: Floats  # features x samples
    traits: Floats
    terms: tuple[tuple[int, ...], ...]
    slopes: Floats  # a row for each term


def design_name(given: str, others: tuple[str, ...] = ()) -> str:
    name = given.upper().replace(".", "")
    if name not in DESIGNS:
        choices = ", ".join((*others, *DESIGNS))
        raise InputError(f"There is no design {given}.", f"Choose from {choices}.")
    return name


def banded(size: int, correlation: float = 0.5) -> Floats:
    """The Cholesky factor of the matrix with entries correlation^|l - m|."""
    places = np.arange(size)
    return np.linalg.cholesky(correlation ** np.abs(places[:, None] - places))


def _normal_rows(rng: np.random.Generator, rows: int, traits: int, mean: float) -> Floats:
    return mean + rng.standard_normal((rows, traits)) @ banded(traits).T


def _marginal(name: str, rng: np.random.Generator) -> Draw:
    samples, count, traits = (120, 1500, 4) if name[1] == "C" else (60, 3000, 6)
    if name[0] in "34":
        features = rng.poisson(2, (count, samples)).astype(np.float64)
    else:
        features = rng.normal(*((3, 1) if name[1] == "B" else (0, 5)), (count, samples))
    if name[1] == "C":
        least = 4 * math.log(samples) / math.sqrt(samples)
        sizes = least + np.abs(rng.standard_normal((3, traits)))
        slopes = np.where(rng.random((3, traits)) < 0.4, -sizes, sizes)
    else:
        slopes = _normal_rows(rng, 3, traits, 3 if name[1] == "B" else 0)
    linear = features[:3].T @ slopes
    return Draw(features, np.exp(linear) if name[0] in "24" else linear, ((0,), (1,), (2,)), slopes)


def _pairs(name: str, rng: np.random.Generator) -> Draw:
    features = rng.normal(0, 2, (1000, 100))
    terms = ((0,), (1,), (2,), (3,), *TRUE_PAIRS) if name == "5C" else TRUE_PAIRS
    if name == "5A":
        slopes = np.array([[1, -1, -2.5, 2], [2, 1.5, -2, 1]])
    else:
        slopes = _normal_rows(rng, len(terms), 4, 3)
        slopes[-2:] *= 3 if name == "5C" else 1
    traits = np.array([features[list(term)].prod(axis=0) for term in terms]).T @ slopes
    if name == "5A":
        traits += rng.standard_normal(traits.shape)
    return Draw(features, traits, terms, slopes)


def replicate_random(name: str, seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng([seed, DESIGNS.index(name), replicate])


def draw(name: str, rng: np.random.Generator) -> Draw:
    return (_pairs if name in PAIRS else _marginal)(name, rng)
