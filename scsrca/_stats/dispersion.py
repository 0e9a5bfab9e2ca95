"""Fréchet means and variances, on the unit sphere or in flat space."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from scsrca._utils.types import Array

from .angles import TURN, to_angles, to_unit_vectors, unit_rows
from .sampling import SAMPLE_SIZE, representative_rows

_MAX_STEPS = 200
# That of an even spread round a circle. No Fréchet variance on a unit sphere is larger.
_LARGEST_ON_SPHERE = np.pi**2 / 3
# A small group tends to miss a long tail, and cannot show that it did. So its upper limit gets little of
# the allowed error, and a floor. These were set by simulation: see benchmarks/interval_coverage.py.
_LEAST_UPPER_SHARE, _LARGE_GROUP = 0.1, 500
_UNSEEN_TAIL = 10.0
# Fewer points have too few different resamples.
_FEWEST_TO_RESAMPLE = 5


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
    points: Array, *, spherical: bool, n_boot: int, confidence: float, rng: np.random.Generator
) -> Dispersion:
    """Return the mean and variance of ``points`` (n x d), and an interval for the population's variance."""
    mean = frechet_mean(points) if spherical else points.mean(axis=0)
    offsets = _tangent_offsets(points, mean) if spherical else points - mean
    squares = np.einsum("ij,ij->i", offsets, offsets)
    variance = float(squares.mean())
    if len(points) < 2 or not n_boot:
        return Dispersion(mean, variance, np.nan, np.nan)
    if variance == 0:
        return Dispersion(mean, 0.0, 0.0, 0.0)

    # A large group is resampled through evenly spaced quantiles of its distances.
    size = min(len(points), SAMPLE_SIZE)
    ranks = (np.arange(size) + 0.5) * len(points) / size
    rows = np.argsort(squares)[ranks.astype(int)]
    weights = rng.multinomial(size, np.full(size, 1 / size), n_boot) / size
    if spherical:
        means = _descend(np.tile(mean, (n_boot, 1)), points[rows], weights, 1e-2 * np.sqrt(variance))[0]
        resampled = _arcs(means, points[rows]) ** 2
    else:
        resampled = cdist(weights @ offsets[rows], offsets[rows], "sqeuclidean")
    lower, upper = _limits(offsets / np.sqrt(variance), rows, resampled / variance, weights, confidence)
    largest = max(_LARGEST_ON_SPHERE, variance) if spherical else np.inf
    return Dispersion(mean, variance, lower * variance, min(upper * variance, largest))


def _tangent_offsets(vectors: Array, mean: Array) -> Array:
    """Return each point's direction from ``mean`` along the sphere, as long as its arc."""
    chords = vectors - mean
    directions = unit_rows(chords - np.outer(chords @ mean, mean))
    return directions * _arcs(mean[None], vectors).T


def _variance_and_error(squares: Array, weights: Array, elongation: float) -> tuple[Array, Array]:
    """Return v = mean(q) and its standard error s for each row of squared distances q (rows x n).

    s^2 = var(q) / n + 2 (e v / n)^2, with e the elongation. The second term is due to estimating the mean.
    """
    n_points = squares.shape[1]
    variances = np.sum(weights * squares, axis=1)
    spread = np.sum(weights * (squares - variances[:, None]) ** 2, axis=1)
    from_mean = elongation * variances / n_points
    return variances, np.sqrt(spread / n_points + 2 * from_mean**2)


def _limits(
    offsets: Array, rows: Array, resampled: Array, weights: Array, confidence: float
) -> tuple[float, float]:
    """Return studentised bootstrap limits for the variance of ``offsets`` (n x d), which is scaled to 1.

    ``resampled`` holds the squared distances of ``rows`` from each resample's own mean, and ``weights``
    their shares in it (both resamples x rows). With s the standard error, * marking a resample,
    and t the quantiles of (v* - v) / s*:

        lower = 1 - s t_high
        upper = 1 + max(-s t_low, c z^2 e / (n - 3))

    Here z is the normal quantile, and e the Frobenius norm of the covariance: 1 on a line, less for a ball.
    """
    n_points = len(offsets)
    squares = np.einsum("ij,ij->i", offsets, offsets)
    elongation = float(np.linalg.norm(offsets.T @ offsets)) / n_points
    error = _variance_and_error(squares[None], np.full((1, 1), 1 / n_points), elongation)[1].item()
    largeness = n_points**2 / (n_points**2 + _LARGE_GROUP**2)
    upper_tail = (1 - confidence) * float(np.interp(largeness, [0, 1], [_LEAST_UPPER_SHARE, 0.5]))
    lower_tail = 1 - confidence - upper_tail

    variances, errors = _variance_and_error(resampled, weights, elongation)
    original = squares[rows].mean()
    varies = variances > 1e-12  # Not so if one point was drawn every time.
    if n_points >= _FEWEST_TO_RESAMPLE and varies.any():
        pivots = (variances[varies] - original) / errors[varies]
        errors_below, errors_above = np.quantile(pivots, 1 - lower_tail), -np.quantile(pivots, upper_tail)
    else:
        errors_below, errors_above = stats.norm.isf([lower_tail, upper_tail])

    z = stats.norm.isf((1 - confidence) / 2)
    unseen = _UNSEEN_TAIL * z**2 * elongation / max(n_points - 3, 1)
    return float(np.clip(1 - error * errors_below, 0, 1)), float(1 + max(error * errors_above, unseen))
