import numpy as np
import pytest

import scsrca
from scsrca._adata.results import read_dividing

from helpers import as_adata, noisy_sphere


def test_a_circle_keeps_each_cells_distance_in_its_plane():
    adata = as_adata(noisy_sphere(size=2))
    scsrca.tl.srca(adata, n_dims=1)
    model = adata.uns["srca"]
    in_plane = (adata.X - model["center"]) @ model["components"].T
    expected = np.hypot(*in_plane.T)[:, None] / model["radius"]
    np.testing.assert_allclose(adata.obsm["srca_distance"], expected)
    query = scsrca.tl.project(as_adata(adata.X[:5]), adata, copy=True)
    np.testing.assert_allclose(query.obsm["srca_distance"], expected[:5])
    scsrca.tl.srca(adata, n_dims=2)
    assert "srca_distance" not in adata.obsm


def test_cells_divide_above_one_half_or_if_the_result_does_not_say():
    adata = as_adata(np.zeros((3, 1)))
    adata.obs["cycle_position"] = 1.0
    assert read_dividing(adata, "cycle").all()
    adata.obs["cycle_dividing"] = [0.1, 0.5, 0.6]
    assert list(read_dividing(adata, "X_cycle")) == [False, False, True]
    adata.obs["cycle_dividing"] = [0.1, np.nan, 0.6]
    with pytest.raises(ValueError, match="missing values"):
        read_dividing(adata, "cycle")
