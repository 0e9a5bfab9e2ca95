"""Compiled loops over CSR arrays, for large matrices only: see ``compiling``.

They release the GIL and are run by our own threads. Indices are unsigned, which spares numba a
test for negative indices on every access.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from scsrca._utils.types import Array

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}

# A tile's rows stay in cache while a band of the product is updated.
_TILE_ROWS = 2048
_DENSE_TILE_ROWS = 512
BAND_COLUMNS = 32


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
        for band_end in range(BAND_COLUMNS, n_columns + BAND_COLUMNS, BAND_COLUMNS):
            for row in range(first_row, min(first_row + _TILE_ROWS, n_rows)):
                entry, end = cursor[row], uint64(indptr[row + 1])
                while entry < end and indices[entry] < band_end:
                    target, value = products[indices[entry]], np.float64(data[entry])
                    for other in range(entry, end):
                        target[indices[other]] += value * data[other]
                    entry += uint64(1)
                cursor[row] = entry


@intrinsic
def _add_weighted_rows(
    _context: Any, total: Any, tile: Any, rows: Any, weights: Any, first: Any, last: Any
) -> Any:
    """Add ``weights[first:last] @ tile[rows[first:last]]`` to ``total``, a band wide, in float64.

    Written with LLVM's portable vectors, so that the sum stays in registers. As a numba loop it goes
    through memory, and is several times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        total_at, tile_at, rows_at, weights_at = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:4], arguments[:4], strict=True)
        )
        stored = ir.VectorType(context.get_value_type(tile.dtype), BAND_COLUMNS)
        band = ir.VectorType(ir.DoubleType(), BAND_COLUMNS)
        zeros, lane_zero = band(None), ir.VectorType(ir.IntType(32), BAND_COLUMNS)(None)
        total_at = builder.bitcast(total_at, band.as_pointer())
        tile_at = builder.bitcast(tile_at, stored.as_pointer())
        running = cgutils.alloca_once_value(builder, builder.load(total_at, align=8))
        with cgutils.for_range(builder, arguments[5], start=arguments[4]) as loop:
            row = builder.zext(builder.load(builder.gep(rows_at, [loop.index])), ir.IntType(64))
            values = builder.fpext(builder.load(builder.gep(tile_at, [row]), align=4), band)
            weight = builder.fpext(builder.load(builder.gep(weights_at, [loop.index])), band.element)
            in_first_lane = builder.insert_element(zeros, weight, ir.IntType(32)(0))
            in_every_lane = builder.shuffle_vector(in_first_lane, zeros, lane_zero)
            term = builder.fmul(in_every_lane, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(running), term, flags=["contract"]), running)
        builder.store(builder.load(running), total_at, align=8)

    return types.void(total, tile, rows, weights, types.int64, types.int64), generate


@compiled
def _transpose_tiles(
    indptr: Array, indices: Array, data: Array, rank: Array, starts: Array, rows: Array, values: Array
) -> None:
    """Fill ``rows`` and ``values`` by tile and then by the columns' rank.

    ``starts`` (tiles x columns + 1) begins as zeros, and ends as the first entry of each such run.
    """
    n_rows = len(indptr) - 1
    for tile in range(len(starts)):
        first_row, last_row = tile * _DENSE_TILE_ROWS, min((tile + 1) * _DENSE_TILE_ROWS, n_rows)
        # Shifted by one, so that each cursor ends as the start of the next run.
        cursors, start = starts[tile, 1:], indptr[first_row]
        for entry in range(uint64(start), uint64(indptr[last_row])):
            cursors[rank[indices[entry]]] += 1
        starts[tile, 0] = start
        for place in range(len(cursors)):
            cursors[place], start = start, start + cursors[place]
        for row in range(first_row, last_row):
            for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
                column = rank[indices[entry]]
                target = uint64(cursors[column])
                rows[target], values[target] = row - first_row, data[entry]
                cursors[column] += 1


@compiled
def _add_bands(
    starts: Array, rows: Array, values: Array, order: Array, tile: Array, sums: Array, products: Array
) -> None:
    for first in range(0, len(order), BAND_COLUMNS):
        last = min(first + BAND_COLUMNS, len(order))
        for runs in starts:
            tile.fill(0)
            for place in range(first, last):
                for entry in range(uint64(runs[place]), uint64(runs[place + 1])):
                    tile[rows[entry], uint64(place - first)] = values[entry]
            for place in range(last):
                _add_weighted_rows(sums[place], tile, rows, values, runs[place], runs[place + 1])
        for place in range(first, last):
            target = products[order[place]]
            for rarer in range(place + 1):
                target[order[rarer]] += sums[rarer, place - first]
        sums[:last].fill(0)


def add_banded_products(indptr: Array, indices: Array, data: Array, order: Array, products: Array) -> None:
    """Add X'X to ``products``, each pair of columns once, in either triangle.

    ``order`` lists the columns from rarest to most frequent. A band of them at a time is made dense, and
    multiplied by the entries of all rarer ones. That multiplies many zeros, but a whole band at once.
    """
    n_tiles = -(-(len(indptr) - 1) // _DENSE_TILE_ROWS)
    starts = np.zeros((n_tiles, len(order) + 1), np.int64)
    rows, values = np.empty(len(data), np.uint16), np.empty_like(data)
    order, rank = order.astype(np.uint32), np.argsort(order).astype(np.uint32)
    _transpose_tiles(indptr, indices, data, rank, starts, rows, values)
    tile, sums = _aligned_bands(_DENSE_TILE_ROWS, data.dtype), _aligned_bands(len(order), np.dtype(float))
    _add_bands(starts, rows, values, order, tile, sums, products)


def _aligned_bands(n_rows: int, dtype: np.dtype[Any]) -> Array:
    """Return zeros (rows x band) that begin on a 64-byte line of the cache."""
    n_bytes = n_rows * BAND_COLUMNS * dtype.itemsize
    memory = np.zeros(n_bytes + 64, np.uint8)
    skipped = -memory.ctypes.data % 64
    return memory[skipped : skipped + n_bytes].view(dtype).reshape(n_rows, BAND_COLUMNS)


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
