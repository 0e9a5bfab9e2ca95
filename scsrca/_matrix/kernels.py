"""Compiled loops over blocks, for large matrices only: see ``compiling``.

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
_DENSE_TILE_ROWS = 256  # So a row within its tile is one byte.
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
def compress(dense: Array, point: Array, limit: int) -> tuple[Array, Array, Array]:
    """Return ``dense - point`` as CSR in float64, without the rows that follow entry number ``limit``."""
    indptr = np.zeros(len(dense) + 1, np.int32)
    indices, data = np.empty(limit + len(point) + 1, np.int32), np.empty(limit + len(point) + 1)
    n_kept, row = uint64(0), 0
    while row < len(dense) and n_kept <= limit:
        values = dense[row]
        for column in range(len(point)):
            difference = values[column] - point[column]
            indices[n_kept], data[n_kept] = column, difference
            n_kept += uint64(difference != 0)
        row += 1
        indptr[row] = n_kept
    return indptr[: row + 1], indices[:n_kept], data[:n_kept]


@compiled
def shift_to_float32(dense: Array, point: Array, shifted: Array) -> Array:
    """Round ``dense - point`` into ``shifted``. Return its exact column sums, and sums of squares."""
    sums = np.zeros((2, len(point)))
    for row in range(len(dense)):
        for column in range(len(point)):
            shifted[row, column] = difference = dense[row, column] - point[column]
            sums[0, column] += difference
            sums[1, column] += difference * difference
    return sums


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
        band = ir.VectorType(ir.DoubleType(), BAND_COLUMNS)
        zeros, lane_zero = band(None), ir.VectorType(ir.IntType(32), BAND_COLUMNS)(None)
        total_at = builder.bitcast(total_at, band.as_pointer())
        tile_at = builder.bitcast(tile_at, band.as_pointer())
        running = cgutils.alloca_once_value(builder, builder.load(total_at, align=8))
        # A step of one that LLVM cannot see, or it would unroll: runs are short, and that adds branches.
        first, last = arguments[4:]
        step = builder.add(builder.lshr(last, last.type(62)), last.type(1))
        with cgutils.for_range_slice(builder, first, last, step) as (entry, _):
            row = builder.zext(builder.load(builder.gep(rows_at, [entry])), ir.IntType(64))
            values = builder.load(builder.gep(tile_at, [row]), align=8)
            weight = builder.fpext(builder.load(builder.gep(weights_at, [entry])), band.element)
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
            for place in range(first, last):
                for entry in range(uint64(runs[place]), uint64(runs[place + 1])):
                    tile[rows[entry], uint64(place - first)] = values[entry]
            for place in range(last):
                _add_weighted_rows(sums[place], tile, rows, values, runs[place], runs[place + 1])
            for place in range(first, last):
                for entry in range(uint64(runs[place]), uint64(runs[place + 1])):
                    tile[rows[entry], uint64(place - first)] = 0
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
    rows, values = np.empty(len(data), np.uint8), np.empty_like(data)
    order, rank = order.astype(np.uint32), np.argsort(order).astype(np.uint32)
    _transpose_tiles(indptr, indices, data, rank, starts, rows, values)
    tile, sums = _aligned_bands(_DENSE_TILE_ROWS), _aligned_bands(len(order))
    _add_bands(starts, rows, values, order, tile, sums, products)


def _aligned_bands(n_rows: int) -> Array:
    """Return zeros (rows x band) that begin on a 64-byte line of the cache."""
    memory = np.zeros(n_rows * BAND_COLUMNS + 8)
    skipped = -memory.ctypes.data % 64 // 8
    return memory[skipped : skipped + n_rows * BAND_COLUMNS].reshape(n_rows, BAND_COLUMNS)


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
def _multiply_band(indptr: Array, indices: Array, data: Array, band: Array, product: Array) -> None:
    for row in range(len(product)):
        _add_weighted_rows(product[row], band, indices, data, indptr[row], indptr[row + 1])


def multiply_by_band(indptr: Array, indices: Array, data: Array, matrix: Array) -> Array:
    """Do as :func:`multiply`, faster, for a matrix that fills much of one band."""
    band, product = _aligned_bands(len(matrix)), _aligned_bands(len(indptr) - 1)
    band[:, : matrix.shape[1]] = matrix
    _multiply_band(indptr, np.ascontiguousarray(indices), np.ascontiguousarray(data), band, product)
    return product[:, : matrix.shape[1]]


@compiled
def add_transposed_product(indptr: Array, indices: Array, data: Array, matrix: Array, total: Array) -> None:
    """Add X' @ matrix to ``total``."""
    for row in range(len(matrix)):
        source = matrix[row]
        for entry in range(uint64(indptr[row]), uint64(indptr[row + 1])):
            target, value = total[uint64(indices[entry])], np.float64(data[entry])
            for column in range(len(source)):
                target[column] += value * source[column]
