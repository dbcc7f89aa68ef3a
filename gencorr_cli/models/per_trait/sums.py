"""Tests of single features in unrelated samples, from their sums against a few columns.

Each trait's own test is exact here, but for the saddlepoint. The joint test takes the scores'
usual covariance, and leaves the features for which that could matter to the exact test.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.kernels import Kernel
from gencorr_cli.models.per_trait.binary import SADDLEPOINT_BEYOND
from gencorr_cli.models.per_trait.joint import JointTail
from gencorr_cli.models.per_trait.numeric import NumericTrait, error_factors
from gencorr_cli.models.per_trait.trait import Trait, known
from gencorr_cli.models.protocol import ExactTests
from gencorr_cli.stats import tolerances
from gencorr_cli.stats.omnibus import along_first_axis
from gencorr_cli.stats.scores import row_dots, row_products, row_squares
from gencorr_cli.stats.solving import split_covariance

# A feature gets its own covariance below this P. The fewer the samples, the more that covariance
# varies and the less it costs, so the limit rises until all have it at so many samples.
OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES = 0.01, 500


@dataclass(frozen=True)
class PerTraitSums:
    traits: tuple[Trait, ...]
    noise_covariance: Floats
    tested: tuple[int, ...]
    tail: JointTail

    @cached_property
    def columns(self) -> Floats:
        residuals = [each.residuals for each in self.traits]
        return np.column_stack([*residuals, *(each.weighted_basis for each in self.traits)])

    @cached_property
    def weights(self) -> Floats:
        return np.column_stack([each.weights for each in self.traits])

    @cached_property
    def _usual_covariance(self) -> Floats:
        roots = np.sqrt(self.weights / self.weights.sum(axis=0))
        return np.asarray(self.noise_covariance * (roots.T @ roots))

    def _information(self, sums: Floats, squares: Floats) -> Floats:
        ends = np.cumsum([len(self.traits), *(len(each.basis) for each in self.traits)])
        explained = [row_squares(part) for part in np.split(sums, ends, axis=1)[1:-1]]
        information = squares - np.column_stack(explained)
        factors = np.column_stack([each.factor for each in self.traits])
        return known(information * (information > tolerances.SPAN * squares) * factors)

    def _joint_r2(self, z: Floats) -> Floats:
        places = list(self.tested)
        inverse = np.linalg.pinv(self._usual_covariance[np.ix_(places, places)], tolerances.SPAN)
        tested = np.ascontiguousarray(z[:, places])
        return (
            row_dots(row_products(tested, np.asarray(inverse, np.float64)), tested) / self.tail.rows
        )

    def tests(self, sums: Floats, squares: Floats, kernel: Kernel) -> tuple[ExactTests, Mask]:
        information = self._information(sums, squares)
        scores = sums[:, : len(self.traits)]
        effects, errors = scores / information, 1 / np.sqrt(information)
        z = scores * errors
        r2 = self._joint_r2(z)
        p, log10p = self.tail.p(r2)
        limit = max(OWN_COVARIANCE_BELOW, ALWAYS_OWN_SAMPLES / len(self.weights))
        again = ~(p > limit) | np.isnan(z).any(axis=1)

        units = np.ones(len(self.traits))
        freedom = np.full(len(self.traits) + 1, np.inf)
        for place, trait in enumerate(self.traits):
            if isinstance(trait, NumericTrait) and not trait.is_unrelated:
                units[place] = trait.unit
            elif isinstance(trait, NumericTrait):
                units[place], freedom[place] = trait.unit, trait.freedom - 1
                squares_left = np.array(float(trait.freedom))
                errors[:, place] *= error_factors(z[:, place], squares_left, freedom[place])
            else:
                again |= np.abs(z[:, place]) > SADDLEPOINT_BEYOND
        deviations, correlations = split_covariance(self._usual_covariance)
        statistics = np.column_stack(
            [effects / errors, along_first_axis(z / deviations, correlations)]
        )
        each_correlations = np.broadcast_to(correlations, (len(z), *correlations.shape))
        estimates = effects * units, errors * units, each_correlations
        return ExactTests(r2, p, log10p, *estimates, statistics, freedom[None]), again
