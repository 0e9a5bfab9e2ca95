"""A block of rows, dense or sparse, and the operations whose form depends on which.

A block may be a view of the user's data and is never written to. A sparse block is CSR, in float32 or
float64, with ascending columns and no duplicates.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from scsrca._common import Array

from . import kernels

Block: TypeAlias = Array | sparse.csr_array

DENSE_BLOCK_ENTRIES = 2**22
_BAND_COLUMNS = 512
# Sparse products cost the square of the density; above this BLAS is faster.
_BLAS_DENSITY = 0.2
# With fewer columns, BLAS is done before a dense block could be compressed.
_COMPRESSIBLE_COLUMNS = 512


def from_csr(indptr: Array, indices: Array, data: Array, new_column: Array) -> sparse.csr_array:
    """Make a block of the columns whose ``new_column`` is not negative."""
    if data.dtype not in (np.float32, np.float64):
        data = data.astype(np.float64)
    if new_column.min() >= 0:
        # Assigned, because scipy's constructor copies a small view of a large array.
        block = sparse.csr_array((len(indptr) - 1, len(new_column)), dtype=data.dtype)
        block.indptr, block.indices, block.data = (indptr - indptr[0]).astype(indices.dtype), indices, data
        if block.has_canonical_format:
            return block
    indptr, indices, data = kernels.select_columns(indptr - indptr[0], indices, data, new_column)
    block = sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1, new_column.max() + 1))
    block.sum_duplicates()
    return block


def compressed_if_thin(block: Block) -> Block:
    """Make a dense block sparse if it is mostly zeros, as densified counts are, so that X'X costs less."""
    if not isinstance(block, np.ndarray) or block.shape[1] < _COMPRESSIBLE_COLUMNS:
        return block
    is_stored = block != 0
    if np.count_nonzero(is_stored) > 0.75 * _BLAS_DENSITY * block.size:
        return block
    entries, (n_rows, n_columns) = np.flatnonzero(is_stored), block.shape
    indptr = np.searchsorted(entries, n_columns * np.arange(n_rows + 1))
    indices = (entries % n_columns).astype(np.int32)
    return from_csr(indptr, indices, block.take(entries), np.arange(n_columns, dtype=np.int32))


def stack(blocks: Sequence[Block], axis: int = 0) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    if any(sparse.issparse(block) for block in blocks):
        return (sparse.vstack, sparse.hstack)[axis]([sparse.csr_array(b) for b in blocks], format="csr")
    return np.concatenate(blocks, axis=axis)


def stored_values(block: Block) -> Array:
    return block if isinstance(block, np.ndarray) else block.data


def to_dense(block: Block) -> Array:
    return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), dtype=np.float64)


def dense_tiles(block: Block) -> Iterator[Array]:
    """Yield the rows as dense arrays of bounded size."""
    step = max(1, DENSE_BLOCK_ENTRIES // block.shape[1])
    for start in range(0, block.shape[0], step):
        yield to_dense(block[start : start + step])


def first_non_finite(block: Block) -> tuple[int, int] | None:
    finite = np.isfinite(stored_values(block))
    if finite.all():
        return None
    entry = int(finite.argmin())
    if isinstance(block, np.ndarray):
        return divmod(entry, block.shape[1])
    return int(np.searchsorted(block.indptr, entry, side="right")) - 1, int(block.indices[entry])


def column_sums(block: Block) -> Array:
    """Return two rows: each column's sum, and its sum of squares."""
    if isinstance(block, np.ndarray):
        return np.array([block.sum(axis=0), np.einsum("ij,ij->j", block, block)])
    return kernels.column_sums(block.indices, block.data, block.shape[1]).T[1:]


def subtract_where_free(block: Block, point: Array) -> tuple[Block, Array]:
    """Subtract ``point`` from the columns where that costs no sparsity; return what was subtracted.

    Sums of squares cancel when the mean dwarfs the spread. A column with even one zero has a spread
    near its mean, so only full columns need the shift.
    """
    if isinstance(block, np.ndarray):
        return np.subtract(block, point, dtype=np.float64), point
    full = block.indices[: block.indptr[1]]
    for row in range(1, min(block.shape[0], 8)):
        full = np.intersect1d(full, block.indices[block.indptr[row] : block.indptr[row + 1]], True)
    if not full.size:
        return block, np.zeros_like(point)
    is_full = kernels.column_sums(block.indices, block.data, block.shape[1])[:, 0] == block.shape[0]
    shift = np.where(is_full, point, 0.0)
    if is_full.any():
        block = sparse.csr_array(
            (block.data - shift[block.indices], block.indices, block.indptr), block.shape
        )
    return block, shift


def add_products(block: Block, products: Array) -> None:
    """Add X'X to ``products``, of which only the upper triangle is meaningful."""
    if isinstance(block, np.ndarray) or block.nnz > _BLAS_DENSITY * block.shape[0] * block.shape[1]:
        for tile in dense_tiles(block):
            # In bands, so that no second square array is needed.
            for start in range(0, len(products), _BAND_COLUMNS):
                band, rest = slice(start, start + _BAND_COLUMNS), slice(start + _BAND_COLUMNS, None)
                products[band, band] += tile[:, band].T @ tile[:, band]  # NumPy halves this work.
                products[band, rest] += tile[:, band].T @ tile[:, rest]
    else:
        indices = block.indices.astype(np.int32, copy=False).view(np.uint32)
        kernels.add_upper_products(block.indptr, indices, block.data, products)


def multiply(block: Block, matrix: Array) -> Array:
    if isinstance(block, np.ndarray):
        return block @ matrix
    return kernels.multiply(block.indptr, block.indices, block.data, matrix)


def add_transposed_product(block: Block, matrix: Array, total: Array) -> None:
    if isinstance(block, np.ndarray):
        total += block.T @ matrix
    else:
        kernels.add_transposed_product(block.indptr, block.indices, block.data, matrix, total)


def squared_distances(block: Block, point: Array, factor: Array) -> Array:
    """Return the squared length of each row minus ``point``, after a diagonal or full ``factor``."""
    if factor.ndim == 2:
        return np.concatenate([np.square((tile - point) @ factor).sum(axis=1) for tile in dense_tiles(block)])
    if isinstance(block, np.ndarray):
        centred = block - point if point.any() else block
        return np.einsum("ij,ij,j->i", centred, centred, factor**2)
    return kernels.squared_distances(block.indptr, block.indices, block.data, point, factor**2)


def sums_by_group(block: Block, groups: Array, n_groups: int) -> Array:
    rows = np.arange(len(groups))
    return to_dense(sparse.csr_array((np.ones(len(rows)), (groups, rows)), (n_groups, len(rows))) @ block)
