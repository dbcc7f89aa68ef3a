"""The native scan of pairs with dominance, against its NumPy twin."""

import numpy as np
import pytest
from helpers import linked_genotypes
from scipy import stats

from gencorr_cli.kernels import choose_kernel
from gencorr_cli.kernels.calls import pack_copies
from gencorr_cli.kernels.cells import CellRequest, CellTarget
from gencorr_cli.stats.design import Design


def scanned(x, y, kernel, floor, directions, covariates):
    """The kernel's own hits, which no refit has mended."""
    design = Design.build(y, covariates)
    axes = design.directions(design.traits)[: y.shape[1] * directions]
    target, calls = CellTarget(design, 0.5, 5, axes, (y[:, :1] > 1).astype(float)), pack_copies(x.T)
    chosen = choose_kernel(kernel)
    request = CellRequest(
        np.arange(1, 25) * 11, np.array([floor, floor if directions else [-1] * 4])
    )
    hits = chosen.scan_cells(target, calls[:24], chosen.prepare_cells(target, calls), request)
    return hits[np.lexsort((hits[:, 1], hits[:, 0]))]


@pytest.mark.parametrize(("traits", "directions", "covariates"), [(1, 0, 0), (9, 0, 0), (3, 1, 6)])
def test_the_native_scan_loses_no_pair_of_its_twin(traits, directions, covariates, native_kernel):
    rng = np.random.default_rng(3)
    x = linked_genotypes(rng, 203, 300, missing=0.02)
    y = rng.normal(size=(203, traits)) + np.nan_to_num(x[:, [7]] + x[:, [270]])
    fixed = rng.normal(size=(203, covariates))
    limits = np.exp(-stats.chi2.isf(0.05, traits * np.arange(1, 5)) / 200)
    ours, plain = (scanned(x, y, k, limits, directions, fixed) for k in (native_kernel, "numpy"))
    assert len(plain) > 20 and ours.shape == plain.shape
    assert ours == pytest.approx(plain, abs=1e-5)
