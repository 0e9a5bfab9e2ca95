"""Tell how deeply each cell was sequenced, from whatever the AnnData still holds."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scsrca._matrix.blocks import stored_values
from scsrca._utils import log
from scsrca._utils.types import Array

from .columns import column

_TOTALS = ("total_counts", "n_counts", "nCount_RNA")
_MOST_CELLS, _BLOCK_CELLS, _MIN_GENES = 30_000, 500, 500
# In thinned counts, the genes detected and the error of a position go with these powers of the depth.
_GENES_POWER, _ERROR_POWER = 0.6, -0.25


def read_log_depth(adata: AnnData, key: str, dividing: Array) -> Array:
    """Return the log of each cell's depth, up to a constant. It is NaN where it is unknown."""
    for name in _TOTALS:
        if name in adata.obs.columns:
            log.detail(f"taking the depth from obs[{name!r}]")
            return _log(_numbers(adata, name))
    if not adata.isbacked:
        for matrix in (adata.layers.get("counts"), adata.X, getattr(adata.raw, "X", None)):
            if (depth := _from_matrix(matrix)) is not None:
                log.detail("taking the depth from the expression values")
                return depth
    if f"{key}_position_sd" not in adata.obs.columns:
        return np.full(adata.n_obs, np.nan)
    log.detail(f"taking the depth from obs['{key}_position_sd']")
    error = _numbers(adata, f"{key}_position_sd")
    if f"{key}_strength" in adata.obs.columns:
        error = error * _numbers(adata, f"{key}_strength")
    return _log(error * dividing) / _ERROR_POWER


def _numbers(adata: AnnData, name: str) -> Array:
    return pd.to_numeric(column(adata, "obs", name), errors="coerce").to_numpy(np.float64, na_value=np.nan)


def _log(values: Array) -> Array:
    return np.log(np.where(np.isfinite(values) & (values > 0), values, np.nan))


def _from_matrix(matrix: Any) -> Array | None:
    """Sum up counts, or else count the genes detected, in a sample of the rows of a matrix in memory."""
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)) or matrix.shape[1] < _MIN_GENES:
        return None
    n_cells = matrix.shape[0]
    rows = np.sort(np.random.default_rng(0).permutation(n_cells)[:_MOST_CELLS])
    totals, n_genes, are_counts = np.zeros(n_cells), np.zeros(n_cells), True
    for part in np.array_split(rows, 1 if sparse.issparse(matrix) else 1 + len(rows) // _BLOCK_CELLS):
        block = (sparse.csr_array if sparse.issparse(matrix) else np.asarray)(matrix[part].astype(np.float32))
        values = stored_values(block)
        if not np.all(values >= 0):
            return None
        are_counts = are_counts and np.array_equal(values, np.rint(values))
        totals[part], n_genes[part] = block.sum(axis=1), (block > 0).sum(axis=1)
    if are_counts:
        return _log(totals)
    return _log(n_genes) / _GENES_POWER if np.median(n_genes[rows]) < 0.9 * matrix.shape[1] else None
