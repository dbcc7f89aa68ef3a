"""The linear model's tests of single features, from their sums against its columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.protocol import ExactTests
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.scores import row_products, row_squares
from gencorr_cli.stats.tails import unexplained_share


@dataclass(frozen=True)
class LinearSums:
    design: Design
    singles: Floats  # the trait basis x (each trait, and their first axis)
    units: Floats | float

    @cached_property
    def columns(self) -> Floats:
        return np.hstack([self.design.trait_basis, self.design.covariates])

    @property
    def weights(self) -> Floats:
        return np.empty((self.design.samples, 0))

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
        samples = self.design.samples
        tested, left = self.design.degrees_of_freedom
        toward = sums[:, :tested]
        length = samples - 1 - row_squares(sums[:, tested:])
        length = np.where(length > tolerances.SPAN * samples, length, np.nan)[:, None]
        r2 = np.minimum(row_squares(toward) / length[:, 0], 1)

        freedom = tested + left - 1 or np.nan
        sizes = np.linalg.norm(self.singles, axis=0)
        slopes = row_products(toward, self.singles) / length
        unexplained = unexplained_share(np.square(slopes / sizes) * length)
        errors = sizes * np.sqrt(unexplained / (length * freedom))
        shape = (len(sums), *self.design.correlations.shape)
        tests = ExactTests(
            r2,
            *kernel.joint_p(r2, tested, left),
            slopes[:, :-1] * self.units,
            errors[:, :-1] * self.units,
            np.broadcast_to(self.design.correlations, shape),
            slopes / errors,
            freedom,
        )
        return tests, np.zeros(len(sums), bool)
