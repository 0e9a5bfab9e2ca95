"""Choose a sphere's pole and seam."""

import numpy as np

from scsrca._stats.angles import TURN, to_angles, unit_rows, wrap_positive
from scsrca._utils.types import Array

from .rotations import loading_signs

_SEAM_BINS = 720
_SEAM_CONCENTRATION = 12.0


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
