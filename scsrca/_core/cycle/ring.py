"""Find the ring that dividing cells form in the plane of the markers.

The mean of the cells is not its centre, because phases differ in length and some cells do not divide.
A least-squares circle is no better: on so thick a ring it slides off to one side and flattens.
"""

from typing import NamedTuple

import numpy as np

from scsrca._common import Array

_N_ANGLES, _N_STEPS = 36, 25
# Every angle keeps a share of the cells, which stops the ring from collapsing to an arc.
_EVEN_SHARE = 0.2
_MIN_DIVIDING = 30
_RESTING_SEPARATION, _RESTING_SPREAD = 3.0, 0.5


class Ring(NamedTuple):
    """``(points - center) @ to_circle`` lies round the unit circle, with covariance ``noise``."""

    center: Array
    to_circle: Array
    noise: Array
    on_ring: Array


def matrix_power(symmetric: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** power) @ vectors.T


def fit_ring(points: Array, weights: Array) -> Ring:
    """Fit a Gaussian mixture with means round an ellipse and one at its centre, for cells without a phase.

    It starts from the weighted mean and covariance, and stops early, so that where the data cannot
    tell the ring's centre it stays near their mean.
    """
    mean = np.average(points, axis=0, weights=weights)
    whitening = matrix_power(np.cov(points.T, aweights=weights, ddof=0), -0.5)
    white = ((points - mean) @ whitening).T
    grid = np.arange(_N_ANGLES) * 2 * np.pi / _N_ANGLES
    design = np.vstack([np.column_stack([np.cos(grid), np.sin(grid), np.ones(_N_ANGLES)]), [0, 0, 1]])
    shape, noise = 1.2 * np.eye(3, 2), 0.25 * np.eye(2)
    shares = np.append(np.full(_N_ANGLES, 0.9 / _N_ANGLES), 0.1)
    for _ in range(_N_STEPS):
        means = design @ shape
        pulls = means @ np.linalg.inv(noise)
        membership = pulls @ white
        membership += (np.log(shares + 1e-300) - np.sum(pulls * means, axis=1) / 2)[:, None]
        membership -= membership.max(axis=0)
        np.exp(np.maximum(membership, -100, out=membership), out=membership)
        membership /= membership.sum(axis=0)

        shares, moments = membership.mean(axis=1), design.T @ (membership @ white.T) / len(points)
        shape = np.linalg.lstsq((design.T * shares) @ design, moments)[0]
        noise = white @ white.T / len(points) - shape.T @ moments + 1e-4 * np.eye(2)
        shares[:-1] += _EVEN_SHARE * (shares[:-1].mean() - shares[:-1])
    unstretch = np.linalg.pinv(shape[:2])
    center = mean + np.linalg.solve(whitening, shape[2])
    return Ring(center, whitening @ unstretch, unstretch.T @ noise @ unstretch, membership[:-1].sum(axis=0))


def dividing_cells(level: Array, plane: Array) -> Array:
    """Return a mask without the cells in which all markers are off, if these form a group of their own.

    They must stand well apart in their overall ``level``, and be bunched in the marker ``plane``; a low
    group that is spread out like the others is another cell type, or part of the ring.
    """
    from sklearn.mixture import GaussianMixture

    everything = np.ones(len(level), bool)
    if len(level) < 2 * _MIN_DIVIDING or not level.std():
        return everything
    column = (level / level.std())[:, None]
    mixture = GaussianMixture(
        2,
        max_iter=500,
        init_params="random_from_data",
        weights_init=[0.7, 0.3],
        means_init=np.quantile(column, [0.1, 0.99], axis=0),
        precisions_init=np.full((2, 1, 1), 4.0),
        random_state=0,
    ).fit(column)
    (low, high), deviations = mixture.means_.ravel(), np.sqrt(mixture.covariances_.ravel())
    is_high = column[:, 0] > np.average([low, high], weights=deviations[::-1])
    if high - low < _RESTING_SEPARATION * np.sqrt(np.mean(deviations**2)) or is_high.sum() < _MIN_DIVIDING:
        return everything
    is_bunched = (~is_high).any() and plane[~is_high].var(axis=0).sum() < _RESTING_SPREAD * plane[
        is_high
    ].var(axis=0).sum()
    return is_high if is_bunched else everything
