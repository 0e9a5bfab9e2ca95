"""Pick a few rows that stand for all."""

import numpy as np

from scsrca._utils.types import Array

SAMPLE_SIZE = 2000


def representative_rows(points: Array, size: int, seed: int | None = 0) -> Array:
    """Pick a seeded sample that depends on the points and not on their order or the signs of axes.

    It is evenly spaced in a randomly weighted squared length, so its radii are also well balanced.
    """
    if len(points) <= size:
        return np.arange(len(points))
    weights = np.random.default_rng(seed).uniform(0.5, 1.5, points.shape[1])
    order = np.argsort(np.einsum("ij,ij,j->i", points, points, weights))
    return order[((np.arange(size) + 0.5) * len(points) / size).astype(int)]


def spread_sample(angles: Array, size: int) -> Array:
    """Mask cells at even steps round the cycle, whatever their order."""
    steps = np.linspace(0, len(angles) - 1, min(len(angles), size)).round().astype(int)
    mask = np.zeros(len(angles), bool)
    mask[np.argsort(angles)[steps]] = True
    return mask
