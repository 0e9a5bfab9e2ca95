"""Read a range of rows from each form of storage."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .masked import masked_as_nan

SPARSE_BLOCK_ENTRIES = 2**22
# A lazy array does not know how many entries it stores.
ASSUMED_DENSITY = 0.1
_SPILL_TO_DISK_BYTES = 2**27


class Reader(Protocol):
    def row_bounds(self, n_parts: int) -> Array:
        """Cut the rows into blocks of bounded size, at least ``n_parts`` if that is worth it."""

    def read(self, start: int, stop: int, columns: Array) -> Block:
        """Return the given ascending columns of one block."""


def _cut(entries_before: Array, limit: int, n_parts: int) -> Array:
    """Cut rows into blocks of equal work, in a number that the threads share evenly."""
    total = int(entries_before[-1])
    n_blocks = 1 if total < limit // 16 else n_parts * -(-total // (limit * n_parts))
    cuts = np.searchsorted(entries_before, np.linspace(0, total, n_blocks + 1)[1:-1])
    return np.unique([0, *cuts, len(entries_before) - 1])


def _renumbering(columns: Array, n_columns: int) -> Array:
    new_column = np.full(n_columns, -1, np.int32)
    new_column[columns] = np.arange(len(columns))
    return new_column


def _compressed_arrays(data: Any) -> tuple[Array, Any, Any]:
    """Return indptr in memory, and indices and values wherever they lie."""
    if sparse.issparse(data):
        return data.indptr, data.indices, data.data
    return data.group["indptr"][:], data.group["indices"], data.group["data"]


class DenseReader:
    """A NumPy, HDF5 or zarr array."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def row_bounds(self, n_parts: int) -> Array:
        n_rows, n_columns = self.data.shape
        return _cut(np.arange(n_rows + 1) * n_columns, blocks.DENSE_BLOCK_ENTRIES, n_parts)

    def read(self, start: int, stop: int, columns: Array) -> Block:
        span = np.asarray(masked_as_nan(self.data[start:stop, int(columns[0]) : int(columns[-1]) + 1]))
        return span if span.shape[1] == len(columns) else span.take(columns - columns[0], axis=1)


class CsrReader:
    """CSR, in memory or on disk."""

    def __init__(self, data: Any) -> None:
        self.indptr, self.indices, self.values = _compressed_arrays(data)
        self.n_columns = data.shape[1]

    def row_bounds(self, n_parts: int) -> Array:
        return _cut(self.indptr, SPARSE_BLOCK_ENTRIES, n_parts)

    def read(self, start: int, stop: int, columns: Array) -> Block:
        indptr = self.indptr[start : stop + 1].astype(np.int64)
        entries = slice(int(indptr[0]), int(indptr[-1]))
        new_column = _renumbering(columns, self.n_columns)
        return blocks.from_csr(indptr, self.indices[entries], self.values[entries], new_column)


def _even_cut(n_rows: int, n_entries: int, n_parts: int) -> Array:
    return _cut(np.linspace(0, max(n_entries, 1), n_rows + 1), SPARSE_BLOCK_ENTRIES, n_parts)


class CscReader:
    """CSC in memory. Sorted columns are bisected, so that a block costs only its own entries."""

    def __init__(self, data: Any) -> None:
        # A second wrapper, since scipy records on the object whether it is sorted.
        self.data = sparse.csc_array(data)

    def row_bounds(self, n_parts: int) -> Array:
        return _even_cut(self.data.shape[0], self.data.nnz, n_parts)

    def read(self, start: int, stop: int, columns: Array) -> Block:
        data = self.data
        if not data.has_sorted_indices:
            return CsrReader(data[start:stop].tocsr()).read(0, stop - start, columns)
        first, last = (self._first_entries_from(row, columns) for row in (start, stop))
        indptr = np.concatenate([[0], np.cumsum(last - first)])
        entries = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], last - first)
        arrays = (data.data[entries].astype(np.float64), data.indices[entries] - start, indptr)
        block = sparse.csc_array(arrays, shape=(stop - start, len(columns))).tocsr()
        block.sum_duplicates()
        return block

    def _first_entries_from(self, row: int, columns: Array) -> Array:
        """Bisect all ``columns`` together for their first entry at or past ``row``."""
        low, high = (self.data.indptr[ends].astype(np.int64) for ends in (columns, columns + 1))
        while (undecided := np.flatnonzero(low < high)).size:
            middle = (low[undecided] + high[undecided]) // 2
            is_before = self.data.indices[middle] < row
            low[undecided[is_before]] = middle[is_before] + 1
            high[undecided[~is_before]] = middle[~is_before]
        return low


class TransposingReader:
    """Storage that can only be read by columns, such as CSC on disk.

    Every block of rows would touch the whole file. So it is read once, slab by slab, into a temporary
    file ordered for reading by rows.
    """

    def __init__(
        self, slabs: Callable[[], Iterable[Any]], columns: Array, n_rows: int, n_entries: int
    ) -> None:
        self.slabs, self.columns = slabs, columns
        self.bounds = _even_cut(n_rows, n_entries, 1)
        self.pieces: dict[int, list[tuple[int, int]]] = {}
        self.lock = threading.Lock()
        self.file = tempfile.SpooledTemporaryFile(_SPILL_TO_DISK_BYTES)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def row_bounds(self, n_parts: int) -> Array:
        if not self.pieces:
            self._transpose()
        return self.bounds

    def _transpose(self) -> None:
        for slab in self.slabs():
            by_rows = sparse.csr_array(slab)
            for start, stop in pairwise(self.bounds):
                piece = by_rows[start:stop]
                self.pieces.setdefault(start, []).append((self.file.tell(), piece.shape[1]))
                for array in (piece.data, piece.indices, piece.indptr):
                    np.save(self.file, array)

    def read(self, start: int, stop: int, columns: Array) -> Block:
        pieces = []
        with self.lock:
            for offset, width in self.pieces[start]:
                self.file.seek(offset)
                arrays = tuple(np.load(self.file) for _ in range(3))
                pieces.append(sparse.csr_array(arrays, shape=(stop - start, width)))
        reader = CsrReader(blocks.stack(pieces, axis=1))
        return reader.read(0, stop - start, np.searchsorted(self.columns, columns))


def _backed_csc_reader(data: Any, columns: Array) -> TransposingReader:
    indptr, indices, values = _compressed_arrays(data)

    def slabs() -> Iterator[sparse.csc_array]:
        for first, last in pairwise(_cut(indptr, 2 * SPARSE_BLOCK_ENTRIES, 1)):
            wanted = columns[(first <= columns) & (columns < last)]
            if wanted.size:
                pointers = indptr[wanted[0] : wanted[-1] + 2]
                entries = slice(int(pointers[0]), int(pointers[-1]))
                arrays = (values[entries], indices[entries], pointers - pointers[0])
                yield sparse.csc_array(arrays, shape=(data.shape[0], len(pointers) - 1))[
                    :, wanted - wanted[0]
                ]

    return TransposingReader(slabs, columns, data.shape[0], int(np.diff(indptr)[columns].sum()))


def open_reader(data: Any, columns: Array) -> Reader:
    """Return a reader that serves ``columns`` and any subset of them."""
    layout = getattr(data, "format", None)
    if layout is None:
        return DenseReader(data)
    if layout == "csc":
        return CscReader(data) if sparse.issparse(data) else _backed_csc_reader(data, columns)
    return CsrReader(data if layout == "csr" else data.tocsr())
