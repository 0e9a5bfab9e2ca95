"""Standard errors and tests for centre and radius, from the paper's normality theorem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._common import Array

from .model import unit_rows
from .sphere import SAMPLE_SIZE, fit_sphere, is_flat, representative_rows

SAMPLES_PER_PARAMETER = 5


class Estimate(NamedTuple):
    """The centre's coordinates and then the radius, with their covariance and its degrees of freedom."""

    values: Array
    covariance: Array
    dof: int

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def margins(self, level: float) -> Array:
        return stats.t.ppf((1 + level) / 2, self.dof) * self.standard_errors


def parameter_names(size: int) -> list[str]:
    return [*(f"center_{axis + 1}" for axis in range(size)), "radius"]


def estimate_sphere(points: Array, subject: str) -> Estimate:
    """Fit a sphere in a fixed frame, with the sandwich covariance. ``subject`` names the points."""
    n_points, size = points.shape
    if n_points < (needed := SAMPLES_PER_PARAMETER * (size + 1)):
        raise ValueError(
            f"Too few samples in {subject} for inference: {n_points}, where {size + 1} parameters need at "
            f"least {needed}. Use more samples or a lower n_dims."
        )
    center, radius, _ = fit_sphere(points, representative_rows(points, SAMPLE_SIZE))
    directions = unit_rows(points - center)
    distances = np.maximum(np.linalg.norm(points - center, axis=1), 1e-12 * radius)
    residuals = distances - radius
    slopes = np.column_stack([directions, np.ones(n_points)])
    hessian = slopes.T @ slopes
    bend = residuals / distances
    hessian[:size, :size] += bend.sum() * np.eye(size) - (directions.T * bend) @ directions
    if is_flat(points, radius) or np.linalg.eigvalsh(hessian)[0] <= 1e-12 * n_points:
        raise ValueError(
            f"The fit to {subject} is flat, so its centre and radius are not determined and have no "
            "useful intervals. Try a lower n_dims or other features."
        )
    # A point pulls the fit towards itself; dividing by 1 - leverage undoes that in small samples (HC2).
    leverage = np.einsum("ij,ji->i", slopes, np.linalg.pinv(slopes))
    influence = np.linalg.solve(hessian, slopes.T * (residuals / np.sqrt(np.maximum(1 - leverage, 1e-12))))
    return Estimate(np.append(center, radius), influence @ influence.T, n_points - size - 1)


def equality_p_value(estimates: Sequence[Estimate], parameters: slice) -> float:
    """Test that independent groups share the given parameters.

    This is the Wald statistic, referred to Johansen's (1980) F approximation, which allows for each
    group's covariance being estimated too.
    """
    values = np.array([estimate.values[parameters] for estimate in estimates])
    precisions = np.linalg.pinv([estimate.covariance[parameters, parameters] for estimate in estimates])
    pooled = np.linalg.pinv(precisions.sum(axis=0))
    differences = values - pooled @ np.einsum("gij,gj->i", precisions, values)
    wald = np.einsum("gi,gij,gj->", differences, precisions, differences)
    size = values.shape[1]
    dof = size * (len(estimates) - 1)
    noise = sum(
        (np.trace(rest @ rest) + np.trace(rest) ** 2) / (2 * estimate.dof)
        for estimate, rest in zip(estimates, np.eye(size) - pooled @ precisions, strict=True)
    )
    return float(
        stats.f.sf(wald / (dof + 2 * noise - 6 * noise / (dof + 2)), dof, dof * (dof + 2) / (3 * noise))
    )
