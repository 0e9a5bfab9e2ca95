import anndata as ad
import numpy as np
import pytest
from scipy import sparse, stats

import scsrca
from scsrca._utils import memory

from helpers import angle_between, refused, simulated, unchanged


@pytest.fixture
def placed():
    adata = simulated(500, 1500, n_batches=2, n_modules=0)
    scsrca.tl.cell_cycle(adata, batch_key="batch")
    return adata


def waves(adata, n_harmonics=1):
    multiples = np.outer(adata.obs["cycle_position"], range(1, n_harmonics + 1))
    return np.hstack([np.cos(multiples), np.sin(multiples)])


def residual_squares(design, values):
    return np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2, axis=0)


@pytest.mark.parametrize("n_harmonics", [1, 2])
def test_statistics_equal_a_dense_regression(placed, n_harmonics):
    mask = np.arange(500) % 4 > 0
    values, null = placed.X[mask].toarray().astype(float), np.eye(2)[placed.obs["batch"].cat.codes][mask]
    full = np.hstack([waves(placed, n_harmonics)[mask], null])
    before, after, dof = (
        residual_squares(null, values),
        residual_squares(full, values),
        len(full) - full.shape[1],
    )
    p_values = stats.f.sf((before - after) / (2 * n_harmonics) / (after / dof), 2 * n_harmonics, dof)
    with unchanged(placed):
        table = scsrca.tl.periodic_genes(placed, n_harmonics=n_harmonics, mask_obs=mask).loc[placed.var_names]
    np.testing.assert_allclose(table["r2"], 1 - after / before, atol=1e-10)
    assert (table["p_value"] >= p_values * (1 - 1e-6)).all()
    assert np.median(np.log(table["p_value"][p_values < 0.01]) / np.log(p_values[p_values < 0.01])) > 0.9
    np.testing.assert_allclose(table["fdr"], stats.false_discovery_control(table["p_value"]))


@pytest.mark.parametrize("n_harmonics", [1, 3])
def test_amplitude_and_peak_of_known_genes(placed, n_harmonics):
    values = placed.X.toarray()
    values[:, -2:] = np.column_stack([5 + 2 * np.cos(placed.obs["cycle_position"] - 4), np.full(500, 0.3)])
    placed.X = values
    table = scsrca.tl.periodic_genes(placed, n_harmonics=n_harmonics)
    np.testing.assert_allclose(table.iloc[0][["amplitude", "peak", "r2"]].astype(float), [2, 4, 1], atol=0.01)
    np.testing.assert_array_equal(
        table.iloc[-1][["amplitude", "peak", "p_value"]].astype(float), [0, np.nan, 1]
    )


def test_new_periodic_genes_are_found_and_markers_flagged(placed):
    table = scsrca.tl.periodic_genes(placed).join(placed.var)
    assert set(table.index[table["defines_position"]]) == set(placed.uns["cycle"]["genes"])
    found = table[~table["defines_position"] & (table["fdr"] < 0.01)]
    assert len(found) >= 15
    assert np.mean(found["true_amplitude"] > 0) > 0.8
    assert np.nanmedian(angle_between(found["peak"], found["true_peak"])) < 0.2


def test_after_concat_the_flags_are_said_to_be_lost(placed):
    with pytest.warns(UserWarning, match="cannot be flagged"):
        scsrca.tl.periodic_genes(ad.concat([placed[:200], placed[200:]]))


def test_regression_keeps_means_and_x(placed):
    before, design = placed.X.toarray(), waves(placed) - waves(placed).mean(axis=0)
    scsrca.pp.regress_cycle(placed, batch_key=False)
    np.testing.assert_allclose(
        placed.layers["cycle_regressed"], before - design @ np.linalg.lstsq(design, before)[0], atol=1e-5
    )
    np.testing.assert_array_equal(placed.X.toarray(), before)


def test_chosen_genes_leave_the_rest_sparse(placed):
    everything = scsrca.pp.regress_cycle(placed, copy=True).layers["cycle_regressed"]
    scsrca.pp.regress_cycle(placed, mask_var=["TOP2A", "PCNA"], key_added="some")
    assert sparse.issparse(placed.layers["some"])
    expected = np.where(placed.var_names.isin(["TOP2A", "PCNA"]), everything, placed.X.toarray())
    np.testing.assert_allclose(placed.layers["some"].toarray(), expected, atol=1e-6)


def test_an_embedding_is_corrected_within_batches(placed):
    batch = placed.obs["batch"].cat.codes.to_numpy()[:, None] * [1.0, 3.0]
    placed.obsm["X_pca"] = batch + waves(placed) - waves(placed).mean(axis=0)
    scsrca.pp.regress_cycle(placed, use_rep="X_pca", batch_key="batch")
    np.testing.assert_allclose(placed.obsm["X_pca_regressed"], batch, atol=1e-10)


def test_regression_is_refused(placed, monkeypatch):
    placed.layers["log"] = placed.X
    for options in ({"key_added": "X"}, {"layer": "log", "key_added": "log"}):
        with refused(placed, ValueError, "overwrite the input"):
            scsrca.pp.regress_cycle(placed, **options)
    with refused(placed, KeyError, "no embedding 'other'"):
        scsrca.pp.regress_cycle(placed, basis="other")
    monkeypatch.setattr(memory, "available_memory", lambda: 2**20)
    with refused(placed, MemoryError, "1,500 genes in 500 cells needs about .* GiB.*use_rep"):
        scsrca.pp.regress_cycle(placed)
