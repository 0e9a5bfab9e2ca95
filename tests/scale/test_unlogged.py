"""Unlogged expression is told from log values and from other tables."""

import numpy as np
import pytest
from scipy import sparse

import scsrca
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.sample import sample_rows
from scsrca._scale.detection import looks_unlogged

from helpers import as_adata, noisy_sphere

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(-1, 1.5, 400) * RNG.gamma(4, 0.25, (200, 400)))
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
UNLOGGED = {
    "counts": COUNTS,
    "per million": 1e6 * SHARES,
    "per ten thousand": 1e4 * SHARES,
    "a few genes": 1e4 * SHARES[:, :20],
    "bulk": RNG.lognormal(2, 2, 1000) * RNG.lognormal(0, 0.3, (6, 1000)),
}
OTHER = {
    "log": np.log1p(1e4 * SHARES),
    "log2 per million": np.log2(1 + 1e6 * SHARES),
    "log2 intensities, with zeros for the missing": RNG.uniform(18, 38, COUNTS.shape) * (COUNTS > 2),
    "z-scores with an outlier": np.vstack([RNG.normal(size=(200, 100)), np.full(100, 80.0)]),
    "percentages": RNG.uniform(0, 100, (200, 100)),
    "a shape far from the origin": 1000 + noisy_sphere(200, 100),
    "measurements in mixed units": RNG.gamma(5, size=(200, 18)) * np.logspace(-2, 3, 18),
}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", UNLOGGED | OTHER)
def test_what_looks_unlogged(name, container):
    values = container((UNLOGGED | OTHER)[name])
    assert looks_unlogged(sample_rows(Matrix(values))) == (name in UNLOGGED)


@pytest.mark.filterwarnings("ignore:The data are flat")
def test_tpm_get_the_warning_of_counts():
    with pytest.warns(UserWarning, match="log1p"):
        scsrca.tl.srca(as_adata(UNLOGGED["bulk"]))
