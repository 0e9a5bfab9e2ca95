"""Read a few whole rows of a matrix, without a pass over it."""

from typing import Any

import numpy as np
from scipy import sparse

from scsrca._utils.types import Array

from .masked import masked_as_nan
from .matrix import Matrix

# Runs of rows touch few chunks of a file.
_N_RUNS, _RUN_ROWS, _MOST_ENTRIES = 4, 64, 2**23
_SLAB_ENTRIES = 2**23


def _runs(matrix: Matrix) -> list[slice]:
    n_rows, n_columns = matrix._data.shape
    run = int(np.clip(_MOST_ENTRIES // (_N_RUNS * n_columns), 4, _RUN_ROWS))
    if n_rows <= _N_RUNS * run:
        return [slice(0, n_rows)]
    return [slice(start, start + run) for start in map(int, np.linspace(0, n_rows - run, _N_RUNS))]


def sampled_rows(matrix: Matrix) -> Array:
    """Return the numbers of the rows that :func:`sample_rows` reads."""
    return np.r_[tuple(_runs(matrix))]


def sample_rows(matrix: Matrix) -> sparse.csr_array:
    """Return all columns of a few runs of rows, as they are stored. Missing values count as zero."""
    runs = _runs(matrix)
    parts = [sparse.csr_array(masked_as_nan(_at_least_float32(part))) for part in _read(matrix, runs)]
    sample = sparse.csr_array(sparse.vstack(parts, format="csr"), dtype=np.float64, copy=True)
    sample.sum_duplicates()
    sample.data[~np.isfinite(sample.data)] = 0
    sample.eliminate_zeros()
    return sample


def _at_least_float32(part: Any) -> Any:
    return part.astype(np.result_type(part.dtype, np.float32))


def _read(matrix: Matrix, runs: list[slice]) -> list[Any]:
    data, layout = matrix._data, getattr(matrix._data, "format", None)
    if matrix.is_dask:
        import dask

        return list(dask.compute(*(data[run] for run in runs)))
    if layout == "csc":
        # Every row touches all the storage, so go through it once, a slab of columns at a time.
        rows = np.r_[tuple(runs)]
        n_slabs = min(data.shape[1], 1 + matrix.n_stored // _SLAB_ENTRIES)
        slabs = np.array_split(np.arange(data.shape[1]), n_slabs)
        return [sparse.hstack([data[:, int(slab[0]) : int(slab[-1]) + 1][rows] for slab in slabs])]
    by_rows = data if layout in (None, "csr") else data.tocsr()
    return [by_rows[run] for run in runs]
