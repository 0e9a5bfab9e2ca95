"""Smooth round the circle with a wrapped normal kernel, on a grid of whole degrees."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from scsrca._utils.types import Array

# Both ends are the same place, so that a curve closes.
GRID_DEGREES = np.arange(361)
# A mean needs as much weight as one cell gives that is two bandwidths away.
_LEAST_WEIGHT = np.exp(-2)
_PRIOR_CELLS = 2


def default_bandwidth(n_cells: float) -> float:
    """Return degrees that shrink as ``n_cells ** -0.2``, the usual rate, within readable limits."""
    return float(np.clip(45 * n_cells**-0.2, 8, 30))


def circular_density(position: Array, bandwidth: float) -> Array:
    """Return the share of cells in each degree, shape (361,). Positions are in radians."""
    return _smoothed(np.bincount(_bins(position), minlength=360), bandwidth) / len(position)


def circular_means(values: Array, position: Array, bandwidth: float) -> Array:
    """Return local means of ``values`` (cells, genes), shape (361, genes); NaN far from all cells.

    The values are centred, and two cells of value 0 join each mean, so that a lone cell makes no peak.
    """
    n_cells = len(position)
    in_bin = sparse.csr_array((np.ones(n_cells), (_bins(position), np.arange(n_cells))), shape=(360, n_cells))
    weights = _smoothed(in_bin.sum(axis=1), bandwidth)
    own_weight = _smoothed(np.arange(360) == 0, bandwidth)[0]
    weights[weights < _LEAST_WEIGHT * own_weight] = np.nan
    return _smoothed(in_bin @ values, bandwidth) / (weights + _PRIOR_CELLS * own_weight)[:, None]


def _bins(position: Array) -> Array:
    return np.rint(np.degrees(position)).astype(int) % 360


def _smoothed(by_degree: Array, bandwidth: float) -> Array:
    return gaussian_filter1d(by_degree.astype(float), bandwidth, axis=0, mode="wrap")[GRID_DEGREES % 360]
