"""Probabilities, and the background that is learned, on counts whose truth is known."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import scsrca
from scsrca._genes.markers.table import packaged_table

from helpers import angle_between, assert_same_result, normalised, real_looking, refused, round_trip

SPECIFIC = packaged_table("cell_cycle_reference").query("drop > 1.5")["human_symbol"]


@pytest.fixture(scope="module")
def counts():
    return real_looking(400, resting=0.6, depth=5000)


@pytest.fixture(scope="module")
def placed(counts):
    return scsrca.tl.cell_cycle(counts, copy=True)


def agreement(adata):
    return np.mean((adata.obs["cycle_dividing"] > 0.5) == adata.obs["dividing"])


def with_soup(adata, share):
    soup = np.asarray(adata[adata.obs["dividing"]].X.sum(axis=0)).ravel()
    stray = np.random.default_rng(0).poisson(share * np.asarray(adata.X.sum(axis=1)) * soup / soup.sum())
    return ad.AnnData(adata.X + sparse.csr_matrix(stray, dtype=np.float32), adata.obs, adata.var)


@pytest.mark.parametrize("route", ["reference", "contrasts"])
def test_the_probabilities_agree_with_the_columns_and_are_saved(placed, fitted, route, tmp_path):
    adata = round_trip(placed if route == "reference" else fitted, tmp_path, "h5ad")
    chances, obs = adata.obsm["cycle_probabilities"], adata.obs
    assert adata.uns["cycle"]["method"] == route
    assert list(chances.columns) == ["G0", "G1", "G1_S", "S", "G2", "M"]
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(chances["G0"], 1 - obs["cycle_dividing"])
    phases = chances.T.groupby(["G1", "G1", "G1", "S", "G2M", "G2M"]).sum()
    np.testing.assert_allclose(
        obs["cycle_confidence"], [phases.at[p, cell] for cell, p in obs["cycle_phase"].items()]
    )


@pytest.mark.parametrize("depth", [600, 2000, 20_000])
def test_confidence_is_how_often_the_phase_is_right(depth):
    obs = scsrca.tl.cell_cycle(real_looking(800, resting=0.3, depth=depth), copy=True).obs
    truth = pd.cut(np.degrees(obs["true_position"]), [0, 150, 250, 360], labels=["G1", "S", "G2M"])
    is_right = obs["cycle_phase"] == truth.where(obs["dividing"], "G1").astype(str)
    for half in (obs["cycle_confidence"] > obs["cycle_confidence"].median(), slice(None)):
        assert obs["cycle_confidence"][half].mean() == pytest.approx(is_right[half].mean(), abs=0.08)
    errors = angle_between(obs["cycle_position"], obs["true_position"]) / obs["cycle_position_sd"]
    assert np.mean(errors[obs["dividing"]] < 1.96) > 0.9


def test_ambient_rna_is_learned_and_a_projection_says_that_it_was_not(counts, placed):
    soupy = with_soup(counts, 0.25)
    assert agreement(scsrca.tl.cell_cycle(soupy, copy=True)) > 0.97
    with pytest.warns(UserWarning, match="another background.*by theirs"):
        scsrca.tl.project(soupy, placed)


def test_empty_barcodes_neither_divide_nor_change_the_cells(counts, placed):
    soup = np.asarray(counts[counts.obs["dividing"]].X.sum(axis=0), float).ravel()
    stray = np.random.default_rng(0).poisson(40 * soup / soup.sum(), (4000, counts.n_vars))
    empty = ad.AnnData(sparse.csr_matrix(stray, dtype=np.float32), var=counts.var)
    both = ad.concat([empty, counts])
    with pytest.warns(UserWarning, match="4,000 of 4,400 barcodes .* look empty"):
        scsrca.tl.cell_cycle(both)
    assert set(both.obs["cycle_stage"][:4000]) == {"G0"}
    assert_same_result(both[counts.obs_names], placed, "cycle")


def test_genes_that_one_batch_never_measured_are_not_read_as_off(counts, tmp_path):
    other = real_looking(400, resting=0.6, depth=5000, seed=1)
    lacking = other[:, ~other.var_names.isin(SPECIFIC.drop(SPECIFIC.index[::4]))]
    joined = ad.concat({"all": counts, "few": lacking}, join="outer", label="study", index_unique="-")
    scsrca.tl.cell_cycle(joined, batch_key="study")
    assert agreement(joined[400:]) > 0.95
    obs = joined.obs[400:].query("dividing")
    assert np.degrees(np.median(angle_between(obs["cycle_position"], obs["true_position"]))) < 22
    query = joined[398:402].copy()
    assert_same_result(
        scsrca.tl.project(query, round_trip(joined, tmp_path, "zarr"), copy=True), query, "cycle"
    )


@pytest.mark.parametrize("is_scaled", [False, True])
def test_without_specific_markers_no_cell_is_called(counts, is_scaled):
    adata = normalised(counts[:, ~counts.var_names.isin(SPECIFIC)])
    if is_scaled:
        adata = ad.AnnData(sc.pp.scale(adata.X.toarray()), adata.obs, adata.var)
    with pytest.warns(UserWarning, match="fewer than 3 .*specific"):
        scsrca.tl.cell_cycle(adata)
    assert set(adata.obs["cycle_stage"]) == {"G0"}
    assert adata.uns["cycle"]["who_divides"] == "no evidence"


def test_a_few_scaled_cells_without_a_cycle_are_not_called():
    adata = normalised(real_looking(40, resting=1, depth=20_000))
    adata = ad.AnnData(sc.pp.scale(adata.X.toarray()), adata.obs, adata.var)
    with pytest.warns(UserWarning, match="no evidence of a cell cycle.*no cell counts as dividing"):
        scsrca.tl.cell_cycle(adata)
    assert set(adata.obs["cycle_stage"]) == {"G0"}


def test_that_all_are_taken_to_divide_is_said_and_recorded(leng, monkeypatch):
    said = []
    monkeypatch.setattr(sc.logging, "warning", said.append)
    scsrca.tl.cell_cycle(leng)
    assert leng.uns["cycle"]["who_divides"] == "assumed"
    assert any("as if it divided" in text for text in said)


def test_a_panel_of_three_markers_tells_who_divides_and_takes_new_cells(tmp_path):
    cells = real_looking(400, resting=0.7, depth=30_000, angles=np.linspace(3.5, 6, 400))
    others = packaged_table("control_genes")["human_symbol"][:80]
    panel = cells[:, ["MKI67", "TOP2A", "CENPF", *others]].copy()
    with pytest.warns(UserWarning, match="Only 3 markers.*positions are rough"):
        scsrca.tl.cell_cycle(panel)
    assert agreement(panel) > 0.9
    assert np.degrees(panel.obs.query("dividing")["cycle_position_sd"].median()) > 45
    query = panel[:50, ::-1].copy()
    assert_same_result(
        scsrca.tl.project(query, round_trip(panel, tmp_path, "h5ad"), copy=True), query, "cycle"
    )
    two, scaled = panel[:, 1:].copy(), ad.AnnData(sc.pp.scale(panel.X.toarray()), var=panel.var)
    for adata, message in (
        (two, "Too few cell-cycle markers"),
        (scaled, "only 3 specific ones, but .* scaled"),
    ):
        with refused(adata, ValueError, message):
            scsrca.tl.cell_cycle(adata)
