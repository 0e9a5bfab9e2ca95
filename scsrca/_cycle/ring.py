"""Find the ring that dividing cells form in the plane of the markers.

The mean of the cells is not its centre, because phases differ in length. A least-squares circle is no better:
on so thick a ring it slides off to one side and flattens. So the ring is a Gaussian mixture with means at
evenly spaced angles, whose shares are free, fitted by expectation and maximisation.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from scsrca._utils.types import Array

_N_ANGLES = 36
_GRID = np.arange(_N_ANGLES) * 2 * np.pi / _N_ANGLES
_DIRECTIONS = np.column_stack([np.cos(_GRID), np.sin(_GRID)])
_FREE_STEPS, _ANCHORED_STEPS = 25, 60
# Every angle keeps a share of the cells, which stops the ring from collapsing to an arc. The anchor does
# most of that itself.
_FREE_EVEN_SHARE, _ANCHORED_EVEN_SHARE = 0.5, 0.02
# How the centre and the radius vary between studies, in the reference's units.
_CENTRE_SD, _RADIUS, _RADIUS_SD = 0.25, 1.2, 0.3
# That holds for assays up to this variance, as a new study of whole cells has. Further scatter loosens it.
_USUAL_VARIANCE, _CENTRE_PER_SCATTER = 0.3, 0.65
# Real rings are not round, so further cells soon stop telling more; and a handful lie on any ring.
_MOST_EFFECTIVE_CELLS = 40
_LEAST_VARIANCE = 0.04


class Ring(NamedTuple):
    """``(points - center) @ to_circle`` lies round the unit circle, with covariance ``noise``."""

    center: Array
    to_circle: Array
    noise: Array
    on_ring: Array


def matrix_power(symmetric: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** power) @ vectors.T


def _memberships(points: Array, means: Array, noise: Array, shares: Array) -> Array:
    """Return the chance (m x n) that each point (n x 2) came from each mean (m x 2)."""
    pulls = means @ np.linalg.inv(noise)
    intercepts = np.log(shares + 1e-300) - np.sum(pulls * means, axis=1) / 2
    return softmax(pulls @ points.T + intercepts[:, None], axis=0)


def _evened(shares: Array, even_share: float) -> Array:
    return shares + even_share * (shares.mean() - shares)


def fit_ring(points: Array, weights: Array) -> Ring:
    """Fit ``point = (cos a, sin a, 1) @ shape + noise``, with a mean at the centre for cells without a phase.

    It starts from the weighted mean and covariance of the points (n x 2), and stops early, so that where the
    data cannot tell the ring's centre it stays near their mean.
    """
    mean = np.average(points, axis=0, weights=weights)
    whitening = matrix_power(np.cov(points.T, aweights=weights, ddof=0), -0.5)
    white = (points - mean) @ whitening
    design = np.vstack([np.column_stack([_DIRECTIONS, np.ones(_N_ANGLES)]), [0, 0, 1]])
    shape, noise = 1.2 * np.eye(3, 2), 0.25 * np.eye(2)
    shares = np.append(np.full(_N_ANGLES, 0.9 / _N_ANGLES), 0.1)
    for _ in range(_FREE_STEPS):
        memberships = _memberships(white, design @ shape, noise, shares)
        shares = memberships.mean(axis=1)
        moments = design.T @ (memberships @ white) / len(points)
        shape = np.linalg.lstsq((design.T * shares) @ design, moments)[0]
        noise = white.T @ white / len(points) - shape.T @ moments + 1e-4 * np.eye(2)
        shares[:-1] = _evened(shares[:-1], _FREE_EVEN_SHARE)
    unstretch = np.linalg.pinv(shape[:2])
    center = mean + np.linalg.solve(whitening, shape[2])
    return Ring(center, whitening @ unstretch, unstretch.T @ noise @ unstretch, memberships[:-1].sum(axis=0))


class _Anchored(NamedTuple):
    log_posterior: float
    centre: Array
    radius: float


def anchored_ring(points: Array, assay_variance: float = 0.0) -> tuple[Array, float]:
    """Fit ``point = centre + radius * (cos a, sin a) + noise``, held to the reference.

    Cells of one phase fit any ring through them, so they leave the centre where the reference has it, at 0.
    Cells that surround another centre move it there. The fit starts from both, and the likelier wins.
    The more the genes of an assay scatter round the reference's, the more loosely the centre is held.
    """
    if not len(points):
        return np.zeros(2), _RADIUS
    centre_sd = float(
        np.hypot(_CENTRE_SD, _CENTRE_PER_SCATTER * np.sqrt(max(assay_variance - _USUAL_VARIANCE, 0)))
    )
    fits = [_anchored_from(points, start, centre_sd) for start in (np.zeros(2), points.mean(axis=0))]
    best = max(fits, key=lambda fit: fit.log_posterior)
    return best.centre, best.radius


def _anchored_from(points: Array, centre: Array, centre_sd: float) -> _Anchored:
    """Each step averages what the points (n x 2) say with the prior, by their precisions."""
    n_effective = _MOST_EFFECTIVE_CELLS / (1 + (_MOST_EFFECTIVE_CELLS / len(points)) ** 2)
    radius, variance = float(np.linalg.norm(points - centre, axis=1).mean()), _LEAST_VARIANCE
    shares = np.full(_N_ANGLES, 1 / _N_ANGLES)
    for _ in range(_ANCHORED_STEPS):
        memberships = _memberships(points - centre, radius * _DIRECTIONS, variance * np.eye(2), shares)
        shares = _evened(memberships.mean(axis=1), _ANCHORED_EVEN_SHARE)
        directions, precision = memberships.T @ _DIRECTIONS, n_effective / variance
        centre = np.mean(points - radius * directions, axis=0) * precision / (precision + centre_sd**-2)
        reach = np.mean(np.sum((points - centre) * directions, axis=1))
        radius = float(np.average([reach, _RADIUS], weights=[precision, _RADIUS_SD**-2]))
        squares = np.mean(np.sum((points - centre) ** 2, axis=1)) - 2 * radius * reach + radius**2
        variance = max(squares / 2, _LEAST_VARIANCE)
    distances = cdist(points, centre + radius * _DIRECTIONS, "sqeuclidean")
    log_likelihood = logsumexp(-distances / (2 * variance), b=shares, axis=1).mean() - np.log(variance)
    log_prior = -(centre @ centre / centre_sd**2 + (radius - _RADIUS) ** 2 / _RADIUS_SD**2) / 2
    return _Anchored(float(n_effective * log_likelihood + log_prior), centre, radius)
