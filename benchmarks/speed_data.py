"""Matrices for the speed benchmarks: sparse, log-like, with a cycle and a few other factors."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scsrca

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
