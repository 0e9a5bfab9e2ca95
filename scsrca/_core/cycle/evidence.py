"""Test whether the markers vary as a cycle would make them."""

import numpy as np

from scsrca._common import Array

from .phases import as_plane

_N_SHUFFLES = 1999
_SHUFFLES_AT_ONCE = 100


def cycle_p_value(values: Array, peaks: Array, rng: np.random.Generator) -> float:
    """Compare the variance of the marker projection with the same after shuffling peaks among markers.

    Shuffling keeps every correlation between genes, so modules that ignore phase do not count as a
    cycle. Markers of one phase still share more than their timing, such as their level of expression,
    so the permutation p-value is doubled to stay on the safe side.
    """
    correlation = np.corrcoef(values.T)
    directions, strengths, _ = np.linalg.svd(as_plane(peaks - peaks.mean()), full_matrices=False)
    directions = directions[:, strengths > 1e-8 * strengths[0]]

    def variances(orders: Array) -> Array:
        shuffled = directions[orders.T].reshape(len(peaks), -1)
        return np.sum(shuffled * (correlation @ shuffled), axis=0).reshape(len(orders), -1).sum(axis=1)

    unshuffled = np.arange(len(peaks))[None]
    observed = variances(unshuffled)[0]
    orders = rng.permuted(np.repeat(unshuffled, _N_SHUFFLES, axis=0), axis=1)
    batches = np.array_split(orders, _N_SHUFFLES // _SHUFFLES_AT_ONCE)
    as_large = sum(int(np.sum(variances(batch) >= observed * (1 - 1e-9))) for batch in batches)
    return min(1.0, 2 * (as_large + 1) / (_N_SHUFFLES + 1))
