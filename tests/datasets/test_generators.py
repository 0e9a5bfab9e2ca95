from importlib.resources import files

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from scsrca import datasets

from helpers import angle_between, pca_mse


def test_shapes_obey_their_equations():
    np.testing.assert_allclose(np.linalg.norm(datasets.sphere().X, axis=1), 1)
    x, y, z = datasets.torus().X.T
    np.testing.assert_allclose(np.hypot(np.hypot(x, y) - 1 / 2, z), 1 / 3)
    assert not datasets.plane().X[:, 2].any()
    assert datasets.plane(5000, noise=0.2).X[:, 2].std() == pytest.approx(0.2, rel=0.05)
    assert pca_mse(datasets.orthogonal_loops().X, 2) == pytest.approx(0.24750, abs=1e-5)


def test_three_tori_lie_apart_at_the_papers_places():
    parts = datasets.triple_torus(3000).X.reshape(3, 1000, 3)
    np.testing.assert_allclose(parts.mean(axis=1), [[-0.5, -0.5, 1], [-0.5, 1, 1], [1, 1, 1]], atol=0.03)
    assert cdist(parts[0], parts[1]).min() > 0.5
    assert np.ptp(parts[0], axis=0).argmin() == 1


def test_leng2015_is_small_and_logged(leng):
    assert len(files("scsrca").joinpath("_data", "leng2015.h5ad").read_bytes()) < 2e6
    assert leng.obs["phase"].value_counts().to_dict() == {"G1": 91, "S": 80, "G2": 76}
    assert (leng.var["highly_variable"] | leng.var["cell_cycle_marker"]).all()
    assert leng.X.min() == 0 < leng.X.max() < 15


def test_simulated_cells_follow_their_settings():
    adata = datasets.simulate_cycle(
        4000, 600, phase_lengths=(6, 3, 1), non_dividing=0.25, depth=900, n_batches=2
    )
    np.testing.assert_allclose(
        adata.obs["phase"].value_counts(normalize=True)[["G0", "G1", "S", "G2M"]],
        [0.25, 0.45, 0.225, 0.075],
        atol=0.02,
    )
    assert np.median(adata.X.sum(axis=1).A1) == pytest.approx(900, rel=0.05)
    dividing = adata[adata.obs["dividing"], adata.var["true_amplitude"] > 0.8]
    position = dividing.obs["true_position"]
    fit = np.linalg.lstsq(
        np.column_stack([np.cos(position), np.sin(position), np.ones(3000)]), np.log1p(dividing.X.toarray())
    )[0]
    assert np.median(angle_between(np.arctan2(fit[1], fit[0]), dividing.var["true_peak"])) < 0.25


def test_simulated_counts_have_the_stated_dispersion():
    counts = datasets.simulate_cycle(
        2000, 400, amplitude=0, n_modules=0, depth=1e6, dispersion=0.5
    ).X.toarray()
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert np.median(shares.var(axis=0) / shares.mean(axis=0) ** 2) == pytest.approx(0.5, rel=0.05)


def test_a_seed_gives_the_data_of_the_first_release():
    adata = datasets.simulate_cycle(50, 230, non_dividing=0.3, n_batches=2, random_state=3)
    counts = adata.X.toarray().astype(int)
    assert [counts.sum(), np.sum(counts @ np.arange(230)), np.sum(np.arange(50) @ counts)] == [
        305327,
        35549644,
        7737973,
    ]
    assert list(adata.var_names[[0, 100, 201, 202]]) == ["RAD51C", "PKMYT1", "DNAJA1", "gene_1"]


def test_cell_types_and_genes_that_stay_on_at_rest():
    options = {"non_dividing": 0.5, "n_modules": 0, "depth": 1e5}
    adata = datasets.simulate_cycle(
        2000, 1000, n_cell_types=2, cell_type_effect=0.6, unspecific=0.5, **options
    )
    logs, first = np.log1p(adata.X.toarray()), (adata.obs["cell_type"] == "type_1").to_numpy()
    dividing, amplitude = adata.obs["dividing"].to_numpy(), adata.var["true_amplitude"].to_numpy()
    assert dividing[first].mean() > 0.7 > 0.3 > dividing[~first].mean()
    between_types = logs[first & dividing].mean(axis=0) - logs[~first & dividing].mean(axis=0)
    assert between_types.std() == pytest.approx(0.6 * np.sqrt(2), rel=0.1)
    drops = logs[first & dividing].mean(axis=0) - logs[first & ~dividing].mean(axis=0)
    drops, stays_on = drops - np.median(drops), adata.var["unspecific"].to_numpy()
    falls = (amplitude > 0) & ~stays_on
    assert np.median(drops[falls] / amplitude[falls]) == pytest.approx(2, abs=0.3)
    assert np.median(np.abs(drops[stays_on] / amplitude[stays_on])) < 0.3


def test_seeds_and_bad_settings():
    first, again, other = (
        datasets.simulate_cycle(20, 50, random_state=seed).X.toarray() for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()
    for options in ({"non_dividing": 80}, {"phase_lengths": (1, 2)}, {"depth": 0}, {"n_cells": 0}):
        with pytest.raises(ValueError, match=next(iter(options))):
            datasets.simulate_cycle(**options)
