"""Feed blocks of rows to accumulators, on threads."""

import threading
from bisect import bisect_left
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .compiling import compiling
from .readers import Reader


class Accumulator(Protocol):
    """A summary of rows that can be built in parts."""

    def add(self, block: Block, /, *aligned: Any) -> None:
        """Take in a block, and its rows of each aligned array."""

    def merge(self, other: Self) -> Self:
        """Take in another summary, which is left unchanged."""


A = TypeVar("A", bound=Accumulator)
Transform = Callable[[Block, Any, Array], Block]


class NonFiniteError(Exception):
    """Carries the row and column of a NaN or infinity to where their names are known."""


@dataclass(frozen=True)
class Pass(Generic[A]):
    """One sweep over some rows and columns of a matrix. A range spares dask sending a list of rows."""

    start: Callable[[], A]
    columns: Array
    rows: Array | range
    aligned: Sequence[Array | range]
    is_large: bool
    transforms: Sequence[Transform] = ()  # These take the first of the aligned arrays, one each.
    skips_missing: bool = False

    def within(self, start: int, stop: int) -> "Pass[A]":
        """Return the part of this pass that falls in a range of rows."""
        part = slice(bisect_left(self.rows, start), bisect_left(self.rows, stop))
        return replace(self, rows=self.rows[part], aligned=[array[part] for array in self.aligned])

    def feed(self, summary: A, reader: Reader, start: int, stop: int, first_row: int = 0) -> None:
        """Add one block of a reader that begins at ``first_row`` of the matrix."""
        part = self.within(first_row + start, first_row + stop)
        if not len(part.rows):
            return
        with compiling(self.is_large):
            block = reader.read(start, stop, self.columns)
            if len(part.rows) < stop - start:
                block = block[np.asarray(part.rows) - first_row - start]
            if bad := blocks.first_non_finite(block):
                if not self.skips_missing:
                    raise NonFiniteError(int(part.rows[bad[0]]), int(self.columns[bad[1]]))
                block = block.copy()
                np.nan_to_num(blocks.stored_values(block), copy=False, posinf=0, neginf=0)
            for transform, by_row in zip(self.transforms, part.aligned, strict=False):
                block = transform(block, by_row, self.columns)
            summary.add(block, *part.aligned[len(self.transforms) :])


def run_on_threads(sweep: Pass[A], reader: Reader, n_threads: int, advance: Callable[[int], Any]) -> A:
    """Deal blocks to threads in a fixed order, so that the same call gives the same sums."""
    spans = list(pairwise(map(int, reader.row_bounds(n_threads))))
    n_threads = min(n_threads, len(spans))
    abandoned = threading.Event()

    def work(lane: int) -> A:
        summary = sweep.start()
        for start, stop in spans[lane::n_threads]:
            if abandoned.is_set():
                break
            sweep.feed(summary, reader, start, stop)
            advance(stop - start)
        return summary

    def work_serially(lane: int) -> A:
        with serial_blas():  # Again, as some libraries keep a limit for each thread.
            return work(lane)

    if n_threads == 1:
        return work(0)
    with serial_blas(), ThreadPoolExecutor(n_threads) as pool:
        try:
            summaries = list(pool.map(work_serially, range(n_threads)))
        finally:
            abandoned.set()
    return reduce(lambda total, part: total.merge(part), summaries)
