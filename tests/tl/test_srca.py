import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from scipy.spatial.distance import pdist

import scsrca

from helpers import (
    angle_between,
    as_adata,
    assert_same_result,
    noisy_sphere,
    orthonormal,
    refused,
    simulated,
    unchanged,
)


def test_longitude_separates_the_sorted_phases(fitted):
    assert scsrca.metrics.cyclic_order(fitted).arc_accuracy >= 0.70


@pytest.mark.parametrize("n_dims", [1, 2, 4])
def test_slots_hold_the_estimators_result(leng, n_dims):
    flagged = leng.var["highly_variable"].to_numpy()
    model = scsrca.SRCA(n_dims).fit(leng.X[:, flagged])
    assert scsrca.tl.srca(leng, n_dims) is None
    angles, points = leng.obsm["X_srca"], leng.obsm["X_srca_cartesian"]
    np.testing.assert_allclose(points, model.transform(leng.X[:, flagged]), atol=1e-8)
    np.testing.assert_allclose(leng.varm["srca_loadings"][flagged], model.components_.T, atol=1e-10)
    assert not leng.varm["srca_loadings"][~flagged].any()
    assert np.mean(leng.obs["srca_residual"] ** 2) == pytest.approx(leng.uns["srca"]["mse"]) == model.mse_
    assert list(leng.uns["srca"]["genes"]) == list(leng.var_names[flagged])
    assert angles.shape == (247, n_dims)
    assert (np.abs(angles) <= [np.pi] + [np.pi / 2] * (n_dims - 1)).all()


def test_params_record_the_call(leng):
    leng.obs["early"] = leng.obs["phase"] != "G2"
    scsrca.tl.srca(leng, 1, mask_var="highly_variable", mask_obs="early", scale=True)
    expected = {"n_dims": 1, "mask_var": "highly_variable", "mask_obs": "early", "scale": True}
    assert expected.items() <= leng.uns["srca"]["params"].items()


def test_angles_describe_the_same_points_as_the_coordinates(fitted):
    longitude, latitude = fitted.obsm["X_srca"].T
    unit = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    np.testing.assert_allclose(
        fitted.uns["srca"]["radius"] * pdist(unit), pdist(fitted.obsm["X_srca_cartesian"])
    )


def test_a_band_follows_a_northern_parallel_with_the_seam_in_its_gap():
    rng = np.random.default_rng(0)
    around, height = rng.uniform(0, 5.3, 600), rng.normal(-0.6, 0.05, 600)
    band = np.column_stack([np.cos(height) * np.cos(around), np.cos(height) * np.sin(around), np.sin(height)])
    adata = scsrca.tl.srca(as_adata(band @ orthonormal(6, 3, rng).T), copy=True)
    np.testing.assert_allclose(adata.obsm["X_srca"][:, 1], -height, atol=0.02)
    assert abs(np.corrcoef(adata.obsm["X_srca"][:, 0], around)[0, 1]) > 0.9999


@pytest.mark.parametrize(
    ("shape", "options"), [((300, 500), {}), ((5000, 250), {}), ((300, 500), {"rotation": "varimax"})]
)
def test_the_order_of_cells_and_genes_does_not_matter(shape, options):
    adata, rng = simulated(*shape), np.random.default_rng(0)
    shuffled = adata[rng.permutation(shape[0]), rng.permutation(shape[1])].copy()
    for each in (adata, shuffled):
        scsrca.tl.srca(each, n_top_genes=200, **options)
    assert_same_result(shuffled[adata.obs_names], adata, atol=1e-6)


def test_the_result_repeats_exactly_and_the_global_generator_is_untouched(cycling):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (scsrca.tl.srca(cycling, rotation="ica", copy=True) for _ in range(2))
    np.testing.assert_array_equal(first.obsm["X_srca"], second.obsm["X_srca"])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_without_flags_the_most_variable_genes_are_taken(cycling):
    scsrca.tl.srca(cycling, n_top_genes=40)
    assert set(cycling.uns["srca"]["genes"]) == set(cycling.to_df().var().nlargest(40).index)
    assert "highly_variable" not in cycling.var


def test_every_way_to_choose_genes(leng):
    chosen = leng.var["cell_cycle_marker"]
    expected = scsrca.tl.srca(leng[:, chosen].copy(), mask_var=None, copy=True)
    assert len(expected.uns["srca"]["genes"]) == chosen.sum()
    names = leng.var_names[chosen]
    for mask in (
        "cell_cycle_marker",
        chosen,
        chosen[::-1],
        chosen.tolist(),
        chosen.astype("boolean"),
        names,
        list(names[::-1]),
        set(names),
    ):
        assert_same_result(scsrca.tl.srca(leng, mask_var=mask, copy=True), expected)


def test_layer_and_use_rep_replace_x_and_raw_is_ignored():
    values = noisy_sphere()
    expected = scsrca.tl.srca(as_adata(values), copy=True)
    adata = as_adata(noisy_sphere(seed=1), layers={"log": values}, obsm={"X_rep": values})
    adata.raw = adata.copy()
    adata.obsm["frame"] = pd.DataFrame(values, index=adata.obs_names)
    for options in ({"layer": "log"}, {"use_rep": "X_rep"}, {"use_rep": "rep"}, {"use_rep": "frame"}):
        scsrca.tl.srca(adata, **options)
        assert_same_result(adata, expected)
        assert ("srca_loadings" in adata.varm) == ("layer" in options)


def test_mask_obs_fits_on_some_and_places_all(cycling):
    mask = np.arange(400) % 3 > 0
    subset = scsrca.tl.srca(cycling[mask].copy(), n_top_genes=100, copy=True)
    scsrca.tl.srca(cycling, n_top_genes=100, mask_obs=mask)
    assert_same_result(cycling, scsrca.tl.project(cycling, subset, copy=True))
    assert cycling.uns["srca"]["mse"] == pytest.approx(subset.uns["srca"]["mse"])


def test_weights_and_rotation_follow_the_genes():
    adata, weights, names = as_adata(noisy_sphere()), np.arange(1.0, 9), ["g5", "g1", "g2", "g6"]
    adata.var["w"], picked = weights, [5, 1, 2, 6]
    expected = scsrca.SRCA(weights=weights[picked]).fit(adata.X[:, picked]).mse_
    for given in (
        "w",
        weights,
        weights[picked],
        np.diag(weights),
        np.diag(weights[picked]),
        adata.var["w"][::-1],
    ):
        assert scsrca.tl.srca(adata, mask_var=names, weights=given, copy=True).uns["srca"][
            "mse"
        ] == pytest.approx(expected)
    scsrca.tl.srca(adata, mask_var=names, rotation=np.eye(4, 3))
    assert list(adata.var_names[adata.varm["srca_loadings"].argmax(axis=0)]) == names[:3]


def test_copy_and_key_added(cycling):
    with unchanged(cycling):
        result = scsrca.tl.srca(cycling, key_added="k", copy=True)
    assert (set(result.obsm), set(result.varm)) == ({"X_k", "X_k_cartesian"}, {"k_loadings"})
    assert result.uns["k"]["format_version"] == 3
    assert list(result.obs.columns[-1:]) == ["k_residual"]


def test_a_view_leaves_its_parent_alone(fitted):
    with unchanged(fitted):
        for tool in (scsrca.tl.srca, scsrca.tl.orient, scsrca.tl.cell_cycle):
            view = fitted[10:200]
            tool(view)
            assert not view.is_view


def test_constant_genes_duplicated_cells_and_a_read_only_matrix_are_fine():
    values = noisy_sphere()
    expected = scsrca.tl.srca(as_adata(values), copy=True)
    padded = np.column_stack([np.vstack([values, values]), np.zeros(400), np.full(400, 7.3)])
    padded.flags.writeable = False
    assert_same_result(scsrca.tl.srca(as_adata(padded), copy=True)[200:], expected)


def test_forty_samples_need_no_options(leng):
    adata = scsrca.tl.srca(leng[:40].copy(), copy=True)
    assert adata.uns["srca"]["mse"] <= scsrca.SPCA().fit(adata.X[:, adata.var["highly_variable"]]).mse_


def test_neighbors_take_the_cartesian_coordinates(fitted):
    points = fitted.obsm["X_srca_cartesian"]
    # scanpy 1.13 prefers use=, which older versions lack.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The argument use_rep is deprecated")
        sc.pp.neighbors(fitted, use_rep="X_srca_cartesian", n_neighbors=5, method="gauss")
    assert np.argsort(np.linalg.norm(points - points[0], axis=1))[1] in fitted.obsp["distances"][[0]].indices


@pytest.mark.parametrize("container", [sparse.csr_matrix, lambda X: X.toarray().astype(int)])
def test_raw_counts_get_one_warning_at_the_callers_line(container):
    adata = scsrca.datasets.simulate_cycle(200, 300)
    adata.X = container(adata.X)
    with pytest.warns(UserWarning, match="raw counts.*normalize_total") as caught:
        scsrca.tl.srca(adata)
    assert [warning.filename for warning in caught] == [__file__]


def test_logging_follows_scanpys_verbosity(cycling, monkeypatch):
    messages = []
    monkeypatch.setattr(sc.logging, "info", lambda message, **_: messages.append(message))
    scsrca.tl.srca(cycling, n_top_genes=30)
    assert messages[0] == "computing SRCA"
    assert "30 genes of largest variance" in messages[1]
    assert "finished, added obsm['X_srca']" in messages[2]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"layer": "nope"}, KeyError, "no layer 'nope'.*one of: none"),
        ({"use_rep": "X_pca"}, KeyError, "no embedding 'X_pca'"),
        ({"mask_var": "nope"}, KeyError, "no column 'nope'"),
        ({"mask_var": ["g1", "nope"]}, KeyError, "has no 'nope'"),
        ({"mask_var": []}, ValueError, "mask_var is empty"),
        ({"mask_var": np.zeros(8, bool)}, ValueError, "mask_var is empty"),
        ({"mask_var": np.ones(7, bool)}, ValueError, "each of the 8"),
        ({"mask_var": [0, 1, 2]}, ValueError, "True or False"),
        ({"mask_var": ["g1", "g2"]}, ValueError, "Lower n_dims"),
        ({"mask_obs": np.zeros(200, bool)}, ValueError, "mask_obs is empty"),
        ({"mask_obs": ["c1", "c2"]}, ValueError, "at least 3 cells"),
        ({"n_top_genes": 0}, ValueError, "n_top_genes"),
        ({"key_added": "a/b"}, ValueError, "without '/'"),
        ({"layer": "a", "use_rep": "b"}, ValueError, "only one"),
    ],
)
def test_bad_arguments(options, error, message):
    adata = as_adata(noisy_sphere())
    with refused(adata, error, message):
        scsrca.tl.srca(adata, **options)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_bad_values(container):
    infinite = noisy_sphere()
    infinite[17, 3] = -np.inf
    for values, message in [
        (infinite, "NaN or infinity.*cell 'c17', gene 'g3'"),
        (np.full((30, 5), 0.1), "no variance"),
        (np.zeros((4, 50)), "no variance"),
        (noisy_sphere(2), "at least 3 cells"),
    ]:
        adata = as_adata(container(values))
        with refused(adata, ValueError, message):
            scsrca.tl.srca(adata)


def test_no_matrix_or_no_anndata():
    with pytest.raises(ValueError, match="X is empty"):
        scsrca.tl.srca(ad.AnnData(shape=(5, 5)))
    with pytest.raises(TypeError, match="must be an AnnData"):
        scsrca.tl.srca(noisy_sphere())


@pytest.mark.parametrize("mirror", [1, -1])
def test_orient_changes_longitude_alone(mirror):
    around = np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
    height = 0.1 * np.sin(7 * around)
    adata = as_adata(np.column_stack([np.cos(around), np.sin(around), height]) / np.hypot(1, height)[:, None])
    time = mirror * around % (2 * np.pi)
    adata.obs["phase"] = np.array(["g1", "s", "G2/M"])[np.digitize(time, [2.5, 4.5])]
    scsrca.tl.srca(adata)
    oriented = scsrca.tl.orient(adata, "phase", copy=True)
    assert angle_between(oriented.obsm["X_srca"][:, 0], time - time[time < 2.5].mean()).max() < 0.01
    np.testing.assert_array_equal(oriented.obsm["X_srca"][:, 1], adata.obsm["X_srca"][:, 1])
    np.testing.assert_array_equal(oriented.obsm["X_srca_cartesian"], adata.obsm["X_srca_cartesian"])
    assert_same_result(scsrca.tl.project(adata, oriented, copy=True), oriented)
    assert_same_result(scsrca.tl.orient(oriented, copy=True), oriented)


def test_the_cell_cycle_is_not_reoriented(fitted):
    with refused(fitted, ValueError, "already anchor"):
        scsrca.tl.orient(fitted, basis="cycle")
