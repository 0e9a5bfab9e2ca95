"""Build a changed copy of a matrix in memory."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from scsrca._utils.memory import require_memory
from scsrca._utils.types import Array

from .blocks import Block
from .matrix import Matrix


def check_rewrite_fits(matrix: Matrix, n_changed: int, way_round: str) -> None:
    """Refuse a copy that memory cannot hold; the changed columns of a sparse matrix fill in."""
    n_rows, n_columns = matrix.shape
    entries, entry_bytes = n_rows * n_columns, _result_type(matrix).itemsize
    if matrix.is_sparse and n_changed < n_columns:
        entries, entry_bytes = n_rows * n_changed + matrix.n_stored, entry_bytes + 4
    # Twice, as the blocks are joined at the end.
    require_memory(2 * entries * entry_bytes, f"Changing {n_changed:,} genes in {n_rows:,} cells", way_round)


def _result_type(matrix: Matrix) -> np.dtype[Any]:
    return np.result_type(matrix.dtype, np.float32)


def _subtract_block(columns: Array, right: Array, dtype: np.dtype[Any], block: Block, left: Array) -> Block:
    if isinstance(block, np.ndarray) or len(columns) == block.shape[1]:
        result = np.array(block, dtype, order="C") if isinstance(block, np.ndarray) else block.toarray()
        result = result.astype(dtype, copy=False)
        if len(columns) < block.shape[1]:
            result[:, columns] -= left @ right
            return result
        # In place, as the product would be larger than the block.
        gemm = linalg.get_blas_funcs("gemm", (result,))
        return np.asarray(gemm(-1, right.T, left.T, 1, result.T, overwrite_c=True).T, dtype)
    indptr = np.arange(len(left) + 1) * len(columns)
    change = sparse.csr_array(((left @ right).ravel(), np.tile(columns, len(left)), indptr), block.shape)
    return (block - change).astype(dtype, copy=False)


def subtract_product(matrix: Matrix, columns: Array, left: Array, right: Array) -> Any:
    """Return the matrix with ``left @ right`` taken from the ascending ``columns``."""
    result = matrix.map(
        partial(_subtract_block, columns, right, _result_type(matrix)), left, label="Regressing"
    )
    return sparse.csr_matrix(result) if sparse.issparse(result) else result
