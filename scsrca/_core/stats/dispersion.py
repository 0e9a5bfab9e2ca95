"""Fréchet means and variances, on the unit sphere or in flat space."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from scsrca._common import Array
from scsrca._core.angles import TURN, to_angles, to_unit_vectors
from scsrca._core.model import unit_rows
from scsrca._core.sphere import SAMPLE_SIZE, representative_rows

_MAX_STEPS = 200


class Dispersion(NamedTuple):
    mean: Array
    variance: float
    lower: float
    upper: float


def _arcs(centers: Array, vectors: Array) -> Array:
    # From the chord, as the arc cosine of a dot product loses the digits of small angles.
    return 2 * np.arcsin(np.minimum(cdist(centers, vectors) / 2, 1))


def _descend(means: Array, vectors: Array, weights: Array, tolerance: float) -> tuple[Array, Array]:
    """Move each mean downhill under its row of weights; return the means and their variances."""
    for _ in range(_MAX_STEPS):
        arcs = _arcs(means, vectors)
        pull = (weights * arcs / np.maximum(np.sin(arcs), 1e-12)) @ vectors
        step = pull - means * np.sum(pull * means, axis=1, keepdims=True)
        length = np.linalg.norm(step, axis=1, keepdims=True)
        if length.max() <= tolerance:
            break
        means = unit_rows(np.cos(length) * means + np.sinc(length / np.pi) * step)
    return means, np.sum(weights * arcs**2, axis=1)


def _circle_mean(vectors: Array) -> Array:
    """Try every place to cut the circle: the mean is the ordinary one of the best cut."""
    angles = np.sort(to_angles(vectors)[:, 0])
    n_moved = np.arange(len(angles))
    means = angles.mean() + TURN * n_moved / len(angles)
    added_squares = 2 * TURN * (np.cumsum(angles) - angles) + TURN**2 * n_moved
    return to_unit_vectors(means[[np.argmin(added_squares / len(angles) - means**2)], None])[0]


def frechet_mean(vectors: Array) -> Array:
    """Return the unit vector with the least mean squared great-circle distance to ``vectors``."""
    if vectors.shape[1] == 2:
        return _circle_mean(vectors)
    # A widely spread group has several local minima.
    sample = vectors[representative_rows(vectors, SAMPLE_SIZE)]
    starts = np.vstack([unit_rows(vectors.mean(axis=0)[None]), sample[representative_rows(sample, 12)]])
    means, variances = _descend(starts, sample, np.full((1, len(sample)), 1 / len(sample)), 1e-4)
    return _descend(
        means[[variances.argmin()]], vectors, np.full((1, len(vectors)), 1 / len(vectors)), 1e-10
    )[0][0]


def dispersion(
    points: Array, *, spherical: bool, n_boot: int, level: float, rng: np.random.Generator
) -> Dispersion:
    """Return the mean and variance, with a percentile bootstrap interval that refits the mean."""
    mean = frechet_mean(points) if spherical else points.mean(axis=0)
    squares = (_arcs if spherical else cdist)(mean[None], points)[0] ** 2
    variance = float(squares.mean())
    if len(points) < 2 or not n_boot:
        return Dispersion(mean, variance, np.nan, np.nan)

    # A large group is resampled through evenly spaced quantiles, and the spread scaled to its size.
    size = min(len(points), SAMPLE_SIZE)
    rows = np.argsort(squares)[((np.arange(size) + 0.5) * len(points) / size).astype(int)]
    weights = rng.multinomial(size, np.full(size, 1 / size), n_boot) / size
    if spherical:
        replicates = _descend(np.tile(mean, (n_boot, 1)), points[rows], weights, 1e-2 * np.sqrt(variance))[1]
    else:
        replicates = weights @ squares[rows] - np.square(weights @ (points[rows] - mean)).sum(axis=1)
    deviations = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2]) - squares[rows].mean()
    lower, upper = np.maximum(variance + deviations * np.sqrt(size / len(points)), 0)
    return Dispersion(mean, variance, float(lower), float(upper))
