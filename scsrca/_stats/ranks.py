"""Agreement of neighbour ranks and of distances between two embeddings, in blocks of rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import euclidean_distances

from scsrca._utils.progress import progress_bar
from scsrca._utils.types import Array

_BLOCK_ENTRIES = 2**19
# Direct differences keep ties exact; beyond this many features BLAS is worth its rounding.
_DIRECT_FEATURES = 64


def _distances_from(points: Any) -> Callable[[slice], Array]:
    if sparse.issparse(points):
        squares = np.asarray(points.multiply(points).sum(axis=1)).reshape(1, -1)
    elif points.shape[1] <= _DIRECT_FEATURES or len(points) <= _DIRECT_FEATURES:
        return lambda rows: cdist(points[rows], points)
    else:
        points = points - points.mean(axis=0)
        squares = np.einsum("ij,ij->i", points, points)[None]
    return lambda rows: euclidean_distances(points[rows], points, Y_norm_squared=squares)


def _ranks(distances: Array) -> Array:
    """Rank each row, with ties going to the earlier sample as in the paper."""
    ranks = np.empty(distances.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(distances, axis=1, kind="stable"), np.arange(distances.shape[1]), 1)
    return ranks


def rank_agreement(high: Any, low: Any) -> tuple[float, Array]:
    """Return the correlation of pairwise distances, and Q_NX(K) for K = 1 to n - 2.

    Q_NX(K) counts the pairs whose larger rank is at most K, so the coranking matrix is never needed.
    """
    n_points = high.shape[0]
    measures = _distances_from(high), _distances_from(low)
    larger_ranks, sums, products = np.zeros(n_points), np.zeros(2), np.zeros((2, 2))
    typical = np.array([[measure(slice(0, 1)).mean()] for measure in measures])
    step = max(1, _BLOCK_ENTRIES // n_points)
    with progress_bar("Coranking", n_points, "cells") as bar:
        for start in range(0, n_points, step):
            distances = np.array([measure(slice(start, start + step)) for measure in measures])
            own = np.arange(distances.shape[1])
            distances[:, own, start + own] = -1  # Rank 0, even among duplicates.
            larger_ranks += np.bincount(np.maximum(*map(_ranks, distances)).ravel(), minlength=n_points)
            distances[:, own, start + own] = typical
            deviations = distances.reshape(2, -1) - typical
            sums += deviations.sum(axis=1)
            products += deviations @ deviations.T
            bar.update(len(own))
    scatter = products - np.outer(sums, sums) / (n_points * (n_points - 1))
    spread = np.sqrt(max(scatter[0, 0] * scatter[1, 1], 0))
    correlation = float(np.clip(scatter[0, 1] / spread, -1, 1)) if spread else np.nan
    return correlation, np.cumsum(larger_ranks[1:-1]) / (n_points * np.arange(1, n_points - 1))
