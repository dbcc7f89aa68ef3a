"""The small P of rare variants, where many samples share one value of a numeric trait."""

from dataclasses import dataclass, replace

import numpy as np

from gencorr_cli.arrays import Floats, Mask
from gencorr_cli.kernels.features import Moments
from gencorr_cli.nulls.null_model import Tests
from gencorr_cli.stats.design import Design
from gencorr_cli.stats.empirical_tail import shrinking
from gencorr_cli.stats.rowwise import row_products, row_squares

RARE_FREQUENCY = 0.05
# A sum of more residuals is normal as far out as any test looks.
MOST_COPIES = 2000
SMALL_P = 0.01


@dataclass(frozen=True)
class TiedTraits:
    """Each mask has an entry for every trait."""

    tied: Mask  # numeric, with a large tie
    numeric: Mask  # a binary trait has a saddlepoint of its own

    def are_rare(self, moments: Moments) -> Mask:
        frequency = np.minimum(moments.mean, 2 - moments.mean) / 2
        copies = 2 * frequency * moments.present
        return np.asarray((frequency < RARE_FREQUENCY) & (copies <= MOST_COPIES))

    def are_small(self, tests: Tests) -> Mask:
        own = tests.estimates.log10p()[:, :-1][:, self.tied]
        best = np.fmax(tests.log10p, np.fmax.reduce(own, axis=1))
        return np.asarray(best >= -np.log10(SMALL_P))

    def _joint_factors(self, columns: Floats, design: Design) -> Floats:
        """The joint statistic is one trait's, along the combination that the variant moves most."""
        basis = design.trait_basis
        if not self.numeric.all():
            basis, _ = np.linalg.qr(design.traits[:, self.numeric])
        toward = row_products(columns, basis)
        share = row_squares(toward) / row_squares(row_products(columns, design.trait_basis))
        along = shrinking(columns, row_products(toward, basis.T))
        return np.asarray(np.sqrt(1 - np.minimum(share, 1) * (1 - np.square(along))))

    def mended(self, tests: Tests, variants: Floats, wanted: Mask, design: Design) -> Tests:
        """The `wanted` rows get smaller statistics. The caller takes P from the new strengths."""
        columns = variants[wanted]
        columns -= row_products(row_products(columns, design.covariates), design.covariates.T)
        factors = np.ones(tests.estimates.statistics.shape)
        for trait in np.flatnonzero(self.tied):
            residuals = np.broadcast_to(design.trait_rows[trait], columns.shape)
            factors[wanted, trait] = shrinking(columns, residuals)
        factors[wanted, -1] = self._joint_factors(columns, design)
        estimates = replace(tests.estimates, statistics=tests.estimates.statistics * factors)
        strength = tests.strength * np.square(np.where(tests.p <= SMALL_P, factors[:, -1], 1))
        return replace(tests, strength=strength, estimates=estimates)
