import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scsrca
from scsrca._adata.expression import expression

from helpers import (
    as_adata,
    assert_same_result,
    noisy_sphere,
    refused,
    round_trip,
    simulated,
)


def test_every_tool_takes_a_basis_with_the_prefix(fitted, leng):
    fitted.obs["half"] = np.arange(fitted.n_obs) % 2
    for tool, key in [
        (scsrca.tl.periodic_genes, "cycle"),
        (lambda adata, basis: scsrca.tl.compare_groups(adata, "half", basis=basis), "cycle"),
        (lambda adata, basis: scsrca.metrics.compare(adata, basis=basis, max_samples=50), "srca"),
    ]:
        pd.testing.assert_frame_equal(tool(fitted, basis=f"X_{key}"), tool(fitted, basis=key))
    scsrca.tl.project(leng, fitted, basis="X_srca")
    scsrca.tl.orient(leng, basis="X_srca")
    assert set(leng.obsm) == {"X_srca", "X_srca_cartesian"}
    assert "cycle_regressed" in scsrca.pp.regress_cycle(fitted, basis="X_cycle", copy=True).layers


def test_an_exact_key_wins_and_a_model_remembers_which_it_read():
    values, other = noisy_sphere(), noisy_sphere(seed=1)
    expected = scsrca.tl.srca(as_adata(values), copy=True)
    both = as_adata(other, obsm={"pca": values, "X_pca": other})
    assert_same_result(scsrca.tl.srca(both, use_rep="pca", copy=True), expected)
    reference = scsrca.tl.srca(as_adata(values, obsm={"X_pca": other}), use_rep="pca", copy=True)
    assert_same_result(scsrca.tl.project(both, reference, copy=True), reference)


def test_no_tool_replaces_its_input_or_what_others_wrote(fitted):
    fitted.obsm["X_pca"], fitted.uns["neighbors"] = fitted.obsm["X_srca_cartesian"], {"k": 3}
    fitted.layers["counts"], fitted.obs["facs_phase"] = fitted.X, fitted.obs["phase"]
    for tool, options in [
        (scsrca.tl.srca, {"use_rep": "X_srca_cartesian"}),
        (scsrca.tl.srca, {"key_added": "pca"}),
        (scsrca.tl.srca, {"key_added": "neighbors"}),
        (scsrca.tl.srca, {"key_added": "cycle_cartesian"}),
        (scsrca.tl.cell_cycle, {"key_added": "facs"}),
        (scsrca.tl.cell_cycle, {"batch_key": "cycle_phase"}),
        (scsrca.tl.project, {"reference": fitted, "key_added": "pca"}),
        (scsrca.pp.regress_cycle, {"key_added": "counts"}),
        (scsrca.pp.regress_cycle, {"use_rep": "X_pca", "key_added": "X_cycle"}),
    ]:
        with refused(fitted, ValueError, "would overwrite"):
            tool(fitted, **options)
    scsrca.tl.srca(fitted, key_added="facs")
    scsrca.tl.srca(fitted, key_added="facs")
    assert "facs_phase" in fitted.obs


def test_a_regression_may_replace_its_own_result(fitted, tmp_path):
    scsrca.pp.regress_cycle(fitted, key_added="clean")
    saved = round_trip(fitted, tmp_path, "h5ad")
    scsrca.pp.regress_cycle(saved, key_added="clean", n_harmonics=2)
    assert not np.allclose(saved.layers["clean"], fitted.layers["clean"])


@pytest.mark.parametrize("history", ["concat", "lazy"])
def test_a_refit_leaves_no_stale_columns(fitted, history, tmp_path):
    fitted.obs["cycle_dividing"], fitted.obs["cycle_stage"] = 1.0, "S"
    if history == "concat":
        adata = ad.concat([fitted[:100], fitted[100:]])
    else:
        fitted.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.experimental.read_lazy(tmp_path / "cells.h5ad")
    scsrca.tl.srca(adata, key_added="cycle", mask_var=list(fitted.var_names[:30]))
    assert [name for name in adata.obs.columns if "cycle" in name] == ["cycle_residual"]


def test_labelled_inputs_align_by_label(tmp_path):
    values, weights = noisy_sphere(), np.diag(np.linspace(1, 1.5, 8)) + 0.05
    adata, mask = as_adata(values), np.arange(200) % 3 > 0
    names, rotation = adata.var_names, np.linalg.svd(values - values.mean(axis=0))[2][:4].T
    expected = scsrca.tl.srca(adata, weights=weights, rotation=rotation, mask_obs=mask, copy=True)
    labelled = {
        "weights": pd.DataFrame(weights, names, names)[::-1],
        "rotation": pd.DataFrame(rotation, names)[::-1],
        "mask_obs": pd.Series([*mask, True], [*adata.obs_names, "filtered"])[::-1],
    }
    assert_same_result(scsrca.tl.srca(adata, copy=True, **labelled), expected)
    adata.obsm["frame"] = adata.to_df()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    reference = ad.experimental.read_lazy(tmp_path / "cells.h5ad")
    scsrca.tl.srca(reference, use_rep="frame", **labelled)
    assert list(reference.uns["srca"]["genes"]) == list(names)
    adata.obsm["frame"] = adata.to_df().iloc[:, ::-1]
    assert_same_result(scsrca.tl.project(adata, reference, copy=True), expected)
    adata.obsm["frame"] = adata.to_df().rename(columns={"g3": "new"})
    with pytest.raises(ValueError, match="lacks the model's columns 'g3'"):
        scsrca.tl.project(adata, reference)
    with pytest.raises(ValueError, match="without the labels 'c0'"):
        scsrca.tl.srca(adata, mask_obs=labelled["mask_obs"][:-1])


def test_tools_inherit_the_layer_and_the_batches():
    adata = simulated(300, 500, n_batches=2)
    plain = scsrca.tl.cell_cycle(adata, batch_key="batch", copy=True)
    adata.layers["log"], adata.X = adata.X, adata.X[::-1]
    scsrca.tl.cell_cycle(adata, layer="log", batch_key="batch")
    expected = scsrca.tl.periodic_genes(plain, batch_key="batch")
    pd.testing.assert_frame_equal(scsrca.tl.periodic_genes(adata), expected)
    for other in ({"layer": "X"}, {"batch_key": False}):
        assert scsrca.tl.periodic_genes(adata, **other)["r2"].max() != expected["r2"].max()
    scsrca.pp.regress_cycle(adata)
    scsrca.pp.regress_cycle(plain, batch_key="batch")
    np.testing.assert_allclose(adata.layers["cycle_regressed"], plain.layers["cycle_regressed"])


def test_a_layer_of_counts_is_not_inherited(fitted):
    expected = scsrca.tl.periodic_genes(fitted)
    fitted.layers["counts"] = np.round(np.expm1(fitted.X))
    fitted.uns["cycle"]["params"]["layer"] = "counts"
    pd.testing.assert_frame_equal(scsrca.tl.periodic_genes(fitted), expected)


@pytest.mark.parametrize("tool", [scsrca.tl.srca, scsrca.tl.cell_cycle])
@pytest.mark.parametrize("seed", [np.random.default_rng(0), 2**70])
def test_any_seed_leaves_a_result_that_can_be_saved(leng, tool, seed, tmp_path):
    tool(leng, random_state=seed, key_added="fit")
    assert_same_result(round_trip(leng, tmp_path, "h5ad"), leng, "fit")


def test_accessors_do_what_names_do_and_can_be_saved(tmp_path):
    A = pytest.importorskip("anndata.acc").A
    adata = simulated(300, 500, n_batches=2)
    adata.layers["log"], adata.obs["some"] = adata.X, np.arange(300) % 5 > 0
    adata.var["first"], adata.var["w"] = np.arange(500) < 40, np.linspace(1, 2, 500)
    adata.obsm["design"] = adata.obs[["batch"]]
    expected = scsrca.tl.srca(adata, mask_var="first", mask_obs="some", weights="w", copy=True)
    scsrca.tl.cell_cycle(expected, batch_key="batch")
    scsrca.tl.srca(
        adata, layer=A.layers["log"], mask_var=A.var["first"], mask_obs=A.obs["some"], weights=A.var["w"]
    )
    scsrca.tl.cell_cycle(adata, layer=A.X, gene_symbols=A.var.index, batch_key=A.obsm["design"].DF["batch"])
    saved = round_trip(adata, tmp_path, "h5ad")
    assert saved.uns["srca"]["params"]["mask_obs"] == "some"
    for key in ("srca", "cycle"):
        assert_same_result(saved, expected, key)
    table = scsrca.tl.periodic_genes(saved, basis=A.obsm["X_cycle"])
    pd.testing.assert_frame_equal(table, scsrca.tl.periodic_genes(expected))
    values = expression(adata, [A.layers["log"][:, "pcna"], "PCNA"], None, None)
    np.testing.assert_array_equal(values, adata[:, "PCNA"].X.toarray()[:, [0, 0]])
    with pytest.raises(ValueError, match=r"one value for each entry of adata\.obs"):
        scsrca.tl.srca(adata, mask_obs=A.var["first"])
