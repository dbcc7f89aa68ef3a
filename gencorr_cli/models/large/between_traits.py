"""How separately fitted traits go together, by the method of moments with probed traces."""

from collections.abc import Sequence

import numpy as np

from gencorr_cli.arrays import Floats
from gencorr_cli.models.large.fits import TraitFit
from gencorr_cli.models.large.solver import Solver
from gencorr_cli.models.large.variances import probe_count

TOLERANCE = 1e-5


def probed_traces(solver: Solver, fits: Sequence[TraitFit]) -> Floats:
    """As `moment_traces`, from random vectors that have the kinship's or the noise's covariance."""
    samples = solver.genotypes.samples
    count = probe_count(samples)
    rng = solver.random.stream("probes", 1)
    genetic = solver.genotypes.drawn(count, rng)
    noise = rng.choice([-1.0, 1.0], (count, samples))
    systems = [(x.covariance, np.vstack([genetic, noise * x.trait.deviations])) for x in fits]
    spreads = np.array(solver.spreads(systems, TOLERANCE))
    solved = np.array(
        [
            covariance.noise.weighted(rows - covariance.genetic * spread)
            for (covariance, rows), spread in zip(systems, spreads, strict=True)
        ]
    )
    standardized = solved * np.array([each.trait.deviations for each in fits])[:, None, :]

    def mean_products(left: Floats, right: Floats) -> Floats:
        by_kind = (len(fits), 2, -1)
        products = np.einsum("lks,mks->lmk", left.reshape(by_kind), right.reshape(by_kind))
        return np.asarray((products + products.transpose(1, 0, 2)) / (2 * count))

    traces = np.stack(
        [mean_products(solved, spreads), mean_products(standardized, standardized)], 2
    )
    return np.asarray(traces + traces.swapaxes(2, 3)) / 2
