"""Matrices for the speed benchmarks: sparse, log-like, with a cycle and a few other factors."""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import scsrca

from reference_data import as_published, log_normalize, path

_BLOCK_ENTRIES = 2**23


def sparse_cells(n_cells, n_genes, seed=0, density=0.1):
    """Return CSR float32 whose first genes are the cell-cycle markers."""
    genes, cells = np.random.default_rng(0), np.random.default_rng(seed)
    markers = scsrca.datasets.cell_cycle_markers()
    loadings = 0.4 * genes.normal(size=(10, n_genes)) * (genes.random((10, n_genes)) < 0.15)
    peaks = np.radians(markers["peak_degrees"])
    loadings[:2, : len(markers)] = 0.8 * np.array([np.cos(peaks), np.sin(peaks)])
    base = genes.lognormal(0, 0.6, n_genes)
    base = (0.97 * density * base / base.mean()).astype(np.float32)
    blocks, step = [], _BLOCK_ENTRIES // n_genes
    for start in range(0, n_cells, step):
        angle = cells.uniform(0, 2 * np.pi, min(step, n_cells - start))
        factors = np.column_stack([np.cos(angle), np.sin(angle), cells.normal(size=(len(angle), 8)) * 0.6])
        rate = base * np.exp(factors.astype(np.float32) @ loadings.astype(np.float32))
        block = sparse.csr_matrix(cells.random(rate.shape, np.float32) < rate).astype(np.float32)
        block.data = np.log1p(cells.gamma(2, 1.5, block.nnz)).astype(np.float32)
        blocks.append(block)
    names = [*markers["human_symbol"], *(f"gene_{i}" for i in range(n_genes - len(markers)))]
    return ad.AnnData(sparse.vstack(blocks, format="csr"), var=pd.DataFrame(index=names))


def imaging_cells(n_cells=8850, n_features=40):
    """Return z-scores the size of the paper's cell-cycle data: a noisy loop among other factors."""
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, n_cells)
    factors = np.column_stack(
        [2 * np.cos(angle), 2 * np.sin(angle), np.cos(2 * angle), rng.normal(size=(n_cells, 6))]
    )
    values = factors @ rng.normal(size=(9, n_features)) + 2.5 * rng.normal(size=(n_cells, n_features))
    return (values - values.mean(axis=0)) / values.std(axis=0)


def tissue_cells(n_cells, n_genes=2000):
    """Return log-normalised variable genes of cells resampled from mouse intestine.

    Each is a Poisson draw round the counts of a real cell, so that no two are the same.
    """
    real = ad.read_h5ad(path("tissue/intestine_moor.h5ad"))
    counts = sparse.csr_matrix(real.X, dtype=np.float32)
    depths = np.asarray(counts.sum(axis=1)).ravel()
    logged = log_normalize(ad.AnnData(counts.copy()))
    sc.pp.highly_variable_genes(logged, n_top_genes=n_genes)
    chosen = logged.var_names[logged.var["highly_variable"]].astype(int)[:n_genes]
    rng = np.random.default_rng(0)
    rows = rng.integers(real.n_obs, size=n_cells)
    values = counts[:, chosen][rows]
    factors = np.repeat(np.median(depths) / depths[rows], np.diff(values.indptr))
    values.data = np.log1p(factors * rng.poisson(values.data)).astype(np.float32)
    values.eliminate_zeros()
    return ad.AnnData(values)


def densely_scaled(adata, *, regress=False):
    """Return dense float32 z-scores as in scanpy's tutorial. Regressing leaves no two values alike."""
    adata = ad.AnnData(adata.X.toarray(), var=adata.var)
    if regress:
        adata.obs["total"] = adata.X.sum(axis=1)
        sc.pp.regress_out(adata, "total")
    sc.pp.scale(adata, max_value=10)
    adata.X = adata.X.astype(np.float32, copy=False)
    return adata


def write_repeated(file_path, adata, times):
    """Write an h5ad file of the cells ``times`` over, without holding more than one copy of the values."""
    values = adata.X
    ad.AnnData(obs=pd.DataFrame(index=np.arange(times * adata.n_obs).astype(str)), var=adata.var).write_h5ad(
        file_path
    )
    with h5py.File(file_path, "r+") as file:
        group = file.create_group("X")
        shape = (times * adata.n_obs, adata.n_vars)
        group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": shape})
        lengths = np.tile(np.diff(values.indptr), times)
        group["indptr"] = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        for name, part in {"data": values.data, "indices": values.indices}.items():
            stored = group.create_dataset(name, (times * len(part),), part.dtype)
            for start in range(0, len(stored), len(part)):
                stored[start : start + len(part)] = part


def intestine_cells(n_cells, n_genes):
    """Repeat real log-normalised cells, with the genes that the cycle needs and the most detected others."""
    adata = as_published("intestine")
    model = scsrca.tl.cell_cycle(adata, copy=True).uns["cycle"]
    is_needed = adata.var_names.isin([*model["genes"], *model["control_genes"]])
    ranking = np.lexsort((-adata.X.getnnz(axis=0), ~is_needed))
    adata = adata[:, np.sort(ranking[:n_genes])].copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return ad.AnnData(adata.X[np.arange(n_cells) % adata.n_obs], var=adata.var)
