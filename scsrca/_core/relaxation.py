"""The l1 relaxation: let each axis count in part, then keep those that count most."""

import numpy as np
from scipy.optimize import minimize

from scsrca._utils.types import Array

# Keeps the square root differentiable for a point at the centre.
_FLOOR = 1e-12


def _objective(parameters: Array, points: Array, penalty: float) -> tuple[float, Array]:
    """Return the loss, up to a constant and at the best radius, and its gradient."""
    shares, center = np.split(parameters, 2)
    offsets = points - center
    squares = offsets**2
    distances = np.sqrt(squares @ np.maximum(shares, 0) + _FLOOR)
    radius, pull = distances.mean(), 1 / (len(points) * distances)
    loss = center @ center - radius**2
    by_share = -radius * pull @ squares
    by_center = 2 * center + 2 * radius * shares * (pull @ offsets)
    if penalty:
        absolute = np.abs(offsets).mean(axis=0)
        loss += penalty * shares @ absolute
        by_share += penalty * absolute
        by_center -= penalty * shares * np.sign(offsets).mean(axis=0)
    return loss, np.concatenate([by_share, by_center])


def relaxed_subsets(points: Array, size: int, penalty: float) -> list[tuple[int, ...]]:
    """Solve for shares in [0, 1] that sum to at most ``size``, and round them to subsets of axes.

    The problem is not convex, so it is solved from equal shares and from the strongest axes.
    """
    n_axes, variances = points.shape[1], points.var(axis=0)
    spread = np.sqrt(variances.sum()) or 1.0
    unit_points = (points - points.mean(axis=0)) / spread
    counts = np.repeat([1.0, 0.0], n_axes)
    strongest = np.isin(np.arange(n_axes), np.argsort(-variances, kind="stable")[:size])
    subsets = []
    for shares in (np.full(n_axes, size / n_axes), strongest):
        solution = minimize(
            _objective,
            np.concatenate([shares, np.zeros(n_axes)]),
            args=(unit_points, penalty / spread),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * n_axes + [(None, None)] * n_axes,
            constraints={"type": "ineq", "fun": lambda p: size - counts @ p, "jac": lambda p: -counts},
            options={"maxiter": 100, "ftol": 1e-9},
        )
        ranking = np.lexsort((-variances, -solution.x[:n_axes].round(6)))
        subsets.append(tuple(sorted(map(int, ranking[:size]))))
    return list(dict.fromkeys(subsets))
