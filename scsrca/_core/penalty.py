"""The paper's sparse penalty: the mean l1 distance from the centre, on the chosen axes."""

import numpy as np
from scipy.optimize import minimize

from scsrca._utils.types import Array

from .sphere import SphereFit, relative_distances, sphere_about


def least_penalty(points: Array) -> Array:
    """Return the least that each axis can add to the penalty, which it does at its median."""
    return np.array([np.abs(axis - np.median(axis)).mean() for axis in points.T])


def _objective(center: Array, points: Array, penalty: float, smoothing: float) -> tuple[float, Array]:
    offsets = points - center
    relative, distances = relative_distances(points, center)
    radial = relative - relative.mean()
    absolute = np.sqrt(offsets**2 + smoothing**2)
    loss = radial @ radial + penalty * absolute.sum()
    slope = 2 * (radial / np.maximum(distances, smoothing)) @ offsets + penalty * (offsets / absolute).sum(
        axis=0
    )
    return loss / len(points), -slope / len(points)


def fit_penalized(points: Array, penalty: float, starts: list[Array], *, rough: bool = False) -> SphereFit:
    """Minimise the penalised loss from the median and each given centre.

    The absolute values have a kink at every point, so they are rounded off, less in each round.
    """
    spread = float(np.sqrt(points.var(axis=0).sum())) or 1.0
    unit_points = np.asfortranarray(points / spread)
    options = {"maxiter": 8} if rough else {"ftol": 1e-15, "gtol": 1e-10}
    fits = []
    for start in (np.median(points, axis=0), *starts):
        center = start / spread
        for smoothing in (1e-2,) if rough else (1e-2, 1e-4, 1e-7):
            arguments = (unit_points, penalty / spread, smoothing)
            center = minimize(_objective, center, arguments, "L-BFGS-B", jac=True, options=options).x
        fit = sphere_about(points, spread * center)
        fits.append(fit._replace(loss=fit.loss + penalty * np.abs(points - fit.center).sum(axis=1).mean()))
    return min(fits, key=lambda fit: fit.loss)
