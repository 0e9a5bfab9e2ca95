import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scsrca

from helpers import as_adata, assert_same_result, noisy_sphere, refused, round_trip

both_bases = pytest.mark.parametrize("basis", ["srca", "cycle"])


@both_bases
@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize("cells", [slice(None), slice(5, 6), slice(None, 76)])
def test_cells_keep_their_place_after_a_save(fitted, leng, basis, suffix, cells, tmp_path):
    query = leng[cells, np.random.default_rng(0).permutation(leng.n_vars)].copy()
    scsrca.tl.project(query, round_trip(fitted, tmp_path, suffix), basis=basis)
    assert_same_result(query, fitted[cells], basis)
    np.testing.assert_array_equal(
        query[:, fitted.var_names].varm[f"{basis}_loadings"], fitted.varm[f"{basis}_loadings"]
    )
    assert_same_result(
        scsrca.tl.project(leng, round_trip(query, tmp_path, suffix), basis=basis, copy=True), fitted, basis
    )


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize(
    "options",
    [
        {"scale": True, "weights": np.eye(8) + 0.3, "rotation": "orthomax", "gamma": 0.5, "n_axes": 5},
        {"rotation": np.eye(8), "layer": "other", "random_state": None},
        {"use_rep": "rep", "penalty": 0.1},
    ],
)
def test_every_kind_of_model_survives_a_save(options, suffix, tmp_path):
    query = as_adata(
        noisy_sphere(), layers={"other": noisy_sphere(seed=1)}, obsm={"rep": noisy_sphere(seed=2)}
    )
    reference = scsrca.tl.srca(query, copy=True, **options)
    scsrca.tl.project(query, round_trip(reference, tmp_path, suffix))
    assert_same_result(query, reference)


@both_bases
def test_missing_genes_count_as_the_reference_mean(fitted, leng, basis):
    missing = fitted.uns[basis]["genes"][::10]
    filled, columns = leng.copy(), leng.var_names.get_indexer(missing)
    filled.X = filled.X.astype(float)
    filled.X[:, columns] = fitted.uns[basis]["mean"][::10]
    lost = np.mean(np.sum(fitted.varm[f"{basis}_loadings"][columns] ** 2, axis=0))
    query = leng[:, ~leng.var_names.isin(missing)].copy()
    with pytest.warns(UserWarning, match=f"{len(missing)} of the model's.*{lost:.1%} of the loading"):
        scsrca.tl.project(query, fitted, basis=basis)
    scsrca.tl.project(filled, fitted, basis=basis)
    np.testing.assert_allclose(query.obsm[f"X_{basis}"], filled.obsm[f"X_{basis}"], atol=1e-9)


def test_gene_symbols_layer_and_key_added(fitted, leng):
    var = pd.DataFrame({"symbol": leng.var_names}, index=[f"id{i}" for i in range(leng.n_vars)])
    query = ad.AnnData(0 * leng.X, var=var, layers={"log": leng.X})
    scsrca.tl.project(query, fitted, gene_symbols="symbol", layer="log", key_added="mapped")
    np.testing.assert_allclose(query.obsm["X_mapped"], fitted.obsm["X_srca"])


def test_the_query_shares_no_array_with_the_reference(fitted, leng):
    scsrca.tl.project(leng, fitted)
    assert not np.shares_memory(leng.uns["srca"]["mean"], fitted.uns["srca"]["mean"])


def test_refusals(fitted, leng):
    few = leng[:, :300].copy()
    with refused(few, ValueError, "The limit is 50%"):
        scsrca.tl.project(few, fitted)
    with refused(leng, KeyError, "no scsrca model 'srca'.*concat"):
        scsrca.tl.project(leng, ad.concat([fitted[:5], fitted[5:9]]))
    leng.var_names = [fitted.uns["srca"]["genes"][9], *leng.var_names[1:]]
    with refused(leng, ValueError, "Duplicate gene names.*var_names_make_unique"):
        scsrca.tl.project(leng, fitted)
    del fitted.uns["srca"]["center"]
    with refused(leng, KeyError, "lost its entry 'center'"):
        scsrca.tl.project(leng, fitted)
