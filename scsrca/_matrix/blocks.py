"""A block of rows, dense or sparse, and the operations whose form depends on which.

A block may be a view of the user's data and is never written to. A sparse block is CSR, in float32 or
float64, with ascending columns and no duplicates.
"""

from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import TypeAlias

import numpy as np
from scipy import sparse

from scsrca._utils.types import Array

from .compiling import active_kernels

Block: TypeAlias = Array | sparse.csr_array

DENSE_BLOCK_ENTRIES = 2**22
_BAND_COLUMNS = 512
# Above this share of stored entries, BLAS is faster than the kernels.
_BLAS_DENSITY = 0.4
# Measured costs, in products of one pair of entries: an entry times a band, and a block's cost a pair
# of columns for using bands at all.
_BAND_COST, _BANDING_COST = 3.0, 5.0
# With fewer columns, BLAS is done before a dense block could be compressed.
_COMPRESSIBLE_COLUMNS = 512
_SAMPLED_ROWS, _COUNTING_STEP = 32, 11
_SLICE_ROWS = 2**14
_CACHED_ROWS, _CACHED_ENTRIES = 96, 2**17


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
    select = kernels.select_columns if (kernels := active_kernels()) else _select_columns
    indptr, indices, data = select(indptr - indptr[0], indices, data, new_column)
    block = sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1, new_column.max() + 1))
    block.sum_duplicates()
    return block


def _select_columns(
    indptr: Array, indices: Array, data: Array, new_column: Array
) -> tuple[Array, Array, Array]:
    renumbered = new_column[indices]
    kept = np.flatnonzero(renumbered >= 0)
    return np.searchsorted(kept, indptr).astype(np.int32), renumbered[kept], data[kept].astype(np.float64)


def _sampled_rows(block: Array) -> Array:
    return block[:: -(-len(block) // _SAMPLED_ROWS)].astype(np.float64)


def _typical_row(block: Array) -> Array:
    """Return a value that each column holds near its median: the usual one, if there is such."""
    sample = _sampled_rows(block)
    return np.sort(sample, axis=0)[(len(sample) - 1) // 2]


def compressed_if_thin(block: Block) -> tuple[Block, Array | float]:
    """Make a dense block sparse if most of each column is one value; return what was subtracted too.

    So are densified counts, and scaled ones, where each gene's zero became another number.
    """
    is_wide = isinstance(block, np.ndarray) and block.shape[1] >= _COMPRESSIBLE_COLUMNS
    if is_wide and (kernels := active_kernels()):
        usual = _typical_row(block)
        if np.mean(_sampled_rows(block) != usual) <= _BLAS_DENSITY:
            indptr, indices, data = kernels.compress(_floats(block), usual, int(_BLAS_DENSITY * block.size))
            if len(indptr) > len(block):
                return from_csr(indptr, indices, data, np.arange(len(usual), dtype=np.int32)), usual
    return block, 0.0


def _floats(block: Array) -> Array:
    return np.ascontiguousarray(block, np.float32 if block.dtype == np.float32 else np.float64)


def shifted_to_float32(block: Block) -> tuple[Array, Array, Array] | None:
    """Return a dense block less its typical row in float32, that row, and the exact :func:`column_sums`.

    Return nothing if products would leave the range of float32.
    """
    if not (isinstance(block, np.ndarray) and (kernels := active_kernels())):
        return None
    shift, shifted = _typical_row(block), np.empty(block.shape, np.float32)
    sums = kernels.shift_to_float32(_floats(block), shift, shifted)
    squares = sums[1][sums[1] > 0]
    return (shifted, shift, sums) if ((squares > 1e-20) & (squares < 1e30)).all() else None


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


def dense_tiles(block: Block, share: float = 1.0) -> Iterator[Array]:
    """Yield the rows as dense arrays of at most that ``share`` of a dense block's size."""
    step = max(1, int(share * DENSE_BLOCK_ENTRIES) // block.shape[1])
    for start in range(0, block.shape[0], step):
        yield to_dense(block[start : start + step])


def cached_parts(block: Block) -> list[Block]:
    """Cut a dense block into runs of rows whose float64 copies stay in cache."""
    step = max(_CACHED_ROWS, _CACHED_ENTRIES // block.shape[1])
    return [block] if sparse.issparse(block) else [block[at : at + step] for at in range(0, len(block), step)]


def row_slices(n_rows: int) -> Iterator[slice]:
    """Cut the rows of a tall, narrow array into parts whose temporaries stay in cache."""
    return (slice(start, start + _SLICE_ROWS) for start in range(0, n_rows, _SLICE_ROWS))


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
    return _stored_sums(block)[1:]


def _stored_sums(block: sparse.csr_array) -> Array:
    """Return three rows: each column's number of stored entries, their sum, and their sum of squares."""
    if kernels := active_kernels():
        return kernels.column_sums(block.indices, block.data, block.shape[1]).T
    values = block.data.astype(np.float64)
    return np.array(
        [np.bincount(block.indices, terms, block.shape[1]) for terms in (None, values, values**2)], float
    )


def subtract_where_free(block: Block, point: Array) -> tuple[Block, Array]:
    """Subtract ``point`` from the columns where that costs no sparsity; return what was subtracted.

    Sums of squares cancel when the mean dwarfs the spread. A column with even one zero, or any other
    value far from the rest, has a spread near its mean. So only full and steady columns need the shift.
    """
    if isinstance(block, np.ndarray):
        return np.subtract(block, point, dtype=np.float64), point
    head = block[:_SAMPLED_ROWS].toarray()
    if not (np.abs(head - head[0]) < np.abs(head[0]) / 4).all(axis=0).any():
        return block, np.zeros_like(point)
    is_full = _stored_sums(block)[0] == block.shape[0]
    shift = np.where(is_full, point, 0.0)
    if is_full.any():
        block = sparse.csr_array(
            (block.data - shift[block.indices], block.indices, block.indptr), block.shape
        )
    return block, shift


def add_products(block: Block, products: Array) -> None:
    """Add X'X to ``products``: each pair of columns once, in either triangle. See :func:`fold_triangles`.

    A dense block is multiplied in its own precision.
    """
    is_thin = (
        not isinstance(block, np.ndarray) and block.nnz <= _BLAS_DENSITY * block.shape[0] * block.shape[1]
    )
    if is_thin and (kernels := active_kernels()):
        _add_sparse_products(kernels, block, products)
        return
    for tile in [block] if isinstance(block, np.ndarray) else dense_tiles(block, 0.25 if is_thin else 1.0):
        # In bands, so that no second square array is needed.
        for band, rest in _bands(len(products)):
            products[band, band] += np.triu(tile[:, band].T @ tile[:, band])  # NumPy halves this product.
            products[band, rest] += tile[:, band].T @ tile[:, rest]


def _add_sparse_products(kernels: ModuleType, block: sparse.csr_array, products: Array) -> None:
    """Multiply entry by entry if the rows are nearly empty, and else by bands."""
    n_columns = block.shape[1]
    counts = _COUNTING_STEP * np.bincount(block.indices[::_COUNTING_STEP], minlength=n_columns)
    order = np.argsort(counts, kind="stable")
    bands_met = np.arange(n_columns, 0, -1) / kernels.BAND_COLUMNS + 0.5
    cost_by_bands = _BAND_COST * counts[order] @ bands_met + _BANDING_COST * n_columns**2 / 2
    cost_by_entries = np.sum(np.diff(block.indptr) ** 2.0) / 2
    arrays = (block.indptr, block.indices.astype(np.int32, copy=False).view(np.uint32), block.data)
    if cost_by_bands < cost_by_entries:
        kernels.add_banded_products(*arrays, order, products)
    else:
        kernels.add_upper_products(*arrays, products)


def _bands(size: int) -> Iterator[tuple[slice, slice]]:
    """Yield each band of columns, and the columns after it."""
    for start in range(0, size, _BAND_COLUMNS):
        yield slice(start, start + _BAND_COLUMNS), slice(start + _BAND_COLUMNS, None)


def fold_triangles(products: Array) -> None:
    """Make ``products`` symmetric in place: each entry off the diagonal gains its mirror image."""
    diagonal = products.diagonal().copy()
    for band, rest in _bands(len(products)):
        products[band, band] += products[band, band].T
        products[band, rest] += products[rest, band].T
        products[rest, band] = products[band, rest].T
    np.fill_diagonal(products, diagonal)


def multiply(block: Block, matrix: Array) -> Array:
    if not isinstance(block, np.ndarray) and (kernels := active_kernels()):
        fills_band = kernels.BAND_COLUMNS // 2 < matrix.shape[1] <= kernels.BAND_COLUMNS
        kernel = kernels.multiply_by_band if fills_band else kernels.multiply
        return kernel(block.indptr, block.indices, block.data, matrix)
    return block @ matrix


def add_transposed_product(block: Block, matrix: Array, total: Array) -> None:
    if not isinstance(block, np.ndarray) and (kernels := active_kernels()):
        kernels.add_transposed_product(block.indptr, block.indices, block.data, matrix, total)
    else:
        total += block.T @ matrix


def squared_distances(block: Block, point: Array, factor: Array) -> Array:
    """Return the squared length of each row minus ``point``, after a diagonal or full ``factor``."""
    if factor.ndim == 2:
        return np.concatenate([np.square((tile - point) @ factor).sum(axis=1) for tile in dense_tiles(block)])
    if isinstance(block, np.ndarray):
        return np.square(block - point if point.any() else block) @ factor**2
    weight = factor**2
    if kernels := active_kernels():
        return kernels.squared_distances(block.indptr, block.indices, block.data, point, weight)
    changes = block.data * (block.data - 2 * point[block.indices])
    return weight @ point**2 + sparse.csr_array((changes, block.indices, block.indptr), block.shape) @ weight


def sums_by_group(block: Block, groups: Array, n_groups: int) -> Array:
    rows = np.arange(len(groups))
    return to_dense(sparse.csr_array((np.ones(len(rows)), (groups, rows)), (n_groups, len(rows))) @ block)
