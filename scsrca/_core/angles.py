"""Longitude and latitudes on a sphere of any dimension, and the choice of pole and seam."""

import numpy as np

from scsrca._common import Array

from .model import unit_rows
from .rotations import loading_signs

TURN = 2 * np.pi
_SEAM_BINS = 720
_SEAM_CONCENTRATION = 12.0


def wrap(angles: Array) -> Array:
    """Bring angles into (-pi, pi]."""
    return np.pi - wrap_positive(np.pi - angles)


def wrap_positive(angles: Array) -> Array:
    """Bring angles into [0, 2 pi)."""
    wrapped = np.mod(angles, TURN)
    return np.where(wrapped == TURN, 0.0, wrapped)  # A tiny negative angle rounds to a full turn.


def to_angles(points: Array) -> Array:
    """Return longitude, in the plane of the first two axes, and a latitude towards each further axis."""
    within = np.sqrt(np.cumsum(points[:, :-1] ** 2, axis=1))[:, 1:]
    return np.column_stack([wrap(np.arctan2(points[:, 1], points[:, 0])), np.arctan2(points[:, 2:], within)])


def to_unit_vectors(angles: Array) -> Array:
    """Invert :func:`to_angles`."""
    vectors = np.column_stack([np.cos(angles[:, 0]), np.sin(angles[:, 0])])
    for latitude in angles.T[1:, :, None]:
        vectors = np.hstack([vectors * np.cos(latitude), np.sin(latitude)])
    return vectors


def turn_longitude(frame: Array, origin: float, direction: int = 1) -> Array:
    """Return the frame in which longitude is ``direction * (old longitude - origin)``."""
    cosine, sine = np.cos(origin), np.sin(origin)
    turned = frame.copy()
    turned[:2] = np.array([[cosine, sine], [-direction * sine, direction * cosine]]) @ frame[:2]
    return turned


def choose_frame(points: Array, components: Array) -> Array:
    """Return orthonormal rows such that ``to_angles(points @ frame.T)`` reads well.

    Poles are the directions in which the points vary least, with the points to their north. A ring then
    follows a parallel and a cap surrounds the pole, so that longitude means "around" in both.
    """
    directions = unit_rows(points)
    mean = directions.mean(axis=0)
    centred = directions - mean
    frame = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
    frame = frame * loading_signs((frame @ components).T)[:, None]
    frame[2:][frame[2:] @ mean < -1e-9] *= -1
    return turn_longitude(frame, _sparsest_longitude(to_angles(directions @ frame[:2].T)[:, 0]) + np.pi)


def _sparsest_longitude(longitudes: Array) -> float:
    """Return the middle of the gap between cells that lies where their smoothed density is lowest."""
    longitudes = wrap_positive(longitudes)
    counts = np.histogram(longitudes, _SEAM_BINS, (0, TURN))[0]
    grid = (np.arange(_SEAM_BINS) + 0.5) * TURN / _SEAM_BINS
    density = np.exp(_SEAM_CONCENTRATION * np.cos(grid[:, None] - grid)) @ counts
    lowest = grid[np.argmax(density <= density.min() * (1 + 1e-9))]
    ahead = wrap_positive(longitudes - lowest)
    return float(lowest + (ahead.min() + ahead.max() - TURN) / 2)


def great_circle(start: Array, end: Array, n_points: int = 200) -> Array:
    """Return unit vectors along the shorter arc between two unit vectors."""
    toward = end - start * (start @ end)
    angle = np.arctan2(np.linalg.norm(toward), start @ end)
    if np.linalg.norm(toward) < 1e-12:  # Between opposite points every way is as short.
        toward = np.linalg.qr(start[:, None], mode="complete")[0][:, 1]
    steps = np.linspace(0, angle, n_points)[:, None]
    return np.cos(steps) * start + np.sin(steps) * toward / np.linalg.norm(toward)
