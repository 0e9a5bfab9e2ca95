"""The inner loop of ``rotations.orthomax``, in a file of its own so that numba loads only if it is used."""

import numpy as np

from scsrca._matrix.kernels import compiled
from scsrca._utils.types import Array


@compiled
def sweep(rows: Array, n_features: int, gamma: float) -> float:
    """Turn every pair of rows once; return the largest angle."""
    largest = 0.0
    for first in range(len(rows)):
        for second in range(first + 1, len(rows)):
            x, y = rows[first], rows[second]
            sum_u = sum_v = sum_uv = sum_difference = 0.0
            for i in range(n_features):
                u, v = x[i] * x[i] - y[i] * y[i], 2 * x[i] * y[i]
                sum_u, sum_v = sum_u + u, sum_v + v
                sum_uv, sum_difference = sum_uv + u * v, sum_difference + u * u - v * v
            across = 2 * (sum_uv - gamma * sum_u * sum_v / n_features)
            along = sum_difference - gamma * (sum_u**2 - sum_v**2) / n_features
            angle = np.arctan2(across, along) / 4 if np.hypot(across, along) > 1e-20 else 0.0
            cosine, sine = np.cos(angle), np.sin(angle)
            for i in range(len(x)):
                x[i], y[i] = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]
            largest = max(largest, abs(angle))
    return largest
