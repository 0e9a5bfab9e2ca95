"""Longitude and latitudes on a sphere of any dimension."""

import numpy as np

from scsrca._utils.types import Array

TURN = 2 * np.pi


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


def great_circle(start: Array, end: Array, n_points: int = 200) -> Array:
    """Return unit vectors along the shorter arc between two unit vectors."""
    toward = end - start * (start @ end)
    angle = np.arctan2(np.linalg.norm(toward), start @ end)
    if np.linalg.norm(toward) < 1e-12:  # Between opposite points every way is as short.
        toward = np.linalg.qr(start[:, None], mode="complete")[0][:, 1]
    steps = np.linspace(0, angle, n_points)[:, None]
    return np.cos(steps) * start + np.sin(steps) * toward / np.linalg.norm(toward)


def unit_rows(vectors: Array) -> Array:
    """Scale rows to unit length. A zero row has no direction, and takes the first axis."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.eye(1, vectors.shape[1]))
