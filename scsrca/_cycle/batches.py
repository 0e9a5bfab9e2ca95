"""Tell a batch's baseline from its mix of phases.

Both move the batch's mean within the cycle's plane, but only a baseline moves it off the plane too. So the
shift off the plane tells how far the baseline can have moved the mean within it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scsrca._stats.harmonics import group_means
from scsrca._utils.types import Array

# If a batch's mix does differ, its mean varies by this share of the variance among cells.
_MIX_SHARE = 0.5
# Even batches of one phase each do not make the variance among all cells more than this many times their own.
_MOST_OVER_WITHIN = 10.0


class BatchShifts(NamedTuple):
    """Each batch's mean less that of all cells (b x d), and the part (b x k) put down to its mix."""

    differences: Array
    mix: Array


def batch_means(values: Array, batches: Array, n_batches: int) -> Array:
    """Return each batch's mean less the overall mean (b x d); zero for a batch without cells."""
    return group_means(values - values.mean(axis=0), batches, n_batches)


def split_shifts(
    values: Array, batches: Array, n_batches: int, loadings: Array, weights: Array, leak_factor: float
) -> BatchShifts:
    """Split each batch's shift s = m + l in the k coordinates ``values @ weights`` into mix m and leak l.

    ``values`` is n x d, and ``loadings`` and ``weights`` are d x k with ``weights' loadings = I``. The leak
    has covariance ``L = leak_factor * weights' diag(e**2) weights``, where e is the batch's shift off the
    plane; the factor allows for related genes moving together. The mix
    is, with even odds, that of a random draw of the cells or a different one, so that its covariance M is
    that of the cells over the batch's size, or about that of the cells. The result is the posterior mean of
    m, which under either is ``M (M + L)^-1 s``.
    """
    differences = batch_means(values, batches, n_batches)
    shifts = differences @ weights
    off_plane = differences - shifts @ loadings.T
    among_cells = _covariance_among_cells(values @ weights, shifts[batches])
    mix = np.zeros_like(shifts)
    for batch, size in zip(*np.unique(batches, return_counts=True), strict=True):
        leak = leak_factor * (weights.T * off_plane[batch] ** 2) @ weights
        same = _posterior(shifts[batch], among_cells / size, leak)
        other = _posterior(shifts[batch], among_cells * (_MIX_SHARE + 1 / size), leak)
        differs = expit(other.log_likelihood - same.log_likelihood)
        mix[batch] = differs * other.mean + (1 - differs) * same.mean
    return BatchShifts(differences, mix)


def _covariance_among_cells(points: Array, shifts: Array) -> Array:
    """Return the covariance of points (n x k), of which only so much can be put down to their batches."""
    total, within = (np.atleast_2d(np.cov(part.T)) for part in (points, points - shifts))
    if np.trace(total) > _MOST_OVER_WITHIN * np.trace(within):
        total = _MOST_OVER_WITHIN * within
    return total + 1e-12 * np.eye(len(total))


class _Posterior(NamedTuple):
    mean: Array
    log_likelihood: float


def _posterior(shift: Array, mix_covariance: Array, leak_covariance: Array) -> _Posterior:
    total = mix_covariance + leak_covariance
    scaled = np.linalg.solve(total, shift)
    return _Posterior(mix_covariance @ scaled, -float(shift @ scaled + np.linalg.slogdet(total)[1]) / 2)
