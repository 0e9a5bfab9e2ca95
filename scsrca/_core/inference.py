"""Standard errors and tests for centre and radius, from the paper's normality theorem.

There are n points x in k dimensions, and p = k + 1 parameters: the centre c and then the radius r.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._stats.angles import unit_rows
from scsrca._stats.sampling import SAMPLE_SIZE, representative_rows
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .sphere import fit_sphere, is_flat

SAMPLES_PER_PARAMETER = 5


class Estimate(NamedTuple):
    """The parameters (p), with their covariance (p x p) and its degrees of freedom."""

    values: Array
    covariance: Array
    dof: int

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    def margins(self, confidence: float) -> Array:
        """Return the half-widths of the intervals, from Student's t."""
        return stats.t.ppf((1 + confidence) / 2, self.dof) * self.standard_errors


def parameter_names(size: int) -> list[str]:
    return [*(f"center_{axis + 1}" for axis in range(size)), "radius"]


class _Linearization(NamedTuple):
    """A fit's parameters (p), residuals e (n), their negated gradients J (n x p) and Hessian H (p x p)."""

    values: Array
    residuals: Array
    slopes: Array
    hessian: Array


def _linearize(points: Array) -> _Linearization:
    """Fit, and differentiate sum(e^2) / 2.

    With rho = |x - c| and u = (x - c) / rho:

        e = rho - r,    J = (u, 1),    H = J'J + sum (1 - r / rho) (I - u u') on the centre's block.
    """
    center, radius, _ = fit_sphere(points, representative_rows(points, SAMPLE_SIZE))
    offsets = points - center
    directions = unit_rows(offsets)
    distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-12 * radius)
    slopes = np.column_stack([directions, np.ones(len(points))])
    bend = 1 - radius / distances
    hessian = slopes.T @ slopes
    hessian[:-1, :-1] += bend.sum() * np.eye(len(center))
    hessian[:-1, :-1] -= (directions.T * bend) @ directions
    return _Linearization(np.append(center, radius), distances - radius, slopes, hessian)


def _sandwich(fit: _Linearization) -> Array:
    """Return the covariance H^-1 J' diag(e^2 / (1 - h)) J H^-1, with h each point's leverage.

    A point pulls the fit towards itself; dividing by 1 - h undoes that in small samples (HC2).
    """
    leverage = np.einsum("ij,ji->i", fit.slopes, np.linalg.pinv(fit.slopes))
    corrected = fit.residuals / np.sqrt(np.maximum(1 - leverage, 1e-12))
    influence = np.linalg.solve(fit.hessian, fit.slopes.T * corrected)
    return influence @ influence.T


def estimate_sphere(points: Array, subject: str) -> Estimate:
    """Fit a sphere to ``points`` (n x k), with the sandwich covariance. ``subject`` names the points."""
    n_points, size = points.shape
    if n_points < (needed := SAMPLES_PER_PARAMETER * (size + 1)):
        raise ValueError(
            f"Too few samples in {subject} for inference: {n_points}, where {size + 1} parameters need at "
            f"least {needed}. Use more samples or a lower n_dims."
        )
    fit = _linearize(points)
    radius = fit.values[-1]
    is_singular = np.linalg.eigvalsh(fit.hessian)[0] <= 1e-12 * n_points
    if is_singular or is_flat(points.var(axis=0).sum(), radius):
        raise ValueError(
            f"The fit to {subject} is flat, so its centre and radius are not determined and have no "
            "useful intervals. Try a lower n_dims or other features."
        )
    estimate = Estimate(fit.values, _sandwich(fit), dof=n_points - size - 1)
    if estimate.standard_errors[-1] > radius / 2:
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
    """Test that G consecutive groups of rows (n x q) pull on the pooled fit alike, by Pillai's trace.

    With m_g the mean of group g after the columns are centred and made orthonormal,

        (n - 1) sum n_g |m_g|^2  ~  chi^2 with q (G - 1) degrees of freedom.
    """
    n_points, n_tested = influence.shape
    whitened = np.linalg.qr(influence - influence.mean(axis=0))[0]
    groups = np.split(whitened, np.cumsum(sizes)[:-1])
    means = np.array([group.mean(axis=0) for group in groups])
    trace = np.dot(sizes, np.sum(means**2, axis=1))
    return float(stats.chi2.sf((n_points - 1) * trace, n_tested * (len(groups) - 1)))


def _wald_p_value(estimates: Sequence[Estimate], parameters: slice) -> float:
    """Refer the Wald statistic to Johansen's F approximation, as the covariances are estimates too.

    Group g has the values t_g (q), the precision W_g (q x q) and f_g degrees of freedom. With W their
    sum, t the precision-weighted mean, R_g = I - W^-1 W_g and f = q (G - 1):

        T = sum (t_g - t)' W_g (t_g - t)
        A = sum (tr(R_g^2) + tr(R_g)^2) / (2 f_g)
        T / (f + 2A - 6A / (f + 2))  ~  F(f, f (f + 2) / 3A).
    """
    values = np.array([estimate.values[parameters] for estimate in estimates])
    precisions = np.linalg.pinv([estimate.covariance[parameters, parameters] for estimate in estimates])
    n_groups, n_tested = values.shape
    pooled_covariance = np.linalg.pinv(precisions.sum(axis=0))
    pooled_values = pooled_covariance @ np.einsum("gij,gj->i", precisions, values)
    differences = values - pooled_values
    wald = np.einsum("gi,gij,gj->", differences, precisions, differences)

    rests = np.eye(n_tested) - pooled_covariance @ precisions
    traces = np.einsum("gii->g", rests)
    traces_of_squares = np.einsum("gij,gji->g", rests, rests)
    group_dofs = np.array([estimate.dof for estimate in estimates])
    noise = np.sum((traces_of_squares + traces**2) / (2 * group_dofs))

    dof = n_tested * (n_groups - 1)
    divisor = dof + 2 * noise - 6 * noise / (dof + 2)
    denominator_dof = dof * (dof + 2) / (3 * noise)
    return float(stats.f.sf(wald / divisor, dof, denominator_dof))
