"""Decide which cells lie on top, and how large they are, so that rare groups stay in sight."""

import numpy as np

from scsrca._utils.types import Array

from ._colors import Coloring
from ._figure import RASTER_POINTS

# A group lies one layer higher for each time that it is this much smaller than the largest.
_RARER_BY = 4
# A rare group of up to this many cells gets dots of the full readable size.
_FEW_CELLS = 200


def _group_sizes(coloring: Coloring) -> Array:
    """Return the size of each cell's group, where cells without one count as a group."""
    codes = coloring.values.codes.astype(int) + 1
    return np.bincount(codes)[codes]


def rarity(coloring: Coloring | None, n_cells: int) -> Array:
    """Return each cell's layer: 0 in common groups, more in rarer ones, and -1 without a group."""
    if coloring is None or coloring.palette is None:
        return np.zeros(n_cells, int)
    sizes = _group_sizes(coloring)
    layers = np.floor(np.log(sizes.max() / sizes) / np.log(_RARER_BY)).astype(int)
    return np.where(coloring.values.codes < 0, -1, layers)


def drawing_order(coloring: Coloring | None, n_cells: int) -> Array:
    """Return the cells from bottom to top: missing values first, and high values or rare groups last.

    Many cells are shuffled within a layer, or the last sample in the file would cover the others.
    """
    rows = np.random.default_rng(0).permutation(n_cells) if n_cells > RASTER_POINTS else np.arange(n_cells)
    if coloring is None or coloring.palette is not None:
        height = rarity(coloring, n_cells)
    elif coloring.is_angle:
        height = np.isfinite(coloring.values)
    else:
        height = np.where(np.isnan(coloring.values), -np.inf, coloring.values)
    return rows[np.argsort(height[rows], kind="stable")]


def visible_sizes(coloring: Coloring | None, size: float, readable: float) -> float | Array:
    """Return the dots' area. Where ``size`` is too small to see a dot alone, rare groups get more."""
    if coloring is None or coloring.palette is None or size >= readable:
        return size
    enlarged = np.clip(readable * _FEW_CELLS / _group_sizes(coloring), size, readable)
    return np.where(rarity(coloring, len(enlarged)) > 0, enlarged, size)
