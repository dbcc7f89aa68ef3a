"""K P v for many vectors at once, by preconditioned conjugate gradients.

With s the genetic variance over the kinship's scale, and W the noise's weights after the fixed
effects, the variants' effects b solve (I + s Z'W Z) b = Z'W v. Then K P v is Z b over the scale.
Each step is one pass over the variants, and lowers the estimate of v'P v towards its true value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gencorr_cli.arrays import Floats, Ints
from gencorr_cli.errors import InputError
from gencorr_cli.execution.saved_work import Checkpoint, State
from gencorr_cli.messages import mention
from gencorr_cli.nulls.iterative.kinship_products import Genotypes, LinkageBlocks
from gencorr_cli.observer import Advance


@dataclass(frozen=True)
class Noise:
    """The samples' own noise, and the fixed effects that are taken out."""

    weights: Floats  # one over each sample's variance, and 0 in the gaps
    basis: Floats  # the intercept and the covariates in rows, orthonormal in the weights

    @property
    def freedom(self) -> int:
        return int(np.count_nonzero(self.weights)) - len(self.basis)

    def weighted(self, rows: Floats) -> Floats:
        """What P would make of each row, if there were no kinship."""
        loadings = (rows * self.weights) @ self.basis.T
        return np.asarray(self.weights * (rows - loadings @ self.basis))

    def whitened(self, rows: Floats) -> Floats:
        """Without the fixed effects, and with noise of variance 1."""
        roots = np.sqrt(self.weights)
        return np.asarray(self.weighted(rows) / np.where(roots > 0, roots, 1))


@dataclass(frozen=True)
class Covariance:
    noise: Noise
    genetic: float  # the variance that multiplies the kinship
    left_out: int  # the chromosome that the kinship lacks

    @property
    def strength(self) -> float:
        """The genetic variance over that of the noise, on average."""
        return self.genetic * float(self.noise.weights.mean())


MOST_STEPS = 1000
# What is left to gain is judged by how fast the gains shrink, within these rates.
FASTEST_DECLINE, SLOWEST_DECLINE = 0.3, 0.97
TINY = 1e-300
# The state's arrays that have a row for each unfinished vector, and those that have a column.
BY_ROW = ("places", "image", "size", "quadratic", "last_gain")
BY_COLUMN = ("residual", "direction")

# Vectors in rows, with the covariance under which they are to be solved.
System = tuple[Covariance, Floats]


def _column_dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("vc,vc->c", left, right))


def _row_dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("cs,cs->c", left, right))


@dataclass
class Gradients:
    genotypes: Genotypes
    blocks: LinkageBlocks
    systems: Sequence[System]
    tolerance: float  # of v'P v, relative

    def __post_init__(self) -> None:
        covariances = [covariance for covariance, _ in self.systems]
        self._owners = np.repeat(np.arange(len(covariances)), [len(x) for _, x in self.systems])
        self._left_out = np.array([each.left_out for each in covariances])[self._owners]
        self._scales = self.genotypes.scales(self._left_out)
        self._shrinkage = np.array([x.genetic for x in covariances])[self._owners] / self._scales
        strengths = np.array([each.strength for each in covariances])[self._owners]
        self._strengths = strengths * self.genotypes.samples / self._scales

    def _weighted(self, rows: Floats, places: Ints) -> Floats:
        weighted = np.empty_like(rows)
        for owner in np.unique(self._owners[places]).tolist():
            own = self._owners[places] == owner
            weighted[own] = self.systems[owner][0].noise.weighted(rows[own])
        return weighted

    def _turn(self, state: State, weighted: Floats, factors: Floats, steps: Floats) -> None:
        """Takes steps x (direction + factors x Z' weighted) off the residual, and turns."""
        places, residual, direction = state["places"], state["residual"], state["direction"]
        eased = np.empty_like(residual)

        def between(chunk: slice, sums: Floats) -> Floats:
            used = self.genotypes.in_kinship(chunk, self._left_out[places])
            residual[chunk] -= steps * (direction[chunk] + factors * sums * used)
            eased[chunk] = used * self.blocks.solve(chunk, residual[chunk], self._strengths[places])
            return np.asarray(eased[chunk])

        image = self.genotypes.sweep(weighted, between)
        size = _column_dots(residual, eased)
        kept = size / np.maximum(state["size"], TINY)
        state["direction"] = eased + kept * direction
        state["image"] = image + kept[:, None] * state["image"]
        state["size"] = size

    def _start(self) -> State:
        vectors = np.vstack([rows for _, rows in self.systems])
        count = len(vectors)
        places = np.arange(count)
        weighted = self._weighted(vectors, places)
        state = {
            "places": places,
            "residual": np.zeros((len(self.genotypes.indices), count)),
            "direction": np.zeros((len(self.genotypes.indices), count)),
            "image": np.zeros_like(vectors),  # Z times the direction
            "size": np.full(count, np.inf),
            "quadratic": _row_dots(weighted, vectors),
            "last_gain": np.full(count, TINY),
            "solution": np.zeros_like(vectors),  # Z b, of the finished vectors too
            "steps": np.array(0),
        }
        self._turn(state, weighted, np.ones(count), -np.ones(count))
        return state

    def _step(self, state: State) -> None:
        places, image, size = state["places"], state["image"], state["size"]
        shrinkage = self._shrinkage[places]
        weighted = self._weighted(image, places)
        curvature = _column_dots(state["direction"], state["direction"])
        curvature += shrinkage * _row_dots(image, weighted)
        steps = size / np.maximum(curvature, TINY)
        state["solution"][places] += steps[:, None] * image
        gain = shrinkage * steps * size
        state["quadratic"] = state["quadratic"] - gain
        state["steps"] = state["steps"] + 1

        decline = np.clip(
            gain / np.maximum(state["last_gain"], 1e-30), FASTEST_DECLINE, SLOWEST_DECLINE
        )
        is_done = gain * decline / (1 - decline) <= self.tolerance * np.abs(state["quadratic"])
        state["last_gain"] = gain
        if is_done.any():
            state |= {name: state[name][~is_done] for name in BY_ROW}
            state |= {name: state[name][:, ~is_done] for name in BY_COLUMN}
        if not is_done.all():
            self._turn(state, weighted[~is_done], shrinkage[~is_done], steps[~is_done])

    def solve(self, checkpoint: Checkpoint, advance: Advance) -> tuple[Floats, int]:
        """K P times each vector, in rows; and the number of steps."""
        state = checkpoint.load() or self._start()
        advance(int(state["steps"]), True)
        while len(state["places"]):
            if state["steps"] >= MOST_STEPS or not np.isfinite(state["size"]).all():
                raise InputError(
                    f"The mixed model's equations did not converge in {state['steps']} steps.",
                    "A heritability near 1 can cause that, as duplicated samples give. Remove "
                    f"those, or use {mention('kinship_solver', 'exact')}.",
                )
            checkpoint.offer(state)
            self._step(state)
            advance(1, False)
        return state["solution"] / self._scales[:, None], int(state["steps"])
