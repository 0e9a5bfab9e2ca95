"""The mechanics of placing cells on the packaged reference."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scsrca
from scsrca._genes.markers.table import packaged_table

from helpers import (
    angle_between,
    assert_same_result,
    log_counts,
    normalised,
    real_looking,
    refused,
    round_trip,
)


@pytest.fixture(scope="module")
def counts():
    return real_looking(300, resting=0.5)


@pytest.fixture(scope="module")
def placed(counts):
    return scsrca.tl.cell_cycle(counts, copy=True)


def median_degrees(adata):
    obs = adata.obs[adata.obs["dividing"]]
    return np.degrees(np.median(angle_between(obs["cycle_position"], obs["true_position"])))


def test_who_divides_and_where(placed):
    obs = placed.obs
    assert (placed.uns["cycle"]["method"], placed.uns["cycle"]["input"]) == ("reference", "counts")
    assert np.mean((obs["cycle_dividing"] > 0.5) == obs["dividing"]) > 0.98
    assert median_degrees(placed) < 15
    strength = obs.groupby("dividing")["cycle_strength"].median()
    assert strength[False] < 0.05 < 0.85 < strength[True] < 1.15


def test_stages_lie_within_phases(placed):
    obs = placed.obs
    stages = pd.cut(
        np.degrees(obs["cycle_position"]), [0, 110, 150, 250, 310, 360], labels=["G1", "G1/S", "S", "G2", "M"]
    )
    expected = stages.astype(str).where(obs["cycle_dividing"] > 0.5, "G0")
    assert list(obs["cycle_stage"]) == list(expected)
    assert list(obs["cycle_stage"].cat.categories) == ["G0", "G1", "G1/S", "S", "G2", "M"]
    assert obs["cycle_stage"].cat.ordered
    phases = {"G0": "G1", "G1": "G1", "G1/S": "G1", "S": "S", "G2": "G2M", "M": "G2M"}
    assert list(obs["cycle_phase"]) == list(expected.map(phases))


STATES = {
    "shares": lambda adata: normalised(adata, 1, log=False),
    "CPM": lambda adata: normalised(adata, 1e6, log=False),
    "log": normalised,
    "log2 of CPM": lambda adata: normalised(adata, 1e6, 2),
    "log10": lambda adata: normalised(adata, 1e4, 10),
    "log counts": log_counts,
    "log2, then cut": lambda adata: normalised(adata, 1e4, 2)[:, :-90].copy(),
    "dask": lambda adata: ad.AnnData(
        da.from_array(normalised(adata).X.toarray(), (70, -1)), adata.obs, adata.var
    ),
}


@pytest.mark.parametrize("state", STATES)
def test_any_scale_gives_one_answer(counts, placed, state):
    adata = STATES[state](counts)
    adata.uns = {}
    assert_same_result(scsrca.tl.cell_cycle(adata, copy=True), placed, "cycle", atol=1e-4)
    assert_same_result(scsrca.tl.project(adata, placed, basis="cycle", copy=True), placed, "cycle", atol=1e-4)


def test_a_backed_file_in_another_order(counts, placed, tmp_path):
    rng = np.random.default_rng(0)
    counts[rng.permutation(counts.n_obs), rng.permutation(counts.n_vars)].copy().write_h5ad(
        tmp_path / "a.h5ad"
    )
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    scsrca.tl.cell_cycle(backed)
    assert_same_result(backed.to_memory()[counts.obs_names], placed, "cycle")


@pytest.mark.parametrize("cut", [slice(None, None, 5), slice(None)])
def test_raw_is_read_after_scaling(counts, cut):
    adata = normalised(counts)
    expected = scsrca.tl.cell_cycle(adata, copy=True)
    adata.raw = adata
    adata = adata[:, cut].copy()
    adata.X = adata.X.toarray()
    sc.pp.scale(adata)
    del adata.var["std"]
    result = scsrca.tl.cell_cycle(adata, copy=True)
    assert_same_result(result, expected, "cycle")
    np.testing.assert_array_equal(result.varm["cycle_loadings"], expected[:, cut].varm["cycle_loadings"])
    assert_same_result(scsrca.tl.project(adata, result, basis="cycle", copy=True), expected, "cycle")
    with pytest.warns(UserWarning, match="partly at rest"):
        scsrca.tl.cell_cycle(adata, use_raw=False)
    assert adata.uns["cycle"]["method"] == "contrasts"


def test_raw_is_left_alone_if_x_will_do(counts, placed):
    adata = counts.copy()
    adata.raw = real_looking(300, seed=1)
    assert_same_result(scsrca.tl.cell_cycle(adata, copy=True), placed, "cycle")
    with refused(adata, ValueError, "use_raw and layer"):
        scsrca.tl.cell_cycle(adata, use_raw=True, layer="counts")


@pytest.mark.filterwarnings("ignore:There is no evidence")
@pytest.mark.parametrize("degrees", [70, 200, 300])
@pytest.mark.parametrize("n_cells", [3, 200])
def test_one_phase_stays_where_it_is(degrees, n_cells):
    adata = real_looking(angles=np.radians(degrees + np.linspace(-15, 15, n_cells)), depth=20_000)
    scsrca.tl.cell_cycle(adata)
    assert median_degrees(adata) < 20


def test_resting_cells_alone_have_no_cycle():
    adata = real_looking(200, resting=1)
    with pytest.warns(UserWarning, match="no evidence of a cell cycle: 0 of 200"):
        scsrca.tl.cell_cycle(adata)
    assert set(adata.obs["cycle_stage"]) == {"G0"}


@pytest.mark.filterwarnings("ignore:There is no evidence")
def test_the_test_holds_its_level_when_markers_are_high_but_do_not_cycle():
    adata, rng, p_values = real_looking(angles=np.zeros(60)), np.random.default_rng(0), []
    for seed in range(40):
        adata.X = real_looking(angles=np.full(60, rng.uniform(0, 6)), seed=seed).X
        p_values.append(scsrca.tl.cell_cycle(adata, copy=True).uns["cycle"]["p_value"])
    assert np.sum(np.less(p_values, 0.05)) <= 4


def test_a_cell_without_counts_rests(counts):
    adata = counts.copy()
    adata.X = adata.X.toarray()
    adata.X[0] = 0
    scsrca.tl.cell_cycle(adata, n_dims=2)
    assert adata.obs["cycle_stage"].iloc[0] == "G0"
    assert np.isfinite(adata.obsm["X_cycle"]).all()


@pytest.mark.parametrize("as_contrasts", [False, True])
def test_a_batch_loses_its_baseline_and_keeps_its_arrest(as_contrasts):
    rng = np.random.default_rng(0)
    arrested = np.where(rng.random(300) < 0.7, rng.uniform(0.7, 2, 300), rng.uniform(0, 2 * np.pi, 300))
    adata = real_looking(angles=np.append(rng.uniform(0, 2 * np.pi, 600), arrested), depth=20_000)
    adata.obs["batch"] = np.repeat(["plain", "shifted", "arrested"], 300)
    adata.X = adata.X.toarray()
    adata.X[300:600] *= rng.lognormal(0, 1, adata.n_vars)
    adata = normalised(adata)
    if as_contrasts:
        adata.X = sc.pp.scale(adata.X)
    scsrca.tl.cell_cycle(adata, batch_key="batch")
    assert adata.uns["cycle"]["method"] == ("contrasts" if as_contrasts else "reference")
    assert max(median_degrees(adata[rows]) for rows in adata.obs.groupby("batch").indices.values()) < 20


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_the_sphere_is_the_circle_with_a_latitude(counts, placed, suffix, tmp_path):
    sphere = scsrca.tl.cell_cycle(counts, n_dims=2, copy=True)
    longitude, latitude = sphere.obsm["X_cycle"].T
    dividing = counts.obs["dividing"].to_numpy()
    assert angle_between(longitude, placed.obs["cycle_position"]).max() < 1e-9
    assert (
        abs(np.median(latitude[dividing])) < np.radians(10) < np.radians(50) < np.median(latitude[~dividing])
    )
    components = sphere.uns["cycle"]["components"]
    np.testing.assert_allclose(components @ components.T, np.eye(3), atol=1e-12)
    query = counts[7:8].copy()
    scsrca.tl.project(query, round_trip(sphere, tmp_path, suffix), basis="cycle")
    assert_same_result(query, sphere[7:8], "cycle")
    with refused(query, ValueError, "n_dims must be 1"):
        scsrca.tl.cell_cycle(query, n_dims=3)


def test_controls_match_by_id_and_in_the_mouse(counts, placed):
    tables = pd.concat([packaged_table(), packaged_table("control_genes")]).set_index("human_symbol")
    ids = tables["human_id"].str[:15].reindex(counts.var_names).replace("", None)
    for names in (ids.fillna(counts.var_names.to_series()), counts.var_names.str.title()):
        adata = ad.AnnData(counts.X, counts.obs, pd.DataFrame(index=list(names)))
        assert_same_result(scsrca.tl.cell_cycle(adata, copy=True), placed, "cycle")
        assert_same_result(scsrca.tl.project(adata, placed, basis="cycle", copy=True), placed, "cycle")


def test_our_table_passed_back_changes_nothing_and_a_turned_one_is_obeyed(counts, placed):
    table = scsrca.datasets.cell_cycle_markers()
    assert_same_result(scsrca.tl.cell_cycle(counts, markers=table, copy=True), placed, "cycle")
    adata = counts[counts.obs["dividing"]].copy()
    scsrca.tl.cell_cycle(adata, markers=table.assign(peak_degrees=(table["peak_degrees"] + 90) % 360))
    adata.obs["true_position"] += np.pi / 2
    assert adata.uns["cycle"]["method"] == "contrasts"
    assert median_degrees(adata) < 25


def test_a_scaled_query_is_refused(counts, placed):
    query = normalised(counts)
    query.X = query.X.toarray()
    query.X = sc.pp.scale(query.X)
    with refused(query, ValueError, "absolute levels.*scaled values"):
        scsrca.tl.project(query, placed, basis="cycle")


@pytest.mark.filterwarnings("ignore:The cells look partly at rest")
@pytest.mark.parametrize("prior_count", [None, 0.5])
def test_zeros_that_differ_by_cell_are_named_and_the_mend_works(counts, placed, prior_count):
    values = counts.X.toarray().astype(float)
    if prior_count:
        values = np.log2(1e6 * (values + prior_count) / values.sum(axis=1, keepdims=True))
    else:
        values = np.log1p(values) - np.log1p(values).mean(axis=1, keepdims=True)
    adata = ad.AnnData(values, counts.obs, counts.var)
    with pytest.warns(UserWarning, match="subtract each cell's smallest value"):
        scsrca.tl.cell_cycle(adata)
    adata.X -= adata.X.min(axis=1, keepdims=True)
    assert_same_result(scsrca.tl.cell_cycle(adata, copy=True), placed, "cycle", atol=1e-4)
