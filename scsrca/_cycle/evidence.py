"""Test whether the markers vary as a cycle would make them."""

import numpy as np

from scsrca._genes.phases import contrast_axes
from scsrca._utils.types import Array

SIGNIFICANCE = 0.05
_N_SHUFFLES = 1999
_SHUFFLES_AT_ONCE = 100
_MIN_CELLS = _MIN_MARKERS = 3
_STRAY_SHARE, _MOST_STRAYS = 0.01, 50


def are_strays(n_dividing: int, n_cells: int) -> bool:
    """Tell whether so few cells divide that doublets or contamination could explain them."""
    return n_dividing < min(_STRAY_SHARE * n_cells, _MOST_STRAYS)


def cycle_p_value(values: Array, peaks: Array, rng: np.random.Generator) -> float:
    """Compare the variance of the marker projection with the same after shuffling peaks among markers.

    For the correlations R (d x d) of the values (n x d), and an orthonormal basis U (d x 2) of the centred
    peaks, that variance is ``trace(U' R U)``.

    Shuffling keeps every correlation between genes, so modules that ignore phase do not count as a
    cycle. Markers of one phase still share more than their timing, such as their level of expression,
    so the permutation p-value is doubled to stay on the safe side.
    """
    if len(values) < _MIN_CELLS or np.sum(varies := np.ptp(values, axis=0) > 0) < _MIN_MARKERS:
        return 1.0
    correlation, peaks = np.corrcoef(values[:, varies].T), peaks[varies]
    directions = contrast_axes(peaks)

    def variances(orders: Array) -> Array:
        shuffled = directions[orders.T].reshape(len(peaks), -1)
        return np.sum(shuffled * (correlation @ shuffled), axis=0).reshape(len(orders), -1).sum(axis=1)

    unshuffled = np.arange(len(peaks))[None]
    observed = variances(unshuffled)[0]
    orders = rng.permuted(np.repeat(unshuffled, _N_SHUFFLES, axis=0), axis=1)
    batches = np.array_split(orders, _N_SHUFFLES // _SHUFFLES_AT_ONCE)
    as_large = sum(int(np.sum(variances(batch) >= observed * (1 - 1e-9))) for batch in batches)
    return min(1.0, 2 * (as_large + 1) / (_N_SHUFFLES + 1))
