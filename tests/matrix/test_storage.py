"""Every form of storage gives the in-memory result."""

import anndata as ad
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

import scsrca
from scsrca._matrix import compiling, principal, readers
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import column_moments

from helpers import as_adata, assert_same_result, noisy_sphere, simulated

LAYOUTS = {"dense": lambda X: X.toarray(), "csr": sparse.csr_matrix, "csc": sparse.csc_matrix}
FORMS = ["memory", "backed", "zarr", "lazy h5ad", "lazy zarr", "dask grid", "dask columns"]


def stored_as(adata, layout, form, folder):
    adata = adata.copy()
    adata.X = LAYOUTS[layout](sparse.csr_matrix(adata.X))
    if form.startswith("dask"):
        adata.X = da.from_array(
            adata.X, chunks=(70, 130) if form == "dask grid" else (-1, 130), asarray=False
        )
    elif form in ("backed", "lazy h5ad"):
        adata.write_h5ad(folder / "a.h5ad", compression="gzip")
        if form == "backed":
            return ad.read_h5ad(folder / "a.h5ad", backed="r")
        return ad.experimental.read_lazy(h5py.File(folder / "a.h5ad"))
    elif form != "memory":
        adata.write_zarr(folder / "a.zarr")
        if form == "lazy zarr":
            return ad.experimental.read_lazy(folder / "a.zarr")
        element = zarr.open(folder / "a.zarr", mode="r")["X"]
        return ad.AnnData(
            element if layout == "dense" else ad.io.sparse_dataset(element), obs=adata.obs, var=adata.var
        )
    return adata


def analyse(adata):
    scsrca.tl.srca(adata, n_top_genes=150, scale=True, mask_obs="chosen")
    scsrca.tl.cell_cycle(adata, batch_key="batch")
    scsrca.pp.regress_cycle(adata, mask_var=["TOP2A", "PCNA"])
    return scsrca.tl.periodic_genes(adata)


@pytest.fixture(scope="module")
def cells():
    adata = simulated(400, 400, depth=150, n_batches=2, amplitude=1.2)
    adata.obs["chosen"] = np.arange(400) % 5 > 0
    adata.obs.loc[adata.obs_names[:90], "chosen"] = False
    expected = adata.copy()
    return adata, expected, analyse(expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_form_gives_the_same_result(cells, layout, form, tmp_path):
    source, expected, expected_genes = cells
    adata = stored_as(source, layout, form, tmp_path)
    pd.testing.assert_frame_equal(analyse(adata), expected_genes, rtol=1e-6, check_index_type=False)
    regressed = sparse.csr_matrix(adata.layers["cycle_regressed"])
    assert abs(regressed - expected.layers["cycle_regressed"]).max() < 1e-5
    for basis in ("srca", "cycle"):
        assert_same_result(adata, expected, basis)
        scsrca.tl.project(adata, expected, basis=basis)
        assert_same_result(adata, expected, basis)
    by_phase, by_gene = scsrca.pl.sphere(adata, ["phase", "TOP2A"], show=False)
    assert [text.get_text() for text in by_phase.get_legend().get_texts()] == ["G1", "S", "G2M"]
    assert by_gene.collections[0].get_array().sum() == pytest.approx(source[:, "TOP2A"].X.sum())
    assert (
        len(
            scsrca.pl.gene_trends(adata, "TOP2A", color="cycle_phase", show=False)
            .collections[0]
            .get_offsets()
        )
        == 400
    )


@pytest.mark.parametrize("large_entries", [0, np.inf], ids=["compiled", "plain"])
@pytest.mark.parametrize("form", ["memory", "backed", "dask grid"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_mean_far_above_the_spread(layout, form, large_entries, tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "LARGE_ENTRIES", large_entries)
    values = noisy_sphere(3000, 20)
    values[::2, -3:] = 0
    shifted = values + np.where(np.arange(20) < 17, 1e8, 0)
    adata, expected = stored_as(as_adata(shifted), layout, form, tmp_path), as_adata(values)
    for each in (adata, expected):
        scsrca.tl.srca(each)
    assert_same_result(adata, expected, atol=1e-5)


@pytest.mark.parametrize("form", ["memory", "backed", "dask grid"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_nan_is_located(cells, layout, form, tmp_path):
    adata = cells[0].copy()
    adata.X = adata.X.toarray()
    adata.X[333, 277] = np.nan
    with pytest.raises(ValueError, match="cell 'cell_334', gene 'gene_76'"):
        scsrca.tl.srca(stored_as(adata, layout, form, tmp_path), mask_var=np.arange(400) % 2 == 1)


@pytest.mark.parametrize("direct_size", [4096, 50])
def test_three_passes_at_most(cells, tmp_path, monkeypatch, direct_size):
    monkeypatch.setattr(principal, "DIRECT_SIZE", direct_size)
    adata, rows, read = stored_as(cells[0], "csr", "backed", tmp_path), [], readers.CsrReader.read
    monkeypatch.setattr(
        readers.CsrReader, "read", lambda self, a, b, c: rows.append(b - a) or read(self, a, b, c)
    )
    scsrca.tl.srca(adata, n_top_genes=300, scale=True, n_axes=4)
    assert sum(rows) == 3 * adata.n_obs


@pytest.mark.parametrize("route", ["features", "samples", "iterate"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_solver_agrees_with_the_svd(cells, route, layout, monkeypatch):
    monkeypatch.setattr(principal, "_choose_route", lambda *_: route)
    root, dense = np.linspace(0.5, 2, 400), cells[0].X.toarray().astype(float)
    found = principal.principal_axes(Matrix(LAYOUTS[layout](cells[0].X)), 6, scale=True, root=root)
    deviation = dense.std(axis=0, ddof=1)
    _, values, axes = np.linalg.svd(
        (dense - dense.mean(axis=0)) / np.where(deviation > 0, deviation, 1) * root
    )
    np.testing.assert_allclose(found.variances, values[:6] ** 2 / 400)
    np.testing.assert_allclose(np.abs(axes[:6] @ found.axes), np.eye(6), atol=1e-6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [bool, np.int16, np.float16, np.float32, ">f8"])
@pytest.mark.parametrize("density", [0, 0.05, 1])
def test_the_covariance_of_a_wide_dense_array(density, dtype, order):
    rng = np.random.default_rng(0)
    values = rng.uniform(1, 9, (200, 1100)) * (rng.random((200, 1100)) < density)
    values = values.astype(dtype, order=order)
    found = column_moments(Matrix(values), covariance=True).take_covariance()
    np.testing.assert_allclose(found, np.cov(values.astype(float).T, bias=True), atol=1e-12)


def test_a_large_mean_among_columns_of_mostly_zeros():
    rng = np.random.default_rng(0)
    values = rng.random((200, 600)) * (rng.random((200, 600)) < 0.05)
    values[:, 7] = 1e8 + rng.standard_normal(200)
    found = column_moments(Matrix(values), covariance=True).take_covariance()
    np.testing.assert_allclose(found, np.cov(values.T, bias=True), atol=1e-10)


def test_the_iterative_solver_finds_both_axes_of_an_exact_circle(monkeypatch):
    monkeypatch.setattr(principal, "_choose_route", lambda *_: "iterate")
    angles = np.arange(300) * 2 * np.pi / 300
    assert scsrca.SRCA(1).fit(
        np.cos(angles[:, None] - np.arange(600) * np.pi / 300)
    ).radius_ == pytest.approx(np.sqrt(300))


@pytest.mark.parametrize("form", ["backed", "lazy h5ad", "lazy zarr"])
def test_a_saved_result_serves_from_disk(cells, form, tmp_path):
    source, expected, _ = cells
    saved = expected.copy()
    saved.uns["phase_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    reference = stored_as(saved, "csr", form, tmp_path)
    for basis in ("srca", "cycle"):
        assert_same_result(scsrca.tl.project(source, reference, basis=basis, copy=True), expected, basis)
    ax = scsrca.pl.sphere(reference, "phase", show=False)
    assert ax.get_legend().legend_handles[0].get_facecolor().tolist() == [[1, 0, 0, 1]]
    flags = scsrca.tl.periodic_genes(reference)["defines_position"]
    assert set(flags.index[flags]) == set(expected.uns["cycle"]["genes"])


def test_a_backed_object_is_not_copied(cells, tmp_path):
    with pytest.raises(ValueError, match="copy=False"):
        scsrca.tl.srca(stored_as(cells[0], "csr", "backed", tmp_path), copy=True)
