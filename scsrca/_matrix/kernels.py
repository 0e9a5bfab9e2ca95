"""Compiled loops over CSR arrays.

They release the GIL and are run by our own threads. Indices are unsigned, which spares numba a
test for negative indices on every access.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, uint64

from scsrca._common import Array

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}

# A tile's rows stay in cache while a band of the product is updated.
_TILE_ROWS = 2048
_BAND_COLUMNS = 32


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk if numba finds a folder that it may write to."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


@compiled
def select_columns(
    indptr: Array, indices: Array, data: Array, new_column: Array
) -> tuple[Array, Array, Array]:
    """Keep the entries whose ``new_column`` is not negative, as float64."""
    kept_indptr = np.zeros(len(indptr), np.int32)
    kept_indices = np.empty(len(data) + 1, np.int32)
    kept_data = np.empty(len(data) + 1, np.float64)
    n_kept = uint64(0)
    for row in range(len(indptr) - 1):
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            # Writing always and advancing sometimes avoids a branch that cannot be predicted.
            column = new_column[uint64(indices[entry])]
            kept_indices[n_kept] = column
            kept_data[n_kept] = data[entry]
            n_kept += uint64(column >= 0)
        kept_indptr[row + 1] = n_kept
    return kept_indptr, kept_indices[:n_kept], kept_data[:n_kept]


@compiled
def first_entries_from(indptr: Array, indices: Array, majors: Array, minor: int) -> Array:
    """Find, in each sorted run of ``majors``, the first entry at or past ``minor``."""
    found = np.empty(len(majors), np.int64)
    for i, major in enumerate(majors):
        found[i] = indptr[major] + np.searchsorted(indices[indptr[major] : indptr[major + 1]], minor)
    return found


@compiled
def column_sums(indices: Array, data: Array, n_columns: int) -> Array:
    """Count each column's stored entries, and sum them and their squares."""
    sums = np.zeros((n_columns, 3))
    for entry in range(len(data)):
        column, value = uint64(indices[entry]), np.float64(data[entry])
        sums[column, 0] += 1
        sums[column, 1] += value
        sums[column, 2] += value * value
    return sums


@compiled
def add_upper_products(indptr: Array, indices: Array, data: Array, products: Array) -> None:
    """Add the upper triangle of X'X to ``products``. Each row's columns must ascend."""
    n_rows, n_columns = len(indptr) - 1, len(products)
    cursor = indptr[:-1].astype(np.uint64)
    for first_row in range(0, n_rows, _TILE_ROWS):
        for band_end in range(_BAND_COLUMNS, n_columns + _BAND_COLUMNS, _BAND_COLUMNS):
            for row in range(first_row, min(first_row + _TILE_ROWS, n_rows)):
                entry, end = cursor[row], uint64(indptr[row + 1])
                while entry < end and indices[entry] < band_end:
                    target, value = products[indices[entry]], np.float64(data[entry])
                    for other in range(entry, end):
                        target[indices[other]] += value * data[other]
                    entry += uint64(1)
                cursor[row] = entry


@compiled
def mirror_upper(square: Array) -> None:
    """Copy the upper triangle onto the lower, in place."""
    size = len(square)
    for first_column in range(0, size, _BAND_COLUMNS):
        for row in range(first_column, size):
            for column in range(first_column, min(first_column + _BAND_COLUMNS, row)):
                square[row, column] = square[column, row]


@compiled
def squared_distances(indptr: Array, indices: Array, data: Array, point: Array, weight: Array) -> Array:
    """Return each row's weighted squared distance to ``point``."""
    distances = np.full(len(indptr) - 1, np.sum(weight * point * point))
    for row in range(len(distances)):
        change = 0.0
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            column, value = uint64(indices[entry]), np.float64(data[entry])
            change += weight[column] * value * (value - 2 * point[column])
        distances[row] += change
    return distances


@compiled
def multiply(indptr: Array, indices: Array, data: Array, matrix: Array) -> Array:
    """Return X @ matrix, without the float64 copy of X that scipy would make."""
    product = np.zeros((len(indptr) - 1, matrix.shape[1]))
    for row in range(len(product)):
        target = product[row]
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            source, value = matrix[uint64(indices[entry])], np.float64(data[entry])
            for column in range(len(target)):
                target[column] += value * source[column]
    return product


@compiled
def add_transposed_product(indptr: Array, indices: Array, data: Array, matrix: Array, total: Array) -> None:
    """Add X' @ matrix to ``total``."""
    for row in range(len(matrix)):
        source = matrix[row]
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            target, value = total[uint64(indices[entry])], np.float64(data[entry])
            for column in range(len(source)):
                target[column] += value * source[column]
