"""One face for every form of storage."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from math import prod
from threading import Lock
from typing import Any, Self

import numpy as np
from scipy import sparse

from scsrca._utils.memory import available_memory
from scsrca._utils.progress import progress_bar
from scsrca._utils.threads import thread_count
from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .compiling import is_large
from .masked import with_its_mask
from .passes import A, NonFiniteError, Pass, Transform, run_on_threads
from .readers import ASSUMED_DENSITY, Reader, open_reader

# Each thread holds a block and a summary, and the passes are bound by memory traffic well before this.
_MAX_THREADS = 16


class _Results:
    """The result of a function on each block, by its place. ``keep`` may move a result elsewhere."""

    def __init__(self, function: Callable[..., Block], keep: Callable[[Block, range], Block] | None) -> None:
        self.function, self.keep = function, keep
        self.parts: dict[int, Block] = {}

    def add(self, block: Block, /, *aligned: Any) -> None:
        places, *rest = aligned
        part = self.function(block, *rest)
        self.parts[places.start] = self.keep(part, places) if self.keep else part

    def merge(self, other: Self) -> Self:
        self.parts.update(other.parts)
        return self


def _affordable_threads(summary_bytes: int) -> int:
    n_threads = min(thread_count(), _MAX_THREADS)
    if summary_bytes <= blocks.DENSE_BLOCK_ENTRIES:  # Less than the block that a thread holds anyway.
        return n_threads
    return int(np.clip(available_memory() / (4 * summary_bytes), 1, n_threads))


def _unchanged(block: Block) -> Block:
    return block


class Matrix:
    """Some rows and ascending columns of a matrix, read in blocks and never copied whole.

    ``names`` holds the names of all rows and of all columns, for the message about a NaN.
    """

    def __init__(self, data: Any, names: tuple[Sequence[Any], Sequence[Any]] | None = None) -> None:
        if np.dtype(data.dtype).kind not in "biuf":
            raise ValueError(f"The matrix must hold real numbers, not {data.dtype}. Convert it with astype.")
        self._data, self._names = with_its_mask(data), names
        self._reader: Reader | None = None
        self._transforms: dict[Transform, Array] = {}
        self._skips_missing = False
        self.in_memory = isinstance(data, np.ndarray) or sparse.issparse(data)
        self.is_dask = hasattr(data, "to_delayed")
        self.rows: Array | range = range(data.shape[0])
        self.columns = np.arange(data.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._data.dtype)

    @property
    def is_sparse(self) -> bool:
        return hasattr(self._data._meta if self.is_dask else self._data, "format")

    @property
    def n_stored(self) -> int:
        """The entries that the whole matrix stores; an estimate for dask, which does not know."""
        if not self.is_sparse:
            return prod(self._data.shape)
        if self.is_dask:
            return int(ASSUMED_DENSITY * prod(self._data.shape))
        return int(self._data.nnz if self.in_memory else self._data.group["indptr"][-1])

    def take_columns(self, ascending: Array | slice) -> Self:
        taken = copy(self)
        taken.columns = self.columns[ascending]
        return taken

    def take_rows(self, mask: Array | None) -> Self:
        if mask is None:
            return self
        self._open()  # Now, so that both share what the reader has prepared.
        taken = copy(self)
        taken.rows = np.flatnonzero(mask) if isinstance(self.rows, range) else self.rows[mask]
        return taken

    def transformed(self, function: Transform, by_row: Array | float) -> Self:
        """Also read each block through ``function``, given its part of ``by_row``, and its columns."""
        taken = copy(self)
        taken._transforms = self._transforms | {function: np.broadcast_to(by_row, self._data.shape[0])}
        return taken

    def missing_as_zero(self) -> Self:
        taken = copy(self)
        taken._skips_missing = True
        return taken

    def fold(self, start: Callable[[], A], *aligned: Array | range, label: str, summary_bytes: int = 1) -> A:
        """Summarise the rows in one pass. ``aligned`` arrays have a row for each of ours."""
        large = is_large(self.n_stored, len(self.rows) * summary_bytes // 8)
        # The transforms' values travel as aligned arrays, so that a worker gets only its own.
        own = slice(None) if isinstance(self.rows, range) else self.rows
        aligned = (*(by_row[own] for by_row in self._transforms.values()), *aligned)
        sweep = Pass(
            start, self.columns, self.rows, aligned, large, tuple(self._transforms), self._skips_missing
        )
        reader = self._open()
        try:
            with progress_bar(label, self._data.shape[0], "cells") as bar:
                if reader is None:
                    from .cluster import run_on_dask

                    return run_on_dask(sweep, self._data, bar.update)
                return run_on_threads(sweep, reader, _affordable_threads(summary_bytes), bar.update)
        except NonFiniteError as error:
            raise ValueError(self._describe_non_finite(*error.args)) from None

    def map(self, function: Callable[..., Block], *aligned: Array, label: str) -> Any:
        """Apply a function to each block in one pass, and stack the results in the order of the rows."""
        whole, lock = np.empty(0), Lock()

        def keep(part: Block, places: range) -> Block:
            """Write dense rows straight into the result, which then is not held twice to be stacked."""
            nonlocal whole
            if not isinstance(part, np.ndarray) or not len(part) == len(places) < len(self.rows):
                return part
            with lock:
                whole = whole if len(whole) else np.empty((len(self.rows), *part.shape[1:]), part.dtype)
            if part.dtype != whole.dtype:
                return part
            whole[places.start : places.stop] = part
            return whole[places.start : places.stop]

        start = partial(_Results, function, keep if self._open() else None)  # Workers share no memory.
        by_place = self.fold(start, range(len(self.rows)), *aligned, label=label).parts
        parts = [by_place[place] for place in sorted(by_place)]
        return whole if all(getattr(part, "base", None) is whole for part in parts) else blocks.stack(parts)

    def to_memory(self) -> Block:
        """Bring the rows and columns into memory, still sparse if they were."""
        return self.map(_unchanged, label="Reading")

    def kept_in_memory(self) -> "Matrix":
        """Return a few columns as a matrix of their own, if that spares scanning the others again."""
        is_narrow = 8 * len(self.columns) <= self._data.shape[1]
        return Matrix(self.to_memory()) if self.in_memory and is_narrow else self

    def kept_on_workers(self) -> Self:
        """Prepare for several passes: let a dask cluster hold the chunks, if it has ample room."""
        if not self.is_dask:
            return self
        from .cluster import persisted_if_small

        kept = copy(self)
        kept._data = persisted_if_small(self._data)
        return kept

    def _open(self) -> Reader | None:
        if self._reader is None and self.is_dask:
            from .cluster import local_reader

            self._reader = local_reader(self._data, self.columns)
        elif self._reader is None:
            self._reader = open_reader(self._data, self.columns)
        return self._reader

    def _describe_non_finite(self, row: int, column: int) -> str:
        place = f"row {row}, column {column}"
        if self._names is not None:
            place = f"cell {str(self._names[0][row])!r}, gene {str(self._names[1][column])!r}"
        return (
            f"The matrix holds NaN or infinity (masked values count as NaN), for one at {place}. "
            "Remove or impute such values, or leave out the cells or features that have them."
        )
