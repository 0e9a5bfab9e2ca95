"""Smooth round the circle with a wrapped normal kernel, on a grid of whole degrees."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

# Both ends are the same place, so that a curve closes.
GRID_DEGREES = np.arange(361)
# A mean needs as much weight as one cell gives that is two bandwidths away.
_LEAST_WEIGHT = np.exp(-2)
_PRIOR_CELLS = 2
_ROUNDING = 1e-10


def default_bandwidth(n_cells: float) -> float:
    """Return degrees that shrink as ``n_cells ** -0.2``, the usual rate, within readable limits."""
    return float(np.clip(45 * n_cells**-0.2, 8, 30))


def circular_density(position: Array, bandwidth: float) -> Array:
    """Return the share of cells in each degree, shape (361,). Positions are in radians."""
    return _smoothed(np.bincount(_bins(position), minlength=360), bandwidth) / len(position)


class _SumsByDegree:
    """Each gene's sum in each degree, and its sum of squares."""

    def __init__(self, n_genes: int) -> None:
        self.sums, self.squares = np.zeros((360, n_genes)), np.zeros(n_genes)

    def add(self, block: Block, /, *aligned: Any) -> None:
        [position], n_cells = aligned, block.shape[0]
        values = (sparse.csr_array(block) if sparse.issparse(block) else block).astype(np.float64)
        in_bin = sparse.csr_array((np.ones(n_cells), (_bins(position), np.arange(n_cells))), (360, n_cells))
        self.sums += to_dense(in_bin @ values)
        self.squares += (values * values).sum(axis=0)

    def merge(self, other: Self) -> Self:
        self.sums += other.sums
        self.squares += other.squares
        return self


def smoothed_z_scores(matrix: Matrix, position: Array, bandwidth: float) -> Array:
    """Return local means of each gene's z-scores, shape (361, genes); NaN far from all cells.

    Two cells of value 0 join each mean, so that a lone cell makes no peak. A constant gene is 0.
    """
    n_cells, n_genes = matrix.shape
    totals = matrix.fold(partial(_SumsByDegree, n_genes), position, label="Smoothing")
    counts, mean = np.bincount(_bins(position), minlength=360), totals.sums.sum(axis=0) / n_cells
    variance = totals.squares / n_cells - mean**2
    spread = np.sqrt(np.where(variance > _ROUNDING * mean**2, variance, np.inf))
    weights, own_weight = _smoothed(counts, bandwidth), _smoothed(np.arange(360) == 0, bandwidth)[0]
    weights[weights < _LEAST_WEIGHT * own_weight] = np.nan
    sums = _smoothed((totals.sums - np.outer(counts, mean)) / spread, bandwidth)
    return sums / (weights + _PRIOR_CELLS * own_weight)[:, None]


def _bins(position: Array) -> Array:
    return np.rint(np.degrees(position)).astype(int) % 360


def _smoothed(by_degree: Array, bandwidth: float) -> Array:
    return gaussian_filter1d(by_degree.astype(float), bandwidth, axis=0, mode="wrap")[GRID_DEGREES % 360]
