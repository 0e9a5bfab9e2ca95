"""The share of cells of some kind, with an interval that takes samples as the replicates."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._utils.types import Array


class Share(NamedTuple):
    value: float
    lower: float
    upper: float


def share_of_cells(n_hits: int, n_cells: int, level: float) -> Share:
    """Return a share with Wilson's interval, which takes the cells as independent."""
    return _wilson(n_hits / n_cells, n_cells, stats.norm.ppf((1 + level) / 2))


def share_of_samples(n_hits: Array, n_cells: Array, level: float) -> Share:
    """Return the mean share p of k samples, from two arrays of shape (k,). One sample gives no interval.

    The interval is Wilson's, with Student's quantile on k - 1 degrees of freedom, for the number of
    independent cells that would be as precise: ``p (1 - p) / (variance of the shares / k)``. That number
    is at most ``k**2 / sum(1 / n_cells)``, the precision that counting alone allows.
    """
    shares, n_samples = n_hits / n_cells, len(n_cells)
    mean = float(shares.mean())
    if n_samples < 2:
        return Share(mean, np.nan, np.nan)
    n_effective = n_samples**2 / np.sum(1 / n_cells)
    if (variance := shares.var(ddof=1) / n_samples) > 0:
        n_effective = min(n_effective, mean * (1 - mean) / variance)
    return _wilson(mean, n_effective, stats.t.ppf((1 + level) / 2, n_samples - 1))


def _wilson(share: float, n_cells: float, quantile: float) -> Share:
    """Solve ``(share - p)**2 = quantile**2 p (1 - p) / n_cells`` for p."""
    pull = quantile**2 / n_cells
    middle = (share + pull / 2) / (1 + pull)
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Share(share, float(np.clip(middle - margin, 0, share)), float(np.clip(middle + margin, share, 1)))
