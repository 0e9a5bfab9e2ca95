"""The share of cells of some kind, with an interval that takes samples as the replicates."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from scsrca._utils.types import Array


class Share(NamedTuple):
    value: float
    lower: float
    upper: float


def share_of_cells(n_hits: Array, n_cells: Array, level: float) -> Share:
    """Return the pooled share with Wilson's interval, which takes the cells as independent."""
    return _wilson(n_hits.sum() / n_cells.sum(), n_cells.sum(), ndtri((1 + level) / 2))


def share_of_samples(n_hits: Array, n_cells: Array, level: float) -> Share:
    """Return the mean share p of k samples, from two arrays of shape (k,). One sample gives no interval.

    The interval is Wilson's, with Student's quantile on k - 1 degrees of freedom, for the number of
    independent cells that would be as precise: ``p (1 - p) / (variance of the shares / k)``. That number
    is at most ``k**2 / sum(1 / n_cells)``, the precision that counting alone allows. Where the
    samples are skewed, :func:`_allow_for_skew` widens it.
    """
    shares, n_samples = n_hits / n_cells, len(n_cells)
    mean = float(shares.mean())
    if n_samples < 2:
        return Share(mean, np.nan, np.nan)
    n_effective = n_counted = n_samples**2 / np.sum(1 / n_cells)
    if (variance := shares.var(ddof=1) / n_samples) > 0:
        n_effective = min(n_effective, mean * (1 - mean) / variance)
    quantile = stdtrit(n_samples - 1, (1 + level) / 2)
    share = _wilson(mean, n_effective, quantile)
    return _allow_for_skew(share, n_effective, n_counted, n_samples, quantile) if 0 < mean < 1 else share


def _allow_for_skew(
    share: Share, n_effective: float, n_counted: float, n_samples: int, quantile: float
) -> Share:
    """Move out the limit that faces a half.

    The mean of a rare kind of cell owes much to a few rich donors. Samples that include none of them have
    both too low a mean and too small a spread. So that limit is set in log odds, with a margin that grows by
    up to three quarters with the skew. The constants were chosen on simulated logit-normal shares.
    """
    p = share.value
    total, counting = 1 / (n_effective * p * (1 - p)), 1 / (n_counted * p * (1 - p))
    donors_sd = np.sqrt(n_samples * (total - counting))
    margin = quantile * np.sqrt(total) * (1 + 0.75 * abs(1 - 2 * p) * min(1.5 * donors_sd, 1))
    limit = float(expit(logit(p) + np.sign(0.5 - p) * margin))
    return Share(p, min(share.lower, limit), max(share.upper, limit))


def _wilson(share: float, n_cells: float, quantile: float) -> Share:
    """Solve ``(share - p)**2 = quantile**2 p (1 - p) / n_cells`` for p."""
    pull = quantile**2 / n_cells
    middle = (share + pull / 2) / (1 + pull)
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Share(share, float(np.clip(middle - margin, 0, share)), float(np.clip(middle + margin, share, 1)))
