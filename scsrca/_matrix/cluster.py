"""Run a pass over a dask array on whatever scheduler is active."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.base import get_scheduler
from dask.callbacks import Callback

from scsrca._utils.types import Array

from . import blocks
from .masked import masked_as_nan
from .passes import A, Pass
from .readers import ASSUMED_DENSITY, TransposingReader, open_reader

# A task returns a summary as large as genes x genes, so small chunks are grouped to be worth one.
TASK_ENTRIES = 2**26
_MERGE_WIDTH = 4
_PERSISTED_SHARE = 0.25


def _active_client() -> Any:
    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "gather") else None


def _is_sparse(array: Any) -> bool:
    return not isinstance(array._meta, np.ndarray)


def _rows_per_task(array: Any) -> int:
    entries = TASK_ENTRIES if _is_sparse(array) else TASK_ENTRIES // 4
    return max(1, entries // array.shape[1])


def _is_cut_by_columns(array: Any) -> bool:
    return array.numblocks[1] > 1 and max(array.chunks[0]) > 4 * _rows_per_task(array)


def _bytes_per_entry(chunk: Any) -> float:
    arrays = [chunk] if isinstance(chunk, np.ndarray) else [chunk.data, chunk.indices]
    return sum(array.nbytes for array in arrays) / max(1, chunk.shape[0] * chunk.shape[1])


def persisted_if_small(array: Any) -> Any:
    """Keep the chunks in the workers' memory, as loading them can cost as much as the arithmetic."""
    client = _active_client()
    if client is None:
        return array
    room = client.scheduler_info()["total_memory"]  # Its list of workers may stop at five.
    size = dask.delayed(_bytes_per_entry)(array.to_delayed()[0, 0]).compute() * array.size
    return client.persist(array) if size <= _PERSISTED_SHARE * room else array


def local_reader(array: Any, columns: Array) -> TransposingReader | None:
    """Return a reader for tall sparse chunks, which a local scheduler could regroup only in memory."""
    if not (_is_sparse(array) and _is_cut_by_columns(array)) or _active_client() is not None:
        return None

    def slabs() -> Iterator[Any]:
        for index, (first, last) in enumerate(pairwise(np.cumsum([0, *array.chunks[1]]))):
            wanted = columns[(first <= columns) & (columns < last)]
            if wanted.size:
                yield blocks.stack(dask.compute(*array.to_delayed()[:, index]))[:, wanted - first]

    n_entries = int(ASSUMED_DENSITY * array.shape[0] * len(columns))
    return TransposingReader(slabs, columns, array.shape[0], n_entries)


class _Task:
    """Reduces a grid of chunks. An object, so that dask does not look inside the pass."""

    def __init__(self, sweep: Pass[Any], first_row: int) -> None:
        self.sweep, self.first_row = sweep, first_row

    def __call__(self, grid: Sequence[Sequence[Any]]) -> Any:
        summary, first_row = self.sweep.start(), self.first_row
        for chunks in grid:
            rows = blocks.stack([masked_as_nan(chunk) for chunk in chunks], axis=1)
            reader = open_reader(rows, self.sweep.columns)
            for start, stop in pairwise(map(int, reader.row_bounds(1))):
                self.sweep.feed(summary, reader, start, stop, first_row)
            first_row += rows.shape[0]
        return summary


def _merge(start: Callable[[], A], *parts: A) -> A:
    # A fresh total: after the loss of a worker, dask may hand the same parts to a second attempt.
    total = start()
    for part in parts:
        total.merge(part)
    return total


class _Receipt:
    """A task's proof of completion, small enough to send to the progress bar."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows

    def __call__(self, summary: object) -> "_Receipt":
        return self


def run_on_dask(sweep: Pass[A], array: Any, advance: Callable[[int], Any]) -> A:
    if _is_cut_by_columns(array):
        array = array.rechunk({0: _rows_per_task(array)})
    grid, edges = array.to_delayed(), np.cumsum([0, *array.chunks[0]])
    task_of_chunk = edges[:-1] // _rows_per_task(array)
    parts, receipts = [], []
    for task in np.unique(task_of_chunk):
        chunks = np.flatnonzero(task_of_chunk == task)
        start, stop = int(edges[chunks[0]]), int(edges[chunks[-1] + 1])
        reduce_rows = dask.delayed(_Task(sweep.within(start, stop), start), name=f"summarize-{uuid4().hex}")
        parts.append(reduce_rows(grid[chunks].tolist()))
        receipts.append(dask.delayed(_Receipt(stop - start), name=f"receipt-{uuid4().hex}")(parts[-1]))
    while len(parts) > 1:
        groups = [parts[i : i + _MERGE_WIDTH] for i in range(0, len(parts), _MERGE_WIDTH)]
        parts = [dask.delayed(_merge, pure=False)(sweep.start, *group) for group in groups]
    return _compute(parts[0], receipts, advance)


def _compute(total: Any, receipts: list[Any], advance: Callable[[int], Any]) -> Any:
    client = _active_client()
    if client is None:

        def note_receipt(key: object, result: object, *_: object) -> None:
            if isinstance(result, _Receipt):
                advance(result.n_rows)

        with Callback(posttask=note_receipt):
            return dask.compute(total, *receipts)[0]

    from distributed import as_completed

    futures = client.compute([total, *receipts])
    try:
        for receipt in as_completed(futures[1:], loop=client.loop):
            advance(receipt.result().n_rows)
        return futures[0].result()
    finally:
        client.cancel(futures)
