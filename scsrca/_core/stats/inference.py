"""Standard errors and tests for centre and radius, from the paper's normality theorem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._common import Array, warn
from scsrca._core.model import unit_rows
from scsrca._core.sphere import SAMPLE_SIZE, fit_sphere, is_flat, representative_rows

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


class _Linearization(NamedTuple):
    """A fit, with each point's residual, the residuals' gradients, and the Hessian of their squares."""

    values: Array
    residuals: Array
    slopes: Array
    hessian: Array


def _linearize(points: Array) -> _Linearization:
    center, radius, _ = fit_sphere(points, representative_rows(points, SAMPLE_SIZE))
    directions = unit_rows(points - center)
    distances = np.maximum(np.linalg.norm(points - center, axis=1), 1e-12 * radius)
    slopes = np.column_stack([directions, np.ones(len(points))])
    hessian, bend = slopes.T @ slopes, 1 - radius / distances
    hessian[:-1, :-1] += bend.sum() * np.eye(len(center)) - (directions.T * bend) @ directions
    return _Linearization(np.append(center, radius), distances - radius, slopes, hessian)


def estimate_sphere(points: Array, subject: str) -> Estimate:
    """Fit a sphere in a fixed frame, with the sandwich covariance. ``subject`` names the points."""
    n_points, size = points.shape
    if n_points < (needed := SAMPLES_PER_PARAMETER * (size + 1)):
        raise ValueError(
            f"Too few samples in {subject} for inference: {n_points}, where {size + 1} parameters need at "
            f"least {needed}. Use more samples or a lower n_dims."
        )
    values, residuals, slopes, hessian = _linearize(points)
    if is_flat(points.var(axis=0).sum(), values[-1]) or np.linalg.eigvalsh(hessian)[0] <= 1e-12 * n_points:
        raise ValueError(
            f"The fit to {subject} is flat, so its centre and radius are not determined and have no "
            "useful intervals. Try a lower n_dims or other features."
        )
    # A point pulls the fit towards itself; dividing by 1 - leverage undoes that in small samples (HC2).
    leverage = np.einsum("ij,ji->i", slopes, np.linalg.pinv(slopes))
    influence = np.linalg.solve(hessian, slopes.T * (residuals / np.sqrt(np.maximum(1 - leverage, 1e-12))))
    estimate = Estimate(values, influence @ influence.T, n_points - size - 1)
    if estimate.standard_errors[-1] > values[-1] / 2:
        warn(
            f"The fit to {subject} cannot be told from a flat one: its curvature is within two standard "
            "errors of 0. Its intervals are unreliable; use more samples or a lower n_dims."
        )
    return estimate


def equality_p_values(groups: Sequence[Array], estimates: Sequence[Estimate]) -> dict[str, float]:
    """Test that independent groups share their centre, their radius, and both.

    Each p-value is the larger of two. The Wald test allows the groups to differ in spread and cover, but
    rejects far too often if a group lies on a shallow cap or its loss has several minima. The score
    test, at the pooled fit, is immune to those.
    """
    pooled = _linearize(np.vstack(groups))
    influence = (pooled.slopes * pooled.residuals[:, None]) @ np.linalg.pinv(pooled.hessian)
    sizes = [len(group) for group in groups]
    return {
        name: max(_wald_p_value(estimates, tested), _score_p_value(influence[:, tested], sizes))
        for name, tested in {"center": slice(-1), "radius": slice(-1, None), "both": slice(None)}.items()
    }


def _score_p_value(influence: Array, sizes: list[int]) -> float:
    """Test that consecutive groups of rows pull on the pooled fit alike, by Pillai's trace."""
    whitened = np.linalg.qr(influence - influence.mean(axis=0))[0]
    parts = np.split(whitened, np.cumsum(sizes)[:-1])
    trace = sum(len(part) * np.sum(part.mean(axis=0) ** 2) for part in parts)
    return float(stats.chi2.sf((len(influence) - 1) * trace, influence.shape[1] * (len(parts) - 1)))


def _wald_p_value(estimates: Sequence[Estimate], parameters: slice) -> float:
    """Refer the Wald statistic to Johansen's F approximation, as the covariances are estimates too."""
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
